"""The facets of the whole model, where they now are."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..array_types import Floats, Ints
from ..discretisation.facets import Facets
from ..hashing import mix
from ..lanes.table import BondList
from ..model.model import Model

_SMOOTH = 0.8  # facets whose normals have a smaller product than this meet at an edge


@dataclass(frozen=True, eq=False)
class Surface:
    """Every process has all of it, since any part of the model may come to touch any other."""

    key: np.ndarray  # the same number for the same facet, whenever it is found
    number: Ints  # of its node
    body: Ints
    area: Floats
    width: Floats
    modulus: Floats
    curvature: Floats  # of the undeformed surface, in the direction in which it is most curved. Convex is positive.
    first_point: Floats  # in the undeformed body
    first_normal: Floats
    point: Floats
    normal: Floats
    displacement: Floats  # of its node
    earlier: Floats  # the same, when friction was last committed

    def __len__(self) -> int:
        return len(self.key)

    def __getitem__(self, chosen: Any) -> "Surface":
        return Surface(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def place(
        cls,
        model: Model,
        facets: Facets,
        curvature: Floats,
        displacement: Floats,
        earlier: Floats,
        gradient: Floats | None = None,
    ) -> "Surface":
        """`gradient` is that of the deformation at each facet, if rotations count."""
        node, offset, normal = facets.node, facets.offset, facets.normal
        number, spacing = model.domain.number[node], model.keys.model.spacing
        key = number.astype(np.uint64)
        for column in np.rint(np.hstack([offset / spacing * 997, normal * 9.7])).astype(np.int64).T:
            key = mix(key, column.astype(np.uint64))
        if gradient is not None:
            # The depth of a facet under its node stays as it is: the contact's own spring stands for that material.
            depth, normal = dot(offset, normal)[:, None], unit(turned(gradient, normal), normal)
            offset = depth * normal + np.einsum("fab,fb->fa", gradient, offset - depth * facets.normal)
        start, modulus = model.nodes.position[node], model.materials.by_node(lambda law: law.youngs_modulus)[node]
        fixed = key, number, model.nodes.body[node], facets.area, facets.width, modulus, curvature
        moving = start + displacement[node] + offset, normal, displacement[node], earlier[node]
        return cls(*model.processes.join(*fixed, start + facets.offset, facets.normal, *moving))

    @cached_property
    def first_tree(self) -> KDTree:
        return KDTree(self.first_point)

    def around(self, chosen: Ints, radius: float) -> tuple[Ints, Ints]:
        """Pairs of a place in `chosen` and a facet of the same smooth surface that was near it at the start."""
        found = KDTree(self.first_point[chosen]).sparse_distance_matrix(self.first_tree, radius, output_type="ndarray")
        place, other = found["i"], found["j"]
        own = chosen[place]
        same = (dot(self.first_normal[own], self.first_normal[other]) > _SMOOTH) & (self.body[own] == self.body[other])
        return place[same], other[same]


def curvatures(model: Model, facets: Facets) -> Floats:
    """For `Surface.place`: from how the normal turns between each facet and those around it."""
    still, spacing = np.zeros_like(model.nodes.position), model.keys.model.spacing
    surface = Surface.place(model, facets, np.zeros(len(facets)), still, still)
    own = model.processes.number(len(facets))[0] + np.arange(len(facets))
    place, other = surface.around(own, 1.5 * spacing)
    chord = surface.point[other] - surface.point[own[place]]
    turn = dot(surface.normal[other] - surface.normal[own[place]], chord)
    each = turn / np.maximum(dot(chord, chord), (0.3 * spacing) ** 2)
    convex, concave = np.zeros((2, len(facets)))
    np.maximum.at(convex, place, each)
    np.minimum.at(concave, place, each)
    curvature = np.where(convex > -concave, convex, concave)
    return np.where(np.abs(curvature) * spacing > 1e-5, curvature, 0.0)


def fracture_facets(model: Model, broken: BondList) -> Facets:
    """One in the middle of each broken bond between immediate neighbours, for each of its ends."""
    rules = model.keys.model.rules
    normal, area = broken.direction[:, : rules.dimension], rules.cell_volume / rules.spacing
    area *= 1 if model.grid else 0.5  # a particle has about twice as many immediate neighbours
    offset = normal * broken.length[:, None] / 2
    return Facets(broken.node, offset, normal, area * normal, np.full(len(broken), rules.spacing))


def turned(gradient: Floats, face: Floats) -> Floats:
    """An area times its normal, after a deformation. This is Nanson's formula."""
    if face.shape[1] == 2:
        return np.asarray(np.einsum("fab,fb->fa", gradient[:, ::-1, ::-1] * [[1, -1], [-1, 1]], face))
    columns = gradient.swapaxes(1, 2)
    return np.asarray(np.einsum("fba,fb->fa", np.cross(np.roll(columns, -1, 1), np.roll(columns, -2, 1)), face))


def dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("na,na->n", first, second))


def across(vector: Floats, normal: Floats) -> Floats:
    """The part of each vector that is at right angles to its unit normal."""
    return vector - dot(vector, normal)[:, None] * normal


def unit(vector: Floats, otherwise: Floats | float = 0.0) -> Floats:
    size = np.linalg.norm(vector, axis=1, keepdims=True)
    return np.asarray(np.where(size > 1e-12, vector / np.maximum(size, 1e-12), otherwise))
