"""The nodes on this rank, and where their neighbours look them up."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..law.family import Floats
from ..team import Team

Ints = NDArray[np.integer[Any]]


@dataclass(frozen=True, eq=False)
class Sites:
    """A flat array of cells, in which each node has one and each neighbour is a fixed offset away.

    For a lattice it is this rank's slab of the bounding box, with a margin of one horizon. The
    margins at its two ends, `halo` cells each, mirror the ranks below and above.
    """

    cell: Ints  # of each node
    count: int
    halo: int
    team: Team

    def spread(self, values: NDArray[Any], empty: Any) -> NDArray[Any]:
        """One value per node to one per cell, those of the neighbouring ranks included."""
        cells = np.full((self.count, *values.shape[1:]), empty, values.dtype)
        cells[self.cell] = values
        (low, high), (down, up) = self.margins, self.edges
        for margin, theirs in zip((low, high), self.team.swap(cells[down], cells[up]), strict=True):
            if theirs is not None:
                cells[margin] = theirs
        return cells

    @property
    def margins(self) -> tuple[slice, slice]:
        return slice(0, self.halo), slice(self.count - self.halo, self.count)

    @property
    def edges(self) -> tuple[slice, slice]:
        """The cells that the neighbouring ranks mirror."""
        return slice(self.halo, 2 * self.halo), slice(self.count - 2 * self.halo, self.count - self.halo)

    @cached_property
    def first(self) -> int:
        """The number of this rank's first node. Numbers do not depend on how many ranks there are."""
        return sum(self.team.gather(len(self.cell))[: self.team.rank])

    @cached_property
    def numbers(self) -> Ints:
        """Each cell's node number, or -1."""
        return self.spread(self.first + np.arange(len(self.cell)), -1)


@dataclass(frozen=True, eq=False)
class Nodes:
    position: Floats
    volume: Floats
    body: Ints
    sites: Sites

    def __len__(self) -> int:
        return len(self.volume)
