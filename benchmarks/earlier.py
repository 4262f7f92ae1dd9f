"""This checkout beside an earlier commit. Each is installed into a folder of its own, and they take turns.

Each side has one process that does the short tasks on request, so that the two meet the same noise.
"""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from .common import Figures, cube, timed, until_first_step, worker
from .members import half_beam

_ROOT = Path(__file__).parent.parent
_CONCRETE = {"materials.glass.law": "blended", "materials.glass.tensile_strength": 10e6}
_REAL = {
    "materials.glass.poissons_ratio": 0.2,
    "materials.glass.compression": {"strength": 100e6, "fracture_energy": 2500},
    "model.strain": "finite",
}
_WARM_UPS = {  # short runs that use the same kernels
    "notched-beam": ["solver.steps=2", "constraints.ram.y={ time = [0, 1], value = [0, -0.06] }"],
    "notched-beam-cyclic": ["constraints.ram.y={ peaks = [-0.04, -0.05], increment = 0.02 }"],
    "notched-beam-3d": [
        "solver.steps=2",
        "constraints.ram.y={ time = [0, 1], value = [0, -0.02] }",
        "model.spacing=2.5",
    ],
}
_COLUMNS = "b_mm", "d_mm", "a_mm", "As_mm2", "fc_MPa"
_BEAMS: dict[str, Any] = {"`shear-beam`": "shear-beam"} | {
    f"a beam with d = {row[1]} mm": half_beam(dict(zip(_COLUMNS, row, strict=True)), False)
    for row in ((150, 200, 540, 900, 55), (200, 280, 1120, 1100, 32), (300, 560, 1680, 2000, 40))
}

Task = Callable[[bool], float]
"""Returns its seconds. It is called first with True, to warm the cache, and may then do less."""


def _stepping(scene: Any, overrides: dict[str, Any], skipped: int, steps: int, _: bool) -> float:
    from taichi_pd import Simulation

    simulation = Simulation(scene, overrides, threads=1).step(skipped)
    return timed(partial(simulation.step, steps))


def _set_up(_: bool) -> float:
    from taichi_pd import Simulation

    return timed(partial(Simulation, cube(40, 1), threads=1))


def _all_yielded(_: bool) -> float:
    """The public API cannot time a kernel, so this knows the insides of earlier releases too."""
    from taichi_pd import simulation

    beam: Any = simulation.Simulation("notched-beam", threads=1).step()
    is_first = not hasattr(simulation, "engine_of")
    system: Any = beam._solver.state if is_first else simulation.engine_of(beam).system  # noqa: SLF001
    system.displacement.write((system.by_slot if is_first else system.nodes.pack)(1e-3 * beam.nodes()["position"].T))
    system.advance()
    if hasattr(system, "material_forces"):
        from taichi_pd.kernels.contribution import Evaluation, Memory

        (forces := system.material_forces)(Evaluation(Memory.COMMITTED))
    else:
        (forces := system.bond_forces)(commit=True)
    return float(np.median([timed(forces) for _ in range(30)]))


def _to_failure(scene: Any, warming: bool) -> float:
    """Until the load has fallen by a fifth. Earlier releases have no `solver.stop`."""
    from taichi_pd import Simulation

    def run() -> None:
        greatest = 0.0
        while not (beam.probes["load"] < 0.8 * greatest or (warming and beam.steps > 6)):
            if beam.finished:
                raise RuntimeError("the beam's loading ended before it failed, so there is no time to its failure")
            greatest = max(greatest, beam.step().probes["load"])

    beam = Simulation(scene, threads=1)
    return timed(run)


def _whole_run(scene: str, warming: bool) -> float:
    settings = _WARM_UPS.get(scene, []) * warming
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "taichi_pd", "run", scene, "-o", folder, "--threads", "2"]
        command += [word for setting in settings for word in ("--set", setting)]
        return timed(partial(subprocess.run, command, check=True, capture_output=True))


GROUPS: dict[str, tuple[int, dict[str, Task]]] = {
    "steps": (
        3,  # rounds
        {
            "setting up a 40³ cube": _set_up,
            "20 steps of the brittle 40³ cube": partial(_stepping, cube(40, 100), {}, 12, 20),
            "12 steps of a concrete 24³ cube": partial(_stepping, cube(24, 100), _CONCRETE, 12, 12),
            "the same with Poisson's ratio, crushing and finite strain": partial(
                _stepping, cube(24, 100), _CONCRETE | _REAL, 12, 12
            ),
            "the forces of `notched-beam`, every bond yielded": _all_yielded,
            "steps 2 to 16 of `notched-beam`": partial(_stepping, "notched-beam", {}, 1, 15),
        },
    ),
    "first-step": (
        7,
        {
            f"`run {scene}`, to its first step": partial(until_first_step, scene, False)
            for scene in ("small-beam", "notched-beam")
        },
    ),
    "empty-cache": (
        1,
        {
            f"`run {scene}` with an empty cache, to its first step": partial(until_first_step, scene, True)
            for scene in (
                "small-beam",
                "shear-beam",
                "cyclic-column",
                "notched-beam-3d",
                "headed-anchor",
                "punching-slab",
            )
        },
    ),
    "beams": (3, {f"`run {scene}`": partial(_whole_run, scene) for scene in ("notched-beam", "notched-beam-cyclic")}),
    "reinforced": (1, {f"{name}, to its failure": partial(_to_failure, scene) for name, scene in _BEAMS.items()}),
    "small-beam": (1, {"`run small-beam`": partial(_whole_run, "small-beam")}),
    "beam-3d": (1, {"`run notched-beam-3d`": partial(_whole_run, "notched-beam-3d")}),
}


def _install(commit: str | None, folder: Path) -> Path:
    """That commit, or else the files of this checkout as they now are."""
    changes = subprocess.check_output(["git", "stash", "create"], cwd=_ROOT, text=True).strip()
    archive = subprocess.check_output(["git", "archive", commit or changes or "HEAD"], cwd=_ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "source", filter="data")
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", str(folder / "site")]
    subprocess.run([*install, folder / "source"], check=True, capture_output=True)
    return folder / "site"


def against_commit(commit: str, groups: list[str]) -> Figures:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        shutil.copytree(_ROOT / "benchmarks", folder / "benchmarks")  # so that the checkout is not on the path
        sites = _install(None, folder / "now"), _install(commit, folder / "then")
        paths = ({"PYTHONPATH": str(site)} for site in sites)
        sides = [stack.enter_context(worker(__name__, env=os.environ | path, cwd=folder)) for path in paths]
        for group in groups:
            rounds, tasks = GROUPS[group]
            for task in tasks:
                times = [[side(group, task, turn == 0) for side in sides] for turn in range(rounds + 1)][1:]
                now, then = map(median, zip(*times, strict=True))
                yield task, f"{now:.3g} s against {then:.3g} s at {commit}: **{then / now:.2f} times** as fast"


if __name__ == "__main__":
    for line in sys.stdin:
        asked, name, warm_up = json.loads(line)
        print(GROUPS[asked][1][name](warm_up), flush=True)
