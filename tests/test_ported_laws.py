"""What a user material from finite elements counts on: principal stresses, its own moduli, and refusing a step."""

import math

import numpy as np
import pytest
import taichi as ti
from hypothesis import given
from hypothesis import strategies as st
from metals import HARDENING, MODULUS, STEEL, YIELD, area, in_time, rod
from scipy.spatial.transform import Rotation
from specimens import ELASTIC, GLASS, SECOND_TIER, block, layer, ramp, unaccounted
from taichi_pd.materials.plastic import Plastic

from taichi_pd import (
    InputError,
    NodeLaw,
    Number,
    Results,
    RunError,
    SceneWarning,
    Simulation,
    Stress,
    check_law,
    load_scene,
    run,
)
from taichi_pd.backend.device import start_any
from taichi_pd.kernels.single_node import SingleNodes
from taichi_pd.law.family import Neighbourhood
from taichi_pd.law.node_calibrated import calibrate_node_law
from taichi_pd.law.tensors import dyad
from taichi_pd.model.build import build_model

pytestmark = pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")
SIZE = (40, 16)
SOLID = {key: value for key, value in STEEL.items() if key != "yield_strength"}


class Hooke(NodeLaw):
    @ti.func
    def stress(self, strain, history):
        return self.elastic_stress(strain), history

    @ti.func
    def energy(self, strain, history):
        return (self.stress(strain, history)[0] * strain).sum() / 2


class Principal(Hooke):
    history = {"found": [0.0] * 3, "axes": np.zeros((3, 3))}

    @ti.func
    def stress(self, strain, history):
        history.found, history.axes = self.principal(strain)
        return strain, history


class OwnModuli(Hooke):
    shear_modulus: Stress
    bulk_modulus: Stress


class Graded(Hooke):
    """Its modulus changes along x, and falls with the temperature."""

    gain: Number

    @ti.func
    def stress(self, strain, history):
        factor = (1 + self.gain * self.position[0] / 0.04) * (1 - self.temperature / 1000)
        return factor * self.elastic_stress(strain), history


class Fussy(Plastic):
    """It refuses to flow far in one step, or at all beyond the `last_flow`."""

    last_flow: Number = 1.0

    @ti.func
    def stress(self, strain, history):
        before = history.equivalent_plastic_strain
        stress, after = Plastic.stress(self, strain, history)
        if after.equivalent_plastic_strain > ti.min(before + 5e-4, self.last_flow):
            stress *= math.nan
        return stress, after


class Hasty(Hooke):
    """From a strain on it needs some time to pass, and a little further it gives up."""

    start: Number

    @ti.func
    def stress(self, strain, history):
        fails = (strain[0, 0] >= self.start and self.time_step == 0) or strain[0, 0] > 1.5 * self.start
        return self.elastic_stress(strain) * ti.select(fails, math.nan, 1.0), history


@given(
    st.lists(st.sampled_from([0, 1, 1 + 1e-9, -1, 0.3, 1e-8, 7]), min_size=3, max_size=3),
    st.lists(st.sampled_from([0, 1e-9, np.pi / 4, 1, 2.5]), min_size=3, max_size=3),
    st.sampled_from([1e-12, 1, 1e9]),
)
def test_principal_values_are_found_even_where_they_are_equal(values, angles, size):
    law = calibrate_node_law(Principal(youngs_modulus=1.0, density=1.0), Neighbourhood(3, 1.0, 3.015))
    nodes, turn = SingleNodes(law, start_any()), Rotation.from_euler("zyx", angles).as_matrix()
    found = nodes.ask(size * (values @ dyad(turn.T))[None], nodes.first_history, 0.0).history[0]
    own, axes = found[:3] / size, found[3:].reshape(3, 3)
    np.testing.assert_allclose(own, sorted(values, reverse=True), atol=1e-13)
    np.testing.assert_allclose(axes * own @ axes.T, turn * values @ turn.T, atol=1e-13)
    np.testing.assert_allclose(axes @ axes.T, np.eye(3), atol=1e-13)


def test_a_laws_own_moduli_set_the_time_step():
    own = SOLID | {"law": OwnModuli, "youngs_modulus": MODULUS / 9}
    own |= {"shear_modulus": MODULUS / 2.6, "bulk_modulus": MODULUS / 1.2}
    steps = [build_model(load_scene(block(SIZE, keys))).time_step for keys in (own, STEEL)]
    assert steps[0] == pytest.approx(steps[1], rel=1e-9)


@pytest.mark.slow
def test_a_laws_own_moduli_are_its_stiffness():
    moduli = {"shear_modulus": 40e9, "bulk_modulus": 100e9}
    assert not check_law(OwnModuli, moduli).failures
    simulation = Simulation(rod(SIZE, SOLID | {"law": OwnModuli} | moduli, [1e-3])).run()
    assert simulation.probes["load"] / area(SIZE) == pytest.approx(9 * 40 * 100 / (3 * 100 + 40) * 1e6, rel=0.01)


@pytest.mark.slow
@pytest.mark.second_tier
def test_a_node_reads_its_position_and_its_temperature():
    scene = rod(SIZE, SOLID | {"law": Graded, "gain": -0.5, "thermal_expansion": 0}, [1e-3])
    simulation = Simulation(scene, {"strains.fire": {"on": "block", "temperature": ramp(400)}}).run()
    assert simulation.probes["load"] / area(SIZE) == pytest.approx(0.6 * 200e6 * -0.5 / np.log(0.5), rel=0.02)


@pytest.mark.slow
def test_a_law_that_is_stiffer_than_it_says_is_warned_of():
    """Its time step is too long, but the damping keeps it from blowing up."""
    with pytest.warns(SceneWarning, match="times the energy that was put in"):
        Simulation(in_time(rod(SIZE, SOLID | {"law": Graded, "gain": 4}, [1e-3]), 1e-3)).run()


@pytest.mark.filterwarnings("error::taichi_pd.SceneWarning")
@pytest.mark.parametrize("steps", range(3, 8))
def test_a_sharp_blow_is_not_taken_for_that(steps):
    blow = {"blow": {"on": layer(SIZE, 0, 1), "velocity": [1, 0]}}
    history = Simulation(block(SIZE, ELASTIC, initial=blow, solver={"kind": "dynamic", "steps": steps})).run().history
    assert 1 < (history["energy_kinetic"] + history["energy_elastic"]).max() / history["energy_kinetic"][0] < 1.3


@pytest.mark.parametrize("control", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_nan_cuts_the_increment(control):
    scene = rod(SIZE, STEEL | {"law": Fussy}, [0.01])
    if control:
        scene["probes"]["gauge"] = {"opening": [[5.5, 8.5], [35.5, 8.5]]}
        scene["constraints"]["grip"]["x"] = {"probe": "gauge", "follows": ramp(0.4)}
    simulation = Simulation(scene).run()
    assert simulation.probes["load"] / area(SIZE) == pytest.approx(YIELD, rel=0.02) and unaccounted(simulation) < 0.01


def test_a_nan_that_no_cut_avoids_ends_the_run_where_it_comes():
    scene = rod(SIZE, HARDENING | {"law": Fussy, "last_flow": 0.004}, [0.01])
    with pytest.raises(RunError, match=r"not finite\. Check any law"):
        run(scene, "out")
    assert Results("out").mesh()["equivalent_plastic_strain"].max() == pytest.approx(0.004, rel=0.01)
    assert np.isfinite(Results("out").history["load"]).all()


@pytest.mark.parametrize("start", [0.0, 5e-4])
def test_a_law_that_fails_when_no_time_passes_is_named_as_the_cause(start):
    """At time zero; or later, and then also at the last equilibrium."""
    with pytest.raises(RunError, match=r"not finite\. Check any law"):
        Simulation(rod(SIZE, SOLID | {"law": Hasty, "start": start}, [1e-3])).run()


@pytest.mark.parametrize("plane", ["stress", pytest.param("strain", marks=SECOND_TIER)])
def test_a_load_that_comes_at_time_zero_gives_what_a_ramp_does(plane):
    scene = rod(SIZE, HARDENING, [0.01], model={"plane": plane})
    slow, sudden = (Simulation(scene, keys).run().probes["load"] for keys in ({}, {"constraints.grip.x": 0.39}))
    assert sudden == pytest.approx(slow, rel=0.01)


@pytest.mark.parametrize("key", ["interfaces.joint.material", "bodies.block.aggregates.interface"])
def test_a_joint_cannot_have_a_node_law_of_its_own(key):
    scene = block(SIZE, GLASS, interfaces={"joint": {"between": ["solid", "other"], "material": "other"}})
    scene["materials"] |= {"other": STEEL, "glue": STEEL}
    scene["bodies"]["end"] = {"material": "other", "shape": layer(SIZE, 30, 40)}
    scene["bodies"]["block"]["aggregates"] = {"material": "other", "fraction": 0.1, "diameters": [4, 6]}
    load_scene(scene, {key: "other"})
    with pytest.raises(InputError, match=f"{key}: glue has a node law"):
        load_scene(scene, {key: "glue"})
