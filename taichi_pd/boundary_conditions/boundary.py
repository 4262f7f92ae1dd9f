"""Constraints, loads and initial values, on the nodes.

All that changes in time is one vector of *values*, in the order of `SceneKeys.schedules`.
"""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from ..array_types import Floats, Mask
from ..discretisation.material_map import MaterialMap
from ..discretisation.regions import Regions
from ..errors import InputError, located, within_file
from ..scene.boundary_keys import AXES
from ..scene.schedules import Control, Cycles, values_at
from ..scene.schema import SceneKeys
from ..scene.shapes import Shape
from .fields import HeldField
from .inclined import Hold, InclinedSupports
from .loads import Moment, Pressure, load_shape, place_pressure, skin_ratios, strain_shape, traction_skin
from .plates import Plate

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
        self.plates: dict[str, Plate] = {}
        self.fields: list[HeldField] = []
        """They give each of their nodes a displacement of its own, in place of the value of its `holder`."""
        self._constrain(scene, regions, materials.mass)
        self.rigid = [
            RigidBody(name, rigid.shape, self.keys.index(f"rigid.{name}.x"), rigid.friction)
            for name, rigid in scene.rigid.items()
        ]

        self.followers: dict[str, Pressure | Moment] = {}
        """The loads that have one value."""
        shapes, skin_ratio = {}, skin_ratios(scene, regions, materials)
        self.skin_shapes: dict[int, Floats] = {}
        """By value: further forces that a unit of it puts on each node, along each axis. They are in no reaction."""
        for name, load in scene.loads.items():
            with located(f"loads.{name}.on"):
                if load.kind == "pressure":
                    self.followers[name] = place_pressure(load, regions, skin_ratio)
                elif load.kind == "moment":
                    self.followers[name] = Moment.of(load, regions)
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
        self.is_heated = np.zeros(self.strain_shapes.shape, bool)
        for number, (name, strain) in enumerate(scene.strains.items()):
            with located(f"strains.{name}"):
                with located("on"):
                    region = regions.select(strain.on)
                self.strain_shapes[number] = strain_shape(strain, region, scene, regions.nodes.domain, materials)
                self.is_heated[number] = region & (strain.kind == "temperature")

        self.first_load = len(self.keys) - len(shapes) * shape[0]
        self.first_follower = self.first_load - len(self.followers)
        self.first_strain = self.first_follower - len(scene.strains)

        self.initial = {"displacement": np.zeros(shape), "velocity": np.zeros(shape)}
        for name, initial in scene.initial.items():
            with located(f"initial.{name}.on"):
                chosen = regions.select(initial.on)
            for kind, field in self.initial.items():
                if vector := getattr(initial, kind):
                    field[:, chosen] = np.array(vector)[:, None]
        for plate in self.plates.values():
            self.initial["velocity"][:, plate.node] = plate.free_part(self.initial["velocity"][:, plate.node].T).T

    @property
    def held_along(self) -> Mask:
        """By axis and node: whether it is held that way, or is part of a rigid plate."""
        held = self.holder != FREE
        for plate in self.plates.values():
            held |= plate.chosen
        return np.asarray(held)

    @property
    def held(self) -> Mask:
        held = np.asarray(self.held_along.any(axis=0))
        if self.inclined:
            held[self.inclined.node] = True
        return held

    @property
    def totals(self) -> Floats:
        """For each value, the force that a unit of it applies. That of a pressure is counted all over its area."""
        areas = [load.total for load in self.followers.values()]
        return np.concatenate([np.zeros(self.first_follower), areas, np.repeat(self.load_totals, len(self.holder))])

    @property
    def reaction_count(self) -> int:
        """How many *reactions* there are.

        The first are the forces that go with the values of inclined supports, plates, rigid bodies and imposed strains,
        in the places of those values. After all the values comes the resultant of each follower, along each axis. Last
        come each plate's moment and rotation, with three components each.
        """
        return self.first_of_plates + 6 * len(self.plates)

    @property
    def first_of_plates(self) -> int:
        return len(self.keys) + len(self.followers) * len(self.holder)

    @property
    def is_weight(self) -> Mask:
        """For each value, whether it is only that of a field's frame, and so no measure of how far the loading is."""
        weights = np.zeros(len(self.keys), bool)
        for field in self.fields:
            weights[field.weights] = True
        return weights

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
        return bool(values[self.first_follower :].any())

    def only_forces_differ(self, before: Floats, after: Floats) -> bool:
        """Between two rows of values: whether a load changes, and no prescribed motion does."""
        return self.has_forces(after - before) and not (after - before)[: self.first_strain].any()

    def _constrain(self, scene: SceneKeys, regions: Regions, mass: Floats) -> None:
        nodes, axes, chosen_by = regions.nodes, np.eye(scene.model.dimension), {}
        inclined = np.zeros(len(nodes), bool)
        for name, constraint in scene.constraints.items():
            key = f"constraints.{name}"
            with located(f"{key}.on"):
                chosen = chosen_by[name] = regions.select(constraint.on)
            ways = {f"{key}.{AXES[axis]}": axes[axis] for axis in constraint.motions}
            if along := constraint.along:
                ways[f"{key}.along.value"] = np.array(along.direction)
            if field := constraint.field:
                ways |= {f"{key}.field.{AXES[axis]}": axes[axis] for axis in field.held}
                with located(f"{key}.field"), within_file(field.file):
                    first = self.keys.index(f"{key}.field.frames[0]")
                    self.fields.append(HeldField.of(field, chosen, nodes, regions.spacing, first))
            holds = self.holds[name] = [Hold(self.keys.index(own), way, chosen) for own, way in ways.items()]
            if constraint.rotation:
                values = dict(zip(self.keys, self.schedules, strict=True))
                self.plates[name] = Plate.of(name, constraint, chosen, holds, nodes, mass, values, regions.spacing)
                continue
            inclined |= chosen & bool(along)
            for hold in holds[: len(holds) - bool(along)]:
                self._hold(hold.value, int(hold.direction.argmax()), chosen, regions)
        for (name, own), (other, theirs) in permutations(scene.constraints.items(), 2):
            if (own.rotation or (own.field and theirs.along)) and nodes.domain.any(chosen_by[name] & chosen_by[other]):
                problem = f"has nodes that constraints.{other} holds too. Part the two regions, or join the two."
                raise InputError(problem, f"constraints.{name}.on")
        if nodes.domain.any(inclined):
            every = [hold for name, holds in self.holds.items() if name not in self.plates for hold in holds]
            self.inclined = InclinedSupports.of(every, inclined, self.keys, self.schedules, nodes.domain)
            self.holder[:, inclined] = FREE

    def _hold(self, value: int, axis: int, chosen: Mask, regions: Regions) -> None:
        earlier = regions.nodes.domain.sum_by(self.holder[axis, chosen] + 1, len(self.keys) + 1)[1:]
        for other in np.flatnonzero(earlier):
            if self.schedules[other] != self.schedules[value]:
                problem = f"moves nodes that {self.keys[other]} moves differently. Part the two regions."
                raise InputError(problem, self.keys[value])
        self.holder[axis, chosen] = value
