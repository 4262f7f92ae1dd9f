"""What a bond law can read besides its strain: direction, position, time, temperature and the stress around it."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import taichi as ti
from metals import rod
from specimens import CONCRETE, ELASTIC, SECOND_TIER, block, layer, ramp, static, unaccounted
from taichi_pd.materials.blended import Blended

from taichi_pd import SceneWarning, Simulation, check_law, load_scene

LAW = """
import taichi as ti
from taichi_pd import Law, Number

class Mine(Law):
    {keys}
    history = {history}

    def calibrate(self, family):
        return {{"modulus": family.bond_modulus(self.youngs_modulus)}}

    @ti.func
    def stress(self, strain, history):
        {lines}
        return self.modulus * (strain - history.slack), history

    @ti.func
    def energy(self, strain, history):
        return self.modulus * (strain - history.slack) ** 2 / 2
"""
MAXWELL = "history.slack += (strain - history.slack) * self.time_step / (self.relaxation + self.time_step)"


def law(*lines, keys="", remembers=()):
    history = dict.fromkeys(("slack", *remembers), 0.0)
    Path("mine.py").write_text(LAW.format(keys=keys, history=history, lines="\n        ".join(lines)))
    return ELASTIC | {"law": "mine.py"}


@pytest.mark.parametrize("size", [(14, 10), pytest.param((9, 7, 6), marks=pytest.mark.slow)])
def test_a_bond_sees_its_direction_its_middle_and_its_temperature(size):
    seen = ["history.x, history.y, history.z = self.direction", "history.middle = self.position[1]"]
    material = law(*seen, "history.heat = self.temperature", remembers=("x", "y", "z", "middle", "heat"))
    warmth = {"left": {"on": layer(size, 0, 6), "temperature": 30}, "all": {"on": "block", "temperature": 5}}
    simulation = Simulation(block(size, material | {"thermal_expansion": 1e-6}, strains=warmth)).run()
    bonds = simulation.bonds()
    ends = simulation.nodes()["position"][bonds["nodes"]]
    direction = np.column_stack([bonds[f"history.{axis}"] for axis in "xyz"[: len(size)]])
    np.testing.assert_allclose(np.abs((direction * (ends[:, 1] - ends[:, 0])).sum(axis=1)), bonds["length"])
    np.testing.assert_allclose(bonds["history.middle"], ends[..., 1].mean(axis=1))
    np.testing.assert_allclose(bonds["history.heat"], 5 + 30 * (ends[..., 0] < 0.006).mean(axis=1))


def test_both_ends_of_a_bond_see_the_same_direction():
    """Otherwise this law would push them differently, and the free body would set itself moving."""
    simulation = Simulation(block((12, 8), law("history.slack = 1e-4 * (self.direction[0] + self.direction[1])"))).run()
    force = simulation.nodes()["force"]
    assert np.abs(force.sum(axis=0)).max() < 1e-10 * np.abs(force).max()


@pytest.mark.parametrize("kind", ["static", pytest.param("dynamic", marks=SECOND_TIER)])
def test_a_viscous_bond_creeps_at_its_rate(kind):
    """A Maxwell bar, under a stress that rises steadily."""
    seconds, size = 1 if kind == "static" else 2e-3, (20, 10)
    ends = {"left": (layer(size, 0, 1), -1), "right": (layer(size, 19, 20), 1)}
    scene = block(
        size,
        law(MAXWELL, keys="relaxation: Number = 0.1") | {"relaxation": seconds / 3},
        loads={name: {"on": on, "traction": [{"rate": way * 3e6 / seconds}, 0]} for name, (on, way) in ends.items()},
        probes={"strain": {"strain": layer(size, 6, 14), "component": "xx"}},
        solver=static(40) if kind == "static" else {"kind": "dynamic", "end_time": seconds},
    )
    history = Simulation(scene).run().history
    share = history["time"] / seconds
    np.testing.assert_allclose(history["strain"], 1e-4 * (share + 3 * share**2 / 2), atol=0.03 * 2.5e-4)
    assert check_law("mine.py").failures == {}


def test_looking_at_a_viscous_bond_takes_no_time():
    material = law("history.clock += self.time_step", remembers=["clock"])
    for solver in ({"kind": "dynamic", "steps": 7}, static(3)):
        simulation = Simulation(rod((12, 8), material, [1e-4], solver=solver), {"constraints.grip.x": ramp(1)}).run()
        for _ in range(2):
            assert np.nanmax(simulation.bonds()["history.clock"]) == pytest.approx(simulation.time, rel=1e-12)


def test_a_law_keeps_its_own_key_of_such_a_name():
    material = law("history.slack = self.temperature", keys="temperature: Number = 1e-5")
    assert np.nanmax(Simulation(rod((12, 8), material, [1e-4], 1)).run().bonds()["history.slack"]) == 1e-5


def test_the_checks_show_a_law_the_stress_around_it():
    """This one has a fault that shows only once its nodes pass 1 MPa."""
    ranges = "def principal_stress_range(self): return -1e30, 1e6"
    law("history.slack = 1e-30 * ti.sqrt(1e6 - self.ends[0].greatest)", keys=ranges)
    assert list(check_law("mine.py").failures) == ["finite"]


def test_a_law_that_waits_for_a_stress_is_not_taken_for_a_spring():
    ranges = "def elastic_range(self): return -float('inf'), float('inf')\n"
    ranges += "    def principal_stress_range(self): return -1e30, 1e6"
    material = law(
        "history.slack = ti.select(self.ends[0].greatest + self.ends[1].greatest > 2e6, 1e-9, 0.0)", keys=ranges
    )
    simulation = Simulation(rod((20, 10), material, [1e-4], 1)).run()
    assert np.nanmax(simulation.bonds()["history.slack"]) == 1e-9 and unaccounted(simulation) < 0.01


@pytest.mark.parametrize("key", ["characteristic_length", "failure_strain"])
def test_a_keys_name_alone_does_not_select_the_papers_formulation(key):
    scene = block((8, 6), law(keys=f"{key}: Number = 0.1"))
    assert load_scene(scene).keys.model.formulation == "calibrated"
    with pytest.warns(SceneWarning, match=f"has a {key}, which does not select"):
        Simulation(scene)
    law(keys=f"{key}: Number = 0.1\n    def default_formulation(self): return 'paper'")
    with warnings.catch_warnings():
        warnings.simplefilter("error", SceneWarning)
        assert Simulation(scene).scene.keys.model.formulation == "paper"
    assert load_scene(block((8, 6), CONCRETE | {key: 0.1})).keys.model.formulation == "paper"


def test_a_plugin_that_follows_the_papers_formulas_keeps_its_formulation():
    """As a copy of the blended law does, that was made before `default_formulation`."""
    for keys, expected in (("characteristic_length: Number = 0.1", "paper"), ("", "calibrated")):
        scene = block((8, 6), law(keys=keys) | {"poissons_ratio": 0.2})
        Path("mine.py").write_text(Path("mine.py").read_text().replace("family.bond", "family.continuum.bond"))
        assert load_scene(scene).keys.model.formulation == expected


@pytest.mark.parametrize("keys", [{}, pytest.param({"characteristic_length": 0.05}, marks=pytest.mark.slow)])
def test_a_subclass_of_the_blended_law_has_what_it_was_released_with(keys):
    class Child(Blended):
        @ti.func
        def pulled(self, history):
            onset, level = 0.0, 0.0
            if ti.static(self.cohesive):
                onset, level = history.stretch_onset, history.stretch_level
            return self.pull.curve(onset, level, self.length)

    np.testing.assert_array_equal(check_law(Child, keys).stress, check_law(Blended, keys).stress)
