"""Mesh files, through meshio, with its failures turned into messages."""

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ..errors import InputError
from .limits import MESH_BYTES
from .text import read_text, require_file

# Abaqus element families that meshio lacks, by their number of nodes.
_PLANE = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"}
_SOLID = {4: "tetra", 6: "wedge", 8: "hexahedron", 10: "tetra10", 20: "hexahedron20"}


def is_mesh_file(path: Path) -> bool:
    return path.suffix.lower() in meshio.extension_to_filetypes and path.suffix.lower() != ".dat"


def read_mesh(path: Path) -> Any:
    require_file(path, MESH_BYTES)
    suffix = path.suffix.lower()
    if not is_mesh_file(path):
        raise InputError("is of no known mesh format. Use .msh, .inp, .vtu, .stl or .obj.")
    quiet = io.StringIO()  # meshio prints, and may exit
    with contextlib.ExitStack() as stack:
        for guard in (contextlib.redirect_stdout(quiet), contextlib.redirect_stderr(quiet), warnings.catch_warnings()):
            stack.enter_context(guard)
        warnings.simplefilter("ignore")
        text = _text_of(path) if suffix in (".msh", ".inp", ".stl", ".obj") else None
        if text is not None:  # meshio reads only clean UTF-8
            clean = _prepare_abaqus(text, path.parent) if suffix == ".inp" else text
            path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / f"mesh{suffix}"
            path.write_bytes(re.sub(r"(?m)[ \t]+$", "", clean).strip().encode() + b"\n")
        try:
            mesh = meshio.read(path, "gmsh" if suffix == ".msh" else None)
        except (Exception, SystemExit) as error:
            cause = "" if isinstance(error, SystemExit) else f" ({type(error).__name__}: {str(error)[:100]})"
            raise InputError(f"cannot be read as a {suffix} mesh{cause}. Export it again.") from None
    mesh.cells = mesh.cells if any(len(block) for block in mesh.cells) else []
    if not mesh.cells or mesh.points.ndim != 2 or not np.isfinite(mesh.points).all():
        raise InputError("has no usable cells. Export it again, with its elements.")
    for block in mesh.cells:
        if (
            len(block)
            and isinstance(block.data, np.ndarray)
            and not 0 <= block.data.min() <= block.data.max() < len(mesh.points)
        ):
            raise InputError("has cells on nodes that it does not list. Export it again.")
    return mesh


def _text_of(path: Path) -> str | None:
    try:
        return read_text(path, MESH_BYTES)
    except InputError:  # the binary variant of the format
        return None


def _prepare_abaqus(text: str, folder: Path) -> str:
    """Inline includes, and refuse what meshio would misread without a word."""
    include = r"(?im)^\*include *, *input *= *(.+)$"
    text = re.sub(include, lambda match: read_text(folder / match[1].strip(' "'), MESH_BYTES), text)
    text = re.sub(r"(?m)^(\*\*.*|[ \t]*)\n", "", text)
    parts = len(re.findall(r"(?im)^\*node *(?:,|$)", text)), len(re.findall(r"(?im)^\*instance", text))
    if max(parts) > 1 or re.search(r"(?im)^\*instance.*\n[^*]", text) or re.search(include, text):
        raise InputError("has several parts, a moved instance or nested includes. Export one flat mesh per body.")
    known = meshio.abaqus._abaqus.abaqus_to_meshio_type  # noqa: SLF001  # meshio has no public way to add one
    for name, family, nodes in re.findall(r"(?i)type *= *((CPS|CPE|C3D)(\d+)[A-Z]*)", text):
        if kind := (_SOLID if family.upper() == "C3D" else _PLANE).get(int(nodes)):
            known.setdefault(name, kind)
    return text
