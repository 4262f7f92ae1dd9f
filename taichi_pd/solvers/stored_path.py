"""The records of a path as a checkpoint holds them: plain values, and arrays with a row for each node."""

from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from ..array_types import Floats
from ..kernels.system import System
from .control import SecantEstimates
from .finder import Hints
from .lbfgs import Experience
from .loading import Stage
from .path import Increment, Path
from .point import Account, Point, State, Trend
from .recording import Extremes
from .step_size import StepSize

# Their names, and those of their fields, are part of the checkpoint's format.
_RECORDS = {
    kind.__name__: kind
    for kind in (Account, Experience, Extremes, Hints, Increment, Point, SecantEstimates, Stage, State, StepSize, Trend)
}
_BY_NODE = ("displacement", "surroundings", "external", "unbalanced", "response")


def stored(value: Any, name: str, system: System, arrays: dict[str, Floats]) -> Any:
    """A record as JSON. Its packed vectors go into `arrays`, under their dotted names."""
    if type(value).__name__ in _RECORDS:
        parts = {part.name: getattr(value, part.name) for part in fields(value)}
        return {"record": type(value).__name__} | {
            key: stored(part, f"{name}.{key}", system, arrays) for key, part in parts.items()
        }
    if isinstance(value, np.ndarray) and name.endswith(_BY_NODE):
        arrays[name] = system.nodes.unpack(value)
        return name
    if is_dataclass(value):  # the preconditioner's `Stiffness` is stored by itself
        return None
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def restored(value: Any, system: System, arrays: dict[str, Floats]) -> Any:
    if isinstance(value, dict):
        parts = {key: restored(part, system, arrays) for key, part in value.items() if key != "record"}
        return _RECORDS[value["record"]](**parts)
    if isinstance(value, str):
        return system.nodes.pack(arrays[value].T).ravel()
    return np.array(value, float) if isinstance(value, list) else value


def begin_from_earlier_format(path: Path, point: Point, values: dict[str, Any]) -> None:
    """Before format 4 a checkpoint was always at a committed point, which has been measured anew."""
    ledger, (force, work, load) = values["ledger"], values["most"]
    account = Account(ledger["work"], ledger["released"], ledger.get("contact", 0.0))
    path.begin_at(replace(point, account=account), (work, load, force))
