"""Nodes at the cell centres of one lattice."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..geometry.faces import Faces, find_faces
from ..geometry.solids import Solid
from ..geometry.symmetry import Symmetry, grid_origin
from ..lanes.packing import line_padding
from ..law.family import Neighbourhood
from ..parallel import Processes, lattice_boxes, lattice_domain, own_box
from .images import MirroredCells
from .nodes import Nodes

_POINTS_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class Grid:
    """How lattice indices map to the cells of the `Domain`."""

    index: Ints  # of each node: it sits (index + ½) spacings from the origin of the symmetry
    strides: Ints  # cells per step along each axis
    shape: tuple[int, ...]  # of the cells, slowest axis first
    along: Ints  # each node's place along the fastest axis
    faces: Faces | None  # where the surfaces truly lie; the paper's formulation does not ask
    cells: MirroredCells

    def cell_at(self, index: Ints) -> Ints:
        """It is −1 beyond this process's cells."""
        counts = np.array(self.shape)[np.argsort(np.argsort(-self.strides))]
        place = index - (self.index[:1] - self.cells.cell[:1, None] // self.strides % counts).sum(axis=0)
        return np.where(((place >= 0) & (place < counts)).all(axis=1), place @ self.strides, -1)


def _index_range(solid: Solid, origin: Floats) -> tuple[Floats, Floats]:
    """First lattice index, and one past the last, that can be inside it."""
    low, high = (solid.geometry.bounds() - origin) / solid.spacing
    return np.ceil(low - 0.501), np.floor(high + 0.501)


def overall_range(solids: list[Solid], origin: Floats) -> tuple[Floats, Floats]:
    ranges = np.array([_index_range(solid, origin) for solid in solids])
    return ranges[:, 0].min(axis=0), ranges[:, 1].max(axis=0)


def fill_lattice(
    solids: list[Solid], rules: Neighbourhood, planes: dict[int, float], processes: Processes
) -> tuple[Nodes, Grid]:
    origin = grid_origin(planes, rules.dimension)
    low, high = (end.astype(np.int64) for end in overall_range(solids, origin))
    # The longest axis is the slowest in memory. The next longest is the fastest, so that little is padding.
    longest, *others = np.argsort(low - high, kind="stable")
    order = [longest, *others[::-1]]

    def bodies_in(box: Ints) -> Ints:
        """Its axes, and those of the answer, are in that order."""
        return _bodies_at(solids, origin, *(low + box[:, np.argsort(order)])).transpose(order)

    boxes = lattice_boxes(processes, (high - low)[order], lambda box: bodies_in(box) >= 0)
    bodies = bodies_in(own_box(processes, boxes))
    local, body = np.argwhere(bodies >= 0), bodies[bodies >= 0]

    margins, padding = np.full((2, len(order)), rules.reach), line_padding(bodies >= 0)
    margins[:, -1] += padding
    shape = bodies.shape + margins.sum(axis=0)
    strides, index = np.empty(len(shape), np.int64), np.empty(local.shape, np.int32)
    strides[order] = np.cumprod([1, *shape[:0:-1]])[::-1]
    index[:, order] = local + low[order] + own_box(processes, boxes)[0]
    domain = lattice_domain(processes, boxes, bodies >= 0, margins, rules.reach)
    position, volume = origin + (index + 0.5) * rules.spacing, np.full(len(body), rules.cell_volume)
    symmetry = Symmetry.of(planes, position, body, solids, domain)
    cells = MirroredCells.of(domain, index, strides, shape[np.argsort(order)], symmetry)
    faces = None if rules.paper else find_faces(solids, position, exposed_faces(cells, strides))
    if faces and rules.surface_correction:
        volume *= faces.cells(*position.shape)
    grid = Grid(index, strides, tuple(shape), (local[:, -1] + padding[0]).astype(np.int32), faces, cells)
    return Nodes(position, volume, body, domain, symmetry), grid


def _bodies_at(solids: list[Solid], origin: Floats, low: Ints, high: Ints) -> Ints:
    """The body in each cell from `low` up to `high`, or -1."""
    bodies = np.full(np.maximum(high - low, 0), -1, np.int16)
    for number, solid in enumerate(solids):
        lowest, highest = _index_range(solid, origin)
        first, last = np.maximum(lowest, low).astype(np.int64), np.minimum(highest, high).astype(np.int64)
        count = int(np.prod(np.maximum(last - first, 0)))
        for start in range(0, count, _POINTS_AT_ONCE):
            cells = np.arange(start, min(start + _POINTS_AT_ONCE, count))
            index = np.column_stack(np.unravel_index(cells, last - first)) + first
            bodies[tuple((index[solid.contains(origin + (index + 0.5) * solid.spacing)] - low).T)] = number
    return bodies


def exposed_faces(cells: MirroredCells, strides: Ints, label: Ints | None = None) -> Mask:
    """By node, axis and side: whether the next cell is empty; or, given a label for each node, has another one."""
    label = np.zeros(len(cells.cell), np.int16) if label is None else label
    everywhere, steps = cells.spread(label, -1), [side * stride for stride in strides for side in (-1, 1)]
    return np.column_stack([everywhere[cells.cell + step] != label for step in steps]).reshape(-1, len(strides), 2)


def needed_cells(offset: Ints, rules: Neighbourhood) -> list[Ints]:
    """Groups of cells along a bond with this offset. It stays in the material if each group has a node.

    In the paper's formulation every cell that it passes through or grazes must have one. Otherwise it may cut
    across the steps of a sloping surface, as long as it keeps within a spacing of a node.
    """
    if rules.paper:
        at_faces = np.concatenate([(np.arange(n) + 0.5) / n for n in np.abs(offset)])[:, None] * offset
        around = 1e-6 * np.array(list(product((-1, 1), repeat=len(offset))))
        groups = list(np.unique(np.rint(at_faces[:, None] + around).reshape(-1, len(offset)), axis=0)[:, None])
    else:
        shares = sorted({k / n for n in np.abs(offset) for k in range(1, n)}) or [0.5]
        points = np.round(np.outer(shares, offset), 9)
        groups = [np.array(list(product(*({np.floor(x), np.ceil(x)} for x in point)))) for point in points]
    groups = [cells[cells.any(axis=1) & (cells != offset).any(axis=1)].astype(np.int64) for cells in groups]
    return [cells for cells in groups if len(cells)]
