"""The force kernel against plain loops."""

from pathlib import Path

import numpy as np
import plain
import pytest
from specimens import CONCRETE, ELASTIC, GLASS, block, cracking, softening

from taichi_pd import Simulation
from taichi_pd.kernels import split_springs
from taichi_pd.kernels.contribution import Evaluation, Measures, Memory
from taichi_pd.simulation import engine_of

SOFT = CONCRETE | {"characteristic_length": 80}
HARD = SOFT | {"youngs_modulus": 50e9, "tensile_strength": 6e6, "unloading_ratio": 0.2}


def two_materials(dimension, as_particles=False):
    """An L with a slanted crack, a harder inclusion, and a held corner."""
    size, rest = ((15, 11), []) if dimension == 2 else ((9, 7, 5), [5])
    low = [0] * len(rest)
    crack = (
        {"line": [[3.2, -1], [4.1, 4.33]]}
        if dimension == 2
        else {"polygon": [[3.2, -1, -1], [4.1, 4.33, -1], [4.1, 4.33, 9], [3.2, -1, 9]]}
    )
    scene = block(
        size,
        SOFT,
        cracks={"slant": crack},
        constraints={"corner": {"on": {"box": [[0, 0, *low], [1, 2, *rest]]}, "y": 0}},
    )
    scene["materials"]["hard"] = HARD
    scene["interfaces"] = {"joint": {"between": ["hard", "solid"], "material": "solid"}}
    scene["bodies"]["block"]["subtract"] = [{"box": [[7, 0, *low], [20, 3, *rest]]}]
    scene["bodies"]["stone"] = {"material": "hard", "shape": {"box": [[5, 4, *low], [8, 7, *rest]]}}
    if as_particles:
        nodes = Simulation(scene).nodes()
        table = np.column_stack([nodes["position"] * 1e3, nodes["volume"] * 1e9])
        for number, body in enumerate(scene["bodies"].values()):
            body["shape"] = {"particles": table[nodes["body"] == number]}
    return scene


def crosses_crack(x, y):
    start, end = np.array([3.2e-3, -1e-3]), np.array([4.1e-3, 4.33e-3])
    matrix = np.column_stack([(y - x)[:2], start - end])
    if abs(np.linalg.det(matrix)) < 1e-15:
        return False
    shares = np.linalg.solve(matrix, start - x[:2])
    return bool(np.all((shares >= 0) & (shares <= 1)))


def committed_forces(simulation, displacement):
    system = engine_of(simulation).system
    system.displacement.write(system.nodes.pack(displacement.T))
    system.advance()
    system.material_forces(Evaluation(Memory.COMMITTED))
    return system.nodes.get(system.force)


@pytest.mark.parametrize(("as_particles", "vector_bytes"), [(False, 32), (False, 64), (True, 32)])
@pytest.mark.parametrize("dimension", [2, 3])
def test_kernel_equals_plain_loops(dimension, as_particles, vector_bytes, monkeypatch):
    monkeypatch.setattr("taichi_pd.lanes.packing.vector_bytes", lambda: vector_bytes)  # either runs on any CPU
    simulation = Simulation(two_materials(dimension, as_particles))
    nodes = simulation.nodes()
    position, hard = nodes["position"], nodes["material"] == 1
    held = (position[:, 0] < 1e-3) & (position[:, 1] < 2e-3)
    random = np.random.default_rng(dimension)
    # Elastic everywhere; then yielding and breaking on the right only; then partly back; then everywhere.
    right = position[:, :1] > 6e-3
    steps = [
        random.normal(0, size, position.shape) * where
        for size, where in ((1e-9, 1), (3e-5, right), (5e-6, right), (1e-6, 1))
    ]
    for step in steps:
        step[held, 1] = 0

    def law_of(i, j):
        keys = HARD if hard[i] and hard[j] else SOFT
        if held[i] or held[j]:
            return keys | {"law": "elastic"}
        return keys

    expected = plain.forces(position, steps, 1e-3, 3.015e-3, 0.01 if dimension == 2 else 1, law_of, crosses_crack)
    for step, force in zip(steps, expected, strict=True):
        assert np.abs(committed_forces(simulation, step) - force).max() <= 1e-10 * np.abs(force).max()
    damage = simulation.bonds()["damage"]
    assert (damage == 1).any() and (damage == 0).any() and ((damage > 0) & (damage < 1)).any()


@pytest.mark.slow
@pytest.mark.second_tier
def test_same_bits_on_one_thread_and_two():
    scenes = cracking((60, 40), 200), cracking((20, 12, 10), 100), softening((60, 40), 4)
    results = []
    for threads in (1, 2):
        runs = [Simulation(scene, threads=threads).run() for scene in scenes]
        results.append([run.nodes() | run.history for run in runs])
    for one, two in zip(*results, strict=True):
        assert one["damage"].max() > 0.2
        for name in one:
            np.testing.assert_array_equal(one[name], two[name], name)


def test_iterations_leave_no_history():
    simulation = Simulation(block((12, 9), CONCRETE))
    system, shape = engine_of(simulation).ready().system, simulation.nodes()["position"].shape
    system.displacement.write(system.nodes.pack(np.random.default_rng(0).normal(0, 1e-4, shape).T))
    system.advance()
    system.material_forces()
    system.material_forces(Evaluation(measures=Measures.ENERGY))
    committed_forces(simulation, np.zeros(shape))
    assert not simulation.nodes()["damage"].any()
    assert not system.bonds.has_history().any()


def test_empty_space_takes_no_slots(monkeypatch):
    monkeypatch.setattr("taichi_pd.lanes.packing.vector_bytes", lambda: 32)  # wider blocks overhang the ring more
    ring = block((200, 200))
    ring["bodies"]["block"] |= {
        "shape": {"circle": {"center": [0, 0], "radius": 100}},
        "subtract": [{"circle": {"center": [0, 0], "radius": 88}}],
    }
    system = engine_of(Simulation(ring)).system
    assert system.model.node_count == pytest.approx(np.pi * (100**2 - 88**2), rel=0.01)
    assert system.nodes.size < 1.25 * system.model.node_count


@pytest.mark.slow
def test_only_bonds_that_have_yielded_keep_a_history():
    """Concrete changes the history of any bond that it is asked about. A subclass must keep all of that."""
    Path("child.py").write_text("from taichi_pd.materials.blended import Blended\nclass Child(Blended): ...")
    ours, child = (
        Simulation(softening((30, 18), 3, CONCRETE | {"law": law}, 0.004)).run() for law in ("blended", "child.py")
    )
    np.testing.assert_allclose(child.history["load"], ours.history["load"], rtol=1e-4)
    kept = [np.count_nonzero(each.bonds()["history.stretch_onset"]) for each in (ours, child)]
    assert 0 < np.count_nonzero(ours.bonds()["damage"]) <= kept[0] < kept[1]


TWO_SIDED = CONCRETE | {
    "poissons_ratio": 0.1,
    "compression": {"strength": 6e6, "fracture_energy": 5000},
}


def trial(system, displacement, evaluation):
    """The forces, and which nodes were passed on to their laws."""
    system.forget_trials()
    system.displacement.write(system.nodes.pack(displacement.T))
    system.advance()
    system.material_forces(evaluation)
    return system.nodes.get(system.force), system.bonds.has_history()


@pytest.mark.parametrize("material", [TWO_SIDED, GLASS | {"poissons_ratio": 0.4}], ids=["concrete", "glass"])
@pytest.mark.parametrize("size", [(30, 20), (12, 10, 9)])
def test_springs_that_are_split_between_two_passes_pull_and_yield_as_whole_ones(material, size, monkeypatch):
    scatter = {"bodies.block.scatter": {"variation": 0.1}} if len(size) == 2 else {}
    system = engine_of(Simulation(block(size, material), scatter)).system
    position, shares = system.model.nodes.position, set()
    assert split_springs.is_split(system.bonds.form, Evaluation())
    for strain in np.geomspace(2e-5, 4e-3, 40) * (-1) ** np.arange(40):
        displacement = strain * position * (position[:, :1] / position[:, 0].max()) ** 2 / 3
        force, yielded = trial(system, displacement, Evaluation())
        with monkeypatch.context() as patch:
            for module in ("bond_forces", "node_strains"):
                patch.setattr(f"taichi_pd.kernels.{module}.is_split", lambda *_: False)
            whole_force, whole_yielded = trial(system, displacement, Evaluation())
        assert np.array_equal(yielded, whole_yielded)
        assert np.abs(force - whole_force).max() <= 1e-11 * np.abs(force).max()
        shares.add(yielded.mean())
    assert 0 in shares and len(shares) > 5


@pytest.mark.parametrize("strain", [1e-9, 1e-4, 1.99e-3, -1.99e-3, 2.01e-3, -2.01e-3, 0.05, -0.6, 30.0])
def test_finite_strain_is_right_on_either_side_of_its_series(strain):
    system = engine_of(Simulation(block((9, 7), ELASTIC), {"model.strain": "finite"})).system
    position = system.model.nodes.position
    small = trial(engine_of(Simulation(block((9, 7), ELASTIC))).system, strain * position, Evaluation())[0]
    turn = np.array([[np.cos(0.7), np.sin(0.7)], [-np.sin(0.7), np.cos(0.7)]]) if abs(strain) > 1e-6 else np.eye(2)
    force = trial(system, strain * position @ turn + position @ (turn - np.eye(2)), Evaluation())[0]
    assert np.abs(force - small @ turn).max() <= 3e-10 * np.abs(small).max()


@pytest.mark.parametrize("sign", [1, -1])
def test_with_finite_strain_no_bond_leaves_its_elastic_range_unnoticed(sign):
    material = CONCRETE | {"youngs_modulus": 1e8, "fracture_energy": 1e4}
    material["compression"] = {"strength": 6e6, "fracture_energy": 1e5}
    system = engine_of(Simulation(block((9, 7), material), {"model.strain": "finite"})).system
    law, bonds = system.model.materials.laws[0], system.model.bonds.some_bonds()
    limit = law.elastic_range(*bonds)[sign > 0].max()
    assert abs(limit) > 0.01
    for share, is_noticed in ((0.9, False), (1.0001, True)):
        assert trial(system, share * limit * system.model.nodes.position, Evaluation())[1].all() == is_noticed
