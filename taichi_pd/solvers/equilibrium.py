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


@dataclass(frozen=True)
class Spring:
    """Pulls a probe towards a target. It holds a snap-back still, and exerts nothing once the target is met."""

    probe: int
    direction: Floats
    stiffness: float
    target: float


class Equilibrium:
    """The system's velocity serves as the direction in which `move` goes."""

    def __init__(self, system: System, tolerance: float) -> None:
        self.system, self.tolerance = system, tolerance
        self.evaluations = 0
        self.largest_external = 0.0  # at any committed step
        self.unbalanced = self.external = self.slope = self.spring_force = 0.0
        self._stiffness = system.nodes.pack(system.model.bonds.node_stiffness / system.dimension)

    def pose(
        self, guess: Floats, values: Floats, time: float, spring: Spring | None = None, linear: bool = False
    ) -> None:
        """Start from `guess`, a packed vector. With `linear`, every bond is a new and unbreakable spring."""
        self._values = np.append(values, np.zeros(self.system.width - len(values)))
        self._time, self._spring, self.linear = time, spring, linear
        self.system.displacement.write(guess)
        self.system.velocity.write(np.zeros(self.system.size, self.system.real))
        self.system.prescribe(self._values)
        self.measure_rounding()
        self.move(0.0)

    def measure_rounding(self) -> None:
        """The force and the energy that rounding the displacement alone leaves unbalanced, with a margin."""
        error = np.finfo(self.system.real).eps * self.system.displacement.read().reshape(self.system.dimension, -1)
        energy = (error.astype(float) ** 2).sum(axis=0) * self._stiffness
        force, self.rounding_energy = self.system.model.processes.add_up([energy @ self._stiffness, energy.sum()])
        self.rounding_force = math.sqrt(force)

    def move(self, step: float, kick: float = 0.0) -> None:
        """Go `step` along the direction, and evaluate the forces with trial history."""
        system = self.system
        system.advance(step=step, kick=kick)
        self.spring_force = 0.0
        if self._spring:
            system.probes.take()
            reading = system.readings(self._values[None])[0, self._spring.probe]
            self.spring_force = self._spring.stiffness * (self._spring.target - reading)
            self._values[-system.dimension :] = self.spring_force * self._spring.direction
            system.prescribe(self._values)
        system.bond_forces(linear=self.linear)
        system.balance(step=step if kick else None, time=None if self.linear else self._time)
        self.evaluations += 1
        sums = system.sums()[0]
        self.unbalanced, self.external = np.sqrt(sums[[motion.UNBALANCED, motion.EXTERNAL]])
        self.slope = sums[motion.POWER]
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
