"""Large rotations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from scipy.special import ellipe, ellipeinc, ellipk, ellipkinc
from specimens import ELASTIC, GLASS, block, layer, ramp, static, unaccounted

from taichi_pd import Simulation
from taichi_pd.simulation import engine_of
from taichi_pd.studies.validation.specimens import cantilever

FINITE = {"strain": "finite"}
BENDING = 30e9 * 0.01 * 0.008**3 / 12  # EI, at a depth of 8


def test_a_bar_spins_a_whole_turn():
    scene = block((24, 6), GLASS, model=FINITE, solver={"kind": "dynamic", "end_time": 2 * np.pi / 6000})
    simulation = Simulation(scene, {"output.history_every": 100})
    arm = simulation.state.nodes.position.to_numpy() - [0.012, 0.003]
    simulation.state.nodes.velocity.from_numpy(6000 * arm[:, ::-1] * [-1, 1])
    while not simulation.finished:
        now = arm + simulation.step(250).state.nodes.displacement.to_numpy()
        assert np.linalg.norm(now[0] - now[-6]) == pytest.approx(0.023, rel=1e-3)
    assert np.abs(now - arm).max() < 1e-4 and not simulation.nodes()["damage"].any()
    assert unaccounted(simulation) < 1e-6


def test_a_cantilever_follows_the_elastica():
    parameter = (1 + np.sin(np.pi / 4)) / 2  # for a tip rotation of 45°
    angle, length = np.arcsin(1 / np.sqrt(2 * parameter)), 0.1995
    root = ellipk(parameter) - ellipkinc(angle, parameter)
    keys = {"model.strain": "finite", "loads.tip.force": [0, {"rate": root**2 * BENDING / length**2}]}
    simulation = Simulation(cantilever(200, 8, 1), keys | {"solver": static(8)}).run()
    nodes = simulation.nodes()
    tip = nodes["displacement"][-8:]
    rise = length * (1 - 2 * (ellipe(parameter) - ellipeinc(angle, parameter)) / root)
    reach = length * np.sqrt(2 * np.sin(np.pi / 4)) / root
    np.testing.assert_allclose(tip.mean(axis=0), [reach - length, rise], rtol=0.03)
    assert np.degrees(np.arctan2(tip[0, 0] - tip[-1, 0], 0.007 + tip[-1, 1] - tip[0, 1])) == pytest.approx(45, rel=0.03)
    assert unaccounted(simulation) < 0.01


def test_a_straight_column_buckles_at_eulers_load():
    size, euler = (200, 8), 4 * np.pi**2 * BENDING / 0.194**2
    stroke = 1.4 * euler / (30e9 * 8e-5) * 194
    ends = {
        "foot": {"on": layer(size, 0, 3), "x": 0, "y": 0},
        "head": {"on": layer(size, 197, 200), "x": ramp(-stroke), "y": 0},
    }
    probes = {"load": {"reaction": "head", "direction": [-1, 0]}}
    simulation = Simulation(block(size, model=FINITE, constraints=ends, probes=probes, solver=static(14))).run()
    assert simulation.history["load"].max() == pytest.approx(euler, rel=0.05)
    assert np.abs(simulation.nodes()["displacement"][:, 1]).max() > 2e-3


@pytest.mark.parametrize("dimension", [2, 3])
@settings(max_examples=4)
@given(turn=st.tuples(*[st.floats(-3, 3)] * 3), seed=st.integers(0, 9))
def test_forces_and_stress_turn_with_the_body(dimension, turn, seed):
    rotation = Rotation.from_rotvec(np.multiply(turn, [dimension == 3] * 2 + [1])).as_matrix()
    in_plane, results = rotation[:dimension, :dimension], []
    for matrix in (np.eye(dimension), in_plane):
        simulation = Simulation(block((7, 6, 5)[:dimension], ELASTIC | {"poissons_ratio": 0.1}, model=FINITE))
        position, system = simulation.nodes()["position"], engine_of(simulation).system
        strained = position * [1.01, 1, 1][:dimension] + np.random.default_rng(seed).normal(0, 1e-6, position.shape)
        system.displacement.write(system.nodes.pack((strained @ matrix.T - position).T))
        system.advance()
        system.material_forces()
        nodes = simulation.nodes()
        results.append((nodes["force"], nodes["stress"][:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]]))
        pairs, bonds = np.diff(strained[simulation.bonds()["nodes"]], axis=1)[:, 0], simulation.bonds()
        np.testing.assert_allclose(bonds["strain"], np.linalg.norm(pairs, axis=1) / bonds["length"] - 1, atol=1e-11)
    (force, stress), (turned_force, turned_stress) = results
    np.testing.assert_allclose(turned_force, force @ in_plane.T, atol=1e-8 * np.abs(force).max())
    np.testing.assert_allclose(turned_stress, rotation @ stress @ rotation.T, atol=1e-3 * np.abs(stress).max())


def test_pressure_follows_the_surface():
    """Its resultant on a bent strip is at right angles to the chord, however the strip is bent."""
    scene = cantilever(80, 6, 1) | {"loads": {"wind": {"on": {"box": [[0, -1], [80, 0]]}, "pressure": ramp(4e6)}}}
    scene["probes"] = {
        f"{name} {axis}": {"reaction": name, "direction": along}
        for name in ("wind", "wall")
        for axis, along in (("x", [1, 0]), ("y", [0, 1]))
    }
    simulation = Simulation(scene, {"model.strain": "finite", "solver": static(6)}).run()
    chord, probes = np.add([0.08, 0], simulation.nodes()["displacement"][-6]), simulation.probes
    assert chord[1] > 0.025
    np.testing.assert_allclose([probes["wind x"], probes["wind y"]], 4e4 * chord[::-1] * [-1, 1], rtol=0.03)
    np.testing.assert_allclose([probes["wall x"], probes["wall y"]], [-probes["wind x"], -probes["wind y"]], rtol=1e-3)
    assert unaccounted(simulation) < 0.01
