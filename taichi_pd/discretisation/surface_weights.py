"""Weights for the bonds of a lattice that keep it true up to its surfaces (see docs/theory.md).

Near a surface or a crack some of the stencil's bonds are missing. A *mesh cell* is the square or cube between
neighbouring nodes, as in a finite-element mesh. Each bond lends its stiffness to the mesh cells that it passes through,
and the short bonds within a mesh cell make up whatever it then lacks. Under uniform strain, every node beside a flat
surface is then in equilibrium. The material outside the outermost nodes is the *skin*. It is free on one side, so it
acts as a membrane on the bonds that lie in the surface.

Stiffness here is a bond's share of the lattice's: the shares of a node's bonds, each counted once, sum to 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement, compress, pairwise, product

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..geometry.cracks import Cut
from ..hashing import mix
from ..law.family import Neighbourhood
from ..law.tensors import dyad, isotropic
from .images import MirroredCells

_LEAST = 0.1  # of its usual stiffness is left to any bond
_GUESSES = 12
_RESTRAINT = 1e-2  # picks the least change, where several fit a mesh cell equally well
_RAMP = (0, 0, 1 / 3, 1 / 3, 1 / 3)  # how the skin's lever arm comes in, node by node from the rim of a flat face
# A 45° staircase has mesh cells whose nodes cannot carry stress along the slope. The chamfers beside them take over
# their volume, which raises their own by these factors for slopes across two axes and across three.
_CHAMFER = {2: 4 / 3, 3: 12 / 11}


@dataclass(frozen=True, eq=False)
class _Pieces:
    """The parts of the stencil's bonds that lie in one mesh cell. Coordinates are from its lowest corner."""

    bond: Ints  # in the stencil
    start: Ints  # of the whole bond
    step: Ints
    middle: Floats
    share: Floats

    @property
    def short(self) -> Mask:
        return np.asarray(np.abs(self.step).max(axis=1) == 1)

    @property
    def short_ends(self) -> Ints:
        """The two corners that each short bond joins, by number."""
        start, step = self.start[self.short], self.step[self.short]
        return np.asarray([start, start + step] @ 2 ** np.arange(start.shape[1])[::-1])


def _cut_into_pieces(stencil: Ints, share: Floats) -> _Pieces:
    """The second half of the stencil has each bond once. One that runs between mesh cells is divided among them."""
    found = []
    for bond in range(len(stencil) // 2, len(stencil)):
        step = stencil[bond]
        for enters, leaves in pairwise(sorted({k / abs(n) for n in step if n for k in range(abs(n) + 1)})):
            middle = (enters + leaves) / 2 * step
            cells = np.array(list(product(*([np.floor(x)] if x else [-1, 0] for x in middle))), int)
            found += [
                (bond, -cell, step, middle - cell, share[bond] * (leaves - enters) / len(cells)) for cell in cells
            ]
    return _Pieces(*map(np.array, zip(*found, strict=True)))


class SurfaceWeights:
    """Factors on the stencil's weights. Both ends of a bond get the same bits, however the lattice is split."""

    def __init__(
        self,
        rules: Neighbourhood,
        stencil: Ints,  # in order of offset
        strides: Ints,
        lattice: MirroredCells,
        bonded: Mask,  # by bond of the stencil, and node
        position: Floats,
        extents: Floats,  # by node, axis and side
        cuts: Sequence[Cut],
    ) -> None:
        self._rules, self._stencil, self._offset, self._lattice = rules, stencil, stencil @ strides, lattice
        domain = lattice.domain
        share = rules.stiffness_shares(stencil)
        self._pieces = pieces = _cut_into_pieces(stencil, share)
        self._corners = np.array(list(product((0, 1), repeat=rules.dimension)))
        self._around = self._corners @ strides

        # Each mesh cell goes by the cell of its lowest corner. Those that lack a bond lie within a horizon of a rim.
        rim = lattice.spread(np.asarray(~bonded.all(axis=0)), False)
        near = np.zeros(domain.cell_count, bool)
        near[(domain.cell[:, None] - self._around).ravel()] = True
        cells = np.flatnonzero(near)
        corner = cells[:, None] + self._around
        kept = _grown(rim, strides)[corner].any(axis=1)
        cells, corner = cells[kept], corner[kept]

        bits = {byte: self._spread_bits(bonded, slice(8 * byte, 8 * byte + 8)) for byte in np.unique(pieces.bond // 8)}
        present = [
            bits[bond // 8].take(cells + start, mode="clip") & (1 << int(bond % 8)) > 0
            for bond, start in zip(pieces.bond, pieces.start @ strides, strict=True)
        ]
        volume = self._corner_volumes(corner, extents)
        uncut = self._uncut(corner, volume > 0, np.array(list(compress(present, pieces.short))), position, cuts)
        state = np.zeros(len(cells), np.uint64)
        for word in (*np.packbits(present, axis=0), *volume.T.view(np.uint64), uncut.view(np.uint64)):
            state = mix(state, word)
        state[np.all(present, axis=0)] = 0  # as deep inside
        _, example, kind = np.unique(state, True, True)
        added = self._make_up(np.array([row[example] for row in present]).T, volume[example], uncut[example])
        self._added = np.pad(added / share[pieces.bond[pieces.short]], ((1, 0), (0, 1)))
        self._kind = np.zeros(domain.cell_count, np.int32)
        self._kind[cells] = 1 + kind
        self._index_short_bonds(strides)

        self._levers = [self._lever(axis, share, bonded, extents) for axis in range(rules.dimension)]
        states = np.append(np.uint64(0), state[example])
        self.own = np.zeros(len(domain.cell), np.uint64)
        """By node: nodes that agree in this, and in `of_cells` at both ends of each bond, have the same factors."""
        self.of_cells = np.zeros(domain.cell_count, np.uint64)
        for around in self._around:
            self.own = mix(self.own, states[self._kind[domain.cell - around]])
        for lever in self._levers:
            for side in lever:
                self.of_cells = mix(self.of_cells, side.view(np.uint32))

    def factors(self, cell: Ints, bond: Ints) -> Floats:
        """For bonds that start at `cell`. The two arrays broadcast."""
        far, factor = cell + self._offset[bond], np.ones(np.broadcast_shapes(cell.shape, bond.shape))
        long = np.abs(self._stencil).max(axis=1) > 1
        for axis, (gain, loss) in enumerate(self._levers):
            moved = np.minimum(gain[cell], gain[far]).astype(float) - np.minimum(loss[cell], loss[far])
            factor *= np.maximum(1 + (long & (self._stencil[:, axis] == 0))[bond] * moved, _LEAST)
        for place, column in zip(self._places, self._columns, strict=True):
            factor += self._added[self._kind[cell + place[bond]], column[bond]]
        return factor

    def _spread_bits(self, bonded: Mask, bonds: slice) -> Ints:
        """By cell, which of up to eight bonds of the stencil it has."""

        def of_image(signs: Ints) -> Ints:
            return _packed(bonded[(self._stencil[bonds, None] * signs == self._stencil).all(axis=2).argmax(axis=1)])

        return self._lattice.spread(_packed(bonded[bonds]), 0, of_image)

    def _corner_volumes(self, corner: Ints, extents: Floats) -> Floats:
        """The part of each corner's node that lies towards the mesh cell. It is 0 where there is no node."""
        everywhere = self._lattice.spread(
            extents, 0, lambda signs: np.where(signs[:, None] < 0, extents[..., ::-1], extents)
        )
        volume = np.ones(corner.shape)
        for axis, high in enumerate(self._corners.T):
            volume *= everywhere[corner, axis, 1 - high]
        return volume

    def _uncut(self, corner: Ints, filled: Mask, joined: Mask, position: Floats, cuts: Sequence[Cut]) -> Floats:
        """The share of each mesh cell's section that cracks leave. It matters where one ends in the mesh cell."""
        left, spacing, dimension = np.ones(len(corner)), self._rules.spacing, self._rules.dimension
        if not cuts:
            return left
        chosen = np.flatnonzero((filled.T[self._pieces.short_ends].all(axis=0) & ~joined).any(axis=0))
        domain = self._lattice.domain
        first = (domain.numbers[corner[chosen]] >= 0).argmax(axis=1)
        origin = domain.spread(position, 0)[corner[chosen, first]] - spacing * self._corners[first]
        across = np.array(list(product((np.arange(8) + 0.5) / 8, repeat=dimension - 1)))
        for axis in range(dimension):
            start = (origin[:, None] + spacing * np.insert(across, axis, 0, axis=1)).reshape(-1, dimension)
            crossed = np.any([cut.crosses(start, start + spacing * np.eye(dimension)[axis]) for cut in cuts], axis=0)
            left[chosen] = np.minimum(left[chosen], 1 - crossed.reshape(len(chosen), len(across)).mean(axis=1))
        return left

    def _make_up(self, present: Mask, volume: Floats, uncut: Floats) -> Floats:
        """What each short bond of each kind of mesh cell gains."""
        pieces, short = self._pieces, np.flatnonzero(self._pieces.short)
        ends = pieces.short_ends
        along = dyad(pieces.step / np.linalg.norm(pieces.step, axis=1, keepdims=True))
        distance = np.linalg.norm(pieces.middle[:, None] - self._corners, axis=2)
        added = np.zeros((len(present), len(short)))
        layouts, layout = np.unique(present[:, short], axis=0, return_inverse=True)
        for number, joined in enumerate(layouts):
            kinds = np.flatnonzero((layout == number) & ~present.all(axis=1))
            groups = _groups(len(self._corners), *ends[:, joined])
            linked = np.flatnonzero(np.isin(np.arange(len(groups)), ends[:, joined]))
            for group in np.unique(groups[linked]) if len(kinds) else ():  # a crack parts a mesh cell's nodes
                members = np.flatnonzero(groups == group)
                mine = groups[linked[distance[:, linked].argmin(axis=1)]] == group
                strain, measure, wanted = _conditions(tuple(map(tuple, self._corners[members])))
                gives = np.einsum("ps,pm->smp", along @ strain.T, along @ measure.T).reshape(-1, len(along))
                filled = volume[kinds][:, members].sum(axis=1) * (uncut[kinds] if len(members) == len(linked) else 1)
                lacking = np.outer(filled, wanted)
                lacking -= np.einsum("kp,cp->kc", present[kinds] * mine * pieces.share, gives)
                if len(free := np.flatnonzero(joined & mine[short])):
                    usual = pieces.share[short[free]]
                    added[np.ix_(kinds, free)] = _least_change(gives[:, short[free]], lacking, usual)
        return added

    def _index_short_bonds(self, strides: Ints) -> None:
        """For each bond of the stencil, the mesh cells that it lies in, and its column of `_added` in each."""
        pieces, count = self._pieces, len(self._stencil)
        self._places = np.zeros((len(self._corners) // 2, count), np.int64)
        self._columns = np.full(self._places.shape, -1)
        for column, piece in enumerate(np.flatnonzero(pieces.short)):
            bond, start = pieces.bond[piece], pieces.start[piece] @ strides
            row, reverse = np.count_nonzero(self._columns[:, bond] >= 0), count - 1 - bond
            self._places[row, [bond, reverse]] = -start, -start - self._offset[bond]
            self._columns[row, [bond, reverse]] = column

    def _lever(self, axis: int, share: Floats, bonded: Mask, extents: Floats) -> tuple[Floats, Floats]:
        """By cell, the share of their stiffness that long bonds across `axis` gain, and that which they lose.

        The skin lies outside the nodes that carry it. To give it its lever arm in bending, the outermost layer
        takes some stiffness from the next one in.
        """
        lattice, domain, stencil, dimension = self._lattice, self._lattice.domain, self._stencil, self._rules.dimension
        gain, loss = np.zeros((2, domain.cell_count), np.float32)
        reach, in_plane = np.abs(stencil).max(axis=1), stencil[:, axis] == 0
        pulled = stencil[:, axis - 1] ** 2 / (stencil**2).sum(axis=1)
        energy = share * (pulled - (1 - pulled) / (dimension + 1)) ** 2  # under stress along the surface
        if not (carried := energy[in_plane & (reach > 1)].sum() / energy.sum()):
            return gain, loss
        beside = np.flatnonzero(in_plane & (reach == 1))
        down, up = np.flatnonzero(np.abs(stencil).sum(axis=1) == np.abs(stencil[:, axis]) * (reach == 1))
        ways, levels = ((down, up), (up, down)), np.zeros((2, len(domain.cell)))
        for level, (outward, inward) in zip(levels, ways, strict=True):
            flat = ~bonded[outward] & bonded[inward]
            for rise in _RAMP:
                level += rise * flat
                everywhere, nodes = lattice.spread(flat, False), np.flatnonzero(flat)
                neighbours = everywhere[domain.cell[nodes] + self._offset[beside, None]] & bonded[np.ix_(beside, nodes)]
                flat[nodes] = neighbours.all(axis=0)
        skin = extents[:, axis]
        moved = levels.T * np.minimum(skin**2 / 2 / carried, 1 - _LEAST)
        surplus = levels.T * np.maximum(0.5 - skin / carried, 0)  # half of a long bond is more than a thin skin needs
        around = lattice.spread(moved, 0, lambda signs: moved[:, :: signs[axis]])
        for side, (outward, _) in enumerate(ways):
            gain += lattice.spread(moved[:, side], 0)
            loss += lattice.spread(around[domain.cell + self._offset[outward], side] + surplus[:, side], 0)
        return gain, loss


def _packed(rows: Mask) -> Ints:
    """Up to eight rows, as the bits of one."""
    return np.asarray(sum(row.view(np.uint8) * np.uint8(1 << bit) for bit, row in enumerate(rows)))


def _grown(chosen: Mask, strides: Ints) -> Mask:
    for stride in strides:
        chosen = chosen | np.roll(chosen, stride) | np.roll(chosen, -stride)
    return chosen


def _groups(count: int, first: Ints, second: Ints) -> Ints:
    """For each of a few vertices, the lowest that edges join it to."""
    joined = np.eye(count)
    joined[first, second] = joined[second, first] = 1
    return np.asarray(np.linalg.matrix_power(joined, count).astype(bool).argmax(axis=1))


@cache
def _conditions(corners: tuple[tuple[int, ...], ...]) -> tuple[Floats, Floats, Floats]:
    """What a mesh cell with these corners must do, per volume: strains, measures of stress, and their values.

    A whole one carries every stress. Any other has a surface, and carries the stresses that leave it free.
    """
    points = np.array(corners, float)
    dimension, stiffness = points.shape[1], isotropic(points.shape[1])
    if len(points) == 2**dimension:
        return np.eye(len(stiffness)), np.eye(len(stiffness)), stiffness.ravel()
    _, spread, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    axes, larger = axes[spread > 1e-9], np.ones(dimension)
    normal = axes @ (points.mean(axis=0) - 0.5)
    if len(axes) > 1 and np.linalg.norm(normal) > 1e-9:  # a chamfer
        sloping = np.abs(normal @ axes) > 1e-9
        larger[sloping] = _CHAMFER.get(int(sloping.sum()), 1.0) ** 0.5
        axes = np.linalg.svd(normal[None])[2][1:] @ axes
    first, second = (axes[list(k)] for k in zip(*combinations_with_replacement(range(len(axes)), 2), strict=True))
    stress = dyad(first, second)
    size = np.linalg.norm(stress, axis=1, keepdims=True)
    strain = np.linalg.solve(stiffness, (stress / size).T).T
    # Energy counts most. The other measures are of the stress that the surface cannot carry.
    measure = np.vstack([strain / dimension / (dimension + 2), np.linalg.svd(stress)[2][len(stress) :]])
    return strain, measure, (dyad(first * larger, second * larger) / size @ measure.T).ravel()


def _least_change(gives: Floats, lacking: Floats, usual: Floats) -> Floats:
    """For each row of `lacking`, the gains of stiffness that supply it best, and leave every bond some.

    It guesses which bonds are at their least, and solves for the others, until the guess proves right. That takes a
    few turns. SciPy's solver always ends, but is slow to load, so it takes only the rows that are left.
    """
    restraint, most = _RESTRAINT * np.abs(gives).max() * np.sqrt(usual.mean() / usual), (1 - _LEAST) * usual
    matrix, ease = np.vstack([gives, np.diag(restraint)]), gives / restraint**2
    gains = np.einsum("kc,bc->kb", lacking, np.linalg.pinv(matrix)[:, : len(gives)])
    rows = np.flatnonzero((gains < -most).any(axis=1))
    least = gains[rows] < -most
    for _ in range(_GUESSES if len(rows) else 0):
        left = lacking[rows] + np.einsum("kb,cb->kc", least * most, gives)
        coupling = np.eye(len(gives)) + (gives * ~least[:, None]) @ ease.T
        wanted = np.einsum("kc,cb->kb", np.linalg.solve(coupling, left[..., None])[..., 0], ease)
        gains[rows], wrong = np.maximum(wanted, -most), (least != (wanted < -most)).any(axis=1)
        rows, least = rows[wrong], wanted[wrong] < -most
    for row in rows:
        from scipy.optimize import nnls

        gains[row] = nnls(matrix, np.pad(lacking[row], (0, len(usual))) + matrix @ most)[0] - most
    return gains
