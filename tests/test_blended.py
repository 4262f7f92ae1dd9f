"""The blended law on single bonds, through Taichi."""

import csv
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from specimens import DATA
from taichi_pd.materials.blended import Blended

from taichi_pd.backend import device
from taichi_pd.kernels.single_bond import drive
from taichi_pd.law.calibrated import calibrate
from taichi_pd.law.family import Neighbourhood

FAMILY = Neighbourhood(2, 0.01, 0.03015).family
PER_AREA = 2 / (3 * np.pi)  # G_c over L g
TABLE = [[0, 1], [1, 0.8], [2, 0.2], [5, 0]]


def unit_law(**keys):
    """μ̄ = 1, L = 1, and a peak of 1 with an area of 5 under it."""
    base = {"youngs_modulus": 1 / 9, "density": 1, "tensile_strength": 1, "fracture_energy": 5 * PER_AREA}
    return calibrate(Blended(**base | {"characteristic_length": 1} | keys), FAMILY)


def along(law, turns, points=2000):
    strain = np.concatenate([np.linspace(*ends, points) for ends in pairwise([0, *turns])])
    response = {name: values[0] for name, values in drive(law, device.start(), np.ones(1), strain[None]).items()}
    stress = response["stress"]
    return response | {
        "strain": strain,
        "work": np.append(0, np.cumsum((stress[1:] + stress[:-1]) / 2 * np.diff(strain))),
    }


def reference_law(case):
    if case != "two_sided":
        return unit_law(unloading_ratio=float(case.removeprefix("beta_")))
    return unit_law(
        unloading_ratio=0.7, compression={"strength": 4, "fracture_energy": 60 * PER_AREA, "unloading_ratio": 0.5}
    )


@pytest.mark.parametrize("case", ["beta_0", "beta_0.7", "beta_1", "two_sided"])
def test_every_reference_row(case):
    with (DATA / "bond_law.csv").open() as file:
        rows = [
            {key: float(value) for key, value in row.items() if key != "case"}
            for row in csv.DictReader(file)
            if row["case"] == case
        ]
    expected = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    got = {name: values[1999::2000] for name, values in along(reference_law(case), expected["r"]).items()}
    np.testing.assert_allclose(got["stress"], expected["stress"], atol=1e-8)
    np.testing.assert_allclose(1 - got["damage"], expected["gamma_tension"], atol=1e-8)
    np.testing.assert_allclose(1 - got["damage_compression"], expected["gamma_compression"], atol=1e-8)
    np.testing.assert_allclose(
        got["plastic_strain"], expected["plastic_tension"] + expected["plastic_compression"], atol=1e-8
    )
    np.testing.assert_allclose(got["dissipated"], expected["dissipated"], atol=1.5e-3)


@pytest.mark.parametrize(
    ("envelope", "hardens", "reversal"),
    [
        ("bilinear", False, "paper"),
        ("trilinear", True, "bounded"),
        ("exponential", True, "paper"),
        ("exponential", False, "bounded"),
        (TABLE, False, "bounded"),
    ],
)
@settings(max_examples=25)
@given(turns=st.lists(st.floats(-45, 30), min_size=1, max_size=7), ratios=st.tuples(*[st.floats(0, 0.95)] * 2))
def test_properties_on_random_paths(envelope, hardens, reversal, turns, ratios):
    compression = {"strength": 4, "fracture_energy": 60 * PER_AREA, "unloading_ratio": ratios[1], "envelope": envelope}
    law = unit_law(
        envelope=envelope,
        reversal=reversal,
        unloading_ratio=ratios[0],
        yield_stress=0.6 if hardens else None,
        compression=compression | {"yield_stress": 2 if hardens else None},
    )
    bond = along(law, turns, 4000)
    for damage in (bond["damage"], bond["damage_compression"], bond["plastic_concentration"]):
        assert damage.min() >= -1e-12 and damage.max() <= 1 + 1e-12
        assert np.diff(damage).min() >= -1e-12
    assert np.diff(bond["dissipated"]).min() >= -1e-10
    np.testing.assert_allclose(bond["dissipated"], bond["work"] - bond["energy"], atol=2e-3 * (1 + bond["work"].max()))
    # Continuous: with the paper's rule the slope can reach a few times the other side's plastic strain.
    assert np.all(
        np.abs(np.diff(bond["stress"]))
        <= (100 if reversal == "paper" else 1.5) * np.abs(np.diff(bond["strain"])) + 1e-12
    )
    if reversal == "bounded":
        assert bond["stress"].min() >= -4 - 1e-9 and bond["stress"].max() <= 1 + 1e-9


@pytest.mark.parametrize("envelope", ["bilinear", "trilinear", "exponential", TABLE])
@pytest.mark.parametrize("yield_stress", [None, 0.6])
def test_each_envelope_has_its_peak_and_area(envelope, yield_stress):
    bond = along(unit_law(envelope=envelope, yield_stress=yield_stress), [0.6, 1, 1.4, 40], 5000)
    assert bond["stress"].max() == pytest.approx(1, rel=1e-9)
    assert bond["strain"][np.argmax(bond["stress"])] == pytest.approx(1.4 if yield_stress else 1)
    assert bond["work"][-1] == pytest.approx(5, rel=1e-4)
    assert (bond["stress"][-1], bond["damage"][-1], bond["plastic_concentration"][-1]) == (0, 1, 1)


def test_failure_strain_stands_for_the_length():
    assert unit_law(characteristic_length=None, failure_strain=10).constants["tension_length"] == pytest.approx(1)


def test_compression_may_have_its_own_length():
    side = {"strength": 4, "fracture_energy": 60 * PER_AREA, "characteristic_length": 0.25}
    bond = along(unit_law(compression=side), [-2, -70])
    assert bond["stress"].min() == pytest.approx(-4 * 0.25**0.5)
    assert bond["work"][-1] == pytest.approx(60, rel=1e-4)
