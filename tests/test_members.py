"""Members from their dimensions, and tables of them."""

import csv
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from taichi_pd import InputError, Simulation, load_scene
from taichi_pd.model.build import build_model
from taichi_pd.scene.load import bundled_scenes
from taichi_pd.studies.members import Anchor, Beam, Column, Slab
from taichi_pd.studies.members.member_tables import read_tests
from taichi_pd.studies.validation.tested_members import cycles

pytestmark = pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")
BEAM = {"b": 200, "d": 300, "a": 900, "As": "1000 mm^2", "fc": "30 MPa"}
COLUMN = {"b": 300, "h": 400, "L": 1200, "bar": 20, "tie_diameter": 8, "s": 100, "fc": "30 MPa"}
SLAB = {"h": 150, "d": 120, "support_size": 1200, "c": 200, "rho": "1 %", "fc": "30 MPa"}


def steel(model, name):
    """Its volume in mm³, and the middle of that in mm."""
    bars = model.reinforcement.bars
    volume = bars.area * bars.embedded * (bars.kind == bars.names.index(name))
    return volume.sum() * 1e9, volume @ bars.position / volume.sum() * 1e3


@settings(max_examples=10, deadline=None)
@given(st.integers(0, 999))
def test_a_beam_has_the_steel_and_the_spans_of_its_drawing(seed):
    random = np.random.default_rng(seed)
    d, ratio, webs = random.uniform(100, 1500), random.uniform(0.003, 0.05), random.uniform(0.001, 0.01, 2)
    b, a = d * random.uniform(0.2, 2), d * random.uniform(0.5, 5)
    keys = {"b": b, "d": d, "a": a, "rho": ratio, "rho_v": webs[0], "rho_h": webs[1], "fc": "40 MPa", "nodes": 10}
    keys |= [{}, {"span": 2 * a}, {"span": 3 * a, "h": 1.1 * d, "bar": 16}][seed % 3]
    member = Beam.read(keys)
    scene = tomllib.loads(member.as_text())
    model, (length, depth) = build_model(load_scene(scene)), scene["bodies"]["beam"]["shape"]["box"][1]
    volume, middle = steel(model, "main")
    assert volume / (2 * middle[0]) == pytest.approx(ratio * b * d, rel=1e-4)
    assert depth - middle[1] == pytest.approx(d, rel=1e-4)
    assert steel(model, "web")[0] == pytest.approx(webs[1] * b * d * length, rel=0.05)
    assert steel(model, "stirrups")[0] == pytest.approx(webs[0] * b * depth * length, rel=0.35)
    support, ram = (scene["constraints"][name].get("about", [0])[0] for name in ("support", "ram"))
    assert support - ram == pytest.approx(a, rel=1e-5) and 2 * support == pytest.approx(keys.get("span", 2 * support))


def test_a_slab_has_its_steel_ratio_both_ways():
    model = build_model(load_scene(Slab.read(SLAB | {"nodes": 5, "column_shape": "K"}).scene()))
    area = np.pi / 4 * 660**2
    for name in ("along x", "along y"):
        assert steel(model, name)[0] == pytest.approx(0.01 * 120 * area, rel=0.07)
        assert steel(model, name)[1][2] == pytest.approx(30)


def test_a_column_has_its_bars_and_its_cycles():
    scene = Column.read(COLUMN | {"bars_across": 3, "bars_along": 4, "P": "500 kN", "peaks": [10, 20]}).scene()
    bars = build_model(load_scene(scene)).reinforcement.bars
    upright = np.abs(bars.direction[bars.start[:-1], 1]) > 0.5
    assert bars.area[bars.start[:-1]][upright].sum() == pytest.approx(10 * np.pi * 1e-4)
    np.testing.assert_allclose(np.sort(bars.position[bars.start[:-1], 0][upright]), np.linspace(0.043, 0.357, 4), 1e-5)
    ram = scene["constraints"]["ram"]["x"]
    assert ram["value"] == [0, 10, -10, 20, -20, 0]
    assert ram["time"][1:] == [0.25, 0.75, 1.25, 1.75, 2]


@settings(max_examples=3, deadline=None)
@given(st.floats(40, 900), st.floats(0.34, 1))
def test_an_anchor_of_any_size_has_a_head_at_its_depth(deep, head):
    anchor = Anchor.read({"hef": deep, "dh": head * deep, "fc": "30 MPa", "nodes": 6})
    model = build_model(load_scene(tomllib.loads(anchor.as_text())))
    heights = model.nodes.position[model.nodes.body == 1, 2] * 1e3
    assert len(heights) and heights == pytest.approx(-deep * 11 / 12, rel=1e-4)


SOESIANAWATI = {"b": 400, "h": 400, "L": 1600, "P": "744 kN", "fc": "46.5 MPa", "fy": "446 MPa", "fu": "702 MPa"}
SOESIANAWATI |= {"bar": 16, "bars_across": 4, "bars_along": 4, "cover": 13, "nodes": 16, "fyt": "364 MPa"}
SOESIANAWATI |= {"tie_diameter": 7, "s": 85, "tie_legs": 3.41, "peaks": [19.5, 19.5, 39, 39, 58.5, 58.5, 78, 78]}
HALLGREN = {"support_size": 2400, "h": 245, "d": 200, "column_shape": "round", "c": 250, "rho": "0.8 %"}
HALLGREN |= {"fc": "91.3 MPa", "dg": 18, "fy": "627 MPa"}


@pytest.mark.parametrize(
    ("name", "form", "keys"),
    [
        ("cyclic-column", Column, SOESIANAWATI),
        ("punching-slab", Slab, HALLGREN),
        ("headed-anchor", Anchor, {"hef": 100, "fc": "33 MPa"}),
    ],
)
def test_a_bundled_member_is_the_one_that_would_be_built(name, form, keys):
    bundled, built = tomllib.loads(bundled_scenes()[name].read_text(encoding="utf-8")), form.read(keys).scene()
    for body in (*bundled["bodies"].values(), *built["bodies"].values()):
        body["subtract"] = [hole for hole in body.get("subtract", []) if "box" not in hole]  # any large box will do
    assert bundled == built


def test_the_peaks_and_the_energy_of_each_cycle_are_found():
    angle = np.linspace(0, 4 * np.pi, 802)
    sizes = np.where(angle < 2 * np.pi, 10, 30)
    found = cycles(sizes * np.sin(angle), 50 * np.cos(angle) + 5)
    np.testing.assert_allclose(found, [[55, 45, np.pi * 500], [55, 45, np.pi * 1500]], rtol=5e-3)


def test_build_writes_a_scene_and_lists_its_keys(cli):
    assert "effective_depth, d" in cli("build", "beam")[1]
    arguments = ["build", "beam", *(f"{key}={value}" for key, value in BEAM.items())]
    assert cli(*arguments)[0] == 0 and load_scene("beam.toml").keys.model.thickness == 0.2
    status, _, error = cli(*arguments)
    assert status == 2 and "beam.toml: exists already" in error


@pytest.mark.parametrize(
    ("form", "keys", "message"),
    [
        (Beam, BEAM | {"fc": 30}, 'compressive_strength: is 30 in SI.* as in "500 MPa"'),
        (Beam, BEAM | {"As": 1000}, 'steel_area: is 1000 in SI.* as in "1250 mm\\^2"'),
        (Beam, BEAM | {"rho_v": 0.5}, 'stirrup_ratio: .* as in "1.5 %"'),
        (Beam, BEAM | {"rho": 0.01}, "steel_ratio: cannot go with steel_area"),
        (Beam, BEAM | {"width": 200}, "width: gives width a second time"),
        (Beam, BEAM | {"dept": 200}, "dept: unknown key. Did you mean depth"),
        (Beam, BEAM | {"h": 300}, "depth: must be more than the effective depth"),
        (Beam, BEAM | {"span": 1000}, "span: is less than twice the shear span"),
        (Beam, BEAM | {"b": 0.2}, "steel_area: is over 12% of the section"),
        (Column, COLUMN | {"cover": 140}, "cover: leaves no room for the bars"),
        (Column, COLUMN | {"P": 500}, 'axial_load: .* as in "750 kN"'),
        (Anchor, {"hef": 100, "dh": 120, "fc": "30 MPa"}, "head_diameter: is more than the embedment"),
        (Anchor, {"hef": 100, "dh": 20, "fc": "30 MPa"}, "nodes: are too few to show the head"),
        (Anchor, {"hef": 100, "fy": "640 MPa", "fc": "30 MPa"}, "fy: unknown key"),
        (Slab, SLAB | {"c": 1000}, "support_diameter: leaves no slab"),
        (Slab, SLAB | {"column_shape": "oval"}, "column_shape: 'oval' is not valid"),
    ],
)
def test_a_bad_member_is_named(form, keys, message):
    with pytest.raises(InputError, match=message):
        form.read(keys)


def read(text, rows=None, **settings):
    Path("tests.csv").write_text(text, encoding="utf-8")
    return read_tests(Path("tests.csv"), None, rows, settings)


HEADER = "specimen,b_mm,d_mm,a_mm,rho_l,rho_h,fc_MPa,Vu_kN,notes\n"


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "A 1,254,508,1524,0.015,0,27.579,88.964,fine\n",
        "beam,b,d_mm,a,rho,fc,Vu,notes\n,[m],mm,cm,%,MPa,kN,-\nA 1,0.254,508,152.4,1.5,27.579,88.964,\n",
        "Name;B (in);D [in];shear_span / ft;rho_pct;fcm (ksi);Vu (kip);notes\r\nA 1;10;20;5;1,5;4;20;\r\n",
        "id\twidth\td_cm\ta (m)\trho (%)\trho_h\tfc\tmeasured\tnotes\n"
        "A 1\t254\t50.8\t1.524\t1.5\t-\t4000 psi\t88964 N\tx\n",
    ],
)
def test_a_table_may_be_spelt_in_many_ways(text):
    (tested,), unused = read(text).rows, read(text).unused
    assert (tested.name, unused, tested.measured) == ("A 1", ["notes"], pytest.approx(88964, rel=1e-4))
    assert list(tested.member.variables().values()) == pytest.approx([508, 3, 1.5, 27.579], rel=1e-4)


def test_a_tables_kind_follows_from_its_columns():
    slabs = read("support_size_mm,h_mm,d_mm,column_shape_code,c1_mm,rho_pct,fc_MPa\n2400,240,200,q,300,0.8,30\n")
    columns = read("b,h,L,bar,tie_diameter,s,fc (MPa),P (kN)\n300,400,1200,20,8,100,30,500\n")
    assert isinstance(slabs.rows[0].member, Slab) and columns.rows[0].member.axial_load == 5e5


def test_rows_that_are_set_aside_are_not_read():
    text = HEADER + 2 * "A,200,300,900,0.01,0,30,80,\nB,200,300,900,0.01,0,secret,80,\n"
    assert [tested.row for tested in read(text, "odd").rows] == [1, 3] == [t.row for t in read(text, "3, 1-1").rows]
    assert [tested.member.nodes for tested in read(text, "even", fc="30 MPa", nodes=9).rows] == [9, 9]


@pytest.mark.parametrize(
    ("text", "rows", "message"),
    [
        (HEADER + "A,200,,900,0.01,0,30,80,x\n", None, "tests.csv: line 2, effective_depth: is missing"),
        (HEADER + "A,200,300,900,1.5,0,30,80,x\n", None, "line 2, steel_ratio: is 1.5 in SI"),
        (HEADER + "A,200,300,900,0.01,0,30,0,x\n", None, "line 2, Vu: must be more than 0"),
        (HEADER.replace("Vu_kN", "Vu") + "A,200,300,900,0.01,0,30,80,x\n", None, "line 2, Vu: has no unit"),
        (HEADER.replace("notes", "width") + "A,200,300,900,0.01,0,30,80,1\n", None, "'b_mm' and 'width' are both"),
        (HEADER + ",m,mm,mm,-,-,MPa,kN,\nA,200,300,900,0.01,0,30,80,x\n", None, "'b_mm' has the unit 'm' under it"),
        (HEADER + "A,200,300,900,0.01,0,30,80,x\n", "2", "--rows: is outside the table"),
        (HEADER + "A,200,300,900,0.01,0,30,80,x\n", "first", "--rows: 'first' is not valid"),
        (HEADER + "A,200,300,900,0.01,0,30,80,x\n", "even", "--rows: leaves no rows"),
    ],
)
def test_a_bad_table_is_named(text, rows, message):
    with pytest.raises(InputError, match=message):
        read(text, rows)


@pytest.mark.slow
@pytest.mark.second_tier
def test_predict_sets_computed_against_measured_and_runs_nothing_twice(cli):
    """Both beams are light enough to yield, so their "measured" strengths are by section analysis."""
    rows = [("=A1", 150, 260, 1200, 150, 30), ("B", 400, 180, 1000, 300, 50)]
    lines = [
        f"{name},{b},{d},{a},{area},{fc},500,500,{area * 0.5 * (d - area * 250 / (0.85 * fc * b)) / a}"
        for name, b, d, a, area, fc in rows
    ]
    Path("t.csv").write_text("\n".join(["name,b,d,a,As_mm2,fc_MPa,fy_MPa,fu_MPa,Vu_kN", *lines]))
    arguments = (
        "predict",
        "t.csv",
        "nodes=12",
        "--workers",
        "1",
        "--set",
        "solver.end_time=0.6",
        "--set",
        "solver.stop=",
    )
    status, printed, _ = cli(*arguments)
    with Path("runs/t-predicted/results.csv").open() as file:
        table = list(csv.DictReader(file))
    ratios = [float(row["ratio"]) for row in table]
    assert status == 0 and ratios == pytest.approx([1, 1], abs=0.07) and table[0]["name"] == "'=A1"
    assert f"mean {np.mean(ratios):.2f}"[:-1] in printed and "2 of 2 showed no peak" in printed
    assert Path("runs/t-predicted/ratios.png").exists() and "0 of 2 cases to run" in cli(*arguments)[2]


@pytest.mark.slow
def test_a_light_beam_on_narrow_pads_yields_and_holds_its_load():
    scene = Path(__file__).parent / "data" / "light-beam.toml"
    keys = {
        "materials.m": {"law": "concrete", "compressive_strength": "35 MPa"},
        "probes.steel": {"bar_stress": "main"},
    }
    history = Simulation(scene, keys | {"constraints.ram.y.value": [0, -21], "solver.steps": 42}).run().history
    yields, force = np.argmax(history["steel"] > 479.9e6), 2 * np.pi * 36 * 480
    ultimate = 4 * force * (258 - force / (2 * 0.85 * 35 * 150)) / 2410
    assert 0 < history["time"][yields] < 1 / 3
    np.testing.assert_allclose(history["load"][history["time"] > 1.3 * history["time"][yields]], ultimate, rtol=0.07)


@pytest.mark.slow
def test_a_beam_whose_cracked_top_crushes_comes_to_rest():
    """Past its peak, nodes beside the load flow freely while most of their bonds are cracked."""
    beam = Beam.read({"b": 203, "d": 356, "a": 1068, "As": "1257 mm^2", "fc": "29.03 MPa"})
    load = Simulation(beam.scene(), {"output.fields_every": 0}).run().history["load"]
    assert np.abs(load).max() == pytest.approx(97.1e3, rel=0.25) and 0 < load[-1] < 0.8 * load.max()
