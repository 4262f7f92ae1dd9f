"""The keys that a fit varies: their starts, their bounds, and how to write a value back into the scene."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError, located, suggest
from ...inputs.section import shown
from ...inputs.units import in_si, split_quantity
from ...law.interface import Material, bulk_keys
from ...law.node_interface import stated_bonds
from ...scene.load import Scene, key_parts, load_scene

Bounds = tuple[Any, Any] | None
_DEFAULT_RANGE = 10.0  # either way from the start


@dataclass(frozen=True)
class Unknown:
    """Values are in SI. The optimiser sees a *place*, which is 0 at the start, and about 1 after a large move."""

    key: str
    start: float
    low: float
    high: float
    unit: str  # as the scene writes it, or nothing for a bare number
    size: float  # of that unit, in SI

    def value(self, place: float) -> float:
        """Rounded as it is written, so that a fit which is started again makes the same trials."""
        exact = self.start * np.exp(place) if self.low > 0 else self.start + place * (self.high - self.low) / 2
        return float(f"{np.clip(exact, self.low, self.high) / self.size:.6g}") * self.size

    def place(self, value: float) -> float:
        return float(np.log(value / self.start) if self.low > 0 else 2 * (value - self.start) / (self.high - self.low))

    def per_place(self, value: float) -> float:
        return value if self.low > 0 else (self.high - self.low) / 2

    def written(self, value: float) -> float | str:
        number = f"{value / self.size:.6g}"
        return f"{number} {self.unit}" if self.unit else float(number)


def read_unknown(scene: Scene, key: str, bounds: Bounds) -> Unknown:
    with located(file=scene.file):
        start, typed = _value_in(scene.keys, key), _typed_in(scene.data, key)
    unit = (split_quantity(typed) or (0, ""))[1] if isinstance(typed, str) else ""
    unknown = Unknown(key, start, start, start, unit, in_si(unit) if unit else _bare_unit(scene, key, start))
    if bounds is None:
        if start == 0:
            raise InputError(f"starts from 0, which gives it no scale. Write {key}=LOW:HIGH.", key, scene.file)
        low, high = sorted([start / _DEFAULT_RANGE, start * _DEFAULT_RANGE])
    else:
        with located(key):
            low, high = (_read_bound(scene, unknown, bound) for bound in bounds)
        if not low < high:
            raise InputError("has its bounds in the wrong order. Write LOW:HIGH.", key)
        if not low < start < high:
            start = float(np.clip(start, *(np.geomspace if low > 0 else np.linspace)(low, high, 11)[[1, -2]]))
            load_scene(scene, {key: unknown.written(start)})
    low, high = (_furthest_valid(scene, unknown, start, end) for end in (low, high))
    if not low < high:
        raise InputError("can take no other value in this scene. Leave it out.", key, scene.file)
    return replace(unknown, start=start, low=low, high=high)


def _value_in(keys: Any, key: str) -> float:
    for part in key_parts(key):
        if isinstance(keys, list):
            entries = {str(index): item for index, item in enumerate(keys)}
        else:
            entries = dict(keys if isinstance(keys, Mapping) else getattr(keys, "__dict__", {}))
            if isinstance(keys, Material):
                entries = vars(bulk_keys(keys)) | entries | ({"bonds": bonds} if (bonds := stated_bonds(keys)) else {})
        if part not in entries:
            raise InputError(f"is not in the scene. {suggest(part, entries)}", key)
        keys = entries[part]
    if keys is None:
        raise InputError("has no value to start from. Give it one in the scene, or with --set.", key)
    if not isinstance(keys, float):
        raise InputError(f"is {shown(keys)}, which cannot vary smoothly. Try its values with sweep.", key)
    return keys


def _typed_in(data: Any, key: str) -> Any:
    for part in key_parts(key):
        data = data[int(part)] if isinstance(data, list) else data.get(part) if isinstance(data, dict) else None
    return data


def _bare_unit(scene: Scene, key: str, start: float) -> float:
    """The scene's unit of length if the key takes a length, and otherwise 1."""
    try:
        load_scene(scene, {key: f"{start!r} m"})
    except InputError:
        return 1.0
    return scene.keys.units.length


def _read_bound(scene: Scene, unknown: Unknown, bound: Any) -> float:
    """As the scene would read it."""
    number, unit = split_quantity(str(bound)) or (np.nan, "")
    if not np.isfinite(number):
        raise InputError(f'has the bound {shown(bound)}. Give a number, or one with its unit, as in "2 MPa:6 MPa".')
    if not unit:
        return number * _bare_unit(scene, unknown.key, unknown.start)
    try:
        load_scene(scene, {unknown.key: f"{unknown.start / in_si(unit)!r} {unit}"})
    except InputError as error:
        raise InputError(error.problem) from None
    return number * in_si(unit)


def _furthest_valid(scene: Scene, unknown: Unknown, good: float, end: float) -> float:
    trial = end
    for _ in range(12):
        try:
            load_scene(scene, {unknown.key: unknown.written(trial)})
            good = trial
        except InputError:
            end = trial
        if good == end:
            break
        trial = (good + end) / 2
    return good
