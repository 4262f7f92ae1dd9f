"""The paper's dynamic relaxation: explicit dynamics with fixed damping, until the forces balance."""

import numpy as np

from .equilibrium import Equilibrium, Search
from .lbfgs import Experience

_LOOK_EVERY = 500  # iterations


class Relaxation:
    default_iterations = iterations_in_increment = 1_000_000

    def __init__(self, problem: Equilibrium) -> None:
        self._problem = problem
        self.iterations, self.experience = 0, Experience()  # it has no use for any

    def forget(self) -> None:
        """It remembers nothing."""

    def solve(self, search: Search) -> None:
        """As a check on the other method, it always goes on until the forces balance."""
        problem, system, time_step = self._problem, self._problem.system, self._problem.system.model.stable_step
        start, force = system.displacement.read().astype(float), problem.unbalanced_forces()
        search.settled = False
        for done in range(1, search.iterations + 1):
            if problem.unbalanced <= problem.allowed or (done % _LOOK_EVERY == 0 and self._only_rounding_is_left()):
                search.settled = True
                break
            problem.move(time_step, kick=time_step / 2)
            self.iterations += 1
        search.add_error(float(system.model.processes.add_up(force @ (system.displacement.read() - start))) / 2)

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
