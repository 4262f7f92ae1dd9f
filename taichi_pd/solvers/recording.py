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
    """The path since the last row."""

    def __init__(self, row: Point) -> None:
        self._times, self._loads, self._effort = [row.stage.time], [row.load], 0.0
        self._is_stable = True  # at its last point

    def add(self, increment: Increment) -> None:
        self._times.append(increment.end.stage.time)
        self._loads.append(increment.end.load)
        self._is_stable = not increment.end.jumped
        self._effort += increment.effort

    def must_end(self, ahead: Increment, wanted: float) -> bool:
        """Whether its last point must be a row, given the next increment and the next time that is asked for."""
        times, loads, end = self._times, self._loads, ahead.end
        if len(times) == 1:
            return False
        if end.jumped and self._is_stable and loads[-1] > loads[0] + _BEND * ahead.most_load:
            return True  # it may be the greatest load that the body carries in balance
        time = min(wanted, end.stage.time)
        load = np.interp(time, [times[-1], end.stage.time], [loads[-1], end.load])
        bend = np.abs(loads - np.interp(times, [times[0], time], [loads[0], load])).max()
        growth = max(ahead.steps.least_energy / (ahead.most_energy or 1), 1) ** 0.5  # of the load, that is sure to come
        return bool(bend > _BEND * ahead.most_load * growth or self._effort > _PATIENCE)


@dataclass
class Extremes:
    """The greatest sizes on the path so far."""

    readings: Floats
    values: Floats  # as the scene fixes them

    @classmethod
    def of(cls, point: Point, model: Model) -> "Extremes":
        steered = np.arange(len(point.state.values)) == model.boundary.steered
        return cls(np.abs(point.state.readings), np.abs(np.where(steered, point.stage.amount, point.state.values)))

    def including(self, other: "Extremes") -> "Extremes":
        return Extremes(np.maximum(self.readings, other.readings), np.maximum(self.values, other.values))

    def has_fallen(self, now: "Extremes", probe: int, share: float) -> bool:
        """It counts only while some value goes further than it has been, so unloading is no fall."""
        return bool(now.readings[probe] < share * self.readings[probe] and (now.values > self.values).any())
