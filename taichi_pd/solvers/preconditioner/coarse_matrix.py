"""The stiffness of the patches."""

from dataclasses import dataclass

import numpy as np

from ...array_types import Floats, Ints, Mask
from ...boundary_conditions.boundary import FREE
from ...errors import RunError
from ...kernels.patches import Assembly, Patches
from ...kernels.system import System
from .patch_map import PatchMap
from .springs import Springs

_SHIFT = 1e-12  # of a patch's stiffness, for rigid motions that nothing holds


@dataclass(frozen=True, eq=False)
class Blocks:
    """This process's share of the lower half of a symmetric matrix, with a block for each pair of patches that meet.

    A block's axes are the component of a packed symmetric tensor, the left patch's basis, and the right one's.
    """

    left: Ints  # names
    right: Ints
    values: Floats

    @property
    def keys(self) -> Ints:
        return np.asarray(self.left.astype(np.int64) << 32 | self.right)

    def __getitem__(self, chosen: Ints | Mask) -> "Blocks":
        return Blocks(self.left[chosen], self.right[chosen], self.values[chosen])

    @classmethod
    def join(cls, *parts: "Blocks") -> "Blocks":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("left", "right", "values")))


class CoarseMatrix:
    """It is a sum of terms, each of which comes from the nodes of one box."""

    def __init__(self, system: System, patch_map: PatchMap, patches: Patches) -> None:
        self._system, self._map, self._patches = system, patch_map, patches
        self._basis = np.column_stack([np.ones(len(patch_map.local)), patch_map.local])
        self._was_changing = np.ones(len(patch_map.tiles), bool)
        self._terms: Blocks | None = None
        self._box_of_term = np.zeros(0, int)
        self._last: tuple[Mask, Assembly, Floats] | None = None

    def update(self, changing: Mask, relabelled: Ints, springs: list[Springs]) -> Blocks:
        """`changing` has the nodes whose own stiffness may not be the one that they began with."""
        now = self._map.boxes_with(changing)
        stale, self._was_changing = now | self._was_changing, now
        if len(relabelled):
            self._last = None
            self._patches.name(self._map.by_cell)
            if self._terms:
                stale[self._box_of_term[np.isin(self._terms.right, relabelled)]] = True
        if springs:
            self._patches.add_stiffness(np.sum([each.on_nodes(len(changing)) for each in springs], axis=0))
        else:
            self._patches.add_stiffness(None)
        if stale.any() or not self._terms:
            self._replace(stale, *self._assemble(stale))
        assert self._terms
        whole = self._terms
        if springs:
            added = [Blocks(*each.on_patches(self._system, self._map, self._basis)) for each in springs]
            whole = Blocks.join(whole, *added)
            whole = whole[np.argsort(whole.keys, kind="stable")]
        first = np.flatnonzero(np.diff(whole.keys, prepend=-1))
        return Blocks(whole.left[first], whole.right[first], _sums(whole.values, first))

    def _replace(self, stale: Mask, terms: Blocks, box: Ints) -> None:
        """Terms are kept in order, so that their sums do not depend on which boxes were stale."""
        old, order = np.flatnonzero(stale[self._box_of_term]), np.lexsort((box, terms.keys))
        if self._terms:
            if np.array_equal([self._terms.keys[old], self._box_of_term[old]], [terms.keys[order], box[order]]):
                self._terms.values[old] = terms.values[order]
                return
            kept = ~stale[self._box_of_term]
            terms, box = Blocks.join(self._terms[kept], terms), np.concatenate([self._box_of_term[kept], box])
            order = np.lexsort((box, terms.keys))
        self._terms, self._box_of_term = terms[order], box[order]

    def _assemble(self, boxes: Mask) -> tuple[Blocks, Ints]:
        if self._last is None or not np.array_equal(boxes, self._last[0]):
            nodes = np.flatnonzero(boxes[self._map.box])
            nodes = nodes[np.argsort(self._map.name[nodes], kind="stable")]
            assembly = Assembly(self._patches, nodes, self._map.name[nodes])
            self._last = boxes, assembly, self._anchors(nodes, assembly.first)
        _, assembly, anchors = self._last
        left, right, values = assembly.run()
        if not np.isfinite(values).all():
            raise RunError("the stiffness is not finite")

        # Make translation cost exactly nothing. Rounding would otherwise swamp the soft bending modes, in f32.
        own, between = values[left == right], Blocks(left, right, values)[left != right]
        own = (own + own.swapaxes(2, 3)) / 2
        on_left, on_right = np.zeros(own.shape[:3]), np.zeros_like(between.values)
        np.add.at(on_left, np.searchsorted(assembly.names, between.left), between.values[:, :, :, 0])
        own[:, :, :, 0] = own[:, :, 0, :] = -on_left
        on_right[:, :, :, 0] = on_right[:, :, 0, :] = -between.values[:, :, 0, :]
        own[:, : self._system.dimension] += anchors
        names = assembly.names
        terms = Blocks.join(Blocks(names, names, own), between, Blocks(between.right, between.right, on_right))
        return terms, self._map.box_of(np.concatenate([names, between.left, between.left]))

    def _anchors(self, nodes: Ints, first: Ints) -> Floats:
        """Stiffness to add to some patches, by axis, given their nodes and where each starts among those.

        Held nodes act as springs to the ground. So do the affine motions that move no node, as in a
        patch of one row, since they would make the matrix singular.
        """
        model, size = self._system.model, self._system.dimension + 1
        stiffness, patch = (
            model.bonds.node_stiffness[nodes] / (size - 1),
            np.repeat(np.arange(len(first) - 1), np.diff(first)),
        )
        scale = np.bincount(patch, stiffness, len(first) - 1)
        scale[scale == 0] = model.bonds.node_stiffness.max(initial=1.0)

        def moments(chosen: Mask) -> Floats:
            basis, owner, weight = self._basis[nodes[chosen]].T, patch[chosen], stiffness[chosen]
            return np.transpose(
                [[np.bincount(owner, weight * p * q, len(scale)) for p in basis] for q in basis], (2, 0, 1)
            )

        spread, axes = np.linalg.eigh(moments(stiffness > 0))
        shares = np.where(spread <= 1e-6 * spread[:, -1:], 1, _SHIFT)
        idle = np.einsum("pak,pk,pbk->pab", axes, scale[:, None] * shares, axes)
        return np.stack([moments(holder[nodes] != FREE) for holder in model.boundary.holder], axis=1) + idle[:, None]


def _sums(values: Floats, first: Ints) -> Floats:
    """Of the runs that start at `first`. Most are one long, for which `np.add.reduceat` is slow."""
    sums, lengths = values[first], np.diff(first, append=len(values))
    for k in range(1, lengths.max(initial=0)):
        longer = np.flatnonzero(lengths > k)
        sums[longer] += values[first[longer] + k]
    return sums
