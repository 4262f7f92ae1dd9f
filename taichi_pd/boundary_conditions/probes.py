"""Probes, each a weighted sum of displacements or forces."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..array_types import Floats, Ints
from ..discretisation.regions import Regions
from ..errors import InputError, located
from ..geometry.cracks import CrackSurface
from ..scene.schema import AXES, DisplacementProbe, ReactionProbe, SceneKeys
from .boundary import Boundary


@dataclass(frozen=True, eq=False)
class Probe:
    unit: str  # "m" sums displacements; "N" sums net forces
    node: Ints
    weight: Floats  # by axis and node
    of_values: Floats  # weights on the boundary's values, for a load's own force
    direction: Floats


def place_probes(
    scene: SceneKeys, regions: Regions, boundary: Boundary, cuts: Sequence[CrackSurface]
) -> dict[str, Probe]:
    probes = {}
    for name, keys in scene.probes.items():
        if isinstance(keys, ReactionProbe):
            with located(f"probes.{name}.direction"):
                probes[name] = _reaction(keys, scene, boundary)
            continue
        if isinstance(keys, DisplacementProbe):
            with located(f"probes.{name}.displacement"):
                share = regions.select(keys.displacement) * regions.nodes.volume
            share, direction = share / regions.nodes.domain.sum(share), np.array(keys.direction)
        else:
            with located(f"probes.{name}.opening"):
                first, second = (regions.nearest(point, cuts) for point in keys.opening)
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
    totals = np.concatenate([np.zeros(boundary.first_load), np.repeat(boundary.load_totals, len(boundary.holder))])
    return Probe("N", node, weight[:, node], weights * totals, direction)


def _reaction(keys: ReactionProbe, scene: SceneKeys, boundary: Boundary) -> Probe:
    weights, name = np.zeros(len(boundary.keys)), keys.reaction
    for axis, part in enumerate(keys.direction):
        if name in scene.constraints:
            key = f"constraints.{name}.{AXES[axis]}"
        else:
            key = f"loads.{name}.{scene.loads[name].kind}[{axis}]"
        if key in boundary.keys:
            weights[boundary.keys.index(key)] = part
    if not weights.any():
        raise InputError(f"has no part along the axes that {name} holds, so would read zero. Turn it.")
    return force_of(weights, boundary, np.array(keys.direction))
