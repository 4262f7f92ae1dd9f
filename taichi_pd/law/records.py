"""A law's keys and constants, split into a form to compile and numbers to load.

Floats reach kernels as data, so one compiled kernel serves every value of every parameter.
Anything else (flags, names, counts) is part of the form, and is frozen into the kernel.
"""

import dataclasses
import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType
from typing import Any

import numpy as np
from pydantic import BaseModel

from ..errors import InputError


@dataclass(frozen=True)
class Record:
    kind: type
    members: tuple[tuple[str, Any], ...]


def _split(value: Any, numbers: list[float]) -> Any:
    if isinstance(value, float | np.floating):
        numbers.append(float(value))
        return float
    if isinstance(value, list | tuple | np.ndarray):
        return tuple(_split(item, numbers) for item in value)
    if isinstance(value, BaseModel) or dataclasses.is_dataclass(value):
        return split_record(type(value), vars(value), numbers)
    if value is None or isinstance(value, bool | int | str | np.integer | np.bool_):
        return value.item() if isinstance(value, np.generic) else value
    raise InputError(f"a {type(value).__name__} cannot be a law's constant. Use numbers, tuples or dataclasses.", "law")


def split_record(kind: type, members: dict[str, Any], numbers: list[float]) -> Record:
    return Record(kind, tuple((name, _split(member, numbers)) for name, member in members.items()))


def join(form: Any, numbers: Iterator[Any]) -> Any:
    if form is float:
        return next(numbers)
    if isinstance(form, tuple):
        return tuple(join(item, numbers) for item in form)
    if isinstance(form, Record):
        record: Any = object.__new__(form.kind)
        # The mark tells Taichi to keep the object as it is, when a kernel gives it a name.
        vars(record).update({name: join(member, numbers) for name, member in form.members}, _data_oriented=True)
        return record
    return form


def names_read(record: Record, offered: tuple[str, ...]) -> frozenset[str]:
    """Those of the `offered` attributes that the law's code names, and that it does not have by itself.

    It looks in the methods of the law and of its constants, and in the Taichi functions that those call.
    """
    waiting = [member for kind in _kinds(record) for parent in kind.__mro__ for member in vars(parent).values()]
    seen, names = set(), set()
    while waiting:
        member: Any = waiting.pop()
        member = member.fget if isinstance(member, property) else member
        function = inspect.unwrap(member) if inspect.isfunction(member) else None
        if inspect.isfunction(function) and function not in seen:
            seen.add(function)
            names |= (own := _names(function.__code__))
            called = (function.__globals__.get(name) for name in own)
            waiting += [each for each in called if inspect.isfunction(each) and hasattr(each, "_is_taichi_function")]
    taken = {name for name, _ in record.members}
    return frozenset(name for name in offered if name in names - taken and not hasattr(record.kind, name))


def _kinds(form: Any) -> list[type]:
    if isinstance(form, Record):
        return [form.kind, *(kind for _, member in form.members for kind in _kinds(member))]
    return [kind for item in form for kind in _kinds(item)] if isinstance(form, tuple) else []


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))
