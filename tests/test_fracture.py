"""Fracture energy, lattice calibration, the energy ledger and the reference beam."""

import re

import numpy as np
import pytest
from specimens import CONCRETE, DATA, GLASS, block, cracking, layer

from taichi_pd import InputError, Simulation, load_scene
from taichi_pd.model.build import build_model
from taichi_pd.simulation import engine_of
from taichi_pd.studies.validation import specimens
from taichi_pd.studies.validation.cohesive_crack import reference_beams
from taichi_pd.studies.validation.hillerborg import three_point_bending


def imbalance(history):
    held = history["energy_kinetic"] + history["energy_elastic"] + history["energy_dissipated"]
    return np.abs(history["work_external"] - held).max() / history["work_external"].max()


def flat_crack_energy(size, material, **model):
    """Per area, of parting a block cleanly. Edges are taken out by subtracting a narrower block."""
    energies = []
    for box in (size, (size[0], size[1] - 4, *size[2:])):
        parted = {"half": {"on": layer(box, box[0] / 2, box[0]), "displacement": [5] + [0] * (len(box) - 1)}}
        energies.append(Simulation(block(box, material, initial=parted, model=model)).history["energy_dissipated"][0])
    return (energies[0] - energies[1]) / (4e-3 * (1e-2 if len(size) == 2 else size[2] * 1e-3))


def test_flat_crack_with_the_papers_constants():
    assert flat_crack_energy((16, 24), CONCRETE | {"characteristic_length": 75}) == pytest.approx(0.93 * 100, rel=0.01)


@pytest.mark.parametrize("material", [GLASS, CONCRETE, CONCRETE | {"envelope": "exponential", "yield_stress": 2e6}])
@pytest.mark.parametrize(
    "model", [{"horizon_ratio": 2}, {"horizon_ratio": 4.5, "influence": "conical", "plane": "strain"}]
)
def test_flat_crack_with_lattice_calibration(material, model):
    assert flat_crack_energy((24, 30), material, **model) == pytest.approx(material["fracture_energy"], rel=1e-6)


@pytest.mark.parametrize("material", [GLASS, CONCRETE])
def test_flat_crack_in_3d(material):
    assert flat_crack_energy((14, 18, 40), material) == pytest.approx(material["fracture_energy"], rel=0.02)


@pytest.mark.parametrize(
    ("size", "envelope"),
    [
        ((30, 60), "trilinear"),
        pytest.param((30, 60), "exponential", marks=pytest.mark.slow),
        pytest.param((16, 24, 24), "bilinear", marks=pytest.mark.slow),
    ],
)
def test_a_calibrated_specimen_has_its_strength(size, envelope):
    rest = [0] * (len(size) - 1)
    scene = block(
        size,
        CONCRETE | {"envelope": envelope},
        constraints={
            "left": {"on": layer(size, 0, 3), "x": 0},
            "right": {
                "on": layer(size, size[0] - 3, size[0]),
                "x": {"time": [0, 1], "value": [0, 12e-5 * (size[0] - 5)]},
            },
        },
        solver={"kind": "quasi-static", "steps": 12},
        probes={"load": {"reaction": "right", "direction": [1, *rest]}},
    )
    area = np.prod(size[1:]) * (1e-5 if len(size) == 2 else 1e-6)
    assert Simulation(scene).run().history["load"].max() / area == pytest.approx(
        3e6, rel=0.03 if len(size) == 2 else 0.06
    )


@pytest.mark.parametrize("formulation", ["calibrated", "paper"])
def test_a_coarse_grid_is_told_what_spacing_would_do(formulation):
    glass = CONCRETE | {"youngs_modulus": 70e9, "tensile_strength": 40e6, "fracture_energy": 10}
    scene = block((20, 20), glass, model={"formulation": formulation})
    with pytest.raises(InputError, match=r"materials\.solid\.tensile_strength: the grid is too coarse") as refusal:
        build_model(load_scene(scene))
    spacing = float(re.search(r"model.spacing (\S+) mm", str(refusal.value))[1])
    law = build_model(load_scene(scene, {"model.spacing": spacing})).materials.calibrated["solid"]
    assert law.constants["uniaxial_strength"] == pytest.approx(40e6, rel=1e-4)
    with pytest.raises(InputError, match="too coarse"):
        build_model(load_scene(scene, {"model.spacing": 1.5 * spacing}))


@pytest.mark.parametrize(("size", "material"), [((60, 36), GLASS), ((40, 24), CONCRETE), ((24, 15, 8), GLASS)])
def test_energy_balances_in_a_dynamic_fracture(size, material):
    history = Simulation(cracking(size, 600, material)).run().history
    assert history["energy_dissipated"][-1] > 0.1 * history["work_external"][-1]
    assert np.diff(history["energy_dissipated"]).min() >= 0
    assert imbalance(history) < 0.01


def reference(name):
    deflection, cmod, load = np.loadtxt(DATA / name, delimiter=",", skiprows=1).T
    return deflection, cmod, load * 1e3


@pytest.mark.slow
@pytest.mark.second_tier
def test_monotonic_beam_follows_the_reference():
    _, cmod, load = reference("beam_monotonic.csv")
    history = Simulation("notched-beam").step(100).history
    assert np.abs(history["load"][1:] - load).max() < 0.02 * load.max()
    np.testing.assert_allclose(history["cmod"][1:] * 1e3, cmod, rtol=0.02)


@pytest.mark.slow
@pytest.mark.second_tier
def test_cyclic_beam_follows_the_reference():
    deflection, cmod, load = reference("beam_cyclic.csv")
    path = {"time": [0, 34, 50, 82], "value": [0, -0.17, -0.09, -0.25]}
    history = (
        Simulation("notched-beam-cyclic", {"constraints.ram.y": path, "solver.steps": 82, "solver.end_time": 82})
        .run()
        .history
    )
    np.testing.assert_allclose(history["deflection"][1:] * 1e3, deflection, rtol=1e-9)
    assert np.abs(history["load"][1:] - load).max() < 0.02 * load.max()
    np.testing.assert_allclose(history["cmod"][1:] * 1e3, cmod, rtol=0.02)
    assert imbalance(history) < 0.01


@pytest.mark.parametrize("name", ["trilinear, depth 100, notch 40", "bilinear, depth 1000, notch 0"])
def test_the_bundled_cohesive_crack_repeats_its_table(name):
    row = reference_beams()[name]
    assert three_point_bending(row, 30).load.max() == pytest.approx(row["peak_N"], rel=3e-3)


@pytest.mark.slow
@pytest.mark.second_tier
def test_a_brittle_crack_takes_its_fracture_energy_and_no_more():
    """Were the bonds to snap, a third as much again would be lost in small jumps, and the arms would be too strong."""
    simulation = Simulation(specimens.double_cantilever(16), {"solver.steps": 2}).run()
    ledger = engine_of(simulation).solver.ledger
    assert simulation.history["load"].max() == pytest.approx(specimens.kanninen(0.5), rel=0.05)
    assert 0 <= ledger.released < 0.1 * ledger.in_bonds


@pytest.mark.slow
def test_a_cracked_plate_of_acrylic_breaks_at_griffiths_load():
    """Feddersen's formula for a centre crack through half of the width: K = σ √(π a sec(π a/W))."""
    size, acrylic = (160, 80), {"law": "brittle", "youngs_modulus": 3.2e9, "density": 1190, "fracture_energy": 300}
    scene = block(
        size,
        acrylic,
        cracks={"crack": {"line": [[80, 20], [80, 60]]}},
        constraints={
            "fixed": {"on": layer(size, 0, 3), "x": 0},
            "pin": {"on": {"box": [[0, 39], [1, 41]]}, "y": 0},
            "grip": {"on": layer(size, 157, 160), "x": {"time": [0, 1], "value": [0, 0.3]}},
        },
        probes={"load": {"reaction": "grip", "direction": [1, 0]}},
        solver={"kind": "quasi-static", "steps": 10, "stop": {"probe": "load", "below": 0.9}},
    )
    stress = np.sqrt(3.2e9 * 300 / (np.pi * 0.02 / np.cos(np.pi / 4)))
    assert Simulation(scene).run().history["load"].max() == pytest.approx(stress * 0.08 * 0.01, rel=0.05)
