"""Kinds of value that several sections of a scene use."""

import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, ValidationInfo

from ..errors import InputError
from ..inputs.limits import STEPS
from ..inputs.section import Context, context_of, reader, shown
from ..inputs.units import Coordinate, Number, conversion


def _one_per_axis(values: list[Any], info: ValidationInfo) -> list[Any]:
    dimension = context_of(info).dimension
    if len(values) != dimension:
        raise InputError(f"has {len(values)} components. Give {dimension}, one per axis.")
    return values


def _normalise(vector: list[float]) -> list[float]:
    size = sum(part**2 for part in vector) ** 0.5
    if size == 0:
        raise InputError("is zero. Give a direction, such as [0, -1].")
    return [part / size for part in vector]


def _plain_name(name: str) -> str:
    """Names go into CSV headers, XML and dotted keys, so they hold nothing that means anything there."""
    if not re.fullmatch(r"\w(?:[\w -]{0,62}\w)?", name):
        raise InputError("is not a valid name. Use up to 64 letters, digits, underscores, and inner spaces or hyphens.")
    return name


def read_path(value: Any, context: Context) -> Path:
    if not isinstance(value, str | Path):
        raise InputError(f"{shown(value)} is not a file name. Give one in quotes.")
    return context.folder / str(value).replace("\\", "/")


def _read_length_unit(value: Any, context: Context) -> float:
    if not isinstance(value, str):
        raise InputError(f'{shown(value)} is not a unit. Give one such as "mm".')
    return conversion(value, "m")


PER_AXIS = AfterValidator(_one_per_axis)
Point = Annotated[list[Coordinate], PER_AXIS]
Direction = Annotated[list[Number], PER_AXIS, AfterValidator(_normalise)]
Name = Annotated[str, AfterValidator(_plain_name)]
File = Annotated[Path, reader(read_path, str)]
LengthUnit = Annotated[float, reader(_read_length_unit, str)]  # in metres
Count = Annotated[int, Field(ge=1, le=STEPS)]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
