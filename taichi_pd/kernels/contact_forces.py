"""The forces of contact. Each link is a spring that can only push, with an elastic-plastic spring along the surface."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats, Ints
from ..backend.arrays import Array
from ..backend.compile_time import counted, each
from ..backend.launch import Buffer, Launch, Static, kernel
from ..lanes.node_storage import NodeStorage
from ..model.model import Model
from . import contribution
from .boundary_values import BoundaryValues
from .contribution import Contribution, Evaluation
from .weighted_sums import WeightedSums, vector_at

# How friction is limited: by the present normal force; or by a force that is fixed while a step is minimised. A first
# guess has only the links that are closed, and they can pull too.
MOVING, AT_REST, GUESSING = range(3)
GAP, STIFFNESS, FRICTION, LIMIT, RESTRAINT, CLOSED, NORMAL = range(7)  # columns of `numbers`; the origin comes last
STORED, DISSIPATED, SQUARES, FORCE = range(4)  # what each piece records
_PIECE = 64


@dataclass(frozen=True, eq=False)
class LinkTable:
    """All that the kernels need, by node numbers. Every process has every link, and works out the same forces."""

    key: np.ndarray
    link: Ints  # of each term
    number: Ints  # of its node
    weight: Floats
    partner: Ints  # of each link, in order: the first value of its rigid body, or -1
    numbers: Floats
    memory: Floats  # at the last commit: the stretch of the tangential spring, and the relative motion

    def __len__(self) -> int:
        return len(self.key)

    def overlap(self) -> Floats:
        """At the last commit."""
        normal, origin = np.hsplit(self.numbers[:, NORMAL:], 2)
        onward = self.memory[:, normal.shape[1] :] - origin
        return np.maximum(-self.numbers[:, GAP] - (onward * normal).sum(axis=1), 0)

    def energy(self) -> float:
        """At the last commit."""
        squares = self.overlap() ** 2 + (np.hsplit(self.memory, 2)[0] ** 2).sum(axis=1)
        return float(self.numbers[:, STIFFNESS] @ squares / 2)


class ContactForces(Contribution):
    record: Array

    def __init__(
        self, table: LinkTable, model: Model, nodes: NodeStorage, values: BoundaryValues, displacement: Array,
        force: Array, batch: int,
    ) -> None:  # fmt: skip
        self.table, self._model, self._values, real = table, model, values, nodes.real
        self._dimension = dimension = table.memory.shape[1] // 2
        terms = table.link, table.number, table.weight
        self._links = WeightedSums((len(table), dimension), terms, model.domain, nodes, displacement, force)
        self.push = self._links.push
        """By link and axis: the last force on its facet."""

        # A piece is a run of links with one partner, which one task sums.
        starts = np.flatnonzero((np.diff(table.partner, prepend=-2) != 0) | (np.arange(len(table)) % _PIECE == 0))
        self._partners, self._memory = table.partner[starts], Array.of(table.memory, real)
        self.record = Array(batch * len(starts) * (FORCE + dimension), real)
        pieces = Array.of(np.append(starts, len(table)), np.int32), Array.of(self._partners, np.int32)
        changing = self._memory, self._links.motion, values.array, self._links.push, self.record
        self._push = Launch(_push, dimension, *pieces, Array.of(table.numbers, real), *changing, len(starts))

    def add_forces(self, evaluation: Evaluation) -> None:
        mode = MOVING if self._model.keys.solver.has_inertia else GUESSING if evaluation.is_linear else AT_REST
        self._links.gather()
        self._push(evaluation.entry, self._values.first(evaluation.entry), mode, evaluation.commits)
        self._links.scatter()

    def add_sums(self, sums: Floats) -> None:
        columns = [contribution.STORED, contribution.FRICTION, contribution.EXTERNAL]
        sums[:, columns] += self._recorded(len(sums)).sum(axis=1)[:, [STORED, DISSIPATED, SQUARES]]

    def add_reactions(self, reactions: Floats) -> None:
        forces = self._recorded(len(reactions))[..., FORCE:]
        for first in (body.first_value for body in self._model.boundary.rigid):
            reactions[:, first : first + self._dimension] += forces[:, self._partners == first].sum(axis=1)

    def _recorded(self, entries: int) -> Floats:
        """By entry, piece and column."""
        shape = entries, len(self._partners), FORCE + self._dimension
        return self.record.read(slice(math.prod(shape))).reshape(shape).astype(float)

    def memory(self) -> Floats:
        return self._memory.read().reshape(self.table.memory.shape).astype(float)


@kernel
def _push(
    dimension: Static, start: Buffer, partner: Buffer, numbers: Buffer, memory: Buffer, motions: Buffer, values: Buffer,
    pushes: Buffer, record: Buffer, pieces: int, entry: int, first_value: int, mode: int, commit: int,
) -> None:  # fmt: skip
    for piece in each(counted(0, pieces, 8)):
        stored, lost, squares = 0.0, 0.0, 0.0
        total, moved = ti.Vector([0.0] * dimension), ti.Vector([0.0] * dimension)
        if partner[piece] >= 0:
            moved = vector_at(values, first_value + partner[piece], dimension)
        for link in range(start[piece], start[piece + 1]):
            row, kept = link * (NORMAL + 2 * dimension), link * 2 * dimension
            motion, k = vector_at(motions, link * dimension, dimension) - moved, numbers[row + STIFFNESS]
            normal, onward = (
                vector_at(numbers, row + NORMAL, dimension),
                motion - vector_at(numbers, row + NORMAL + dimension, dimension),
            )
            overlap = ti.max(-numbers[row + GAP] - onward.dot(normal), 0.0)

            before = vector_at(memory, kept, dimension)
            trial = before + _across(motion - vector_at(memory, kept + dimension, dimension), normal)
            most = numbers[row + FRICTION] * overlap if mode == MOVING else numbers[row + LIMIT]  # of the stretch
            stretch = trial
            if trial.norm() > most * (1 + 1e-6):  # the margin lets a committed state be evaluated again, unchanged
                stretch *= most / trial.norm()
            push = k * (overlap * normal - stretch) - numbers[row + RESTRAINT] * _across(onward, normal)
            if mode == GUESSING:
                sliding = _across(motion, normal) * ti.select(numbers[row + FRICTION] > 0, 0.0, 1 - 1e-6)
                push = -k * numbers[row + CLOSED] * (motion - sliding)

            stored += k / 2 * (overlap**2 + stretch.norm_sqr())
            lost += k / 2 * (before + stretch).dot(trial - stretch)
            squares += push.norm_sqr()
            total += push
            for axis in ti.static(range(dimension)):
                pushes[link * dimension + axis] = push[axis]
                if commit:
                    memory[kept + axis], memory[kept + dimension + axis] = stretch[axis], motion[axis]
        first = (entry * pieces + piece) * (FORCE + dimension)
        record[first + STORED], record[first + DISSIPATED], record[first + SQUARES] = stored, lost, squares
        for axis in ti.static(range(dimension)):
            record[first + FORCE + axis] = total[axis]


@ti.func
def _across(vector: Static, normal: Static) -> Any:
    return vector - vector.dot(normal) * normal
