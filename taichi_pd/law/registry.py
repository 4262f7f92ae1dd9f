"""Finding a law: by entry point, or in a file that a scene names."""

import hashlib
import inspect
import linecache
import sys
import traceback
import types
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from ..errors import InputError, suggest
from ..inputs.limits import SCENE_BYTES
from ..inputs.section import shown
from ..inputs.text import read_text
from .interface import Law, Material
from .node_interface import NodeLaw

FILE_MODULE = "taichi_pd_law_"  # starts the module name of a law file; a digest of its text follows
_BOND_FUNCTIONS = {
    "stress": "self, strain, history",
    "energy": "self, strain, history",
    **dict.fromkeys(
        ("dissipated", "damage", "damage_compression", "plastic_strain", "plastic_concentration"), "self, history"
    ),
}
_NODE_FUNCTIONS = {name: _BOND_FUNCTIONS[name] for name in ("stress", "energy", "dissipated")}


@cache
def installed_laws() -> dict[str, EntryPoint]:
    return {point.name: point for point in sorted(entry_points(group="taichi_pd.materials"), key=lambda p: p.name)}


def split_file_law(name: str) -> tuple[str, str] | None:
    """The file and class of "file.py:Class"; None for an installed law's name."""
    file, _, member = (name, "", "") if name.endswith(".py") else name.rpartition(":")
    return (file, member) if file.endswith(".py") else None


def find_law(name: Any, folder: Path = Path()) -> type[Material]:
    """The law called `name`: an installed name, "file.py:Class", a file with one law, or the class itself."""
    if isinstance(name, type):
        return complete(name)
    if not isinstance(name, str):
        raise InputError(f'{shown(name)} is no law. Use one of {", ".join(installed_laws())}, or "file.py:Class".')
    if parts := split_file_law(name):
        return complete(_from_file(folder / parts[0], parts[1]))
    if name not in installed_laws():
        raise InputError(f"no law {shown(name)} is installed. {suggest(name, installed_laws())}")
    try:
        found = installed_laws()[name].load()
    except Exception as error:
        raise InputError(f"the plugin {name} does not load: {error}. Reinstall it.") from None
    return complete(found)


def _from_file(path: Path, member: str) -> Any:
    module = _execute(path.absolute(), read_text(path, SCENE_BYTES))
    laws = {
        name: value
        for name, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Material) and value.__module__ == module.__name__
    }
    of_nodes = [law for law in laws.values() if issubclass(law, NodeLaw)]  # the others may be for its bonds
    if not member and len(of_nodes or laws) == 1:
        return next(iter(of_nodes or laws.values()))
    if not member:
        raise InputError(f'holds {len(laws)} laws. Name one, as "{path.name}:Class".', file=str(path))
    if member not in vars(module):
        raise InputError(f"has no law {shown(member)}. {suggest(member, laws)}", file=str(path))
    return vars(module)[member]


@cache  # the same text gives the same class, and so the same compiled kernels
def _execute(path: Path, source: str) -> types.ModuleType:
    module = types.ModuleType(FILE_MODULE + hashlib.sha256(source.encode()).hexdigest()[:16])
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    # Taichi reads a function's source again when it compiles: keep it the text that ran.
    linecache.cache[str(path)] = (len(source), None, source.splitlines(keepends=True), str(path))
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line, problem = (error.lineno, error.msg) if isinstance(error, SyntaxError) and not lines else (None, error)
        if "from __future__ import annotations" in source and "annotation" in str(problem):
            problem = "Taichi must see real annotations. Remove `from __future__ import annotations`."
        where = f"line {lines[-1] if lines else line}"
        raise InputError(f"{where}: {type(error).__name__}: {problem}", file=str(path)) from None
    return module


def complete(law: Any) -> type[Material]:
    """Refuse a law that lacks a piece, before the compiler trips over it."""
    if not (isinstance(law, type) and issubclass(law, Law | NodeLaw)):
        raise InputError(f"{shown(law)} is no law. Make it a subclass of taichi_pd.Law or taichi_pd.NodeLaw.")
    if law.calibrate is Law.calibrate:
        raise InputError(f"{law.__name__} lacks calibrate(self, family). Add it.")
    for name, arguments in (_BOND_FUNCTIONS if issubclass(law, Law) else _NODE_FUNCTIONS).items():
        function = getattr(law, name, None)
        if function is None and name == "dissipated":
            continue
        if function is None:
            raise InputError(f"{law.__name__} lacks {name}({arguments}). Add it, as a @ti.func.")
        if not getattr(function, "_is_taichi_function", False):
            raise InputError(f"{law.__name__}.{name} is plain Python. Put @ti.func above it.")
        if len(inspect.signature(function).parameters) != len(arguments.split()):
            raise InputError(f"{law.__name__}.{name} has the wrong arguments. Make them ({arguments}).")
    return law
