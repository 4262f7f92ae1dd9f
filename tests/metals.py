"""Specimens of a metal that yields. Lengths are in mm."""

import numpy as np
from specimens import block, layer, ramp, static

YIELD, MODULUS = 400e6, 200e9
STEEL = {"law": "plastic", "youngs_modulus": MODULUS, "poissons_ratio": 0.3, "density": 7850, "yield_strength": YIELD}
HARDENING = STEEL | {"hardening_modulus": 10e9}


def rod(size, material, strains, steps=4, **sections):
    """Between frictionless grips, one node deep. It reaches each strain in turn, at times 1, 2 and so on."""
    way = {"time": list(range(len(strains) + 1)), "value": [strain * (size[0] - 1) for strain in (0, *strains)]}
    grips = {"fixed": {"on": layer(size, 0, 1), "x": 0}, "grip": {"on": layer(size, size[0] - 1, size[0]), "x": way}}
    probes = {"load": {"reaction": "grip", "direction": [1] + [0] * (len(size) - 1)}}
    solver = static(steps * len(strains)) | {"end_time": len(strains)}
    return block(size, material, **{"constraints": grips, "probes": probes, "solver": solver} | sections)


def area(size):
    return np.prod(size[1:]) * (1e-5 if len(size) == 2 else 1e-6)


def in_time(scene, seconds):
    """That rod in dynamics, with this time for each strain, and damped."""
    way = scene["constraints"]["grip"]["x"]
    way["time"] = [seconds * time for time in way["time"]]
    return scene | {"solver": {"kind": "dynamic", "end_time": way["time"][-1], "damping": 2e9}}


def bar_curve(strain, slope, kinematic_share):
    """The stress of a bar along a finely divided path, by the textbook's rules in one dimension."""
    plastic_modulus, stresses = MODULUS * slope / (MODULUS - slope), []
    stress, centre, radius = 0.0, 0.0, YIELD
    for change in np.diff(strain, prepend=0):
        stress += MODULUS * change
        flow = max(abs(stress - centre) - radius, 0) / (MODULUS + plastic_modulus)
        way = np.sign(stress - centre)
        stress, centre = stress - way * MODULUS * flow, centre + way * kinematic_share * plastic_modulus * flow
        radius += (1 - kinematic_share) * plastic_modulus * flow
        stresses.append(stress)
    return np.array(stresses)


def ring(inner, outer):
    """A quarter, under a pressure that reaches Hill's collapse load at time 0.8."""
    collapse = 2 / np.sqrt(3) * YIELD * np.log(outer / inner)
    bore = {"on": {"circle": {"center": [0, 0], "radius": inner + 1.5}}, "pressure": {"rate": collapse / 0.8}}
    model = {"plane": "strain", "symmetry": {"x": 0, "y": 0}}
    scene = block((outer, outer), STEEL, model=model, loads={"bore": bore}, solver=static(10))
    rest = [{"box": [[-2 * outer] * 2, corner]} for corner in ([0, 2 * outer], [2 * outer, 0])]
    hole = {"circle": {"center": [0, 0], "radius": inner}}
    scene["bodies"]["block"] |= {"shape": {"circle": {"center": [0, 0], "radius": outer}}, "subtract": [hole, *rest]}
    return scene


def punch(half_width, material=STEEL):
    """A smooth, flat one, which sinks by a tenth of that."""
    width, depth = 4 * half_width, 2.5 * half_width
    constraints = {
        "base": {"on": {"box": [[0, 0], [width, 1]]}, "x": 0, "y": 0},
        "side": {"on": {"box": [[width - 1, 1], [width, depth]]}, "x": 0},
        "punch": {"on": {"box": [[0, depth - 1], [half_width, depth]]}, "y": ramp(-0.1 * half_width)},
    }
    probes = {"load": {"reaction": "punch", "direction": [0, -1]}}
    model = {"plane": "strain", "symmetry": {"x": 0}}
    return block((width, depth), material, model=model, constraints=constraints, probes=probes, solver=static(10))


def prandtl(half_width):
    return (2 + np.pi) * YIELD / np.sqrt(3) * half_width * 1e-5
