"""A node's stress: that of the uniform state which best fits its bonds' stresses.

Deep inside a lattice this is the virial over the volume. At a surface the virial misses the bonds that are not there.
"""

from itertools import combinations_with_replacement

import numpy as np

from ..array_types import Floats, Ints
from ..lanes.table import BondTable
from ..law.family import Neighbourhood
from ..law.tensors import dyad, isotropic, repeats

_SLACK = 1e-3  # where the bonds say nothing of a component, as in a plate one node thick, it gets no stress


def stress_fits(rules: Neighbourhood, family: Ints, count: int, vector: Floats, area: Floats) -> Floats:
    """A matrix for each of `count` families, from each bond's family, its vector, and its force per bond stress."""
    length = np.linalg.norm(vector, axis=1)
    along, stiffness = dyad(vector / length[:, None]).T, isotropic(rules.dimension)
    moment, lever = np.zeros((count, *stiffness.shape)), area * length / 2
    for a, b in combinations_with_replacement(range(len(along)), 2):
        moment[:, a, b] = moment[:, b, a] = np.bincount(family, lever * along[a] * along[b], count)
    total = np.trace(moment, axis1=1, axis2=2)[..., None, None]
    inverse = np.linalg.inv(moment + np.where(total > 0, _SLACK * total, 1) * stiffness) * (1 + _SLACK) * (total > 0)
    scale = np.sqrt(repeats(rules.dimension))
    return np.asarray(rules.stress_per_bond_stress * rules.dimension * stiffness @ inverse * scale / scale[:, None])


def nodal_stress(virial: Floats, bonds: BondTable, volume: Floats) -> Floats:
    """One row for each node, from one row of `virial` for each component."""
    if bonds.stress_fits is None:
        return (virial / volume).T
    family = bonds.family
    return np.column_stack([np.einsum("nk,kn->n", row[family], virial) for row in bonds.stress_fits.swapaxes(0, 1)])
