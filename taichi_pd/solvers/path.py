"""The path of a quasi-static run: a chain of increments, at whose ends the history is committed.

Each increment gets a bounded number of iterations. Where the body is unstable those may only take it part of the way
downhill. It is committed there, and the loads creep on, as if it were viscous. So the path cannot stall.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..array_types import Floats
from ..kernels.energy_share import share_that_can_fail
from ..scene.schema import QuasiStatic
from .accounts import Accounts
from .buckling import pushed
from .equilibrium import Collapse, NotFinite, Search, TooFar, Unconverged
from .finder import Finder, Hints
from .guess import Guesses
from .landing import Landing
from .loading import Loading, Stage
from .point import Account, Point, State, Trend
from .step_size import ErrorBounds, StepSize

_REACH = 0.02  # of the greatest displacement: how far one iteration may move a node, if the increment itself is shorter
# Of the shortest increment. If one this short still passes the force at which an unloading ends, then the last commit
# made the force jump past it, and it has landed.
_LEAST_LANDING = 1e-4
_SEARCHES = 5  # the most in one jump


@dataclass(frozen=True, eq=False)
class Increment:
    """It holds all that the next one depends on, but for the committed history."""

    end: Point
    trend: Trend | None
    steps: StepSize
    hints: Hints
    most_energy: float  # that the body has been given
    most_load: float  # as in `Point.load`
    most_force: float  # of the steered value
    is_row: bool = False  # whether its end is a row as it stands
    effort: float = 0.0  # its iterations, with those of the tries that were cut, over the most for one try
    seen: Floats | None = None  # the surroundings that the laws saw
    links: Any = None  # as in `MovingSurfaces.links`


class Path:
    def __init__(self, finder: Finder, loading: Loading, keys: QuasiStatic) -> None:
        self._finder, self._loading, self._model = finder, loading, finder.system.model
        self._guesses, self._landing, self._accounts = (
            Guesses(finder),
            Landing(finder, loading),
            Accounts(finder.system),
        )
        self._tolerance, self._iterations = keys.tolerance, keys.max_iterations or finder.minimiser.default_iterations
        # A tolerance that is tighter than the default is for the rows alone, so that it cannot change the path.
        self._own_tolerance = max(keys.tolerance, self._model.keys.default_tolerance)
        self.first_steps = StepSize.first(self._model, keys.accuracy)
        self.last: Increment
        """The last that was committed."""

    def start(self) -> None:
        """Commit the equilibrium at time zero."""
        finder, stage, zero = self._finder, self._loading.first(), np.zeros(len(self._model.boundary.keys))
        finder.system.values.prescribe(zero)
        state = finder.problem.state(zero)
        self.begin_at(Point(Stage(), state, 0.0, 0.0, 0.0, 0.0, np.zeros_like(state.displacement)))
        self.settle(stage, self._guesses.at(stage, self.last.end, None)[0])
        self.rebook(Account())

    def begin_at(self, point: Point, most: tuple[float, float, float] = (0.0, 0.0, 0.0)) -> None:
        """As if it had been committed, and nothing were known of the way there."""
        self.last = Increment(point, None, self.first_steps, self._finder.hints, *most)

    def rebook(self, account: Account) -> None:
        self.last = replace(self.last, end=replace(self.last.end, account=account))

    def settle(self, stage: Stage, guess: State) -> None:
        """Commit the equilibrium near a state that no increment has led to."""
        finder = self._finder
        self._prepare(self.last)
        if finder.system.node_laws:  # nodes that flow take on their neighbours' pressure, so that must be in balance
            guess = finder.find(stage, guess, self._search(ErrorBounds(), guess), stick=True).state
        for _ in range(2):  # the stress and the laws depend on each other
            guess = replace(guess, surroundings=finder.evaluate(stage, guess).state.surroundings)
        end = finder.find(stage, guess, self._search(ErrorBounds(), guess), stick=True)
        if not end.settled and self._model.boundary.has_forces(guess.values):
            raise Collapse(finder.problem.shortfall())
        end = self._accounts.booked(self.last.end, end)
        self.commit(self._increment(end, guess, None, self.last.steps), is_present=True)

    def next(self, latest: float) -> Increment:
        """The next increment. It does not pass the `latest` time, and if it ends there it is in balance."""
        loading, landing, minimiser, steps = self._loading, self._landing, self._finder.minimiser, self.last.steps
        self._prepare(self.last, for_row=False)
        start, began, was_intact, overshoots = self.last.end, minimiser.iterations, self._is_intact(), 0
        if landing.has_landed(start):
            start = replace(start, stage=loading.landed(start.stage))
        time, until_turn = start.stage.time, loading.until_turn(start.stage)
        longest = latest - time
        while True:
            span = min(steps.span(time, until_turn), longest)
            stage, can_cut = loading.after(start.stage, span), span > steps.shortest(time, until_turn)
            guess, turns = self._guesses.at(stage, start, self.last.trend)
            if turns and steps.turned_at < time:
                steps = replace(steps, turned_at=time)
                continue
            if share := landing.share_to_land(start, guess):
                longest = share * span
                continue
            if was_intact:
                self._finder.place(guess.displacement, guess.values)
                steps = steps.for_share(share_that_can_fail(self._finder.system))
            is_row = not loading.is_later(latest, stage.time)
            try:
                guess = self._finder.with_node_history(stage, guess)
                end, excess = self._try(stage, guess, steps, can_cut, is_row, was_intact)
            except (TooFar, Unconverged) as error:
                if not can_cut:
                    raise
                steps = self._cut(steps, stage, span, error if isinstance(error, TooFar) else TooFar())
                continue
            share = landing.share_to_land(start, end.state, overshoots)
            if not share or (overshoots and share * span < _LEAST_LANDING * steps.shortest(time, until_turn)):
                break
            longest, overshoots = share * span, overshoots + 1

        if start.stage.unloading and landing.has_landed(end):
            end, is_row = replace(end, stage=loading.at_whole_step(stage)), latest < math.inf
        elif loading.is_lost(stage):
            raise Unconverged("unloading never reaches unload_to_force", "Raise it.")
        is_row &= self._tolerance == self._own_tolerance
        trend = Trend(self._guesses.cause(stage, start), end.state.minus(start.state))
        steps = steps.grown(span, excess, stage.time, end.elastic, self._is_forced(guess))
        increment = self._increment(end, guess, trend, steps)
        return replace(
            increment, is_row=is_row, effort=(minimiser.iterations - began) / minimiser.iterations_in_increment
        )

    def commit(self, increment: Increment, is_present: bool) -> None:
        """`is_present` says that its end is still the last point that was measured."""
        if not is_present:
            self._finder.put_back(increment.end, increment.seen, increment.links)
        self._finder.commit(increment.end, is_present)
        self.last = replace(increment, seen=None, links=None)

    def beside(self, ahead: Increment, stage: Stage) -> Point:
        """The equilibrium at a stage from the last increment's end to that of the one `ahead`. It changes neither."""
        start, end, span = self.last.end, ahead.end, self._loading.span
        share = span(start.stage, stage) / span(start.stage, end.stage)
        self._prepare(ahead)
        self._finder.minimiser.experience = replace(ahead.hints.experience, age=0)
        guess = self._guesses.placed(stage, start.state.plus(end.state.minus(start.state), share))
        near = end if share else start
        if near.jumped and not near.settled:  # there is no equilibrium near it to look for
            return self._as_it_stands(stage, guess, jumped=True)
        return self._balanced(stage, guess, near.jumped, ahead.steps)

    def last_in_balance(self) -> Point:
        """The last increment's end, as a row. That is for when there can be no next one."""
        end = self.last.end
        self._prepare(self.last)
        with suppress(Unconverged):
            return self._balanced(end.stage, end.state, end.jumped, self.last.steps)
        with suppress(NotFinite):
            end = replace(self._finder.evaluate(end.stage, end.state), account=end.account)
        return replace(end, settled=False)

    def _try(
        self, stage: Stage, guess: State, steps: StepSize, can_cut: bool, is_row: bool, was_intact: bool
    ) -> tuple[Point, float]:
        """Where an increment ends, and its error over that allowed."""
        finder, start, energy, is_forced = self._finder, self.last.end, self._energy(guess), self._is_forced(guess)
        if can_cut and finder.surfaces and finder.surfaces.may_pass_through(guess.displacement, guess.values):
            raise TooFar
        # While the body is linear, the rows between two points that are in balance are so too, at no cost.
        must_balance = is_row or start.stage.unloading or was_intact
        # A force that has passed the peak leaves nothing to creep on to. One long search tells whether it has.
        at_once = must_balance if can_cut else is_forced
        search = self._search(steps.bounds(energy, can_cut, at_once), guess, must_gain=can_cut and not was_intact)
        if not at_once:
            search.iterations = finder.minimiser.iterations_in_increment
        first = pushed(finder, stage, guess, search) if was_intact and self._model.keys.is_finite else guess
        stick = start.stage.time == steps.turned_at
        if at_once:
            end = finder.find(stage, first, search, stick)
        else:
            end = self._downhill(stage, first, search, steps.allowed_error(energy), stick)
        if at_once and not end.settled and (is_forced or is_row):
            if search.error > search.bounds.most:  # with no equilibrium at its end, the error was not harmless
                raise TooFar(search.error / search.bounds.most)
            raise Collapse(finder.problem.shortfall())

        excess = self._excess(guess, end, search, steps, energy)
        if can_cut and excess > 1:
            raise TooFar(excess, self._energy(end.state))
        if must_balance and not at_once:
            return self._balanced(stage, replace(end.state, surroundings=guess.surroundings), excess > 1, steps), excess
        return self._accounts.booked(start, replace(end, jumped=excess > 1)), excess

    def _downhill(self, stage: Stage, guess: State, search: Search, allowed_error: float, stick: bool) -> Point:
        """Search again while each search is a jump by itself.

        The minimiser's way there smears a running crack over its patches. If that were committed, it would be damage.
        """
        for done in range(_SEARCHES):
            before, end = search.error, self._finder.find(stage, guess, search, stick and not done)
            if end.settled or search.error - before <= allowed_error:
                break
            guess = replace(end.state, surroundings=guess.surroundings)
        return end

    def _excess(self, guess: State, end: Point, search: Search, steps: StepSize, energy: float) -> float:
        """`energy` is as in `_energy`, at the guess."""
        start, accounts = self.last.end, self._accounts
        if self._is_intact():
            return steps.excess_if_intact(accounts.unaccounted(start, end), self._energy(end.state))
        done, foretold = accounts.works(start.state, end.state, end.state, guess)
        excess = steps.excess(search.error, done - foretold, energy)
        if not self._finder.system.bonds.form.any_law_reads("time_step"):
            return excess
        change = end.state.external - guess.external
        squared, most = float(self._model.processes.add_up(change @ change)), max(self.last.most_load, end.load)
        return max(excess, steps.excess_of_forces(squared / most**2)) if most else excess

    def _cut(self, steps: StepSize, stage: Stage, span: float, error: TooFar) -> StepSize:
        is_harmless = self._loading.is_near_the_run(stage) and self._is_intact()
        return steps.cut(span, error.excess, error.energy * is_harmless)

    def _balanced(self, stage: Stage, guess: State, jumped: bool, steps: StepSize) -> Point:
        """The point near a guess at which the forces balance to the tolerance. Failing that, the guess, unsettled."""
        finder, is_intact = self._finder, self._is_intact()
        search = self._search(steps.at_its_coarsest().bounds(self._energy(guess), True, True), guess, not is_intact)
        try:
            point = finder.find(stage, guess, search)
        except (TooFar, NotFinite):
            search.settled = is_intact = False
        if search.settled:
            return self._accounts.booked(self.last.end, replace(point, jumped=jumped))
        if is_intact and self._is_forced(guess):
            raise Collapse(finder.problem.shortfall())
        return self._as_it_stands(stage, guess, jumped)

    def _as_it_stands(self, stage: Stage, state: State, jumped: bool) -> Point:
        point = replace(self._finder.evaluate(stage, state), settled=False, jumped=jumped)
        return self._accounts.booked(self.last.end, point)

    def _prepare(self, increment: Increment, for_row: bool = True) -> None:
        """So that what follows does not depend on the searches since that increment was found."""
        problem = self._finder.problem
        problem.tolerance = self._tolerance if for_row else self._own_tolerance
        problem.largest_external, self._landing.most_force = increment.most_load, increment.most_force
        self._finder.hints = increment.hints
        self._finder.system.forget_trials()

    def _search(self, bounds: ErrorBounds, guess: State, must_gain: bool = False) -> Search:
        start, dimension = self.last.end.state, self._finder.system.dimension
        vectors = guess.displacement - start.displacement, guess.displacement
        moved, largest = self._model.processes.greatest([np.abs(vector).max() for vector in vectors])
        for body in self._model.boundary.rigid:
            moved = max(moved, *np.abs(guess.values - start.values)[body.first_value :][:dimension])
        return Search(
            bounds, self._iterations, float(max(moved, _REACH * largest) or np.inf), self._is_intact, must_gain
        )

    def _increment(self, end: Point, guess: State, trend: Trend | None, steps: StepSize) -> Increment:
        last, finder = self.last, self._finder
        energy = max(last.most_energy, end.account.work, end.elastic + end.dissipated)
        most = energy, max(last.most_load, end.load), max(last.most_force, abs(float(end.state.readings[-1])))
        links = finder.surfaces and finder.surfaces.links
        return Increment(end, trend, steps, finder.hints, *most, seen=guess.surroundings, links=links)

    def _energy(self, state: State) -> float:
        """The most that the body will have been given, on reaching that state."""
        work = self.last.end.account.work + self._accounts.work(self.last.end.state, state)
        return max(self.last.most_energy, work, self._model.least_energy(state.values))

    def _is_intact(self) -> bool:
        return self._finder.system.is_intact()

    def _is_forced(self, guess: State) -> bool:
        start = self.last.end.state
        return not self._finder.control and self._model.boundary.only_forces_differ(start.values, guess.values)
