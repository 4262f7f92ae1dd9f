"""The stress at the nodes, for laws that read it. Nodes share it, so that a bond can see that of both its ends."""

from typing import Any

import numpy as np
import taichi as ti

from ..backend.arrays import Array
from ..backend.compile_time import each
from ..backend.launch import Buffer, Launch, Static, Vector, View, kernel
from ..lanes.bond_storage import BondStorage
from ..lanes.node_storage import NodeStorage
from ..law.tensors import SYMMETRIC
from ..model.model import Model
from .bond_forces import VIRIAL

# Without it a symmetric specimen grows mirrored cracks, in an unstable balance that only rounding would upset.
_IMPERFECTION = 0.005


class NodalStress:
    def __init__(self, model: Model, nodes: NodeStorage, bonds: BondStorage, measures: Array) -> None:
        """`measures` is where the force kernel leaves the virial."""
        self._bonds, table, size = bonds, model.bonds, bonds.form.components
        fits = table.stress_fits
        if fits is None:  # the paper's formulation has the plain virial
            fits = np.zeros((table.family_count, size, size))
            fits[table.family] = np.eye(size) / model.nodes.volume[:, None, None]
        to_bonds = (1 + _IMPERFECTION * model.imperfection()) / (2 * model.keys.model.rules.stress_per_bond_stress)
        fixed = nodes.put(table.family, 0, np.int32), Array.of(fits, nodes.real), nodes.put(to_bonds)
        low, high = np.clip([law.stress_range for law in model.materials.laws], -1e30, 1e30).T
        self._launch = Launch(_update, bonds, *fixed, measures, low.max(), high.min())

    def update(self) -> None:
        """From the virial that the force kernel has just given."""
        self._launch()
        self._bonds.exchange_halo("stress")


@kernel
def _update(
    nodes: View, family: Buffer, fits: Buffer, to_bonds: Buffer, measures: Buffer, low: float, high: float
) -> None:
    dimension, size = ti.static(nodes.form.dimension, nodes.form.components)
    for node in each(nodes.singly()):
        first, stress = node.read(family) * size**2, ti.Vector([0.0] * size)
        for a in ti.static(range(size)):  # Taichi warns of one loop that is unrolled 36 times
            for b in ti.static(range(size)):
                stress[a] += fits[first + a * size + b] * node.read(measures, VIRIAL + b)
        if ti.static(nodes.form.has_scatter):  # a law sees a stronger node as a less stressed one
            stress /= node.strength
        trace, greatest, least = _principal(stress, dimension)
        # Pair forces with the stress e·B·e in direction e give the stress (2 B + tr B)/(d + 2), times a constant.
        results = [
            ((dimension + 2) * stress[k] - (trace if ti.static(k < dimension) else 0.0)) * node.read(to_bonds)
            for k in ti.static(range(size))
        ]
        others = [greatest, least, ti.select((greatest > high) | (least < low), 1.0, 0.0)]
        for k, value in ti.static(enumerate(results + others)):
            node.share("stress", k, value)


@ti.func
def _principal(stress: Vector, dimension: Static) -> Any:
    """The trace, and the greatest and least principal values. Vulkan has no trigonometry in f64."""
    trace, deviator = 0.0, ti.Matrix.zero(float, dimension, dimension)
    for axis in ti.static(range(dimension)):
        trace += stress[axis]
    for k, pair in ti.static(enumerate(SYMMETRIC[dimension])):
        deviator[pair[0], pair[1]] = deviator[pair[1], pair[0]] = stress[k] - trace / dimension * (pair[0] == pair[1])
    radius, reach = ti.sqrt(deviator.norm_sqr() * (1 - 1 / dimension)), ti.Vector([1.0, 1.0])
    if ti.static(dimension == 3):
        # They are the mean ± radius · cos(θ/3), where cos θ = ±4 det.
        # With cos(θ/3) = ½ + y, the triple-angle formula is 4y³ + 6y² = 1 + cos θ.
        cosine = ti.min(ti.max(4 * (deviator / ti.max(radius, 1e-20)).determinant(), -1.0), 1.0)
        y = ti.Vector([0.3, 0.3])
        for _ in ti.static(range(6)):
            y = ti.sqrt(ti.Vector([1 + cosine, 1 - cosine]) / (6 + 4 * y))
        reach = 0.5 + y
    return trace, trace / dimension + radius * reach[0], trace / dimension - radius * reach[1]
