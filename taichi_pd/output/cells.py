"""Cells between the nodes, so that a viewer shows a solid. None spans a notch or a broken bond."""

from itertools import combinations

import numpy as np

from ..model.build import Model
from ..model.nodes import Ints
from ..scene.shapes import Mask

_CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


class Cells:
    def __init__(self, model: Model) -> None:
        self._model, bonds = model, model.bonds
        self.node, self.row = bonds.pairs(bonds.near if model.grid else 1.5 * bonds.near)
        """The bonds that can be an edge of a cell."""
        numbers = bonds.sites.numbers
        self.ghosts = np.flatnonzero(numbers >= bonds.sites.first + len(model.nodes))
        """The cells of the next rank's nodes that cells here need. They follow this rank's own points."""
        if model.grid:
            self.ghosts = self.ghosts[self.ghosts < bonds.sites.margins[1].start + model.grid.strides.max()]
        else:
            self._simplices = _triangulate(model.nodes.position)

    def between(self, intact: Mask | None = None) -> list[tuple[str, Ints]]:
        """Blocks of cells for meshio, given which of the edges are intact. A node in no cell gets a vertex."""
        kept = slice(None) if intact is None else intact
        kind, cells = (self._boxes if self._model.grid else self._triangles)(self.node[kept], self.row[kept])
        used = np.zeros(len(self._model.nodes) + len(self.ghosts), bool)
        used[cells] = True
        blocks = (kind, cells), ("vertex", np.flatnonzero(~used[: len(self._model.nodes)])[:, None])
        return [(kind, cells.astype(np.int32)) for kind, cells in blocks if len(cells)]

    def _boxes(self, node: Ints, row: Ints) -> tuple[str, Ints]:
        assert self._model.grid
        sites, strides = self._model.bonds.sites, self._model.grid.strides
        corners = _CORNERS[: 2 ** len(strides), : len(strides)]
        whole = np.ones(len(sites.cell), bool)
        for axis, stride in enumerate(strides):
            linked = np.zeros(len(sites.cell), bool)
            linked[node[self._model.bonds.rows.offset[row] == stride]] = True
            linked = sites.spread(linked, False)
            for corner in corners[corners[:, axis] == 0]:
                whole &= linked[sites.cell + corner @ strides]
        cells = sites.numbers[sites.cell[whole, None] + corners @ strides] - sites.first
        return "quad" if len(strides) == 2 else "hexahedron", cells

    def _triangles(self, node: Ints, row: Ints) -> tuple[str, Ints]:
        count, simplices = len(self._model.nodes), self._simplices
        edges = node * count + self._model.bonds.far_cell(node, row)
        whole = np.ones(len(simplices), bool)
        for a, b in combinations(simplices.T.astype(np.int64), 2):
            whole &= np.isin(np.minimum(a, b) * count + np.maximum(a, b), edges)
        return "triangle" if simplices.shape[1] == 3 else "tetra", simplices[whole]


def _triangulate(position: np.ndarray) -> Ints:
    from scipy.spatial import Delaunay, QhullError

    try:
        return Delaunay(position).simplices
    except QhullError:  # all in one line or plane
        return np.zeros((0, position.shape[1] + 1), int)
