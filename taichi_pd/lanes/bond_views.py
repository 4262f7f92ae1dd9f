"""Loops over bonds, for kernels.

    for node in each(nodes.all()):
        energy = 0.0
        for bond in each(node.bonds()):
            energy += bond.stiffness * bond.elongation**2 / 4
        node.write(out, 0, energy)

A loop may also visit bonds that are not there. They have no stiffness.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import taichi as ti

from ..backend.compile_time import CompileTimeObject, assign, compile_time, counted, dot, item, loop, tensor, variable
from ..backend.launch import Static, View
from ..backend.vectors import fetch_ahead, fixed_item
from ..law.calibrated import FORWARD, LawForm
from ..law.tensors import SYMMETRIC
from .form import BESIDE_PLANE, MIXED, RELAXED_COLUMNS, RELAXED_START, RELAXED_WIDTH, RELAXING, UNKEPT, BondForm
from .node_views import Lanes, Node, Nodes, Record
from .stretch import stretched
from .table import LENGTH, LIMITS

FIRST_CELL, HISTORY_START, STATUS, PATTERN, FIRST_ROW = range(5)  # columns of `blocks`; each law's first row follows
_ASKEW = 0.5  # by so much two normals may lean the wrong way along a bond that crosses their crack at a grazing angle
_AHEAD = 6  # rows. A law takes so long that a CPU would not look as far as the next one by itself.
LINEAR = -1  # in place of the number of a law
ELASTIC, ON_TRIAL, COMMITTED = range(3)
"""A node's status. Its bonds are all springs; or some must ask their law; or some also have a history to keep."""


def first_sign(form: BondForm) -> int:
    """After its limits, a row has its sign for each mirrored axis."""
    return LIMITS + 1 + form.has_compression_limit


def first_product(form: BondForm) -> int:
    """Where it pays, a row then has what the kernels could work out: its vector, and 1 over its squared length."""
    return first_sign(form) + len(form.mirrored)


def has_products(form: BondForm) -> bool:
    return form.finite or (form.has_poisson and not form.node_laws)


def row_width(form: BondForm) -> int:
    return first_product(form) + (form.dimension + 1) * has_products(form)


def block_width(form: BondForm) -> int:
    return FIRST_ROW + len(form.laws) + 2


class BondedNodes(Nodes):
    """A `BondStorage`, as a kernel sees it. Its loops give a `BondedNode`."""

    def __init__(self, frozen: tuple[BondForm, int], blocks: Any, cells: Any, law_rows: Any, *arrays: Any) -> None:
        self.form, lanes = frozen
        super().__init__(lanes, blocks)
        self.cells, self.law_rows = cells, law_rows
        self.of_blocks, self.offset, self.row_start, self.rows, self.stiffness, self.volume, self.constants = arrays[:7]
        self.history, self.remembered, self.published = arrays[7:10]
        self.displacement, self.relaxed = arrays[10:][: self.form.dimension], arrays[10:][self.form.dimension :]

    def node(self, block: Any, lane: Any = None) -> "BondedNode":
        return BondedNode(self, block, lane)

    @compile_time
    def numbers(self, law: int) -> list[Any]:
        """The constants of a law, which count from 0 here."""
        before = sum(form.size for form in self.form.laws[:law])
        return [fixed_item(self.constants, before + index, self.lanes) for index in range(self.form.laws[law].size)]

    @property
    def time_step(self) -> Any:
        """Since the last commit."""
        return item(self.constants, sum(form.size for form in self.form.laws))

    @property
    def is_uncommitted(self) -> Any:
        """1 if the last evaluation was not committed, and otherwise 0."""
        return item(self.constants, sum(form.size for form in self.form.laws) + 1)


class ListedBonds(BondedNodes):
    """A `BondStorage.listed`, as a kernel sees it."""

    def __init__(self, frozen: tuple[BondForm, int], count: Any, slot: Any, row: Any, *others: Any) -> None:
        super().__init__(frozen, *others)
        self.count, self._slot, self._row = count, slot, row

    @loop
    def bonds(self) -> Iterator[tuple[Any, "Bond"]]:
        """Each bond singly, with its place in the list."""
        for k in counted(0, self.count, 512):
            node = self.at(item(self._slot, k))
            yield k, Bond(node, variable(item(self._row, k)), node.displacement)


class Neighbour(Lanes):
    """What a bond can see of the node at one of its ends."""

    def __init__(self, nodes: BondedNodes, cell: Any, width: int) -> None:
        self.nodes, self.form, self.cell, self.width = nodes, nodes.form, cell, width

    @compile_time
    def published(self, name: str, component: int = 0) -> Any:
        """One of `BondForm.channels`."""
        return self.load(*self._channel_place(name, component))

    @property
    def displacement(self) -> list[Any]:
        return [self.published("displacement", axis) for axis in range(self.form.dimension)]

    @property
    def strength(self) -> Any:
        return self.published("strength") if self.form.has_scatter else 1.0

    @property
    def position(self) -> list[Any]:
        """With three components. It is zero unless a law reads it."""
        known = len(self.form.channels["position"])
        return [self.published("position", axis) if axis < known else 0.0 for axis in range(3)]

    @property
    def temperature(self) -> Any:
        return self.published("temperature") if self.form.reads_temperature else 0.0

    @compile_time
    def seen_by_law(self, law: LawForm, direction: list[Any]) -> list[Any]:
        """What `law.end` takes, for a bond of this direction."""
        dilatation = self.published("dilatation") if self.form.reads_dilatation else 0.0
        history = [self.published("node_history", self.form.node_history.index(name)) for name in law.node_history]
        if not self.form.reads_stress:
            return [0.0, 0.0, 0.0, dilatation, *history]
        weights = [direction[a] * direction[b] * (1 + (a != b)) for a, b in SYMMETRIC[self.form.dimension]]
        total = dot(weights, [self.published("stress", k) for k in range(len(weights))])
        return [total, self.published("stress", -3), self.published("stress", -2), dilatation, *history]

    def _channel_place(self, name: str, component: int) -> tuple[Any, Any]:
        """Each component of the displacement has an array of its own, so that one index serves them all."""
        if name == "displacement":
            return self.nodes.displacement[component], self.cell
        channel = self.form.channels[name][component] - self.form.dimension
        return self.nodes.published, self.cell + channel * self.nodes.cells


class BondedNode(Node, Neighbour):
    """A node with its bonds. Nodes that are stored together have one status."""

    nodes: BondedNodes

    def __init__(self, nodes: BondedNodes, block: Any, lane: Any = None) -> None:
        Node.__init__(self, nodes, block, lane)
        self.form = nodes.form
        self.cell = variable(self.of_block(FIRST_CELL) + self.lane)
        self.relaxing = variable(self._of_relaxed(RELAXING)) if self.form.node_laws else UNKEPT
        """`UNKEPT`, `KEPT` or `FLOWING`. A kernel may set it to the first, to ignore `Bond.relaxed`."""
        self.is_mixed = variable(self._of_relaxed(MIXED)) if self.form.is_mixed else 0
        """Whether one of its bonds may join a node that has a law to one that has none."""

    @compile_time
    def set_relaxing(self, level: int) -> None:
        """For this, and for `set_mixed`, the loop must be over `all` nodes."""
        assign(self._of_relaxed(RELAXING), level)
        assign(self.relaxing, level)

    @compile_time
    def set_mixed(self) -> None:
        assign(self._of_relaxed(MIXED), 1)

    @compile_time
    def relaxed_row(self, row: Any) -> Any:
        return self._of_relaxed(RELAXED_START) + row

    def _of_relaxed(self, column: int) -> Any:
        return item(self.nodes.relaxed[0], RELAXED_COLUMNS * self.block + column)

    @loop
    def bonds(self, law: int | None = None) -> Iterator["Bond"]:
        """All its bonds; or those of one law, counting from 0; or those that stay `LINEAR`."""
        first, stop = (0, len(self.form.laws) + 1) if law is None else (law + 1, law + 2)
        own = variable(self.displacement)
        start, end = (self.of_block(FIRST_ROW + column) for column in (first, stop))
        for row in counted(start, end):
            yield Bond(self, row, own)

    @compile_time
    def publish(self, name: str, component: int, value: Any) -> None:
        """Set what `published` gives. Other processes see it after `BondStorage.exchange_halo`."""
        self.store(*self._channel_place(name, component), value)

    @compile_time
    def of_family(self, array: Any, size: int) -> Record:
        """Its part of an array from `BondStorage.put_by_family`."""
        return Record(self, array, variable(self.of_block(PATTERN) * size))

    @property
    def status(self) -> Any:
        return self.of_block(STATUS)

    @compile_time
    def set_status(self, status: Any) -> None:
        assign(self.of_block(STATUS), status)

    def of_block(self, column: int) -> Any:
        return item(self.nodes.of_blocks, self.block * block_width(self.form) + column)


@dataclass(frozen=True)
class Deformed(CompileTimeObject):
    """A bond's present shape. A kernel works out only those parts that it uses."""

    elongation: Any
    vector: list[Any]  # along which it pulls
    per_vector: Any  # 1 over the length of that
    elongation_per_vector: Any
    least: Any  # close bounds on the elongation, which take less work
    most: Any


class Bond(Lanes):
    """A bond, from `node` to `far`. The unit `direction` is that in the undeformed body."""

    def __init__(self, node: BondedNode, row: Any, own_displacement: list[Any]) -> None:
        nodes = node.nodes
        self.node, self.form, self.width, self._row, self._own = node, node.form, node.width, row, own_displacement
        self.far = Neighbour(nodes, variable(node.cell + item(nodes.offset, row)), node.width)
        self._start = variable(item(nodes.row_start, row) if nodes.lanes > 1 else row * row_width(self.form))
        self.direction = variable([item(nodes.rows, self._start + axis) for axis in range(self.form.dimension)])
        self.per_length = variable(1 / self.length)
        self.pending: Any = 1.0
        """1 if the increment since the last commit is still to be taken, and 0 if its history has it already."""

    @compile_time
    def after_evaluation(self) -> "Bond":
        """The same bond, for a kernel that looks at what the last evaluation has left."""
        bond = copy.copy(self)
        bond.pending = self.node.nodes.is_uncommitted
        return bond

    @compile_time
    def relaxed(self, number: int) -> Any:
        """Not while its node is `UNKEPT`."""
        return self._streamed(self.node.nodes.relaxed[1], self._relaxed_place(number), RELAXED_WIDTH)

    @compile_time
    def set_relaxed(self, number: int, value: Any) -> None:
        self.store(self.node.nodes.relaxed[1], self._relaxed_place(number), value)

    def _relaxed_place(self, number: int) -> Any:
        return self._place(self.node.relaxed_row(self._row) * RELAXED_WIDTH + number)

    @property
    def length(self) -> Any:
        return item(self.node.nodes.rows, self._start + LENGTH)

    @property
    def volume(self) -> Any:
        """The part of the far node's volume that lies within the horizon."""
        return item(self.node.nodes.volume, self._row)

    @property
    def stiffness(self) -> Any:
        """Force per elongation."""
        return self.load(self.node.nodes.stiffness, self._place(self._row))

    @property
    def inverse_limits(self) -> list[Any]:
        """The elongation times one of these passes 1 where the bond leaves its elastic range."""
        return [item(self.node.nodes.rows, self._start + column) for column in range(LIMITS, first_sign(self.form))]

    @compile_time
    def mirrored(self, vector: list[Any]) -> list[Any]:
        """Across a plane of symmetry the bond ends on the image of `far`, and so sees its vectors thus."""
        parts = list(vector)
        for column, axis in enumerate(self.form.mirrored, first_sign(self.form)):
            parts[axis] = parts[axis] * item(self.node.nodes.rows, self._start + column)
        return parts

    @property
    def relative_displacement(self) -> list[Any]:
        return [far - own for far, own in zip(self.mirrored(self.far.displacement), self._own, strict=True)]

    @property
    def vector(self) -> list[Any]:
        """To the far node, in the undeformed body. Only if the form `has_products`."""
        return [self._product(axis) for axis in range(self.form.dimension)]

    def _product(self, number: int) -> Any:
        assert has_products(self.form)
        return item(self.node.nodes.rows, self._start + (first_product(self.form) + number))

    @property
    def elongation(self) -> Any:
        return self.deformed().elongation

    @property
    def pull(self) -> list[Any]:
        """The unit vector along which it pulls."""
        shape = self.deformed()
        return [part * shape.per_vector for part in shape.vector]

    @compile_time
    def deformed(self) -> Deformed:
        moved = variable(self.relative_displacement)
        if not self.form.finite:
            elongation = variable(dot(moved, self.direction))
            return Deformed(elongation, self.direction, 1.0, elongation, elongation, elongation)
        now = variable([first + part for first, part in zip(self.vector, moved, strict=True)])
        growth = dot(moved, [a + b for a, b in zip(now, self.vector, strict=True)]) * self._product(len(now))
        growth = variable(ti.select(self.stiffness > 0, growth, 0.0))  # or there is no far node
        over_first, over_present = stretched(growth)
        elongation, per_vector = variable(over_first * self.length), (1 - over_present) * self.per_length
        half = self.length / 2
        return Deformed(elongation, now, per_vector, over_present, over_present * self.length, growth * half)

    @compile_time
    def mean(self, name: str) -> Any:
        """Of a value that the two nodes publish."""
        return (self.node.published(name) + self.far.published(name)) * 0.5

    @property
    def strength(self) -> Any:
        """The factor by which scatter has scaled the bond's curve."""
        return (self.node.strength + self.far.strength) / 2

    @compile_time
    def follows(self, law: int) -> Any:
        return (self.node.of_block(FIRST_ROW + law + 1) <= self._row) & (
            self._row < self.node.of_block(FIRST_ROW + law + 2)
        )

    @property
    def remembers(self) -> Any:
        """Whether it has a history in store. If not, it is as new. Bonds that are stored together have one answer."""
        return item(self.node.nodes.remembered, self._history_row)

    @compile_time
    def history(self, law: int) -> list[Any]:
        """The values of the law's variables, if it `remembers`."""
        return [self.remembered(law, name) for name in self.form.laws[law].history]

    @compile_time
    def remembered(self, law: int, name: str) -> Any:
        """One of those."""
        return self._streamed(self.node.nodes.history, self._history_place(self.form.laws[law].history.index(name)), 1)

    @compile_time
    def first_history(self, law: int) -> list[Any]:
        return list(self.form.laws[law].first_history(self.node.nodes.numbers(law)))

    @compile_time
    def remember(self, history: list[Any]) -> None:
        """If it has none in store yet, the loop must be over `all` nodes."""
        for number, value in enumerate(history):
            _update(self, self.node.nodes.history, self._history_place(number), value)
        assign(item(self.node.nodes.remembered, self._history_row), 1)

    @compile_time
    def read(self, array: Any) -> Any:
        """From one of `BondStorage.by_bond`. Only a bond that follows a law has a place there."""
        return self.load(array, self._place(self._history_row))

    @compile_time
    def write(self, array: Any, value: Any) -> None:
        self.store(array, self._place(self._history_row), value)

    @property
    def has_law(self) -> Any:
        return self._row >= self.node.of_block(FIRST_ROW + 1)

    @compile_time
    def ask(self, law: int, question: Any, given: list[Any], history: list[Any], *frozen: Any) -> Any:
        """Call the `ti.func` `question(self, *given, history, *frozen)`, where `self` is the law for this bond."""
        form, numbers = self.form.laws[law], variable(self.node.nodes.numbers(law))
        length, given, history = variable([self.length, given, history])
        sides = (self.node, self.direction), (self.far, self.mirrored(self.direction))
        ends = variable([end.seen_by_law(form, direction) for end, direction in sides])
        if self.form.mirrored and self.form.reads_stress:
            across = ti.min(*self.mirrored([1.0] * self.form.dimension)) < 0
            for bond_stress, *_ in ends:
                assign(bond_stress, bond_stress * ti.select(across, 1 / BESIDE_PLANE, 1.0))
        bond = form.bond(numbers, length, tuple(map(form.end, ends)), **self._offered(form))
        return question(bond, *given, history, *frozen)

    @compile_time
    def faces_oppose(self) -> Any:
        """Positive if its ends lie on opposite sides of a crack, or between two.

        Each node publishes a crack's normal, which points from it to the other face; and then its opening.
        """
        return -dot(*self.crack_normals())

    @compile_time
    def crack_at_ends(self) -> list[Any]:
        """As committed: the opening, the slip, and its part along the bond; and 1 if the crack passes between its ends.

        Each node publishes its slip, and then its share of the crack. The ends are weighted by that share, since a
        crack that opens as a hinge seems to slip at any distance from it, one way on each side.
        """
        (own, far), e, ends = variable(self.crack_normals()), self.direction, (self.node, self.far)
        areas, opposed = variable([end.published("slip", -1) for end in ends]), variable(dot(own, far) < 0)
        per_area = variable(1 / (areas[0] + areas[1] + 1e-30))
        opening = dot(areas, [end.published("crack", -1) for end in ends]) * per_area
        here, there = ([end.published("slip", k) for k in range(self.form.dimension)] for end in ends)
        weights = variable([areas[0] * per_area, ti.select(opposed, -areas[1], areas[1]) * per_area])
        slip = variable([dot(weights, list(parts)) for parts in zip(here, self.mirrored(there), strict=True)])
        along = variable(dot(slip, e))
        crosses = ti.select(opposed, ti.select(dot(own, e) + _ASKEW > dot(far, e), 1.0, 0.0), 0.0)
        return [opening, ti.sqrt(dot(slip, slip)), ti.abs(along), crosses]

    @compile_time
    def crack_normals(self) -> list[list[Any]]:
        own, far = ([end.published("crack", k) for k in range(self.form.dimension)] for end in (self.node, self.far))
        return [own, self.mirrored(far)]

    def _offered(self, form: LawForm) -> dict[str, Any]:
        offered: dict[str, Any] = {}
        if "direction" in form.reads:
            sign = ti.select(dot(self.direction, list(FORWARD[: self.form.dimension])) < 0, -1.0, 1.0)
            offered["direction"] = tensor([*(sign * part for part in self.direction), 0 * sign][:3])
        if "position" in form.reads:  # of its middle, with the same bits from either end
            own, middle = (
                self.node.position,
                [(a + b) * 0.5 for a, b in zip(self.node.position, self.far.position, strict=True)],
            )
            for axis, sign in enumerate(self.mirrored([1.0] * self.form.dimension)):
                if axis in self.form.mirrored:
                    beyond = own[axis] + self.direction[axis] * (self.length / 2)
                    middle[axis] = ti.select(sign < 0, beyond, middle[axis])
            offered["position"] = tensor(middle)
        if "time_step" in form.reads:
            offered["time_step"] = self.node.nodes.time_step * self.pending
        if "temperature" in form.reads:
            offered["temperature"] = (self.node.temperature + self.far.temperature) * 0.5
        if form.interlocks:
            offered["crack"] = self.crack_at_ends()
        return {name: variable(value) for name, value in offered.items()}

    @compile_time
    def modulus(self, law: int) -> Any:
        return self.form.laws[law].bond(self.node.nodes.numbers(law), self.length).modulus

    @property
    def _history_row(self) -> Any:
        return self.node.of_block(HISTORY_START) + self._row

    def _history_place(self, number: int) -> Any:
        return self._place(self._history_row) + number * self.node.nodes.lanes * self.node.nodes.law_rows

    def _streamed(self, array: Any, place: Any, stride: int) -> Any:
        """As `load`, where the next row's value lies so many rows on."""
        fetch_ahead(array, place + _AHEAD * stride * self.width, self.width)
        return self.load(array, place)

    def _place(self, number: Any) -> Any:
        """In an array that has so many rows before this one."""
        return number * self.node.nodes.lanes + self.node.lane


@ti.func
def _update(bond: View, array: Static, place: Static, value: float) -> None:
    """A page that is only read takes no memory, nor any time to fetch. Many variables stay zero in most bonds."""
    if bond.any(not bond.load(array, place) == value):  # noqa: SIM201  # to Taichi, NaN differs from nothing
        bond.store(array, place, value)
