"""The force kernel.

Each node sums the forces of its own bonds, so there are no atomics and the result does not depend on the threads.
A node whose bonds are all inside their elastic range never calls a law or reads history.
"""

from typing import Any

import taichi as ti

from ..backend.compile_time import each
from ..backend.launch import Buffer, Static, Vector, View, kernel
from ..lanes.bond_views import COMMITTED, ELASTIC, ON_TRIAL
from ..law.tensors import SYMMETRIC

STORED, LOST, VIRIAL = range(3)  # the components of `measures`; the virial has several


@kernel
def bond_forces(
    writes_history: Static,
    with_energy: Static,
    with_virial: Static,
    nodes: View,
    force: Buffer,
    measures: Buffer,
    commit: int,
    linear: int,  # treat every bond as new and unbreakable
) -> None:
    form = nodes.form
    width = ti.static(form.dimension + form.components * with_virial + 2)  # force, virial, stored and lost energy
    for node in each(nodes.together(128)):
        status = node.status
        # A commit forgets nodes that yielded only in some overshooting iteration.
        asks_laws = linear == 0 and status > ti.select(commit, ON_TRIAL, ELASTIC)
        if not asks_laws:
            sums = node.zeros(width)
            yields = _add_springs(node, False, sums)
            if ti.static(form.reads_stress):
                yields |= node.any(node.shared("stress", -1) > 0)
            _store(node, sums, with_energy, force, measures)
            if ti.static(form.laws):
                if yields and linear == 0:
                    node.start_history()
                    asks_laws = True
                    status = ON_TRIAL
                elif commit:
                    status = ELASTIC
        if ti.static(form.laws):
            if asks_laws:
                sums = node.zeros(width)
                _add_springs(node, True, sums)
                for law in ti.static(range(len(form.laws))):
                    _add_law(node, law, writes_history, with_energy, commit, sums)
                _store(node, sums, with_energy, force, measures)
                status = ti.select(commit, COMMITTED, status)
            if status != node.status:
                node.set_status(status)


@ti.func
def _add_tension(bond: View, tension: Vector, sums: Vector) -> None:
    dimension, e = ti.static(bond.form.dimension, bond.direction)
    for axis in ti.static(range(dimension)):
        sums[axis] += tension * e[axis]
    for k, pair in ti.static(enumerate(SYMMETRIC[dimension][: len(sums) - dimension - 2])):
        sums[dimension + k] += tension * (bond.length / 2 * e[pair[0]] * e[pair[1]])


@ti.func
def _add_springs(node: View, linear_only: Static, sums: Vector) -> Any:
    """Add bonds as linear springs. Returns whether any of them is outside its elastic range."""
    worst = node.full(-1e30)
    for bond in each(node.bonds(linear_only=linear_only)):
        elongation = bond.elongation
        tension = bond.stiffness * elongation
        _add_tension(bond, tension, sums)
        for inverse_limit in ti.static(bond.inverse_limits):
            used = elongation * inverse_limit
            if ti.static(node.form.has_scatter):  # the limit is the mean of both nodes' strengths
                used = 2 * used - bond.far.strength
            worst = ti.select(used > worst, used, worst)
    return node.any(worst > node.strength)


@ti.func
def _add_law(node: View, law: Static, writes_history: Static, with_energy: Static, commit: int, sums: Vector) -> None:
    form = node.form.laws[law]
    for bond in each(node.bonds(law)):
        length, stiffness = bond.length, bond.stiffness
        strain = ti.select(stiffness > 0, bond.elongation, 0.0) * (1 / length)
        area = stiffness * (length * (1 / bond.modulus(law)))  # force per stress
        volume = area * length
        if ti.static(node.form.has_scatter):  # a stronger bond has the same curve, scaled along both axes
            factor = bond.strength
            strain, area, volume = strain / factor, area * factor, volume * factor * factor

        past = bond.history(law)
        answers, now = bond.ask(law, _respond, 3, [strain], past, form, with_energy)
        tension = area * answers[0]
        _add_tension(bond, tension, sums)
        if ti.static(with_energy):
            sums[-2] += volume * answers[1]
            sums[-1] += volume * answers[2]
        if ti.static(writes_history):
            kept = [ti.select(commit, now[k], past[k]) for k in ti.static(range(len(past)))]
            bond.remember(kept)


@ti.func
def _respond(law: Static, strain: float, past: Static, form: Static, with_energy: Static) -> Any:
    """The stress, the energy beyond a spring's and that dissipated; and the new history."""
    stored, lost = 0.0, 0.0
    stress, history = law.stress(strain, form.as_history(past))
    if ti.static(with_energy):
        stored = law.energy(strain, history) - stress * strain / 2
        if ti.static(form.counts_dissipation):
            lost = law.dissipated(history)
    return [stress, stored, lost], form.as_values(history)


@ti.func
def _store(node: View, sums: Vector, with_energy: Static, force: Static, measures: Static) -> None:
    dimension = ti.static(node.form.dimension)
    for axis in ti.static(range(dimension)):
        node.write(force, axis, sums[axis])
    for k in ti.static(range(len(sums) - dimension - 2)):
        node.write(measures, VIRIAL + k, sums[dimension + k])
    if ti.static(with_energy):
        # Over all nodes, −u·f/2 sums each bond's force times elongation over 2. That is a linear bond's
        # energy at no cost per bond; the laws have added what theirs differs by. Each end takes half.
        own, stored = node.displacement, sums[-2]
        for axis in ti.static(range(dimension)):
            stored -= own[axis] * sums[axis]
        node.write(measures, STORED, stored / 2)
        node.write(measures, LOST, sums[-1] / 2)
