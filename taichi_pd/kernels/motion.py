"""The kernels on either side of the bond forces: one moves the nodes, and one adds the loads and takes the sums."""

from dataclasses import dataclass
from typing import Any

import taichi as ti

from ..backend.compile_time import each
from ..backend.launch import Buffer, Static, View, kernel
from . import bond_forces
from .contribution import DAMPED, DISSIPATED, EXTERNAL, FRICTION, KINETIC, STORED, UNBALANCED, WORK

SUMS = FRICTION  # how many of them `balance` takes
STATIC, RELAXING, DYNAMIC = range(3)  # what it is called for: each takes only the sums that it needs


@dataclass(frozen=True)
class Loading:
    """What kinds of load there are."""

    dimension: int
    loads: int  # with a value for each axis
    vectors: tuple[int, ...]  # loads with a direction at each node, such as pressures: their values, from those
    has_extra: bool  # the user's own forces


@ti.func
def applied_load(
    loading: Static, node: View, axis: Static, shapes: Static, vectors: Static, values: Static, extra: Static,
    first_load: Static,
) -> Any:  # fmt: skip
    applied = node.read(extra, axis) if ti.static(loading.has_extra) else 0.0
    for k in ti.static(range(loading.loads)):
        applied += node.read(shapes, k) * values[first_load + k * loading.dimension + axis]
    for k, value in ti.static(enumerate(loading.vectors)):
        applied += node.read(vectors, k * loading.dimension + axis) * values[first_load + value]
    return applied


@kernel
def advance(
    nodes: View,
    displacement: Buffer, velocity: Buffer, force: Buffer,
    mobility: Buffer,  # 1/mass, and 0 where held
    drag: Buffer, holder: Buffer, values: Buffer,
    first_value: int,  # of this step
    kick: float,  # time for which the force acts first
    step: float,  # time for which the velocity acts
    rate: float,  # turns a held node's move into its velocity
) -> None:  # fmt: skip
    for node in each(nodes.all()):
        damping = node.read(drag)
        for axis in ti.static(range(nodes.form.dimension)):
            ease, before, v = node.read(mobility, axis), node.read(displacement, axis), node.read(velocity, axis)
            v += kick * ease * (node.read(force, axis) - damping * v)
            u = before + step * v
            if ease == 0 and node.read(holder, axis) >= 0:
                u = values[first_value + node.read(holder, axis)]
                v = rate * (u - before)
            node.write(velocity, axis, v)
            place_node(node, axis, displacement, u)


@ti.func
def place_node(node: View, axis: Static, displacement: Static, value: Static) -> None:
    u = value  # worked out once, before the store changes what it is made from
    node.write(displacement, axis, u)
    node.publish("displacement", axis, u)


@kernel
def publish_displacement(nodes: View, displacement: Buffer) -> None:
    for node in each(nodes.all()):
        for axis in ti.static(range(nodes.form.dimension)):
            node.publish("displacement", axis, node.read(displacement, axis))


@kernel
def balance(
    loading: Static, purpose: Static,
    nodes: View,
    velocity: Buffer,
    force: Buffer,  # in: from the bonds; out: net
    external: Buffer,  # what loads and constraints put on each node
    mobility: Buffer, mass: Buffer, drag: Buffer, shapes: Buffer, vectors: Buffer, values: Buffer, extra: Buffer,
    measures: Buffer, record: Buffer,
    first_load: int,  # where this step's load values start
    entry: int,  # of the record
    step: float,
    with_energy: int,
) -> None:  # fmt: skip
    for portion in each(nodes.portions()):
        sums = [0.0] * SUMS
        for node, axis in each(portion.components(loading.dimension)):
            weight, damping = node.read(mass), node.read(drag)
            free, v, inner = node.read(mobility, axis) > 0, node.read(velocity, axis), node.read(force, axis)
            applied = applied_load(loading, node, axis, shapes, vectors, values, extra, first_load)
            net, outer = inner + applied, ti.select(free, applied, -inner)
            moving = ti.select(free, (weight * v + step / 2 * net) / (weight + step / 2 * damping), 0.0)
            if ti.static(purpose == DYNAMIC):
                sums[WORK] += step / 2 * v * (node.read(external, axis) + outer)
                sums[KINETIC] += weight / 2 * moving * moving
                sums[DAMPED] += step * damping * moving * moving
            else:
                unbalanced = ti.select(free, net, 0.0)
                sums[UNBALANCED] += unbalanced * unbalanced
                sums[EXTERNAL] += outer * outer
            if ti.static(purpose != STATIC):  # the second half of a velocity Verlet step
                node.write(velocity, axis, ti.select(free, moving, v))
            node.write(force, axis, net)
            node.write(external, axis, outer)
        if with_energy:
            for node in each(portion.nodes()):
                sums[STORED] += node.read(measures, bond_forces.STORED)
                sums[DISSIPATED] += node.read(measures, bond_forces.LOST)
        for k in ti.static(range(SUMS)):
            portion.record(record, entry * SUMS + k, sums[k])


@kernel
def kinetic_energy(
    dimension: Static, nodes: View, velocity: Buffer, mobility: Buffer, mass: Buffer, record: Buffer
) -> None:
    for portion in each(nodes.portions()):
        total = 0.0
        for node, axis in each(portion.components(dimension)):
            v = ti.select(node.read(mobility, axis) > 0, node.read(velocity, axis), 0.0)
            total += node.read(mass) / 2 * v * v
        portion.record(record, 0, total)
