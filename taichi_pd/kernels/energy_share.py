"""How an intact body's energy is divided between the bonds that can fail and those that cannot."""

import taichi as ti

from ..backend.compile_time import each
from ..backend.launch import Buffer, Launch, View, kernel
from .system import System


def share_that_can_fail(system: System) -> float:
    """Of the bonds' energy at the present displacement, if all were springs. A law with no history cannot fail."""
    if system.node_laws or len({bool(law.form.history) for law in system.model.materials.calibrated.values()}) < 2:
        return 1.0
    out = system.nodes.zeros(2)
    Launch(_spring_energies, system.bonds, out)()
    whole, part = (float(system.model.domain.sum(energy)) for energy in system.nodes.get(out).T)
    return part / whole if part else 1.0


@kernel
def _spring_energies(nodes: View, out: Buffer) -> None:
    for node in each(nodes.all(32)):
        whole, part = 0.0, 0.0
        for bond in each(node.bonds()):
            if bond.stiffness > 0:
                energy = bond.stiffness * bond.elongation**2 / 4  # each end of a bond takes half
                whole += energy
                for law, form in ti.static(enumerate(bond.form.laws)):
                    if ti.static(len(form.history) > 0):
                        part += ti.select(bond.follows(law), energy, 0.0)
        node.write(out, 0, whole)
        node.write(out, 1, part)
