"""The force kernels.

Each node sums the forces of its own bonds, so there are no atomics and the result does not depend on the threads.
The first kernel takes the nodes whose bonds are all springs, and passes on those of which it finds that untrue.
The second takes the rest. Even there, only a bond that has a history or is outside its elastic range calls its law.
"""

from typing import Any

import numpy as np
import taichi as ti

from ..backend.arrays import Array
from ..backend.compile_time import CompileTimeObject, assign, compile_time, each, on_cpu, variable
from ..backend.launch import Buffer, Launch, Static, View, kernel
from ..lanes.bond_storage import BondStorage
from ..lanes.bond_views import COMMITTED, ELASTIC, LINEAR, ON_TRIAL
from ..lanes.form import FLOWING, KEPT, UNKEPT
from ..law.tensors import SYMMETRIC
from .added_strain import CRACKING, cracked_share, law_elongation, start_relaxing
from .contribution import Contribution, Evaluation, Measures
from .split_springs import is_split, second_part

STORED, LOST, TRACE, VIRIAL = range(4)  # the components of `measures`; the virial has several, and TRACE is its trace


class BondForces(Contribution):
    """They set the force, so all that add to it come after them."""

    def __init__(self, bonds: BondStorage, force: Array, measures: Array, excess: Array, has_inertia: bool) -> None:
        """`excess` is what `split_springs.first_part` leaves."""
        self._bounds = excess, bonds.most_per_strain
        self._arrays, self._passed_on, self._form = (bonds, force, measures), Array(1, np.int32), bonds.form
        self._launches: dict[tuple[Any, ...], Launch] = {}
        self._committing: Launch | None = None
        self._has_nodes_left = False  # for the laws, at the last evaluation
        # A quasi-static run seldom calls for either, so one kernel serves both.
        self._measures_both = bonds.form.reads_stress and not has_inertia
        self._waits = on_cpu() and bool(bonds.form.laws)
        """To hear whether a node needs the second kernel. That takes a GPU longer than to launch it."""
        self._compiles_on_need = all(law.compiles_on_need and on_cpu() for law in bonds.form.laws)

    def add_forces(self, evaluation: Evaluation) -> None:
        energy, virial = evaluation.takes_energy, self._form.reads_stress and Measures.VIRIAL in evaluation.measures
        self.of_springs(energy, virial, is_split(self._form, evaluation), evaluation.is_linear)
        if self._has_nodes_left and not evaluation.is_linear:
            if self._measures_both:
                energy = virial = energy or virial
            self.of_laws(energy, virial, evaluation.commits)

    def of_springs(self, energy: bool, virial: bool, split: bool, linear: bool) -> None:
        """With `linear` it takes every node."""
        self._launch(_spring_forces, (energy, virial, split), self._passed_on, *self._bounds)(linear)
        self._has_nodes_left = bool(self._passed_on.read()[0]) if self._waits else bool(self._form.laws)
        if self._waits:
            self._passed_on.clear()

    def of_laws(self, energy: bool, virial: bool, commit: bool) -> None:
        self._launch(_law_forces, (commit or energy, energy, virial))(commit)

    def compile_laws(self) -> None:
        """The forces must be evaluated anew after this."""
        if not self._compiles_on_need:
            self.of_laws(energy=True, virial=self._form.reads_stress, commit=False)

    def commit_last(self) -> None:
        """Keep the history that the last evaluation dropped, and leave its forces as they are."""
        if self._has_nodes_left:
            if self._committing is None:
                bonds, force, measures = self._arrays
                unused = Array(force.size, force.read(slice(0)).dtype, zeroed=False)
                variant = True, True, self._form.reads_stress
                self._committing = Launch(_law_forces, *variant, bonds, unused, measures)
            self._committing(True)

    def _launch(self, function: Any, variant: tuple[bool, ...], *others: Any) -> Launch:
        if (function, variant) not in self._launches:
            self._launches[function, variant] = Launch(function, *variant, *self._arrays, *others)
        return self._launches[function, variant]


@compile_time
class _Sums(CompileTimeObject):
    """Over one node's bonds. A list is empty if its sum is not wanted."""

    def __init__(self, node: Any, with_energy: bool, with_virial: bool) -> None:
        form, self.with_energy = node.form, with_energy
        counts = form.dimension, form.components * with_virial, int(form.has_imposed), 2 * with_energy
        self.force, self.virial, self.trace, self.energies = variable([[0.0] * count for count in counts])


@kernel
def _spring_forces(
    with_energy: Static, with_virial: Static, split: Static, nodes: View, force: Buffer, measures: Buffer,
    passed_on: Buffer, excess: Buffer, per_strain: float, linear: int,
) -> None:  # fmt: skip
    for node in each(nodes.all(32)):
        # Iterations leave a node with the laws once it has gone there. Their last evaluation looks at it again.
        if linear or node.status <= ti.static(ON_TRIAL if with_energy else ELASTIC):
            sums, worst, is_summed = _Sums(node, with_energy, with_virial), 0.0, False
            if ti.static(nodes.form.node_laws):
                assign(node.relaxing, ti.select(linear, UNKEPT, node.relaxing))
            if ti.static(split):  # noqa: SIM102  # or Taichi would compile it
                if node.status == ELASTIC:
                    whole, at_most = second_part(node, force, excess, per_strain)
                    is_summed = not node.any(at_most > 0)
                    for axis, component in ti.static(enumerate(whole)):
                        sums.force[axis] = ti.select(is_summed, component, 0.0)
            if not is_summed:
                worst = _add_springs(node, sums)
            _store_forces(node, sums, force, measures)
            if ti.static(with_energy):
                _store_energies(node, sums, measures)
            if ti.static(nodes.form.laws):
                if ti.static(nodes.form.reads_stress):
                    worst += node.published("stress", -1)
                status = ti.select(node.any(worst > 0), ON_TRIAL, ELASTIC)
                if status != node.status and not linear:
                    node.set_status(status)
        if node.status != ELASTIC and not passed_on[0]:
            passed_on[0] = 1


@ti.func
def _add_springs(node: View, sums: View) -> float:
    """Returns something that is positive if a bond may be outside its elastic range."""
    worst = 0.0
    for bond in each(node.bonds()):
        shape = bond.deformed()
        elongation = law_elongation(bond, shape.elongation)
        least, most, per_vector = elongation, elongation, elongation * shape.per_vector
        if ti.static(not node.form.adds_strain):
            least, most, per_vector = shape.least, shape.most, shape.elongation_per_vector
        _add_tension(bond, shape, bond.stiffness * elongation, bond.stiffness * per_vector, sums)
        if ti.static(node.form.laws):
            excess = _overload(bond, least, most)
            worst = ti.select(excess > worst, excess, worst)
    return worst


@kernel
def _law_forces(
    writes_history: Static, with_energy: Static, with_virial: Static, nodes: View, force: Buffer, measures: Buffer,
    commit: int,
) -> None:  # fmt: skip
    for node in each(nodes.all(32)):
        if node.status != ELASTIC:
            sums, remembers = _Sums(node, with_energy, with_virial), 0
            if ti.static(nodes.form.node_laws):
                start_relaxing(node, KEPT)  # so that its cracks are known, should a node begin to flow
            for law in ti.static(range(LINEAR, len(nodes.form.laws))):
                for bond in each(node.bonds(law)):
                    shape = bond.deformed()
                    elongation = law_elongation(bond, shape.elongation)
                    tension = bond.stiffness * elongation
                    if ti.static(law != LINEAR):  # noqa: SIM102  # or Taichi would compile both
                        if needs_law(bond, elongation):
                            tension = _law_tension(bond, law, elongation, writes_history, commit, sums)
                            remembers |= bond.remembers
                    _add_tension(bond, shape, tension, tension * shape.per_vector, sums)
            _store_forces(node, sums, force, measures)
            if ti.static(with_energy):
                _store_energies(node, sums, measures)
            if commit:
                node.set_status(ti.select(remembers, COMMITTED, ELASTIC))


@ti.func
def _overload(bond: View, least: float, most: float) -> float:
    """Positive if an elongation between these may be outside the bond's elastic range."""
    limits = ti.static(bond.inverse_limits)
    excess = most * limits[0] - bond.strength
    if ti.static(len(limits) > 1):
        excess = ti.select(most > 0, excess, least * limits[1] - bond.strength)
    if ti.static(bond.form.node_history):  # noqa: SIM102  # or Taichi would compile it
        if bond.node.relaxing == FLOWING:
            outside = bond.node.published("node_history", -1) + bond.far.published("node_history", -1)
            excess = ti.select(outside > 0, 1.0, excess)
    for law, form in ti.static(enumerate(bond.form.laws)):
        if ti.static(form.acts_at_rest):
            excess = ti.select(bond.follows(law), 1.0, excess)
    return ti.select(bond.stiffness > 0, excess, 0.0)


@ti.func
def needs_law(bond: View, elongation: float) -> int:
    """Whether the bond may differ from a spring, at the elongation that its law would see."""
    needs = bond.remembers
    if not needs:
        excess = _overload(bond, elongation, elongation)
        if ti.static(bond.form.reads_stress):  # the elastic range holds while either end is within its stresses
            excess = ti.max(excess, bond.node.published("stress", -1) * bond.far.published("stress", -1))
        if ti.static(bond.form.interlocks):
            excess = ti.max(excess, bond.faces_oppose())
        needs = ti.select(bond.any(excess > 0), 1, 0)
    return needs


@ti.func
def past(bond: View, law: Static) -> Any:
    """The bond's committed history, even if it has none in store."""
    values = bond.first_history(law)
    if bond.remembers:
        for number, value in ti.static(enumerate(bond.history(law))):
            values[number] = value
    return values


@ti.func
def add_virial(bond: View, tension: float, virial: Static) -> None:
    """It is that in the undeformed body, so that laws see the same stress however it has turned."""
    e = bond.direction
    for k, pair in ti.static(enumerate(SYMMETRIC[bond.form.dimension][: len(virial)])):
        virial[k] += tension * (bond.length / 2) * e[pair[0]] * e[pair[1]]


@ti.func
def _add_tension(bond: View, shape: View, tension: float, per_vector: float, sums: View) -> None:
    """`per_vector` is the tension times that of the shape."""
    form = bond.form
    for axis in ti.static(range(form.dimension)):
        sums.force[axis] += per_vector * shape.vector[axis]
    add_virial(bond, tension, sums.virial)
    if ti.static(form.has_imposed):
        sums.trace[0] += tension * (bond.length / 2)
    if ti.static(form.finite and sums.with_energy):
        sums.energies[STORED] += tension * (shape.elongation / 2)


@ti.func
def _law_tension(bond: View, law: Static, elongation: float, writes_history: Static, commit: int, sums: View) -> Any:
    length, stiffness = bond.length, bond.stiffness
    strain = ti.select(stiffness > 0, elongation, 0.0) * bond.per_length
    area = stiffness * (length * (1 / bond.modulus(law)))  # force per stress
    volume = area * length
    if ti.static(bond.form.has_scatter):  # a stronger bond has the same curve, scaled along both axes
        factor = bond.strength
        strain, area, volume = strain / factor, area * factor, volume * factor * factor

    answers, now = bond.ask(law, _respond, [strain], past(bond, law), bond.form.laws[law], sums.with_energy)
    if ti.static(sums.with_energy):
        sums.energies[STORED] += volume * answers[1]
        sums.energies[LOST] += volume * answers[2]
    if ti.static(writes_history):
        if commit and (bond.remembers or bond.any(answers[3] > 0)):
            bond.remember(now)
        if ti.static(bond.form.node_laws):
            bond.set_relaxed(CRACKING, cracked_share(answers[0], bond.modulus(law) * strain))
    return area * answers[0]


@ti.func
def _respond(law: Static, strain: float, values: Static, form: Static, with_energy: Static) -> Any:
    """The stress, the energy beyond a spring's, that dissipated, and 1 if the new history matters; and that history."""
    stored, lost, matters = 0.0, 0.0, 0.0
    stress, history = law.stress(strain, form.as_history(values))
    if ti.static(with_energy):
        stored = law.energy(strain, history) - stress * strain / 2
        if ti.static(form.counts_dissipation):
            lost = law.dissipated(history)
    now = form.as_values(history)
    if ti.static(form.knows_when_new):
        matters = ti.select(law.acts_as_new(history), 0.0, 1.0)
    else:
        for number in ti.static(range(len(now))):
            matters = ti.select(now[number] != values[number], 1.0, matters)
    return [stress, stored, lost, matters], now


@ti.func
def _store_forces(node: View, sums: View, force: Static, measures: Static) -> None:
    for axis, component in ti.static(enumerate(sums.force)):
        node.write(force, axis, component)
    for k, component in ti.static(enumerate(sums.virial)):
        node.write(measures, VIRIAL + k, component)
    if ti.static(node.form.has_imposed):
        node.write(measures, TRACE, sums.trace[0])


@ti.func
def _store_energies(node: View, sums: View, measures: Static) -> None:
    """A linear bond stores its force times its elongation over 2, and the laws have added what theirs differs by.

    With linear strain, −u·f/2 over all nodes is that sum at no cost per bond. Each end takes half.
    """
    own, stored = node.displacement, sums.energies[STORED]
    for axis in ti.static(range(0 if node.form.finite else node.form.dimension)):
        stored = stored - own[axis] * sums.force[axis]
    if ti.static(node.form.has_imposed):
        stored = stored - node.published("imposed") * sums.trace[0]
    node.write(measures, STORED, stored / 2)
    node.write(measures, LOST, sums.energies[LOST] / 2)
