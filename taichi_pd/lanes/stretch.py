"""A bond's finite strain, from the growth of its squared length."""

from typing import Any

import taichi as ti

_SMALL = 4e-3  # of that growth. Up to this, the series is right to a part in 10¹⁰.


@ti.func
def stretched(growth: float) -> Any:
    """Its elongation over its first length, and over its present one. `growth` is its squared stretch, less 1.

    A root and a quotient take longer than all the rest of a spring. So most bonds do without.
    """
    over_present = growth * (1 / 2 + growth * (-3 / 8 + growth * (5 / 16 - growth * (35 / 128))))
    over_first = (growth - over_present) - growth * over_present
    if ti.abs(growth) > _SMALL:
        stretch = ti.sqrt(ti.abs(1 + growth)) + 1e-12  # never 0
        part = growth / (stretch * (stretch + 1))  # one division serves both
        over_first, over_present = part * stretch, part
    return over_first, over_present
