"""One equilibrium problem: the out-of-balance force at given loads, and when it is small enough."""

import math
from dataclasses import dataclass

import numpy as np

from ..array_types import Floats
from ..kernels import motion
from ..kernels.system import System


class Unconverged(Exception):
    """This attempt at a step failed. A smaller step may not."""


class OutsideTrustRegion(Exception):
    """The iterations have gone far from the first guess: the step holds a jump."""


class TooRough(Exception):
    """It is clear already that the step would leave too much energy unaccounted for."""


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
        self._time: float | None = None
        self._error = float(np.finfo(system.real).eps)
        self._stiffness = system.nodes.pack(system.model.bonds.node_stiffness / system.dimension)

    def pose(
        self, guess: Floats, values: Floats, time: float, spring: Spring | None = None, linear: bool = False
    ) -> None:
        """Start from `guess`, a packed vector. With `linear`, every bond is a new and unbreakable spring."""
        self._values = np.append(values, np.zeros(self.system.width - len(values)))
        self._time, self._spring, self.linear = None if linear else time, spring, linear
        self.system.displacement.write(guess)
        self.system.velocity.clear()
        self.system.prescribe(self._values)
        self.measure_rounding(guess)
        self.move(0.0)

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
        self._bond_forces()
        system.balance(step=step if kick else None, time=self._time)
        self._take(system.sums()[0])

    def evaluate_forces(self) -> None:
        """For a minimiser that has moved the nodes, and that will add the loads and `note` the sums by itself."""
        self.system.finish_move()
        self._bond_forces()
        self.system.add_other_forces(time=self._time)

    def note(self, squared_unbalanced: float, squared_external: float) -> None:
        sums = self.system.other_sums()[0].tolist()
        sums[motion.UNBALANCED] += squared_unbalanced
        sums[motion.EXTERNAL] += squared_external
        self._take(sums)

    @property
    def has_user_forces(self) -> bool:
        return self.system.has_user_forces(self._time)

    def spring_force(self) -> float:
        assert self._spring
        reading = self.system.readings(self._values[None])[0, self._spring.probe]
        return float(self._spring.stiffness * (self._spring.target - reading))

    def _bond_forces(self) -> None:
        if spring := self._spring:
            self.system.pull(spring.probe, spring.direction, spring.stiffness, spring.target)
        self.system.bond_forces(linear=self.linear)
        self.evaluations += 1

    def _take(self, sums: Floats | list[float]) -> None:
        self.unbalanced, self.external = math.sqrt(sums[motion.UNBALANCED]), math.sqrt(sums[motion.EXTERNAL])
        if not math.isfinite(self.unbalanced + self.external):
            raise Unconverged("a force is not finite")

    @property
    def allowed(self) -> float:
        """The out-of-balance force that may remain. Earlier loads count, or an unloaded state could never converge."""
        if self.linear:
            return 1e-2 * self.external  # only a first guess
        share = self.tolerance / 2 if self._spring else self.tolerance  # the spring takes the other half
        return share * self.scale

    @property
    def scale(self) -> float:
        return max(self.external, 0.1 * self.largest_external)

    def shortfall(self) -> str:
        return f"the out-of-balance force is {self.unbalanced:.3g} N where {self.allowed:.3g} N is allowed"
