"""The bonds on the device, with their history and the values that nodes share with their neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..backend.arrays import Array
from ..backend.launch import Launch
from ..errors import InputError
from ..inputs.limits import ARRAY_ITEMS, MASKED_ITEMS
from ..law.calibrated import CalibratedLaw
from .bond_views import (
    COMMITTED,
    ELASTIC,
    FIRST_CELL,
    FIRST_ROW,
    HISTORY_START,
    STATUS,
    BondedNodes,
    ListedBonds,
    block_width,
    row_width,
)
from .form import BondForm
from .node_storage import NodeStorage
from .table import BondList, BondTable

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
        with_history = blocks[:, -1] - blocks[:, FIRST_ROW + 1]
        blocks[:, HISTORY_START] = np.cumsum(with_history) - blocks[:, -1]  # plus a row's number gives its place
        items, width = int(with_history.sum()) * form.history_width * lanes, row_width(form, lanes)
        shared = sum(map(len, form.channels.values())) * self._cells
        if items > ARRAY_ITEMS or max(len(table.rows.offset) * width, shared) > 2 * MASKED_ITEMS:
            problem = "gives more bonds than one rank can index. Make it larger, or use more MPI ranks."
            raise InputError(problem, "model.spacing")

        self._blocks, self._shared = Array.of(blocks, np.int32), Array(shared, self._real)
        self._history = Array(items, self._real, zeroed=False)  # a block fills its own part when it first yields
        self._fixed = (
            Array.of(table.rows.offset, np.int32),
            Array.of(table.rows.numbers[:, :width], self._real),
            Array.of(table.rows.volume, self._real),
            Array.of(np.array([number for law in laws for number in law.numbers]), self._real),
        )

    def kernel_arguments(self) -> tuple[Any, Any, list[Any]]:
        arrays = [self._blocks, *self._fixed, self._shared, self._history]
        return BondedNodes, (self.form, self._table.lanes), [self._count, self._cells, *arrays]

    def listed(self, bonds: BondList) -> Listed:
        _, frozen, parts = self.kernel_arguments()
        slot, row = Array.of(self._table.slot[bonds.node], np.int32), Array.of(bonds.row, np.int32)
        return Listed(frozen, [len(bonds), slot, row, *parts])

    def evaluate(self, kernel: Any, count: int, bonds: BondList) -> Floats:
        """Run `kernel(listed, out)`, which writes `count` values for each bond. Gives one row for each value."""
        answers = np.empty((count, len(bonds)))
        for start in range(0, len(bonds), _BONDS_AT_ONCE):
            part = bonds[start : start + _BONDS_AT_ONCE]
            out = Array(count * len(part), self._real, zeroed=False)
            Launch(kernel, self.listed(part), out)()
            answers[:, start : start + len(part)] = out.read().reshape(count, -1)
        return answers

    def share(self, name: str, values: Floats, empty: float = 0.0) -> None:
        """Set one of `BondForm.channels`, from one row for each node."""
        for channel, column in zip(self.form.channels[name], values.T, strict=True):
            cells = np.append(self._domain.spread(column, empty), [empty] * self._table.lanes)
            self._shared.write(cells, channel * self._cells)

    def shared(self, name: str) -> Floats:
        """What `share` takes."""
        channels = self.form.channels[name]
        cells = self._shared.read(slice(channels.start * self._cells, channels.stop * self._cells))
        return np.array(cells.reshape(-1, self._cells)[:, self._domain.cell].T, float, order="C")

    def copy_shared(self, source: str, target: str) -> None:
        """With the halo."""
        first, to = (self.form.channels[name].start * self._cells for name in (source, target))
        self._shared.copy_within(first, to, len(self.form.channels[source]) * self._cells)

    def exchange_halo(self, name: str) -> None:
        """Bring in what the nodes of other processes share, after a kernel has changed it."""

        def read(cells: slice) -> Floats:
            starts = [channel * self._cells for channel in self.form.channels[name]]
            return np.stack([self._shared.read(slice(start + cells.start, start + cells.stop)) for start in starts])

        def write(cells: slice, values: Floats) -> None:
            for channel, component in zip(self.form.channels[name], values, strict=True):
                self._shared.write(component, channel * self._cells + cells.start)

        self._domain.exchange_halo(read, write)

    def has_history(self) -> Mask:
        """For each node, whether its bonds have a history, committed or not. If not, all are as new."""
        return self._status() != ELASTIC

    def export_history(self) -> dict[str, Any]:
        """The committed history, by node numbers, so that any layout can take it back."""
        nodes = np.flatnonzero(self._status() == COMMITTED)
        keys, places = self._history_places(nodes)
        return {"yielded": nodes + self._domain.first, "bond": keys, "history": self._history.read()[places]}

    def import_history(self, yielded: Ints, bond: Ints, history: Floats) -> None:
        table, form, of_blocks = self._table, self.form, self._block_table().copy()
        blocks = np.unique(table.slot[yielded[self._domain.owns(yielded)] - self._domain.first] // table.lanes)
        of_blocks[:, STATUS] = ELASTIC
        of_blocks[blocks, STATUS] = COMMITTED
        self._blocks.write(of_blocks)
        memory = self._history.read()
        for number, law in enumerate(self._laws, 1):  # for lanes that the checkpoint has nothing on
            first = np.zeros((form.history_width, table.lanes))
            first[: len(law.first_history)] = np.reshape(law.first_history, (-1, 1))
            rows = of_blocks[blocks, FIRST_ROW + number : FIRST_ROW + number + 2]
            for start, end in rows + of_blocks[blocks, HISTORY_START, None]:
                memory[start * first.size : end * first.size] = np.tile(first.ravel(), end - start)
        keys, places = self._history_places(np.flatnonzero(self.has_history()))
        if len(bond):
            order = np.argsort(bond)
            found = order[np.minimum(np.searchsorted(bond, keys, sorter=order), len(bond) - 1)]
            # A law may have gained variables since the checkpoint. They come last, and keep their first values.
            memory[places[bond[found] == keys, : history.shape[1]]] = history[found[bond[found] == keys]]
        self._history.written(memory)

    def _history_places(self, nodes: Ints) -> tuple[Ints, Ints]:
        """For each bond end of these nodes that has a history: a number for the pair, and its places in the history."""
        table, width = self._table, self.form.history_width
        ends = table.ends(nodes, linear_too=False)
        used = np.array([0] + [len(law.history) for law in self.form.laws])[ends.law]
        ends, used = ends[used > 0], used[used > 0, None]
        block, lane = np.divmod(table.slot[ends.node], table.lanes)
        first = (self._block_table()[block, HISTORY_START].astype(np.int64) + ends.row) * width
        places = (first[:, None] + np.arange(width)) * table.lanes + lane[:, None]
        # A law with fewer variables leaves the rest of its places unwritten: read its first in their stead.
        places = np.where(np.arange(width) < used, places, places[:, :1])
        return np.asarray(ends.numbers @ [self._domain.node_count, 1], np.int64), places

    def _status(self) -> Ints:
        return self._block_table()[self._table.slot // self._table.lanes, STATUS]

    def _block_table(self) -> Ints:
        return self._blocks.read().reshape(self._count, -1)
