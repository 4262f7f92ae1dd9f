"""Loops over nodes, and sums over them, for kernels.

    for node in each(nodes.together()):
        node.write(out, 0, node.read(mass) * node.read(velocity, axis))

LLVM packs loads and stores only if it can prove them consecutive, which it cannot where a 32-bit index might overflow.
That is the reason for the masks here and in `bond_views`. They change no value.
"""

from collections.abc import Iterator
from typing import Any

import taichi as ti

from ..backend.compile_time import CompileTimeObject, assign, compile_time, counted, item, loop, tensor, variable
from .table import SPAN


class Lanes(CompileTimeObject):
    """Stands for one thing, or for one in each lane. Its values are then vectors, and arithmetic treats them alike."""

    width: int

    @compile_time
    def full(self, value: Any) -> Any:
        return self.gathered([value] * self.width)

    @compile_time
    def zeros(self, count: int) -> list[Any]:
        return [self.full(0.0) for _ in range(count)]

    @compile_time
    def any(self, condition: Any) -> Any:
        """For an `if`: whether the condition holds for any of the things that this stands for."""
        return sum(self.each_lane(variable(ti.select(condition, 1, 0)))) > 0

    @compile_time
    def look_up(self, array: Any, index: Any) -> Any:
        """`array[index]`, where the index is one of this thing's values."""
        return self.gathered([item(array, place) for place in self.each_lane(variable(index))])

    def gathered(self, entries: list[Any]) -> Any:
        return tensor(entries) if self.width > 1 else entries[0]

    def in_lane(self, value: Any, lane: Any) -> Any:
        return item(value, lane) if self.width > 1 else value

    def each_lane(self, value: Any) -> list[Any]:
        return [self.in_lane(value, lane) for lane in range(self.width)]

    def load(self, array: Any, index: Any) -> Any:
        return self.gathered([item(array, index + lane) for lane in range(self.width)])

    def store(self, array: Any, index: Any, value: Any) -> None:
        index = variable(index)
        for lane, entry in enumerate(self.each_lane(variable(value))):
            assign(item(array, index + lane), entry)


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

    def _place(self, component: Any) -> Any:
        return packet(component * self.nodes.blocks + self.block, self.nodes.lanes) + self.lane


class Nodes(CompileTimeObject):
    """A `NodeStorage`, as a kernel sees it. The loops also visit padding, where arrays hold what `pack` was told."""

    def __init__(self, lanes: int, blocks: Any) -> None:
        self.lanes, self.blocks = lanes, blocks

    @loop
    def together(self, chunk: int = 1024) -> Iterator[Any]:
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
    def shares(self, chunk: int = 16) -> Iterator["Share"]:
        """For sums. Each share is summed in a fixed order, so the total does not depend on the threads."""
        for task in counted(0, self.blocks // SPAN, chunk):
            yield Share(self, task)

    def node(self, block: Any, lane: Any = None) -> Any:
        return Node(self, block, lane)


class Share(Lanes):
    """The nodes that one task sums over. `PartialSums` adds up what the shares record."""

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
        self.store(sums, packet(number * self._tasks + self._task, self.width), value)

    def _node(self, position: Any) -> Any:
        """CPU threads take runs of blocks, and GPU threads take turns."""
        block = self._task * SPAN + position if self.width > 1 else position * self._tasks + self._task
        return self._nodes.node(variable(block))
