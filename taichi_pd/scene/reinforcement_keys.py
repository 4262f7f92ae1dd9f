"""The keys of reinforcing bars, and of their bond to the concrete."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..array_types import Floats
from ..errors import InputError
from ..inputs.section import Context, Section, given_keys, reader, require_one_of, shown
from ..inputs.units import Density, Length, Number, Stress, quantity
from .values import File, LengthUnit, Point

BOND_KNOTS = 19
_USUAL_DIAMETER = 0.02  # m
_LINEAR_UP_TO = 0.01  # of the first slip. The code's curve starts upright; this gives about its unloading modulus.


class BondSlip(Section):
    """The curve of the fib Model Code 2010, by default for ribbed bars. Give compressive_strength or strength."""

    compressive_strength: Stress | None = None
    """The concrete's mean cylinder strength. The bond's strength is 2.5 times its root, in MPa."""
    condition: Literal["good", "other"] = "good"
    """`other` halves that strength, and makes the default slips 1.8 times as long."""
    strength: Stress | None = None
    """The greatest bond stress, τmax."""
    slips: Annotated[list[Length], Field(min_length=3, max_length=3)] | None = None
    """Where the plateau starts and ends, and where the fall ends. Default: 1 mm, 2 mm, and 0.6 diameters or 3 mm."""
    exponent: Annotated[Number, Field(gt=0, le=1)] = 0.4
    """Of the rising branch, α."""
    residual: Annotated[Number, Field(ge=0, le=1)] = 0.4
    """The share of the strength that friction keeps. If the last two slips are equal, as for plain bars, it is 1."""
    anchored: bool = False
    """If true, the bar's two ends cannot slip, as with hooks or plates."""

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        require_one_of(self, "compressive_strength", "strength")
        if self.slips and not self.slips[0] <= self.slips[1] <= self.slips[2]:
            raise InputError("must rise. Give them in order.", "slips")
        if self._stays_level and "residual" in self.model_fields_set and self.residual < 1:
            raise InputError("leaves the bond no slip over which to fall to its residual. Raise the last.", "slips")
        return self

    @property
    def _stays_level(self) -> bool:
        return self.slips is not None and self.slips[1] == self.slips[2]

    def curve(self, diameter: float) -> tuple[Floats, Floats]:
        """The slips and the stresses of `BOND_KNOTS` points, which straight lines join to the origin."""
        good = self.condition == "good"
        strength = self.strength or (2.5e3 if good else 1.25e3) * math.sqrt(self.compressive_strength or 0)
        unit = 1e-3 if good else 1.8e-3
        first, second, last = self.slips or (unit, 2 * unit, max(0.6 * diameter, 3 * unit))
        rising = np.geomspace(_LINEAR_UP_TO, 1, BOND_KNOTS - 2)
        shares = np.append(rising**self.exponent, [1, 1 if self._stays_level else self.residual])
        return np.append(first * rising, [second, last]), strength * shares


def _read_bond(value: Any, context: Context) -> Any:
    if isinstance(value, dict):
        return BondSlip.model_validate(value, context=context)
    if value != "perfect":
        raise InputError(f'{shown(value)} is not valid. Give "perfect", or {{ compressive_strength = "30 MPa" }}.')
    return value


class Repeat(Section):
    """Copies of a bar, as for stirrups."""

    step: Point
    """From each copy to the next."""
    times: Annotated[int, Field(ge=1, le=10_000)]
    """How many there are in all, with the first."""

    @model_validator(mode="after")
    def _moves(self) -> Self:
        if not any(self.step):
            raise InputError("is zero. To put several bars on one line, give count.", "step")
        return self


_BondForms = Literal["perfect"] | BondSlip


class Reinforcement(Section):
    """A bar, or several side by side. It carries only an axial force. Give diameter or area."""

    line: Annotated[list[Point], Field(min_length=2, max_length=1000)] | None = None
    """The points of a polyline. They need not be on the grid."""
    group: str | None = None
    """In place of `line`: a group of line elements, in a body's mesh or else in `mesh`."""
    mesh: File | None = None
    """In place of `line`: a mesh file of the bars' own. With no `group`, all its line elements are bars."""
    unit: LengthUnit | None = None
    """That file's length unit. Default: the scene's."""
    diameter: Length | None = None
    """Of one bar."""
    count: Annotated[int, Field(ge=1, le=10_000)] = 1
    """How many bars of that diameter lie on this line. In 2D, count all those through the thickness."""
    area: Annotated[float, Field(gt=0), quantity("m^2")] | None = None
    """Of all the bars on this line."""
    youngs_modulus: Stress
    """Of the steel."""
    yield_strength: Stress
    """In tension and in compression."""
    hardening_modulus: Annotated[float, Field(ge=0), quantity("Pa")] = 0.0
    """The slope of stress against strain after yield. The hardening is kinematic."""
    prestress: Annotated[float, quantity("Pa")] = 0.0
    """The bar's tension before it is released into the concrete, at time zero."""
    density: Density = 7850.0
    """Mass per volume."""
    thermal_expansion: Annotated[float, quantity("1/K")] | None = None
    """Strain per degree, for `strains.NAME.temperature`."""
    repeat: Repeat | None = None
    """Copies of it at even steps."""
    bond: Annotated[_BondForms, reader(_read_bond, _BondForms)] = "perfect"
    """With a bond-slip curve, the bar can slide along itself."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_one_of(self, "line", "mesh" if self.mesh else "group")
        require_one_of(self, "line", "group", or_none=True)
        if self.unit and not self.mesh:
            raise InputError("is that of a mesh file, and there is none. Give mesh, or remove it.", "unit")
        require_one_of(self, "diameter", "area")
        if self.area and self.count > 1:
            raise InputError(
                "cannot go with area, which is that of all the bars. Give diameter, or remove it.", "count"
            )
        if self.area and isinstance(self.bond, BondSlip):
            raise InputError("needs the bars' perimeter. Give diameter and count in place of area.", "bond")
        if self.line and not np.ptp(self.line, axis=0).any():
            raise InputError("has no length. Move its points apart.", "line")
        if self.hardening_modulus >= self.youngs_modulus:
            raise InputError("must be less than youngs_modulus. Lower it.", "hardening_modulus")
        if abs(self.prestress) > self.yield_strength:
            raise InputError("is more than yield_strength. Lower it.", "prestress")
        return self

    @property
    def total_area(self) -> float:
        return self.area or self.count * math.pi / 4 * self.width**2

    @property
    def width(self) -> float:
        """The diameter. Where only an area is given, it is that of one round bar, or of several usual ones."""
        return self.diameter or min(math.sqrt(4 / math.pi * (self.area or 0)), _USUAL_DIAMETER)

    @property
    def source(self) -> str:
        """The key that says where it lies."""
        return given_keys(self, "line", "group", "mesh")[0]

    def shifts(self) -> list[Floats]:
        """That of each copy."""
        step, times = (np.array(self.repeat.step), self.repeat.times) if self.repeat else (np.zeros(1), 1)
        return [copy * step for copy in range(times)]
