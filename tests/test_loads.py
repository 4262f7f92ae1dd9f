"""Pressure, traction on curved surfaces, inclined supports and imposed strain."""

import numpy as np
import pytest
from specimens import CONCRETE, DATA, ELASTIC, as_particles, block, layer, ramp, static, unaccounted

from taichi_pd import InputError, Simulation, load_scene
from taichi_pd.model.build import build_model

WARM = ELASTIC | {"thermal_expansion": "1e-5/K"}
coarse = pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")


def ring(load, bore=24, shape="circle"):
    centre = [0, 0] if shape == "circle" else [0, 0, 0]
    inner, outer = ({shape: {"center": centre, "radius": radius}} for radius in (bore, 2 * bore))
    scene = block([1] * len(centre), loads={"inside": {"on": inner} | load}, solver=static())
    scene["bodies"]["block"] |= {"shape": outer, "subtract": [inner]}
    return scene


@pytest.mark.parametrize(("ratio", "particles"), [(None, False), (0.2, False), (None, True)])
def test_a_thick_ring_follows_lame(ratio, particles):
    scene = ring({"pressure": ramp("1 MPa")})
    scene["materials"]["solid"] = ELASTIC | {"poissons_ratio": ratio}
    if particles:  # in rings, as a mesh of it would be
        circles = [(radius, round(2 * np.pi * radius)) for radius in np.arange(24.5, 48)]
        points = np.concatenate([radius * np.exp(2j * np.pi * np.arange(count) / count) for radius, count in circles])
        table = np.column_stack([points.real, points.imag, np.full(len(points), 10.0)])
        scene["bodies"]["block"] = {"material": "solid", "shape": {"particles": table}}
        scene["loads"]["inside"]["on"]["circle"]["radius"] = 25
    simulation = Simulation(scene).run()
    nodes, ratio = simulation.nodes(), ratio or 1 / 3
    radius = np.linalg.norm(nodes["position"], axis=1)
    outward, (xx, yy, _, xy, _, _) = nodes["position"] / radius[:, None], nodes["stress"].T
    moved = (nodes["displacement"] * outward).sum(axis=1) / (
        1e6 / 3 / 30e9 * ((1 - ratio) * radius + (1 + ratio) * 0.048**2 / radius)
    )
    hoop = (xx * outward[:, 1] ** 2 + yy * outward[:, 0] ** 2 - 2 * xy * outward.prod(axis=1)) / (
        1e6 / 3 * (1 + (0.048 / radius) ** 2)
    )
    for near in (0.027, 0.036, 0.045):
        band = np.abs(radius - near) < 1e-3
        assert moved[band].mean() == pytest.approx(1, abs=0.03)
        assert hoop[band].mean() == pytest.approx(1, abs=0.05 if particles else 0.03)  # their nodal stress is rougher
    assert unaccounted(simulation) < 1e-4


@coarse
@pytest.mark.parametrize(("shape", "area"), [("circle", 2 * np.pi * 8e-3 * 0.01), ("sphere", 4 * np.pi * 8e-3**2)])
def test_a_traction_on_a_bore_has_its_area(shape, area):
    scene = ring({"traction": [1, 0, 0][: 2 + (shape == "sphere")]}, 8, shape) | {
        "solver": {"kind": "dynamic", "steps": 1}
    }
    assert build_model(load_scene(scene)).derived()["traction_areas"]["inside"] == pytest.approx(area, rel=0.02)


@pytest.mark.parametrize(("size", "particles"), [((20, 10.4), False), ((12, 6, 5.7), False), ((20, 10), True)])
def test_pressure_on_a_flat_end_is_a_traction(size, particles):
    rest = [0] * (len(size) - 1)
    scene = block(size, constraints={"wall": {"on": layer(size, 0, 1), "x": 0}}, solver=static())
    scene, end = as_particles(scene) if particles else scene, layer(size, size[0] - 1, size[0])
    scene["probes"] = {"force": {"reaction": "end", "direction": [-1, *rest]}}
    pressed, pushed = (
        Simulation(scene, {"loads.end": {"on": end} | load}).run()
        for load in ({"pressure": 1e6}, {"traction": [-1e6, *rest]})
    )
    assert pressed.probes["force"] == pytest.approx(np.prod(size[1:]) * (10 if len(size) == 2 else 1), rel=1e-6)
    expected = pushed.nodes()["displacement"][:, 0]
    np.testing.assert_allclose(pressed.nodes()["displacement"][:, 0], expected, atol=2e-3 * np.abs(expected).max())


def test_pressure_on_a_meshs_group_of_edges():
    scene = block((1, 1), loads={"water": {"on": "footing", "pressure": 1}}, model={"spacing": 12.5})
    scene["bodies"]["block"]["shape"] = {"mesh": str(DATA / "l-panel.msh"), "unit": "m"}
    assert build_model(load_scene(scene)).derived()["traction_areas"]["water"] == pytest.approx(0.25 * 0.01)


def test_pressure_that_nothing_holds_is_refused():
    with pytest.raises(InputError, match=r"loads\.end: nothing holds"):
        Simulation(block((9, 6), loads={"end": {"on": layer((9, 6), 8, 9), "pressure": 1}}, solver=static()))


@pytest.mark.parametrize("size", [(40, 8), (20, 6, 5)])
def test_an_inclined_roller_takes_the_reaction_that_statics_says(size):
    rest = [0] * (len(size) - 2)
    foot, far = [0.5, 0.5, *[0.5] * len(rest)], [size[0] - 0.5, 0.5, *size[2:]]
    scene = block(
        size,
        constraints={
            "pin": {"on": {"box": [foot, [0.5, 0.5, *size[2:]]]}} | dict.fromkeys("xyz"[: len(size)], 0),
            "slope": {"on": {"box": [[far[0], *foot[1:]], far]}, "along": {"direction": [-3, 4, *rest], "value": 0.01}},
        },
        loads={"weight": {"on": "block", "force": [0, -100, *rest]}},
        probes={axis: {"reaction": "slope", "direction": [int(axis == "x"), int(axis == "y"), *rest]} for axis in "xy"},
        solver=static(),
    )
    scene["probes"]["moved"] = {"displacement": scene["constraints"]["slope"]["on"], "direction": [-3, 4, *rest]}
    assert Simulation(scene).run().probes == pytest.approx({"x": -37.5, "y": 50, "moved": 1e-5}, rel=2e-3)


@pytest.mark.parametrize(
    "solver", [{"kind": "dynamic", "steps": 150, "damping": 1e8}, static(2)], ids=["dynamic", "static"]
)
def test_a_ram_along_an_axis_is_a_plain_constraint(solver):
    size, stroke = (20, 10), {"rate": 0.1 if solver["kind"] == "dynamic" else 1e-5}
    scene = block(size, constraints={"wall": {"on": layer(size, 0, 1), "x": 0}}, solver=solver)
    scene["probes"] = {"load": {"reaction": "ram", "direction": [1, 1]}}
    end = {"on": layer(size, 19, 20), "y": 0}
    plain, inclined = (
        Simulation(scene, {"constraints.ram": end | ram}).run().history
        for ram in ({"x": stroke}, {"along": {"direction": [2, 0], "value": stroke}})
    )
    for name, column in plain.items():
        np.testing.assert_allclose(inclined[name], column, atol=1e-4 * np.abs(column).max(), err_msg=name)


@pytest.mark.parametrize(
    ("size", "model", "ratio"), [((30, 12), {}, None), ((30, 12), {"plane": "strain"}, 0.2), ((16, 7, 7), {}, 0.2)]
)
def test_a_heated_body_is_free_of_stress_until_it_is_clamped(size, model, ratio):
    heat = {"sun": {"on": "block", "temperature": ramp("36 °F")}}
    scene = block(size, WARM | {"poissons_ratio": ratio}, model=model, strains=heat, solver=static(2))
    free, stress = Simulation(scene).run(), 30e9 * 1e-5 * 20
    nodes, plane = free.nodes(), bool(model)
    assert np.abs(nodes["stress"] + plane * stress * np.eye(6)[2]).max() < 1e-4 * stress and free.steps == 2
    stretch = np.ptp(nodes["displacement"], axis=0) / np.ptp(nodes["position"], axis=0)
    np.testing.assert_allclose(stretch, 2e-4 * (1 + plane * 0.2), rtol=1e-4)

    ends = {
        name: {"on": layer(size, start, start + 3), "x": 0} for name, start in (("left", 0), ("right", size[0] - 3))
    }
    clamped = Simulation(
        scene, {"constraints": ends, "probes.push": {"reaction": "left", "direction": np.eye(len(size))[0]}}
    )
    area = np.prod(size[1:]) * (1e-5 if len(size) == 2 else 1e-6)
    assert clamped.run().probes["push"] / area == pytest.approx(stress / (1 - plane * 0.2), rel=0.03)
    assert unaccounted(clamped) < 1e-4


def test_heating_one_layer_in_a_moment_does_work_that_the_waves_keep():
    top = {"on": {"box": [[0, 4], [30, 8]]}, "temperature": {"time": [0, 5e-6], "value": [0, 30]}}
    simulation = Simulation(
        block((30, 8), WARM, strains={"flash": top}, solver={"kind": "dynamic", "steps": 200})
    ).run()
    assert simulation.history["energy_kinetic"].max() > 0.3 * simulation.history["work_external"][-1] > 0
    assert unaccounted(simulation) < 0.01


@pytest.mark.slow
def test_a_restrained_slab_cracks_as_it_shrinks():
    size = (40, 16)
    ends = {name: {"on": layer(size, start, start + 3), "x": 0} for name, start in (("left", 0), ("right", 37))}
    shrinkage = {"drying": {"on": "block", "strain": {"time": [0, 1, 2], "value": [0, -1.1e-4, -1.5e-3]}}}
    scene = block(size, CONCRETE, constraints=ends, strains=shrinkage, solver=static(22) | {"end_time": 2})
    simulation = Simulation(scene, {"probes.pull": {"reaction": "right", "direction": [1, 0]}}).run()
    stress = simulation.history["pull"] / 16e-5
    assert stress.max() == pytest.approx(3e6, rel=0.05) and stress[-1] < 0.5 * stress.max()
    assert np.mean(simulation.nodes()["damage"] > 0.2) < 0.3 and unaccounted(simulation) < 0.02
