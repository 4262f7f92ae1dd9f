"""Kernels of the two-level preconditioner (see solvers/preconditioner.py).

Nodes are grouped in *patches*, each of which can move affinely. A node's *basis* is 1 followed by its
coordinates in its patch. Symmetric tensors are packed as in `law.tensors.SYMMETRIC`.
"""

from typing import Any

import taichi as ti

from ..backend.compile_time import compile_time, counted, each, item, tensor
from ..backend.launch import Buffer, Static, Vector, View, kernel
from ..law.tensors import SYMMETRIC
from .bond_stiffness import stiffness_share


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
    nodes: View,
    first: Buffer, members: Buffer,  # the places of each patch's nodes
    label: Buffer, local: Buffer,  # by cell: its patch's number in the whole model, and its coordinates there
    mobility: Buffer,
    partners: Buffer, matrix: Buffer,  # out: each patch's blocks with itself and with later patches
    inverse: Buffer,  # in: the stiffness of other springs on each node; out: the inverse of all its own stiffness
    patches: int, room: int, least: float,
) -> None:  # fmt: skip
    dimension = ti.static(nodes.form.dimension)
    pairs = ti.static(SYMMETRIC[dimension])
    for patch in each(counted(0, patches, 4)):
        for member in range(first[patch], first[patch + 1]):
            node = nodes.at(members[member])
            own, basis = label[node.cell], _basis(local, node.cell, dimension)
            diagonal = ti.Vector([0.0 for _ in ti.static(pairs)])
            inner, outer, partner = diagonal.outer_product(basis), diagonal.outer_product(basis), own
            for bond in each(node.bonds()):
                stiffness, e, far = bond.stiffness, bond.deformed()[1], bond.far.cell
                if stiffness > 0:
                    stiffness *= ti.max(stiffness_share(bond, True), least)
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

            free = ti.Vector([ti.select(node.read(mobility, a) > 0, 1.0, 0.0) for a in ti.static(range(dimension))])
            diagonal += ti.Vector([node.read(inverse, k) for k in ti.static(range(len(pairs)))])
            full = _unpacked(_listed(diagonal), dimension)
            scale, mask = 1 / ti.max(full.trace(), 1e-20), free.outer_product(free)
            # The added identity covers held axes, and nodes whose bonds all lie in a line.
            own_inverse = (scale * full * mask + 1e-3 * ti.Matrix.identity(float, dimension)).inverse() * mask * scale
            for k, pair in ti.static(enumerate(pairs)):
                node.write(inverse, k, ti.select(full.trace() > 0, own_inverse[pair[0], pair[1]], 0.0))


@kernel
def restrict(
    dimension: Static, nodes: View, vector: Buffer, first: Buffer, members: Buffer, cell: Buffer, local: Buffer,
    coarse: Buffer, patches: int,
) -> None:  # fmt: skip
    """The force and first moments on each patch."""
    for patch in each(counted(0, patches, 64)):
        total = ti.Matrix.zero(float, dimension, dimension + 1)
        for member in range(first[patch], first[patch + 1]):
            node = nodes.at(members[member])
            force = ti.Vector([node.read(vector, axis) for axis in ti.static(range(dimension))])
            total += force.outer_product(_basis(local, node.read(cell), dimension))
        for axis, q in ti.static(ti.ndrange(dimension, dimension + 1)):
            coarse[(patch * dimension + axis) * (dimension + 1) + q] = total[axis, q]


@kernel
def prolong(
    dimension: Static, nodes: View, vector: Buffer, first: Buffer, members: Buffer, cell: Buffer, local: Buffer,
    coarse: Buffer, patches: int, mobility: Buffer, inverse: Buffer,
) -> None:  # fmt: skip
    """Replace each node's force by its patch's motion, plus what the force alone would do to it."""
    axes = ti.static(range(dimension))
    for patch in each(counted(0, patches, 64)):
        motion = ti.Matrix.zero(float, dimension, dimension + 1)
        for axis, q in ti.static(ti.ndrange(dimension, dimension + 1)):
            motion[axis, q] = coarse[(patch * dimension + axis) * (dimension + 1) + q]
        for member in range(first[patch], first[patch + 1]):
            node = nodes.at(members[member])
            packed = [node.read(inverse, k) for k in ti.static(range(len(SYMMETRIC[dimension])))]
            force = ti.Vector([node.read(vector, axis) for axis in axes])
            moved = motion @ _basis(local, node.read(cell), dimension) + _unpacked(packed, dimension) @ force
            free = [node.read(mobility, axis) > 0 for axis in axes]
            for axis in ti.static(axes):
                node.write(vector, axis, ti.select(free[axis], moved[axis], 0.0))
