"""A mesh file as geometry: what is inside it, and its named groups."""

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pyvista as pv

from ..array_types import Floats, Ints, Mask
from ..errors import InputError
from ..inputs.meshes.mesh import Mesh
from ..law.family import Neighbourhood
from .mesh_lines import polylines


class MeshGeometry:
    def __init__(self, mesh: Mesh, unit: float, rules: Neighbourhood) -> None:
        self._mesh, self._unit, self._rules = mesh, unit, rules
        self._points = np.array(mesh.grid.points, float) * unit
        self._top = int(mesh.dimensions.max())
        self._fills = mesh.dimensions == self._top
        self._check_kind()
        self._grid = self._filling_cells()
        if self.is_surface:
            self._check_closed()

    @property
    def is_surface(self) -> bool:
        return self._top < self._rules.dimension

    def bounds(self) -> Floats:
        return np.reshape(self._grid.bounds, (3, 2)).T[:, : self._rules.dimension]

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
        flat = self._rules.dimension == 2
        size = self._grid.compute_cell_sizes(length=False, area=flat, volume=not flat)["Area" if flat else "Volume"]
        return self._grid.cell_centers().points[:, : self._rules.dimension], np.abs(size) * self._rules.thickness

    @property
    def group_names(self) -> list[str]:
        return list(self._mesh.groups)

    def group(self, name: str, points: Floats) -> tuple[Mask, Floats]:
        """Which of `points` lie in the group's cells; and points close together on its faces, edges and vertices."""
        mesh, group = self._mesh, self._mesh.group(name)
        chosen = np.zeros(len(self._fills), bool)
        chosen[group.cells] = True
        facets = [
            *group.sides,
            *map(mesh.corners_of, np.flatnonzero(chosen & (mesh.dimensions < self._rules.dimension))),
        ]
        if len(group.vertices):  # a node set stands for every cell, face and edge that it spans
            listed = np.isin(np.arange(len(self._points)), group.vertices)
            counts = np.add.reduceat(listed[mesh.connectivity], mesh.first[:-1], dtype=int)
            whole = counts == np.diff(mesh.first)
            chosen |= whole
            facets += self._spanned(listed, np.flatnonzero(self._fills & (counts > 0) & (~whole | self.is_surface)))
        inside = np.zeros(len(points), bool)
        if chosen[self._fills].any() and not self.is_surface and len(points):
            inside = np.append(chosen[self._fills], False)[self._cell_at(points)]
        samples = [self._sample(self._points[piece]) for corners in facets for piece in _pieces(corners)]
        return inside, np.concatenate([np.zeros((0, 3)), *samples])[:, : self._rules.dimension]

    def lines(self, name: str) -> list[Floats]:
        """The polylines that a group's line elements make."""
        return polylines(self._mesh, name, self._unit, self._rules)

    def _check_kind(self) -> None:
        if self._mesh.volumes is not None:
            raise InputError("holds particles, and no cells to fill. Use particles = in place of mesh =.")
        if self._top < 2:
            raise InputError("has only lines and points. Mesh its surfaces or volumes, and put them in a group.")
        if self._rules.dimension == 2:
            size = np.ptp(self._points[self._mesh.connectivity[np.repeat(self._fills, np.diff(self._mesh.first))]], 0)
            if self._top == 3 or size[2] > 1e-6 * size.max():
                raise InputError("is not flat in the x-y plane. Use a plane mesh, or model.dimension = 3.")
            self._points[:, 2] = 0

    def _filling_cells(self) -> Any:
        """With only their own points: a reference point or a bar may lie far outside."""
        whole = pv.UnstructuredGrid()
        whole.copy_structure(self._mesh.grid)
        whole.SetPoints(pv.vtk_points(self._points))
        grid = whole.extract_cells(np.flatnonzero(self._fills))
        grid.clear_data()
        grid.cell_data["cell"] = np.arange(grid.n_cells)
        return grid

    @cached_property
    def _skin(self) -> Any:
        from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

        surface = vtkDataSetSurfaceFilter()
        surface.SetInputData(self._grid)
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
        padded = np.zeros((len(points), 3))
        padded[:, : points.shape[1]] = points
        found = pv.PolyData(padded).sample(self._grid, tolerance=1e-9 * self._rules.spacing, locator="static_cell")
        return np.where(found["vtkValidPointMask"] > 0, found["cell"], -1)

    def _spanned(self, listed: Mask, cells: Ints) -> list[Ints]:
        """In each of these cells, the simplices on the listed vertices; or a lone vertex."""
        spans: set[tuple[int, ...]] = set()
        for nodes in map(self._mesh.nodes_of, cells):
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
        return (near + s[:, None] * (far - near)).reshape(-1, 3)


def _pieces(corners: Ints) -> list[Ints]:
    """A polygon of more than four corners, as triangles."""
    return [corners] if len(corners) <= 4 else [corners[[0, k, k + 1]] for k in range(1, len(corners) - 1)]
