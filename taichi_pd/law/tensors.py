"""Symmetric tensors, packed as vectors, and the isotropic ones that pair forces give."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ..array_types import Floats

SYMMETRIC = {2: ((0, 0), (1, 1), (0, 1)), 3: ((0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2))}
"""The order of the components, by dimension. It is ParaView's."""


def repeats(dimension: int) -> Floats:
    """How often each packed component stands in the whole tensor."""
    return np.array([1.0 + (a != b) for a, b in SYMMETRIC[dimension]])


def dyad(first: Floats, second: Floats | None = None) -> Floats:
    """The symmetric product of two vectors, or of one with itself. Its dot product is that of the whole tensors."""
    second, dimension = first if second is None else second, first.shape[-1]
    a, b = np.transpose(SYMMETRIC[dimension])
    return (first[..., a] * second[..., b] + first[..., b] * second[..., a]) / 2 * np.sqrt(repeats(dimension))


@cache
def isotropic(dimension: int) -> Floats:
    """The mean over all directions of dyad ⊗ dyad: the stiffness of bonds whose weights sum to 1."""
    unit = dyad(np.eye(dimension)).sum(axis=0)
    return (2 * np.eye(len(unit)) + np.outer(unit, unit)) / (dimension * (dimension + 2))


def shear_and_bulk(youngs_modulus: float, poissons_ratio: float) -> tuple[float, float]:
    return youngs_modulus / (2 + 2 * poissons_ratio), youngs_modulus / (3 - 6 * poissons_ratio)


def hooke(shear_modulus: float, bulk_modulus: float) -> Floats:
    """The isotropic stiffness in space, between tensors that are packed as `dyad` is."""
    unit = dyad(np.eye(3)).sum(axis=0)
    return 2 * shear_modulus * np.eye(6) + (bulk_modulus - 2 / 3 * shear_modulus) * np.outer(unit, unit)


def stiffness_ratios(stiffness: Floats, other: Floats) -> Floats:
    """The eigenvalues of one stiffness over another."""
    return np.linalg.eigvals(np.linalg.solve(other, stiffness)).real


def in_space(vectors: ArrayLike) -> Floats:
    """With three components."""
    given = np.asarray(vectors, float)
    return np.pad(given, [(0, 0)] * (given.ndim - 1) + [(0, 3 - given.shape[-1])])
