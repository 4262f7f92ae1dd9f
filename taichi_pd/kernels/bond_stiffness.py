"""How much of a bond's stiffness is left, found by trying its law at nearby strains."""

from collections.abc import Callable
from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats
from ..backend.arrays import Array
from ..backend.compile_time import compile_time, each
from ..backend.launch import Buffer, Launch, Static, View, kernel
from ..lanes.bond_storage import BondStorage
from ..lanes.table import BondList
from .added_strain import law_elongation
from .bond_forces import needs_law, past

# A yielding bond's tangent is near zero, but it may yet unload. This share of its unloading slope is a fair guess.
_YIELDING = 0.15
_CRACKED = 0.05  # a bond with less of its unloading slope left does not hold a patch together
# A cracked bond is stiff again once it closes. So it is given this strain over its own, as a share, or the minimiser
# would keep driving fragments into each other.
_CLOSING = 2e-5
_LEAST = 1e-5  # of its stiffness is left to a broken bond, so that loose fragments stay put


class StiffnessShares:
    """For the preconditioner: each bond's stiffness over that of a new one. A cracked bond's is stored negative."""

    def __init__(self, bonds: BondStorage) -> None:
        self._bonds, self.array = bonds, bonds.by_bond(np.float32)
        self.update = Launch(_find_shares, bonds, self.array)

    def watch(self, bonds: BondList) -> Callable[[], Floats]:
        """Something that gives the signed shares of these bonds."""
        if not len(bonds):
            return lambda: np.zeros(0)
        shares = Array(len(bonds), np.float32, zeroed=False)
        launch = Launch(_signed_shares, self._bonds.listed(bonds), shares, self.array)

        def look() -> Floats:
            launch()
            return shares.read()

        return look


@ti.func
def _signed_share(bond: View, shares: Static) -> float:
    share = 1.0
    if bond.node.status and bond.has_law:
        share = bond.read(shares)
    return share


@ti.func
def stiffness_share(bond: View, shares: Static) -> float:
    return ti.abs(_signed_share(bond, shares))


@kernel
def _signed_shares(listed: View, out: Buffer, shares: Buffer) -> None:
    for k, bond in each(listed.bonds()):
        out[k] = ti.cast(_signed_share(bond, shares), ti.f32)


@kernel
def _find_shares(nodes: View, shares: Buffer) -> None:
    for node in each(nodes.all(32)):
        if node.status:
            for law in ti.static(range(len(nodes.form.laws))):
                for bond in each(node.bonds(law)):
                    share, elongation = 1.0, law_elongation(bond, bond.elongation)
                    if needs_law(bond, elongation):
                        share = _share(bond, law, ti.select(bond.stiffness > 0, elongation, 0.0) / bond.length)
                    bond.write(shares, share)


@ti.func
def _share(bond: View, law: Static, whole_strain: float) -> Any:
    """The slope of the bond's unloading line over its first slope; or less, if it is yielding now."""
    strain, values = whole_strain / bond.strength, past(bond, law)
    here, back, slopes = 0.0, 0.0, [0.0] * 2
    for probe in range(3):  # here, a little back and a little on. A loop compiles the law once.
        shift = back * (2 * probe - 3)
        answers, now = bond.ask(law, _stress, [strain + shift], values, bond.form.laws[law])
        if probe == 0:
            here, back = answers[0], (1e-3 * ti.abs(strain) + 1e-12) * ti.select(answers[0] < 0, -1.0, 1.0)
            for number in ti.static(range(len(values))):
                values[number] = now[number]
        else:
            slopes[0], slopes[1] = slopes[1], (answers[0] - here) / shift
    unloading, tangent = slopes
    least = ti.select(unloading > _CRACKED, 0.0, _LEAST + _CLOSING / (ti.abs(strain) + _CLOSING / _YIELDING))
    share = ti.min(ti.max(ti.max(ti.min(tangent, unloading), _YIELDING * unloading), least), 1.0)
    return _rounded(share) * ti.select(unloading > _CRACKED, 1.0, -1.0)


@compile_time
def _rounded(share: Any) -> Any:
    """To a power of two, so that most stay the same from one step to the next."""
    bits = ti.bit_cast(ti.cast(share, ti.f32), ti.i32)
    return ti.cast(ti.bit_cast((bits + 2**22) & -(2**23), ti.f32), float)


@ti.func
def _stress(law: Static, strain: float, values: Static, form: Static) -> Any:
    """Over the modulus."""
    stress, history = law.stress(strain, form.as_history(values))
    return [stress * (1 / law.modulus)], form.as_values(history)


@kernel
def closing_shares(listed: View, out: Buffer) -> None:
    """The share of its first stiffness that each bond would have if it were now compressed."""
    for k, bond in each(listed.bonds()):
        out[k] = 1.0
        for law, form in ti.static(enumerate(bond.form.laws)):
            if bond.follows(law):
                out[k] = bond.ask(law, _secant, [-1e-5], past(bond, law), form)[0][0]


@ti.func
def _secant(law: Static, strain: float, values: Static, form: Static) -> Any:
    return [law.stress(strain, form.as_history(values))[0] / (strain * law.modulus)], values
