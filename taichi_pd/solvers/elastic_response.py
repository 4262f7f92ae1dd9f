"""The response of the undamaged body, for first guesses."""

import numpy as np

from ..array_types import Floats
from ..kernels.contribution import Evaluation, Measures, Memory
from .equilibrium import Equilibrium, Search
from .lbfgs import Lbfgs
from .point import State, Trend
from .relaxation import Relaxation
from .step_size import ErrorBounds


class ElasticResponse:
    """It is smooth, so starts no false cracks beside a constraint."""

    def __init__(self, problem: Equilibrium, minimiser: Lbfgs | Relaxation) -> None:
        self._problem, self._minimiser = problem, minimiser
        self.last: Trend | None = None

    def to(self, change: Floats) -> Trend:
        """For this change of the boundary's values, or for a multiple of it."""
        if self.last is None or self.last.share_for(change) is None:
            self.last = Trend(change, self.solve(change))
        return self.last

    def solve(self, change: Floats) -> State:
        """Leaves the system in that state."""
        problem, system = self._problem, self._problem.system
        problem.pose(np.zeros(system.size), change, 0.0, linear=True)
        self._minimiser.solve(Search(ErrorBounds(), self._minimiser.default_iterations))
        system.evaluate(Evaluation(Memory.IGNORED, Measures.VIRIAL, is_repeat=True))
        system.probes.take()
        return problem.state(change)
