"""Cells between the nodes, so that a viewer shows a solid. None spans a notch or a broken bond."""

from itertools import combinations

import numpy as np

from ..array_types import Ints, Mask
from ..lanes.table import BondList
from ..model.model import Model

_CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


class Cells:
    def __init__(self, model: Model) -> None:
        self._model, bonds = model, model.bonds
        self.edges = bonds.pairs(bonds.near if model.grid else 1.5 * bonds.near)
        """The bonds that can be an edge of a cell."""
        domain, strides = model.domain, model.grid.strides if model.grid else np.zeros(0, int)
        self._corners = _CORNERS[: 2 ** len(strides), : len(strides)]
        is_split = model.grid and model.processes.count > 1
        wanted = (domain.cell[:, None] + self._corners @ strides).ravel() if is_split else None
        self.ghosts = domain.ghosts(wanted)
        """The nodes of other processes that cells here need. They follow this process's own points."""
        if not model.grid:
            simplices = _triangulate(domain.with_ghosts(model.nodes.position, self.ghosts))
            numbers = domain.with_ghosts(domain.number, self.ghosts)[simplices]
            own = np.take_along_axis(simplices, numbers.argmin(axis=1)[:, None], 1)[:, 0] < len(model.nodes)
            self._simplices, self._numbers = simplices[own], numbers[own]
            self._seen_elsewhere = domain.find(np.unique(model.processes.join(domain.numbers[self.ghosts])[0]))[1]

    def between(self, intact: Mask | None = None) -> list[tuple[str, Ints]]:
        """`DrawnMesh.cells`, given which of the edges are intact. A node in no cell gets a vertex."""
        edges = self.edges if intact is None else self.edges[intact]
        kind, cells = (self._boxes if self._model.grid else self._triangles)(edges[(edges.signs > 0).all(axis=1)])
        used = np.zeros(len(self._model.nodes) + len(self.ghosts), bool)
        used[cells] = True
        blocks = (kind, cells), ("vertex", np.flatnonzero(~used[: len(self._model.nodes)])[:, None])
        return [(kind, cells.astype(np.int32)) for kind, cells in blocks if len(cells)]

    def joins_image(self, intact: Mask) -> Ints:
        """For each node, the sum of 2ᵃ over the axes a along which an intact edge joins it to its own image."""
        edges, joins = self.edges[intact], np.zeros(len(self._model.nodes), np.uint8)
        edges = edges[
            (edges.offset == 0) & ((edges.signs < 0).sum(axis=1) == 1) & (edges.length <= self._model.bonds.near)
        ]
        np.add.at(joins, edges.node, (1 << edges.signs.argmin(axis=1)).astype(np.uint8))
        return joins

    def _boxes(self, edges: BondList) -> tuple[str, Ints]:
        assert self._model.grid
        domain, strides, corners = self._model.domain, self._model.grid.strides, self._corners
        whole = np.ones(len(domain.cell), bool)
        for axis, stride in enumerate(strides):
            linked = np.zeros(len(domain.cell), bool)
            linked[edges.node[edges.offset == stride]] = True
            linked = domain.spread(linked, False)
            for corner in corners[corners[:, axis] == 0]:
                whole &= linked[domain.cell + corner @ strides]
        cells = domain.local(domain.cell[whole, None] + corners @ strides, self.ghosts)
        return "quad" if len(strides) == 2 else "hexahedron", cells

    def _triangles(self, edges: BondList) -> tuple[str, Ints]:
        count, simplices = self._model.node_count, self._simplices
        joined = edges.numbers @ [count, 1]
        joined = np.append(joined, self._model.processes.join(joined[np.isin(edges.node, self._seen_elsewhere)])[0])
        whole = np.ones(len(simplices), bool)
        for a, b in combinations(self._numbers.T, 2):
            whole &= np.isin(np.minimum(a, b) * count + np.maximum(a, b), joined)
        return "triangle" if simplices.shape[1] == 3 else "tetra", simplices[whole]


def _triangulate(position: np.ndarray) -> Ints:
    from scipy.spatial import Delaunay, QhullError

    try:
        return Delaunay(position).simplices
    except (QhullError, ValueError):  # none, or all in one line or plane
        return np.zeros((0, position.shape[1] + 1), int)
