"""How far a computed curve is from a measured one (see docs/fitting.md).

Each curve is split into its *envelope*, where x is at a new greatest value, and the *loops* in which it unloads.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...array_types import Floats
from ..unloading import find_troughs

_POINTS = 80  # at most, along an envelope
_LOOP_POINTS = 8  # and along each leg of a loop
_LOOP_WEIGHT, _LOOP_MISS = 0.5, 0.05  # beyond that share of the peak, a loop's miss counts only by its logarithm
_LEAST_WIDTH = 0.02  # of the peak: the half width that a band counts as having, at least


@dataclass(frozen=True, eq=False)
class Loop:
    turn: float  # the x at which it leaves the envelope
    legs: list[np.ndarray]  # the samples of its unloading, and of any reloading


@dataclass(frozen=True, eq=False)
class Curve:
    """Samples in the order of time, with x and y mostly positive. Only a band has a `half_width`."""

    x: Floats
    y: Floats
    half_width: Floats | None = None

    @cached_property
    def loops(self) -> list[Loop]:
        """An unloading sheds much of the load while x goes back. Noise does neither, and softening only the first."""
        x, y, loops = self.x, self.y, []
        troughs, depth = find_troughs(y)
        for begin, trough, end in zip([0, *troughs], troughs, [*troughs[1:], len(x)], strict=False):
            crest = begin + int(np.argmax(y[begin : trough + 1]))
            # Adding a share of the load keeps noise from moving the corner far down the unloading.
            slope = max(np.ptp(x[crest : trough + 1]), 1e-300) / (y[crest] - y[trough]) if crest < trough else 0
            corner = crest + int(np.argmax((x + 0.1 * slope * y)[crest : trough + 1]))
            if y[corner] - y[trough] > max(depth, 0.3 * y[corner]) and x[trough] < x[corner]:
                back = np.flatnonzero(x[trough:end] >= x[corner])
                legs = np.arange(corner, trough + 1), np.arange(trough, trough + back[0] if len(back) else end)
                loops.append(Loop(float(x[corner]), [leg for leg in legs if len(leg) > 1]))
        return loops

    @cached_property
    def envelope(self) -> np.ndarray:
        """Its samples, in the order of x."""
        kept = np.ones(len(self.x), bool)
        for loop in self.loops:
            kept[loop.legs[0][1] : loop.legs[-1][-1] + 1] = False
        return np.flatnonzero(kept)[np.argsort(self.x[kept], kind="stable")]

    def at(self, x: Floats) -> Floats:
        """The envelope, of a computed curve. A snap-back counts as the drop that a test would show."""
        order = np.sort(self.envelope)
        order = order[self.x[order] >= np.maximum.accumulate(self.x[order])]
        return _extended(x, self.x[order], self.y[order])


class Comparison:
    def __init__(self, measured: Curve, reach: float) -> None:
        """Only the part up to x = `reach` is compared."""
        self.measured, self._peak, x = measured, measured.y.max(), measured.x
        self.reach = min(reach, x.max())
        self._envelope = measured.envelope[x[measured.envelope] <= self.reach]
        # Means over equal lengths of the curve: neither uneven sampling nor a steep rise then upsets the weights.
        # The length is taken from the curve's greatest height so far, which noise adds little to.
        along = np.maximum(x[self._envelope], 0) / self.reach
        along = along + 0.3 * np.maximum.accumulate(np.maximum(measured.y[self._envelope], 0)) / self._peak
        self._groups = _groups(along, _POINTS)
        self._loops = [loop for loop in measured.loops if loop.turn <= self.reach]

    def __len__(self) -> int:
        return len(np.unique(self._groups))

    def residuals(self, computed: Curve) -> Floats:
        """As shares of the measured peak. In a band, each counts for more where that is narrow."""
        measured, chosen = self.measured, self._envelope
        miss = (computed.at(measured.x[chosen]) - measured.y[chosen]) / self._peak
        if measured.half_width is not None:
            width = np.maximum(measured.half_width[chosen], _LEAST_WIDTH * self._peak)
            miss *= width.mean() / width
        return np.concatenate([_means(self._groups, miss), *(self._of_loop(loop, computed) for loop in self._loops)])

    def share_inside(self, computed: Curve) -> float | None:
        """Of the way along x, for which the computed envelope lies in the measured band."""
        measured, chosen = self.measured, self.measured.envelope
        if measured.half_width is None:
            return None
        x = np.linspace(max(measured.x.min(), 0), self.reach, 1000)
        middle, width = (
            np.interp(x, measured.x[chosen], values[chosen]) for values in (measured.y, measured.half_width)
        )
        return float(np.mean(np.abs(computed.at(x) - middle) <= width))

    def _of_loop(self, loop: Loop, computed: Curve) -> Floats:
        """The nearest computed loop is moved along its envelope to this one. Then only their shapes are compared."""
        x, y, parts = self.measured.x, self.measured.y, []
        near = min(computed.loops, key=lambda other: abs(other.turn - loop.turn), default=None)
        for number, leg in enumerate(loop.legs):
            leg, miss = leg[1 - number :], np.zeros(len(leg) - 1 + number)  # the corner may lie on the envelope
            if near is not None and min(near.turn, loop.turn) > 0:
                own = near.legs[min(number, len(near.legs) - 1)]
                own, (there, here) = own[np.argsort(computed.x[own])], computed.at(np.array([near.turn, loop.turn]))
                shape = _extended(x[leg] * near.turn / loop.turn, computed.x[own], computed.y[own])
                miss = (shape * here / max(there, 1e-6 * self._peak) - y[leg]) / self._peak
            parts.append(_means(_groups(np.arange(len(leg)), _LOOP_POINTS), miss))
        misses = np.concatenate(parts)
        # A loop that is far too steep must not lead the search to flatten the envelope.
        return np.asarray(_LOOP_WEIGHT * _LOOP_MISS * np.arcsinh((misses - misses.mean()) / _LOOP_MISS))


def _extended(at: Floats, x: Floats, y: Floats) -> Floats:
    """Linear interpolation, which goes straight on past both ends."""
    x, first = np.unique(x, return_index=True)
    if len(x) < 2:
        return np.full(len(at), y[0])
    y, piece = y[first], np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)
    return np.asarray(y[piece] + (at - x[piece]) * (np.diff(y) / np.diff(x))[piece])


def _groups(along: np.ndarray, count: int) -> np.ndarray:
    if not len(along):
        return np.zeros(0, int)
    return np.unique(np.floor((along - along.min()) / (np.ptp(along) * (1 + 1e-9) or 1) * count), return_inverse=True)[
        1
    ]


def _means(groups: np.ndarray, values: Floats) -> Floats:
    return np.asarray(np.bincount(groups, values) / np.bincount(groups))
