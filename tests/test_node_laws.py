"""What the framework does for any node law: the template, in every kind of model."""

from pathlib import Path

import numpy as np
import pytest
import taichi as ti
from metals import HARDENING, MODULUS, STEEL, YIELD, area, in_time, rod
from scipy.spatial.transform import Rotation
from specimens import (
    ELASTIC,
    as_particles,
    at_common_times,
    block,
    has_vulkan,
    layer,
    mpiexec,
    needs,
    ramp,
    saved,
    shell,
    static,
    unaccounted,
)

from taichi_pd import InputError, Results, Simulation, check_law, run
from taichi_pd.studies.validation.specimens import cantilever

pytestmark = pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")
MINE = STEEL | {"law": "mine.py"}
AT_ONE_PERCENT = YIELD * 1.1 / (1 + 10 * YIELD / MODULUS)  # of the template
ONLY_IN_TENSION = "    @ti.func\n    def is_elastic(self, stress: Tensor):\n        return stress[0, 0] < 3e8\n"
SPRING_STEEL = ELASTIC | {"youngs_modulus": MODULUS, "poissons_ratio": 0.3}


@pytest.fixture
def template(cli):
    assert cli("new-law", "--node", "mine")[0] == 0
    return Path("mine.py").read_text()


def test_the_template_is_short_and_passes(cli, template):
    status, printed, _ = cli("test-law", "mine.py")
    assert len(template.splitlines()) <= 40 and status == 0 and printed.count(" ok ") == 5
    assert Path("Mine-law.png").exists()


@pytest.mark.parametrize(
    ("check", "right", "wrong"),
    [
        ("stiffness", "stress = self.elastic_stress(", "stress = 0.9 * self.elastic_stress("),
        ("dissipation", "self.yield_strength * history.flow *", "history.flow *"),
        ("repeat", "history.flow += flow", "history.flow += flow / 2"),
        ("rotation", "(deviator * deviator).sum()", "((deviator * deviator).sum() + deviator[1, 2] ** 2)"),
        ("is_elastic", "    example =", ONLY_IN_TENSION + "    example ="),
        ("finite", "        if excess > 0:", "        stress *= mises / mises\n        if excess > 0:"),
    ],
)  # fmt: skip
@pytest.mark.slow
@pytest.mark.second_tier
def test_each_check_catches_its_fault(template, check, right, wrong):
    assert right in template
    Path("mine.py").write_text(template.replace(right, wrong))
    assert check in check_law("mine.py").failures


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("def energy(", "def energie(", "Mine lacks energy(self, strain, history)"),
        ("history.flow += flow", "history.flwo += flow", "mine.py: line 25, in stress: AttributeError"),
        ("return stress, history", "return stress", "stress must return (stress, history)"),
        ("return stress, history", "return mises, history", "a node law's stress is 3 × 3"),
        ("np.zeros((3, 3))", "np.zeros((2, 2))", "Mine.history starts plastic_strain at something else"),
        ('"flow": 0.0', '"flow": 0.0, "damage": 0.0', "Mine.history has 'damage'"),
        ("    example =", "    def stiffness(self): return np.eye(3)\n    example =", "symmetric matrix of 6 × 6"),
        ("    example =", "    def stiffness(self): return -np.eye(6)\n    example =", "store no energy"),
        ("    example =", "    def bond_law(self): return 'brittle'\n    example =", "must return a Law"),
    ],
)
def test_a_faulty_law_is_told_what_is_wrong_in_one_line(cli, template, right, wrong, message):
    assert right in template
    Path("mine.py").write_text(template.replace(right, wrong))
    status, _, errors = cli("test-law", "mine.py")
    assert status == 2 and message in errors and errors.count("\n") == 1


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["static", "dynamic"])
@pytest.mark.parametrize(
    "kind",
    [
        *(pytest.param(kind, marks=pytest.mark.second_tier) for kind in ("plane stress", "particles")),
        *("plane strain", "3D", "finite", "3D particles"),
    ],
)
def test_the_template_runs_in_every_kind_of_model(template, kind, solver):
    size = (24, 8, 8) if "3D" in kind else (40, 16)
    model = {"plane strain": {"plane": "strain"}, "finite": {"strain": "finite"}}.get(kind, {})
    scene = rod(size, MINE, [0.01], model=model)
    scene = as_particles(scene, 0.1) if "particles" in kind else scene
    simulation = Simulation(in_time(scene, 1e-3) if solver == "dynamic" else scene).run()
    expected = AT_ONE_PERCENT
    if kind == "plane strain":  # the flow has almost turned to where the stress across is half
        expected = 2 / np.sqrt(3) * YIELD * (1 + 10 * 2 / np.sqrt(3) * (0.01 - 0.0024))
    assert simulation.probes["load"] / area(size) == pytest.approx(expected, rel=0.04)
    assert unaccounted(simulation) < 0.01


def test_an_elastic_node_law_is_the_elastic_law():
    node, bond = (Simulation(cantilever(40, 8, 1), {"materials.solid": keys}).run() for keys in (STEEL, SPRING_STEEL))
    assert node.probes["deflection"] == pytest.approx(bond.probes["deflection"], rel=1e-6)
    assert node.history["energy_elastic"][-1] == pytest.approx(bond.history["energy_elastic"][-1], rel=1e-6)


def test_plane_stress_thins_the_plate_and_the_history_is_shown_by_name():
    scene = rod((30, 12), HARDENING, [0.01])
    simulation, mesh = Simulation(scene).run(), run(scene, "out").mesh()
    nodes = simulation.nodes()
    middle = np.abs(nodes["position"][:, 0] - 0.015) < 0.005
    flow = 0.01 - 480e6 / MODULUS
    np.testing.assert_allclose(nodes["plastic_strain"][middle].mean(axis=0), np.diag([1, -0.5, -0.5]) * flow, atol=4e-4)
    assert np.abs(nodes["stress"][:, 2]).max() < 1e-6 * YIELD
    for name in ("plastic_strain", "equivalent_plastic_strain"):
        np.testing.assert_array_equal(getattr(simulation.state.nodes, name).to_numpy(), nodes[name])
        np.testing.assert_allclose(mesh[name].reshape(nodes[name].shape), nodes[name], atol=1e-8)


def test_the_rows_do_not_change_the_path():
    few, many = (Simulation(rod((30, 12), HARDENING, [0.006, -0.002], steps)).run() for steps in (1, 17))
    np.testing.assert_array_equal(few.nodes()["plastic_strain"], many.nodes()["plastic_strain"])


def test_a_law_that_does_not_compile_costs_no_earlier_run(template):
    run(rod((10, 6), HARDENING, [0.001]), "out")
    Path("mine.py").write_text(template.replace("history.flow += flow", "history.flwo += flow"))
    with pytest.raises(InputError, match="flwo"):
        run(rod((10, 6), MINE, [0.001]), "out", overwrite=True)
    assert Results("out").history["load"][-1] > 0


def test_history_that_is_written_counts():
    simulation = Simulation(rod((30, 12), HARDENING, [0.002, 0.01]))
    nodes = simulation.step(4).state.nodes

    @ti.kernel
    def cold_work():
        for i in nodes:
            nodes[i].equivalent_plastic_strain = 0.02

    cold_work()
    strength = YIELD + 0.02 * MODULUS / 19
    expected = strength + 10e9 * (0.01 - strength / MODULUS)
    assert simulation.run().probes["load"] / area((30, 12)) == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [pytest.param(2, marks=pytest.mark.second_tier), 3])
def test_a_body_that_is_turned_as_it_is_strained_has_the_same_history(dimension):
    """It is put through a stretch and a shear, with or without half a turn. It is too heavy to move by itself."""
    strain = np.array([[0.01, 0.004, 0], [0.004, -0.006, 0.002], [0, 0.002, -0.003]])[:dimension, :dimension]
    axis, found = np.array([0.6, 0, 0.8] if dimension == 3 else [0, 0, 1]), []
    for turn in (0, np.pi):
        keys = {"model": {"strain": "finite"}, "solver": {"kind": "dynamic", "steps": 9, "time_step": 1e-15}}
        simulation = Simulation(block((6,) * dimension, HARDENING, **keys)).step()
        position = simulation.nodes()["position"]
        for share in np.arange(1, 9) / 8:
            rotation = Rotation.from_rotvec(share * turn * axis).as_matrix()
            gradient = rotation[:dimension, :dimension] @ (np.eye(dimension) + share * strain)
            simulation.state.nodes.displacement.from_numpy(position @ gradient.T - position)
            simulation.step()
        nodes = simulation.nodes()
        stress = nodes["stress"][:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]]
        found.append((nodes["plastic_strain"], rotation.T @ stress @ rotation))
    assert nodes["equivalent_plastic_strain"].min() > 0.005
    np.testing.assert_allclose(found[1][0], found[0][0], atol=1e-9)
    np.testing.assert_allclose(found[1][1], found[0][1], atol=1e-4 * YIELD)


@pytest.mark.slow
@pytest.mark.second_tier
@pytest.mark.parametrize("plane", ["stress", "strain"])
def test_a_held_bar_yields_when_it_is_heated(plane):
    scene = rod((30, 12), STEEL | {"thermal_expansion": 1e-5}, [0], model={"plane": plane})
    simulation = Simulation(scene, {"strains.fire": {"on": "block", "temperature": ramp(800)}}).run()
    stress = simulation.nodes()["stress"].mean(axis=0)
    assert simulation.probes["load"] / area((30, 12)) == pytest.approx(-YIELD, rel=0.03)
    assert stress[2] == pytest.approx(-YIELD * (plane == "strain"), abs=0.03 * YIELD)
    assert unaccounted(simulation) < 0.01


@pytest.mark.slow
@pytest.mark.second_tier
@pytest.mark.parametrize("modulus", [MODULUS, MODULUS / 50])
def test_a_strip_that_yields_beside_an_elastic_one_is_not_locked_by_it(modulus):
    scene = rod((40, 24), STEEL, [0.02])
    scene["materials"]["spring"] = SPRING_STEEL | {"youngs_modulus": modulus}
    scene["bodies"]["core"] = {"material": "spring", "shape": {"box": [[0, 8], [40, 16]]}}
    simulation = Simulation(scene).run()
    assert simulation.probes["load"] == pytest.approx(YIELD * 16e-5 + 0.02 * modulus * 8e-5, rel=0.1)
    assert unaccounted(simulation) < 0.01


def notched_metal(kind, steps=None):
    """Half of a bar with scatter and an elastic pad. It flows at a notch, and tears from there."""
    end, size = 2e-5 if kind == "dynamic" else 1, (36, 12)
    metal = HARDENING | {"kinematic_share": 0.5, "failure_strain": 0.004, "fracture_energy": 3e4}
    scene = block(
        size,
        metal,
        model={"plane": "strain", "symmetry": {"y": 0}},
        cracks={"notch": {"line": [[18, 8], [18, 12]]}},
        constraints={
            "fixed": {"on": layer(size, 0, 1), "x": 0},
            "grip": {"on": layer(size, 35, 36), "x": {"rate": 0.2e-3 / end}},
        },
        probes={"load": {"reaction": "grip", "direction": [1, 0]}},
        solver={"kind": kind, "steps": steps or 400}
        if kind == "dynamic"
        else static(steps or 8) | {"end_time": (steps or 8) / 8},
        output={"fields_every": 0},
    )
    scene["materials"]["pad"] = SPRING_STEEL
    scene["bodies"]["pad"] = {"material": "pad", "shape": layer(size, 0, 5)}
    scene["bodies"]["block"]["scatter"] = {"variation": 0.03}
    return scene


@pytest.mark.slow
@pytest.mark.second_tier
@pytest.mark.parametrize(("kind", "part"), [("dynamic", 250), ("static", 5)])
def test_a_resumed_run_is_the_same(kind, part):
    whole = run(notched_metal(kind), "whole")
    run(notched_metal(kind, part), "parts")
    resumed = run(notched_metal(kind), "parts", resume=True)
    mesh = whole.mesh()
    assert mesh["equivalent_plastic_strain"].max() > 0.004 and mesh["damage"].max() > 0.05
    for name in ("load", "energy_elastic", "energy_dissipated"):
        own, expected = at_common_times(resumed.history, whole.history, name)
        np.testing.assert_allclose(own, expected, atol=(1e-12 if kind == "dynamic" else 1e-6) * expected.max())


@pytest.mark.slow
@pytest.mark.parametrize("kind", [pytest.param("dynamic", marks=pytest.mark.second_tier), "static"])
@pytest.mark.parametrize("how", ["ranks", "f32", "vulkan"])
def test_it_is_the_same_on_ranks_and_on_other_back_ends(kind, how):
    if how == "vulkan":
        needs(has_vulkan(), "Vulkan")
    scene, part = saved(notched_metal(kind)), saved(notched_metal(kind, 200 if kind == "dynamic" else 4), "part.toml")
    expected = run(scene, "one").history
    options, prefix = {"f32": ["--precision", "f32"], "vulkan": ["--arch", "vulkan"]}.get(how, []), ()
    run(part, "other")
    done = shell(
        "run", scene, "-o", "other", "--resume", *options, prefix=mpiexec(2) if how == "ranks" else prefix, timeout=1500
    )
    assert done.returncode == 0, done.stderr
    for name in ("load", "energy_dissipated"):
        own, theirs = at_common_times(Results("other").history, expected, name)
        np.testing.assert_allclose(own, theirs, atol=0.02 * theirs.max())
