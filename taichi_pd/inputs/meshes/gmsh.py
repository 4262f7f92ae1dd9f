"""Gmsh's formats 2.2 and 4.1, as text or binary."""

import mmap
from collections import defaultdict
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from meshio.gmsh import _gmsh41

from ...array_types import Ints
from ...errors import InputError
from .mesh import EXPORT_AGAIN, Group, Mesh
from .meshio_files import converted, joined, load, text_of

_read_entities = _gmsh41._read_entities  # noqa: SLF001


def read(path: Path) -> Mesh:
    text = text_of(path)
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        _check(data if text is None else text.encode())
    physical: list[dict[int, list[int]]] = []  # by dimension and entity

    def read_entities(*arguments: Any) -> Any:
        """meshio keeps only the first physical group of an entity, and fails if some have none. So it is shown none."""
        tags, bounding = _read_entities(*arguments)
        physical[:] = tags
        return None, bounding

    with patch.object(_gmsh41, "_read_entities", read_entities):
        mesh = load(path, text, "gmsh")

    members: dict[tuple[int, int], list[Ints]] = defaultdict(list)  # by physical tag and dimension
    start = 0
    for number, block in enumerate(mesh.cells):
        if physical and len(block):
            for tag in physical[block.dim].get(mesh.cell_data["gmsh:geometrical"][number][0], ()):
                members[abs(int(tag)), block.dim].append(start + np.arange(len(block)))
        elif "gmsh:physical" in mesh.cell_data and len(block):
            # Format 2 lists an element once for each of its groups, in lines that follow each other.
            is_new = np.append(True, np.diff(block.data, axis=0).any(axis=1))
            block.data, tags = block.data[is_new], mesh.cell_data["gmsh:physical"][number]
            for tag in np.unique(tags).tolist():
                members[tag, block.dim].append(start + np.cumsum(is_new)[tags == tag] - 1)
        start += len(block)
    names = {tuple(np.ravel(tag)[:2].tolist()): name for name, tag in mesh.field_data.items()}
    groups: dict[str, list[Ints]] = defaultdict(list)
    for key, cells in members.items():
        groups[names.get(key, f"physical_{key[0]}")] += cells
    return converted(mesh, {name: Group(joined(cells)) for name, cells in groups.items()})


def _check(data: Any) -> None:
    if data.find(b"$MeshFormat") < 0:
        kind = "a Fluent mesh" if data[:100].lstrip().startswith(b"(") else "not a Gmsh mesh of version 2 or 4"
        raise InputError(f"is {kind}: it has no $MeshFormat. Save it from Gmsh as version 4.1, or in another format.")
    if data.find(b"$EndElements") < 0 or not data[-200:].rstrip().rpartition(b"\n")[2].lstrip().startswith(b"$End"):
        raise InputError(f"is cut short, or has no elements: it does not end as Gmsh would end it. {EXPORT_AGAIN}")
    if data.find(b"$PartitionedEntities") >= 0:
        raise InputError("is partitioned. Save it from Gmsh with no partitions.")
