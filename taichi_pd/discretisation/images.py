"""A lattice beside planes of symmetry. A bond that crosses one ends on the image of a node."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..array_types import Ints, Mask
from ..geometry.symmetry import Symmetry
from ..parallel import Domain


@dataclass(frozen=True, eq=False)
class MirroredCells:
    """The cells of a `Domain`, in which a node also finds the images around it."""

    domain: Domain
    images: tuple[tuple[Ints, Ints, Ints], ...] = ()  # the signs of each, its cells, and those that they mirror

    @classmethod
    def of(cls, domain: Domain, index: Ints, strides: Ints, shape: Ints, symmetry: Symmetry) -> "MirroredCells":
        """`index` is each node's place in the lattice, and `shape` counts the cells along each axis."""
        if not symmetry:
            return cls(domain)
        source, images = np.flatnonzero(domain.numbers >= 0), []
        place = source[:, None] // strides % shape
        lowest = (index[:1] - domain.cell[:1, None] // strides % shape).sum(axis=0)  # the index of cell 0
        for signs in symmetry.signs[1:]:
            image = np.where(signs < 0, -1 - 2 * lowest - place, place)
            inside = ((image >= 0) & (image < shape)).all(axis=1)
            images.append((signs, image[inside] @ strides, source[inside]))
        return cls(domain, tuple(images))

    @property
    def cell(self) -> Ints:
        return self.domain.cell

    def spread(
        self, values: NDArray[Any], empty: Any, of_image: Callable[[Ints], NDArray[Any]] | None = None
    ) -> NDArray[Any]:
        """As `Domain.spread`. If mirroring changes the values, `of_image(signs)` gives them for each node's image."""
        cells = self.domain.spread(values, empty)
        for signs, image, source in self.images:
            cells[image] = (self.domain.spread(of_image(signs), empty) if of_image else cells)[source]
        return cells


class FoldedStencil:
    """Each bond of a stencil, once for each node that it may end on. One to an image ends on the node itself."""

    def __init__(self, stencil: Ints, symmetry: Symmetry) -> None:
        self._symmetry, self._towards = symmetry, np.maximum(-stencil * symmetry.side, 0)
        entries = [
            (k, *depths) for k, most in enumerate(self._towards) for depths in product(*(range(-1, n) for n in most))
        ]
        self.bond, self._depth = np.array(entries)[:, 0], np.array(entries)[:, 1:]  # −1 where it crosses no plane
        self.signs = np.where(self._depth < 0, 1, -1)
        folded = symmetry.side * (self._towards[self.bond] - 1 - 2 * self._depth)
        self.step = np.where(self._depth < 0, stencil[self.bond], folded)

    def depths(self, index: Ints) -> Ints:
        """By node and axis: how many cells lie between it and the plane, up to the most that matter."""
        side = self._symmetry.side
        return np.asarray(np.minimum(np.where(side > 0, index, -1 - index), self._towards.max()) * np.abs(side))

    def applies(self, index: Ints) -> Mask:
        """By node and entry."""
        depth = self.depths(index)[:, None]
        return np.asarray(
            np.where(self._depth < 0, depth >= self._towards[self.bond], depth == self._depth).all(axis=2)
        )
