"""The bonds and their history, on the device."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..inputs.limits import ARRAY_ITEMS, MASKED_ITEMS
from ..law.family import Floats
from ..law.tensors import SYMMETRIC
from ..model.build import Model
from ..model.nodes import Ints
from ..model.stress_fit import nodal_stress
from . import survey
from .lanes import COMMITTED, MEMORY, PLACE, START, YIELDED, Form
from .runtime import Array, Device, Launch

_BONDS_AT_ONCE = 2_000_000


class DeviceBonds:
    def __init__(self, model: Model, device: Device) -> None:
        self.model, self.real = model, device.real
        bonds, laws, strength = model.bonds, model.materials.laws, model.materials.strength
        crushable = any(
            np.isfinite(law.elastic_range(bonds.length[:: 1 + len(bonds.length) // 999])[0]).any() for law in laws
        )
        self.form = form = Form(
            model.keys.model.dimension, bonds.lanes, tuple(law.form for law in laws), strength is not None, crushable
        )
        self.count = bonds.slots // form.lanes  # of blocks
        self.cells = bonds.sites.count + form.lanes  # the padding blocks write to the extra ones

        blocks, real = np.zeros((self.count, form.block_width), np.int64), slice(len(bonds.place))
        blocks[:, PLACE] = bonds.sites.count
        blocks[real, PLACE], blocks[real, START:] = bonds.place, bonds.start[bonds.pattern]
        remembering = blocks[:, -1] - blocks[:, START + 1]
        blocks[:, MEMORY] = np.cumsum(remembering) - blocks[:, -1]  # plus a row's number gives its place in the history
        items = int(remembering.sum()) * form.history_width * form.lanes
        largest = max(len(bonds.length) * form.row_width, form.reads_stress * form.stress_channels.stop * self.cells)
        if items > ARRAY_ITEMS or largest > 2 * MASKED_ITEMS:
            problem = "gives more bonds than one rank can index. Make it larger, or use more MPI ranks."
            raise InputError(problem, "model.spacing", model.scene.file)

        self.blocks = Array.of(blocks, np.int32)
        self.box = Array(form.stress_channels.stop * self.cells, self.real)
        """By cell, where neighbours look them up: each component of displacement, the strength factors, the stress."""
        if strength is not None:
            self.box.write(
                np.append(bonds.sites.spread(strength, 1.0), [1.0] * form.lanes), form.dimension * self.cells
            )
        self.history = Array(items, self.real, zeroed=False)  # a block fills its own part when it first yields
        self.arrays = (
            self.blocks,
            Array.of(bonds.rows.offset, np.int32),
            Array.of(bonds.rows.table[:, : form.row_width], self.real),
            Array.of(np.array([number for law in laws for number in law.numbers]), self.real),
            self.box,
            self.history,
        )

    def share_edges(self, channels: range | None = None) -> None:
        """Bring in these channels of the box, or the displacement, for the neighbouring ranks' nodes."""
        sites, starts = self.model.bonds.sites, [k * self.cells for k in channels or range(self.form.dimension)]
        if sites.team.size == 1:
            return
        down, up = (np.stack([self.box.read(slice(s + e.start, s + e.stop)) for s in starts]) for e in sites.edges)
        for margin, theirs in zip(sites.margins, sites.team.swap(down, up), strict=True):
            for start, component in zip(starts, () if theirs is None else theirs, strict=False):
                self.box.write(component, start + margin.start)

    def node_facts(self) -> dict[str, Floats]:
        """Damage, stress and the rest at each node. Stress has the components of `law.tensors.SYMMETRIC`."""
        bonds, form = self.model.bonds, self.form
        standard, components = len(survey.NODE_FACTS), len(SYMMETRIC[form.dimension])
        out = Array((standard + components + len(form.written)) * bonds.slots, self.real, zeroed=False)
        Launch(survey.survey_nodes, form, *self.arrays, self._row_volume, out)(self.cells, bonds.slots)
        facts = out.read().reshape(-1, bonds.slots)[:, bonds.slot].astype(float, copy=False)
        virial = facts[standard : standard + components]
        return {
            **dict(zip(survey.NODE_FACTS, facts, strict=False)),
            "stress": nodal_stress(virial, bonds, self.model.nodes.volume),
            **dict(zip(form.written, facts[standard + components :], strict=True)),
        }

    def bond_facts(self, node: Ints, row: Ints) -> Floats:
        """One row for each of `survey.BOND_FACTS` and then each history variable, and one column for each bond."""
        return self._ask(survey.survey_bonds, len(survey.BOND_FACTS) + self.form.history_width, node, row)

    def stiffness_shares(self, node: Ints, row: Ints) -> Floats:
        """What is left of each bond's stiffness."""
        return self._ask(survey.survey_stiffness, 1, node, row)[0]

    def yielded(self) -> NDArray[np.bool_]:
        """For each node, whether its block has a history, committed or not."""
        return self._block_table()[self.model.bonds.slot // self.form.lanes, YIELDED] > 0

    def export_history(self) -> dict[str, NDArray[Any]]:
        """The committed history, by node numbers, so that any layout can take it back."""
        bonds = self.model.bonds
        nodes = np.flatnonzero(self._block_table()[bonds.slot // self.form.lanes, YIELDED] == COMMITTED)
        keys, places = self._remembering(nodes)
        return {"yielded": nodes + bonds.sites.first, "bond": keys, "history": self.history.read()[places]}

    def import_history(self, yielded: Ints, bond: Ints, history: Floats) -> None:
        bonds, form, table = self.model.bonds, self.form, self._block_table().copy()
        own = yielded[(yielded >= bonds.sites.first) & (yielded < bonds.sites.first + len(bonds.slot))]
        blocks = np.unique(bonds.slot[own - bonds.sites.first] // form.lanes)
        table[blocks, YIELDED] = COMMITTED
        self.blocks.write(table)
        memory = self.history.read()
        for number, law in enumerate(self.model.materials.laws, 1):  # for lanes that the checkpoint has nothing on
            first = np.zeros((form.history_width, form.lanes))
            first[: len(law.first_history)] = np.reshape(law.first_history, (-1, 1))
            for start, end in table[blocks, START + number : START + number + 2] + table[blocks, MEMORY, None]:
                memory[start * first.size : end * first.size] = np.tile(first.ravel(), end - start)
        keys, places = self._remembering(np.flatnonzero(self.yielded()))
        if len(bond):
            order = np.argsort(bond)
            found = order[np.minimum(np.searchsorted(bond, keys, sorter=order), len(bond) - 1)]
            # A law may have gained variables since the checkpoint. They come last, and keep their first values.
            memory[places[bond[found] == keys, : history.shape[1]]] = history[found[bond[found] == keys]]
        self.history.written(memory)

    def _remembering(self, nodes: Ints) -> tuple[Ints, Ints]:
        """For each bond end of these nodes that follows a law: a number for the pair, and its places in the history."""
        bonds, form = self.model.bonds, self.form
        node, row = bonds.ends(bonds.segment > 0, nodes)
        block, lane = np.divmod(bonds.slot[node], form.lanes)
        first = (self._block_table()[block, MEMORY].astype(np.int64) + row) * form.history_width
        places = (first[:, None] + np.arange(form.history_width)) * form.lanes + lane[:, None]
        # A law with fewer variables leaves the rest of its places unwritten: read its first in their stead.
        used = np.array([0] + [len(law.history) for law in form.laws])[bonds.segment[row], None]
        places = np.where(np.arange(form.history_width) < used, places, places[:, :1])[used[:, 0] > 0]
        keys = (node + bonds.sites.first) * self.model.node_count + bonds.sites.numbers[bonds.far_cell(node, row)]
        return keys[used[:, 0] > 0], places

    def _block_table(self) -> Ints:
        return self.blocks.read().reshape(self.count, -1)

    @cached_property
    def _row_volume(self) -> Array:
        return Array.of(self.model.bonds.rows.volume, self.real)

    def _ask(self, kernel: Any, width: int, node: Ints, row: Ints) -> Floats:
        answers = np.empty((width, len(node)))
        for start in range(0, len(node), _BONDS_AT_ONCE):
            part = slice(start, start + _BONDS_AT_ONCE)
            slots, rows = Array.of(self.model.bonds.slot[node[part]], np.int32), Array.of(row[part], np.int32)
            out = Array(width * rows.size, self.real, zeroed=False)
            Launch(kernel, self.form, *self.arrays, slots, rows, out)(self.cells, rows.size)
            answers[:, part] = out.read().reshape(width, -1)
        return answers
