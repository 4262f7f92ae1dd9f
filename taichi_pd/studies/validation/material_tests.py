"""The specimens on which a laboratory tests concrete, as scenes. Lengths are in mm, and stresses in MPa.

In 3D each is a quarter, between two planes of symmetry along its axis. In 2D each is 100 thick.
"""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from .report import Cases
from .specimens import Keys, rectangle, turned

_QUARTER = {"symmetry": {"y": 0, "z": 0}}
COVER = 10  # to the axis of a tie
_JACKET_MODULUS = 230e9  # in Pa, of carbon fibre
_COARSE = 0.02  # solver.accuracy, where no single crack must be followed


def concrete(strength: float, **keys: Any) -> Keys:
    return {"law": "concrete", "compressive_strength": strength * 1e6} | keys


def modulus_of(strength: float) -> float:
    """The Model Code's, stated apart from the law that is being tested."""
    return float(21500 * (strength / 10) ** (1 / 3))


def with_concrete(scene: Keys) -> Keys:
    """A scene of `specimens`, with `concrete` of the same tensile properties in place of the blended law."""
    materials = {name: keys | {"poissons_ratio": 0.2} for name, keys in scene["materials"].items()}
    strength = 8 + (materials["solid"]["tensile_strength"] / 0.3e6) ** 1.5  # that which the Model Code pairs with it
    materials["solid"] = {"envelope": "bilinear"} | materials["solid"] | concrete(strength)
    return scene | {"materials": materials}


def as_concrete(cases: Callable[[bool], Cases]) -> Callable[[bool], Cases]:
    """A study's cases, `with_concrete`."""
    return lambda quick: {
        label: (with_concrete(cast(Keys, scene)), more) for label, (scene, more) in cases(quick).items()
    }


def area(size: Sequence[float]) -> float:
    """Across x, in mm²."""
    return float(np.prod(size[1:]) * (100 if len(size) == 2 else 1))


def _box(low: Sequence[float], high: Sequence[float]) -> Keys:
    return {"box": [list(low), list(high)]}


def _through(values: Sequence[float]) -> Keys:
    """From zero, by each of them at times 1, 2 and so on."""
    return {"time": list(range(len(values) + 1)), "value": [0, *map(float, values)]}


def _scene(shape: Keys, dimension: int, spacing: float, material: Keys, times: int, steps: int) -> Keys:
    return {
        "units": {"length": "mm"},
        "model": {"dimension": dimension, "spacing": spacing} | ({"thickness": 100} if dimension == 2 else _QUARTER),
        "materials": {"concrete": material},
        "bodies": {"specimen": {"material": "concrete", "shape": shape}},
        "solver": {"kind": "quasi-static", "end_time": times, "steps": steps * times, "accuracy": _COARSE},
        "output": {"fields_every": 0},
    }


def prism(size: Sequence[float], spacing: float, material: Keys, strains: Sequence[float], steps: int = 25) -> Keys:
    """Shortened along x by each strain in turn, between frictionless platens that hold one layer of nodes."""
    length, rest, back = size[0], [0] * (len(size) - 1), [-1] + [0] * (len(size) - 1)
    ram = _box([length - spacing, *rest], size)
    side = _box([length / 2 - spacing, size[1] - spacing, *rest[1:]], [length / 2 + spacing, *size[1:]])
    return _scene(_box([0, *rest], size), len(size), spacing, material, len(strains), steps) | {
        "constraints": {
            "base": {"on": _box([0, *rest], [spacing, *size[1:]]), "x": 0},
            "ram": {"on": ram, "x": _through([strain * (spacing - length) for strain in strains])},
        },
        "probes": {
            "load": {"reaction": "ram", "direction": back},
            "shortening": {"displacement": ram, "direction": back},
            "sideways": {"strain": side, "component": "yy"},
        },
    }


def with_side_stress(scene: Keys, stress: float) -> Keys:
    """That prism, with a stress on its sides from time 1 on. Tension is positive."""
    size, spacing = scene["bodies"]["specimen"]["shape"]["box"][1], scene["model"]["spacing"]
    loads: Keys = {}
    times = scene["solver"]["end_time"]
    for axis, side in [(1, 1), (2, 1)] if len(size) == 3 else [(1, 1), (1, -1)]:
        low, high = np.zeros(len(size)), np.array(size, float)
        low[axis], high[axis] = (size[axis] - spacing, size[axis]) if side > 0 else (0, spacing)
        traction = [_through([side * stress * 1e6] * times) if k == axis else 0 for k in range(len(size))]
        loads[f"side {len(loads) + 1}"] = {"on": _box(low.tolist(), high.tolist()), "traction": traction}
    return scene | {"loads": loads}


def biaxial(side: float, spacing: float, material: Keys, strain: float, across: float) -> Keys:
    """A square that is shortened by one strain along x, and by another along y."""
    scene = prism((side, side), spacing, material, [strain])
    scene["constraints"] |= {
        "lower": {"on": _box([0, 0], [side, spacing]), "y": 0},
        "upper": {"on": _box([0, side - spacing], [side, side]), "y": _through([across * (spacing - side)])},
    }
    scene["probes"]["side_load"] = {"reaction": "upper", "direction": [0, -1]}
    return scene


def jacketed_cylinder(radius: float, spacing: float, material: Keys, stiffness: float, strain: float) -> Keys:
    """The jacket is an elastic hoop at each layer of nodes. Its pressure is `stiffness` times its strain."""
    length, angle = 5 * radius, np.linspace(0, np.pi / 2, 9)
    scene = prism((length, radius, radius), spacing, material, [strain])
    scene["bodies"]["specimen"] |= {
        "shape": {"cylinder": {"ends": [[0, 0, 0], [length, 0, 0]], "radius": radius}},
        "subtract": [_box([-1, -length, -length], [2 * length, *far]) for far in ([0, length], [length, 0])],
    }
    hoop = 0.99 * radius * np.column_stack([0 * angle, np.cos(angle), np.sin(angle)]) + [spacing / 2, 0, 0]
    jacket = {
        "line": hoop.round(9).tolist(),
        "repeat": {"step": [spacing, 0, 0], "times": round(length / spacing)},
        "area": stiffness * radius * spacing / _JACKET_MODULUS,
        "youngs_modulus": _JACKET_MODULUS,
        "yield_strength": _JACKET_MODULUS,
    }
    middle = _box([length / 2 - spacing, 0, 0], [length / 2 + spacing, radius, radius])
    scene["probes"]["sideways"] = {"strain": middle, "component": "yy"}
    return scene | {"reinforcement": {"jacket": jacket}}


def tied_prism(size: Sequence[float], spacing: float, material: Keys, tie: Keys, pitch: float, strain: float) -> Keys:
    """Its ties are square."""
    scene, corner = prism(size, spacing, material, [strain]), size[1] - COVER
    line = [[pitch / 2, 0, corner], [pitch / 2, corner, corner], [pitch / 2, corner, 0]]
    repeat = {"step": [pitch, 0, 0], "times": round(size[0] / pitch)}
    return scene | {"reinforcement": {"ties": {"line": line, "repeat": repeat, "youngs_modulus": 200e9} | tie}}


def bearing_block(plate: float, spacing: float, material: Keys, stroke: float) -> Keys:
    """A rough plate on a ninth of a block's face. Rollers on its sides keep it from splitting."""
    side = 3 * plate
    scene = prism((side, side, side), spacing, material, [stroke / (side - spacing)], 10)
    ram = _box([side - spacing, 0, 0], [side, plate, plate])
    scene["constraints"]["ram"] |= {"on": ram, "y": 0, "z": 0}
    scene["probes"]["shortening"]["displacement"] = ram
    scene["constraints"] |= {
        "front": {"on": _box([0, side - spacing, 0], [side] * 3), "y": 0},
        "top": {"on": _box([0, 0, side - spacing], [side] * 3), "z": 0},
    }
    return scene


LAYER = 6.2  # spacings between the grips of a `sheared_crack`. Only its middle has no bond to a held node across it.


def sheared_crack(length: float, spacing: float, angle: float, material: Keys, path: Sequence[Sequence[float]]) -> Keys:
    """A layer at an angle to the grid, between glued grips. The upper one goes by each (slip, opening) in turn."""
    half, depth = LAYER * spacing / 2, (LAYER / 2 + 3) * spacing
    x, y = map(_through, np.transpose(turned(path, angle)).tolist())
    return _scene(rectangle([-length / 2, -depth], [length / 2, depth], angle), 2, spacing, material, len(path), 6) | {
        "constraints": {
            "lower": {"on": rectangle([-length, -2 * depth], [length, -half], angle), "x": 0, "y": 0},
            "upper": {"on": rectangle([-length, half], [length, 2 * depth], angle), "x": x, "y": y},
        },
        "probes": {
            "shear": {"reaction": "upper", "direction": turned([1, 0], angle)},
            "pressure": {"reaction": "upper", "direction": turned([0, -1], angle)},
        },
    }


def nooru_mohamed(spacing: float, lift: float) -> Keys:
    """His test 4a: sheared by 5 kN between platens that cannot turn, and then pulled apart."""
    material = concrete(38, youngs_modulus=30e9, tensile_strength=3e6, fracture_energy=110)
    scene, inner = _scene(_box([0, -100], [200, 100]), 2, spacing, material, 2, 10), 100 - spacing
    scene["model"]["thickness"] = 50
    scene["bodies"]["specimen"]["subtract"] = [_box([x, -2.5], [x + 25, 2.5]) for x in (0, 175)]
    del scene["solver"]["accuracy"]
    platen = np.array([[100, 100], [-100, 100], [-100, 15], [-inner, 15], [-inner, inner], [100, inner]])
    upper, lower = ({"polygon": (np.array([100, 0]) + side * platen).tolist()} for side in (1, -1))
    return scene | {
        "constraints": {
            "lower": {"on": lower, "x": 0, "y": 0},
            "upper": {"on": upper, "rotation": 0, "y": _through([0, lift])},
        },
        "loads": {"shear": {"on": _box([0, 15], [spacing, 100]), "force": [_through([5e3, 5e3]), 0]}},
        "probes": {
            "load": {"reaction": "upper", "direction": [0, 1]},
            "lift": {"displacement": upper, "direction": [0, 1]},
        },
    }
