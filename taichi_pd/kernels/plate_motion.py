"""Rigid plates (see docs/theory.md). The main kernels take their nodes to be free, and these correct that.

After a move, a plate is put at the rigid motion that fits its nodes best. After the forces, those on its nodes are
replaced by the ones that would move it rigidly. Its support takes the difference.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats
from ..backend.arrays import Array
from ..backend.compile_time import compile_time, counted, each, item, tensor
from ..backend.launch import Buffer, Launch, Static, View, kernel
from ..boundary_conditions.plates import STILL, Plate
from ..lanes.bond_storage import BondStorage
from ..lanes.node_storage import NodeStorage
from ..model.model import Model
from .motion import Loading, applied_load
from .support_forces import Support
from .weighted_sums import vector_at

# The columns of each table. By plate: its constants; the sums over its nodes; and what its nodes are then given.
_MASS, _LEVER, _FREE, _SPREAD, _HELD, _MOVE, _CONSTANTS = 0, 1, 4, 7, 16, 25, 34
_TOTAL, _FIRST_MOMENT, _SQUARES, _SUMS = 0, 3, 12, 13
_TURN, _SHIFT, _GRADIENT, _ACCELERATION, _SPIN_UP, _STATE = 0, 3, 6, 15, 18, 21
# By entry and plate: the force that goes with each of six values, the moment, the rotation and the squared forces.
_MOMENT, _SQUARED, _RECORDED = 6, 12, 13

_PIECE = 128  # nodes that one task sums
_ITERATIONS = 30
_ROUNDING = 64 * float(np.finfo(float).eps)  # a node that is this near its place stays, so a fit can be repeated


class Plates(Support):
    record: Array

    def __init__(self, model: Model, nodes: NodeStorage, bonds: BondStorage, batch: int, *common: Any) -> None:
        super().__init__(*common)
        self._model, self._bonds, self._plates = model, bonds, list(model.boundary.plates.values())
        plates, real, counts = self._plates, nodes.real, [len(plate.node) for plate in self._plates]
        first = np.cumsum([0, *counts])
        pieces = [np.arange(start, stop, _PIECE) for start, stop in pairwise(first)]
        place = nodes.places(np.concatenate([plate.node for plate in plates]))
        arms = np.vstack([np.column_stack([plate.position - plate.centre, plate.mass]) for plate in plates])
        self._members = Array.of(place, np.int32), Array.of(arms, real)
        self._owner, self._count = Array.of(np.repeat(np.arange(len(plates)), counts), np.int32), int(first[-1])
        starts = np.append(np.concatenate(pieces), first[-1]), np.cumsum([0, *map(len, pieces)])
        self._totals, self._state = Array(len(plates) * _SUMS, real), Array(len(plates) * _STATE, real)
        parts = Array((len(starts[0]) - 1) * _SUMS, real)
        self._summing = (
            *(Array.of(start, np.int32) for start in starts),
            parts,
            self._totals,
            len(starts[0]) - 1,
            len(plates),
        )
        self._value = np.array([_values(plate) for plate in plates])
        self._constants = Array.of(np.array([_constants(plate) for plate in plates]), real)
        self.record = Array(batch * len(plates) * _RECORDED, real)

    def holding(self, displacement: Array, velocity: Array, values: Array) -> Callable[[int, float, float], None]:
        add_up = self._adding_up(None, displacement, (values,) * 4)
        tables = (
            self._constants,
            Array.of(self._value, np.int32),
            self._totals,
            self._state,
            self._owner,
            *self._members,
        )
        precision = float(np.finfo(self._state.read().dtype).eps)
        hold = Launch(
            _hold, precision, self._bonds, *tables, displacement, velocity, values, len(self._plates), self._count
        )

        def holding(first_value: int, _: float, rate: float) -> None:
            add_up(0)
            hold(first_value, rate)

        return holding

    def reacting(self, loading: Loading, force: Array, loads: tuple[Array, ...]) -> Callable[[int, int], None]:
        add_up, tables = (
            self._adding_up(loading, force, loads),
            (self._constants, self._totals, self._state, self._owner),
        )
        outputs = force, *loads, self.record, len(self._plates), self._count
        react = Launch(_react, loading, self._bonds, *tables, *self._members, *outputs)

        def reacting(first_load: int, entry: int) -> None:
            add_up(first_load)
            react(first_load, entry)

        return reacting

    def reactions(self, entries: int) -> tuple[Floats, Floats]:
        recorded, count = self._recorded(entries), len(self._model.boundary.keys)
        forces = np.einsum("epk,pkv->ev", recorded[..., :_MOMENT], self._value[..., None] == np.arange(count))
        return forces, recorded[..., _SQUARED].sum(axis=1)

    def add_reactions(self, reactions: Floats) -> None:
        super().add_reactions(reactions)
        moments_and_rotations = self._recorded(len(reactions))[..., _MOMENT:_SQUARED]
        reactions[:, self._model.boundary.first_of_plates :] += moments_and_rotations.reshape(len(reactions), -1)

    def quadratic_form(self, weight: Floats) -> Floats:
        return np.sum([plate.quadratic_form(weight, len(self._model.boundary.keys)) for plate in self._plates], axis=0)

    def _recorded(self, entries: int) -> Floats:
        shape = entries, len(self._plates), _RECORDED
        return self.record.read(slice(math.prod(shape))).reshape(shape).astype(float)

    def _adding_up(self, loading: Loading | None, vector: Array, loads: tuple[Array, ...]) -> Callable[[int], None]:
        launch, processes = (
            Launch(_add_up, loading, self._bonds, *self._members, vector, *loads, *self._summing),
            self._model.processes,
        )

        def add_up(first_load: int) -> None:
            launch(first_load)
            if processes.count > 1:
                self._totals.write(processes.add_up(self._totals.read()))

        return add_up


def _values(plate: Plate) -> Any:
    """Those of up to three translations, and then of the rotation about each axis."""
    values = np.full(6, STILL)
    values[: plate.slides.sum()] = plate.value[plate.slides]
    values[plate.held[~plate.slides].argmax(axis=1)] = plate.value[~plate.slides]
    return values


def _constants(plate: Plate) -> Floats:
    arm, ways = plate.position - plate.centre, np.zeros((3, 3))
    ways[: plate.slides.sum()] = plate.held[plate.slides, :3]
    mass, spread = plate.domain.sum(plate.mass), plate.domain.processes.add_up((plate.mass[:, None] * arm).T @ arm)
    move = np.linalg.pinv(ways)
    matrices = spread / mass, move @ ways, move
    return np.concatenate(
        [[mass], plate.centre - plate.pivot, np.rint(np.diag(plate.free)[3:]), *map(np.ravel, matrices)]
    )


@compile_time
def _matrix(array: Any, start: Any) -> Any:
    return ti.Matrix([[item(array, start + 3 * a + b) for b in range(3)] for a in range(3)])


@compile_time
def _of_node(node: Any, array: Any) -> Any:
    return tensor([node.read(array, axis) if axis < node.form.dimension else 0.0 for axis in range(3)])


@ti.func
def _put(array: Static, start: int, vector: Static) -> None:
    for k in ti.static(range(3)):
        array[start + k] = vector[k]


@ti.func
def _skew(v: Static) -> Any:
    return ti.Matrix([[0.0, -v[2], v[1]], [v[2], 0.0, -v[0]], [-v[1], v[0], 0.0]])


@ti.func
def _sum_of_crosses(m: Static) -> Any:
    """Σ a × b, from Σ a ⊗ b."""
    return ti.Vector([m[1, 2] - m[2, 1], m[2, 0] - m[0, 2], m[0, 1] - m[1, 0]])


@ti.func
def _rotation(finite: Static, turn: Static) -> Any:
    """The gradient of the displacement, the matrix that turns the arms, and the spin per change of the rotation vector.

    Vulkan has no trigonometry in f64, so Rodrigues's coefficients are summed as series.
    """
    unit, skew = ti.Matrix.identity(float, 3), _skew(turn)
    gradient, turned, spin = skew, unit, unit
    if ti.static(finite):
        angle = turn.norm()
        rest = angle - 2 * math.pi * ti.floor(angle / (2 * math.pi) + 0.5)
        second, third = 1.0, 1.0
        for k in range(14):
            n = 2.0 * (14 - k)
            second, third = 1 - second * rest**2 / ((n + 1) * (n + 2)), 1 - third * rest**2 / ((n + 2) * (n + 3))
        first, second, third = 1 - rest**2 * third / 6, second / 2, third / 6
        if angle > 3:
            first, second = first * rest / angle, second * (rest / angle) ** 2
            third = (1 - first) / angle**2
        gradient = first * skew + second * skew @ skew
        turned, spin = unit + gradient, unit + second * skew + third * skew @ skew
    return gradient, turned, spin


@ti.func
def _inertia(constants: Static, at: int, turned: Static) -> Any:
    """Per mass: about the centre; and about the pivot, as far as that is held."""
    spread, lever = (
        turned @ _matrix(constants, at + _SPREAD) @ turned.transpose(),
        _skew(turned @ vector_at(constants, at + _LEVER, 3)),
    )
    own = spread.trace() * ti.Matrix.identity(float, 3) - spread
    return own, own - lever @ _matrix(constants, at + _HELD) @ lever


@ti.func
def _free_turn(constants: Static, at: int, spin: Static, inertia: Static, torque: Static) -> Any:
    """The change of the free components of the rotation vector, by which the inertia answers the torque."""
    free = ti.Matrix.zero(float, 3, 3)
    for axis in ti.static(range(3)):
        free[axis, axis] = constants[at + _FREE + axis]
    axes, scale = spin @ free, 1 / (inertia.trace() + 1e-30)
    matrix = axes.transpose() @ (scale * inertia) @ axes + ti.Matrix.identity(float, 3) - free
    return matrix.inverse() @ (axes.transpose() @ (scale * torque))


@ti.func
def _applied(
    loading: Static, node: View, shapes: Static, vectors: Static, values: Static, extra: Static, first_load: int
) -> Any:
    applied = ti.Vector([0.0, 0.0, 0.0])
    for axis in ti.static(range(node.form.dimension)):
        applied[axis] = applied_load(loading, node, axis, shapes, vectors, values, extra, first_load)
    return applied


@kernel
def _add_up(
    loading: Static, nodes: View, place: Buffer, arms: Buffer, vector: Buffer,
    shapes: Buffer, vectors: Buffer, values: Buffer, extra: Buffer,
    first_node: Buffer, first_piece: Buffer, parts: Buffer, totals: Buffer, pieces: int, plates: int, first_load: int,
) -> None:  # fmt: skip
    """The sums of the net force; or with no `loading`, of mass times displacement."""
    for piece in each(counted(0, pieces, 4)):
        total, moment, squares = ti.Vector([0.0, 0.0, 0.0]), ti.Matrix.zero(float, 3, 3), 0.0
        for i in range(first_node[piece], first_node[piece + 1]):
            node = nodes.at(place[i])
            term = _of_node(node, vector)
            if ti.static(isinstance(loading, Loading)):
                term += _applied(loading, node, shapes, vectors, values, extra, first_load)
            else:
                term *= arms[4 * i + 3]
            total += term
            moment += vector_at(arms, 4 * i, 3).outer_product(term)
            squares += term.norm_sqr()
        _put(parts, piece * _SUMS + _TOTAL, total)
        for a, b in ti.static(ti.ndrange(3, 3)):
            parts[piece * _SUMS + _FIRST_MOMENT + 3 * a + b] = moment[a, b]
        parts[piece * _SUMS + _SQUARES] = squares
    for at in each(counted(0, plates * _SUMS, 256)):
        whole = 0.0
        for piece in range(first_piece[at // _SUMS], first_piece[at // _SUMS + 1]):
            whole += parts[piece * _SUMS + at % _SUMS]
        totals[at] = whole


@kernel
def _hold(
    precision: Static, nodes: View, constants: Buffer, value: Buffer, totals: Buffer, state: Buffer, owner: Buffer,
    place: Buffer, arms: Buffer, displacement: Buffer, velocity: Buffer, values: Buffer, plates: int, count: int,
    first_value: int, rate: float,
) -> None:  # fmt: skip
    finite = ti.static(nodes.form.finite)
    for plate in each(counted(0, plates, 16)):
        at, given = plate * _CONSTANTS, ti.Vector([0.0] * 6)
        for k in ti.static(range(6)):
            if value[6 * plate + k] != STILL:
                given[k] = values[first_value + value[6 * plate + k]]
        pivot, turn = _matrix(constants, at + _MOVE) @ given[:3], given[3:]
        held, lever = _matrix(constants, at + _HELD), vector_at(constants, at + _LEVER, 3)
        mean = vector_at(totals, plate * _SUMS + _TOTAL, 3) / constants[at + _MASS]
        moment = _matrix(totals, plate * _SUMS + _FIRST_MOMENT) / constants[at + _MASS]
        for _ in range(_ITERATIONS if finite else 1):  # Gauss and Newton's method
            gradient, turned, spin = _rotation(finite, turn)
            torque = _sum_of_crosses(turned @ (moment - _matrix(constants, at + _SPREAD) @ gradient.transpose()))
            torque += (turned @ lever).cross(held @ (mean - pivot - gradient @ lever))
            change = _free_turn(constants, at, spin, _inertia(constants, at, turned)[1], torque)
            turn += change
            if change.norm() <= 4 * precision * turn.norm():
                break
        fitted = _rotation(finite, turn)[0]
        _put(state, plate * _STATE + _TURN, turn)
        _put(state, plate * _STATE + _SHIFT, mean + held @ (pivot + fitted @ lever - mean))
        for a, b in ti.static(ti.ndrange(3, 3)):
            state[plate * _STATE + _GRADIENT + 3 * a + b] = fitted[a, b]
    for i in each(counted(0, count, 512)):
        node, at = nodes.at(place[i]), owner[i] * _STATE
        shift, swing = vector_at(state, at + _SHIFT, 3), _matrix(state, at + _GRADIENT) @ vector_at(arms, 4 * i, 3)
        miss = shift + swing - _of_node(node, displacement)
        if miss.norm() > _ROUNDING * (shift.norm() + swing.norm()):
            for axis in ti.static(range(nodes.form.dimension)):
                node.write(displacement, axis, shift[axis] + swing[axis])
                node.write(velocity, axis, node.read(velocity, axis) + rate * miss[axis])
                node.publish("displacement", axis, shift[axis] + swing[axis])


@kernel
def _react(
    loading: Static, nodes: View, constants: Buffer, totals: Buffer, state: Buffer, owner: Buffer, place: Buffer,
    arms: Buffer, force: Buffer, shapes: Buffer, vectors: Buffer, values: Buffer, extra: Buffer, record: Buffer,
    plates: int, count: int, first_load: int, entry: int,
) -> None:  # fmt: skip
    for plate in each(counted(0, plates, 16)):
        at, out, turn = (
            plate * _CONSTANTS,
            (entry * plates + plate) * _RECORDED,
            vector_at(state, plate * _STATE + _TURN, 3),
        )
        _, turned, spin = _rotation(nodes.form.finite, turn)
        mass, held = constants[at + _MASS], _matrix(constants, at + _HELD)
        lever, net = turned @ vector_at(constants, at + _LEVER, 3), vector_at(totals, plate * _SUMS + _TOTAL, 3)
        torque = _sum_of_crosses(turned @ _matrix(totals, plate * _SUMS + _FIRST_MOMENT))
        own, about_pivot = _inertia(constants, at, turned)
        spin_up = spin @ _free_turn(constants, at, spin, about_pivot, (torque + lever.cross(held @ net)) / mass)
        reaction = held @ (mass * spin_up.cross(lever) - net)
        moment = mass * (own @ spin_up) - torque + lever.cross(reaction)
        _put(state, plate * _STATE + _ACCELERATION, (net + reaction) / mass)
        _put(state, plate * _STATE + _SPIN_UP, spin_up)
        _put(record, out, _matrix(constants, at + _MOVE).transpose() @ reaction)
        _put(record, out + 3, spin.transpose() @ moment)
        _put(record, out + _MOMENT, moment)
        _put(record, out + _MOMENT + 3, turn)
        record[out + _SQUARED] = totals[plate * _SUMS + _SQUARES]
    for i in each(counted(0, count, 512)):
        node, at, arm = nodes.at(place[i]), owner[i] * _STATE, vector_at(arms, 4 * i, 3)
        if ti.static(nodes.form.finite):
            arm += _matrix(state, at + _GRADIENT) @ arm
        rigid = arms[4 * i + 3] * (
            vector_at(state, at + _ACCELERATION, 3) + vector_at(state, at + _SPIN_UP, 3).cross(arm)
        )
        inner = rigid - _applied(loading, node, shapes, vectors, values, extra, first_load)
        for axis in ti.static(range(nodes.form.dimension)):
            node.write(force, axis, inner[axis])
