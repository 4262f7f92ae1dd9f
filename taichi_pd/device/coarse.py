"""Kernels of the two-level preconditioner (see solvers/preconditioner.py).

Nodes are grouped in *patches*, each of which can move affinely. A node's *basis* is 1 followed by its
coordinates in its patch. Symmetric tensors are packed as in `law.tensors.SYMMETRIC`.
"""

from typing import Any

import taichi as ti

from ..law.tensors import SYMMETRIC
from .lanes import BondView
from .runtime import Buffer, Static, Vector, compile_time, item, kernel, tensor
from .survey import stiffness_share


@compile_time
def _basis(local: Any, cell: Any, dimension: int) -> Any:
    return tensor([1.0, *(item(local, cell * dimension + axis) for axis in range(dimension))])


@compile_time
def _unpacked(packed: Any, dimension: int) -> Any:
    place = {pair: k for k, pair in enumerate(SYMMETRIC[dimension])}
    return tensor([[packed[place[min(a, b), max(a, b)]] for b in range(dimension)] for a in range(dimension)])


@compile_time
def _listed(vector: Any) -> list[Any]:
    return [item(vector, k) for k in range(vector.n)]


@ti.func
def _couple(
    partners: Static, matrix: Static, patch: int, room: int, partner: int, basis: Vector, moments: Vector
) -> None:
    """Subtract basis ⊗ moments from the patch's block with `partner`. The last of its `room` places marks overflow."""
    place = patch * room
    while place < (patch + 1) * room - 1 and partners[place] != partner and partners[place] >= 0:
        place += 1
    partners[place] = partner
    for k in ti.static(range(moments.n)):
        for p, q in ti.static(ti.ndrange(basis.n, basis.n)):
            at = ((place * moments.n + k) * basis.n + p) * basis.n + q
            matrix[at] = matrix[at] - basis[p] * moments[k, q]  # `-=` would be atomic


@kernel
def assemble(
    form: Static,
    blocks: Buffer, offset: Buffer, table: Buffer, constants: Buffer, box: Buffer, history: Buffer,
    first: Buffer, members: Buffer,  # the slots of each patch
    label: Buffer, local: Buffer,  # by cell: its patch's number among all ranks, and its coordinates there
    mobility: Buffer,
    partners: Buffer, matrix: Buffer,  # out: each patch's blocks with itself and with later patches
    inverse: Buffer,  # out: of each node's own stiffness
    cells: int, slots: int, patches: int, room: int, least: float,
) -> None:  # fmt: skip
    bonds = BondView(form, 1, (blocks, offset, table, constants, box, history), cells)
    dimension = ti.static(form.dimension)
    pairs = ti.static(SYMMETRIC[dimension])
    ti.loop_config(block_dim=4 if form.lanes > 1 else 32)
    for patch in range(patches):
        for member in range(first[patch], first[patch + 1]):
            slot = members[member]
            block, lane = slot // form.lanes, slot % form.lanes
            cell = bonds.cell(block) + lane
            own, basis = label[cell], _basis(local, cell, dimension)
            diagonal = ti.Vector([0.0 for _ in ti.static(pairs)])
            inner, outer, partner = diagonal.outer_product(basis), diagonal.outer_product(basis), own
            for row in range(bonds.first_row(block, 0), bonds.last_row(block)):
                stiffness, e, far = bonds.per_lane(row, 0, lane)[0], bonds.direction(row), bonds.far_cell(cell, row)
                if stiffness > 0:
                    stiffness *= ti.max(stiffness_share(bonds, block, lane, row, True), least)
                    tensor = ti.Vector([stiffness * e[pair[0]] * e[pair[1]] for pair in ti.static(pairs)])
                    diagonal += tensor
                    if label[far] == own:
                        inner += tensor.outer_product(_basis(local, far, dimension) - basis)
                    elif label[far] > own:
                        if label[far] != partner and partner != own:
                            _couple(partners, matrix, patch, room, partner, basis, outer)
                            outer *= 0
                        partner = label[far]
                        outer += tensor.outer_product(_basis(local, far, dimension))
                    if label[far] != own:
                        inner -= tensor.outer_product(basis)
            _couple(partners, matrix, patch, room, own, basis, inner)
            if partner != own:
                _couple(partners, matrix, patch, room, partner, basis, outer)

            free = ti.Vector([ti.select(mobility[a * slots + slot] > 0, 1.0, 0.0) for a in ti.static(range(dimension))])
            full = _unpacked(_listed(diagonal), dimension)
            scale, mask = 1 / ti.max(full.trace(), 1e-20), free.outer_product(free)
            # The added identity covers held axes, and nodes whose bonds all lie in a line.
            own_inverse = (scale * full * mask + 1e-3 * ti.Matrix.identity(float, dimension)).inverse() * mask * scale
            for k, pair in ti.static(enumerate(pairs)):
                inverse[k * slots + slot] = ti.select(full.trace() > 0, own_inverse[pair[0], pair[1]], 0.0)


@kernel
def restrict(
    dimension: Static, vector: Buffer, first: Buffer, members: Buffer, cell: Buffer, local: Buffer, coarse: Buffer,
    slots: int, patches: int,
) -> None:  # fmt: skip
    """The force and first moments on each patch."""
    ti.loop_config(block_dim=64)
    for patch in range(patches):
        total = ti.Matrix.zero(float, dimension, dimension + 1)
        for member in range(first[patch], first[patch + 1]):
            slot = members[member]
            force = ti.Vector([vector[axis * slots + slot] for axis in ti.static(range(dimension))])
            total += force.outer_product(_basis(local, cell[slot], dimension))
        for axis, q in ti.static(ti.ndrange(dimension, dimension + 1)):
            coarse[(patch * dimension + axis) * (dimension + 1) + q] = total[axis, q]


@kernel
def prolong(
    dimension: Static, vector: Buffer, first: Buffer, members: Buffer, cell: Buffer, local: Buffer, coarse: Buffer,
    mobility: Buffer, inverse: Buffer, slots: int, patches: int,
) -> None:  # fmt: skip
    """Replace each node's force by its patch's motion, plus what the force alone would do to it."""
    axes = ti.static(range(dimension))
    ti.loop_config(block_dim=64)
    for patch in range(patches):
        motion = ti.Matrix.zero(float, dimension, dimension + 1)
        for axis, q in ti.static(ti.ndrange(dimension, dimension + 1)):
            motion[axis, q] = coarse[(patch * dimension + axis) * (dimension + 1) + q]
        for member in range(first[patch], first[patch + 1]):
            slot = members[member]
            packed = [inverse[k * slots + slot] for k in ti.static(range(len(SYMMETRIC[dimension])))]
            force = ti.Vector([vector[axis * slots + slot] for axis in axes])
            moved = motion @ _basis(local, cell[slot], dimension) + _unpacked(packed, dimension) @ force
            free = [mobility[axis * slots + slot] > 0 for axis in axes]
            for axis in ti.static(axes):
                vector[axis * slots + slot] = ti.select(free[axis], moved[axis], 0.0)
