"""The reinforcing bars, as a mesh of lines."""

import numpy as np

from ..array_types import Floats
from ..law.tensors import in_space
from ..model.model import Model
from .drawn_mesh import DrawnMesh


def bar_mesh(model: Model, motion: Floats | None = None, memory: dict[str, Floats] | None = None) -> DrawnMesh:
    """They are where they started. Given the state, it has that too."""
    assert model.reinforcement
    bars = model.reinforcement.bars
    segments, at_points = bars.segments, {}
    in_cells: dict[str, np.ndarray] = {"reinforcement": bars.kind.astype(np.int32)}
    if motion is not None and memory is not None:
        at_points = {name: memory[name] for name in ("slip", "bond_stress")}
        at_points["displacement"] = in_space(motion + memory["slip"][:, None] * bars.direction)
        in_cells |= {name: memory[name] for name in ("stress", "plastic_strain")}
        in_cells["force"] = memory["stress"] * bars.area
    lines = [("line", np.column_stack([segments, segments + 1]))]
    return DrawnMesh(in_space(bars.position), lines, at_points, {name: v[segments] for name, v in in_cells.items()})
