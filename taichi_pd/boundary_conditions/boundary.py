"""Constraints, loads and initial values, on the nodes.

All that changes in time is one vector of *values*, in the order of `SceneKeys.schedules`.
"""

from dataclasses import dataclass

import numpy as np

from ..array_types import Floats, Mask
from ..discretisation.material_map import MaterialMap
from ..discretisation.regions import Regions
from ..errors import InputError, located
from ..scene.boundary_keys import AXES
from ..scene.schedules import Control, Cycles, values_at
from ..scene.schema import SceneKeys
from ..scene.shapes import Shape
from .inclined import Hold, InclinedSupports
from .loads import Pressure, load_shape, place_pressure, skin_ratios, strain_shape, traction_skin

FREE = -1


@dataclass(frozen=True)
class RigidBody:
    name: str
    shape: Shape
    first_value: int  # its displacement along each axis follows
    friction: float


class Boundary:
    def __init__(self, scene: SceneKeys, regions: Regions, materials: MaterialMap) -> None:
        self.keys = [key for key, _ in scene.schedules()]
        self.schedules = [schedule for _, schedule in scene.schedules()]
        shape, domain = (scene.model.dimension, len(regions.nodes)), regions.nodes.domain

        self.holds: dict[str, list[Hold]] = {}
        """By constraint."""
        self.holder = np.full(shape, FREE, np.int32)
        """For each axis of each node, the value that prescribes it; unless the node is among the `inclined`."""
        self.inclined: InclinedSupports | None = None
        self._constrain(scene, regions)
        self.rigid = [
            RigidBody(name, rigid.shape, self.keys.index(f"rigid.{name}.x"), rigid.friction)
            for name, rigid in scene.rigid.items()
        ]

        self.pressures: dict[str, Pressure] = {}
        shapes, skin_ratio = {}, skin_ratios(scene, regions, materials)
        self.skin_shapes: dict[int, Floats] = {}
        """By value: further forces that a unit of it puts on each node, along each axis. They have no resultant."""
        for name, load in scene.loads.items():
            with located(f"loads.{name}.on"):
                if load.kind == "pressure":
                    self.pressures[name] = place_pressure(load, regions, skin_ratio)
                else:
                    shapes[name] = load_shape(load, regions, materials.mass)
                    if skin_ratio is not None and (skin := traction_skin(load, regions, skin_ratio)):
                        self.skin_shapes[self.keys.index(f"loads.{name}.traction[{skin[0]}]")] = skin[1]
        self.load_names = list(shapes)
        """Of the loads that have a value for each axis."""
        self.load_shapes = np.reshape(list(shapes.values()), (len(shapes), shape[1]))
        """For each of them, the force on each node for a unit of its values."""
        self.load_totals = domain.sum(self.load_shapes, axis=1)

        self.strain_shapes = np.zeros((len(scene.strains), shape[1]))
        for share, (name, strain) in zip(self.strain_shapes, scene.strains.items(), strict=True):
            with located(f"strains.{name}"):
                share[:] = strain_shape(strain, scene, regions, materials)

        self.first_load = len(self.keys) - len(shapes) * shape[0]
        self.first_pressure = self.first_load - len(self.pressures)
        self.first_strain = self.first_pressure - len(scene.strains)

        self.initial = {"displacement": np.zeros(shape), "velocity": np.zeros(shape)}
        for name, initial in scene.initial.items():
            with located(f"initial.{name}.on"):
                chosen = regions.select(initial.on)
            for kind, field in self.initial.items():
                if vector := getattr(initial, kind):
                    field[:, chosen] = np.array(vector)[:, None]

    @property
    def held(self) -> Mask:
        held = (self.holder != FREE).any(axis=0)
        if self.inclined:
            held[self.inclined.node] = True
        return np.asarray(held)

    @property
    def totals(self) -> Floats:
        """For each value, the force that a unit of it applies. That of a pressure is counted all over its area."""
        areas = [pressure.area for pressure in self.pressures.values()]
        return np.concatenate([np.zeros(self.first_pressure), areas, np.repeat(self.load_totals, len(self.holder))])

    @property
    def reaction_count(self) -> int:
        """How many *reactions* there are.

        The first are the forces that go with the values of inclined supports, rigid bodies and imposed strains, in the
        places of those values. After all the values comes the resultant of each pressure, along each axis.
        """
        return len(self.keys) + len(self.pressures) * len(self.holder)

    @property
    def steered(self) -> int | None:
        """The value that follows cycles or a probe, and so not the clock."""
        return next((i for i, schedule in enumerate(self.schedules) if isinstance(schedule, Cycles | Control)), None)

    @property
    def is_steered(self) -> Mask:
        """For each value, whether it is that one."""
        return np.asarray(np.arange(len(self.keys)) == self.steered)

    def values(self, times: Floats) -> Floats:
        """One row of values for each time. The steered one is left at zero."""
        table = np.zeros((len(times), len(self.schedules)))
        for column, schedule in zip(table.T, self.schedules, strict=True):
            if not isinstance(schedule, Cycles | Control):
                column[:] = values_at(schedule, times)
        return table

    def has_forces(self, values: Floats) -> bool:
        return bool(values[self.first_pressure :].any())

    def only_forces_differ(self, before: Floats, after: Floats) -> bool:
        """Between two rows of values: whether a load changes, and no prescribed motion does."""
        return self.has_forces(after - before) and not (after - before)[: self.first_strain].any()

    def _constrain(self, scene: SceneKeys, regions: Regions) -> None:
        axes, inclined = np.eye(scene.model.dimension), np.zeros(len(regions.nodes), bool)
        for name, constraint in scene.constraints.items():
            with located(f"constraints.{name}.on"):
                chosen = regions.select(constraint.on)
            holds = self.holds[name] = []
            for axis in constraint.motions:
                holds.append(Hold(self.keys.index(f"constraints.{name}.{AXES[axis]}"), axes[axis], chosen))
                self._hold(holds[-1].value, axis, chosen, regions)
            if along := constraint.along:
                holds.append(
                    Hold(self.keys.index(f"constraints.{name}.along.value"), np.array(along.direction), chosen)
                )
                inclined |= chosen
        if any(constraint.along for constraint in scene.constraints.values()):
            every = [hold for holds in self.holds.values() for hold in holds]
            self.inclined = InclinedSupports.of(every, inclined, self.keys, self.schedules, regions.nodes.domain)
            self.holder[:, inclined] = FREE

    def _hold(self, value: int, axis: int, chosen: Mask, regions: Regions) -> None:
        earlier = regions.nodes.domain.sum_by(self.holder[axis, chosen] + 1, len(self.keys) + 1)[1:]
        for other in np.flatnonzero(earlier):
            if self.schedules[other] != self.schedules[value]:
                problem = f"moves nodes that {self.keys[other]} moves differently. Part the two regions."
                raise InputError(problem, self.keys[value])
        self.holder[axis, chosen] = value
