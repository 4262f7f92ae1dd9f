"""The forces of reinforcing bars (see docs/theory.md).

A bar's slips and offsets are not unknowns of the solvers. One task takes each bar, and finds those at which it is in
balance.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats, Ints
from ..backend.arrays import Array
from ..backend.compile_time import counted, each
from ..backend.launch import Buffer, Launch, Static, Vector, kernel
from ..lanes.node_storage import NodeStorage
from ..model.model import Model
from . import contribution
from .bar_balance import find_offsets, find_slips
from .bar_laws import bending, record_bond, record_dowel, record_steel
from .bar_tables import Bar, BarLayout, constants_table, shape_table
from .boundary_values import BoundaryValues
from .contribution import Contribution, Evaluation
from .weighted_sums import WeightedSums, vector_at

# By entry and bar: what is recorded, which ends with the work of a unit of each imposed strain.
STORED, DISSIPATED, UNSETTLED, REACTIONS = range(4)
_TO_SUMS = np.zeros((REACTIONS, contribution.SUMS))
_TO_SUMS[STORED, contribution.STORED] = _TO_SUMS[DISSIPATED, contribution.DISSIPATED] = 1
_TO_SUMS[UNSETTLED, [contribution.UNBALANCED, contribution.UNSETTLED]] = 1
_FOLDED = 1e-6  # the least cos²(θ/2), so that a hinge that folds flat divides by no zero


class BarForces(Contribution):
    record: Array

    def __init__(
        self, model: Model, nodes: NodeStorage, values: BoundaryValues, displacement: Array, force: Array, batch: int
    ) -> None:
        assert model.reinforcement
        bars, real = model.reinforcement.bars, nodes.real
        self._values, self._first_strain, self._is_prestressed = values, model.boundary.first_strain, False
        terms, strains, self._count = bars.terms(), model.reinforcement.free_strains, len(bars.start) - 1
        self._points = WeightedSums(
            (2 * len(bars), bars.position.shape[1]), terms, model.domain, nodes, displacement, force
        )
        self.push = self._points.push
        """By point of `Bars.terms` and axis: the last force on the body. Tension comes first, and then shear."""
        form = bars.position.shape[1], strains.shape[1], model.keys.is_finite, float(np.finfo(real).eps)
        self._layout = layout = BarLayout(*form)
        self._memory, self._width = Array(2 * len(bars) * layout.memory.end, real), REACTIONS + layout.strains
        self.record = Array(batch * self._count * self._width, real)
        self._squared_prestress = float(sum(2 * (bars.each("prestress") * bars.area)[bars.start[:-1]] ** 2))
        """The squared norm of the forces that prestress puts on the bars' ends."""

        fixed = constants_table(layout, model.reinforcement), shape_table(model.reinforcement)
        tables = *(Array.of(table, real) for table in fixed), self._memory, Array(len(bars) * layout.work.end, real)
        outputs = self._points.motion, values.array, self._points.push, self.record
        self._pull = Launch(_pull, layout, Array.of(bars.start, np.int32), *tables, *outputs, self._count, len(bars))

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
        """By point, at the last commit, or else at the last evaluation. In 3D, what acts across a bar has two parts."""
        table = self._memory.read().reshape(-1, 2, self._layout.memory.end)[:, int(not committed)].astype(float)
        columns = {name: getattr(self._layout.memory, name) for name in self._layout.memory_sizes}
        return {name: table[:, own if len(own) > 1 else own.start] for name, own in columns.items()}

    def stresses(self, segments: Ints) -> tuple[Array, Ints]:
        """The array that has them at the last evaluation, and their places in it."""
        return self._memory, (2 * segments + 1) * self._layout.memory.end + self._layout.memory.stress.start

    def restore(self, memory: Mapping[str, Floats]) -> None:
        self._memory.write(np.column_stack([memory[name] for name in 2 * list(self._layout.memory_sizes)]))

    def motion(self) -> Floats:
        """Of the body around each point: by its mean ties, and by its own."""
        self._points.gather()
        return self._points.motion.read().astype(float).reshape(2, -1, self._layout.dimension)


@kernel
def _pull(
    layout: Static, start: Buffer, constants: Buffer, shape: Buffer, memory: Buffer, work: Buffer, motion: Buffer,
    values: Buffer, push: Buffer, record: Buffer, bars: int, points: int, entry: int, first_strain: int,
    linear: int, commit: int,
) -> None:  # fmt: skip
    dimension, strains, kept = ti.static(layout.dimension, layout.strains, layout.memory.end)
    for number in each(counted(0, bars, 1)):
        bar = Bar(layout, number, [constants, shape, memory, work], linear)
        first, stop, slides, bends = start[number], start[number + 1], False, False
        leaning_before = ti.Vector.zero(float, dimension)
        for point in range(first, stop):
            stretch, leaning = _deformed(bar, point, motion, 0)[0], _deformed(bar, point, motion, points)[1]
            for k in ti.static(range(strains)):
                stretch -= values[first_strain + k] * bar.get(point, "strains", k) * bar.get(point, "length")
            bar.set(point, "stretch", stretch)
            bar.set(point, "turn", _turn(bar, point, leaning, leaning_before))
            bar.set(point, "slip", bar.past(point, "slip"))
            bar.set(point, "offset", bar.pasts(point, "offset"))
            leaning_before = leaning
            slides |= bar.get(point, "surface") > 0
            bends |= bar.get(point, "bending_length") > 0

        sums, before = [0.0] * (REACTIONS + strains), ti.Matrix.zero(float, 2, dimension)
        if slides:
            sums[UNSETTLED] += find_slips(bar, first, stop) ** 2
        if bends:
            sums[UNSETTLED] += find_offsets(bar, first, stop) ** 2
        for point in range(first, stop):
            stress, in_steel, lost_in_steel = record_steel(bar, point)
            in_bond, lost_in_bond = record_bond(bar, point)
            in_dowel, lost_in_dowel, moment = record_dowel(bar, point, first, stop)
            lost = bar.past(point, "lost") + lost_in_steel + lost_in_bond + lost_in_dowel
            bar.remember(point, "lost", lost)
            sums[STORED] += in_steel + in_bond + in_dowel
            sums[DISSIPATED] += lost
            tension = bar.constant("area") * stress
            for k in ti.static(range(strains)):
                sums[REACTIONS + k] -= tension * bar.get(point, "length") * bar.get(point, "strains", k)
            along = bar.gets(point, "direction") + ti.static(layout.finite) * _deformed(bar, point, motion, 0)[1]
            _stretch, leaning, span = _deformed(bar, point, motion, points)
            ahead = ti.min(point + 1, stop - 1)
            shear = (moment * _gearing(bar, point) - bending(bar, ahead, first, stop)[0] * _gearing(bar, ahead)) / span
            force = ti.Matrix.rows([tension * along, _normals(bar, point, leaning).transpose() @ shear])
            for part, axis in ti.static(ti.ndrange(2, dimension)):
                push[(part * points + point) * dimension + axis] = force[part, axis] - before[part, axis]
            before = force
        if commit:
            for point, column in ti.ndrange((first, stop), kept):
                memory[2 * point * kept + column] = memory[(2 * point + 1) * kept + column]
        for k in ti.static(range(REACTIONS + strains)):
            record[(entry * bars + number) * (REACTIONS + strains) + k] = sums[k]


@ti.func
def _deformed(bar: Static, point: int, motion: Static, first: int) -> Any:
    """Of a segment that follows the body: its elongation, its change of direction, and its length."""
    dimension = ti.static(bar.layout.dimension)
    length, along = bar.get(point, "length"), bar.gets(point, "direction")
    start, end = first + point, first + point + (length > 0)  # a bar's last point has no segment
    moved = vector_at(motion, end * dimension, dimension) - vector_at(motion, start * dimension, dimension)
    span = ti.select(length > 0, length, 1.0)
    stretch, leaning = moved.dot(along), moved / span
    if ti.static(bar.layout.finite):
        distance = (span * along + moved).norm() + 1e-30
        stretch = (2 * span * stretch + moved.norm_sqr()) / (distance + span)
        leaning, span = (moved - stretch * along) / distance, distance
    return stretch, leaning, span


@ti.func
def _turn(bar: Static, point: int, leaning: Vector, leaning_before: Vector) -> Any:
    """From one segment to the next. With finite strain it is 2 tan(θ/2), which unlike a sine grows with any angle θ."""
    change = leaning - leaning_before
    turn = _normals(bar, point, leaning) @ change
    if ti.static(bar.layout.finite):
        turn /= ti.max(1 - change.norm_sqr() / 4, _FOLDED)
    return turn


@ti.func
def _gearing(bar: Static, point: int) -> float:
    """The slope of `_turn` against its angle."""
    return 1 + ti.static(bar.layout.finite) * bar.gets(point, "turn").norm_sqr() / 4


@ti.func
def _normals(bar: Static, point: int, leaning: Vector) -> Any:
    """One in each row. With finite strain they turn with the segment, by the least rotation that does."""
    normals = bar.matrix(point, "normals", bar.layout.across, bar.layout.dimension)
    if ti.static(bar.layout.finite):
        halfway = 2 * bar.gets(point, "direction") + leaning
        normals -= (normals @ halfway).outer_product(halfway) * (2 / (halfway.norm_sqr() + 1e-30))
    return normals
