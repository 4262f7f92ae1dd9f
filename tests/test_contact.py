"""Contact between bodies, between the faces of cracks, and with rigid bodies."""

import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from specimens import CONCRETE, ELASTIC, GLASS, as_particles, block, layer, ramp, static, unaccounted

from taichi_pd import RunError, SceneWarning, Simulation, load_scene, run
from taichi_pd.model.build import build_model
from taichi_pd.solvers.finder import Finder

pytestmark = pytest.mark.filterwarnings("ignore:.*sloping or curved:taichi_pd.SceneWarning")


def pair(first, second, material=ELASTIC, **sections):
    """Two bodies, a and b, that are not bonded."""
    dimension = 3 if "sphere" in second or len(second.get("box", [[]])[0]) == 3 else 2
    bodies = {"a": {"material": "solid", "shape": first}, "b": {"material": "solid", "shape": second, "bonded": False}}
    return block([1] * dimension, material, **sections) | {"bodies": bodies}


def circle(x, y, radius):
    return {"circle": {"center": [x, y], "radius": radius}}


def velocities(simulation):
    nodes = simulation.nodes()
    return [np.average(nodes["velocity"], 0, nodes["mass"] * (nodes["body"] == body)) for body in (0, 1)]


def kept_energy(simulation):
    energy = simulation.history["energy_kinetic"] + simulation.history["energy_elastic"]
    return energy / energy[0]


@pytest.mark.parametrize(
    ("across", "gap", "particles"), [([4], 0, False), ([4], 0.3, False), ([3, 3], 0, False), ([4], 0, True)]
)
def test_two_bars_exchange_their_momentum(across, gap, particles):
    rest = [0] * len(across)
    boxes = [{"box": [[start, *rest], [start + 60, *across]]} for start in (0, 60 + gap)]
    throw, solver = {"a": {"on": "a", "velocity": [10, *rest]}}, {"kind": "dynamic", "end_time": gap * 1e-4 + 6e-5}
    scene = pair(*boxes, contact={}, initial=throw, solver=solver)
    simulation = Simulation(as_particles(scene) if particles else scene).run()
    first, second = velocities(simulation)
    assert (first[0], second[0]) == pytest.approx((0, 10), abs=0.3)
    np.testing.assert_allclose(kept_energy(simulation), 1, atol=0.02)


@settings(max_examples=3)
@given(aside=st.floats(-9, 9), angle=st.floats(0, 1.5))
def test_discs_that_collide_keep_their_momentum_and_part_along_their_centres(aside, angle):
    along = np.array([np.cos(angle), np.sin(angle)])
    centre = (np.sqrt(18.02**2 - aside**2) * along + aside * along[::-1] * [-1, 1]).tolist()
    throw = {"a": {"on": "a", "velocity": (8 * along).tolist()}}
    scene = pair(
        circle(0, 0, 9), circle(*centre, 9), contact={}, initial=throw, solver={"kind": "dynamic", "steps": 400}
    )
    simulation = Simulation(scene).run()
    first, second = velocities(simulation)
    np.testing.assert_allclose(first + second, 8 * along, atol=0.08)
    np.testing.assert_allclose(second / np.linalg.norm(second), np.divide(centre, 18.02), atol=0.06)
    assert np.linalg.norm(second) == pytest.approx(8 * along @ centre / 18.02, rel=0.1)
    assert kept_energy(simulation).max() < 1.02 and unaccounted(simulation) < 0.02


def squeezed(size, crack=None, contact=None, stroke=-0.004, material=ELASTIC):
    rest = dict.fromkeys("yz"[: len(size) - 1], 0)
    ends = {
        "wall": {"on": layer(size, 0, 2), "x": 0} | rest,
        "ram": {"on": layer(size, size[0] - 2, size[0]), "x": ramp(stroke)} | rest,
    }
    probes = {"load": {"reaction": "ram", "direction": [-1] + [0] * len(rest)}}
    return block(
        size, material, constraints=ends, probes=probes, solver=static(2), cracks={"cut": crack}, contact=contact
    )


@pytest.mark.parametrize(
    ("size", "crack", "friction"),
    [
        ((40, 24), {"line": [[20, -1], [20, 25]]}, 0),
        ((40, 24), {"line": [[20.3, -1], [20.3, 16]]}, 0),
        ((40, 24), {"line": [[16, -1], [24, 25]]}, 0.6),
        pytest.param(
            (16, 8, 7), {"polygon": [[8, -1, -1], [8, 9, -1], [8, 9, 8], [8, -1, 8]]}, 0, marks=pytest.mark.slow
        ),
    ],
)
@pytest.mark.parametrize("particles", [False, True], ids=["lattice", "particles"])
@pytest.mark.filterwarnings("error:.*miss their balance")  # an open crack takes no work
def test_a_closed_crack_carries_load_and_an_open_one_none(size, crack, friction, particles):
    def load(*arguments):
        scene = squeezed(size, *arguments)
        return Simulation(as_particles(scene, 0.1) if particles else scene).run().probes["load"]

    assert 0.95 < load(crack, {"friction": friction}) / load() < 1.05
    if not particles:
        assert load(crack, {"friction": friction}, 0.004) == pytest.approx(load(crack, None, 0.004), abs=1e-3 * load())


@pytest.mark.parametrize("friction", [0.3, 0.6])
@pytest.mark.parametrize("rigid", [False, True], ids=["body", "rigid"])
def test_a_block_on_a_slope_sticks_or_slides_as_coulomb_says(friction, rigid):
    sine, cosine, gravity = np.sin(np.radians(25)), np.cos(np.radians(25)), 1e4

    def on_slope(left, right, low, high):
        corners = np.array([[left, low], [right, low], [right, high], [left, high]])
        return {"polygon": (corners @ [[cosine, -sine], [sine, cosine]]).tolist()}

    scene = pair(on_slope(-15, 20, -4, 0), on_slope(-10, 10, 0, 6), solver={"kind": "dynamic", "end_time": 3e-4})
    scene["loads"] = {"weight": {"on": "b", "acceleration": [0, {"time": [0, 5e-5], "value": [0, -gravity]}]}}
    scene["probes"] = {"slide": {"displacement": "b", "direction": [cosine, -sine]}}
    if rigid:
        scene["rigid"] = {"slope": {"shape": scene["bodies"].pop("a")["shape"], "friction": friction}}
    else:
        scene |= {"contact": {"friction": friction}, "constraints": {"slope": {"on": "a", "x": 0, "y": 0}}}
    simulation = Simulation(scene, {"output.history_every": 100}).run()
    history = simulation.history
    acceleration = 2 * np.polyfit(history["time"][5:], history["slide"][5:], 2)[0] / gravity
    assert acceleration == pytest.approx(max(sine - friction * cosine, 0), abs=0.003)
    assert unaccounted(simulation) < 0.01


def test_a_floor_that_is_dragged_to_and_fro_gives_coulombs_force():
    floor = {"shape": {"box": [[-50, -9], [90, 0]]}, "friction": 0.4, "x": {"time": [1, 2, 3], "value": [0, 0.4, 0.2]}}
    probes = {axis: {"reaction": "floor", "direction": [int(axis == "x"), int(axis == "y")]} for axis in "xy"}
    top = {"top": {"on": {"box": [[0, 5], [20, 6]]}, "x": 0, "y": ramp(-0.001)}}
    scene = block((20, 6), rigid={"floor": floor}, constraints=top, probes=probes, solver=static(6) | {"end_time": 3})
    simulation = Simulation(scene).run()
    history = simulation.history
    sliding = np.isin(history["time"], [1.5, 2, 2.5, 3])
    np.testing.assert_allclose(history["x"][sliding] / history["y"][sliding], [0.4, 0.4, -0.4, -0.4], rtol=5e-3)
    assert history["energy_dissipated"][-1] > 0.95 * history["work_external"][-1] and unaccounted(simulation) < 0.01


def pushed_along_a_floor(acceleration):
    floor = {"floor": {"shape": {"box": [[-50, -9], [90, 0]]}, "friction": 0.4}}
    weight = {"weight": {"on": "block", "acceleration": acceleration}}
    return Simulation(block((20, 6), rigid=floor, loads=weight, solver=static(2)))


@pytest.mark.slow
def test_a_part_that_slides_away_has_no_equilibrium():
    with (
        patch.object(Finder, "find", autospec=True, side_effect=Finder.find) as searches,
        pytest.raises(RunError, match="If a part slides or falls freely"),
    ):
        pushed_along_a_floor([{"rate": 500}, {"rate": -1000}]).run()
    assert searches.call_count < 12  # each is a long one


@pytest.mark.slow
def test_a_light_part_is_held_up_to_coulombs_force_and_does_not_creep_on():
    part = pushed_along_a_floor([{"rate": 600}, {"time": [0, 0.1], "value": [0, -1000]}])
    with pytest.raises(RunError, match="the body carried"):
        part.step(30)
    assert 600 * part.time == pytest.approx(0.4 * 1000, rel=0.01)


@pytest.mark.parametrize(("offset", "ratio"), [(0, None), (0.3, 0.2)])
def test_a_rigid_cylinder_on_a_plate_follows_hertz(offset, ratio):
    punch = {"punch": {"shape": circle(40 + offset, 436, 400), "y": ramp(-0.22)}}
    base = {"base": {"on": {"box": [[0, 0], [80, 1]]}, "y": 0}}
    scene = block((80, 36), ELASTIC | {"poissons_ratio": ratio}, rigid=punch, constraints=base, solver=static(2))
    simulation = Simulation(scene, {"probes.load": {"reaction": "punch", "direction": [0, -1]}}).run()
    nodes, load = simulation.nodes(), simulation.probes["load"] / 0.01
    half_width = np.sqrt(4 * load * 0.4 / (np.pi * 30e9))
    top = nodes["position"][:, 1] > 0.035
    pressure, x = -nodes["stress"][top, 1], nodes["position"][top, 0]
    assert pressure.max() == pytest.approx(2 * load / (np.pi * half_width), rel=0.1)
    assert np.sum(pressure > 0.2 * pressure.max()) * 0.5e-3 == pytest.approx(half_width, rel=0.1)
    assert np.average(x, weights=np.maximum(pressure, 0)) == pytest.approx((40 + offset) * 1e-3, abs=1e-4)


def on_rollers(size, material, ram, notch=0):
    """Three-point bending. In 3D the rollers are cylinders."""

    def roller(x, y):
        return (
            circle(x, y, 4)
            if len(size) == 2
            else {"cylinder": {"ends": [[x, y, -1], [x, y, size[2] + 1]], "radius": 4}}
        )

    middle, rest = size[0] / 2, [0] * (len(size) - 2)
    rigid = {"left": {"shape": roller(4, -4)}, "right": {"shape": roller(size[0] - 4, -4)}}
    rigid["ram"] = {"shape": roller(middle, size[1] + 4), "y": ram}
    probes = {name: {"reaction": name, "direction": [0, -1 if name == "ram" else 1, *rest]} for name in rigid}
    probes["cmod"] = {"opening": [[middle + side, 0.5, *[0.5] * len(rest)] for side in (-0.5, 0.5)]}
    cracks = {"notch": {"line": [[middle, 0], [middle, notch]]}} if notch else {}
    return block(size, material, rigid=rigid, probes=probes, cracks=cracks, solver={"kind": "quasi-static"})


@pytest.mark.parametrize(
    ("size", "strain"),
    [((88, 10), "linear"), ((88, 10), "finite"), pytest.param((56, 7, 4), "linear", marks=pytest.mark.slow)],
)
def test_rollers_do_not_restrain_a_beam(size, strain):
    simulation = Simulation(on_rollers(size, ELASTIC, ramp(-0.02)), {"solver.steps": 2, "model.strain": strain}).run()
    probes, nodes = simulation.probes, simulation.nodes()
    span, depth, width = (size[0] - 8) * 1e-3, size[1] * 1e-3, size[2] * 1e-3 if len(size) == 3 else 0.01
    assert (probes["left"], probes["right"]) == pytest.approx([probes["ram"] / 2] * 2, rel=2e-3)
    quarter = np.abs(nodes["position"][:, 0] - (0.004 + span / 4 + 0.0005)) < 1e-6
    arm = nodes["position"][quarter, 1] - depth / 2
    curvature = -np.polyfit(arm, nodes["stress"][quarter, 0], 1)[0]
    assert curvature * width * depth**3 / 12 == pytest.approx(probes["left"] * (span / 4 + 0.0005), rel=0.05)
    assert abs(nodes["stress"][quarter, 0].mean()) < 0.01 * curvature * depth  # no thrust


@pytest.mark.parametrize("control", [False, True], ids=["stroke", "opening"])
def test_a_rigid_ram_goes_through_cycles(control):
    cycles = (
        {"peaks": [0.004, 0.006], "increment": 0.001} if control else {"peaks": [-0.012, -0.016], "increment": 0.002}
    )
    scene = on_rollers((48, 16), CONCRETE, {"probe": "cmod", "follows": cycles} if control else cycles, 5)
    simulation = Simulation(scene).run()
    history = simulation.history
    load, lowest = history["ram"], np.argmin(np.where(history["energy_dissipated"] > 0, history["ram"], np.inf))
    assert 0 < load[lowest] < 3e-3 * load.max() and history["cmod"][lowest] > 0 and load[-1] > 0.5 * load.max()
    assert unaccounted(simulation) < 0.01
    if control:
        assert history["cmod"][-1] == pytest.approx(6e-6, rel=1e-3)


@pytest.mark.slow
def test_a_disc_rolls_along_a_rigid_floor():
    """Thrown with no spin, it slides until it rolls, at two thirds of its speed."""
    scene = block(
        (1, 1),
        ELASTIC | {"youngs_modulus": 3e9},
        model={"strain": "finite"},
        solver={"kind": "dynamic", "end_time": 1.6e-3},
    )
    scene["bodies"]["block"]["shape"] = circle(0, 8, 8)
    scene["rigid"] = {"floor": {"shape": {"box": [[-20, -5], [90, 0]]}, "friction": 0.5}}
    scene["loads"] = {"weight": {"on": "block", "acceleration": [0, {"time": [0, 2e-4], "value": [0, -1e4]}]}}
    simulation = Simulation(
        scene, {"initial.throw": {"on": "block", "velocity": [10, 0]}, "output.history_every": 50}
    ).run()
    nodes = simulation.nodes()
    assert np.average(nodes["velocity"][:, 0], weights=nodes["mass"]) == pytest.approx(20 / 3, rel=0.06)
    assert abs(nodes["displacement"][:, 1].mean()) < 1e-4 and unaccounted(simulation) < 0.02


def test_fragments_cannot_pass_through_each_other(cli):
    """The bonds of this law carry nothing once they are broken, so only contact stops the halves."""
    cli("new-law", "soft")
    Path("soft.py").write_text(
        Path("soft.py")
        .read_text()
        .replace("ti.select(strain > 0, 1 - self.damage(history), 1.0)", "(1 - self.damage(history))")
    )
    simulation = Simulation(squeezed((20, 10), None, {}, material=GLASS | {"law": "soft.py"}))
    nodes, bonds = simulation.state.nodes.position.to_numpy(), simulation.state.bonds
    bonds.stretch.from_numpy(1.0 * np.diff(nodes[bonds.nodes.to_numpy(), 0] > 0.01)[:, 0])
    intact = Simulation(squeezed((20, 10), material=ELASTIC | {"youngs_modulus": 70e9})).run().probes["load"]
    assert simulation.run().probes["load"] == pytest.approx(intact, rel=0.15)


@pytest.mark.parametrize(
    ("scene", "who"),
    [
        (lambda: squeezed((30, 18), {"line": [[15, -1], [15, 9]]}), "the faces of a crack"),
        (lambda: as_particles(squeezed((30, 18), {"line": [[15, -1], [15, 9]]}), 0.1), "the faces of a crack"),
        (
            lambda: squeezed((30, 8)) | {"bodies": pair(layer((30, 8), 0, 15), layer((30, 8), 15, 30))["bodies"]},
            "bodies that are not bonded",
        ),
        (
            lambda: pair(
                {"box": [[0, 0], [4, 30]]},
                circle(10, 15, 4),
                initial={"throw": {"on": "b", "velocity": [-200, 0]}},
                solver={"kind": "dynamic", "steps": 600},
            ),
            "bodies",
        ),
    ],
    ids=["crack", "particles", "joint", "ball"],
)
def test_passing_through_is_warned_of(scene, who):
    scene = scene()
    if who == "bodies":
        del scene["bodies"]["b"]["bonded"]
    with pytest.warns(SceneWarning, match=rf"contact: is missing, and {who}.* Add an empty \[contact\]") as caught:
        Simulation(scene).run()
    assert sum("is missing" in str(warning.message) for warning in caught) == 1


def test_a_crack_that_opens_is_not_warned_of():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*contact")
        assert Simulation(squeezed((30, 18), {"line": [[12, -1], [17, 9]]}, stroke=0.004)).run().probes["load"] < 0


def test_no_bond_joins_or_crosses_a_body_that_is_not_bonded():
    model = build_model(load_scene(pair({"box": [[0, 0], [13, 8]]}, {"box": [[6, 0], [7, 8]]})))
    x = model.nodes.position[model.bonds.pairs().numbers, 0] * 1e3
    assert len(x) and np.array_equal(*np.digitize(x, [6, 7]).T)


def test_rigid_bodies_are_in_the_output(cli):
    results = run(on_rollers((40, 10), ELASTIC, ramp(-0.02)), "out", {"solver.steps": 2})
    rigid = results.mesh(part="rigid")
    assert results.summary["rigid"] == ["left", "right", "ram"] and Path("out/rigid.pvd").exists()
    np.testing.assert_allclose(rigid["displacement"][:, 1], np.where(rigid["rigid"] == 2, -2e-5, 0))
    assert results.mesh().n_points == 400 and not results.mesh(0, "rigid")["displacement"].any()


def test_contact_settles_at_a_loose_tolerance():
    loose, usual = (Simulation("beam-on-rollers", keys).step() for keys in ({"solver.tolerance": 0.01}, {}))
    slopes = [each.history["load"][-1] / each.history["time"][-1] for each in (loose, usual)]  # a step may be cut
    assert slopes[0] == pytest.approx(slopes[1], rel=0.02)
