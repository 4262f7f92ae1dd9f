"""From a file, a bundled name or a dict, with overrides, to a validated scene."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, located, suggest
from ..inputs import limits
from ..inputs.section import Context, shown, validate
from ..inputs.text import read_text
from .cross_checks import check_across_sections
from .schema import FORMAT, SceneKeys, Units


@dataclass(frozen=True)
class Scene:
    """A validated scene. Pass it to `Simulation` or `run`, or to `load_scene` with more overrides."""

    keys: SceneKeys  # in SI
    data: dict[str, Any]  # as written, with the overrides applied
    file: str  # for messages
    folder: Path

    @classmethod
    def from_data(cls, data: dict[str, Any], file: str, folder: Path) -> "Scene":
        with located(file=file):
            return cls(_validate(data, folder), data, file, folder)

    @property
    def name(self) -> str:
        return Path(self.file).stem or "scene"

    @property
    def states_formulation(self) -> bool:
        return "formulation" in self.data["model"]


SceneSource = Scene | str | os.PathLike[str] | Mapping[str, Any]


def bundled_scenes() -> dict[str, Path]:
    folder = Path(str(files("taichi_pd.scenes")))
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def load_scene(source: SceneSource, overrides: Mapping[str, Any] | None = None) -> Scene:
    """Read and check a scene: a path, a bundled name, or a dict with the keys of a scene file.

    `overrides` maps dotted keys to new values. None removes a key.
    """
    if isinstance(source, Scene):
        if not overrides:
            return source
        data, file, folder = source.data, source.file, source.folder
    elif isinstance(source, Mapping):
        data, file, folder = dict(source), "", Path.cwd()
    else:
        path = find_scene(source)
        file = path.name if path in bundled_scenes().values() else str(path)
        with located(file=file):
            data, folder = parse_toml(read_text(path, limits.SCENE_BYTES)), path.absolute().parent
    with located(file=file):
        data = _plain_copy(data)
        for key, value in (overrides or {}).items():
            override(data, key, _plain_copy(value))
    return Scene.from_data(data, file, folder)


def find_scene(source: str | os.PathLike[str]) -> Path:
    bundled = bundled_scenes()
    if os.path.isfile(source):
        return Path(source)
    if str(source) in bundled:
        return bundled[str(source)]
    raise InputError(f"is neither a file nor a bundled scene. {suggest(source, bundled)}", file=str(source))


def parse_toml(text: str) -> dict[str, Any]:
    part = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
    too_deep = InputError(f"is nested more than {limits.NESTING} deep. Flatten it.")
    if re.search(rf"(?:\.[ \t]*+{part}[ \t]*+){{{4 * limits.NESTING}}}", text):  # the parser is quadratic in these
        raise too_deep
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].split("#")[0] if number else ""
        if re.search("[“”„‘’]", line):
            mend = 'Use straight quotes (").'
        elif re.search(r"= *[-+]?\d+,\d", line):
            mend = "Write decimals with a point."
        elif "\\" in line:
            mend = "Write paths with /."
        else:
            mend = 'Put text, and numbers with units, in quotes: "30 GPa".'
        raise InputError(f"is not valid TOML: {str(error)[:200]}. {mend}") from None


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it is TOML, else text. Nothing at all removes the key."""
    text = text.strip()
    try:
        parsed = parse_toml(f"value = {text}") if text else {"value": None}
    except InputError:
        return text
    return parsed["value"] if len(parsed) == 1 else text


def _plain_copy(value: Any, depth: int = 0, key: str = "") -> Any:
    """Dicts and lists only, so that tuples and NumPy values from Python read as they would from a file."""
    if depth > limits.NESTING:
        raise InputError(f"is nested more than {limits.NESTING} deep. Flatten it.", key)
    if isinstance(value, Mapping):
        return {name: _plain_copy(item, depth + 1, str(name)) for name, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic) and key != "particles":
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_plain_copy(item, depth + 1, key) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def key_parts(key: str) -> list[str]:
    parts = key.strip().replace("[", ".").replace("]", "").split(".")
    if not all(parts) or len(parts) > limits.NESTING:
        raise InputError("is not a dotted key. Write one like model.spacing.", key[:80])
    return parts


def override(data: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key_parts(key)

    def entry(holder: Any, part: str) -> Any:
        if isinstance(holder, dict):
            return part
        if isinstance(holder, list) and part in map(str, range(len(holder))):
            return int(part)
        raise InputError(f"cannot be set: {shown(holder)} has no {shown(part)}. Set the whole value.", key)

    holder: Any = data
    for part in parents:
        holder = holder.setdefault(part, {}) if isinstance(holder, dict) else holder[entry(holder, part)]
    index = entry(holder, last)
    if value is not None:
        holder[index] = value
    elif isinstance(holder, list) or last in holder:
        del holder[index]
    else:
        raise InputError(f"cannot be removed: it is not in the scene. {suggest(last, holder)}", key)


def _validate(data: dict[str, Any], folder: Path) -> SceneKeys:
    if isinstance(data.get("format"), int) and data["format"] > FORMAT:
        raise InputError(f"is newer than this release, which reads up to {FORMAT}. Upgrade taichi-pd.", "format")
    with located("units"):
        units = validate(Units, data.get("units", {}), Context())
    dimension = data["model"].get("dimension") if isinstance(data.get("model"), dict) else None
    keys = validate(SceneKeys, data, Context(units.length, 3 if dimension == 3 else 2, folder))
    check_across_sections(keys)
    return keys.settled()
