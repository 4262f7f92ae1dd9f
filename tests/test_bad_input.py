"""Bad input gets status 2 and a message with the file, the key and the mend. Likely slips get warnings."""

import copy
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from specimens import CONCRETE, ELASTIC, GLASS, block, cracking, layer, saved, softening

from taichi_pd import InputError, SceneWarning, Simulation, load_scene
from taichi_pd.model.build import build_model
from taichi_pd.scene.load import bundled_scenes

BAD = [
    (
        "materials.concrete.youngs_modulos=3",
        "materials.concrete.youngs_modulos: unknown key. Did you mean youngs_modulus?",
    ),
    ("materials.concrete.youngs_modulus=30 kg", "materials.concrete.youngs_modulus: 'kg' is the wrong kind of unit"),
    ("materials.concrete.youngs_modulus=30 GPaa", "Did you mean GPa?"),
    ("materials.concrete.youngs_modulus=9**9**9**9 Pa", "youngs_modulus: '9**9**9**9 Pa' is not one number"),
    ("materials.concrete.youngs_modulus=1 Pa**9**9**9", "is not a unit"),
    ("materials.concrete.youngs_modulus=33,890 MPa", "may mark thousands or decimals"),
    ("materials.concrete.youngs_modulus=nan", "youngs_modulus: nan is out of range"),
    ("materials.concrete.youngs_modulus=-3", "greater than 0"),
    ("materials.concrete.youngs_modulus=true", "is not a quantity"),
    ("materials.concrete.density=", "materials.concrete.density: is missing"),
    ("materials.concrete.law=blendid", "materials.concrete.law: no law 'blendid' is installed. Did you mean blended?"),
    ("materials.concrete.law=nowhere.py:Law", "nowhere.py: no such file"),
    ("materials.concrete.failure_strain=1e-6", "materials.concrete.failure_strain: is below the peak strain"),
    (
        "materials.concrete.characteristic_length=1e5",
        "characteristic_length: puts the failure strain below the peak strain",
    ),
    ("materials.concrete.unloading_ratio=1.2", "unloading_ratio: 1.2 is not valid"),
    ("materials.concrete.yield_stress=4 MPa", "yield_stress: is above the strength"),
    ("materials.concrete.envelope=[[0, 1], [1, 2], [2, 0]]", "envelope: a table is"),
    ("materials.concrete.compression.strength=9e6", "compression.fracture_energy: is missing"),
    ("bodies.beam.material=steel", "bodies.beam.material: there is no material 'steel'"),
    ("bodies.beam.shape={ sphere = { center = [0, 0], radius = 1 } }", "shape.sphere: is no shape in 2D"),
    ("bodies.beam.shape.box=[[0, 0, 0], [1, 1, 1]]", "bodies.beam.shape.box[0]: has 3 components"),
    ("bodies.ram.shape.box=[[0, 60], [0.1, 60.1]]", "bodies.ram.shape: holds no nodes"),
    ("constraints.left.on={ box = [[900, 0], [950, 9]] }", "constraints.left.on: holds no nodes"),
    ("constraints.left.on={ point = [900, 0] }", "constraints.left.on: is 0.701 m from any node"),
    ("constraints.left.on=lft_pad", "Did you mean left_pad?"),
    ("constraints.left.on=ram", "constraints.ram.y: moves nodes that constraints.left.y moves differently"),
    ("constraints.left.z=0", "constraints.left.z: has no meaning in 2D"),
    ("constraints.left.x={ time = [0, 0], value = [0, 1] }", "constraints.left.x.time: does not rise"),
    ("constraints.ram.y.increment=1e-12", "increment: makes about"),
    (
        "constraints.ram.y={ probe = 'load', follows = 1 }",
        "constraints.ram.y.probe: there is no opening or displacement probe",
    ),
    ("solver.steps=10", "solver.steps: has no effect"),
    ("solver.kind=static", "Did you mean quasi-static?"),
    ("probes.load.direction=[1, 0]", "probes.load.direction: has no part along the axes"),
    ("probes.cmod.opening=[[51, 1], [51.1, 1]]", "probes.cmod.opening: has both points on one node"),
    ("probes.time={ displacement = 'ram', direction = [0, 1] }", "probes.time: is a column of history.csv already"),
    ("model.spacing=1e-4", "model.spacing: gives about 1.01e+12 nodes"),
    ("units.length=m", "the grid is too coarse"),
    ("model.horizon_ratio=500", "bonds per node; the limit is 5000"),
    ("model.horizon_ratio=1", "too few to carry shear"),
    ("model.thickness=", "model.thickness: is missing"),
    ("materials.concrete.poissons_ratio=0.5", "materials.concrete.poissons_ratio: 0.5 is not valid"),
    ("materials.concrete.poisson_ratio=0.2", "poisson_ratio: unknown key. Did you mean poissons_ratio?"),
    ("materials.concrete.thermal_expansion=1e-5 mm", "thermal_expansion: 'mm' is the wrong kind of unit"),
    ("model.strain=large", "model.strain: 'large' is not valid"),
    ("contact.friction=-1", "contact.friction: -1 is not valid"),
    ("rigid.ram.shape={ box = [[0, 70], [9, 80]] }", "rigid.ram: is the name of a constraint or a load too"),
    ("rigid.r={ shape = { box = [[0, 70], [9, 80]] }, z = 1 }", "rigid.r.z: has no meaning in 2D"),
    ("rigid.r.shape={ box = [[0, 40], [9, 80]] }", "rigid.r.shape: starts"),
    ("strains.s={ on = 'beam', temperature = 9 }", "strains.s.temperature: needs materials.concrete.thermal_expansion"),
    ("strains.s={ on = 'beam' }", "strains.s: needs one of: strain, temperature"),
    ("strains.s={ on = 'beam', strain = { peaks = [1], increment = 1 } }", "strains.s.strain: cannot follow cycles"),
    (
        "constraints.left.along={ direction = [1, 1], value = 1 }",
        "left.along.value: moves nodes that constraints.left.x",
    ),
    ("constraints.left.along.direction=[0, 0]", "constraints.left.along.direction: is zero"),
    ("format=2", "format: is newer than this release"),
]


@pytest.mark.parametrize(("setting", "message"), BAD)
def test_refusals(cli, setting, message):
    status, _, errors = cli("run", "small-beam", "--set", setting, "-o", "out")
    assert status == 2
    assert errors.startswith("error: small-beam.toml: ") and message in errors
    assert not Path("out").exists()


def test_time_steps(cli):
    assert (
        "solver.time_step: is above the stable step"
        in cli("check", saved(cracking()), "--set", "solver.time_step=1e-5")[2]
    )
    assert (
        "solver.end_time: takes"
        in cli("check", "kalthoff-winkler", "--set", "solver.end_time=70", "--set", "model.spacing=2")[2]
    )


@pytest.mark.parametrize(
    ("constraints", "loads", "held"),
    [
        ({}, {"a": [1, 0]}, False),
        ({"y": 0}, {"a": [1, 0]}, False),
        ({"x": 0}, {"a": [1, 0]}, True),  # free to slide along y, but nothing pushes it that way
        ({"x": 0, "y": 0, "on": {"point": [0, 5]}}, {"a": [0, 1]}, False),  # it turns about the pin
        ({}, {"a": [1, 0], "b": [-1, 0]}, True),  # the loads balance each other
    ],
)
def test_a_part_must_be_held_against_its_load(constraints, loads, held):
    size = (20, 10)
    ends = {"a": layer(size, 18, 20), "b": layer(size, 0, 2)}
    scene = block(
        size,
        loads={name: {"on": ends[name], "force": force} for name, force in loads.items()},
        solver={"kind": "quasi-static", "steps": 1},
    )
    if constraints:
        scene["constraints"] = {"wall": {"on": ends["b"]} | constraints}
    if held:
        assert Simulation(scene).run().history["energy_elastic"][-1] > 0
    else:
        with pytest.raises(InputError, match=r"loads\.a: nothing holds a part of block"):
            Simulation(scene)


def test_a_crack_can_cut_a_loaded_part_loose():
    scene = softening()
    scene["cracks"]["notch"]["line"][1][1] = 99
    scene["loads"] = {"grip": {"on": scene["constraints"].pop("grip")["on"], "force": [1, 0]}}
    with pytest.raises(InputError, match="nothing holds"):
        Simulation(scene)


def test_two_breakable_materials_need_an_interface():
    scene = block((10, 10), CONCRETE)
    scene["materials"]["glass"] = GLASS
    scene["bodies"]["inlay"] = {"material": "glass", "shape": {"box": [[4, 4], [7, 7]]}}
    with pytest.raises(InputError, match=r'interfaces: .*between = \["solid", "glass"\]'):
        Simulation(scene)
    build_model(load_scene(scene, {"materials.glass": ELASTIC}))


@pytest.mark.parametrize("load", [{"traction": [1, 0]}, {"pressure": 1}])
def test_a_surface_load_needs_a_surface(load):
    with pytest.raises(InputError, match=r"loads\.p\.on: holds no free surface"):
        Simulation(block((10, 10), loads={"p": {"on": {"box": [[3, 3], [7, 7]]}} | load}))


@pytest.mark.parametrize("name", ['a"b', "a,b", "<a>", "a/b", "..", "=1+1", "-1", "a\nb", "", "$x$"])
@pytest.mark.parametrize("section", ["probes", "bodies", "materials"])
def test_names_that_could_be_markup_are_refused(section, name):
    scene = cracking()
    scene[section][name] = next(iter(scene[section].values()))
    with pytest.raises(InputError, match="is not a valid name"):
        load_scene(scene)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = " + "[" * 5000, "nested more than"),
        ("a" + ".a" * 200_000 + " = 1", "nested more than"),
        ("#" * 2_000_000, "over the limit"),
        ("a = " + "9" * 9000, "is not valid TOML"),
        ("[model]\nspacing = 2 mm", "in quotes"),
        ("[model]\nspacing = 2,5", "decimals with a point"),
        ("[units]\nlength = “mm”", "straight quotes"),
        ("\0\1\2" + "x" * 50, "is not a text file"),
        ("", "model: is missing"),
    ],
    ids=lambda value: value[:18],
)
def test_files_that_are_no_scenes(cli, text, message):
    Path("bad.toml").write_text(text, encoding="utf-8")
    status, _, errors = cli("check", "bad.toml")
    assert status == 2 and "bad.toml" in errors and message in errors


def test_large_rotations_are_warned_of():
    size = (60, 4)
    ends = {"wall": {"on": layer(size, 0, 3), "x": 0, "y": 0}, "tip": {"on": {"point": [60, 2]}, "y": {"rate": 0.012}}}
    simulation = Simulation(block(size, constraints=ends, solver={"kind": "quasi-static", "steps": 10}))
    simulation.step(2).nodes()
    with pytest.warns(SceneWarning, match="strain is linearised"):
        simulation.run().nodes()


@pytest.mark.parametrize("name", bundled_scenes())
def test_bundled_scenes_are_valid(name):
    assert load_scene(name).data["format"] == 1


def places(data, path=()):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from places(value, (*path, key))


RICH = softening((12, 9)) | {"loads": {"weight": {"on": "block", "acceleration": [0, {"rate": -1}]}}}
RICH["bodies"]["block"] |= {"scatter": {"variation": 0.1}, "subtract": [{"circle": {"center": [9, 9], "radius": 2}}]}
RICH["materials"] = {"solid": CONCRETE | {"characteristic_length": 80, "envelope": [[0, 1], [1, 0]]}}
JUNK = st.sampled_from(
    [
        None,
        0,
        -1,
        3,
        1e-25,
        1e25,
        10**400,
        float("inf"),
        float("nan"),
        True,
        "",
        "block",
        "2 kg",
        "1e999 m",
        [],
        [[]],
        [0, 0],
        {},
        {"box": 1},
        {"rate": []},
    ]
)


@settings(max_examples=500)
@given(st.lists(st.tuples(st.sampled_from(list(places(RICH))), JUNK), min_size=1, max_size=2))
def test_mutated_scenes_build_or_are_refused(changes):
    scene = copy.deepcopy(RICH)
    for (*parents, last), value in sorted(dict(changes).items(), key=lambda change: -len(change[0])):
        holder = scene
        for key in parents:
            holder = holder[key]
        holder[last] = copy.deepcopy(value)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SceneWarning)
        try:
            assert build_model(load_scene(scene)).stable_step > 0
        except InputError as error:
            assert error.key


@settings(max_examples=300)
@given(st.integers(0, 1200), st.integers(0, 12), st.binary(max_size=6))
def test_mutated_scene_files_load_or_are_refused(start, length, junk):
    text = bundled_scenes()["small-beam"].read_bytes()
    Path("mutant.toml").write_bytes(text[:start] + junk + text[start + length :])
    try:
        assert load_scene("mutant.toml").keys.bodies
    except InputError as error:
        assert "mutant.toml" in str(error)
