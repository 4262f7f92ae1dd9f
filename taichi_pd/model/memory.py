"""How much memory a model will take, known before anything is allocated."""

from dataclasses import dataclass

import numpy as np

from ..backend.device import Device
from ..backend.device_memory import free_device_memory
from ..discretisation.grid import overall_range
from ..errors import InputError
from ..geometry.solids import Solid
from ..geometry.symmetry import grid_origin
from ..inputs import limits
from ..lanes.form import RELAXED_WIDTH
from ..law.node_interface import NodeLaw, bond_law_of
from ..parallel import Processes
from ..scene.schema import QuasiStatic, SceneKeys
from ..scene.shapes import Particles

_CHANNELS = 8  # about the fewest numbers that a cell publishes. `BondStorage` checks the real count, later.


@dataclass(frozen=True)
class Size:
    nodes: float
    cells: float  # of the bounding box

    def bytes(self, scene: SceneKeys) -> float:
        """At most: with every bond yielded, and a share of the families unlike any other."""
        dimension, bodies = scene.model.dimension, scene.bodies.values()
        per_end = 2.0 + 8 * (_history_width(scene) + _relaxed_width(scene)) + 4 * isinstance(scene.solver, QuasiStatic)
        if any(isinstance(body.shape, Particles) for body in bodies):
            per_end += 220
        elif any(body.aggregates for body in bodies):
            per_end += 120
        per_node = 200 * dimension + 24 * len(scene.loads) + 250 * dimension * isinstance(scene.solver, QuasiStatic)
        per_node += 8 * _for_node_laws(scene)
        per_cell = 50 + (16 if scene.model.rules.paper else 60) * dimension  # the stress, and the surfaces' weights
        return self.nodes * (per_node + per_end * len(scene.model.rules.stencil)) + self.cells * per_cell

    def device_bytes(self, scene: SceneKeys, real: int) -> float:
        """Those that a GPU holds, with `real` bytes to a number. There every bond has room for its history at once."""
        dimension, static, bodies = scene.model.dimension, isinstance(scene.solver, QuasiStatic), scene.bodies.values()
        per_end = real * (_history_width(scene) + _relaxed_width(scene)) + 4 + 4 * static
        if any(isinstance(body.shape, Particles) or body.aggregates for body in bodies):
            per_end += 4 + 8 * real
        per_node = 28 + real * (8 * dimension + 8 + len(scene.loads)) + static * (130 * dimension - 80)
        per_node += real * _for_node_laws(scene)
        per_cell = real * (dimension + (1 if scene.model.rules.paper else 4 * dimension)) + static * 4 * (dimension + 1)
        return self.nodes * (per_node + per_end * len(scene.model.rules.stencil)) + self.cells * per_cell


def _history_width(scene: SceneKeys) -> int:
    return max(len(bond_law_of(law).history_variables()) for law in scene.materials.values())


def _relaxed_width(scene: SceneKeys) -> int:
    return RELAXED_WIDTH * any(isinstance(law, NodeLaw) for law in scene.materials.values())


def _for_node_laws(scene: SceneKeys) -> int:
    """Numbers for each node, with room for a history of about forty."""
    return (250 if scene.model.dimension == 2 else 400) * bool(_relaxed_width(scene))


def require_room(scene: SceneKeys, solids: list[Solid], processes: Processes, device: Device | None) -> Size:
    rules = scene.model.rules
    low, high = overall_range(solids, grid_origin(scene.model.symmetry.by_axis, rules.dimension))
    if max(np.abs(low).max(), np.abs(high).max()) >= 2**31 and (high - low).max() < 2**31:
        raise InputError("lie more than 2³¹ spacings from the origin. Move them nearer to it.", "bodies")
    nodes = sum(solid.expected_nodes() for solid in solids)
    cells = float(np.prod(np.maximum(high - low, 0) + 2 * rules.reach))
    size = Size(min(nodes, cells), cells)
    free = processes.own_memory()
    about = f"gives about {size.nodes:.3g} nodes in a box of {cells:.3g} cells"
    mend = "Make it larger, check units.length, or use more MPI ranks."
    needs = [(size.bytes(scene), free, "")]
    if device and device.arch != "cpu":
        room, real = free_device_memory(device.arch), np.dtype(device.real).itemsize
        needs.insert(0, (size.device_bytes(scene, real), np.inf if room is None else room, " on the GPU"))
    for need, have, where in needs:
        if processes.greatest(need / processes.count > have):
            wanted, there = limits.describe_bytes(need / processes.count), limits.describe_bytes(have)
            raise InputError(f"{about}, which needs {wanted}{where} where {there} is free. {mend}", "model.spacing")
    items = size.nodes * len(rules.stencil) * max(_history_width(scene), _relaxed_width(scene)) / processes.count
    if max(items, _CHANNELS * cells / processes.count) > 0.9 * limits.ARRAY_ITEMS:
        raise InputError(f"{about}, more than one rank can index. {mend}", "model.spacing")
    return size
