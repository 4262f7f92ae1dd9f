"""What the law `concrete` takes from its strength, and what it refuses."""

import numpy as np
import pytest
import taichi as ti
from specimens import GLASS, block, saved
from structuralcodes.codes import mc2010
from taichi_pd.materials.brittle import Brittle

from taichi_pd import InputError, Simulation, load_scene
from taichi_pd.law.interface import bulk_keys


def scene_of(**keys):
    return block((40, 20), {"law": "concrete"} | keys)


def material(**keys):
    return load_scene(scene_of(**keys)).keys.materials["solid"]


@pytest.mark.parametrize("strength", [20, 27.5, 38, 58, 61, 100, 128])
def test_its_properties_are_the_model_codes(strength):
    law = material(compressive_strength=strength * 1e6)
    found = law.youngs_modulus / 1e6, law.tensile_strength / 1e6, law.fracture_energy, law.compression.peak_strain
    expected = mc2010.Eci(strength), mc2010.fctm(strength - 8), mc2010.Gf(strength - 8), -mc2010.eps_c1(strength - 8)
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert (law.aggregate_size, law.density, bulk_keys(law).poissons_ratio) == (0.016, 2400, 0.2)


@pytest.mark.parametrize("name", ["C30/37", "c30", " C30/37 "])
def test_a_class_stands_for_its_mean_strength(name):
    expected = vars(material(compressive_strength="38 MPa")) | {"strength_class": name}
    assert vars(material(strength_class=name)) == expected


def test_each_property_can_be_given_and_the_others_stay():
    usual = material(compressive_strength=38e6)
    own = material(
        compressive_strength=38e6, youngs_modulus=20e9, poissons_ratio=0, compression={"fracture_energy": "20 N/mm"}
    )
    assert (own.youngs_modulus, bulk_keys(own).poissons_ratio, own.compression.fracture_energy) == (20e9, 0, 20e3)
    assert (own.tensile_strength, own.compression.yield_stress) == (usual.tensile_strength, 0.4 * 38e6)
    inelastic = [law.compression.peak_strain - 38e6 / law.youngs_modulus for law in (usual, own)]
    assert inelastic[0] == pytest.approx(inelastic[1])


def test_an_override_of_the_strength_changes_what_follows_from_it():
    scene = load_scene(scene_of(compressive_strength=30e6))
    stronger = load_scene(scene, {"materials.solid.compressive_strength": 60e6}).keys.materials["solid"]
    assert vars(stronger) == vars(material(compressive_strength=60e6))


def test_check_prints_each_with_its_source(cli):
    status, printed, _ = cli("check", saved(scene_of(strength_class="C30/37", tensile_strength="3 MPa")))
    lines = {line.split()[0]: " ".join(line.split()[1:]) for line in printed.splitlines()}
    assert status == 0 and lines["materials.solid.tensile_strength"] == "3 MPa (given)"
    assert lines["materials.solid.youngs_modulus"] == "33.55 GPa (fib Model Code 2010, 5.1.7)"
    assert lines["materials.solid.compression.fracture_energy"] == "54.25 N/mm (Nakamura and Higai, 2001)"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"compressive_strength": None}, "compressive_strength: is missing.*strength_class"),
        ({"compressive_strength": 38}, "compressive_strength: is 3.8e-05 MPa. Give one from 10 to 130"),
        ({"strength_class": "C30/37"}, "strength_class: cannot go with compressive_strength"),
        ({"compressive_strength": None, "strength_class": "C30/35"}, "strength_class: is no class.*C30/37"),
        ({"aggregate_size": 0.016}, "aggregate_size: is 0.016 mm"),
        ({"tensile_strength": 30e6}, "tensile_strength: is above a quarter"),
        ({"yield_stress": 20e6}, "solid.yield_stress: is above the tensile strength"),
        ({"compression": {"yield_stress": 40e6}}, "compression.yield_stress: is above the compressive"),
        ({"compression": {"peak_strain": 1e-3}}, "compression.peak_strain: .* at least 0.00116"),
        ({"compression": {"strength": 1e9}}, "compression.strength: is 1000 MPa"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    keys = {key: value for key, value in ({"compressive_strength": 38e6} | keys).items() if value is not None}
    with pytest.raises(InputError, match=message):
        material(**keys)


def test_the_papers_formulation_is_refused():
    with pytest.raises(InputError, match='formulation = "calibrated"'):
        Simulation(scene_of(compressive_strength=38e6), {"model.formulation": "paper"})


def test_a_law_whose_interlock_could_never_act_is_refused():
    class Rough(Brittle):
        @ti.func
        def interlock(self, opening, slip):
            return 0.0, 0.0, 0.0, 1e6, 1e11

    with pytest.raises(InputError, match=r"interlock needs .* `parted`"):
        Simulation(block((40, 20), GLASS | {"law": Rough}))
