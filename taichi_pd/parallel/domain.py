"""This process's nodes, and the operations that reach those of all the others."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..array_types import Floats, Ints, Mask
from .processes import Processes, alone


@dataclass(frozen=True, eq=False)
class Border:
    """With another rank. Both list the cells in the same order."""

    rank: int
    sent: Ints
    received: Ints


@dataclass(frozen=True, eq=False)
class Domain:
    """Sums and extremes take values for this process's nodes, and give the answer for the whole model.

    Neighbours find each other in a flat array of *cells*, in which each node has one. For a lattice the cells are this
    process's box, with a margin of one horizon. Cells in the boxes of other processes are its *halo*: they hold copies
    of the values that those own. Cells are in the order of their nodes' numbers.
    """

    cell: Ints  # of each node
    cell_count: int
    processes: Processes = field(default_factory=alone)
    _number: Ints | None = None
    _borders: tuple[Border, ...] = ()

    def sum(self, values: NDArray[Any], axis: int = 0) -> Any:
        return self.processes.add_up(values.sum(axis=axis))

    def sum_by(self, label: Ints, count: int, values: NDArray[Any] | None = None) -> Any:
        """For each label below `count`, the sum of the values that have it; or else how often it occurs."""
        if values is None or values.ndim == 1:
            return self.processes.add_up(np.bincount(label, values, count).astype(int if values is None else float))
        columns = values.reshape(len(values), int(np.prod(values.shape[1:]))).T
        totals = np.array([np.bincount(label, column, count) for column in columns], float)
        return self.processes.add_up(totals.T.reshape(count, *values.shape[1:]))

    def any(self, chosen: Mask) -> bool:
        return bool(self.processes.greatest(chosen.any()))

    def max(self, values: NDArray[Any], initial: float = -np.inf) -> Any:
        """NumPy is slow to reduce the columns of an array that is stored by rows."""
        return self.processes.greatest(np.asfortranarray(values).max(axis=0, initial=initial))

    def min(self, values: NDArray[Any], initial: float = np.inf) -> Any:
        return self.processes.least(np.asfortranarray(values).min(axis=0, initial=initial))

    def first_least(self, values: Floats) -> Mask:
        """Chooses the one node with the least finite value, if there is any. Of several, it is the first."""
        place = np.argmin(values) if len(values) else None
        least, number = min(
            self.processes.communicator.gather((np.inf, 0) if place is None else (values[place], self.number[place]))
        )
        return np.asarray((self.number == number) & np.isfinite(least))

    def spread(self, values: NDArray[Any], empty: Any) -> NDArray[Any]:
        """From one value for each node to one for each cell, with the halo filled."""
        cells = np.full((self.cell_count, *values.shape[1:]), empty, values.dtype)
        cells[self.cell] = values
        return self.with_halo(cells)

    def in_cells(self, values: NDArray[Any], cells: Ints) -> NDArray[Any]:
        """What `spread` would give at some cells that have nodes."""
        return values[self.numbers[cells]] if self.processes.count == 1 else self.spread(values, 0)[cells]

    def with_halo(self, cells: NDArray[Any]) -> NDArray[Any]:
        """Fill the halo of an array by cell, in place."""
        self.exchange_halo(cells.__getitem__, cells.__setitem__)
        return cells

    def exchange_halo(self, read: Callable[[Ints], NDArray[Any]], write: Callable[[Ints, Any], None]) -> None:
        """Fill the halo of values that are kept elsewhere, given the means to read and write the rows of some cells."""
        if self._borders:
            (sent, sent_ends), (received, received_ends) = self._halo_cells
            outgoing = np.ascontiguousarray(read(sent))
            incoming = np.empty((len(received), *outgoing.shape[1:]), outgoing.dtype)
            ranks = [border.rank for border in self._borders]
            self.processes.communicator.swap(ranks, np.split(outgoing, sent_ends), np.split(incoming, received_ends))
            write(received, incoming)

    @cached_property
    def _halo_cells(self) -> list[tuple[Ints, Ints]]:
        """Those sent and those received, each with where one border's end and the next one's begin."""
        sides = [[getattr(border, side) for border in self._borders] for side in ("sent", "received")]
        return [(np.concatenate(cells), np.cumsum([len(part) for part in cells])[:-1]) for cells in sides]

    @cached_property
    def number(self) -> Ints:
        """Of each node, in ascending order. Numbers do not depend on how many processes there are."""
        return np.arange(len(self.cell)) if self._number is None else self._number

    @cached_property
    def node_count(self) -> int:
        """In the whole model."""
        return self.processes.number(len(self.cell))[1]

    @cached_property
    def numbers(self) -> Ints:
        """Each cell's node number, or -1."""
        return self.spread(self.number, -1)

    def find(self, number: Ints) -> tuple[Mask, Ints]:
        """Which of these nodes are this process's, and the index of each that is."""
        if self._number is None:
            return np.ones(len(number), bool), number
        place = np.searchsorted(self._number, number)
        own = np.append(self._number, -1)[place] == number
        return own, place[own]

    def local(self, cell: Ints, ghosts: Ints | None = None) -> Ints:
        """The index of the node in each cell: among this process's own nodes, followed by these ghosts or by all."""
        if self._number is None:
            return self.numbers[cell]
        listed = np.append(self.cell, self.ghosts() if ghosts is None else ghosts)
        index = np.full(self.cell_count, len(listed))
        index[listed] = np.arange(len(listed))
        return index[cell]

    def ghosts(self, among: Ints | None = None) -> Ints:
        """Of these cells or of all, those with another process's node that comes after one of this process's."""
        chosen = self.numbers > self.number.min(initial=self.node_count)
        chosen[self.cell] = False
        return np.flatnonzero(chosen) if among is None else np.unique(among[chosen[among]])

    def with_ghosts(self, values: NDArray[Any], ghosts: Ints) -> NDArray[Any]:
        """The values of this process's nodes, followed by those of the ghosts."""
        return values if self.processes.count == 1 else np.concatenate([values, self.in_cells(values, ghosts)])
