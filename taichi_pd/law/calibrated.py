"""A bond law with its constants worked out."""

import dataclasses
import inspect
import math
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats
from ..backend.compile_time import CompileTimeObject, compile_time
from ..errors import InputError
from .family import Family
from .interface import Law, bulk_keys, calling
from .records import Record, join, names_read, split_record
from .tensors import in_space

RESERVED_FIELDS = {"displacement", "velocity", "damage", "damage_compression", "plastic_concentration"}
RESERVED_FIELDS |= {"stress", "precrack", "body", "material"}
_OFFERED = ("direction", "position", "time_step", "temperature")  # a bond has these only if its law names them
FORWARD = (1.0, 2**-0.5 / 100, 3**-0.5 / 1e4)
"""Of a bond's two directions, its law sees the one that has a positive product with this, from either end."""


@dataclass(frozen=True)
class End(CompileTimeObject):
    """What a bond can know of one of its nodes."""

    bond_stress: Any  # that a bond of this direction has in an elastic body under that stress
    greatest: Any  # principal stress
    least: Any
    dilatation: Any
    history: Any = None  # those variables of its node law that the bond law reads


@dataclass(frozen=True)
class LawForm(CompileTimeObject):
    """All that a kernel must know of a law when it compiles."""

    record: Record
    size: int  # how many numbers it takes
    history: tuple[str, ...]  # their first values come last among the numbers
    written: tuple[str, ...]
    reads_stress: bool = False  # of the nodes at a bond's ends
    reads_dilatation: bool = False
    reads: frozenset[str] = frozenset()  # of `_OFFERED`
    node_history: tuple[str, ...] = ()  # what it reads of the node law's

    @property
    def law(self) -> type:
        return self.record.kind

    @property
    def counts_dissipation(self) -> bool:
        return hasattr(self.law, "dissipated")

    @cached_property
    def interlocks(self) -> bool:
        method = getattr(self.law, "interlock", None)
        return callable(method) and list(inspect.signature(method).parameters)[1:] == ["opening", "slip"]

    @property
    def knows_when_new(self) -> bool:
        """A subclass may remember more than its parent does, so it must answer for itself."""
        return "acts_as_new" in vars(self.law)

    @property
    def acts_at_rest(self) -> bool:
        """Whether it may have a stress, or change its history, before it has any strain."""
        return bool(self.reads) and self.law.elastic_range is Law.elastic_range  # type: ignore[attr-defined]

    @property
    def compiles_on_need(self) -> bool:
        """A subclass may have faults that its parent does not, so it must say so itself."""
        return bool(vars(self.law).get("quick_compile"))

    @compile_time
    def bond(self, numbers: Any, length: Any, ends: Any = None, **offered: Any) -> Any:
        """The `self` that the law's methods see. The numbers may be floats or Taichi expressions."""
        bond = join(self.record, iter(numbers))
        vars(bond).update({name: offered[name] for name in self.reads if name in offered}, length=length)
        if self.interlocks:
            names = "crack_opening", "crack_slip", "slip_along_bond", "crosses_crack"
            vars(bond).update(zip(names, offered.get("crack", [0.0] * len(names)), strict=True))
        if self.reads_stress or self.reads_dilatation or self.node_history:
            vars(bond)["ends"] = ends or (self.end([]),) * 2
        return bond

    @compile_time
    def end(self, values: list[Any]) -> End:
        """From its four numbers, followed by those of `node_history`. Any that are left out are zero."""
        values = [*values, *[0.0] * (4 + len(self.node_history) - len(values))]
        history = SimpleNamespace(**dict(zip(self.node_history, values[4:], strict=True)), _data_oriented=True)
        return End(*values[:4], history)  # type: ignore[call-arg]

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
    node_history_range: dict[str, tuple[float, float]] = field(default_factory=dict)  # likewise

    @property
    def modulus(self) -> float:
        return float(self.constants["modulus"])

    @property
    def first_history(self) -> tuple[float, ...]:
        return tuple(self.form.first_history(self.numbers))

    def elastic_range(self, length: Floats, direction: Floats) -> tuple[Floats, Floats]:
        """`direction` has a row for each bond."""
        with calling(self.form.law, "elastic_range"):
            bond = self.form.bond(self.numbers, length, direction=forward(in_space(direction)).T)
            low, high = bond.elastic_range()
            low, high = (np.broadcast_to(np.asarray(limit, float), length.shape) for limit in (low, high))
        if not (np.all(low <= 0) and np.all(high >= 0)):
            raise InputError("elastic_range must give (least, greatest) strain, with 0 between them.", "law")
        return low, high


def forward(direction: Floats) -> Floats:
    return np.where((direction @ FORWARD)[..., None] < 0, -direction, direction)


def _has_modulus(law: Law, family: Family, constants: dict[str, Any]) -> bool:
    """Whether the law gives this other family the same modulus."""
    try:
        return bool(law.calibrate(family)["modulus"] == constants["modulus"])
    except (InputError, KeyError, TypeError):
        return False


def calibrate(law: Law, family: Family) -> CalibratedLaw:
    plain, ratio = family, bulk_keys(law).poissons_ratio
    family = plain.with_poissons_ratio(ratio)
    with calling(type(law), "calibrate"):
        constants = law.calibrate(family)
        ignores_ratio = family.poissons_ratio != plain.poissons_ratio and _has_modulus(law, plain, constants)
        history = dict(law.history_variables())
        first = [float(value) for value in history.values()]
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
        if key not in history or key in RESERVED_FIELDS:
            raise InputError(f"{name}.written has {key!r}. Name a history variable that is no standard field.", "law")
    numbers: list[float] = []
    record = split_record(type(law), {**vars(law), **constants, "modulus": float(modulus)}, numbers)
    numbers += first
    if any(math.isnan(number) for number in numbers):
        raise InputError(f"{name}.calibrate gives a constant that is NaN.", "law")
    form = LawForm(record, len(numbers), tuple(history), tuple(law.written), reads=names_read(record, _OFFERED))
    if form.interlocks and not ("parted" in history and hasattr(law.interlock, "_is_taichi_function")):
        raise InputError(f"{name}.interlock needs @ti.func above it, and a history variable `parted`.", "law")
    with calling(type(law), "principal_stress_range"):
        limits = form.bond(numbers, family.length).principal_stress_range()
        low, high = map(float, limits or (-math.inf, math.inf))
    with calling(type(law), "node_history_range"):
        ranges = form.bond(numbers, family.length).node_history_range()
        ranges = {str(key): (float(least), float(most)) for key, (least, most) in ranges.items()}
    reads = {"reads_stress": limits is not None, "reads_dilatation": bool(law.reads_dilatation)}
    form = dataclasses.replace(form, node_history=tuple(ranges), **reads)  # type: ignore[arg-type]
    return CalibratedLaw(form, tuple(numbers), constants, (low, high), ranges)
