"""The forces between the two faces of a crack, for laws that have an `interlock` (see docs/theory.md).

Each node beside a crack fits the *jump* across it to the elongations of its parted bonds. The law gives the traction
for that jump, and those same bonds carry it. So the forces are central, and a rigid rotation is no slip.
"""

from typing import Any

import taichi as ti

from ..array_types import Floats
from ..backend.arrays import Array
from ..backend.compile_time import compile_time, dot, each, variable
from ..backend.launch import Buffer, Launch, Static, Vector, View, kernel
from ..lanes.bond_storage import BondStorage
from ..lanes.bond_views import COMMITTED
from ..lanes.node_storage import NodeStorage
from ..law.tensors import SYMMETRIC
from ..model.model import Model
from .bond_forces import LOST, STORED, VIRIAL, add_virial
from .contribution import Contribution, Evaluation, Measures
from .node_columns import Columns, read, write

_UNSEEN = 0.003  # of the weight of a node's parted bonds. A jump that they see with less than this counts as none.
_TINY = 1e-30


@compile_time
def _columns(dimension: int) -> Columns:
    """What a commit keeps of each node. It is part of the checkpoint's format."""
    return Columns(
        parted=1,  # the most that its bonds have parted, on one side of it. It is zero unless it is beside a crack.
        opened=dimension,  # the mean direction of the jump, while they did
        area=1,  # its share of the crack
        slip=dimension,
        friction=dimension,
        lost=1,
    )


@compile_time
def _sum_columns(form: Any) -> Columns:
    """Over a node's parted bonds, each weighted by how squarely it crosses: e⊗e, elongation · e, and 1 for each law."""
    return Columns(moment=form.components, stretch=form.dimension, shares=len(_interlocking(form)))


class CrackFaces(Contribution):
    """They add to the forces of the bonds."""

    def __init__(self, model: Model, nodes: NodeStorage, bonds: BondStorage, force: Array, measures: Array) -> None:
        self._nodes, self._bonds, size = nodes, bonds, bonds.form.dimension
        self._memory = nodes.zeros(_columns(size).end)
        # Over the bonds that cross a flat crack, weight · cos θ sin²θ adds up to its area over this. A face takes half.
        per_weight = (size + 2) / (size - 1) / model.keys.model.rules.stress_per_bond_stress
        self._find_normals = Launch(_find_normals, bonds, self._memory)
        sums = nodes.zeros(_sum_columns(bonds.form).end)
        self._sum = Launch(_sum_ahead, bonds, self._memory, sums)
        self._respond = Launch(_respond, bonds, sums, self._memory, measures, per_weight / 2)
        self._add = Launch(_add_forces, bonds, self._memory, force, measures)

    def add_forces(self, evaluation: Evaluation) -> None:
        if evaluation.is_linear:
            return
        if evaluation.commits:
            self._find_normals()
        self._sum()
        self._respond(evaluation.takes_energy, evaluation.commits)
        for channel in ("bearing", "crack", "slip") if evaluation.commits else ("bearing",):
            self._bonds.exchange_halo(channel)
        self._add(Measures.VIRIAL in evaluation.measures)

    def lagged(self) -> dict[str, Floats]:
        """As `Surroundings.lagged`."""
        published = {name: self._bonds.published(name) for name in ("bearing", "crack")}
        return published | {"crack_memory": self._nodes.get(self._memory)}

    def restore_lagged(self, arrays: dict[str, Floats]) -> None:
        memory, size = arrays.pop("crack_memory"), self._bonds.form.dimension
        self._memory.write(self._nodes.pack(memory.T))
        self._bonds.publish("bearing", arrays.pop("bearing"))
        self._bonds.publish("crack", arrays.pop("crack")[:, : size + 1])  # older ones also have the size of the slip
        self._bonds.publish("slip", memory[:, [*_columns(size).slip, *_columns(size).area]])


@compile_time
def _interlocking(form: Any) -> list[int]:
    return [number for number, law in enumerate(form.laws) if law.interlocks]


@compile_time
def _weight(bond: Any, law: int) -> Any:
    """If it `remembers`: its force for each unit of its stress, times the share of it that has parted."""
    return bond.stiffness * bond.remembered(law, "parted") * (bond.length * (1 / bond.modulus(law)))


@compile_time
def _along(end: Any, name: str, direction: list[Any]) -> Any:
    """The part of a vector that a node publishes."""
    return dot(direction, [end.published(name, axis) for axis in range(len(direction))])


@compile_time
def _crossing(end: Any, outward: list[Any]) -> Any:
    """How squarely a bond that leaves this node crosses its crack."""
    cosine = variable(_along(end, "crack", outward))
    return ti.select(cosine > 0, cosine, 0.0)


@ti.func
def _published(end: View, name: Static) -> Any:
    return ti.Vector([end.published(name, axis) for axis in ti.static(range(end.form.dimension))])


@ti.func
def _unit(vector: Vector) -> Any:
    return vector / (vector.norm() + _TINY)


@compile_time
def face_tension(bond: Any, law: int) -> Any:
    """What the faces add to the tension of a bond that `remembers`, as of the last evaluation."""
    sides = (bond.node, bond.direction), (bond.far, [-part for part in bond.mirrored(bond.direction)])
    own, far = (_crossing(end, outward) * _along(end, "bearing", outward) for end, outward in sides)
    return _weight(bond, law) * (own + far)


@compile_time
def _is_beside_crack(node: Any, memory: Any) -> Any:
    return node.any(read(node, memory, _columns(node.form.dimension).parted) > 0)


@kernel
def _find_normals(nodes: View, memory: Buffer) -> None:
    """A crack starts by opening straight. So its normal is the direction of its jump, while its bonds part."""
    size = ti.static(nodes.form.dimension)
    columns = _columns(size)
    for node in each(nodes.all(32)):
        if node.status == COMMITTED:
            moment = ti.Matrix.zero(float, size, size)
            stretch, facing = ti.Vector.zero(float, size), ti.Vector.zero(float, size)
            for law in ti.static(_interlocking(nodes.form)):
                for bond in each(node.bonds(law)):
                    if bond.remembers:
                        weight, e = _weight(bond, law), ti.Vector(bond.direction)
                        moment += weight * e.outer_product(e)
                        stretch += weight * bond.elongation * e
                        facing += weight * e
            before, parted = read(node, memory, columns.parted), facing.norm()
            if parted > before and read(node, memory, columns.friction).norm_sqr() == 0:
                fit = (moment / moment.trace() + _UNSEEN * ti.Matrix.identity(float, size)).inverse()
                kept = (before / parted) ** 2
                opened = kept * read(node, memory, columns.opened) + (1 - kept) * _unit(
                    fit @ (stretch / moment.trace())
                )
                write(node, memory, columns.parted, parted)
                write(node, memory, columns.opened, opened)
                for axis in ti.static(range(size)):
                    node.publish("crack", axis, _unit(opened)[axis])


@kernel
def _sum_ahead(nodes: View, memory: Buffer, sums: Buffer) -> None:
    size, laws = ti.static(nodes.form.dimension, _interlocking(nodes.form))
    columns = _sum_columns(nodes.form)
    for node in each(nodes.all(32)):
        if _is_beside_crack(node, memory):
            totals = [0.0] * columns.end
            for k, law in ti.static(enumerate(laws)):
                for bond in each(node.bonds(law)):
                    if bond.remembers:
                        weight, e = _weight(bond, law) * _crossing(node, bond.direction), bond.direction
                        for column, pair in ti.static(zip(columns.moment, SYMMETRIC[size])):  # noqa: B905
                            totals[column] += weight * (e[pair[0]] * e[pair[1]])
                        stretch = weight * bond.elongation
                        for axis in ti.static(range(size)):
                            totals[columns.stretch.start + axis] += stretch * e[axis]
                        totals[columns.shares.start + k] += weight
            for column, total in ti.static(enumerate(totals)):
                node.write(sums, column, total)


@kernel
def _respond(
    nodes: View, sums: Buffer, memory: Buffer, measures: Buffer, per_weight: float, with_energy: int, commit: int
) -> None:
    size = ti.static(nodes.form.dimension)
    columns = _columns(size)
    for node in each(nodes.all(32)):
        if read(node, memory, columns.parted) > 0:
            normal = _published(node, "crack")
            moment, stretch, shares = _read_sums(node, sums)
            weight = ti.max(shares.sum(), _TINY)
            moment, stretch = moment / weight, stretch / weight
            fit = (moment + _UNSEEN * (1.01 * ti.Matrix.identity(float, size) - normal.outer_product(normal))).inverse()
            fit = 2 * fit - fit @ moment @ fit  # so that a jump which they do see comes out whole
            jump, leaning = fit @ stretch, moment @ normal
            opening = jump.dot(normal)
            slip = jump - opening * normal
            # Only the part of its bonds that can tell slip from opening has a share in the crack.
            area = (
                per_weight * weight * ti.max(moment.trace() - leaning.norm_sqr() / (leaning.dot(normal) + _TINY), 0.0)
            )

            stored, pressure, shear, limit, sticking = _ask_laws(node, shares / weight, opening, slip.norm())
            before, slid = read(node, memory, columns.friction), slip - read(node, memory, columns.slip)
            friction = before + sticking * slid
            friction -= friction.dot(normal) * normal
            friction *= ti.min(limit / (friction.norm() + _TINY), 1.0)
            bearing = fit @ (shear * _unit(slip) + friction - pressure * normal) * (area / weight)
            for axis in ti.static(range(size)):
                node.publish("bearing", axis, bearing[axis])

            stored += friction.norm_sqr() / (2 * sticking + _TINY)
            lost = area * (before + friction).dot(slid - (friction - before) / (sticking + _TINY)) / 2
            lost += read(node, memory, columns.lost) - (area - read(node, memory, columns.area)) * stored
            if with_energy:
                node.write(measures, STORED, node.read(measures, STORED) + area * stored)
                node.write(measures, LOST, node.read(measures, LOST) + lost)
            if commit:
                write(node, memory, columns.area, area)
                write(node, memory, columns.friction, friction)
                write(node, memory, columns.slip, slip)
                write(node, memory, columns.lost, lost)
                node.publish("crack", size, ti.max(opening, 0.0))
                node.publish("slip", size, area)
                for axis in ti.static(range(size)):
                    node.publish("slip", axis, slip[axis])


@ti.func
def _read_sums(node: View, sums: Static) -> Any:
    size = ti.static(node.form.dimension)
    columns = _sum_columns(node.form)
    moment = ti.Matrix.zero(float, size, size)
    for column, pair in ti.static(zip(columns.moment, SYMMETRIC[size])):  # noqa: B905  # Taichi has no keywords here
        moment[pair[0], pair[1]] = moment[pair[1], pair[0]] = node.read(sums, column)
    return moment, read(node, sums, columns.stretch), ti.Vector([node.read(sums, k) for k in ti.static(columns.shares)])


@ti.func
def _ask_laws(node: View, shares: Vector, opening: float, slip: float) -> Any:
    answer = ti.Vector.zero(float, 5)
    for k, law in ti.static(enumerate(_interlocking(node.form))):
        if shares[k] > 0:
            answer += shares[k] * ti.Vector(_law(node.nodes, law).interlock(opening, slip))
    return answer


@compile_time
def _law(nodes: Any, law: int) -> Any:
    return nodes.form.laws[law].bond(variable(nodes.numbers(law)), 0.0)


@kernel
def _add_forces(nodes: View, memory: Buffer, force: Buffer, measures: Buffer, with_virial: int) -> None:
    form = nodes.form
    for node in each(nodes.all(32)):
        if _is_beside_crack(node, memory):
            total, virial = [0.0] * form.dimension, [0.0] * (form.components * form.reads_stress)
            for law in ti.static(_interlocking(form)):
                for bond in each(node.bonds(law)):
                    if bond.remembers:
                        tension = face_tension(bond, law)
                        for axis, part in ti.static(enumerate(bond.pull)):
                            total[axis] += tension * part
                        add_virial(bond, tension, virial)
            for axis in ti.static(range(form.dimension)):
                node.write(force, axis, node.read(force, axis) + total[axis])
            if with_virial:
                for k, component in ti.static(enumerate(virial)):
                    node.write(measures, VIRIAL + k, node.read(measures, VIRIAL + k) + component)
