"""How loads and imposed strains are spread over the nodes."""

from dataclasses import dataclass

import numpy as np

from ..array_types import Floats
from ..discretisation.facets import Facets
from ..discretisation.material_map import MaterialMap
from ..discretisation.regions import Regions
from ..errors import InputError, located
from ..law.interface import bulk_keys
from ..scene.boundary_keys import ImposedStrain, Load
from ..scene.schema import SceneKeys


def load_shape(load: Load, regions: Regions, mass: Floats) -> Floats:
    """The force on each node, for a unit of the load's value."""
    nodes, layer = regions.nodes, None
    if load.kind == "traction":
        layer = regions.flat_layer(regions.select(load.on)) if regions.holds_nodes(load.on) else None
        if layer is None:
            facets = regions.surface(load.on)
            return np.bincount(facets.node, facets.area, len(nodes)).astype(float)
    share = regions.select(load.on) * (mass if load.kind == "acceleration" else nodes.volume)
    if load.kind in ("force", "traction"):
        share /= nodes.domain.sum(share)
    return share * layer[0] if layer else share


@dataclass(frozen=True, eq=False)
class Pressure:
    facets: Facets
    area: float  # in the whole model

    def shape(self, count: int, faces: Floats | None = None) -> Floats:
        """The force of a unit pressure, by axis and node. `faces` replaces the facets' own, once they have turned."""
        faces = self.facets.face if faces is None else faces
        return np.array([np.bincount(self.facets.node, -component, count) for component in faces.T], float)


def place_pressure(load: Load, regions: Regions) -> Pressure:
    facets = regions.surface(load.on)
    return Pressure(facets, float(regions.nodes.domain.sum(facets.area)))


def strain_shape(strain: ImposedStrain, scene: SceneKeys, regions: Regions, materials: MaterialMap) -> Floats:
    """The strain that each node would take if it were free, for a unit of the value."""
    with located("on"):
        shape = regions.select(strain.on).astype(float)
    if strain.kind == "temperature":
        counts = regions.nodes.domain.sum_by(materials.material[shape > 0], len(scene.materials))
        for (name, law), count in zip(scene.materials.items(), counts, strict=True):
            if count and bulk_keys(law).thermal_expansion is None:
                raise InputError(f"needs materials.{name}.thermal_expansion. Add it, even if it is 0.", "temperature")
        shape *= materials.by_node(lambda law: bulk_keys(law).thermal_expansion or 0.0)
    # In plane strain, the strain that is prevented along z comes out in the plane.
    return shape * (1 + materials.poissons_ratio) if scene.model.rules.plane_strain else shape
