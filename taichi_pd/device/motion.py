"""The kernels on either side of the bond forces: move the nodes, then add the loads and take the sums."""

import taichi as ti

from ..model.bonds import SPAN
from .lanes import INDEX_MASK, PLACE, load, packet, spanned, store, zeros
from .runtime import Buffer, Static, kernel

# What `balance` sums. The norms are squared; POWER is the out-of-balance force times the velocity.
UNBALANCED, EXTERNAL, POWER, KINETIC, WORK, DAMPED, STORED, DISSIPATED = range(8)
SUMS = 8
STATIC, RELAXING, DYNAMIC = range(3)  # what it is called for: each takes only the sums that it needs


@kernel
def advance(
    dimension: Static, lanes: Static,
    blocks: Buffer, box: Buffer, displacement: Buffer, velocity: Buffer, force: Buffer,
    mobility: Buffer,  # 1/mass, and 0 where held
    drag: Buffer, holder: Buffer, values: Buffer,
    cells: int, count: int, block_width: int,
    row: int,  # where this step's values start
    kick: float,  # time for which the force acts first
    step: float,  # time for which the velocity acts
    rate: float,  # turns a held node's move into its velocity
) -> None:  # fmt: skip
    ti.loop_config(block_dim=1024 if lanes > 1 else 128)
    for block in range(count):
        cell, damping = blocks[block * block_width + PLACE] & INDEX_MASK, load(drag, packet(block, lanes), lanes)
        for axis in ti.static(range(dimension)):
            at, to = packet(axis * count + block, lanes), cell + axis * (cells & INDEX_MASK)
            ease, before, v = load(mobility, at, lanes), load(displacement, at, lanes), load(velocity, at, lanes)
            v += kick * ease * (load(force, at, lanes) - damping * v)
            u = before + step * v
            store(velocity, at, v)
            store(displacement, at, u)
            store(box, to, u)
            if ti.select(ease == 0, 1, 0).sum():
                for lane in ti.static(range(lanes)):
                    if holder[at + lane] >= 0:
                        target = values[row + holder[at + lane]]
                        velocity[at + lane] = rate * (target - before[lane])
                        displacement[at + lane] = box[to + lane] = target


@kernel
def balance(
    dimension: Static, lanes: Static, loads: Static, has_extra: Static, purpose: Static,
    velocity: Buffer,
    force: Buffer,  # in: from the bonds; out: net
    external: Buffer,  # what loads and constraints put on each node
    mobility: Buffer, mass: Buffer, drag: Buffer, shapes: Buffer, values: Buffer, extra: Buffer, energy: Buffer,
    record: Buffer,
    count: int,
    row: int,  # where this step's load values start
    entry: int,  # of the record
    step: float,
    weighed: int,
) -> None:  # fmt: skip
    ti.loop_config(block_dim=16 if lanes > 1 else 64)
    for task in range(count // SPAN):
        sums = zeros(SUMS, lanes)
        for position in range(SPAN * dimension):
            axis, block = position // SPAN, spanned(task, position % SPAN, count // SPAN, lanes)
            weight, damping = load(mass, packet(block, lanes), lanes), load(drag, packet(block, lanes), lanes)
            at = packet(axis * count + block, lanes)
            free, v, inner = load(mobility, at, lanes) > 0, load(velocity, at, lanes), load(force, at, lanes)
            applied = load(extra, at, lanes) if ti.static(has_extra) else zeros(1, lanes)[0]
            for k in ti.static(range(loads)):
                applied += load(shapes, packet(k * count + block, lanes), lanes) * values[row + k * dimension + axis]
            net, outer = inner + applied, ti.select(free, applied, -inner)
            moving = ti.select(free, (weight * v + step / 2 * net) / (weight + step / 2 * damping), 0.0)
            if ti.static(purpose == DYNAMIC):
                sums[WORK] += step / 2 * v * (load(external, at, lanes) + outer)
                sums[KINETIC] += weight / 2 * moving * moving
                sums[DAMPED] += step * damping * moving * moving
            else:
                unbalanced = ti.select(free, net, 0.0)
                sums[UNBALANCED] += unbalanced * unbalanced
                sums[EXTERNAL] += outer * outer
                sums[POWER] += unbalanced * v
            if ti.static(purpose != STATIC):  # the second half of a velocity Verlet step
                store(velocity, at, ti.select(free, moving, v))
            store(force, at, net)
            store(external, at, outer)
        if weighed:
            for position in range(SPAN):
                block = spanned(task, position, count // SPAN, lanes)
                sums[STORED] += load(energy, packet(block, lanes), lanes)
                sums[DISSIPATED] += load(energy, packet(count + block, lanes), lanes)
        for k in ti.static(range(SUMS)):
            store(record, ((entry * SUMS + k) * (count // SPAN) + task) * lanes, sums[k])


@kernel
def read_probes(
    displacement: Buffer, force: Buffer,
    start: Buffer,  # of each piece of a probe, in `index` and `weight`
    of_force: Buffer, index: Buffer, weight: Buffer, record: Buffer,
    pieces: int, entry: int,
) -> None:  # fmt: skip
    ti.loop_config(block_dim=32)
    for piece in range(pieces):
        total = 0.0
        for k in range(start[piece], start[piece + 1]):
            total += weight[k] * (force[index[k]] if of_force[piece] else displacement[index[k]])
        record[entry * pieces + piece] = total
