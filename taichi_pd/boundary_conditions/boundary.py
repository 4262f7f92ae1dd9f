"""Constraints, loads and initial values, on the nodes.

All that changes in time is one vector of *values*, in the order of `SceneKeys.schedules`:
a displacement for each held axis, then a number for each axis of each load.
"""

import numpy as np

from ..array_types import Floats, Mask
from ..discretisation.regions import Regions
from ..errors import InputError, located
from ..scene.schedules import Control, Cycles, values_at
from ..scene.schema import AXES, SceneKeys
from .loads import load_shape

FREE = -1


class Boundary:
    def __init__(self, scene: SceneKeys, regions: Regions, mass: Floats) -> None:
        self.keys = [key for key, _ in scene.schedules()]
        self.schedules = [schedule for _, schedule in scene.schedules()]
        shape, domain = (scene.model.dimension, len(mass)), regions.nodes.domain

        self.holder = np.full(shape, FREE, np.int32)
        """For each axis of each node, the value that prescribes it."""
        for name, constraint in scene.constraints.items():
            with located(f"constraints.{name}.on"):
                chosen = regions.select(constraint.on)
            for axis in constraint.motions:
                self._hold(self.keys.index(f"constraints.{name}.{AXES[axis]}"), axis, chosen, regions)

        self.first_load = len(self.keys) - len(scene.loads) * shape[0]
        self.load_shapes = np.zeros((len(scene.loads), len(mass)))
        """For each load, the force on each node per unit of its values."""
        for share, (name, load) in zip(self.load_shapes, scene.loads.items(), strict=True):
            with located(f"loads.{name}.on"):
                share[:] = load_shape(load, regions, mass)
        self.load_totals = domain.sum(self.load_shapes, axis=1)

        self.initial = {"displacement": np.zeros(shape), "velocity": np.zeros(shape)}
        for name, initial in scene.initial.items():
            with located(f"initial.{name}.on"):
                chosen = regions.select(initial.on)
            for kind, field in self.initial.items():
                if vector := getattr(initial, kind):
                    field[:, chosen] = np.array(vector)[:, None]

    @property
    def held(self) -> Mask:
        return np.asarray((self.holder != FREE).any(axis=0))

    @property
    def steered(self) -> int | None:
        """The value that follows cycles or a probe, and so not the clock."""
        return next((i for i, schedule in enumerate(self.schedules) if isinstance(schedule, Cycles | Control)), None)

    def values(self, times: Floats) -> Floats:
        """One row of values for each time. The steered one is left at zero."""
        table = np.zeros((len(times), len(self.schedules)))
        for column, schedule in zip(table.T, self.schedules, strict=True):
            if not isinstance(schedule, Cycles | Control):
                column[:] = values_at(schedule, times)
        return table

    def _hold(self, value: int, axis: int, chosen: Mask, regions: Regions) -> None:
        earlier = regions.nodes.domain.sum_by(self.holder[axis, chosen] + 1, len(self.keys) + 1)[1:]
        for other in np.flatnonzero(earlier):
            if self.schedules[other] != self.schedules[value]:
                problem = f"moves nodes that {self.keys[other]} moves differently. Part the two regions."
                raise InputError(problem, self.keys[value])
        self.holder[axis, chosen] = value
