"""From a table's points to the nodes that a field of displacement holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..discretisation.nodes import Nodes
from ..errors import InputError
from ..scene.field_table import FieldTable

_NEIGHBOURS = 12  # of the table's points, from which the field is carried on beyond them


@dataclass(frozen=True, eq=False)
class HeldField:
    """Its arrays are by held axis of a node."""

    axis: Ints
    node: Ints
    weights: slice  # of the frames, among the boundary's values
    displacement: Floats  # by frame first

    @classmethod
    def of(cls, keys: FieldTable, chosen: Mask, nodes: Nodes, spacing: float, first_weight: int) -> "HeldField":
        node, found, last = np.flatnonzero(chosen), [], None
        for frame in keys.frames:
            if last is None or not np.array_equal(frame.points, last):
                last, (matrix, beyond) = frame.points, _interpolation(frame.points, nodes, node, spacing)
                if beyond:
                    problem = (
                        f"has no point within {beyond * 1e3:.3g} mm of a part of the region, at time {frame.time:g}"
                    )
                    raise InputError(f"{problem}. Check its unit and origin, or shrink the region.")
            found.append((matrix @ frame.displacement).T.ravel())
        weights = slice(first_weight, first_weight + len(found))
        return cls(np.repeat(keys.held, len(node)), np.tile(node, len(keys.held)), weights, np.array(found))


def _interpolation(points: Floats, nodes: Nodes, node: Ints, spacing: float) -> tuple[Any, float]:
    """A sparse matrix that keeps any linear field; and the distance to the points, if some node is too far from them.

    Points on a line or a plane say nothing of what changes across it, so the field is the same there.
    """
    from scipy.sparse import coo_array
    from scipy.spatial import Delaunay, KDTree

    centre, position = points.mean(axis=0), nodes.position[node, : points.shape[1]]
    tree = KDTree(points)
    pitch = float(np.median(tree.query(points, [2])[0])) if len(points) > 1 else 0.0
    axes = np.linalg.svd(points - centre, full_matrices=False)[2]
    axes = axes[np.ptp(points @ axes.T, axis=0) > pitch / 2]
    known, asked = (points - centre) @ axes.T, (position - centre) @ axes.T
    if not len(axes):
        raise InputError("has only one point at some time. Give two or more.")

    distance, near = KDTree(known).query(asked, [*range(1, min(_NEIGHBOURS, len(points)) + 1)])
    reach = 3 * max(float(np.median(tree.query(points, [min(2 * len(axes) + 1, len(points))])[0])), spacing)
    slope = np.linalg.pinv(known[near] - known[near[:, :1]], 0.05)
    weight = np.einsum("na,nak->nk", asked - known[near[:, 0]], slope)
    weight[:, 0] += 1 - weight.sum(axis=1)
    if len(axes) == 1:
        order = np.argsort(known[:, 0])
        above = np.searchsorted(known[order, 0], asked[:, 0])
        inside = (above > 0) & (above < len(order))
        corners = order[above[inside, None] - [1, 0]]
    else:
        triangles = Delaunay(known)
        simplex = triangles.find_simplex(asked)
        inside, corners = simplex >= 0, triangles.simplices[simplex[simplex >= 0]]
    shares = np.einsum(
        "na,nak->nk", asked[inside] - known[corners[:, 0]], np.linalg.pinv(known[corners] - known[corners[:, :1]])
    )
    shares[:, 0] = 1 - shares.sum(axis=1)
    weight[inside] = 0
    weight[inside, : len(axes) + 1], near[inside, : len(axes) + 1] = shares, corners

    domain = nodes.domain
    gap = domain.max(distance[~inside, 0], 0)
    if len(axes) < points.shape[1]:  # then it must at least come near the region
        gap = max(gap, domain.min(tree.query(position)[0]))
    rows = np.repeat(np.arange(len(node)), near.shape[1])
    matrix = coo_array((weight.ravel(), (rows, near.ravel())), (len(node), len(points))).tocsr()
    return matrix, float(gap) if gap > reach else 0.0
