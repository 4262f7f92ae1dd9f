"""Peridynamic fracture on Taichi. The names in `__all__` are the whole public API."""

import inspect
import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Unless told, Taichi greets on standard output and asks the network for its newest version.
os.environ.setdefault("ENABLE_TAICHI_HEADER_PRINT", "False")
os.environ.setdefault("TI_SKIP_VERSION_CHECK", "ON")
# For each `ti.func`, Taichi asks which module the importer's frame is in. Unless told, Python searches all of them.
inspect.modulesbyfile.setdefault("<frozen importlib._bootstrap>", "importlib._bootstrap")

if TYPE_CHECKING:
    from .errors import InputError as InputError
    from .errors import RunError as RunError
    from .errors import SceneWarning as SceneWarning
    from .inputs.section import Section as Section
    from .inputs.units import FractureEnergy as FractureEnergy
    from .inputs.units import Length as Length
    from .inputs.units import Number as Number
    from .inputs.units import Stress as Stress
    from .inputs.units import quantity as quantity
    from .law.family import Family as Family
    from .law.interface import History as History
    from .law.interface import Law as Law
    from .law.interface import Response as Response
    from .law.node_interface import NodeLaw as NodeLaw
    from .law.node_interface import Tensor as Tensor
    from .output.results import Results as Results
    from .runner import run as run
    from .scene.load import load_scene as load_scene
    from .simulation import Simulation as Simulation
    from .studies.fitting import fit as fit
    from .studies.law_checks import check_law as check_law

# Each name is imported on first use, so that `--help` does not wait for Taichi.
_HOMES = {
    "errors": ("InputError", "RunError", "SceneWarning"),
    "inputs.section": ("Section",),
    "inputs.units": ("FractureEnergy", "Length", "Number", "Stress", "quantity"),
    "law.interface": ("History", "Law", "Response"),
    "law.node_interface": ("NodeLaw", "Tensor"),
    "law.family": ("Family",),
    "output.results": ("Results",),
    "runner": ("run",),
    "scene.load": ("load_scene",),
    "simulation": ("Simulation",),
    "studies.fitting": ("fit",),
    "studies.law_checks": ("check_law",),
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
