"""Running a simulation into a folder."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from .backend.device import start
from .engine import Engine
from .errors import InputError, RunError
from .output import checkpoint, folder
from .output.history_picture import HistoryPicture
from .output.progress import compiling_told, reporter
from .output.results import Results
from .output.series import Series
from .parallel import Processes, launched
from .scene.load import Scene, SceneSource, load_scene
from .scene.schema import QuasiStatic
from .simulation import Simulation, engine_of
from .solvers.solver import Row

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
    """Run a scene into `output` (default: runs/NAME). A `Simulation` goes on from where it is."""
    if resume and overwrite:
        raise InputError("cannot go with --overwrite. Choose one.", "--resume")
    if isinstance(scene, Simulation) and (overrides or arch or precision or threads):
        raise InputError("a Simulation is run as it was made. Give the options to Simulation().")
    asked = scene.scene if isinstance(scene, Simulation) else load_scene(scene, overrides)
    path = Path(output or Path("runs") / asked.name)
    options = {"arch": arch, "precision": precision, "threads": threads}
    source = scene if isinstance(scene, Simulation) else asked
    processes = launched()
    with compiling_told(progress and processes.leads):
        return run_into(source, path, processes, options, resume, overwrite, progress)


def run_into(
    source: Scene | Simulation,
    path: Path,
    processes: Processes,
    options: dict[str, Any],
    resume: bool,
    overwrite: bool = False,
    progress: bool = False,
) -> Results:
    """`options` are those of `backend.device.start`."""
    began, asked = time.monotonic(), source.scene if isinstance(source, Simulation) else source
    kept = checkpoint.begun_with(path, asked) if resume else {}  # a run must not change its model half way
    if isinstance(source, Simulation):
        if source.steps and processes.agree(resume and checkpoint.exists(path)):
            problem = "has a checkpoint, but the Simulation has taken steps of its own. Resume with a new Simulation."
            raise InputError(problem, file=str(path))
        engine = engine_of(source, kept)
        if engine.has_run:
            raise InputError("this Simulation has been run into a folder already. Make a new one.")
    else:
        engine = Engine(load_scene(asked, kept), start(**options, processes=processes), processes)
    for key, value in kept.items():
        processes.warn(asked.file, key, checkpoint.why_kept(path, key, value))
    with contextlib.ExitStack() as stack:
        processes.once(lambda: stack.enter_context(folder.claimed(path, resume or overwrite)))
        try:
            job = _Job(engine, path, processes.agree(resume and checkpoint.exists(path)), began)
            engine.has_run = True
            stack.callback(engine.show_state)
            stack.callback(job.picture.close)
            job.finish(progress and processes.leads)
        except OSError as error:
            raise RunError(f"{path}: cannot write ({error.strerror}). Make room, and go on with --resume.") from None
    processes.wait()
    return Results(path)


class _Job:
    def __init__(self, engine: Engine, path: Path, resuming: bool, began: float) -> None:
        self._engine, self._solver, self._path, self._processes = engine, engine.solver, path, engine.model.processes
        solver, model, once = engine.solver, engine.model, self._processes.once
        written: dict[str, Any] = {"history_bytes": None, "frames": [], "wall_seconds": 0.0}
        if resuming:
            written = checkpoint.restore(path, solver)
            engine.started = True
        else:
            engine.take_writes()
            if not engine.started:
                solver.compile()  # a law that does not compile must not cost the folder its earlier run
            once(lambda: folder.clear(path))
        self._resuming, self._began = resuming, began - written["wall_seconds"]
        self._history = once(lambda: folder.HistoryFile(path, model, written))
        frames = [tuple(frame) for frame in written["frames"]]
        self._series = Series(path, self._processes, frames, engine.parts)
        once(lambda: folder.write_scene(path, model))
        self._summarise("running")
        self.picture = HistoryPicture(path)
        every = model.keys.output.fields_every
        self._fields_every = max(round(solver.expected_steps / _FRAMES), 1) if every is None else every

    def finish(self, show_progress: bool) -> None:
        try:
            with _signals() as caught, reporter(self._solver, self._engine.device, show_progress) as report:
                self._step_until(caught, report)
        except RunError as error:
            self._record(error.rows)
            if self._engine.started and isinstance(self._solver.model.keys.solver, QuasiStatic):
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
            self._engine.ready().absorb_writes()
            self._record(self._engine.rows)
            if every:
                self._write_fields()
        saved = time.monotonic()
        while solver.progress < 1:
            self._record(solver.advance(every - solver.step % every if every else 2**62))
            if every and solver.step % every == 0:
                self._write_fields()
            report()
            if self._processes.count == 1 and self._engine.device.threads > 1:
                self.picture.prepare()
            due = time.monotonic() - saved >= solver.model.keys.output.checkpoint_every
            stop, due = self._processes.greatest([bool(caught), due])
            if stop:
                break
            if due and solver.progress < 1:
                self._save()
                saved = time.monotonic()
        if solver.progress == 1:
            self._write_fields()
        self._save()  # also at the end, so that the loading can be extended

    def _record(self, rows: Sequence[Row]) -> None:
        if self._history:
            self._history.append(rows)

    def _write_fields(self) -> None:
        if not self._series.has(self._solver.step):
            solver, engine = self._solver, self._engine
            parts = {part: engine.part_mesh(part) for part in engine.parts}
            self._series.write(solver.step, solver.time, engine.snapshot.mesh(), parts)

    def _save(self) -> None:
        size, seconds = self._history and self._history.secure(), time.monotonic() - self._began
        written = {
            "history_bytes": size,
            "history_has_marks": True,
            "frames": self._series.frames,
            "wall_seconds": seconds,
        }
        checkpoint.save(self._path, self._solver, written)

    def _summarise(self, status: str, error: str | None = None) -> None:
        if self._processes.leads:
            details = {"wall_seconds": time.monotonic() - self._began, **vars(self._engine.device)}
            folder.write_summary(self._path, self._solver, status, details | ({"error": error} if error else {}))

    def _close(self, status: str, error: str | None = None) -> None:
        self._summarise(status, error)
        if self._processes.leads and status != "interrupted":  # a scheduler's kill follows its warning soon
            self.picture.draw()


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
