"""The order in which patches are eliminated: nested dissection.

The boxes are halved again and again, which gives a tree. Where a cut parts two patches that meet, one of them moves up
to the branch of that cut. Each branch then has a *front*: its own patches, followed by those higher up that its subtree
meets. Branches are numbered from the root, which is 1. Front 0 has the patches that several processes share.
"""

from dataclasses import dataclass

import numpy as np

from ...array_types import Ints


@dataclass(frozen=True, eq=False)
class Tree:
    leaf: Ints  # of each box
    bits: int  # the children of branch b are those from b << bits on
    levels: int  # below the root

    @classmethod
    def of(cls, tiles: Ints, cuts: int, levels: int | None = None) -> "Tree":
        """`tiles` has each box's place in the tiling. Given a number of `levels`, branches have more children."""
        bits = max(-(-cuts // levels), 1) if levels else 1
        levels, leaf = -(-cuts // bits), np.empty(len(tiles), np.int64)

        def halve(boxes: Ints, branch: int, cuts_left: int) -> None:
            if not cuts_left or len(boxes) < 2:
                leaf[boxes] = branch << cuts_left
                return
            along = tiles[boxes, np.argmax(np.ptp(tiles[boxes], axis=0))]
            low = along <= min(np.sort(along)[len(along) // 2], along.max() - 1)  # its last layer will move up
            halve(boxes[low], 2 * branch, cuts_left - 1)
            halve(boxes[~low], 2 * branch + 1, cuts_left - 1)

        halve(np.arange(len(tiles)), 1, levels * bits)
        return cls(leaf, bits, levels)

    def height(self, branch: Ints) -> Ints:
        """0 for a leaf."""
        return np.asarray(self.levels - (np.frexp(branch)[1] - 1) // self.bits)

    def above(self, branches: Ints) -> set[int]:
        """These, and every branch from them up to front 0."""
        return {low >> up * self.bits for low in set(branches.tolist()) for up in range(self.levels + 1)} | {0}


class Fronts:
    """The *members* of all the fronts are in one list. Patches are counted from 0 here."""

    def __init__(self, tree: Tree, leaf: Ints, left: Ints, right: Ints) -> None:
        """`leaf` is that of each patch, or 0 if it is in common. `left` and `right` list the pairs that meet."""
        self._count, self.home = len(leaf), leaf.copy()
        """`home` is the branch at which each patch is eliminated."""
        low, high = np.minimum(leaf[left], leaf[right]), np.maximum(leaf[left], leaf[right])
        parted = (low > 0) & (low != high)
        climb = -(-np.frexp((low ^ high)[parted])[1] // tree.bits) * tree.bits
        np.minimum.at(self.home, np.where(leaf[left] == low, left, right)[parted], low[parted] >> climb)

        self.of_pair = branch = np.maximum(self.home[left], self.home[right])
        """The first branch to need each pair's block."""
        keys, waiting = [self._key(self.home, np.arange(len(leaf)))], (np.tile(branch, 2), np.append(left, right))
        while len(waiting[0]):
            beyond = waiting[0] != self.home[waiting[1]]
            keys.append(np.unique(self._key(waiting[0][beyond], waiting[1][beyond])))
            waiting = keys[-1] // self._count // 2 >> tree.bits, keys[-1] % self._count
        self._keys = np.unique(np.concatenate(keys))
        kind, self.patch = np.divmod(self._keys, self._count)
        self.branch, self.is_own = kind // 2, kind % 2 == 0
        """Of each member."""
        self.in_parent = self.member(self.branch >> tree.bits, self.patch)
        """For a member that is not the front's own: the same patch in the parent's front."""

        self.branches, first = np.unique(self.branch, return_index=True)
        self.first, self.own = np.append(first, len(kind)), np.add.reduceat(self.is_own, first, dtype=int)
        """For each of the `branches` that have members: where they start, and how many are its own."""
        self.pairs = np.argsort(branch, kind="stable")
        self.first_pair = np.searchsorted(branch[self.pairs], [*self.branches, 2**62])
        """Where each one's pairs start in `pairs`."""
        self.ends = [self.member(branch, end)[self.pairs] for end in (left, right)]

    def member(self, branch: Ints, patch: Ints) -> Ints:
        return np.searchsorted(self._keys, self._key(branch, patch))

    def _key(self, branch: Ints, patch: Ints) -> Ints:
        return np.asarray((2 * branch + (self.home[patch] != branch)) * self._count + patch)
