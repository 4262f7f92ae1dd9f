"""The loads: fixed shapes times the boundary's values, and the user's own forces."""

import numpy as np

from ..array_types import Floats
from ..backend.arrays import Array
from ..boundary_conditions.probes import Probe
from ..lanes.node_storage import NodeStorage
from ..model.model import Model
from .boundary_values import BoundaryValues
from .contribution import Contribution, Evaluation
from .motion import Loading
from .user_forces import Fields


class LoadForces(Contribution):
    """To save a pass over the nodes, the kernel that sums the forces adds them, through `motion.applied_load`."""

    def __init__(self, model: Model, nodes: NodeStorage, values: BoundaryValues, spring: Probe | None) -> None:
        """`spring` adds a load shaped like that probe."""
        boundary, count = model.boundary, len(model.nodes)
        self._model, self._nodes, self._values, self._dimension = model, nodes, values, len(boundary.holder)
        shapes = boundary.load_shapes
        if spring is not None:
            shapes = np.vstack([shapes, np.zeros(count)])
            shapes[-1, spring.node] = spring.direction @ spring.weight
        self._count, self._shapes = len(shapes), nodes.put(shapes)

        vectors = [*range(boundary.first_follower, boundary.first_load), *boundary.skin_shapes]
        self._vector_values = tuple(value - boundary.first_load for value in vectors)
        self._vectors = nodes.zeros(self._dimension * len(vectors))
        for place, shape in enumerate(boundary.skin_shapes.values(), len(boundary.followers)):
            self._vectors.write(nodes.pack(shape), place * self._dimension * nodes.size)
        self._resultants = np.zeros((len(boundary.followers), self._dimension))
        if boundary.followers:
            self.set_followers(np.array([load.shape(count) for load in boundary.followers.values()]))
        self.fields: Fields | None = None

    def set_followers(self, shapes: Floats) -> None:
        """The force of a unit of each pressure, by axis and node."""
        self.follower_shapes, self._resultants = shapes, self._model.domain.sum(shapes, axis=2)
        self._vectors.write(self._nodes.pack(shapes))

    @property
    def has_user_forces(self) -> bool:
        return bool(self.fields and self.fields.kernels)

    def applies_user_forces(self, evaluation: Evaluation) -> bool:
        return self.has_user_forces and not evaluation.is_linear

    def loading(self, with_user_forces: bool) -> tuple[Loading, tuple[Array, ...]]:
        """What `motion.applied_load` needs."""
        extra = self.fields.extra if self.fields and with_user_forces else self._shapes
        loading = Loading(self._dimension, self._count, self._vector_values, with_user_forces)
        return loading, (self._shapes, self._vectors, self._values.array, extra)

    def add_forces(self, evaluation: Evaluation) -> None:
        if self.fields and self.applies_user_forces(evaluation):
            self.fields.evaluate(evaluation.time)

    def add_reactions(self, reactions: Floats) -> None:
        boundary, entries = self._model.boundary, len(reactions)
        pressures = self._values.rows[:entries, boundary.first_follower : boundary.first_load, None]
        resultants = (pressures * self._resultants).reshape(entries, self._resultants.size)
        reactions[:, len(boundary.keys) : boundary.first_of_plates] += resultants
