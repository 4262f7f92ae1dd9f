"""The paper's dynamic relaxation: explicit dynamics with fixed damping, until the forces balance."""

from typing import Any

import numpy as np

from .equilibrium import Equilibrium, Unconverged

_LOOK_EVERY = 500  # iterations


class Relaxation:
    default_iterations = 1_000_000

    def __init__(self, problem: Equilibrium) -> None:
        self._problem = problem
        self.iterations = 0

    def forget(self) -> None:
        """It remembers nothing."""

    def save(self) -> dict[str, Any]:
        return {}

    def restore(self, arrays: dict[str, Any]) -> None:
        """A run that began with the other method may have left some."""

    def solve(self, reach: float, limit: int, trust_radius: float = 0.0, review: object = None) -> None:
        """Its steps are too short to need `reach` or `trust_radius`. As a check on the other, it is never cut short."""
        problem, time_step = self._problem, self._problem.system.model.stable_step
        for done in range(1, limit + 1):
            if problem.unbalanced <= problem.allowed or (done % _LOOK_EVERY == 0 and self._only_rounding_is_left()):
                return
            problem.move(time_step, kick=time_step / 2)
            self.iterations += 1
        raise Unconverged(f"after {limit} iterations {problem.shortfall()}")

    def _only_rounding_is_left(self) -> bool:
        """Rounding can hide a smooth residual. That would keep the nodes drifting, so the drag gives it away."""
        problem, system = self._problem, self._problem.system
        problem.measure_rounding(system.displacement.read().astype(float))
        if problem.unbalanced > problem.rounding_force:
            return False
        model = system.model
        drag = model.keys.solver.damping * model.nodes.volume
        force = np.sqrt(model.domain.sum((drag[:, None] * system.nodes.get(system.velocity)).ravel() ** 2))
        passed = np.sqrt(model.domain.max(drag * model.stable_step / model.materials.mass, 0))  # of noise
        return bool(force <= max(problem.allowed, passed * problem.rounding_force))
