"""The force kernel.

Each node sums the forces of its own bonds, so there are no atomics and the result does not depend on the threads.
A node whose bonds are all inside their elastic range never calls a law or reads history.
"""

from typing import Any

import taichi as ti

from ..backend.compile_time import CompileTimeObject, compile_time, each, variable
from ..backend.launch import Buffer, Static, Vector, View, kernel
from ..lanes.bond_views import COMMITTED, ELASTIC, ON_TRIAL
from ..law.tensors import SYMMETRIC

STORED, LOST, TRACE, VIRIAL = range(4)  # the components of `measures`; the virial has several, and TRACE is its trace


@compile_time
class _Sums(CompileTimeObject):
    """Over one node's bonds. A list is empty if its sum is not wanted."""

    def __init__(self, node: Any, with_energy: bool, with_virial: bool) -> None:
        form, self.with_energy = node.form, with_energy
        counts = form.dimension, form.components * with_virial, int(form.has_imposed), 2 * with_energy
        self.force, self.virial, self.trace, self.energies = variable([node.zeros(count) for count in counts])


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
    for node in each(nodes.together(128)):
        status = node.status
        # A commit forgets nodes that yielded only in some overshooting iteration.
        asks_laws = linear == 0 and status > ti.select(commit, ON_TRIAL, ELASTIC)
        if not asks_laws:
            sums = _Sums(node, with_energy, with_virial)
            yields = _add_springs(node, False, sums)
            if ti.static(form.reads_stress):
                yields |= node.any(node.shared("stress", -1) > 0)
            _store(node, sums, force, measures)
            if ti.static(form.laws):
                if yields and linear == 0:
                    node.start_history()
                    asks_laws = True
                    status = ON_TRIAL
                elif commit:
                    status = ELASTIC
        if ti.static(form.laws):
            if asks_laws:
                sums = _Sums(node, with_energy, with_virial)
                _add_springs(node, True, sums)
                for law in ti.static(range(len(form.laws))):
                    _add_law(node, law, writes_history, commit, sums)
                _store(node, sums, force, measures)
                status = ti.select(commit, COMMITTED, status)
            if status != node.status:
                node.set_status(status)


@ti.func
def _add_tension(bond: View, tension: Vector, elongation: Vector, pull: Static, sums: View) -> None:
    """The virial is that in the undeformed body, so that laws see the same stress however it has turned."""
    form, e = bond.form, bond.direction
    for axis in ti.static(range(form.dimension)):
        sums.force[axis] += tension * pull[axis]
    for k, pair in ti.static(enumerate(SYMMETRIC[form.dimension][: len(sums.virial)])):
        sums.virial[k] += tension * (bond.length / 2 * e[pair[0]] * e[pair[1]])
    if ti.static(form.has_imposed):
        sums.trace[0] += tension * (bond.length / 2)
    if ti.static(form.finite and sums.with_energy):
        sums.energies[STORED] += tension * elongation / 2


@ti.func
def _add_springs(node: View, linear_only: Static, sums: View) -> Any:
    """Add bonds as linear springs. Returns whether any of them is outside its elastic range."""
    worst = node.full(-1e30)
    for bond in each(node.bonds(linear_only=linear_only)):
        total, pull = bond.deformed()
        elongation = bond.with_added(total)
        tension = bond.stiffness * elongation
        _add_tension(bond, tension, total, pull, sums)
        for inverse_limit in ti.static(bond.inverse_limits):
            used = elongation * inverse_limit
            if ti.static(node.form.has_scatter):  # the limit is the mean of both nodes' strengths
                used = 2 * used - bond.far.strength
            worst = ti.select(used > worst, used, worst)
    return node.any(worst > node.strength)


@ti.func
def _add_law(node: View, law: Static, writes_history: Static, commit: int, sums: View) -> None:
    form = node.form.laws[law]
    for bond in each(node.bonds(law)):
        length, stiffness = bond.length, bond.stiffness
        total, pull = bond.deformed()
        strain = ti.select(stiffness > 0, bond.with_added(total), 0.0) * (1 / length)
        area = stiffness * (length * (1 / bond.modulus(law)))  # force per stress
        volume = area * length
        if ti.static(node.form.has_scatter):  # a stronger bond has the same curve, scaled along both axes
            factor = bond.strength
            strain, area, volume = strain / factor, area * factor, volume * factor * factor

        past = bond.history(law)
        answers, now = bond.ask(law, _respond, 3, [strain], past, form, sums.with_energy)
        tension = area * answers[0]
        _add_tension(bond, tension, total, pull, sums)
        if ti.static(sums.with_energy):
            sums.energies[STORED] += volume * answers[1]
            sums.energies[LOST] += volume * answers[2]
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
def _store(node: View, sums: View, force: Static, measures: Static) -> None:
    form = node.form
    for axis, component in ti.static(enumerate(sums.force)):
        node.write(force, axis, component)
    for k, component in ti.static(enumerate(sums.virial)):
        node.write(measures, VIRIAL + k, component)
    if ti.static(form.has_imposed):
        node.write(measures, TRACE, sums.trace[0])
    if ti.static(sums.with_energy):
        # A linear bond stores its force times its elongation over 2, and the laws have added what theirs differs by.
        # With linear strain, −u·f/2 over all nodes is that sum at no cost per bond. Each end takes half.
        own, stored = node.displacement, sums.energies[STORED]
        for axis in ti.static(range(0 if form.finite else form.dimension)):
            stored -= own[axis] * sums.force[axis]
        if ti.static(form.has_imposed):
            stored -= node.shared("imposed") * sums.trace[0]
        node.write(measures, STORED, stored / 2)
        node.write(measures, LOST, sums.energies[LOST] / 2)
