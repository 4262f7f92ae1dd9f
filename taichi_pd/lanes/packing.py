"""From the bonds that a discretisation describes, node by node, to their table."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..backend.device import Device
from ..backend.processor import vector_bytes
from ..hashing import mix
from ..law.calibrated import CalibratedLaw
from ..law.node_calibrated import CalibratedNodeLaw
from ..law.vectorising import can_be_vectorised
from ..parallel import Domain
from .table import BondTable, Rows

_WIDEST = 8
_BONDS_AT_ONCE = 2_000_000

StressFit = Callable[[Ints, int, Floats, Floats], Floats]
"""From each bond's family, the number of families, and each bond's vector and area, to `BondTable.stress_fits`."""


@dataclass(frozen=True, eq=False)
class Stencil:
    """The bonds that a node of a lattice can have."""

    offset: Ints  # from its cell to the neighbour's
    vector: Floats
    volume: Floats  # of the neighbour, within the horizon
    signs: Ints  # as in `Rows`


@dataclass(frozen=True, eq=False)
class Families:
    """The bonds of some nodes. Each array is by node, and by bond of the stencil."""

    law: Ints  # negative where there is no bond, and 0 where it stays linear
    stiffness: Floats  # force per elongation
    area: Floats  # force per bond stress
    modulus: Floats  # bond stress per strain


def line_padding(filled: Mask) -> tuple[int, int]:
    """How many cells to add before and after each line along the fastest axis, so that it holds few, whole blocks."""
    edges = np.nonzero(np.diff(filled, axis=-1, prepend=False, append=False))[-1]
    first, last = edges[::2], edges[1::2] - 1
    before = min(range(_WIDEST), key=lambda shift: ((last + shift) // _WIDEST - (first + shift) // _WIDEST).sum())
    return before, -(before + filled.shape[-1]) % _WIDEST


def pack_lattice(
    lanes: int,
    domain: Domain,
    along: Ints,
    stencil: Stencil,
    signature: np.ndarray,
    describe: Callable[[Ints], Families],
    laws: list[CalibratedLaw],
    fit: StressFit | None,
) -> BondTable:
    """`along` is each node's place along the fastest axis. Nodes with the same 64-bit `signature` have like families.

    Among a million distinct blocks, the chance that any two share a hash is 3 in 10⁸.
    """
    lane = along % lanes
    first_cell, block = np.unique(domain.cell - lane, return_inverse=True)
    node_at = np.full((len(first_cell), lanes), -1)
    node_at[block, lane] = np.arange(len(along))
    of_block, of_node = np.zeros(len(node_at), np.uint64), np.append(signature, np.uint64(0))
    for nodes in node_at.T:
        of_block = mix(of_block, of_node[nodes])
    _, example, pattern = np.unique(of_block, True, True)
    by_first_use = np.argsort(example)  # so that rows lie in memory in the order that they are read
    example, pattern = example[by_first_use], np.argsort(by_first_use)[pattern]

    parts, counts, fits, width = [], [], [], len(stencil.offset)
    for blocks in np.array_split(example, 1 + len(example) * width * lanes // _BONDS_AT_ONCE):
        node = node_at[blocks]
        families = describe(np.maximum(node, 0).ravel())
        shape = len(blocks), lanes, width
        law = families.law.reshape(shape).swapaxes(1, 2)  # by pattern, bond of the stencil, and lane
        by_bond = families.stiffness, families.area, families.modulus
        stiffness, area, modulus = (values.reshape(shape).swapaxes(1, 2) for values in by_bond)
        follows = np.where(node[:, None] >= 0, law, -1)[:, None] == np.arange(1 + len(laws))[:, None, None]
        used = follows.any(axis=-1)
        p, number, k = np.nonzero(used)
        present = follows[p, number, k]
        if fit:
            row, lanes_used = np.nonzero(present)
            family, bond = p[row] * lanes + lanes_used, k[row]
            fits.append(fit(family, node.size, stencil.vector[bond], area[p[row], bond, lanes_used]))
        of_rows = stencil.offset[k], stencil.vector[k], stencil.volume[k], stencil.signs[k], present * stiffness[p, k]
        parts.append(Rows.tabulate(*of_rows, modulus[p, k], number, laws))
        counts.append(used.sum(axis=-1))
    near = 1.01 * float(np.linalg.norm(stencil.vector, axis=1).min())
    return BondTable(
        domain=domain,
        lanes=lanes,
        slot=block * lanes + lane,
        first_cell=first_cell,
        pattern=pattern,
        start=_starts(np.concatenate(counts)),
        rows=Rows.join(parts),
        stress_fits=np.concatenate(fits) if fits else None,
        near=near,
        touching=near,
    )


def pack_lists(
    domain: Domain,
    ends: tuple[Ints, Ints],
    vector: Floats,
    volume: Floats,
    signs: Ints,
    bonds: Families,
    laws: list[CalibratedLaw],
    fit: StressFit | None,
    near: float,
) -> BondTable:
    """Neighbour lists, as nodes and the cells of their far ends, sorted by node and then by law.

    Each node is a block of one lane, with a pattern of its own.
    """
    (i, j), count, each = ends, 1 + len(laws), np.arange(len(domain.cell))
    return BondTable(
        domain=domain,
        lanes=1,
        slot=each,
        first_cell=domain.cell,
        pattern=each,
        start=_starts(np.bincount(i * count + bonds.law, minlength=len(each) * count).reshape(-1, count)),
        rows=Rows.tabulate(
            j - domain.cell[i], vector, volume, signs, bonds.stiffness[:, None], bonds.modulus[:, None], bonds.law, laws
        ),
        stress_fits=fit(i, len(each), vector, bonds.area) if fit else None,
        near=near,
        touching=np.inf,
    )


def lanes_for(device: Device | None, laws: Iterable[CalibratedLaw | CalibratedNodeLaw]) -> int:
    """On a CPU, as many as fill a vector register. A GPU gives each node a thread."""
    if device and not (device.arch == "cpu" and all(can_be_vectorised(law.form) for law in laws)):
        return 1
    return min(vector_bytes() // np.dtype(device.real if device else float).itemsize, _WIDEST)


def _starts(counts: Ints) -> Ints:
    """`BondTable.start`, from the number of rows of each law in each pattern."""
    ends = np.cumsum(counts.ravel()).reshape(counts.shape)
    return np.column_stack([ends[:, 0] - counts[:, 0], ends])
