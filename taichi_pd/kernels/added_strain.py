"""What a bond's two nodes add to its strain, before its law sees it (see docs/theory.md).

Each node publishes the strain that it `added` at the last evaluation, and that which was last `settled`. For Poisson's
ratio alone it is one number. With node laws it is a tensor, of which a bond takes the part along itself. Each end of a
bond then also has a *relaxed* strain, which follows the bond's own by the share that its node is `relaxing`.
"""

import math
from typing import Any

import taichi as ti

from ..backend.compile_time import compile_time, dot, each, variable
from ..backend.launch import Static, View
from ..lanes.form import FLOWING, RELAXED_WIDTH, SHARE, UNKEPT
from ..law.tensors import SYMMETRIC

# Of `Bond.relaxed`: the committed strains of its two ends, the share of its strain that was then a crack's opening,
# and that share in the evaluation at hand.
OWN, FAR, CRACKED, CRACKING = range(4)


@compile_time
def dyad_of(direction: list[Any]) -> list[Any]:
    """As `tensors.dyad`."""
    pairs = SYMMETRIC[len(direction)]
    return variable([direction[a] * direction[b] * (1.0 if a == b else math.sqrt(2)) for a, b in pairs])


@compile_time
def own_elongation(bond: Any, elongation: Any) -> Any:
    """Less the imposed strain."""
    return elongation - bond.mean("imposed") * bond.length if bond.form.has_imposed else elongation


@ti.func
def shares_of_ends(bond: View) -> Any:
    """How much of the bond belongs to its node, and how much to the far one.

    A node that has no law publishes its `modulus` with a minus sign. Its half of a bond would never flow, and so would
    lock the other. So it gets none if it is the stiffer of the two, and at most its half.
    """
    shares = [0.5, 0.5]
    if ti.static(bond.form.is_mixed):  # noqa: SIM102  # or Taichi would compile it
        if bond.node.is_mixed:
            own, far = bond.node.published("modulus"), bond.far.published("modulus")
            has_law, has_none = ti.select(own > far, own, far), -ti.select(own > far, far, own)
            of_law = ti.select(has_none > has_law, 1.0, 2 * has_none / ti.select(own * far < 0, has_law + has_none, 1))
            of_law = ti.select(of_law < 0.5, 0.5, of_law)
            for k, end in ti.static(enumerate([own, far])):
                shares[k] = ti.select(own * far < 0, ti.select(end > 0, of_law, 1 - of_law), 0.5)
    return shares


@ti.func
def start_relaxing(node: View, level: Static) -> None:
    """Raise its `relaxing` to that level. The loop must be over `all` nodes."""
    if node.relaxing == UNKEPT:
        for bond in each(node.bonds()):
            for number in ti.static(range(RELAXED_WIDTH)):
                bond.set_relaxed(number, 0.0)
    if node.relaxing < level:
        node.set_relaxing(level)


@compile_time
def added_by_ends(bond: Any, channel: str) -> list[Any]:
    sides = (bond.node, bond.direction), (bond.far, bond.mirrored(bond.direction))
    return [dot(dyad_of(e), [end.published(channel, k) for k in range(bond.form.components)]) for end, e in sides]


@compile_time
def weighted(bond: Any, of_ends: list[Any]) -> Any:
    own, far = shares_of_ends(bond)
    return of_ends[0] * own + of_ends[1] * far


@compile_time
def added(bond: Any, channel: str) -> Any:
    return weighted(bond, added_by_ends(bond, channel)) if bond.form.node_laws else bond.mean(channel)


@ti.func
def cracked_share(stress: float, if_whole: float) -> Any:
    """Of the strain that a bond's law sees, given its stress and that which a spring would have."""
    carried = stress * if_whole / (if_whole * if_whole + 1e-30)
    return ti.select(stress == if_whole, 0.0, ti.select(carried > 0, ti.select(carried > 1, 0.0, 1 - carried), 1.0))


@ti.func
def cracked_by_now(bond: View, share: float, strain: float) -> Any:
    """That of the last commit, unless it is now stretched and carries nothing. Its opening then has no bound."""
    before = bond.relaxed(CRACKED)
    return ti.select(strain > 0, ti.select(share < 1, before, share), before)


@ti.func
def relaxed_strains(bond: View, own: float) -> Any:
    """Those that its law sees, before it has said how far the bond is cracked now."""
    strains = [0.0] * 2
    if bond.node.relaxing == FLOWING:
        strains[0], strains[1] = relaxed_if_cracked(bond, own, bond.relaxed(CRACKED))
    return strains


@ti.func
def relaxed_if_cracked(bond: View, own: float, cracked: float) -> Any:
    """Those of its two ends, given its `own_elongation` and `cracked_share`. Its node must be `FLOWING`.

    They follow its strain less the opening of its crack, which is what its nodes' strains are fitted to.
    """
    strains, strain = [0.0] * 2, own * bond.per_length
    shares = [end.published("relaxing", SHARE) * bond.pending for end in ti.static([bond.node, bond.far])]
    for k in ti.static(range(2)):
        before = bond.relaxed(OWN + k)
        strains[k] = before + shares[k] * (1 - cracked) * (strain - before)
    if ti.static(bond.form.laws):  # noqa: SIM102  # or Taichi would compile it
        if bond.any(cracked * (shares[0] + shares[1]) > 0):
            for k, settled in ti.static(enumerate(added_by_ends(bond, "settled"))):
                before, part = bond.relaxed(OWN + k), shares[k] * cracked
                strains[k] = before + (strains[k] - before - part * settled) / (1 - part)
    return strains


@compile_time
def law_elongation(bond: Any, elongation: Any) -> Any:
    """That which the bond's law sees."""
    elongation = own_elongation(bond, elongation)
    if bond.form.node_laws:
        elongation = variable(elongation)
        ends = zip(added_by_ends(bond, "added"), relaxed_strains(bond, elongation), strict=True)
        return elongation + weighted(bond, [added - relaxed for added, relaxed in ends]) * bond.length
    return elongation - added(bond, "added") * -bond.length if bond.form.has_poisson else elongation
