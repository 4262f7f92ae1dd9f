"""The forces of reinforcing bars (see docs/theory.md).

A bar's slips are not unknowns of the solvers. One task takes each bar, and finds the slips at which it is in balance.
"""

import math
from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats, Ints
from ..backend.arrays import Array
from ..backend.compile_time import CompileTimeObject, assign, compile_time, counted, each, item
from ..backend.launch import Buffer, Launch, Static, kernel
from ..lanes.node_storage import NodeStorage
from ..model.model import Model
from ..scene.reinforcement_keys import BOND_KNOTS, BondSlip, Reinforcement
from . import contribution
from .boundary_values import BoundaryValues
from .contribution import Contribution, Evaluation
from .weighted_sums import WeightedSums, vector_at

# The columns of each table. By bar: its constants, which end with the bond's slips and then its stresses.
_AREA, _MODULUS, _YIELD, _HARDENING, _PRESTRESS, _CURVE = range(6)
# By point: its shape, which ends with the direction and then the free strains; its memory, committed and on trial;
# and room to work in.
_LENGTH, _SURFACE, _DIRECTION = range(3)
MEMORY = ("stress", "plastic_strain", "slip", "bond_stress", "plastic_slip", "greatest_slip", "lost", "flow")
_STRESS, _PLASTIC, _SLIP, _BOND, _SLID, _FURTHEST, _LOST, _FLOW, _KEPT = range(9)
_STRETCH, _TRIAL, _STEP, _AHEAD, _RATIO = range(5)
# By entry and bar: what is recorded, which ends with the work of a unit of each imposed strain.
STORED, DISSIPATED, UNSETTLED, REACTIONS = range(4)
_TO_SUMS = np.zeros((REACTIONS, contribution.SUMS))
_TO_SUMS[STORED, contribution.STORED] = _TO_SUMS[DISSIPATED, contribution.DISSIPATED] = 1
_TO_SUMS[UNSETTLED, [contribution.UNBALANCED, contribution.UNSETTLED]] = 1

_ITERATIONS = 300
_LEAST = 1e-4  # of the elastic stiffness, in Newton's method, for steel that flows and bond that slides


class BarForces(Contribution):
    record: Array

    def __init__(
        self, model: Model, nodes: NodeStorage, values: BoundaryValues, displacement: Array, force: Array, batch: int
    ) -> None:
        assert model.reinforcement
        bars, real = model.reinforcement.bars, nodes.real
        self._values, self._first_strain, self._is_prestressed = values, model.boundary.first_strain, False
        terms, strains, self._count = bars.terms(), model.reinforcement.free_strains, len(bars.start) - 1
        self._points = WeightedSums(bars.position.shape, terms, model.domain, nodes, displacement, force)
        self.push = self._points.push
        """By point and axis: the last force on the body."""
        self._memory, self._width = Array(2 * len(bars) * len(MEMORY), real), REACTIONS + strains.shape[1]
        self.record = Array(batch * self._count * self._width, real)
        self._squared_prestress = float(sum(2 * (bars.each("prestress") * bars.area)[bars.start[:-1]] ** 2))
        """The squared norm of the forces that prestress puts on the bars' ends."""

        constants = np.array([_constants(keys) for keys in bars.keys])[bars.kind[bars.start[:-1]]]
        constants[:, _AREA] = bars.area[bars.start[:-1]]
        shape = np.column_stack([bars.length, model.reinforcement.bond_surface, bars.direction, strains])
        form = bars.position.shape[1], strains.shape[1], model.keys.is_finite, float(np.finfo(real).eps)
        tables = Array.of(constants, real), Array.of(shape, real), self._memory, Array(len(bars) * (_RATIO + 1), real)
        outputs = self._points.motion, values.array, self._points.push, self.record
        self._pull = Launch(_pull, *form, Array.of(bars.start, np.int32), *tables, *outputs, self._count)

    def add_forces(self, evaluation: Evaluation) -> None:
        """In a linear evaluation there is no prestress."""
        entry, self._is_prestressed = evaluation.entry, not evaluation.is_linear
        self._points.gather()
        self._pull(entry, self._values.first_strain(entry), evaluation.is_linear, evaluation.commits)
        self._points.scatter()

    def add_sums(self, sums: Floats) -> None:
        sums += self._recorded(len(sums))[:, :REACTIONS] @ _TO_SUMS
        sums[:, contribution.EXTERNAL] += self._squared_prestress * self._is_prestressed

    def add_reactions(self, reactions: Floats) -> None:
        if count := self._width - REACTIONS:
            reactions[:, self._first_strain :][:, :count] += self._recorded(len(reactions))[:, REACTIONS:]

    def _recorded(self, entries: int) -> Floats:
        """By entry and column, over all the bars."""
        shape = entries, self._count, self._width
        return self.record.read(slice(math.prod(shape))).reshape(shape).sum(axis=1, dtype=float)

    def memory(self, committed: bool = True) -> dict[str, Floats]:
        """By point, at the last commit, or else at the last evaluation."""
        table = self._memory.read().reshape(-1, 2, len(MEMORY))[:, int(not committed)]
        return dict(zip(MEMORY, table.T.astype(float), strict=True))

    def stresses(self, segments: Ints) -> tuple[Array, Ints]:
        """The array that has them at the last evaluation, and their places in it."""
        return self._memory, (2 * segments + 1) * len(MEMORY) + _STRESS

    def restore(self, memory: dict[str, Floats]) -> None:
        self._memory.write(np.column_stack([memory[name] for name in 2 * MEMORY]))

    def motion(self) -> Floats:
        """Of the body around each point."""
        self._points.gather()
        return self._points.motion.read().astype(float).reshape(self._memory.size // (2 * len(MEMORY)), -1)


def _constants(keys: Reinforcement) -> Floats:
    modulus, slope = keys.youngs_modulus, keys.hardening_modulus
    curve = keys.bond.curve(keys.width) if isinstance(keys.bond, BondSlip) else np.ones((2, BOND_KNOTS))
    return np.append(
        [keys.total_area, modulus, keys.yield_strength, modulus * slope / (modulus - slope), keys.prestress], curve
    )


@compile_time
class _Bar(CompileTimeObject):
    """One bar's part of the tables."""

    def __init__(self, number: Any, tables: list[Any], shape_width: int, linear: Any, rounding: float) -> None:
        self._number, self._shape_width, self.linear, self.rounding = number, shape_width, linear, rounding
        self.margin = 1 + min(1e4 * rounding, 1e-5)  # lets a committed state be evaluated again, unchanged
        self._constants, self._shape, self._memory, self._work = tables

    @compile_time
    def constant(self, column: Any) -> Any:
        return item(self._constants, self._number * (_CURVE + 2 * BOND_KNOTS) + column)

    @compile_time
    def knot(self, number: Any) -> list[Any]:
        return [self.constant(_CURVE + number), self.constant(_CURVE + BOND_KNOTS + number)]

    @compile_time
    def shape(self, point: Any, column: int) -> Any:
        return item(self._shape, point * self._shape_width + column)

    @compile_time
    def past(self, point: Any, column: int) -> Any:
        return ti.select(self.linear, 0.0, item(self._memory, 2 * point * _KEPT + column))

    @compile_time
    def work(self, point: Any, column: int) -> Any:
        return item(self._work, point * (_RATIO + 1) + column)

    @compile_time
    def keep(self, point: Any, column: int, value: Any) -> None:
        assign(self.work(point, column), value)


@kernel
def _pull(
    dimension: Static, strains: Static, finite: Static, rounding: Static, start: Buffer, constants: Buffer,
    shape: Buffer, memory: Buffer, work: Buffer, motion: Buffer, values: Buffer, push: Buffer, record: Buffer,
    bars: int, entry: int, first_strain: int, linear: int, commit: int,
) -> None:  # fmt: skip
    for number in each(counted(0, bars, 16)):
        bar = _Bar(number, [constants, shape, memory, work], _DIRECTION + dimension + strains, linear, rounding)
        first, stop, slides = start[number], start[number + 1], False
        for point in range(first, stop):
            stretch = _deformed(bar, point, motion, dimension, finite)[0]
            for k in ti.static(range(strains)):
                stretch -= (
                    values[first_strain + k] * bar.shape(point, _DIRECTION + dimension + k) * bar.shape(point, _LENGTH)
                )
            bar.keep(point, _STRETCH, stretch)
            bar.keep(point, _TRIAL, bar.past(point, _SLIP))
            slides |= bar.shape(point, _SURFACE) > 0

        sums, before = [0.0] * (REACTIONS + strains), ti.Vector([0.0] * dimension)
        if slides:
            sums[UNSETTLED] = _find_slips(bar, first, stop) ** 2
        for point in range(first, stop):
            volume, surface = bar.constant(_AREA) * bar.shape(point, _LENGTH), bar.shape(point, _SURFACE)
            stress, plastic, _slope = _steel(bar, point)
            bond, slid, _bond_slope = _bond(bar, point)
            flow, slip = ti.abs(plastic - bar.past(point, _PLASTIC)), bar.work(point, _TRIAL)
            lost = bar.past(point, _LOST) + volume * bar.constant(_YIELD) * flow
            lost += surface * (bond + bar.past(point, _BOND)) / 2 * (slid - bar.past(point, _SLID))
            sums[STORED] += volume * (stress**2 / bar.constant(_MODULUS) + bar.constant(_HARDENING) * plastic**2) / 2
            sums[STORED] += surface * bond * (slip - slid) / 2
            sums[DISSIPATED] += lost
            for k in ti.static(range(strains)):
                sums[REACTIONS + k] -= stress * volume * bar.shape(point, _DIRECTION + dimension + k)
            tension = bar.constant(_AREA) * stress * _deformed(bar, point, motion, dimension, finite)[1]
            for axis in ti.static(range(dimension)):
                push[point * dimension + axis] = tension[axis] - before[axis]
            before = tension
            furthest = ti.max(bar.past(point, _FURTHEST), ti.abs(slip))
            for k, value in ti.static(enumerate([stress, plastic, slip, bond, slid, furthest, lost, flow])):
                memory[(2 * point + 1) * _KEPT + k] = value
                if commit:
                    memory[2 * point * _KEPT + k] = value
        for k in ti.static(range(REACTIONS + strains)):
            record[(entry * bars + number) * (REACTIONS + strains) + k] = sums[k]


@ti.func
def _deformed(bar: Static, point: int, motion: Static, dimension: Static, finite: Static) -> Any:
    """The elongation of a segment that does not slip, and its direction."""
    length = bar.shape(point, _LENGTH)
    along = ti.Vector([bar.shape(point, _DIRECTION + axis) for axis in ti.static(range(dimension))])
    moved = vector_at(motion, (point + (length > 0)) * dimension, dimension) - vector_at(
        motion, point * dimension, dimension
    )
    stretch = moved.dot(along)
    if ti.static(finite):
        now = length * along + moved
        distance = now.norm() + 1e-30  # a bar's last point has no segment
        stretch, along = (2 * length * stretch + moved.norm_sqr()) / (distance + length), now / distance
    return stretch, along


@ti.func
def _steel(bar: Static, point: int) -> Any:
    """A segment's stress, its plastic strain, and its slope of force against elongation."""
    length, modulus, hardening = bar.shape(point, _LENGTH), bar.constant(_MODULUS), bar.constant(_HARDENING)
    stress, plastic, slope = 0.0, bar.past(point, _PLASTIC), 0.0
    if length > 0:
        strain = (bar.work(point, _STRETCH) + (bar.work(point + 1, _TRIAL) - bar.work(point, _TRIAL))) / length
        strain += ti.select(bar.linear, 0.0, bar.constant(_PRESTRESS) / modulus)
        over, slope = modulus * (strain - plastic) - hardening * plastic, modulus * bar.constant(_AREA) / length
        if bar.linear == 0 and ti.abs(over) > bar.constant(_YIELD) * bar.margin:
            plastic += (over - ti.math.sign(over) * bar.constant(_YIELD)) / (modulus + hardening)
            slope *= ti.max(hardening / (modulus + hardening), _LEAST)
        stress = modulus * (strain - plastic)
    return stress, plastic, slope


@ti.func
def _bond(bar: Static, point: int) -> Any:
    """A point's bond stress, the part of its slip that is not elastic, and the slope of the one against the slip."""
    slip, slid, furthest = bar.work(point, _TRIAL), bar.past(point, _SLID), bar.past(point, _FURTHEST)
    modulus, reached = bar.knot(0)[1] / bar.knot(0)[0], ti.max(ti.abs(slip), furthest, bar.knot(0)[0])
    above = 1
    while above < BOND_KNOTS - 1 and bar.knot(above)[0] < reached:
        above += 1
    low, weak = bar.knot(above - 1)
    high, strong = bar.knot(above)
    rise, slope = (strong - weak) / ti.max(high - low, 1e-30), modulus
    most, trial = weak + rise * (ti.min(reached, high) - low), modulus * (slip - slid)
    if bar.linear == 0 and ti.abs(trial) > most * bar.margin:
        slid = slip - ti.math.sign(trial) * most / modulus
        slope = ti.max(ti.select(furthest < ti.abs(slip) < high, rise, 0.0), _LEAST * modulus)
    return modulus * (slip - slid), slid, slope


@ti.func
def _find_slips(bar: Static, first: int, stop: int) -> float:
    """By Newton's method, backing up where it overshoots. Returns 0, or the force that it could not balance."""
    left, descent = 0.0, 0.0  # the second is the out-of-balance force times the step, before that was taken
    for point in range(first, stop):
        bar.keep(point, _STEP, 0.0)
    for _ in range(_ITERATIONS):
        worst, allowed, onward, next_descent = _eliminate(bar, first, stop)
        left = ti.select(worst <= allowed, 0.0, worst)
        if left == 0:
            break
        share = 1.0
        overshot = onward < -0.5 * descent
        if overshot:
            share = ti.min(ti.max(descent / (descent - onward), 0.1), 0.9)
            for point in range(first, stop):
                bar.keep(point, _TRIAL, bar.work(point, _TRIAL) - bar.work(point, _STEP))
        else:
            step, longest, descent = 0.0, 1e-30, next_descent
            for back in range(stop - first):
                step = bar.work(stop - 1 - back, _AHEAD) + bar.work(stop - 1 - back, _RATIO) * step
                bar.keep(stop - 1 - back, _STEP, step)
                longest = ti.max(longest, ti.abs(step))
            share = ti.select(bar.linear, 1.0, ti.min(bar.knot(BOND_KNOTS - 3)[0] / 2 / longest, 1.0))
        descent *= share
        for point in range(first, stop):
            bar.keep(point, _STEP, share * bar.work(point, _STEP))
            bar.keep(point, _TRIAL, bar.work(point, _TRIAL) + bar.work(point, _STEP))
    return left


@ti.func
def _eliminate(bar: Static, first: int, stop: int) -> Any:
    """The forward sweep of Thomas's algorithm.

    Returns the greatest out-of-balance force, what rounding allows, and those forces times the last and the next step.
    """
    worst, allowed, onward, descent = 0.0, 0.0, 0.0, 0.0
    force_behind, slope_behind, ahead, ratio = 0.0, 0.0, 0.0, 0.0
    for point in range(first, stop):
        stress, _plastic, slope = _steel(bar, point)
        force, surface = bar.constant(_AREA) * stress, bar.shape(point, _SURFACE)
        size = ti.abs(bar.work(point, _STRETCH)) + 2 * ti.abs(bar.work(point, _TRIAL))
        if bar.shape(point, _LENGTH) > 0:
            size *= bar.constant(_MODULUS) * bar.constant(_AREA) / bar.shape(point, _LENGTH)
            allowed = ti.max(allowed, 8 * bar.rounding * size + 4 * (bar.margin - 1) * ti.abs(force))
        if surface > 0:
            bond, _slid, bond_slope = _bond(bar, point)
            unbalanced = force - force_behind - surface * bond
            pivot = slope + slope_behind * (1 - ratio) + surface * bond_slope
            ahead, ratio = (unbalanced + slope_behind * ahead) / pivot, slope / pivot
            worst = ti.max(worst, ti.abs(unbalanced))
            onward += unbalanced * bar.work(point, _STEP)
            descent += pivot * ahead * ahead
        else:
            ahead, ratio = 0.0, 0.0
        bar.keep(point, _AHEAD, ahead)
        bar.keep(point, _RATIO, ratio)
        force_behind, slope_behind = force, slope
    return worst, allowed, onward, descent
