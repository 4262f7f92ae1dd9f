"""Gmsh's formats 2.2 and 4.1, as text or binary."""

import mmap
from collections import defaultdict
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from meshio.gmsh import _gmsh41

from ...errors import InputError
from .mesh import CUT_SHORT, Group, Mesh
from .meshio_files import converted, joined, load, text_of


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

    starts = np.cumsum([0, *map(len, mesh.cells)])
    members: dict[tuple[int, int], list[Any]] = defaultdict(list)  # by physical tag and dimension
    for number, block in enumerate(mesh.cells):
        if physical and len(block):
            for tag in physical[block.dim].get(mesh.cell_data["gmsh:geometrical"][number][0], ()):
                members[abs(int(tag)), block.dim].append(np.arange(*starts[number : number + 2]))
        elif "gmsh:physical" in mesh.cell_data:
            tags = mesh.cell_data["gmsh:physical"][number]
            for tag in np.unique(tags).tolist():
                members[tag, block.dim].append(starts[number] + np.flatnonzero(tags == tag))
    names = {tuple(np.ravel(tag)[:2].tolist()): name for name, tag in mesh.field_data.items()}
    groups: dict[str, list[Any]] = defaultdict(list)
    for key, cells in members.items():
        groups[names.get(key, f"physical_{key[0]}")] += cells
    return converted(mesh, {name: Group(joined(cells)) for name, cells in groups.items()})


_read_entities = _gmsh41._read_entities  # noqa: SLF001


def _check(data: Any) -> None:
    if data.find(b"$MeshFormat") < 0:
        kind = "a Fluent mesh" if data[:100].lstrip().startswith(b"(") else "not a Gmsh mesh of version 2 or 4"
        raise InputError(f"is {kind}: it has no $MeshFormat. Save it from Gmsh as version 4.1, or in another format.")
    if data.find(b"$EndElements") < 0 or not data[-200:].rstrip().rpartition(b"\n")[2].lstrip().startswith(b"$End"):
        raise InputError(f"is cut short, or has no elements: it does not end as Gmsh would end it. {CUT_SHORT}")
    if data.find(b"$PartitionedEntities") >= 0:
        raise InputError("is partitioned. Save it from Gmsh with no partitions.")
