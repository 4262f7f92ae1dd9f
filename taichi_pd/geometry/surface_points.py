"""Exact points and normals of a body's surface, found from its `contains` alone."""

from collections.abc import Callable

import numpy as np

from ..array_types import Floats, Ints, Mask

_HALVINGS = 36  # surfaces that touch must be found to touch, to far less than their elastic deformation
_ASIDE, _STEEPEST = 1e-4, 200.0  # the slope is measured over the first, in spacings, and can be up to the second


def find_surface(
    inside: Callable[[Floats], Mask], start: Floats, axis: Ints, sign: Ints, spacing: float
) -> tuple[Floats, Floats]:
    """Go from points inside a body along an axis, for up to a spacing. Gives the distance out, and the normal there."""
    dimension = start.shape[1]
    outward = spacing * np.eye(dimension)[axis] * sign[:, None]
    extent = _crossing(inside, start, outward, np.full(len(start), 0.5), 0.5)
    normal, reach = outward / spacing, _ASIDE * _STEEPEST
    for turn in range(1, dimension):
        across = np.eye(dimension)[(axis + turn) % dimension]
        rise = _crossing(inside, start + _ASIDE * spacing * across, outward, extent, reach) - extent
        lost = np.flatnonzero(np.abs(rise) > 0.99 * reach)  # past an edge, so look to the other side
        other = _crossing(inside, start[lost] - _ASIDE * spacing * across[lost], outward[lost], extent[lost], reach)
        rise[lost] = extent[lost] - other
        normal = normal - across * (rise / _ASIDE)[:, None]
    return spacing * extent, normal / np.linalg.norm(normal, axis=1, keepdims=True)


def _crossing(inside: Callable[[Floats], Mask], start: Floats, outward: Floats, guess: Floats, reach: float) -> Floats:
    """By bisection, within `reach` of the guess. A guess that is right is kept to the last bit."""
    found, close = guess.copy(), 0.5**_HALVINGS
    if not len(start):
        return found
    off = np.flatnonzero(
        ~inside(start + outward * (guess - close)[:, None]) | inside(start + outward * (guess + close)[:, None])
    )
    while len(off) and (reach := reach / 2) > close:
        found[off] += np.where(inside(start[off] + outward[off] * found[off, None]), reach, -reach)
    return found
