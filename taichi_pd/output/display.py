"""SI values in the units that engineers read."""

import numpy as np
from numpy.typing import ArrayLike

# For each SI unit: its multiples, each with the least value that it is used for.
_MULTIPLES = {
    "m": (("m", 1.0, 1.0), ("mm", 1e-3, 2e-5), ("µm", 1e-6, 0)),
    "N": (("MN", 1e6, 1e6), ("kN", 1e3, 1e3), ("N", 1.0, 0)),
    "N m": (("kN m", 1e3, 1e3), ("N m", 1.0, 0.1), ("N mm", 1e-3, 0)),
    "N/m": (("N/mm", 1e3, 1e4), ("N/m", 1.0, 0)),
    "rad": (("rad", 1.0, 0.1), ("mrad", 1e-3, 0)),
    "s": (("s", 1.0, 0.5), ("ms", 1e-3, 1e-3), ("µs", 1e-6, 0)),
    "J": (("kJ", 1e3, 1e4), ("J", 1.0, 0.1), ("mJ", 1e-3, 1e-4), ("µJ", 1e-6, 0)),
    "Pa": (("GPa", 1e9, 1e10), ("MPa", 1e6, 1e5), ("kPa", 1e3, 1e3), ("Pa", 1.0, 0)),
}


def engineering(unit: str, values: ArrayLike) -> tuple[str, float]:
    """A multiple of `unit` that suits `values`, and its size."""
    largest = np.abs(values).max(initial=0)
    if not largest:
        return unit, 1.0
    return next(((name, size) for name, size, least in _MULTIPLES.get(unit, ()) if largest >= least), (unit, 1.0))


def written(value: float, unit: str) -> str:
    name, size = engineering(unit, value)
    return f"{value / size:.4g} {name}".strip()
