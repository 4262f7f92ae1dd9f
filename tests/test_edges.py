"""Elastic answers at surfaces and off the grid, against closed forms; and the warnings where they cannot be had."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from specimens import CONCRETE, ELASTIC, block, cracking, saved

from taichi_pd import SceneWarning, Simulation, load_scene
from taichi_pd.discretisation import surface_weights
from taichi_pd.model.build import build_model
from taichi_pd.scene.load import bundled_scenes
from taichi_pd.simulation import engine_of
from taichi_pd.studies.validation.specimens import MODULUS, cantilever, plate, timoshenko

coarse = pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")


def modulus_of(nodes):
    x = nodes["position"][:, 0]
    middle = np.abs(x - x.mean()) < 0.2 * np.ptp(x)
    return 1e6 / np.polyfit(x[middle], nodes["displacement"][middle, 0], 1)[0]


def forces_under(scene, strain):
    """The net force on each node, and the stored energy, under a uniform strain."""
    simulation = Simulation(scene)
    nodes, system = simulation.nodes(), engine_of(simulation).system
    displacement = nodes["position"] @ strain
    system.displacement.write(system.nodes.pack(displacement.T))
    system.advance()
    system.material_forces()
    force = system.nodes.get(system.force)
    return nodes, force, -(force * displacement).sum() / 2


@coarse
def test_a_cantilever_comes_closer_on_each_refinement():
    errors = [
        abs(Simulation(cantilever(160, 16, 16 / nodes)).run().probes["deflection"] / timoshenko(160, 16) - 1)
        for nodes in (4, 8, 16, 32)
    ]
    assert errors == sorted(errors, reverse=True) and errors[1] < 0.03 and errors[3] < 0.015


@pytest.mark.parametrize(
    "model", [{}, {"model.horizon_ratio": 2}, {"model.horizon_ratio": 4.2, "model.influence": "conical"}]
)
def test_every_node_of_a_plate_has_the_applied_stress(model):
    nodes = Simulation(plate((50, 23)), model).run().nodes()
    np.testing.assert_allclose(nodes["stress"][:, 0], 1e6, rtol=0.05)
    assert modulus_of(nodes) == pytest.approx(MODULUS, rel=0.002)


@coarse
@pytest.mark.parametrize("size", [(30, 1), (30, 2), (30, 3), (20, 1, 1), (20, 2, 2), (20, 3, 5), (20, 10, 1)])
def test_thin_bars_have_their_modulus(size):
    assert modulus_of(Simulation(plate(size)).run().nodes()) == pytest.approx(MODULUS, rel=0.03)


@pytest.mark.parametrize("size", [(40, 30), (24, 24, 14)])
def test_nodes_beside_a_flat_surface_are_in_equilibrium(size):
    poisson, last = 1 / (len(size) + 1), len(size) - 1
    strain = 1e-6 * np.diag([1.0] + [-poisson] * last)
    nodes, force, _ = forces_under(block(size), strain)
    away = np.all(np.abs(nodes["position"] * 1e3 - np.divide(size, 2))[:, :last] < 2, axis=1)  # from the other faces
    face = 1e-6 * MODULUS * (1e-5 if last == 1 else 1e-6)  # the force on a cell's face
    assert away.sum() >= 4 * size[last] and np.abs(force[away]).max() < 0.002 * face


@coarse
@settings(max_examples=12)
@given(st.lists(st.floats(-1, 1), min_size=3, max_size=3), st.sampled_from([2, 3]), st.floats(1.5, 3.6))
def test_the_lattice_is_isotropic(direction, dimension, ratio):
    along = np.array([*direction[: dimension - 1], direction[-1] + 1.5])
    along, poisson = along / np.linalg.norm(along), 1 / (dimension + 1)
    strain = 1e-6 * ((1 + poisson) * np.outer(along, along) - poisson * np.eye(dimension))
    simulation = Simulation(block((15,) * dimension, model={"horizon_ratio": ratio}))
    bonds, nodes, model = simulation.bonds(), simulation.nodes(), engine_of(simulation).model
    stiffness = model.bonds.pairs().stiffness
    centre = (bonds["nodes"] == len(nodes["volume"]) // 2).any(axis=1)
    vector = np.diff(nodes["position"][bonds["nodes"][centre]], axis=1)[:, 0]
    tension = stiffness[centre] * np.einsum("ba,ac,bc->b", vector, strain, vector) / (vector**2).sum(axis=1)
    virial = (vector.T * tension) @ vector / 2 / nodes["volume"][0]
    np.testing.assert_allclose(virial, 1e-6 * MODULUS * np.outer(along, along), atol=1e-12 * MODULUS)


@coarse
@pytest.mark.parametrize(("size", "spacing"), [((100, 20.9), 2), ((100, 21.1), 2), ((24, 5.4, 6.7), 1)])
def test_sides_that_miss_the_grid(size, spacing):
    nodes = Simulation(plate(size, spacing)).run().nodes()
    assert nodes["volume"].sum() == pytest.approx(np.prod(size) * (1e-8 if len(size) == 2 else 1e-9), rel=5e-4)
    assert modulus_of(nodes) == pytest.approx(MODULUS, rel=0.02)


@pytest.mark.parametrize("depth", [20.9, 21.1])
def test_a_cantilever_that_misses_the_grid(depth):
    deflection = Simulation(cantilever(160, depth, 2)).run().probes["deflection"]
    assert deflection == pytest.approx(timoshenko(160, depth), rel=0.03)


@coarse
@pytest.mark.parametrize(
    ("shape", "volume"),
    [
        ({"circle": {"center": [0.3, 0.1], "radius": 9}}, np.pi * 81 * 10),
        ({"polygon": [[0, 0], [60, 0], [30, 10], [0, 43]]}, 9450),
        ({"sphere": {"center": [0, 0, 0], "radius": 10}}, np.pi * 4000 / 3),
    ],
)
def test_curved_bodies_have_their_volumes(shape, volume):
    scene = block((1,) * (2 + ("sphere" in shape)))
    model = build_model(load_scene(scene, {"bodies.block.shape": shape}))
    assert model.nodes.volume.sum() == pytest.approx(volume * 1e-9, rel=0.005)


@coarse
@settings(max_examples=10)
@given(st.integers(0, 2**31), st.sampled_from([2, 3]))
def test_any_shape_has_positive_bonds_that_both_ends_agree_on(seed, dimension):
    random, size = np.random.default_rng(seed), (17, 13) if dimension == 2 else (9, 8, 6)
    scene = block(size + random.uniform(0, 1, dimension))
    ball = {"center": random.uniform(0, size), "radius": random.uniform(1, 3)}
    scene["bodies"]["block"]["subtract"] = [{"circle" if dimension == 2 else "sphere": ball}]
    (x, y), (u, v) = random.uniform(0, size[:2], (2, 2))
    crack = (
        {"line": [[x, y], [u, v]]} if dimension == 2 else {"polygon": [[x, y, -1], [u, v, -1], [u, v, 4], [x, y, 4]]}
    )
    scene["cracks"] = {"cut": crack}
    nodes, force, energy = forces_under(scene, 1e-6 * random.normal(size=(dimension, dimension)))
    moment = force.T @ nodes["position"]
    assert energy > 0 and np.abs(force.sum(axis=0)).max() < 1e-11 * np.abs(force).sum()
    np.testing.assert_allclose(moment, moment.T, atol=1e-10 * np.abs(moment).max())
    assert build_model(load_scene(scene)).bonds.rows.stiffness.min() >= 0


def test_corrections_can_be_turned_off():
    bonds = build_model(load_scene(block((20, 14), model={"surface_correction": False}))).bonds
    for offset in np.unique(bonds.rows.offset):
        stiffness = bonds.rows.stiffness[bonds.rows.offset == offset]
        assert len(np.unique(stiffness[stiffness > 0])) == 1  # a bond that is not there has none


def test_irregular_particles_have_their_modulus():
    points = np.indices((40, 16)).reshape(2, -1).T + 0.5
    points += np.random.default_rng(3).uniform(-0.2, 0.2, points.shape) * (np.abs(points[:, :1] - 20) < 19)
    cloud = {"bodies.specimen.shape": {"particles": np.column_stack([points, np.full(len(points), 10.0)])}}
    assert modulus_of(Simulation(plate((40, 16)), cloud).run().nodes()) == pytest.approx(MODULUS, rel=0.03)


def said(scene, overrides=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SceneWarning)
        build_model(load_scene(scene, overrides))
    return [str(warning.message) for warning in caught]


LAYERS = block((40, 20)) | {"materials": {"solid": ELASTIC, "steel": ELASTIC | {"youngs_modulus": 200e9}}}
LAYERS["bodies"]["plate"] = {"material": "steel", "shape": {"box": [[0, 20.4], [40, 32]]}}
LAYERS["bodies"]["block"]["shape"]["box"][1][1] = 20.4
SLOPING = {"bodies.block.shape": {"polygon": [[0, 0], [80, 30], [77, 38], [-3, 8]]}}


@pytest.mark.parametrize(
    ("scene", "overrides", "message"),
    [
        (
            cantilever(160, 16, 4),
            {},
            r"specimen: has only 4 nodes through its thickness\. It will bend about 7% too much",
        ),
        (block((40, 12, 1)), {}, r"has only 1 node through its thickness\. It cannot bend properly"),
        (
            block((60, 8), CONCRETE),
            {},
            r"only 8 nodes through its thickness\. Its peak load in bending may be \d+% off",
        ),
        (block((30, 30), CONCRETE | {"fracture_energy": 1.2}), {}, r"solid: the horizon is 0\.75 times its char"),
        (block((1, 1)), SLOPING, r"sloping or curved surfaces, so it may be \d% too soft"),
        (block((100, 20.9), model={"spacing": 2, "surface_correction": False}), {}, r"volume is 4\.3% too small"),
        (LAYERS, {}, r"block\.shape: has sides that miss the grid, so its volume is 2\.0% too small"),
    ],
)
def test_a_grid_that_is_too_coarse_is_told_its_error_and_a_spacing_that_will_do(scene, overrides, message):
    warning = next(text for text in said(scene, overrides) if re.search(message, text))
    spacing = float(re.search(r"model\.spacing (?:of )?(\S+) mm", warning)[1])
    problem = warning.split(": ")[1][:8]
    again = said(scene, overrides | {"model.spacing": spacing})
    assert not [text for text in again if text.startswith(warning.split(": ")[0]) and problem in text]


@pytest.mark.parametrize(("axis", "is_told"), [("x", True), ("y", True), ("z", False)])
def test_a_part_that_is_held_across_its_thickness_cannot_bend_too_much(axis, is_told):
    scene = block((40, 12, 2), constraints={"held": {"on": "block", axis: 0}})
    assert any("through its thickness" in text for text in said(scene, {})) == is_told


@pytest.mark.filterwarnings("always::taichi_pd.SceneWarning")
def test_check_and_run_give_those_warnings(cli):
    file = saved(cantilever(160, 16, 4))
    assert "4 nodes through" in cli("check", file)[2] and "4 nodes through" in cli("run", file)[2]


@pytest.mark.parametrize("name", ["small-beam", "half-notched-beam", "tension-compression"])
def test_good_grids_get_no_warning(name):
    assert name in bundled_scenes() and not said(name)


def test_a_time_step_of_the_papers_weights_still_runs():
    scene = cracking((30, 24), 3) | {"model": cracking()["model"] | {"horizon_ratio": 6}}
    step = build_model(load_scene(scene, {"model.formulation": "paper"})).stable_step
    with pytest.warns(SceneWarning, match='time_step: is stable only in the "paper" formulation'):
        assert Simulation(scene, {"solver.time_step": step}).run().time == pytest.approx(3 * step)
    usual = build_model(load_scene(cracking(), {"model.formulation": "paper"})).stable_step
    assert not said(cracking(), {"solver.time_step": usual})


@pytest.mark.parametrize("seed", range(5))
def test_guessing_the_bounds_finds_what_scipy_does(seed, monkeypatch):
    random = np.random.default_rng(seed)
    problem = random.normal(size=(6, 12)), 3 * random.normal(size=(40, 6)), random.uniform(0.5, 1, 12)
    found = surface_weights._least_change(*problem)  # noqa: SLF001
    monkeypatch.setattr(surface_weights, "_GUESSES", 0)
    np.testing.assert_allclose(found, surface_weights._least_change(*problem), atol=1e-8)  # noqa: SLF001
    assert np.isclose(found, -0.9 * problem[2]).any()
