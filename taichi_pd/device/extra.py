"""The nodes as the user's own Taichi kernels see them, and forces from those kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np
import taichi as ti

from ..model.build import Model
from .runtime import Array, Buffer, Launch, Static, kernel

ExtraForce = Callable[["Fields", float], None]


class Fields:
    """Taichi ndarrays with one vector for each node, in the order of `Simulation.nodes`; and each node's mass.

    They are copies, so that user code does not depend on the lane layout.
    """

    def __init__(self, model: Model, displacement: Array, velocity: Array | None, real: Any) -> None:
        count, dimension = model.nodes.position.shape
        self.position, self.displacement, self.velocity, self.force = (
            ti.Vector.ndarray(dimension, displacement.dtype, count) for _ in range(4)
        )
        self.position.from_numpy(model.nodes.position.astype(real))
        self.mass = Array.of(model.materials.mass, real)
        self.extra = Array(displacement.size, real)
        self.kernels: list[ExtraForce] = []
        self._slots, slot = model.bonds.slots, Array.of(model.bonds.slot, np.int32)
        sources = displacement, velocity or Array(displacement.size, real)
        self._gather = Launch(_gather, dimension, slot, *sources, self.displacement, self.velocity, self.force)
        self._scatter = Launch(_scatter, dimension, slot, self.force, self.extra)

    def refresh(self) -> None:
        self._gather(self._slots)

    def evaluate(self, time: float) -> None:
        self.refresh()
        for add_force in self.kernels:
            add_force(self, time)
        self._scatter(self._slots)


@kernel
def _gather(
    dimension: Static,
    slot: Buffer,
    u: Buffer,
    v: Buffer,
    displacement: Buffer,
    velocity: Buffer,
    force: Buffer,
    slots: int,
) -> None:
    for node in range(slot.shape[0]):
        for axis in ti.static(range(dimension)):
            displacement[node][axis] = u[axis * slots + slot[node]]
            velocity[node][axis] = v[axis * slots + slot[node]]
            force[node][axis] = 0.0


@kernel
def _scatter(dimension: Static, slot: Buffer, force: Buffer, extra: Buffer, slots: int) -> None:
    for node in range(slot.shape[0]):
        for axis in ti.static(range(dimension)):
            extra[axis * slots + slot[node]] = force[node][axis]
