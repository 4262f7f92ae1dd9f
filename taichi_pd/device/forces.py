"""The force kernel.

Each block sums the forces on its own nodes, so there are no atomics and the result does not depend
on the threads. A block none of whose bonds has left the elastic range never calls a law or reads history.
"""

from typing import Any

import taichi as ti

from ..law.tensors import SYMMETRIC
from .lanes import (
    COMMITTED,
    ON_TRIAL,
    VIRGIN,
    YIELDED,
    BondView,
    as_bond,
    as_history,
    as_values,
    first_history,
    load,
    store,
    zeros,
)
from .runtime import Buffer, Static, Vector, kernel


@kernel
def bond_forces(
    form: Static,
    keeps: Static,  # whether it can write history
    weighs: Static,  # whether it gives energies
    stresses: Static,  # whether it gives each node's virial; it follows the energies
    blocks: Buffer, offset: Buffer, table: Buffer, constants: Buffer, box: Buffer, history: Buffer,
    force: Buffer,
    energy: Buffer,
    cells: int,
    count: int,
    commit: int,
    linear: int,  # treat every bond as new and unbreakable
) -> None:  # fmt: skip
    bonds = BondView(form, form.lanes, (blocks, offset, table, constants, box, history), cells)
    width = ti.static(form.dimension + form.components * stresses + 2)  # force, virial, stored and lost energy
    ti.loop_config(block_dim=128)
    for block in range(count):
        state = bonds.of_block(block, YIELDED)
        # A commit forgets blocks that yielded only in some overshooting iteration.
        lawful = linear == 0 and state > ti.select(commit, ON_TRIAL, VIRGIN)
        if not lawful:
            sums = zeros(width, form.lanes)
            strained = _add_linear(bonds, block, bonds.last_row(block), sums)
            if ti.static(form.reads_stress):
                strained |= bonds.is_highly_stressed(bonds.cell(block)).max() > 0
            _store(bonds, block, count, sums, weighs, force, energy)
            if ti.static(form.laws):
                if strained and linear == 0:
                    _start_history(bonds, block)
                    lawful = True
                    state = ON_TRIAL
                elif commit:
                    state = VIRGIN
        if ti.static(form.laws):
            if lawful:
                sums = zeros(width, form.lanes)
                _add_linear(bonds, block, bonds.first_row(block, 1), sums)
                for law in ti.static(range(len(form.laws))):
                    _add_law(bonds, block, law, keeps, weighs, commit, sums)
                _store(bonds, block, count, sums, weighs, force, energy)
                state = ti.select(commit, COMMITTED, state)
            if state != bonds.of_block(block, YIELDED):
                blocks[bonds.column(block, YIELDED)] = state


@ti.func
def _add_tension(bonds: Static, row: int, tension: Vector, direction: Vector, sums: Vector) -> None:
    dimension = ti.static(bonds.form.dimension)
    for axis in ti.static(range(dimension)):
        sums[axis] += tension * direction[axis]
    for k, pair in ti.static(enumerate(SYMMETRIC[dimension][: len(sums) - dimension - 2])):
        sums[dimension + k] += tension * (bonds.length(row) / 2 * direction[pair[0]] * direction[pair[1]])


@ti.func
def _add_linear(bonds: Static, block: int, end: int, sums: Vector) -> Any:
    """Add the rows up to `end` as springs. Returns whether any is outside its elastic range."""
    form, cell = bonds.form, bonds.cell(block)
    own, worst = bonds.displacement(cell), ti.Vector([-1e30] * form.lanes)
    for row in range(bonds.first_row(block, 0), end):
        far, direction = bonds.far_cell(cell, row), bonds.direction(row)
        elongation = bonds.elongation(own, bonds.displacement(far), direction)
        tension = bonds.per_lane(row, 0) * elongation
        _add_tension(bonds, row, tension, direction, sums)
        for side in ti.static(range(1, 2 + form.crushable)):
            used = elongation * bonds.per_lane(row, side)
            if ti.static(form.scattered):  # the limit is the mean of both nodes' strengths
                used = 2 * used - bonds.strength(far)
            worst = ti.select(used > worst, used, worst)
    return (worst - bonds.strength(cell)).max() > 0


@ti.func
def _add_law(bonds: Static, block: int, law: Static, keeps: Static, weighs: Static, commit: int, sums: Vector) -> None:
    form = bonds.form.laws[law]
    lanes = ti.static(bonds.width)
    cell, numbers = bonds.cell(block), bonds.numbers(law)
    own = bonds.displacement(cell)
    variables = ti.static(range(len(form.history)))
    for row in range(bonds.first_row(block, law + 1), bonds.first_row(block, law + 2)):
        far, direction = bonds.far_cell(cell, row), bonds.direction(row)
        length, stiffness = bonds.length(row), bonds.per_lane(row, 0)
        modulus = as_bond(form, numbers, length).modulus
        ends = [bonds.stress_around(cell, direction), bonds.stress_around(far, direction)]
        strain = ti.select(stiffness > 0, bonds.elongation(own, bonds.displacement(far), direction), 0.0) * (1 / length)
        area = stiffness * (length * (1 / modulus))  # force per stress
        volume = area * length
        if ti.static(bonds.form.scattered):  # a stronger bond has the same curve, scaled along both axes
            factor = (bonds.strength(cell) + bonds.strength(far)) / 2
            strain, area, volume = strain / factor, area * factor, volume * factor * factor

        past = [load(bonds.history, bonds.memory(block, row, variable), lanes) for variable in variables]
        now = zeros(ti.static(len(form.history)), lanes)
        stress, stored, lost = zeros(3, lanes)
        for lane in range(lanes):  # LLVM unrolls this and packs it, and sooner than Taichi would
            bond = as_bond(form, numbers, length, ends, lane)
            stress[lane], history = bond.stress(strain[lane], as_history(form, [old[lane] for old in ti.static(past)]))
            for variable in ti.static(variables):
                now[variable][lane] = as_values(form, history)[variable]
            if ti.static(weighs):
                stored[lane] = bond.energy(strain[lane], history) - stress[lane] * strain[lane] / 2
                if ti.static(form.counts_dissipation):
                    lost[lane] = bond.dissipated(history)

        _add_tension(bonds, row, area * stress, direction, sums)
        if ti.static(weighs):
            sums[-2] += volume * stored
            sums[-1] += volume * lost
        if ti.static(keeps):
            kept = [ti.select(commit, now[variable], past[variable]) for variable in variables]
            places = [bonds.memory(block, row, variable) for variable in variables]
            for variable in ti.static(variables):
                store(bonds.history, places[variable], kept[variable])


@ti.func
def _start_history(bonds: Static, block: int) -> None:
    for law, form in ti.static(enumerate(bonds.form.laws)):
        first = first_history(form, bonds.numbers(law))
        for row in range(bonds.first_row(block, law + 1), bonds.first_row(block, law + 2)):
            for variable in ti.static(range(len(form.history))):
                store(bonds.history, bonds.memory(block, row, variable), ti.Vector([first[variable]] * bonds.width))


@ti.func
def _store(bonds: Static, block: int, count: int, sums: Vector, weighs: Static, force: Static, energy: Static) -> None:
    for axis in ti.static(range(bonds.form.dimension)):
        store(force, (axis * count + block) * bonds.width, sums[axis])
    for k in ti.static(range(len(sums) - bonds.form.dimension - 2)):
        store(energy, ((2 + k) * count + block) * bonds.width, sums[bonds.form.dimension + k])
    if ti.static(weighs):
        # Over all nodes, −u·f/2 sums each bond's force times elongation over 2. That is a linear bond's
        # energy at no cost per bond; the laws have added what theirs differs by. Each end takes half.
        own, stored = bonds.displacement(bonds.cell(block)), sums[-2]
        for axis in ti.static(range(bonds.form.dimension)):
            stored -= own[axis] * sums[axis]
        store(energy, block * bonds.width, stored / 2)
        store(energy, (count + block) * bonds.width, sums[-1] / 2)
