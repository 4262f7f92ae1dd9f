"""An approximate inverse of the stiffness: each node on its own, plus patches of nodes moving affinely.

Waves shorter than the horizon all have about the same stiffness, so the first part deals with them.
Longer ones are solved exactly on patches a few horizons wide. Iterations then depend on the width of a
patch in horizons, and not on the size of the grid. Patches are split along cracks, so that they can open.
"""

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded
from scipy.sparse import coo_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..array_types import Floats, Ints
from ..backend.arrays import Array
from ..backend.launch import Launch
from ..boundary_conditions.boundary import FREE
from ..discretisation.connectivity import components
from ..errors import RunError
from ..kernels import patches
from ..kernels.bond_stiffness import unloading_shares
from ..kernels.system import System
from ..law.tensors import SYMMETRIC
from .springs import Springs, springs_of

_WIDTH = 2.7  # of a patch, in horizons
_CRACKED = 0.05  # a bond with less of its stiffness left does not hold a patch together
_LEAST = 1e-5  # of its stiffness is left to a broken bond, so that loose fragments stay put


class Preconditioner:
    def __init__(self, system: System, vector: Array) -> None:
        """`apply` will work on `vector`, in place."""
        self._system, self._vector, model = system, vector, system.model
        self._bonds, self._processes, dimension = model.bonds, model.processes, system.dimension
        self._bin, local = _bins(system)
        self._basis = np.column_stack([np.ones(len(local)), local])
        self._local = Array.of(model.domain.spread(local, 0.0), system.real)
        self._cell = system.nodes.put(model.domain.cell, 0, np.int32)
        self._inverse = system.nodes.zeros(len(SYMMETRIC[dimension]))
        self._room = 3**dimension

        links = model.bonds.pairs(model.bonds.near)
        far = model.domain.local(links.far_cell)
        inside = (far < len(local)) & (self._bin[links.node] == self._bin[np.minimum(far, len(local) - 1)])
        self._links = links[inside], far[inside]

    def refresh(self) -> None:
        """Rebuild for the present displacement and damage."""
        system, (links, far) = self._system, self._links
        holding, asked = np.ones(len(links), bool), np.flatnonzero(system.bonds.has_history()[links.node])
        holding[asked] = system.bonds.evaluate(unloading_shares, 1, links[asked])[0] > _CRACKED
        self._count, patch = components(len(self._bin), links.node[holding], far[holding])
        self._first, self._total = self._processes.number(self._count)

        first = Array.of(np.cumsum(np.bincount(patch + 1, minlength=self._count + 1)), np.int32)
        members = Array.of(system.nodes.places(np.argsort(patch, kind="stable")), np.int32)
        label = Array.of(system.model.domain.spread(patch + self._first, -1), np.int32)
        springs = springs_of(system)
        self._factorise(patch, springs, *self._assemble(first, members, label, springs))
        self._coarse = Array(self._count * system.dimension * (system.dimension + 1), system.real)
        nodes = system.dimension, system.nodes, self._vector, first, members
        shared = *nodes, self._cell, self._local, self._coarse, self._count
        self._restrict = Launch(patches.restrict, *shared)
        self._prolong = Launch(patches.prolong, *shared, system.mobility, self._inverse)

    def apply(self) -> None:
        self._restrict()
        forces = np.zeros((len(self._place), self._system.dimension * (self._system.dimension + 1)))
        own = self._place[self._first : self._first + self._count]
        forces[own] = self._coarse.read().reshape(self._count, -1)
        motion = cho_solve_banded((self._factor, True), self._processes.add_up(forces).ravel(), check_finite=False)
        self._coarse.write(motion.reshape(forces.shape)[own])
        self._prolong()

    def response(self, force: Floats) -> Floats:
        """`apply`, for a packed vector on the host."""
        self._vector.write(force)
        self.apply()
        return self._vector.read().astype(float)

    def _assemble(
        self, first: Array, members: Array, label: Array, springs: list[Springs]
    ) -> tuple[Ints, Ints, Floats]:
        """The packed blocks between each of this process's patches and those from it on."""
        system, size = self._system, self._system.dimension + 1
        shape = len(SYMMETRIC[system.dimension]), size, size
        while True:
            partners = Array.of(np.full(self._count * self._room, -1), np.int32)
            matrix = Array(partners.size * int(np.prod(shape)), system.real)
            self._inverse.clear()
            if springs:
                self._inverse.write(
                    system.nodes.pack(np.sum([each.on_nodes(len(self._bin)) for each in springs], axis=0))
                )
            inputs = system.bonds, first, members, label, self._local, system.mobility
            Launch(patches.assemble, *inputs, partners, matrix, self._inverse)(self._count, self._room, _LEAST)
            found = partners.read().reshape(self._count, self._room)
            if np.all(found[:, -1] < 0):
                patch, place = np.nonzero(found >= 0)
                blocks = matrix.read().reshape(self._count, self._room, *shape)[patch, place].astype(float)
                return patch + self._first, found[patch, place], blocks
            self._room *= 2

    def _factorise(self, patch: Ints, springs: list[Springs], *packed: np.ndarray) -> None:
        dimension, count = self._system.dimension, self._total
        left, right, blocks, anchors, scale = self._processes.join(*packed, *self._anchors(patch))

        # Make translation cost exactly nothing. Rounding would otherwise swamp the soft bending modes, in f32.
        own, balance = np.flatnonzero(left == right), np.zeros((count, *blocks.shape[1:3]))
        np.add.at(balance, left[left != right], blocks[left != right, :, :, 0])
        np.add.at(balance, right[left != right], blocks[left != right, :, 0, :])
        blocks[own] = (blocks[own] + blocks[own].swapaxes(2, 3)) / 2
        blocks[own, :, :, 0] = blocks[own, :, 0, :] = -balance
        blocks[own, :dimension] += anchors
        for each in springs:
            added = each.on_patches(self._system, patch + self._first, self._basis, count)
            left, right, blocks = (np.concatenate(both) for both in zip((left, right, blocks), added, strict=True))
            pair, which = np.unique(left.astype(np.int64) * count + right, return_inverse=True)
            merged = np.zeros((len(pair), *blocks.shape[1:]))
            np.add.at(merged, which, blocks)
            left, right, blocks = pair // count, pair % count, merged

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
        stiffness = self._bonds.node_stiffness / self._system.dimension
        scale = np.bincount(patch, stiffness, self._count).astype(float)
        scale[scale == 0] = stiffness.max(initial=1.0)

        def moments(chosen: np.ndarray, weight: Floats) -> Floats:
            basis, owner = self._basis[chosen].T, patch[chosen]
            sums = [[np.bincount(owner, weight[chosen] * p * q, self._count) for p in basis] for q in basis]
            return np.transpose(sums, (2, 0, 1))

        spread, axes = np.linalg.eigh(moments(stiffness > 0, stiffness))
        idle = np.einsum("pak,pk,pbk->pab", axes, scale[:, None] * (spread <= 1e-6 * spread[:, -1:]), axes)
        held = [moments(holder != FREE, stiffness) for holder in self._system.model.boundary.holder]
        return np.stack(held, axis=1) + idle[:, None], scale


def _bins(system: System) -> tuple[Ints, Floats]:
    """Each node's box in an even tiling, and its coordinates there in box widths."""
    model, dimension = system.model, system.dimension
    position, rules = model.nodes.position, model.keys.model.rules
    low = model.nodes.bounds[0] - rules.spacing / 2
    extent = model.nodes.bounds[1] + rules.spacing / 2 - low
    width, block = _WIDTH * rules.horizon, dimension * (dimension + 1)
    while True:  # on large grids, widen the patches until a coarse solve costs no more than the forces
        tiles = np.maximum(np.rint(extent / width), 1)
        count = model.node_count * rules.spacing**dimension / np.prod(extent / tiles)
        if count * block**2 * (count / tiles.max() + 1) <= max(2e6, 0.5 * model.bonds.count) or tiles.max() == 1:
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
