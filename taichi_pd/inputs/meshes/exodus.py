"""Exodus II, as Cubit and Peridigm write it. VTK has a reader, with netCDF built in."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from vtkmodules.vtkIOExodus import vtkExodusIIReader as Reader

from ...array_types import Ints
from ...errors import InputError
from .mesh import Group, Mesh, grid_of
from .netcdf import NetCdf
from .vtk_readers import updated

# For each kind of object: the reader's label for it, and what Peridigm and Cubit put before its number.
_KINDS = {
    Reader.ELEM_BLOCK: ("Element Blocks", ["block"]),
    Reader.ELEM_SET: ("Element Sets", ["elementset"]),
    Reader.NODE_SET: ("Node Sets", ["nodelist", "nodeset"]),
    Reader.SIDE_SET: ("Side Sets", ["surface", "sideset"]),
}


def read(path: Path) -> Mesh:
    file = NetCdf(path)
    try:
        reader = updated("exodus", path)
    except InputError as error:
        if file.is_cdf5 and "Unable to open" in error.problem:
            mend = "Upgrade it with: python -m pip install -U pyvista vtk"
            raise InputError(f"is netCDF of the kind CDF-5, which this release of VTK cannot open. {mend}") from None
        raise
    blocks = dict(_objects(reader, Reader.ELEM_BLOCK))
    if not blocks:
        return Mesh(pv.UnstructuredGrid(), {})
    grid = grid_of(
        next(iter(blocks.values())).grid.points,
        np.concatenate([block.grid.celltypes for block in blocks.values()]),
        np.concatenate([np.diff(block.first) for block in blocks.values()]),
        np.concatenate([block.connectivity for block in blocks.values()]),
    )
    starts = np.cumsum([0, *(block.grid.n_cells for block in blocks.values())])
    cells = {index: np.arange(*starts[k : k + 2]) for k, index in enumerate(blocks)}
    found = {(Reader.ELEM_BLOCK, index): Group(members) for index, members in cells.items()}
    for index, part in _objects(reader, Reader.NODE_SET):
        found[Reader.NODE_SET, index] = Group(vertices=part.connectivity)
    for index, part in _objects(reader, Reader.SIDE_SET):
        found[Reader.SIDE_SET, index] = Group(sides=list(map(part.corners_of, range(part.grid.n_cells))))
    of_block = {reader.GetObjectId(Reader.ELEM_BLOCK, index): members for index, members in cells.items()}
    for index in range(reader.GetNumberOfObjects(Reader.ELEM_SET)):
        found[Reader.ELEM_SET, index] = _element_set(file, reader.GetObjectId(Reader.ELEM_SET, index), of_block)

    groups: dict[str, Group] = defaultdict(Group)
    for (kind, index), group in found.items():
        for name in _names(reader, kind, index):
            groups[name] = groups[name].joined(group)
    has_spheres = not any(block.dimensions.any() for block in blocks.values())
    return Mesh(grid, dict(groups), _volumes(list(blocks.values())) if has_spheres else None)


def _objects(reader: Any, kind: int) -> Iterator[tuple[int, Mesh]]:
    """Those that are not empty, each with the reader's index for it."""
    output, label = reader.GetOutput(), _KINDS[kind][0]
    labels = [output.GetMetaData(k).Get(output.NAME()) for k in range(output.GetNumberOfBlocks())]
    of_kind = output.GetBlock(labels.index(label)) if label in labels else pv.MultiBlock()
    for index in range(of_kind.GetNumberOfBlocks()):
        if (grid := of_kind.GetBlock(index)) and grid.GetNumberOfCells():
            yield index, Mesh(pv.UnstructuredGrid(grid), {})


def _names(reader: Any, kind: int, index: int) -> list[str]:
    name, number = reader.GetObjectName(kind, index), reader.GetObjectId(kind, index)
    name = name.decode("cp1252", "replace") if isinstance(name, bytes) else name
    given = [name] if name and not name.startswith("Unnamed ") else []
    return list(dict.fromkeys([*given, *(f"{prefix}_{number}" for prefix in _KINDS[kind][1])]))


def _element_set(file: NetCdf, number: int, of_block: dict[int, Ints]) -> Group:
    """It counts the elements from 1, in the file's order of the blocks."""
    try:
        in_order = np.concatenate([of_block.get(block, np.zeros(0, int)) for block in file.integers("eb_prop1")])
        return Group(in_order[file.integers(f"elem_els{file.integers('els_prop1').tolist().index(number) + 1}") - 1])
    except InputError as error:
        return Group(problem=error.problem)
    except (ValueError, IndexError):
        return Group(problem="is damaged. Export the file again.")


def _volumes(blocks: list[Mesh]) -> np.ndarray | None:
    """Peridigm's particles are spheres, with a volume each."""
    arrays = [[v for key, v in block.grid.cell_data.items() if key != "ObjectId"] for block in blocks]
    return np.concatenate([each[0] for each in arrays]).astype(float) if all(arrays) else None
