"""What hangs together."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..array_types import Ints
from ..lanes.table import BondTable


def components(count: int, first: Ints, second: Ints) -> tuple[int, Ints]:
    """How many connected pieces a graph has, and the piece of each vertex."""
    if count == 0:
        return 0, np.zeros(0, int)
    graph = coo_array((np.ones(len(first), np.int8), (first, second)), shape=(count, count))
    return connected_components(graph.astype(bool), directed=False)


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
