"""The bonds on the device, with their history and the values that nodes publish for their neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..backend.arrays import Array
from ..backend.launch import Launch
from ..errors import InputError
from ..hashing import hash_rows
from ..inputs.limits import ARRAY_ITEMS
from ..law.calibrated import CalibratedLaw
from .bond_views import (
    COMMITTED,
    ELASTIC,
    FIRST_CELL,
    FIRST_ROW,
    HISTORY_START,
    ON_TRIAL,
    PATTERN,
    STATUS,
    BondedNodes,
    ListedBonds,
    block_width,
    first_sign,
    has_products,
    row_width,
)
from .form import RELAXED_WIDTH, BondForm
from .node_storage import NodeStorage
from .relaxed_storage import RelaxedStorage
from .table import LENGTH, LIMITS, BondList, BondTable

_BONDS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Listed:
    """Some bonds on the device. A kernel sees `ListedBonds`."""

    frozen: Any
    parts: list[Any]

    def kernel_arguments(self) -> tuple[Any, Any, list[Any]]:
        return ListedBonds, self.frozen, self.parts


class BondStorage:
    """A kernel sees `BondedNodes`."""

    def __init__(self, table: BondTable, nodes: NodeStorage, form: BondForm, laws: Sequence[CalibratedLaw]) -> None:
        self.form, self._table, self._laws, self._real = form, table, laws, nodes.real
        self._domain, self._count, lanes = table.domain, nodes.blocks, table.lanes
        self._cells = table.domain.cell_count + lanes  # the padding blocks write to the extra ones

        blocks, used = np.zeros((self._count, block_width(form)), np.int64), slice(len(table.first_cell))
        blocks[:, FIRST_CELL] = table.domain.cell_count
        blocks[used, FIRST_CELL], blocks[used, FIRST_ROW:] = table.first_cell, table.start[table.pattern]
        blocks[used, PATTERN] = table.pattern
        with_history = blocks[:, -1] - blocks[:, FIRST_ROW + 1]
        blocks[:, HISTORY_START] = np.cumsum(with_history) - blocks[:, -1]  # plus a row's number gives its place
        # Each variable has a plane of its own. With an odd count of rows, they fall in different parts of a cache.
        self._law_rows, width = int(with_history.sum()) | 1, row_width(form)
        items = self._law_rows * form.history_width * lanes
        published = (sum(map(len, form.channels.values())) - form.dimension) * self._cells
        relaxed = int((blocks[:, -1] - blocks[:, FIRST_ROW]).sum()) * RELAXED_WIDTH * lanes * bool(form.node_laws)
        if max(items, relaxed, published, len(table.rows.offset) * max(width, lanes)) > ARRAY_ITEMS:
            problem = "gives more bonds than one rank can index. Make it larger, or use more MPI ranks."
            raise InputError(problem, "model.spacing")

        self._blocks, self._published = Array.of(blocks, np.int32), Array(published, self._real)
        self._displacement = [Array(self._cells, self._real) for _ in range(form.dimension)]
        self._history = Array(items, self._real, zeroed=False)  # a row fills its own part when it first yields
        self._remembered = Array(self._law_rows, np.int32)
        of_rows = _row_table(table, form)
        self.most_per_strain = float(
            np.abs(of_rows[:, LIMITS : first_sign(form)] * of_rows[:, [LENGTH]]).max(initial=0)
        )
        """The greatest share of its elastic range that any bond uses for a unit of strain."""
        row_start = np.zeros(0, int)
        if lanes > 1:  # a lattice has few distinct ones, which then stay in the fastest cache
            _, distinct, kind = np.unique(hash_rows(of_rows.view(np.int64)), True, True)
            of_rows, row_start = of_rows[distinct], kind * width
        self._fixed = (
            Array.of(table.rows.offset, np.int32),
            Array.of(row_start, np.int32),
            Array.of(of_rows, self._real),
            Array.of(table.rows.stiffness, self._real),
            Array.of(table.rows.volume, self._real),
            Array.of(np.array([*(number for law in laws for number in law.numbers), 0, 0]), self._real),
        )
        self._clock = 0.0, False
        self.relaxed = RelaxedStorage(table, blocks[:, [FIRST_ROW, -1]], self._real) if form.node_laws else None

    def set_clock(self, time_step: float, is_uncommitted: bool) -> None:
        """As in `BondedNodes`."""
        if self._clock != (time_step, is_uncommitted) and (self.form.node_laws or self.form.any_law_reads("time_step")):
            self._clock = time_step, is_uncommitted
            self._fixed[-1].write(np.array(self._clock, float), self._fixed[-1].size - 2)

    def kernel_arguments(self) -> tuple[Any, Any, list[Any]]:
        arrays = [self._blocks, *self._fixed, self._history, self._remembered, self._published, *self._displacement]
        arrays += self.relaxed.arrays if self.relaxed else ()
        return BondedNodes, (self.form, self._table.lanes), [self._count, self._cells, self._law_rows, *arrays]

    def listed(self, bonds: BondList) -> Listed:
        _, frozen, parts = self.kernel_arguments()
        slot, row = Array.of(self._table.slot[bonds.node], np.int32), Array.of(bonds.row, np.int32)
        return Listed(frozen, [len(bonds), slot, row, *parts])

    def put_by_family(self, values: Floats) -> Array:
        """From some values for each of `BondTable.family_count`."""
        return Array.of(values.reshape(-1, self._table.lanes, values[:1].size).swapaxes(1, 2), self._real)

    def by_bond(self, dtype: Any) -> Array:
        """Room for a number for each bond that follows a law. On a CPU it takes memory only where it is written."""
        return Array(self._law_rows * self._table.lanes, dtype, zeroed=False)

    def evaluate(self, kernel: Any, count: int, bonds: BondList) -> Floats:
        """Run `kernel(listed, out)`, which writes `count` values for each bond. Gives one row for each value."""
        answers = np.empty((count, len(bonds)))
        for start in range(0, len(bonds), _BONDS_AT_ONCE):
            part = bonds[start : start + _BONDS_AT_ONCE]
            out = Array(count * len(part), self._real, zeroed=False)
            Launch(kernel, self.listed(part), out)()
            answers[:, start : start + len(part)] = out.read().reshape(count, -1)
        return answers

    def publish(self, name: str, values: Floats, empty: float = 0.0) -> None:
        """Set one of `BondForm.channels`, from one row for each node."""
        for (array, start), column in zip(self._channels(name), values.T, strict=True):
            array.write(np.append(self._domain.spread(column, empty), [empty] * self._table.lanes), start)

    def published(self, name: str) -> Floats:
        """What `publish` takes."""
        columns = [array.read(slice(start, start + self._cells)) for array, start in self._channels(name)]
        return np.column_stack([column[self._domain.cell] for column in columns]).astype(float)

    def copy_published(self, source: str, target: str) -> None:
        """With the halo. Neither may be the displacement."""
        first, to = (self._channels(name)[0][1] for name in (source, target))
        self._published.copy_from(self._published, first, to, len(self.form.channels[source]) * self._cells)

    def exchange_halo(self, name: str) -> None:
        """Bring in what the nodes of other processes publish, after a kernel has changed it."""

        def read(cells: Ints) -> Floats:
            return np.column_stack([array.take(start + cells) for array, start in self._channels(name)])

        def write(cells: Ints, values: Floats) -> None:
            for (array, start), component in zip(self._channels(name), values.T, strict=True):
                array.put(start + cells, component)

        self._domain.exchange_halo(read, write)

    def _channels(self, name: str) -> list[tuple[Array, int]]:
        """Where each component starts."""
        if name == "displacement":
            return [(array, 0) for array in self._displacement]
        return [
            (self._published, (channel - self.form.dimension) * self._cells) for channel in self.form.channels[name]
        ]

    def has_history(self) -> Mask:
        """For each node, whether its bonds may have a history, committed or on trial. If not, all are as new."""
        return self._status() != ELASTIC

    def has_any_history(self) -> bool:
        """On this process."""
        return bool((self._block_table()[:, STATUS] != ELASTIC).any())

    def forget_trials(self) -> None:
        """As if no evaluation had been made since the last commit."""
        of_blocks = self._block_table()
        of_blocks[of_blocks[:, STATUS] == ON_TRIAL, STATUS] = ELASTIC
        self._blocks.written(of_blocks)

    def export_history(self) -> dict[str, Any]:
        """The committed history, by node numbers, so that any layout can take it back."""
        nodes = np.flatnonzero(self._status() == COMMITTED)
        keys, rows, places = self._history_places(nodes)
        kept = self._remembered.read()[rows] > 0
        history = self._history.read()[places[kept]]
        return {"yielded": self._domain.number[nodes], "bond": keys[kept], "history": history}

    def import_history(self, yielded: Ints, bond: Ints, history: Floats) -> None:
        table, form, of_blocks = self._table, self.form, self._block_table().copy()
        nodes = self._domain.find(yielded)[1]
        of_blocks[:, STATUS] = ELASTIC
        of_blocks[table.slot[nodes] // table.lanes, STATUS] = COMMITTED
        self._blocks.write(of_blocks)
        self._remembered.clear()
        if not len(bond):
            return
        keys, rows, places = self._history_places(nodes)
        order = np.argsort(bond)
        found = order[np.minimum(np.searchsorted(bond, keys, sorter=order), len(bond) - 1)]
        known, memory, remembered = bond[found] == keys, self._history.read(), self._remembered.read()
        remembered[rows[known]] = 1
        # What the checkpoint has nothing on keeps its first values: other lanes, and variables that a law has gained.
        block, filled = table.slot[nodes] // table.lanes, np.flatnonzero(remembered)
        by_row = memory.reshape(form.history_width, self._law_rows, table.lanes).swapaxes(0, 1)
        bounds = np.unique(of_blocks[block, FIRST_ROW + 1 :] + of_blocks[block, HISTORY_START, None], axis=0)
        law = (np.searchsorted(bounds[:, :-1].ravel(), filled, "right") - 1) % len(self._laws)
        for number, calibrated in enumerate(self._laws):
            by_row[filled[law == number], : len(calibrated.first_history)] = np.reshape(
                calibrated.first_history, (-1, 1)
            )
        memory[places[known, : history.shape[1]]] = history[found[known]]
        self._history.written(memory)
        self._remembered.written(remembered)

    def _history_places(self, nodes: Ints) -> tuple[Ints, Ints, Ints]:
        """For each bond end of these nodes that can have a history: a number for the pair, its row and its places."""
        table, width = self._table, self.form.history_width
        ends = table.ends(nodes, linear_too=False)
        used = np.array([0] + [len(law.history) for law in self.form.laws])[ends.law]
        ends, used = ends[used > 0], used[used > 0, None]
        block, lane = np.divmod(table.slot[ends.node], table.lanes)
        rows = self._block_table()[block, HISTORY_START].astype(np.int64) + ends.row
        places = (rows[:, None] + np.arange(width) * self._law_rows) * table.lanes + lane[:, None]
        # A law with fewer variables leaves the rest of its places unwritten: read its first in their stead.
        places = np.where(np.arange(width) < used, places, places[:, :1])
        return ends.key(), rows, places

    def _status(self) -> Ints:
        return np.repeat(self._block_table()[:, STATUS], self._table.lanes).take(self._table.slot)

    def _block_table(self) -> Ints:
        return self._blocks.read().reshape(self._count, -1)


def _row_table(table: BondTable, form: BondForm) -> Floats:
    """The `row_width` numbers of each row."""
    rows, length = table.rows, table.rows.length[:, None]
    products = [rows.common[:, : form.dimension] * length, length**-2] if has_products(form) else []
    return np.hstack([rows.common[:, : first_sign(form)], rows.signs[:, form.mirrored], *products])
