"""The paper's dynamic relaxation: explicit dynamics with fixed damping, until the forces balance."""

from .equilibrium import Equilibrium, Unconverged


class Relaxation:
    default_iterations = 1_000_000

    def __init__(self, problem: Equilibrium) -> None:
        self._problem = problem
        self.iterations = 0

    def forget(self) -> None:
        """It remembers nothing."""

    def solve(self, reach: float, limit: int, leash: float = 0.0) -> None:
        """Its steps are too short to need `reach` or `leash`."""
        problem, time_step = self._problem, self._problem.state.model.stable_step
        for _ in range(limit):
            if problem.unbalanced <= problem.allowed:
                return
            problem.move(time_step, kick=time_step / 2)
            self.iterations += 1
        raise Unconverged(f"after {limit} iterations {problem.shortfall()}")
