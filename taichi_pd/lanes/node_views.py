"""Loops over nodes, and sums over them, for kernels.

    for node in each(nodes.together()):
        node.write(out, 0, node.read(mass) * node.read(velocity, axis))

LLVM packs loads and stores only if it can prove them consecutive, which it cannot where a 32-bit index might overflow.
That is the reason for the masks here and in `bond_views`. They change no value.
"""

import operator
from collections.abc import Iterator
from functools import reduce
from typing import Any

import taichi as ti

from ..backend.compile_time import (
    CompileTimeObject,
    assign,
    compile_time,
    counted,
    entries_of,
    filled,
    item,
    load_run,
    loop,
    store_run,
    tensor,
    variable,
)
from .table import SPAN


class Lanes(CompileTimeObject):
    """Stands for one thing, or for one in each lane. Its values are then vectors, and arithmetic treats them alike."""

    width: int

    @compile_time
    def full(self, value: Any) -> Any:
        return filled(value, self.width)

    @compile_time
    def zeros(self, count: int) -> list[Any]:
        return [self.full(0.0) for _ in range(count)]

    @compile_time
    def any(self, condition: Any) -> Any:
        """For an `if`: whether the condition holds for any of the things that this stands for."""
        return reduce(operator.or_, self.each_lane(variable(ti.select(condition, 1, 0)))) > 0

    @compile_time
    def total(self, value: Any) -> Any:
        """One number: the sum of a value over the things that this stands for."""
        return self._folded(operator.add, value)

    def _folded(self, operation: Any, value: Any) -> Any:
        parts = self.each_lane(variable(value))
        while len(parts) > 1:
            parts = list(map(operation, parts[: len(parts) // 2], parts[len(parts) // 2 :]))
        return parts[0]

    @compile_time
    def each_of(self, function: Any, value: Any) -> Any:
        """A function of one number, such as `ti.sqrt`, in a form that a `vector_kernel` can compile."""
        return self.gathered([function(entry) for entry in self.each_lane(variable(value))])

    @compile_time
    def look_up(self, array: Any, index: Any) -> Any:
        """`array[index]`, where the index is one of this thing's values."""
        return self.gathered([item(array, place) for place in self.each_lane(variable(index))])

    def gathered(self, entries: list[Any]) -> Any:
        return tensor(entries) if self.width > 1 else entries[0]

    @compile_time
    def in_lane(self, value: Any, lane: Any) -> Any:
        return item(value, lane) if self.width > 1 else value

    def each_lane(self, value: Any) -> list[Any]:
        return entries_of(value, self.width)

    def load(self, array: Any, index: Any) -> Any:
        return load_run(array, index, self.width)

    def store(self, array: Any, index: Any, value: Any) -> None:
        store_run(array, index, self.width, value)


def packet(number: Any, lanes: int) -> Any:
    """Where the `number`th run of `lanes` elements starts."""
    return (number * lanes) & (2**31 - lanes)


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
        return packet(component * self.nodes.blocks + self.block, self.nodes.lanes) + self.lane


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
        return packet(self._first + field, self._node.nodes.lanes) + self._node.lane


class Nodes(CompileTimeObject):
    """A `NodeStorage`, as a kernel sees it. The loops also visit padding, where arrays hold what `pack` was told."""

    def __init__(self, lanes: int, blocks: Any) -> None:
        self.lanes, self.blocks = lanes, blocks

    @loop
    def together(self, chunk: int = 256) -> Iterator[Any]:
        """The fast loop. Its body must be straight-line code, with `ti.select` in place of `if`."""
        for block in counted(0, self.blocks, chunk):
            yield self.node(block)

    @loop
    def singly(self, chunk: int = 1024) -> Iterator[Any]:
        """A slower loop, whose values are plain numbers, and whose body can do anything."""
        for slot in counted(0, self.blocks * self.lanes, chunk):
            yield self.at(slot)

    @compile_time
    def at(self, place: Any) -> Any:
        """The single node at one of `NodeStorage.places`."""
        place = variable(place)
        return self.node(variable(place // self.lanes), variable(place % self.lanes))

    @loop
    def portions(self, chunk: int = 4) -> Iterator["Portion"]:
        """For sums. Each portion is summed in a fixed order, so the total does not depend on the threads."""
        for task in counted(0, self.blocks // SPAN, chunk):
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
        assign(item(sums, number * self._tasks + self._task), self._folded(ti.max, value))

    def _node(self, position: Any) -> Any:
        """CPU threads take runs of blocks, and GPU threads take turns."""
        block = self._task * SPAN + position if self.width > 1 else position * self._tasks + self._task
        return self._nodes.node(variable(block))
