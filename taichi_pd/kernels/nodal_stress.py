"""The stress at the nodes, for laws that read it. Nodes publish it, so that a bond can see that of both its ends."""

from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats
from ..backend.arrays import Array
from ..backend.compile_time import each
from ..backend.launch import Buffer, Launch, Static, View, kernel
from ..lanes.bond_storage import BondStorage
from ..lanes.form import BESIDE_PLANE
from ..lanes.node_storage import NodeStorage
from ..model.model import Model
from .bond_forces import VIRIAL

# Without it a symmetric specimen grows mirrored cracks, in an unstable balance that only rounding would upset.
_IMPERFECTION = 0.005
_FADING = (1, 2)  # horizons from a plane of symmetry, between which `BESIDE_PLANE` fades out


class NodalStress:
    def __init__(self, model: Model, nodes: NodeStorage, bonds: BondStorage, measures: Array) -> None:
        """`measures` is where the force kernel leaves the virial."""
        self._bonds, table, size = bonds, model.bonds, bonds.form.components
        self._measures, self._first, fits = measures, VIRIAL * nodes.size, table.stress_fits
        if fits is None:  # the paper's formulation has the plain virial
            fits = np.zeros((table.family_count, size, size))
            fits[table.family] = np.eye(size) / model.nodes.volume[:, None, None]
        to_bonds = (1 + _IMPERFECTION * model.imperfection()) / (2 * model.keys.model.rules.stress_per_bond_stress)
        horizons = model.nodes.symmetry.height(model.nodes.position).min(axis=1) / model.keys.model.rules.horizon
        to_bonds *= np.interp(horizons, _FADING, [BESIDE_PLANE, 1])
        fixed = bonds.put_by_family(fits), nodes.put(to_bonds)
        low, high = np.clip([law.stress_range for law in model.materials.laws], -1e30, 1e30).T
        self._launch = Launch(_update, bonds, *fixed, measures, low.max(), high.min())

    def virial(self) -> Floats:
        """That which the force kernel has just given, packed."""
        return self._measures.read(slice(self._first, None)).astype(float)

    def update_from(self, virial: Floats) -> None:
        self._measures.write(virial, self._first)
        self.update()

    def update(self) -> None:
        """From the virial that the force kernel has just given."""
        self._launch()
        self._bonds.exchange_halo("stress")


@kernel
def _update(nodes: View, fits: Buffer, to_bonds: Buffer, measures: Buffer, low: float, high: float) -> None:
    dimension, size = ti.static(nodes.form.dimension, nodes.form.components)
    for node in each(nodes.all(32)):
        fit, stress = node.of_family(fits, size**2), [0.0] * size
        virial = [node.read(measures, VIRIAL + b) for b in ti.static(range(size))]
        for a in ti.static(range(size)):  # Taichi warns of one loop that is unrolled 36 times
            for b in ti.static(range(size)):
                stress[a] += fit.read(a * size + b) * virial[b]
            if ti.static(nodes.form.has_scatter):  # a law sees a stronger node as a less stressed one
                stress[a] /= node.strength
        trace, greatest, least = _principal(node, stress, dimension)
        # Pair forces with the stress e·B·e in direction e give the stress (2 B + tr B)/(d + 2), times a constant.
        results = [
            ((dimension + 2) * stress[k] - (trace if ti.static(k < dimension) else 0.0)) * node.read(to_bonds)
            for k in ti.static(range(size))
        ]
        others = [greatest, least, ti.select(greatest > high, 1.0, ti.select(least < low, 1.0, 0.0))]
        for k, value in ti.static(enumerate(results + others)):
            node.publish("stress", k, value)


@ti.func
def _principal(node: View, stress: Static, dimension: Static) -> Any:
    """The trace, and the greatest and least principal values. Vulkan has no trigonometry in f64."""
    trace, squares = 0.0, 0.0
    for axis in ti.static(range(dimension)):
        trace += stress[axis]
    deviator = [part - trace * ((k < dimension) / dimension) for k, part in ti.static(enumerate(stress))]
    for k, part in ti.static(enumerate(deviator)):
        squares += part * part * (1 + (k >= dimension))
    radius, reach = ti.sqrt(squares * (1 - 1 / dimension)), [1.0, 1.0]
    if ti.static(dimension == 3):
        # They are the mean ± radius · cos(θ/3), where cos θ = ±4 det.
        # With cos(θ/3) = ½ + y, the triple-angle formula is 4y³ + 6y² = 1 + cos θ.
        scale = 1 / ti.select(radius > 1e-20, radius, 1e-20)
        xx, yy, zz, xy, yz, xz = [part * scale for part in ti.static(deviator)]
        cosine = 4 * (xx * (yy * zz - yz * yz) + xy * (2 * yz * xz - zz * xy) - yy * xz * xz)
        for side in ti.static(range(2)):
            wanted, y = 1 + (1 - 2 * side) * cosine, 0.3
            wanted = ti.select(wanted > 2, 2.0, ti.select(wanted > 0, wanted, 0.0))
            for _ in range(6):
                y = ti.sqrt(wanted / (6 + 4 * y))
            reach[side] = 0.5 + y
    return trace, trace / dimension + radius * reach[0], trace / dimension - radius * reach[1]
