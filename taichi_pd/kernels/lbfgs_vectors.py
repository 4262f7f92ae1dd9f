"""The vector algebra of L-BFGS. A *bank* is several vectors, one after another, in one array."""

import taichi as ti

from ..array_types import Floats
from ..backend.arrays import Array
from ..backend.compile_time import each
from ..backend.launch import Buffer, Launch, Static, View, kernel
from .system import System


@kernel
def _remember(
    entries: View, force: Buffer, mobility: Buffer, direction: Buffer, residual: Buffer, moves: Buffer, changes: Buffer,
    newest: int, step: float,
) -> None:  # fmt: skip
    for entry in each(entries.together(2048)):
        now = ti.select(entry.read(mobility) > 0, entry.read(force), 0.0)
        move, change = step * entry.read(direction), entry.read(residual) - now
        entry.write(moves, newest, move)
        entry.write(changes, newest, change)
        entry.write(residual, 0, now)


@kernel
def _project(entries: View, bank: Buffer, first: Buffer, others: Buffer, sums: Buffer, count: int, other: int) -> None:
    """Each vector of the bank times `first`, and times one vector of the bank `others`."""
    for share in each(entries.shares(32)):
        for vector in range(count):
            one, two = share.zeros(2)
            for entry in each(share.nodes()):
                value = entry.read(bank, vector)
                one += value * entry.read(first)
                two += value * entry.read(others, other)
            share.record(sums, 2 * vector, one)
            share.record(sums, 2 * vector + 1, two)


@kernel
def _combine(
    size: Static, entries: View, out: Buffer, base: Buffer, bank: Buffer, weights: Buffer, residual: Buffer,
    sums: Buffer,
) -> None:  # fmt: skip
    """out = base + Σ weight · vector. Also gives its product with the residual, and its largest entry."""
    for share in each(entries.shares(32)):
        product, largest = share.zeros(2)
        for entry in each(share.nodes()):
            total = entry.read(base)
            for vector in ti.static(range(size)):
                total -= entry.read(bank, vector) * -weights[vector]
            product += total * entry.read(residual)
            largest = ti.select(ti.abs(total) > largest, ti.abs(total), largest)
            entry.write(out, 0, total)
        share.record(sums, 0, product)
        share.record(sums, 1, largest)


class CurvaturePairs:
    """The last few moves s, and the changes y of the gradient that came with them."""

    def __init__(self, system: System, size: int) -> None:
        entries = system.nodes.flattened(system.dimension)
        self.size, self.scratch, residual = size, entries.zeros(), entries.zeros()
        self._moves, self._changes = moves, changes = entries.zeros(size), entries.zeros(size)
        self._weights, self._sums = Array(size, system.real), entries.partial_sums(2 * size)
        direction, sums = system.velocity, self._sums.array
        self._remember = Launch(_remember, entries, system.force, system.mobility, direction, residual, moves, changes)
        self._on_moves = Launch(_project, entries, moves, residual, changes, sums, size)
        self._on_changes = Launch(_project, entries, changes, self.scratch, self.scratch, sums, size)
        rest = self._weights, residual, sums
        self._add_changes = Launch(_combine, size, entries, self.scratch, residual, changes, *rest)
        self._add_moves = Launch(_combine, size, entries, direction, self.scratch, moves, *rest)

    def remember(self, newest: int, step: float) -> Floats:
        """Store the step just taken along the direction. Returns every s·r and every s·y with the new y."""
        self._remember(newest, step)
        self._on_moves(newest)
        return self._products().T

    def clear(self) -> None:
        """A weight of zero would not silence a NaN."""
        for bank in (self._moves, self._changes):
            bank.clear()

    def residual_plus_changes(self, weights: Floats) -> None:
        """scratch = r + Σ weight · y."""
        self._weights.write(weights)
        self._add_changes()

    def changes_times_scratch(self) -> Floats:
        self._on_changes(0)
        return self._products()[:, 0]

    def set_direction(self, weights: Floats) -> tuple[float, float]:
        """direction = scratch + Σ weight · s. Returns its product with the residual, and its largest entry."""
        self._weights.write(weights)
        self._add_moves()
        return self._sums.total_and_greatest()

    def _products(self) -> Floats:
        return self._sums.totals(2 * self.size).reshape(self.size, 2)
