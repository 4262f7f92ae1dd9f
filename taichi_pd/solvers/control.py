"""Control by a probe, as a testing machine's servo loop does it.

In a snap-back the equilibrium at a fixed ram is unstable, so no minimiser finds it. A stiff spring on the
probe makes it stable. The ram is then moved until the spring is slack, which leaves the true equilibrium.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..array_types import Floats
from .elastic_response import ElasticResponse
from .equilibrium import Equilibrium, Search, Spring, Unconverged
from .loading import Stage

_ATTEMPTS = 30  # secant steps. If they find no position, the crack jumps, and is committed while the spring holds it.


@dataclass
class SecantEstimates:
    """What one step passes on to the next."""

    gain: float = 0.0
    slope: float = 0.0  # of the spring's force against the steered value
    response: Floats | None = None  # and of the displacement


class ProbeControl:
    def __init__(self, problem: Equilibrium, elastic: ElasticResponse, probe: int, steered: int) -> None:
        self._problem, self._elastic, self._probe, self._steered = problem, elastic, probe, steered
        model = problem.system.model
        gauge = list(model.probes.values())[probe]
        share = gauge.direction @ gauge.weight
        size, stiffness = model.processes.add_up([share @ share, share**2 @ model.bonds.node_stiffness[gauge.node]])
        self._size, self._direction = float(np.sqrt(size)), gauge.direction
        self._stiffness = float(stiffness / size**2 / problem.system.dimension)
        self._unit = 1.0 * model.boundary.is_steered
        self.estimates = SecantEstimates()

    @property
    def gain(self) -> float:
        """What the probe reads for a unit of the steered value, in the undamaged body."""
        self.estimates.gain = self.estimates.gain or self._measure_gain()
        return self.estimates.gain

    def _measure_gain(self) -> float:
        system = self._problem.system
        small = 1e-5 * system.model.extent
        self._elastic.solve(small * self._unit)
        system.probes.take()
        gain = float(system.readings(small * self._unit[None])[0, self._probe] / small)
        if abs(gain) < 1e-6:
            raise Unconverged("the probe does not move with the constraint that should steer it")
        return gain

    def follow(self, guess: Floats, values: Floats, stage: Stage, search: Search, solve: Callable[[], None]) -> None:
        """Secant steps on the steered one of `values`, in place, until the probe reads the stage's amount unaided."""
        problem, spring = self._problem, Spring(self._probe, self._direction, self._stiffness, stage.amount)
        self.estimates.slope = self.estimates.slope or -self._stiffness * self.gain / 4
        before: tuple[float, float, Floats] | None = None
        bracket: dict[bool, float] = {}  # the latest values that left the probe beyond its target, and short of it
        for attempt in range(1, _ATTEMPTS + 1):
            problem.pose(guess, values, stage.time, spring)
            solve()
            slack = max(problem.allowed, problem.rounding_force, problem.unbalanced) / self._size
            value, force = float(values[self._steered]), problem.spring_force()
            if abs(force) <= slack or not search.settled:
                return
            if attempt == _ATTEMPTS:
                break
            bracket[force * stage.amount < 0] = value
            displacement = problem.system.displacement.read().astype(float)
            if before and value != before[0]:
                steeper = (force - before[1]) / (value - before[0]) / self.estimates.slope
                if abs(force - before[1]) > 4 * slack and 0.25 < steeper < 4:
                    self.estimates.response = (displacement - before[2]) / (value - before[0])
                self.estimates.slope *= min(max(steeper, 0.25), 2)  # limited, as noise or a jump gives a wild secant
            change = -force / self.estimates.slope
            if len(bracket) == 2 and not min(bracket.values()) < value + change < max(bracket.values()):
                change = sum(bracket.values()) / 2 - value
            values[self._steered], before = value + change, (value, force, displacement)
            guess = self._after(displacement, change, lambda at: problem.pose(at, values, stage.time, spring))
        search.settled = False

    def _after(self, displacement: Floats, change: float, pose: Callable[[Floats], None]) -> Floats:
        """A guess for that change of the steered value: the least energy between the elastic response and the secant's.

        The secant's knows of the cracks. But if one moved while it was taken, it would move that crack again.
        """
        elastic = self._elastic.to(change * self._unit)
        smooth = displacement + change * elastic.effect.displacement / elastic.cause[self._steered]
        if self.estimates.response is None:
            return smooth
        way, works = displacement + change * self.estimates.response - smooth, []
        for share in (0, 1):
            pose(smooth + share * way)
            works.append(self._problem.unbalanced_forces() @ way)
        first, last = self._problem.system.model.processes.add_up(works)
        return np.asarray(smooth + way * (1.0 if last >= 0 else first / (first - last) if first > 0 else 0.0))
