"""Kernels between the solver's own storage and the fields of `Simulation.state`.

They pass through a *table*: a flat array that holds one column after another, with a column for each number in the
struct. Only the simple kernels at the end see a field, since they must be compiled anew for each.
"""

from typing import Any

import taichi as ti

from ..backend.compile_time import assign, compile_time, each, entry_of, item
from ..backend.launch import Buffer, Static, View, kernel
from ..inputs.limits import MAGNITUDE
from ..lanes.bond_views import COMMITTED
from .postprocessing import examine

SAME, CHANGED, NOT_FINITE = range(3)


@kernel
def from_nodes(nodes: View, place: Buffer, source: Buffer, table: Buffer, rows: int, first: int, width: int) -> None:
    for i in range(place.shape[0]):
        node = nodes.at(place[i])
        for k in range(width):
            table[(first + k) * rows + i] = node.read(source, k)


@kernel
def to_nodes(nodes: View, place: Buffer, target: Buffer, table: Buffer, rows: int, first: int, width: int) -> None:
    for i in range(place.shape[0]):
        node = nodes.at(place[i])
        for k in range(width):
            node.write(target, k, table[(first + k) * rows + i])


@kernel
def from_bonds(columns: Static, on_trial: Static, listed: View, table: Buffer, strain: int) -> None:
    """`columns` gives, for each law, the column of each of its history variables.

    A row of a quasi-static run is not committed, so its history is `on_trial`.
    """
    for k, bond in each(listed.bonds()):
        table[strain * listed.count + k] = bond.elongation / bond.length
        history = examine(bond, on_trial)[1]
        for law in ti.static(range(len(columns))):
            if bond.follows(law):
                for number, column in ti.static(enumerate(columns[law])):
                    table[column * listed.count + k] = history[number]


@kernel
def mark_ends(ends: View, entry: Buffer, changed: Buffer, marks: Buffer) -> None:
    """`entry` gives each listed end the entry of its bond in the table."""
    for k, end in each(ends.bonds()):
        if changed[entry[k]]:
            end.node.write(marks, 0, 1.0)


@kernel
def give_history(nodes: View, marks: Buffer) -> None:
    for node in each(nodes.all()):
        if node.any(node.read(marks) > 0):
            for law in ti.static(range(len(nodes.form.laws))):
                for bond in each(node.bonds(law)):
                    if not bond.remembers:
                        bond.remember(bond.first_history(law))
            node.set_status(COMMITTED)
            node.write(marks, 0, 0.0)


@kernel
def to_ends(columns: Static, ends: View, entry: Buffer, changed: Buffer, table: Buffer, rows: int) -> None:
    for k, end in each(ends.bonds()):
        for law in ti.static(range(len(columns))):
            if changed[entry[k]] and end.follows(law):
                history = [table[column * rows + entry[k]] for column in ti.static(columns[law])]
                end.remember(history)


@compile_time
def _entry(field: Any, member: tuple[str, tuple[int, ...]], i: Any) -> Any:
    """A member is the name of a column, with its index in a vector or a matrix."""
    name, index = member
    return entry_of(item(field.get_member_field(name), i), index)


@kernel
def show(members: Static, field: Static, table: Buffer, rows: int) -> None:
    for i in range(rows):
        for column, member in ti.static(enumerate(members)):
            assign(_entry(field, member, i), table[column * rows + i])


@kernel
def compare(members: Static, field: Static, table: Buffer, verdicts: Buffer, rows: int) -> None:
    """Raises the verdict of each column from SAME, if the field no longer holds what the table does."""
    for i in range(rows):
        for column, member in ti.static(enumerate(members)):
            value = _entry(field, member, i)
            if not ti.abs(value) <= MAGNITUDE:
                ti.atomic_max(verdicts[column], NOT_FINITE)
            elif value != table[column * rows + i] and verdicts[column] == SAME:
                ti.atomic_max(verdicts[column], CHANGED)


@kernel
def take(members: Static, field: Static, table: Buffer, changed: Buffer, rows: int) -> None:
    for i in range(rows):
        changed[i] = 0
        for column, member in ti.static(enumerate(members)):
            value = _entry(field, member, i)
            if value != table[column * rows + i]:
                table[column * rows + i], changed[i] = value, 1
