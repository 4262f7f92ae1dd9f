"""The first pass over each family. It finds the nodes' strains, and from those the strain that each node adds."""

from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats
from ..backend.arrays import Array
from ..backend.compile_time import CompileTimeObject, compile_time, each, variable
from ..backend.launch import Buffer, Launch, Static, View, kernel
from ..lanes.bond_storage import BondStorage
from ..lanes.bond_views import LINEAR
from ..lanes.form import FLOW, FLOWING, MEAN_STRESS
from ..lanes.node_storage import NodeStorage
from ..model.model import Model
from .added_strain import (
    CRACKED,
    added,
    cracked_by_now,
    cracked_share,
    dyad_of,
    own_elongation,
    relaxed_if_cracked,
    relaxed_strains,
    shares_of_ends,
    weighted,
)
from .bond_forces import needs_law, past
from .contribution import Contribution, Evaluation
from .node_laws import NodeLaws
from .split_springs import first_part, is_split
from .strain_fits import triangle

_STABLE = 0.98  # of the multiple at which a node would have no bulk modulus


class NodeStrains(Contribution):
    """It acts through the bonds, so it comes before them."""

    def __init__(self, model: Model, nodes: NodeStorage, bonds: BondStorage, force: Array) -> None:
        self.excess = nodes.zeros(int(bonds.form.has_poisson and not bonds.form.node_laws))
        """As in `split_springs.first_part`."""
        self._bonds, form, stiffness = bonds, bonds.form, model.bonds.stretch_stiffness()
        per_stiffness = np.divide(1, stiffness, np.zeros_like(stiffness), where=stiffness > 0)
        self._dilatation = self.laws = array = None
        if form.reads_dilatation:
            self._dilatation = Launch(_dilatation, bonds, nodes.put(form.dimension * per_stiffness))
        if form.node_laws:
            self.laws = NodeLaws(model, nodes, bonds, _poisson_multiples(model, stiffness))
            array = self.laws.sums
        elif form.has_poisson:
            array = nodes.put(_poisson_multiples(model, stiffness) * per_stiffness)
        self._sums = array and [
            Launch(_sum_strains, split, bonds, array, force, self.excess) for split in (False, True)
        ]

    def add_forces(self, evaluation: Evaluation) -> None:
        if self._dilatation and not evaluation.is_repeat:
            self._dilatation()
            self._bonds.exchange_halo("dilatation")
        if self._sums and not evaluation.is_repeat:
            self._sums[is_split(self._bonds.form, evaluation)](evaluation.is_linear)
        if self.laws:
            self.laws.respond(evaluation)
        if self.laws or (self._sums and not evaluation.is_repeat):
            self._bonds.exchange_halo("added")


def _poisson_multiples(model: Model, stiffness: Floats) -> Floats:
    """By node: the strain that it adds for Poisson's ratio, over the mean strain of its bonds."""
    rules, gain, contrast = model.keys.model.rules, model.materials.bulk_gain, model.materials.contrast
    if gain is None:
        return np.zeros_like(stiffness)
    # The added strain must be one multiple of the mean stress, even where a node has fewer bonds.
    moduli = np.array([law.modulus for law in model.materials.calibrated.values()])[model.materials.material]
    whole = 2 * rules.dimension * rules.stress_per_bond_stress * moduli * model.nodes.volume
    share = gain / (1 + gain)
    share = np.minimum(share * stiffness / contrast.stiffness / whole, np.maximum(share, 0) + 0.25 * (1 - share))
    # Beside another material it may not take away more energy than its share of its bonds has.
    return np.asarray(np.maximum(share / (1 - share) * contrast.volume, -_STABLE / contrast.claim) * contrast.stiffness)


@kernel
def _dilatation(nodes: View, scale: Buffer) -> None:
    for node in each(nodes.all(32)):
        total = 0.0
        for bond in each(node.bonds()):
            total += bond.stiffness * (bond.length * own_elongation(bond, bond.elongation))
        node.publish("dilatation", 0, total * node.read(scale))


@compile_time
class _Sums(CompileTimeObject):
    """As in `NodeLayout.sums`. `relaxing` has its `flow` and `mean_stress`."""

    def __init__(self, node: Any) -> None:
        count = node.form.added_components
        self.strain, self.softened = variable([[0.0] * count, [0.0] * len(triangle(count))])
        self.relaxing = variable([0.0] * 2)


@ti.func
def _add(bond: View, totals: Static, value: Static, power: Static) -> None:
    """Times the bond's dyad, or its square. For Poisson's ratio alone that is 1."""
    if ti.static(bond.form.node_laws):
        part, dyad = value * shares_of_ends(bond)[0], dyad_of(bond.direction)
        parts = [part * component for component in ti.static(dyad)]
        for k in ti.static(range(len(totals))):
            if ti.static(power == 1):
                totals[k] += part * dyad[k]
            else:
                a, b = ti.static(triangle(bond.form.components)[k])
                totals[k] += parts[a] * dyad[b]
    else:
        totals[0] += value


@ti.func
def _add_strain(bond: View, sums: View, value: Static) -> None:
    _add(bond, sums.strain, value, 1)
    if ti.static(bond.form.node_laws):  # noqa: SIM102  # or Taichi would compile it
        if bond.node.relaxing == FLOWING:
            own, far = bond.node.published("relaxing", FLOW), bond.far.published("relaxing", FLOW)
            flow = ti.select(own < far, own, far) * bond.stiffness * (bond.length**2 / 2)
            sums.relaxing[0] += flow
            sums.relaxing[1] += flow * bond.far.published("relaxing", MEAN_STRESS)


@ti.func
def _add_springs(node: View, law: Static, sums: View) -> None:
    for bond in each(node.bonds(law)):
        _add_strain(bond, sums, bond.stiffness * (bond.length * own_elongation(bond, bond.elongation)))


@ti.func
def _finish(node: View, sums: View, array: Static, has_cracks: Static) -> None:
    """Node laws take the sums. Otherwise the array has the node's gain, and it adds its strain at once."""
    if ti.static(node.form.node_laws):
        for k, total in ti.static(enumerate(sums.strain + sums.relaxing + sums.softened * has_cracks)):
            node.write(array, k, total)
    elif ti.static(has_cracks):
        node.publish("added", 0, node.read(array) * sums.strain[0] / (1 + node.read(array) * sums.softened[0]))
    else:
        node.publish("added", 0, node.read(array) * sums.strain[0])


@kernel
def _sum_strains(split: Static, nodes: View, array: Buffer, force: Buffer, excess: Buffer, linear: int) -> None:
    """The opening of a crack is no part of a node's strain.

    It is found by asking the bond's law, at the added strain that was last `settled`. The answer is then corrected for
    the share of that strain which the bond took up, so it hardly depends on it.
    """
    for node in each(nodes.all(32)):
        sums = _Sums(node)
        if linear or not node.status:
            if ti.static(split):
                sums.strain[0] = first_part(node, force, excess)
            else:
                _add_springs(node, None, sums)
            _finish(node, sums, array, False)
        elif ti.static(nodes.form.laws):
            _add_springs(node, LINEAR, sums)
            for law, form in ti.static(enumerate(nodes.form.laws)):
                for bond in each(node.bonds(law)):
                    own, relaxed = own_elongation(bond, bond.elongation), 0.0
                    settled, part = added(bond, "settled"), bond.stiffness * (bond.length * own)
                    if ti.static(nodes.form.node_laws):
                        relaxed = weighted(bond, relaxed_strains(bond, own))
                    elongation = own + (settled - relaxed) * bond.length
                    if needs_law(bond, elongation):
                        factor, weight = bond.strength, bond.stiffness * bond.length**2
                        strain = ti.select(bond.stiffness > 0, elongation, 0.0) * bond.per_length / factor
                        answers, _ = bond.ask(law, _elastic_part, [strain, settled], past(bond, law), form)
                        if ti.static(nodes.form.node_laws):  # noqa: SIM102  # or Taichi would compile it
                            if node.relaxing == FLOWING:
                                cracked = cracked_by_now(bond, cracked_share(answers[0], strain), strain)
                                if cracked != bond.relaxed(CRACKED):
                                    relaxed = weighted(bond, relaxed_if_cracked(bond, own, cracked))
                        part = weight * (factor * answers[0] - (1 - answers[1]) * settled + relaxed)
                        _add(bond, sums.softened, weight * answers[1], 2)
                    _add_strain(bond, sums, part)
            _finish(node, sums, array, True)


@ti.func
def _elastic_part(law: Static, strain: float, added: float, past: Static, form: Static) -> Any:
    """The stress over the modulus, and the share of its stiffness that the bond now lacks."""
    stress, history = law.stress(strain, form.as_history(past))
    elastic, lacking = stress * (1 / law.modulus), law.damage(history)
    closed = ti.min(ti.max(-2 * elastic / (ti.abs(added) + 1e-20), 0.0), 1.0)  # a jump here would stall a minimiser
    return [elastic, lacking + closed * (law.damage_compression(history) - lacking)], past
