"""Loops over nodes, and sums over them, for kernels.

    for node in each(nodes.all()):
        node.write(out, 0, node.read(mass) * node.read(velocity, axis))

On a CPU one turn of such a loop takes a whole block, with a node in each lane (see backend/vectors.py).
"""

from collections.abc import Iterator
from typing import Any

from ..backend.compile_time import CompileTimeObject, assign, compile_time, counted, item, loaded, loop, store, variable
from ..backend.vectors import any_lane, greatest_of_lanes, packet, sum_of_lanes
from .table import SPAN


class Lanes(CompileTimeObject):
    """Stands for one thing, or for one in each lane."""

    width: int

    @compile_time
    def any(self, condition: Any) -> Any:
        """Whether the condition holds for any of the things that this stands for."""
        return any_lane(condition, self.width)

    @compile_time
    def total(self, value: Any) -> Any:
        """The sum of a value over the things that this stands for."""
        return sum_of_lanes(value, self.width)

    @compile_time
    def load(self, array: Any, index: Any) -> Any:
        return loaded(packet(array, index, self.width))

    @compile_time
    def store(self, array: Any, index: Any, value: Any) -> None:
        store(packet(array, index, self.width), value)


class Node(Lanes):
    """One node, to the kernel that uses it. With no `lane`, it is in truth a whole block."""

    def __init__(self, nodes: "Nodes", block: Any, lane: Any = None) -> None:
        self.nodes, self.block, self.lane = nodes, block, 0 if lane is None else lane
        self.width = nodes.lanes if lane is None else 1

    @compile_time
    def read(self, array: Any, component: Any = 0) -> Any:
        return self.load(array, self._place(component))

    @compile_time
    def write(self, array: Any, component: Any, value: Any) -> None:
        self.store(array, self._place(component), value)

    @compile_time
    def record(self, array: Any, size: int, number: Any = 0) -> "Record":
        """Its part of an array from `NodeStorage.put_records`, or of the `number`th of several in one array."""
        return Record(self, array, variable((number * self.nodes.blocks + self.block) * size))

    def _place(self, component: Any) -> Any:
        return (component * self.nodes.blocks + self.block) * self.nodes.lanes + self.lane


class Record(CompileTimeObject):
    """Some values of a node that lie side by side. A CPU reads ahead in only so many places at once."""

    def __init__(self, node: Node, array: Any, first: Any) -> None:
        self._node, self._array, self._first = node, array, first

    @compile_time
    def read(self, field: int) -> Any:
        return self._node.load(self._array, self._place(field))

    @compile_time
    def write(self, field: int, value: Any) -> None:
        self._node.store(self._array, self._place(field), value)

    def _place(self, field: int) -> Any:
        return (self._first + field) * self._node.nodes.lanes + self._node.lane


class Nodes(CompileTimeObject):
    """A `NodeStorage`, as a kernel sees it. The loops also visit padding, where arrays hold what `pack` was told."""

    def __init__(self, lanes: int, blocks: Any) -> None:
        self.lanes, self.blocks = lanes, blocks

    @loop
    def all(self, chunk: int = 512) -> Iterator[Any]:
        """A CPU's thread takes a `chunk` of nodes at a time."""
        for block in counted(0, self.blocks, max(chunk // self.lanes, 1)):
            yield self.node(block)

    @compile_time
    def at(self, place: Any) -> Any:
        """The single node at one of `NodeStorage.places`."""
        place = variable(place)
        return self.node(variable(place // self.lanes), variable(place % self.lanes))

    @loop
    def portions(self) -> Iterator["Portion"]:
        """For sums. Each portion is summed in a fixed order, so the total does not depend on the threads."""
        for task in counted(0, self.blocks // SPAN, 1):
            yield Portion(self, task)

    def node(self, block: Any, lane: Any = None) -> Any:
        return Node(self, block, lane)


class Portion(Lanes):
    """The nodes that one task sums over. `PartialSums` adds up what the portions record."""

    def __init__(self, nodes: Nodes, task: Any) -> None:
        self._nodes, self._task, self._tasks, self.width = nodes, task, nodes.blocks // SPAN, nodes.lanes

    @loop
    def nodes(self) -> Iterator[Any]:
        for position in counted(0, SPAN):
            yield self._node(position)

    @loop
    def components(self, count: int) -> Iterator[tuple[Any, Any]]:
        """Each node with each of `count` components."""
        for position in counted(0, SPAN * count):
            yield self._node(position % SPAN), variable(position // SPAN)

    @compile_time
    def record(self, sums: Any, number: Any, value: Any) -> None:
        assign(item(sums, number * self._tasks + self._task), self.total(value))

    @compile_time
    def record_greatest(self, sums: Any, number: Any, value: Any) -> None:
        assign(item(sums, number * self._tasks + self._task), greatest_of_lanes(value, self.width))

    def _node(self, position: Any) -> Any:
        """CPU threads take runs of blocks, and GPU threads take turns."""
        block = self._task * SPAN + position if self.width > 1 else position * self._tasks + self._task
        return self._nodes.node(variable(block))
