"""The strains and temperatures that the scene imposes. Each node publishes its own, and a bond takes the mean."""

import numpy as np
import taichi as ti

from ..array_types import Floats
from ..backend.arrays import Array
from ..backend.compile_time import each
from ..backend.launch import Buffer, Launch, Static, View, kernel
from ..lanes.bond_storage import BondStorage
from ..lanes.node_storage import NodeStorage
from ..model.model import Model
from .bond_forces import TRACE
from .boundary_values import BoundaryValues
from .contribution import EXTERNAL, Contribution, Evaluation


class ImposedStrains(Contribution):
    """They act through the bonds. What they add by themselves is the work that they do."""

    def __init__(
        self, model: Model, nodes: NodeStorage, bonds: BondStorage, values: BoundaryValues, measures: Array, batch: int
    ) -> None:
        shapes, rules = model.boundary.strain_shapes, model.keys.model.rules
        self._bonds, self._values, self._count = bonds, values, len(shapes)
        self._columns = slice(model.boundary.first_strain, model.boundary.first_follower)
        self._sums, packed = nodes.partial_sums(batch * len(shapes)), nodes.put(shapes)
        self._impose = {"imposed": Launch(_impose, "imposed", self._count, bonds, packed, values.array)}
        if bonds.form.reads_temperature:
            heated = nodes.put(model.boundary.is_heated.astype(float))
            self._impose["temperature"] = Launch(_impose, "temperature", self._count, bonds, heated, values.array)
        self._record = Launch(_conjugate_forces, self._count, nodes, packed, measures, self._sums.array)
        force = shapes * model.materials.by_node(lambda law: law.youngs_modulus) * model.nodes.volume / rules.spacing
        across = np.maximum(model.domain.sum(shapes != 0, axis=1), 1) ** (1 / rules.dimension)
        self._squared_forces = model.domain.sum(force**2, axis=1) / across
        """About what it takes to hold each region's surface still against a unit of its value, as a squared norm."""

    def impose(self, entry: int) -> None:
        for channel, launch in self._impose.items():
            launch(self._values.first_strain(entry))
            self._bonds.exchange_halo(channel)

    def add_forces(self, evaluation: Evaluation) -> None:
        self._record(evaluation.entry)

    def add_sums(self, sums: Floats) -> None:
        sums[:, EXTERNAL] += self._values.rows[: len(sums), self._columns] ** 2 @ self._squared_forces

    def add_reactions(self, reactions: Floats) -> None:
        reactions[:, self._columns] += self._sums.totals(len(reactions) * self._count).reshape(-1, self._count)


@kernel
def _impose(channel: Static, count: Static, nodes: View, shapes: Buffer, values: Buffer, first_value: int) -> None:
    for node in each(nodes.all()):
        total = 0.0
        for k in ti.static(range(count)):
            total += node.read(shapes, k) * values[first_value + k]
        node.publish(channel, 0, total)


@kernel
def _conjugate_forces(count: Static, nodes: View, shapes: Buffer, measures: Buffer, sums: Buffer, entry: int) -> None:
    for portion in each(nodes.portions()):
        for k in ti.static(range(count)):
            total = 0.0
            for node in each(portion.nodes()):
                total -= node.read(shapes, k) * node.read(measures, TRACE)
            portion.record(sums, entry * count + k, total)
