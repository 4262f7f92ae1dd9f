"""Eliminating some unknowns from a dense, symmetric, positive definite matrix."""

from functools import cache

import numpy as np

from ...array_types import Floats
from ...errors import RunError

_AT_ONCE = 60  # unknowns. Beyond this, halving is quicker.


def eliminate(matrix: Floats, own: int) -> tuple[Floats, Floats]:
    """The first `own` unknowns. Returns a factor G, and the stiffness that is left on the others.

    G times the force on the first gives a vector y, followed by what is added to the force on the others. Its transpose
    times y and the motion of the others gives the motion of the first. The work of those forces is y · y, and stays
    positive however G is rounded.
    """
    for shift in (0, *10.0 ** np.arange(-10, 3, 2)):  # rounding can make a rigid motion's stiffness negative
        if shift:
            matrix = matrix + np.diag(shift * np.abs(matrix).max() * (np.arange(len(matrix)) < own))
        try:
            return _eliminate(matrix, own)
        except np.linalg.LinAlgError:
            continue
    raise RunError("the stiffness is not finite")


def _eliminate(matrix: Floats, own: int) -> tuple[Floats, Floats]:
    factor = np.zeros((len(matrix), own))
    if own <= _AT_ONCE:
        # NumPy cannot invert a triangle. But below the factor L of this larger matrix stands the transpose of L⁻¹.
        bordered = _identities(own).copy()
        bordered[:own, :own] = matrix[:own, :own]
        factor[:own] = np.linalg.cholesky(bordered)[own:, :own].T
    else:
        half = own // 2
        first, rest = _eliminate(matrix[:own, :own], half)
        factor[:half, :half], factor[half:own, half:] = first[:half], _eliminate(rest, own - half)[0]
        factor[half:own, :half] = factor[half:own, half:] @ first[half:]
    coupling = matrix[own:, :own] @ factor[:own].T
    factor[own:] = coupling @ -factor[:own]
    return factor, matrix[own:, own:] - coupling @ coupling.T


@cache
def _identities(size: int) -> Floats:
    return np.asarray(np.kron([[0, 1], [1, 1e100]], np.eye(size)), float)
