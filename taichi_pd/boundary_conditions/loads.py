"""How loads and imposed strains are spread over the nodes."""

from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..discretisation.facets import Facets
from ..discretisation.loaded_surface import loaded_surface
from ..discretisation.material_map import MaterialMap
from ..discretisation.nodes import Nodes
from ..discretisation.regions import Regions
from ..errors import InputError
from ..law.interface import bulk_keys
from ..law.tensors import in_space
from ..parallel import Domain
from ..scene.boundary_keys import ImposedStrain, Load
from ..scene.schema import SceneKeys


def load_shape(load: Load, regions: Regions, mass: Floats) -> Floats:
    """The force on each node, for a unit of the load's value."""
    nodes, layer = regions.nodes, None
    if load.kind == "traction":
        layer = regions.flat_layer(regions.select(load.on)) if regions.holds_nodes(load.on) else None
        if layer is None or regions.grid is None:
            facets = loaded_surface(regions, load.on, layer[1] if layer else None)
            return np.bincount(facets.node, facets.area, len(nodes)).astype(float)
    share = regions.select(load.on) * (mass if load.kind == "acceleration" else nodes.volume)
    if load.kind in ("force", "traction"):
        share /= nodes.domain.sum(share)
    return share * layer[0] if layer else share


@dataclass(frozen=True, eq=False)
class Pressure:
    facets: Facets
    total: float  # its area, in the whole model
    skin: Floats | float  # see `skin_forces`

    def shape(self, count: int, faces: Floats | None = None) -> Floats:
        """The force of a unit pressure, by axis and node. `faces` replaces the facets' own, once they have turned."""
        faces = self.facets.face if faces is None else faces
        return np.array([np.bincount(self.facets.node, -component, count) for component in faces.T], float) - self.skin


@dataclass(frozen=True, eq=False)
class Moment:
    """Its forces grow with the distance from the region's middle, as those that spin a rigid body do."""

    node: Ints
    nodes: Nodes
    axis: Floats
    total: ClassVar[float] = 1.0

    @classmethod
    def of(cls, load: Load, regions: Regions) -> "Moment":
        moment = cls(np.flatnonzero(regions.select(load.on)), regions.nodes, np.array(load.axis or [0, 0, 1.0]))
        forces = in_space(moment.shape(len(regions.nodes)).T)
        if not np.allclose(
            regions.nodes.domain.sum(np.cross(in_space(regions.nodes.position), forces)), moment.axis, atol=1e-6
        ):
            raise InputError("has no nodes off the moment's axis. Widen the region.")
        return moment

    def shape(self, count: int, displacement: Floats | None = None) -> Floats:
        """The forces of a unit moment, by axis and node. With a `displacement`, their arms are the present ones."""
        domain, volume, position = self.nodes.domain, self.nodes.volume[self.node, None], self.nodes.position[self.node]
        position = position if displacement is None else position + displacement[self.node]
        arm = in_space(position - domain.sum(volume * position) / domain.sum(volume))
        spread = domain.processes.add_up((volume * arm).T @ arm)
        spin = np.linalg.pinv(np.trace(spread) * np.eye(3) - spread, 1e-9) @ self.axis
        forces = np.zeros((position.shape[1], count))
        forces[:, self.node] = (volume * np.cross(spin, arm)).T[: len(forces)]
        return forces


def place_pressure(load: Load, regions: Regions, skin_ratio: Floats | None) -> Pressure:
    facets = loaded_surface(regions, load.on)
    return Pressure(
        facets,
        float(regions.nodes.domain.sum(facets.area)),
        0.0 if skin_ratio is None else skin_forces(facets, regions, skin_ratio),
    )


def skin_ratios(scene: SceneKeys, regions: Regions, materials: MaterialMap) -> Floats | None:
    """For each node, the strain across a free surface over the strain along it, with the sign changed.

    It is 0 where a material states no Poisson's ratio, and None if `skin_forces` do not apply at all.
    """
    rules, ratios = scene.model.rules, [bulk_keys(law).poissons_ratio for law in scene.materials.values()]
    if not any(ratios) or regions.grid is None or scene.is_finite or rules.paper or not rules.surface_correction:
        return None
    ratio = materials.by_node(lambda law: bulk_keys(law).poissons_ratio or 0.0)
    return ratio if rules.dimension == 2 and not rules.plane_strain else ratio / (1 - ratio)


def skin_forces(facets: Facets, regions: Regions, skin_ratio: Floats) -> Floats:
    """By axis and node: the forces along a flat face that go with a unit tension across it.

    The material outside the outermost nodes is given to their bonds as if it were free of that stress. So it would not
    contract under it. These forces, at the rim of the loaded part, make it do so.
    """
    assert regions.grid
    nodes, strides = regions.nodes, regions.grid.strides
    forces, square = np.zeros(nodes.position.shape[::-1]), np.abs(facets.normal) > 1 - 1e-9
    for axis, side in product(range(len(strides)), (-1, 1)):
        own = facets[square[:, axis] & (facets.normal[:, axis] * side > 0)]
        loaded = regions.grid.cells.spread(np.bincount(own.node, minlength=len(nodes)) > 0, False)
        tension = skin_ratio[own.node] * np.abs(own.offset[:, axis]) * own.area
        for along, way in product(set(range(len(strides))) - {axis}, (-1, 1)):
            rim = ~loaded[nodes.domain.cell[own.node] + way * strides[along]]
            width = regions.spacing + 2 * way * own.offset[:, along]  # of the cell at the rim
            np.add.at(forces[along], own.node[rim], -way * (tension / width)[rim])
    return forces


def traction_skin(load: Load, regions: Regions, skin_ratio: Floats) -> tuple[int, Floats] | None:
    """For a traction on a flat face: the axis of its normal, and the forces per unit of traction along it."""
    if load.kind != "traction" or not regions.holds_nodes(load.on):
        return None
    chosen = regions.select(load.on)
    if (layer := regions.flat_layer(chosen)) is None or np.abs(layer[1]).max() < 1 - 1e-9:
        return None
    axis, facets = int(np.argmax(np.abs(layer[1]))), regions.facets
    facets = facets[chosen[facets.node] & (np.abs(facets.normal[:, axis]) > 1 - 1e-9)]
    domain = regions.nodes.domain
    side = domain.sum(facets.normal[:, axis]) / domain.sum(chosen)
    return (axis, side * skin_forces(facets, regions, skin_ratio)) if abs(side) > 1 - 1e-6 else None


def strain_shape(
    strain: ImposedStrain, region: Mask, scene: SceneKeys, domain: Domain, materials: MaterialMap
) -> Floats:
    """The strain that each node would take if it were free, for a unit of the value."""
    shape = region.astype(float)
    if strain.kind == "temperature":
        counts = domain.sum_by(materials.material[region], len(scene.materials))
        for (name, law), count in zip(scene.materials.items(), counts, strict=True):
            if count and bulk_keys(law).thermal_expansion is None:
                raise InputError(f"needs materials.{name}.thermal_expansion. Add it, even if it is 0.", "temperature")
        shape *= materials.by_node(lambda law: bulk_keys(law).thermal_expansion or 0.0)
    # In plane strain, the strain that is prevented along z comes out in the plane.
    return shape * (1 + materials.poissons_ratio) if scene.model.rules.plane_strain else shape
