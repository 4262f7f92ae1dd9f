"""The loaded surface of particles, where the true one is not known.

Of irregular particles, all that is known is where their blurred density falls off. That surface is wavy, and its edges
are round. So a region's boundary may pass a little inside it, and a flat face is measured across the body, where the
edges take nothing away. Particles on a lattice have exact square faces, but show a sloping one as steps.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..array_types import Floats, Mask
from ..geometry.point_cloud import PointCloud
from ..scene.shapes import Shape
from .facets import Facets
from .nodes import Nodes

# In the particles' own size.
_ROUGH = 0.4  # how far the blurred surface strays from the true one
_STEPPED = 0.6  # and how far steps do
_SMOOTHING = 3.5  # the distance over which steps are averaged
_DEPTH = 0.5  # at which a flat face is measured
_SAMPLE = 1 / 6

_WAVY = 0.5  # a cosine: the waves of the blurred surface turn its normal less than this, and an edge turns it more


def rough_surface(
    cloud: PointCloud, body: int, nodes: Nodes, facets: Facets, region: Shape, normal: Floats | None
) -> Facets:
    """`facets` are the body's. If the region holds a flat layer of nodes, `normal` is that layer's."""
    size, domain = float(np.median(cloud.size)), nodes.domain
    points, reach = nodes.position[facets.node] + facets.offset, (_STEPPED if cloud.pitch else _ROUGH) * size
    near = _reaches(region, points, facets.normal, reach)
    resultant = domain.sum(facets.face[near])
    if normal is None and np.linalg.norm(resultant) > 0.5 * domain.sum(facets.area[near]):
        normal = resultant / np.linalg.norm(resultant)
    if normal is None or not resultant @ normal:
        return _curved_face(cloud, nodes, facets, region, size, reach)
    normal = normal * np.sign(resultant @ normal)
    ahead = near & (facets.normal @ normal > 0.5)
    facing, seen = domain.processes.join(points[ahead], facets.area[ahead] * (facets.normal[ahead] @ normal))
    if len(facing) < 2 or np.cov(facing @ normal, aweights=np.abs(seen), ddof=0) > (0.6 * reach) ** 2:
        return _curved_face(cloud, nodes, facets, region, size, reach)
    face, members = _flat_face(cloud, region, facing, normal, size, reach), np.flatnonzero(nodes.whole.body == body)
    own, node = domain.find(
        members[KDTree(nodes.whole.position[members]).query(face.offset - _DEPTH * size * normal)[1]]
    )
    face = replace(face[own], node=node, offset=face.offset[own] - nodes.position[node])
    sides = (region.distance(points) < -reach) & (np.abs(facets.normal @ normal) < 0.5)
    return Facets.join([face, replace(facets, face=facets.face - np.outer(facets.face @ normal, normal))[sides]])


def without_steps(cloud: PointCloud, nodes: Nodes, facets: Facets) -> Facets | None:
    """A lattice's facets, with the normals of the slopes that its steps stand for; or None, if it has no steps."""
    assert cloud.pitch
    points, pitch = nodes.position[facets.node] + facets.offset, cloud.pitch
    stepped = np.zeros(points.shape)  # the two axes of each riser, which goes from an inner corner to an outer one
    for across in np.vstack([np.eye(points.shape[1]), -np.eye(points.shape[1])]):
        diagonal = pitch * (across + facets.normal / 2)
        has_corners = cloud.contains(points + diagonal) & ~cloud.contains(points - diagonal)
        is_riser = has_corners & (facets.normal @ across == 0)
        stepped[is_riser] += np.abs(across + facets.normal[is_riser])
    (risers,) = nodes.domain.processes.join(points[stepped.any(axis=1)])
    if not len(risers):
        return None
    near, normal = KDTree(risers).query(points)[0] < _SMOOTHING * pitch, facets.normal.copy()
    sloping = near & (np.abs(normal) @ nodes.domain.sum(stepped) > 0)  # a cylinder's ends are no part of its slopes
    normal[sloping] = _mean_normals(nodes, facets[sloping], pitch, 0)
    return replace(facets, normal=normal)


def _mean_normals(nodes: Nodes, facets: Facets, size: float, least_cosine: float) -> Floats:
    """Over the surface around each facet, but for what turns further away from it than that."""
    points, radius = nodes.position[facets.node] + facets.offset, _SMOOTHING * size
    others, normals, faces = nodes.domain.processes.join(points, facets.normal, facets.face)
    pairs = KDTree(points).sparse_distance_matrix(KDTree(others), radius, output_type="ndarray")
    own, theirs, total = pairs["i"], pairs["j"], np.zeros(points.shape)
    is_alike = np.einsum("pa,pa->p", facets.normal[own], normals[theirs]) >= least_cosine
    weight = (1 - (pairs["v"] / radius) ** 2) ** 2  # with a flat top, so that a facet does not favour its own face
    np.add.at(total, own, (weight * is_alike)[:, None] * faces[theirs])
    return np.asarray(total / np.linalg.norm(total, axis=1, keepdims=True))


def _reaches(region: Shape, points: Floats, normal: Floats, reach: float) -> Mask:
    """Whether a move along the normal, of `reach` or less, brings each point into the region. That may be flat.

    The move must head nearly straight for the region, so that a slanting side of it is not widened.
    """
    gap = np.maximum(region.distance(points), 0)[:, None]
    left = [region.distance(points + np.clip(times * gap, -reach, reach) * normal) for times in (-1.5, -1, 1, 1.5)]
    return np.asarray(np.min(left, axis=0) <= 0.02 * reach)


def _curved_face(cloud: PointCloud, nodes: Nodes, facets: Facets, region: Shape, size: float, reach: float) -> Facets:
    """Trimmed to the region. At the body's own edges the region is taken to end with it, so nothing is trimmed."""

    def holds(some: Facets, step: Floats) -> Mask:
        middle = nodes.position[some.node] + some.offset
        held, held_there = (_reaches(region, place, some.normal, reach) for place in (middle, middle + step))
        held_there |= held & _reaches(region, middle + step, some.normal, 2 * reach)  # for a facet that is askew
        if (differs := held != held_there).any():
            onward = step[differs] * (1 + reach / np.linalg.norm(step[differs], axis=1, keepdims=True))
            held[differs] ^= cloud.density(middle[differs] + onward - size * some.normal[differs]) > 0.5
        return held

    facets = facets[region.distance(nodes.position[facets.node] + facets.offset) < reach + facets.width]
    if not cloud.pitch:  # waves would add to the area
        facets = replace(facets, normal=_mean_normals(nodes, facets, size, _WAVY))
    return facets.scaled(facets.share(holds))


def _flat_face(cloud: PointCloud, region: Shape, facing: Floats, normal: Floats, size: float, reach: float) -> Facets:
    """In small pieces. Their offsets are from the origin, and they have no nodes yet."""
    across, step = np.linalg.svd(normal[None])[2][1:], _SAMPLE * size
    ends = np.array([(facing @ across.T).min(axis=0) - 3 * size, (facing @ across.T).max(axis=0) + 3 * size])
    axes = (np.arange(low, high, step) for low, high in ends.T)
    points = np.stack(np.meshgrid(*axes), -1).reshape(-1, len(across)) @ across + np.median(facing @ normal) * normal
    points = points[_reaches(region, points, normal, reach)]
    inside, outside = (cloud.density(points + depth * size * normal) for depth in (-_DEPTH, 2 * _DEPTH))
    points = points[(inside > np.median(inside[inside > 0.2]) / 2) & (outside < 0.5)] if inside.any() else points[:0]
    normals, area = np.tile(normal, (len(points), 1)), step ** len(across) * cloud.rules.thickness
    return Facets(np.zeros(len(points), int), points, normals, area * normals, np.full(len(points), step))
