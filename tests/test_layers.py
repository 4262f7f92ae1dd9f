"""Layers of different materials across a bar, against springs in series."""

import numpy as np
import pytest
from specimens import CONCRETE, ELASTIC, SECOND_TIER, as_particles, block, layer, ramp, static

from taichi_pd import Simulation, load_scene
from taichi_pd.model.build import build_model
from taichi_pd.studies.validation.specimens import turned_beam

pytestmark = pytest.mark.filterwarnings("ignore:.*(miss the grid|through its thickness):taichi_pd.SceneWarning")


def layered(size, start, thickness, ratio, poissons_ratio=None):
    """With any Poisson's ratio but 0 its sides are held in, since they would hold in a thin layer only partly."""
    solid = ELASTIC | ({} if poissons_ratio is None else {"poissons_ratio": poissons_ratio})
    along, scene = [1] + [0] * (len(size) - 1), block(size, solid, solver=static())
    scene["materials"]["other"] = solid | {"youngs_modulus": 30e9 / ratio}
    scene["bodies"]["layer"] = {"material": "other", "shape": layer(size, start, start + thickness)}
    scene["constraints"] = {
        "fixed": {"on": layer(size, 0, 3), "x": 0},
        "grip": {"on": layer(size, size[0] - 3, size[0]), "x": ramp(0.001)},
    }
    for axis in range(1, len(size)) if poissons_ratio != 0 else ():
        for side in (0, size[axis] - 1):
            corners = np.array([[0] * len(size), size])
            corners[:, axis] = side, side + 1
            scene["constraints"][f"side {axis} {side}"] = {"on": {"box": corners.tolist()}, "xyz"[axis]: 0}
    scene["probes"] = {
        "load": {"reaction": "grip", "direction": along},
        "near": {"displacement": layer(size, 7, 8), "direction": along},
        "far": {"displacement": layer(size, size[0] - 8, size[0] - 7), "direction": along},
    }
    return scene


def over_series(scene, size, thickness, ratio, poissons_ratio=None):
    """The stretch between the two gauges, over that of springs in series."""
    probes, nu = Simulation(scene).run().probes, poissons_ratio
    nu = (1 / 3 if len(size) == 2 else 1 / 4) if nu is None else nu
    modulus = 30e9 / (1 - nu**2) if len(size) == 2 else 30e9 * (1 - nu) / (1 + nu) / (1 - 2 * nu)
    stress = probes["load"] / (np.prod(size[1:]) * (10 if len(size) == 2 else 1) * 1e-6)
    return (probes["far"] - probes["near"]) / (stress / modulus * (size[0] - 15 + thickness * (ratio - 1)) * 1e-3)


@pytest.mark.parametrize("poissons_ratio", [None, 0, 0.2])
@pytest.mark.parametrize(
    ("start", "thickness", "ratio"),
    [(19, 2, 100), (19, 1, 1000), (19.3, 1.5, 1000), (19.45, 1, 1000), (18.6, 4, 10), (19, 1, 1e-3)],
)
def test_layers_are_springs_in_series(start, thickness, ratio, poissons_ratio):
    scene = layered((40, 20), start, thickness, ratio, poissons_ratio)
    assert over_series(scene, (40, 20), thickness, ratio, poissons_ratio) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("thickness", "ratio", "poissons_ratio"),
    [(1, 1000, None), pytest.param(2, 100, 0, marks=SECOND_TIER), pytest.param(1, 1000, 0.2, marks=SECOND_TIER)],
)
def test_layers_in_space_are_springs_in_series(thickness, ratio, poissons_ratio):
    scene = layered((26, 12, 12), 12, thickness, ratio, poissons_ratio)
    assert over_series(scene, (26, 12, 12), thickness, ratio, poissons_ratio) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("jitter", [0, 0.15])
def test_layers_of_particles_are_springs_in_series(jitter):
    scene = as_particles(layered((40, 20), 19, 2, 100), jitter)
    assert over_series(scene, (40, 20), 2, 100) == pytest.approx(1, abs=0.05)


def test_many_layers_are_springs_in_series():
    scene = layered((40, 20), 12, 1, 300)
    for start in (14, 16, 19, 24):
        scene["bodies"][f"layer {start}"] = {"material": "other", "shape": layer((40, 20), start, start + 1)}
    assert over_series(scene, (40, 20), 5, 300) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_a_box_has_the_bonds_of_the_same_polygon(seed):
    """Among boxes, bonds that see the same are traced once. Beside a polygon each is traced."""
    low, high = np.random.default_rng(seed).uniform([[1, 1], [18, 9]], [[8, 7], [38, 18]])
    scene, found = layered((40, 20), 0, 1, 100, 0.2), []
    if seed % 2:
        scene["bodies"]["block"]["aggregates"] = {"material": "other", "fraction": 0.15, "diameters": [4, 6]}
    for shape in ({"box": [low, high]}, {"polygon": [low, [high[0], low[1]], high, [low[0], high[1]]]}):
        scene["bodies"]["layer"]["shape"] = {key: np.array(points).tolist() for key, points in shape.items()}
        found.append(build_model(load_scene(scene)).bonds.pairs().stiffness)
    np.testing.assert_allclose(*found, rtol=1e-9)


def test_no_stiff_bond_cuts_the_corner_beside_a_soft_pad():
    """One would push sideways on a beam that is turned on the grid, and so change its moment."""
    ends = (Simulation(turned_beam(angle, 5, 0.1), {"solver.steps": 1}).run().probes for angle in (0, 30))
    straight, turned = (probes["cmod"] / probes["load"] for probes in ends)
    assert turned == pytest.approx(straight, rel=0.04)


@pytest.mark.slow
@pytest.mark.second_tier
def test_no_bond_steps_over_a_weak_layer():
    """It is one node thick, and a third as strong as the bar."""
    scene = layered((40, 20), 19, 1, 1, 0)
    scene["materials"] = {"solid": CONCRETE, "other": CONCRETE | {"tensile_strength": 1e6, "fracture_energy": 10}}
    scene["interfaces"] = {"joint": {"between": ["solid", "other"], "material": "other"}}
    scene["constraints"]["grip"]["x"], scene["solver"] = ramp(0.04), static(20)
    load = Simulation(scene).run().history["load"]
    assert load.max() == pytest.approx(200, rel=0.05) and load[-1] < 2
