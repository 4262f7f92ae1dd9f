"""Damage, stress and the like, at the nodes and in the bonds. These kernels ask the laws, and change nothing."""

from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats, Ints
from ..backend.arrays import Array
from ..backend.compile_time import compile_time, counted, each
from ..backend.launch import Buffer, Launch, Static, View, kernel
from ..discretisation.stress_fit import nodal_stress
from ..lanes.table import BondList
from .added_strain import law_elongation
from .bond_forces import add_virial, needs_law, past
from .crack_faces import face_tension
from .system import System

# What `examine` gives of a bond. Its history variables follow.
BOND_RESULTS = ("strain", "stress", "damage", "damage_compression", "plastic_strain", "plastic_concentration")
STRAIN, STRESS, DAMAGE, CRUSHING, PLASTIC, CONCENTRATION = range(6)
BROKEN = 1 - 1e-6  # a bond with this much damage no longer joins its nodes
NEAREST = 1.5  # spacings, within which a node's nearest neighbours lie
# What `_at_nodes` gives of a node. The virial follows, and then the written history variables.
NODE_RESULTS = ("damage", "damage_compression", "plastic_concentration", "crack_width", "rotation")


def node_results(system: System) -> dict[str, Floats]:
    """Stress has the components of `law.tensors.SYMMETRIC`."""
    form, standard = system.bonds.form, len(NODE_RESULTS)
    out = system.nodes.zeros(standard + form.components + len(form.written))
    yielded = bool(system.bonds.has_history().any())
    if (
        yielded or form.written or form.node_laws or form.has_imposed or system.displacement.read().any()
    ):  # or else all is zero
        Launch(_at_nodes, yielded, system.bonds, out)(NEAREST * system.model.keys.model.spacing)
    results = system.nodes.get(out).T
    virial = results[standard : standard + form.components]
    return {
        **{name: np.ascontiguousarray(values) for name, values in zip(NODE_RESULTS, results, strict=False)},
        "stress": nodal_stress(virial, system.model.bonds, system.model.nodes.volume),
        **dict(zip(form.written, results[standard + form.components :].copy(), strict=True)),
    }


def deformation_gradients(system: System, chosen: Ints) -> Floats:
    """At these nodes: the matrix that best maps their bonds to the deformed ones. Broken bonds have no say."""
    size = system.dimension
    out = Array(len(chosen) * size**2, system.real, zeroed=False)
    Launch(_gradients, system.bonds, Array.of(system.nodes.places(chosen), np.int32), out)(len(chosen))
    return out.read().reshape(len(chosen), size, size).astype(float)


def bond_results(system: System, bonds: BondList) -> Floats:
    """One row for each of `BOND_RESULTS` and then for each history variable, and one column for each bond."""
    return system.bonds.evaluate(_in_bonds, len(BOND_RESULTS) + system.bonds.form.history_width, bonds)


@ti.func
def examine(evaluated: View, with_laws: Static) -> Any:
    """`BOND_RESULTS`, with the stress over the modulus in place of the stress; and the history at this strain."""
    bond = evaluated.after_evaluation()
    elongation, factor = bond.elongation, bond.strength
    seen = law_elongation(bond, elongation)
    strain = seen / bond.length
    results, memory = ti.Vector([elongation / bond.length, strain, 0.0, 0.0, 0.0, 0.0]), [0.0] * bond.form.history_width
    for law, form in ti.static(enumerate(bond.form.laws)):
        if bond.follows(law):
            values = past(bond, law)
            if ti.static(with_laws):  # noqa: SIM102  # or Taichi would compile the law
                if bond.node.status and needs_law(bond, seen):
                    answers, now = bond.ask(law, _describe, [strain / factor, factor], values, form)
                    for number in ti.static(range(len(values))):
                        values[number] = now[number]
                    for k, answer in ti.static(enumerate(answers)):
                        results[STRESS + k] = answer
                    if ti.static(form.interlocks):  # noqa: SIM102  # or Taichi would compile it
                        if bond.remembers:
                            results[STRESS] += face_tension(bond, law) / ti.max(bond.stiffness * bond.length, 1e-30)
            for number in ti.static(range(len(values))):
                memory[number] = values[number]
    return results, memory


@ti.func
def _describe(law: Static, strain: float, factor: float, values: Static, form: Static) -> Any:
    stress, history = law.stress(strain, form.as_history(values))
    damages = [factor * stress / law.modulus, law.damage(history), law.damage_compression(history)]
    plastic = [factor * law.plastic_strain(history), law.plastic_concentration(history)]
    return damages + plastic, form.as_values(history)


@ti.func
def openings_of(bond: View, results: Static, near: float) -> Any:
    """The opening across a bond; and the same if it is to one of its node's nearest neighbours."""
    opening = 0.0
    if results[DAMAGE] > 0 or results[PLASTIC] > 0:
        opening = law_elongation(bond.after_evaluation(), results[STRAIN] * bond.length) - results[STRESS] * bond.length
    return ti.Vector([opening, ti.select(bond.length < near, opening, 0.0)])


@ti.func
def crack_width(openings: Static) -> float:
    """From the greatest `openings_of` a node's bonds. A crack is shown only at the nodes along it."""
    return ti.select(4 * openings[1] > openings[0], openings[0], openings[1])


@compile_time
def _written(form: Any) -> list[tuple[int, int, int]]:
    """(law, its variable, the field that this goes to)."""
    laws = enumerate(form.laws)
    return [(i, law.history.index(name), form.written.index(name)) for i, law in laws for name in law.written]


@kernel
def _at_nodes(with_laws: Static, nodes: View, out: Buffer, near: float) -> None:
    """Until a bond yields, it need not compile the laws."""
    form = nodes.form
    for node in each(nodes.all(32)):
        family, damage, crushing, concentration, turn = 1e-30, 0.0, 0.0, 0.0, 0.0
        openings = ti.Vector([0.0, 0.0])
        virial, means = [0.0 for _ in ti.static(range(form.components))], [0.0 for _ in ti.static(form.written)]
        for bond in each(node.bonds()):
            stiffness, length = bond.stiffness, bond.length
            if stiffness > 0:
                results, memory = examine(bond, with_laws)
                family += bond.volume
                damage += bond.volume * results[DAMAGE]
                crushing += bond.volume * results[CRUSHING]
                concentration = ti.max(concentration, results[CONCENTRATION])
                openings = ti.max(openings, openings_of(bond, results, near))
                add_virial(bond, stiffness * length * results[STRESS], virial)
                for law, variable, field in ti.static(_written(form)):
                    if bond.follows(law):
                        means[field] += bond.volume * memory[variable]
                moved = ti.Vector(bond.relative_displacement) / length
                turn += bond.volume * ti.max(moved.norm_sqr() - results[STRAIN] ** 2, 0.0)
        rotation = ti.select(damage + crushing == 0, ti.sqrt(turn / family), 0.0)  # a crack's sliding is no rotation
        standard = [damage / family, crushing / family, concentration, crack_width(openings), rotation]
        for k, value in ti.static(enumerate(standard + virial + [mean / family for mean in means])):
            node.write(out, k, value)


@kernel
def nodal_damage(nodes: View, out: Buffer) -> None:
    """The first of `NODE_RESULTS` by itself, which costs nothing where no bond has yielded."""
    for node in each(nodes.all(32)):
        family, damage = 1e-30, 0.0
        if node.status:
            for bond in each(node.bonds()):
                if bond.stiffness > 0:
                    family += bond.volume
                    damage += bond.volume * examine(bond, True)[0][DAMAGE]
        node.write(out, 0, damage / family)


@kernel
def _gradients(nodes: View, place: Buffer, out: Buffer, count: int) -> None:
    size = ti.static(nodes.form.dimension)
    for i in each(counted(0, count, 64)):
        node, whole = nodes.at(place[i]), 1e-30
        shape, moved = ti.Matrix.zero(float, size, size), ti.Matrix.zero(float, size, size)
        for bond in each(node.bonds()):
            if bond.stiffness > 0:
                e, weight = ti.Vector(bond.direction), bond.stiffness
                whole += weight
                if node.status:
                    weight *= (1 - examine(bond, True)[0][DAMAGE]) ** 2
                shape += weight * e.outer_product(e)
                moved += weight * (ti.Vector(bond.relative_displacement) / bond.length).outer_product(e)
        unit = ti.Matrix.identity(float, size)
        gradient = unit + moved / whole @ (shape / whole + 1e-5 * unit).inverse()  # where bonds say nothing, it stays
        for a, b in ti.static(ti.ndrange(size, size)):
            out[(i * size + a) * size + b] = gradient[a, b]


@kernel
def _in_bonds(listed: View, out: Buffer) -> None:
    for k, bond in each(listed.bonds()):
        results, memory = examine(bond, True)
        for index in ti.static(range(results.n)):
            out[index * listed.count + k] = results[index]
        for index in ti.static(range(len(memory))):
            out[(results.n + index) * listed.count + k] = memory[index]
