"""Which patch each node is in. Space is tiled with boxes, and what hangs together in a box is a patch."""

import numpy as np

from ...array_types import Floats, Ints, Mask
from ...discretisation.connectivity import lowest_connected
from ...kernels.bond_stiffness import StiffnessShares
from ...lanes.table import BondList
from ...model.model import Model

_WIDTH = 3.2  # of a box, in horizons
_SOFT = 0.5  # of its first stiffness


class PatchMap:
    """The nodes of the whole model are counted by process, and then by box. A patch's *name* is that of its first.

    So a patch keeps its name when others split, and the order of two in different boxes never changes.
    """

    def __init__(self, model: Model, shares: StiffnessShares) -> None:
        self._model, self._shares = model, shares
        tile, self.local = _tiling(model)
        """`local` has each node's coordinates in its box, in box widths."""
        shape = tuple(tile.max(axis=0, initial=0) + 1)
        used, self.box = np.unique(np.ravel_multi_index(tuple(tile.T), shape), return_inverse=True)
        self.tiles = np.column_stack(np.unravel_index(used, shape))
        """The place of each box in the tiling."""
        self.first, self._by_box = model.processes.number(len(tile))[0], np.argsort(self.box, kind="stable")
        self._count = np.empty(len(tile), np.int32)
        self._count[self._by_box] = self.first + np.arange(len(tile))

        links, far = self._links_of(None)
        self._unbroken = self._count[lowest_connected(len(tile), links.node, far)]
        self._holding = np.zeros(0, bool)
        self._watch(np.zeros(len(used), bool))
        self.name = self._unbroken
        """Of each node's patch."""
        self.by_cell = np.full(model.domain.cell_count, -1, np.int32)
        self.names = np.zeros(0, np.int32)
        """Of this process's patches, in order."""

    def boxes_with(self, nodes: Mask) -> Mask:
        chosen = np.zeros(len(self.tiles), bool)
        chosen[self.box[nodes]] = True
        return chosen

    def box_of(self, name: Ints) -> Ints:
        """For patches of this process, present or past."""
        return self.box[self._by_box[name - self.first]]

    def split_along_cracks(self, damaged: Mask) -> Ints:
        """So that the cracks can open. Returns the old names of the patches that have changed, here or in the halo."""
        watched, before = self.boxes_with(damaged), self._holding
        moved = not np.array_equal(watched, self._watched)
        if moved:
            self._watch(watched)
        links, far = self._links
        shares = self._look()
        self._holding = self._with_crumbs(self._still_holding(shares), shares)
        if self._model.processes.greatest(moved or not len(self.names) or np.any(before != self._holding)):
            nodes = np.flatnonzero(watched[self.box])
            ends = (np.searchsorted(nodes, end[self._holding]) for end in (links.node, far))
            self.name = self._unbroken.copy()
            self.name[nodes] = self._count[nodes[lowest_connected(len(nodes), *ends)]]
            self.names = np.sort(self.name[self.name == self._count])
            old, self.by_cell = self.by_cell, self._model.domain.spread(self.name, -1)
            return np.unique(old[old != self.by_cell])
        return np.zeros(0, int)

    def _still_holding(self, shares: Floats) -> Mask:
        """A crack that ends in a box must be able to open too. So each box is also cut where it has softened most."""
        holding, soft = shares > 0, np.flatnonzero(np.abs(shares) < _SOFT)
        if not len(soft):
            return holding
        box, start, end, keys = self._link_geometry
        found, count = np.unique(keys[soft], return_counts=True)
        (of_box, axis), plane = np.divmod(found >> 32, 3), found % 2**32
        order = np.lexsort((count, of_box))
        most = order[np.diff(of_box[order], append=-1) != 0]
        planes = np.full((start.shape[1], len(self.tiles)), -1.0)
        planes[axis[most], of_box[most]] = plane[most] + 0.5
        cuts = planes.take(box, axis=1)
        return np.asarray(holding & ((cuts > start.T) == (cuts > end.T)).all(axis=0))

    def _with_crumbs(self, holding: Mask, shares: Floats) -> Mask:
        """A node that has come loose stays with the neighbour that holds it best.

        Its own stiffness serves it well enough. As patches, such crumbs would be most of the coarse problem.
        """
        links, far = self._links
        ends, is_held = np.stack([links.node, far], axis=1), np.zeros(len(self.box), bool)
        is_held[ends[holding]] = True
        link, end = np.nonzero(~is_held[ends])
        order = np.lexsort((-np.abs(shares[link]), ends[link, end]))
        holding[link[order[np.diff(ends[link, end][order], prepend=-1) != 0]]] = True
        return holding

    def _watch(self, boxes: Mask) -> None:
        """For each link in these boxes: its box, its ends in spacings, and a key for the plane that it crosses."""
        self._watched, self._links = boxes, self._links_of(np.flatnonzero(boxes[self.box]))
        (links, far), nodes, spacing = self._links, self._model.nodes, self._model.keys.model.spacing
        start, end = (np.asfortranarray(nodes.position[node] - nodes.bounds[0]) / spacing for node in (links.node, far))
        box, axis = self.box[links.node].astype(np.int64), np.abs(end - start).argmax(axis=1)
        plane = np.take_along_axis((start + end) / 2, axis[:, None], 1)[:, 0].astype(np.int64)
        self._look, self._link_geometry = self._shares.watch(links), (box, start, end, (3 * box + axis) << 32 | plane)

    def _links_of(self, nodes: Ints | None) -> tuple[BondList, Ints]:
        """The bonds between immediate neighbours in one box, with their far nodes."""
        bonds = self._model.bonds
        links = bonds.pairs(bonds.near, nodes)
        far = self._model.domain.local(links.far_cell)
        inside = (links.signs > 0).all(axis=1) & (far < len(self.box))
        inside &= self.box[links.node] == self.box[np.minimum(far, len(self.box) - 1)]
        return links[inside], far[inside]


def patches_along(extent: Floats, horizon: float, volume: float, own_bonds: float) -> Floats:
    """How many boxes go along each axis of a model, of which each process has so many bonds."""
    width = _WIDTH * horizon
    while True:
        tiles = np.maximum(np.rint(extent / width), 1)
        # A factorisation costs the cube of the unknowns across the body. It must stay a small share of a step.
        across = len(extent) * (len(extent) + 1) * volume / np.prod(extent / tiles) / tiles.max()
        if across**3 <= max(1e7, 200 * own_bonds) or tiles.max() == 1:
            return np.asarray(tiles)
        width *= 1.1


def _tiling(model: Model) -> tuple[Ints, Floats]:
    """Each node's box in an even tiling, and its coordinates there."""
    rules = model.keys.model.rules
    low = model.nodes.bounds[0] - rules.spacing / 2
    extent = model.nodes.bounds[1] + rules.spacing / 2 - low
    volume = model.node_count * rules.spacing**rules.dimension
    tiles = patches_along(extent, rules.horizon, volume, model.bonds.count / model.processes.count)
    index, local = np.divmod((model.nodes.position - low) * (tiles / extent) + 1e-6, 1)
    return index.astype(np.int32), local - 0.5
