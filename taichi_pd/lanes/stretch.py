"""A bond's finite strain, from the growth of its squared length."""

from typing import Any

import taichi as ti

_SMALL = 4e-3  # of the squared stretch, less 1. Up to this, the two series are right to a part in 10¹⁰.


@ti.func
def stretched(growth: float, per_length: float, is_there: bool) -> Any:
    """The elongation, and 1 over the stretch. `growth` is that of the squared length, over the first length.

    A root and a quotient take longer than all the rest of a spring. So most bonds do without.
    """
    x = ti.select(is_there, growth * per_length, 0.0)
    elongation = growth * ((1 / 2 - x * (1 / 8)) + (x * x) * (1 / 16 - x * (5 / 128)))
    scale = (1 - x * (1 / 2)) + (x * x) * (3 / 8 - x * (5 / 16))
    if ti.abs(x) > _SMALL:
        stretch = ti.sqrt(ti.abs(1 + x)) + 1e-12  # never 0
        inverse = 1 / (stretch * (stretch + 1))  # one division serves both
        elongation, scale = growth * (inverse * stretch), inverse * (stretch + 1)
    return elongation, scale
