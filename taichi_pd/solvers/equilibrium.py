"""One equilibrium problem: the out-of-balance force at given loads, and when it is small enough."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..array_types import Floats
from ..kernels.contribution import EXTERNAL, UNBALANCED, Evaluation, Memory
from ..kernels.system import System
from .point import State
from .step_size import ErrorBounds


class Unconverged(Exception):
    """This search cannot go on. One for a smaller increment may."""

    def __init__(self, why: str, mend: str = "") -> None:
        super().__init__(why)
        self.why, self.mend = why, mend


class Collapse(Unconverged):
    """Nothing holds a loaded part."""


class NotFinite(Unconverged):
    """A law may give NaN on purpose, to refuse a strain that is too far from its history."""


class TooFar(Exception):
    """The search has a greater error than its bounds allow."""

    def __init__(self, excess: float = 1.0, energy: float = 0.0) -> None:
        self.energy = energy  # that the body was given, if the search got to its end
        self.excess = excess  # that error, with what seems still to come, over the bound


@dataclass
class Search:
    """One search for an equilibrium, which may call the minimiser several times."""

    bounds: ErrorBounds
    iterations: int  # the most in one call
    reach: float = math.inf  # no iteration moves a node further, so that none crosses into another valley of the energy
    is_harmless: Callable[[], bool] = lambda: False  # whether an error would leave no trace, as things now stand
    must_gain: bool = False  # whether to give up once the out-of-balance force falls only slowly
    error: float = 0.0  # so far
    settled: bool = True  # whether the last call met the bounds

    def add_error(self, energy: float, to_come: float = 0.0) -> None:
        self.error += energy
        if self.error + to_come > self.bounds.most and not self.is_harmless():
            raise TooFar((self.error + to_come) / self.bounds.most)


@dataclass(frozen=True)
class Spring:
    """Pulls a probe towards a target. It holds a snap-back still, and exerts nothing once the target is met."""

    probe: int
    direction: Floats
    stiffness: float
    target: float


class Equilibrium:
    """Its numbers are those of the last evaluation of the forces."""

    def __init__(self, system: System, tolerance: float) -> None:
        self.system, self.tolerance = system, tolerance
        self.evaluations = 0
        self.largest_external = 0.0  # at any committed step
        self.unbalanced = self.external = 0.0
        self._evaluation = Evaluation(Memory.IGNORED)
        self._error = float(np.finfo(system.real).eps)
        self._stiffness = system.nodes.pack(system.model.bonds.node_stiffness / system.dimension)

    def pose(
        self, guess: Floats, values: Floats, time: float, spring: Spring | None = None, linear: bool = False
    ) -> None:
        """Start from `guess`, a packed vector. With `linear`, every bond is a new and unbreakable spring."""
        self._values = np.append(values, np.zeros(self.system.values.width - len(values)))
        self._spring, self.linear = spring, linear
        self._evaluation = Evaluation(Memory.IGNORED if linear else Memory.TRIED, time=time)
        self.system.displacement.write(guess)
        self.system.velocity.clear()
        self.system.values.prescribe(self._values)
        self.measure_rounding(guess)
        self.move(0.0)

    def state(self, values: Floats) -> State:
        """After an evaluation that took the virial, `balance` and the probes."""
        system = self.system
        displacement, external = (vector.read().astype(float) for vector in (system.displacement, system.external))
        reactions = system.reactions()[0, : system.model.boundary.first_follower]
        return State(
            values, system.readings(values[None])[0], reactions, displacement, system.surroundings.last(), external
        )

    def unbalanced_forces(self) -> Floats:
        """Just after `pose`, or the system's `balance`."""
        return np.asarray(self.system.force.read() * (self.system.mobility.read() > 0), float)

    def measure_rounding(self, displacement: Floats) -> None:
        by_axis = displacement.reshape(self.system.dimension, -1)
        energy = np.einsum("an,an,n->n", by_axis, by_axis, self._stiffness)
        self.note_rounding(*self.system.model.processes.add_up([energy @ self._stiffness, energy.sum()]))

    def note_rounding(self, squared_force: float, energy: float) -> None:
        """The force and the energy that rounding the displacement alone leaves unbalanced, with a margin.

        It is given what they would be if each node were wrong by all of its displacement.
        """
        self.rounding_force, self.rounding_energy = self._error * math.sqrt(squared_force), self._error**2 * energy

    def move(self, step: float, kick: float = 0.0) -> None:
        """Go on for a time `step`, as in dynamics, and evaluate the forces with trial history."""
        system = self.system
        system.advance(step=step, kick=kick)
        self._material_forces()
        system.balance(self._evaluation, step if kick else None)
        self._take(system.sums()[0])

    def evaluate_forces(self) -> None:
        """For a minimiser that has moved the nodes, and that will add the loads and `note` the sums by itself."""
        self.system.finish_move()
        self._material_forces()
        self.system.other_forces(self._evaluation)

    def note(self, squared_unbalanced: float, squared_external: float) -> None:
        sums = self.system.other_sums()[0].tolist()
        sums[UNBALANCED] += squared_unbalanced
        sums[EXTERNAL] += squared_external
        self._take(sums)

    @property
    def has_user_forces(self) -> bool:
        return self.system.loads.applies_user_forces(self._evaluation)

    def spring_force(self) -> float:
        assert self._spring
        reading = self.system.readings(self._values[None])[0, self._spring.probe]
        return float(self._spring.stiffness * (self._spring.target - reading))

    def _material_forces(self) -> None:
        if spring := self._spring:
            self.system.pull(spring.probe, spring.direction, spring.stiffness, spring.target)
        self.system.material_forces(self._evaluation)
        self.evaluations += 1

    def _take(self, sums: Floats | list[float]) -> None:
        self.unbalanced, self.external = math.sqrt(sums[UNBALANCED]), math.sqrt(sums[EXTERNAL])
        if not math.isfinite(self.unbalanced + self.external):
            raise self.not_finite("a force")

    def not_finite(self, what: str) -> NotFinite:
        """It drops the forces too. The next move would spread a NaN from them, even if it took no time."""
        self.system.force.clear()
        self.system.velocity.clear()
        return NotFinite(f"{what} is not finite", "Check any law of your own with test-law.")

    @property
    def allowed(self) -> float:
        """The out-of-balance force that may remain. Earlier loads count, or an unloaded state could never converge."""
        if self.linear:
            return 3e-3 * self.external  # only a first guess
        share = self.tolerance / 2 if self._spring else self.tolerance  # the spring takes the other half
        return share * self.scale

    @property
    def scale(self) -> float:
        return max(self.external, 0.1 * self.largest_external)

    def shortfall(self) -> str:
        if self.unbalanced <= self.allowed:
            return "the surfaces move on each time that their contacts and pressures are found anew"
        return f"the out-of-balance force is {self.unbalanced:.3g} N where {self.allowed:.3g} N is allowed"
