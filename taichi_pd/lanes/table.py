"""The bonds, as the kernels read them.

A block's bonds are a run of *rows*. One row holds one bond for each lane, all with the same offset and law; a lane with
no such bond has zero stiffness. Blocks with the same rows use one copy of them, a *pattern*, so a lattice needs few.
Within a pattern the rows are sorted by law: first the bonds that stay linear, then those of each law in turn. Every
bond is listed from both of its ends.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..law.calibrated import CalibratedLaw
from ..parallel import Domain

SPAN = 32  # blocks that one task sums over; the count of blocks is padded to a multiple of it
LENGTH, LIMITS = 3, 4  # columns of what the lanes of a row have in common: direction, length, and two inverse limits
_EARLY = 1 + 1e-5  # rounding must never let one end of a bond yield before the other end notices


@dataclass(frozen=True, eq=False)
class Rows:
    offset: Ints  # from a cell to its neighbour's
    volume: Floats  # of the neighbour, within the horizon
    signs: Ints  # by axis: −1 if the bond ends on the neighbour's image in that plane of symmetry, and otherwise 1
    common: Floats
    stiffness: Floats  # force per elongation, with one column for each lane
    modulus: Floats  # bond stress per strain, likewise

    @classmethod
    def tabulate(
        cls,
        offset: Ints,
        vector: Floats,
        volume: Floats,
        signs: Ints,
        stiffness: Floats,
        modulus: Floats,
        law: Ints,
        laws: list[CalibratedLaw],
    ) -> "Rows":
        length, common = np.linalg.norm(vector, axis=1), np.zeros((len(offset), LIMITS + 2))
        common[:, : vector.shape[1]], common[:, LENGTH] = vector / length[:, None], length
        for number, calibrated in enumerate(laws, 1):
            rows = np.flatnonzero(law == number)
            low, high = calibrated.elastic_range(length[rows], common[rows, :LENGTH])
            for side, (limit, sign) in enumerate(((high, 1), (-low, -1))):
                common[rows, LIMITS + side] = sign * _EARLY / np.maximum(limit * length[rows], 1e-25)
        return cls(offset.astype(np.int32), volume, signs.astype(np.int8), common, stiffness, modulus)

    @classmethod
    def join(cls, parts: list["Rows"]) -> "Rows":
        names = ("offset", "volume", "signs", "common", "stiffness", "modulus")
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    @property
    def length(self) -> Floats:
        return self.common[:, LENGTH]


@dataclass(frozen=True, eq=False)
class BondTable:
    domain: Domain
    lanes: int
    slot: Ints  # of each node
    first_cell: Ints  # of each block
    pattern: Ints  # of each block
    start: Ints  # of each pattern: the first row of each law, and the row after its last
    rows: Rows
    stress_fits: Floats | None  # for each distinct family, the matrix that turns its virial into its stress
    near: float  # bonds up to this length join immediate neighbours
    touching: float  # and those up to this length are enough to tell what hangs together

    @cached_property
    def count(self) -> int:
        """How many bonds the whole model has."""
        return int(self.domain.sum(self._sum_per_node(self.rows.stiffness > 0))) // 2

    @cached_property
    def node_stiffness(self) -> Floats:
        """The sum of the stiffnesses of each node's bonds."""
        return self._sum_per_node(self.rows.stiffness)

    def linear_stiffness(self) -> Floats:
        """The part of `node_stiffness` that is of bonds which stay linear."""
        return self._sum_per_node(self.rows.stiffness * (self.row_law == 0)[:, None])

    def stretch_stiffness(self) -> Floats:
        """The sum of stiffness times length squared, over each node's bonds."""
        return self._sum_per_node(self.rows.stiffness * self.rows.length[:, None] ** 2)

    @cached_property
    def greatest_stiffness(self) -> Floats:
        """Of each node, in the direction in which it is stiffest."""
        direction = self.rows.common[:, :LENGTH]
        tensor = np.zeros((len(self.start), self.lanes, LENGTH, LENGTH))
        for a, b in zip(*np.tril_indices(LENGTH), strict=True):
            along = (direction[:, a] * direction[:, b])[:, None]
            tensor[..., a, b] = self._sum_per_pattern(self.rows.stiffness * along)
        return np.asarray(np.linalg.eigvalsh(tensor)[..., -1].ravel()[self.family])

    @property
    def family(self) -> Ints:
        """A number for each node, below `family_count`. Nodes with the same number have bonds that are all alike."""
        block, lane = np.divmod(self.slot, self.lanes)
        return self.pattern[block] * self.lanes + lane

    @property
    def family_count(self) -> int:
        return len(self.start) * self.lanes

    def some_bonds(self) -> tuple[Floats, Floats]:
        """The lengths and directions of a thousand bonds or so, from all over the model."""
        stride = (1 + len(self.rows.length) // 999) | 1  # odd, since a family has an even number of bonds
        chosen = self.rows.common[::stride]
        return chosen[:, LENGTH], chosen[:, :LENGTH]

    def pairs(self, longest: float = np.inf, nodes: Ints | None = None) -> "BondList":
        """Each bond up to `longest`, once, from its end that has the lower number. One may end on its node's image."""
        return self._listed((self.rows.offset >= 0) & (self.rows.length <= longest), nodes)

    def to_images(self) -> "BondList":
        """The ends of the bonds that cross a plane of symmetry."""
        return self._listed(self.rows.signs.min(axis=1) < 0, None)

    def ends(self, nodes: Ints | None = None, linear_too: bool = True, longest: float = np.inf) -> "BondList":
        """The bonds of the given nodes, or of all. A bond between two of them is listed from both ends."""
        return self._listed(((self.row_law > 0) | linear_too) & (self.rows.length <= longest), nodes)

    @cached_property
    def row_law(self) -> Ints:
        counts = np.diff(self.start, axis=1)
        return np.repeat(np.tile(np.arange(counts.shape[1], dtype=np.int8), len(counts)), counts.ravel())

    def _listed(self, chosen: Mask, nodes: Ints | None) -> "BondList":
        nodes = np.arange(len(self.slot)) if nodes is None else nodes
        rows, before = np.flatnonzero(chosen), np.concatenate([[0], np.cumsum(chosen)])
        block, lane = np.divmod(self.slot[nodes], self.lanes)
        first, last = before[self.start[self.pattern[block]][:, [0, -1]]].T
        count = last - first
        row = rows[np.arange(count.sum()) + np.repeat(last - np.cumsum(count), count)]
        real = self.rows.stiffness[row, np.repeat(lane, count)] > 0
        return BondList(self, np.repeat(nodes, count)[real], row[real])

    def _sum_per_node(self, per_lane: np.ndarray) -> Floats:
        return self._sum_per_pattern(per_lane)[self.pattern].ravel()[self.slot]

    def _sum_per_pattern(self, per_lane: np.ndarray) -> Floats:
        first, last = self.start[:, 0], self.start[:, -1]
        totals = np.zeros((len(first), self.lanes))
        if (used := last > first).any():
            totals[used] = np.add.reduceat(per_lane, first[used], axis=0, dtype=float)
        return totals


@dataclass(frozen=True, eq=False)
class BondList:
    """Some bonds, each seen from one end. Index it as an array to get fewer."""

    table: BondTable
    node: Ints
    row: Ints

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, chosen: Any) -> "BondList":
        return BondList(self.table, self.node[chosen], self.row[chosen])

    @property
    def offset(self) -> Ints:
        """From the node's cell to that of the far end."""
        return self.table.rows.offset[self.row]

    @property
    def far_cell(self) -> Ints:
        return self.table.domain.cell[self.node] + self.offset

    @property
    def numbers(self) -> Ints:
        """Those of the node and of the far end, in the whole model."""
        domain = self.table.domain
        return np.column_stack([domain.number[self.node], domain.numbers[self.far_cell]])

    def key(self, either_way: bool = False) -> Ints:
        """A number for each end in the whole model; or one for both ends of a bond."""
        numbers, count = self.numbers.astype(np.int64), self.table.domain.node_count
        image = (self.signs < 0) @ 2 ** np.arange(self.signs.shape[1])
        return np.asarray((np.sort(numbers, axis=1) if either_way else numbers) @ [count, 1] + image * count**2)

    @property
    def signs(self) -> Ints:
        return self.table.rows.signs[self.row]

    @property
    def length(self) -> Floats:
        return self.table.rows.length[self.row]

    @property
    def direction(self) -> Floats:
        """With three components."""
        return self.table.rows.common[self.row, :LENGTH]

    @property
    def stiffness(self) -> Floats:
        """Force per elongation."""
        return self.table.rows.stiffness[self.row, self.table.slot[self.node] % self.table.lanes]

    @property
    def modulus(self) -> Floats:
        return self.table.rows.modulus[self.row, self.table.slot[self.node] % self.table.lanes]

    @property
    def law(self) -> Ints:
        """0 for a bond that stays linear. The laws count from 1."""
        return self.table.row_law[self.row]
