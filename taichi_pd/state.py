"""`Simulation.state`: the nodes and the bonds as Taichi struct fields, for the user's own kernels.

The solver stores its data in an order that suits its kernels. The fields are plain copies of it, on the same device.
They are refreshed after each call that steps the simulation, and what was written into them is taken back before.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import taichi as ti

from .array_types import Floats, Ints
from .backend.arrays import Array
from .backend.launch import Launch
from .backend.struct_fields import is_member_name, struct_field
from .errors import InputError
from .inputs.limits import ARRAY_ITEMS, describe_bytes
from .kernels import state_copies
from .kernels.postprocessing import nodal_damage
from .kernels.system import System
from .law.node_calibrated import Shape
from .scene.schema import Dynamic


class State:
    """Has the Taichi struct fields `nodes` and `bonds`."""

    def __init__(self, copies: "StateCopies") -> None:
        self._copies = copies

    @property
    def nodes(self) -> Any:
        """`position`, `displacement`, `velocity`, `mass`, `volume`, `damage` and each history variable of a node law.

        They are in the order of `Simulation.nodes`.
        """
        return self._copies.nodes()

    @property
    def bonds(self) -> Any:
        """`nodes`, `length`, `strain` and each history variable, in the order of `Simulation.bonds`."""
        return self._copies.bonds()


class StateCopies:
    """Each field is made when it is first asked for, and costs nothing until then."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._nodes: _Nodes | None = None
        self._bonds: _Bonds | None = None

    def nodes(self) -> Any:
        self._nodes = self._nodes or _Nodes(self._system)
        return self._nodes.copy.field

    def bonds(self) -> Any:
        self._bonds = self._bonds or _Bonds(self._system)
        return self._bonds.copy.field

    def refresh(self) -> None:
        for part in (self._nodes, self._bonds):
            if part:
                part.refresh()

    def take_writes(self) -> set[str]:
        """Returns which of `displacement`, `velocity` and `history` were written. A bad write changes nothing."""
        parts: list[Any] = list(filter(None, (self._nodes, self._bonds)))
        changes = [part.copy.changes() for part in parts]
        written = set().union(*(part.take(names) for part, names in zip(parts, changes, strict=True) if names))
        if written - {"velocity"}:
            self.refresh()  # strain and damage follow from the rest
        return written


class _Copy:
    """A struct field, and a table of what it held when it was last refreshed."""

    def __init__(
        self,
        system: System,
        name: str,
        members: Mapping[str, Shape],
        rows: int,
        writable: Collection[str],
        **others: Any,
    ) -> None:
        """`members` gives the shape of each. `others` are left to the caller to fill."""
        self._name, self._processes, self._writable, self.rows = name, system.model.processes, writable, rows
        self._columns = tuple((key, index) for key, shape in members.items() for index in np.ndindex(shape))
        needed = 2 * rows * len(self._columns) * np.dtype(system.real).itemsize
        if self._processes.greatest(needed > self._processes.own_memory() or rows * len(self._columns) > ARRAY_ITEMS):
            mend = "Make model.spacing larger, or use more MPI ranks."
            raise InputError(f"needs {describe_bytes(needed)}, which is too much. {mend}", f"state.{name}")
        self.table, self.changed = Array(rows * len(self._columns), system.real), Array(rows, np.int32)
        real = self.table.dtype
        kinds = {0: lambda real: real, 1: ti.types.vector, 2: ti.types.matrix}
        types = {key: kinds[len(shape)](*shape, real) for key, shape in members.items()}
        self.field, self._verdicts = struct_field(others | types, rows), Array(len(self._columns), np.int32)
        common = self._columns, self.field, self.table
        self.show = Launch(state_copies.show, *common, rows)
        self.take = Launch(state_copies.take, *common, self.changed, rows)
        self._compare = Launch(state_copies.compare, *common, self._verdicts, rows)

    def column(self, member: str) -> int:
        return [key for key, _ in self._columns].index(member)

    def fill(self, member: str, values: Floats, first_row: int = 0) -> None:
        for k, column in enumerate(np.atleast_2d(values.T), self.column(member)):
            self.table.write(column, k * self.rows + first_row)

    def changes(self) -> set[str]:
        """The members that were written, on any process."""
        self._verdicts.clear()
        self._compare()
        verdicts = list(zip(self._columns, self._processes.greatest(self._verdicts.read()), strict=True))
        for (member, _), verdict in verdicts:
            key = f"state.{self._name}.{member}"
            if verdict == state_copies.NOT_FINITE:
                raise InputError("holds a value that is not finite. Correct the kernel that wrote it.", key)
            if verdict and member not in self._writable:
                allowed = ", ".join(self._writable) or "nothing"
                raise InputError(f"cannot be written. Put it back. Of the {self._name}, you can write: {allowed}.", key)
        return {member for (member, _), verdict in verdicts if verdict}


class _Nodes:
    """Under MPI this process's own nodes are followed by the ghosts that its bonds reach, which have no mass."""

    def __init__(self, system: System) -> None:
        self._system, model, size = system, system.model, (system.dimension,)
        self._ghosts, self._own = model.domain.ghosts(), len(model.nodes)
        self._moving = {"displacement": system.displacement}
        if isinstance(model.keys.solver, Dynamic):  # otherwise that array is the minimiser's
            self._moving["velocity"] = system.velocity
        members = {"position": size, "displacement": size, "velocity": size, "mass": (), "volume": (), "damage": ()}
        shapes = system.node_laws.layout.shapes if system.node_laws else {}
        history = {_member_name(name, ()): shape for name, shape in shapes.items()}
        self._history = next(iter(history), None)  # the member that its columns start with
        rows, writable = self._own + len(self._ghosts), [*self._moving, *history]
        self.copy = copy = _Copy(system, "nodes", members | history, rows, writable)
        copy.fill("position", model.domain.with_ghosts(model.nodes.position, self._ghosts))
        copy.fill("mass", model.materials.mass)
        copy.fill("volume", model.nodes.volume)

        place, damage = Array.of(system.nodes.places(), np.int32), system.nodes.zeros()
        self._find_damage = Launch(nodal_damage, system.bonds, damage)
        self._sources = self._moving | {"damage": damage}
        if self._history:
            self._sources[self._history] = system.nodes.zeros(sum(map(math.prod, shapes.values())))
        self._pull, self._push = (
            {
                name: Launch(kernel, system.nodes, place, array, copy.table, copy.rows, copy.column(name))
                for name, array in self._sources.items()
            }
            for kernel in (state_copies.from_nodes, state_copies.to_nodes)
        )
        system.publish_displacement()
        self.refresh()

    def refresh(self) -> None:
        system, domain = self._system, self._system.model.domain
        self._find_damage()
        if self._history and system.node_laws:
            system.node_laws.copy_history(self._sources[self._history])
        for name, array in self._sources.items():
            if self._own:
                self._pull[name](array.size // system.nodes.size)
            if domain.processes.count > 1:
                self.copy.fill(name, domain.with_ghosts(system.nodes.get(array), self._ghosts)[self._own :], self._own)
        self.copy.show()

    def take(self, names: set[str]) -> set[str]:
        self.copy.take()
        system, moved = self._system, names & set(self._moving)
        for name in moved if self._own else ():
            self._push[name](system.dimension)
        if "displacement" in names:
            system.publish_displacement()
        if names == moved or not (self._history and system.node_laws):
            return moved
        history = self._sources[self._history]
        if self._own:
            self._push[self._history](history.size // system.nodes.size)
        system.node_laws.write_history(history)
        return moved | {"history"}


class _Bonds:
    """Each bond is listed once. The solver keeps its history at both of its ends, so a write goes to both."""

    def __init__(self, system: System) -> None:
        self._system, model, laws = system, system.model, system.bonds.form.laws
        self._pairs = pairs = model.bonds.pairs()
        history = dict.fromkeys((_member_name(name) for law in laws for name in law.history), ())
        members = {"length": (), "strain": (), **history}
        self.copy = copy = _Copy(system, "bonds", members, len(pairs), history, nodes=ti.types.vector(2, ti.i32))
        ends = np.column_stack([pairs.node, model.domain.local(pairs.far_cell)]).astype(np.int32)
        if len(pairs):
            copy.field.nodes.from_numpy(ends)
        copy.fill("length", pairs.length)
        self._crossing = np.flatnonzero(ends[:, 1] >= len(model.nodes))  # their far ends are another process's
        self._columns = tuple(tuple(copy.column(_member_name(name)) for name in law.history) for law in laws)
        listed = system.bonds.listed(pairs)
        on_trial = not model.keys.solver.has_inertia
        self._pull = Launch(state_copies.from_bonds, self._columns, on_trial, listed, copy.table, copy.column("strain"))
        self._own_ends: tuple[Any, Array] | None = None
        self._marks = system.nodes.zeros()
        system.publish_displacement()
        self.refresh()

    def refresh(self) -> None:
        self._pull()
        self.copy.show()

    def take(self, names: set[str]) -> set[str]:
        copy, model = self.copy, self._system.model
        copy.take()
        self._own_ends = self._own_ends or self._ends_of(self._pairs.key(either_way=True), None)
        self._write(*self._own_ends, copy.changed, copy.table)
        if model.processes.count > 1:
            sent = self._crossing[copy.changed.read()[self._crossing] > 0]
            rows = copy.table.read().reshape(copy.table.size // max(copy.rows, 1), copy.rows)[:, sent].T
            keys, far, rows = model.processes.join(
                self._pairs[sent].key(either_way=True), self._pairs[sent].numbers[:, 1], rows
            )
            nodes = model.domain.find(np.unique(far))[1]
            everything = Array.of(np.ones(len(keys)), np.int32)
            self._write(*self._ends_of(keys, nodes), everything, Array.of(rows.T, self._system.real))
        return {"history"}

    def _ends_of(self, keys: Ints, nodes: Ints | None) -> tuple[Any, Array]:
        """The ends that these bonds have at the given nodes, or at any; and the entry of each among the keys."""
        ends, order = self._system.model.bonds.ends(nodes, linear_too=False), np.argsort(keys)
        wanted = ends.key(either_way=True)
        entry = np.append(order, -1)[np.searchsorted(keys, wanted, sorter=order)]
        found = np.append(keys, -1)[entry] == wanted
        return self._system.bonds.listed(ends[found]), Array.of(entry[found], np.int32)

    def _write(self, ends: Any, entry: Array, changed: Array, table: Array) -> None:
        Launch(state_copies.mark_ends, ends, entry, changed, self._marks)()
        Launch(state_copies.give_history, self._system.bonds, self._marks)()
        Launch(state_copies.to_ends, self._columns, ends, entry, changed, table, changed.size)()


def _member_name(variable: str, taken: tuple[str, ...] = ("nodes", "length", "strain")) -> str:
    """A law may have called a variable by a name that is taken."""
    return variable if is_member_name(variable) and variable not in taken else f"history_{variable}"
