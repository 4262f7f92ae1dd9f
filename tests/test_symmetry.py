"""A half, a quarter or an eighth of a specimen, against the whole of it."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from specimens import CONCRETE, ELASTIC, SECOND_TIER, as_particles, block, notched, ramp, static, unaccounted

from taichi_pd import InputError, SceneWarning, Simulation, load_scene, run
from taichi_pd.model.build import build_model

pytestmark = pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")
POISSON = {"poissons_ratio": 0.2}
STEEL = {"youngs_modulus": 200e9, "yield_strength": 500e6, "diameter": 1}


def halved(scene, planes, below=""):
    """Each body's box, cut at the planes. It keeps what is above them, but for those named in `below`."""
    bodies = {}
    for name, body in scene["bodies"].items():
        box = np.array(body["shape"]["box"], float)
        for letter, place in planes.items():
            column = box[:, "xyz".index(letter)]
            column[:] = (np.minimum if letter in below else np.maximum)(column, place)
        bodies[name] = body | {"shape": {"box": box.tolist()}}
    return scene | {"bodies": bodies, "model": scene["model"] | {"symmetry": planes}}


def forces_of(model, displacement):
    """Of its bonds as springs."""
    ends, size = model.bonds.ends(), displacement.shape[1]
    along = ends.direction[:, :size]
    stretch = np.einsum("ba,ba->b", displacement[ends.numbers[:, 1]] * ends.signs - displacement[ends.node], along)
    return np.column_stack([np.bincount(ends.node, ends.stiffness * stretch * e, len(displacement)) for e in along.T])


@settings(max_examples=14)
@given(st.sampled_from([2, 3]), st.integers(0, 999), st.booleans())
def test_the_bonds_of_a_part_are_those_of_the_whole(dimension, seed, particles):
    """The body is off the grid and has a hole, and is mirrored in any planes and to either side."""
    rng = np.random.default_rng(seed)
    half = rng.integers(3, 6, dimension) if particles else rng.uniform(1.8, 6, dimension)
    letters = rng.permutation(list("xyz"[:dimension]))[: rng.integers(1, dimension + 1)]
    whole = block(half.tolist(), model={"formulation": str(rng.choice(["calibrated", "paper"], p=[0.8, 0.2]))})
    whole["bodies"]["block"] |= {"shape": {"box": [(-half).tolist(), half.tolist()]}}
    whole["bodies"]["block"]["subtract"] = [{"box": [[-1] * dimension, [1] * dimension]}]
    part = halved(whole, dict.fromkeys(map(str, letters), 0), "".join(letters[rng.random(len(letters)) < 0.5]))
    if particles:
        part = as_particles(part, rng.choice([0, 0.2]))
        table = part["bodies"]["block"]["shape"]["particles"]
        for letter in letters:
            table = np.vstack([table, table * np.where(np.arange(dimension + 1) == "xyz".index(letter), -1, 1)])
        whole["bodies"] = {"block": {"material": "solid", "shape": {"particles": table}}}
    whole, part = (build_model(load_scene(each)) for each in (whole, part))

    def field(position):  # each component is odd along its own axis, and even along the others
        return position * np.cos(900 * position * np.arange(1, dimension + 1)).prod(axis=1, keepdims=True)

    same = np.abs(whole.nodes.position - part.nodes.position[:, None]).sum(axis=2).argmin(axis=1)
    expected = forces_of(whole, field(whole.nodes.position))[same]
    assert whole.node_count == part.node_count * 2 ** len(letters)
    np.testing.assert_allclose(
        forces_of(part, field(part.nodes.position)), expected, atol=3e-3 * np.abs(expected).max()
    )


def beam(size=(40, 12), notches=(0,), material=CONCRETE | {"fracture_energy": 20}, to=0.03, **sections):
    """In three-point bending, about x = 0 and z = 0."""

    def box(x0, y0, x1, y1):
        return {"box": [[x0, y0, -size[-1] / 2][: len(size)], [x1, y1, size[-1] / 2][: len(size)]]}

    end, depth = size[0] / 2, size[1]
    scene = block(size, material, solver=static(10), **sections)
    scene["bodies"]["block"]["shape"] = box(-end, 0, end, depth)
    scene["cracks"] = {
        f"notch {k}": {"line": [[x, 0], [x, 4]]}
        if len(size) == 2
        else {"polygon": [[x, 0, -9], [x, 4, -9], [x, 4, 9], [x, 0, 9]]}
        for k, x in enumerate(notches)
    }
    scene["constraints"] = {
        "left": {"on": box(-end, 0, 2 - end, 1), "y": 0},
        "right": {"on": box(end - 2, 0, end, 1), "y": 0},
    }
    if "rigid" not in sections:
        scene["constraints"]["ram"] = {"on": box(-2, depth - 1, 2, depth), "y": ramp(-to)}
    mouth = [[x, 0.5, 0.5][: len(size)] for x in (-3.5, 3.5)]
    return scene | {
        "probes": {"load": {"reaction": "ram", "direction": [0, -1, 0][: len(size)]}, "cmod": {"opening": mouth}}
    }


def part_of(scene, planes):
    part = halved(scene, planes)
    return part | {"constraints": {name: keys for name, keys in part["constraints"].items() if name != "left"}}


def compared(whole, part, tolerance=0.03):
    share, simulations = 2 ** len(part["model"]["symmetry"]), [Simulation(scene).run() for scene in (whole, part)]
    whole, part = (simulation.history for simulation in simulations)
    for name, factor in (("load", share), ("cmod", 1)):
        assert factor * np.abs(part[name]).max() == pytest.approx(np.abs(whole[name]).max(), rel=tolerance), name
    assert share * part["work_external"][-1] == pytest.approx(whole["work_external"][-1], rel=tolerance)
    assert unaccounted(simulations[1]) < 0.02
    return simulations[1]


ROLLER = {"ram": {"shape": {"circle": {"center": [0, 32], "radius": 20}}, "y": ramp(-0.04), "friction": 0.3}}
BAR = {"line": [[-19, 2.2], [19, 2.2]]} | STEEL | {"diameter": 0.6}
CASES = {
    "a crack on the plane": {},
    "cracks near the plane": {"notches": (-2, 2), "to": 0.012},  # after its peak the whole beam keeps only one
    "no notch": {"size": (100, 25), "notches": (), "to": 0.05},
    "a bar, a roller and Poisson's ratio": {
        "reinforcement": {"bar": BAR},
        "rigid": ROLLER,
        "material": CONCRETE | POISSON,
    },
    "a bar that slips": {"reinforcement": {"bar": BAR | {"bond": {"strength": 8e6, "slips": [0.02, 0.04, 0.1]}}}},
    "a notch that closes": {"to": -0.01, "contact": {}, "material": ELASTIC},
    "finite strain": {"model": {"strain": "finite"}},
}


@pytest.mark.parametrize(
    "case", [name if "on the" in name else pytest.param(name, marks=SECOND_TIER) for name in CASES]
)
def test_half_a_beam_carries_half_the_load(case):
    whole = beam(**CASES[case])
    half = compared(whole, part_of(whole, {"x": 0}))
    assert (half.history["energy_dissipated"][-1] > 0.05 * half.history["work_external"][-1]) == ("closes" not in case)


@pytest.mark.slow
@pytest.mark.second_tier
def test_a_quarter_of_a_beam_with_a_bar_in_a_plane_and_stirrups_through_it():
    loop = [[0, 2, -2], [0, 2, 2], [0, 8, 2], [0, 8, -2], [0, 2, -2]]
    bars = {"bar": STEEL | {"line": [[-13, 2, 0], [13, 2, 0]], "diameter": 0.5}}

    def stirrups(first, times):
        keys = {"line": np.add(loop, [first, 0, 0]).tolist(), "repeat": {"step": [5, 0, 0], "times": times}}
        return {"reinforcement": bars | {"stirrups": STEEL | keys | {"diameter": 0.4}}}

    whole = beam((28, 10, 6), material=CONCRETE | POISSON | {"fracture_energy": 20}, **stirrups(-10, 5))
    compared(whole, part_of(whole, {"x": 0, "z": 0}) | stirrups(0, 3))


@pytest.mark.slow
@pytest.mark.second_tier
@pytest.mark.parametrize("kind", ["particles", "dynamic"])
def test_particles_and_dynamics_are_mirrored_too(kind):
    whole = beam()
    if kind == "dynamic":
        whole["solver"], whole["constraints"]["ram"]["y"] = {"kind": "dynamic", "steps": 1500}, {"rate": -0.1}
    scenes = whole, part_of(whole, {"x": 0})
    compared(*(map(as_particles, scenes) if kind == "particles" else scenes))


@pytest.mark.slow
@pytest.mark.second_tier
def test_the_plane_may_be_anywhere_and_the_whole_can_be_drawn_and_resumed():
    half = part_of(beam(), {"x": 0})
    moved = load_scene(half).data
    moved["model"]["symmetry"], moved["probes"]["cmod"]["opening"] = {"x": 7.3}, [[3.8, 0.5], [10.8, 0.5]]
    for points in (
        moved["bodies"]["block"]["shape"]["box"],
        moved["cracks"]["notch 0"]["line"],
        *(keys["on"]["box"] for keys in moved["constraints"].values()),
    ):
        for point in points:
            point[0] += 7.3
    run(moved, "out", {"solver.end_time": 0.6, "solver.steps": 6})
    results = run(moved, "out", {"solver.end_time": 1}, resume=True)
    assert results.history["load"][-1] == pytest.approx(Simulation(half).run().probes["load"], rel=1e-3)
    first, last = results.mesh(0, whole=True), results.mesh(whole=True)
    assert first.n_points == 480 and first.n_cells == 39 * 11 - 4 and first.center[0] == pytest.approx(7.3e-3)
    assert last.n_cells < first.n_cells
    np.testing.assert_array_equal(last["displacement"][240:], last["displacement"][:240] * [-1, 1, 1])


def test_what_is_not_symmetric_is_refused_or_warned_of():
    whole = beam()
    with pytest.raises(InputError, match=r"model.symmetry.x: has nodes of block on it, or on its other side"):
        build_model(load_scene(whole, {"model.symmetry.x": 0}))
    half = part_of(whole, {"x": 0})
    for overrides, message in [
        ({"model.symmetry.x": -9, "probes": None}, "model.symmetry.x: touches no body"),
        ({"loads.wind": {"on": "block", "acceleration": [1, 0]}}, r"loads.wind.acceleration\[0\]: acts across"),
        ({"reinforcement.bar": BAR | {"line": [[0.4, 2], [19, 2]]}}, "reinforcement.bar: ends just short"),
    ]:
        with pytest.warns(SceneWarning, match=message):
            build_model(load_scene(half, overrides))


def test_a_constraint_that_stands_for_a_plane_is_warned_of_and_a_grip_is_not():
    half = part_of(beam(notches=()), {"x": 0}) | {"probes": {}}
    for first in (0, 4):
        overrides = {"model.symmetry": None, "constraints.middle": {"on": {"box": [[0, first], [1, 12]]}, "x": 0}}
        with pytest.warns(SceneWarning, match="constraints.middle: .* model.symmetry = { x = 0 }"):
            build_model(load_scene(half, overrides))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*plane of symmetry")
        build_model(load_scene(half, overrides | {"materials.solid": ELASTIC}))
        build_model(load_scene(notched((30, 18), CONCRETE, ramp(0.01), static()), {"constraints.fixed.y": None}))
