"""The cracks of a mesh: where two of its faces lie against each other, and are not joined."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..array_types import Floats, Ints, Mask
from ..inputs.meshes.mesh import Mesh
from .simplices import Tiles, normals, pairs_within, sizes, subdivided
from .solids import NUDGE, nudged

_WIDEST, _DEEPEST = 0.95, 0.25  # in spacings: a gap that the grid may miss, and the overlap of two unlike meshes
_ASKEW = 0.45  # the most by which two normals may miss being opposite: 26°
_AT_ONCE = 50_000  # segments


@dataclass(frozen=True, eq=False)
class Skin:
    """The faces of a mesh's simplices that no other has."""

    vertices: Ints
    cell: Ints
    normal: Floats  # outward

    @classmethod
    def of(cls, points: Floats, simplices: Ints, cell: Ints) -> "Skin":
        size = simplices.shape[1]
        faces = np.sort([np.delete(simplices, k, axis=1) for k in range(size)], axis=2).reshape(-1, size - 1)
        order = np.lexsort((faces[:, -1], faces[:, 0] * len(points) + faces[:, -2]))
        is_new = np.count_nonzero(np.diff(faces[order], axis=0, prepend=-1, append=-1), axis=1) > 0
        single = order[is_new[:-1] & is_new[1:]]
        single = single[~_in_two_cells(faces[single], simplices, cell)]
        corners = points[faces[single]]
        single = single[sizes(corners) > 1e-7 * np.ptp(corners, axis=1).max(axis=1) ** (size - 2)]
        (apex, simplex), corners = np.divmod(single, len(simplices)), points[faces[single]]
        normal = normals(corners)
        height = np.einsum("fa,fa->f", normal, corners[:, 0] - points[simplices[simplex, apex]])
        return cls(faces[single], cell[simplex], normal * np.sign(height)[:, None])


def _in_two_cells(faces: Ints, simplices: Ints, cell: Ints) -> Mask:
    """Whether two cells have all of each face's vertices. Quadratic cells may cut their common face differently."""

    def incidence(row: Ints, vertices: Ints) -> csr_array:
        shape, rows = (row.max(initial=0) + 1, simplices.max() + 1), np.repeat(row, vertices.shape[1])
        return csr_array((np.ones(len(rows), bool), (rows, vertices.ravel())), shape).astype(np.int8)

    common = (incidence(np.arange(len(faces)), faces) @ incidence(cell, simplices).T).tocoo()
    return np.bincount(common.row[common.data == faces.shape[1]], minlength=len(faces)) > 1


class Seams:
    """They cut bonds as any `Cut` does. Both faces of each crack are kept, in tiles of up to a spacing."""

    def __init__(self, mesh: Mesh, points: Floats, skin: Skin, spacing: float) -> None:
        self._spacing, self._margin = spacing, NUDGE * spacing
        corners, face = subdivided(points[skin.vertices], spacing)
        tile, other, gap = _opposite(Tiles(corners), skin.normal[face], spacing)
        pairs, pair = np.unique(np.column_stack([face[tile], face[other]]), axis=0, return_inverse=True)
        joined = _joined(mesh, skin, *pairs.T)
        self.joined_cells = skin.cell[pairs[joined]]
        """Pairs that are joined, though they may have no common vertex."""
        apart = ~np.isin(tile, tile[joined[pair.ravel()]])
        tile, other, overlaps = tile[apart], other[apart], gap[apart] < -1e-3 * spacing
        self._found, lips = Tiles(corners[np.unique(tile)]), np.unique(face[tile])
        # Where two faces overlap only one cuts, or the nodes between them would be cut loose.
        first = np.where(skin.cell[face[tile]] < skin.cell[face[other]], face[tile], face[other])
        tile = np.union1d(tile[~overlaps], np.flatnonzero(np.isin(face, first[overlaps])))

        self._tiles, outward = Tiles(corners[tile]), skin.normal[face[tile]]
        self._tree = KDTree(self._tiles.middle)
        self._normal = outward * np.where(outward @ nudged(np.zeros(points.shape[1]), 1) < 0, -1, 1)[:, None]
        self.inward = np.zeros(points.shape)
        """For each vertex on one face of a crack, a direction into its own side."""
        np.add.at(self.inward, skin.vertices[lips], -skin.normal[lips, None])

    def __len__(self) -> int:
        return len(self._normal)

    def cracks(self) -> list[tuple[Floats, float]]:
        """The lowest and the highest corner of each, and its area; or in 2D its length."""
        tiles = self._found
        i, j = KDTree(tiles.middle).query_pairs(2 * tiles.radius + self._spacing / 2, output_type="ndarray").T
        count, crack = connected_components(coo_array((np.ones(len(i)), (i, j)), (len(tiles.middle),) * 2))
        each = (tiles.corners[crack == number] for number in range(count))
        return [(np.array([own.min(axis=(0, 1)), own.max(axis=(0, 1))]), float(sizes(own).sum()) / 2) for own in each]

    def near(self, points: Floats, distance: float) -> Mask:
        return np.isfinite(self._tree.query(points, distance_upper_bound=1.01 * distance + self._tiles.radius)[0])

    def crosses(self, start: Floats, end: Floats) -> Mask:
        return self.meets(start, end)[0]

    def meets(self, start: Floats, end: Floats) -> tuple[Mask, Floats, Floats]:
        """At the first face that each segment reaches."""
        share, normal = np.full(len(start), np.inf), np.zeros(start.shape)
        for first in range(0, len(start), _AT_ONCE):
            segment, along, onward = self._crossings(start[first : first + _AT_ONCE], end[first : first + _AT_ONCE])
            order = np.argsort(-along)
            share[first + segment[order]], normal[first + segment[order]] = along[order], onward[order]
        cut = np.isfinite(share)
        return cut, share[cut], normal[cut]

    def _crossings(self, start: Floats, end: Floats) -> tuple[Ints, Floats, Floats]:
        length = np.linalg.norm(end - start, axis=1).max()
        count = int(length / self._spacing) + 1
        stops = start + ((np.arange(count) + 0.5) / count)[:, None, None] * (end - start)
        radius = 1.01 * (length / count / 2 + self._tiles.radius)
        stop, tile = pairs_within(stops.reshape(-1, start.shape[1]), self._tree, radius)
        segment = stop % len(start)
        level = np.einsum("ta,ta->t", self._tiles.middle, self._normal)[tile]
        low, high = (np.einsum("na,na->n", ends[segment], self._normal[tile]) - level for ends in (start, end))
        across = (low > -self._margin) != (high > -self._margin)
        segment, tile, low, high = segment[across], tile[across], low[across], high[across]
        along = low / (low - high)
        hit = self._tiles.covers(tile, start[segment] + along[:, None] * (end - start)[segment], self._margin)
        return segment[hit], along[hit], (self._normal[tile] * np.sign(high - low)[:, None])[hit]


def _opposite(tiles: Tiles, normal: Floats, spacing: float) -> tuple[Ints, Ints, Floats]:
    """Pairs of a tile and one that it looks at from close by, and the gap between them."""
    radius = tiles.radius + (_WIDEST + _DEEPEST) / 2 * spacing
    facing, ahead = normal * radius / _ASKEW, tiles.middle + (_WIDEST - _DEEPEST) / 2 * spacing * normal
    tile, other = pairs_within(np.hstack([ahead, -facing]), KDTree(np.hstack([tiles.middle, facing])), radius, np.inf)
    cosine = np.minimum(np.einsum("na,na->n", normal[tile], normal[other]), -1e-9)
    gap = np.einsum("na,na->n", tiles.middle[other] - tiles.middle[tile], normal[other]) / cosine
    kept = (cosine < _ASKEW**2 / 2 - 1) & (gap > -_DEEPEST * spacing) & (gap < _WIDEST * spacing)
    tile, other, gap = tile[kept], other[kept], gap[kept]
    kept = tiles.covers(other, tiles.middle[tile] + gap[:, None] * normal[tile], NUDGE * spacing)
    return tile[kept], other[kept], gap[kept]


def _joined(mesh: Mesh, skin: Skin, face: Ints, other: Ints) -> Mask:
    """For pairs of faces that lie against each other."""
    count = mesh.grid.n_points
    # Faces that are cut up differently, as at a hanging node, have the corners of the larger in common.
    both, against = np.append(face, other), np.append(other, face)
    own = np.arange(len(skin.cell))[:, None] * count + skin.vertices
    common = np.isin(own, both[:, None] * count + skin.vertices[against])
    closed, common = common.all(axis=1), common | ~mesh.is_corner[skin.vertices]  # a tie may list only the corners
    joined = np.take(closed, face) | np.take(closed, other) | _in_one_soup(mesh, skin.cell[face], skin.cell[other])

    def lies_in(vertices: Ints) -> Mask:
        listed = np.isin(np.arange(count), vertices) & mesh.is_corner
        return np.asarray((listed[skin.vertices] | common).all(axis=1) & (mesh.count_in_cells(listed)[skin.cell] > 0))

    for first, second in ([lies_in(vertices) for vertices in tie] for tie in mesh.ties):
        joined |= (first[face] & second[other]) | (second[face] & first[other])
    return np.asarray(joined)


def _in_one_soup(mesh: Mesh, cell: Ints, other: Ints) -> Mask:
    """Where no two cells have a common vertex, the file says nothing of what is joined."""
    instance = np.zeros(mesh.grid.n_cells, int) if mesh.instance is None else mesh.instance
    fills = (mesh.dimensions == mesh.dimensions[cell].max(initial=0))[mesh.cell_of_entry]
    last = np.full(mesh.grid.n_points, -1)
    last[mesh.connectivity[fills]] = mesh.cell_of_entry[fills]
    joined_cells = mesh.cell_of_entry[fills & (last[mesh.connectivity] != mesh.cell_of_entry)]
    return np.asarray((instance[cell] == instance[other]) & ~np.isin(instance[cell], instance[joined_cells]))
