"""Fitting the work to the CPU at hand."""

import contextlib
import os
from collections.abc import Iterator
from functools import cache

import numpy as np

_AVX_512 = {"AVX512F", "AVX512_SKX", "X86_V4"}  # NumPy's names for it, in its several releases


@cache
def vector_bytes() -> int:
    """The width of its vector registers, or of two of them if that is under 32."""
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    return 64 if _AVX_512 & {*extensions.get("baseline", ()), *extensions.get("found", ())} else 32


@contextlib.contextmanager
def threads_kept_apart(count: int) -> Iterator[None]:
    """Of the threads that are started meanwhile, give any `count` in a row no core in common.

    Linux tends to wake two of them on one core, and parts them only after a kernel of a millisecond has ended. Between
    them they may still use every core, so several runs on one machine do not crowd each other.
    """
    before = _threads()
    yield
    if before and count > 1:
        cores = sorted(os.sched_getaffinity(0))
        shares = min(count, len(cores))
        for turn, thread in enumerate(sorted(_threads() - before)):
            with contextlib.suppress(OSError):  # it has ended, or the system forbids this
                os.sched_setaffinity(thread, cores[turn % shares :: shares])


def _threads() -> set[int]:
    """This process's, where the system tells."""
    try:
        return set(map(int, os.listdir("/proc/self/task"))) if hasattr(os, "sched_setaffinity") else set()
    except OSError:
        return set()
