"""Cutting a lattice into one slab for each rank."""

from collections.abc import Callable

import numpy as np

from ..array_types import Ints
from ..errors import InputError
from .processes import Processes


def own_planes(processes: Processes, planes: int, reach: int, count_nodes: Callable[[int, int], Ints]) -> range:
    """This process's planes of the lattice, chosen so that all have about as many nodes.

    `count_nodes(first, stop)` gives the number of nodes in each of a run of planes. `reach` is the horizon in planes.
    """
    rank, size = processes.communicator.rank, processes.count
    if size == 1:
        return range(planes)
    if planes < size * reach:
        raise InputError(f"is too coarse for {size} ranks. Use at most {max(planes // reach, 1)}.", "model.spacing")
    (per_plane,) = processes.join(count_nodes(planes * rank // size, planes * (rank + 1) // size))
    before, cuts = np.cumsum([0, *per_plane]), [0]
    for other in range(1, size):
        even = int(np.argmin(np.abs(before - before[-1] * other / size)))
        cuts.append(min(max(even, cuts[-1] + reach), planes - (size - other) * reach))  # a horizon thick at least
    return range(*[*cuts, planes][rank : rank + 2])
