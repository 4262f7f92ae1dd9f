"""A scene as plain data: to write beside its results, and to tell whether two scenes are the same model."""

import hashlib
import inspect
import os
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from ..law.interface import Material, bulk_keys
from ..law.node_interface import stated_bonds
from ..law.registry import FILE_MODULE, installed_laws, split_file_law
from .load import Scene
from .schema import FORMAT, Discretisation

# What stored runs mean where they have no such key.
_ONCE_IMPLIED: dict[tuple[type, str], Any] = {(Discretisation, "formulation"): "paper"}


def canonical(value: Any) -> Any:
    """Validated keys as JSON, in SI. Files count by content. Defaults are left out, so new keys change nothing."""
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        keys = {
            name: canonical(item)
            for name, item in vars(value).items()
            if not _is_default(item, _ONCE_IMPLIED.get((type(value), name), fields[name].default))
        }
        if isinstance(value, Material):
            keys |= canonical(bulk_keys(value))
            keys |= {"bonds": canonical(bonds)} if (bonds := stated_bonds(value)) else {}
            module = type(value).__module__
            keys["law"] = f"{module}:{type(value).__name__}" if module.startswith(FILE_MODULE) else type(value).__name__
        return keys
    if isinstance(value, dict):
        return {name: canonical(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [canonical(item) for item in value]
    if isinstance(value, Path):
        if not value.is_file():
            return None
        with value.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    return float(f"{value:.12g}") if isinstance(value, float) else value  # so that "2 mm" is "0.2 cm"


def _is_default(item: Any, default: Any) -> bool:
    return not isinstance(item, np.ndarray) and item == default


def first_difference(old: Any, new: Any, key: str = "") -> str | None:
    """The dotted key at which two canonical scenes differ."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return None if old == new else key
    for name in dict.fromkeys([*old, *new]):
        if found := first_difference(old.get(name), new.get(name), f"{key}.{name}".lstrip(".")):
            return found
    return None


def as_written(scene: Scene, folder: Path) -> dict[str, Any]:
    """The scene for a file in `folder`. Paths are made relative to it, and arrays of particles are saved in it."""

    def moved(path: str) -> str:
        target = (scene.folder / path.replace("\\", "/")).resolve()
        try:
            return Path(os.path.relpath(target, folder.resolve())).as_posix()
        except ValueError:  # on another drive
            return target.as_posix()

    def convert(value: Any, keys: tuple[str, ...]) -> Any:
        if isinstance(value, dict):
            return {name: convert(item, (*keys, name)) for name, item in value.items()}
        if isinstance(value, list):
            return [convert(item, keys) for item in value]
        if isinstance(value, np.ndarray):
            name = f"particles_{list(scene.keys.bodies).index(keys[1])}.npy"
            np.save(folder / name, value)
            return name
        if isinstance(value, type):
            installed = {point.value: name for name, point in installed_laws().items()}
            file = getattr(inspect.getmodule(value), "__file__", "law.py")
            return installed.get(f"{value.__module__}:{value.__name__}") or f"{moved(file)}:{value.__name__}"
        if keys[0] == "materials" and keys[2:] in (("law",), ("bonds", "law")) and (parts := split_file_law(value)):
            return f"{moved(parts[0])}:{parts[1]}".rstrip(":")
        names_file = keys[2:] in (("shape", "mesh"), ("shape", "particles")) or (
            keys[0] in ("constraints", "loads", "rigid", "strains") and keys[-1] == "file"
        )
        names_file = names_file or (keys[0], keys[2:]) == ("reinforcement", ("mesh",))
        return moved(value) if names_file else value

    return {"format": FORMAT} | convert(scene.data, ())
