"""The numbers that bonds keep for the laws of their nodes. On a CPU only a block that keeps them takes memory."""

from typing import Any

import numpy as np

from ..array_types import Floats, Ints
from ..backend.arrays import Array
from .form import FLOWING, RELAXED_COLUMNS, RELAXED_START, RELAXED_WIDTH, RELAXING
from .table import BondList, BondTable


class RelaxedStorage:
    def __init__(self, table: BondTable, rows: Ints, real: Any) -> None:
        """`rows` has the first of each block, and that after its last."""
        self._table, self._counts = table, rows[:, 1] - rows[:, 0]
        self._start = np.cumsum(self._counts) - rows[:, 1]  # plus a row's number gives its place
        blocks = np.zeros((len(rows), RELAXED_COLUMNS), np.int32)
        blocks[:, RELAXED_START] = self._start
        self._blocks = Array.of(blocks, np.int32)
        self._numbers = Array(int(self._counts.sum()) * RELAXED_WIDTH * table.lanes, real, zeroed=False)
        self.arrays = self._blocks, self._numbers

    def export(self) -> dict[str, Any]:
        """By node numbers, so that any layout can take them back."""
        table = self._table
        ends = table.ends(np.flatnonzero(self._blocks.read()[RELAXING::RELAXED_COLUMNS][table.slot // table.lanes]))
        numbers = self._numbers.read()[self._places(ends)]
        kept = numbers.any(axis=1)
        nodes = np.unique(table.domain.number[ends.node[kept]])
        return {"relaxed_nodes": nodes, "relaxed_bonds": ends.key()[kept], "relaxed": numbers[kept]}

    def restore(self, relaxed_nodes: Ints, relaxed_bonds: Ints, relaxed: Floats) -> None:
        table, memory = self._table, self._numbers.read()
        nodes, relaxes = table.domain.find(relaxed_nodes)[1], np.zeros(len(self._start), bool)
        relaxes[table.slot[nodes] // table.lanes] = True
        blocks = self._blocks.read().reshape(-1, RELAXED_COLUMNS)
        blocks[:, RELAXING] = FLOWING * relaxes
        self._blocks.write(blocks)
        memory.reshape(-1, RELAXED_WIDTH * table.lanes)[np.repeat(relaxes, self._counts)] = 0
        ends = table.ends(nodes)
        _, own, stored = np.intersect1d(ends.key(), relaxed_bonds, return_indices=True)
        memory[self._places(ends[own])] = relaxed[stored]
        self._numbers.written(memory)

    def _places(self, ends: BondList) -> Ints:
        block, lane = np.divmod(self._table.slot[ends.node], self._table.lanes)
        rows = self._start[block] + ends.row
        return np.asarray(
            (rows[:, None] * RELAXED_WIDTH + np.arange(RELAXED_WIDTH)) * self._table.lanes + lane[:, None]
        )
