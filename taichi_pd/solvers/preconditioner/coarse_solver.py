"""Solving the coarse problem. The host factorises it, front by front, and the device applies the factors."""

from typing import Any

import numpy as np

from ...array_types import Floats, Ints
from ...backend.arrays import Array
from ...backend.compile_time import on_cpu
from ...kernels.system import System
from ...lanes.panels import DenseProducts, Wiring
from ...law.tensors import SYMMETRIC
from .coarse_matrix import Blocks
from .dissection import Fronts, Tree
from .elimination import eliminate
from .interfaces import Interfaces
from .patch_map import PatchMap

_PATCHES_PER_LEAF = 16
_GPU_LEVELS = 3  # each level, and the root, is a launch on the way up and another on the way down


class CoarseSolver:
    """On the device one vector holds the force on each member of each front, then y, and then each patch's motion."""

    def __init__(self, system: System, patch_map: PatchMap, stored: Any) -> None:
        """`stored` is the type of the factors' numbers."""
        self._stored = stored
        self._real, self._map, dimension = system.real, patch_map, system.dimension
        self._size = dimension * (dimension + 1)  # unknowns of a patch
        self._cuts = -1
        self._interfaces = Interfaces(system.model.processes, patch_map.first, self._size)
        self._blocks: Blocks | None = None
        self._common = np.zeros(0, int)
        self._left_over: dict[int, Floats] = {}  # by branch: the stiffness that it hands to its parent
        self._products: DenseProducts | None = None
        self._matrices: dict[int, tuple[int, int]] = {}  # by branch: the numbers of its factor and of the transpose

        component = np.zeros((dimension, dimension), int)
        component[tuple(np.transpose(SYMMETRIC[dimension]))] = range(len(SYMMETRIC[dimension]))
        places = np.arange(len(SYMMETRIC[dimension]) * (dimension + 1) ** 2).reshape(-1, dimension + 1, dimension + 1)
        self._unpack = places[np.maximum(component, component.T)].swapaxes(1, 2).reshape(self._size, self._size)

    def factorise(self, blocks: Blocks, own_names: Ints) -> bool:
        """Returns whether the `connections` have changed."""
        self._fit_tree(len(own_names))
        old, old_common, self._blocks, self._own_names = self._blocks, self._common, blocks, own_names
        self._common = self._interfaces.find(blocks.right)
        rewired = old is None or not (
            np.array_equal(old.keys, blocks.keys) and np.array_equal(old_common, self._common)
        )
        if old is None or rewired:
            touched = self._own_names if old is None else _changed_patches(old, blocks)
            touched = np.append(touched, np.setxor1d(old_common, self._common))
            changed = self._tree.above(self._tree.leaf[self._map.box_of(touched[touched >= self._map.first])])
            self._arrange(blocks, changed)
        else:
            changed = self._tree.above(self._fronts.of_pair[(old.values != blocks.values).any(axis=(1, 2, 3))])
        self._stale, self._keeps = changed, old is not None
        for branch in changed:
            self._left_over.pop(branch, None)
        self._interfaces.factorise(self._stiffness(0))
        return rewired

    def _fit_tree(self, patches: int) -> None:
        """Cracks can part a few boxes into hundreds of patches. The tree then gets deeper, and starts from nothing."""
        tiles = self._map.tiles
        wanted, most = np.log2(np.maximum([patches / _PATCHES_PER_LEAF, len(tiles)], 1))
        cuts = int(min(np.rint(wanted), np.ceil(most)))
        if cuts != self._cuts:
            self._cuts, self._tree = cuts, Tree.of(tiles, cuts, None if on_cpu() else _GPU_LEVELS)
            self._parts = 1 + 2**self._tree.bits  # of a force: the patch's own, and one from each child
            self._blocks, self._products, self._left_over = None, None, {}

    def connections(self) -> tuple[Array, Ints, int, int]:
        """The vector; where each own patch's force goes in it; where their motions start; and its numbers' stride."""
        assert self._products
        own, stride = np.arange(len(self._names) - len(self._own_names), len(self._names)), self._size * self._parts
        forces = self._fronts.member(self._fronts.home[own], own) * stride
        return self._products.vector, forces, (self._motions + len(self._names) - len(own)) * stride, self._parts

    def solve(self) -> None:
        """Find the motions, once the forces are set."""
        assert self._products
        self._products.multiply(0)
        if self._interfaces.exist:
            whole = self._products.vector.read()
            by_patch = whole.reshape(-1, self._size, self._parts)
            motions = self._common_motions
            by_patch[motions, :, 0] = self._interfaces.solve(by_patch[: len(motions)].sum(axis=2, dtype=float))
            self._products.vector.written(whole)
            self._products.multiply(1)

    @property
    def results(self) -> tuple[Array, slice]:
        """What `work` will read from the device."""
        assert self._products
        stride = self._size * self._parts
        return self._products.vector, slice((self._motions - len(self._names)) * stride, self._motions * stride)

    def work(self) -> float:
        """This process's share of the forces times the motions."""
        vector, part = self.results
        halfway = vector.read(part).astype(float, copy=False)
        return float(halfway @ halfway) + self._interfaces.work

    def _arrange(self, blocks: Blocks, changed: set[int]) -> None:
        """Find the fronts and wire them up. Those that have not `changed` keep their factors."""
        tree, size = self._tree, self._size
        self._names = names = np.union1d(self._own_names, self._common)
        leaf, inner = np.zeros(len(names), np.int64), ~np.isin(names, self._common)
        leaf[inner] = tree.leaf[self._map.box_of(names[inner])]
        self._fronts = fronts = Fronts(
            tree, leaf, *(np.searchsorted(names, end) for end in (blocks.left, blocks.right))
        )
        self._place = {branch: place for place, branch in enumerate(fronts.branches.tolist())}
        halfway = len(fronts.patch) + fronts.patch
        self._motions = len(fronts.patch) + len(names)
        self._common_motions = self._motions + np.searchsorted(names, self._common)
        motion, zero = self._motions + fronts.patch, self._motions + len(names)

        # Forces go from the leaves up, and motions from the root down.
        up = np.flatnonzero(fronts.branch > 0)
        up = up[np.argsort(-fronts.branch[up], kind="stable")]
        down, own = np.flatnonzero(fronts.branch > 0), fronts.is_own
        part = np.where(own, 0, 1 + fronts.branch % 2**tree.bits)
        source = np.append(up[own[up]], np.where(own, halfway, motion)[down])
        base = np.append(np.where(own[up], zero, up), np.full(own[down].sum(), zero))
        target = np.append(np.where(own, halfway, fronts.in_parent)[up], motion[down[own[down]]])
        part = np.append(part[up], np.zeros(own[down].sum(), int))

        used = fronts.branches > 0
        height, members, owned = tree.height(fronts.branches[used]), np.diff(fronts.first)[used], fronts.own[used]
        unknowns = np.arange(size)
        wiring = Wiring(
            parts=self._parts,
            size=(zero + 1) * size,
            stage=np.append(height[::-1], 2 * tree.levels + 1 - height),
            rows=np.append(members[::-1], owned) * size,
            columns=np.append(owned[::-1], members) * size,
            lower=np.repeat([True, False], len(height)),
            source=(source[:, None] * size + unknowns).ravel(),
            base=(base[:, None] * size + unknowns).ravel(),
            target=((target[:, None] * size + unknowns) * self._parts + part[:, None]).ravel(),
        )
        products = DenseProducts(wiring, self._real, self._stored, tree.levels + 1 if self._interfaces.exist else None)
        matrices = {b: (len(height) - 1 - k, len(height) + k) for k, b in enumerate(fronts.branches[used].tolist())}
        if self._products:
            kept = [branch for branch in matrices if branch not in changed]
            numbers = (np.ravel([of[branch] for branch in kept]) for of in (self._matrices, matrices))
            products.take_over(self._products, *numbers)
        self._products, self._matrices = products, matrices

    def _stiffness(self, branch: int) -> Floats:
        """That of a front: its own blocks, and what its children leave."""
        assert self._blocks
        fronts, size, place = self._fronts, self._size, self._place.get(branch)
        first, last = (0, 0) if place is None else fronts.first[place : place + 2]
        matrix = np.zeros((last - first, size, last - first, size))
        if place is not None:
            pairs = slice(*fronts.first_pair[place : place + 2])
            values = self._blocks.values[fronts.pairs[pairs]].reshape(-1, self._unpack.max() + 1)[:, self._unpack]
            left, right = (end[pairs] - first for end in fronts.ends)
            matrix[right, :, left, :], matrix[left, :, right, :] = values.swapaxes(1, 2), values
        for child in range(branch << self._tree.bits, branch + 1 << self._tree.bits) if branch else [1]:
            if (at := self._place.get(child)) is None:
                if child < 1 << self._tree.bits * self._tree.levels:  # it has no members, but those below it may
                    self._stiffness(child)
                continue
            left_over = self._eliminated(child, at)
            members = fronts.in_parent[fronts.first[at] + fronts.own[at] : fronts.first[at + 1]] - first
            matrix[members[:, None], :, members, :] += left_over
            if self._keeps and branch in self._stale:  # damage has come here, and will again
                self._left_over[child] = left_over
        return matrix.reshape(len(matrix) * size, len(matrix) * size)

    def _eliminated(self, branch: int, place: int) -> Any:
        """The stiffness that a branch leaves, by pair of patches. Its factor is brought up to date on the way."""
        if branch in self._left_over:
            return self._left_over[branch]
        assert self._products
        factor, rest = eliminate(self._stiffness(branch), self._fronts.own[place] * self._size)
        if branch in self._stale:
            for number, matrix in zip(self._matrices[branch], (factor, factor.T), strict=True):
                self._products.set(number, matrix)
        count = len(rest) // self._size
        return rest.reshape(count, self._size, count, self._size).swapaxes(1, 2)


def _changed_patches(old: Blocks, new: Blocks) -> Ints:
    """Those at either end of a block that has come, gone or changed."""
    _, then, now = np.intersect1d(old.keys, new.keys, True, True)
    same = (old.values[then] == new.values[now]).all(axis=(1, 2, 3))
    ends = [np.delete(end, kept[same]) for of, kept in ((old, then), (new, now)) for end in (of.left, of.right)]
    return np.concatenate(ends)
