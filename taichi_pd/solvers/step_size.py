"""The size of each increment of the path, from one measure of error (see docs/theory.md).

An increment starts from a guess that carries on the trend of the last one. Its *error* is how far it ends from that
guess, as an energy. That is small where the path is straight, and large at a bend, a peak, a new contact or a jump.
"""

import math
from dataclasses import dataclass, replace

from ..model.model import Model
from ..scene.schema import USUAL_TOLERANCE

_COARSEST = 0.02  # of the default accuracies
_PLAIN = 0.005  # the default accuracy of plain concrete, on a coarse grid
_COARSE_GRID = 50  # nodes along the side of a square or cube: beyond it the default accuracy falls from the coarsest
_FINEST = 1e-3
_LEAST_STRAIN = 1e-6  # errors are judged against the energy of this strain, until the body has had more
_LEFT_OVER = 0.003  # of the allowed error: what the minimiser may leave in an increment
_UNBALANCED = 0.5  # times the accuracy, of the loads: the out-of-balance force that it may leave
_ROOM_TO_GROW = 0.1  # of the allowed error. On a smooth path, twice the size has up to 16 times the error.
_SHORTEST = 0.25  # times the accuracy, of the time since the loading last turned
_HASTE_EVERY = 4  # jumps in a row, after which the shortest size doubles, up to three times
_LEAST_SHARE = 4.0**-6  # of the body's energy: errors are judged against no less, however soft its pads
_EARLIEST = 1e-3  # of the time to the next turn: it stands in for the time since the last one, while that is less


@dataclass(frozen=True)
class ErrorBounds:
    """Energies, for one search."""

    most: float = math.inf  # the search is given up once its error is this
    left_over: float = 0.0  # and is done when about this is left to release; or, with 0, when the forces balance
    unbalanced: float = 0.0  # of the loads: the out-of-balance force must be within this too


def _reads_stress(model: Model) -> bool:
    return any(law.form.reads_stress for law in model.materials.laws)


def _is_plain_concrete(model: Model) -> bool:
    """Its curve can be right to a percent. Among a reinforced member's cracks, chance counts for more than that."""
    return _reads_stress(model) and not model.reinforcement


def _default_accuracy(model: Model) -> float:
    """A law that reads the stress must see it anew whenever a crack has passed a node or so, or else the crack forks.

    The error goes as the square of an increment, so it must go as that of the spacing.
    """
    if not _reads_stress(model):
        return _COARSEST
    side = model.node_count ** (1 / model.keys.model.dimension)
    coarsest = _PLAIN if _is_plain_concrete(model) else _COARSEST
    return float(max(min(_COARSEST * (_COARSE_GRID / side) ** 2, coarsest), _FINEST))


@dataclass(frozen=True)
class StepSize:
    accuracy: float  # the root of the allowed error over the energy that the body has been given
    is_plain_concrete: bool
    no_energy: float  # with less than this, the body counts as unloaded
    least_energy: float  # it can take this unharmed, so errors are judged against no less
    size: float | None = None  # of the next increment, in time. The first goes as far as it can.
    turned_at: float = 0.0  # the time at which the loading last changed its direction, or the body held no energy
    jumps: int = 0  # how many increments in a row have had too great an error, at the shortest size
    share: float = 1.0  # of the intact body's energy, that lay in bonds that can fail

    @classmethod
    def first(cls, model: Model, accuracy: float | None) -> "StepSize":
        accuracy, energy = accuracy or _default_accuracy(model), model.strain_energy(_LEAST_STRAIN)
        return cls(accuracy, _is_plain_concrete(model), energy, energy)

    def for_share(self, share: float) -> "StepSize":
        """The energy in a soft pad or spring says nothing of how well a crack is followed, so it does not count.

        The share is taken to the nearest power of four, so that rounding and stiff plates do not change the path.
        """
        return replace(self, share=4.0 ** round(math.log(max(share, _LEAST_SHARE), 4)))

    @property
    def _own_accuracy(self) -> float:
        """As `accuracy`, but over the energy of the whole body with its pads."""
        return self.accuracy * math.sqrt(self.share)

    def span(self, time: float, until_turn: float) -> float:
        """Of the increment to try."""
        return min(max(math.inf if self.size is None else self.size, self.shortest(time, until_turn)), until_turn)

    def shortest(self, time: float, until_turn: float) -> float:
        """Cutting an increment cannot make a jump smaller. One of this size is taken whatever its error."""
        haste = 2 ** min(self.jumps // _HASTE_EVERY, 3)
        return haste * _SHORTEST * self._own_accuracy * max(time - self.turned_at, _EARLIEST * until_turn)

    def allowed_error(self, energy: float) -> float:
        return self._own_accuracy**2 * max(energy, self.least_energy)

    def bounds(self, energy: float, can_cut: bool, must_balance: bool) -> ErrorBounds:
        allowed = self.allowed_error(energy)
        most = allowed if can_cut else math.inf
        # A single crack that lags behind its equilibrium would hide the instability at a sharp peak.
        unbalanced = USUAL_TOLERANCE if self.is_plain_concrete else _UNBALANCED * self.accuracy
        return ErrorBounds(most) if must_balance else ErrorBounds(most, _LEFT_OVER * allowed, unbalanced)

    def excess(self, released: float, missed_work: float, energy: float) -> float:
        """An increment's error over that allowed.

        A body that softens evenly is in balance at its guess, and releases nothing. But its loads then differ from
        those foretold. A sixth of the work of that difference is about the error of the trapezium rule.
        """
        return (max(released, 0.0) + abs(missed_work) / 6) / self.allowed_error(energy)

    def excess_of_forces(self, squared_share: float) -> float:
        """A body that relaxes while it is held takes no work, so there the change of its loads is the error."""
        return squared_share / self.accuracy**2

    def excess_if_intact(self, unaccounted: float, energy: float) -> float:
        """While every bond is a spring, a poor guess leaves no trace. Only the error in the work is left."""
        return abs(unaccounted) / self.at_its_coarsest().allowed_error(energy)

    def at_its_coarsest(self) -> "StepSize":
        """For errors that do not steer a crack."""
        return replace(self, accuracy=max(self.accuracy, _COARSEST), share=1.0)

    def cut(self, tried: float, excess: float, harmless_energy: float) -> "StepSize":
        """After a search that was given up. `excess` is its error over that allowed, as far as it was seen.

        Sizes change by powers of two, so that rounding seldom changes them.
        """
        size = tried / 2 ** min(max(math.floor(math.log(excess, 4)), 1), 4)
        return replace(self, size=size, least_energy=max(self.least_energy, harmless_energy))

    def grown(self, taken: float, excess: float, time: float, elastic: float, is_forced: bool) -> "StepSize":
        """After an increment, which ended at that time and with that energy.

        One that stopped short, at a turn or a row, says nothing against a longer one. A prescribed motion may cross a
        gap before it loads the body, but a force loads it from the start, however lightly.
        """
        turned_at = time if elastic < self.no_energy and not is_forced else self.turned_at
        if excess > 1:
            return replace(self, size=0.0, turned_at=turned_at, jumps=self.jumps + 1)
        size = taken * (4 if excess < _ROOM_TO_GROW**2 else 2 if excess < _ROOM_TO_GROW else 1)
        return replace(self, size=max(size, self.size or 0.0), turned_at=turned_at, jumps=0)
