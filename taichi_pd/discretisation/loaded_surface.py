"""The part of the free surface that a region names, for tractions and pressures."""

from typing import Any

import numpy as np

from ..array_types import Floats, Mask
from ..errors import InputError
from ..scene.shapes import Nearest, Shape
from .facets import Facets
from .regions import Regions

_ON_BOUNDARY = 0.02  # spacings. A mesh only comes this near to the circle that it stands for.
_BULGE = 0.1  # spacings, by which a curved surface may leave the plane of a facet


def loaded_surface(regions: Regions, region: str | Shape | Nearest, layer: Floats | None = None) -> Facets:
    """If the region is a flat `layer` of nodes with that normal, it is their face, whether it reaches that or not."""
    if not isinstance(region, Shape):
        facets = regions.facets[_of_nodes(regions, region)]
        facets = facets if regions.grid else _of_particles(regions, facets, None, layer)
    elif regions.grid:
        facets = surface_in(regions, regions.facets, region, layer)
    else:
        facets = _of_particles(regions, regions.facets, region, layer)
    facets = facets if layer is None else facets[np.abs(facets.normal @ layer) > 0.5]
    if not regions.nodes.domain.processes.add_up(len(facets)):
        raise InputError("holds no free surface. Move or widen the region, so that it reaches a surface.")
    return facets


def surface_in(
    regions: Regions, facets: Facets, shape: Shape, layer: Floats | None, is_trimmed: bool = False
) -> Facets:
    """Unless it `is_trimmed` to the shape, a facet is wholly in or out, as its middle is."""
    spacing, normal = regions.spacing, _normal(regions, shape, layer)

    def is_beside(outward: Floats) -> Mask | bool:
        """A layer at one face ends at the faces beside it. Those lie on its boundary, but are not meant."""
        return normal is not None and np.abs(outward @ normal) <= 0.5

    def holds(points: Floats, outward: Floats) -> Mask:
        depth = -shape.distance(points)
        if layer is not None:
            depth = np.maximum(depth, -shape.distance(points - 0.5 * spacing * outward))
        return np.asarray(depth > np.where(is_beside(outward), 1, -1) * _ON_BOUNDARY * spacing)

    def holds_at(some: Facets, step: Floats) -> Mask:
        place = regions.nodes.position[some.node] + some.offset + step
        bulge = np.where(some.is_square | is_beside(some.normal), 0, _BULGE * spacing)[:, None] * some.normal
        return holds(place + bulge, some.normal) | holds(place - bulge, some.normal)

    points = regions.nodes.position[facets.node] + facets.offset
    share = 1.0 * holds(points, facets.normal)
    if is_trimmed and len(rim := np.flatnonzero(shape.distance(points) < spacing)):
        share[rim] = facets[rim].share(holds_at)
    return facets.scaled(share)


def _normal(regions: Regions, shape: Shape, layer: Floats | None) -> Floats | None:
    """That of the nodes in the shape, if they are a flat layer."""
    found = regions.flat_layer(regions.inside(shape)) if layer is None and regions.holds_nodes(shape) else None
    return found[1] if found else layer


def _of_particles(regions: Regions, facets: Facets, shape: Shape | None, layer: Floats | None) -> Facets:
    from .rough_surfaces import rough_surface, without_steps

    nodes, normal, parts = regions.nodes, _normal(regions, shape, layer) if shape else layer, []
    is_square = normal is not None and np.abs(normal).max() > 1 - 1e-9
    for body, solid in enumerate(regions.solids):
        cloud: Any = solid.geometry
        own = facets[nodes.body[facets.node] == body]
        smooth = without_steps(cloud, nodes, own) if getattr(cloud, "pitch", None) and not is_square else None
        own = own if smooth is None else smooth
        if shape and (solid.is_rough or smooth is not None):
            parts.append(rough_surface(cloud, body, nodes, own, shape, normal))
        else:
            parts.append(surface_in(regions, own, shape, layer, is_trimmed=True) if shape else own)
    return Facets.join(parts)


def _of_nodes(regions: Regions, region: str | Nearest) -> Mask:
    """Which facets are those of its nodes; or for a mesh's group of faces, which lie in those faces."""
    facets, spacing, position = regions.facets, regions.spacing, regions.nodes.position
    chosen = regions.select(region)[facets.node]
    if not (isinstance(region, str) and (found := regions.find_group(region))):
        return chosen
    inside, samples = regions.group_parts(*found)
    if not len(samples):
        return chosen
    from scipy.spatial import KDTree

    points = position[facets.node] + facets.offset
    distance, nearest = KDTree(samples).query(points - 0.01 * spacing * facets.normal)
    aside = np.abs(np.einsum("fa,fa->f", samples[nearest] - points, facets.normal)) > 0.05 * spacing
    chosen = (distance < 0.3 * spacing) & ~(aside & facets.is_square)  # as round the corner of a face
    chosen[chosen] = ~regions.across_seams(samples[nearest[chosen]], position[facets.node[chosen]])
    return np.asarray(chosen | inside[facets.node])
