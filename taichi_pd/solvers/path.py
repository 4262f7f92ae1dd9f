"""Finding the equilibrium at a stage of the loading, from a good first guess. Nothing is committed here."""

from dataclasses import dataclass

import numpy as np

from ..device import motion
from ..device.state import State
from ..law.family import Floats
from ..scene.schema import QuasiStatic
from .equilibrium import Equilibrium, Spring, Unconverged
from .lbfgs import Lbfgs
from .loading import Stage
from .relaxation import Relaxation

_SECANT_STEPS = 20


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
        self._relaxing = keys.method == "relaxation"
        self.minimiser = (Relaxation if self._relaxing else Lbfgs)(self.problem)
        self._limit = keys.max_iterations or self.minimiser.default_iterations
        self._boundary, self._team, self._controlled = state.model.boundary, state.model.team, controlled
        self._steered = self._boundary.steered
        self._elastic: tuple[Floats, Floats] | None = None  # a change of values, and the new body's answer
        if controlled is not None:
            probe = list(state.model.probes.values())[controlled]
            share = probe.direction @ probe.weight
            size, stiffness = self._team.sum([share @ share, share**2 @ state.model.bonds.node_stiffness[probe.node]])
            self._spring_shape, self._direction = np.sqrt(size), probe.direction
            self._spring_stiffness = stiffness / size**2 / state.dimension
        self._reading: float | None = None
        self._sensitivity: float | None = None  # of the spring's force to the steered value
        self._response: Floats | None = None  # of the displacement to it

    def settle(self, stage: Stage, guess: Floats) -> Point:
        """The equilibrium at the first stage."""
        zero = np.zeros(len(self._boundary.keys))
        return self.find(stage, Point(Stage(), zero, guess, guess, zero, 0.0, 0.0), None, at_rest=True)

    def find(self, stage: Stage, base: Point, other: Point | None, may_leap: bool = True, at_rest: bool = False) -> Point:
        """The equilibrium at `stage`, starting on the line through two others if the loads lie on it too."""
        values = self._boundary.values(np.array([stage.time]))[0]
        wanted = self._prescribed(values, stage) - self._prescribed(base.values, base.stage)
        known = None if other is None else self._prescribed(other.values, other.stage) - self._prescribed(base.values, base.stage)
        share = _multiple(wanted, known)
        if self._steered is not None:
            values[self._steered] = stage.amount
        if share is not None and other is not None:
            change = share * (other.displacement - base.displacement)
            if self._controlled is not None:
                values[self._steered] = (base.values + share * (other.values - base.values))[self._steered]
        else:
            if self._controlled is not None:
                values[self._steered] = base.values[self._steered] + wanted[self._steered] / self._elastic_reading()
            change = self._elastic_change(values - base.values)
        guess = base.displacement + change
        largest = self._team.max([np.abs(change).max(), np.abs(guess).max()])
        reach = np.inf if at_rest or not largest.any() else max(largest[0], 0.02 * largest[1])
        if self._controlled is None:
            self.problem.pose(guess, values, stage.time)
            leash = np.inf if may_leap or not largest[0] else max(10 * largest[0], 0.3 * largest[1])
            self.minimiser.solve(reach, self._limit, leash)
        else:
            self._follow(guess, values, stage, reach)
        return self.weigh(stage, values)

    def weigh(self, stage: Stage, values: Floats, commit: bool = False) -> Point:
        """The present displacement as a point, with no spring."""
        state = self.state
        state.prescribe(np.append(values, np.zeros(state.width - len(values))))
        state.advance()
        state.bond_forces(commit=commit, weigh=True)
        state.balance(weighed=True, time=stage.time)
        state.read_probes()
        self.problem.evaluations += 1
        sums, (u, external) = state.sums()[0], (vector.read().astype(float) for vector in (state.displacement, state.external))
        if not np.isfinite(sums).all():
            raise Unconverged("an energy is not finite")
        energies = sums[[motion.STORED, motion.DISSIPATED]].tolist()
        return Point(stage, values, u, external, state.readings(values[None])[0], *energies)

    def push(self, point: Point) -> float:
        """The force of the steered value, counted positive where it would raise its schedule's amount."""
        return float(point.readings[-1]) * (1 if self._controlled is None or self._elastic_reading() > 0 else -1)

    def _prescribed(self, values: Floats, stage: Stage) -> Floats:
        """The values that the scene fixes: under probe control, the probe's in place of the constraint's."""
        return np.where(np.arange(len(values)) == self._steered, stage.amount, values)

    def _elastic_change(self, change: Floats) -> Floats:
        """How the undamaged body would move. It is smooth, so it starts no false cracks beside the constraints."""
        if self._relaxing or not change.any():
            return np.zeros(self.state.size)
        if self._elastic is None or _multiple(change, self._elastic[0]) is None:
            self.problem.pose(np.zeros(self.state.size), change, 0.0, linear=True)
            self.minimiser.solve(np.inf, max(self._limit, self.minimiser.default_iterations))
            self._elastic = change, self.state.displacement.read().astype(float)
        return (_multiple(change, self._elastic[0]) or 0.0) * self._elastic[1]

    def _elastic_reading(self) -> float:
        """What the controlled probe reads for a unit of the steered value, in the undamaged body."""
        assert self._controlled is not None
        small = 1e-5 * self.state.model.extent * (np.arange(len(self._boundary.keys)) == self._steered)
        if self._reading is None:
            self.problem.pose(np.zeros(self.state.size), small, 0.0, linear=True)
            self.minimiser.solve(np.inf, max(self._limit, self.minimiser.default_iterations))
            self.state.read_probes()
            self._reading = float(self.state.readings(small[None])[0, self._controlled] / small.sum())
        if abs(self._reading) < 1e-6:
            raise Unconverged("the probe does not move with the constraint that should steer it")
        return self._reading

    def _follow(self, guess: Floats, values: Floats, stage: Stage, reach: float) -> None:
        """Secant steps on the steered value, until the spring that holds the probe goes slack."""
        assert self._controlled is not None
        problem, spring = self.problem, Spring(self._controlled, self._direction, self._spring_stiffness, stage.amount)
        self._sensitivity = self._sensitivity or -spring.stiffness * self._elastic_reading() / 4
        before: tuple[float, float, Floats] | None = None
        for _ in range(_SECANT_STEPS):
            problem.pose(guess, values, stage.time, spring)
            self.minimiser.solve(reach, self._limit)
            slack = max(problem.allowed, problem.rounding_force) / self._spring_shape
            value, force, u = values[self._steered], problem.spring_force, self.state.displacement.read().astype(float)
            if abs(force) <= slack:
                return
            if before and abs(force - before[1]) > 4 * slack and (force - before[1]) * (value - before[0]) * self._sensitivity > 0:
                self._sensitivity = (force - before[1]) / (value - before[0])
                self._response = (u - before[2]) / (value - before[0])
            change = -force / self._sensitivity
            values[self._steered], before = value + change, (value, force, u)
            if self._response is not None:
                guess = u + change * self._response
            else:
                guess = u + self._elastic_change(change * (np.arange(len(values)) == self._steered))
        raise Unconverged("no position of the constraint gives the probe its value")


def _multiple(vector: Floats, of: Floats | None) -> float | None:
    """How many times `of` the vector is, if it is a multiple of it."""
    if of is None or not of.any():
        return None
    share = float((vector[of != 0] / of[of != 0])[0])
    return share if np.allclose(vector, share * of, rtol=1e-3, atol=0) else None
