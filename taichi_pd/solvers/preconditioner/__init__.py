"""An approximate inverse of the stiffness: each node on its own, plus patches of nodes that move affinely.

Waves shorter than the horizon all have about the same stiffness, so the first part deals with them. Longer ones are
solved exactly, on patches a few horizons wide: that is the *coarse problem*. An elastic body's iterations then
depend on the width of a patch in horizons, and not on the size of the grid.

Most of a body stays elastic, so each part here redoes only what damage has changed. What it gives is still the same,
to the last bit, as if it had started from nothing but the `KeptMatrix`.
"""

from collections.abc import Callable

import numpy as np

from ...backend.launch import Launch
from ...boundary_conditions.rigid_motions import has_loose_part
from ...kernels.bond_stiffness import StiffnessShares
from ...kernels.patches import Patches
from ...kernels.system import System
from .coarse_matrix import CoarseMatrix
from .coarse_solver import CoarseSolver
from .kept_matrix import KeptMatrix
from .patch_map import PatchMap
from .springs import springs_of


class Preconditioner:
    def __init__(self, system: System) -> None:
        self._system, self._shares = system, StiffnessShares(system.bonds)
        model = system.model
        # f32 halves what an iteration must read. But its rounding is a force, which would set a loose part drifting.
        stored = system.real if has_loose_part(model.keys, model.nodes, model.bonds, model.boundary) else np.float32
        self._map = PatchMap(model, self._shares)
        self.patches = Patches(system, self._map.local, self._shares, stored)
        self._matrix = CoarseMatrix(system, self._map, self.patches)
        self.coarse = CoarseSolver(system, self._map, stored)
        self.kept = KeptMatrix(model.processes)
        self._responding: dict[Launch, Callable[..., None]] = {}

    def refresh(self, starts_step: bool = False) -> None:
        """Bring it up to the present displacement and damage.

        At the start of a step, the coarse matrix of an earlier start is kept if it is still near. Those made in the
        course of a step never are, since how many of them there are depends on the tolerance.
        """
        system, springs = self._system, springs_of(self._system)
        changing = system.bonds.has_history()
        if changing.any():
            self._shares.update()
        relabelled = self._map.split_along_cracks(changing)
        for each in springs:
            changing[each.node] = True
        blocks = self._matrix.update(changing | system.model.keys.is_finite, relabelled, springs)
        if starts_step and not (springs or system.model.keys.is_finite):
            blocks = self.kept.choose(blocks, self._map.name)
        rewired = self.coarse.factorise(blocks)
        if rewired or len(relabelled):
            self.patches.connect(np.searchsorted(self._map.names, self._map.name), *self.coarse.connections())
            self._responding = {}

    def respond(self, measure: Launch, *numbers: float) -> None:
        """Call `measure`, which sets the residual, and then find the patches' motions."""
        if measure not in self._responding:
            self._responding[measure] = self.coarse.solving(measure, self.patches.restrict)
        self._responding[measure](*numbers)
