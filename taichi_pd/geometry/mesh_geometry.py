"""A mesh file as geometry: what is inside it, and its named groups."""

from collections import defaultdict
from functools import cached_property
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv
from numpy.typing import NDArray

from ..array_types import Floats, Mask
from ..errors import InputError, within_file
from ..inputs.mesh_files import read_mesh
from ..law.family import Neighbourhood

_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4}


class MeshGeometry:
    def __init__(self, path: Path, unit: float, rules: Neighbourhood) -> None:
        self._rules = rules
        with within_file(path):
            self._mesh = read_mesh(path)
            self._points = np.zeros((len(self._mesh.points), 3))
            self._points[:, : self._mesh.points.shape[1]] = self._mesh.points * unit
            self._top = max(block.dim for block in self._mesh.cells)
            self._blocks = [index for index, block in enumerate(self._mesh.cells) if block.dim == self._top]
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
        return list(self._groups)

    def group(self, name: str, points: Floats) -> tuple[Mask, Floats]:
        """Which of `points` lie in the group's cells; and points close together on its faces, edges and vertices."""
        members, vertices = self._groups[name]
        chosen = [np.zeros(len(block), bool) for block in self._mesh.cells]
        for block, cells in members.items():
            chosen[block][cells] = True
        facets = [block.data[mask][:, : _corners(block)] for block, mask in zip(self._mesh.cells, chosen, strict=True)]
        facets = [facet for block, facet in enumerate(facets) if self._mesh.cells[block].dim < self._rules.dimension]
        if len(vertices):  # a node set stands for every cell, face and edge that it spans
            listed = np.isin(np.arange(len(self._points)), vertices)
            for block in self._blocks:
                chosen[block] |= listed[self._mesh.cells[block].data].all(axis=1)
            facets += self._spanned(listed)
        inside = np.zeros(len(points), bool)
        filling = np.concatenate([chosen[block] for block in self._blocks])
        if filling.any() and not self.is_surface and len(points):
            inside = np.append(filling, False)[self._cell_at(points)]
        samples = [self._sample(self._points[corners]) for facet in facets for corners in facet]
        return inside, np.concatenate([np.zeros((0, 3)), *samples])[:, : self._rules.dimension]

    def _check_kind(self) -> None:
        if self._top < 2:
            raise InputError("has only lines and points. Mesh its surfaces or volumes, and put them in a group.")
        if self._rules.dimension == 2:
            size = np.ptp(self._points, axis=0)
            if self._top == 3 or size[2] > 1e-6 * size.max():
                raise InputError("is not flat in the x-y plane. Use a plane mesh, or model.dimension = 3.")
            self._points[:, 2] = 0

    def _filling_cells(self) -> Any:
        import meshio

        try:
            grid = pv.from_meshio(meshio.Mesh(self._points, [self._mesh.cells[block] for block in self._blocks]))
        except (KeyError, ValueError) as error:
            raise InputError(f"has cells of a kind that cannot be used ({error}). Remesh at first order.") from None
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

    def _cell_at(self, points: Floats) -> NDArray[np.int64]:
        padded = np.zeros((len(points), 3))
        padded[:, : points.shape[1]] = points
        found = pv.PolyData(padded).sample(self._grid, tolerance=1e-9 * self._rules.spacing, locator="static_cell")
        return np.where(found["vtkValidPointMask"] > 0, found["cell"], -1)

    @cached_property
    def _groups(self) -> dict[str, tuple[dict[int, Any], Any]]:
        """By name: the cells of each block, and the vertices."""
        mesh = self._mesh
        members: dict[str, dict[int, Any]] = defaultdict(dict)
        for name, blocks in mesh.cell_sets.items():
            if not name.startswith("gmsh:"):
                members[name] |= {i: np.asarray(cells, int) for i, cells in enumerate(blocks) if cells is not None}
        physical = {tuple(np.ravel(tag)[:2]): name for name, tag in mesh.field_data.items()}
        for key, blocks in mesh.cell_data.items():
            for index, tags in enumerate(blocks):
                if tags.dtype.kind in "iu" and tags.ndim == 1 and key != "gmsh:geometrical":
                    for tag in np.unique(tags)[:1000]:
                        name = physical.get((tag, mesh.cells[index].dim), f"{key.split(':')[-1]}_{tag}")
                        if name not in mesh.cell_sets:
                            members[name][index] = np.flatnonzero(tags == tag)
        return {name: (members[name], mesh.point_sets.get(name, ())) for name in [*members, *mesh.point_sets]}

    def _spanned(self, listed: Mask) -> list[NDArray[np.int64]]:
        """In each cell that a node set touches, the simplices on the listed vertices; or a lone vertex."""
        spans = set()
        for block in self._blocks:
            cells = self._mesh.cells[block].data
            for cell in cells[listed[cells].any(axis=1) & (~listed[cells].all(axis=1) | self.is_surface)]:
                corners = sorted(cell[listed[cell]])
                spans |= set(combinations(corners, min(len(corners), self._rules.dimension)))
        joined = {vertex for span in spans if len(span) > 1 for vertex in span}
        return [np.array([span]) for span in spans if len(span) > 1 or span[0] not in joined]

    def _sample(self, corners: Floats) -> Floats:
        """Points strictly inside a vertex, edge, triangle or quadrilateral, a third of a spacing apart."""
        count = int(min(float(np.linalg.norm(np.ptp(corners, axis=0))) / self._rules.spacing * 3, 3000)) + 1
        s = (np.arange(count)[:, None] + 0.5) / count
        if len(corners) < 3:
            return corners[0] + s * (corners[-1] - corners[0])
        near, far = corners[0] + s * (corners[1] - corners[0]), corners[-1] + s * (corners[2] - corners[-1])
        return (near + s[:, None] * (far - near)).reshape(-1, 3)


def _corners(block: Any) -> int:
    return _CORNERS.get(block.type.rstrip("0123456789"), 4)
