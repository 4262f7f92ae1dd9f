"""Nodes in groups, with fast loops over a group's nodes and over a node's groups.

    for node, inside in each(groups.members(group)):
        total += ti.select(inside, node.read(mass), 0.0)

Nodes that are stored together may be in different groups. Both loops visit them once for each, with a mask.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..array_types import Ints
from ..backend.arrays import Array
from ..backend.compile_time import CompileTimeObject, counted, item, loop, variable
from .node_storage import NodeStorage
from .node_views import Node, Nodes


class Groups:
    """A kernel sees a `GroupsView`."""

    def __init__(self, nodes: NodeStorage, group: Ints, count: int) -> None:
        _, self._lanes, (self._blocks,) = nodes.kernel_arguments()
        label = nodes.pack(group.astype(np.int32), -1)
        in_order = np.sort(label.reshape(-1, self._lanes), axis=1)
        block, lane = np.nonzero(np.diff(in_order, axis=1, prepend=-1))
        member = in_order[block, lane]
        starts = [
            np.cumsum(np.bincount(of + 1, None, size + 1)) for of, size in ((block, self._blocks), (member, count))
        ]
        lists = label, starts[0], member, starts[1], block[np.argsort(member, kind="stable")]
        self._count, self._arrays = count, [Array.of(values, np.int32) for values in lists]

    def kernel_arguments(self) -> tuple[Any, Any, list[Any]]:
        return GroupsView, self._lanes, [self._blocks, self._count, *self._arrays]


class GroupsView(CompileTimeObject):
    def __init__(self, lanes: int, blocks: Any, count: Any, *arrays: Any) -> None:
        self._nodes, self._count = Nodes(lanes, blocks), count
        self._label, self._first_group, self._group, self._first_block, self._block = arrays

    @loop
    def all(self, chunk: int) -> Iterator[tuple[Any, Node]]:
        """Each group, with something to start sums from and to `total` them with, as a node does."""
        for group in counted(0, self._count, chunk):
            yield group, self._nodes.node(0)

    @loop
    def members(self, group: Any) -> Iterator[tuple[Node, Any]]:
        for k in counted(item(self._first_block, group), item(self._first_block, group + 1)):
            node = self._nodes.node(variable(item(self._block, k)))
            yield node, variable(node.read(self._label) == group)

    @loop
    def of(self, node: Node) -> Iterator[tuple[Any, Any]]:
        for k in counted(item(self._first_group, node.block), item(self._first_group, node.block + 1)):
            group = variable(item(self._group, k))
            yield group, variable(node.read(self._label) == group)
