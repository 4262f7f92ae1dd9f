"""Scenes that are valid, but that say something other than what a hurried user meant."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from specimens import CONCRETE, ELASTIC, GLASS, SECOND_TIER, block, layer, ramp, static

from taichi_pd import SceneWarning, load_scene
from taichi_pd.model.build import build_model
from taichi_pd.scene.load import bundled_scenes

SIZE = (40, 20)
BAR = {"line": [[0, 5], [40, 5]], "diameter": 2, "youngs_modulus": 200e9, "yield_strength": 500e6}
TOP = {"box": [[10, 19], [20, 20]]}
RAM = {"circle": {"center": [20, 25], "radius": 5}}
DYNAMIC = {"kind": "dynamic", "steps": 50}


def pulled():
    return block(
        SIZE,
        CONCRETE,
        constraints={
            "fixed": {"on": layer(SIZE, 0, 3), "x": 0, "y": 0},
            "grip": {"on": layer(SIZE, 37, 40), "x": ramp(0.01)},
        },
        solver=static(4),
    )


def said(scene, changes=None):
    """The warnings, but for those of a coarse grid."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        build_model(load_scene(scene, changes or {}))
    texts = [str(warning.message) for warning in caught if warning.category is SceneWarning]
    return [text for text in texts if not text.endswith("mm or less.")]


def body(start, end, material="solid"):
    return {"material": material, "shape": layer(SIZE, start, end)}


def particles(volume):
    return {"particles": np.column_stack([np.indices(SIZE).reshape(2, -1).T + 0.5, np.full(np.prod(SIZE), volume)])}


def joint(thickness, modulus):
    glued = {"a": body(0, 15, "steel"), "joint": body(15, 15 + thickness), "b": body(15 + thickness, 40, "steel")}
    return {"materials.steel": ELASTIC | {"youngs_modulus": modulus}, "bodies": glued}


def slit(width):
    return [{"polygon": [[10, 4], [10 + width, 4], [22 + width, 16], [22, 16]]}]


GLUE = {"between": ["solid", "steel"], "material": "solid"}
OF_GLASS = {"materials.solid": GLASS}
MINUTE = {"time": [0, 60], "value": [0, 0.01]}
PLATE = {"constraints.grip.rotation": 0, "constraints.grip.on": layer(SIZE, 32, 40)}
REACTION = {"probes.load": {"reaction": "fixed", "direction": [1, 0]}}

# The key that is changed, a slip, what was meant, the start of the warning, and any other changes.
SLIPS = [
    (
        "solver.end_time",
        None,
        60,
        "solver.end_time: is not given",
        {"constraints.grip.x": MINUTE, "solver": static() | {"end_time": 1}},
    ),
    ("constraints.grip.x", MINUTE, {"time": [0, 1e-5], "value": [0, 0.01]}, "solver.steps: ends", {"solver": DYNAMIC}),
    ("constraints.grip.x", 0.01, ramp(0.01), "constraints.grip.x: is applied whole", {}),
    ("constraints.grip.x", 0.01, {"rate": 1}, "constraints.grip.x: is applied whole", {"solver": DYNAMIC}),
    ("constraints.grip.x", {"rate": 0.01}, {"rate": "0.01 mm/s"}, "constraints.grip.x: moves by 10 mm", {}),
    ("constraints.grip.rotation", ramp(2), ramp("2 deg"), "constraints.grip.rotation: reaches 115°", {}),
    ("constraints.flat", {"on": "block", "y": 0}, {"on": TOP, "y": 0}, "constraints: hold nearly all", {}),
    ("model.thickness", 0.01, 10, "model.thickness: is only 0.01 mm", {}),
    ("model.thickness", None, 10, "model.thickness: is not", {"model.plane": "strain", "reinforcement.bar": BAR}),
    ("materials.solid.fracture_energy", 0.1, "0.1 N/mm", "materials.solid.fracture_energy: is only", OF_GLASS),
    (
        "materials.solid.youngs_modulus",
        33.89,
        "33.89 GPa",
        "materials.solid.youngs_modulus: is only 33.89 Pa",
        OF_GLASS,
    ),
    ("materials.solid.density", 2.5, 2500, "materials.solid.density: is only", {}),
    ("cracks.notch.line", [[20, 0], [20, 0.4]], [[20, 0], [20, 4]], "cracks.notch: cuts no bond", {}),
    ("model.horizon_ratio", 1.6, 3, "model.horizon_ratio: is only 1.6 spacings", OF_GLASS),
    ("bodies.block.subtract", [layer(SIZE, 10, 10.2)], [], "bodies.block.subtract[0]: is thinner than a spacing", {}),
    ("materials.solid.density", 24000, 2400, "materials.solid.density: is 24000", {}),
    ("materials.solid.thermal_expansion", 10, 1e-5, "materials.solid.thermal_expansion: is 10", {}),
    (
        "materials.solid.compression",
        {"strength": 30, "fracture_energy": 2e4},
        {"strength": 30e6, "fracture_energy": 2e4},
        "materials.solid.compression.strength: is only",
        {},
    ),
    ("bodies.block.shape", particles(20), particles(10), "bodies.block.shape.particles: has volumes", {}),
    (
        "bodies.block.subtract",
        [{"circle": {"center": [200, 100], "radius": 4}}],
        [{"circle": {"center": [20, 10], "radius": 4}}],
        "bodies.block.subtract[0]: lies outside",
        {},
    ),
    ("bodies.tail", body(40.2, 50), body(40, 50.5), "bodies.block.shape: leaves a gap", {"bodies.head": body(-9.5, 0)}),
    ("bodies.block.subtract", slit(0.3), slit(2), "bodies.block.subtract[0]: leaves a gap", {}),
    (
        "bodies",
        {"a": body(0, 19.8), "b": body(20.2, 40)},
        {"a": body(0, 20), "b": body(20, 40)},
        "bodies.a.shape: leaves a gap",
        {},
    ),
    (
        "bodies.block.shape",
        {"polygon": [[0, 0], [40, 20], [40, -10], [0, 20]]},
        {"polygon": [[0, 0], [40, -10], [40, 20], [0, 20]]},
        "bodies.block.shape.polygon: has sides that cross",
        {},
    ),
    ("materials.solid", ELASTIC, CONCRETE, "bodies.block.scatter: has no", {"bodies.block.scatter.variation": 0.1}),
    ("interfaces", {"a": GLUE, "b": GLUE}, {"a": GLUE}, "interfaces.b: is not used", joint(10, 30e9)),
    ("interfaces", {}, {"a": GLUE}, "materials.solid: is a thin layer", joint(2, 30e9)),
    (
        "bodies",
        joint(2, 0)["bodies"],
        joint(10, 0)["bodies"],
        "interfaces.a: has",
        joint(2, 2e11) | {"interfaces.a": GLUE},
    ),
    ("reinforcement.bar", BAR | {"diameter": 0.002}, BAR, "reinforcement.bar.diameter: is only", {}),
    ("reinforcement.bar", BAR | {"hardening_modulus": 2000}, BAR, "reinforcement.bar.hardening_modulus: is only", {}),
    (
        "reinforcement.bar",
        BAR | {"bond": {"compressive_strength": 30}},
        BAR | {"bond": {"compressive_strength": 30e6}},
        "reinforcement.bar.bond.compressive_strength: is only",
        {},
    ),
    (
        "reinforcement.bar",
        BAR | {"repeat": {"step": [0, 0.01], "times": 2}},
        BAR | {"repeat": {"step": [0, 10], "times": 2}},
        "reinforcement.bar.repeat.step: is only",
        {},
    ),
    ("loads.top.pressure", ramp(2), ramp("2 MPa"), "loads.top.pressure: is only", {"loads.top.on": TOP}),
    ("loads.top.traction", [0, -2], [0, "-2 MPa"], "loads.top.traction: is only", {"loads.top.on": TOP}),
    ("loads.top.on", {"box": [[10.4, 19], [13.6, 21]]}, TOP, "loads.top.on: has edges", {"loads.top.pressure": 1e6}),
    ("loads.end.on", layer(SIZE, 0, 2), TOP, "loads.end.force[0]: acts only", {"loads.end.force": [5, 0]}),
    ("loads.own.acceleration", [0, -9810], [0, -9.81], "loads.own.acceleration: is 9810", {"loads.own.on": "block"}),
    ("strains.dry.strain", ramp(-400), ramp(-4e-4), "strains.dry.strain: reaches 400", {"strains.dry.on": "block"}),
    (
        "initial.hit",
        {"on": "block", "velocity": [5000, 0]},
        {"on": "block", "velocity": [5, 0]},
        "initial.hit.velocity: is 5000",
        {"solver": DYNAMIC, "constraints": {}},
    ),
    (
        "rigid.ram.y",
        ramp(0.01),
        ramp(-0.01),
        "rigid.ram: never pushes",
        {"rigid.ram.shape": RAM, "constraints.grip.x": 0, "constraints.grip.y": 0},
    ),
    (
        "constraints.later",
        {"on": {"box": [[0, 0], [10, 3]]}, "x": 0},
        {"on": {"box": [[0, 0], [10, 3]]}, "y": 0},
        "probes.load: leaves out",
        REACTION,
    ),
    ("probes.cut.section", [[36, 0], [36, 20]], [[20, 0], [20, 20]], "probes.cut.section: cuts through", PLATE),
]


@pytest.mark.parametrize(("key", "slip", "meant", "warning", "others"), SLIPS, ids=[row[3] for row in SLIPS])
def test_a_slip_is_warned_of_and_what_was_meant_is_not(key, slip, meant, warning, others):
    assert [text for text in said(pulled(), others | {key: slip}) if warning in text]
    assert not said(pulled(), others | {key: meant})


def test_a_group_that_is_thinner_than_a_spacing_is_warned_of():
    nodes = [f"{2 * k + j + 1}, {x}, {20 * j}" for k, x in enumerate((0, 20.1, 20.4, 40)) for j in (0, 1)]
    cells = [f"*Element, type=CPS4, elset=E{k}\n{k}, {k}, {k + 2}, {k + 3}, {k + 1}" for k in (1, 3, 5)]
    Path("glued.inp").write_text("\n".join(["*Node", *nodes, *cells, "*Step"]))
    changes = {"bodies.block.shape": {"mesh": "glued.inp"}, "materials.steel": ELASTIC}
    assert not said(pulled(), changes | {"bodies.block.materials": {"E5": "steel"}})
    assert "materials.E3: holds no nodes" in said(pulled(), changes | {"bodies.block.materials": {"E3": "steel"}})[0]


@pytest.mark.parametrize("size", [(30, 20), (12, 8, 8)])
def test_particles_at_random_are_warned_of_and_jittered_ones_are_not(size):
    random, cells = np.random.default_rng(0), np.indices(size).reshape(len(size), -1).T

    def is_warned_of(points):
        table = np.column_stack([points, np.full(len(points), 10 if len(size) == 2 else 1)])
        return any("evenly" in text for text in said(block(size), {"bodies.block.shape": {"particles": table}}))

    assert is_warned_of(random.uniform(0, size, cells.shape))
    assert not is_warned_of(cells + random.uniform(0, 1, cells.shape))


def test_concrete_on_irregular_particles_is_warned_of():
    regular, changes = particles(10), {"materials.solid": {"law": "concrete", "strength_class": "C30/37"}}
    jitter = np.random.default_rng(0).uniform(-0.1, 0.1, regular["particles"].shape) * [1, 1, 0]
    assert not said(pulled(), changes | {"bodies.block.shape": regular})
    (text,) = said(pulled(), changes | {"bodies.block.shape": {"particles": regular["particles"] + jitter}})
    assert "too weak in compression" in text


@pytest.mark.parametrize("name", [pytest.param(name, marks=SECOND_TIER) for name in bundled_scenes()])
def test_bundled_scenes_have_no_slip(name):
    assert not said(name)
