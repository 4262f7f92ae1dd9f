"""First guesses from the undamaged body's response. It is smooth, so starts no false cracks beside a constraint."""

import numpy as np

from ..array_types import Floats
from .equilibrium import Equilibrium
from .lbfgs import Lbfgs
from .relaxation import Relaxation


class ElasticGuess:
    def __init__(self, problem: Equilibrium, minimiser: Lbfgs | Relaxation) -> None:
        self._problem, self._minimiser = problem, minimiser
        self.last: tuple[Floats, Floats] | None = None  # a change of values, and the answer to it

    def solve(self, change: Floats) -> Floats:
        """The displacement that a change of the boundary's values gives. Leaves the state at it."""
        system = self._problem.system
        self._problem.pose(np.zeros(system.size), change, 0.0, linear=True)
        self._minimiser.forget()
        self._minimiser.solve(np.inf, self._minimiser.default_iterations)
        self._minimiser.forget()
        self.last = change, system.displacement.read().astype(float)
        return self.last[1]

    def change(self, change: Floats) -> Floats:
        """As `solve`, but scaling the last answer if that will do."""
        # Relaxation starts from where it was, as in the paper, unless a law needs a fair guess of the stress.
        if (isinstance(self._minimiser, Relaxation) and not self._problem.system.stress) or not change.any():
            return np.zeros(self._problem.system.size)
        if self.last is not None and (share := multiple(change, self.last[0])) is not None:
            return share * self.last[1]
        return self.solve(change)


def multiple(vector: Floats, of: Floats) -> float | None:
    """How many times `of` the vector is, if it is a multiple of it."""
    if not of.any():
        return None
    share = float((vector[of != 0] / of[of != 0])[0])
    return share if np.allclose(vector, share * of, rtol=1e-3, atol=0) else None
