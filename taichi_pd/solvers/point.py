"""States of the body along its path. Vectors are packed."""

from dataclasses import dataclass, field

import numpy as np

from ..array_types import Floats
from .loading import Stage


@dataclass(frozen=True, eq=False)
class State:
    """What a guess must foretell. The difference between two states is one too."""

    values: Floats  # of the boundary
    readings: Floats  # of the probes, and then the force of the steered value
    reactions: Floats  # those that do work by themselves
    displacement: Floats
    surroundings: Floats  # as in `Surroundings`
    external: Floats  # what loads and constraints put on each node

    def plus(self, change: "State", share: float = 1.0) -> "State":
        total = State(*(np.multiply(share, part, dtype=float) for part in vars(change).values()))
        for part, own in zip(vars(total).values(), vars(self).values(), strict=True):
            part += own  # in place, since a large array takes longer to make than to add
        return total

    def minus(self, other: "State") -> "State":
        return State(*map(np.subtract, vars(self).values(), vars(other).values()))


@dataclass(frozen=True, eq=False)
class Trend:
    cause: Floats
    """A change of the values that the scene fixes; and, along the path, that of the time if a force depends on it.

    Under probe control, the steered value is the probe's.
    """
    effect: State

    def share_for(self, cause: Floats) -> float | None:
        """How many times its own the cause is, if it is a multiple of it."""
        if not self.cause.any():
            return None
        share = float((cause[self.cause != 0] / self.cause[self.cause != 0])[0])
        return share if np.allclose(cause, share * self.cause, rtol=1e-3, atol=0) else None


@dataclass(frozen=True)
class Account:
    """Energies since time zero, which only the whole path can tell."""

    work: float = 0.0
    released: float = 0.0  # in jumps, and in creeping
    friction: float = 0.0


@dataclass(frozen=True, eq=False)
class Point:
    """Where a search has ended."""

    stage: Stage
    state: State
    elastic: float
    dissipated: float
    friction: float  # taken since the last commit
    load: float  # the norm of the loads and reactions
    unbalanced: Floats  # the force left on each free node
    settled: bool = True  # whether the search met its bounds
    jumped: bool = False  # whether its increment released more than one may
    account: Account = field(default_factory=Account)
