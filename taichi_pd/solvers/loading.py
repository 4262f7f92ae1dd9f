"""The order of loads in a quasi-static run: by the clock, or in cycles."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..scene.schedules import Control, Cycles, Timed, values_at
from ..scene.schema import QuasiStatic

_SAME = 1e-9  # of a step


@dataclass(frozen=True)
class Stage:
    """A place on the loading path."""

    time: float = 0.0
    amount: float = 0.0  # of the steered schedule, if there is one
    peak: int = 0  # the one being approached, or unloaded from
    unloading: bool = False


class Loading:
    def __init__(self, keys: QuasiStatic, steered: Timed | Cycles | Control | None) -> None:
        self._schedule = steered.follows if isinstance(steered, Control) else steered
        self.cycles = self._schedule if isinstance(self._schedule, Cycles) else None
        self._end = keys.end_time or 1.0
        self.step = 1.0 if self.cycles else self._end / (keys.steps or 100)
        self.expected_steps = keys.steps or 100
        if self.cycles:  # supposing that each unloading goes half way back
            peaks = np.array(self.cycles.peaks)
            ends = np.column_stack([peaks, peaks / 2]).ravel()[:-1]
            self._legs = np.cumsum(np.abs(np.diff(ends, prepend=0))) + _SAME * self.cycles.increment
            self.expected_steps = math.ceil(self._legs[-1] / self.cycles.increment)

    def first(self) -> Stage:
        return Stage(0.0, self._timed(0.0))

    def after(self, stage: Stage, share: float) -> Stage:
        """The stage a `share` of a step on. It never passes the end of a whole step, or a peak."""
        whole = (math.floor(stage.time / self.step + _SAME) + 1) * self.step
        time = stage.time + share * self.step
        time = whole if time > whole - _SAME * self.step else time
        if not self.cycles:
            return Stage(min(time, self._end), self._timed(min(time, self._end)))
        peak, travel = self.cycles.peaks[stage.peak], self.cycles.increment * (time - stage.time)
        if stage.unloading:
            return replace(stage, time=time, amount=stage.amount - math.copysign(travel, peak))
        if abs(peak - stage.amount) <= travel * (1 + 1e-6):
            return replace(stage, time=whole, amount=peak, unloading=True)
        return replace(stage, time=time, amount=stage.amount + math.copysign(travel, peak - stage.amount))

    def excess(self, stage: Stage, force: float) -> float:
        """By how much an unloading is still above the force that it must land on."""
        assert self.cycles
        return math.copysign(1, self.cycles.peaks[stage.peak]) * force - self.cycles.unload_to_force

    def is_lost(self, stage: Stage) -> bool:
        """Whether an unloading has gone so far that it will never land."""
        return bool(self.cycles) and abs(stage.amount) > 2 * max(map(abs, self.cycles.peaks))  # type: ignore[union-attr]

    @staticmethod
    def landed(stage: Stage) -> Stage:
        return replace(stage, peak=stage.peak + 1, unloading=False)

    def progress(self, stage: Stage) -> float:
        if not self.cycles:
            return 1.0 if stage.time > self._end - _SAME * self.step else stage.time / self._end
        if stage.unloading and stage.peak == len(self.cycles.peaks) - 1:
            return 1.0
        to_peak, away = self._legs[2 * stage.peak], abs(stage.amount - self.cycles.peaks[stage.peak])
        done = min(to_peak + away, self._legs[2 * stage.peak + 1]) if stage.unloading else to_peak - away
        return float(np.clip(done / self._legs[-1], 0, 0.999))

    def _timed(self, time: float) -> float:
        if self._schedule is None or isinstance(self._schedule, Cycles):
            return 0.0
        return float(values_at(self._schedule, np.array([time]))[0])
