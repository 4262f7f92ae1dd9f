"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from ..backend.compiler import on_compiling
from ..backend.device import Device
from ..solvers.solver import Solver
from .display import written
from .time_left import TimeLeft

_LOG_EVERY = 10.0  # seconds


@contextmanager
def compiling_told(shown: bool) -> Iterator[None]:
    """Meanwhile, say once why a run is slow to start."""
    waiting = ["Compiling the kernels that this scene needs. They are kept, so later runs start sooner."] * shown

    def tell() -> None:
        if waiting:
            print(waiting.pop(), file=sys.stderr, flush=True)

    with on_compiling(tell):
        yield


@contextmanager
def reporter(solver: Solver, device: Device, shown: bool) -> Iterator[Callable[[], None]]:
    """Gives a function to call after each step."""
    if not shown:
        yield lambda: None
        return
    model = solver.model
    where = f"{device.arch}, {device.precision}" + (f", {device.threads} threads" if device.arch == "cpu" else "")
    where += f" on each of {model.processes.count} ranks" if model.processes.count > 1 else ""
    print(f"{model.scene.name}: {model.node_count:,} nodes, {model.bonds.count:,} bonds ({where})", file=sys.stderr)
    probes = list(model.probes.items())
    load = sorted(range(len(probes)), key=lambda index: probes[index][1].unit != "N")[:1]
    estimate, logged = TimeLeft(model.keys.solver.has_inertia or bool(model.reinforcement)), -_LOG_EVERY
    bound = "at most " if getattr(model.keys.solver, "stop", None) else ""  # nothing tells when it will fail

    def describe() -> str:
        parts = [
            f"step {solver.step}",
            *(f"{probes[i][0]} {written(solver.readings[i], probes[i][1].unit)}" for i in load),
        ]
        if (left := estimate.after(time.monotonic(), solver.progress)) is not None:
            parts.append(f"{bound}{timedelta(seconds=round(left))} left")
        return ", ".join(parts)

    def log() -> None:
        nonlocal logged
        text = describe()
        if time.monotonic() - logged >= _LOG_EVERY or solver.progress == 1:
            logged = time.monotonic()
            print(f"{solver.progress:4.0%} {text}", file=sys.stderr, flush=True)

    if not sys.stderr.isatty():
        yield log
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda: bar.update(task, completed=solver.progress, description=describe())
