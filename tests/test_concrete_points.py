"""The law `concrete` at single nodes, single bonds and single points of a crack. Stresses are in MPa."""

from itertools import pairwise

import numpy as np
import pytest
import taichi as ti

from taichi_pd import check_law
from taichi_pd.backend.arrays import Array
from taichi_pd.backend.device import start_any
from taichi_pd.backend.launch import Buffer, Launch, Static, kernel
from taichi_pd.inputs.section import Context
from taichi_pd.kernels.single_bond import drive
from taichi_pd.kernels.single_node import SingleNodes
from taichi_pd.law.combined import calibrate_material
from taichi_pd.law.family import Neighbourhood
from taichi_pd.law.reading import read_material
from taichi_pd.studies.validation.compressed_concrete import (
    IMRAN,
    KUPFER,
    PEAK_STRAINS,
    karsan_jirsa,
    model_code_strength,
)
from taichi_pd.studies.validation.material_tests import concrete
from taichi_pd.studies.validation.sheared_concrete import walraven

RULES = Neighbourhood(2, 0.01, 0.03015)
X, Y, Z = np.eye(6)[:3]
HARDENING, PEAK_REACHED = 9, 13  # among the history's numbers


def laws(strength, **keys):
    return calibrate_material(read_material(concrete(strength, **keys), Context()), RULES)


def follow(strength, driven, free, side_stress=lambda strain: 0.0):
    """By step and path: the strain, the stress and the history. The strain along `free` gives that stress in z."""
    nodes = SingleNodes(laws(strength)[1], start_any())
    history, rows, amount = nodes.first_history, [], np.zeros(driven.shape[1])
    for strain in driven:
        low, high = amount - 2e-3, amount + 2e-3
        for _ in range(4):
            tried = np.linspace(low, high, 33)
            stress = nodes.ask(strain + tried[..., None] * free, history, 0.0).stress[..., 2] / 1e6
            above = np.argmax(stress > side_stress(tried), axis=0)
            low, high = (np.take_along_axis(tried, index[None], 0)[0] for index in (above - 1, above))
        amount = (low + high) / 2
        answers = nodes.ask(strain + amount[:, None] * free, history, 0.0)
        history = answers.history
        rows.append((strain + amount[:, None] * free, answers.stress / 1e6, history))
    return [np.array(values) for values in zip(*rows, strict=True)]


def shortened(*strains, steps=40):
    return -np.linspace(0, 1, steps + 1)[1:, None, None] * np.array(strains)


def at_the_peak(values, history):
    return np.array([np.interp(1, *path) for path in zip(history[..., HARDENING].T, values.T, strict=True)])


@pytest.mark.parametrize("strength", PEAK_STRAINS)
def test_a_prism_follows_the_model_codes_curve_and_is_back_at_its_volume_at_the_peak(strength):
    peak, modulus = PEAK_STRAINS[strength], 21500 * (strength / 10) ** (1 / 3)
    strain, stress, _ = follow(strength, shortened(peak * X), Y + Z)
    way, k = -strain[:, 0, 0] / peak, modulus * peak / strength
    np.testing.assert_allclose(-stress[:, 0, 0] / strength, (k * way - way**2) / (1 + (k - 2) * way), atol=0.065)
    assert stress[-1, 0, 0] == pytest.approx(-strength, rel=1e-3)
    assert strain[-1, 0, 1] / peak == pytest.approx(0.5, abs=0.05)


def test_side_pressure_gives_imrans_strengths_and_ductility():
    pressure, (strength, peak) = np.array(list(IMRAN)), np.transpose(list(IMRAN.values()))
    driven = shortened(*np.outer(1.5e-3 * peak, X), steps=150)
    strain, stress, history = follow(47.4, driven, Y + Z, lambda _: -pressure)
    np.testing.assert_allclose(-stress[..., 0].min(axis=0), strength, rtol=0.05)
    np.testing.assert_allclose(at_the_peak(-1e3 * strain[..., 0], history), peak, rtol=0.35)


def test_biaxial_strengths_are_kupfers():
    stress = follow(32, shortened(5e-3 * (X - 0.25 * Y), 4e-3 * (X + Y)), Z)[1][-1]
    np.testing.assert_allclose(stress[:, 1] / stress[:, 0], list(KUPFER), atol=0.1)
    np.testing.assert_allclose(-stress[:, 0], list(KUPFER.values()), rtol=0.05)


def test_sideways_tension_lowers_the_strength():
    tension = np.array([0, 0.6, 1.2, 1.8])
    stress = follow(32, shortened(*[2.5e-3 * X] * 4), Y + Z, lambda _: tension)[1]
    assert (np.diff(stress[-1, :, 0]) > 1.5).all()


def test_a_stiff_jacket_keeps_it_from_its_peak_and_a_soft_one_does_not():
    stiffness = np.array([50, 1500])
    driven = shortened(0.012 * X, 0.012 * X, steps=120)
    strain, stress, history = follow(30, driven, Y + Z, lambda sideways: -stiffness * sideways)
    pressure = stiffness * strain[-1, :, 1]
    np.testing.assert_allclose(-stress[-1, :, 0], model_code_strength(30, pressure), rtol=0.15)
    assert history[:, 0, PEAK_REACHED].max() > 1.5 and history[:, 1, PEAK_REACHED].max() < 0.75


@pytest.mark.parametrize("strength", [24, 28, 35])
def test_unloading_leaves_karsan_and_jirsas_strain(strength):
    turns, peak = np.array([0.5, 0.75, 1.0]), np.interp(strength, [20, 24, 28, 33, 38], [1.9, 2, 2.1, 2.2, 2.3]) * 1e-3
    there = shortened(*np.outer(turns * peak, X), steps=20)
    strain, stress, _ = follow(strength, np.concatenate([there, there[-1:] * [[[0.9]], [[0.8]]]]), Y + Z)
    slope = (stress[-1, :, 0] - stress[-2, :, 0]) / (strain[-1, :, 0] - strain[-2, :, 0])
    np.testing.assert_allclose((stress[-1, :, 0] / slope - strain[-1, :, 0]) / peak, karsan_jirsa(turns), rtol=0.2)


@pytest.mark.parametrize("ratio", [None, 0, 1])
def test_no_path_of_strain_gains_energy(ratio):
    keys = {} if ratio is None else {"compression": {"unloading_ratio": ratio}}
    nodes, random = SingleNodes(laws(40, **keys)[1], start_any()), np.random.default_rng(1)
    corners = np.pad(random.normal(-4e-4 * (X + Y + Z), 1.2e-3, (4, 60, 6)), ((1, 0), (0, 0), (0, 0)))
    path = np.concatenate([np.linspace(*leg, 151)[1:] for leg in pairwise(corners)])
    last, before, work = nodes.ask(0 * path[0], nodes.first_history, 0.0), 0 * path[0], 0.0
    for strain in path:
        now = nodes.ask(strain, last.history, 0.0)
        work += ((now.stress + last.stress) * (strain - before)).sum(axis=1) / 2
        assert (now.dissipated >= last.dissipated - 1e-3 * work).all()
        last, before = now, strain
    np.testing.assert_allclose(last.energy + last.dissipated, work, rtol=0.03)


def test_in_tension_its_bonds_are_the_blended_laws():
    keys = {"tensile_strength": 3e6, "fracture_energy": 100, "envelope": "trilinear", "unloading_ratio": 0.7}
    keys |= {"youngs_modulus": 30e9, "density": 2400, "poissons_ratio": 0.2}
    both = laws(38, **keys)[0], calibrate_material(read_material(keys | {"law": "blended"}, Context()), RULES)[0]
    strain = np.interp(np.linspace(0, 5, 5000), range(6), [0, 2e-4, 2e-3, -1e-4, 1.5e-2, 0]) * np.ones((2, 1))
    own, theirs = (drive(law, start_any(), np.array([0.01, 0.03]), strain, (0.1, 0)) for law in both)
    for name in ("stress", "energy", "dissipated", "damage", "plastic_strain"):
        np.testing.assert_allclose(own[name], theirs[name], atol=1e-9 * np.abs(theirs[name]).max())


@pytest.mark.slow
@pytest.mark.second_tier
def test_it_passes_test_law():
    assert not check_law("concrete").failures


@kernel
def ask_faces(form: Static, constants: Buffer, table: Buffer, count: int) -> None:
    for row in range(count):
        bond = form.bond([constants[k] for k in ti.static(range(form.size))], 0.0)
        for k, answer in ti.static(enumerate(bond.interlock(table[5 * row], table[5 * row + 1]))):
            table[5 * row + k] = answer


def faces(opening, slip, strength=30, **keys):
    """The energy in N/mm, the pressure, the elastic shear and the limit of friction."""
    law, real = laws(strength, **keys)[0], start_any().real
    rows = np.stack([*np.broadcast_arrays(1e-3 * opening, 1e-3 * slip, 0, 0, 0)], axis=-1)
    table = Array.of(rows, real)
    Launch(ask_faces, law.form, Array.of(np.array(law.numbers), real), table)(rows.size // 5)
    return np.moveaxis(table.read().reshape(rows.shape)[..., :4] / [1e3, 1e6, 1e6, 1e6], -1, 0)


@pytest.mark.parametrize("strength", [20, 30, 50])
def test_a_sliding_crack_has_walravens_stresses(strength):
    opening = np.geomspace(0.1, 1, 12)[:, None]
    slip = opening * np.linspace(0, 1.5, 16)
    _, pressure, shear, friction = faces(opening, slip, strength)
    for found, expected in zip((shear + friction, pressure), walraven(opening, slip, strength), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0.04, atol=0.05)


def test_small_aggregate_and_high_strength_lower_them():
    opening, shear = np.array([0.1, 0.3, 1.0]), {}
    for name, keys in {"usual": {}, "fine": {"aggregate_size": "8 mm"}, "strong": {"strength": 100}}.items():
        shear[name] = faces(opening, opening, **keys)[2:].sum(axis=0)
    assert (shear["fine"] < 0.9 * shear["usual"]).all() and (shear["strong"] < 0.95 * shear["usual"]).all()


def test_all_but_friction_has_an_energy_so_no_cycle_of_a_crack_gains_any():
    angle, random = np.linspace(0, 2 * np.pi, 4001)[:, None], np.random.default_rng(0)
    size, phase = 10 ** random.uniform(-1.5, 0.5, (2, 40)), random.uniform(0, 6, 40)
    opening, slip = size[0] * (0.8 + np.cos(angle)), size[1] * (1 + np.cos(angle + phase))
    energy, pressure, shear, friction = faces(opening, slip)
    steps = (shear[1:] + shear[:-1]) * np.diff(slip, axis=0) - (pressure[1:] + pressure[:-1]) * np.diff(opening, axis=0)
    np.testing.assert_allclose(np.cumsum(steps / 2, axis=0), energy[1:] - energy[0], atol=1e-3 * energy.max())
    assert min(energy.min(), pressure.min(), friction.min()) > -1e-4
