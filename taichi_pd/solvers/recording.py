"""Which points of the path become rows besides those that the scene asks for, and when a run may stop early."""

from dataclasses import dataclass

import numpy as np

from ..array_types import Floats
from ..model.model import Model
from .path import Increment
from .point import Point

_BEND = 0.01  # of the greatest load: how far the path may stray from the straight line between two rows
_PATIENCE = (
    5  # times the iterations that an increment may take, after which a row is recorded wherever the path has got to
)


class Stretch:
    """The path since the last row. Its *loads* are the probes of force, or of moment, or else the norm of them all."""

    def __init__(self, row: Point, model: Model) -> None:
        units = [probe.unit for probe in model.probes.values()]
        self._forces = [number for number, unit in enumerate(units) if unit == ("N" if "N" in units else "N m")]
        self._points, self._effort = [(row.stage.time, *self._loads(row))], 0.0
        self._is_stable = True  # at its last point

    def add(self, increment: Increment) -> None:
        self._points.append((increment.end.stage.time, *self._loads(increment.end)))
        self._is_stable = not increment.end.jumped
        self._effort += increment.effort

    def must_end(self, ahead: Increment, wanted: float, so_far: "Extremes") -> bool:
        """Whether its last point must be a row, given the next increment and the next time that is asked for."""
        if len(self._points) == 1:
            return False
        points, end = np.array(self._points), np.array([ahead.end.stage.time, *self._loads(ahead.end)])
        greatest = max(*np.abs(end[1:]), *(so_far.readings[self._forces] if self._forces else [ahead.most_load]))
        growth = max(ahead.steps.least_energy / (ahead.most_energy or 1), 1) ** 0.5  # that is sure to come
        first, last, allowed = points[0], points[-1], _BEND * greatest * growth
        if ahead.end.jumped and self._is_stable and (np.abs(last) - np.abs(first))[1:].max() > allowed:
            return True  # it may be the greatest load that the body carries in balance
        end = last + (end - last) * min((wanted - last[0]) / (end[0] - last[0]), 1)
        line = first + np.outer((points[:, 0] - first[0]) / (end[0] - first[0]), end - first)
        return bool(np.abs(points - line)[:, 1:].max() > allowed or self._effort > _PATIENCE)

    def _loads(self, point: Point) -> list[float]:
        return point.state.readings[self._forces].tolist() or [point.load]


@dataclass
class Extremes:
    """The greatest sizes on the path so far."""

    readings: Floats
    values: Floats  # as the scene fixes them

    @classmethod
    def of(cls, point: Point, model: Model) -> "Extremes":
        values = np.where(model.boundary.is_steered, point.stage.amount, point.state.values)
        return cls(np.abs(point.state.readings), np.abs(values) * ~model.boundary.is_weight)

    def including(self, other: "Extremes") -> "Extremes":
        return Extremes(np.maximum(self.readings, other.readings), np.maximum(self.values, other.values))

    def has_fallen(self, now: "Extremes", probe: int, share: float) -> bool:
        """It counts only while some value goes further than it has been, so unloading is no fall."""
        return bool(now.readings[probe] < share * self.readings[probe] and (now.values > self.values).any())
