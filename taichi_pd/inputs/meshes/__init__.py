"""Mesh files. Each format's module has a `read`, and is loaded only when a scene names such a file."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import InputError
from ..limits import MESH_BYTES
from ..text import require_file

if TYPE_CHECKING:
    from .mesh import Mesh

_SUFFIXES = {
    "gmsh": ".msh",
    "abaqus": ".inp",
    "exodus": ".e .exo .ex2 .exii .g .gen",
    "vtk_files": ".vtk .vtu .vtp .vts .vtr .vti",
    "nastran": ".bdf .nas .fem",
    "salome": ".med .mmed .rmed",
    "universal": ".unv",
    "ls_dyna": ".k .key .dyn",
    "stl": ".stl",
}
_READERS = {suffix: module for module, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}
_UNMESHED = (".step", ".stp", ".iges", ".igs", ".brep", ".geo", ".sat", ".x_t")
_PROJECTS = {".cae": ".inp", ".odb": ".inp", ".cub": ".g", ".cub5": ".g", ".hdf": ".med"}  # and what to export
_OTHER_THINGS = {
    b"version https://git-lfs": "is a pointer to a file in Git LFS. Fetch the file with: git lfs pull",
    b"<!doctype html": "is a web page. Download the raw file.",
    b"<html": "is a web page. Download the raw file.",
    b"pk\x03\x04": "is a zip archive. Unpack it.",
    b"\x1f\x8b\x08": "is compressed with gzip. Unpack it.",
}


def is_mesh_file(path: Path) -> bool:
    """By its name. A .dat file may be a table."""
    suffix = path.suffix.lower()
    if suffix in _READERS:
        return True
    import meshio

    return suffix in meshio.extension_to_filetypes and suffix != ".dat"


def read_mesh(path: Path) -> "Mesh":
    require_file(path, MESH_BYTES)
    suffix = path.suffix.lower()
    if suffix in _UNMESHED:
        raise InputError("is a geometry with no mesh. Mesh it, as with Gmsh, and give that file.")
    if suffix in _PROJECTS:
        raise InputError(f"is a program's own database. Export the mesh from there, as a {_PROJECTS[suffix]} file.")
    if not (is_mesh_file(path) or suffix == ".dat"):
        raise InputError(f"is of no known mesh format. Use one of: {' '.join(_READERS)} .obj")
    try:
        with path.open("rb") as file:
            start = file.read(4096).lstrip().lower()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    if not start and path.stat().st_size <= 4096:
        raise InputError("is empty. Export or copy it again.")
    for mark, problem in _OTHER_THINGS.items():
        if start.startswith(mark):
            raise InputError(problem)
    reader = "nastran" if suffix == ".dat" else _READERS.get(suffix, "meshio_files")
    mesh: Mesh = import_module(f".{reader}", __name__).read(path)
    return mesh
