"""The vector algebra of L-BFGS. A *bank* is several vectors, one after another, in one array."""

import taichi as ti

from ..law.family import Floats
from ..model.bonds import SPAN
from .lanes import load, packet, spanned, store, zeros
from .runtime import Array, Buffer, Launch, Static, kernel
from .state import State


@kernel
def _remember(
    lanes: Static, force: Buffer, mobility: Buffer, direction: Buffer, residual: Buffer, moves: Buffer, changes: Buffer,
    packets: int, newest: int, step: float,
) -> None:  # fmt: skip
    ti.loop_config(block_dim=2048 if lanes > 1 else 128)
    for k in range(packets):
        at, to = packet(k, lanes), packet(newest * packets + k, lanes)
        now = ti.select(load(mobility, at, lanes) > 0, load(force, at, lanes), 0.0)
        move, change = step * load(direction, at, lanes), load(residual, at, lanes) - now
        store(moves, to, move)
        store(changes, to, change)
        store(residual, at, now)


@kernel
def _project(
    lanes: Static, bank: Buffer, first: Buffer, others: Buffer, sums: Buffer, packets: int, count: int, other: int
) -> None:
    """Each vector of the bank times `first`, and times one vector of the bank `others`."""
    tasks = packets // SPAN
    ti.loop_config(block_dim=32 if lanes > 1 else 64)
    for task in range(tasks):
        for vector in range(count):
            one, two = zeros(2, lanes)
            for position in range(SPAN):
                k = spanned(task, position, tasks, lanes)
                values = load(bank, packet(vector * packets + k, lanes), lanes)
                one += values * load(first, packet(k, lanes), lanes)
                two += values * load(others, packet(other * packets + k, lanes), lanes)
            store(sums, packet(2 * vector * tasks + task, lanes), one)
            store(sums, packet((2 * vector + 1) * tasks + task, lanes), two)


@kernel
def _combine(
    lanes: Static, size: Static, out: Buffer, base: Buffer, bank: Buffer, weights: Buffer, residual: Buffer,
    sums: Buffer, packets: int,
) -> None:  # fmt: skip
    """out = base + Σ weight · vector. Also gives its product with the residual, and its largest entry."""
    tasks = packets // SPAN
    ti.loop_config(block_dim=32 if lanes > 1 else 64)
    for task in range(tasks):
        product, largest = zeros(2, lanes)
        for position in range(SPAN):
            k = spanned(task, position, tasks, lanes)
            total = load(base, packet(k, lanes), lanes)
            for vector in ti.static(range(size)):
                total -= load(bank, packet(vector * packets + k, lanes), lanes) * -weights[vector]
            product += total * load(residual, packet(k, lanes), lanes)
            largest = ti.select(ti.abs(total) > largest, ti.abs(total), largest)
            store(out, packet(k, lanes), total)
        store(sums, packet(task, lanes), product)
        store(sums, packet(tasks + task, lanes), largest)


class Pairs:
    """The last few moves s and the changes y of the gradient that came with them."""

    def __init__(self, state: State, size: int) -> None:
        self._team, self._packets = state.model.team, state.size // state.lanes
        self.size, self._each = size, state.size // SPAN
        self.scratch, residual = Array(state.size, state.real), Array(state.size, state.real)
        self._moves, self._changes = Array(size * state.size, state.real), Array(size * state.size, state.real)
        self._weights, self._sums = Array(size, state.real), Array(2 * size * self._each, state.real)
        lanes, moves, changes, rest = state.lanes, self._moves, self._changes, (self._weights, residual, self._sums)
        self._remember = Launch(_remember, lanes, state.force, state.mobility, state.velocity, residual, moves, changes)
        self._on_moves = Launch(_project, lanes, moves, residual, changes, self._sums)
        self._on_changes = Launch(_project, lanes, changes, self.scratch, self.scratch, self._sums)
        self._add_changes = Launch(_combine, lanes, size, self.scratch, residual, changes, *rest)
        self._add_moves = Launch(_combine, lanes, size, state.velocity, self.scratch, moves, *rest)

    def remember(self, newest: int, step: float) -> Floats:
        """Store the step just taken along the direction. Returns every s·r and every s·y with the new y."""
        self._remember(self._packets, newest, step)
        self._on_moves(self._packets, self.size, newest)
        return self._products().T

    def clear(self) -> None:
        """A weight of zero would not silence a NaN."""
        for bank in (self._moves, self._changes):
            bank.clear()

    def residual_plus_changes(self, weights: Floats) -> None:
        """scratch = r + Σ weight · y."""
        self._weights.write(weights)
        self._add_changes(self._packets)

    def changes_times_scratch(self) -> Floats:
        self._on_changes(self._packets, self.size, 0)
        return self._products()[:, 0]

    def set_direction(self, weights: Floats) -> tuple[float, float]:
        """direction = scratch + Σ weight · s. Returns its product with the residual, and its largest entry."""
        self._weights.write(weights)
        self._add_moves(self._packets)
        product, largest = self._sums.read(slice(2 * self._each)).reshape(2, -1)
        everyone = self._team.stack([product.sum(dtype=float), largest.max()])
        return float(everyone[:, 0].sum()), float(everyone[:, 1].max())

    def _products(self) -> Floats:
        return self._team.sum(self._sums.read().reshape(self.size, 2, -1).sum(axis=2, dtype=float))
