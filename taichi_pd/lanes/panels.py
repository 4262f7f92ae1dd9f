"""Many dense matrices on the device, each of which multiplies some entries of one vector and sets some others.

A matrix is stored in *panels* of a few rows, column after column. A CPU thread takes a whole panel, with a row
in each lane. A GPU thread takes one row.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats, Ints, Mask
from ..backend.arrays import Array
from ..backend.compile_time import compile_time, counted, each, item, loaded, on_cpu, one_by_one
from ..backend.launch import Buffer, Launch, Static, kernel
from ..backend.vectors import lane_number, packet

_PANEL = 16  # rows
_COLUMNS_PER_TASK = 600  # of a panel: a few microseconds
_START, _FIRST_COLUMN, _LAST_COLUMN, _FIRST_ROW, _ROWS, _FIELDS = range(6)  # of a panel in the kernel's table


@dataclass(frozen=True, eq=False)
class Wiring:
    """Each entry of the vector is the sum of several `parts`, so that several matrices can add to it at once."""

    parts: int
    size: int  # of the vector
    stage: Ints  # of each matrix, in ascending order. Those of one stage must not depend on each other.
    rows: Ints
    columns: Ints
    lower: Mask  # whether it is zero above its diagonal. If not, it is zero below.
    source: Ints  # for each column of each matrix: the entry that it multiplies
    base: Ints  # for each row: an entry to add to its result
    target: Ints  # and where that goes, as entry · parts + part


class DenseProducts:
    def __init__(self, wiring: Wiring, real: Any, stored: Any, pause_at: int | None = None) -> None:
        """With `pause_at`, the work comes in two halves, of which the second begins with that stage."""
        self._wiring, self._stored, self.vector = wiring, stored, Array(wiring.size * wiring.parts, real)
        self._starts = _starts(-(-wiring.rows // _PANEL) * _PANEL * wiring.columns)
        self._entries = Array(self._starts[-1], stored, zeroed=False)
        width = _PANEL if on_cpu() else 1
        matrix, table = self._tabulate(width)
        tasks, stages, halves = _schedule(wiring.stage[matrix], table, pause_at)
        self._turns = [[half] if on_cpu() else list(pairwise(range(half[0], half[1] + 1))) for half in pairwise(halves)]
        lists = stages, tasks, table, wiring.source * wiring.parts, wiring.base * wiring.parts, wiring.target
        arrays = [Array.of(values, np.int32) for values in lists]
        self._launch = Launch(_multiply, wiring.parts, width, *arrays, self._entries, self.vector)

    def set(self, number: int, matrix: Floats) -> None:
        rows, columns = matrix.shape
        padded = np.zeros((columns, -(-rows // _PANEL), _PANEL), self._stored)
        padded.reshape(columns, padded.shape[1] * _PANEL)[:, :rows] = matrix.T
        self._entries.write(padded.swapaxes(0, 1), self._starts[number])

    def take_over(self, other: "DenseProducts", theirs: Ints, own: Ints) -> None:
        """Set some matrices to those that `other` has."""
        for source, target in zip(theirs, own, strict=True):
            start, stop = other._starts[source : source + 2]  # noqa: SLF001
            self._entries.copy_from(other._entries, start, self._starts[target], stop - start)  # noqa: SLF001

    def multiply(self, half: int) -> None:
        for turn in self._turns[half]:
            self._launch(*turn)

    def _tabulate(self, width: int) -> tuple[Ints, Ints]:
        """For each run of `width` rows: its matrix, and its line of the table."""
        wiring = self._wiring
        runs = -(-wiring.rows // width)
        matrix = np.repeat(np.arange(len(runs)), runs)
        row, columns = (np.arange(len(matrix)) - _starts(runs)[matrix]) * width, wiring.columns[matrix]
        panel, lower = row - row % _PANEL, wiring.lower[matrix]
        first, last = np.where(lower, 0, panel), np.where(lower, np.minimum(panel + _PANEL, columns), columns)
        table = np.empty((len(matrix), _FIELDS), np.int64)
        table[:, _START] = self._starts[matrix] + panel * columns + first * _PANEL + row % _PANEL
        table[:, [_FIRST_COLUMN, _LAST_COLUMN]] = (_starts(wiring.columns)[matrix] + [first, last]).T
        table[:, _FIRST_ROW] = _starts(wiring.rows)[matrix] + row
        table[:, _ROWS] = np.minimum(wiring.rows[matrix] - row, width)
        return matrix, table


def _starts(counts: Ints) -> Ints:
    return np.append(0, np.cumsum(counts))


def _schedule(stage: Ints, table: Ints, pause_at: int | None) -> tuple[Ints, Ints, list[int]]:
    """Where each task starts in the table, where each stage starts among the tasks, and each half among the stages.

    A CPU's task is a few lines, with about as much work in each. A GPU's is one line.
    """
    new_stage = np.diff(stage, prepend=-1) > 0
    work = np.cumsum(table[:, _LAST_COLUMN] - table[:, _FIRST_COLUMN] + _PANEL) // (
        _COLUMNS_PER_TASK if on_cpu() else 1
    )
    tasks = np.flatnonzero(new_stage | (np.diff(work, prepend=0) > 0))
    stages = np.flatnonzero(new_stage[tasks])
    pause = len(stages) if pause_at is None else int(np.sum(stage[new_stage] < pause_at))
    return np.append(tasks, len(stage)), np.append(stages, len(tasks)), [0, pause, len(stages)]


@compile_time
def _entry(vector: Any, first: Any, parts: int) -> Any:
    return sum((item(vector, first + part) for part in range(1, parts)), item(vector, first))


@kernel
def _multiply(
    parts: Static, width: Static, stages: Buffer, tasks: Buffer, table: Buffer, source: Buffer, base: Buffer,
    target: Buffer, entries: Buffer, vector: Buffer, first_stage: int, last_stage: int,
) -> None:  # fmt: skip
    for stage in each(one_by_one(first_stage, last_stage)):
        for task in each(counted(stages[stage], stages[stage + 1], 1)):
            for line in range(tasks[task], tasks[task + 1]):
                start, first, last, first_row, count = [table[line * _FIELDS + k] for k in ti.static(range(_FIELDS))]
                total, row = 0.0, first_row + lane_number(width)
                for column in range(last - first):
                    factor = _entry(vector, source[first + column], parts)
                    total += loaded(packet(entries, start + column * _PANEL, width)) * factor
                if row < first_row + count:
                    vector[target[row]] = total + _entry(vector, base[row], parts)
