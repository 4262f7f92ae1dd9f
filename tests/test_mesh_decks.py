"""Solvers' input files as their own programs write them: assemblies, includes, coordinate systems and sets."""

import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from specimens import DATA
from test_mesh_formats import chosen, model_of, survives_fuzzing

from taichi_pd import InputError, SceneWarning

pytestmark = pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")

# Two bricks side by side, which fill 8 by 3 by 2. The first four nodes are at x = 0.
CORNERS = [(x, y, z) for x in (0, 4, 8) for y, z in ((0, 0), (3, 0), (3, 2), (0, 2))]
NODES = "".join(f"{number:7}, {x}., {y}., {z}.\n" for number, (x, y, z) in enumerate(CORNERS, 1))
BRICKS = "1, 1, 2, 3, 4,\n5, 6, 7, 8\n2, 5, 6, 7, 8, 9, 10, 11, 12\n"
ASSEMBLY = f"""*Heading
** Job name: Job-1 Model name: Model-1
*Preprint, echo=NO, model=NO
*Part, name="Long, thin"
*Node
{NODES}*Element, type=C3D8R
{BRICKS}*Nset, nset=All, generate
 1, 12, 1
*Elset, elset=All, generate
 1, 2
*Nset, nset=End
 9, 10, 11, 12
*Elset, elset=End
 2,
*Elset, elset=_Top_S5, internal
 all
*Surface, type=ELEMENT, name=Top
_TOP_S5, S5
*Solid Section, elset=All, material=Concrete
,
*End Part
*Part, name=Empty
*End Part
*Part, name=Unused
*Node
1, 50., 50., 50.
*End Part
*Assembly, name=Assembly
*Instance, name=Flat, part="long, thin"
*End Instance
*Instance, name=Upright-1, part="Long, thin"
         11.,           0.,           0.
         11.,           0.,           0.,          11.,           0.,           1., 89.9999990194245
*End Instance
*Instance, name=Own, part=Empty
0., 0., 2.
*Node
{NODES}*Element, type=C3D8
{BRICKS}*Elset, elset=Near
1
*End Instance
*Node
      1,  0., 40., 0.
*Element, type=MASS, elset=Weight
9, 1
*Nset, nset=Ends, instance=Flat
 1, 2, 3, 4
*Nset, nset=Ends,
 instance=Upright-1
 End
*Elset, elset=Mixed
 Flat.1, OWN.near
*Surface, type=ELEMENT, name=Skin
Upright-1.All,
*Surface, type=NODE, name=Tip
Upright-1.End, 1.
*Surface, type=SEGMENTS, name=Platen
START, 0., 0.
*End Assembly
*Step, name=Step-1
*Node Output
U,
*End Step
"""


def written(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return Path(name)


def cells(*boxes):
    """The centres of the unit cells in some boxes, each given as its ranges along the axes."""
    return {tuple(k + 0.5 for k in cell) for box in boxes for cell in product(*(range(*ends) for ends in box))}


def nodes_in(model, region="block"):
    return set(map(tuple, chosen(model, region).round(6).tolist()))


def test_an_assembly_is_placed_and_named_as_it_says():
    model = model_of(written("job.inp", ASSEMBLY), 3)
    flat, upright, own = ((0, 8), (0, 3), (0, 2)), ((8, 11), (0, 8), (0, 2)), ((0, 8), (0, 3), (2, 4))
    tip = ((8, 11), (7, 8), (0, 2))
    expected = {
        "block": [flat, upright, own],
        "Own": [own],
        "Upright-1.All": [upright],
        "block.Upright-1.End": [tip],  # its element set only touches the face
        "Tip": [tip],
        "Upright-1.Top": [((8, 11), (0, 8), (1, 2))],
        "Ends": [((0, 1), (0, 3), (0, 2)), tip],
        "Mixed": [((0, 4), (0, 3), (0, 4))],
        "Near": [((0, 4), (0, 3), (2, 4))],
        "Skin": [upright],
    }
    for region, boxes in expected.items():
        assert nodes_in(model, region) == cells(*boxes), region
    with pytest.raises(InputError, match=r"no body or group 'End'"):  # two instances have one
        model.regions.select("End")
    with pytest.raises(InputError, match="Platen is an analytical"):
        model.regions.select("Platen")


PLATE = "*Node\n1, 0, 0\n2, 4, 0\n3, 4, 2\n*Node, nset=Last\n4, 0, 2\n*Element, type=CPE4R\n1, 1, 2, 3, 4\n"


def test_plane_instances_and_their_edges():
    text = f"*Part, name=P\n{PLATE}*Surface, name=Edge\n1, S2\n*End Part\n*Assembly\n*Instance, name=A, part=P\n"
    text += "1., 1., 0.\n0., 0., 0., 0., 0., -1., 90.\n*End Instance\n*Node\n1, 0, 0, 7\n*End Assembly\n"
    model = model_of(written("job.inp", text), 2)
    assert nodes_in(model) == cells(((1, 3), (-5, -1))) and nodes_in(model, "Edge") == cells(((1, 3), (-5, -4)))


def test_a_flat_file_from_cae_places_its_nodes_with_a_system():
    text = f"*System\n5., 0., 0., 5., 1., 0.\n4., 0., 0.\n{PLATE}"
    text += "*System\n*Node\n7, 5, 6\n*Element, type=CPS3\n2, 2, 7, 3\n"
    assert nodes_in(model_of(written("job.inp", text), 2)) - cells(((3, 5), (0, 4))) <= cells(((3, 5), (4, 6)))
    assert cells(((3, 5), (0, 4))) | {(4.5, 4.5)} <= nodes_in(model_of("job.inp", 2))


def test_includes_are_followed_however_they_are_written():
    written("mesh/Nodes.txt", NODES)
    written("mesh/bricks.txt", BRICKS)
    written("mesh/all.inp", "*NODE, INPUT=nodes.txt\n*ELEMENT, TYPE=C3D8\n*Include, input=mesh/bricks.txt\n")
    model = model_of(written("job.inp", '*INCLUDE,INPUT="mesh\\all.inp"\n*Elset, elset=FAR\n*Elset, elset=far\n2\n'), 3)
    assert nodes_in(model, "far") == cells(((4, 8), (0, 3), (0, 2)))


def test_a_flat_file_that_may_be_cut_between_two_elements_is_warned_of():
    with pytest.warns(SceneWarning, match="4 nodes that none of them uses, so it may be cut short"):
        model_of(written("job.inp", f"*Node\n{NODES}*Element, type=C3D8\n1, 1, 2, 3, 4, 5, 6, 7, 8\n"), 3)


def small(*fields):
    return "".join(f"{field:<8}" for field in fields) + "\n"


GRIDS = "".join(
    small("GRID", number, 7, f"{x * 10}.-1", f".{y}+1", f"{z}.D0") for number, (x, y, z) in enumerate(CORNERS, 1)
)
NASTRAN = f"""SOL 101
CEND
SET 1 = 1 THRU 4
BEGIN BULK
$ System 7 is turned a quarter about z, and lies in system 3, which is moved along x.
CORD2R,3,,10.,0.,0.,10.,0.,1.,+
+,11.,0.,0.
CORD2R\t7\t3\t0.\t0.\t0.\t0.\t0.\t1.
\t0.\t1.\t0.
{GRIDS}{small("CHEXA", 1, 5, 1, 2, 3, 4, 5, 6, "+A")}$ a comment in mid-card
{small("+A", 7, 8)}chexa,2,6,5,6,7,8,9,10
,11,12
SET1,20,1,THRU,4
SET3,21,ELEM,2
SET3,22,PROP,5,THRU,99999999
{small("BSURFS", 23, "", "", "", 2, 9, 10, 11)}ENDDATA
"""


def test_nastran_fields_systems_and_sets():
    written("job.dat", NASTRAN.replace(GRIDS, "INCLUDE 'grid\n   s.bdf'\n"))
    written("grids.bdf", GRIDS)
    model = model_of("job.dat", 3)
    expected = {"block": (0, 8), "property_5": (0, 4), "ref_5": (0, 4), "set_20": (0, 1), "set_21": (4, 8)}
    for region, along in (expected | {"set_22": (0, 8), "surface_23": (7, 8)}).items():
        assert nodes_in(model, region) == cells(((7, 10), along, (0, 2))), region


def test_nastran_nodes_may_be_in_polar_coordinates():
    grids = "".join(f"GRID,{k + 1},,{18**0.5},{45 + 90 * k}.,0.\n" for k in range(4))
    text = f"GRDSET,,2\nCORD2C,2,,3.,3.,0.,3.,3.,1.\n,4.,3.,0.\n{grids}CQUAD4,1,1,1,2,3,4\nENDDATA\n"
    assert nodes_in(model_of(written("job.bdf", text), 2)) == cells(((0, 6), (0, 6)))


def card(width, *fields):
    return "".join(f"{field:>{width}}" for field in fields) + "\n"


def ls_dyna(width, form=""):
    """A brick, and a second one that is split into a wedge and three tetrahedra."""
    wide, ten = max(width, 16), max(width, 10)
    nodes = "".join(f"{k:>{width}}" + card(wide, *map(float, corner)) for k, corner in enumerate(CORNERS, 1))
    solids = [(2, 5, 6, 10, 9, 7, 7, 11, 11), (3, 5, 7, 8, 9, 9, 9, 9, 9), (4, 7, 8, 9, 11, 11, 11, 11, 11)]
    rest = "".join(card(width, number, 2, *corners) for number, *corners in [*solids, (5, 8, 9, 11, *[12] * 5)])
    return (
        f"$# a comment\n*KEYWORD {form}\n*PART\n$# title\nNear half\n{card(ten, 1, 1, 1)}*NODE\n{nodes}"
        f"*ELEMENT_SOLID_ORTHO\n{card(width, 1, 1)}{card(width, *range(1, 9), 0, 0)}1.,0.,0.\n0.,1.,0.\n"
        f"*element_solid\n{rest}*SET_NODE_LIST_TITLE\nHeld\n{card(ten, 4, 0.0)}{card(ten, 1, 2, 3, 4, 0, 0)}"
        f"*SET_SOLID_GENERATE\n7\n2,5\n*SET_PART_LIST\n8\n1,2\n*SET_NODE_ADD\n9\n4\n*SET_NODE_GENERAL\n6\nBOX,1\n"
        f"*SET_SEGMENT_TITLE\nTip\n3\n{card(ten, 9, 10, 11, 11)}{card(ten, 9, 11, 12, 12)}*END\n"
    )


@pytest.mark.parametrize("text", [ls_dyna(8), ls_dyna(10, "I10=Y"), ls_dyna(20, "LONG=Y")], ids=["8", "10", "20"])
def test_ls_dyna_fields_solids_and_sets(text):
    written("parts/mesh.k", text)
    model = model_of(written("job.k", "*KEYWORD\n*INCLUDE_PATH_RELATIVE\nparts\n*INCLUDE\nmesh.k\n*END\n"), 3)
    expected = {"block": (0, 8), "Near half": (0, 4), "part_2": (4, 8), "Held": (0, 1), "node_set_9": (0, 1)}
    for region, along in (expected | {"solid_set_7": (4, 8), "part_set_8": (0, 8), "Tip": (7, 8)}).items():
        assert nodes_in(model, region) == cells((along, (0, 3), (0, 2))), region
    with pytest.raises(InputError, match=r"node_set_6 is defined by a rule \(GENERAL\)"):
        model.regions.select("node_set_6")


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.inp", PLATE + PLATE.replace("4, 2", "4, 3"), "line 12: node 3 is listed twice"),
        ("a.inp", PLATE.replace("2, 4, 0", "2, <width>, 0"), "line 3: has '<width>' where a number belongs"),
        ("a.inp", PLATE.replace("3, 4\n", "3, 5\n"), "uses node 5, and does not list it"),
        ("a.inp", PLATE.replace("CPE4R", "U1"), "type 'U1'"),
        ("a.inp", PLATE + "*Ngen\n1, 4\n", "NGEN makes the mesh by a rule"),
        ("a.inp", PLATE + "*Include, input=steel.inp\n", "line 9: includes 'steel.inp', which is not there"),
        ("a.inp", PLATE + "*Include, input=a.inp\n", "includes itself"),
        ("a.inp", PLATE + "*Instance, name=a, part=b\n5, 0, 0\n*End Instance\n", "a part 'b', which is not above"),
        ("a.inp", ASSEMBLY.partition("*End Instance")[0], r"cut short: it ends before \*End Instance"),
        ("a.inp", ASSEMBLY.partition("*Assembly")[0], "several parts, and no assembly"),
        ("a.bdf", GRIDS + "CTETRA,1,1,1,2,3,5\nENDDATA\n", "coordinate system 7"),
        ("a.bdf", NASTRAN.replace("ENDDATA", ""), "no ENDDATA line"),
        ("a.k", ls_dyna(8).replace("*END", "*PART_MOVE\n1,0,0,1\n*END"), "PART_MOVE moves or renumbers"),
        ("a.k", ls_dyna(8).replace("*END", ""), r"no \*END line"),
        ("a.msh", '(0 "Grid:")\n(2 3)\n', "Fluent"),
        ("a.step", "ISO-10303-21;", "geometry with no mesh"),
    ],
    ids=lambda value: value[-20:],
)
def test_what_would_be_misread_is_refused_with_its_cause(name, text, cause):
    with pytest.raises(InputError, match=cause):
        model_of(written(name, text), 2)


@pytest.mark.parametrize("name", ["a.inp", "a.bdf", "a.k"])
def test_a_mangled_deck_gives_a_mesh_or_a_message(name):
    assert np.all(survives_fuzzing(written(name, {"a.inp": ASSEMBLY, "a.bdf": NASTRAN, "a.k": ls_dyna(8)}[name]), 3))


def nastran_bricks(first="CHEXA", second="CHEXA"):
    grids = "".join(f"GRID,{number},,{x}.,{y}.,{z}.\n" for number, (x, y, z) in enumerate(CORNERS, 1))
    return f"{grids}{first},1,1,1,2,3,4,5,6,\n,7,8\n{second},2,2,5,6,7,8,9,10,\n,11,12\n"


def dyna_bricks(more):
    return written("a.k", f"*KEYWORD\n*NODE\n{NODES}*ELEMENT_SOLID\n1,1,1,2,3,4,5,6,7,8\n{more}*END\n")


def test_a_node_set_does_not_take_cells_from_the_element_set_of_its_name():
    model = model_of(DATA / "same_name.inp", 3)
    with pytest.warns(SceneWarning, match='Write "PLATE.elements" or "PLATE.nodes"'):
        assert [len(chosen(model, name)) for name in ("PLATE", "PLATE.elements", "PLATE.nodes")] == [3, 3, 1]
    sets = "*PART\nPLATE\n1\n*SET_NODE_LIST_TITLE\nPLATE\n7\n1,2,3,4\n"
    model = model_of(dyna_bricks(sets), 3)
    assert [len(chosen(model, name)) for name in ("PLATE", "PLATE.nodes")] == [24, 6]
    model = model_of(written("a.inp", ASSEMBLY), 3)
    assert len(chosen(model, f"{model.regions.solids[0].mesh.group_names[0].split('.')[0]}.End.elements")) == 24


def test_a_node_set_on_a_bar_selects_the_nodes_beside_it():
    with pytest.warns(SceneWarning, match="has 1 line elements, which were left out"):
        assert chosen(model_of(DATA / "bar_end.inp", 2), "TIP").tolist() == [[39.5, 10.5]]


def test_axisymmetric_elements_are_refused():
    ring = written("a.bdf", "GRID,1,,0.\nCTRIAX6,1,1,1,,2,,3\nENDDATA\n")
    for path in (DATA / "axisymmetric.inp", ring, dyna_bricks("*SECTION_SHELL\n1,15\n")):
        with pytest.raises(InputError, match=r"axisymmetric elements.*no hoop stress"):
            model_of(path, 2)


def test_cells_are_read_or_else_reported():
    assert model_of(written("a.bdf", nastran_bricks("CHEXA1", "CIHEX1") + "ENDDATA\n"), 3).node_count == 48
    with pytest.warns(SceneWarning, match="left out: 1 CIHEX3"):
        model_of(written("a.bdf", nastran_bricks("CHEXA", "CIHEX3") + "ENDDATA\n"), 3)
    written("b.bdf", nastran_bricks())
    assert len(chosen(model_of(dyna_bricks("*INCLUDE_NASTRAN\nb.bdf\n2,21,18\n"), 3), "part_2")) == 24
    for more, message in {
        "*ELEMENT_SHELL\n1,2,5,6,10,9\n": "1 shell elements among its solids",
        "*ELEMENT_SPH\n9,3,0.1\n": r"1 lines of \*ELEMENT_SPH",
        "*INCLUDE_BINARY\nb.bin\n": r"1 \*INCLUDE_BINARY",
    }.items():
        with pytest.warns(SceneWarning, match=message):
            model_of(dyna_bricks(more), 3)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*left out")
        model_of(dyna_bricks("*ELEMENT_SHELL\n1,2,5,6,7,8\n*ELEMENT_MASS\n1,1,2.\n"), 3)  # it is a face of the brick


def test_plane_strain_elements_ask_for_the_plane():
    with pytest.warns(SceneWarning, match="model.plane: is not given"):
        model_of(written("a.inp", (DATA / "seam.inp").read_text().replace("CPS4", "CPE4R")), 2)


def test_each_solvers_ties_join_parts():
    copies = [(20 + number, corner) for number, corner in enumerate(CORNERS[4:8], 5)]
    second = "*NODE\n" + "".join(f"{k},{x},{y},{z}\n" for k, (x, y, z) in copies)
    second += "*ELEMENT_SOLID\n2,2,25,26,27,28,9,10,11,12\n3,2,9,10,11,12,31,32,33,34\n"
    second += "*NODE\n" + "".join(f"{k},10,{y},{z}\n" for k, (_, y, z) in enumerate(CORNERS[:4], 31))
    assert model_of(dyna_bricks(second), 3).regions.cracks
    assert not model_of(dyna_bricks(second + "*CONTACT_TIED_SURFACE_TO_SURFACE_ID\n1,a\n2,1,3,3\n"), 3).regions.cracks
    grids = "".join(f"GRID,{k},,{x}.,{y}.,{z}.\n" for k, (x, y, z) in copies)
    text = nastran_bricks().replace("2,2,5,6,7,8,", "2,2,25,26,27,28,") + grids + "GRID,40,,10.,1.,1.\n"
    text += "CPYRAM,3,2,9,10,11,12,40\n"
    assert model_of(written("a.bdf", text + "ENDDATA\n"), 3).regions.cracks
    links = "".join(f"RBE2,{90 + k},{k},123,{20 + k}\n" for k in range(5, 9))
    assert not model_of(written("a.bdf", text + links + "ENDDATA\n"), 3).regions.cracks
