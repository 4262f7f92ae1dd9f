"""Poisson's ratio, and what it asks of laws."""

from pathlib import Path

import numpy as np
import pytest
from specimens import CONCRETE, ELASTIC, GLASS, as_particles, block, cracking, layer, softening, static, unaccounted

from taichi_pd import InputError, Simulation, check_law, load_scene
from taichi_pd.studies.validation.specimens import bar, cantilever, plate

RATIO = "materials.solid.poissons_ratio"


def constants(scene):
    """E and ν of a box under a traction of 1 MPa on its ends, from all of its nodes."""
    nodes = Simulation(scene, {"solver.tolerance": 1e-5}).run().nodes()
    strain = np.linalg.lstsq(np.pad(nodes["position"], ((0, 0), (0, 1)), constant_values=1), nodes["displacement"])[0]
    return 1e6 / strain[0, 0], -strain[1, 1] / strain[0, 0]


def pulled(size, material):
    return plate(size) | {"materials": {"solid": material}}


@pytest.mark.parametrize("ratio", [0, 0.2, 0.4])
@pytest.mark.parametrize("kind", ["plate", "cube", "plane strain", "particles"])
def test_modulus_and_ratio_are_those_stated(kind, ratio):
    scene = pulled(
        {"cube": (14, 14, 14), "particles": (80, 24)}.get(kind, (40, 24)), ELASTIC | {"poissons_ratio": ratio}
    )
    scene["model"] |= {"plane": "strain"} if kind == "plane strain" else {}
    modulus, found = constants(as_particles(scene) if kind == "particles" else scene)
    if kind == "plane strain":
        found = found / (1 + found)
        modulus *= 1 - found**2
    assert modulus == pytest.approx(30e9, rel=0.02) and found == pytest.approx(ratio, abs=0.01)


@pytest.mark.parametrize("ratio", [0, 0.2, 0.4])
def test_jittered_particles_have_them_too(ratio):
    """Between frictionless grips, from the middle half. They are as far out with no ratio stated."""
    simulation = Simulation(as_particles(bar((40, 24), ELASTIC | {"poissons_ratio": ratio}, 1e-5, 1), 0.1)).run()
    nodes = simulation.nodes()
    middle = np.abs(nodes["position"][:, 0] / 0.04 - 0.5) < 0.25
    basis = np.pad(nodes["position"][middle], ((0, 0), (0, 1)), constant_values=1)
    strain = np.linalg.lstsq(basis, nodes["displacement"][middle])[0]
    assert simulation.probes["load"] / 24e-5 / strain[0, 0] == pytest.approx(30e9, rel=0.04)
    assert -strain[1, 1] / strain[0, 0] == pytest.approx(ratio, abs=0.02)


@pytest.mark.parametrize("ratio", [0, 0.45])
def test_a_cantilever_bends_as_timoshenko_says(ratio):
    deflection = Simulation(cantilever(80, 16, 2), {RATIO: ratio}).run().probes["deflection"]
    assert deflection == pytest.approx((4 * 5**3 + 2.4 * (1 + ratio) * 5) / (30e9 * 0.01), rel=0.03)


def test_the_ratio_of_pair_forces_changes_nothing():
    plain, stated = (Simulation(cracking((12, 8, 6), 30), keys).run().history for keys in ({}, {RATIO: 0.25}))
    np.testing.assert_array_equal(plain["load"], stated["load"])


@pytest.mark.parametrize("ratio", [0, 0.4])
def test_a_crack_in_glass_keeps_the_energy_and_frees_both_halves(ratio):
    scene = cracking((40, 24), 2000, GLASS | {"poissons_ratio": ratio})
    simulation = Simulation(scene, {"model.plane": "strain", "constraints.grip.x.rate": 0.3}).run()
    load = simulation.history["load"]
    assert unaccounted(simulation) < 0.02
    assert np.abs(load[-1000:].mean()) < 0.02 * load.max()  # an open crack must not count as a swelling of its nodes


@pytest.mark.slow
def test_concrete_softens_alike_at_any_ratio():
    """In plane stress, a body that is loaded only by tractions has stresses that do not depend on the ratio."""
    loads = []
    for material in (CONCRETE, CONCRETE | {"poissons_ratio": 0.2}):
        scene = softening((30, 18), 8, material, 0.012)
        del scene["constraints"]["grip"]["y"], scene["constraints"]["fixed"]["y"]
        simulation = Simulation(scene).run()
        loads.append(np.interp(np.linspace(0, 1, 9), simulation.history["time"], simulation.history["load"]))
        assert unaccounted(simulation) < 0.01
    np.testing.assert_allclose(*loads, atol=0.03 * loads[0].max())


STATE_BASED = """
import taichi as ti
from taichi_pd import Law

class Swelling(Law):
    reads_dilatation = True

    def calibrate(self, family):  # the linear peridynamic solid, with no Poisson effect in plane stress
        return {"modulus": family.bond_modulus(self.youngs_modulus) * 4 / 3}

    @ti.func
    def stress(self, strain, history):
        return self.modulus * (strain - (self.ends[0].dilatation + self.ends[1].dilatation) / 8), history

    @ti.func
    def energy(self, strain, history):
        return self.stress(strain, history)[0] * strain / 2
"""


def test_a_plugin_can_read_the_dilatation():
    Path("law.py").write_text(STATE_BASED)
    modulus, ratio = constants(pulled((60, 40), ELASTIC | {"law": "law.py"}))
    assert modulus == pytest.approx(30e9, rel=0.03) and ratio == pytest.approx(0, abs=0.02)


def test_older_plugins_gain_the_ratio_or_keep_their_own_key(cli):
    cli("new-law", "soft")
    template, soft = Path("soft.py").read_text(), GLASS | {"law": "soft.py", "poissons_ratio": 0.1}
    modulus, ratio = constants(pulled((40, 24), soft))
    assert modulus == pytest.approx(70e9, rel=0.02) and ratio == pytest.approx(0.1, abs=0.01)
    assert not check_law("soft.py", {"poissons_ratio": 0.1}).failures

    scene = block((8, 6), soft, constraints={"wall": {"on": layer((8, 6), 0, 1), "x": 0}}, solver=static())
    Path("soft.py").write_text(template.replace("    history =", "    poissons_ratio: Number = 0.3\n    history ="))
    assert load_scene(scene, {RATIO: 0.9}).keys.materials["solid"].poissons_ratio == 0.9
    Path("soft.py").write_text(template.replace("family.bond_modulus(self.youngs_modulus)", "9 * self.youngs_modulus"))
    with pytest.raises(InputError, match=r"solid\.poissons_ratio: .*Have it use family\.bond_modulus"):
        Simulation(scene)
