"""What a second core gives.

A busy machine's speed drifts within seconds. So runs on one thread and on two take turns, a few steps at a time.
"""

import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import psutil

from taichi_pd import Simulation

from .common import Figures, cube, timed, worker
from .scaling import SMALL, beam_scene, whole_run

_DEPTH = 112  # nodes through the beam
_WHOLE, _TURNS = "whole", (0.45, 0.3)  # seconds on one thread and on two, so that both runs end at about the same time
# Each one's scene, its steps before the timing, those of a turn, and the most turns.
_RUNS: dict[str, tuple[Any, int, int, int]] = {
    "dynamic steps of 64,000 nodes": ((cube(40, 1000), {}), 20, 8, 30),
    "quasi-static steps of 50,000 nodes in 2D": (beam_scene(2, _DEPTH), 1, 1, 60),
}


def second_core() -> Figures:
    for label in _RUNS:
        one, two, pair = np.sum([_in_turns(label) for _ in range(2)], axis=0)
        yield f"{label}, on one thread and two", f"{one:.1f} and {two:.1f} s: **{one / two:.2f} times**"
        yield "two such runs side by side, on one thread each", f"{2 * one / pair:.2f} times the work"

    one, two = np.sum([_whole_runs_in_turns() for _ in range(3)], axis=0)
    yield "whole runs of that beam, with set-up and output", f"{one:.1f} and {two:.1f} s: **{one / two:.2f} times**"


def _in_turns(label: str) -> list[float]:
    """The seconds on one thread, on two, and on one while another such run has the other core."""
    with ExitStack() as stack, ThreadPoolExecutor(2) as pool:
        one, two, *pair = (partial(stack.enter_context(worker(__name__)), label, count) for count in (1, 2, 1, 1))
        turns = []
        for _ in range(_RUNS[label][-1] + 1):
            turns.append([one(), two(), float(np.mean(list(pool.map(lambda side: side(), pair))))])
    return list(np.sum(turns[1:], axis=0))  # the first sets the runs up


def _whole_runs_in_turns() -> list[float]:
    """The seconds on one thread and on two. Each run is suspended while the other has its turn."""
    with ExitStack() as stack, ThreadPoolExecutor(2) as pool:
        sides = [partial(stack.enter_context(worker(__name__)), _WHOLE, count) for count in (1, 2)]
        processes, seconds = [psutil.Process(int(side())) for side in sides], [0.0, 0.0]
        for process in processes:
            process.suspend()
        runs = [pool.submit(side) for side in sides]
        while not all(run.done() for run in runs):
            for k, (process, run) in enumerate(zip(processes, runs, strict=True)):
                if not run.done():
                    process.resume()
                    seconds[k] += timed(partial(wait, [run], _TURNS[k]))
                    if not run.done():
                        process.suspend()
        for process, run in zip(processes, runs, strict=True):
            process.resume()
            run.result()
    return seconds


if __name__ == "__main__":
    simulation = None
    for done, line in enumerate(sys.stdin):
        name, threads = json.loads(line)
        if name == _WHOLE:
            whole_run(2, _DEPTH if done else SMALL, threads)
            print(os.getpid(), flush=True)
            continue
        scene, skipped, steps, _ = _RUNS[name]
        simulation = simulation or Simulation(*scene, threads=threads).step(skipped)
        print(0 if simulation.finished else timed(partial(simulation.step, steps)), flush=True)
