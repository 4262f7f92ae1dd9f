"""Node laws on the device, with the nodes' history and what they expect of the next evaluation."""

from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats
from ..backend.arrays import Array
from ..backend.compile_time import each
from ..backend.launch import Buffer, Launch, Static, View, kernel
from ..lanes.bond_storage import BondStorage
from ..lanes.form import FLOW, FLOWING, MEAN_STRESS, SHARE
from ..lanes.node_storage import NodeStorage
from ..law.node_calibrated import ACROSS, IN_PLANE, CalibratedNodeLaw
from ..law.tensors import repeats
from ..model.model import Model
from .added_strain import start_relaxing
from .contribution import Evaluation
from .node_columns import NodeLayout, read
from .node_update import KEEPING, LINEAR, TRYING, update_nodes
from .strain_fits import strain_fits

_TRACE_OF_FLOW = 1e-30  # for a node whose history was changed, so that it no longer counts as new


class NodeLaws:
    def __init__(self, model: Model, nodes: NodeStorage, bonds: BondStorage, multiples: Floats) -> None:
        """`multiples` are those that give Poisson's ratio."""
        materials, names = model.materials, list(model.keys.materials)
        self._model, self._nodes, self._bonds = model, nodes, bonds
        ties = model.reinforcement.confinement if model.reinforcement else None
        self.layout = layout = NodeLayout(
            bonds.form, model.keys.model.rules.plane_strain, float(np.finfo(nodes.real).eps), ties is not None
        )
        number = {name: number for number, name in enumerate(materials.node_laws)}
        self._law = np.array([number.get(name, len(number)) for name in names])[materials.material]
        self.has_law = self._law < len(materials.node_laws)
        if bonds.form.is_mixed:
            moduli = np.array([law.modulus for law in materials.calibrated.values()])[materials.material]
            bonds.publish("modulus", (moduli / moduli.max() * (2 * self.has_law - 1))[:, None], -1.0)
            Launch(_find_mixed, bonds)()
        kind, matrices = strain_fits(model, nodes, bonds, multiples)

        self.sums = nodes.zeros(layout.sums.end)
        """What the first pass over each family finds."""
        self.present, self.for_bonds = nodes.zeros(layout.present.end), nodes.zeros(layout.for_bonds.end)
        self._expected = self.present if model.keys.solver.has_inertia else nodes.zeros(layout.present.end)
        first = np.zeros((layout.memory.end, len(model.nodes)))
        for material, law in materials.node_laws.items():
            for name, values in law.first_history.items():
                first[np.ix_(layout.history[name], self._law == number[material])] = values.reshape(-1, 1)
        self.committed = self.latest = nodes.put(first)
        """The memory at the last commit, and after the last evaluation that took the energy."""
        self._trial = self.committed if model.keys.solver.has_inertia else nodes.put(first)

        numbers = np.concatenate([self._numbers(name, law) for name, law in materials.node_laws.items()])
        kinds = nodes.put(np.array([kind, self._law]), -1, np.int32)
        by_node = nodes.put(model.nodes.volume if ties is None else np.vstack([model.nodes.volume, ties]))
        fixed = kinds, Array.of(matrices, nodes.real), Array.of(numbers, nodes.real), by_node
        common = layout, bonds, *fixed, self.sums, self._expected, self.present, self.for_bonds, self.committed
        self._try, self._commit = (Launch(update_nodes, *common, target) for target in (self._trial, self.committed))
        ranges = [
            [law.node_history_range[name] for law in materials.laws if name in law.node_history_range]
            for name in bonds.form.node_history
        ]
        limits = np.clip([(max(low for low, _ in of), min(high for _, high in of)) for of in ranges], -1e30, 1e30)
        self._expect = Launch(_expect, layout, bonds, self._expected, self.committed, Array.of(limits, nodes.real))
        self._find_flowing = Launch(_find_flowing, bonds)

    def _numbers(self, name: str, law: CalibratedNodeLaw) -> Floats:
        """As in `NodeLayout.numbers`."""
        rules, ratio = self._model.keys.model.rules, self._model.materials.poissons_ratios[name]
        shear, mean = law.bonds_modulus / (2 + 2 * ratio), law.stiffness[:3].mean(axis=0)
        compliances = (np.linalg.inv(matrix).ravel() for matrix in (law.stiffness_in(rules), law.stiffness))
        rows = law.stiffness[ACROSS], mean[IN_PLANE] if rules.dimension == 2 else mean
        return np.hstack([law.numbers, ratio, shear, mean[:3].mean(), *compliances, *rows])

    def respond(self, evaluation: Evaluation) -> None:
        keeps = evaluation.keeps_node_history
        mode = LINEAR if evaluation.is_linear else KEEPING if keeps else TRYING
        (self._commit if evaluation.commits else self._try)(mode, evaluation.is_repeat)
        if keeps:
            self.latest = self.committed if evaluation.commits else self._trial

    def expect(self, present: Floats | None = None) -> None:
        """Have the next evaluations count on this outcome; or, in dynamics, on a step that flows as the last did."""
        if present is not None:
            self._expected.write(present)
        self._expect(present is None)
        for channel in ("relaxing", "node_history") if self._bonds.form.node_history else ("relaxing",):
            self._bonds.exchange_halo(channel)
        self._find_flowing()

    def has_flowed(self) -> bool:
        """Whether any of this process's nodes had left its elastic range at the last evaluation."""
        first = self.layout.present.flow.start * self._nodes.size
        return bool(self.present.read(slice(first, first + self._nodes.size)).any())

    def forget_trials(self) -> None:
        """So that `has_flowed` tells of the last commit."""
        size, layout = self._nodes.size, self.layout
        self.present.copy_from(self.committed, layout.memory.flow.start * size, layout.present.flow.start * size, size)

    def stress(self) -> Floats:
        """By node, in ParaView's order. It is zero where there is no node law."""
        return self._read(self.layout.memory.stress) / np.sqrt(repeats(3))

    def history(self) -> dict[str, Floats]:
        """By node. A variable is zero where the node's law does not have it."""
        shapes = self.layout.shapes
        return {name: self._read(self.layout.history[name]).reshape(-1, *shape) for name, shape in shapes.items()}

    def copy_history(self, target: Array) -> None:
        """Its columns, as `history` has them."""
        target.copy_from(self.latest, 0, 0, target.size)

    def write_history(self, source: Array) -> None:
        """Commit what differs from `copy_history`. A node that is changed keeps the rest of what it showed too."""
        new, shown = (array.read(slice(source.size)).reshape(-1, self._nodes.size) for array in (source, self.latest))
        changed = (new != shown).any(axis=0)
        for array in {id(array): array for array in (self.committed, self.latest)}.values():
            whole = array.read()
            columns = whole.reshape(-1, self._nodes.size)
            columns[: len(new), changed] = new[:, changed]
            columns[self.layout.memory.flow.start, changed] += _TRACE_OF_FLOW
            array.written(whole)

    def _read(self, columns: range) -> Floats:
        size = self._nodes.size
        return self._nodes.unpack(self.latest.read(slice(columns.start * size, columns.stop * size)))

    def lagged(self) -> dict[str, Floats]:
        """As `Surroundings.lagged`."""
        return {"law_memory": self._nodes.get(self.committed), "law_present": self._nodes.get(self.present)}

    def restore_lagged(self, arrays: dict[str, Floats]) -> None:
        for name, array in (("law_memory", self.committed), ("law_present", self.present)):
            array.write(self._nodes.pack(arrays.pop(name).T))
        self.latest = self.committed


@kernel
def _find_mixed(nodes: View) -> None:
    for node in each(nodes.all()):
        for bond in each(node.bonds()):
            if node.any(bond.stiffness * node.published("modulus") * bond.far.published("modulus") < 0):
                node.set_mixed()


@kernel
def _find_flowing(nodes: View) -> None:
    """A node whose history has left the range of some bond law counts as flowing too."""
    for node in each(nodes.all()):
        if node.relaxing != FLOWING:
            found = _stirring(node)
            for bond in each(node.bonds()):
                found += _stirring(bond.far)
            if node.any(found > 0):
                start_relaxing(node, FLOWING)


@ti.func
def _stirring(end: View) -> Any:
    found = end.published("relaxing", FLOW)
    if ti.static(end.form.node_history):
        found += end.published("node_history", -1)
    return found


@kernel
def _expect(layout: Static, nodes: View, expected: Buffer, committed: Buffer, limits: Buffer, goes_on: int) -> None:
    for node in each(nodes.all()):
        flow = read(node, expected, layout.present.flow) - read(node, committed, layout.memory.flow)
        flow = ti.max(flow + goes_on * read(node, committed, layout.memory.last_flow), 0.0)
        node.publish("relaxing", SHARE, flow / (1 + flow))
        node.publish("relaxing", FLOW, flow)
        node.publish("relaxing", MEAN_STRESS, read(node, expected, layout.present.mean_stress))
        if ti.static(nodes.form.node_history):
            is_outside = 0.0
            for k in ti.static(range(len(nodes.form.node_history))):
                value = node.read(expected, layout.present.history.start + k)
                is_outside = ti.select((value < limits[2 * k]) | (value > limits[2 * k + 1]), 1.0, is_outside)
                node.publish("node_history", k, value)
            node.publish("node_history", -1, is_outside)
