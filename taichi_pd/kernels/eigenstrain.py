"""The strain that a node adds to that of its bonds, before their law sees it (see docs/theory.md).

It has two parts. One is a multiple of the node's dilatation, and sets Poisson's ratio. The other undoes imposed strain.
"""

from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats
from ..backend.arrays import Array
from ..backend.compile_time import each
from ..backend.launch import Buffer, Launch, Static, View, kernel
from ..lanes.bond_storage import BondStorage
from ..lanes.bond_views import LINEAR
from ..lanes.node_storage import NodeStorage
from ..model.model import Model
from .bond_forces import TRACE, law_kernel, needs_law, past

_STABLE = 0.98  # of the multiple at which a node would have no bulk modulus


class ImposedStrains:
    def __init__(
        self, model: Model, nodes: NodeStorage, bonds: BondStorage, values: Array, measures: Array, batch: int
    ) -> None:
        shapes, rules = model.boundary.strain_shapes, model.keys.model.rules
        self._bonds, self.count, self._sums = bonds, len(shapes), nodes.partial_sums(batch * len(shapes))
        packed = nodes.put(shapes)
        self._impose = Launch(_impose, self.count, bonds, packed, values)
        self.record = Launch(_conjugate_forces, self.count, nodes, packed, measures, self._sums.array)
        """Call it with an entry of the batch, once the force kernel has run."""
        force = shapes * model.materials.by_node(lambda law: law.youngs_modulus) * model.nodes.volume / rules.spacing
        across = np.maximum(model.domain.sum(shapes != 0, axis=1), 1) ** (1 / rules.dimension)
        self.squared_forces: Floats = model.domain.sum(force**2, axis=1) / across
        """About what it takes to hold each region's surface still against a unit of its value, as a squared norm."""

    def impose(self, first_value: int) -> None:
        self._impose(first_value)
        self._bonds.exchange_halo("imposed")

    def reactions(self, entries: int) -> Floats:
        """By entry: the work that a unit of each value does."""
        return self._sums.totals(entries * self.count).reshape(entries, self.count)


class Dilatation:
    """The first pass over each family, for a Poisson's ratio of the scene's own and for laws that read dilatation."""

    def __init__(self, model: Model, nodes: NodeStorage, bonds: BondStorage) -> None:
        self._bonds, form, rules = bonds, bonds.form, model.keys.model.rules
        stiffness = model.bonds.stretch_stiffness()
        per_stiffness = np.divide(1, stiffness, np.zeros_like(stiffness), where=stiffness > 0)
        self._passes: dict[str, Launch] = {}
        if form.reads_dilatation:
            self._passes["dilatation"] = Launch(_dilatation, bonds, nodes.put(form.dimension * per_stiffness))
        if (gain := model.materials.bulk_gain) is not None:
            # The added strain must be one multiple of the mean stress, even where a node has fewer bonds.
            moduli = np.array([law.modulus for law in model.materials.calibrated.values()])[model.materials.material]
            whole = 2 * form.dimension * rules.stress_per_bond_stress * moduli * model.nodes.volume
            share, contrast = gain / (1 + gain), model.materials.contrast
            share = np.minimum(
                share * stiffness / contrast.stiffness / whole, np.maximum(share, 0) + 0.25 * (1 - share)
            )
            # Beside another material it may not take away more energy than its share of its bonds has.
            multiple = np.maximum(share / (1 - share) * contrast.volume, -_STABLE / contrast.claim) * contrast.stiffness
            self._passes["poisson"] = Launch(law_kernel(_poisson, form), bonds, nodes.put(multiple * per_stiffness))

    def update(self, linear: bool) -> None:
        for name, launch in self._passes.items():
            launch(linear)
            self._bonds.exchange_halo(name)

    def settle(self) -> None:
        """Have the first pass ask the laws at the present added strain, from now on."""
        if self._bonds.form.channels["settled"]:
            self._bonds.copy_shared("poisson", "settled")


@kernel
def _impose(count: Static, nodes: View, shapes: Buffer, values: Buffer, first_value: int) -> None:
    for node in each(nodes.together()):
        strain = node.full(0.0)
        for k in ti.static(range(count)):
            strain += node.read(shapes, k) * values[first_value + k]
        node.share("imposed", 0, strain)


@kernel
def _conjugate_forces(count: Static, nodes: View, shapes: Buffer, measures: Buffer, sums: Buffer, entry: int) -> None:
    for share in each(nodes.shares()):
        for k in ti.static(range(count)):
            total = share.full(0.0)
            for node in each(share.nodes()):
                total -= node.read(shapes, k) * node.read(measures, TRACE)
            share.record(sums, entry * count + k, total)


@ti.func
def _add_springs(node: View, law: Static, total: Static) -> None:
    for bond in each(node.bonds(law)):
        total += bond.stiffness * (bond.length * bond.with_added(bond.elongation, None))


@kernel
def _dilatation(nodes: View, scale: Buffer, linear: int) -> None:
    for node in each(nodes.together(128)):
        total = node.full(0.0)
        _add_springs(node, None, total)
        node.share("dilatation", 0, total * node.read(scale))


def _poisson(nodes: View, scale: Buffer, linear: int) -> None:
    """Only the elastic part of a bond's strain counts, so the opening of a crack does not.

    That part is found by asking the law, at the added strain that was last `settled`. The answer is then corrected for
    the share of that strain which the bond took up, so it hardly depends on it.
    """
    for node in each(nodes.together(128)):
        total, gain = node.full(0.0), node.read(scale)
        if linear or not node.status:
            _add_springs(node, None, total)
            node.share("poisson", 0, gain * total)
        elif ti.static(nodes.form.laws):
            _add_springs(node, LINEAR, total)
            softened = node.full(0.0)
            for law, form in ti.static(enumerate(nodes.form.laws)):
                for bond in each(node.bonds(law)):
                    own = bond.with_added(bond.elongation, None)
                    added, part = bond.mean("settled"), bond.stiffness * (bond.length * own)
                    elongation = own + added * bond.length
                    if needs_law(bond, bond.stiffness * elongation):
                        factor, weight = bond.strength, bond.stiffness * bond.length**2
                        strain = ti.select(bond.stiffness > 0, elongation, 0.0) * (1 / bond.length) / factor
                        answers, _ = bond.ask(law, _elastic_part, 2, [strain, added], past(bond, law), form)
                        part = weight * (factor * answers[0] - (1 - answers[1]) * added)
                        softened += weight * answers[1]
                    total += part
            node.share("poisson", 0, gain * total / (1 + gain * softened))


@ti.func
def _elastic_part(law: Static, strain: float, added: float, past: Static, form: Static) -> Any:
    """The stress over the modulus, and the share of its stiffness that the bond now lacks."""
    stress, history = law.stress(strain, form.as_history(past))
    elastic, lacking = stress * (1 / law.modulus), law.damage(history)
    closed = ti.min(ti.max(-2 * elastic / (ti.abs(added) + 1e-20), 0.0), 1.0)  # a jump here would stall a minimiser
    return [elastic, lacking + closed * (law.damage_compression(history) - lacking)], past
