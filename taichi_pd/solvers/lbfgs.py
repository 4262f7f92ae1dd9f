"""Equilibrium as a minimum of energy, by preconditioned L-BFGS.

It only ever goes downhill, so it ends in stable states and passes through snap-backs, where
Newton's method fails. The line search needs slopes alone, so a law need not give a potential.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..array_types import Floats
from ..backend.arrays import read_at_once
from ..backend.compile_time import on_cpu
from ..kernels.lbfgs_vectors import Bank, Products
from .curvature import Curvature
from .equilibrium import Equilibrium, OutsideTrustRegion, Unconverged
from .preconditioner import Preconditioner

_MEMORY = 4
# Iterations after which the preconditioner is brought up to date. That costs the curvature, which a badly conditioned
# problem needs long to gather, so within a step the wait doubles each time.
_REFRESH = 40
_OVERSHOOT, _UNDERSHOOT = 0.7, 0.9  # slopes accepted at the end of a line search, as shares of that at its start


class Lbfgs:
    default_iterations = 3000

    def __init__(self, problem: Equilibrium) -> None:
        self._problem, self._preconditioner = problem, Preconditioner(problem.system)
        self._bank, self._curvature = Bank(problem.system, self._preconditioner.patches, _MEMORY), Curvature(_MEMORY)
        self._age = self._wait = 0  # iterations since the last refresh, and until the next
        self.iterations, self._on_cpu = 0, on_cpu()

    def forget(self) -> None:
        """Start afresh, so that what follows depends on the steps before, and not on their iterations."""
        self._age = self._wait = 0

    def save(self) -> dict[str, Any]:
        """Arrays that are of use only to a process with the same nodes."""
        return self._preconditioner.kept.save()

    def restore(self, arrays: dict[str, Any]) -> None:
        self._preconditioner.kept.restore(arrays)

    def solve(
        self, reach: float, limit: int, trust_radius: float = np.inf, review: Callable[[], None] | None = None
    ) -> None:
        """No iteration moves a node further than `reach`, so that none crosses into another valley of the energy.

        A long search calls `review` now and then, which may end it by raising. It must leave the loads in the force.
        """
        problem, curvature, travelled, largest = self._problem, self._curvature, 0.0, 0.0
        for done in range(limit):
            if problem.unbalanced <= problem.allowed:
                return
            has_loads = not done  # in its force, as a problem has that was just posed
            if self._age >= self._wait:
                if review and done:
                    review()
                    has_loads = True
                self._refresh()
            if not (done and self._age):
                curvature.restart(self._measure(add_loads=not has_loads))
            slope, weights = curvature.direction()
            if problem.unbalanced <= problem.rounding_force and slope <= problem.rounding_energy:
                return  # as near as this precision can get
            if not slope > 0:
                raise Unconverged(f"no move lowers the energy, and {problem.shortfall()}")
            step, largest = self._search(weights, slope, max(reach, travelled / 20), largest)
            travelled += step * largest
            if travelled > trust_radius:
                raise OutsideTrustRegion
            if step * largest > 1e3 * problem.system.model.extent and not problem.linear:
                raise Unconverged("a part runs away under its load")
            self.iterations += 1
            self._age += 1
        raise Unconverged(f"after {limit} iterations {problem.shortfall()}")

    def response(self, force: Floats) -> Floats:
        """Roughly, the displacement that a force would add to the present one."""
        self._refresh()
        self._problem.system.force.write(force)
        self._measure(add_loads=False)
        self._bank.step([1.0], 0, 0.0, 0.0)
        return self._bank.first_direction()

    def _refresh(self) -> None:
        self._preconditioner.refresh(starts_step=not self._wait)
        self._curvature.clear()
        self._age, self._wait = 0, 2 * self._wait or _REFRESH

    def _search(self, weights: list[float], start: float, reach: float, largest: float) -> tuple[float, float]:
        """Go along a new direction until the slope has eased. Returns the step, and the direction's largest entry.

        That entry comes back from the device with the first forces. Until then, the last direction's stands in for it.
        """
        newest, step = self._curvature.depart(start), min(1.0, 0.8 * reach / largest) if largest else 1.0
        self._bank.step(weights, newest, step, reach)
        low, high, at = (0.0, start), None, step
        for attempt in range(13):
            if attempt:
                self._bank.slide(newest, at, step, reach)
            self._problem.evaluate_forces()
            found, at = self._measure(add_loads=True, moved=True), step
            slope, longest = found.bank[2 * newest], reach / (found.largest or 1e-300)
            if step > longest:
                step = longest
                continue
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
        self._curvature.arrive(found, at)
        return at, found.largest

    def _measure(self, add_loads: bool, moved: bool = False) -> Products:
        """The residual, the coarse response to it, and all the products. This is the one wait for the device."""
        problem, coarse = self._problem, self._preconditioner.coarse
        self._preconditioner.respond(self._bank.measuring(problem.has_user_forces), add_loads, self._curvature.places)
        if self._on_cpu:
            return self._read(moved)
        with read_at_once([self._bank.sums.results(), coarse.results, *problem.system.records()]):
            return self._read(moved)

    def _read(self, moved: bool) -> Products:
        found = self._bank.products(self._curvature.places, self._preconditioner.coarse.work())
        if moved:
            self._problem.note(found.unbalanced, found.external)
            self._problem.note_rounding(*found.rounding)
        return found
