"""Reading through meshio, with its failures turned into messages."""

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import meshio
import numpy as np
import pyvista as pv

from ...array_types import Ints
from ...errors import InputError
from ..limits import MESH_BYTES
from ..text import read_text
from .mesh import Group, Mesh, missing_package, tagged_groups

# meshio reads these kinds of cell, and then fails to look up their dimension.
meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3)  # noqa: SLF001


def read(path: Path) -> Mesh:
    return converted(load(path, text_of(path) if path.suffix.lower() == ".obj" else None))


def text_of(path: Path) -> str | None:
    """None for the binary variant of a format."""
    try:
        return read_text(path, MESH_BYTES)
    except InputError:
        return None


def load(path: Path, text: str | None = None, file_format: str | None = None) -> Any:
    """meshio's own mesh. It reads only clean UTF-8, so the `text` of a file is read in place of it."""
    suffix = path.suffix.lower()
    with _quietly(), tempfile.TemporaryDirectory() as folder:
        if text is not None:
            path = Path(folder) / f"mesh{suffix}"
            path.write_bytes(re.sub(r"(?m)[ \t]+$", "", text).strip().encode() + b"\n")
        try:
            return meshio.read(path, file_format)
        except ImportError as error:
            raise missing_package(error.name or "") from None
        except (Exception, SystemExit) as error:
            cause = "" if isinstance(error, SystemExit) else f" ({type(error).__name__}: {str(error)[:100]})"
            raise InputError(f"is damaged, or is no {suffix} mesh{cause}. Export it again.") from None


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """meshio prints."""
    nowhere = io.StringIO()
    with contextlib.redirect_stdout(nowhere), contextlib.redirect_stderr(nowhere), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def converted(mesh: Any, groups: dict[str, Group] | None = None) -> Mesh:
    """Unless `groups` are given, they come from its sets and its arrays of whole numbers."""
    if groups is None:
        cell_data = {key: joined(blocks) for key, blocks in mesh.cell_data.items() if set(map(np.ndim, blocks)) == {1}}
        groups = tagged_groups(cell_data, mesh.point_data)
        groups |= {name: Group(_cells_in(mesh, blocks)) for name, blocks in mesh.cell_sets.items()}
        for name, vertices in mesh.point_sets.items():
            groups.setdefault(name, Group()).vertices = np.asarray(vertices, int)
    blocks = [block for block in mesh.cells if len(block)]
    if not blocks or mesh.points.ndim != 2:
        return Mesh(pv.UnstructuredGrid(), {})
    points = np.zeros((len(mesh.points), 3))
    points[:, : mesh.points.shape[1]] = mesh.points[:, :3]
    try:
        with _quietly():
            grid = pv.from_meshio(meshio.Mesh(points, blocks))
    except (KeyError, ValueError) as error:
        raise InputError(
            f"has cells of a kind that cannot be used ({error}). Remesh at first or second order."
        ) from None
    return Mesh(grid, groups)


def joined(blocks: list[np.ndarray]) -> np.ndarray:
    """An array by cell, from one for each block of cells."""
    return np.concatenate([np.zeros(0, np.int8), *map(np.ravel, blocks)])


def _cells_in(mesh: Any, blocks: list[Any]) -> Ints:
    """The numbers of some cells, from their places in each block."""
    starts = np.cumsum([0, *map(len, mesh.cells)])
    return joined([start + np.asarray(at, int) for start, at in zip(starts, blocks, strict=False) if at is not None])
