"""The node laws in examples/, each against a closed form."""

import ast

import numpy as np
import pytest
from metals import area, rod
from specimens import ROOT, SECOND_TIER, block, unaccounted

from taichi_pd import Simulation, check_law, load_scene
from taichi_pd.studies.validation.specimens import plate

pytestmark = pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")
EXAMPLES = ROOT / "examples"
LAWS = {"rock": "drucker_prager.py", "wood": "wood.py", "creep": "viscoelastic.py"}


def material(folder, scene):
    (keys,) = load_scene(EXAMPLES / folder / scene).data["materials"].values()
    return keys | {"law": str(EXAMPLES / folder / keys["law"])}


@pytest.mark.parametrize(
    "path",
    [*(EXAMPLES / folder / file for folder, file in LAWS.items()), *(ROOT / "materials").glob("*.py")],
    ids=lambda path: path.stem,
)
def test_a_law_uses_only_the_public_interface(path):
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [name.name for node in nodes if isinstance(node, ast.Import) for name in node.names]
    assert not [module for module in modules if module.startswith("taichi_pd.")]


@pytest.mark.parametrize("folder", [pytest.param(folder, marks=SECOND_TIER) for folder in LAWS])
def test_each_passes_the_checks(folder):
    assert check_law(str(EXAMPLES / folder / LAWS[folder])).failures == {}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pressure", "friction", "dilation"), [pytest.param(10e6, 30, 15, marks=pytest.mark.second_tier), (25e6, 40, 40)]
)
def test_rock_has_mohr_and_coulombs_strength_and_dilates(pressure, friction, dilation):
    keys = {"materials.rock.friction_angle": f"{friction} deg", "materials.rock.dilation_angle": f"{dilation} deg"}
    keys |= {"loads.cell.pressure.value": [0, pressure], "constraints.platen.z.value": [0, -8e-10 * pressure, -0.6]}
    simulation = Simulation(EXAMPLES / "rock" / "triaxial.toml", keys).run()
    gain = np.tan(np.radians(45 + friction / 2)) ** 2
    axial = pressure + simulation.probes["deviator_force"] / (np.pi * 0.025**2 / 4)
    assert axial == pytest.approx(gain * pressure + 2 * 10e6 * np.sqrt(gain), rel=0.03)
    plastic, sine = simulation.nodes()["plastic_strain"].mean(axis=0), np.sin(np.radians(dilation))
    assert -np.trace(plastic) / plastic[2, 2] == pytest.approx(2 * sine / (1 - sine), rel=0.05)
    assert unaccounted(simulation) < 0.01


def test_a_viscoelastic_beam_creeps():
    simulation = Simulation(EXAMPLES / "creep" / "cantilever.toml").run()
    history = simulation.history
    growth = 1 / 0.4 - (1 / 0.4 - 1) * np.exp(-0.4 * history["time"] / 3600)
    np.testing.assert_allclose(history["deflection"], history["deflection"][0] * growth, rtol=0.01)
    timoshenko = 20 * (4 * 5**3 + 2.4 * 1.35 * 5) / (3e9 * 0.01)
    assert history["deflection"][0] == pytest.approx(timoshenko, rel=0.05) and unaccounted(simulation) < 0.01


@pytest.mark.parametrize("steps", [1, 10])
def test_a_viscoelastic_bar_relaxes_however_few_its_rows(steps):
    scene = rod((30, 12), material("creep", "cantilever.toml") | {"relaxation_time": 0.3}, [0], steps)
    history = Simulation(scene, {"constraints.grip.x": 0.029}).run().history
    expected = 3e9 * 1e-3 * (0.4 + 0.6 * np.exp(-history["time"] / 0.3))
    np.testing.assert_allclose(history["load"] / area((30, 12)), expected, rtol=0.015)


@pytest.mark.slow
@pytest.mark.second_tier
@pytest.mark.parametrize("angle", [0, 11, 22.5, 37, 45, 70, 90, 125])
def test_wood_has_its_modulus_at_any_angle(angle):
    wood = material("wood", "plate.toml") | {"grain_angle": f"{angle} deg", "splitting_strength": 30e6}
    nodes = Simulation(plate((40, 24)) | {"materials": {"solid": wood}}, {"solver.tolerance": 1e-5}).run().nodes()
    strain = np.linalg.lstsq(np.pad(nodes["position"], ((0, 0), (0, 1)), constant_values=1), nodes["displacement"])[0]
    c, s = np.cos(np.radians(angle)) ** 2, np.sin(np.radians(angle)) ** 2
    assert strain[0, 0] / 1e6 == pytest.approx(c**2 / 12e9 + s**2 / 0.8e9 + c * s * (1 / 0.7e9 - 0.8 / 12e9), rel=0.03)


@pytest.mark.slow
def test_wood_that_is_shattered_gains_no_energy():
    """Its cracks open and close again and again."""
    wood = material("wood", "plate.toml") | {"bonds": {"law": "brittle", "fracture_energy": 30}}
    blow = {"blow": {"on": {"box": [[0, 10], [6, 20]]}, "velocity": [150, 0]}}
    history = Simulation(block((30, 30), wood, initial=blow, solver={"kind": "dynamic", "steps": 3000})).run().history
    total = history["energy_kinetic"] + history["energy_elastic"] + history["energy_dissipated"]
    assert np.ptp(total[500:]) < 0.02 * total[0] and history["energy_dissipated"][-1] > 0.03 * total[0]


@pytest.mark.slow
@pytest.mark.parametrize("angle", [pytest.param(20, marks=pytest.mark.second_tier), 0, 35, -12])
def test_wood_splits_along_its_grain(angle):
    simulation = Simulation(EXAMPLES / "wood" / "plate.toml", {"materials.spruce.grain_angle": f"{angle} deg"}).run()
    history, bonds = simulation.history, simulation.bonds()
    x, y = simulation.nodes()["position"][bonds["nodes"][bonds["damage"] > 1 - 1e-6]].mean(axis=1).T
    assert np.degrees(np.arctan(np.polyfit(x, y, 1)[0])) == pytest.approx(angle, abs=2) and np.ptp(x) > 0.025
    assert history["load"][-1] < 0.02 * history["load"].max() and unaccounted(simulation) < 0.01
