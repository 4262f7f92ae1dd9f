"""The free surface of the bodies, in small flat pieces. Pressure and contact act on these."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from itertools import compress, product
from typing import Any

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..geometry.cracks import Cut
from ..geometry.solids import Solid, bond_groups
from ..geometry.surface_points import EXACT, ROUGH, find_surface
from ..law.family import Neighbourhood
from ..parallel import Domain
from .grid import Grid, exposed_faces
from .images import MirroredCells
from .nodes import Nodes

_SQUARE = 1 - 1e-9  # a normal with this much along an axis is that axis
_SAMPLES = 20  # across a facet that a region's boundary passes through


@dataclass(frozen=True, eq=False)
class Facets:
    """One for each face of a cell that the surface passes by. It lies in the true surface, and moves with one node."""

    node: Ints
    offset: Floats  # from the node to the facet's middle
    normal: Floats  # outward
    face: Floats  # the area of the cell's face, times its normal. Over a closed surface these sum to exactly nothing.
    width: Floats

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, chosen: Any) -> "Facets":
        return Facets(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def join(cls, parts: Sequence["Facets"]) -> "Facets":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    @property
    def is_square(self) -> Mask:
        """Whether its normal is along an axis."""
        return np.asarray(np.abs(self.normal).max(axis=1) > _SQUARE)

    @property
    def area(self) -> Floats:
        """A sloping surface shows through faces along several axes, and these shares add up to its true area."""
        return np.asarray(np.einsum("fa,fa->f", self.face, self.normal))

    def share(self, holds: Callable[["Facets", Floats], Mask]) -> Floats:
        """The part of each that is in a region. `holds` takes facets, and a step along each from its middle."""

        def sampled(facets: Facets, places: Floats) -> Floats:
            axis, size = np.abs(facets.face).argmax(axis=1), facets.face.shape[1]
            across = np.eye(size)[(axis[:, None] + np.arange(1, size)) % size] * facets.width[:, None, None]
            across -= np.einsum("fsa,fa,fb->fsb", across, facets.normal, facets.normal)
            steps = np.array(list(product(places, repeat=size - 1)))
            return np.asarray(np.mean([holds(facets, step @ across) for step in steps], axis=0))

        share = sampled(self, np.linspace(-0.49, 0.49, 5))
        if (is_cut := (share > 0) & (share < 1)).any():
            share[is_cut] = sampled(self[is_cut], (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5)
        return share

    def scaled(self, share: Floats) -> "Facets":
        """With those shares of their areas, and without those that have none."""
        return replace(self, face=self.face * share[:, None])[share > 0]


def find_facets(
    solids: list[Solid], nodes: Nodes, grid: Grid | None, rules: Neighbourhood, cracks: Sequence[Cut]
) -> Facets:
    """The outer surfaces, those between bodies that are not bonded, and both faces of each crack."""
    if grid is None:
        every = Facets.join([_of_particles(solids, body, nodes.whole, rules, cracks) for body in range(len(solids))])
        own, node = nodes.domain.find(every.node)
        return replace(every[own], node=node)
    groups = bond_groups(solids)
    exposed, parts = exposed_faces(grid.cells, grid.strides, groups[nodes.body]), []
    for group in np.unique(groups):
        own = exposed & (groups[nodes.body] == group)[:, None, None]
        parts.append(_outer(solids, groups == group, nodes.position, own, rules))
    return Facets.join([*parts, crack_facets(nodes.position, ~exposed, rules, cracks)])


def crack_facets(position: Floats, joined: Mask, rules: Neighbourhood, cracks: Sequence[Cut]) -> Facets:
    """`joined` says, by node, axis and side, whether the next cell has a node of the same body."""
    unit, joined = np.eye(rules.dimension), joined.copy()
    parts = [_plain(np.zeros(0, int), unit[:0], np.zeros(0), unit[:0], rules)]
    for crack in cracks:
        node, axis, side = np.nonzero(joined & crack.near(position, rules.spacing)[:, None, None])
        outward = unit[axis] * (2 * side - 1)[:, None]
        cut, share, normal = crack.meets(position[node], position[node] + rules.spacing * outward)
        joined[node[cut], axis[cut], side[cut]] = False
        parts.append(_plain(node[cut], outward[cut], rules.spacing * share, normal, rules))
    return Facets.join(parts)


def _plain(node: Ints, outward: Floats, distance: Floats, normal: Floats, rules: Neighbourhood) -> Facets:
    area = rules.cell_volume / rules.spacing
    return Facets(node, outward * distance[:, None], normal, area * outward, np.full(len(node), rules.spacing))


def _owner(solids: list[Solid], points: Floats) -> Ints:
    """The last body that holds each point, or -1."""
    owner = np.full(len(points), -1)
    for number, solid in enumerate(solids):
        owner[solid.encloses(points)] = number
    return owner


def _outer(solids: list[Solid], members: Mask, position: Floats, exposed: Mask, rules: Neighbourhood) -> Facets:
    """Of the space that the `members` fill."""
    node, axis, side = np.nonzero(exposed)
    sign, is_member, spacing = 2 * side - 1, np.append(members, False), rules.spacing
    precision = ROUGH if any(solid.is_rough for solid in compress(solids, members)) else EXACT
    distance, normal = find_surface(
        lambda at: is_member[_owner(solids, at)], position[node], axis, sign, spacing, precision
    )
    facets = _plain(node, np.eye(rules.dimension)[axis] * sign[:, None], distance, normal, rules)

    # At an edge where a square side misses the grid, the faces beside it are wider or narrower than a cell.
    square = facets.is_square
    rim, own = np.unique(node, return_inverse=True)
    extents = np.full((len(rim), rules.dimension, 2), spacing / 2)
    extents[own[square], axis[square], side[square]] = distance[square]
    extents = np.where((np.arange(rules.dimension) == axis[:, None])[..., None], spacing / 2, extents[own])
    widths = extents.sum(axis=2)
    return replace(
        facets,
        offset=facets.offset + np.diff(extents, axis=2)[..., 0] / 2,
        face=facets.face * (widths / spacing).prod(axis=1, keepdims=True),
        width=widths.min(axis=1),
    )


def _of_particles(
    solids: list[Solid], number: int, nodes: Nodes, rules: Neighbourhood, cracks: Sequence[Cut]
) -> Facets:
    """Lay a lattice over one body, find its facets, and give each to the nearest particle on its own side."""
    from scipy.spatial import KDTree

    pitch = getattr(solids[number].geometry, "pitch", None)
    rules = replace(rules, spacing=pitch) if pitch and abs(pitch / rules.spacing - 1) > 1e-6 else rules
    own, spacing, groups = np.flatnonzero(nodes.body == number), rules.spacing, bond_groups(solids)
    low = nodes.position[own].min(axis=0) - 3 * spacing
    shape = np.ceil((nodes.position[own].max(axis=0) - low) / spacing).astype(int) + 4
    tree, index = KDTree(nodes.position[own]), np.indices(shape).reshape(len(shape), -1).T
    distance = tree.query(low + spacing * index, distance_upper_bound=2 * spacing)[0]
    cell = np.flatnonzero(np.isfinite(distance))
    doubtful = distance[cell] > 0.02 * spacing  # a cell with a particle at its centre is inside, however thin the body
    inside = ~doubtful
    if not pitch:
        inside[doubtful] = _owner(solids, low + spacing * index[cell[doubtful]]) == number
    cell, strides = cell[inside], np.cumprod([1, *shape[:0:-1]])[::-1]
    position, exposed = low + spacing * index[cell], exposed_faces(MirroredCells(Domain(cell, len(index))), strides)
    if not pitch:
        outer = _outer(solids, np.arange(len(solids)) == number, position, exposed, rules)
    else:  # the particles are the cells of a lattice
        node, axis, side = np.nonzero(exposed)
        outward = np.eye(rules.dimension)[axis] * (2 * side - 1)[:, None]
        outer = _plain(node, outward, np.full(len(node), spacing / 2), outward, rules)
    beyond = _owner(solids, position[outer.node] + outer.offset + 0.5 * spacing * outer.normal)
    outer = outer[(beyond < 0) | (beyond == number) | (groups[beyond] != groups[number])]
    # Beside a plane of symmetry the body goes on, unless a crack lies there.
    joined, height = ~exposed, nodes.symmetry.height(position[outer.node] + outer.offset)
    on_plane = ((height < 0.4 * spacing) & (outer.face * nodes.symmetry.side < 0)).any(axis=1)
    ends = outer[on_plane]
    joined[ends.node, np.abs(ends.face).argmax(axis=1), (ends.face.sum(axis=1) > 0).astype(int)] = True
    facets = Facets.join([outer[~on_plane], crack_facets(position, joined, rules, cracks)])

    points = position[facets.node] + facets.offset
    behind = points - 0.25 * spacing * facets.normal
    candidates = tree.query(behind, k=list(range(1, min(8, len(own)) + 1)))[1]
    parted = np.zeros(candidates.shape, bool)
    for crack in cracks:
        starts = np.repeat(behind, candidates.shape[1], axis=0)
        parted |= crack.crosses(starts, nodes.position[own[candidates.ravel()]]).reshape(parted.shape)
    nearest = own[candidates[np.arange(len(points)), parted.argmin(axis=1)]]
    return replace(facets, node=nearest, offset=points - nodes.position[nearest])
