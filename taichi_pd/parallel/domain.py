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
class Domain:
    """Sums and extremes take values for this process's nodes, and give the answer for the whole model.

    Neighbours find each other in a flat array of *cells*, in which each node has one. For a lattice the cells are this
    process's slab of the bounding box, with a margin of one horizon. The margins at the slab's two ends are its *halo*:
    they hold copies of the values that the processes on either side own.
    """

    cell: Ints  # of each node
    cell_count: int
    halo: int = 0  # cells at each end
    processes: Processes = field(default_factory=alone)

    def sum(self, values: NDArray[Any], axis: int = 0) -> Any:
        return self.processes.add_up(values.sum(axis=axis))

    def sum_by(self, label: Ints, count: int, values: NDArray[Any] | None = None) -> Any:
        """For each label below `count`, the sum of the values that have it; or else how often it occurs."""
        if values is None or values.ndim == 1:
            return self.processes.add_up(np.bincount(label, values, count).astype(int if values is None else float))
        totals = np.zeros((count, *values.shape[1:]))
        np.add.at(totals, label, values)
        return self.processes.add_up(totals)

    def any(self, chosen: Mask) -> bool:
        return bool(self.processes.greatest(chosen.any()))

    def max(self, values: NDArray[Any], initial: float = -np.inf) -> Any:
        return self.processes.greatest(values.max(axis=0, initial=initial))

    def min(self, values: NDArray[Any], initial: float = np.inf) -> Any:
        return self.processes.least(values.min(axis=0, initial=initial))

    def first_least(self, values: Floats) -> Mask:
        """Chooses the one node with the least finite value, if there is any. Of several, it is the first."""
        communicator = self.processes.communicator
        best, chosen = communicator.stack(values.min(initial=np.inf)), np.zeros(len(values), bool)
        if np.isfinite(best.min()) and np.argmin(best) == communicator.rank:
            chosen[np.argmin(values)] = True
        return chosen

    def spread(self, values: NDArray[Any], empty: Any) -> NDArray[Any]:
        """From one value for each node to one for each cell, with the halo filled."""
        cells = np.full((self.cell_count, *values.shape[1:]), empty, values.dtype)
        cells[self.cell] = values
        return self.with_halo(cells)

    def with_halo(self, cells: NDArray[Any]) -> NDArray[Any]:
        """Fill the halo of an array by cell, in place."""
        self.exchange_halo(cells.__getitem__, cells.__setitem__)
        return cells

    def exchange_halo(self, read: Callable[[slice], NDArray[Any]], write: Callable[[slice, Any], None]) -> None:
        """Fill the halo of values that are kept elsewhere, given the means to read and write a run of cells."""
        if self.processes.count == 1:
            return
        halo, end = self.halo, self.cell_count
        received = self.processes.communicator.swap(
            read(slice(halo, 2 * halo)), read(slice(end - 2 * halo, end - halo))
        )
        for margin, theirs in zip((slice(0, halo), slice(end - halo, end)), received, strict=True):
            if theirs is not None:
                write(margin, theirs)

    @property
    def first(self) -> int:
        """The number of this process's first node. Numbers do not depend on how many processes there are."""
        return self._numbering[0]

    @property
    def node_count(self) -> int:
        """In the whole model."""
        return self._numbering[1]

    @cached_property
    def _numbering(self) -> tuple[int, int]:
        return self.processes.number(len(self.cell))

    @cached_property
    def numbers(self) -> Ints:
        """Each cell's node number, or -1."""
        return self.spread(self.first + np.arange(len(self.cell)), -1)

    def owns(self, number: Ints) -> Mask:
        return (number >= self.first) & (number < self.first + len(self.cell))

    def local(self, cell: Ints) -> Ints:
        """The index of the node in each cell: among this process's own nodes, followed by its ghosts."""
        return self.numbers[cell] - self.first

    def ghosts(self, depth: int | None = None) -> Ints:
        """The cells of the next process's nodes, up to `depth` cells beyond this one's slab."""
        cells = np.flatnonzero(self.numbers >= self.first + len(self.cell))
        return cells if depth is None else cells[cells < self.cell_count - self.halo + depth]

    def with_ghosts(self, values: NDArray[Any], ghosts: Ints) -> NDArray[Any]:
        """The values of this process's nodes, followed by those of the ghosts."""
        return values if self.processes.count == 1 else np.concatenate([values, self.spread(values, 0)[ghosts]])
