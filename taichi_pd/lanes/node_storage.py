"""Arrays on the device with one value for each node, or several."""

from typing import Any

import numpy as np

from ..array_types import Floats, Ints
from ..backend.arrays import Array
from .node_views import Nodes
from .table import SPAN, BondTable


class NodeStorage:
    """Such an array is *packed*: its order is the device's own, and it has some padding. A kernel sees `Nodes`.

    Sums and products of packed arrays need no unpacking, since vectors are zero in the padding.
    """

    def __init__(self, table: BondTable, real: Any) -> None:
        self._table, self.real, self.processes = table, real, table.domain.processes
        self.blocks = -(-len(table.first_cell) // SPAN) * SPAN or SPAN
        self.size = self.blocks * table.lanes  # of one component

    def kernel_arguments(self) -> tuple[Any, Any, list[Any]]:
        return Nodes, self._table.lanes, [self.blocks]

    def zeros(self, components: int = 1, dtype: Any = None) -> Array:
        return Array(components * self.size, dtype or self.real)

    def put(self, values: np.ndarray, padding: float = 0, dtype: Any = None) -> Array:
        """A device array, from values by node in the last axis."""
        return Array.of(self.pack(values, padding), dtype or self.real)

    def put_records(self, values: np.ndarray, dtype: Any) -> Array:
        """As `put`, for a kernel to read with `Node.record`."""
        return Array.of(self.pack(values).reshape(len(values), self.blocks, -1).swapaxes(0, 1), dtype)

    def get_field(self, records: Array, size: int, fields: slice) -> Floats:
        """Some fields of the first records in an array, as a packed vector."""
        by_block = records.read(slice(size * self.size)).reshape(self.blocks, size, -1)
        return by_block[:, fields].swapaxes(0, 1).astype(float).ravel()

    def get(self, array: Array) -> Floats:
        """A copy of a device array, with one row for each node."""
        return self.unpack(array.read())

    def pack(self, values: np.ndarray, padding: float = 0) -> np.ndarray:
        packed = np.full((*values.shape[:-1], self.size), padding, values.dtype)
        packed[..., self._table.slot] = values
        return packed

    def unpack(self, packed: np.ndarray) -> Floats:
        return np.array(self.by_component(packed).T, float, order="C")

    def by_component(self, packed: np.ndarray) -> Floats:
        """The reverse of `pack`."""
        return packed.reshape(-1, self.size).take(self._table.slot, axis=1)

    def places(self, node: Ints | slice = slice(None), component: Any = 0) -> Ints:
        """Where these nodes' values lie in a packed array."""
        return np.asarray(component * self.size + self._table.slot[node])

    def partial_sums(self, count: int) -> "PartialSums":
        return PartialSums(self, count)


class PartialSums:
    """Room for `count` sums over all the nodes of the model. A kernel fills `array`, through `Portion.record`."""

    def __init__(self, nodes: NodeStorage, count: int) -> None:
        self._processes, self._each = nodes.processes, nodes.blocks // SPAN
        self.array = Array(count * self._each, nodes.real)

    def totals(self, count: int) -> Floats:
        """The first `count` sums."""
        return self._processes.add_up(self._parts(count).sum(axis=1, dtype=float))

    def greatest_and_totals(self, count: int, further: float) -> tuple[float, list[float]]:
        """The greatest of what was recorded in place of the first sum; and the other sums, and that of `further`."""
        parts = self._parts(count)
        return self._processes.greatest_and_sums(parts[0].max(), [*parts[1:].sum(1, float).tolist(), further])

    def results(self) -> tuple[Array, slice]:
        """For `read_at_once`."""
        return self.array, slice(None)

    def _parts(self, count: int) -> Floats:
        return self.array.read(slice(count * self._each)).reshape(count, self._each)
