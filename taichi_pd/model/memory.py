"""How much memory a model will take, known before anything is allocated."""

from dataclasses import dataclass

import numpy as np

from ..discretisation.grid import overall_range
from ..errors import InputError
from ..geometry.solids import Solid
from ..inputs import limits
from ..parallel import Processes
from ..scene.schema import QuasiStatic, SceneKeys
from ..scene.shapes import Particles


@dataclass(frozen=True)
class Size:
    nodes: float
    cells: float  # of the bounding box

    def bytes(self, scene: SceneKeys) -> float:
        """At most: with every bond yielded, and a share of the families unlike any other."""
        dimension, bodies = scene.model.dimension, scene.bodies.values()
        per_end = 1.0 + 8 * _history_width(scene)
        if any(isinstance(body.shape, Particles) for body in bodies):
            per_end += 220
        elif any(body.aggregates for body in bodies):
            per_end += 120
        per_node = 200 * dimension + 24 * len(scene.loads) + 250 * dimension * isinstance(scene.solver, QuasiStatic)
        per_cell = 50 + (16 if scene.model.rules.paper else 60) * dimension  # the stress, and the surfaces' weights
        return self.nodes * (per_node + per_end * len(scene.model.rules.stencil)) + self.cells * per_cell


def _history_width(scene: SceneKeys) -> int:
    return max(len(law.history_variables()) for law in scene.materials.values())


def require_room(scene: SceneKeys, solids: list[Solid], processes: Processes) -> Size:
    rules = scene.model.rules
    low, high = overall_range(solids)
    if max(np.abs(low).max(), np.abs(high).max()) >= 2**31 and (high - low).max() < 2**31:
        raise InputError("lie more than 2³¹ spacings from the origin. Move them nearer to it.", "bodies")
    nodes = sum(solid.expected_nodes() for solid in solids)
    cells = float(np.prod(np.maximum(high - low, 0) + 2 * rules.reach))
    size = Size(min(nodes, cells), cells)
    free = processes.own_memory()
    about = f"gives about {size.nodes:.3g} nodes in a box of {cells:.3g} cells"
    mend = "Make it larger, check units.length, or use more MPI ranks."
    if size.bytes(scene) / processes.count > free:
        need, have = limits.describe_bytes(size.bytes(scene) / processes.count), limits.describe_bytes(free)
        raise InputError(f"{about}, which needs {need} where {have} is free. {mend}", "model.spacing")
    items = size.nodes * len(rules.stencil) * _history_width(scene) / processes.count
    if items > 0.9 * limits.ARRAY_ITEMS or cells / processes.count > 0.45 * limits.MASKED_ITEMS:
        raise InputError(f"{about}, more than one rank can index. {mend}", "model.spacing")
    return size
