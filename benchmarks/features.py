"""What each kind of mechanics adds to a dynamic step."""

from functools import partial
from typing import Any

from taichi_pd import Simulation

from .common import SPACING, Figures, cube, in_turns

_STEEL = {"law": "plastic", "youngs_modulus": 2e11, "poissons_ratio": 0.3, "density": 7850, "yield_strength": 1e10}
_STEPS = 64  # the longest that contact waits between searches, so each round has one


def _features(side: int) -> dict[str, dict[str, Any]]:
    size = side * SPACING
    face = {"box": [[0, 0, 0], [size, SPACING, size]]}
    ball = {"sphere": {"center": [size / 4, -4 * SPACING, size / 2], "radius": 4 * SPACING}}
    return {
        "`poissons_ratio`": {"materials.glass.poissons_ratio": 0.2},
        "the plastic law, still elastic": {"materials.glass": _STEEL},
        "the plastic law, flowing everywhere": {
            "materials.glass": _STEEL | {"yield_strength": 1e5, "hardening_modulus": 1e10},
            "loads.squeeze": {"on": "cube", "acceleration": [0, {"rate": 1e12}, 0]},
            "constraints.face": {"on": face, "y": 0},
        },
        "finite strain": {"model.strain": "finite"},
        "`[contact]`, with a ball resting on the cube": {
            "contact": {"friction": 0.3},
            "bodies.ball": {"material": "glass", "shape": ball, "bonded": False},
        },
        "a rigid floor under the whole cube": {
            "rigid.floor": {"shape": {"box": [[-size, -size, -size], [2 * size, 0, 2 * size]]}, "friction": 0.3}
        },
        "a face held `along` a direction": {"constraints.face": {"on": face, "along": {"direction": [0, 1, 0.1]}}},
        "a pressure": {"loads.air": {"on": "cube", "pressure": 1e3}},
        "an imposed strain": {"strains.warmth": {"on": "cube", "strain": {"rate": 1e-3}}},
    }


def _times(side: int, overrides: dict[str, Any], rounds: int) -> list[float]:
    """Of a step with the feature, and without. The cube rings, and does not crack."""
    quiet = {"materials.glass.fracture_energy": 1e4, "output.history_every": _STEPS}
    pair = [Simulation(cube(side, 10**6), quiet | keys, threads=1).step(_STEPS) for keys in (overrides, {})]
    return [seconds / _STEPS for seconds in in_turns(*(partial(each.step, _STEPS) for each in pair), rounds=rounds)]


def costs() -> Figures:
    for label, overrides in _features(28).items():
        featured, plain = _times(28, overrides, 15)
        yield label, f"{featured * 1e3:.1f} ms against {plain * 1e3:.1f} ms: **{featured / plain:.2f} times**"


def contact_growth() -> Figures:
    for side in (20, 44):
        featured, plain = _times(side, next(keys for keys in _features(side).values() if "contact" in keys), 2)
        yield (
            f"{side**3:,} nodes",
            f"{featured / side**3 * 1e9:.0f} ns a node: **{featured / plain:.2f} times** a plain step",
        )
