"""An approximate inverse of the stiffness: each node on its own, plus patches of nodes moving affinely.

Waves shorter than the horizon all have about the same stiffness, so the first part deals with them.
Longer ones are solved exactly on patches a few horizons wide. Iterations then depend on the width of a
patch in horizons, and not on the size of the grid. Patches are split along cracks, so that they can open.
"""

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded
from scipy.sparse import coo_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..device import coarse
from ..device.runtime import Array, Launch
from ..device.state import State
from ..errors import RunError
from ..law.family import Floats
from ..law.tensors import SYMMETRIC
from ..model.boundary import FREE
from ..model.nodes import Ints
from ..model.parts import components

_WIDTH = 2.7  # of a patch, in horizons
_CRACKED = 0.05  # a bond with less of its stiffness left does not hold a patch together
_LEAST = 1e-5  # of its stiffness is left to a broken bond, so that loose fragments stay put


class Preconditioner:
    def __init__(self, state: State, vector: Array) -> None:
        """`apply` will work on `vector`, in place."""
        self._state, self._vector, model = state, vector, state.model
        self._bonds, self._team, dimension = model.bonds, model.team, state.dimension
        position, sites = model.nodes.position, model.bonds.sites
        self._bin, local = _bins(state)
        self._basis = np.column_stack([np.ones(len(position)), local])
        self._local = Array.of(sites.spread(local, 0.0), state.real)
        self._cell = state.put(sites.cell, 0, np.int32)
        self._inverse = Array(len(SYMMETRIC[dimension]) * model.bonds.slots, state.real)
        self._room = 3**dimension

        node, row = model.bonds.pairs(model.bonds.near)
        far = sites.numbers[model.bonds.far_cell(node, row)] - sites.first
        inside = (far < len(position)) & (self._bin[node] == self._bin[np.minimum(far, len(position) - 1)])
        self._links = node[inside], row[inside], far[inside]

    def refresh(self) -> None:
        """Rebuild for the present displacement and damage."""
        state, bonds, (node, row, far) = self._state, self._bonds, self._links
        holding, asked = np.ones(len(node), bool), np.flatnonzero(state.bonds.yielded()[node])
        holding[asked] = state.bonds.stiffness_shares(node[asked], row[asked]) > _CRACKED
        self._count, patch = components(len(self._bin), node[holding], far[holding])
        self._counts = self._team.gather(self._count)
        self._first = sum(self._counts[: self._team.rank])

        first = Array.of(np.cumsum(np.bincount(patch + 1, minlength=self._count + 1)), np.int32)
        members = Array.of(bonds.slot[np.argsort(patch, kind="stable")], np.int32)
        label = Array.of(bonds.sites.spread(patch + self._first, -1), np.int32)
        self._factorise(patch, *self._assemble(first, members, label))
        self._coarse = Array(self._count * state.dimension * (state.dimension + 1), state.real)
        shared = state.dimension, self._vector, first, members, self._cell, self._local, self._coarse
        self._restrict = Launch(coarse.restrict, *shared)
        self._prolong = Launch(coarse.prolong, *shared, state.mobility, self._inverse)

    def apply(self) -> None:
        self._restrict(self._bonds.slots, self._count)
        forces = np.zeros((len(self._place), self._state.dimension * (self._state.dimension + 1)))
        own = self._place[self._first : self._first + self._count]
        forces[own] = self._coarse.read().reshape(self._count, -1)
        motion = cho_solve_banded((self._factor, True), self._team.sum(forces).ravel(), check_finite=False)
        self._coarse.write(motion.reshape(forces.shape)[own])
        self._prolong(self._bonds.slots, self._count)

    def _assemble(self, first: Array, members: Array, label: Array) -> tuple[Ints, Ints, Floats]:
        """The packed blocks between each of this rank's patches and those from it on."""
        state, size = self._state, self._state.dimension + 1
        shape = len(SYMMETRIC[state.dimension]), size, size
        while True:
            partners = Array.of(np.full(self._count * self._room, -1), np.int32)
            matrix = Array(partners.size * int(np.prod(shape)), state.real)
            inputs = *state.bonds.arrays, first, members, label, self._local, state.mobility
            assemble = Launch(coarse.assemble, state.bonds.form, *inputs, partners, matrix, self._inverse)
            assemble(state.bonds.cells, self._bonds.slots, self._count, self._room, _LEAST)
            found = partners.read().reshape(self._count, self._room)
            if np.all(found[:, -1] < 0):
                patch, place = np.nonzero(found >= 0)
                blocks = matrix.read().reshape(self._count, self._room, *shape)[patch, place].astype(float)
                return patch + self._first, found[patch, place], blocks
            self._room *= 2

    def _factorise(self, patch: Ints, *packed: np.ndarray) -> None:
        dimension, count = self._state.dimension, sum(self._counts)
        gathered = self._team.gather((*packed, *self._anchors(patch)))
        left, right, blocks, anchors, scale = (np.concatenate(parts) for parts in zip(*gathered, strict=True))

        # Make translation cost exactly nothing. Rounding would otherwise swamp the soft bending modes, in f32.
        own, balance = np.flatnonzero(left == right), np.zeros((count, *blocks.shape[1:3]))
        np.add.at(balance, left[left != right], blocks[left != right, :, :, 0])
        np.add.at(balance, right[left != right], blocks[left != right, :, 0, :])
        blocks[own] = (blocks[own] + blocks[own].swapaxes(2, 3)) / 2
        blocks[own, :, :, 0] = blocks[own, :, 0, :] = -balance
        blocks[own, :dimension] += anchors

        pairs, size = SYMMETRIC[dimension], dimension * (dimension + 1)
        unpack = [[pairs.index((min(a, b), max(a, b))) for b in range(dimension)] for a in range(dimension)]
        blocks = blocks[:, unpack].transpose(0, 1, 3, 2, 4).reshape(-1, size, size)
        self._place = _narrow_order(count, left, right)
        i = self._place[left, None, None] * size + np.arange(size)[:, None]
        j = self._place[right, None, None] * size + np.arange(size)
        diagonals, columns = np.abs(i - j), np.minimum(i, j)
        for shift in 10.0 ** np.arange(-12, 1, 2):  # for rigid motions that nothing holds
            band = np.zeros((diagonals.max() + 1, count * size), order="F")
            band[diagonals, columns] = blocks
            band[0] += shift * np.repeat(scale[np.argsort(self._place)], size)
            try:
                self._factor = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
                return
            except LinAlgError:
                continue
        raise RunError("the stiffness is not finite")

    def _anchors(self, patch: Ints) -> tuple[Floats, Floats]:
        """Stiffness to add to each patch, by axis; and the scale of its stiffness.

        Held nodes act as springs to the ground. So do the affine motions that move no node, as in a
        patch of one row, since they would make the matrix singular.
        """
        stiffness = self._bonds.node_stiffness / self._state.dimension
        scale = np.bincount(patch, stiffness, self._count).astype(float)
        scale[scale == 0] = stiffness.max(initial=1.0)

        def moments(chosen: np.ndarray, weight: Floats) -> Floats:
            basis, owner = self._basis[chosen].T, patch[chosen]
            sums = [[np.bincount(owner, weight[chosen] * p * q, self._count) for p in basis] for q in basis]
            return np.transpose(sums, (2, 0, 1))

        spread, axes = np.linalg.eigh(moments(stiffness > 0, stiffness))
        idle = np.einsum("pak,pk,pbk->pab", axes, scale[:, None] * (spread <= 1e-6 * spread[:, -1:]), axes)
        held = [moments(holder != FREE, stiffness) for holder in self._state.model.boundary.holder]
        return np.stack(held, axis=1) + idle[:, None], scale


def _bins(state: State) -> tuple[Ints, Floats]:
    """Each node's box in an even tiling, and its coordinates there in box widths."""
    model, dimension = state.model, state.dimension
    position, team, rules = model.nodes.position, model.team, model.keys.model.rules
    low = team.min(position.min(axis=0, initial=np.inf)) - rules.spacing / 2
    extent = team.max(position.max(axis=0, initial=-np.inf)) + rules.spacing / 2 - low
    width, block = _WIDTH * rules.horizon, dimension * (dimension + 1)
    while True:  # on large grids, widen the patches until a coarse solve costs no more than the forces
        tiles = np.maximum(np.rint(extent / width), 1)
        patches = model.node_count * rules.spacing**dimension / np.prod(extent / tiles)
        if patches * block**2 * (patches / tiles.max() + 1) <= max(2e6, 0.5 * model.bonds.count) or tiles.max() == 1:
            break
        width *= 1.1
    index, local = np.divmod((position - low) * (tiles / extent) + 1e-6, 1)
    return np.ravel_multi_index(tuple(index.astype(int).T), tuple(tiles.astype(int))), local - 0.5


def _narrow_order(count: int, left: Ints, right: Ints) -> Ints:
    """A place for each patch that keeps the band narrow: as they come, or by reverse Cuthill-McKee."""
    graph = coo_array(
        (np.ones(len(left)), (left.astype(np.int32), right.astype(np.int32))), shape=(count, count)
    ).tocsr()
    choices = np.arange(count), np.argsort(reverse_cuthill_mckee(graph))
    return min(choices, key=lambda place: np.abs(place[left] - place[right]).max())
