"""What each node keeps for its law, column by column. Tensors are packed as `tensors.dyad` is."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..backend.compile_time import CompileTimeObject, compile_time
from ..lanes.form import BondForm
from ..law.node_calibrated import NodeLawForm, Shape
from .node_response import search_tolerance


class Columns(CompileTimeObject):
    """Has a slice for each name."""

    def __init__(self, **sizes: int) -> None:
        self.count = 0
        for name, size in sizes.items():
            setattr(self, name, slice(self.count, self.count + size))
            self.count += size

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name)


@dataclass(frozen=True)
class NodeLayout(CompileTimeObject):
    form: BondForm
    plane_strain: bool
    rounding: float
    tolerance: float  # of the search in plane stress

    @property
    def is_plane_stress(self) -> bool:
        return self.form.dimension == 2 and not self.plane_strain

    @cached_property
    def present(self) -> Columns:
        """After any evaluation. All of it is linear in the displacement while the node is elastic."""
        size = self.form.components
        return Columns(strain=size, inelastic=size, flow=1, history=len(self.form.node_history))

    @cached_property
    def memory(self) -> Columns:
        """What a commit keeps. It is part of the checkpoint's format."""
        size = self.form.components
        return Columns(
            history=sum(map(math.prod, self.shapes.values())),  # the laws' own
            stress=6,
            inelastic=size,
            relaxed=size,  # the uniform part of the relaxed strains of its bonds
            flowed=6,  # the inelastic strain in space, when it last flowed
            flow=1,  # so far
            last_flow=1,
            greatest=1,  # elastic strain
            surplus=size,  # the stress that its bonds hold, times their volume, beyond its own
            lost=1,  # the work of that
            lost_in_bonds=1,  # by their relaxation
        )

    @cached_property
    def for_bonds(self) -> Columns:
        """The strain at which its bonds carry its stress; its inelastic strain less the relaxed one, and the change of
        that; and what it adds to the first of the force kernel's `measures`."""
        size = self.form.components
        return Columns(carried=size, inelastic=size, change=size, measures=3)

    @cached_property
    def shapes(self) -> dict[str, Shape]:
        """Of the history variables of all the laws."""
        return {name: shape for law in self.form.node_laws for name, shape in law.history}

    @cached_property
    def history(self) -> dict[str, slice]:
        """Their columns in `memory`."""
        ends = np.cumsum([0, *map(math.prod, self.shapes.values())]).tolist()
        return {name: slice(*ends[k : k + 2]) for k, name in enumerate(self.shapes)}

    @compile_time
    def history_of(self, law: NodeLawForm) -> tuple[int, ...]:
        """The column of each of that law's numbers."""
        return tuple(k for name, _ in law.history for k in range(self.history[name].start, self.history[name].stop))

    @compile_time
    def place_in(self, law: NodeLawForm, name: str) -> int:
        """Among that law's numbers."""
        return self.history_of(law).index(self.history[name].start)


def node_layout(form: BondForm, plane_strain: bool, real: Any) -> NodeLayout:
    return NodeLayout(form, plane_strain, float(np.finfo(real).eps), search_tolerance(real))
