"""An approximate inverse of the stiffness: each node on its own, plus patches of nodes that move affinely.

Waves shorter than the horizon all have about the same stiffness, so the first part deals with them. Longer ones are
solved exactly, on patches a few horizons wide: that is the *coarse problem*. An elastic body's iterations then
depend on the width of a patch in horizons, and not on the size of the grid.

Most of a body stays elastic, so each part here redoes only what damage has changed. What it gives is still the same,
to the last bit, as if it had started from nothing.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...array_types import Floats, Ints
from ...boundary_conditions.rigid_motions import has_loose_part
from ...kernels.bond_stiffness import StiffnessShares
from ...kernels.patches import Patches
from ...kernels.system import System
from .coarse_matrix import Blocks, CoarseMatrix
from .coarse_solver import CoarseSolver
from .patch_map import PatchMap
from .springs import ImageSprings, plate_springs, springs_of


@dataclass(frozen=True, eq=False)
class Stiffness:
    """All that a refresh finds. It is of use only to a process with the same nodes."""

    patch: Ints  # the name of each node's
    blocks: Blocks
    of_nodes: Floats  # as in `Patches.numbers`

    def save(self) -> dict[str, Any]:
        return vars(self.blocks) | {"patch": self.patch, "of_nodes": self.of_nodes}

    @classmethod
    def restored(cls, arrays: dict[str, Any]) -> "Stiffness":
        return cls(arrays["patch"], Blocks(arrays["left"], arrays["right"], arrays["values"]), arrays["of_nodes"])


class Preconditioner:
    def __init__(self, system: System) -> None:
        self._system, self._shares = system, StiffnessShares(system.bonds)
        model = system.model
        # f32 halves what an iteration must read. But its rounding is a force, which would set a loose part drifting.
        stored = system.real if has_loose_part(model.keys, model.nodes, model.bonds, model.boundary) else np.float32
        self._images = ImageSprings(model, self._shares) if model.nodes.symmetry else None
        self._of_plates = [plate_springs(model, plate) for plate in model.boundary.plates.values()]
        self._map = PatchMap(model, self._shares)
        self.patches = Patches(system, self._map.local, self._shares, stored)
        self._matrix = CoarseMatrix(system, self._map, self.patches)
        self.coarse = CoarseSolver(system, self._map, stored)
        self.stiffness: Stiffness | None = None  # that in use
        self._newest: Stiffness | None = None  # which the next refresh builds on

    def refresh(self) -> None:
        """Bring it up to the present displacement and damage."""
        system, springs = self._system, springs_of(self._system) + self._of_plates
        if self._newest and self._newest is not self.stiffness:
            self.patches.numbers.write(self._newest.of_nodes)
        changing = system.bonds.has_history()
        if changing.any():
            self._shares.update()
        springs += [self._images.now()] if self._images else []
        relabelled = self._map.split_along_cracks(changing)
        for each in springs:
            changing[each.node] = True
        blocks = self._matrix.update(changing | system.model.keys.is_finite, relabelled, springs)
        self._newest = Stiffness(self._map.name, blocks, self.patches.numbers.read().copy())
        self.use(self._newest)

    def use(self, stiffness: Stiffness) -> None:
        """Go back to what an earlier refresh found."""
        before, self.stiffness = self.stiffness, stiffness
        if stiffness is not before:
            names, patch = np.unique(stiffness.patch, return_inverse=True)
            self.patches.numbers.write(stiffness.of_nodes)
            rewired = self.coarse.factorise(stiffness.blocks, names)
            if rewired or not (before and np.array_equal(before.patch, stiffness.patch)):
                self.patches.connect(patch, *self.coarse.connections())

    def respond(self) -> None:
        """Find the patches' motions, once their residual is set."""
        self.patches.restrict()
        self.coarse.solve()
