"""Plain specimens with known answers, as scenes. Lengths are in mm, and in 2D they are 10 thick unless stated."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Keys = dict[str, Any]
MODULUS, STRENGTH, TOUGHNESS = 30e9, 3e6, 100.0
ELASTIC: Keys = {"law": "elastic", "youngs_modulus": MODULUS, "density": 2400}
CONCRETE: Keys = ELASTIC | {"law": "blended", "tensile_strength": STRENGTH, "fracture_energy": TOUGHNESS}
_ONE_STEP = {"kind": "quasi-static", "steps": 1, "tolerance": 1e-7}


def section(size: Sequence[float]) -> float:
    """Of a box, across x, in m²."""
    return float(np.prod(size[1:]) * (1e-5 if len(size) == 2 else 1e-6))


def crushing(ratio: float) -> Keys:
    """The concrete, with a compressive strength of `ratio` times the tensile one, and as ductile there."""
    return CONCRETE | {"compression": {"strength": ratio * STRENGTH, "fracture_energy": ratio**2 * TOUGHNESS}}


def _scene(shape: Keys, dimension: int, material: Keys, spacing: float, **sections: Any) -> Keys:
    return {
        "units": {"length": "mm"},
        "model": {"dimension": dimension, "spacing": spacing} | ({"thickness": 10} if dimension == 2 else {}),
        "materials": {"solid": material},
        "bodies": {"specimen": {"material": "solid", "shape": shape}},
        "output": {"fields_every": 0},
    } | sections


def _slice(size: Sequence[float], start: float, end: float) -> Keys:
    return {"box": [[start] + [0] * (len(size) - 1), [end, *size[1:]]]}


def _ramp(end: float) -> Keys:
    return {"time": [0, 1], "value": [0, end]}


def turned(points: Any, angle: float) -> Any:
    cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return (np.asarray(points, float) @ [[cosine, sine], [-sine, cosine]]).round(9).tolist()


def rectangle(low: Sequence[float], high: Sequence[float], angle: float) -> Keys:
    return {"polygon": turned([low, [high[0], low[1]], high, [low[0], high[1]]], angle)}


def plate(size: Sequence[float], spacing: float = 1.0) -> Keys:
    """An elastic box with a traction of 1 MPa on both ends."""
    rest, ends = [0] * (len(size) - 1), {-1: (0, spacing), 1: (size[0] - spacing, size[0])}
    loads = {
        f"end {side + 1}": {"on": _slice(size, *ends[side]), "traction": [{"rate": side * 1e6}, *rest]} for side in ends
    }
    return _scene(_slice(size, 0, size[0]), len(size), ELASTIC, spacing, loads=loads, solver=_ONE_STEP)


def cantilever(length: float, depth: float, spacing: float) -> Keys:
    """Clamped over four more columns of nodes, with a force of 1 N on its last one."""
    size = length, depth
    tip = _slice(size, length - spacing, length)
    return _scene(
        _slice(size, -4 * spacing, length),
        2,
        ELASTIC,
        spacing,
        constraints={"wall": {"on": _slice(size, -4 * spacing, 0), "x": 0, "y": 0}},
        loads={"tip": {"on": tip, "force": [0, {"rate": 1}]}},
        probes={"deflection": {"displacement": tip, "direction": [0, 1]}},
        solver=_ONE_STEP,
    )


def timoshenko(length: float, depth: float) -> float:
    """That cantilever's deflection in m, with κ = 5/6 and ν = 1/3."""
    return (4 * (length / depth) ** 3 + 3.2 * length / depth) / (MODULUS * 0.01)


def turned_bar(length: float, depth: float, angle: float) -> Keys:
    """An elastic bar at an angle to the grid, whose ends are clamped and moved 1 µm along it."""
    grips = {}
    for name, side in (("fixed", -1), ("grip", 1)):
        x, y = turned([side * 1e-3, 0], angle)
        region = rectangle([side * (length / 2 - 4), -depth], [side * length, depth], angle)
        grips[name] = {"on": region, "x": _ramp(x), "y": _ramp(y)}
    shape = rectangle([-length / 2, -depth / 2], [length / 2, depth / 2], angle)
    probes = {"load": {"reaction": "grip", "direction": turned([1, 0], angle)}}
    return _scene(shape, 2, ELASTIC, 1.0, constraints=grips, probes=probes, solver=_ONE_STEP)


def bar(size: Sequence[float], material: Keys, strain: float, steps: int, opening: float = 0.0) -> Keys:
    """Strained along x between frictionless grips, three nodes deep. Given an `opening`, it goes on to that."""
    direction, stroke = [float(np.sign(strain))] + [0] * (len(size) - 1), strain * (size[0] - 5)
    moving, times = _slice(size, size[0] - 3, size[0]), 1 + bool(opening)
    path = {"time": list(range(times + 1)), "value": [0, stroke, opening][: times + 1]}
    return _scene(
        _slice(size, 0, size[0]),
        len(size),
        material,
        1.0,
        constraints={"fixed": {"on": _slice(size, 0, 3), "x": 0}, "grip": {"on": moving, "x": path}},
        probes={
            "load": {"reaction": "grip", "direction": direction},
            "extension": {"displacement": moving, "direction": direction},
        },
        solver={"kind": "quasi-static", "steps": steps * times, "end_time": times},
    )


def biaxial(side: float, material: Keys, stress_ratio: float, strain: float, steps: int) -> Keys:
    """A square pressed along x between frictionless platens, and along y so as to give that share of the stress."""
    across = strain * (3 * stress_ratio - 1) / (3 - stress_ratio)  # while it is elastic, with ν = 1/3
    platens = {
        "left": {"on": {"box": [[0, 0], [1, side]]}, "x": 0},
        "right": {"on": {"box": [[side - 1, 0], [side, side]]}, "x": _ramp(-strain * (side - 1))},
        "bottom": {"on": {"box": [[0, 0], [side, 1]]}, "y": 0},
        "top": {"on": {"box": [[0, side - 1], [side, side]]}, "y": _ramp(-across * (side - 1))},
    }
    probes = {"load": {"reaction": "right", "direction": [-1, 0]}}
    solver = {"kind": "quasi-static", "steps": steps}
    return _scene({"box": [[0, 0], [side, side]]}, 2, material, 1.0, constraints=platens, probes=probes, solver=solver)


def split_disc(spacing: float, stroke: float, steps: int, strip_modulus: float = 200e9) -> Keys:
    """A disc of 100 between strips 12 wide, which are of steel by default."""
    scene = _scene(
        {"circle": {"center": [0, 0], "radius": 50}},
        2,
        CONCRETE,
        spacing,
        constraints={
            "base": {"on": {"box": [[-6, -56], [6, -54]]}, "x": 0, "y": 0},
            "ram": {"on": {"box": [[-6, 54], [6, 56]]}, "x": 0, "y": _ramp(-stroke)},
        },
        probes={"load": {"reaction": "ram", "direction": [0, -1]}, "cmod": {"opening": [[-10, 0], [10, 0]]}},
        solver={"kind": "quasi-static", "steps": steps},
    )
    strips = {
        name: {"material": "strip", "shape": {"box": [[-6, side * 46], [6, side * 56]]}}
        for name, side in (("lower", -1), ("upper", 1))
    }
    strip = ELASTIC | {"youngs_modulus": strip_modulus, "density": 7850}
    return scene | {"materials": scene["materials"] | {"strip": strip}, "bodies": strips | scene["bodies"]}


def beam(size: Sequence[float], span: float, notch: float, pad: float, material: Keys, nodes: int, end: float) -> Keys:
    """In three-point bending to a deflection `end`, on elastic pads two nodes thick that are pinned at their middles.

    `size` is length, depth and thickness; `nodes` is how many lie through the depth.
    """
    length, depth, thickness = size
    spacing = depth / nodes
    places = {"left": (-span / 2, 0.0, -2 * spacing), "right": (span / 2, 0.0, -2 * spacing)}
    places["ram"] = 0, depth, depth + 2 * spacing
    pins = {name: {"on": {"point": [x, outer]}, "y": 0} for name, (x, _, outer) in places.items()}
    pins["left"]["x"], pins["ram"]["y"] = 0, _ramp(-end)
    scene = _scene(
        {"box": [[-length / 2, 0], [length / 2, depth]]},
        2,
        material,
        spacing,
        constraints=pins,
        cracks={"notch": {"line": [[0, 0], [0, notch]]}} if notch else {},
        probes={
            "load": {"reaction": "ram", "direction": [0, -1]},
            "deflection": {"displacement": "ram", "direction": [0, -1]},
        },
        solver={"kind": "quasi-static", "steps": 40},
    )
    scene["model"]["thickness"] = thickness
    scene["materials"]["pad"] = ELASTIC | {"youngs_modulus": material["youngs_modulus"]}
    for name, (x, inner, outer) in places.items():
        scene["bodies"][name] = {"material": "pad", "shape": {"box": [[x - pad / 2, inner], [x + pad / 2, outer]]}}
    return scene


def turned_beam(angle: float, spacing: float, stroke: float) -> Keys:
    """A beam of 300 × 100 with a notch of 30, at an angle to the grid.

    Its pads are held whole, and are soft enough to slide.
    """
    places = {"left": (-125, 0, -10), "right": (125, 0, -10), "ram": (0, 100, 110)}
    held = {
        name: {"on": rectangle([x - 15, (inner + outer) / 2], [x + 15, 2 * outer - inner], angle), "x": 0, "y": 0}
        for name, (x, inner, outer) in places.items()
    }
    held["ram"] |= dict(zip("xy", map(_ramp, turned([0, -stroke], angle)), strict=True))
    scene = _scene(
        rectangle([-150, 0], [150, 100], angle),
        2,
        CONCRETE,
        spacing,
        constraints=held,
        cracks={"notch": {"line": turned([[0, -5], [0, 30]], angle)}},
        probes={
            "load": {"reaction": "ram", "direction": turned([0, -1], angle)},
            "cmod": {"opening": turned([[-5, 2], [5, 2]], angle)},
        },
        solver={"kind": "quasi-static", "steps": 50},
    )
    scene["materials"]["pad"] = ELASTIC | {"youngs_modulus": MODULUS / 1000}
    for name, (x, inner, outer) in places.items():
        scene["bodies"][name] = {"material": "pad", "shape": rectangle([x - 10, inner], [x + 10, outer], angle)}
    return scene


def offset_beam(material: Keys, spacing: float, steps: int) -> Keys:
    """300 × 100 × 80 under one cycle, with its notch 20 off centre. Its crack can take either of two paths."""
    pads = {"left": [[20, -5], [30, 0]], "right": [[270, -5], [280, 0]], "ram": [[145, 100], [155, 105]]}
    held: Keys = {name: {"on": name, "y": 0} for name in pads}
    held["left"]["x"], held["ram"]["y"] = 0, {"time": [0, 1, 2, 3], "value": [0, -0.12, -0.08, -0.16]}
    mouth = [[130 + side * spacing / 2, spacing / 2] for side in (-1, 1)]
    scene = _scene(
        {"box": [[0, 0], [300, 100]]},
        2,
        material,
        spacing,
        constraints=held,
        cracks={"notch": {"line": [[130, 0], [130, 30]]}},
        probes={"load": {"reaction": "ram", "direction": [0, -1]}, "cmod": {"opening": mouth}},
        solver={"kind": "quasi-static", "steps": steps, "end_time": 3},
    )
    scene["model"]["thickness"] = 80
    scene["bodies"] |= {name: {"material": "solid", "shape": {"box": box}} for name, box in pads.items()}
    return scene


_ARM, _CRACK, _CANTILEVER_TOUGHNESS = (70, 8), 31, 10.0


def double_cantilever(nodes: int) -> Keys:
    """Brittle, with so many nodes through each arm. The last column of each is pulled, until the crack has grown."""
    (length, depth), spacing = _ARM, _ARM[1] / nodes
    arms = {
        name: {"on": {"box": [[0, 0], [spacing, side * depth]]}, "y": _ramp(side * 0.05)}
        for name, side in (("upper", 1), ("lower", -1))
    }
    return _scene(
        {"box": [[0, -depth], [length, depth]]},
        2,
        ELASTIC | {"law": "brittle", "fracture_energy": _CANTILEVER_TOUGHNESS},
        spacing,
        cracks={"crack": {"line": [[-1, 0], [_CRACK, 0]]}},
        constraints=arms | {"end": {"on": {"box": [[length - spacing, -spacing], [length, spacing]]}, "x": 0}},
        probes={
            "load": {"reaction": "upper", "direction": [0, 1]},
            "opening": {"opening": [[spacing / 2, side * spacing / 2] for side in (-1, 1)]},
        },
        solver={"kind": "quasi-static", "steps": 20},
    )


def kanninen(spacing: float) -> float:
    """The load in N at which that crack grows. The load acts half a spacing in from the end."""
    depth, crack = _ARM[1] * 1e-3, (_CRACK - spacing / 2) * 1e-3
    return float(np.sqrt(MODULUS * _CANTILEVER_TOUGHNESS / 12) * 0.01 * depth**1.5 / (crack + 0.64 * depth))
