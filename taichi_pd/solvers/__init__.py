"""The solvers: they launch kernels and keep the energy ledger."""

from importlib import import_module

from ..backend.device import Device
from ..model.model import Model
from .solver import Solver

# By `solver.kind`: the module and the class. Each is imported only if it is used, since SciPy is slow to load.
_SOLVERS = {"dynamic": ("dynamic", "DynamicSolver"), "quasi-static": ("quasistatic", "QuasiStaticSolver")}


def make_solver(model: Model, device: Device) -> Solver:
    module, name = _SOLVERS[model.keys.solver.kind]
    solver: Solver = getattr(import_module(f".{module}", __name__), name)(model, device, model.keys.solver)
    return solver
