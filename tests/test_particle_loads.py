"""Tractions and pressures on particles, against the areas of the shapes that the particles were taken from."""

import numpy as np
import pytest
from specimens import block, ramp, static

from taichi_pd import InputError, Simulation, load_scene
from taichi_pd.model.build import build_model


def cloud(size, pitch, jitter=0.0):
    """Rows of place and volume, which fill a box from the origin. In 2D it is 10 mm thick."""
    count = np.rint(np.divide(size, pitch)).astype(int)
    place = np.indices(count).reshape(len(count), -1).T + 0.5
    place += np.random.default_rng(1).uniform(-jitter, jitter, place.shape)
    volume = np.prod(size) / len(place) * (10 if len(size) == 2 else 1)
    return np.column_stack([place * pitch, np.full(len(place), volume)])


def scene_of(particles, **sections):
    body = {"material": "solid", "shape": {"particles": particles}}
    return block([1] * (particles.shape[1] - 1), **sections) | {"bodies": {"block": body}}


def force(particles, region, kind):
    """Of 1 MPa, in N."""
    load = {"on": region, kind: 1e6 if kind == "pressure" else [1e6] + [0] * (particles.shape[1] - 2)}
    boundary = build_model(load_scene(scene_of(particles, loads={"load": load}))).boundary
    shape = boundary.followers["load"].shape(len(particles)) if kind == "pressure" else boundary.load_shapes
    return 1e6 * np.linalg.norm(shape.sum(axis=1))


def turning(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, sin], [-sin, cos]])


both_kinds = pytest.mark.parametrize("kind", ["traction", "pressure"])


@both_kinds
@pytest.mark.parametrize("jitter", [0, 0.2])
@pytest.mark.parametrize("pitch", [0.72, 0.9, 1.2, (1.2, 0.6)])
def test_a_face_has_its_area_whatever_the_spacing(pitch, jitter, kind):
    particles = cloud((36, 18), pitch, jitter)
    assert force(particles, {"box": [[34.8, 0], [36, 18]]}, kind) == pytest.approx(180, rel=0.03)
    assert force(particles, {"box": [[35, 4], [37, 14]]}, kind) == pytest.approx(100, rel=0.03)
    assert force(particles, {"box": [[36, 0], [36, 18]]}, kind) == pytest.approx(180, rel=0.03)


@pytest.mark.parametrize(("jitter", "kind"), [(0, "traction"), (0.2, "pressure")])
def test_a_face_in_space_has_its_area(jitter, kind):
    particles = cloud((5.4, 10.8, 9), 0.9, jitter)
    assert force(particles, {"box": [[4.4, 0, 0], [5.4, 10.8, 9]]}, kind) == pytest.approx(97.2, rel=0.03)


@pytest.mark.parametrize("pitch", [0.6, 1.5])
def test_a_traction_leaves_out_the_rim_of_a_layer_of_any_size(pitch):
    size = np.multiply((6, 8, 8), pitch)
    region = {"box": [[size[0] - pitch, 0, 0], size.tolist()]}
    assert force(cloud(size, pitch), region, "traction") == pytest.approx(size[1] * size[2])


@both_kinds
@pytest.mark.parametrize("degrees", [10, 30, 45])
def test_a_sloping_face_has_its_area(degrees, kind):
    region = {"polygon": (np.array([[14, -18], [16, -18], [16, 18], [14, 18]]) @ turning(degrees)).tolist()}
    stepped, turned = cloud((54, 54), 0.9) - [27, 27, 0], cloud((27, 36), 0.9, 0.1) - [12, 18, 0]
    stepped = stepped[(np.abs(stepped[:, :2] @ turning(-degrees)) < [15, 18]).all(axis=1)]
    turned[:, :2] = turned[:, :2] @ turning(degrees)
    assert [force(particles, region, kind) for particles in (stepped, turned)] == pytest.approx([360] * 2, rel=0.03)


@pytest.mark.parametrize("reach", [12, 13])
@pytest.mark.parametrize("kind", ["steps", "jittered", "rings"])
def test_a_bore_has_its_area(kind, reach):
    particles = cloud((45, 45), 0.9, 0.2 * (kind == "jittered")) - [22.5, 22.5, 0]
    particles = particles[np.hypot(*particles[:, :2].T) > 12]
    if kind == "rings":
        rings = [(radius, round(7 * radius)) for radius in np.arange(12.45, 20, 0.9)]
        particles = np.array(
            [[*turning(360 * k / n)[0] * r, 18 * np.pi * r / n] for r, n in rings for k in range(n)],
        )
    bore = {"circle": {"center": [0, 0], "radius": reach}}
    assert force(particles, bore, "traction") == pytest.approx(240 * np.pi, rel=0.03)


@pytest.mark.parametrize(("radius", "jitter"), [(12, 0), (20, 0.1)])
@pytest.mark.parametrize(("start", "arc"), [(0, 180), (45, 180), (-15, 120), (205, 120), (5, 90)])
def test_a_pin_bears_on_part_of_a_bore(start, arc, radius, jitter):
    """The steps at each end of the arc may be over half a particle from the circle, which is 5% of the smaller one."""
    particles = cloud((54, 54), 0.9, jitter) - [27, 27, 0]
    particles = particles[np.hypot(*particles[:, :2].T) > radius]
    sector = {
        "polygon": [[0, 0], *(((radius + 3) * turning(at)[0]).tolist() for at in np.linspace(start, start + arc, 9))]
    }
    assert force(particles, sector, "pressure") == pytest.approx(
        20 * radius * np.sin(np.radians(arc / 2)), rel=0.6 / radius
    )


def test_a_packer_loads_part_of_a_bores_length():
    particles = cloud((30.6, 30.6, 9), 0.9) - [15.3, 15.3, 0, 0]
    packer = {"cylinder": {"ends": [[0, 0, 2], [0, 0, 7]], "radius": 13}}
    particles = particles[np.hypot(*particles[:, :2].T) > 12]
    assert force(particles, packer, "traction") == pytest.approx(120 * np.pi, rel=0.03)


def test_a_free_bar_is_pulled_by_its_two_ends():
    ends = {
        "left": {"on": {"box": [[0, 0], [1, 18]]}, "pressure": ramp(-1e6)},
        "right": {"on": {"box": [[35, 0], [36, 18]]}, "traction": [ramp(1e6), 0]},
    }
    probes = {"strain": {"strain": {"box": [[9, 0], [27, 18]]}, "component": "xx"}}
    scene = scene_of(cloud((36, 18), 0.9, 0.2), loads=ends, solver=static(), probes=probes)
    assert Simulation(scene).run().probes["strain"] == pytest.approx(1e6 / 30e9, rel=0.04)
    with pytest.raises(InputError, match="nothing holds"):
        Simulation(scene, {"loads.left.pressure": ramp(-1.1e6)})
