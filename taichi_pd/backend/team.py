"""Several parallel loops in one launch on a CPU, with threads that stay awake between them.

Taichi puts its threads to sleep after each loop, and waking them can take longer than a short loop does. Here each
thread runs through all the loops. It claims chunks of one until none is left, and then spins until all are done.
Any one thread can do all the work, so it does not matter how many of them the system is running.
"""

from collections.abc import Iterator
from typing import Any

import taichi as ti

from .compile_time import assign, counted, item, loop, outer_loops_by, repeated_while, variable

LOOPS = 128  # the most that one launch can run
COUNTERS = 32 * LOOPS  # each loop counts the chunks that are claimed and those that are done, a cache line apart


@loop
def team(counters: Any, threads: int) -> Iterator[None]:
    """The loops inside this one are divided among the threads. The `counters` must start at zero."""
    for _ in counted(0, threads, 1):
        place = variable(0)

        def divided(start: Any, stop: Any, chunk: int, place: Any = place) -> Iterator[Any]:
            first, end = variable([start, stop])
            chunks, done = variable((end - first + (chunk - 1)) // chunk), variable(0)
            claimed = ti.atomic_add(item(counters, place), 1)
            for _ in repeated_while(claimed < chunks):
                yield from counted(first + claimed * chunk, ti.min(first + (claimed + 1) * chunk, end))
                assign(done, done + 1)
                assign(claimed, ti.atomic_add(item(counters, place), 1))
            assign(done, ti.atomic_add(item(counters, place + 16), done) + done)
            for _ in repeated_while(done < chunks):
                assign(done, ti.atomic_or(item(counters, place + 16), 0))  # a plain load could be hoisted
            assign(place, place + 32)

        with outer_loops_by(divided):
            yield None
