"""Equilibrium as a minimum of energy, by preconditioned L-BFGS.

It only ever goes downhill, so it ends in stable states and passes through snap-backs, where
Newton's method fails. The line search needs slopes alone, so a law need not give a potential.
"""

import numpy as np

from ..array_types import Floats
from ..kernels.lbfgs_vectors import CurvaturePairs
from .equilibrium import Equilibrium, OutsideTrustRegion, Unconverged
from .preconditioner import Preconditioner

_MEMORY = 6
_REFRESH = 40  # iterations after which the preconditioner is rebuilt
_OVERSHOOT, _UNDERSHOOT = 0.7, 0.9  # slopes accepted at the end of a line search, as shares of that at its start


class Lbfgs:
    default_iterations = 1500

    def __init__(self, problem: Equilibrium) -> None:
        self._problem, self._pairs = problem, CurvaturePairs(problem.system, _MEMORY)
        self._preconditioner = Preconditioner(problem.system, self._pairs.scratch)
        self._order: list[int] = []  # places of the pairs in use, oldest first
        self._products = np.zeros((_MEMORY, _MEMORY))  # s_i · y_j, for i no later than j
        self._age = _REFRESH
        self.iterations = 0

    def forget(self) -> None:
        """Start afresh, so that what follows depends on the first guess and the bonds' history alone."""
        self._pairs.clear()
        self._order, self._age = [], _REFRESH
        self._products[:] = 0

    def solve(self, reach: float, limit: int, trust_radius: float = np.inf) -> None:
        """No iteration moves a node further than `reach`, so that none crosses into another valley of the energy."""
        problem, step, travelled = self._problem, 0.0, 0.0
        for done in range(limit):
            if problem.unbalanced <= problem.allowed:
                return
            if self._age >= _REFRESH:
                self._preconditioner.refresh()
                self._age = 0
            slope, largest = self._direction(step)
            if slope <= 0 and self._order:
                self._order = []
                slope, largest = self._direction(0.0)
            if problem.unbalanced <= problem.rounding_force and slope <= problem.rounding_energy:
                return  # as near as this precision can get
            if not slope > 0:
                raise Unconverged(f"no move lowers the energy, and {problem.shortfall()}")
            step = self._search(slope, max(reach, travelled / 20) / largest)
            travelled += step * largest
            if travelled > trust_radius:
                raise OutsideTrustRegion
            if step * largest > 1e3 * problem.system.model.extent and not problem.linear:
                raise Unconverged("a part runs away under its load")
            if done % 20 == 0 or problem.rounding_force == 0:
                problem.measure_rounding()
            self.iterations += 1
            self._age += 1
        raise Unconverged(f"after {limit} iterations {problem.shortfall()}")

    def response(self, force: Floats) -> Floats:
        """Roughly, the displacement that a force would add to the present one."""
        self._preconditioner.refresh()
        self._age = 0
        return self._preconditioner.response(force)

    def _direction(self, step: float) -> tuple[float, float]:
        """The two-loop recursion, with its inner products taken all at once."""
        order, products = self._order, self._products
        newest = order.pop(0) if len(order) == _MEMORY else min(set(range(_MEMORY)) - set(order))
        on_residual, products[:, newest] = self._pairs.remember(newest, step)
        if products[newest, newest] > 0:  # else no move was made, or the energy is concave along it
            order.append(newest)

        first, second = np.zeros(_MEMORY), np.zeros(_MEMORY)
        for i in reversed(order):
            first[i] = (on_residual[i] - products[i] @ first) / products[i, i]
        self._pairs.residual_plus_changes(-first)
        self._preconditioner.apply()
        on_scratch = self._pairs.changes_times_scratch()
        for i in order:
            second[i] = first[i] - (on_scratch[i] + second @ products[:, i]) / products[i, i]
        return self._pairs.set_direction(second)

    def _search(self, start: float, longest: float) -> float:
        """A step along the direction at which the slope has eased. Leaves the state there."""
        problem, at, step = self._problem, 0.0, min(1.0, longest)
        low, high = (0.0, start), None
        for _ in range(12):
            problem.move(step - at)
            at, slope = step, problem.slope
            if slope < -_OVERSHOOT * start:
                high = step, slope
            elif slope > _UNDERSHOOT * start and step < longest:
                low = step, slope
            else:
                break
            if high is None:
                step = min(3 * step, longest)
            else:
                step = low[0] + (high[0] - low[0]) * min(max(low[1] / (low[1] - high[1]), 0.1), 0.9)
        return at
