"""The vector algebra of L-BFGS, in one kernel before the forces and one after them.

The *bank* holds, for each of the last few iterations, its direction and the preconditioner's response to its residual.
Every new direction is a sum of those and of the newest response, so the host needs only their products with residuals.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats
from ..backend.arrays import Array
from ..backend.compile_time import each
from ..backend.launch import Buffer, Launch, Static, View, kernel
from ..inputs.limits import MAGNITUDE
from .motion import applied_load, place_node
from .patches import NodeNumbers, Patches, response, vector_in
from .system import System

_LARGEST, _ROUNDING_FORCE, _ROUNDING_ENERGY, _UNBALANCED, _EXTERNAL, _RESPONSE, _BANK = range(7)


@dataclass(frozen=True, eq=False)
class Products:
    """Over the whole model. Norms are squared."""

    largest: float  # entry of the last direction
    rounding: tuple[float, float]  # Σ (ku)² and Σ ku², with each node's own stiffness k
    unbalanced: float
    external: float
    response: float  # the residual times the response to it
    bank: list[float]  # the residual times the direction and the response, for each place in the bank


class Bank:
    def __init__(self, system: System, patches: Patches, places: int) -> None:
        self._system, self._patches, nodes = system, patches, system.nodes
        self._bank = nodes.zeros(2 * places * system.dimension, np.float32)
        self._weights, self.sums = Array(2 * places + 1, system.real), nodes.partial_sums(_BANK + 2 * places)
        self._slide = Launch(_slide, system.bonds, self._bank, system.displacement)
        self._measures: dict[bool, Launch] = {}
        self._steps: tuple[tuple[object, ...], Launch] | None = None

    def step(self, weights: list[float], newest: int, step: float, reach: float) -> None:
        """Make a direction, store it at place `newest`, and go along it. No node goes further than `reach` on an axis.

        `weights` has one for the response to the present residual, and then one for each vector in use.
        """
        system, patches = self._system, self._patches
        if self._steps is None or self._steps[0] is not patches.for_response:
            arrays = self._bank, self._weights, system.displacement, self.sums.array
            self._steps = patches.for_response, Launch(_step, system.bonds, *arrays, *patches.for_response)
        self._weights.write(np.array(weights))
        self._steps[1](len(weights) // 2, newest, step, min(reach, MAGNITUDE))

    def slide(self, newest: int, start: float, end: float, reach: float) -> None:
        """From one step along that direction to another."""
        self._slide(newest, start, end, min(reach, MAGNITUDE))

    def first_direction(self) -> Floats:
        return self._system.nodes.get_field(self._bank, 2 * self._system.dimension, slice(self._system.dimension))

    def measure(self, with_user_forces: bool, add_loads: bool, places: int) -> None:
        """Find the residual, and its products with the places in use."""
        system, patches = self._system, self._patches
        if with_user_forces not in self._measures:
            loading, loads = system.loads.loading(with_user_forces)
            arrays = system.force, patches.numbers, patches.residual, self._bank, self.sums.array
            first_load = system.model.boundary.first_load
            self._measures[with_user_forces] = Launch(_measure, loading, system.nodes, *loads, *arrays, first_load)
        self._measures[with_user_forces](add_loads, places)

    def products(self, places: int, coarse_work: float) -> Products:
        largest, sums = self.sums.greatest_and_totals(_BANK + 2 * places, coarse_work)
        force, energy, unbalanced, external, own, *bank, coarse = sums
        return Products(largest, (force, energy), unbalanced, external, own + coarse, bank)


@kernel
def _step(
    nodes: View, bank: Buffer, weights: Buffer, displacement: Buffer, sums: Buffer,
    stride: Static, groups: View, local: Buffer, numbers: Buffer, residual: Buffer, coarse: Buffer, first_motion: int,
    places: int, newest: int, step: float, reach: float,
) -> None:  # fmt: skip
    dimension = ti.static(nodes.form.dimension)
    for portion in each(nodes.portions()):
        largest, rounding_force, rounding_energy = 0.0, 0.0, 0.0
        for node in each(portion.nodes()):
            moved = response(node, stride, groups, local, numbers, residual, coarse, first_motion)
            direction = [part * weights[0] for part in ti.static(moved)]
            for place in range(places):
                stored = node.record(bank, 2 * dimension, place)
                for k in ti.static(range(2 * dimension)):
                    direction[k % dimension] += stored.read(k) * weights[1 + 2 * place + k // dimension]
            new, square = node.record(bank, 2 * dimension, newest), 0.0
            for k, part in ti.static(enumerate(direction + moved)):
                new.write(k, part)
            for axis in ti.static(range(dimension)):
                along = new.read(axis)  # as the bank has rounded it
                now = node.read(displacement, axis) + _within(reach, step * along)
                place_node(node, axis, displacement, now)
                largest = ti.max(largest, ti.abs(along))
                square += now * now
            stiffness = NodeNumbers(node, numbers, dimension).stiffness
            rounding_energy += square * stiffness
            rounding_force += square * stiffness * stiffness
        portion.record_greatest(sums, _LARGEST, largest)
        portion.record(sums, _ROUNDING_FORCE, rounding_force)
        portion.record(sums, _ROUNDING_ENERGY, rounding_energy)


@kernel
def _slide(
    nodes: View, bank: Buffer, displacement: Buffer, newest: int, start: float, end: float, reach: float
) -> None:
    for node in each(nodes.all()):
        stored = node.record(bank, 2 * nodes.form.dimension, newest)
        for axis in ti.static(range(nodes.form.dimension)):
            change = _within(reach, end * stored.read(axis)) - _within(reach, start * stored.read(axis))
            place_node(node, axis, displacement, node.read(displacement, axis) + change)


@ti.func
def _within(reach: float, move: float) -> Any:
    """Coming back from a wild move would lose the digits of the displacement."""
    return ti.select(move > reach, reach, ti.select(move < -reach, -reach, move))


@kernel
def _measure(
    loading: Static, nodes: View, shapes: Buffer, vectors: Buffer, values: Buffer, extra: Buffer,
    force: Buffer, numbers: Buffer, residual: Buffer, bank: Buffer, sums: Buffer,
    first_load: int, add_loads: float, places: int,
) -> None:  # fmt: skip
    dimension = ti.static(loading.dimension)
    for portion in each(nodes.portions()):
        unbalanced, external, work = 0.0, 0.0, 0.0
        for node in each(portion.nodes()):
            net, own = [0.0] * dimension, NodeNumbers(node, numbers, dimension)
            for axis in ti.static(range(dimension)):
                inner, free = node.read(force, axis), own.free(axis) > 0
                applied = add_loads * applied_load(loading, node, axis, shapes, vectors, values, extra, first_load)
                net[axis], outer = ti.select(free, inner + applied, 0.0), ti.select(free, applied, inner)
                unbalanced += net[axis] * net[axis]
                external += outer * outer
                node.record(residual, dimension).write(axis, net[axis])
            for axis, moved in ti.static(enumerate(own.response(net))):
                work += net[axis] * moved
        portion.record(sums, _UNBALANCED, unbalanced)
        portion.record(sums, _EXTERNAL, external)
        portion.record(sums, _RESPONSE, work)
        for place in range(places):
            totals = [0.0] * 2
            for node in each(portion.nodes()):
                stored, parts = node.record(bank, 2 * dimension, place), vector_in(node, residual, dimension)
                for k in ti.static(range(2 * dimension)):
                    totals[k // dimension] += parts[k % dimension] * stored.read(k)
            for k in ti.static(range(2)):
                portion.record(sums, _BANK + 2 * place + k, totals[k])
