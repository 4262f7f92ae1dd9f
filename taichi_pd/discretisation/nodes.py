"""The nodes of a model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..array_types import Floats, Ints
from ..geometry.symmetry import Symmetry
from ..parallel import Domain


@dataclass(frozen=True, eq=False)
class Nodes:
    """Those of this process. Use `domain` for anything that must hold for the whole model, such as a sum."""

    position: Floats
    volume: Floats
    body: Ints
    domain: Domain
    symmetry: Symmetry
    _whole: "Nodes | None" = None

    def __len__(self) -> int:
        return len(self.volume)

    @property
    def whole(self) -> "Nodes":
        """Of particles: all in the model, by number. Every process has read them."""
        return self._whole or self

    def within(self, domain: Domain) -> "Nodes":
        """A process's, of the `whole`."""
        own = domain.number
        return Nodes(self.position[own], self.volume[own], self.body[own], domain, self.symmetry, self)

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and the highest corner of the whole model's nodes."""
        return np.array([self.domain.min(self.position), self.domain.max(self.position)])


@dataclass(frozen=True, eq=False)
class Precracks:
    """What the scene's cracks have cut."""

    share: Floats  # of each node's family, by volume
    cut_ends: dict[str, int]  # how many ends of bonds each crack has cut, in the whole model

    @classmethod
    def of(cls, domain: Domain, severed: Floats, bonded: Floats, cut_ends: dict[str, int]) -> "Precracks":
        """From the volume that each node has lost and kept, and this process's counts."""
        totals = {name: int(domain.processes.add_up(count)) for name, count in cut_ends.items()}
        return cls(severed / np.maximum(severed + bonded, 1e-300), totals)
