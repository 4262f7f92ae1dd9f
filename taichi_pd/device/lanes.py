"""Index arithmetic of the lane layout (see model/bonds.py), behind names.

Taichi does not vectorise loops, but LLVM packs straight-line code on consecutive elements into
vector instructions. It does so only if it can prove them consecutive, which it cannot where a
32-bit index might overflow: hence the masks, which change no value.
"""

from dataclasses import dataclass
from typing import Any

import taichi as ti

from ..law.calibrated import End, LawForm
from ..law.tensors import SYMMETRIC
from ..model.bonds import LENGTH, SPAN, STIFFNESS
from .runtime import Static, Vector, compile_time, item, tensor

INDEX_MASK, BOX_MASK = 2**29 - 1, 2**30 - 1
PLACE, MEMORY, YIELDED, START = range(4)  # columns of `blocks`; the segments' first rows follow from START
VIRGIN, ON_TRIAL, COMMITTED = range(3)  # what YIELDED can be


@dataclass(frozen=True)
class Form:
    """All that is frozen into the bond kernels. Models of one form share them."""

    dimension: int
    lanes: int
    laws: tuple[LawForm, ...]
    scattered: bool  # nodes have strength factors
    crushable: bool  # some law has a limit in compression

    _data_oriented = True  # so that a kernel can give it a name

    @property
    def reads_stress(self) -> bool:
        return any(law.reads_stress for law in self.laws)

    @property
    def components(self) -> int:
        """Of a symmetric tensor."""
        return len(SYMMETRIC[self.dimension])

    @property
    def stress_channels(self) -> range:
        """In the box: the tensor of bond stress, the greatest and the least principal stress, and if they are high."""
        first = self.dimension + self.scattered
        return range(first, first + (self.components + 3) * self.reads_stress)

    @property
    def row_width(self) -> int:
        return STIFFNESS + self.lanes * (3 if self.crushable else 2)

    @property
    def block_width(self) -> int:
        return START + len(self.laws) + 2

    @property
    def history_width(self) -> int:
        return max((len(law.history) for law in self.laws), default=0)

    @property
    def written(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for law in self.laws for name in law.written))


@compile_time
def packet(number: Any, lanes: int) -> Any:
    """Where the `number`th run of `lanes` elements starts."""
    return (number * lanes) & (2**31 - lanes)


@compile_time
def load(buffer: Any, index: Any, lanes: int) -> Any:
    return tensor([item(buffer, index + lane) for lane in range(lanes)])


@compile_time
def zeros(count: int, lanes: int) -> list[Any]:
    return [tensor([0.0] * lanes) for _ in range(count)]


@ti.func
def store(buffer: Static, index: int, values: Vector) -> None:
    for lane in ti.static(range(values.n)):
        buffer[index + lane] = values[lane]


@compile_time
def spanned(task: Any, position: Any, tasks: Any, lanes: int) -> Any:
    """The block at one position of a task. CPU threads take runs of blocks; GPU threads take turns."""
    return task * SPAN + position if lanes > 1 else position * tasks + task


@compile_time
class BondView:
    """The bond arrays, `width` lanes at a time. It exists only while a kernel compiles."""

    _data_oriented = True  # so that a kernel can give it a name

    def __init__(self, form: Form, width: int, arrays: tuple[Any, ...], cells: Any) -> None:
        self.form, self.width, self.cells = form, width, cells
        self.blocks, self.offset, self.table, self.constants, self.box, self.history = arrays

    @compile_time
    def column(self, block: Any, column: int) -> Any:
        return block * self.form.block_width + column

    @compile_time
    def of_block(self, block: Any, column: int) -> Any:
        return item(self.blocks, self.column(block, column))

    @compile_time
    def first_row(self, block: Any, segment: int) -> Any:
        return self.of_block(block, START + segment)

    @compile_time
    def last_row(self, block: Any) -> Any:
        return self.first_row(block, len(self.form.laws) + 1)

    @compile_time
    def cell(self, block: Any) -> Any:
        return self.of_block(block, PLACE) & INDEX_MASK

    @compile_time
    def far_cell(self, cell: Any, row: Any) -> Any:
        return (cell + item(self.offset, row)) & INDEX_MASK

    @compile_time
    def displacement(self, cell: Any) -> list[Any]:
        return [self._channel(cell, axis) for axis in range(self.form.dimension)]

    @compile_time
    def strength(self, cell: Any) -> Any:
        return self._channel(cell, self.form.dimension) if self.form.scattered else tensor([1.0] * self.width)

    @compile_time
    def is_highly_stressed(self, cell: Any) -> Any:
        """1 where a node's stress is outside some law's `principal_stress_range`."""
        return self._stress_channel(cell, -1)

    @compile_time
    def stress_around(self, cell: Any, direction: list[Any]) -> list[Any]:
        """The members of an `End`, by lane."""
        if not self.form.reads_stress:
            return zeros(3, self.width)
        total = 0
        for k, (a, b) in enumerate(SYMMETRIC[self.form.dimension]):
            total = total - self._stress_channel(cell, k) * (direction[a] * direction[b] * (-1 - (a != b)))
        return [total, self._stress_channel(cell, -3), self._stress_channel(cell, -2)]

    @compile_time
    def direction(self, row: Any) -> list[Any]:
        return [item(self.table, self._row(row) + axis) for axis in range(self.form.dimension)]

    @compile_time
    def length(self, row: Any) -> Any:
        return item(self.table, self._row(row) + LENGTH)

    @compile_time
    def per_lane(self, row: Any, column: int, lane: Any = 0) -> Any:
        """Column 0 is stiffness; 1 and 2 are the inverse elongations that end the elastic range."""
        return load(self.table, self._row(row) + lane + (STIFFNESS + column * self.form.lanes), self.width)

    @compile_time
    def elongation(self, own: list[Any], other: list[Any], direction: list[Any]) -> Any:
        """(u_j − u_i)·e. It subtracts, since LLVM would reorder a sum differently in each lane."""
        total = (other[0] - own[0]) * direction[0]
        for axis in range(1, len(own)):
            total = total - (own[axis] - other[axis]) * direction[axis]
        return total

    @compile_time
    def memory(self, block: Any, row: Any, variable: int) -> Any:
        """Where one history variable of a row is kept."""
        return packet((self.of_block(block, MEMORY) + row) * self.form.history_width + variable, self.form.lanes)

    @compile_time
    def numbers(self, law: int) -> list[Any]:
        before = sum(form.size for form in self.form.laws[:law])
        return [item(self.constants, before + index) for index in range(self.form.laws[law].size)]

    def _row(self, row: Any) -> Any:
        return (row * self.form.row_width) & (2 * INDEX_MASK + 1)

    def _stress_channel(self, cell: Any, number: int) -> Any:
        return self._channel(cell, self.form.stress_channels[number])

    def _channel(self, cell: Any, channel: int) -> Any:
        return load(self.box, (cell + channel * self.cells) & BOX_MASK, self.width)


@compile_time
def as_bond(form: LawForm, numbers: list[Any], length: Any, ends: Any = (), lane: int = 0) -> Any:
    """`ends` holds `BondView.stress_around` for both nodes. Without it, they have no stress."""
    return form.bond(numbers, length, tuple(End(*(item(member, lane) for member in end)) for end in ends))


@compile_time
def as_history(form: LawForm, values: list[Any]) -> Any:
    return ti.Struct(dict(zip(form.history, values, strict=True)))


@compile_time
def as_values(form: LawForm, history: Any) -> list[Any]:
    return [getattr(history, name) for name in form.history]


@compile_time
def first_history(form: LawForm, numbers: list[Any]) -> list[Any]:
    return numbers[form.size - len(form.history) :]
