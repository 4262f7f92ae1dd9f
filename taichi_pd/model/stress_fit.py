"""A node's stress: that of the uniform state which best fits its bonds' stresses.

Deep inside a lattice this is the virial over the volume. At a surface the virial misses the bonds that are not there.
"""

from itertools import combinations_with_replacement

import numpy as np

from ..law.family import Floats, Neighbourhood
from ..law.tensors import dyad, isotropic, repeats
from .bonds import Bonds
from .nodes import Ints

_SLACK = 1e-3  # where the bonds say nothing of a component, as in a plate one node thick, it gets no stress


def stress_fits(pattern: Ints, patterns: int, vector: Floats, area: Floats, rules: Neighbourhood) -> Floats:
    """`Bonds.stress_fit`, from each row's pattern, its vector, and its force per bond stress in each lane."""
    length = np.linalg.norm(vector, axis=1)
    along, stiffness = dyad(vector / length[:, None]).T, isotropic(rules.dimension)
    moment = np.zeros((patterns, area.shape[1], *stiffness.shape))
    for a, b in combinations_with_replacement(range(len(along)), 2):
        for lane, areas in enumerate(area.T):
            weight = areas * length / 2 * along[a] * along[b]
            moment[:, lane, a, b] = moment[:, lane, b, a] = np.bincount(pattern, weight, patterns)
    total = np.trace(moment, axis1=2, axis2=3)[..., None, None]
    inverse = np.linalg.inv(moment + np.where(total > 0, _SLACK * total, 1) * stiffness) * (1 + _SLACK) * (total > 0)
    scale = np.sqrt(repeats(rules.dimension))
    return np.asarray(rules.stress_per_bond_stress * rules.dimension * stiffness @ inverse * scale / scale[:, None])


def nodal_stress(virial: Floats, bonds: Bonds, volume: Floats) -> Floats:
    """One row for each node, from one row of `virial` for each component."""
    if bonds.stress_fit is None:
        return (virial / volume).T
    block, lane = np.divmod(bonds.slot, bonds.lanes)
    rows = np.moveaxis(bonds.stress_fit, 2, 0)
    return np.column_stack([np.einsum("nk,kn->n", row[bonds.pattern[block], lane], virial) for row in rows])
