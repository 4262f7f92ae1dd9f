"""What a quasi-static iteration asks of a GPU."""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from taichi_pd import Simulation
from taichi_pd.backend import arrays
from taichi_pd.backend.launch import Launch
from taichi_pd.simulation import engine_of
from taichi_pd.solvers.lbfgs import Lbfgs

from .common import Figures


def per_evaluation(simulation: Simulation, steps: int) -> tuple[float, float]:
    """The launches and the read-backs of the line searches in so many steps, for each evaluation of the forces."""
    counts: Counter[str] = Counter()
    inside: Counter[str] = Counter()

    def counted(function: Callable[..., Any], *kinds: str) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            counts.update(kinds)
            return function(*arguments, **options)

        return call

    def search(*arguments: Any, search: Any = Lbfgs._search) -> Any:  # noqa: SLF001
        counts.clear()
        found = search(*arguments)
        inside.update(counts)
        return found

    system = engine_of(simulation).system
    watched: list[tuple[Any, str, list[str]]] = [
        (Launch, "__call__", ["launch"]),
        (system, "material_forces", ["evaluation"]),
    ]
    watched += [(arrays, name, ["launch"]) for name in ("_copy", "_copy_in", "_put", "_fill")]
    watched += [(arrays, name, ["launch", "read-back"]) for name in ("_copy_out", "_take")]
    with ExitStack() as stack:
        for owner, name, kinds in watched:
            stack.enter_context(patch.object(owner, name, counted(getattr(owner, name), *kinds)))
        stack.enter_context(patch.object(Lbfgs, "_search", search))
        simulation.step(steps)
    return inside["launch"] / inside["evaluation"], inside["read-back"] / inside["evaluation"]


def on_vulkan() -> Figures:
    control = {"constraints.ram.y": {"probe": "cmod", "follows": {"time": [0, 1], "value": [0, 0.1]}}}
    for label, scene, overrides in (
        ("`small-beam`", "small-beam", {}),
        ("the same, 25 times the nodes", "small-beam", {"model.spacing": 0.5}),
        ("`small-beam` under probe control", "small-beam", control),
        ("`beam-on-rollers`, with contact", "beam-on-rollers", {}),
    ):
        launches, read_backs = per_evaluation(
            Simulation(scene, overrides | {"solver.tolerance": 0.01}, arch="vulkan"), 1
        )
        yield label, f"**{launches:.0f} launches and {read_backs:.2g} read-back**"
