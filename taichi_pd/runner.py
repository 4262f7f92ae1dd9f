"""Running a simulation into a folder."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from .errors import InputError, RunError, warn
from .output import checkpoint, folder
from .output.progress import reporter
from .output.results import Results
from .output.series import Series
from .scene.load import Scene, SceneSource, load_scene
from .scene.schema import QuasiStatic
from .simulation import Simulation
from .solvers.base import Solver

_FRAMES = 20  # unless the scene says how often


def run(
    scene: SceneSource | Simulation,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    arch: str | None = None,
    precision: str | None = None,
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> Results:
    """Run a scene, or a `Simulation` that has taken no step, into `output` (default: runs/NAME)."""
    began = time.monotonic()
    if resume and overwrite:
        raise InputError("cannot go with --overwrite. Choose one.", "--resume")
    given = scene if isinstance(scene, Simulation) else None
    if given and (given.steps or overrides or arch or precision or threads):
        raise InputError("a Simulation must be new, and is run as it was made. Give the options to Simulation().")
    asked = scene.scene if isinstance(scene, Simulation) else load_scene(scene, overrides)
    path = Path(output or Path("runs") / asked.name)
    loaded = _as_begun(asked, path) if resume else asked
    if given and loaded is not asked:
        given._build(loaded)
    scene = given or Simulation(loaded, arch=arch, precision=precision, threads=threads)
    team = scene._solver.model.team
    if loaded is not asked and team.rank == 0:
        problem = f'the run in {path} began in the "paper" formulation, and goes on in it'
        warn(asked.file, "model.formulation", f"{problem}. A new run would be more accurate away from notches.")
    with contextlib.ExitStack() as stack:
        _on_first_rank(scene._solver, lambda: stack.enter_context(folder.claimed(path, resume or overwrite)))
        try:
            job = _Job(scene, path, team.first(resume and checkpoint.exists(path)), began)
            job.finish(progress and team.rank == 0)
        except OSError as error:
            raise RunError(f"{path}: cannot write ({error.strerror}). Make room, and go on with --resume.") from None
    team.gather(None)
    return Results(path)


def _as_begun(scene: Scene, path: Path) -> Scene:
    """A run must not change its formulation half way, though the default for its scene may have changed."""
    if scene.states_formulation or scene.keys.model.rules.paper or checkpoint.formulation(path) != "paper":
        return scene
    return load_scene(scene, {"model.formulation": "paper"})


def _on_first_rank(solver: Solver, action: Callable[[], Any]) -> Any:
    """Do something to the folder once, and share any refusal."""
    result = refusal = None
    if solver.model.team.rank == 0:
        try:
            result = action()
        except InputError as error:
            refusal = error.problem, error.key, error.file
    if refusal := solver.model.team.first(refusal):
        raise InputError(*refusal)
    return result


class _Job:
    def __init__(self, simulation: Simulation, path: Path, resuming: bool, began: float) -> None:
        self._simulation, self._solver, self._path = simulation, simulation._solver, path
        solver, model = self._solver, self._solver.model
        written: dict[str, Any] = {"history_bytes": None, "frames": [], "wall_seconds": 0.0}
        if resuming:
            written = checkpoint.restore(path, solver)
            simulation._started = True
        else:
            if not simulation._started:
                solver.compile()  # a law that does not compile must not cost the folder its earlier run
            _on_first_rank(solver, lambda: folder.clear(path))
        self._resuming, self._began = resuming, began - written["wall_seconds"]
        self._history = _on_first_rank(solver, lambda: folder.HistoryFile(path, model, written["history_bytes"]))
        self._series = Series(path, model.team, [tuple(frame) for frame in written["frames"]])
        _on_first_rank(solver, lambda: folder.write_scene(path, model))
        self._summarise("running")
        every = model.keys.output.fields_every
        self._fields_every = max(round(solver.expected_steps / _FRAMES), 1) if every is None else every

    def finish(self, show_progress: bool) -> None:
        try:
            with _signals() as caught, reporter(self._solver, self._simulation._device, show_progress) as report:
                self._step_until(caught, report)
        except RunError as error:
            self._record(error.rows)
            if self._simulation._started and isinstance(self._solver.model.keys.solver, QuasiStatic):
                self._write_fields()  # the last equilibrium
            self._close("failed", str(error))
            raise RunError(f"{error} What was written is in {self._path}.") from None
        except OSError as error:
            with contextlib.suppress(OSError):
                self._summarise("failed", f"cannot write: {error.strerror}")
            raise
        if self._solver.progress < 1:
            self._close("interrupted")
            raise RunError(f"interrupted at step {self._solver.step}, with a checkpoint. Go on with --resume.")
        self._close("done")

    def _step_until(self, caught: list[int], report: Callable[[], None]) -> None:
        solver, every = self._solver, self._fields_every
        if not self._resuming:
            self._record([self._simulation._ready().row()])
            if every:
                self._write_fields()
        saved = time.monotonic()
        while solver.progress < 1:
            self._record(solver.advance(every - solver.step % every if every else 2**62))
            if every and solver.step % every == 0:
                self._write_fields()
            report()
            due = time.monotonic() - saved >= solver.model.keys.output.checkpoint_every
            stop, due = solver.model.team.max([bool(caught), due])
            if stop:
                break
            if due and solver.progress < 1:
                self._save()
                saved = time.monotonic()
        if solver.progress == 1:
            self._write_fields()
        self._save()  # also at the end, so that the loading can be extended

    def _record(self, rows: Any) -> None:
        if self._history:
            self._history.append(rows)

    def _write_fields(self) -> None:
        if not self._series.has(self._solver.step):
            self._series.write(self._solver.step, self._solver.time, self._simulation._snapshot.mesh())

    def _save(self) -> None:
        size, seconds = self._history and self._history.secure(), time.monotonic() - self._began
        written = {"history_bytes": size, "frames": self._series.frames, "wall_seconds": seconds}
        checkpoint.save(self._path, self._solver, written)

    def _summarise(self, status: str, error: str | None = None) -> None:
        if self._solver.model.team.rank == 0:
            details = {"wall_seconds": time.monotonic() - self._began, **vars(self._simulation._device)}
            folder.write_summary(self._path, self._solver, status, details | ({"error": error} if error else {}))

    def _close(self, status: str, error: str | None = None) -> None:
        self._summarise(status, error)
        if self._solver.model.team.rank == 0 and status != "interrupted":  # a scheduler's kill follows its warning soon
            from .output.plots import plot_runs, save_figure

            save_figure(plot_runs([Results(self._path)]), self._path / "history.png")


@contextlib.contextmanager
def _signals() -> Iterator[list[int]]:
    """Note Ctrl-C and SIGTERM, so that the run can stop between steps. A second one acts as it used to."""
    caught: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()

    def note(number: int, _: Any) -> None:
        caught.append(number)
        signal.signal(number, former[signal.Signals(number)])

    former = {number: signal.signal(number, note) or signal.SIG_DFL for number in numbers}
    try:
        yield caught
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)
