"""The one thing that the minimiser carries from step to step. Factorising at every step would slow a run down."""

import zlib
from typing import Any

import numpy as np

from ...array_types import Ints
from ...parallel import Processes
from .coarse_matrix import Blocks

_NEAR = 0.75  # of a block's size: no block may have changed by more


class KeptMatrix:
    def __init__(self, processes: Processes) -> None:
        self._processes, self._patches = processes, 0  # a checksum of which patch each node was in
        self._blocks: Blocks | None = None

    def choose(self, blocks: Blocks, name: Ints) -> Blocks:
        """The kept matrix, if it is near this one and has the same patches. Otherwise this one, which is then kept."""
        old, patches = self._blocks, zlib.crc32(name.data)
        near = old is not None and patches == self._patches and np.array_equal(old.keys, blocks.keys)
        if old is not None and near:
            change, then, now = (
                _squared_norms(values) for values in (blocks.values - old.values, old.values, blocks.values)
            )
            near = bool(np.all(change <= _NEAR**2 * np.maximum(then, now)))
        if not self._processes.least(near) or old is None:
            self._blocks, self._patches = blocks, patches
            return blocks
        return old

    def save(self) -> dict[str, Any]:
        return {} if self._blocks is None else vars(self._blocks) | {"patches": np.array(self._patches)}

    def restore(self, arrays: dict[str, Any]) -> None:
        if arrays:
            self._blocks = Blocks(arrays["left"], arrays["right"], arrays["values"])
            self._patches = int(arrays["patches"])


def _squared_norms(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("bkpq,bkpq->b", values, values))
