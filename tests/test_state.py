"""`Simulation.state`: the struct fields, and what writing into them does."""

import gc
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import taichi as ti
from specimens import CONCRETE, GLASS, ROOT, block, cracking, has_vulkan, mpiexec, needs, saved, softening, unaccounted
from taichi.lang import impl

from taichi_pd import InputError, Simulation, run


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"]()


@ti.kernel
def break_across(nodes: ti.template(), bonds: ti.template(), x: float, height: float):
    for b in bonds:
        first, second = nodes[bonds[b].nodes[0]].position, nodes[bonds[b].nodes[1]].position
        if (first.x - x) * (second.x - x) < 0 and (first.y + second.y) / 2 < height:
            bonds[b].broken = 1.0


@pytest.mark.parametrize("scene", [cracking(steps=200), softening(steps=4)], ids=["dynamic", "static"])
def test_the_fields_show_the_state_and_reading_changes_nothing(scene):
    watched, plain = Simulation(scene), Simulation(scene).run()
    nodes, bonds = watched.state.nodes, watched.state.bonds
    assert isinstance(nodes, ti.StructField) and isinstance(bonds, ti.StructField)
    watched.step(2).run()
    for name, column in plain.history.items():
        np.testing.assert_array_equal(watched.history[name], column, name)
    expected = plain.nodes()
    assert set(nodes.keys) == {"position", "displacement", "velocity", "mass", "volume", "damage"}
    assert expected["damage"].max() > 0.2
    for name, values in nodes.to_numpy().items():
        np.testing.assert_array_equal(values, expected[name], name)
    expected = {name.removeprefix("history."): np.nan_to_num(values) for name, values in plain.bonds().items()}
    assert set(bonds.keys) > {"nodes", "length", "strain"}
    for name, values in bonds.to_numpy().items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-14, err_msg=name)


def test_a_run_that_never_asks_makes_no_field():
    simulation = Simulation(cracking(steps=5))
    trees = impl.get_runtime().prog.get_snode_tree_size()
    assert simulation.state is not None and simulation.run().steps == 5
    assert impl.get_runtime().prog.get_snode_tree_size() == trees


@pytest.mark.parametrize("member", ["displacement", "velocity"])
@pytest.mark.parametrize("idle_steps", [0, 3])
def test_written_motion_acts_as_an_initial_condition_does(member, idle_steps):
    size, vector = (12, 8, 6), {"displacement": [1e-4, 0, 0], "velocity": [0.2, 0, -0.1]}[member]
    scene, left = block(size, GLASS, solver={"kind": "dynamic", "steps": 99}), {"box": [[0, 0, 0], [6, 8, 6]]}
    expected = Simulation(scene, {"initial.left": {"on": left, member: vector}}).step(20)
    simulation = Simulation(scene).step(idle_steps)
    nodes = simulation.state.nodes
    in_si = np.multiply(vector, 1e-3 if member == "displacement" else 1)
    getattr(nodes, member).from_numpy((nodes.position.to_numpy()[:, :1] < 6e-3) * in_si)
    simulation.step(20)
    np.testing.assert_allclose(nodes.displacement.to_numpy(), expected.nodes()["displacement"], atol=1e-20)
    assert unaccounted(simulation) == pytest.approx(unaccounted(expected), abs=1e-9)


@pytest.mark.parametrize("make", [cracking, softening])
def test_bonds_broken_by_a_kernel_are_broken_at_both_ends(make):
    simulation = Simulation(make((30, 18), material=GLASS, **({"to": 2e-4} if make is softening else {}))).step(2)
    break_across(simulation.state.nodes, simulation.state.bonds, 0.01, 0.009)
    written = simulation.state.bonds.broken.to_numpy() == 1
    simulation.step(2)
    nodes, bonds = simulation.nodes(), simulation.bonds()
    assert written.sum() > 100 and np.array_equal(bonds["damage"] == 1, written)
    assert np.array_equal(np.flatnonzero(nodes["damage"]), np.unique(bonds["nodes"][written]))
    assert np.abs(nodes["force"].sum(axis=0)).max() < 1e-9 * np.abs(nodes["force"]).max()
    assert unaccounted(simulation) < 0.01


def test_a_fragment_stays_where_it_is_put_in_a_quasi_static_run():
    scene = softening(steps=4, to=0.002)
    scene["bodies"]["chip"] = {"material": "solid", "shape": {"box": [[10, 24], [14, 27]]}}
    simulation = Simulation(scene).step()
    nodes, chip = simulation.state.nodes, simulation.nodes()["body"] == 1
    nodes.displacement.from_numpy(nodes.displacement.to_numpy() + np.outer(chip, [0, 1e-5]))
    np.testing.assert_allclose(simulation.run().nodes()["displacement"][chip] - [0, 1e-5], 0, atol=1e-9)
    np.testing.assert_allclose(simulation.history["load"], Simulation(scene).run().history["load"], rtol=1e-3)


def test_writes_are_checkpointed():
    def written(steps):
        simulation = Simulation(cracking(steps=steps)).step(10)
        break_across(simulation.state.nodes, simulation.state.bonds, 0.01, 0.009)
        simulation.state.nodes[500].velocity = [0, 1.0]
        simulation.state.nodes[400].displacement = [1e-8, 0]
        return simulation

    run(written(10), "out")
    resumed, whole = run(cracking(steps=60), "out", resume=True), written(60).run()
    for name, column in whole.history.items():
        np.testing.assert_array_equal(resumed.history[name], column, name)
    np.testing.assert_array_equal(resumed.mesh()["damage"], whole.nodes()["damage"])
    with pytest.raises(InputError, match="has taken steps of its own"):
        run(Simulation(cracking(steps=70)).step(), "out", resume=True)


def test_a_bad_write_is_refused_and_loses_nothing():
    simulation = Simulation(cracking(steps=9)).step(2)
    nodes, bonds = simulation.state.nodes, simulation.state.bonds
    for field, member, bad, message in (
        (nodes, "damage", 0.5, r"state\.nodes\.damage: cannot be written.*displacement, velocity"),
        (nodes, "mass", np.nan, "not finite"),
        (bonds, "strain", 0.1, r"state\.bonds\.strain: cannot be written.*broken"),
    ):
        good, getattr(field, member)[7] = getattr(field, member)[7], bad
        with pytest.raises(InputError, match=message):
            simulation.step()
        getattr(field, member)[7] = good
    np.testing.assert_array_equal(simulation.run().history["load"], Simulation(cracking(steps=9)).run().history["load"])


def test_a_variable_whose_name_is_taken_gets_another(cli):
    cli("new-law", "soft")
    Path("soft.py").write_text(Path("soft.py").read_text().replace("stretch", "length"))
    bonds = Simulation(block((6, 5), GLASS | {"law": "soft.py"})).state.bonds
    assert bonds.keys == ["nodes", "length", "strain", "history_length"] and bonds.length[0] == pytest.approx(1e-3)


def test_fields_outlive_their_simulation_and_are_freed_after():
    mass = Simulation(block((6, 5))).state.nodes.mass
    trees = []
    for _ in range(4):
        gc.collect()
        assert Simulation(block((7, 5))).state.nodes.to_numpy()["mass"].shape == (35,)
        trees.append(impl.get_runtime().prog.get_snode_tree_size())
    assert trees[-1] == trees[0]
    np.testing.assert_allclose(mass.to_numpy(), 2400 * 1e-8)


def test_grains_and_a_beam_keep_their_momentum():
    before, after, beam = example("grains_on_a_beam")
    np.testing.assert_allclose(after.sum(axis=0), before.sum(axis=0), rtol=1e-10)
    assert after[0, 1] < 0.5 * before[1, 1] < 0  # the beam has taken most of it
    assert unaccounted(beam) < 0.02


def test_a_weakened_beam_carries_less():
    sound, damaged = example("predamage")
    assert damaged.history["energy_dissipated"][0] > 0 and damaged.history["load"][1] < 0.9 * sound.history["load"][1]
    assert damaged.history["load"].max() < 0.9 * sound.history["load"].max()
    assert unaccounted(damaged) < 0.01


ELSEWHERE = """
import sys
import numpy as np
import taichi as ti
import taichi_pd

@ti.kernel
def disturb(nodes: ti.template(), bonds: ti.template()):
    for b in bonds:
        first, second = nodes[bonds[b].nodes[0]].position, nodes[bonds[b].nodes[1]].position
        if (first.y - 0.006) * (second.y - 0.006) < 0 and first.x + second.x < 0.05:
            bonds[b].broken = 1.0
    for i in nodes:
        nodes[i].velocity.y += 20 * (nodes[i].position.y - 0.006)
        nodes[i].displacement.x += 1e-5 * nodes[i].position.y

simulation = taichi_pd.Simulation("scene.toml", arch=sys.argv[2]).step(3)
disturb(simulation.state.nodes, simulation.state.bonds)
taichi_pd.run(simulation, sys.argv[1])
"""


@pytest.mark.parametrize("where", ["ranks", "vulkan"])
@pytest.mark.slow
def test_writes_do_the_same_elsewhere(where, monkeypatch):
    needs(where != "vulkan" or has_vulkan(), "a Vulkan driver")
    saved(cracking((40, 12), 30) | {"output": {"fields_every": 0}})
    Path("write.py").write_text(ELSEWHERE)
    command = [*(mpiexec(2) if where == "ranks" else ()), sys.executable, "write.py", "there"]
    done = subprocess.run([*command, "cpu" if where == "ranks" else where], capture_output=True, text=True, timeout=250)
    assert done.returncode == 0, done.stderr
    monkeypatch.setattr(sys, "argv", ["write.py", "here", "cpu"])
    runpy.run_path("write.py")
    here, there = (np.loadtxt(f"{name}/history.csv", delimiter=",", skiprows=1) for name in ("here", "there"))
    assert here[-1, -1] > 0
    assert np.all(np.abs(there - here) <= 1e-8 * np.abs(here).max(axis=0))


RESTARTED = """
import gc
import taichi_pd

gc.disable()
old = taichi_pd.Simulation("scene.toml", precision="f32").step(3)
old.state.nodes
new = taichi_pd.Simulation("scene.toml").step(3)
new.state.nodes
del old
gc.collect()
new.state.bonds.broken.fill(1.0)
assert new.run().nodes()["damage"].max() > 0.99
"""


@pytest.mark.slow
@pytest.mark.second_tier
def test_a_state_from_before_a_restart_is_dropped_without_harm():
    saved(cracking((40, 12), 30))
    done = subprocess.run([sys.executable, "-c", RESTARTED], capture_output=True, text=True, timeout=250)
    assert done.returncode == 0, done.stderr


def test_concrete_that_is_written_as_broken_carries_no_tension():
    simulation = Simulation(block((8, 6), CONCRETE | {"unloading_ratio": 0}))
    simulation.state.bonds.stretched.fill(1.0)
    simulation.state.nodes.displacement.from_numpy(1e-5 * simulation.state.nodes.position.to_numpy())
    nodes = simulation.nodes()
    assert np.all(nodes["damage"] == 1) and not nodes["force"].any()
