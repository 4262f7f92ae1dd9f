"""Rigid plates and moments against statics, beam theory and the motion of a rigid body."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from specimens import CONCRETE, ELASTIC, SECOND_TIER, block, layer, ramp, static, unaccounted

from taichi_pd import InputError, SceneWarning, Simulation, load_scene, run
from taichi_pd.model.build import build_model

pytestmark = pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")
E, RIGIDITY = 30e9, 30e9 * 0.01 * 0.012**3 / 12  # of a beam 12 deep
SIZE = 81, 12


def cantilever(end, size=SIZE, solver=None, **sections):
    """Its free length is one less than its size."""
    fixed = {"on": layer(size, 0, 1), "rotation": 0} | dict.fromkeys("xyz"[: len(size)], 0)
    constraints = {"fixed": fixed, "end": {"on": layer(size, size[0] - 1, size[0])} | end}
    axis = {"axis": [1, 0, 0]} if len(size) == 3 else {}
    probes = {"turn": {"rotation": "end"} | axis, "root": {"moment": "fixed"} | axis}
    return block(size, constraints=constraints, solver=solver or static(), probes=probes) | sections


def test_a_rotation_and_a_moment_bend_a_beam_alike():
    turned = Simulation(cantilever({"rotation": ramp("0.1 deg")}), {"probes.end": {"moment": "end"}}).run()
    moment = turned.probes["end"]
    assert moment == pytest.approx(RIGIDITY * np.radians(0.1) / 0.08, rel=0.02)
    assert turned.probes["root"] == pytest.approx(-moment, rel=1e-3) and unaccounted(turned) < 1e-3
    loads = {"twist": {"on": layer(SIZE, 80, 81), "moment": ramp(moment)}}
    loaded = Simulation(cantilever({"rotation": "free"}, loads=loads), {"probes.applied": {"moment": "twist"}}).run()
    assert loaded.probes["turn"] == pytest.approx(np.radians(0.1), rel=1e-3) and unaccounted(loaded) < 1e-3
    assert loaded.probes["applied"] == pytest.approx(moment)


def test_pins_and_rollers_share_a_load_by_statics_wherever_their_pivots_are():
    constraints = {
        "pin": {"on": {"box": [[2, 0], [8, 1]]}, "x": 0, "y": 0, "rotation": "free", "about": [4.3, -3]},
        "roller": {
            "on": {"box": [[72, 0], [78, 1]]},
            "along": {"direction": [1, 2]},
            "rotation": "free",
            "about": [75.2, 0],
        },
        "ram": {"on": {"box": [[22, 11], [30, 12]]}, "y": ramp(-0.02), "rotation": "free", "about": [25.6, 14]},
    }
    probes = {
        f"{name} {a}": {"reaction": name, "direction": way}
        for name in constraints
        for a, way in zip("xy", ([1, 0], [0, 1]), strict=True)
    }
    del probes["ram x"]
    simulation = Simulation(block(SIZE, constraints=constraints, probes=probes, solver=static())).run()
    found, load = simulation.probes, -simulation.probes["ram y"]
    roller = load * (25.6 - 4.3) / (75.2 - 4.3 - 3 / 2)
    expected = [roller, roller / 2, load - roller, -roller / 2]
    assert [found[name] for name in ("roller y", "roller x", "pin y", "pin x")] == pytest.approx(expected, rel=2e-3)
    assert load > 50 and unaccounted(simulation) < 1e-3


@pytest.mark.slow
@pytest.mark.second_tier
def test_a_square_shaft_twists_as_saint_venant_says():
    end = {"rotation": [ramp(1e-3), "free", "free"]}
    with pytest.warns(SceneWarning, match="It will twist about 9% too much"):
        build_model(load_scene(cantilever(end, (61, 8, 8))))
    scene = cantilever(end, (61, 16, 16))
    assert -Simulation(scene).run().probes["root"] == pytest.approx(0.1406 * 0.016**4 * E / 2.5 * 1e-3 / 0.06, rel=0.03)


@pytest.mark.slow
@pytest.mark.second_tier
@pytest.mark.parametrize("ratio", [0.25, 0.1])
def test_a_round_shaft_twists_under_a_moment(ratio):
    size, radius = (31, 30, 30), 15
    loads = {"twist": {"on": layer(size, 30, 31), "moment": ramp(5), "axis": [1, 0, 0]}}
    scene = cantilever(
        {"rotation": "free"}, size, loads=loads, materials={"solid": ELASTIC | {"poissons_ratio": ratio}}
    )
    scene["bodies"]["block"]["shape"] = {"cylinder": {"ends": [[0, 15, 15], [31, 15, 15]], "radius": radius}}
    rigidity = E / (2 + 2 * ratio) * np.pi / 2 * (radius * 1e-3) ** 4
    assert Simulation(scene).run().probes["turn"] == pytest.approx(5 * 0.03 / rigidity, rel=0.03)


@pytest.mark.slow
@pytest.mark.second_tier
def test_a_strip_is_rolled_into_an_arc_by_a_rotation_or_by_a_moment():
    size, model = (161, 8), {"dimension": 2, "thickness": 10, "spacing": 1, "strain": "finite"}
    turned = Simulation(cantilever({"rotation": ramp(1.5)}, size, static(10), model=model)).run()
    assert -turned.probes["root"] == pytest.approx(E * 0.01 * 0.008**3 / 12 * 1.5 / 0.16, rel=0.03)
    tip = turned.nodes()["displacement"][turned.nodes()["position"][:, 0] > 0.16].mean(axis=0)
    np.testing.assert_allclose(tip, 0.16 / 1.5 * np.array([np.sin(1.5) - 1.5, 1 - np.cos(1.5)]), atol=1e-3)
    loads = {"twist": {"on": layer(size, 160, 161), "moment": ramp(-turned.probes["root"])}}
    loaded = Simulation(cantilever({"rotation": "free"}, size, static(10), model=model, loads=loads)).run()
    assert loaded.probes["turn"] == pytest.approx(1.5, rel=0.01) and max(map(unaccounted, (turned, loaded))) < 0.01


@pytest.mark.slow
@pytest.mark.second_tier
def test_a_pinned_column_buckles_at_eulers_load():
    size, model = (201, 8), {"dimension": 2, "thickness": 10, "spacing": 1, "strain": "finite"}
    scene = cantilever({"x": ramp(-0.6), "y": 0, "rotation": "free"}, size, static(10), model=model)
    scene["constraints"]["fixed"]["rotation"], scene["probes"] = (
        "free",
        {"load": {"reaction": "end", "direction": [-1, 0]}},
    )
    assert Simulation(scene).run().probes["load"] == pytest.approx(
        np.pi**2 * E * 0.01 * 0.008**3 / 12 / 0.2**2, rel=0.03
    )


@pytest.mark.slow
@pytest.mark.second_tier
def test_a_plate_follows_any_finite_rotation_vector():
    turn, pivot = np.array([2.0, -5.0, 4.0]), np.array([1, 7, -2])
    plate = {"on": "block", "x": 0, "y": ramp(1), "z": 0, "about": pivot.tolist(), "rotation": [ramp(x) for x in turn]}
    scene = block((4, 3, 2), model={"strain": "finite"}, constraints={"all": plate}, solver=static())
    nodes = Simulation(scene).run().nodes()
    arm = nodes["position"] - pivot * 1e-3
    np.testing.assert_allclose(
        nodes["displacement"], Rotation.from_rotvec(turn).apply(arm) - arm + [0, 1e-3, 0], atol=1e-12
    )


@pytest.mark.slow
@pytest.mark.second_tier
def test_a_pendulum_swings_by_its_inertia_and_the_ledger_balances():
    plate = {"on": "block", "x": 0, "y": 0, "about": [-2, 3], "rotation": "free"}
    scene = block((10, 6), constraints={"pin": plate}, loads={"weight": {"on": "block", "acceleration": [0, -10]}})
    scene |= {
        "solver": {"kind": "dynamic", "steps": 50},
        "probes": {"turn": {"rotation": "pin"}, "pin": {"reaction": "pin", "direction": [0, 1]}},
    }
    simulation, mass = Simulation(scene).run(), 2400 * 6e-7
    spin_up = -10 * 0.007 / ((10**2 + 6**2 - 2) / 12 * 1e-6 + 0.007**2)
    assert simulation.probes["turn"] == pytest.approx(spin_up * simulation.time**2 / 2, rel=1e-6)
    assert simulation.probes["pin"] == pytest.approx(mass * (10 + spin_up * 0.007), rel=1e-6)
    end = {"y": {"rate": 0.05}, "rotation": "free", "about": [84, 2]}
    assert unaccounted(Simulation(cantilever(end, solver={"kind": "dynamic", "steps": 400})).run()) < 0.01


@pytest.mark.parametrize("kind", [pytest.param("dynamic", marks=SECOND_TIER), "quasi-static"])
def test_a_run_with_plates_resumes_to_the_last_bit(kind):
    end = {"y": {"rate": 0.3 if kind == "dynamic" else 3e-5}, "rotation": "free"}
    scene = cantilever(
        end, (30, 18), {"kind": kind, "steps": 300 if kind == "dynamic" else 4}, materials={"solid": CONCRETE}
    )
    whole = run(scene, "whole").history
    run(scene, "out", {"solver.steps": 200} if kind == "dynamic" else {"solver.steps": 3, "solver.end_time": 0.75})
    np.testing.assert_array_equal(run(scene, "out", resume=True).history["root"], whole["root"])
    assert whole["energy_dissipated"][-1] > 0


def test_a_plate_on_a_plane_of_symmetry_is_one_with_its_image():
    def load(start, **model):
        ram = {"on": {"box": [[-4, 11], [4, 12]]}, "y": ramp(-0.01), "rotation": "free"}
        rollers = {
            f"at {x}": {"on": {"box": [[x - 2, 0], [x + 2, 1]]}, "y": 0, "rotation": "free"}
            for x in (-28, 28)
            if x > start
        }
        scene = block((30, 12), model=model, constraints=rollers | {"ram": ram}, solver=static())
        scene["bodies"]["block"]["shape"]["box"][0][0] = start
        return Simulation(scene | {"probes": {"load": {"reaction": "ram", "direction": [0, -1]}}}).run().probes["load"]

    assert 2 * load(0, symmetry={"x": 0}) == pytest.approx(load(-30), rel=1e-3)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"constraints.end.on": {"point": [80, 6]}}, "constraints.end.rotation: turns no node"),
        ({"constraints.end.rotation": [0, 0, 1]}, "constraints.end.rotation: is about z alone"),
        ({"constraints.end.rotation": "5 mm"}, "wrong kind of unit"),
        (
            {"constraints.end.rotation": None, "constraints.end.y": 0},
            "probes.turn.rotation: there is no constraint with",
        ),
        (
            {"constraints.top": {"on": {"point": [81, 12]}, "x": 0}},
            "constraints.end.on: has nodes that constraints.top",
        ),
        ({"probes.root.moment": "end"}, "probes.root.moment: would read zero"),
        ({"loads.a": {"on": {"point": [40, 6]}, "moment": 1}}, "loads.a.on: has no nodes off"),
        (
            {"constraints.fixed.rotation": "free", "probes": None, "loads.a": {"on": "block", "moment": 1}},
            "nothing holds",
        ),
    ],
)
def test_a_bad_plate_is_named(overrides, message):
    with pytest.raises(InputError, match=message):
        build_model(load_scene(cantilever({"rotation": "free"}), overrides))
