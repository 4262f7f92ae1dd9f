"""The cells of a mesh that fill a body: where they are, and how large."""

from functools import cached_property
from typing import Any

import numpy as np
import pyvista as pv
from pyvista import CellType

from ..array_types import Floats, Ints, Mask
from ..inputs.meshes.mesh import Mesh
from .simplices import sizes

# For other kinds, such as linear wedges, VTK takes some points outside a cell to be in it.
_FOUND_RIGHTLY = (
    *(CellType.TRIANGLE, CellType.TETRA, CellType.HEXAHEDRON, CellType.VOXEL),
    *(CellType.QUADRATIC_TETRA, CellType.QUADRATIC_WEDGE, CellType.QUADRATIC_HEXAHEDRON),
    CellType.TRIQUADRATIC_HEXAHEDRON,
)


class MeshCells:
    def __init__(self, mesh: Mesh, points: Floats, fills: Mask, dimension: int) -> None:
        self._dimension, self._count = dimension, len(fills)
        whole = pv.UnstructuredGrid()
        whole.copy_structure(mesh.grid)
        whole.SetPoints(pv.vtk_points(points))
        whole.cell_data["cell"], whole.point_data["vertex"] = np.arange(len(fills)), np.arange(len(points))
        self.grid = whole.extract_cells(np.flatnonzero(fills))
        """With only their own points: a reference point or a bar may lie far outside."""
        for name in ("vtkOriginalCellIds", "vtkOriginalPointIds"):
            self.grid.GetCellData().RemoveArray(name)
            self.grid.GetPointData().RemoveArray(name)

    @cached_property
    def _triangulated(self) -> Any:
        """Linear cells that meet are cut alike along their common face, so no gap opens between them."""
        return self.grid.triangulate()

    @cached_property
    def simplices(self) -> tuple[Ints, Ints]:
        """The mesh's vertices of each, and the cell that it is part of."""
        grid = self._triangulated
        corners = np.asarray(grid.cell_connectivity).reshape(-1, self._dimension + 1)
        return np.asarray(grid["vertex"], np.int64)[corners], np.asarray(grid["cell"])

    @cached_property
    def volumes(self) -> Floats:
        """For every cell of the mesh. In 2D they are areas."""
        grid = self._triangulated
        corners = np.asarray(grid.points)[np.asarray(grid.cell_connectivity).reshape(-1, self._dimension + 1)]
        return np.bincount(grid["cell"], sizes(corners), self._count).astype(float)

    def at(self, points: Floats, tolerance: float) -> Ints:
        """The cell that each point is in, or -1."""
        padded, grid = np.zeros((len(points), 3)), self.grid
        padded[:, : points.shape[1]] = points
        grid = grid if np.isin(grid.celltypes, _FOUND_RIGHTLY).all() else self._triangulated
        found = pv.PolyData(padded).sample(grid, tolerance=tolerance, locator="static_cell")
        return np.where(found["vtkValidPointMask"] > 0, found["cell"], -1)
