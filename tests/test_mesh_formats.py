"""The same body from each format of mesh, and what is said of a file that cannot be read."""

import random
import re
import sys
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
from specimens import DATA, block

from taichi_pd import InputError, load_scene
from taichi_pd.discretisation.loaded_surface import loaded_surface
from taichi_pd.geometry.mesh_geometry import MeshGeometry
from taichi_pd.inputs.meshes import read_mesh
from taichi_pd.inputs.meshes.netcdf import NetCdf
from taichi_pd.model.build import build_model

pytestmark = pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")
MESHES = {"plane": 2, "curved-plane": 2, "bricks": 3, "curved-bricks": 3, "curved-tets": 3}
GROUPS = ("left", "right", "base", "bar")
NUMBERED = {"bdf": "property_{}", "vtk": "CellEntityIds_{}"}
GMSH = [".msh", "-all.msh", "-all-binary.msh", "-2.2.msh"]
EXODUS = [".g", ".gen", "-cdf5.g", "-hdf5.e"]
THROUGH_VTK = ["-5.1.vtk", "-5.1-binary.vtk", ".vtu"]
ENDINGS = [*GMSH, ".inp", ".unv", ".key", ".med", ".vtk", *THROUGH_VTK, ".bdf", "-free.bdf", "-large.bdf", *EXODUS]


@pytest.fixture(autouse=True)
def with_no_trial_in_another_process(request, monkeypatch):
    if "crash" not in request.node.name:
        monkeypatch.setattr("taichi_pd.inputs.meshes.vtk_readers.tried_elsewhere", lambda kind, path: "")


def sample(name, ending=""):
    """One of those that data/make_meshes.py made, in the present folder."""
    with zipfile.ZipFile(DATA / "meshes.zip") as archive:
        if ending not in THROUGH_VTK:
            return Path(archive.extract(name + ending))
        pv.read(archive.extract(f"{name}.vtk")).save(name + ending, binary="binary" in ending or "vtu" in ending)
    return Path(name + ending)


def model_of(path, dimension, key="mesh", **sections):
    scene = block((1,) * dimension, **sections)
    scene["bodies"]["block"]["shape"] = {key: str(path)}
    return build_model(load_scene(scene))


def chosen(model, region):
    """The places of a region's nodes, in mm."""
    return model.nodes.position[model.regions.select(region)] * 1e3


def seen_in(path, dimension, names):
    """Which points of a fine lattice are in the body and in its halves; its base, as points; and its bar."""
    geometry = MeshGeometry(read_mesh(path), 1e-3, load_scene(block((1,) * dimension)).keys.model.rules)
    points = lattice(dimension) * 1e-3
    left, right, base, bar = names
    halves = [geometry.group(name, points)[0] for name in (left, right)]
    return geometry.contains(points), *halves, *geometry.group(base, points), geometry.lines(bar)


@cache
def inside_the_msh(name):
    return seen_in(sample(name, ".msh"), MESHES[name], GROUPS)[0]


@cache
def lattice(dimension):
    return np.indices((54, 22, 7)[:dimension]).reshape(dimension, -1).T * [0.5, 0.5, 1][:dimension] - 0.263


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("name", MESHES)
def test_each_format_gives_the_same_body_groups_and_bar(name, ending, capfd):
    dimension, pattern = MESHES[name], NUMBERED.get(ending[-3:].replace("vtu", "vtk"))
    names = [pattern.format(number) for number in (1, 2, 3, 4)] if pattern else GROUPS
    if "cdf5" in ending and pv.vtk_version_info < (9, 5):
        with pytest.raises(InputError, match="pip install -U pyvista vtk"):
            read_mesh(sample(name, ending))
        return
    inside, left, right, in_base, on_base, (bar,) = seen_in(sample(name, ending), dimension, names)
    assert capfd.readouterr() == ("", "")
    np.testing.assert_array_equal(inside, inside_the_msh(name))

    x, y, *z = lattice(dimension).T
    within = (x > 0) & (y > 0) & (y < 10) & ((z[0] > 0) & (z[0] < 6) if z else True)
    beyond_rim = np.where(x < 20, -9, np.hypot(x - 20, y - 5) - 5)
    # VTK takes a curved triangle as four flat ones.
    sure = np.abs(beyond_rim) > {"plane": 0.7, "bricks": 0.7, "curved-plane": 0.12}.get(name, 0.03)
    np.testing.assert_array_equal(inside[sure], (within & (beyond_rim < 0))[sure])
    assert np.array_equal(left, inside & (x < 12)) and np.array_equal(right, inside & (x > 12))
    assert not in_base.any() and not on_base[:, 0].any()
    assert len(np.unique((on_base[:, 1:] * 1e3).astype(int), axis=0)) == (10, 60)[dimension - 2]
    np.testing.assert_allclose(bar * 1e3, np.array([[1, 2.3, 2.7], [17, 2.3, 2.7], [21, 6, 2.7]])[:, :dimension])


@pytest.mark.parametrize("name", ["plane", "bricks"])
def test_exodus_sets_go_by_name_and_by_number(name):
    model = model_of(sample(name, ".g"), MESHES[name])
    x = model.nodes.position[:, 0] * 1e3
    for region in ("base", "surface_10", "sideset_10", "base nodes", "nodelist_10", "nodeset_10"):
        np.testing.assert_array_equal(model.regions.select(region), x < 1)
    for region in ("left", "left cells", "elementset_10"):
        np.testing.assert_array_equal(model.regions.select(region), x < 12)
    assert loaded_surface(model.regions, "base").area.sum() == pytest.approx(1e-4 if name == "plane" else 6e-5)


@pytest.mark.parametrize("key", ["mesh", "particles"])
def test_an_element_in_two_physical_groups_is_one_cell_of_both(key):
    nodes = "".join(f"{1 + k} {k // 2} {k % 2} 0\n" for k in range(6))
    elements = "1 3 2 5 1 1 3 4 2\n2 3 2 6 1 1 3 4 2\n3 3 2 6 2 3 5 6 4\n"
    text = f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n6\n{nodes}$EndNodes\n$Elements\n3\n{elements}$EndElements\n"
    Path("a.msh").write_text(text)
    model = model_of("a.msh", 2, key)
    assert [len(chosen(model, name)) for name in ("block", "physical_5", "physical_6")] == [2, 1, 2]


def test_peridigms_spheres_are_particles():
    model = model_of(sample("spheres.g"), 3, "particles")
    x, _, z = model.nodes.position.T * 1e3
    assert model.nodes.volume == pytest.approx(np.full(120, 1e-9))
    assert np.array_equal(model.regions.select("block_20"), x > 2)
    assert np.array_equal(model.regions.select("nodelist_10"), z > 3)
    with pytest.raises(InputError, match="Use particles ="):
        model_of("spheres.g", 3)


@pytest.mark.parametrize("ending", [".msh", ".g", ".key", ".med", ".unv"])
def test_cells_become_particles_with_their_volumes(ending):
    rules = load_scene(block((1, 1, 1))).keys.model.rules
    volumes = MeshGeometry(read_mesh(sample("curved-tets", ending)), 1, rules).centroids()[1]
    assert volumes.sum() == pytest.approx(6 * (200 + np.pi * 12.5), rel=0.01)


@pytest.mark.parametrize("suffix", [".vtk", ".vti", ".vtr", ".vts"])
def test_structured_vtk_grids_are_meshes(suffix):
    grid = pv.ImageData(dimensions=(3, 2, 2), spacing=(4, 6, 5))
    grid.cell_data["zone"], grid.point_data["held"] = [7, 9], (grid.points[:, 0] == 8).astype(int)
    cast = {".vtr": grid.cast_to_rectilinear_grid, ".vts": grid.cast_to_structured_grid}.get(suffix, grid.copy)
    cast().save(f"grid{suffix}")
    model = model_of(f"grid{suffix}", 3)
    assert (model.node_count, len(chosen(model, "zone_7")), len(chosen(model, "held_1"))) == (240, 120, 30)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_file_that_is_cut_short_is_refused(ending, capfd):
    path = sample("curved-tets", ending)
    data = path.read_bytes()
    # These formats do not mark their end, and the sets that follow the elements are optional.
    marks = {"inp": b"*ELSET", "vtk": b"CELL_DATA"}
    last = data.index(marks[ending[-3:]]) - 4 if ending[-3:] in marks else len(data) - 12
    for length in np.linspace(0, last, 14).astype(int):
        path.write_bytes(data[: length - data[:length].endswith(b"\n")])
        with pytest.raises(InputError, match="cut short" if length else "is empty"):
            read_mesh(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", [".msh", ".inp", ".g", ".vtk", ".vtu", ".bdf", ".dat", ".med", ".unv", ".k", ".stl"])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b" \r\n", "is empty"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"\n<!DOCTYPE html>", "web page"),
        (b"x, y, z\n1, 2, 3\n", "is no|does not start"),
    ],
)
def test_another_kind_of_file_is_called_what_it_is(suffix, content, cause):
    Path(f"a{suffix}").write_bytes(content)
    with pytest.raises(InputError, match=rf"bodies\.block\.shape\.mesh: .*a\{suffix}: .*({cause})"):
        model_of(f"a{suffix}", 3)


def test_a_missing_reader_is_named_with_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    Path("a.h5m").write_bytes(b"\x89HDF")
    for path in (sample("plane.med"), "a.h5m"):
        with pytest.raises(InputError, match=r"needs the package h5py.*python -m pip install h5py$"):
            model_of(path, 2)


@pytest.mark.parametrize("ending", [".msh", ".inp", ".unv", ".key", ".bdf"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_may_come_from_windows(ending, encoding):
    path = sample("plane", ending)
    expected = read_mesh(path)
    path.write_text(path.read_text(), encoding, newline="\r\n")
    found = read_mesh(path.rename(path.name.upper()))
    assert found.grid == expected.grid and list(found.groups) == list(expected.groups)


def mangled(data, chance):
    """With a few words, lines or bytes changed."""
    words = re.split(rb"([\s,]+)", data)
    odd = [b"", b"0", b"-1", b"1e999", b"nan", b"9" * 30, b"*", b'"', b"\n", b",", b"\xb2", b"THRU", b"1.5", b"\t"]
    for _ in range(chance.randint(1, 3)):
        place, how = chance.randrange(len(words)), chance.randrange(4)
        if how == 0:
            del words[place : place + chance.randint(1, 20)]
        else:
            words[place] = chance.choice(odd if how == 1 else words) if how < 3 else chance.randbytes(len(words[place]))
        words = words or [b""]
    return b"".join(words)


def survives_fuzzing(path, dimension, rounds=150):
    """Each changed file must give a body or an InputError. Returns how many gave each."""
    data, chance, refused = path.read_bytes(), random.Random(path.name), 0
    rules = load_scene(block((1,) * dimension)).keys.model.rules
    for _ in range(rounds):
        path.write_bytes(mangled(data, chance))
        try:
            assert np.isfinite(MeshGeometry(read_mesh(path), 1e-3, rules).bounds()).all()
        except InputError:
            refused += 1
    return rounds - refused, refused


@pytest.mark.parametrize("ending", [".inp", ".unv", ".key", ".bdf", "-free.bdf"])
def test_a_mangled_file_gives_a_mesh_or_a_message(ending):
    assert all(survives_fuzzing(sample("plane", ending), 2, 100))


@pytest.mark.parametrize("ending", [".g", ".gen", "-cdf5.g"])
def test_a_mangled_netcdf_header_gives_its_numbers_or_a_message(ending):
    path, chance, refused = sample("plane", ending), random.Random(ending), 0
    data = path.read_bytes()
    assert NetCdf(path).integers("eb_prop1").tolist() == [10, 20, 30, 40]
    for _ in range(300):
        place = chance.randrange(len(data) // 2)
        path.write_bytes(data[:place] + chance.randbytes(1) + data[place + 1 :])
        try:
            NetCdf(path).integers("eb_prop1")
        except InputError:
            refused += 1
    assert 0 < refused < 300


def test_a_file_that_would_crash_vtk_is_refused():
    path = sample("bricks.vtk")
    text = path.read_text()
    assert read_mesh(path).grid.n_cells == 64
    for old, new in (("CELL_TYPES 64", "CELL_TYPES 1"), ("6 1 52 21 30 78", "6 1 52 21 3078")):
        path.write_text(text.replace(old, new))
        with pytest.raises(InputError, match="damaged"):
            read_mesh(path)


@pytest.mark.parametrize("binary", [False, True])
def test_stl_is_read_whole_or_refused(binary):
    pv.Box((0, 8, 0, 6, 0, 5)).triangulate().save(path := Path("box.stl"), binary=binary)
    data = path.read_bytes()
    spellings = [b"solid" + data[5:]] if binary else [data.upper(), data.replace(b"vertex 8", b"vertex 8,0")]
    for spelling in (data, *spellings):
        path.write_bytes(spelling)
        assert model_of(path, 3).node_count == 240
    for length in (len(data) // 3, len(data) - 100):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match=r"cut short|open surface"):
            model_of(path, 3)
    path.write_bytes(data)
    assert all(survives_fuzzing(path, 3, 60))


def write_med(path, **meshes):
    """Each mesh is one box, as a single element with nodes at its corners, edges, faces and middle."""
    import h5py

    with h5py.File(path, "w") as file:
        for name, (low, high) in meshes.items():
            ring = np.array([[0, 0], [0, 1], [1, 1], [1, 0]])
            ring = np.vstack([ring, (ring + np.roll(ring, -1, axis=0)) / 2, [[0.5, 0.5]]])
            if len(low) == 3:
                bottom, middle, top = (np.column_stack([ring, [z] * 9]) for z in (0, 0.5, 1))
                ring = np.vstack(
                    [bottom[:4], top[:4], bottom[4:8], top[4:8], middle[:4], bottom[8], middle[4:8], top[8]]
                )
                ring = np.vstack([ring, middle[8]])
            mesh = file.create_group(f"ENS_MAA/{name}")
            mesh.attrs["ESP"] = len(low)
            mesh["-1-1/NOE/COO"] = (low + ring * np.subtract(high, low)).ravel("F")
            cells = mesh.create_group(f"-1-1/MAI/{'QU9' if len(low) == 2 else 'H27'}")
            cells["NOD"] = 1 + np.arange(len(ring))
            cells["NOD"].attrs["NBR"] = 1
    return path


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_med_file_may_have_several_meshes_of_complete_second_order(dimension):
    boxes = {"Mesh_1": ([0, 0, 0], [4, 3, 1]), "Mesh_2": ([4, 0, 0], [9, 3, 1])}
    path = write_med("a.mmed", **{name: np.array(box)[:, :dimension] for name, box in boxes.items()})
    model = model_of(path, dimension)
    assert [len(chosen(model, name)) for name in boxes] == [12, 15] and model.regions.cracks
    scene = block((1,) * dimension, bodies={"a": {"material": "solid", "shape": {"mesh": path, "group": "Mesh_2"}}})
    assert build_model(load_scene(scene)).node_count == 15
