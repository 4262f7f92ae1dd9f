"""Where nodes flow, their bonds let go of the strain that is not uniform (see docs/theory.md)."""

import taichi as ti

from ..backend.arrays import Array
from ..backend.compile_time import dot, each
from ..backend.launch import Buffer, Launch, Static, View, kernel
from ..lanes.bond_storage import BondStorage
from ..lanes.form import FLOWING, UNKEPT
from .added_strain import (
    CRACKED,
    CRACKING,
    FAR,
    OWN,
    added_by_ends,
    cracked_by_now,
    dyad_of,
    own_elongation,
    relaxed_if_cracked,
    relaxed_strains,
    shares_of_ends,
    start_relaxing,
    weighted,
)
from .bond_forces import LOST, STORED, TRACE
from .contribution import Contribution, Evaluation
from .node_laws import NodeLaws


class BondRelaxation(Contribution):
    """The bonds' forces have it already. After those, this commits it, and adds the node laws to the energies."""

    def __init__(self, bonds: BondStorage, laws: NodeLaws, measures: Array) -> None:
        self._launch = Launch(_relax, laws.layout, bonds, laws.for_bonds, laws.present, laws.committed, measures)

    def add_forces(self, evaluation: Evaluation) -> None:
        if evaluation.keeps_node_history:
            self._launch(evaluation.commits)


@kernel
def _relax(
    layout: Static, nodes: View, of_laws: Buffer, present: Buffer, committed: Buffer, measures: Buffer, commit: int
) -> None:
    """The force kernel books half of each bond's force times its elongation. The inelastic part of that goes again."""
    columns = layout.for_bonds
    size = ti.static(nodes.form.components)
    for node in each(nodes.all(32)):
        stored, lost = 0.0, node.read(committed, layout.memory.lost_in_bonds.start)
        if node.any(node.read(present, layout.present.flow.start) > 0):
            start_relaxing(node, FLOWING)
        if node.relaxing != UNKEPT:
            carried = [node.read(of_laws, columns.carried.start + k) for k in ti.static(range(size))]
            inelastic = [node.read(of_laws, columns.inelastic.start + k) for k in ti.static(range(size))]
            change = [node.read(of_laws, columns.change.start + k) for k in ti.static(range(size))]
            for bond in each(node.bonds()):
                own, dyad = own_elongation(bond, bond.elongation), dyad_of(bond.direction)
                relaxed, added = relaxed_strains(bond, own), added_by_ends(bond, "added")
                seen = [own * bond.per_length + added[k] - relaxed[k] for k in ti.static(range(2))]  # by each end
                cracking = bond.relaxed(CRACKING)
                elastic = (1 - cracking) * seen[0]
                weight = bond.stiffness * bond.length**2 * shares_of_ends(bond)[0]
                stored -= weight * elastic * (relaxed[0] + dot(dyad, inelastic)) / 2
                if ti.static(nodes.form.laws):  # noqa: SIM102  # or Taichi would compile it
                    if node.relaxing == FLOWING:  # a bond that has only now broken keeps nothing of its opening
                        cracked = cracked_by_now(bond, cracking, weighted(bond, seen))
                        relaxed[0], relaxed[1] = relaxed_if_cracked(bond, own, cracked)
                flow = relaxed[0] - bond.relaxed(OWN) + dot(dyad, change)
                lost += weight * (elastic - dot(dyad, carried)) * flow
                if commit:
                    bond.set_relaxed(OWN, relaxed[0])
                    bond.set_relaxed(FAR, relaxed[1])
                if ti.static(nodes.form.laws):
                    bond.set_relaxed(CRACKED, ti.select(commit, cracking, bond.relaxed(CRACKED)))
                    bond.set_relaxed(CRACKING, 0.0)
            if commit:
                node.write(committed, layout.memory.lost_in_bonds.start, lost)
        for k, more in ti.static(((STORED, stored), (LOST, lost), (TRACE, 0.0))):
            node.write(measures, k, node.read(measures, k) + node.read(of_laws, columns.measures.start + k) + more)
