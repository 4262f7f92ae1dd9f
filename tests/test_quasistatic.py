"""The quasi-static solver: cycles, snap-backs, probe control, fragments and failure."""

import numpy as np
import pytest
from specimens import CONCRETE, ELASTIC, GLASS, block, layer, notched, ramp, softening

from taichi_pd import RunError, Simulation, load_scene
from taichi_pd.simulation import engine_of
from taichi_pd.studies.validation import specimens

STATIC = {"kind": "quasi-static"}
PAPER = {"model.formulation": "paper"}  # its bonds do not depend on the steps, so two ways of solving must agree
BRITTLE_CONCRETE = CONCRETE | {"fracture_energy": 2.5, "unloading_ratio": 0}  # a long bar of it snaps back


def test_it_stops_on_the_true_out_of_balance_force():
    simulation = Simulation(softening(), {"solver.tolerance": 1e-6}).step(6)
    nodes = simulation.nodes()
    held = (nodes["position"][:, 0] < 2e-3) | (nodes["position"][:, 0] > 28e-3)
    assert nodes["damage"].max() > 0.2
    assert np.linalg.norm(nodes["force"][~held]) <= 1e-6 * np.linalg.norm(nodes["force"][held])


@pytest.mark.parametrize("target", [0, *(pytest.param(force, marks=pytest.mark.slow) for force in (40, -30))])
def test_cycles_reach_each_peak_and_land_on_the_force(target):
    cycles = {"peaks": [0.011, 0.02, 0.03], "unload_to_force": target, "increment": 0.002}
    scene = notched((30, 18), CONCRETE, cycles, STATIC)
    scene["probes"]["grip"] = {"displacement": layer((30, 18), 28, 30), "direction": [1, 0]}
    history = Simulation(scene).run().history
    turns = np.flatnonzero(np.diff(np.sign(np.diff(history["grip"])))) + 1
    np.testing.assert_allclose(history["grip"][[*turns[::2], -1]], [11e-6, 20e-6, 30e-6], rtol=1e-9)
    np.testing.assert_allclose(history["load"][turns[1::2]], target, atol=1e-3 * history["load"].max())
    assert np.abs(np.diff(history["grip"])).max() <= 2e-6 * (1 + 1e-6)


def test_cycles_of_a_force():
    scene = notched((30, 18), CONCRETE, 0, STATIC)
    del scene["constraints"]["grip"]
    scene["loads"] = {
        "grip": {
            "on": layer((30, 18), 28, 30),
            "force": [{"peaks": [100, 150], "unload_to_force": 30, "increment": 50}, 0],
        }
    }
    load = Simulation(scene, {"materials.solid": ELASTIC}).run().history["load"]
    np.testing.assert_allclose(load, [0, 50, 100, 50, 30, 80, 130, 150], atol=1e-6)


def fast_and_relaxed(scene, keys, damping):
    """The load at 13 times, by each method."""
    methods = {}, {"solver.method": "relaxation", "solver.damping": damping}
    histories = [Simulation(scene, keys | method).run().history for method in methods]
    return [np.interp(np.linspace(0, 1, 13), history["time"], history["load"]) for history in histories]


@pytest.mark.slow
def test_a_cohesive_crack_follows_the_path_of_slow_relaxation():
    keys = {"constraints.ram.y": ramp(-0.12), "solver.steps": 24, "model.spacing": 50 / 15}
    fast, slow = fast_and_relaxed("small-beam", keys, 6e7)
    assert slow[-1] < 0.7 * slow.max()
    np.testing.assert_allclose(fast, slow, atol=0.01 * slow.max())


@pytest.mark.slow
def test_a_cohesive_crack_with_a_choice_of_paths_follows_slow_relaxation():
    fast, slow = fast_and_relaxed(softening((24, 15), 12, to=0.04), {"solver.accuracy": 0.002}, 3e8)
    np.testing.assert_allclose(fast, slow, atol=0.01 * slow.max())


@pytest.mark.slow
def test_it_follows_the_path_of_slow_relaxation():
    scene = load_scene(softening((24, 15), 12, to=0.04), PAPER)
    fast = Simulation(scene).run()
    slow = Simulation(scene, {"solver.method": "relaxation", "solver.damping": 3e8, "solver.tolerance": 1e-5}).run()
    assert fast.history["load"][-1] < 0.8 * fast.history["load"].max()
    loads = (np.interp(np.linspace(0, 1, 13), each.history["time"], each.history["load"]) for each in (fast, slow))
    np.testing.assert_allclose(*loads, atol=5e-3 * slow.history["load"].max())
    assert fast.nodes()["damage"].mean() == pytest.approx(slow.nodes()["damage"].mean(), rel=0.02)


@pytest.mark.slow
def test_a_snap_back_is_jumped_and_booked_or_traced_under_control():
    size = (120, 18)
    scene = notched(size, BRITTLE_CONCRETE, {"time": [0, 1], "value": [0, 0.01]}, STATIC | {"steps": 10})
    scene["probes"]["grip"] = {"displacement": layer(size, 118, 120), "direction": [1, 0]}
    scene = load_scene(scene, PAPER)
    jumping = Simulation(scene).run()
    jumped, ledger = jumping.history, engine_of(jumping).solver.ledger
    assert ledger.released > 0.05 * ledger.work and abs(ledger.gap) < 0.01 * ledger.work

    # Opening the notch to where the jump landed must end in that same state, by way of the snap-back.
    drop = np.argmin(np.diff(jumped["load"])) + 1
    landing = drop + np.argmin(jumped["unstable"][drop:]) - 1  # the last row of the jump
    control = {"probe": "cmod", "follows": {"rate": jumped["cmod"][landing]}}
    traced = Simulation(scene, {"constraints.grip.x": control, "solver.steps": 40}).run().history
    np.testing.assert_allclose(traced["cmod"], traced["time"] * jumped["cmod"][landing], atol=2e-9)
    assert traced["load"].max() == pytest.approx(jumped["load"].max(), rel=0.01)
    assert (np.maximum.accumulate(traced["grip"]) - traced["grip"]).max() > 0.05 * traced["grip"][-1]
    assert traced["grip"][-1] == pytest.approx(jumped["grip"][landing], rel=0.02)
    assert traced["load"][-1] == pytest.approx(jumped["load"][landing], abs=0.02 * traced["load"].max())


@pytest.mark.parametrize("end", ["grip", "fixed"])  # the one moves along x to open the notch, the other against it
def test_cycles_under_probe_control(end):
    control = {"probe": "cmod", "follows": {"peaks": [0.01, 0.02], "increment": 0.002}}
    history = Simulation(notched((30, 18), CONCRETE, 0, STATIC), {f"constraints.{end}.x": control}).run().history
    turns = np.flatnonzero(np.diff(np.sign(np.diff(history["cmod"])))) + 1
    np.testing.assert_allclose(history["cmod"][[turns[0], -1]], [10e-6, 20e-6], rtol=1e-3)
    assert abs(history["load"][turns[1]]) < 1e-3 * history["load"].max() < history["cmod"][turns[1]] * 1e6


@pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")
def test_brittle_failure_and_loose_fragments_do_not_stall_it():
    scene = softening((40, 24), 10, GLASS, to=0.01)
    scene["bodies"]["chip"] = {"material": "solid", "shape": {"box": [[10, 30], [14, 33]]}}
    scene["bodies"]["dust"] = {"material": "solid", "shape": {"box": [[25, 30], [26, 31]]}}
    simulation = Simulation(scene).run()
    history, nodes = simulation.history, simulation.nodes()
    assert abs(history["load"][-1]) < 1e-3 * history["load"].max()
    assert not nodes["displacement"][nodes["body"] > 0].any()
    ligament = 16e-3 * 10e-3
    assert engine_of(simulation).solver.ledger.in_bonds == pytest.approx(10 * ligament, rel=0.2)  # edges cost extra


@pytest.mark.parametrize("size", [(48, 24), (16, 8, 8)])
@pytest.mark.slow
def test_iterations_barely_grow_with_the_grid(size):
    counts = [
        engine_of(Simulation(softening(size, 6, to=0.015), {"model.spacing": spacing}).run()).solver.iterations
        for spacing in (1, 0.5)
    ]
    assert counts[1] <= 2 * counts[0]


@pytest.mark.slow
@pytest.mark.parametrize("steps", [7, 10, 13])
def test_coarse_steps_do_not_miss_a_sharp_peak(steps):
    fine, coarse = (
        Simulation(specimens.bar((120, 12), specimens.CONCRETE, 1.3e-4, count)).run().history["load"].max()
        for count in (65, steps)
    )
    assert coarse == pytest.approx(fine, rel=0.03)


def test_a_force_past_the_peak_fails_and_says_so():
    scene = notched((20, 12), CONCRETE, 0, STATIC | {"steps": 4, "max_iterations": 150})
    del scene["constraints"]["grip"]
    scene["loads"] = {"grip": {"on": layer((20, 12), 18, 20), "force": [{"rate": 600}, 0]}}
    simulation = Simulation(scene)
    with pytest.raises(RunError, match=r"step \d+ .*no equilibrium.*prescribe a displacement"):
        simulation.run()
    assert 100 < simulation.history["load"][-1] < 3e6 * 8e-3 * 10e-3
    with pytest.raises(RunError, match="has failed"):
        simulation.step()


def test_a_rigid_motion_converges_with_no_force_to_measure_against():
    scene = block(
        (10, 10),
        constraints={"all": {"on": layer((10, 10), 0, 2), "x": {"rate": 1e-4}, "y": 0}},
        solver=STATIC | {"steps": 2},
    )
    np.testing.assert_allclose(
        Simulation(scene).run().nodes()["displacement"], np.tile([1e-4, 0], (100, 1)), atol=1e-15
    )
