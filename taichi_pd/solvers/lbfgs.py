"""Equilibrium as a minimum of energy, by preconditioned L-BFGS.

It only ever goes downhill, so it ends in stable states and passes through snap-backs, where
Newton's method fails. The line search needs slopes alone, so a law need not give a potential.
"""

import math
from dataclasses import dataclass

from ..array_types import Floats
from ..backend.arrays import read_at_once
from ..backend.compile_time import on_cpu
from ..kernels.lbfgs_vectors import Bank, Products
from .curvature import Curvature
from .equilibrium import Collapse, Equilibrium, Search
from .preconditioner import Preconditioner, Stiffness

_MEMORY = 4
_IN_INCREMENT = 40  # iterations in one search of an increment
# Iterations after which the preconditioner is brought up to date. That costs the curvature, which a badly conditioned
# problem needs long to gather, so within a search the wait doubles each time.
_REFRESH = 40
_PATIENCE, _GAIN = 100, 4  # in so many iterations, the out-of-balance force of a search that must gain falls so much
_RUNAWAY = 10  # times the size of the model: a search that has gone so far will find nothing to hold the part
_OVERSHOOT, _UNDERSHOOT = 0.7, 0.9  # slopes accepted at the end of a line search, as shares of that at its start


@dataclass(frozen=True)
class Experience:
    """All that the minimiser carries from one search to the next."""

    stiffness: Stiffness | None = None
    age: int = 0  # iterations since that was found


class Lbfgs:
    default_iterations = 3000

    def __init__(self, problem: Equilibrium) -> None:
        self._problem, self._preconditioner = problem, Preconditioner(problem.system)
        self._bank, self._curvature = Bank(problem.system, self._preconditioner.patches, _MEMORY), Curvature(_MEMORY)
        self.experience, self.iterations_in_increment = Experience(), _IN_INCREMENT
        self.iterations, self._on_cpu = 0, on_cpu()

    def forget(self) -> None:
        """For when the stiffness has changed by more than damage does in a few iterations."""
        self.experience = Experience()

    def solve(self, search: Search) -> None:
        """From the state that the problem has just posed."""
        problem, curvature, travelled, largest, wait = self._problem, self._curvature, 0.0, 0.0, _REFRESH
        search.settled, least, goal = True, math.inf, math.inf
        for done in range(search.iterations + 1):
            if problem.unbalanced <= problem.allowed:
                return
            least = min(least, problem.unbalanced)
            if search.must_gain and done % _PATIENCE == 0:
                if least > max(goal, problem.rounding_force):
                    break
                goal = least / _GAIN
            if not done:
                self._begin()
            elif self.experience.age >= wait and not search.bounds.left_over:  # an increment is over too soon to gain
                self._refresh()
                wait *= 2 if done >= wait else 1
                curvature.restart(self._measure(add_loads=True))
            slope, weights = curvature.direction()
            if problem.unbalanced <= problem.rounding_force and slope <= problem.rounding_energy:
                return  # as near as this precision can get
            if slope / 2 <= search.bounds.left_over and problem.unbalanced <= search.bounds.unbalanced * problem.scale:
                return
            search.add_error(0.0, to_come=slope / 4)
            if done == search.iterations or not slope > 0:
                break
            step, largest, released = self._search(weights, slope, max(search.reach, travelled / 20), largest)
            travelled += step * largest
            self.iterations += 1
            self.experience = Experience(self.experience.stiffness, self.experience.age + 1)
            search.add_error(released)
            if travelled > _RUNAWAY * problem.system.model.extent and not problem.linear:
                raise Collapse("a part runs away")
        search.settled = False

    def response(self, force: Floats) -> Floats:
        """Roughly, the displacement that a force would add to the present one."""
        self._refresh()
        self._problem.system.force.write(force)
        self._measure(add_loads=False)
        self._bank.step([1.0], 0, 0.0, 0.0)
        return self._bank.first_direction()

    def _begin(self) -> None:
        """With no curvature, so that a search depends on those before it only through the `experience`."""
        if self.experience.stiffness is None or self.experience.age >= _REFRESH:
            self._refresh()
        else:
            self._preconditioner.use(self.experience.stiffness)
        self._curvature.clear()
        self._curvature.restart(self._measure(add_loads=False))

    def _refresh(self) -> None:
        self._preconditioner.refresh()
        self._curvature.clear()
        self.experience = Experience(self._preconditioner.stiffness)

    def _search(self, weights: list[float], start: float, reach: float, largest: float) -> tuple[float, ...]:
        """Go along a new direction until the slope has eased.

        Returns the step, the direction's largest entry, and the energy released.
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
        return at, found.largest, at * max(start + slope, 0.0) / 2

    def _measure(self, add_loads: bool, moved: bool = False) -> Products:
        """The residual, the coarse response to it, and all the products. This is the one wait for the device."""
        problem, coarse = self._problem, self._preconditioner.coarse
        self._bank.measure(problem.has_user_forces, add_loads, self._curvature.places)
        self._preconditioner.respond()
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
