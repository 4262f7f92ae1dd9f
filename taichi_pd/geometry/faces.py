"""How far the material reaches beyond the outermost nodes, where a body's sides miss the edges of the cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from ..array_types import Floats, Ints, Mask
from .solids import Solid

_HALVINGS = 10  # a surface is found to a thousandth of a spacing
_ASIDE, _TILT = 0.25, 0.01  # a face is tilted if the surface moves by the second, this far to one side; in spacings


@dataclass(frozen=True, eq=False)
class Faces:
    """The faces of cells at which a body ends, and where its true surface lies."""

    node: Ints
    axis: Ints
    side: Ints  # 0 looks down the axis, and 1 up it
    extent: Floats  # from the node to the surface, in spacings. It is ½ where the surface follows the cell's face.
    tilted: Mask  # the surface is not parallel to the face

    def extents(self, count: int, dimension: int) -> Floats:
        """By node, axis and side."""
        extents = np.full((count, dimension, 2), 0.5, np.float32)
        extents[self.node, self.axis, self.side] = self.extent
        return extents

    def cells(self, count: int, dimension: int) -> Floats:
        """The volume of each node, in cells."""
        return np.asarray(self.extents(count, dimension).sum(axis=2).prod(axis=1, dtype=float))


def find_faces(solids: list[Solid], position: Floats, exposed: Mask, covering: Sequence[Solid] = ()) -> Faces:
    """`exposed` says, by node, axis and side, whether the next cell lies outside `solids`, or in `covering`."""
    node, axis, side = np.nonzero(exposed)
    spacing, dimension = solids[0].spacing, position.shape[1]
    start, outward = position[node], spacing * np.eye(dimension)[axis] * (2 * side - 1)[:, None]

    def inside(faces: Ints, distance: Floats | float, aside: Floats | float = 0.0) -> Mask:
        points = start[faces] + outward[faces] * np.reshape(distance, (-1, 1)) + aside
        return _in_any(solids, points) & ~_in_any(covering, points)

    every, extent, step = np.arange(len(node)), np.full(len(node), 0.5), 0.5**_HALVINGS
    off = np.flatnonzero(~inside(every, 0.5 - step) | inside(every, 0.5 + step))
    for halving in range(2, _HALVINGS + 2):
        extent[off] += np.where(inside(off, extent[off]), 1, -1) * 0.5**halving

    tilted = np.zeros((len(node), dimension), bool)  # along each axis
    for across in range(dimension):
        faces = off[axis[off] != across]
        inward = np.where(exposed[node[faces], across, 1], -_ASIDE, _ASIDE)
        aside = spacing * inward[:, None] * np.eye(dimension)[across]
        level = inside(faces, extent[faces] - _TILT, aside) & ~inside(faces, extent[faces] + _TILT, aside)
        tilted[faces, across] = ~level

    # A sloping surface shows through several faces of a cell. Only the nearest counts, or its volume would be doubled.
    nearest = np.full((len(position), dimension), np.inf, np.float32)
    np.minimum.at(nearest, (node, axis), extent)
    repeated = np.zeros(len(node), bool)
    for own, other in permutations(range(dimension), 2):
        hidden = nearest[node, other] < extent + (step / 2 if other < own else -step / 2)
        repeated |= (axis == own) & tilted[:, other] & hidden
    return Faces(node, axis, side, np.where(repeated, 0.5, extent), tilted.any(axis=1) & ~repeated)


def _in_any(solids: Sequence[Solid], points: Floats) -> Mask:
    found = np.zeros(len(points), bool)
    for solid in solids:
        low, high = solid.geometry.bounds()
        close = np.all((points >= low - solid.spacing) & (points <= high + solid.spacing), axis=1)
        if len(asked := np.flatnonzero(close & ~found)):
            found[asked] = solid.contains(points[asked])
    return found
