"""Finding the equilibrium at a stage of the loading, from a good first guess."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..device import motion
from ..device.state import State
from ..law.family import Floats
from ..scene.schema import QuasiStatic
from .control import Learned, ProbeControl
from .equilibrium import Equilibrium, Unconverged
from .guess import ElasticGuess, multiple
from .lbfgs import Lbfgs
from .loading import Stage
from .relaxation import Relaxation

# From a symmetric guess the minimiser would keep to a symmetric crack, even where that is unstable.
_LOPSIDED = 1e-3


@dataclass(frozen=True, eq=False)
class Point:
    """An equilibrium. Vectors are by slot."""

    stage: Stage
    values: Floats  # of the boundary
    displacement: Floats
    external: Floats
    readings: Floats
    elastic: float
    dissipated: float


class PathFinder:
    def __init__(self, state: State, keys: QuasiStatic, controlled: int | None) -> None:
        """`controlled` is the probe that the steered value must make follow its schedule, if any."""
        self.state, self.problem = state, Equilibrium(state, keys.tolerance)
        self.minimiser = (Relaxation if keys.method == "relaxation" else Lbfgs)(self.problem)
        self._limit = keys.max_iterations or self.minimiser.default_iterations
        self._boundary, self._elastic = state.model.boundary, ElasticGuess(self.problem, self.minimiser)
        self._steered = np.arange(len(self._boundary.keys)) == self._boundary.steered
        self._lopsided = np.tile(state.by_slot(1 + _LOPSIDED * state.model.tilt()), state.dimension)
        self._control = None
        if controlled is not None:
            self._control = ProbeControl(self.problem, self._elastic, controlled, int(np.argmax(self._steered)))

    def settle(self, stage: Stage, guess: Floats) -> Point:
        """The equilibrium at the first stage."""
        zero = np.zeros(len(self._steered))
        return self.find(stage, Point(Stage(), zero, guess, guess, zero, 0.0, 0.0), None)

    def find(self, stage: Stage, base: Point, other: Point | None, may_leap: bool = True) -> Point:
        """The equilibrium at `stage`, with trial history. Unless it `may_leap`, a long way from the guess is Leapt."""
        self.minimiser.forget()
        values, change = self._predict(stage, base, other)
        if base.dissipated > 0 and not self.state.stress:  # laws that read the stress have an imperfection already
            change = change * self._lopsided
        guess = base.displacement + change
        moved, largest = self.state.model.team.max([np.abs(change).max(), np.abs(guess).max()])
        reach = max(moved, 0.02 * largest) or np.inf
        self._foresee_stress(guess, values)
        if self._control:
            solve = partial(self.minimiser.solve, reach, self._limit)
            self._control.follow(guess, values, stage.time, stage.amount, solve, may_leap)
        else:
            self.problem.pose(guess, values, stage.time)
            self.minimiser.solve(
                reach, self._limit, np.inf if may_leap or not moved else max(10 * moved, 0.3 * largest)
            )
        return self.weigh(stage, values)

    def _foresee_stress(self, guess: Floats, values: Floats) -> None:
        """Laws that read the stress at the nodes see that of the first guess, so that a step has one energy."""
        state = self.state
        if state.stress:
            state.displacement.write(guess)
            state.prescribe(np.append(values, np.zeros(state.width - len(values))))
            state.advance()
            # The stress and the laws depend on each other. Starting from the elastic stress yields no bond needlessly.
            for linear in (True, False, False):
                state.bond_forces(linear=linear, stress=True)
                self.problem.evaluations += 1

    def weigh(self, stage: Stage, values: Floats, commit: bool = False) -> Point:
        """The present displacement as a point, with no spring."""
        state = self.state
        state.prescribe(np.append(values, np.zeros(state.width - len(values))))
        state.advance()
        state.bond_forces(commit=commit, weigh=True)
        state.balance(weighed=True, time=stage.time)
        state.read_probes()
        self.problem.evaluations += 1
        sums = state.sums()[0]
        if not np.isfinite(sums).all():
            raise Unconverged("an energy is not finite")
        displacement, external = (vector.read().astype(float) for vector in (state.displacement, state.external))
        energies = sums[[motion.STORED, motion.DISSIPATED]].tolist()
        return Point(stage, values, displacement, external, state.readings(values[None])[0], *energies)

    def push(self, point: Point) -> float:
        """The force of the steered value, counted positive where it would raise its schedule's amount."""
        return float(point.readings[-1] * (np.sign(self._control.gain) if self._control else 1))

    def save(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """What it has learned of the body: plain values, and vectors by slot."""
        values: dict[str, Any] = {}
        vectors = {}
        if self._elastic.last:
            values["elastic"], vectors["elastic"] = self._elastic.last[0].tolist(), self._elastic.last[1]
        if self._control:
            learned = self._control.learned
            values["control"] = [learned.gain, learned.slope]
            vectors |= {} if learned.response is None else {"response": learned.response}
        return values, vectors

    def restore(self, values: dict[str, Any], vectors: dict[str, Floats]) -> None:
        if "elastic" in values:
            self._elastic.last = np.array(values["elastic"]), vectors["elastic"]
        if self._control and "control" in values:
            self._control.learned = Learned(values["control"][0], values["control"][1], vectors.get("response"))

    def _predict(self, stage: Stage, base: Point, other: Point | None) -> tuple[Floats, Floats]:
        """The values at `stage` and the move from `base`: along the line through `other`, if the loads lie on it."""

        def from_base(values: Floats, stage: Stage) -> Floats:
            """In what the scene fixes: under probe control, that is the probe and not the constraint."""
            return np.where(self._steered, stage.amount - base.stage.amount, values - base.values)

        values = np.where(self._steered, stage.amount, self._boundary.values(np.array([stage.time]))[0])
        wanted = from_base(values, stage)
        if other is not None and (share := multiple(wanted, from_base(other.values, other.stage))) is not None:
            if self._control:
                values = np.where(self._steered, base.values + share * (other.values - base.values), values)
            return values, share * (other.displacement - base.displacement)
        if self._control:
            values = np.where(self._steered, base.values + wanted / self._control.gain, values)
        return values, self._elastic.change(values - base.values)
