"""How much of a bond's stiffness is left, found by trying its law at nearby strains."""

from typing import Any

import taichi as ti

from ..backend.compile_time import each
from ..backend.launch import Buffer, Static, View, kernel
from .postprocessing import past

# A yielding bond's tangent is near zero, but it may yet unload. This share of its unloading slope is a fair guess.
_YIELDING = 0.15


@ti.func
def stiffness_share(bond: View, onward: Static) -> float:
    """The slope of the bond's unloading line over its first slope. With `onward`, less if it is yielding now."""
    share = 1.0
    if bond.node.status:
        strain = bond.with_added(bond.elongation) / bond.length / bond.strength
        for law, form in ti.static(enumerate(bond.form.laws)):
            if bond.follows(law):
                share = bond.ask(law, _slope, 1, [strain], past(bond, law), form, onward)[0][0]
    return ti.min(ti.max(share, 0.0), 1.0)


@ti.func
def _slope(law: Static, strain: float, given: Static, form: Static, onward: Static) -> Any:
    values, stresses, back = given, ti.Vector([0.0] * 3), 0.0
    for probe in range(2 + onward):  # here, a little back and a little on. A loop compiles the law once.
        stress, history = law.stress(strain + ti.select(probe == 1, -back, back), form.as_history(values))
        stresses[probe] = stress
        if probe == 0:
            back = (1e-3 * ti.abs(strain) + 1e-12) * ti.select(stress < 0, -1, 1)
            for number, value in ti.static(enumerate(form.as_values(history))):
                values[number] = value
    share = (stresses[0] - stresses[1]) / (back * law.modulus)
    if ti.static(onward):
        tangent = (stresses[2] - stresses[0]) / (back * law.modulus)
        share = ti.max(ti.min(tangent, share), _YIELDING * share)
    return [share], values


@kernel
def unloading_shares(listed: View, out: Buffer) -> None:
    for k, bond in each(listed.bonds()):
        out[k] = stiffness_share(bond, False)


@kernel
def closing_shares(listed: View, out: Buffer) -> None:
    """The share of its first stiffness that each bond would have if it were now compressed."""
    for k, bond in each(listed.bonds()):
        out[k] = 1.0
        for law, form in ti.static(enumerate(bond.form.laws)):
            if bond.follows(law):
                out[k] = bond.ask(law, _secant, 1, [-1e-5], past(bond, law), form)[0][0]


@ti.func
def _secant(law: Static, strain: float, values: Static, form: Static) -> Any:
    return [law.stress(strain, form.as_history(values))[0] / (strain * law.modulus)], values
