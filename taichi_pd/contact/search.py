"""Which facets are near another surface, and how their gaps depend on the displacement (see docs/theory.md)."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, vstack
from scipy.spatial import KDTree

from ..array_types import Floats, Ints
from ..boundary_conditions.boundary import RigidBody
from ..geometry.symmetry import Symmetry
from ..scene.shapes import Box
from .surface import Surface, across, dot, unit

DEFORMABLE = -1  # in place of a rigid body's first value
_FAR = 1e9  # m
_FACING = -0.3  # facets can touch if the product of their normals is less than this
_DEEPEST = 0.6  # spacings. A facet that is further behind another belongs to the far side of a thin part.
_ALIGNED = np.cos(np.radians(15))


@dataclass(frozen=True, eq=False)
class Links:
    """Each is a spring that can only push, between one facet and the surface opposite it.

    The facet's motion against that surface is `terms` times the facets' displacement, less that of any rigid body.
    """

    terms: Any  # a sparse matrix
    facet: Ints
    partner: Ints  # the first of the boundary's values for a rigid body, or DEFORMABLE; or less, for an image
    normal: Floats  # along which the facet is pushed
    gap: Floats
    stiffness: Floats
    friction: Floats

    def __len__(self) -> int:
        return len(self.facet)

    @classmethod
    def join(cls, parts: Sequence["Links"]) -> "Links":
        columns = [np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)[1:]]
        return cls(vstack([part.terms for part in parts], format="csr"), *columns)


def rigid_links(
    surface: Surface, body: RigidBody, moved: Floats, reach: float, spacing: float, finite: bool, at_rest: bool
) -> Links:
    """For the facets within `reach` of a rigid body that has `moved`."""

    def distance(points: Floats) -> Floats:
        return body.shape.distance(points - moved)

    def gradient(points: Floats) -> Floats:
        steps = 1e-4 * spacing * np.eye(points.shape[1])
        return unit(np.column_stack([distance(points + step) - distance(points - step) for step in steps]))

    facet = np.flatnonzero(distance(surface.point) < reach)
    outward = gradient(surface.point[facet])
    facing = dot(outward, surface.normal[facet]) < _FACING
    facet, outward = facet[facing], outward[facing]
    near, own = surface[facet], surface.curvature[facet]

    # A roller may touch between the middles of two facets. Find where, from the slope and the curvature of the gap.
    slope, half = across(outward, near.normal), near.width[:, None] / 2
    downhill, centre = -unit(slope), distance(near.point)
    ahead, behind = distance(near.point + half * downhill), distance(near.point - half * downhill)
    other = (ahead + behind - 2 * centre) / half[:, 0] ** 2
    shift = _to_lowest_point(np.linalg.norm(slope, axis=1), own + other, near)
    step = shift[:, None] * downhill - _sag(own, shift)[:, None] * near.normal
    terms = _interpolation(surface, facet, step * (shift > 0)[:, None], spacing, finite)
    points = near.point + step + (0 if finite else terms @ surface.displacement - near.displacement)

    normal = gradient(points)
    if at_rest:  # the flatter surface gives the normal, or rollers would push a beam sideways by rounding alone
        flatter = (np.abs(own) + 1e-5 / spacing < np.abs(other)) & (-dot(normal, near.normal) > _ALIGNED)
        normal[flatter] = -near.normal[flatter]
    each = np.ones(len(facet), int)
    stiffness = 2 * near.modulus * near.area / spacing
    return Links(terms, facet, body.first_value * each, normal, distance(points), stiffness, body.friction * each)


def image_links(surface: Surface, symmetry: Symmetry, axis: int, reach: float, spacing: float, finite: bool) -> Links:
    """A body meets its image as it would a fixed, smooth wall."""
    wall = np.outer([-1, 1], np.full(len(symmetry.side), _FAR))
    wall[int(symmetry.side[axis] > 0), axis] = symmetry.origin[axis]
    body = RigidBody("", Box.model_construct(box=wall.tolist()), DEFORMABLE - 1 - axis, 0.0)
    return rigid_links(surface, body, 0 * symmetry.origin, reach, spacing, finite, at_rest=False)


def body_links(surface: Surface, friction: float, reach: float, spacing: float) -> Links:
    """For the facets within `reach` of others that face them. Both sides get a link, each with half the stiffness."""
    facet, other = _facing_pairs(surface, reach, spacing)
    apart = surface.point[facet] - surface.point[other]
    width = (surface.width[facet] + surface.width[other]) / 2
    gap, aside = dot(apart, surface.normal[other]), np.linalg.norm(across(apart, surface.normal[other]), axis=1)
    kept = (gap > -_DEEPEST * spacing) & (gap < reach) & (aside < width * (1 - 1e-3))
    nearest = np.full(len(surface), np.inf)
    np.minimum.at(nearest, facet[kept], gap[kept])
    kept &= gap < nearest[facet] + 0.3 * spacing  # of two surfaces in front of a facet, only the first counts
    facet, other, weight = facet[kept], other[kept], (surface.area[other] * (1 - aside / width))[kept]

    slave, link = np.unique(facet, return_inverse=True)
    covered = np.bincount(link, weight, len(slave))
    opposite = csr_array((weight / covered[link], (link, other)), shape=(len(slave), len(surface)))
    near, bends = surface[slave], (surface.curvature[slave], opposite @ surface.curvature)

    def gaps(point: Floats, normal: Floats) -> tuple[Floats, Floats]:
        """With the mean of two normals, the distance from a point to a circle is right to second order."""
        theirs = unit(opposite @ normal)
        each = dot(point[facet] - point[other], unit(normal[other] + theirs[link]))
        gap = np.bincount(link, each * weight, len(slave)) / covered
        slope = np.linalg.norm(across(theirs, normal[slave]), axis=1)
        shift = _to_lowest_point(slope, bends[0] + bends[1], near)
        return gap - shift * (slope - (bends[0] + bends[1]) * shift / 2), theirs

    gap, normal = gaps(surface.point, surface.normal)
    # Surfaces that were made to touch do not press on each other, whatever the error in finding them.
    neighbours = np.linalg.norm(near.first_point - opposite @ surface.first_point, axis=1) < 1.5 * spacing
    gap -= neighbours * np.clip(gaps(surface.first_point, surface.first_normal)[0], -_DEEPEST * spacing, 0)
    flatter = (np.abs(bends[0]) < np.abs(bends[1])) & (-dot(normal, near.normal) > _ALIGNED)
    normal[flatter] = -near.normal[flatter]

    whole = near.area * spacing / np.maximum(near.width, 0.5 * spacing)  # what lies opposite a facet that is covered
    in_series = 2 / (1 / near.modulus + opposite @ (1 / surface.modulus))
    stiffness = in_series * near.area / spacing * np.minimum(covered / np.maximum(whole, 1e-300), 1) / 2
    each = np.ones(len(slave), int)
    return Links(
        _picking(slave, len(surface)) - opposite, slave, DEFORMABLE * each, normal, gap, stiffness, friction * each
    )


def softened(links: Links, surface: Surface, most: Floats) -> Links:
    """With less stiffness wherever a node has so many links that the time step would be too long for them.

    `most` is what the time step allows at each facet's node, as a bound of Gershgorin's on the eigenvalues.
    """
    terms, dimension = abs(links.terms).tocoo(), links.normal.shape[1]
    nodes, first, which = np.unique(surface.number[terms.col], return_index=True, return_inverse=True)
    along = links.normal[:, :, None] * links.normal[:, None, :]
    tensor = np.where(links.friction[:, None, None] > 0, np.eye(dimension), along).reshape(len(links), dimension**2)
    weight = terms.data * (links.stiffness * terms.sum(axis=1))[terms.row]
    on_nodes = csr_array((weight, (which, terms.row)), shape=(len(nodes), len(links))) @ tensor
    bound = np.abs(on_nodes).reshape(len(nodes), dimension, dimension).sum(axis=2).max(axis=1, initial=1e-300)
    share = np.ones(len(links))
    np.minimum.at(share, terms.row, (most[terms.col[first]] / bound)[which])
    return replace(links, stiffness=share * links.stiffness)


def _facing_pairs(surface: Surface, reach: float, spacing: float) -> tuple[Ints, Ints]:
    """Each pair comes twice. Facets that were back to back from the start are the two sides of one part."""
    i, j = KDTree(surface.point).query_pairs(np.hypot(reach, spacing), output_type="ndarray").T
    kept = dot(surface.normal[i], surface.normal[j]) < _FACING
    i, j = i[kept], j[kept]
    apart = surface.first_point[i] - surface.first_point[j]
    behind = dot(apart, surface.first_normal[j] - surface.first_normal[i]) < -0.5 * spacing
    one_part = (surface.body[i] == surface.body[j]) & behind & (np.linalg.norm(apart, axis=1) < 2 * spacing)
    kept = ~one_part & (surface.number[i] != surface.number[j])
    return np.concatenate([i[kept], j[kept]]), np.concatenate([j[kept], i[kept]])


def _to_lowest_point(slope: Floats, curvature: Floats, facets: Surface) -> Floats:
    """How far it is from each facet's middle to where the gap is least. This fades to 0 as that point leaves it."""
    within = facets.width / 2 * np.sqrt(facets.point.shape[1] - 1)
    convex = curvature * facets.width > 1e-5
    shift = convex * slope / np.where(convex, curvature, 1)
    return np.asarray(shift * np.clip(2 - shift / within, 0, 1))


def _sag(curvature: Floats, distance: Floats) -> Floats:
    """Of a circle, below its tangent."""
    return curvature * distance**2 / (1 + np.sqrt(np.maximum(1 - (curvature * distance) ** 2, 0)))


def _picking(chosen: Ints, count: int) -> Any:
    return csr_array((np.ones(len(chosen)), (np.arange(len(chosen)), chosen)), shape=(len(chosen), count))


def _interpolation(surface: Surface, facet: Ints, step: Floats, spacing: float, finite: bool) -> Any:
    """The weights on the facets that give the displacement a `step` away from each of these, along the surface."""
    moved = np.flatnonzero(step.any(axis=1))
    place, other = surface.around(facet[moved], 2.3 * spacing)
    link, points = moved[place], surface.point if finite else surface.first_point
    apart = points[facet[link]] + step[link] - points[other]
    weight = surface.area[other] * np.maximum(1 - np.linalg.norm(apart, axis=1) / spacing, 0)
    weight /= np.bincount(link, weight, len(facet))[link]
    still = np.setdiff1d(np.arange(len(facet)), moved)
    entries = np.append(weight, np.ones(len(still))), (np.append(link, still), np.append(other, facet[still]))
    return coo_array(entries, shape=(len(facet), len(surface))).tocsr()
