"""The bundled scenes, each as a whole run in a process of its own: its time, its memory, and its progress bar."""

import io
import json
import sys
import tempfile
import time
from contextlib import redirect_stderr
from importlib.resources import files
from typing import Any
from unittest.mock import patch

import numpy as np

from taichi_pd import run
from taichi_pd.backend.compiler import on_compiling
from taichi_pd.output.time_left import TimeLeft

from .common import Figures
from .scaling import in_a_process, peak_memory

_MEMBERS = "punching-slab", "cyclic-column"
_JUDGED = 1 / 3, 0.9  # of the way. After that, a step more or less is most of what is left.
_QUICK = 60  # seconds. A run that compiled in less is timed again.


def times_and_estimates(members: bool = False) -> Figures:
    """The two `members` take minutes each, and all the others do together."""
    bundled = sorted(file.name[:-5] for file in files("taichi_pd.scenes").iterdir() if file.name.endswith(".toml"))
    for scene in _MEMBERS if members else [name for name in bundled if name not in _MEMBERS]:
        found = in_a_process(__name__, scene)
        if found["compiled"] and found["seconds"] < _QUICK:
            found = in_a_process(__name__, scene)
        figure = f"**{found['seconds']:.1f} s**, {found['memory'] / 1e6:.0f} MB"
        if "peak" in found:
            figure += f", up to {found['peak'] / 1e3:.4g} kN"
        if "least" in found:
            figure += f"; the estimate over the time left is {found['least']:.2f} to {found['most']:.2f}"
        yield f"`{scene}`", figure


def _measure(scene: str) -> dict[str, float]:
    reports, compiled, estimate = [], [], TimeLeft.after

    def noted(self: Any, seconds: float, progress: float) -> float | None:
        reports.append((seconds, progress, left := estimate(self, seconds, progress)))
        return left

    with tempfile.TemporaryDirectory() as folder, patch.object(TimeLeft, "after", noted):
        began = time.perf_counter()
        with on_compiling(lambda: compiled.append(True)), redirect_stderr(io.StringIO()):
            history = run(scene, folder, progress=True).history
        found = {"seconds": time.perf_counter() - began, "memory": peak_memory(), "compiled": len(compiled)}
        found |= {"peak": np.abs(history["load"]).max()} if "load" in history else {}
    seconds, progress, left = np.array(reports, float).T
    judged = (_JUDGED[0] <= progress) & (progress <= _JUDGED[1])
    ratios = left[judged] / (seconds[-1] - seconds[judged])
    return found | ({"least": ratios.min(), "most": ratios.max()} if judged.any() else {})


if __name__ == "__main__":
    print(json.dumps(_measure(*json.loads(sys.argv[1]))))
