"""What hangs together."""

import numpy as np

from ..array_types import Ints
from ..lanes.table import BondTable


def lowest_connected(count: int, first: Ints, second: Ints) -> Ints:
    """For each vertex of a graph, the lowest that it is connected to.

    SciPy can do this, but takes longer to load than a small scene takes to set up.
    """
    lowest = np.arange(count)
    while len(first):
        np.minimum.at(lowest, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(lowest, further := lowest[lowest]):
            lowest = further
        apart = lowest[first] != lowest[second]
        first, second = lowest[first[apart]], lowest[second[apart]]
    return lowest


def components(count: int, first: Ints, second: Ints) -> tuple[int, Ints]:
    """How many connected pieces a graph has, and the piece of each vertex."""
    lowest = lowest_connected(count, first, second)
    is_lowest = lowest == np.arange(count)
    return int(is_lowest.sum()), (np.cumsum(is_lowest) - 1)[lowest]


def find_parts(table: BondTable) -> tuple[int, Ints]:
    """How many parts the model has, and the part of each node.

    Each process finds its own pieces. Then all join those that bonds link from one to the next.
    """
    domain, bonds = table.domain, table.pairs(table.touching)
    far = domain.local(bonds.far_cell)
    own = far < len(domain.cell)
    count, piece = components(len(domain.cell), bonds.node[own], far[own])
    first, total = domain.processes.number(count)
    piece, across = piece + first, bonds[~own]
    links = np.unique([piece[across.node], domain.spread(piece, -1)[across.far_cell]], axis=1)
    count, part = components(total, *domain.processes.join(*links))
    return count, part[piece]
