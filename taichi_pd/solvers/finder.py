"""One search: from a guess to the equilibrium near it, with trial history."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..array_types import Floats
from ..kernels.contribution import DISSIPATED, EXTERNAL, FRICTION, STORED, Evaluation, Measures, Memory
from ..kernels.system import System
from ..scene.schema import QuasiStatic
from .control import ProbeControl, SecantEstimates
from .elastic_response import ElasticResponse
from .equilibrium import Equilibrium, Search
from .lbfgs import Experience, Lbfgs
from .loading import Stage
from .point import Point, State, Trend
from .relaxation import Relaxation

_SETTLED = 2e-3  # of the loads: if finding the surfaces anew upsets the equilibrium by less, that was the last time
_ROUNDS = 25


@dataclass(frozen=True)
class Hints:
    """What searches have learned of the body. It changes how the next one goes, so a resumed run needs it too."""

    experience: Experience
    elastic: Trend | None
    control: SecantEstimates | None


class Finder:
    def __init__(self, system: System, keys: QuasiStatic, controlled: int | None, surfaces: Any) -> None:
        """`controlled` is the probe that the steered value must make follow its schedule, if any."""
        self.system, self.problem, self.surfaces = system, Equilibrium(system, keys.tolerance), surfaces
        self.minimiser = (Relaxation if keys.method == "relaxation" else Lbfgs)(self.problem)
        self.elastic = ElasticResponse(self.problem, self.minimiser)
        self.committed_at = 0.0
        """The time of the last commit, from which laws count their `time_step`."""
        self.control, steered = None, system.model.boundary.steered
        if controlled is not None and steered is not None:
            self.control = ProbeControl(self.problem, self.elastic, controlled, steered)

    @property
    def hints(self) -> Hints:
        return Hints(
            self.minimiser.experience, self.elastic.last, replace(self.control.estimates) if self.control else None
        )

    @hints.setter
    def hints(self, hints: Hints) -> None:
        self.minimiser.experience, self.elastic.last = hints.experience, hints.elastic
        if self.control and hints.control:
            self.control.estimates = replace(hints.control)

    def find(self, stage: Stage, guess: State, search: Search, stick: bool = False) -> Point:
        """With `stick`, closed contacts cannot slip at first: the guess knows nothing of their pressure."""
        values = guess.values.copy()
        self._show_laws(stage, guess.surroundings)
        if self.surfaces:
            self._follow_surfaces(stage, guess.displacement, values, search, stick)
        else:
            self._solve(stage, guess.displacement, values, search)
        return replace(self.measure(stage, values), settled=search.settled)

    def evaluate(self, stage: Stage, guess: State) -> Point:
        """The guess itself as a point, in balance or not."""
        self._show_laws(stage, guess.surroundings)
        if self.surfaces:
            self.find_surfaces(guess.displacement, guess.values, stick=False)
        # Only after one evaluation does the first pass know which nodes must ask their laws.
        self.problem.pose(guess.displacement, guess.values, stage.time)
        return self.measure(stage, guess.values, is_repeat=False)

    def with_node_history(self, stage: Stage, guess: State) -> State:
        """The guess, with the history that bond laws read of its nodes. No trend foretells that: it is not linear."""
        if not self.system.bonds.form.node_history:
            return guess
        self._show_laws(stage, guess.surroundings)
        self.problem.pose(guess.displacement, guess.values, stage.time)
        return replace(guess, surroundings=self.system.surroundings.with_last_history(guess.surroundings))

    def put_back(self, point: Point, seen: Floats | None, links: Any) -> None:
        """All that the forces depended on at the end of a search, in which the laws had `seen` those surroundings."""
        state = point.state
        self.place(state.displacement, state.values)
        self._show_laws(point.stage, state.surroundings if seen is None else seen)
        self.system.surroundings.put_back(state.surroundings)
        if self.surfaces:
            self.surfaces.links = links

    def commit(self, point: Point, is_measured: bool) -> None:
        """Keep the history of the present displacement, which is that of the point."""
        if is_measured and not (self.surfaces or self.system.bars or self.system.node_laws):
            self.system.bond_forces.commit_last()
        else:
            self.measure(point.stage, point.state.values, Memory.COMMITTED)
        self.committed_at = point.stage.time
        self.system.bonds.set_clock(0.0, is_uncommitted=False)
        if self.surfaces:
            self.surfaces.commit(point.state.values)

    def lower(self, stage: Stage, first: State, second: State) -> State:
        """The one of two guesses that has less energy, by the work of the forces on the way between them."""
        system, way, work = self.system, second.displacement - first.displacement, 0.0
        for guess in (first, second):
            self._show_laws(stage, guess.surroundings)
            self.problem.pose(guess.displacement, guess.values, stage.time)
            work += float(self.problem.unbalanced_forces() @ way)
        return second if system.model.processes.add_up(work) > 0 else first

    def _show_laws(self, stage: Stage, surroundings: Floats) -> None:
        self.system.surroundings.show(surroundings, max(stage.time - self.committed_at, 0.0))

    def _solve(self, stage: Stage, start: Floats, values: Floats, search: Search) -> None:
        if self.control:
            self.control.follow(start, values, stage, search, partial(self.minimiser.solve, search))
        else:
            self.problem.pose(start, values, stage.time)
            self.minimiser.solve(search)

    def _follow_surfaces(self, stage: Stage, start: Floats, values: Floats, search: Search, stick: bool) -> None:
        """Solve with the surfaces' normals and the limits of friction fixed, find them anew, and repeat.

        For an increment they need only be those of its guess, as the stress that the laws see is.
        """
        problem, system = self.problem, self.system
        drifts, settled = 0, max(_SETTLED, 2 * problem.tolerance)  # a solve leaves that much by itself
        self.find_surfaces(start, values, stick)
        for done in range(_ROUNDS):
            self._solve(stage, start, values, search)
            if search.bounds.left_over and (done or not stick):
                return
            before, start = start, system.displacement.read().astype(float)
            drifts += bool(system.model.processes.greatest(np.abs(start - before).max()) > self.surfaces.spacing / 2)
            if drifts > 2 or not search.settled:
                break
            self.surfaces.update(values, stick=False)
            problem.pose(start, values, stage.time)
            if problem.unbalanced <= max(settled * problem.scale, problem.rounding_force):
                self._solve(stage, start, values, search)
                return
            if stick and not done:
                self.minimiser.forget()
        search.settled = False

    def find_surfaces(self, displacement: Floats, values: Floats, stick: bool) -> None:
        self.place(displacement, values)
        self.surfaces.update(values, stick)
        self.minimiser.forget()

    def place(self, displacement: Floats, values: Floats) -> None:
        self.system.displacement.write(displacement)
        self.system.values.prescribe(values)
        self.system.advance()

    def measure(self, stage: Stage, values: Floats, memory: Memory = Memory.TRIED, is_repeat: bool = True) -> Point:
        """The present displacement as a point, with no spring."""
        system = self.system
        system.values.prescribe(values)
        system.advance()
        system.evaluate(Evaluation(memory, Measures.BOTH, stage.time, is_repeat=is_repeat))
        system.probes.take()
        self.problem.evaluations += 1
        sums = system.sums()[0]
        if not np.isfinite(sums).all():
            raise self.problem.not_finite("an energy")
        elastic, dissipated, friction = sums[[STORED, DISSIPATED, FRICTION]].tolist()
        state, load = self.problem.state(values), float(np.sqrt(sums[EXTERNAL]))
        return Point(stage, state, elastic, dissipated, friction, load, self.problem.unbalanced_forces())
