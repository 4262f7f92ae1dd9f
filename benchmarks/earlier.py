"""This checkout beside an earlier commit, which is installed from git into a folder of its own.

Each side has one process that does the tasks on request, so that the two take turns and meet the same noise.
"""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from statistics import median

from .common import Figures, cube, timed

_ROOT = Path(__file__).parent.parent
_CONCRETE = {"materials.glass.law": "blended", "materials.glass.tensile_strength": 10e6}


def _tasks() -> dict[str, Callable[[], float]]:
    """Each returns its seconds. They use only the public API, which every commit has."""
    from taichi_pd import Simulation

    def stepping(scene: object, overrides: dict[str, object], skipped: int, steps: int) -> float:
        simulation = Simulation(scene, overrides, threads=1).step(skipped)  # type: ignore[arg-type]
        return timed(partial(simulation.step, steps))

    first_step = [sys.executable, "-c", "import taichi_pd; taichi_pd.Simulation('small-beam', threads=1).step()"]
    return {
        "setting up a 40³ cube": lambda: timed(partial(Simulation, cube(40, 1), threads=1)),
        "30 steps of a brittle 32³ cube": partial(stepping, cube(32, 100), {}, 12, 30),
        "12 steps of a concrete 24³ cube": partial(stepping, cube(24, 100), _CONCRETE, 12, 12),
        "steps 2 to 16 of `notched-beam`": partial(stepping, "notched-beam", {}, 1, 15),
        "steps 2 to 13 of `small-beam`": partial(stepping, "small-beam", {}, 1, 12),
        "a new process, to the end of the first step": lambda: timed(partial(subprocess.check_call, first_step)),
    }


def _install(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit], cwd=_ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "source", filter="data")
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", str(folder / "site")]
    subprocess.run([*install, folder / "source"], check=True, capture_output=True)
    return folder / "site"


@contextmanager
def _worker(folder: Path, site: Path | None) -> Iterator[Callable[[str], float]]:
    environment = os.environ | ({"PYTHONPATH": str(site)} if site else {})
    command, pipe = [sys.executable, "-W", "ignore", "-m", "benchmarks.earlier"], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, encoding="utf-8", env=environment, cwd=folder) as process:

        def seconds(task: str) -> float:
            assert process.stdin and process.stdout
            print(task, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds


def against_commit(commit: str, rounds: int = 3) -> Figures:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        shutil.copytree(_ROOT / "benchmarks", folder / "benchmarks")  # so that the checkout is not on the path
        sides = [stack.enter_context(_worker(folder, site)) for site in (None, _install(commit, folder))]
        for task in _tasks():
            times = [[side(task) for side in sides] for _ in range(rounds + 1)][1:]  # the first round compiles
            now, then = map(median, zip(*times, strict=True))
            yield task, f"{now:.3g} s against {then:.3g} s at {commit}: **{now / then:.2f}** of the time"


if __name__ == "__main__":
    tasks = _tasks()
    for line in io.TextIOWrapper(sys.stdin.buffer, "utf-8"):
        print(tasks[line.strip()](), flush=True)
