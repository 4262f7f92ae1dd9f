"""Points that move as weighted sums of nodes, and that hand their forces back by the same weights."""

from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats, Ints
from ..backend.arrays import Array
from ..backend.compile_time import compile_time, counted, each, item, tensor
from ..backend.launch import Buffer, Launch, Static, View, kernel
from ..lanes.node_storage import NodeStorage
from ..parallel import Domain


class WeightedSums:
    """Every process has the `motion` of every point, and must work out the same `push` on it."""

    def __init__(
        self, shape: tuple[int, int], terms: tuple[Ints, Ints, Floats], domain: Domain, nodes: NodeStorage,
        displacement: Array, force: Array,
    ) -> None:  # fmt: skip
        """`shape` counts the points and axes. A term is a point, a node's number, and one weight or one per axis."""
        (count, dimension), self._processes, (own, node) = shape, domain.processes, domain.find(terms[1])
        point, weight = terms[0][own], terms[2][own]
        per_axis = weight.ndim > 1 and weight.shape[1] > 1
        self.motion, self.push = (Array(count * dimension, nodes.real) for _ in range(2))

        def rows(label: Ints, count: int, other: Ints) -> list[Array]:
            order, start = np.argsort(label, kind="stable"), np.append(0, np.cumsum(np.bincount(label, None, count)))
            return [Array.of(start, np.int32), Array.of(other[order], np.int32), Array.of(weight[order], nodes.real)]

        by_point = rows(point, count, nodes.places(node))
        self._gather = Launch(_gather, dimension, per_axis, nodes, *by_point, displacement, self.motion, count)
        touched, place = np.unique(node, return_inverse=True)
        by_node = Array.of(nodes.places(touched), np.int32), *rows(place, len(touched), point)
        self.scatter = Launch(_scatter, dimension, per_axis, nodes, *by_node, self.push, force, len(touched))
        """Call it to add the pushes to the nodes' force."""

    def gather(self) -> None:
        self._gather()
        if self._processes.count > 1:
            self.motion.write(self._processes.add_up(self.motion.read()))


@compile_time
def vector_at(array: Any, start: Any, dimension: int) -> Any:
    return tensor([item(array, start + axis) for axis in range(dimension)])


@compile_time
def _weight(weights: Any, term: Any, dimension: int, per_axis: bool) -> Any:
    return vector_at(weights, term * dimension, dimension) if per_axis else item(weights, term)


@kernel
def _gather(
    dimension: Static, per_axis: Static, nodes: View, start: Buffer, place: Buffer, weight: Buffer,
    displacement: Buffer, motion: Buffer, points: int,
) -> None:  # fmt: skip
    for point in each(counted(0, points, 512)):
        total = ti.Vector([0.0] * dimension)
        for term in range(start[point], start[point + 1]):
            node = nodes.at(place[term])
            moved = ti.Vector([node.read(displacement, axis) for axis in ti.static(range(dimension))])
            total += _weight(weight, term, dimension, per_axis) * moved
        for axis in ti.static(range(dimension)):
            motion[point * dimension + axis] = total[axis]


@kernel
def _scatter(
    dimension: Static, per_axis: Static, nodes: View, place: Buffer, start: Buffer, point: Buffer, weight: Buffer,
    push: Buffer, force: Buffer, count: int,
) -> None:  # fmt: skip
    for i in each(counted(0, count, 512)):
        node, total = nodes.at(place[i]), ti.Vector([0.0] * dimension)
        for term in range(start[i], start[i + 1]):
            total += _weight(weight, term, dimension, per_axis) * vector_at(push, point[term] * dimension, dimension)
        for axis in ti.static(range(dimension)):
            node.write(force, axis, node.read(force, axis) + total[axis])
