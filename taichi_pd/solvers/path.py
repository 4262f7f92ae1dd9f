"""Finding the equilibrium at a stage of the loading, from a good first guess."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..array_types import Floats
from ..kernels import motion
from ..kernels.system import System
from ..scene.schema import QuasiStatic
from .control import ProbeControl, SecantEstimates
from .equilibrium import Equilibrium, Unconverged
from .guess import ElasticGuess, multiple
from .lbfgs import Lbfgs
from .loading import Stage
from .relaxation import Relaxation

# From a symmetric guess the minimiser would keep to a symmetric crack, even where that is unstable.
_LOPSIDED = 1e-3


@dataclass(frozen=True, eq=False)
class Point:
    """An equilibrium. Vectors are packed."""

    stage: Stage
    values: Floats  # of the boundary
    displacement: Floats
    external: Floats
    readings: Floats
    elastic: float
    dissipated: float


class PathFinder:
    def __init__(self, system: System, keys: QuasiStatic, controlled: int | None) -> None:
        """`controlled` is the probe that the steered value must make follow its schedule, if any."""
        self.system, self.problem = system, Equilibrium(system, keys.tolerance)
        self.minimiser = (Relaxation if keys.method == "relaxation" else Lbfgs)(self.problem)
        self._limit = keys.max_iterations or self.minimiser.default_iterations
        self._boundary, self._elastic = system.model.boundary, ElasticGuess(self.problem, self.minimiser)
        self._steered = np.arange(len(self._boundary.keys)) == self._boundary.steered
        self._lopsided = np.tile(system.nodes.pack(1 + _LOPSIDED * system.model.imperfection()), system.dimension)
        self._control = None
        if controlled is not None:
            self._control = ProbeControl(self.problem, self._elastic, controlled, int(np.argmax(self._steered)))

    def settle(self, stage: Stage, guess: Floats) -> Point:
        """The equilibrium at the first stage."""
        zero = np.zeros(len(self._steered))
        return self.find(stage, Point(Stage(), zero, guess, guess, zero, 0.0, 0.0), None)

    def find(self, stage: Stage, base: Point, other: Point | None, allow_jump: bool = True) -> Point:
        """The equilibrium at `stage`, with trial history. Without `allow_jump`, it must lie near the first guess."""
        self.minimiser.forget()
        values, change = self._predict(stage, base, other)
        if base.dissipated > 0 and not self.system.stress:  # laws that read the stress have an imperfection already
            change = change * self._lopsided
        guess = base.displacement + change
        moved, largest = self.system.model.processes.greatest([np.abs(change).max(), np.abs(guess).max()])
        reach = max(moved, 0.02 * largest) or np.inf
        self._predict_stress(guess, values)
        if self._control:
            solve = partial(self.minimiser.solve, reach, self._limit)
            self._control.follow(guess, values, stage.time, stage.amount, solve, allow_jump)
        else:
            self.problem.pose(guess, values, stage.time)
            self.minimiser.solve(
                reach, self._limit, np.inf if allow_jump or not moved else max(10 * moved, 0.3 * largest)
            )
        return self.measure(stage, values)

    def _predict_stress(self, guess: Floats, values: Floats) -> None:
        """Laws that read the stress at the nodes see that of the first guess, so that a step has one energy."""
        system = self.system
        if system.stress:
            system.displacement.write(guess)
            system.prescribe(values)
            system.advance()
            # The stress and the laws depend on each other. Starting from the elastic stress yields no bond needlessly.
            for linear in (True, False, False):
                system.bond_forces(linear=linear, stress=True)
                self.problem.evaluations += 1

    def measure(self, stage: Stage, values: Floats, commit: bool = False) -> Point:
        """The present displacement as a point, with no spring."""
        system = self.system
        system.prescribe(values)
        system.advance()
        system.bond_forces(commit=commit, energy=True)
        system.balance(energy=True, time=stage.time)
        system.readings.take()
        self.problem.evaluations += 1
        sums = system.sums()[0]
        if not np.isfinite(sums).all():
            raise Unconverged("an energy is not finite")
        displacement, external = (vector.read().astype(float) for vector in (system.displacement, system.external))
        energies = sums[[motion.STORED, motion.DISSIPATED]].tolist()
        return Point(stage, values, displacement, external, system.readings.collect(values[None])[0], *energies)

    def steered_force(self, point: Point) -> float:
        """The force of the steered value, counted positive where it would raise its schedule's amount."""
        return float(point.readings[-1] * (np.sign(self._control.gain) if self._control else 1))

    def save(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """What it has learned of the body: plain values, and packed vectors."""
        values: dict[str, Any] = {}
        vectors = {}
        if self._elastic.last:
            values["elastic"], vectors["elastic"] = self._elastic.last[0].tolist(), self._elastic.last[1]
        if self._control:
            estimates = self._control.estimates
            values["control"] = [estimates.gain, estimates.slope]
            vectors |= {} if estimates.response is None else {"response": estimates.response}
        return values, vectors

    def restore(self, values: dict[str, Any], vectors: dict[str, Floats]) -> None:
        if "elastic" in values:
            self._elastic.last = np.array(values["elastic"]), vectors["elastic"]
        if self._control and "control" in values:
            self._control.estimates = SecantEstimates(
                values["control"][0], values["control"][1], vectors.get("response")
            )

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
