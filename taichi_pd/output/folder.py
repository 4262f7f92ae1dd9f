"""A run's folder: claiming it, and its history, summary and copy of the scene."""

import os
import platform
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from filelock import FileLock, Timeout

from .. import __version__
from ..errors import InputError
from ..model.model import Model
from ..scene.identity import as_written
from ..scene.schema import ENERGIES
from ..solvers.solver import Row, Solver
from . import checkpoint
from .files import write_json, write_text
from .results import FORMAT, PARTS, read_history

_LOCK = ".taichi-pd.lock"
# The checkpoint goes first: it must never outlive the files that it counts on.
_CONTENTS = (checkpoint.FOLDER, "summary.json", "history.csv", "history.png", "fields.pvd", "fields")


@contextmanager
def claimed(folder: Path, reuse: bool, marks: Sequence[str] = (_LOCK, "summary.json")) -> Iterator[None]:
    """Hold `folder` against other runs. The lock dies with the process. A folder is ours if it has one of `marks`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        contents = {path.name for path in folder.iterdir()}
        if contents and not contents & set(marks):
            raise InputError("holds other files. Choose a new or empty folder with -o.", file=str(folder))
        lock = FileLock(folder / marks[0], timeout=0)
        lock.acquire()
    except Timeout:
        raise InputError(
            "is in use by another run. Wait for it, or choose another with -o.", file=str(folder)
        ) from None
    except (OSError, ValueError) as error:
        problem = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be made ({problem}). Choose another folder with -o.", file=str(folder)) from None
    try:
        if contents - {marks[0]} and not reuse:
            mend = "Add --resume to go on with it or --overwrite to replace it, or choose another folder with -o."
            raise InputError(f"holds a run already. {mend}", file=str(folder))
        yield
    finally:
        lock.release()


def clear(folder: Path) -> None:
    """Remove a run's results, and nothing else."""
    (folder / checkpoint.FOLDER / checkpoint.MANIFEST).unlink(missing_ok=True)
    for path in (folder / name for name in (*_CONTENTS, *(f"{part}.pvd" for part in PARTS))):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def write_scene(folder: Path, model: Model) -> None:
    write_text(folder / "scene.toml", tomli_w.dumps(as_written(model.scene, folder)))


def columns(model: Model) -> list[str]:
    return ["step", "time", *model.probes, *ENERGIES] + [_mark(model)] * (not model.keys.solver.has_inertia)


def _mark(model: Model) -> str:
    """The name of the column that marks unstable rows. A probe may have taken it."""
    name = "unstable"
    while name in model.probes:
        name += "_"
    return name


class HistoryFile:
    """history.csv. Numbers are written so that they read back to the same bits."""

    def __init__(self, folder: Path, model: Model, written: dict[str, Any]) -> None:
        """`written` is as the checkpoint has it, if the run is resumed."""
        self._path, keep_bytes = folder / "history.csv", written["history_bytes"]
        if keep_bytes is None:
            write_text(self._path, ",".join(columns(model)) + "\n")
        elif not self._path.is_file() or self._path.stat().st_size < keep_bytes:
            raise InputError("has lost rows since the checkpoint. Start again with --overwrite.", file=str(self._path))
        elif written.get("history_has_marks") or model.keys.solver.has_inertia:
            os.truncate(self._path, keep_bytes)
        else:
            self._add_marks(model, keep_bytes)

    def _add_marks(self, model: Model, keep_bytes: int) -> None:
        """Before checkpoint format 4 all rows were in balance. A run that was killed may have marked them already."""
        width = len(columns(model)) - 1
        lines = [b",".join(line.split(b",")[:width]) for line in self._path.read_bytes().split(b"\n")]
        header, *rows = b"\n".join(lines)[:keep_bytes].decode().splitlines()
        write_text(self._path, f"{header},{_mark(model)}\n" + "".join(f"{row},0\n" for row in rows))

    def append(self, rows: Sequence[Row]) -> None:
        if rows:
            with self._path.open("ab") as file:
                file.write("".join(",".join(map(repr, row)) + "\n" for row in rows).encode())

    def secure(self) -> int:
        """Get it onto the disk. Returns its size."""
        with self._path.open("ab") as file:
            os.fsync(file.fileno())
            return file.tell()


def write_summary(folder: Path, solver: Solver, status: str, details: dict[str, Any]) -> None:
    model, ledger, history = solver.model, solver.ledger, read_history(folder / "history.csv")
    supplied = ledger.supplied(float(history["work_external"].max(initial=0)))
    probes = {
        name: {"min": float(history[name].min()), "max": float(history[name].max()), "unit": probe.unit}
        if len(history[name])
        else {"min": None, "max": None, "unit": probe.unit}
        for name, probe in model.probes.items()
    }
    summary = {
        "format": FORMAT,
        "status": status,
        "nodes": model.node_count,
        "bonds": model.bonds.count,
        "steps": solver.step,
        "time": solver.time,
        "unstable_rows": int(np.sum(history.get(_mark(model), 0))),
        "force_evaluations": solver.evaluations,
        **details,
        "ranks": model.processes.count,
        "dimension": model.keys.model.dimension,
        "symmetry": model.keys.model.symmetry.model_dump(exclude_none=True),
        "solver": model.keys.solver.kind,
        "versions": {"taichi-pd": __version__, "python": platform.python_version()}
        | {name: version(name) for name in ("taichi", "numpy")},
        "derived": model.derived(),
        "bodies": list(model.keys.bodies),
        "materials": list(model.keys.materials),
        **{part: list(getattr(model.keys, part)) for part in PARTS},
        "energy": {
            "initial": ledger.initial,
            "damped": ledger.damped,
            "contact": ledger.contact,
            "released_in_jumps": ledger.released,
            "imbalance": ledger.gap / supplied if ledger.complete and supplied > 0 else None,
        },
        "probes": probes,
    }
    write_json(folder / "summary.json", summary)
