"""The blended law, calibrated from measured properties: strength, softening and one answer for a scene."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from specimens import CONCRETE, block
from taichi_pd.materials.blended import Blended

from taichi_pd import Simulation
from taichi_pd.backend import device
from taichi_pd.kernels.contribution import Evaluation, Measures, Memory
from taichi_pd.kernels.single_bond import drive
from taichi_pd.law.calibrated import calibrate
from taichi_pd.law.family import Neighbourhood
from taichi_pd.simulation import engine_of
from taichi_pd.studies.validation import specimens
from taichi_pd.studies.validation.cohesive_crack import reference_beam, reference_beams

pytestmark = pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")


def peak_of(simulation):
    while not simulation.finished and simulation.probes["load"] >= 0.99 * simulation.history["load"].max():
        simulation.step()
    assert simulation.probes["load"] < simulation.history["load"].max()
    return simulation.history["load"].max()


@pytest.mark.parametrize("name", ["bilinear, depth 1000, notch 0", "bilinear, depth 1000, notch 400"])
def test_beams_at_the_coarse_end_of_the_table(name):
    row = reference_beams()[name]
    assert peak_of(Simulation(reference_beam(row, 40))) == pytest.approx(row["peak_N"], rel=0.05)


def test_another_concrete_of_the_same_brittleness_has_the_same_scaled_peak():
    """A cohesive crack's peak over ft b D depends only on D ft²/(E G_F)."""
    row = reference_beams()["bilinear, depth 400, notch 80"]
    scale = 0.3
    other = row | {key: scale * row[key] for key in row if key.endswith("_mm")}
    other |= {
        "youngs_modulus_GPa": 2 * 33,
        "tensile_strength_MPa": 3 * 3.2,
        "fracture_energy_N_per_m": 70 * 4.5 * scale,
    }
    assert peak_of(Simulation(reference_beam(other, 40))) == pytest.approx(3 * scale**2 * row["peak_N"], rel=0.05)


@pytest.mark.parametrize(
    "size",
    [(120, 16), pytest.param((200, 30), marks=pytest.mark.slow), pytest.param((24, 10, 10), marks=pytest.mark.slow)],
)
def test_a_bar_is_elastic_up_to_its_strength_and_then_loses_the_fracture_energy(size):
    history = Simulation(specimens.bar(size, specimens.CONCRETE, 1.3e-4, 13, 0.08)).run().history
    stress, strain = history["load"] / specimens.section(size), history["extension"] / (size[0] - 5) * 1e3
    early = strain < 0.901e-4
    assert not history["energy_dissipated"][early].any() and stress[early][-1] == pytest.approx(2.7e6, rel=0.02)
    assert stress.max() == pytest.approx(3e6, rel=0.05) and strain[stress.argmax()] < 1.25e-4
    assert history["energy_dissipated"][-1] / specimens.section(size) == pytest.approx(100, rel=0.15)


@pytest.mark.parametrize(
    ("envelope", "curve"),
    [
        ("trilinear", lambda w: np.interp(w, [0, 0.8, 3.6], [1, 1 / 3, 0])),
        pytest.param("exponential", lambda w: np.exp(-w), marks=pytest.mark.slow),
        pytest.param(
            [[0, 1], [1, 0.8], [3, 0]],
            lambda w: np.interp(w, np.array([0, 1, 3]) / 1.7, [1, 0.8, 0]),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_an_envelope_is_the_cracks_stress_against_its_opening(envelope, curve):
    size = (16, 12)
    history = (
        Simulation(specimens.bar(size, specimens.CONCRETE | {"envelope": envelope}, 1.3e-4, 8, 0.09)).run().history
    )
    stress, late = history["load"] / specimens.section(size), history["time"] > 1
    opening = history["extension"] - stress / 30e9 * 11e-3
    np.testing.assert_allclose(stress[late] / 3e6, curve(opening[late] * 3e6 / 100), atol=0.06)


def test_equal_tension_both_ways_cracks_at_the_strength():
    scene = specimens.biaxial(20, specimens.CONCRETE, 1.0, -0.9e-4, 27)
    assert -Simulation(scene).run().history["load"].min() / specimens.section((20, 20)) == pytest.approx(3e6, rel=0.05)


def test_compression_without_its_keys_is_elastic_and_splits_nothing():
    size = (30, 16)
    simulation = Simulation(specimens.bar(size, specimens.CONCRETE, -10e-4, 2)).run()
    assert simulation.probes["load"] / specimens.section(size) == pytest.approx(30e6, rel=0.02)
    assert simulation.history["energy_dissipated"][-1] < 1e-3 * simulation.history["energy_elastic"][-1]


@pytest.mark.parametrize("ratio", [5, 15])
@pytest.mark.slow
def test_a_prism_has_its_compressive_strength_and_its_tensile_one(ratio):
    size, material = (30, 16), specimens.crushing(ratio)
    pressed = Simulation(specimens.bar(size, material, -1.2e-4 * ratio, 12)).run().history["load"]
    assert (
        pressed.max() / specimens.section(size) == pytest.approx(3e6 * ratio, rel=0.05) and pressed[-1] < pressed.max()
    )
    pulled = [
        Simulation(specimens.bar(size, keys, 1.3e-4, 6, 0.03)).run().history for keys in (material, specimens.CONCRETE)
    ]
    np.testing.assert_allclose(pulled[0]["load"], pulled[1]["load"], rtol=1e-3)


@pytest.mark.parametrize("dimension", [2, 3])
def test_laws_see_the_principal_stresses(dimension):
    simulation = Simulation(block((9,) * dimension, CONCRETE))
    nodes, system = simulation.nodes(), engine_of(simulation).system
    for displacement in (
        np.random.default_rng(0).normal(0, 1e-9, nodes["position"].shape),
        nodes["position"] * -1e-5 * np.array([1, -0.25, -0.25])[:dimension],  # two of them are equal
    ):
        system.displacement.write(system.nodes.pack(displacement.T))
        system.advance()
        system.material_forces(Evaluation(Memory.COMMITTED, Measures.BOTH))
        system.surroundings.catch_up(stress=True)
        tensor = simulation.nodes()["stress"][:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]][:, :dimension, :dimension]
        expected, seen = np.linalg.eigvalsh(tensor)[:, [-1, 0]], system.bonds.published("stress")[:, -3:-1]
        np.testing.assert_allclose(seen, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize(("envelope", "reversal"), [("trilinear", "bounded"), ("bilinear", "paper")])
@settings(max_examples=15)
@given(turns=st.lists(st.floats(-1, 1), min_size=1, max_size=6), ratios=st.tuples(*[st.floats(0, 0.95)] * 2))
def test_a_bond_dissipates_the_work_that_it_does_not_store(envelope, reversal, turns, ratios):
    side = {"strength": 9e6, "yield_stress": 5e6, "fracture_energy": 30, "unloading_ratio": ratios[1]}
    keys = {"tensile_strength": 3e6, "fracture_energy": 6, "unloading_ratio": ratios[0], "compression": side}
    law = Blended(youngs_modulus=30e9, density=2400, envelope=envelope, reversal=reversal, **keys)
    strain = 4e-3 * np.interp(np.linspace(0, len(turns), 8000 * len(turns)), range(len(turns) + 1), [0, *turns])
    family = Neighbourhood(2, 1e-3, 3.015e-3).family
    bond = {
        name: row[0]
        for name, row in drive(calibrate(law, family), device.start(), np.full(1, 2e-3), strain[None]).items()
    }
    work = np.append(0, np.cumsum((bond["stress"][1:] + bond["stress"][:-1]) / 2 * np.diff(strain)))
    np.testing.assert_allclose(bond["dissipated"], work - bond["energy"], atol=5e-3 * (1 + work.max()))
    for growing in ("damage", "damage_compression", "dissipated"):
        assert np.diff(bond[growing]).min() >= -1e-9 * (1 + bond[growing].max())


@pytest.mark.parametrize(
    ("keys", "steps"),
    [
        ({"characteristic_length": 180}, 14),
        ({"characteristic_length": 180}, 999),
        ({}, 999),
    ],
)
@pytest.mark.slow
def test_a_tighter_tolerance_gives_the_same_curve(keys, steps):
    usual = Simulation(specimens.offset_beam(CONCRETE | {"unloading_ratio": 0.5} | keys, 2.5, 60)).step(steps)
    tight = Simulation(usual.scene, {"solver.tolerance": usual.scene.keys.solver.tolerance / 100}).step(steps).history
    assert tight["load"][-1] < 0.9 * tight["load"].max()
    for name in ("load", "cmod"):
        np.testing.assert_allclose(usual.history[name], tight[name], rtol=0, atol=0.005 * tight[name].max())
