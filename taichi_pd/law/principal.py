"""Principal values and axes, by Jacobi's rotations.

`ti.sym_eig` gives NaN where the values are equal, as under a pressure.
"""

from typing import Any

import taichi as ti

_SWEEPS = 5  # each squares the error
_NEGLIGIBLE = 1e-18  # of the greatest entry. Its square is still a number in f32.


@ti.func
def principal_axes(tensor: ti.template()) -> Any:  # type: ignore[valid-type]
    size = ti.max(ti.abs(tensor).max(), 1e-30)
    turned, axes = tensor / size, ti.Matrix.identity(float, 3)
    for _ in range(_SWEEPS):
        for a, b in ti.static(((0, 1), (1, 2), (0, 2))):
            if ti.abs(turned[a, b]) > _NEGLIGIBLE:
                half = (turned[b, b] - turned[a, a]) / 2
                radius = ti.sqrt(half**2 + turned[a, b] ** 2)
                tangent = turned[a, b] / (half + ti.select(half < 0, -radius, radius))
                turned[a, a] -= tangent * turned[a, b]
                turned[b, b] += tangent * turned[a, b]
                turned[a, b] = turned[b, a] = 0.0
                other = ti.static(3 - a - b)
                turned[other, a], turned[other, b] = _turn(turned[other, a], turned[other, b], tangent)
                turned[a, other], turned[b, other] = turned[other, a], turned[other, b]
                for row in ti.static(range(3)):
                    axes[row, a], axes[row, b] = _turn(axes[row, a], axes[row, b], tangent)
    values = size * ti.Vector([turned[0, 0], turned[1, 1], turned[2, 2]])
    for a, b in ti.static(((0, 1), (1, 2), (0, 1))):
        if values[a] < values[b]:
            values[a], values[b] = values[b], values[a]
            for row in ti.static(range(3)):
                axes[row, a], axes[row, b] = axes[row, b], axes[row, a]
    return values, axes


@ti.func
def _turn(first: float, second: float, tangent: float) -> Any:
    cosine = 1 / ti.sqrt(1 + tangent**2)
    return cosine * (first - tangent * second), cosine * (second + tangent * first)
