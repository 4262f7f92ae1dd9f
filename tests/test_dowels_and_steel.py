"""Bars across cracks, steel that turns and breaks, and closed ties in 2D, against closed forms."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from specimens import ELASTIC, block, ramp, static, unaccounted
from test_reinforcement import across_a_gap, bar, pulled

from taichi_pd import InputError, SceneWarning, Simulation, load_scene
from taichi_pd.model.build import build_model
from taichi_pd.studies.validation.material_tests import concrete, prism

pytestmark = pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")
AREA = np.pi * 0.25e-3**2  # of the bars of `across_a_gap` here


def sheared_joint(diameter, material, slip, way=(1,), steps=1, **keys):
    """Two held blocks, 16 diameters long between them, and one bar. One slides past the other."""
    size = (8 * round(2 * diameter), *[4] * len(way))
    line = [[x, *[2.0] * len(way)] for x in (0, size[0])]
    scene = block(size, material, reinforcement={"bar": bar(*line, diameter=diameter, **keys)}, solver=static(steps))
    middle, axes = size[0] / 2, "yz"[: len(way)]
    cut = {"polygon": [[middle, -1, -1], [middle, 5, -1], [middle, 5, 5], [middle, -1, 5]]}
    return scene | {
        "cracks": {"joint": cut if len(way) == 2 else {"line": [[middle, -1], [middle, 5]]}},
        "constraints": {
            "fixed": {"on": {"box": [[0] * len(size), [middle, *size[1:]]]}, "x": 0} | dict.fromkeys(axes, 0),
            "moved": {"on": {"box": [[middle] + [0] * len(way), size]}, "x": 0}
            | {axis: ramp(slip * part) for axis, part in zip(axes, way, strict=True)},
        },
        "probes": {"shear": {"reaction": "moved", "direction": [0, *way]}},
    }


@pytest.mark.parametrize(("diameter", "count", "way"), [(8, 1, (1,)), (12, 3, (1,)), (8, 1, (0.6, 0.8))])
def test_a_dowel_is_a_beam_on_an_elastic_foundation(diameter, count, way):
    simulation = Simulation(sheared_joint(diameter, ELASTIC, 1e-3, way, count=count)).run()
    rigidity = 200e9 * np.pi * (diameter * 1e-3) ** 4 / 64
    expected = count * rigidity * (30e9 / 5 / (4 * rigidity)) ** 0.75 * 1e-6  # by Hetényi
    assert simulation.probes["shear"] == pytest.approx(expected, rel=0.02)
    assert simulation.mesh("reinforcement")["shear_force"].max() == pytest.approx(expected, rel=0.1)
    assert unaccounted(simulation) < 1e-6


@pytest.mark.parametrize(("slope", "way"), [(20e9, (1,)), (50e9, (0.6, 0.8))])
def test_a_dowel_that_has_yielded_bends_by_its_hardening(slope, way):
    scene = sheared_joint(12, ELASTIC, 0.1, way, yield_strength="0.01 MPa", hardening_modulus=slope)
    simulation, rigidity = Simulation(scene).run(), slope * np.pi * 12e-3**4 / 64
    assert simulation.probes["shear"] == pytest.approx(rigidity * (30e9 / 5 / (4 * rigidity)) ** 0.75 * 1e-4, rel=0.03)
    assert simulation.history["energy_elastic"][-1] == pytest.approx(simulation.history["work_external"][-1], rel=0.01)


@pytest.mark.parametrize(("diameter", "strength", "way"), [(8, 25, (1,)), (14, 60, (1,)), (8, 40, (0.6, -0.8))])
def test_a_dowel_yields_at_the_model_codes_strength(diameter, strength, way):
    material = {"law": "blended", "tensile_strength": strength * 1e5, "fracture_energy": 100}
    simulation = Simulation(sheared_joint(diameter, ELASTIC | material, 0.3 * diameter, way, 20)).run()
    assert simulation.probes["shear"] == pytest.approx(
        1.6 * np.pi / 4 * diameter**2 * np.sqrt(strength * 500), rel=0.05
    )
    assert unaccounted(simulation) < 0.01 and simulation.history["energy_dissipated"][-1] > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("width", "count", "diameter", "strength"), [(110, 2, 20, 38), (200, 2, 16, 25), (300, 4, 25, 60)]
)
def test_dowels_split_their_cover_at_the_load_of_baumann_and_ruesch(width, count, diameter, strength):
    """A beam is cut through and held by its top. One side is lowered, so that the bars bear on the other's cover."""
    bars = bar([0, 40], [1000, 40], diameter=diameter, count=count)
    scene = block((1000, 200), concrete(strength), model={"spacing": 10, "thickness": width}, solver=static(20)) | {
        "reinforcement": {"bars": bars},
        "cracks": {"cut": {"line": [[700, -1], [700, 201]]}},
        "constraints": {
            "fixed": {"on": {"box": [[0, 180], [700, 200]]}, "x": 0, "y": 0},
            "moved": {"on": {"box": [[700, 0], [1000, 200]]}, "x": 0, "y": ramp(-1)},
        },
        "probes": {"shear": {"reaction": "moved", "direction": [0, -1]}},
    }
    simulation = Simulation(scene).run()
    expected = 1.64 * (width - count * diameter) * diameter * (strength / 0.8) ** (1 / 3)
    assert simulation.history["shear"][simulation.history["time"] > 0.5].mean() == pytest.approx(expected, rel=0.3)
    split = simulation.nodes()["position"][simulation.nodes()["damage"] > 0.2] * 1e3
    assert split[:, 0].min() < 600 and split[:, 1].max() < 80


@pytest.mark.parametrize("way", [(1,), (0.6, 0.8)])
def test_an_elastic_bar_stores_the_work_that_kinks_it_however_far(way):
    scene = sheared_joint(2, ELASTIC, 2, way, 20, yield_strength="10000 GPa")
    scene["model"]["strain"], scene["constraints"]["moved"]["x"] = "finite", ramp(-1)  # it turns by over a right angle
    history = Simulation(scene).run().history
    assert history["energy_elastic"][-1] == pytest.approx(history["work_external"][-1], rel=5e-3)


def test_a_truss_is_no_dowel():
    assert abs(Simulation(sheared_joint(8, ELASTIC, 1e-3, truss=True)).run().probes["shear"]) < 1e-9


def test_a_bar_that_is_given_by_its_area_is_bars_of_20():
    def shear(**keys):
        scene = sheared_joint(20, ELASTIC, 1e-3)
        scene["reinforcement"]["bar"] |= keys
        return Simulation(scene).run().probes["shear"]

    assert shear(diameter=None, area=2.5 * np.pi * 1e-4) == pytest.approx(2.5 * shear())


def menegotto_pinto(strains, slope):
    """With the constants of Filippou, Popov and Bertero, for three or more straight runs. All is over that at yield."""
    stresses, origin, way, furthest, curvature = [0.0], (0.0, 0.0), 1, {1: 1.0, -1: -1.0}, 20.0
    for before, strain in pairwise(strains):
        if (strain - before) * way < 0:
            furthest[way], origin, way = way * max(way * furthest[way], way * before), (before, stresses[-1]), -way
        reach = (way * (1 - slope) + slope * origin[0] - origin[1]) / (1 - slope)
        if origin != (0, 0):
            excursion = abs(furthest[way] - origin[0] - reach)
            curvature = 20 - 18.5 * excursion / (0.15 + excursion)
        x = (strain - origin[0]) / reach
        stresses.append(origin[1] + reach * (slope * x + (1 - slope) * x / (1 + x**curvature) ** (1 / curvature)))
    return np.array(stresses)


@pytest.mark.parametrize(("strength", "peaks"), [(500, [4, -2, 6]), (300, [10, -6, 3])])
def test_steel_that_has_yielded_rounds_off_when_it_turns(strength, peaks):
    cycle = {"time": [0, 0.2, 0.6, 1], "value": [0, *(20 * peak * strength / 200e3 for peak in peaks)]}
    keys = {"yield_strength": strength * 1e6, "hardening_modulus": "2 GPa", "diameter": 0.5}
    simulation = Simulation(across_a_gap(cycle, static(60), **keys)).run()
    strains = np.interp(simulation.history["time"], cycle["time"], [0, *peaks])
    stresses, expected = simulation.history["load"] / AREA / (strength * 1e6), menegotto_pinto(strains, 0.01)
    np.testing.assert_allclose(stresses, expected, atol=0.25)  # bilinear steel is out by 0.7
    assert np.trapezoid(stresses, strains) == pytest.approx(np.trapezoid(expected, strains), rel=0.12)
    assert unaccounted(simulation) < 5e-3


@settings(max_examples=8, deadline=None)
@given(st.lists(st.floats(-0.4, 0.4), min_size=3, max_size=5))
def test_no_history_takes_steel_past_its_strength_or_gives_energy_back(turns):
    history = {"time": np.linspace(0, 1, len(turns) + 2), "value": [0, 0.1, *turns]}
    keys = {"hardening_modulus": "10 GPa", "ultimate_strength": "600 MPa", "diameter": 0.5}
    simulation = Simulation(across_a_gap(history, static(12), **keys)).run()
    lost = simulation.history["energy_dissipated"]
    assert np.abs(simulation.history["load"]).max() < 600.01e6 * AREA
    assert np.diff(lost).min() > -1e-6 * lost[-1] and unaccounted(simulation) < 0.01


@pytest.mark.parametrize(("keys", "strain"), [({}, 0.1), ({"failure_strain": "5 %"}, 0.05)])
def test_steel_hardens_to_its_ultimate_strength_and_breaks_for_good(keys, strain):
    motion = {"time": [0, 0.75, 1], "value": [0, 30 * strain, 0]}
    simulation = Simulation(across_a_gap(motion, static(80), ultimate_strength="650 MPa", diameter=0.5, **keys)).run()
    time = simulation.history["time"]
    way = np.linspace(0, 1, 100)
    rising = 650e6 - 150e6 * (1 - way) ** 2
    strains = way * (strain - 650 / 200e3) + rising / 200e9
    curve = [0, *strains, strain + 0.25 / 20 - 650 / 200e3], [0, *rising, 0]
    expected = np.interp(2 * strain * time, *curve) * (time < 0.75)
    before_or_after = (time <= 0.5) | (2 * strain * time > strain + 0.015)
    np.testing.assert_allclose((simulation.history["load"] / AREA - expected)[before_or_after], 0, atol=2e6)
    assert simulation.history["energy_dissipated"][-1] == pytest.approx(
        simulation.history["work_external"][-1], rel=0.01
    )


def tied_wall(diameter, pitch, legs, spacing=20):
    """A prism of 300 × 100 × 100 in plane stress, whose ties are at its faces."""
    tie = bar([pitch / 2, 0], [pitch / 2, 100], diameter=diameter, count=legs, yield_strength="300 MPa")
    tie |= {"repeat": {"step": [pitch, 0], "times": 300 // pitch}, "closed": {"width": 100, "legs": legs}}
    return prism((300, 100), spacing, concrete(30), [0.012], 12) | {"reinforcement": {"ties": tie}}


@pytest.mark.slow
@pytest.mark.second_tier
@pytest.mark.parametrize(("diameter", "pitch", "legs"), [(4, 20, 2), (3, 20, 4)])
def test_closed_ties_confine_a_plane_prism_as_the_model_code_says(diameter, pitch, legs):
    scene = tied_wall(diameter, pitch, legs)
    simulation = Simulation(scene).run()
    effective = (1 - pitch / 100) ** 2 * (1 - 2 / 3 / (legs - 1))
    pressure = legs * np.pi / 4 * diameter**2 * 300 / (100 * pitch) * effective
    assert simulation.history["load"].max() / 1e4 == pytest.approx(30 + 105 * (pressure / 30) ** 0.75, rel=0.15)
    assert (
        0.8 < -simulation.nodes()["stress"][:, 2].min() / (pressure * 1e6) < 1 + 1e-6
    )  # the ties yield, and then unload
    assert unaccounted(simulation) < 0.02
    assert Simulation(scene, {"reinforcement.ties.closed": False}).run().history["load"].max() / 1e4 < 33


def test_a_time_step_that_only_trusses_allow_still_runs():
    scene = pulled((40, 12), {"bar": bar([0, 6], [40, 6], diameter=8, count=9)}, 0, {"kind": "dynamic", "steps": 1})
    scene["materials"]["solid"] = ELASTIC | {"density": 24000}
    scene["reinforcement"]["bar"]["density"] = 1
    step = build_model(load_scene(scene, {"reinforcement.bar.truss": True})).longest_step
    with pytest.warns(SceneWarning, match="solver.time_step: is stable only with bars that are trusses"):
        assert build_model(load_scene(scene, {"solver.time_step": step})).time_step == step
    with pytest.raises(InputError, match="is above the stable step"):
        build_model(load_scene(scene, {"solver.time_step": step, "reinforcement.bar.truss": False}))


UPRIGHT = {"line": [[2, 1], [2, 9]], "repeat": {"step": [4, 0], "times": 4}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ultimate_strength": "400 MPa"}, "tie.ultimate_strength: is less than yield_strength"),
        ({"failure_strain": 0.002}, "tie.failure_strain: is less than the elastic strain"),
        ({"failure_strain": 7.5}, "tie.failure_strain: 7.5 is not valid"),
        ({"closed": True}, "tie.closed: needs a line of two points, and a repeat"),
        (UPRIGHT | {"closed": "yes"}, "tie.closed: 'yes' is not valid. Give true, or"),
        (UPRIGHT | {"closed": {"width": 11}}, "tie.closed.width: is more than model.thickness"),
        ({"closed": True, "repeat": {"step": [1, 0], "times": 2}}, "tie.closed: needs copies that lie side by side"),
    ],
)
def test_bad_steel_and_ties_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        load_scene(block((20, 10), reinforcement={"tie": bar([0, 5], [18, 5]) | keys}))
