"""A law with its constants worked out, split into a form to compile and numbers to load.

Floats reach kernels as data, so one compiled kernel serves every value of every parameter.
Anything else (flags, names, counts) is part of the form, and is frozen into the kernel.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import taichi as ti
from pydantic import BaseModel

from ..array_types import Floats
from ..backend.compile_time import CompileTimeObject, compile_time
from ..errors import InputError
from .family import Family
from .interface import Law, bulk_keys

_RESERVED_FIELDS = {"displacement", "velocity", "damage", "damage_compression", "plastic_concentration"}
_RESERVED_FIELDS |= {"stress", "precrack", "body", "material"}


@dataclass(frozen=True)
class _Record:
    kind: type
    members: tuple[tuple[str, Any], ...]


def _split(value: Any, numbers: list[float]) -> Any:
    if isinstance(value, float | np.floating):
        numbers.append(float(value))
        return float
    if isinstance(value, list | tuple | np.ndarray):
        return tuple(_split(item, numbers) for item in value)
    if isinstance(value, BaseModel) or dataclasses.is_dataclass(value):
        return _split_record(type(value), vars(value), numbers)
    if value is None or isinstance(value, bool | int | str | np.integer | np.bool_):
        return value.item() if isinstance(value, np.generic) else value
    raise InputError(f"a {type(value).__name__} cannot be a bond constant. Use numbers, tuples or dataclasses.", "law")


def _split_record(kind: type, members: dict[str, Any], numbers: list[float]) -> _Record:
    return _Record(kind, tuple((name, _split(member, numbers)) for name, member in members.items()))


def _join(form: Any, numbers: Iterator[Any]) -> Any:
    if form is float:
        return next(numbers)
    if isinstance(form, tuple):
        return tuple(_join(item, numbers) for item in form)
    if isinstance(form, _Record):
        record: Any = object.__new__(form.kind)
        # The mark tells Taichi to keep the object as it is, when a kernel gives it a name.
        vars(record).update({name: _join(member, numbers) for name, member in form.members}, _data_oriented=True)
        return record
    return form


@dataclass(frozen=True)
class End(CompileTimeObject):
    """What a bond can know of one of its nodes."""

    bond_stress: Any  # that a bond of this direction has in an elastic body under that stress
    greatest: Any  # principal stress
    least: Any
    dilatation: Any


@dataclass(frozen=True)
class LawForm(CompileTimeObject):
    """All that a kernel must know of a law when it compiles."""

    record: _Record
    size: int  # how many numbers it takes
    history: tuple[str, ...]  # their first values come last among the numbers
    written: tuple[str, ...]
    reads_stress: bool = False  # of the nodes at a bond's ends
    reads_dilatation: bool = False

    @property
    def law(self) -> type:
        return self.record.kind

    @property
    def counts_dissipation(self) -> bool:
        return hasattr(self.law, "dissipated")

    @property
    def knows_when_new(self) -> bool:
        """A subclass may remember more than its parent does, so it must answer for itself."""
        return "acts_as_new" in vars(self.law)

    @property
    def is_bundled(self) -> bool:
        return self.law.__module__.startswith("taichi_pd.")

    @compile_time
    def bond(self, numbers: Any, length: Any, ends: Any = None) -> Any:
        """The `self` that the law's methods see. The numbers may be floats or Taichi expressions."""
        bond = _join(self.record, iter(numbers))
        vars(bond)["length"] = length
        if self.reads_stress or self.reads_dilatation:
            vars(bond)["ends"] = ends or (End(0.0, 0.0, 0.0, 0.0),) * 2
        return bond

    @compile_time
    def first_history(self, numbers: Any) -> Any:
        return numbers[self.size - len(self.history) :]

    @compile_time
    def as_history(self, values: list[Any]) -> Any:
        """The `history` that the law's methods see."""
        return ti.Struct(dict(zip(self.history, values, strict=True)))

    @compile_time
    def as_values(self, history: Any) -> list[Any]:
        return [getattr(history, name) for name in self.history]


@dataclass(frozen=True)
class CalibratedLaw:
    form: LawForm
    numbers: tuple[float, ...]
    constants: dict[str, Any]  # as `calibrate` returned them
    stress_range: tuple[float, float]  # of a node's principal stresses, beyond which its bonds must ask the law

    @property
    def modulus(self) -> float:
        return float(self.constants["modulus"])

    @property
    def first_history(self) -> tuple[float, ...]:
        return tuple(self.form.first_history(self.numbers))

    def elastic_range(self, length: Floats) -> tuple[Floats, Floats]:
        try:
            low, high = self.form.bond(self.numbers, length).elastic_range()
            low, high = (np.broadcast_to(np.asarray(limit, float), length.shape) for limit in (low, high))
        except Exception as error:
            raise law_failure(self.form.law, "elastic_range", error) from None
        if not (np.all(low <= 0) and np.all(high >= 0)):
            raise InputError("elastic_range must give (least, greatest) strain, with 0 between them.", "law")
        return low, high


def law_failure(law: type, method: str, error: Exception) -> InputError:
    return InputError(f"{law.__name__}.{method} failed: {type(error).__name__}: {error}", "law")


def _has_modulus(law: Law, family: Family, constants: dict[str, Any]) -> bool:
    """Whether the law gives this other family the same modulus."""
    try:
        return bool(law.calibrate(family)["modulus"] == constants["modulus"])
    except (InputError, KeyError, TypeError):
        return False


def calibrate(law: Law, family: Family) -> CalibratedLaw:
    plain, ratio = family, bulk_keys(law).poissons_ratio
    family = plain.with_poissons_ratio(ratio)
    try:
        constants = law.calibrate(family)
        ignores_ratio = family.poissons_ratio != plain.poissons_ratio and _has_modulus(law, plain, constants)
        history = dict(law.history_variables())
        first = [float(value) for value in history.values()]
    except InputError:
        raise
    except Exception as error:
        raise law_failure(type(law), "calibrate", error) from None
    name = type(law).__name__
    modulus = constants.get("modulus") if isinstance(constants, dict) else None
    if not isinstance(modulus, int | float) or not 0 < modulus < math.inf:
        raise InputError(f"{name}.calibrate must return a dict with a positive `modulus`.", "law")
    if ignores_ratio:
        problem = f"{name}.calibrate gives the same modulus at every ratio, so Young's modulus would be wrong"
        raise InputError(f"{problem}. Have it use family.bond_modulus, or remove this key.", "poissons_ratio")
    for key in constants:
        if key == "length" or callable(getattr(type(law), key, None)):
            raise InputError(f"{name}.calibrate returns `{key}`, which a bond has already. Rename it.", "law")
    for key in history:
        if not (isinstance(key, str) and key.isidentifier()):
            raise InputError(f"{name}.history has {key!r}. Use a Python name.", "law")
    for key in law.written:
        if key not in history or key in _RESERVED_FIELDS:
            raise InputError(f"{name}.written has {key!r}. Name a history variable that is no standard field.", "law")
    numbers: list[float] = []
    record = _split_record(type(law), {**vars(law), **constants, "modulus": float(modulus)}, numbers)
    numbers += first
    if any(math.isnan(number) for number in numbers):
        raise InputError(f"{name}.calibrate gives a constant that is NaN.", "law")
    form = LawForm(record, len(numbers), tuple(history), tuple(law.written))
    try:
        limits = form.bond(numbers, family.length).principal_stress_range()
        low, high = map(float, limits or (-math.inf, math.inf))
    except Exception as error:
        raise law_failure(type(law), "principal_stress_range", error) from None
    form = dataclasses.replace(form, reads_stress=limits is not None, reads_dilatation=bool(law.reads_dilatation))
    return CalibratedLaw(form, tuple(numbers), constants, (low, high))
