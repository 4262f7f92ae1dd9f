"""Which bonds a pre-crack cuts."""

from itertools import pairwise
from typing import Protocol

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..scene.schema import Crack
from ..scene.shapes import inside_polygon
from .solids import NUDGE, nudged


class Cut(Protocol):
    """A surface that no bond crosses."""

    def near(self, points: Floats, distance: float) -> Mask:
        """It may also choose points that are further away."""

    def crosses(self, start: Floats, end: Floats) -> Mask: ...

    def meets(self, start: Floats, end: Floats) -> tuple[Mask, Floats, Floats]:
        """Which segments cross it; and for those, how far along they do, and its normal there, pointing onward."""


class CrackSurface:
    """A crack as flat pieces. A bond that touches its edge is cut; a node on it belongs to one side."""

    def __init__(self, crack: Crack, spacing: float) -> None:
        self._margin = NUDGE * spacing
        corners = np.array(crack.line or crack.polygon)
        pieces = [corners] if crack.polygon else [np.array(pair) for pair in pairwise(corners) if np.ptp(pair, 0).any()]
        self._pieces = []
        for piece in pieces:
            axes = np.linalg.svd(piece - piece.mean(axis=0), full_matrices=False)[2]
            axes[-1] *= np.sign(axes[-1] @ nudged(0 * axes[-1], 1)) or 1  # all normals to the same side
            self._pieces.append((piece[0], axes, ((piece - piece[0]) @ axes.T)[:, :-1]))

    def near(self, points: Floats, distance: float) -> Mask:
        found = np.zeros(len(points), bool)
        for origin, axes, outline in self._pieces:
            local = (points - origin) @ axes.T
            low, high = np.append(outline.min(axis=0), 0), np.append(outline.max(axis=0), 0)
            found |= np.all((local >= low - 1.01 * distance) & (local <= high + 1.01 * distance), axis=1)
        return found

    def crosses(self, start: Floats, end: Floats) -> Mask:
        return self._crossed_piece(start, end) >= 0

    def meets(self, start: Floats, end: Floats) -> tuple[Mask, Floats, Floats]:
        piece = self._crossed_piece(start, end)
        cut, planes = piece >= 0, np.array([(origin, axes[-1]) for origin, axes, _ in self._pieces])
        origin, normal = planes[piece[cut]].swapaxes(0, 1)
        rise = np.einsum("na,na->n", (end - start)[cut], normal)
        return cut, np.einsum("na,na->n", origin - start[cut], normal) / rise, normal * np.sign(rise)[:, None]

    def _crossed_piece(self, start: Floats, end: Floats) -> Ints:
        crossed = np.full(len(start), -1)
        for number, (origin, axes, outline) in enumerate(self._pieces):
            first, last = (start - origin) @ axes.T, (end - origin) @ axes.T
            across = np.flatnonzero((first[:, -1] > -self._margin) != (last[:, -1] > -self._margin))
            first, last = first[across], last[across]
            hit = (last[:, :-1] * first[:, -1:] - first[:, :-1] * last[:, -1:]) / (first[:, -1:] - last[:, -1:])
            if outline.shape[1] == 1:
                within = (hit[:, 0] >= outline.min() - self._margin) & (hit[:, 0] <= outline.max() + self._margin)
            else:
                around = self._margin * np.exp(1j * (np.pi / 4 * np.arange(8) + 0.1))
                within = np.any([inside_polygon(outline, hit + np.array([z.real, z.imag])) for z in around], axis=0)
            crossed[across[within]] = number
        return crossed
