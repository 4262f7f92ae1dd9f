"""The nodes of a model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..array_types import Floats, Ints
from ..parallel import Domain


@dataclass(frozen=True, eq=False)
class Nodes:
    """Those of this process. Use `domain` for anything that must hold for the whole model, such as a sum."""

    position: Floats
    volume: Floats
    body: Ints
    domain: Domain
    _whole: "Nodes | None" = None

    def __len__(self) -> int:
        return len(self.volume)

    @property
    def whole(self) -> "Nodes":
        """Of particles: all in the model, by number. Every process has read them."""
        return self._whole or self

    def part(self, chosen: Ints, domain: Domain | None = None) -> "Nodes":
        """Some of the `whole`, as a process's share of it or else as a model of their own."""
        arrays = self.position[chosen], self.volume[chosen], self.body[chosen]
        return Nodes(*arrays, domain, self) if domain else Nodes(*arrays, Domain(np.arange(len(chosen)), len(chosen)))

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
