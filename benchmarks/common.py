"""The cube that several benchmarks crack, and the timers."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from statistics import median
from typing import Any

Figures = Iterator[tuple[str, str]]
GLASS = {"law": "brittle", "youngs_modulus": 70e9, "density": 2500, "fracture_energy": 10}
SPACING, SPEED = 1e-3, 2.0  # m, and m/s for each half of the cube


def cube(side: int, steps: int) -> dict[str, Any]:
    """A brittle cube whose halves fly apart, so that it cracks in two."""
    size = side * SPACING
    halves = {"left": (0, size / 2, -SPEED), "right": (size / 2, size, SPEED)}
    return {
        "model": {"dimension": 3, "spacing": SPACING, "horizon_ratio": 3.015},
        "materials": {"glass": GLASS},
        "bodies": {"cube": {"material": "glass", "shape": {"box": [[0, 0, 0], [size] * 3]}}},
        "initial": {
            name: {"on": {"box": [[start, 0, 0], [end, size, size]]}, "velocity": [speed, 0, 0]}
            for name, (start, end, speed) in halves.items()
        },
        "solver": {"kind": "dynamic", "steps": steps},
    }


def timed(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def in_turns(*actions: Callable[[], object], rounds: int = 40) -> list[float]:
    """The median time of each, taking turns so that all meet the same noise. The first round compiles."""
    times = [[timed(action) for action in actions] for _ in range(rounds + 1)]
    return [median(column) for column in zip(*times[1:], strict=True)]


@contextmanager
def worker(module: str, **options: Any) -> Iterator[Callable[..., float]]:
    """A process that answers each line of JSON with the seconds that it took. The `options` are those of `Popen`."""
    command, pipe = [sys.executable, "-W", "ignore", "-m", module], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, encoding="utf-8", **options) as process:

        def seconds(*request: Any) -> float:
            assert process.stdin and process.stdout
            print(json.dumps(request), file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds


def until_first_step(scene: str, is_cold: bool, _: bool = False) -> float:
    """From the command; if it `is_cold`, with no kernel in the cache. The run is then interrupted."""
    with tempfile.TemporaryDirectory() as folder:
        began, command = time.perf_counter(), [sys.executable, "-m", "taichi_pd", "run", scene, "-o", f"{folder}/run"]
        environment = os.environ | ({"TI_OFFLINE_CACHE_FILE_PATH": f"{folder}/cache"} if is_cold else {})
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, env=environment) as process:
            assert process.stderr
            next(line for line in process.stderr if b"step 1," in line)
            seconds = time.perf_counter() - began
            process.terminate()  # it still writes a checkpoint, and stores the kernels that it has compiled
            process.communicate()
    return seconds
