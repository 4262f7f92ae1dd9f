"""What every reader gives."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from vtkmodules.vtkCommonDataModel import vtkGenericCell

from ...array_types import Floats, Ints, Mask
from ...errors import InputError, warn
from ..limits import MAGNITUDE

EXPORT_AGAIN = "Export or copy it again."
AXISYMMETRIC = (
    "has axisymmetric elements, which stand for a body of revolution. A 2D model is a flat plate, and has no hoop "
    "stress. Revolve the mesh, and use model.dimension = 3; with model.symmetry, a quarter turn is enough."
)
_CORNERS_OF_SOLID = {6: 4, 8: 5, 9: 6, 12: 8}  # by its number of edges
_MOST_TAGS = 1000  # of one array. Only its lowest values become groups, since it may number every cell.


@dataclass
class Group:
    """Cells and vertices are counted from 0, in the mesh's order."""

    cells: Ints = field(default_factory=lambda: np.zeros(0, int))
    vertices: Ints = field(default_factory=lambda: np.zeros(0, int))
    sides: list[Ints] = field(default_factory=list)  # the corners of faces and edges that are no cells themselves
    problem: str = ""  # why it could not be read. That matters only if it is used.

    def joined(self, other: "Group") -> "Group":
        cells, vertices = np.append(self.cells, other.cells), np.append(self.vertices, other.vertices)
        return Group(cells, vertices, self.sides + other.sides, self.problem or other.problem)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Its cells have VTK's kinds and order of nodes. Lengths are in the file's unit."""

    grid: Any  # a PyVista UnstructuredGrid
    groups: dict[str, Group]
    volumes: Floats | None = None  # of its cells, if those are particles
    ties: list[tuple[Ints, Ints]] = field(default_factory=list)  # the vertices of two surfaces that the file joins
    instance: Ints | None = None  # of each cell, if the file places several meshes
    is_plane_strain: bool = False

    def __post_init__(self) -> None:
        grid = self.grid
        if not (grid.n_cells and grid.n_points):
            raise InputError("has no elements. Mesh it, and export it again with its elements.")
        if not np.all(np.abs(grid.points) <= MAGNITUDE):
            raise InputError("has a coordinate that is not a finite number. Export it again.")
        for used in (self.connectivity, *(x for group in self.groups.values() for x in (group.vertices, *group.sides))):
            if len(used) and not 0 <= used.min() <= used.max() < grid.n_points:
                raise InputError("refers to nodes that it does not list. Export it again.")
        if len(grid.celltypes) != grid.n_cells or self.first[0] or self.first[-1] != len(self.connectivity):
            raise InputError(f"has a damaged list of elements. {EXPORT_AGAIN}")
        for kind in np.unique(grid.celltypes):
            usual, counts = _example(kind).GetNumberOfPoints(), np.diff(self.first)[grid.celltypes == kind]
            if np.any(counts != usual if usual else counts < 1) and kind != pv.CellType.POLYHEDRON:
                raise InputError(f"has an element with the wrong number of nodes for its kind. {EXPORT_AGAIN}")

    @cached_property
    def connectivity(self) -> Ints:
        return np.asarray(pv.convert_array(self.grid.GetCells().GetConnectivityArray()))

    @cached_property
    def first(self) -> Ints:
        """Where each cell starts in `connectivity`, and then its length."""
        return np.asarray(pv.convert_array(self.grid.GetCells().GetOffsetsArray()))

    @cached_property
    def dimensions(self) -> Ints:
        """Of each cell."""
        kinds, kind = np.unique(self.grid.celltypes, return_inverse=True)
        return np.array([_example(each).GetCellDimension() for each in kinds])[kind]

    @cached_property
    def cell_of_entry(self) -> Ints:
        """For each entry of `connectivity`."""
        return np.repeat(np.arange(self.grid.n_cells), np.diff(self.first))

    @cached_property
    def is_corner(self) -> Mask:
        """For each vertex. The others lie on the edges or faces of cells of a higher order."""
        kinds, kind = np.unique(self.grid.celltypes, return_inverse=True)
        corners = np.array([_corner_count(each) for each in kinds])[kind]
        place = np.arange(len(self.connectivity)) - self.first[self.cell_of_entry]
        return np.isin(np.arange(self.grid.n_points), self.connectivity[place < corners[self.cell_of_entry]])

    def count_in_cells(self, vertices: Mask) -> Ints:
        """How many of these each cell has."""
        return np.add.reduceat(vertices[self.connectivity], self.first[:-1], dtype=int)

    def nodes_of(self, cell: int | np.integer[Any]) -> Ints:
        return self.connectivity[self.first[cell] : self.first[cell + 1]]

    def corners_of(self, cell: int | np.integer[Any]) -> Ints:
        """Of a point, a line or a face; in order around it."""
        kind, nodes = self.grid.celltypes[cell], self.nodes_of(cell)
        if kind == pv.CellType.PIXEL:
            return nodes[[0, 1, 3, 2]]
        return nodes[: _corner_count(kind)]

    def group(self, name: str) -> Group:
        if problem := self.groups[name].problem:
            raise InputError(f"the mesh's group {name} {problem}")
        return self.groups[name]


@cache
def _example(kind: int) -> Any:
    """A cell of VTK's."""
    if kind not in set(pv.CellType) or not (cell := vtkGenericCell.InstantiateCell(int(kind))):
        raise InputError(f"has elements of an unknown kind, {kind}. Remesh it at first or second order.")
    return cell


def _corner_count(kind: int) -> int:
    """A cell's corners come first. If it has no other nodes, this is more than it can have."""
    cell = _example(kind)
    if cell.IsLinear():
        return 2**31
    return _CORNERS_OF_SOLID[cell.GetNumberOfEdges()] if cell.GetCellDimension() == 3 else cell.GetNumberOfEdges() or 2


def warn_left_out(path: Path, counts: Mapping[str, int]) -> None:
    """Of the elements that a reader does not know, by what the file calls them."""
    if counts:
        listed = ", ".join(f"{count} {name}" for name, count in list(counts.items())[:10])
        warn(
            str(path), "", f"has entries that are not read, and were left out: {listed}. Write them as usual elements."
        )


def missing_package(name: str) -> InputError:
    return InputError(f"needs the package {name} to be read. Install it with: python -m pip install {name}")


def grid_of(points: Floats, kinds: Iterable[int], counts: Iterable[int], connectivity: Ints) -> Any:
    """Given each cell's kind and its number of nodes."""
    first, padded = np.cumsum([0, *counts]), np.zeros((len(points), 3))
    if len(first) == 1:
        return pv.UnstructuredGrid()
    padded[:, : points.shape[1]] = points
    cells = np.insert(np.asarray(connectivity, np.int64), first[:-1], np.diff(first))
    return pv.UnstructuredGrid(cells, np.array(list(kinds), np.uint8), padded)


def by_tag(tags: np.ndarray) -> dict[int, Ints]:
    """The places at which each value stands, if the array is one of whole numbers."""
    if tags.dtype.kind not in "iu" or tags.size != len(tags):
        return {}
    order = np.argsort(tags.ravel(), kind="stable")
    values, first = np.unique(tags.ravel()[order], return_index=True)
    return dict(zip(values[:_MOST_TAGS].tolist(), np.split(order, first[1 : _MOST_TAGS + 1]), strict=False))


def tagged_groups(cell_data: dict[str, np.ndarray], point_data: dict[str, np.ndarray]) -> dict[str, Group]:
    """The cells whose `name` is 3 are the group `name_3`. So are the vertices, if the cells have no such array."""
    groups: dict[str, Group] = defaultdict(Group)
    for members, arrays in (("cells", cell_data), ("vertices", point_data)):
        for key, tags in arrays.items():
            if members == "cells" or key not in cell_data:
                for tag, places in by_tag(np.asarray(tags)).items():
                    setattr(groups[f"{key.split(':')[-1]}_{tag}"], members, places)
    return dict(groups)
