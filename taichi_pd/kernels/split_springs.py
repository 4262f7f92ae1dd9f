"""Springs with a Poisson's ratio, for little more than those without.

Their force is linear in the displacement and in the added strain, and most of its cost is in loading the far node's.
So the first pass, which loads the displacements to find the added strain, sums their part of the force as it goes.
The second then loads only the added strain.
"""

from typing import Any

import taichi as ti

from ..backend.compile_time import each
from ..backend.launch import Static, View
from ..lanes.form import BondForm
from .contribution import Evaluation, Measures


def is_split(form: BondForm, evaluation: Evaluation) -> bool:
    """Whether this evaluation goes that way."""
    adds_more = form.node_laws or form.has_imposed or any(law.acts_at_rest for law in form.laws)
    takes_virial = form.reads_stress and Measures.VIRIAL in evaluation.measures
    return form.has_poisson and not (
        adds_more or form.finite or takes_virial or evaluation.is_repeat or evaluation.is_linear
    )


@ti.func
def first_part(node: View, force: Static, excess: Static) -> float:
    """It leaves that force, and the most by which a bond's own strain is past its range, in ranges with no scatter.

    Returns the sum of each bond's tension times its length.
    """
    total, moment, worst = [0.0] * node.form.dimension, 0.0, 0.0
    for bond in each(node.bonds()):
        elongation = bond.elongation
        tension = bond.stiffness * elongation
        moment += tension * bond.length
        for axis in ti.static(range(node.form.dimension)):
            total[axis] += tension * bond.direction[axis]
        for limit in ti.static(bond.inverse_limits[: 2 * len(node.form.laws)]):
            used = ti.select(bond.stiffness > 0, elongation * limit - (bond.strength - 1), 0.0)
            worst = ti.select(used > worst, used, worst)
    for axis, component in ti.static(enumerate(total)):
        node.write(force, axis, component)
    node.write(excess, 0, worst - 1)
    return moment


@ti.func
def second_part(node: View, force: Static, excess: Static, per_strain: float) -> Any:
    """The whole force; and something that is positive unless its bonds are surely in their elastic ranges.

    No bond uses more than `per_strain` of its range for a unit of strain.
    """
    total, own, most = [0.0] * node.form.dimension, node.published("added"), 0.0
    for bond in each(node.bonds()):
        added = own + bond.far.published("added")  # twice the bond's
        tension = bond.stiffness * added
        for axis in ti.static(range(node.form.dimension)):
            total[axis] += tension * bond.vector[axis]
        if ti.static(node.form.has_compression_limit):
            added = ti.abs(added)
        most = ti.select(added > most, added, most)
    whole = [node.read(force, axis) + part / 2 for axis, part in ti.static(enumerate(total))]
    return whole, node.read(excess) + most / 2 * per_strain
