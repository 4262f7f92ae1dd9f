"""Arrays of segments, triangles and tetrahedra. Each is by simplex, corner and axis."""

import math
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from ..array_types import Floats, Ints


def sizes(corners: Floats) -> Floats:
    """The length, area or volume of each."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.asarray(np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2)))) / math.factorial(edges.shape[1]))


def normals(faces: Floats) -> Floats:
    """Of unit length, for segments in a plane or triangles in space."""
    edges = faces[:, 1:] - faces[:, :1]
    normal = edges[:, 0, ::-1] * [1, -1] if faces.shape[2] == 2 else np.cross(edges[:, 0], edges[:, 1])
    return np.asarray(normal / np.linalg.norm(normal, axis=1, keepdims=True))


def subdivided(corners: Floats, longest: float) -> tuple[Floats, Ints]:
    """Halved until no edge is longer than that; and the simplex that each piece is of."""
    ends = np.array(list(combinations(range(corners.shape[1]), 2)))
    origin, pieces, origins = np.arange(len(corners)), [corners[:0]], [np.zeros(0, int)]
    while len(corners):
        length = np.linalg.norm(corners[:, ends[:, 0]] - corners[:, ends[:, 1]], axis=2)
        done = length.max(axis=1) <= longest
        pieces.append(corners[done])
        origins.append(origin[done])
        corners, (a, b), each = corners[~done], ends[length[~done].argmax(axis=1)].T, np.arange(np.sum(~done))
        first, second = corners.copy(), corners.copy()
        first[each, a] = second[each, b] = (corners[each, a] + corners[each, b]) / 2
        corners, origin = np.concatenate([first, second]), np.tile(origin[~done], 2)
    return np.concatenate(pieces), np.concatenate(origins)


class Tiles:
    """Small segments in a plane, or small triangles in space."""

    def __init__(self, corners: Floats) -> None:
        self.corners, self.middle = corners, corners.mean(axis=1)
        self.radius = float(np.linalg.norm(corners - self.middle[:, None], axis=2).max(initial=0))
        inverse = np.linalg.pinv(corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        self._slopes = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], axis=1)  # barycentric

    def covers(self, face: Ints, points: Floats, margin: float) -> np.ndarray:
        """Whether each point lies over its face, or within the margin of that."""
        slopes = self._slopes[face]
        shares = 1 / slopes.shape[1] + np.einsum("nka,na->nk", slopes, points - self.middle[face])
        return np.asarray((shares >= -margin * np.linalg.norm(slopes, axis=2)).all(axis=1))


def pairs_within(points: Floats, tree: KDTree, radius: float, norm: float = 2) -> tuple[Ints, Ints]:
    """Of one of the points and one of the tree's."""
    close = np.flatnonzero(np.isfinite(tree.query(points, p=norm, distance_upper_bound=radius)[0]))
    found = KDTree(points[close]).sparse_distance_matrix(tree, radius, norm, "ndarray")
    return close[found["i"]], found["j"]
