"""The stress at the nodes, for laws that read it. It is kept in the box, where a bond can see both of its ends'."""

from typing import Any

import numpy as np
import taichi as ti

from ..law.family import Floats
from ..law.tensors import SYMMETRIC
from .bonds import DeviceBonds
from .lanes import PLACE
from .runtime import Array, Buffer, Launch, Static, Vector, kernel

# Without it a symmetric specimen grows mirrored cracks, in an unstable balance that only rounding would upset.
_IMPERFECTION = 0.005


class NodalStress:
    def __init__(self, bonds: DeviceBonds, sums: Array) -> None:
        """`sums` is where the force kernel leaves the energies, and then the virial."""
        self._bonds, model, form = bonds, bonds.model, bonds.form
        rules, layout = model.keys.model.rules, model.bonds
        fit = layout.stress_fit
        if fit is None:  # the paper's formulation has the plain virial
            fit = np.zeros((len(layout.start), form.lanes, form.components, form.components))
            block, lane = np.divmod(layout.slot, form.lanes)
            fit[layout.pattern[block], lane] = np.eye(form.components) / model.nodes.volume[:, None, None]
        to_bonds = np.zeros(layout.slots)
        to_bonds[layout.slot] = (1 + _IMPERFECTION * model.tilt()) / (2 * rules.stress_per_bond_stress)
        fixed = Array.of(layout.pattern, np.int32), Array.of(fit, bonds.real), Array.of(to_bonds, bonds.real)
        self._launch = Launch(_update, form, bonds.blocks, *fixed, sums, bonds.box)
        low, high = np.clip([law.stress_range for law in model.materials.laws], -1e30, 1e30).T
        self._numbers = bonds.cells, len(layout.place), layout.slots, low.max(), high.min()

    def update(self) -> None:
        """From the virial that the force kernel has just given."""
        self._launch(*self._numbers)
        self._bonds.share_edges(self._bonds.form.stress_channels)

    def by_node(self) -> Floats:
        """All that the laws see, with one row for each node."""
        bonds = self._bonds
        box = bonds.box.read().reshape(-1, bonds.cells)
        return np.array(box[bonds.form.stress_channels.start :, bonds.model.bonds.sites.cell].T, float, order="C")

    def restore(self, by_node: Floats) -> None:
        bonds = self._bonds
        for channel, values in zip(bonds.form.stress_channels, by_node.T, strict=True):
            bonds.box.write(bonds.model.bonds.sites.spread(values, 0.0), channel * bonds.cells)


@kernel
def _update(
    form: Static, blocks: Buffer, pattern: Buffer, fit: Buffer, to_bonds: Buffer, sums: Buffer, box: Buffer,
    cells: int, count: int, slots: int, low: float, high: float,
) -> None:  # fmt: skip
    dimension, size = ti.static(form.dimension, form.components)
    ti.loop_config(block_dim=1024 if form.lanes > 1 else 128)
    for slot in range(count * form.lanes):
        block, lane = slot // form.lanes, slot % form.lanes
        cell, first = blocks[block * form.block_width + PLACE] + lane, (pattern[block] * form.lanes + lane) * size**2
        stress = ti.Vector([0.0] * size)
        for row in ti.static(range(size)):
            for column in ti.static(range(size)):
                stress[row] += fit[first + row * size + column] * sums[(2 + column) * slots + slot]
        if ti.static(form.scattered):  # a law sees a stronger node as a less stressed one
            stress /= box[dimension * cells + cell]
        trace, greatest, least = _principal(stress, dimension)
        # Pair forces with the stress e·B·e in direction e give the stress (2 B + tr B)/(d + 2), times a constant.
        results = [
            ((dimension + 2) * stress[k] - (trace if ti.static(k < dimension) else 0.0)) * to_bonds[slot]
            for k in ti.static(range(size))
        ]
        others = [greatest, least, ti.select((greatest > high) | (least < low), 1.0, 0.0)]
        for k, value in ti.static(enumerate(results + others)):
            box[form.stress_channels[k] * cells + cell] = value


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
