"""A 64-bit hash that works on whole arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def mix(state: NDArray[np.uint64], value: Any) -> NDArray[np.uint64]:
    """Fold `value` into `state`, with SplitMix64's multiplies and shifts."""
    state = state ^ (state >> np.uint64(30))
    state *= np.uint64(0xBF58476D1CE4E5B9)
    state += value
    state ^= state >> np.uint64(27)
    state *= np.uint64(0x94D049BB133111EB)
    state ^= state >> np.uint64(31)
    return state


def hash_rows(rows: NDArray[Any]) -> NDArray[np.uint64]:
    """Of integers."""
    state = np.zeros(len(rows), np.uint64)
    for column in rows.T:
        state = mix(state, column.astype(np.uint64))
    return state
