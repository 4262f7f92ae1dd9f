"""The probes that look inside the material, and fields of displacement from a table."""

from pathlib import Path

import numpy as np
import pytest
from specimens import (
    CONCRETE,
    ELASTIC,
    SECOND_TIER,
    as_particles,
    at_common_times,
    block,
    layer,
    ramp,
    softening,
    static,
    unaccounted,
)
from test_reinforcement import bar, pulled
from test_symmetry import BAR, beam, part_of

from taichi_pd import InputError, Simulation, load_scene, run
from taichi_pd.model.build import build_model

pytestmark = pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")


def cut(size, x):
    y, z = size[1], size[-1]
    return [[x, 0], [x, y]] if len(size) == 2 else [[x, 0, 0], [x, y, 0], [x, y, z], [x, 0, z]]


@pytest.mark.parametrize(
    ("size", "particles"),
    [
        ((30, 12), False),
        *(pytest.param(*case, marks=SECOND_TIER) for case in [((30, 12), True), ((20, 14, 12), False)]),
    ],
)
def test_a_pulled_bar_has_its_stress_its_strains_and_its_force(size, particles):
    scene, middle = pulled(size, {}, ramp(0.002), static()), layer(size, 6, size[0] - 6)
    slope = [1, 1, 0][: len(size)]
    scene["probes"] |= {
        "stress": {"stress": middle, "component": "xx"},
        "sloping": {"stress": middle, "direction": slope},
        "along": {"strain": middle, "component": "xx"},
        "across": {"strain": middle, "component": "yy"},
        "force": {"section": cut(size, 9.5)},
        "half": {"section": cut((0, size[1] / 2, size[-1])[: len(size)], 10)},
    }
    found = Simulation(as_particles(scene, 0.1) if particles else scene).run().probes
    stress = found["load"] / (size[1] * (10 if len(size) == 2 else size[2]) * 1e-6)
    ratio = 1 / 3 if len(size) == 2 else 1 / 4
    expected = {"stress": stress, "sloping": stress / 2, "along": stress / 30e9, "across": -ratio * stress / 30e9}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.05 if particles else 0.02)
    assert found["force"] == pytest.approx(found["load"], rel=1e-3)
    assert found["half"] == pytest.approx(found["load"] / 2, rel=0.1)


def test_probes_of_a_cracked_and_reinforced_bar_agree_with_statics_and_with_the_fields():
    scene = softening() | {"reinforcement": {"steel": bar([0, 3], [30, 3], diameter=0.7)}}
    scene["probes"] |= {f"at {x:.0f}": {"section": cut((30, 18), x)} for x in (8, 15, 16.2)} | {
        "shear": {"section": [[12, 0], [17, 18]], "direction": [0, 1]},
        "across": {"reaction": "grip", "direction": [0, 1]},
        "width": {"crack_width": "block"},
        "steel": {"bar_stress": "steel"},
        "steel at the end": {"bar_stress": "steel", "on": layer((30, 18), 3, 5)},
        "stress": {"stress": layer((30, 18), 12, 18), "component": "xy"},
        "strain": {"strain": {"box": [[5, 10], [25, 14]]}, "component": "xx"},
    }
    simulation = Simulation(scene).run()
    found, history, nodes = simulation.probes, simulation.history, simulation.nodes()
    balanced = history["unstable"] == 0
    for name, expected in {"at 8": "load", "at 15": "load", "at 16": "load", "shear": "across"}.items():
        np.testing.assert_allclose(
            history[name][balanced], history[expected][balanced], atol=2e-3 * history["load"].max()
        )
    assert found["width"] == pytest.approx(nodes["crack_width"].max()) and found["width"] > 1e-5
    assert found["steel"] == pytest.approx(simulation.mesh("reinforcement")["stress"].max())
    assert 0 < found["steel at the end"] < 0.8 * found["steel"]
    (x, y), u = nodes["position"].T * 1e3, nodes["displacement"][:, 0]
    assert found["stress"] == pytest.approx(nodes["stress"][(x > 12) & (x < 18), 3].mean())
    left, right = (u[(np.abs(x - end) < 1) & (np.abs(y - 12) < 2)].mean() for end in (5, 25))
    assert found["strain"] == pytest.approx((right - left) / 0.02, rel=0.01)


@pytest.mark.slow
@pytest.mark.second_tier
def test_a_section_counts_contact_and_gives_the_share_of_a_half():
    scene = pulled((30, 12), {}, ramp(-0.002), static()) | {
        "contact": {},
        "cracks": {"a": {"line": [[15, 0], [15, 7]]}},
    }
    found = Simulation(scene, {"probes.force": {"section": cut((30, 12), 15)}}).run().probes
    assert found["force"] == pytest.approx(found["load"], rel=1e-3)
    whole = beam(material=ELASTIC, reinforcement={"bar": BAR})
    whole["probes"] |= {
        "tie": {"section": [[0, 0], [0, 7]]},
        "shear": {"section": cut((40, 12), 9), "direction": [0, 1]},
    }
    whole["probes"]["near"] = {"section": [[1, 0], [1, 7]]}
    whole, half = (Simulation(each).run().probes for each in (whole, part_of(whole, {"x": 0})))
    assert half["shear"] == pytest.approx(half["load"], rel=1e-3)
    assert [half["tie"], half["near"]] == pytest.approx([whole["tie"], whole["near"]], rel=0.03)


@pytest.mark.slow
@pytest.mark.second_tier
def test_in_dynamics_a_probe_follows_a_wave():
    scene = pulled((120, 6), {}, {"rate": 0.1}, {"kind": "dynamic", "steps": 160})
    history = Simulation(scene, {"probes.stress": {"stress": layer((120, 6), 50, 70), "component": "xx"}}).run().history
    speed = np.sqrt(30e9 / 2400)
    passed = np.clip((history["time"] * speed - 0.0495) / 0.02, 0, 1)
    np.testing.assert_allclose(history["stress"], 2400 * speed * 0.1 * passed, atol=0.12 * 2400 * speed * 0.1)
    assert passed[-1] == 1


@pytest.mark.parametrize(
    ("probe", "message"),
    [
        ({"stress": "block"}, "probes.a: needs one of: component, direction"),
        ({"strain": "block", "component": "zz"}, "probes.a.component: is out of the plane"),
        ({"section": [[90, 0], [90, 9]]}, "probes.a.section: cuts no body"),
        ({"bar_stress": "steel"}, "probes.a.bar_stress: there is no reinforcement"),
    ],
)
def test_a_bad_probe_is_named(probe, message):
    with pytest.raises(InputError, match=message):
        build_model(load_scene(block((8, 8), probes={"a": probe})))


def table(points, times, field, header="time,x,y,u (um),v (um)", lost=0.0):
    rng, lines = np.random.default_rng(0), [header]
    for time in times:
        for point in points:
            moved = ["NaN"] * len(field(point, time)) if rng.random() < lost else field(point, time)
            lines.append(",".join(map(str, [time, *point, *moved])))
    Path("field.csv").write_text("\n".join(lines))
    return {"file": "field.csv"}


def ring(size, field, **sections):
    """The field holds the two outermost layers of nodes."""
    x, y = size
    outline = [[0, 0], [x, 0], [x, y], [0, y], [0, 2], [2, 2], [2, y - 2], [x - 2, y - 2], [x - 2, 2], [0, 2]]
    return block(size, constraints={"rim": {"on": {"polygon": outline}, "field": field}}, **sections)


def test_a_scattered_field_with_gaps_gives_a_uniform_strain_that_changes_in_time():
    def field(point, time):
        return np.array([[0.1, 0.04], [0, -0.02]] if time == 1 else [[0.02, -0.06], [0.01, 0.05]]) @ point + time

    points = np.random.default_rng(1).uniform(0.7, [23.3, 15.3], (150, 2))
    scene = ring((24, 16), table(points, [1, 3], field, lost=0.1), solver=static(6) | {"end_time": 3})
    simulation = Simulation(scene).step(1)
    position = simulation.nodes()["position"] * 1e3
    first, last = (np.array([field(point, time) for point in position]) * 1e-6 for time in (1, 3))
    np.testing.assert_allclose(simulation.nodes()["displacement"], first * simulation.time, atol=5e-9)
    while simulation.time < 2:
        simulation.step()
    np.testing.assert_allclose(simulation.nodes()["displacement"], (first + last) / 2, atol=1e-8)
    assert unaccounted(simulation.run()) < 1e-3


@pytest.mark.parametrize("kind", ["quasi-static", pytest.param("dynamic", marks=SECOND_TIER)])
def test_a_field_on_a_line_of_points_acts_as_the_constraint_that_it_equals(kind):
    solver, end = (static(10), 1) if kind == "quasi-static" else ({"kind": kind, "steps": 300}, 1e-4)
    plain = softening(material=CONCRETE) | {"solver": solver}
    plain["constraints"]["grip"]["x"] = {"time": [0, end], "value": [0, 0.03]}
    field = table([[30, y] for y in (18, 0, 5, 11)], [0, end], lambda _, time: [30 * time / end], "t,x,y,ux [um]")
    overrides = {"constraints.grip.x": None, "constraints.grip.field": field}
    expected, found = Simulation(plain).run().history, run(plain, "out", overrides).history
    for name in ("load", "work_external"):
        np.testing.assert_allclose(*at_common_times(found, expected, name), rtol=1e-3, atol=1e-9)
    assert run("out/scene.toml", "out", resume=True).summary["status"] == "done"


def test_a_field_from_one_face_is_the_same_through_a_solid():
    points = [[x, y] for x in (0, 4, 8) for y in (0, 3, 6)]
    field = table(points, [1], lambda point, _: [point[0] * 0.1, point[1] * 0.2])
    scene = block((8, 6, 4), constraints={"all": {"on": "block", "field": field, "z": 0}})
    model = build_model(load_scene(scene))
    (held,) = model.boundary.fields
    np.testing.assert_allclose(
        held.displacement[0], model.nodes.position[held.node, held.axis] * 1e-4 * (1 + held.axis)
    )


def test_a_field_that_does_not_fit_is_refused():
    field = table([[x, y] for x in range(0, 9, 2) for y in range(0, 17, 2)], [1], lambda *_: [1, 1])
    for overrides, message in [
        ({}, "constraints.rim.field: .*field.csv: has no point within 15.5 mm"),
        ({"constraints.rim.field.columns": {"ux": "U1"}}, "has no column 'U1'"),
        ({"constraints.rim.on": layer((24, 16), 0, 2), "constraints.rim.x": 0}, "moves nodes that constraints.rim.x"),
    ]:
        with pytest.raises(InputError, match=message):
            build_model(load_scene(ring((24, 16), field, solver=static()), overrides))
