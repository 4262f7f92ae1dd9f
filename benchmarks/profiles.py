"""Where the time of a run goes, and how much arithmetic each kernel does in it."""

import json
import os
import re
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import llvmlite.binding as llvm
import numpy as np

from taichi_pd import Simulation
from taichi_pd.backend.cpu import machine_code
from taichi_pd.backend.launch import Launch
from taichi_pd.solvers.preconditioner import Preconditioner
from taichi_pd.studies.members import Beam

from .common import Figures, timed
from .limits import most_operations
from .scaling import in_a_process

PARTS = {
    "the forces of springs": ("bond_forces._spring_forces",),
    "the forces of bonds that call their law": ("bond_forces._law_forces",),
    "the first pass, for the nodes' strains": ("node_strains._sum_strains",),
    "the nodes' law": ("node_update.update_nodes",),
    "the faces of cracks": ("crack_faces._sum_ahead", "crack_faces._respond", "crack_faces._add_forces"),
    "the bars": ("bar_forces._pull", "weighted_sums._gather", "weighted_sums._scatter"),
    "making a direction, and moving along it": ("lbfgs_vectors._step", "lbfgs_vectors._slide"),
    "the residual, its products and the coarse solve": (
        "lbfgs_vectors._measure",
        "patches._restrict",
        "panels._multiply",
    ),
}
"""Each has the kernels that it is made of."""
_REFRESH, _OTHERS = "bringing the preconditioner up to date", "the other kernels"
_BEAM = {"width": 0.2, "effective_depth": 0.28, "shear_span": 0.98, "steel_ratio": 0.02, "compressive_strength": 32e6}
_ARITHMETIC = re.compile(r"= (?:f(?:add|sub|mul|div|cmp)|(?:tail )?call .*?@llvm\.(fmuladd|sqrt|m..num))\b")


def _scene(kind: str) -> Any:
    return "notched-beam" if kind == "plain" else Beam.model_validate(_BEAM).scene()


def profile(kind: str) -> Figures:
    """On one thread. The operations are counted in another run, which takes the same path."""
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, TI_OFFLINE_CACHE_FILE_PATH=cache):
        operations = in_a_process(__name__, kind)
    Simulation(_scene(kind), threads=1).run()  # loads the kernels
    limit, (seconds, whole) = most_operations(), _by_part(kind, time.perf_counter)
    yield "the whole solution", f"{whole:.1f} s. The limit is {limit / 1e9:.0f} billion operations a second."
    for label in (*PARTS, _OTHERS):
        if seconds[label]:
            yield (
                label,
                f"{seconds[label] / whole:.0%}, at {operations[label] / seconds[label] / limit:.0%} of the limit",
            )
    yield _REFRESH, f"{seconds[_REFRESH] / whole:.0%}"
    yield "Python between the kernels", f"{1 - sum(seconds.values()) / whole:.0%}"


def _by_part(kind: str, meter: Callable[[], float]) -> tuple[dict[str, float], float]:
    """How far the meter moves in each part of a run, and the seconds of the whole."""
    used: dict[str, float] = defaultdict(float)
    labels, inside = {name: label for label, names in PARTS.items() for name in names}, []

    def metered(method: Callable[..., None], label_of: Callable[[Any], str]) -> Callable[..., None]:
        def call(owner: Any, *arguments: Any) -> None:
            inside.append(meter())
            method(owner, *arguments)
            change = meter() - inside.pop()
            used[label_of(owner)] += change * (not inside)

        return call

    simulation = Simulation(_scene(kind), threads=1)
    with ExitStack() as stack:
        launch = metered(Launch.__call__, lambda launch: labels.get(launch.name, _OTHERS))
        stack.enter_context(patch.object(Launch, "__call__", launch))
        stack.enter_context(
            patch.object(Preconditioner, "refresh", metered(Preconditioner.refresh, lambda _: _REFRESH))
        )
        return used, timed(simulation.run)


def _counting(module: Any, address: int) -> Any:
    """The same code, in which each basic block adds its arithmetic to the number at that address."""
    lines: list[str] = []
    count = 0
    for line in str(module).splitlines():
        if found := _ARITHMETIC.search(line):
            lanes = re.search(r"<(\d+) x", line)
            count += int(lanes[1] if lanes else 1) * (2 if found[1] == "fmuladd" else 1)
        elif count and line.lstrip().startswith(("br ", "ret ", "switch ")):
            lines.append(
                f"%count{len(lines)} = atomicrmw add ptr inttoptr (i64 {address} to ptr), i64 {count} monotonic"
            )
            count = 0
        lines.append(line)
    return llvm.parse_assembly("\n".join(lines))


if __name__ == "__main__":
    counter, optimised = np.zeros(1, np.int64), machine_code.optimised
    with patch.object(machine_code, "optimised", lambda text: _counting(optimised(text), counter.ctypes.data)):
        print(json.dumps(_by_part(json.loads(sys.argv[1])[0], lambda: float(counter[0]))[0]))
