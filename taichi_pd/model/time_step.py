"""The stable step of explicit dynamics."""

import math

import numpy as np

from ..array_types import Floats
from ..discretisation.material_map import MaterialMap
from ..lanes.table import BondTable
from ..law.family import Neighbourhood
from ..scene.schema import SceneKeys

_SAFETY = 0.85


def contact_allowance(rules: Neighbourhood) -> float:
    """The stiffness that contact may add to any node, over its Young's modulus. It is that of two half cells."""
    return 4 * rules.cell_volume / rules.spacing**2


def time_steps(
    keys: SceneKeys, bonds: BondTable, materials: MaterialMap, of_bars: Floats | None
) -> tuple[float, float]:
    """The default step and the longest that is safe. The paper's rule sums a node's stiffness over all directions."""

    def step(stiffness_per_mass: np.ndarray) -> float:
        return _SAFETY * math.sqrt(2 / bonds.domain.max(stiffness_per_mass, 0))

    rules = keys.model.rules
    gain = materials.stiffening * np.maximum(materials.contrast.claim * materials.contrast.volume, 1)
    if rules.paper:
        usual = longest = step(bonds.node_stiffness * (1 + gain) / materials.mass)
    else:
        per_modulus = (rules.weights(rules.stencil) / np.linalg.norm(rules.stencil, axis=1)).sum() / rules.spacing
        bulk = [per_modulus * materials.calibrated[name].modulus / law.density for name, law in keys.materials.items()]
        longest = step(bonds.greatest_stiffness * (1 + gain) / materials.mass)
        usual = min(step(np.array(bulk)[materials.material]), longest)
    if keys.has_contact or of_bars is not None:
        springs = materials.by_node(lambda law: law.youngs_modulus) * contact_allowance(rules) * keys.has_contact
        springs += 0.0 if of_bars is None else of_bars
        longest = min(longest, step((bonds.greatest_stiffness * (1 + gain) + springs / 2) / materials.mass))
    return min(usual, longest), longest
