"""Planes of symmetry. The model is the part of the specimen on one side of each, and the rest is its *images*.

An image is named by its *signs*: for each axis, −1 if it is mirrored along that one, and otherwise 1.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..errors import InputError
from ..parallel import Domain
from ..scene.boundary_keys import AXES
from .cracks import Cut
from .solids import NUDGE, Solid


def grid_origin(planes: dict[int, float], dimension: int) -> Floats:
    """The edges of the cells pass through it, and so along each plane."""
    return np.array([planes.get(axis, 0.0) for axis in range(dimension)])


@dataclass(frozen=True, eq=False)
class Symmetry:
    origin: Floats  # a point on all the planes
    side: Ints  # by axis: 1 if the model lies above its plane, −1 if below, and 0 if it has none
    margin: float  # what is this near to a plane lies on it

    @classmethod
    def of(
        cls, planes: dict[int, float], position: Floats, body: Ints, solids: list[Solid], domain: Domain
    ) -> "Symmetry":
        """From the nodes, which must all be on one side."""
        side, margin = np.zeros(position.shape[1], int), 1e3 * NUDGE * solids[0].spacing
        for axis, place in planes.items():
            height, key = position[:, axis] - place, f"model.symmetry.{AXES[axis]}"
            side[axis] = 1 if domain.sum(np.sign(height)) >= 0 else -1
            if domain.any(wrong := height * side[axis] < margin):
                name = solids[int(domain.max(body[wrong], 0))].name
                problem = f"has nodes of {name} on it, or on its other side"
                raise InputError(f"{problem}. Draw only one side, or cut the rest away with subtract.", key)
        return cls(grid_origin(planes, len(side)), side, margin)

    def __bool__(self) -> bool:
        return bool(self.side.any())

    @cached_property
    def axes(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.side).tolist())

    @cached_property
    def signs(self) -> Ints:
        """Those of the model itself, and then of each image."""
        return np.array(list(product(*((1, -1) if side else (1,) for side in self.side))))

    def reflected(self, points: Floats, signs: Ints) -> Floats:
        return np.where(signs < 0, 2 * self.origin - points, points)

    def height(self, points: Floats) -> Floats:
        """By point and axis: above that plane, towards the model. It is infinite where there is none."""
        return np.where(self.side != 0, (points - self.origin) * self.side, np.inf)

    def is_on(self, points: Floats) -> Mask:
        """By point and axis."""
        return np.abs(self.height(points)) <= self.margin

    def signs_at(self, points: Floats) -> Ints:
        """Of the image that each point is in."""
        return np.where(self.height(points) < -self.margin, -1, 1)

    def folded(self, points: Floats) -> Floats:
        """The points of the model of which these are images."""
        return self.reflected(points, np.where(self.height(points) < 0, -1, 1)) if self else points

    def with_images(self, points: Floats, reach: float) -> tuple[Floats, Ints, Ints]:
        """The points, and then their images within reach of the planes. Each has its source and its signs."""
        near = self.height(points) <= reach
        sources = [np.flatnonzero((near | (signs > 0)).all(axis=1)) for signs in self.signs]
        source, signs = np.concatenate(sources), np.repeat(self.signs, list(map(len, sources)), axis=0)
        return self.reflected(points[source], signs), source, signs

    def clipped(self, line: Floats) -> list[Floats]:
        """The pieces of a polyline that are on the model's side."""
        pieces = [line]
        for axis in self.axes:
            pieces = [part for piece in pieces for part in self._above(piece, axis)]
        return pieces

    def _above(self, line: Floats, axis: int) -> list[Floats]:
        height = np.where(self.is_on(line), 0, self.height(line))[:, axis]
        pieces: list[list[Floats]] = []
        for (start, low), (end, high) in pairwise(zip(line, height, strict=True)):
            if min(low, high) < 0 < max(low, high):
                crossing = start + low / (low - high) * (end - start)
                start, end = (crossing, end) if low < 0 else (start, crossing)
            elif min(low, high) < 0:
                continue
            if low < 0 or not pieces or not np.array_equal(pieces[-1][-1], start):
                pieces.append([start])
            pieces[-1].append(end)
        return [np.array(piece) for piece in pieces]


class MirroredCut:
    """A cut with its images."""

    def __init__(self, cut: Cut, symmetry: Symmetry) -> None:
        self._cut, self._symmetry = cut, symmetry

    def near(self, points: Floats, distance: float) -> Mask:
        return self._cut.near(self._symmetry.folded(points), distance)

    def crosses(self, start: Floats, end: Floats) -> Mask:
        return self.meets(start, end)[0]

    def meets(self, start: Floats, end: Floats) -> tuple[Mask, Floats, Floats]:
        """Only where a segment meets it on the model's side does the cut itself count."""
        symmetry, share, normal = self._symmetry, np.full(len(start), np.inf), np.zeros(start.shape)
        for signs in symmetry.signs:
            first, last = symmetry.reflected(start, signs), symmetry.reflected(end, signs)
            asked = np.flatnonzero((np.maximum(symmetry.height(first), symmetry.height(last)) >= 0).all(axis=1))
            cut, along, onward = self._cut.meets(first[asked], last[asked])
            asked = asked[cut]
            kept = (symmetry.signs_at(first[asked] + along[:, None] * (last - first)[asked]) > 0).all(axis=1)
            kept &= along < share[asked]
            share[asked[kept]], normal[asked[kept]] = along[kept], onward[kept] * signs
        cut = np.isfinite(share)
        return cut, share[cut], normal[cut]
