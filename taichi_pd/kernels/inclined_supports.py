"""Holding nodes along directions other than the axes. The main kernels take them to be free, and these correct that."""

from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats
from ..backend.arrays import Array
from ..backend.compile_time import compile_time, counted, each, item, tensor
from ..backend.launch import Buffer, Launch, Static, View, kernel
from ..lanes.bond_storage import BondStorage
from ..lanes.node_storage import NodeStorage
from ..model.model import Model
from .motion import applied_load
from .support_forces import Support


class Inclined(Support):
    record: Array

    def __init__(self, model: Model, nodes: NodeStorage, bonds: BondStorage, batch: int, *common: Any) -> None:
        super().__init__(*common)
        supports = model.boundary.inclined
        assert supports
        self._model, self._supports, self._bonds = model, supports, bonds
        places, values = (Array.of(numbers, np.int32) for numbers in (nodes.places(supports.node), supports.value))
        self._fixed = places, values, Array.of(supports.direction, nodes.real), Array.of(supports.move, nodes.real)
        self.record = Array(batch * supports.value.size, nodes.real)

    def holding(self, displacement: Array, velocity: Array, values: Array) -> Launch:
        return Launch(_hold, self._bonds, *self._fixed, displacement, velocity, values, len(self._supports.node))

    def reacting(self, loading: Any, force: Array, loads: tuple[Array, ...]) -> Launch:
        return Launch(_react, loading, self._bonds, *self._fixed, force, *loads, self.record, len(self._supports.node))

    def reactions(self, entries: int) -> tuple[Floats, Floats]:
        value, count = self._supports.value.ravel(), len(self._model.boundary.keys)
        forces = self.record.read(slice(entries * value.size)).reshape(entries, value.size).astype(float)
        domain = self._model.domain
        return domain.sum_by(value + 1, count + 1, forces.T)[1:].T, domain.sum(forces**2, axis=1)

    def quadratic_form(self, weight: Floats) -> Floats:
        supports, count = self._supports, len(self._model.boundary.keys) + 1
        terms = np.einsum("n,nka,nla->nkl", weight[supports.node], supports.move, supports.move)
        label = (supports.value[:, :, None] + 1) * count + supports.value[:, None, :] + 1
        return np.asarray(
            self._model.domain.sum_by(label.ravel(), count**2, terms.ravel()).reshape(count, count)[1:, 1:]
        )


@compile_time
def _row(array: Any, hold: Any, dimension: int) -> Any:
    return tensor([item(array, hold * dimension + axis) for axis in range(dimension)])


@kernel
def _hold(
    nodes: View, place: Buffer, value: Buffer, direction: Buffer, move: Buffer,
    displacement: Buffer, velocity: Buffer, values: Buffer, count: int, first_value: int, step: float, rate: float,
) -> None:  # fmt: skip
    dimension = ti.static(nodes.form.dimension)
    for i in each(counted(0, count, 256)):
        node = nodes.at(place[i])
        u = ti.Vector([node.read(displacement, axis) for axis in ti.static(range(dimension))])
        v = ti.Vector([node.read(velocity, axis) for axis in ti.static(range(dimension))])
        for hold in range(i * dimension, (i + 1) * dimension):
            if value[hold] >= 0:
                along, unit_move = _row(direction, hold, dimension), _row(move, hold, dimension)
                miss = values[first_value + value[hold]] - along.dot(u)
                u += miss * unit_move
                v += (rate * (miss + step * along.dot(v)) - along.dot(v)) * unit_move
        for axis in ti.static(range(dimension)):
            node.write(displacement, axis, u[axis])
            node.write(velocity, axis, v[axis])
            node.publish("displacement", axis, u[axis])


@kernel
def _react(
    loading: Static, nodes: View, place: Buffer, value: Buffer, direction: Buffer, move: Buffer,
    force: Buffer, shapes: Buffer, vectors: Buffer, values: Buffer, extra: Buffer, record: Buffer,
    count: int, first_load: int, entry: int,
) -> None:  # fmt: skip
    dimension = ti.static(nodes.form.dimension)
    for i in each(counted(0, count, 256)):
        node, inner, net = nodes.at(place[i]), ti.Vector([0.0] * dimension), ti.Vector([0.0] * dimension)
        for axis in ti.static(range(dimension)):
            inner[axis] = node.read(force, axis)
            net[axis] = inner[axis] + applied_load(loading, node, axis, shapes, vectors, values, extra, first_load)
        for hold in range(i * dimension, (i + 1) * dimension):
            reaction = -_row(move, hold, dimension).dot(net)
            inner += reaction * _row(direction, hold, dimension)
            record[entry * count * dimension + hold] = reaction
        for axis in ti.static(range(dimension)):
            node.write(force, axis, inner[axis])
