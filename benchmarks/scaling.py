"""Size and ranks. Each measurement has a process of its own, for its memory."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

import psutil

from taichi_pd import Simulation, run
from taichi_pd.parallel import launched

from .common import Figures, cube, timed

SMALL = 20  # nodes through a beam that only loads the kernels
_MILLION, _TENTH = 100, 46  # sides
_BEAMS = {
    2: ("small-beam", 0.06, 12),
    3: ("notched-beam-3d", 0.05, 10),
}  # each 50 mm deep: a stroke past its peak, and steps


def in_a_process(module: str, *arguments: Any, ranks: int = 1) -> dict[str, float]:
    launcher = [str(Path(sys.executable).parent / "mpiexec"), "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-W", "ignore", "-m", module, json.dumps(arguments)]
    return dict(json.loads(subprocess.check_output(command)))


def _measure(side: int, threads: int, ranks: int = 1) -> dict[str, float]:
    return in_a_process(__name__, "cube", side, threads, ranks=ranks)


def peak_memory() -> float:
    """In bytes. On Linux `getrusage` would count what the parent held when it started this process."""
    if sys.platform == "linux":
        return 1024.0 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def beam_scene(dimension: int, depth: int) -> tuple[str, dict[str, Any]]:
    """With so many nodes over the beam's depth."""
    scene, stroke, steps = _BEAMS[dimension]
    loading = {"constraints.ram.y": {"time": [0, 1], "value": [0, -stroke]}, "solver.steps": steps}
    return scene, loading | {"model.spacing": 50 / depth, "output.fields_every": 0}


def whole_run(dimension: int, depth: int, threads: int) -> dict[str, float]:
    """Into a folder."""
    with tempfile.TemporaryDirectory() as folder:
        began, (scene, overrides) = time.perf_counter(), beam_scene(dimension, depth)
        results = run(scene, folder, overrides, threads=threads, overwrite=True)
        load, figures = results.history["load"], {key: results.summary[key] for key in ("nodes", "force_evaluations")}
    assert load[-1] < load.max(), "the beam must pass its peak"
    return figures | {"seconds": time.perf_counter() - began, "memory": peak_memory(), "peak": load.max()}


def _beam(dimension: int, depth: int, threads: int) -> None:
    whole_run(dimension, SMALL, threads)
    print(json.dumps(whole_run(dimension, depth, threads)))


def _cube(side: int, threads: int) -> None:
    Simulation(cube(12, 2), threads=threads).run().nodes()  # compiles
    libraries, began = psutil.Process().memory_info().rss, time.perf_counter()
    simulation = Simulation(cube(side, 1000), threads=threads)
    set_up = time.perf_counter() - began
    simulation.step(20)
    step = median(timed(lambda: simulation.step(8)) / 8 for _ in range(7))
    assert launched().greatest(simulation.nodes()["damage"].max()) > 0.3
    set_up, step, memory = launched().greatest([set_up, step, peak_memory()]).tolist()
    if launched().leads:
        print(json.dumps({"set_up": set_up, "step": step, "memory": memory, "model": memory - libraries}))


def whole_runs(dimension: int) -> Figures:
    """In 3D the larger has a million nodes."""
    small, large = (
        in_a_process(__name__, "beam", dimension, depth, 2) for depth in {2: (60, 192), 3: (30, 66)}[dimension]
    )
    for key, label, unit, scale in (
        ("nodes", "nodes", "thousand", 1e3),
        ("seconds", "time", "s", 1),
        ("memory", "peak memory of the process", "MB", 1e6),
        ("force_evaluations", "evaluations of the forces", "", 1),
        ("peak", "peak load", "N", 1),
    ):
        yield (
            label,
            f"{small[key] / scale:.4g} and {large[key] / scale:.4g} {unit}: **{large[key] / small[key]:.1f} times**",
        )


def size() -> Figures:
    small, large = (_measure(side, 2) for side in (_TENTH, _MILLION))
    yield "nodes", f"{_TENTH**3:,} and {_MILLION**3:,}: {(_MILLION / _TENTH) ** 3:.1f} times"
    for key, label, unit, scale in (
        ("step", "time per step", "ms", 1e-3),
        ("set_up", "set-up", "s", 1),
        ("memory", "peak memory of the process, fields read once", "MB", 1e6),
    ):
        yield (
            label,
            f"{small[key] / scale:.3g} and {large[key] / scale:.4g} {unit}: **{large[key] / small[key]:.1f} times**",
        )


def ranks() -> Figures:
    one, two = (_measure(_MILLION, 1, count) for count in (1, 2))
    yield (
        "a step on one rank and two, of one thread",
        f"{one['step'] * 1e3:.0f} and {two['step'] * 1e3:.0f} ms: **{one['step'] / two['step']:.2f} times**",
    )
    yield (
        "peak memory of a rank",
        f"{one['memory'] / 1e6:.0f} and {two['memory'] / 1e6:.0f} MB: **{two['memory'] / one['memory']:.0%}**",
    )
    yield (
        "the same, less the libraries",
        f"{one['model'] / 1e6:.0f} and {two['model'] / 1e6:.0f} MB: {two['model'] / one['model']:.0%}",
    )


if __name__ == "__main__":
    kind, *numbers = json.loads(sys.argv[1])
    _cube(*numbers) if kind == "cube" else _beam(*numbers)
