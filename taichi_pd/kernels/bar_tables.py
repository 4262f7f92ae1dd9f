"""What the kernels know of reinforcing bars, column by column."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats
from ..backend.compile_time import CompileTimeObject, assign, compile_time, entry_of, item, tensor, variable
from ..model.model import PlacedBars
from ..scene.reinforcement_keys import BOND_KNOTS, Reinforcement
from .node_columns import Columns

_NEVER = 1e15  # a stress, a force or a strain that is never reached, and whose square fits in f32
_NECK = (
    0.5  # diameters: the elongation of a neck. A bar's strain over five diameters ends about 0.1 above its uniform one.
)
_BAUSCHINGER = 1.75  # for each yield strain of flow. It is fitted to Menegotto and Pinto's curve.


@dataclass(frozen=True)
class BarLayout(CompileTimeObject):
    dimension: int
    strains: int  # how many are imposed
    finite: bool
    rounding: float  # of the run's precision

    @property
    def across(self) -> int:
        """The number of directions across a bar."""
        return self.dimension - 1

    @cached_property
    def constants(self) -> Columns:
        """By bar."""
        return Columns(
            area=1,
            modulus=1,
            yield_strength=1,
            hardening=1,  # the first slope against plastic strain
            flattening=1,  # the share of that slope which it loses, per plastic strain
            hardens_to=1,  # a plastic strain
            bauschinger=1,  # for each unit of plastic strain
            necks_at=1,  # a plastic strain
            neck=1,  # its elongation
            prestress=1,
            rigidity=1,  # in bending
            plastic_rigidity=1,  # likewise, by its mean hardening
            plastic_moment=1,
            slips=BOND_KNOTS,
            shares=BOND_KNOTS,  # of the bond's strength
        )

    @cached_property
    def shape(self) -> Columns:
        """By point. A segment goes with the point that it starts from."""
        return Columns(
            length=1,
            surface=1,
            bond_strength=1,
            bearing_stiffness=1,
            bearing_limit=1,
            bending_length=1,
            direction=self.dimension,
            normals=self.across * self.dimension,
            strains=self.strains,
        )

    @cached_property
    def memory(self) -> Columns:
        """By point, committed and on trial. Its names are part of the checkpoint's format."""
        return Columns(**self.memory_sizes)

    @property
    def memory_sizes(self) -> dict[str, int]:
        steel = "stress", "plastic_strain", "greatest_plastic_strain", "early_in_tension", "early_in_compression"
        bond = "slip", "bond_stress", "plastic_slip", "greatest_slip"
        dowel = "offset", "plastic_offset", "bearing", "plastic_turn", "moment"
        return dict.fromkeys((*steel, *bond, "lost", "flow"), 1) | dict.fromkeys(dowel, self.across)

    @cached_property
    def work(self) -> Columns:
        """By point: what the body's motion does to a bar that follows it, the unknowns, and room to find them."""
        size = self.across
        return Columns(stretch=1, turn=size, slip=1, offset=size, step=size, ahead=size, next=size**2, after=size**2)


def constants_table(layout: BarLayout, placed: PlacedBars) -> Floats:
    bars = placed.bars
    table = np.array([_constants(keys) for keys in bars.keys])[bars.kind[bars.start[:-1]]]
    for name in ("area", "rigidity", "plastic_rigidity", "plastic_moment"):
        table[:, getattr(layout.constants, name).start] *= bars.share[bars.start[:-1]]
    return np.asarray(table)


def _constants(keys: Reinforcement) -> Floats:
    modulus, strength, (*hardening, necks_at) = keys.youngs_modulus, keys.yield_strength, _hardening(keys)
    steel = modulus, strength, *hardening
    rest = _BAUSCHINGER * modulus / strength * (not keys.truss), necks_at, _NECK * keys.width, keys.prestress
    inertia, mean_hardening = keys.total_area * keys.width**2 / 16, hardening[0] / (2 if hardening[1] else 1)
    bending = modulus * inertia, mean_hardening * inertia, keys.bar_count * strength * keys.width**3 / 6
    return np.hstack([keys.total_area, steel, rest, bending, *keys.bond_curve()])


def _hardening(keys: Reinforcement) -> tuple[float, float, float, float]:
    """The constants `hardening`, `flattening`, `hardens_to` and `necks_at`."""
    modulus, strength, slope = keys.youngs_modulus, keys.yield_strength, keys.hardening_modulus
    top, strain = keys.ultimate_strength, keys.strain_at_failure
    if top and strain and not slope:  # a parabola, with its top where it necks
        end = strain - top / modulus
        return 2 * (top - strength) / end, 1 / end, end, end
    hardening, necks_at = modulus * slope / (modulus - slope), _NEVER
    if strain:
        necks_at = strain - min(strength + slope * (strain - strength / modulus), top or _NEVER) / modulus
    return hardening, 0.0, (top - strength) / hardening if top else _NEVER, necks_at


def shape_table(placed: PlacedBars) -> Floats:
    bars, hold = placed.bars, placed.embedment
    bond = hold.bond_surface, hold.bond_strength
    dowel = hold.bearing_stiffness, np.minimum(hold.bearing_limit, _NEVER), bars.bending_length
    axes = bars.direction, bars.normals.reshape(len(bars), -1)
    return np.column_stack([bars.length, *bond, *dowel, *axes, placed.free_strains])


@compile_time
class Bar(CompileTimeObject):
    """One bar's part of the tables. `get` and `past` give numbers, and their plurals give vectors."""

    def __init__(self, layout: BarLayout, number: Any, tables: list[Any], linear: Any) -> None:
        self.layout, self._number, self.linear = layout, number, linear
        self.margin = 1 + min(1e4 * layout.rounding, 1e-5)  # lets a committed state be evaluated again, unchanged
        self._constants, self._shape, self._memory, self._work = tables

    @compile_time
    def constant(self, name: str, entry: Any = 0) -> Any:
        columns = self.layout.constants
        return item(self._constants, self._number * columns.end + getattr(columns, name).start + entry)

    @compile_time
    def get(self, point: Any, name: str, entry: int = 0) -> Any:
        """From its shape, or from the work in hand."""
        return self._items(point, name)[entry]

    @compile_time
    def gets(self, point: Any, name: str, size: int | None = None) -> Any:
        return tensor(self._items(point, name)[:size])

    @compile_time
    def matrix(self, point: Any, name: str, rows: int, columns: int) -> Any:
        entries = self._items(point, name)
        return tensor([entries[row * columns :][:columns] for row in range(rows)])

    @compile_time
    def set(self, point: Any, name: str, value: Any) -> None:
        for target, entry in zip(self._items(point, name), _entries(value), strict=False):
            assign(target, entry)

    @compile_time
    def past(self, point: Any, name: str) -> Any:
        return self._past(point, name)[0]

    @compile_time
    def pasts(self, point: Any, name: str) -> Any:
        return tensor(self._past(point, name))

    @compile_time
    def remember(self, point: Any, name: str, value: Any) -> None:
        """On trial."""
        for column, entry in zip(getattr(self.layout.memory, name), _entries(value), strict=True):
            assign(item(self._memory, (2 * point + 1) * self.layout.memory.end + column), entry)

    def _past(self, point: Any, name: str) -> list[Any]:
        first, columns = 2 * point * self.layout.memory.end, getattr(self.layout.memory, name)
        return [ti.select(self.linear, 0.0, item(self._memory, first + column)) for column in columns]

    def _items(self, point: Any, name: str) -> list[Any]:
        in_shape = hasattr(self.layout.shape, name)
        array, columns = (self._shape, self.layout.shape) if in_shape else (self._work, self.layout.work)
        return [item(array, point * columns.end + column) for column in getattr(columns, name)]


def _entries(value: Any) -> list[Any]:
    """Of a number, a vector or a matrix."""
    value = variable(value)
    return [entry_of(value, index) for index in np.ndindex(value.get_shape() if value.is_tensor() else ())]
