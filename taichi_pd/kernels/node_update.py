"""From each node's strain to its stress, and to the strain that it adds to its bonds (see docs/theory.md)."""

from typing import Any

import taichi as ti

from ..backend.compile_time import CompileTimeObject, compile_time, each, item, tensor
from ..backend.launch import Buffer, Static, Vector, View, kernel
from ..lanes.form import FLOW, SHARE
from ..law.node_calibrated import ACROSS, IN_PLANE
from .node_columns import NodeLayout, look_up, read, write
from .node_response import NO_STRAIN, as_tensor, stress_at
from .small_matrices import solved, times, turns
from .strain_fits import FIT, GAIN, MATRICES, STIFFNESS, triangle

LINEAR, TRYING, KEEPING = range(3)
_NOTICED = 200  # roundings of its strain: a node whose inelastic strain has changed by less has not flowed
_LEAST_ELASTIC = 0.01  # of the greatest elastic strain that a node has had. Its flow is judged against no less.
_MOST_FLOW, _LEAST_FLOW = 1e4, 1e-9  # in one increment. They only keep quotients finite.


@compile_time
class _Node(CompileTimeObject):
    """One node's part of the arrays, by the names in `NodeLayout`."""

    def __init__(self, layout: NodeLayout, view: Any, *arrays: Any) -> None:
        self.layout, self.view, self.form = layout, view, view.form
        self.places = IN_PLANE if view.form.dimension == 2 else range(6)  # of the model's components, in space
        self.numbers, *others = arrays
        names = "fixed", "sums", "expected", "present", "for_bonds", "committed", "memory"
        tables = (
            layout.fixed,
            layout.sums,
            layout.present,
            layout.present,
            layout.for_bonds,
            layout.memory,
            layout.memory,
        )
        self._tables = dict(zip(names, zip(others, tables, strict=True), strict=True))

    @property
    def volume(self) -> Any:
        return self.get("fixed", "volume")

    @compile_time
    def get(self, table: str, name: str, entry: int | None = None) -> Any:
        return read(self.view, *self._place(table, name, entry))

    @compile_time
    def set(self, table: str, name: str, value: Any, entry: int | None = None) -> None:
        write(self.view, *self._place(table, name, entry), value)

    @compile_time
    def law(self, number: int) -> tuple[Any, Any]:
        """The form of a node law, and the `self` that it sees here."""
        form, own = self.form.node_laws[number], [item(self.numbers, k) for k in self.layout.numbers(number).own]
        offered = {"position": tensor(self.view.position), "temperature": self.view.temperature}
        return form, form.node(own, time_step=self.view.nodes.time_step, **offered)

    @compile_time
    def constant(self, law: int, name: str) -> Any:
        return look_up(self.numbers, getattr(self.layout.numbers(law), name))

    def _place(self, table: str, name: str, entry: int | None) -> tuple[Any, range]:
        array, columns = self._tables[table]
        return array, getattr(columns, name)[slice(None) if entry is None else slice(entry, entry + 1)]


@kernel
def update_nodes(
    layout: Static, nodes: View, kinds: Buffer, matrices: Buffer, numbers: Buffer, fixed: Buffer, sums: Buffer,
    expected: Buffer, present: Buffer, for_bonds: Buffer, committed: Buffer, memory: Buffer, mode: int, is_repeat: int,
) -> None:  # fmt: skip
    """`kinds` has each node's kind of `strain_fits`, and its law. `memory` may be the `committed` one."""
    size = ti.static(nodes.form.components)
    for view in each(nodes.all(32)):
        node = _Node(layout, view, numbers, fixed, sums, expected, present, for_bonds, committed, memory)
        first, law = view.read(kinds, 0) * (MATRICES * size**2), view.read(kinds, 1)
        if law >= 0:
            strain, relaxed = node.get("present", "strain"), node.get("committed", "relaxed") * (mode != LINEAR)
            relaxing = view.published("relaxing", SHARE) * (mode != LINEAR)
            if not is_repeat:
                strain = times(matrices, first + FIT * size**2, node.get("sums", "strain"))
                if ti.static(nodes.form.laws):  # noqa: SIM102  # or Taichi would compile it
                    if view.status and mode != LINEAR:
                        strain = _beside_cracks(node, matrices, first, strain, relaxed, relaxing)

            elastic, stress, measures = strain, 0 * strain, ti.Vector([0.0, 0.0, 0.0])
            for number in ti.static(range(len(nodes.form.node_laws))):
                if law == number:
                    if mode == LINEAR or _is_elastic(node, number, strain, mode):
                        _stay_elastic(node, number, strain, mode)
                    else:
                        cracked = _cracked_share(node, matrices, first)
                        elastic, stress, measures = _follow_law(node, number, strain, cracked, mode == KEEPING)
            inelastic, carried = strain - elastic, elastic + times(matrices, first + GAIN * size**2, elastic)
            relaxation = relaxing * (strain - relaxed)
            added = carried - strain + relaxed + relaxation
            for k in ti.static(range(size)):
                view.publish("added", k, added[k])
            node.set("present", "strain", strain)
            node.set("present", "inelastic", inelastic)

            if mode == KEEPING and law < ti.static(len(nodes.form.node_laws)):
                # Near a surface the bonds hold a little more or less of the node's stress than its volume does.
                surplus = times(matrices, first + STIFFNESS * size**2, elastic) - node.volume * stress
                change = inelastic - node.get("committed", "inelastic")
                lost = node.get("committed", "lost_in_surplus")
                lost += (surplus + node.get("committed", "surplus")).dot(change) / 2
                node.set("memory", "surplus", surplus)
                node.set("memory", "lost_in_surplus", lost)
                node.set("memory", "inelastic", inelastic)
                node.set("memory", "relaxed", relaxed + relaxation)
                node.set("for_bonds", "carried", carried)
                node.set("for_bonds", "inelastic", inelastic - relaxed - relaxation)
                node.set("for_bonds", "change", change - relaxation)
                node.set("for_bonds", "measures", node.volume * measures + ti.Vector([0, lost, 0]))


@ti.func
def _beside_cracks(node: View, matrices: Static, first: int, fitted: Vector, relaxed: Vector, relaxing: float) -> Any:
    """What a crack has taken of a bond follows the strain that the node adds, and so has no say in the node's own."""
    size = ti.static(node.form.components)
    softened, system, strain = ti.Matrix.zero(float, size, size), ti.Matrix.zero(float, size, size + 1), fitted
    for k, place in ti.static(enumerate(triangle(size))):
        softened[place[0], place[1]] = softened[place[1], place[0]] = node.get("sums", "softened", k)
    if softened.trace() > 0:
        inelastic = node.get("expected", "inelastic")
        fixed = inelastic + times(matrices, first + GAIN * size**2, inelastic) - (1 - relaxing) * relaxed
        for column in each(turns(size + 1)):  # what it adds for a unit of each component; and then what it takes off
            added = fixed
            if column < size:
                for row in each(turns(size)):
                    added[row] = matrices[first + (GAIN * size + row) * size + column] + relaxing * (row == column)
            taken = times(matrices, first + FIT * size**2, softened @ added)
            for row in each(turns(size)):
                system[row, column] = taken[row] + ti.select(column < size, 1.0 * (row == column), strain[row])
        strain = solved(system)
    return strain


@ti.func
def _cracked_share(node: View, matrices: Static, first: int) -> float:
    """Of its bonds' stiffness, in the mean over the components of its strain."""
    size = ti.static(node.form.components)
    share = 0.0
    if ti.static(node.form.laws):  # noqa: SIM102  # or Taichi would compile it
        if node.view.status:
            for k, place in ti.static(enumerate(triangle(size))):
                fit = matrices[first + (FIT * size + place[0]) * size + place[1]]
                share += fit * node.get("sums", "softened", k) * ((1 + (place[0] != place[1])) / size)
    return share


@ti.func
def _is_elastic(node: View, number: Static, in_model: Vector, mode: int) -> int:
    """Whether its law need not be asked."""
    form, law = node.law(number)
    is_elastic = 0
    if ti.static(form.knows_when_elastic):  # noqa: SIM102  # or Taichi would compile it
        if mode == TRYING and node.get("committed", "flow") + node.view.published("relaxing", FLOW) == 0:
            strain = _in_space(node, number, in_model)
            _free_strain(node, number, strain)
            is_elastic = ti.cast(law.is_elastic(law.elastic_stress(as_tensor(strain / node.view.strength))), int)
            if ti.static(not node.layout.is_plane_stress):
                is_elastic = is_elastic and node.get("committed", "swelling") == 0
    return is_elastic


@ti.func
def _stay_elastic(node: View, law: Static, strain: Vector, mode: int) -> None:
    node.set("present", "flow", 0.0)
    node.set("present", "mean_stress", node.constant(law, "mean_stiffness").dot(strain))
    for k, name in ti.static(enumerate(node.form.node_history)):
        value = 0.0
        if ti.static((name, ()) in node.form.node_laws[law].history):
            value = node.get("committed", "history", ti.static(node.layout.history[name].start)) * (mode != LINEAR)
        node.set("present", "history", value, k)


@ti.func
def _in_space(node: View, law: Static, in_model: Vector) -> Any:
    strain, ratio = ti.Vector.zero(float, 6), node.constant(law, "poissons_ratio")
    for k, place in ti.static(enumerate(node.places)):
        strain[place] = in_model[k]
    if ti.static(node.layout.plane_strain and node.form.has_imposed):  # the bonds were given 1 + ν times it
        strain += node.view.published("imposed") / (1 + ratio) * ti.Vector([ratio, ratio, -1, 0, 0, 0])
    return strain


@ti.func
def _follow_law(node: View, number: Static, in_model: Vector, cracked: float, keeps: int) -> Any:
    """The elastic strain and the stress, in the model's components; and `for_bonds.measures`, per volume."""
    layout = node.layout
    form, law = node.law(number)
    places, columns = ti.static(node.places, layout.history_of(form))
    strain, ratio = _in_space(node, number, in_model), node.constant(number, "poissons_ratio")
    direction, spring, target, slope = _free_strain(node, number, strain)

    # A stronger node has the same curve, scaled along both axes.
    factor, past = node.view.strength, [node.get("committed", "history", k) for k in ti.static(columns)]
    search, scaled, most = (direction, spring, target / factor, slope), strain / factor, 0.0
    if ti.static(layout.has_ties):
        most = node.get("fixed", "tie_strength") / factor
    stress, now, moved = stress_at(law, form, scaled, past, search, most, layout)
    strain, stress = strain + moved * factor * direction, stress * factor
    in_plane = ti.Vector([stress[place] for place in ti.static(places)])
    elastic = times(node.numbers, layout.numbers(number).compliance.start, in_plane)
    on_ties = 0.0
    if ti.static(layout.has_ties):  # before a commit overwrites what it needs
        on_ties = _work_on_ties(node, number, strain, stress)
    _note_flow(node, number, strain, stress, cracked, keeps)
    node.set("present", "mean_stress", _mean(stress))
    for k, name in ti.static(enumerate(node.form.node_history)):
        if ti.static((name, ()) in form.history):
            node.set("present", "history", now[ti.static(layout.place_in(form, name))], k)

    stored, lost, across = 0.0, 0.0, 0.0
    if keeps:
        history = form.as_history(now)
        stored = factor**2 * law.energy(as_tensor(strain / factor), history) - in_plane.dot(elastic) / 2
        if ti.static(not layout.is_plane_stress):
            lost = node.get("committed", "lost_in_swelling")
            lost -= moved * factor * _mean(stress + node.get("committed", "stress")) / 2
            node.set("memory", "lost_in_swelling", lost)
            node.set("memory", "swelling", node.get("committed", "swelling") - moved * factor)
        if ti.static(layout.has_ties):
            lost = node.get("committed", "lost_in_swelling") + on_ties
            node.set("memory", "lost_in_swelling", lost)
        if ti.static(form.counts_dissipation):
            lost += factor**2 * law.dissipated(history)
        if ti.static(layout.plane_strain):  # what an imposed strain works against, beyond the stress of the bonds
            across = (stress[ACROSS] - ratio * (stress[0] + stress[1])) / (1 + ratio)
        for k, column in ti.static(enumerate(columns)):
            node.set("memory", "history", now[k], column)
        node.set("memory", "stress", stress)
    return elastic, in_plane, ti.Vector([stored, lost, across])


@ti.func
def _work_on_ties(node: View, law: Static, strain: Vector, stress: Vector) -> float:
    """Since the last commit, per volume."""
    before = node.get("committed", "stress")
    elastic = times(node.numbers, node.layout.numbers(law).compliance_in_space.start, before)
    return -(stress + before)[ACROSS] / 2 * (strain - elastic - node.get("committed", "flowed"))[ACROSS]


@ti.func
def _mean(tensor: Vector) -> float:
    return (tensor[0] + tensor[1] + tensor[2]) / 3


@ti.func
def _free_strain(node: View, law: Static, strain: Vector) -> Any:
    """The search of `stress_at`. It also puts the strain where that starts.

    In plane stress it is for the strain through the thickness, whose inelastic part stretches any ties. Otherwise it is
    for the node's swelling: where nodes flow, one swells at the cost of its neighbours until they have one mean stress.
    """
    direction, spring, target, slope = ti.Vector.zero(float, 6), 0.0, 0.0, node.constant(law, "bulk_modulus")
    if ti.static(node.layout.is_plane_stress):
        across = node.constant(law, "stiffness_across")
        direction[ACROSS], slope = 1.0, across[ACROSS]
        strain[ACROSS] = across.dot(node.get("committed", "flowed") - strain) * (1 / slope)
        if ti.static(node.layout.has_ties):
            spring = node.get("fixed", "tie_stiffness")
            target = node.get("committed", "stress", ACROSS) * (1 + spring / slope)
    else:
        all_round, dimension = ti.Vector([1.0, 1.0, 1.0, 0, 0, 0]) / 3, node.form.dimension
        weights = dimension * (dimension + 2) * node.constant(law, "shear_modulus") * node.volume  # of a whole family
        strain -= node.get("committed", "swelling") * all_round
        flow = node.get("sums", "flow")
        if flow > _LEAST_FLOW * weights:
            direction, spring, target = all_round, slope * weights / flow, node.get("sums", "mean_stress") / flow
    return direction, spring, target, slope


@ti.func
def _note_flow(node: View, law: Static, strain: Vector, stress: Vector, cracked: float, keeps: int) -> None:
    """A node's flow is the change of its inelastic strain, over the elastic strain that its stress gives its bonds.

    Cracked bonds relax by the flow times a strain that lags, and hand its error back to the node. That would grow from
    one increment to the next, if the flow times the `cracked` share of them could pass 1.
    """
    elastic = times(node.numbers, node.layout.numbers(law).compliance_in_space.start, stress)
    flowed, flow, per_stress = node.get("committed", "flowed"), 0.0, 1 / (2 * node.constant(law, "shear_modulus"))
    change, driving = (
        strain - elastic - flowed,
        (stress - _mean(stress) * ti.Vector([1, 1, 1, 0, 0, 0])).norm() * per_stress,
    )
    distance, greatest = change.norm(), ti.max(node.get("committed", "greatest"), driving)
    if distance > _NOTICED * node.layout.rounding * (strain.norm() + flowed.norm() + greatest + NO_STRAIN):
        driving = ti.max(driving, ti.abs(stress.dot(change)) / distance * per_stress)
        greatest = ti.max(greatest, driving)
        flow = distance / ti.max(driving, _LEAST_ELASTIC * greatest, distance * ti.max(cracked, 1 / _MOST_FLOW))
        flowed += change
    whole = node.get("committed", "flow") + flow
    node.set("present", "flow", whole)
    if keeps:
        node.set("memory", "flowed", flowed)
        node.set("memory", "greatest", greatest)
        node.set("memory", "flow", whole)
        node.set("memory", "last_flow", flow)
