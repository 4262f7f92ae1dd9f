"""What a mesh's cells make of a body: its volume, its cracks and its parts."""

import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from hypothesis import given, settings
from hypothesis import strategies as st
from specimens import DATA, SECOND_TIER, block, layer, ramp, saved, static
from test_mesh_formats import chosen, model_of
from vtkmodules.vtkCommonDataModel import vtkGenericCell

from taichi_pd import InputError, Results, SceneWarning, Simulation, load_scene, run
from taichi_pd.discretisation.connectivity import find_parts
from taichi_pd.discretisation.loaded_surface import loaded_surface
from taichi_pd.geometry.mesh_cells import MeshCells
from taichi_pd.geometry.mesh_geometry import MeshGeometry
from taichi_pd.geometry.seams import Skin
from taichi_pd.geometry.simplices import sizes
from taichi_pd.inputs.meshes.mesh import Mesh, grid_of
from taichi_pd.law.family import Neighbourhood
from taichi_pd.model.build import build_model
from taichi_pd.model.meshes import mesh_report

pytestmark = pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")

# The size of each kind in its own parametric coordinates. A pyramid's apex is put at a height of 1.
SIZES = {"TRIANGLE": 1 / 2, "QUAD": 1, "TETRA": 1 / 6, "HEXAHEDRON": 1, "WEDGE": 1 / 2, "PYRAMID": 1 / 3}
KINDS = [kind for kind in pv.CellType if kind.name.split("_")[-1] in SIZES and kind < 40 and "STRIP" not in kind.name]
PYRAMID = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 0.5, 1]])
BETWEEN = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 4), (1, 4), (2, 4), (3, 4), (0, 1, 2, 3)]
BETWEEN += [(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4), range(5)]


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)
@settings(max_examples=4)
@given(seed=st.integers(0, 999))
def test_a_random_cell_of_any_kind_is_filled_to_its_volume(kind, seed):
    """The map is affine and then a shear that grows as a square, which keeps the volume. Half are inside out."""
    cell, rng = vtkGenericCell.InstantiateCell(kind), np.random.default_rng(seed)
    count, size = cell.GetNumberOfPoints(), cell.GetCellDimension()
    points = np.reshape(cell.GetParametricCoords(), (-1, 3))[:count, :size]
    if "PYRAMID" in kind.name:
        points = np.vstack([PYRAMID, [PYRAMID[list(ends)].mean(axis=0) for ends in BETWEEN]])[:count]
    if kind.name.startswith("QUADRATIC") and "LINEAR" not in kind.name:
        points[:, 0] += 0.1 * points[:, 1] ** 2
    turn = np.linalg.qr(rng.normal(size=(size, size)))[0] * rng.choice([-1, 1], size)
    matrix = (np.diag(rng.uniform(0.6, 1.6, size)) + np.triu(rng.uniform(-0.5, 0.5, (size, size)), 1)) @ turn
    volume = SIZES[kind.name.split("_")[-1]] * abs(np.linalg.det(matrix))
    mesh = Mesh(grid_of(points @ matrix, [kind], [count], np.arange(count)), {})
    geometry, step = MeshGeometry(mesh, 1, Neighbourhood(size, 1, 3)), (volume / 4000) ** (1 / size)
    axes = (np.arange(low - 0.3, high + 0.3, step) for low, high in geometry.bounds().T)
    inside = geometry.contains(np.stack(np.meshgrid(*axes), -1).reshape(-1, size))
    assert inside.sum() * step**size == pytest.approx(volume, rel=0.02)
    assert geometry.volume == pytest.approx(volume, rel=0.02)


def test_check_gives_both_volumes_and_warns_if_they_differ(cli):
    scene = block((1, 1, 1))
    scene["bodies"]["block"]["shape"] = {"mesh": str(DATA / "wedge.inp")}
    assert model_of(DATA / "wedge.inp", 3).nodes.volume.sum() == pytest.approx(3200e-9, rel=0.005)
    _, printed, warned = cli("check", saved(scene))
    assert (
        "mm^3 of nodes, 3200 mm^3 of mesh" in printed and "1 part and 0 cracks" in printed and "mesh has" not in warned
    )
    Path("twice.inp").write_text((DATA / "wedge.inp").read_text() + "2, 1, 2, 3, 4, 5, 6\n")
    with pytest.warns(SceneWarning, match="where its mesh has 6400 mm"):
        model_of("twice.inp", 3)


def bricks(counts, size, start=0):
    """The points and the cells of a box of bricks, or of quadrilaterals."""
    index = np.indices(np.add(counts, 1)).reshape(len(counts), -1).T
    square = [(0, 0), (1, 0), (1, 1), (0, 1)]
    corners = square if len(counts) == 2 else [(*corner, z) for z in (0, 1) for corner in square]
    cells = np.array(list(product(*map(range, counts))))[:, None] + corners
    return start + index * np.divide(size, counts), np.ravel_multi_index(cells.T, np.add(counts, 1)).T


def deck(*pieces, more=""):
    """Abaqus's text. Piece N numbers its nodes from 1000 N + 1, and its elements are the set PN."""
    lines = []
    for number, (points, cells) in enumerate(pieces):
        first, kind = 1000 * number + 1, {3: "CPS3", 4: "CPS4", 8: "C3D8"}[cells.shape[1]]
        lines += ["*Node", *(f"{first + k}, " + ", ".join(map(str, point)) for k, point in enumerate(points))]
        lines += [f"*Element, type={kind}, elset=P{number}"]
        lines += [f"{first + k}, " + ", ".join(map(str, cell + first)) for k, cell in enumerate(cells)]
    Path("mesh.inp").write_text("\n".join(lines) + "\n" + more + "*Step\n")
    return "mesh.inp"


def pulled(path, size=(40, 20), to=0.001, key="mesh", body=(), **sections):
    scene = block(size, solver=static(), **sections)
    scene["bodies"]["block"] |= ({"shape": {key: str(path)}} if path else {}) | dict(body)
    across = dict.fromkeys("yz"[: len(size) - 1], 0)
    scene["constraints"] = {
        "fixed": {"on": layer(size, 0, 1), "x": 0} | across,
        "grip": {"on": layer(size, size[0] - 1, size[0]), "x": ramp(to)} | across,
    }
    return scene | {"probes": {"load": {"reaction": "grip", "direction": [1] + [0] * (len(size) - 1)}}}


def load_of(scene):
    return Simulation(scene).run().probes["load"]


def bonds_of(scene):
    pairs = build_model(load_scene(scene)).bonds.pairs()
    return np.column_stack([pairs.numbers, pairs.stiffness])


def test_doubled_nodes_are_a_crack_unless_the_body_is_welded():
    with pytest.warns(SceneWarning, match=r"bodies.block.weld: .*1 part and 1 crack.*\(20, 0\) and \(20, 10\) mm"):
        cracked = load_of(pulled(DATA / "seam.inp"))
    assert cracked == pytest.approx(load_of(pulled(None, cracks={"a": {"line": [[20, 0], [20, 10]]}})))
    assert load_of(pulled(DATA / "seam.inp", body={"weld": True})) == pytest.approx(load_of(pulled(None)))
    assert cracked < 0.65 * load_of(pulled(None))


@pytest.mark.parametrize("key", ["mesh", "particles"])
def test_a_seam_in_a_solid_cuts_the_bonds_that_the_same_crack_would(key):
    size = (12, 8, 4)
    points, cells = bricks(size if key == "particles" else (2, 2, 1), size)
    lip = np.flatnonzero((points[:, 0] == 6) & (points[:, 1] < 4))
    doubled = np.arange(len(points))
    doubled[lip] = len(points) + np.arange(len(lip))
    cells = np.where((points[cells].mean(axis=1)[:, :1] > 6), doubled[cells], cells)
    crack = {"a": {"polygon": [[6, 0, 0], [6, 4, 0], [6, 4, 4], [6, 0, 4]]}}
    seamed = pulled(deck((np.vstack([points, points[lip]]), cells)), size, key=key)
    expected = bonds_of(seamed | {"cracks": crack, "bodies": {"block": seamed["bodies"]["block"] | {"weld": True}}})
    np.testing.assert_allclose(bonds_of(seamed), expected)
    assert len(expected) < len(bonds_of(pulled(None, size)))


def test_quadratic_tetrahedra_have_the_seam_of_linear_ones_and_no_faces_inside():
    mesh = pv.ImageData(dimensions=(5, 3, 3), spacing=(3, 4, 2)).to_tetrahedra(5)
    points, cells = np.array(mesh.points), mesh.cell_connectivity.reshape(-1, 4)
    is_doubled = (points[:, 0] == 6) & (points[:, 1] < 4)
    cells = cells + len(points) * (is_doubled[cells] & (points[cells].mean(axis=1)[:, :1] > 6))
    points = np.vstack([points, points])
    edges = np.sort(cells[:, [[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]]]).reshape(-1, 2)
    edges, middle = np.unique(edges, axis=0, return_inverse=True)
    cells = np.hstack([cells, len(points) + middle.reshape(-1, 6)])
    points = np.vstack([points, points[edges].mean(axis=1)])
    pv.UnstructuredGrid({pv.CellType.TETRA: cells[:, :4]}, points).save("linear.vtu")
    (mesh := pv.UnstructuredGrid({pv.CellType.QUADRATIC_TETRA: cells}, points)).save("quadratic.vtu")
    found, expected = (bonds_of(pulled(name, (12, 8, 4))) for name in ("quadratic.vtu", "linear.vtu"))
    np.testing.assert_allclose(found, expected)
    assert len(found) < len(bonds_of(pulled(None, (12, 8, 4))))
    skin = Skin.of(points, *MeshCells(Mesh(mesh, {}), points, np.ones(len(cells), bool), 3).simplices)
    assert sizes(points[skin.vertices]).sum() == pytest.approx(2 * (12 * 8 + 12 * 4 + 8 * 4) + 2 * 16)


def test_instances_that_touch_can_push_and_cannot_pull():
    assert load_of(pulled(DATA / "two_parts.inp", contact={})) == pytest.approx(0, abs=1e-6)
    pushed = load_of(pulled(DATA / "two_parts.inp", to=-0.001, contact={}))
    assert pushed == pytest.approx(-load_of(pulled(None)), rel=0.02)
    assert mesh_report(model_of(DATA / "two_parts.inp", 2))["bodies.block mesh"] == "2 parts and 1 crack"


def parts_of(path, dimension):
    """As the bonds have it, and as the mesh does."""
    model = model_of(path, dimension)
    assert model.regions.solids[0].mesh.count_parts() == find_parts(model.bonds)[0]
    return find_parts(model.bonds)[0]


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("gap", [0, 0.3, -0.1])
def test_unlike_meshes_that_touch_are_parted_at_any_angle_unless_they_are_tied(dimension, gap):
    size, start = (6.2, 5, 4)[:dimension], np.eye(dimension)[0] * (6.2 + gap)
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(dimension, dimension)))[0]
    pieces = [bricks((2, 2, 1)[:dimension], size), bricks((1, 3, 2)[:dimension], np.multiply(size, 0.8), start)]
    pieces = [(points @ turn, cells) for points, cells in pieces]
    assert parts_of(deck(*pieces), dimension) == 2
    if gap > 0:
        return
    faces = ("S2", "S4") if dimension == 2 else ("S4", "S6")
    surfaces = "".join(f"*Surface, name=F{k}\nP{k}, {face}\n" for k, face in enumerate(faces))
    for tie, parts in [("*Tie, name=T", 1), ("*Contact Pair, interaction=I, tied", 1), ("*Contact Pair", 2)]:
        assert parts_of(deck(*pieces, more=f"{surfaces}{tie}\nf1, f0\n"), dimension) == parts


def test_a_tie_across_an_empty_row_of_cells_is_reported():
    pieces = bricks((1, 1), (6.3, 4)), bricks((1, 1), (6, 4), np.array([6.7, 0]))
    with pytest.warns(SceneWarning, match="tied, but the grid leaves them apart"):
        model_of(deck(*pieces, more="*Surface, name=A\nP0, S2\n*Surface, name=B\nP1, S4\n*Tie, name=T\nA, B\n"), 2)


def test_equations_join_nodes():
    pieces = bricks((2, 1), (6, 4)), bricks((2, 1), (6, 4), np.array([6, 0]))
    assert parts_of(deck(*pieces, more="*MPC\nTIE, 5, 1001\n*Equation\n2\n6, 1, 1., 1002, 1, -1.\n"), 2) == 1


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_soup_of_cells_is_one_body(dimension):
    points, cells = bricks((3,) * dimension, (6,) * dimension)
    soup = points[cells].reshape(-1, dimension), np.arange(cells.size).reshape(cells.shape)
    assert parts_of(deck(soup), dimension) == 1 and not model_of("mesh.inp", dimension).regions.cracks


def test_a_hanging_node_is_no_crack():
    points = np.array([[0, 0], [4, 0], [4, 4], [0, 4], [8, 0], [8, 2], [8, 4], [4, 2]])
    assert not model_of(deck((points, np.array([[0, 1, 2, 3], [1, 4, 5, 7], [7, 5, 6, 2]]))), 2).regions.cracks


def test_a_group_on_one_face_of_a_crack_stays_on_its_side():
    text = (DATA / "seam.inp").read_text().replace("20, 0\n", "20.3, 0\n").replace("20, 10\n", "20.3, 10\n")
    Path("a.inp").write_text(text + "*Nset, nset=RIGHT\n10\n*Surface, name=LEFT\n1, S2\n*Surface, name=LIP\n2, S4\n")
    model = model_of("a.inp", 2)
    assert [set(chosen(model, name)[:, 0].round(6)) for name in ("LEFT", "RIGHT", "LIP")] == [{19.5}, {20.5}, {20.5}]
    np.testing.assert_allclose(loaded_surface(model.regions, "LIP").face.sum(axis=0), [-1e-4, 0], atol=1e-12)


@pytest.mark.parametrize("number", [pytest.param(3, marks=SECOND_TIER), 4])
def test_a_run_that_began_welded_resumes_so(number):
    shutil.copytree(DATA / f"format-{number}-welded", "old")
    shutil.copy(DATA / "seam.inp", ".")
    scene, stored = shutil.copy("old/scene.toml", "old/first.toml"), Results("old").history["load"]
    with pytest.raises(InputError, match=r"bodies.plate.weld: differs from the checkpoint"):
        run(scene, "old", {"bodies.plate.weld": False}, resume=True)
    for end in (1.1, 1.2):
        with pytest.warns(SceneWarning, match="bodies.plate.weld: the run in old began"):
            load = run(scene, "old", {"solver.end_time": end}, resume=True).history["load"]
        np.testing.assert_array_equal(load[: len(stored)], stored)
    welded = Simulation(scene, {"bodies.plate.weld": True, "solver.end_time": 1.2}).run()
    assert load[-1] == pytest.approx(welded.probes["load"], rel=0.01)
