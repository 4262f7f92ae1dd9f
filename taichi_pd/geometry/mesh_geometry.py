"""A mesh file as geometry: what is inside it, and its named groups."""

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pyvista as pv
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..array_types import Floats, Ints, Mask
from ..errors import InputError, suggest
from ..inputs.meshes.mesh import Group, Mesh
from ..inputs.section import shown
from ..law.family import Neighbourhood
from .mesh_cells import MeshCells
from .mesh_lines import polylines
from .seams import Seams, Skin
from .solids import nudged


class MeshGeometry:
    def __init__(self, mesh: Mesh, unit: float, rules: Neighbourhood, only: str | None = None) -> None:
        """`only` is a group, to which the body is confined."""
        self.mesh, self._unit, self._rules = mesh, unit, rules
        self._points, self._used = np.array(mesh.grid.points, float) * unit, np.ones(mesh.grid.n_cells, bool)
        if only is not None:
            self._used = np.isin(np.arange(mesh.grid.n_cells), self._cells_of(only))
        self._top = int(mesh.dimensions[self._used].max())
        self._fills = self._used & (mesh.dimensions == self._top)
        self._check_kind()
        self._cells = MeshCells(mesh, self._points, self._fills, rules.dimension)
        if self.is_surface:
            self._check_closed()

    @property
    def is_surface(self) -> bool:
        return self._top < self._rules.dimension

    def bounds(self) -> Floats:
        return np.reshape(self._cells.grid.bounds, (3, 2)).T[:, : self._rules.dimension]

    def contains(self, points: Floats) -> Mask:
        if not self.is_surface:
            return self._cell_at(points) >= 0
        from vtkmodules.vtkFiltersModeling import vtkSelectEnclosedPoints

        select = vtkSelectEnclosedPoints()
        select.SetInputData(pv.PolyData(points))
        select.SetSurfaceData(self._skin)
        select.SetTolerance(1e-9)
        select.Update()
        return np.asarray(pv.wrap(select.GetOutput())["SelectedPoints"]) > 0

    def centroids(self) -> tuple[Floats, Floats]:
        """Each cell's centre and volume."""
        centres = self._cells.grid.cell_centers().points[:, : self._rules.dimension]
        return centres, self._cells.volumes[self._fills] * self._rules.thickness

    @cached_property
    def volume(self) -> float:
        if self.is_surface:
            return float(self._skin.compute_normals(auto_orient_normals=True).volume)
        return float(self._cells.volumes.sum()) * self._rules.thickness

    @cached_property
    def seams(self) -> Seams | None:
        """A closed surface has no cells to part."""
        if self.is_surface:
            return None
        points = self._points[:, : self._rules.dimension]
        return Seams(self.mesh, points, Skin.of(points, *self._cells.simplices), self._rules.spacing)

    def count_parts(self) -> int:
        """How many pieces of it have no common vertex, and are not tied."""
        mesh, cells = self.mesh, self.mesh.grid.n_cells
        used = self._fills[mesh.cell_of_entry]
        links = np.column_stack([mesh.cell_of_entry[used], cells + mesh.connectivity[used]])
        links = links if self.seams is None else np.vstack([links, self.seams.joined_cells])
        graph = coo_array((np.ones(len(links)), links.T), (cells + len(self._points),) * 2)
        return len(np.unique(connected_components(graph)[1][:cells][self._fills]))

    def count_left_out(self, dimension: int) -> int:
        """Of its cells of a lower dimension: those that are not merely faces or edges of the cells that fill it."""
        mesh, shape = self.mesh, (self.mesh.grid.n_cells, len(self._points))
        has = coo_array((np.ones(len(mesh.connectivity)), (mesh.cell_of_entry, mesh.connectivity)), shape).tocsr()
        has, lower = (has > 0).astype(int), self._used & (mesh.dimensions == dimension) & ~self._fills
        if not lower.any():
            return 0
        return int(np.sum((has[lower] @ has[self._fills].T).max(axis=1).toarray().ravel() < has[lower].sum(axis=1)))

    @property
    def group_names(self) -> list[str]:
        """The two halves of a name that both cells and vertices have go by names of their own too."""
        groups = self.mesh.groups
        both = [name for name, group in groups.items() if len(group.cells) and len(group.vertices)]
        return [*groups, *(f"{name}.{half}" for name in both for half in ("elements", "nodes"))]

    def is_ambiguous(self, name: str) -> bool:
        """Whether it stands both for some cells, and for vertices that are not just theirs."""
        group = self._group(name)
        if not (self._fills[group.cells].any() and len(group.vertices)):
            return False
        theirs = self.mesh.connectivity[np.isin(self.mesh.cell_of_entry, group.cells)]
        return len(np.setxor1d(theirs, group.vertices)) > 0

    def group(self, name: str, points: Floats) -> tuple[Mask, Floats]:
        """Which of `points` lie in the group's cells; and points close together on its faces, edges and vertices."""
        mesh, group, dimension = self.mesh, self._group(name), self._rules.dimension
        chosen = np.zeros(len(self._fills), bool)
        chosen[group.cells] = True
        facets = [*group.sides, *map(mesh.corners_of, np.flatnonzero(chosen & (mesh.dimensions < dimension)))]
        if len(group.vertices):  # a node set stands for every cell, face and edge that it spans
            listed = np.isin(np.arange(len(self._points)), group.vertices)
            counts = mesh.count_in_cells(listed)
            whole = counts == np.diff(mesh.first)
            chosen |= whole
            facets += self._spanned(listed, np.flatnonzero(self._fills & (counts > 0) & (~whole | self.is_surface)))
            apart = np.setdiff1d(group.vertices, mesh.connectivity[self._fills[mesh.cell_of_entry]])  # as on a bar
            lines = (
                whole & (mesh.dimensions < dimension) & (mesh.count_in_cells(np.isin(range(len(listed)), apart)) > 0)
            )
            facets += [*apart[:, None], *map(mesh.corners_of, np.flatnonzero(lines))]
        inside = np.zeros(len(points), bool)
        if (chosen & self._fills).any() and not self.is_surface and len(points):
            inside = np.append(chosen, False)[self._cell_at(nudged(points, self._rules.spacing))]
        vertices = self._points[:, :dimension]
        if self.seams:  # so that the two faces of a crack can be told apart
            vertices = vertices + 1e-3 * self._rules.spacing * self.seams.inward
        samples = [self._sample(vertices[piece]) for corners in facets for piece in _pieces(corners)]
        return inside, np.concatenate([np.zeros((0, dimension)), *samples])

    def lines(self, name: str) -> list[Floats]:
        """The polylines that a group's line elements make."""
        return polylines(self.mesh, name, self._unit, self._rules)

    def _check_kind(self) -> None:
        if self.mesh.volumes is not None:
            raise InputError("holds particles, and no cells to fill. Use particles = in place of mesh =.")
        if self._top < 2:
            raise InputError("has only lines and points. Mesh its surfaces or volumes, and put them in a group.")
        if self._rules.dimension == 2:
            size = np.ptp(self._points[self.mesh.connectivity[self._fills[self.mesh.cell_of_entry]]], 0)
            if self._top == 3 or size[2] > 1e-6 * size.max():
                raise InputError("is not flat in the x-y plane. Use a plane mesh, or model.dimension = 3.")
            self._points[:, 2] = 0

    def _group(self, name: str) -> Group:
        if name in self.mesh.groups:
            return self.mesh.group(name)
        whole, _, half = name.rpartition(".")
        group = self.mesh.group(whole)
        return Group(group.cells) if half == "elements" else Group(vertices=group.vertices)

    def _cells_of(self, name: str) -> Ints:
        if name not in self.group_names:
            raise InputError(f"has no group {shown(name)}. {suggest(name, self.mesh.groups)}")
        if not len(cells := self._group(name).cells):
            raise InputError(f"has no elements in its group {name}. Name a group of elements.")
        return cells

    @cached_property
    def _skin(self) -> Any:
        from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

        surface = vtkDataSetSurfaceFilter()
        surface.SetInputData(self._cells.grid)
        surface.Update()
        return pv.wrap(surface.GetOutput()).clean().triangulate()

    def _check_closed(self) -> None:
        edges = np.sort(self._skin.regular_faces[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
        edges, uses = np.unique(edges, axis=0, return_counts=True)
        if len(rim := edges[uses % 2 == 1]):
            where = ", ".join(f"{x:.4g}" for x in self._skin.points[rim[0, 0]])
            raise InputError(
                f"is an open surface, so it has no inside: {len(rim)} edges border a hole, one at ({where}) m. "
                "Close the holes, or give a volume mesh."
            )

    def _cell_at(self, points: Floats) -> Ints:
        return self._cells.at(points, 1e-9 * self._rules.spacing)

    def _spanned(self, listed: Mask, cells: Ints) -> list[Ints]:
        """In each of these cells, the simplices on the listed vertices; or a lone vertex."""
        spans: set[tuple[int, ...]] = set()
        for nodes in map(self.mesh.nodes_of, cells):
            corners = sorted(nodes[listed[nodes]])
            spans |= set(combinations(corners, min(len(corners), self._rules.dimension)))
        joined = {vertex for span in spans if len(span) > 1 for vertex in span}
        return [np.array(span) for span in spans if len(span) > 1 or span[0] not in joined]

    def _sample(self, corners: Floats) -> Floats:
        """Points strictly inside a vertex, edge, triangle or quadrilateral, a third of a spacing apart."""
        count = int(min(float(np.linalg.norm(np.ptp(corners, axis=0))) / self._rules.spacing * 3, 3000)) + 1
        s = (np.arange(count)[:, None] + 0.5) / count
        if len(corners) < 3:
            return corners[0] + s * (corners[-1] - corners[0])
        near, far = corners[0] + s * (corners[1] - corners[0]), corners[-1] + s * (corners[2] - corners[-1])
        return (near + s[:, None] * (far - near)).reshape(-1, corners.shape[1])


def _pieces(corners: Ints) -> list[Ints]:
    """A polygon of more than four corners, as triangles."""
    return [corners] if len(corners) <= 4 else [corners[[0, k, k + 1]] for k in range(1, len(corners) - 1)]
