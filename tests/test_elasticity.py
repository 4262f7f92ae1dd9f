"""Stiffness, stress and loads against closed forms."""

import numpy as np
import pytest
from specimens import CONCRETE, ELASTIC, GLASS, block, layer

from taichi_pd import Simulation
from taichi_pd.simulation import engine_of

E = 30e9
KINDS = {"stress": ((31, 31), 1 / 3), "strain": ((31, 31), 1 / 4), "solid": ((15, 15, 15), 1 / 4)}


def strained(kind, material, strain, **model):
    """The fields at the centre of a block under a uniform strain."""
    size = KINDS[kind][0]
    simulation = Simulation(block(size, material, model=model | ({} if kind == "solid" else {"plane": kind})))
    position, system = simulation.nodes()["position"], engine_of(simulation).system
    system.displacement.write(system.nodes.pack((position @ strain[: len(size), : len(size)]).T))
    system.advance()
    centre = np.argmin(np.linalg.norm(position - position.mean(axis=0), axis=1))
    return simulation.nodes()["stress"][centre]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("material", "model", "stiffness", "tolerance"),
    [
        (ELASTIC, {}, 1, 0.005),
        (ELASTIC, {"influence": "conical", "horizon_ratio": 3.5}, 1, 0.005),
        (CONCRETE | {"characteristic_length": 75}, {}, 0.97, 0.04),  # the paper's constants, on a lattice
    ],
)
def test_uniaxial_stress(kind, material, model, stiffness, tolerance):
    poisson = KINDS[kind][1]
    lateral, modulus = (poisson / (1 - poisson), E / (1 - poisson**2)) if kind == "strain" else (poisson, E)
    xx, yy, zz, *shear = strained(kind, material, 1e-6 * np.diag([1, -lateral, -lateral]), **model)
    assert xx == pytest.approx(stiffness * modulus * 1e-6, rel=tolerance + 0.015)
    assert abs(yy) < 0.06 * xx  # a lattice's Poisson's ratio is a little off the continuum's
    assert zz == pytest.approx(xx / 4 if kind == "strain" else 0, abs=0.06 * xx)
    assert np.abs(shear).max() < 1e-9 * xx


@pytest.mark.parametrize("kind", KINDS)
def test_shear_stress(kind):
    stress = strained(kind, ELASTIC, np.array([[0, 1e-6, 0], [1e-6, 0, 0], [0, 0, 0]]))
    assert stress[3] == pytest.approx(E / (1 + KINDS[kind][1]) * 1e-6, rel=1e-6)


def test_rigid_motion_gives_no_stress():
    assert np.abs(strained("solid", ELASTIC, np.array([[0, 1e-3, 0], [-1e-3, 0, 0], [0, 0, 0]]))).max() < 1e-3


@pytest.mark.parametrize("size", [(60, 20), (40, 18, 18)])
@pytest.mark.parametrize("kind", ["force", "traction", "body_force", "acceleration"])
def test_each_kind_of_load_gives_its_total(size, kind):
    area, depth, rest = size[1] * (size[2] if len(size) == 3 else 10) * 1e-6, 2e-3, [0] * (len(size) - 1)
    value = {
        "force": 100,
        "traction": 100 / area,
        "body_force": 100 / (area * depth),
        "acceleration": 100 / (area * depth * 2400),
    }[kind]
    scene = block(
        size,
        constraints={"wall": {"on": layer(size, 0, 3)} | dict.fromkeys("xyz"[: len(size)], 0)},
        loads={"pull": {"on": layer(size, size[0] - 2, size[0]), kind: [{"rate": value}, *rest]}},
        solver={"kind": "quasi-static", "steps": 2, "tolerance": 1e-7},
        probes={
            "wall": {"reaction": "wall", "direction": [-1, *rest]},
            "pull": {"reaction": "pull", "direction": [1, *rest]},
            "stretch": {"opening": [[size[0] * x + 0.5, *(side / 2 - 0.5 for side in size[1:])] for x in (0.4, 0.6)]},
        },
    )
    simulation = Simulation(scene).run()
    np.testing.assert_allclose([simulation.history["wall"], simulation.history["pull"]], [[0, 50, 100]] * 2, rtol=1e-5)
    assert simulation.probes["stretch"] == pytest.approx(100 / area / E * size[0] * 0.2e-3, rel=0.07)


def test_traction_on_a_slanted_face():
    corners = [[0, 0], [60, 0], [100, 30], [70, 70], [0, 70]]
    edge = [[60, 0], [100, 30], [97.6, 33.2], [57.6, 3.2]]
    scene = block((100, 30), loads={"push": {"on": {"polygon": edge}, "traction": [1e6, 0]}})
    scene["bodies"]["block"]["shape"] = {"polygon": corners}
    assert engine_of(Simulation(scene)).model.derived()["traction_areas"]["push"] == pytest.approx(
        50e-3 * 10e-3, rel=0.03
    )


def test_free_fall_and_damping():
    scene = block(
        (8, 8),
        loads={"gravity": {"on": "block", "acceleration": [0, "-9.81 m/s^2"]}},
        initial={"throw": {"on": "block", "velocity": ["2 m/s", 0], "displacement": [0, 1e-6]}},
        solver={"kind": "dynamic", "steps": 200},
        probes={
            axis: {"displacement": "block", "direction": unit}
            for axis, unit in zip("xy", ([1, 0], [0, 1]), strict=True)
        },
    )
    free = Simulation(scene).run().history
    np.testing.assert_allclose(free["y"], 1e-9 - 9.81 * free["time"] ** 2 / 2, atol=1e-16)
    damped, rate = Simulation(scene, {"solver.damping": 2400 * 5e4}).run().history, 5e4
    np.testing.assert_allclose(damped["x"], 2 / rate * (1 - np.exp(-rate * damped["time"])), rtol=1e-3)
    np.testing.assert_allclose(
        damped["energy_kinetic"] + damped["energy_dissipated"], damped["energy_kinetic"][0], rtol=0.02
    )


def test_a_wave_runs_at_the_bar_speed():
    size = (300, 20)
    scene = block(
        size,
        GLASS,
        constraints={"hammer": {"on": layer(size, 0, 1), "x": {"rate": 0.01}}},
        solver={"kind": "dynamic", "end_time": "50 us"},
        probes={"far": {"displacement": layer(size, 150, 151), "direction": [1, 0]}},
    )
    history = Simulation(scene).run().history
    late = history["time"] > 38e-6
    slope, start = np.polyfit(history["time"][late], history["far"][late], 1)
    assert slope == pytest.approx(0.01, rel=0.03)
    assert 0.150 / (-start / slope) == pytest.approx((70e9 / 2500) ** 0.5, rel=0.04)
