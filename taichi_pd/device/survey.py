"""Kernels that ask the laws about single bonds, and change nothing. They are off the hot path, so take one lane."""

from typing import Any

import taichi as ti

from ..law.tensors import SYMMETRIC
from .lanes import YIELDED, BondView, as_bond, as_history, as_values, first_history
from .runtime import Buffer, Static, compile_time, kernel

# What `examine` gives of a bond. Its history variables follow.
BOND_FACTS = ("strain", "stress", "damage", "damage_compression", "plastic_strain", "plastic_concentration")
STRAIN, STRESS, DAMAGE, CRUSHING, PLASTIC, CONCENTRATION = range(6)
# What `survey_nodes` gives of a node. The stress components follow, and then the written history variables.
NODE_FACTS = ("damage", "damage_compression", "plastic_concentration", "rotation")
_YIELDING = (
    0.15  # a yielding bond's tangent is near zero, but it may yet unload: this share of that slope is a fair guess
)


@ti.func
def _strain(bonds: Static, cell: int, row: int) -> Any:
    """A bond's strain, and its strength factor."""
    far = bonds.far_cell(cell, row)
    elongation = bonds.elongation(bonds.displacement(cell), bonds.displacement(far), bonds.direction(row))
    return elongation[0] / bonds.length(row), (bonds.strength(cell)[0] + bonds.strength(far)[0]) / 2


@compile_time
def _ends(bonds: Any, block: Any, lane: Any, row: Any) -> list[Any]:
    cell = bonds.cell(block) + lane
    return [bonds.stress_around(end, bonds.direction(row)) for end in (cell, bonds.far_cell(cell, row))]


@ti.func
def _past(bonds: Static, law: Static, block: int, lane: int, row: int) -> Any:
    values = first_history(bonds.form.laws[law], bonds.numbers(law))
    if bonds.of_block(block, YIELDED):
        for variable in ti.static(range(len(values))):
            values[variable] = bonds.history[bonds.memory(block, row, variable) + lane]
    return values


@ti.func
def examine(bonds: Static, block: int, lane: int, row: int) -> Any:
    """The bond's facts, with its stress over its modulus in place of the stress; and its history."""
    strain, factor = _strain(bonds, bonds.cell(block) + lane, row)
    facts, memory = ti.Vector([strain, strain, 0.0, 0.0, 0.0, 0.0]), [0.0] * bonds.form.history_width
    for law, form in ti.static(enumerate(bonds.form.laws)):
        if bonds.first_row(block, law + 1) <= row < bonds.first_row(block, law + 2):
            values = _past(bonds, law, block, lane, row)
            if bonds.of_block(block, YIELDED):
                bond = as_bond(form, bonds.numbers(law), bonds.length(row), _ends(bonds, block, lane, row))
                stress, history = bond.stress(strain / factor, as_history(form, values))
                facts[STRESS] = factor * stress / bond.modulus
                facts[DAMAGE], facts[CRUSHING] = bond.damage(history), bond.damage_compression(history)
                facts[PLASTIC] = factor * bond.plastic_strain(history)
                facts[CONCENTRATION] = bond.plastic_concentration(history)
                for variable, value in ti.static(enumerate(as_values(form, history))):
                    values[variable] = value
            for variable in ti.static(range(len(values))):
                memory[variable] = values[variable]
    return facts, memory


@ti.func
def stiffness_share(bonds: Static, block: int, lane: int, row: int, onward: Static) -> float:
    """The slope of the bond's unloading line over its first slope. With `onward`, less if it is yielding now."""
    share = 1.0
    if bonds.of_block(block, YIELDED):
        strain, factor = _strain(bonds, bonds.cell(block) + lane, row)
        strain /= factor
        for law, form in ti.static(enumerate(bonds.form.laws)):
            if bonds.first_row(block, law + 1) <= row < bonds.first_row(block, law + 2):
                bond = as_bond(form, bonds.numbers(law), bonds.length(row), _ends(bonds, block, lane, row))
                values, stresses, back = _past(bonds, law, block, lane, row), ti.Vector([0.0] * 3), 0.0
                for probe in range(2 + onward):  # here, a little back and a little on. A loop compiles the law once.
                    stress, history = bond.stress(strain + ti.select(probe == 1, -back, back), as_history(form, values))
                    stresses[probe] = stress
                    if probe == 0:
                        back = (1e-3 * ti.abs(strain) + 1e-12) * ti.select(stress < 0, -1, 1)
                        for variable, value in ti.static(enumerate(as_values(form, history))):
                            values[variable] = value
                share = (stresses[0] - stresses[1]) / (back * bond.modulus)
                if ti.static(onward):
                    tangent = (stresses[2] - stresses[0]) / (back * bond.modulus)
                    share = ti.max(ti.min(tangent, share), _YIELDING * share)
    return ti.min(ti.max(share, 0.0), 1.0)


@compile_time
def _written(form: Any) -> list[tuple[int, int, int]]:
    """(law, its variable, the field that this goes to)."""
    laws = enumerate(form.laws)
    return [(i, law.history.index(name), form.written.index(name)) for i, law in laws for name in law.written]


@kernel
def survey_nodes(
    form: Static,
    blocks: Buffer, offset: Buffer, table: Buffer, constants: Buffer, box: Buffer, history: Buffer,
    volume: Buffer, out: Buffer, cells: int, slots: int,
) -> None:  # fmt: skip
    bonds = BondView(form, 1, (blocks, offset, table, constants, box, history), cells)
    pairs = ti.static(SYMMETRIC[form.dimension])
    ti.loop_config(block_dim=128)
    for slot in range(slots):
        block, lane = slot // form.lanes, slot % form.lanes
        cell, family = bonds.cell(block) + lane, 1e-30
        damage, crushing, concentration, turn = 0.0, 0.0, 0.0, 0.0
        virial, means = [0.0 for _ in ti.static(pairs)], [0.0 for _ in ti.static(form.written)]
        for row in range(bonds.first_row(block, 0), bonds.last_row(block)):
            stiffness, length, direction = bonds.per_lane(row, 0, lane)[0], bonds.length(row), bonds.direction(row)
            if stiffness > 0:
                facts, memory = examine(bonds, block, lane, row)
                family += volume[row]
                damage += volume[row] * facts[DAMAGE]
                crushing += volume[row] * facts[CRUSHING]
                concentration = ti.max(concentration, facts[CONCENTRATION])
                for k, pair in ti.static(enumerate(pairs)):
                    virial[k] += stiffness * length**2 * facts[STRESS] / 2 * direction[pair[0]] * direction[pair[1]]
                for law, variable, field in ti.static(_written(form)):
                    if bonds.first_row(block, law + 1) <= row < bonds.first_row(block, law + 2):
                        means[field] += volume[row] * memory[variable]
                own, other = bonds.displacement(cell), bonds.displacement(bonds.far_cell(cell, row))
                moved = ti.Vector([other[a][0] - own[a][0] for a in ti.static(range(form.dimension))]) / length
                turn += volume[row] * ti.max(moved.norm_sqr() - facts[STRAIN] ** 2, 0.0)
        rotation = ti.select(damage + crushing == 0, ti.sqrt(turn / family), 0.0)  # a crack's sliding is no rotation
        results = [damage / family, crushing / family, concentration, rotation]
        for k, value in ti.static(enumerate(results + virial + [mean / family for mean in means])):
            out[k * slots + slot] = value


@kernel
def survey_bonds(
    form: Static,
    blocks: Buffer, offset: Buffer, table: Buffer, constants: Buffer, box: Buffer, history: Buffer,
    slot: Buffer, row: Buffer, out: Buffer, cells: int, count: int,
) -> None:  # fmt: skip
    bonds = BondView(form, 1, (blocks, offset, table, constants, box, history), cells)
    ti.loop_config(block_dim=512)
    for k in range(count):
        facts, memory = examine(bonds, slot[k] // form.lanes, slot[k] % form.lanes, row[k])
        for index in ti.static(range(facts.n)):
            out[index * count + k] = facts[index]
        for index in ti.static(range(form.history_width)):
            out[(facts.n + index) * count + k] = memory[index]


@kernel
def survey_stiffness(
    form: Static,
    blocks: Buffer, offset: Buffer, table: Buffer, constants: Buffer, box: Buffer, history: Buffer,
    slot: Buffer, row: Buffer, out: Buffer, cells: int, count: int,
) -> None:  # fmt: skip
    bonds = BondView(form, 1, (blocks, offset, table, constants, box, history), cells)
    ti.loop_config(block_dim=512)
    for k in range(count):
        out[k] = stiffness_share(bonds, slot[k] // form.lanes, slot[k] % form.lanes, row[k], False)
