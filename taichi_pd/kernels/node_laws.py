"""Node laws on the device: from each node's strain to its stress, and to the strain that it adds to its bonds."""

from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats
from ..backend.arrays import Array
from ..backend.compile_time import compile_time, each, item, tensor
from ..backend.launch import Buffer, Launch, Static, Vector, View, kernel
from ..lanes.bond_storage import BondStorage
from ..lanes.node_storage import NodeStorage
from ..law.node_calibrated import ACROSS, IN_PLANE, CalibratedNodeLaw
from ..law.tensors import repeats
from ..model.model import Model
from .contribution import Evaluation
from .node_columns import node_layout
from .node_response import as_tensor, stress_at
from .strain_fits import FIT, GAIN, MATRICES, STIFFNESS, strain_fits, triangle

_NOTICED = 200  # roundings of its strain: a node whose inelastic strain has changed by less has not flowed
_LEAST_ELASTIC = 0.1  # of the greatest elastic strain that a node has had. Its flow is judged against no less.
_LINEAR, _TRY, _KEEP = range(3)
# After a law's numbers: Poisson's ratio; its compliance in the model, and in space; and its stiffness along z.
_RATIO, _COMPLIANCE, _IN_SPACE, _ALONG_Z = 0, 1, 37, 73


class NodeLaws:
    def __init__(self, model: Model, nodes: NodeStorage, bonds: BondStorage, multiples: Floats) -> None:
        """`multiples` are those that give Poisson's ratio."""
        materials, size, names = model.materials, bonds.form.components, list(model.keys.materials)
        self._model, self._nodes, self._bonds = model, nodes, bonds
        self.layout = layout = node_layout(bonds.form, model.keys.model.rules.plane_strain, nodes.real)
        self._law = np.array([(*materials.node_laws, name).index(name) for name in names])[materials.material]
        self.has_law = self._law < len(materials.node_laws)
        if bonds.form.is_mixed:
            moduli = np.array([law.modulus for law in materials.calibrated.values()])[materials.material]
            bonds.publish("modulus", (moduli / moduli.max() * (2 * self.has_law - 1))[:, None], -1.0)
            bonds.exchange_halo("modulus")
        kind, matrices = strain_fits(model, nodes, bonds, multiples)

        self.sums = nodes.zeros(size + len(triangle(size)))
        """What the first pass over each family finds."""
        self.present, self.for_bonds = nodes.zeros(layout.present.count), nodes.zeros(layout.for_bonds.count)
        self._expected = self.present if model.keys.solver.has_inertia else nodes.zeros(layout.present.count)
        first = np.zeros((layout.memory.count, len(model.nodes)))
        for number, law in enumerate(materials.node_laws.values()):
            for name, values in law.first_history.items():
                first[layout.history[name], self._law == number] = values.reshape(-1, 1)
        self.committed = self.latest = nodes.put(first)
        """The memory at the last commit, and after the last evaluation that took the energy."""
        self._trial = self.committed if model.keys.solver.has_inertia else nodes.put(first)

        numbers = np.concatenate([self._numbers(name, law) for name, law in materials.node_laws.items()])
        kinds = nodes.put(np.array([kind, self._law]), -1, np.int32)
        fixed = kinds, Array.of(matrices, nodes.real), Array.of(numbers, nodes.real), nodes.put(model.nodes.volume)
        common = layout, bonds, *fixed, self.sums, self._expected, self.present, self.for_bonds, self.committed
        self._try, self._commit = (Launch(_respond, *common, target) for target in (self._trial, self.committed))
        ranges = [
            [law.node_history_range[name] for law in materials.laws if name in law.node_history_range]
            for name in bonds.form.node_history
        ]
        limits = np.clip([(max(low for low, _ in of), min(high for _, high in of)) for of in ranges], -1e30, 1e30)
        self._expect = Launch(_expect, layout, bonds, self._expected, self.committed, Array.of(limits, nodes.real))

    def _numbers(self, name: str, law: CalibratedNodeLaw) -> Floats:
        rules, ratios = self._model.keys.model.rules, self._model.materials.poissons_ratios
        in_model = np.linalg.inv(law.stiffness_in(rules)).ravel()
        compliances = *np.pad(in_model, (0, 36 - len(in_model))), *np.linalg.inv(law.stiffness).ravel()
        return np.array([*law.numbers, ratios[name], *compliances, *law.stiffness[ACROSS]])

    def respond(self, evaluation: Evaluation) -> None:
        keeps = evaluation.commits or (evaluation.takes_energy and not evaluation.is_linear)
        mode = _LINEAR if evaluation.is_linear else _KEEP if keeps else _TRY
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

    def has_flowed(self) -> bool:
        """Whether any of this process's nodes had left its elastic range at the last evaluation."""
        first = self.layout.present.flow.start * self._nodes.size
        return bool(self.present.read(slice(first, first + self._nodes.size)).any())

    def stress(self) -> Floats:
        """By node, in ParaView's order. It is zero where there is no node law."""
        return self._read(self.layout.memory.stress) / np.sqrt(repeats(3))

    def history(self) -> dict[str, Floats]:
        """By node. A variable is zero where the node's law does not have it."""
        shapes = self.layout.shapes
        return {name: self._read(self.layout.history[name]).reshape(-1, *shape) for name, shape in shapes.items()}

    def _read(self, columns: slice) -> Floats:
        size = self._nodes.size
        return self._nodes.unpack(self.latest.read(slice(columns.start * size, columns.stop * size)))

    def lagged(self) -> dict[str, Floats]:
        """As `Surroundings.lagged`."""
        return {"law_memory": self._nodes.get(self.committed), "law_present": self._nodes.get(self.present)}

    def restore_lagged(self, arrays: dict[str, Floats]) -> None:
        for name, array in (("law_memory", self.committed), ("law_present", self.present)):
            array.write(self._nodes.pack(arrays.pop(name).T))
        self.latest = self.committed


@compile_time
def _read(node: Any, array: Any, columns: slice) -> Any:
    values = [node.read(array, k) for k in range(columns.start, columns.stop)]
    return tensor(values) if len(values) > 1 else values[0]


@ti.func
def _write(node: View, array: Static, columns: Static, value: Vector) -> None:
    values = value
    if ti.static(columns.stop - columns.start == 1):
        node.write(array, columns.start, values)
    else:
        for k in range(columns.stop - columns.start):
            node.write(array, columns.start + k, values[k])


@ti.func
def _times(array: Static, first: int, given: Vector) -> Any:
    """The square matrix that starts there, times a vector."""
    vector = given
    product = 0 * vector
    for a in range(vector.n):
        for b in ti.static(range(vector.n)):
            product[a] += array[first + a * vector.n + b] * vector[b]
    return product


@kernel
def _respond(
    layout: Static, nodes: View, kinds: Buffer, matrices: Buffer, numbers: Buffer, volumes: Buffer, sums: Buffer,
    expected: Buffer, present: Buffer, for_bonds: Buffer, committed: Buffer, memory: Buffer, mode: int, is_repeat: int,
) -> None:  # fmt: skip
    """A node adds `gain · elastic − inelastic` to its bonds, and the uniform part of their relaxed strains."""
    size = ti.static(nodes.form.components)
    for node in each(nodes.singly(64)):
        if node.read(kinds, 0) >= 0:
            first, law = node.read(kinds, 0) * (MATRICES * size**2), node.read(kinds, 1)
            strain, relaxing = _read(node, present, layout.present.strain), node.published("relaxing")
            relaxed = _read(node, committed, layout.memory.relaxed)
            if mode == _LINEAR:
                relaxed, relaxing = 0 * relaxed, 0.0
            if not is_repeat:
                strain = _times(matrices, first + FIT * size**2, _read(node, sums, slice_of(size)))
                if ti.static(nodes.form.laws):  # noqa: SIM102  # or Taichi would compile it
                    if node.status and mode != _LINEAR:
                        inelastic = _read(node, expected, layout.present.inelastic)
                        strain = _beside_cracks(node, matrices, first, sums, strain, inelastic, relaxed, relaxing)
            change = relaxing * (strain - relaxed)
            elastic, flow, was = strain, 0.0, _read(node, committed, layout.memory.inelastic)
            stress, energies = 0 * strain, ti.Vector([0.0, 0.0, 0.0])
            before = _read(node, committed, layout.memory.surplus)
            for k in ti.static(range(len(nodes.form.node_history))):
                node.write(present, layout.present.history.start + k, 0.0)
            for number in ti.static(range(len(nodes.form.node_laws))):
                if law == number and mode != _LINEAR:
                    elastic, stress, flow, energies = _ask(
                        layout, number, node, strain, numbers, present, committed, memory, mode == _KEEP
                    )
            inelastic, carried = strain - elastic, elastic + _times(matrices, first + GAIN * size**2, elastic)
            added = carried - strain + relaxed + change
            for k in ti.static(range(size)):
                node.publish("added", k, added[k])
            _write(node, present, layout.present.strain, strain)
            _write(node, present, layout.present.inelastic, inelastic)
            _write(node, present, layout.present.flow, flow)
            if mode == _KEEP and law < len(nodes.form.node_laws):
                # Near a surface the bonds hold a little more or less of the node's stress than its volume does.
                volume = node.read(volumes)
                surplus = _times(matrices, first + STIFFNESS * size**2, elastic) - volume * stress
                lost = _read(node, committed, layout.memory.lost) + (surplus + before).dot(inelastic - was) / 2
                _write(node, memory, layout.memory.surplus, surplus)
                _write(node, memory, layout.memory.lost, lost)
                _write(node, memory, layout.memory.inelastic, inelastic)
                _write(node, memory, layout.memory.relaxed, relaxed + change)
                _write(node, for_bonds, layout.for_bonds.carried, carried)
                _write(node, for_bonds, layout.for_bonds.inelastic, inelastic - relaxed - change)
                _write(node, for_bonds, layout.for_bonds.change, inelastic - was - change)
                _write(node, for_bonds, layout.for_bonds.measures, volume * energies + ti.Vector([0, lost, 0]))


@compile_time
def slice_of(count: int) -> slice:
    return slice(0, count)


@ti.func
def _beside_cracks(
    node: View, matrices: Static, first: int, sums: Static, fitted: Vector, inelastic: Vector, relaxed: Vector,
    relaxing: float,
) -> Any:  # fmt: skip
    """What a crack has taken of a bond follows the strain that the node adds, and so has no say in the node's own."""
    size = ti.static(node.form.components)
    softened, system = ti.Matrix.zero(float, size, size), ti.Matrix.zero(float, size, size + 1)
    for k, place in ti.static(enumerate(triangle(size))):
        softened[place[0], place[1]] = softened[place[1], place[0]] = node.read(sums, size + k)
    strain = fitted
    if softened.trace() > 0:
        fixed = inelastic + _times(matrices, first + GAIN * size**2, inelastic) - (1 - relaxing) * relaxed
        for column in range(size + 1):
            added = fixed
            if column < size:
                for row in range(size):
                    added[row] = matrices[first + (GAIN * size + row) * size + column] + relaxing * (row == column)
            taken = _times(matrices, first + FIT * size**2, softened @ added)
            for row in range(size):
                system[row, column] = taken[row] + ti.select(column < size, 1.0 * (row == column), strain[row])
        strain = _solved(system)
    return strain


@ti.func
def _solved(system: Vector) -> Any:
    """By Gauss-Jordan elimination. The last column is the right-hand side."""
    size = ti.static(system.n)
    for k in range(size):
        pivot = k
        for row in range(k + 1, size):
            pivot = ti.select(ti.abs(system[row, k]) > ti.abs(system[pivot, k]), row, pivot)
        scale = 1 / system[pivot, k]
        for column in range(size + 1):
            value = system[pivot, column] * scale
            system[pivot, column] = system[k, column]
            system[k, column] = value
        for row in range(size):
            factor = ti.select(row == k, 0.0, system[row, k])
            for column in range(size + 1):
                system[row, column] -= factor * system[k, column]
    return ti.Vector([system[row, size] for row in ti.static(range(size))])


@compile_time
def _form(node: Any, law: int) -> Any:
    return node.form.node_laws[law]


@compile_time
def _first_number(forms: Any, law: int) -> int:
    return sum(form.size + _ALONG_Z + 6 for form in forms[:law])


@compile_time
def _law(node: Any, law: int, numbers: Any) -> Any:
    forms = node.form.node_laws
    own = [item(numbers, _first_number(forms, law) + k) for k in range(forms[law].size)]
    return forms[law].node(own, time_step=node.nodes.time_step, temperature=node.temperature)


@ti.func
def _ask(
    layout: Static, number: Static, node: View, in_model: Vector, numbers: Static, present: Static, committed: Static,
    memory: Static, keeps: int,
) -> Any:  # fmt: skip
    """The elastic strain and the stress, in the model's components; the flow so far; and `for_bonds.measures`."""
    form = _form(node, number)
    columns = ti.static(layout.history_of(form))
    places = ti.static(IN_PLANE if node.form.dimension == 2 else range(6))
    law, first = _law(node, number, numbers), ti.static(_first_number(node.form.node_laws, number) + form.size)
    strain, was = ti.Vector.zero(float, 6), _read(node, committed, layout.memory.flowed)
    for k, place in ti.static(enumerate(places)):
        strain[place] = in_model[k]
    ratio, slope = numbers[first + _RATIO], numbers[first + _ALONG_Z + ACROSS]
    if ti.static(layout.plane_strain and node.form.has_imposed):  # the bonds were given 1 + ν times it, in the plane
        strain += node.published("imposed") / (1 + ratio) * ti.Vector([ratio, ratio, -1, 0, 0, 0])
    if ti.static(layout.is_plane_stress):
        along_z = ti.Vector([numbers[first + _ALONG_Z + k] for k in ti.static(range(6))])
        strain[ACROSS] = along_z.dot(was - strain) / slope

    factor, past = node.strength, [node.read(committed, column) for column in ti.static(columns)]
    seen = strain / factor  # a stronger node has the same curve, scaled along both axes
    stress, now = stress_at(law, form, seen, past, slope, layout.tolerance * layout.is_plane_stress)
    strain[ACROSS], stress = seen[ACROSS] * factor, stress * factor
    in_plane = ti.Vector([stress[place] for place in ti.static(places)])
    elastic, in_space = _times(numbers, first + _COMPLIANCE, in_plane), _times(numbers, first + _IN_SPACE, stress)

    # Its flow is the change of its inelastic strain, over the elastic strain that drives it.
    change, flow = strain - in_space - was, 0.0
    deviator = in_space - (in_space[0] + in_space[1] + in_space[2]) / 3 * ti.Vector([1, 1, 1, 0, 0, 0])
    distance, driving = change.norm(), deviator.norm()
    greatest = ti.max(_read(node, committed, layout.memory.greatest), driving)
    if distance > _NOTICED * layout.rounding * (strain.norm() + was.norm() + greatest):
        driving = ti.max(driving, ti.abs(in_space.dot(change)) / distance)
        greatest = ti.max(greatest, driving)
        flow, was = distance / ti.max(driving, _LEAST_ELASTIC * greatest, 1e-4 * distance), was + change
    whole, measures = _read(node, committed, layout.memory.flow) + flow, ti.Vector([0.0, 0.0, 0.0])
    for k, name in ti.static(enumerate(node.form.node_history)):
        if ti.static((name, ()) in form.history):
            node.write(present, layout.present.history.start + k, now[ti.static(layout.place_in(form, name))])

    if keeps:
        history = form.as_history(now)
        measures[0] = factor**2 * law.energy(as_tensor(seen), history) - in_plane.dot(elastic) / 2
        if ti.static(form.counts_dissipation):
            measures[1] = factor**2 * law.dissipated(history)
        if ti.static(layout.plane_strain):
            measures[2] = (stress[ACROSS] - ratio * (stress[0] + stress[1])) / (1 + ratio)
        for k in ti.static(range(len(columns))):
            node.write(memory, columns[k], now[k])
        _write(node, memory, layout.memory.stress, stress)
        _write(node, memory, layout.memory.flowed, was)
        _write(node, memory, layout.memory.greatest, greatest)
        _write(node, memory, layout.memory.flow, whole)
        _write(node, memory, layout.memory.last_flow, flow)
    return elastic, in_plane, whole, measures


@kernel
def _expect(layout: Static, nodes: View, expected: Buffer, committed: Buffer, limits: Buffer, goes_on: int) -> None:
    for node in each(nodes.together()):
        flow = _read(node, expected, layout.present.flow) - _read(node, committed, layout.memory.flow)
        flow = ti.max(flow + goes_on * _read(node, committed, layout.memory.last_flow), 0.0)
        node.publish("relaxing", 0, flow / (1 + flow))
        if ti.static(nodes.form.node_history):
            is_outside = node.full(0.0)
            for k in ti.static(range(len(nodes.form.node_history))):
                value = node.read(expected, layout.present.history.start + k)
                is_outside = ti.select((value < limits[2 * k]) | (value > limits[2 * k + 1]), 1.0, is_outside)
                node.publish("node_history", k, value)
            node.publish("node_history", -1, is_outside)
