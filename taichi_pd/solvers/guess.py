"""First guesses: along the trend of the last increment, or else from the undamaged body's response."""

from dataclasses import replace

import numpy as np

from ..array_types import Floats
from .finder import Finder
from .loading import Stage
from .point import Point, State, Trend


class Guesses:
    def __init__(self, finder: Finder) -> None:
        self._finder, self._boundary = finder, finder.system.model.boundary
        self._steered = self._boundary.is_steered

    def at(self, stage: Stage, start: Point, trend: Trend | None) -> tuple[State, bool]:
        """The guess, and whether the loading has turned from the trend."""
        cause = self.cause(stage, start)
        share = trend and trend.share_for(cause)
        if not (trend and share and share > 0):
            return self.placed(stage, self._elastic(start.state, cause)), bool(trend)
        guess = self.placed(stage, start.state.plus(trend.effect, share))
        if start.jumped:  # the jump may be over, or it may have been a steep slope that goes on
            guess = self._finder.lower(stage, guess, self.placed(stage, self._elastic(start.state, cause)))
        return guess, False

    def placed(self, stage: Stage, guess: State) -> State:
        """With the boundary's exact values at that stage. Under probe control the steered one stays a guess."""
        return replace(guess, values=self._values(stage, guess.values if self._finder.control else stage.amount))

    def cause(self, stage: Stage, start: Point) -> Floats:
        """As in `Trend`."""
        change = self._values(stage, stage.amount) - np.where(self._steered, start.stage.amount, start.state.values)
        return np.append(change, (stage.time - start.stage.time) * self._finder.system.sees_time)

    def _values(self, stage: Stage, steered: Floats | float) -> Floats:
        return np.where(self._steered, steered, self._boundary.values(np.array([stage.time]))[0])

    def _elastic(self, start: State, cause: Floats) -> State:
        finder, cause = self._finder, cause[:-1]
        if not cause.any():
            return start
        if finder.surfaces:  # what touches may have changed since the last such guess
            finder.find_surfaces(start.displacement, start.values, stick=True)
            finder.elastic.last = None
        change = np.where(self._steered, cause / finder.control.gain, cause) if finder.control else cause
        response = finder.elastic.to(change)
        return start.plus(response.effect, response.share_for(change) or 0.0)
