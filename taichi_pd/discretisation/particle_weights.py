"""Weights for the bonds of particles, so that they have the stiffness that was calibrated on a lattice."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from ..array_types import Floats, Ints
from ..geometry.cracks import Cut
from ..geometry.solids import NUDGE
from ..law.family import Neighbourhood
from ..law.tensors import dyad, isotropic
from ..parallel import Domain
from .images import MirroredCells
from .surface_weights import SurfaceWeights

_NODES_AT_ONCE = 2000
_RESTRAINT = 2e-4  # keeps the weights in bounds where no choice fits, as at a corner


def lattice_index(position: Floats, volume: Floats, rules: Neighbourhood) -> Ints | None:
    """Each particle's place on a lattice, if they are the cells of one."""
    index = (position - position.min(axis=0)) / rules.spacing
    if np.abs(index - np.rint(index)).max() > NUDGE or not np.allclose(volume, rules.cell_volume, NUDGE, 0):
        return None
    return np.asarray(np.rint(index), np.int64)


def lattice_factors(
    rules: Neighbourhood, index: Ints, position: Floats, i: Ints, j: Ints, cuts: Sequence[Cut]
) -> Floats:
    """Particles that form a lattice get a lattice's factors."""
    shape = index.max(axis=0) + 1 + 2 * rules.reach
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    domain, stencil = Domain((index + rules.reach) @ strides, int(shape.prod())), rules.stencil
    bond = np.searchsorted(stencil @ strides, domain.cell[j] - domain.cell[i])
    bonded = np.zeros((len(stencil), len(index)), bool)
    bonded[bond, i] = True
    extents = np.full((*index.shape, 2), 0.5, np.float32)
    return SurfaceWeights(rules, stencil, strides, MirroredCells(domain), bonded, position, extents, cuts).factors(
        domain.cell[i], bond
    )


def fitted_factors(rules: Neighbourhood, volume: Floats, i: Ints, j: Ints, vector: Floats, area: Floats) -> Floats:
    """Each node asks for the factors that give it the right energy in every uniform strain. A bond takes the mean.

    The bonds are sorted by `i`, and `area` is their force per bond stress.
    """
    length = np.linalg.norm(vector, axis=1)
    share = area * length / 2 / (volume[i] * rules.stress_per_bond_stress * rules.dimension)
    start, asked = np.searchsorted(i, np.arange(len(volume) + 1)), np.ones(len(i))
    for first in range(0, len(volume), _NODES_AT_ONCE):
        ends = start[first : first + _NODES_AT_ONCE + 1]
        bond = ends[:-1, None] + np.arange(np.diff(ends).max())
        real = bond < ends[1:, None]
        bond = np.where(real, bond, 0)
        asked[bond[real]] = _fit(vector[bond] / length[bond][..., None], share[bond] * real)[real]
    forward, backward = np.lexsort((j, i)), np.lexsort((i, j))
    asked[forward] = (asked[forward] + asked[backward]) / 2
    return asked


def _fit(direction: Floats, share: Floats) -> Floats:
    """For each node, the factors of least relative entropy that make its bonds' stiffness isotropic and whole."""
    along, stiffness = dyad(direction), isotropic(direction.shape[-1])
    a, b = np.transpose(list(combinations_with_replacement(range(len(stiffness)), 2)))
    moments, wanted = along[..., a] * along[..., b], stiffness[a, b]
    exponent, factor = np.zeros((len(share), len(a))), np.ones(share.shape)
    left = np.arange(len(share))
    for _ in range(12):  # Newton's method, with its steps kept short
        terms = moments[left]
        weighted = (terms * (share * factor)[left, :, None]).swapaxes(1, 2)
        miss = wanted - weighted.sum(axis=2) - _RESTRAINT * exponent[left]
        step = np.linalg.solve(weighted @ terms + _RESTRAINT * np.eye(len(a)), miss[..., None])
        change = (terms @ step)[..., 0] * (share[left] > 0)
        largest = np.abs(change).max(axis=1, initial=0, keepdims=True)
        exponent[left] += step[..., 0] / np.maximum(largest, 1)
        factor[left] *= np.exp(change / np.maximum(largest, 1))
        left = left[largest[:, 0] > 0.05]
    return np.clip(factor, 0.02, 20)
