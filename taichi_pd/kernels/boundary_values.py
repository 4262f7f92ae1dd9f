"""All that the scene prescribes in time, on the device."""

import numpy as np

from ..array_types import Floats
from ..backend.arrays import Array
from ..boundary_conditions.boundary import FREE, Boundary
from ..lanes.node_storage import NodeStorage


class BoundaryValues:
    """A row for each entry of a batch: the boundary's values, those of a spring's load, and those of fields' nodes."""

    def __init__(self, boundary: Boundary, nodes: NodeStorage, has_spring: bool, batch: int) -> None:
        self._boundary, holder = boundary, boundary.holder.copy()
        self.first_of_fields = self.width = len(boundary.keys) + len(holder) * has_spring
        for field in boundary.fields:  # each of its nodes gets values of its own
            holder[field.axis, field.node] = self.width + np.arange(len(field.node))
            self.width += len(field.node)
        self.holder = nodes.put(holder, FREE, np.int32)
        self.array, self.rows = Array(batch * self.width, nodes.real), np.zeros((1, self.width))

    def prescribe(self, values: Floats) -> None:
        """The boundary's values: one row, or one for each entry of the batch. The spring's may follow them."""
        self.rows = np.zeros((len(values) if values.ndim > 1 else 1, self.width))
        self.rows[:, : values.shape[-1]] = values
        if fields := self._boundary.fields:
            of_nodes = [self.rows[:, field.weights] @ field.displacement for field in fields]
            self.rows[:, self.first_of_fields :] = np.hstack(of_nodes)
        self.array.write(self.rows)

    def first(self, entry: int) -> int:
        """Where that entry's row starts in the array."""
        return entry * self.width

    def first_strain(self, entry: int) -> int:
        return entry * self.width + self._boundary.first_strain

    def first_load(self, entry: int) -> int:
        return entry * self.width + self._boundary.first_load
