"""Forces from the user's own Taichi kernels, and the nodes as those kernels see them."""

from collections.abc import Callable

import numpy as np
import taichi as ti

from ..backend.arrays import Array
from ..backend.launch import Buffer, Launch, Static, View, kernel
from ..lanes.node_storage import NodeStorage
from ..model.model import Model

ExtraForce = Callable[["Fields", float], None]


class Fields:
    """Taichi ndarrays with one vector for each node, in the order of `Simulation.nodes`; and each node's mass.

    They are copies, so that user code does not depend on how the solver stores them.
    """

    def __init__(self, model: Model, nodes: NodeStorage, displacement: Array, velocity: Array | None) -> None:
        count, dimension = model.nodes.position.shape
        self.position, self.displacement, self.velocity, self.force = (
            ti.Vector.ndarray(dimension, displacement.dtype, count) for _ in range(4)
        )
        self.position.from_numpy(model.nodes.position.astype(nodes.real))
        self.mass = Array.of(model.materials.mass, nodes.real)
        self.extra = nodes.zeros(dimension)
        self.kernels: list[ExtraForce] = []
        common = dimension, nodes, Array.of(nodes.places(), np.int32), self.force
        sources = displacement, velocity or nodes.zeros(dimension)
        self.refresh = Launch(_gather, *common, *sources, self.displacement, self.velocity)
        self._scatter = Launch(_scatter, *common, self.extra)

    def evaluate(self, time: float) -> None:
        self.refresh()
        for add_force in self.kernels:
            add_force(self, time)
        self._scatter()


@kernel
def _gather(
    dimension: Static, nodes: View, place: Buffer, force: Buffer,
    u: Buffer, v: Buffer, displacement: Buffer, velocity: Buffer,
) -> None:  # fmt: skip
    for i in range(place.shape[0]):
        node = nodes.at(place[i])
        for axis in ti.static(range(dimension)):
            displacement[i][axis] = node.read(u, axis)
            velocity[i][axis] = node.read(v, axis)
            force[i][axis] = 0.0


@kernel
def _scatter(dimension: Static, nodes: View, place: Buffer, force: Buffer, extra: Buffer) -> None:
    for i in range(place.shape[0]):
        node = nodes.at(place[i])
        for axis in ti.static(range(dimension)):
            node.write(extra, axis, force[i][axis])
