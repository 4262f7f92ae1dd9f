"""A table of keys, checked by pydantic, whose errors say where, what and how to mend it."""

import re
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, ValidationInfo, model_validator

from ..errors import InputError, suggest


@dataclass(frozen=True)
class Context:
    """What a value needs to know about the scene around it."""

    length_unit: float = 1.0  # metres per bare length
    dimension: int = 2
    folder: Path = field(default_factory=Path)  # file names are relative to it
    unit: str = ""  # of the schedule being read


def context_of(info: ValidationInfo) -> Context:
    return info.context or Context()


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    if isinstance(value, int) and abs(value) > 10**40:
        return "that number"
    try:
        return repr(value[:80]) if isinstance(value, str) else reprlib.repr(value)
    except ValueError:  # a list with an integer too long to print
        return "that value"


class Section(BaseModel):
    """Keys with types, units and docstrings. An unknown key is refused, with the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise InputError(f"unknown key. {suggest(key, cls.model_fields)}", str(key)[:80])
        return data


def given_keys(section: Section, *keys: str) -> list[str]:
    """Those of `keys` that have a value."""
    return [key for key in keys if getattr(section, key) is not None]


def require_one_of(section: Section, *keys: str, or_none: bool = False) -> None:
    given = given_keys(section, *keys)
    if len(given) > 1:
        raise InputError(f"cannot go with {given[0]}. Keep one of them.", given[1])
    if not given and not or_none:
        raise InputError(f"needs one of: {', '.join(keys)}.")


def reader(read: Callable[[Any, Context], Any], forms: Any) -> PlainValidator:
    """A key with several `forms`, told apart by `read`. A pydantic union would report a failure for each."""
    return PlainValidator(lambda value, info: read(value, context_of(info)), json_schema_input_type=forms)


def pick_form(value: Any, forms: Mapping[str, type[Section]], context: Context) -> Any:
    """Read a table as the form whose key it holds."""
    if not isinstance(value, Mapping) or not value:
        raise InputError(f"{shown(value)} is not valid here. Give a table with one of: {', '.join(forms)}.")
    for key, form in forms.items():
        if key in value:
            return form.model_validate(value, context=context)
    known = [*forms, *(key for form in forms.values() for key in form.model_fields)]
    for key in value:
        if key not in known:
            raise InputError(f"unknown key. {suggest(key, forms)}", str(key)[:80])
    raise InputError(f"needs one of: {', '.join(forms)}.")


SectionT = TypeVar("SectionT", bound=Section)


def validate(form: type[SectionT], data: Any, context: Context) -> SectionT:
    """Read `data`, or raise its first problem as an InputError."""
    try:
        return form.model_validate(data, context=context)
    except ValidationError as failure:
        first = failure.errors(include_url=False)[0]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"] if part != "[key]")
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        key += f".{cause.key}" if cause.key else ""
        problem = f"{cause.file}: {cause.problem}" if cause.file else cause.problem
    elif cause is not None:
        problem = str(cause)
    elif first["type"] == "missing":
        problem = "is missing. Add it."
    else:
        wanted = re.sub(r"a valid dictionary.*", "a table", first["msg"].replace(" after validation", ""))
        problem = f"{shown(first['input'])} is not valid. {re.sub(r'^(Input|List|Tuple|Dictionary)', 'It', wanted)}."
    raise InputError(problem, key.lstrip("."))
