"""The stable step of explicit dynamics."""

import math

import numpy as np

from ..discretisation.material_map import MaterialMap
from ..lanes.table import BondTable
from ..scene.schema import SceneKeys

_SAFETY = 0.85


def time_steps(keys: SceneKeys, bonds: BondTable, materials: MaterialMap) -> tuple[float, float]:
    """The default step and the longest that is safe. The paper's rule sums a node's stiffness over all directions."""

    def step(stiffness_per_mass: np.ndarray) -> float:
        return _SAFETY * math.sqrt(2 / bonds.domain.max(stiffness_per_mass, 0))

    rules = keys.model.rules
    if rules.paper:
        return (step(bonds.node_stiffness / materials.mass),) * 2
    per_modulus = (rules.weights(rules.stencil) / np.linalg.norm(rules.stencil, axis=1)).sum() / rules.spacing
    bulk = [per_modulus * materials.calibrated[name].modulus / law.density for name, law in keys.materials.items()]
    longest = step(bonds.greatest_stiffness / materials.mass)
    return min(step(np.array(bulk)[materials.material]), longest), longest
