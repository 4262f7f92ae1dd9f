"""Supports that hold nodes which the main kernels take to be free: inclined ones, and rigid plates."""

from collections.abc import Callable

from ..array_types import Floats
from ..backend.arrays import Array
from .boundary_values import BoundaryValues
from .contribution import EXTERNAL, Contribution, Evaluation
from .load_forces import LoadForces
from .motion import Loading


class Support(Contribution):
    """It takes up what the other forces leave, so it comes after them."""

    def __init__(self, loads: LoadForces, values: BoundaryValues, force: Array) -> None:
        self._loads, self._values, self._force = loads, values, force
        self._reacting: dict[bool, Callable[[int, int], None]] = {}

    def holding(self, displacement: Array, velocity: Array, values: Array) -> Callable[[int, float, float], None]:
        """Call it after `motion.advance`, with that kernel's `first_value`, `step` and `rate`."""
        raise NotImplementedError

    def reacting(self, loading: Loading, force: Array, loads: tuple[Array, ...]) -> Callable[[int, int], None]:
        """Call it before `motion.balance`, with that kernel's `first_load` and `entry`."""
        raise NotImplementedError

    def reactions(self, entries: int) -> tuple[Floats, Floats]:
        """By entry: the force that goes with each of the boundary's values, and the sum of the squared forces."""
        raise NotImplementedError

    def quadratic_form(self, weight: Floats) -> Floats:
        """The matrix that turns the rates of the values into Σ weight · speed², of the motion that they prescribe."""
        raise NotImplementedError

    def add_forces(self, evaluation: Evaluation) -> None:
        if (variant := self._loads.applies_user_forces(evaluation)) not in self._reacting:
            loading, loads = self._loads.loading(variant)
            self._reacting[variant] = self.reacting(loading, self._force, loads)
        self._reacting[variant](self._values.first_load(evaluation.entry), evaluation.entry)

    def add_sums(self, sums: Floats) -> None:
        sums[:, EXTERNAL] += self.reactions(len(sums))[1]

    def add_reactions(self, reactions: Floats) -> None:
        forces = self.reactions(len(reactions))[0]
        reactions[:, : forces.shape[1]] += forces
