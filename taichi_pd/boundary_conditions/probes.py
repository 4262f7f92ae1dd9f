"""Probes. Most are weighted sums of displacements or forces; the rest have a gauge."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..array_types import Floats, Ints
from ..discretisation.regions import Regions
from ..errors import InputError, located
from ..scene.probe_keys import DisplacementProbe, MomentProbe, OpeningProbe, ReactionProbe, RotationProbe
from ..scene.schema import SceneKeys
from .boundary import Boundary
from .gauges import Gauge, place_gauge
from .loads import Moment

if TYPE_CHECKING:
    from ..discretisation.bars import Bars


@dataclass(frozen=True, eq=False)
class Probe:
    unit: str  # with "N" the weights are on net forces, and otherwise on displacements
    node: Ints
    weight: Floats  # by axis and node
    of_values: Floats  # weights on the boundary's values, for a load's own force
    direction: Floats
    of_reactions: Floats | None = None  # weights on those of `Boundary.reaction_count`
    gauge: Gauge | None = None


def place_probes(scene: SceneKeys, regions: Regions, boundary: Boundary, bars: "Bars | None") -> dict[str, Probe]:
    probes = {}
    for name, keys in scene.probes.items():
        with located(f"probes.{name}"):
            probes[name] = _placed(keys, regions, boundary, bars)
    return probes


def _placed(keys: Any, regions: Regions, boundary: Boundary, bars: "Bars | None") -> Probe:
    if isinstance(keys, ReactionProbe):
        with located("direction"):
            return _reaction(keys, boundary)
    size = len(boundary.holder)
    empty = Probe(keys.unit, np.zeros(0, int), np.zeros((size, 0)), np.zeros(len(boundary.keys)), np.zeros(size))
    if isinstance(keys, RotationProbe | MomentProbe):
        return _about_an_axis(keys, boundary, empty)
    if isinstance(keys, DisplacementProbe):
        with located("displacement"):
            share = regions.select(keys.displacement) * regions.nodes.volume
        direction = np.array(keys.direction)
        weight = np.outer(direction, share / regions.nodes.domain.sum(share))
    elif isinstance(keys, OpeningProbe):
        with located("opening"):
            weight, direction = _opening(np.array(keys.opening), regions)
    else:
        return replace(empty, gauge=place_gauge(keys, regions, bars))
    node = np.flatnonzero(weight.any(axis=0))
    return replace(empty, node=node, weight=weight[:, node], direction=direction)


def _about_an_axis(keys: RotationProbe | MomentProbe, boundary: Boundary, empty: Probe) -> Probe:
    is_moment, axis = isinstance(keys, MomentProbe), np.array(keys.axis or [0, 0, 1.0])
    name = keys.moment if isinstance(keys, MomentProbe) else keys.rotation
    if name not in boundary.plates:
        load = boundary.followers[name]
        assert isinstance(load, Moment)
        return replace(empty, of_values=(axis @ load.axis) * (np.array(boundary.keys) == f"loads.{name}.moment"))
    if is_moment and np.linalg.norm(boundary.plates[name].held[:, 3:] @ axis) < 1e-12:
        problem = (
            f"would read zero, since {name} is free to turn about that axis. For an applied moment, name the load."
        )
        raise InputError(problem, "moment")
    weights, first = np.zeros(boundary.reaction_count), boundary.first_of_plates + 6 * list(boundary.plates).index(name)
    weights[first + 3 * (not is_moment) :][:3] = axis
    return replace(empty, of_reactions=weights)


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
    elif name in boundary.followers:
        resultants = np.outer([other == name for other in boundary.followers], direction)
        of_reactions = np.concatenate([weights, resultants.ravel(), np.zeros(6 * len(boundary.plates))])
        return replace(force_of(weights, boundary, direction), of_reactions=of_reactions)
    else:
        first = (
            rigid[name].first_value if name in rigid else boundary.first_load + size * boundary.load_names.index(name)
        )
        weights[first : first + size] = direction
    if not np.any(np.abs(weights) > 1e-12):
        raise InputError(f"has no part along the axes that {name} holds, so would read zero. Turn it.")
    return force_of(weights, boundary, direction)
