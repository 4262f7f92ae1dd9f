"""Threads, size, ranks and start-up. Each measurement has a process of its own, for its memory."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import psutil

from taichi_pd import Simulation
from taichi_pd.parallel import launched

from .common import Figures, cube, timed

_MILLION, _TENTH = 100, 46  # sides


def _measure(side: int, threads: int, ranks: int = 1) -> dict[str, float]:
    launcher = [str(Path(sys.executable).parent / "mpiexec"), "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "benchmarks.scaling", str(side), str(threads)]
    return dict(json.loads(subprocess.check_output(command)))


def _in_this_process(side: int, threads: int) -> None:
    def peak_memory() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)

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


def threads() -> Figures:
    for side in (40, _MILLION):
        rounds = [[_measure(side, count)["step"] for count in (1, 2)] for _ in range(1 if side == _MILLION else 3)]
        one, two = map(median, zip(*rounds, strict=True))
        yield (
            f"{side}³ cube: a step on one thread and two",
            f"{one * 1e3:.1f} and {two * 1e3:.1f} ms: **{one / two:.2f} times**",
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


def start_up() -> Figures:
    command = [sys.executable, "-m", "taichi_pd"]

    def first_step() -> float:
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            with subprocess.Popen(
                [*command, "run", "small-beam", "-o", folder], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
            ) as process:
                assert process.stderr
                next(line for line in process.stderr if b"step 1," in line)
                seconds = time.perf_counter() - began
                process.communicate()
        return seconds

    first_step()  # warms the cache
    yield "`run small-beam`, until its first step is done", f"**{median(first_step() for _ in range(5)):.2f} s**"
    seconds = median(timed(lambda: subprocess.check_output([*command, "--help"])) for _ in range(5))
    yield "`--help`", f"**{seconds:.2f} s**"


if __name__ == "__main__":
    _in_this_process(*map(int, sys.argv[1:]))
