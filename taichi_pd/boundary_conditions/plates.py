"""Regions that move as rigid plates. Vectors here have three components, in 2D too.

A plate's *motion* is the displacement of its pivot, and then its rotation vector.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..discretisation.nodes import Nodes
from ..errors import InputError
from ..law.tensors import in_space
from ..parallel import Domain
from ..scene.boundary_keys import AXES, Constraint
from .inclined import Hold, independent

STILL = -1  # in place of a value


def rigid_fields(arm: Floats) -> Floats:
    """By point, axis and component of a small motion: the displacement at these places from the pivot."""
    turning = np.cross(np.eye(3), arm[:, None]).swapaxes(1, 2)
    return np.concatenate([np.broadcast_to(np.eye(3), turning.shape), turning], axis=2)


@dataclass(frozen=True, eq=False)
class Plate:
    chosen: Mask
    position: Floats  # of its nodes on this process
    mass: Floats
    pivot: Floats
    held: Floats  # the components of its motion that are prescribed, as rows; translations come first
    value: Ints  # of each of those, among the boundary's; or STILL
    domain: Domain

    @classmethod
    def of(
        cls, name: str, keys: Constraint, chosen: Mask, holds: list[Hold], nodes: Nodes, mass: Floats,
        values: dict[str, Any], spacing: float,
    ) -> "Plate":  # fmt: skip
        """`values` has each of the boundary's schedules by its key."""
        domain, symmetry, names, size = nodes.domain, nodes.symmetry, list(values), nodes.position.shape[1]
        position, volume = nodes.position[chosen], nodes.volume[chosen]
        pivot = in_space(keys.about or domain.sum(volume[:, None] * position) / domain.sum(volume))
        slides = [(in_space(hold.direction), hold.value) for hold in independent(holds, names, list(values.values()))]
        turns = {axis: names.index(f"constraints.{name}.{key}") for axis, (key, _) in keys.turns.items()}
        if size == 2:
            slides, turns = [*slides, (np.eye(3)[2], STILL)], turns | {0: STILL, 1: STILL}

        for axis in np.flatnonzero(domain.min(symmetry.height(position)) < 0.75 * spacing):  # it is one with its image
            across = [value for way, value in slides if way[axis]] + [turns.get(k, STILL) for k in {0, 1, 2} - {axis}]
            if moving := [names[value] for value in across if value != STILL and values[names[value]] != 0]:
                raise InputError(
                    f"is not symmetric about the plane of model.symmetry.{AXES[axis]}. Make it 0.", moving[0]
                )
            if keys.about and not symmetry.is_on(pivot[:size])[axis]:
                problem = "is off the plane of symmetry that the plate reaches. Move it onto that."
                raise InputError(problem, f"constraints.{name}.about")
            pivot[axis], turns = symmetry.origin[axis], dict.fromkeys({0, 1, 2} - {axis}, STILL) | turns
            ways = np.array([*(way for way, _ in slides), np.eye(3)[axis]])
            if np.linalg.det(ways @ ways.T) > 1e-12:  # nothing holds it across the plane yet
                slides.append((np.eye(3)[axis], STILL))

        held = [np.append(way, np.zeros(3)) for way, _ in slides] + [np.eye(6)[3 + axis] for axis in turns]
        value = np.array([value for _, value in slides] + list(turns.values()), int)
        plate = cls(chosen, in_space(position), mass[chosen], pivot, np.reshape(held, (-1, 6)), value, domain)
        turning = [
            axis for axis in range(3) if axis not in turns or (turns[axis] != STILL and values[names[turns[axis]]] != 0)
        ]
        if np.linalg.eigvalsh(plate.turning_inertia[np.ix_(turning, turning)]).min(
            initial=np.inf
        ) < 1e-4 * spacing**2 * domain.sum(plate.mass):
            problem = "turns no node about some axis: the region is one node, or one line of them"
            raise InputError(f"{problem}. Widen the region, or give that axis 0.", f"constraints.{name}.rotation")
        return plate

    @cached_property
    def node(self) -> Ints:
        return np.flatnonzero(self.chosen)

    @cached_property
    def centre(self) -> Floats:
        """Of mass."""
        return np.asarray(self.domain.sum(self.mass[:, None] * self.position) / self.domain.sum(self.mass))

    @cached_property
    def slides(self) -> Mask:
        """Which rows of `held` are translations."""
        return np.asarray(self.held[:, :3].any(axis=1))

    @cached_property
    def free(self) -> Floats:
        """The orthogonal projection onto the motions that are not prescribed."""
        return np.asarray(np.eye(6) - np.linalg.pinv(self.held) @ self.held)

    @cached_property
    def turning_inertia(self) -> Floats:
        """About the pivot, as far as that is held; and otherwise about the centre."""
        inertia, free = self._inertia(self.mass), self.free[:3, :3]
        return np.asarray(inertia[3:, 3:] - inertia[3:, :3] @ free @ inertia[:3, 3:] / inertia[0, 0])

    def free_part(self, velocity: Floats) -> Floats:
        """The motion of its nodes that it is free to make, and that has the same momentum. It is by node and axis."""
        fields = rigid_fields(self.position - self.pivot)[:, : velocity.shape[1]]
        return np.asarray(
            fields @ self._mobility @ self.domain.sum(np.einsum("n,nak,na->nk", self.mass, fields, velocity))
        )

    def quadratic_form(self, weight: Floats, count: int) -> Floats:
        """As `Inclined.quadratic_form`. What is prescribed is the motion that has no momentum in any free one."""
        per_value = np.linalg.pinv(self.held) @ (self.value[:, None] == np.arange(count))
        motion = per_value - self._mobility @ self._inertia(self.mass) @ per_value
        return np.asarray(motion.T @ self._inertia(weight[self.node]) @ motion)

    @cached_property
    def _mobility(self) -> Floats:
        spread, basis = np.linalg.eigh(self.free)
        basis = basis[:, spread > 0.5]
        return np.asarray(basis @ np.linalg.inv(basis.T @ self._inertia(self.mass) @ basis) @ basis.T)

    def _inertia(self, weight: Floats) -> Floats:
        fields = rigid_fields(self.position - self.pivot)
        return np.asarray(self.domain.processes.add_up(np.einsum("n,nak,nal->kl", weight, fields, fields)))
