"""Von Mises plasticity, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from metals import HARDENING, MODULUS, STEEL, YIELD, area, bar_curve, prandtl, punch, ring, rod
from specimens import SECOND_TIER, unaccounted

from taichi_pd import InputError, RunError, SceneWarning, Simulation, check_law, load_scene

pytestmark = pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")
CYCLE = (0.01, -0.01, 0.01)


def assert_follows_its_curve(size, slope, share, strains=CYCLE):
    simulation = Simulation(rod(size, STEEL | {"hardening_modulus": slope, "kinematic_share": share}, strains)).run()
    history, times = simulation.history, np.linspace(0, len(strains), 3001)
    curve = bar_curve(np.interp(times, range(len(strains) + 1), (0, *strains)), slope, share)
    expected = np.interp(history["time"], times, curve)
    np.testing.assert_allclose(history["load"] / area(size), expected, atol=0.02 * YIELD)
    assert unaccounted(simulation) < 0.01 and not history["unstable"].any()


@pytest.mark.parametrize(
    ("size", "slope", "share"),
    [
        ((40, 12), 0, 0),
        ((40, 12), 10e9, 0),
        ((40, 12), 10e9, 1),
        pytest.param((40, 10, 10), 10e9, 0.5, marks=SECOND_TIER),
    ],
)
def test_a_bar_follows_its_curve_through_a_reversed_cycle(size, slope, share):
    assert_follows_its_curve(size, slope, share)


@settings(max_examples=3)
@given(st.floats(1e9, 40e9), st.floats(0, 1), st.lists(st.integers(-12, 12), min_size=2, max_size=2))
def test_a_bar_follows_it_on_any_path(slope, share, turns):
    assert_follows_its_curve((40, 10), slope, share, [turn / 1000 for turn in (5, *turns)])


@pytest.mark.parametrize(
    ("inner", "outer"), [pytest.param(15, 30, marks=SECOND_TIER), pytest.param(12, 36, marks=pytest.mark.slow)]
)
def test_a_thick_ring_collapses_at_hills_pressure(inner, outer):
    simulation = Simulation(ring(inner, outer))
    with pytest.raises(RunError, match="the body carried"):
        simulation.run()
    assert simulation.time / 0.8 == pytest.approx(1, abs=0.05)


def test_a_punch_sinks_at_prandtls_load_with_no_locking_and_no_checkerboard():
    simulation = Simulation(punch(16)).run()
    history, nodes = simulation.history, simulation.nodes()
    late = history["load"][history["time"] >= 0.5] / prandtl(16)
    assert np.abs(late - 1).max() < 0.1 and np.ptp(late) < 0.005
    assert unaccounted(simulation) < 0.01 and not history["unstable"].any()

    pressure = -nodes["stress"][np.lexsort(nodes["position"].T), :3].mean(axis=1).reshape(40, 64) / (YIELD / np.sqrt(3))
    assert pressure[-4:, :10].mean() == pytest.approx(1 + np.pi, rel=0.1)  # in the wedge under the punch
    around = (pressure[2:, 1:-1] + pressure[:-2, 1:-1] + pressure[1:-1, 2:] + pressure[1:-1, :-2]) / 4
    rough = np.abs(pressure[1:-1, 1:-1] - around)
    rough[-4:, 10:20] = 0  # within a horizon or so of the punch's edge, the pressure truly jumps
    assert rough.max() < 0.2 and rough.mean() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "material", "energy"),
    [pytest.param((30, 12), HARDENING, 1e5, marks=pytest.mark.second_tier), ((44, 20), STEEL, 4e4)],
)
def test_a_bar_tears_at_its_failure_strain_and_takes_its_fracture_energy(size, material, energy):
    simulation = Simulation(rod(size, material | {"failure_strain": 0.02, "fracture_energy": energy}, [0.07], 20)).run()
    history, nodes = simulation.history, simulation.nodes()
    slope, flow = material.get("hardening_modulus", 0), nodes["equivalent_plastic_strain"]
    slope = MODULUS * slope / (MODULUS - slope)
    assert history["load"].max() / area(size) == pytest.approx(YIELD + 0.02 * slope, rel=0.03)
    assert abs(history["load"][-1]) < 0.01 * YIELD * area(size) and flow.max() == pytest.approx(0.02, rel=0.1)
    in_flow = (YIELD + slope * flow / 2) * flow @ nodes["volume"]
    assert (history["work_external"][-1] - in_flow) / area(size) == pytest.approx(energy, rel=0.1)
    assert unaccounted(simulation) < 0.01


def test_it_passes_the_checks_and_has_its_yield_surface():
    report = check_law("plastic", {"kinematic_share": 0.5})
    assert not report.failures and not report.skipped
    x, y = report.surfaces["plane"].T
    np.testing.assert_allclose(np.sqrt(x**2 - x * y + y**2), YIELD, rtol=0.005)
    np.testing.assert_allclose(report.stress, bar_curve(report.strain, 10e9, 0.5), atol=1e-3 * YIELD)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hardening_modulus": 200e9}, "solid.hardening_modulus: is the slope after yield"),
        ({"failure_strain": 0.1}, "solid.fracture_energy: is missing, and failure_strain needs it"),
        ({"fracture_energy": 1e5}, "solid.failure_strain: is missing, and fracture_energy needs it"),
        ({"failure_strain": 0.1, "fracture_energy": 100}, "solid.fracture_energy: the grid is too coarse"),
        ({"bonds": {"law": "plastic"}}, "solid.bonds.law: is a node law"),
        ({"bonds": {"law": "brittle"}}, "solid.bonds.fracture_energy: is missing"),
        ({"bonds": {"law": "elastic", "density": 1}}, "solid.bonds.density: belongs to the material as a whole"),
        ({"law": "elastic", "bonds": {"law": "elastic"}}, "solid.bonds: is for a node law"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Simulation(rod((10, 6), STEEL | keys, [0.01]))


def test_a_thin_part_is_warned_of():
    with pytest.warns(SceneWarning, match="8 nodes through its thickness. A plastic hinge at a clamp may be 31% too"):
        Simulation(rod((40, 8), STEEL, [0.01]))


def test_its_failure_strain_does_not_select_the_papers_formulation():
    scene = load_scene(rod((10, 6), STEEL | {"failure_strain": 0.1, "fracture_energy": 1e5}, [0.01]))
    assert scene.keys.model.formulation == "calibrated"
