"""The order of loads in a quasi-static run: by the clock, or in cycles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..array_types import Floats
from ..scene.schedules import Control, Cycles, Ramp, Timed, values_at
from ..scene.schema import QuasiStatic

_SAME = 1e-9  # of a step
_STRAIGHT = 1e-3  # of a schedule's greatest value: points that lie this near to a straight line are no turns


@dataclass(frozen=True)
class Stage:
    """A place on the loading path."""

    time: float = 0.0
    amount: float = 0.0  # of the steered schedule, if there is one
    peak: int = 0  # the one being approached, or unloaded from
    unloading: bool = False


class Loading:
    def __init__(self, keys: QuasiStatic, schedules: Sequence[Timed | Cycles | Control], steered: int | None) -> None:
        followed = [schedule.follows if isinstance(schedule, Control) else schedule for schedule in schedules]
        self._schedule = None if steered is None else followed[steered]
        self.cycles = self._schedule if isinstance(self._schedule, Cycles) else None
        self._end = keys.end_time or 1.0
        self.step = 1.0 if self.cycles else self._end / (keys.steps or 100)
        self.expected_steps = keys.steps or 100
        ramps = [ramp for ramp in followed if isinstance(ramp, Ramp)]
        self._turns = np.unique([time for ramp in ramps for time in _turns(ramp)])
        self._way = _way(ramps, np.unique(np.clip([0, *self._turns, self._end], 0, self._end)))
        if self.cycles:  # supposing that each unloading goes half way back
            peaks = np.array(self.cycles.peaks)
            ends = np.column_stack([peaks, peaks / 2]).ravel()[:-1]
            self._legs = np.cumsum(np.abs(np.diff(ends, prepend=0))) + _SAME * self.cycles.increment
            self.expected_steps = math.ceil(self._legs[-1] / self.cycles.increment)

    def first(self) -> Stage:
        return Stage(0.0, self._timed(0.0))

    def next_row(self, time: float) -> float:
        """The first time after this at which the scene asks for results."""
        later = (math.floor(time / self.step + _SAME) + 1) * self.step
        return later if self.cycles or later < self._end - _SAME * self.step else self._end

    def is_later(self, time: float, than: float) -> bool:
        return time > than + _SAME * self.step

    def until_turn(self, stage: Stage) -> float:
        """The time until a schedule changes its direction. If none will, it is 1 s, or the time so far."""
        later = self._turns[np.searchsorted(self._turns, stage.time + _SAME * self.step) :]
        span = float(later[0] - stage.time) if len(later) else math.inf
        if self.cycles:
            peak = self.cycles.peaks[stage.peak]
            span = min(span, abs(peak if stage.unloading else peak - stage.amount) / self.cycles.increment)
        return max(stage.time, 1.0) if span == math.inf else span

    def after(self, stage: Stage, span: float) -> Stage:
        """The stage so much time on."""
        time = stage.time + span
        row = self.at_whole_step(Stage(time)).time
        time = row if abs(row - time) < _SAME * self.step else time
        if not self.cycles:
            return Stage(time, self._timed(time))
        peak, travel = self.cycles.peaks[stage.peak], self.cycles.increment * span
        if stage.unloading:
            return replace(stage, time=time, amount=stage.amount - math.copysign(travel, peak))
        if abs(peak - stage.amount) <= travel + 1e-6 * self.cycles.increment:
            return replace(stage, time=max(row, self.next_row(stage.time)), amount=peak, unloading=True)
        return replace(stage, time=time, amount=stage.amount + math.copysign(travel, peak - stage.amount))

    def at_whole_step(self, stage: Stage) -> Stage:
        """The step in which a cycle reaches its peak, or lands, counts as a whole one."""
        return replace(stage, time=self.next_row(stage.time - 2 * _SAME * self.step))

    def span(self, start: Stage, end: Stage) -> float:
        """The time that the loads take from one to the other."""
        return abs(end.amount - start.amount) / self.cycles.increment if self.cycles else end.time - start.time

    def is_near_the_run(self, stage: Stage) -> bool:
        """A steady rate has no turn to stop at, so an increment may be tried far beyond the end."""
        return bool(self.cycles) or stage.time <= 4 * self._end

    def is_lost(self, stage: Stage) -> bool:
        """Whether an unloading has gone so far that it will never land."""
        return bool(self.cycles) and abs(stage.amount) > 2 * max(map(abs, self.cycles.peaks))  # type: ignore[union-attr]

    @staticmethod
    def landed(stage: Stage) -> Stage:
        return replace(stage, peak=stage.peak + 1, unloading=False)

    def onward(self, start: Stage, end: Stage) -> Stage:
        """The start of an increment, as it leads to that end."""
        return self.landed(start) if end.peak > start.peak else start

    def progress(self, stage: Stage) -> float:
        if not self.cycles:
            return 1.0 if stage.time > self._end - _SAME * self.step else float(np.interp(stage.time, *self._way))
        if stage.unloading and stage.peak == len(self.cycles.peaks) - 1:
            return 1.0
        to_peak, away = self._legs[2 * stage.peak], abs(stage.amount - self.cycles.peaks[stage.peak])
        done = min(to_peak + away, self._legs[2 * stage.peak + 1]) if stage.unloading else to_peak - away
        return float(np.clip(done / self._legs[-1], 0, 0.999))

    def _timed(self, time: float) -> float:
        if self._schedule is None or isinstance(self._schedule, Cycles):
            return 0.0
        return float(values_at(self._schedule, np.array([time]))[0])


def _way(ramps: list[Ramp], times: Floats) -> tuple[Floats, Floats]:
    """The times, and the share of the run that is done at each. A wide swing takes longer than a narrow one."""
    way = times / times[-1]
    for ramp in ramps:
        values = values_at(ramp, times)
        if (moves := np.diff(values, prepend=values[0])).min() < 0 < moves.max():
            way += np.cumsum(np.abs(moves)) / np.abs(values).max()
    return times, way / way[-1]


def _turns(ramp: Ramp) -> list[float]:
    """Its times, less those of points that lie on a straight line.

    A table from a testing machine has thousands of points, and few turns.
    """
    turns, (start, origin) = [ramp.time[0]], (ramp.time[0], ramp.value[0])
    low, high, greatest, before = -math.inf, math.inf, abs(origin), (start, origin)
    for time, value in zip(ramp.time[1:], ramp.value[1:], strict=True):
        if not low <= (value - origin) / (time - start) <= high:  # the slopes that pass all the points between
            (start, origin), low, high = before, -math.inf, math.inf
            turns.append(start)
        greatest, before = max(greatest, abs(value)), (time, value)
        low = max(low, (value - _STRAIGHT * greatest - origin) / (time - start))
        high = min(high, (value + _STRAIGHT * greatest - origin) / (time - start))
    return [*turns, ramp.time[-1]]
