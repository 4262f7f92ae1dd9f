"""Control by a probe, as a testing machine's servo loop does it.

In a snap-back the equilibrium at a fixed ram is unstable, so no minimiser finds it. A stiff spring on the
probe makes it stable. The ram is then moved until the spring is slack, which leaves the true equilibrium.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..law.family import Floats
from .equilibrium import Equilibrium, Leapt, Spring, Unconverged
from .guess import ElasticGuess

_PATIENCE = 8  # secant steps, after which a jump is suspected


@dataclass
class Learned:
    """What one step passes on to the next."""

    gain: float = 0.0
    slope: float = 0.0  # of the spring's force against the steered value
    response: Floats | None = None  # and of the displacement


class ProbeControl:
    def __init__(self, problem: Equilibrium, elastic: ElasticGuess, probe: int, steered: int) -> None:
        self._problem, self._elastic, self._probe, self._steered = problem, elastic, probe, steered
        model = problem.state.model
        gauge = list(model.probes.values())[probe]
        share = gauge.direction @ gauge.weight
        size, stiffness = model.team.sum([share @ share, share**2 @ model.bonds.node_stiffness[gauge.node]])
        self._size, self._direction = float(np.sqrt(size)), gauge.direction
        self._stiffness = float(stiffness / size**2 / problem.state.dimension)
        self._unit = 1.0 * (np.arange(len(model.boundary.keys)) == steered)
        self.learned = Learned()

    @property
    def gain(self) -> float:
        """What the probe reads for a unit of the steered value, in the undamaged body."""
        self.learned.gain = self.learned.gain or self._measure_gain()
        return self.learned.gain

    def _measure_gain(self) -> float:
        state = self._problem.state
        small = 1e-5 * state.model.extent
        self._elastic.solve(small * self._unit)
        state.read_probes()
        gain = float(state.readings(small * self._unit[None])[0, self._probe] / small)
        if abs(gain) < 1e-6:
            raise Unconverged("the probe does not move with the constraint that should steer it")
        return gain

    def follow(
        self, guess: Floats, values: Floats, time: float, target: float, solve: Callable[[], None], may_leap: bool
    ) -> None:
        """Secant steps on the steered one of `values`, in place, until the probe reads `target` unaided."""
        problem, spring = self._problem, Spring(self._probe, self._direction, self._stiffness, target)
        self.learned.slope = self.learned.slope or -self._stiffness * self.gain / 4
        before: tuple[float, float, Floats] | None = None
        bracket: dict[bool, float] = {}  # the latest values that left the probe beyond its target, and short of it
        for attempt in range(1, 4 * _PATIENCE):
            problem.pose(guess, values, time, spring)
            solve()
            slack = max(problem.allowed, problem.rounding_force) / self._size
            value, force = float(values[self._steered]), problem.spring_force
            if abs(force) <= slack:
                return
            beyond = force * target < 0
            bracket[beyond] = value
            if attempt >= _PATIENCE and len(bracket) == 2:
                # The crack jumps somewhere inside the bracket, and with trial history it heals again whenever
                # the ram backs off. On a machine it would stay open: so, in the shortest step, keep it.
                if not may_leap:
                    raise Leapt
                if beyond:
                    problem.state.bond_forces(commit=True, weigh=True)
                    bracket, before = {}, None
            displacement = problem.state.displacement.read().astype(float)
            if before and value != before[0]:
                steeper = (force - before[1]) / (value - before[0]) / self.learned.slope
                if abs(force - before[1]) > 4 * slack and 0.25 < steeper < 4:
                    self.learned.response = (displacement - before[2]) / (value - before[0])
                self.learned.slope *= min(max(steeper, 0.25), 2)  # limited, as noise or a jump gives a wild secant
            change = -force / self.learned.slope
            if len(bracket) == 2 and not min(bracket.values()) < value + change < max(bracket.values()):
                change = sum(bracket.values()) / 2 - value
            values[self._steered], before = value + change, (value, force, displacement)
            known = self.learned.response
            guess = displacement + (self._elastic.change(change * self._unit) if known is None else change * known)
        raise Unconverged("no position of the constraint gives the probe its value")
