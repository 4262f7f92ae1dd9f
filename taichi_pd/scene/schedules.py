"""How a prescribed value changes through a run."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, WithJsonSchema, model_validator

from ..array_types import Floats
from ..errors import InputError
from ..inputs.limits import STEPS
from ..inputs.section import Context, Section, context_of, pick_form, reader
from ..inputs.tables import read_table
from ..inputs.units import quantity, to_si
from .values import File


def _amount(value: object, info: ValidationInfo) -> float:
    context = context_of(info)
    return to_si(value, context.unit, context.length_unit)


def _amount_per_second(value: object, info: ValidationInfo) -> float:
    return to_si(value, f"{context_of(info).unit}/s")


_JSON = WithJsonSchema({"type": ["number", "string"]})
Amount = Annotated[float, BeforeValidator(_amount), _JSON]  # in the unit of whatever is scheduled


class Ramp(Section):
    """Linear between points, and constant before the first and after the last."""

    time: Annotated[list[Annotated[float, quantity("s")]], Field(min_length=1)]
    """Rising times."""
    value: list[Amount]
    """One value for each time."""

    @model_validator(mode="after")
    def _is_a_function(self) -> Self:
        if len(self.value) != len(self.time):
            raise InputError(f"has {len(self.value)} entries for {len(self.time)} times. Give one each.", "value")
        if len(late := np.flatnonzero(np.diff(self.time) <= 0)):
            raise InputError(f"does not rise at entry {late[0] + 2}. Make each time later than the last.", "time")
        return self


class Rate(Section):
    """Growing steadily from zero."""

    rate: Annotated[float, BeforeValidator(_amount_per_second), _JSON]
    """Change per second. A bare number is SI, whatever the length unit."""


class FromFile(Section):
    """Linear between the rows of a table."""

    file: File
    """A CSV or text file."""
    time: str | int = 1
    """The column of times, by name or by number from 1."""
    value: str | int = 2
    """The column of values. Its unit comes from the header; with none there, it is read as bare numbers."""

    def ramp(self, context: Context) -> Ramp:
        table = read_table(self.file)
        bare = context.length_unit if context.unit == "m" else 1.0
        time = table.numbers(table.index(self.time), "s")
        value = table.numbers(table.index(self.value), context.unit, bare)
        if len(late := np.flatnonzero(np.diff(time) <= 0)):
            line = table.rows[late[0] + 1][0]
            raise InputError(f"line {line}: time does not rise. Sort the rows, and drop repeats.", file=table.file)
        return Ramp.model_construct(time=time.tolist(), value=value.tolist())


class Cycles(Section):
    """To each peak in turn, unloading after all but the last. Quasi-static runs only."""

    peaks: Annotated[list[Amount], Field(min_length=1)]
    """The values to reach."""
    unload_to_force: Annotated[float, quantity("N")] = 0.0
    """The force that each unloading lands on, counted positive towards the peak."""
    increment: Annotated[Amount, Field(gt=0)]
    """The largest change in one step."""

    @model_validator(mode="after")
    def _can_be_run(self) -> Self:
        if 0 in self.peaks:
            raise InputError("holds a zero. Unloading is automatic: list only the peaks.", "peaks")
        if (steps := 2 * np.abs(self.peaks).sum() / self.increment) > STEPS:
            raise InputError(f"makes about {steps:.2g} steps; the limit is {STEPS:.0e}. Make it larger.", "increment")
        return self


Timed = float | Ramp | Rate
_FORMS: dict[str, type[Section]] = {"file": FromFile, "time": Ramp, "rate": Rate, "peaks": Cycles}
_ScheduleForms = float | str | Ramp | Rate | FromFile | Cycles


def _read_schedule(value: Any, context: Context, **others: type[Section]) -> Any:
    if not isinstance(value, Mapping):
        return to_si(value, context.unit, context.length_unit)
    form = pick_form(value, _FORMS | others, context)
    return form.ramp(context) if isinstance(form, FromFile) else form


def scheduled(unit: str, forms: Any = _ScheduleForms, **others: type[Section]) -> Any:
    return reader(lambda value, context: _read_schedule(value, replace(context, unit=unit), **others), forms)


class Control(Section):
    """Moves a constraint by whatever makes a probe follow a schedule. Quasi-static runs only."""

    probe: str
    """An opening or displacement probe."""
    follows: Annotated[Timed | Cycles, scheduled("m")]
    """The probe's schedule."""


Motion = Annotated[Timed | Cycles | Control, scheduled("m", _ScheduleForms | Control, probe=Control)]


def read_motion(value: Any, context: Context, unit: str) -> Any:
    return _read_schedule(value, replace(context, unit=unit), probe=Control)


def values_at(schedule: Timed, times: Floats) -> Floats:
    if isinstance(schedule, Ramp):
        return np.interp(times, schedule.time, schedule.value)
    if isinstance(schedule, Rate):
        return schedule.rate * times
    return np.full(len(times), schedule)


def greatest_size(schedule: Timed | Cycles | Control) -> float:
    """Of the values that it states. A rate, or control by a probe, states none."""
    if isinstance(schedule, Rate | Control):
        return 0.0
    if isinstance(schedule, Ramp | Cycles):
        return float(np.abs(schedule.value if isinstance(schedule, Ramp) else schedule.peaks).max())
    return abs(schedule)
