"""A node law with its constants worked out."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats
from ..backend.compile_time import CompileTimeObject, compile_time, entry_of, tensor
from ..errors import InputError
from .calibrated import RESERVED_FIELDS
from .family import Neighbourhood
from .interface import bulk_keys, calling
from .node_interface import NodeLaw
from .records import Record, join, names_read, split_record
from .tensors import SYMMETRIC, hooke, repeats, shear_and_bulk, stiffness_ratios

Shape = tuple[int, ...]
_OFFERED = ("position", "time_step", "temperature")  # a node has these only if its law names them
_RESERVED = RESERVED_FIELDS | {"position", "volume", "mass", "force", "crack_width", "rotation", "joins_image"}
_MODULI = "shear_modulus", "bulk_modulus"  # a law's own key or constant of such a name takes its place
_LONGEST = 64  # list in a history
IN_PLANE = [SYMMETRIC[3].index(pair) for pair in SYMMETRIC[2]]
ACROSS = SYMMETRIC[3].index((2, 2))


@dataclass(frozen=True)
class NodeLawForm(CompileTimeObject):
    """All that a kernel must know of a node law when it compiles."""

    record: Record
    size: int  # how many numbers it takes
    history: tuple[tuple[str, Shape], ...]
    reads: frozenset[str]  # of `_OFFERED`

    @property
    def counts_dissipation(self) -> bool:
        return hasattr(self.record.kind, "dissipated")

    @property
    def knows_when_elastic(self) -> bool:
        """A subclass may yield sooner than its parent does, so it must answer for itself."""
        return "is_elastic" in vars(self.record.kind)

    @property
    def history_size(self) -> int:
        return sum(math.prod(shape) for _, shape in self.history)

    @compile_time
    def node(self, numbers: Any, **offered: Any) -> Any:
        """The `self` that the law's methods see."""
        node = join(self.record, iter(numbers))
        vars(node).update({name: offered[name] for name in self.reads})
        return node

    @compile_time
    def as_history(self, values: list[Any]) -> Any:
        """The `history` that the law's methods see, from its numbers in a row."""
        rest = iter(values)

        def member(shape: Shape) -> Any:
            rows = [[next(rest) for _ in range(math.prod(shape[1:]))] for _ in range(shape[0] if shape else 1)]
            return tensor(rows) if len(shape) == 2 else tensor([row[0] for row in rows]) if shape else rows[0][0]

        return ti.Struct({name: member(shape) for name, shape in self.history})

    @compile_time
    def as_values(self, history: Any) -> list[Any]:
        return [entry_of(getattr(history, name), at) for name, shape in self.history for at in np.ndindex(shape)]


@dataclass(frozen=True, eq=False)
class CalibratedNodeLaw:
    form: NodeLawForm
    numbers: tuple[float, ...]
    constants: dict[str, Any]  # as `calibrate` returned them
    first_history: dict[str, Floats]
    stiffness: Floats  # between tensors that are packed as `tensors.dyad` is
    bonds_modulus: float
    """The Young's modulus of its bonds. It gives the law's shear modulus, or lies midway if that has directions."""

    def stiffness_in(self, rules: Neighbourhood) -> Floats:
        """Between the components that the model has."""
        return in_model(self.stiffness, rules)


def in_model(stiffness: Floats, rules: Neighbourhood) -> Floats:
    """A stiffness in space, as it acts in plane stress, in plane strain or in 3D."""
    if rules.dimension == 3:
        return stiffness
    if not rules.plane_strain:
        stiffness = stiffness - np.outer(stiffness[ACROSS], stiffness[ACROSS]) / stiffness[ACROSS, ACROSS]
    return stiffness[np.ix_(IN_PLANE, IN_PLANE)]


def calibrate_node_law(law: NodeLaw, rules: Neighbourhood) -> CalibratedNodeLaw:
    name, family = type(law).__name__, rules.family.with_poissons_ratio(bulk_keys(law).poissons_ratio)
    ratio = own if isinstance(own := vars(law).get("poissons_ratio"), float) else family.poissons_ratio
    if not -1 < ratio < 0.5:
        raise InputError("gives no positive stiffness. Make it between -1 and 0.5.", "poissons_ratio")
    elastic = dict(zip(_MODULI, shear_and_bulk(law.youngs_modulus, ratio), strict=True), poissons_ratio=ratio)
    members = elastic | {key: value for key, value in vars(law).items() if value is not None or key not in elastic}
    known = law.model_copy()
    vars(known).update(members)  # so that plain Python has the moduli too
    constants = _called(known, "calibrate", family)
    if not isinstance(constants, dict):
        raise InputError(f"{name}.calibrate must return a dict of constants.", "law")
    for key in constants:
        if key == "elastic_constants" or callable(getattr(type(law), key, None)):
            raise InputError(f"{name}.calibrate returns `{key}`, which a node has already. Rename it.", "law")
    vars(known).update(constants)
    stated, first = _stated_stiffness(known), _first_history(known)
    numbers: list[float] = []
    record = split_record(type(law), {**members, **constants, "elastic_constants": stated}, numbers)
    if any(math.isnan(number) for number in numbers):
        raise InputError(f"{name}.calibrate gives a constant that is NaN.", "law")
    history = tuple((key, values.shape) for key, values in first.items())
    form = NodeLawForm(record, len(numbers), history, names_read(record, _OFFERED))
    stiffness, factor = _elasticity(known, stated, shear_and_bulk(law.youngs_modulus, family.poissons_ratio), rules)
    return CalibratedNodeLaw(form, tuple(numbers), constants, first, stiffness, factor * law.youngs_modulus)


def _elasticity(
    law: NodeLaw, stated: Floats | None, usual: tuple[float, float], rules: Neighbourhood
) -> tuple[Floats, float]:
    """The stiffness of its `elastic_stress`; and that which its bonds need, over the one of the `usual` moduli."""
    if stated is not None:
        scale = np.sqrt(repeats(3))
        stiffness = scale[:, None] * stated * scale
        ratios = stiffness_ratios(in_model(stiffness, rules), in_model(hooke(*usual), rules))
        return stiffness, math.sqrt(ratios.min() * ratios.max())
    for key in _MODULI:
        if not (isinstance(modulus := getattr(law, key), int | float) and 0 < modulus < math.inf):
            raise InputError(f"{type(law).__name__} has a {key} of {modulus!r}. Make it a positive number.", "law")
    return hooke(law.shear_modulus, law.bulk_modulus), law.shear_modulus / usual[0]


def _called(law: NodeLaw, method: str, *arguments: Any) -> Any:
    with calling(type(law), method):
        return getattr(law, method)(*arguments)


def _numbers(value: Any) -> Floats | None:
    try:
        array = np.array(value.to_numpy() if isinstance(value, ti.Matrix) else value, float)
    except (TypeError, ValueError):
        return None
    return array if np.isfinite(array).all() else None


def _stated_stiffness(law: NodeLaw) -> Floats | None:
    if (given := _called(law, "stiffness")) is None:
        return None
    name, matrix = type(law).__name__, _numbers(given)
    if matrix is None or matrix.shape != (6, 6) or np.abs(matrix - matrix.T).max() > 1e-6 * np.abs(matrix).max():
        raise InputError(f"{name}.stiffness must return a symmetric matrix of 6 × 6 numbers, or None.", "law")
    if np.linalg.eigvalsh(matrix).min() <= 0:
        raise InputError(f"{name}.stiffness lets some strain store no energy. Check the moduli and ratios.", "law")
    return (matrix + matrix.T) / 2


def _first_history(law: NodeLaw) -> dict[str, Floats]:
    name, first = type(law).__name__, {}
    if not isinstance(history := _called(law, "history_variables"), dict):
        raise InputError(f"{name}.history must be a dict of names and first values.", "law")
    for key, value in history.items():
        if not (isinstance(key, str) and key.isidentifier()) or key in _RESERVED:
            raise InputError(f"{name}.history has {key!r}. Use a Python name that is no standard field.", "law")
        array = _numbers(value)
        if array is None or not (array.shape == (3, 3) or (array.ndim < 2 and 0 < array.size <= _LONGEST)):
            kinds = f"a number, a list of up to {_LONGEST} numbers, or a 3 × 3 array"
            raise InputError(f"{name}.history starts {key} at something else than {kinds}.", "law")
        first[key] = array
    return first
