"""Bonds as the kernels read them.

Nodes come in *blocks* of `lanes` consecutive cells; a node's *slot* is `block * lanes + lane`.
A block's bonds are a run of *rows*. One row holds one bond per lane, all with the same offset and
law; a lane with no such bond has zero stiffness. Blocks with the same rows share them, as a
*pattern*, so a lattice needs few. Within a pattern, rows come in *segments*: first the bonds
that stay linear, then those of each law. Every bond is listed from both of its ends.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..law.calibrated import CalibratedLaw
from ..law.family import Floats
from .nodes import Ints, Sites

SPAN = 64  # blocks that one task sums over; the count of blocks is padded to a multiple of it
_EARLY = 1 + 1e-5  # rounding must never let one end of a bond yield before the other end notices
LENGTH, STIFFNESS = 3, 4  # columns of a row: direction, length, then per lane stiffness and the inverse limits


@dataclass(frozen=True, eq=False)
class Rows:
    offset: Ints  # from a cell to its neighbour's
    volume: Floats  # of the neighbour, within the horizon
    table: Floats

    @classmethod
    def tabulate(
        cls, offset: Ints, vector: Floats, volume: Floats, stiffness: Floats, segment: Ints, laws: list[CalibratedLaw]
    ) -> "Rows":
        """`stiffness` is force per elongation, one column per lane."""
        lanes, length = stiffness.shape[1], np.linalg.norm(vector, axis=1)
        table = np.zeros((len(offset), STIFFNESS + 3 * lanes))
        table[:, : vector.shape[1]] = vector / length[:, None]
        table[:, LENGTH] = length
        per_lane = table[:, STIFFNESS:].reshape(-1, 3, lanes)
        per_lane[:, 0] = stiffness
        for number, law in enumerate(laws, 1):
            rows = np.flatnonzero(segment == number)
            low, high = law.elastic_range(length[rows])
            for column, limit, sign in ((1, high, 1), (2, -low, -1)):  # elongation times this passes 1 at the limit
                inverse = sign * _EARLY / np.maximum(limit * length[rows], 1e-30)
                per_lane[rows, column] = inverse[:, None] * (stiffness[rows] > 0)
        return cls(offset.astype(np.int32), volume, table)

    @classmethod
    def join(cls, parts: list["Rows"]) -> "Rows":
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("offset", "volume", "table")))


@dataclass(frozen=True, eq=False)
class Bonds:
    lanes: int
    sites: Sites
    slot: Ints  # of each node
    place: Ints  # the first cell of each block
    pattern: Ints  # of each block
    start: Ints  # of each pattern: the first row of each segment, and the row after its last
    rows: Rows
    stress_fit: Floats | None  # by pattern and lane, the matrix that turns a node's virial into its stress
    precrack: Floats  # of each node: the share of its family that cracks cut off
    cut: dict[str, int]  # bond ends, by crack
    near: float  # bonds up to this length join immediate neighbours
    touching: float  # and those up to this length are enough to tell what hangs together

    @cached_property
    def slots(self) -> int:
        return (len(self.place) + SPAN - 1) // SPAN * SPAN * self.lanes or SPAN * self.lanes

    @property
    def stiffness(self) -> Floats:
        return self.rows.table[:, STIFFNESS : STIFFNESS + self.lanes]

    @property
    def length(self) -> Floats:
        return self.rows.table[:, LENGTH]

    @cached_property
    def segment(self) -> Ints:
        """Of each row."""
        counts = np.diff(self.start, axis=1)
        return np.repeat(np.tile(np.arange(counts.shape[1], dtype=np.int8), len(counts)), counts.ravel())

    @cached_property
    def count(self) -> int:
        """Pairs, on all ranks."""
        return int(self.sites.team.sum(self._sum_per_node(self.stiffness > 0).sum())) // 2

    @cached_property
    def node_stiffness(self) -> Floats:
        return self._sum_per_node(self.stiffness)

    @cached_property
    def greatest_stiffness(self) -> Floats:
        """Of each node, in the direction in which it is stiffest."""
        direction = self.rows.table[:, :LENGTH]
        tensor = np.zeros((len(self.start), self.lanes, LENGTH, LENGTH))
        for a, b in zip(*np.tril_indices(LENGTH), strict=True):
            tensor[..., a, b] = self._sum_per_pattern(self.stiffness * (direction[:, a] * direction[:, b])[:, None])
        return np.asarray(np.linalg.eigvalsh(tensor)[..., -1][self.pattern].ravel()[self.slot])

    def ends(self, chosen: np.ndarray, nodes: Ints | None = None) -> tuple[Ints, Ints]:
        """The node and the row of each bond end in the `chosen` rows, for the given nodes or all."""
        nodes = np.arange(len(self.slot)) if nodes is None else nodes
        rows, before = np.flatnonzero(chosen), np.concatenate([[0], np.cumsum(chosen)])
        block, lane = np.divmod(self.slot[nodes], self.lanes)
        first, last = before[self.start[self.pattern[block]][:, [0, -1]]].T
        count = last - first
        row = rows[np.arange(count.sum()) + np.repeat(last - np.cumsum(count), count)]
        real = self.stiffness[row, np.repeat(lane, count)] > 0
        return np.repeat(nodes, count)[real], row[real]

    def pairs(self, longest: float = np.inf) -> tuple[Ints, Ints]:
        """As `ends`, with each bond up to `longest` listed once."""
        return self.ends((self.rows.offset > 0) & (self.length <= longest))

    def far_cell(self, node: Ints, row: Ints) -> Ints:
        return self.sites.cell[node] + self.rows.offset[row]

    def _sum_per_node(self, per_lane: np.ndarray) -> Floats:
        return self._sum_per_pattern(per_lane)[self.pattern].ravel()[self.slot]

    def _sum_per_pattern(self, per_lane: np.ndarray) -> Floats:
        first, last = self.start[:, 0], self.start[:, -1]
        totals = np.zeros((len(first), self.lanes))
        if (used := last > first).any():
            totals[used] = np.add.reduceat(per_lane, first[used], axis=0, dtype=float)
        return totals


def segment_starts(counts: Ints) -> Ints:
    """`Bonds.start`, from the number of rows in each segment of each pattern."""
    ends = np.cumsum(counts.ravel()).reshape(counts.shape)
    return np.column_stack([ends[:, 0] - counts[:, 0], ends])
