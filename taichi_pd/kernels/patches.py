"""The preconditioner on the device (see solvers/preconditioner/).

Nodes are grouped in *patches*, each of which can move affinely. A node's *basis* is 1 followed by its
coordinates in its patch. Symmetric tensors are packed as in `law.tensors.SYMMETRIC`.
"""

import math
from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats, Ints
from ..backend.arrays import Array
from ..backend.compile_time import CompileTimeObject, compile_time, counted, each, item, on_cpu, variable
from ..backend.launch import Buffer, Launch, Static, View, kernel
from ..boundary_conditions.boundary import FREE
from ..lanes.groups import Groups
from ..law.tensors import SYMMETRIC
from .bond_stiffness import StiffnessShares, stiffness_share
from .system import System


class Patches:
    def __init__(self, system: System, local: Floats, shares: StiffnessShares, stored: Any) -> None:
        """`stored` is the type of the numbers that the forces on the patches come from."""
        self.system, self.shares, nodes, domain = system, shares, system.nodes, system.model.domain
        model, components = system.model, system.bonds.form.components
        fixed = model.bonds.node_stiffness / system.dimension, model.boundary.holder == FREE
        self.numbers = nodes.put_records(np.vstack([*fixed, np.zeros((components, len(local)))]), np.float32)
        """For `NodeNumbers`."""
        self._local = nodes.put_records(local.T, stored)
        self.local_by_cell = Array.of(domain.spread(local.astype(stored), 0), stored)
        self.name_by_cell = Array(domain.cell_count, np.int32)
        self.added = nodes.zeros(components, np.float32)
        """The part of each node's own stiffness that is not from bonds."""
        self.residual = nodes.zeros(system.dimension, stored)
        self._has_added = False

    def name(self, by_cell: Ints) -> None:
        self.name_by_cell.write(by_cell)

    def add_stiffness(self, by_component: Floats | None) -> None:
        if by_component is not None:
            self.added.write(self.system.nodes.pack(by_component))
        elif self._has_added:
            self.added.clear()
        self._has_added = by_component is not None

    def connect(self, patch: Ints, coarse: Array, forces: Ints, first_motion: int, stride: int) -> None:
        """Given each node's patch, and the places in the `coarse` vector that the patches use."""
        groups, frozen = Groups(self.system.nodes, patch, len(forces)), (self.system.dimension, stride)
        self.restrict = Launch(
            _restrict, *frozen, groups, self._local, self.residual, Array.of(forces, np.int32), coarse
        )
        """Call it to give the coarse vector the force and the first moments of the `residual` on each patch."""
        self.for_response = stride, groups, self._local, self.numbers, self.residual, coarse, first_motion
        """The last arguments of `response`, for a kernel to pass on."""


@kernel
def _restrict(
    dimension: Static, stride: Static, groups: View, local: Buffer, residual: Buffer, place: Buffer, coarse: Buffer
) -> None:
    for patch, like_node in each(groups.all(8)):
        totals = [0.0] * (dimension * (dimension + 1))
        for node, inside in each(groups.members(patch)):
            basis = [1.0] + vector_in(node, local, dimension)  # noqa: RUF005  # Taichi cannot unpack
            for axis, part in ti.static(enumerate(vector_in(node, residual, dimension))):
                force = ti.select(inside, part, 0.0)
                for q in ti.static(range(dimension + 1)):
                    totals[axis * (dimension + 1) + q] += force * basis[q]
        for k, total in ti.static(enumerate(totals)):
            coarse[place[patch] + k * stride] = like_node.total(total)


@compile_time
def vector_in(node: Any, records: Any, dimension: int) -> list[Any]:
    record = node.record(records, dimension)
    return list(variable([record.read(axis) for axis in range(dimension)]))


@compile_time
class NodeNumbers(CompileTimeObject):
    """A node's mean stiffness; 1 for each axis along which it is free; and the inverse of its own stiffness."""

    def __init__(self, node: Any, numbers: Any, dimension: int) -> None:
        self._record, self._dimension = node.record(numbers, 1 + dimension + len(SYMMETRIC[dimension])), dimension

    @property
    def stiffness(self) -> Any:
        return self._record.read(0)

    @compile_time
    def free(self, axis: int) -> Any:
        return self._record.read(1 + axis)

    @compile_time
    def set_inverse(self, component: int, value: Any) -> None:
        self._record.write(1 + self._dimension + component, value)

    @compile_time
    def response(self, force: list[Any]) -> list[Any]:
        """What a force would do to the node if its neighbours were held."""
        axes, pairs = range(self._dimension), SYMMETRIC[self._dimension]
        entry = dict(
            zip(pairs, variable([self._record.read(1 + len(axes) + k) for k in range(len(pairs))]), strict=True)
        )
        return [sum(entry[min(a, b), max(a, b)] * force[b] for b in axes) for a in axes]


@ti.func
def response(
    node: View, stride: Static, groups: View, local: Static, numbers: Static, residual: Static, coarse: Static,
    first_motion: Static,
) -> Any:  # fmt: skip
    """The node's own response to the residual, plus the motion of its patch."""
    dimension = ti.static(node.form.dimension)
    own, position = NodeNumbers(node, numbers, dimension), vector_in(node, local, dimension)
    moved = own.response(vector_in(node, residual, dimension))
    for patch, inside in each(groups.of(node)):
        for axis in ti.static(range(dimension)):
            first = first_motion + (patch * dimension + axis) * ((dimension + 1) * stride)
            motion = coarse[first]
            for q in ti.static(range(dimension)):
                motion += position[q] * coarse[first + (q + 1) * stride]
            moved[axis] += ti.select(inside, motion, 0.0)
    return [moved[axis] * own.free(axis) for axis in ti.static(range(dimension))]


class Assembly:
    """The blocks of some patches, with themselves and with those of lower names. It also sets their nodes' inverses."""

    def __init__(self, patches: Patches, nodes: Ints, name: Ints) -> None:
        """`nodes` are in order of the `name` of their patch."""
        first = np.flatnonzero(np.diff(name, prepend=-1))
        self._patches, self.names, self.first = patches, name[first], np.append(first, len(name))
        self._members = Array.of(self.first, np.int32), Array.of(patches.system.nodes.places(nodes), np.int32)
        self._largest = int(np.diff(self.first).max(initial=1))
        # Mesa's software driver silently ends a thread's loops after 65,535 turns, so a GPU gets a few nodes at a time.
        turns = 2 * len(patches.system.model.keys.model.rules.stencil) + 200
        self._at_once = self._largest if on_cpu() else max(50_000 // turns, 1)
        self._make_room(3**patches.system.dimension // 2 + 2)

    def run(self) -> tuple[Ints, Ints, Floats]:
        """The two names, and the packed values, of each block."""
        while True:
            for skipped in range(0, self._largest, self._at_once):
                self._launch(skipped, self._at_once)
            partners = self._partners.read().reshape(len(self.names), self._room)
            if np.all(partners[:, -1] < 0):
                patch, place = np.nonzero(partners >= 0)
                values = self._blocks.read().reshape(*partners.shape, *self._shape)[patch, place]
                return self.names[patch], partners[patch, place], values.astype(float, copy=False)
            self._make_room(2 * self._room)

    def _make_room(self, room: int) -> None:
        patches, system, count = self._patches, self._patches.system, len(self.names)
        self._room, self._shape = room, (len(SYMMETRIC[system.dimension]), system.dimension + 1, system.dimension + 1)
        self._partners = Array(count * room, np.int32, zeroed=False)
        self._blocks = Array(count * room * math.prod(self._shape), system.real, zeroed=False)
        moments = Array(count * room * math.prod(self._shape[:2]), system.real)
        by_cell, by_node = (patches.name_by_cell, patches.local_by_cell), (patches.added, patches.numbers)
        outputs = self._partners, moments, self._blocks
        arrays = patches.shares.array, *self._members, *by_cell, *by_node, *outputs
        self._launch = Launch(_assemble, system.bonds, *arrays, count, room)


@compile_time
def _basis(local: Any, cell: Any, dimension: int) -> list[Any]:
    return [1.0, *(ti.cast(item(local, cell * dimension + axis), float) for axis in range(dimension))]


@compile_time
def _along_planes(bond: Any) -> list[Any]:
    """Its direction. If it crosses a plane of symmetry, the part across that is left to `springs.ImageSprings`."""
    pull = bond.pull
    return [(a + b) / 2 for a, b in zip(pull, bond.mirrored(pull), strict=True)] if bond.form.mirrored else pull


@kernel
def _assemble(
    nodes: View, shares: Buffer,
    first: Buffer, members: Buffer,  # the places of each patch's nodes
    name: Buffer, local: Buffer,  # by cell
    added: Buffer, numbers: Buffer,
    partners: Buffer,  # of each patch, itself first. If the last of its `room` places is used, that was too few.
    moments: Buffer,  # for each partner: the stiffness of one node's bonds to it, times the basis there
    blocks: Buffer, patches: int, room: int,
    skipped: int, most: int,  # of each patch's nodes
) -> None:  # fmt: skip
    dimension, size = ti.static(nodes.form.dimension, nodes.form.dimension + 1)
    pairs, components = ti.static(SYMMETRIC[dimension], nodes.form.components)
    width = ti.static(components * size)
    for patch in each(counted(0, patches, 2)):
        start, own = patch * room, name[nodes.at(members[first[patch]]).cell]
        if skipped == 0:
            for place in range(start, start + room):
                partners[place] = ti.select(place == start, own, -1)
            for at in range(start * width * size, (start + room) * width * size):
                blocks[at] = 0.0
        for member in range(first[patch] + skipped, ti.min(first[patch] + skipped + most, first[patch + 1])):
            node, place, used = nodes.at(members[member]), start, start
            basis = _basis(local, node.cell, dimension)
            diagonal, inner = [0.0] * components, [0.0] * width
            for bond in each(node.bonds()):
                if bond.stiffness > 0:
                    stiffness, e = bond.stiffness * stiffness_share(bond, shares), _along_planes(bond)
                    tensor = [stiffness * e[pair[0]] * e[pair[1]] for pair in ti.static(pairs)]
                    partner, there = name[bond.far.cell], _basis(local, bond.far.cell, dimension)
                    # Taking this difference first keeps the digits that a turning patch depends on.
                    lever = [ti.select(partner == own, there[q], 0.0) - basis[q] for q in ti.static(range(size))]
                    for k in ti.static(range(len(pairs))):
                        diagonal[k] += tensor[k]
                        for q in ti.static(range(size)):
                            inner[k * size + q] += tensor[k] * lever[q]
                    if partner < own:
                        if partners[place] != partner:
                            place = start + 1
                            while place < start + room - 1 and partners[place] != partner and partners[place] >= 0:
                                place += 1
                            partners[place], used = partner, ti.max(used, place)
                        _add_products(moments, place * width, tensor, there)
            for k in ti.static(range(width)):
                moments[start * width + k] = inner[k]
            for at in range(start * components, (used + 1) * components):
                moment = [moments[at * size + q] for q in ti.static(range(size))]
                _add_products(blocks, at * size * size, [-part for part in ti.static(basis)], moment)
                for q in ti.static(range(size)):
                    moments[at * size + q] = 0.0
            _invert(node, diagonal, added, NodeNumbers(node, numbers, dimension))


@ti.func
def _add_products(array: Static, start: int, rows: Static, columns: Static) -> None:
    for p, row in ti.static(enumerate(rows)):
        for q, column in ti.static(enumerate(columns)):
            at = ti.static(p * len(columns) + q)
            array[start + at] = array[start + at] + row * column  # `+=` would be atomic


@ti.func
def _invert(node: View, diagonal: Static, added: Static, own: View) -> None:
    """The node's own stiffness. A little is added all round, for held axes and for bonds that all lie in a line."""
    dimension = ti.static(node.form.dimension)
    full, trace = ti.Matrix.zero(float, dimension, dimension), 0.0
    for k, pair in ti.static(enumerate(SYMMETRIC[dimension])):
        value = diagonal[k] + node.read(added, k)
        full[pair[0], pair[1]] = full[pair[1], pair[0]] = value * own.free(pair[0]) * own.free(pair[1])
        trace += value * ti.static(pair[0] == pair[1])
    scale = 1 / ti.max(trace, 1e-20)
    result = (scale * full + 1e-3 * ti.Matrix.identity(float, dimension)).inverse() * ti.select(trace > 0, scale, 0.0)
    for k, pair in ti.static(enumerate(SYMMETRIC[dimension])):
        own.set_inverse(k, result[pair[0], pair[1]] * own.free(pair[0]) * own.free(pair[1]))
