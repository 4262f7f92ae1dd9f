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
            share, direction = share / regions.nodes.domain.sum(share), np.array(keys.direction)
        else:
            with located(f"probes.{name}.opening"):
                first, second = (regions.nearest(point, regions.cracks) for point in keys.opening)
                if regions.nodes.domain.any(first & second):
                    raise InputError("has both points on one node. Move them a spacing or more apart.")
            share, direction = second.astype(float) - first, np.subtract(keys.opening[1], keys.opening[0])
            direction /= np.linalg.norm(direction)
        node = np.flatnonzero(share)
        probes[name] = Probe("m", node, np.outer(direction, share[node]), np.zeros(len(boundary.keys)), direction)
    return probes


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
