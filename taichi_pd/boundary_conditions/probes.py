"""Probes, each a weighted sum of displacements or forces."""

from dataclasses import dataclass, replace

import numpy as np

from ..array_types import Floats, Ints
from ..discretisation.regions import Regions
from ..errors import InputError, located
from ..scene.boundary_keys import DisplacementProbe, ReactionProbe
from ..scene.schema import SceneKeys
from .boundary import Boundary


@dataclass(frozen=True, eq=False)
class Probe:
    unit: str  # "m" sums displacements; "N" sums net forces
    node: Ints
    weight: Floats  # by axis and node
    of_values: Floats  # weights on the boundary's values, for a load's own force
    direction: Floats
    of_reactions: Floats | None = None  # weights on those of `Boundary.reaction_count`


def place_probes(scene: SceneKeys, regions: Regions, boundary: Boundary) -> dict[str, Probe]:
    probes = {}
    for name, keys in scene.probes.items():
        if isinstance(keys, ReactionProbe):
            with located(f"probes.{name}.direction"):
                probes[name] = _reaction(keys, boundary)
            continue
        if isinstance(keys, DisplacementProbe):
            with located(f"probes.{name}.displacement"):
                share = regions.select(keys.displacement) * regions.nodes.volume
            direction = np.array(keys.direction)
            weight = np.outer(direction, share / regions.nodes.domain.sum(share))
        else:
            with located(f"probes.{name}.opening"):
                weight, direction = _opening(np.array(keys.opening), regions)
        node = np.flatnonzero(weight.any(axis=0))
        probes[name] = Probe("m", node, weight[:, node], np.zeros(len(boundary.keys)), direction)
    return probes


def _opening(points: Floats, regions: Regions) -> tuple[Floats, Floats]:
    """Its weights and its direction. A point beyond a plane of symmetry reads the image of a node."""
    symmetry, direction = regions.nodes.symmetry, (points[1] - points[0]) / (np.linalg.norm(points[1] - points[0]) or 1)
    inward = symmetry.is_on(points) * symmetry.side * symmetry.margin
    first, second = (
        np.outer(direction * signs, regions.nearest(point, regions.cracks))
        for point, signs in zip(symmetry.folded(points) + inward, symmetry.signs_at(points), strict=True)
    )
    if not regions.nodes.domain.any(first != second):
        raise InputError("has both points on one node. Move them a spacing or more apart.")
    return second - first, direction


def force_of(weights: Floats, boundary: Boundary, direction: Floats) -> Probe:
    """The forces that the boundary's values put on the body, summed with `weights`."""
    per_value = np.append(weights, 0.0)  # the last is for free axes
    weight = -per_value[boundary.holder]  # a held node's net force is what its constraint takes up
    node = np.flatnonzero(weight.any(axis=0))
    of_reactions = np.pad(weights, (0, boundary.reaction_count - len(weights)))
    return Probe("N", node, weight[:, node], weights * boundary.totals, direction, of_reactions)


def _reaction(keys: ReactionProbe, boundary: Boundary) -> Probe:
    weights, name, direction = np.zeros(len(boundary.keys)), keys.reaction, np.array(keys.direction)
    rigid, size = {body.name: body for body in boundary.rigid}, len(direction)
    if name in boundary.holds:
        for hold in boundary.holds[name]:
            weights[hold.value] = direction @ hold.direction
    elif name in boundary.pressures:
        resultants = np.outer([other == name for other in boundary.pressures], direction)
        return replace(force_of(weights, boundary, direction), of_reactions=np.append(weights, resultants))
    else:
        first = (
            rigid[name].first_value if name in rigid else boundary.first_load + size * boundary.load_names.index(name)
        )
        weights[first : first + size] = direction
    if not np.any(np.abs(weights) > 1e-12):
        raise InputError(f"has no part along the axes that {name} holds, so would read zero. Turn it.")
    return force_of(weights, boundary, direction)
