"""Exact points and normals of a body's surface, found from its `contains` alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..array_types import Floats, Ints, Mask


@dataclass(frozen=True)
class Precision:
    halvings: int
    aside: float  # in spacings: the slope is measured over this
    steepest: float  # that it can be


EXACT = Precision(36, 1e-4, 200.0)  # surfaces that touch must be found to touch, to far less than they deform
ROUGH = Precision(12, 0.02, 20.0)  # for a surface that is itself a guess


def find_surface(
    inside: Callable[[Floats], Mask], start: Floats, axis: Ints, sign: Ints, spacing: float, precision: Precision
) -> tuple[Floats, Floats]:
    """Go from points inside a body along an axis, for up to a spacing. Gives the distance out, and the normal there."""
    dimension, aside, crossing = start.shape[1], precision.aside, partial(_crossing, inside, 0.5**precision.halvings)
    outward = spacing * np.eye(dimension)[axis] * sign[:, None]
    extent = crossing(start, outward, np.full(len(start), 0.5), 0.5)
    normal, reach = outward / spacing, aside * precision.steepest
    for turn in range(1, dimension):
        across = np.eye(dimension)[(axis + turn) % dimension]
        rise = crossing(start + aside * spacing * across, outward, extent, reach) - extent
        lost = np.flatnonzero(np.abs(rise) > 0.99 * reach)  # past an edge, so look to the other side
        other = crossing(start[lost] - aside * spacing * across[lost], outward[lost], extent[lost], reach)
        rise[lost] = extent[lost] - other
        normal = normal - across * (rise / aside)[:, None]
    return spacing * extent, normal / np.linalg.norm(normal, axis=1, keepdims=True)


def _crossing(
    inside: Callable[[Floats], Mask], close: float, start: Floats, outward: Floats, guess: Floats, reach: float
) -> Floats:
    """By bisection, within `reach` of the guess. A guess that is right is kept to the last bit."""
    found = guess.copy()
    if not len(start):
        return found
    off = np.flatnonzero(
        ~inside(start + outward * (guess - close)[:, None]) | inside(start + outward * (guess + close)[:, None])
    )
    while len(off) and (reach := reach / 2) > close:
        found[off] += np.where(inside(start[off] + outward[off] * found[off, None]), reach, -reach)
    return found
