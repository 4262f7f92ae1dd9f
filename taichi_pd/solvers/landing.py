"""Where the unloading of a cycle ends: at the force that the scene gives."""

import math

import numpy as np

from .finder import Finder
from .loading import Loading
from .point import Point, State


class Landing:
    def __init__(self, finder: Finder, loading: Loading) -> None:
        self._finder, self._cycles, boundary = finder, loading.cycles, finder.system.model.boundary
        self.most_force = 0.0  # of the steered value, so far. The next two are shares of it.
        self._is_rigid = boundary.steered is not None and boundary.keys[boundary.steered].startswith("rigid.")

    @property
    def _near(self) -> float:
        near = max(self._finder.problem.tolerance, 1e4 * float(np.finfo(self._finder.system.real).eps))
        return max(near, 1e-3) / 2 if self._is_rigid else near

    @property
    def _margin(self) -> float:
        """A rigid body aims this much above the force, since past zero it would lift off."""
        return 2 * self._near * self._is_rigid

    def has_landed(self, point: Point) -> bool:
        return point.stage.unloading and self._excess(point, point.state) <= self._near * self.most_force

    def share_to_land(self, start: Point, end: State, overshoots: int = 0) -> float | None:
        """If the way from `start` to `end` passes the force: about how much of it leads there.

        Each of the `overshoots` so far makes it aim shorter, as in the Illinois method.
        """
        if not start.stage.unloading or (beyond := -self._excess(start, end)) <= self._near * self.most_force:
            return None
        above = self._excess(start, start.state)
        return above / (above + beyond * 2**overshoots)

    def _excess(self, start: Point, state: State) -> float:
        assert self._cycles
        towards_peak = math.copysign(1, self._cycles.peaks[start.stage.peak])
        force = state.readings[-1] * (np.sign(self._finder.control.gain) if self._finder.control else 1)
        return float(towards_peak * force - self._cycles.unload_to_force - self._margin * self.most_force)
