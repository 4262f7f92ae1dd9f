"""One evaluation of the forces, and what each part of a model does in it."""

from dataclasses import dataclass
from enum import Enum, Flag, auto

from ..array_types import Floats
from ..backend.arrays import Array

# The sums of an evaluation. The norms are squared. `motion.balance` takes those before FRICTION.
UNBALANCED, EXTERNAL, KINETIC, WORK, DAMPED, STORED, DISSIPATED = range(7)
FRICTION, UNSETTLED, SUMS = range(7, 10)  # what friction has just taken, and the force that bars could not balance


class Memory(Enum):
    """What becomes of the history of laws, bars and contact."""

    IGNORED = auto()
    """For a first guess: all are new and linear, and the user's own forces are left out."""
    TRIED = auto()
    """That which this displacement would give is used, and then dropped."""
    COMMITTED = auto()


class Measures(Flag):
    """What to find besides the forces."""

    NONE = 0
    ENERGY = 1
    VIRIAL = 2
    BOTH = 3


@dataclass(frozen=True)
class Evaluation:
    memory: Memory = Memory.TRIED
    measures: Measures = Measures.NONE
    time: float = 0.0
    entry: int = 0  # of the batch: its row of the boundary's values, and of each record
    is_repeat: bool = False  # of the last one, at the same displacement. The nodes' strains are then kept.

    @property
    def is_linear(self) -> bool:
        return self.memory is Memory.IGNORED

    @property
    def commits(self) -> bool:
        return self.memory is Memory.COMMITTED

    @property
    def takes_energy(self) -> bool:
        return Measures.ENERGY in self.measures

    @property
    def keeps_node_history(self) -> bool:
        """For good, or to be looked at. An iteration does not store it."""
        return self.commits or (self.takes_energy and not self.is_linear)


class Contribution:
    """One part of the force on the nodes. Only `add_forces` launches kernels, and it does not wait for them."""

    record: Array | None = None
    """What `add_sums` reads in an iteration, so that a GPU can send it with the minimiser's own numbers."""

    def add_forces(self, evaluation: Evaluation) -> None:
        raise NotImplementedError

    def add_sums(self, sums: Floats) -> None:
        """Over the whole model. There is a row of `SUMS` for each entry."""

    def add_reactions(self, reactions: Floats) -> None:
        """Likewise, with the columns of `Boundary.reaction_count`."""
