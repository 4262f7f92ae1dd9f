"""The threads that divide a parallel loop among them. Their code is in team.ll.

Waking a thread can take longer than a short loop does. So between loops the helpers spin, and they sleep only once no
loop has come for a while. Each thread has a *quota* of a loop's chunks, so that it meets the same nodes in every loop.
It takes those from the front, and then what is left of the others' from the back. Any one thread can thus do all the
work, and it does not matter how many of them the system is running.
"""

import ctypes
import platform
import sys
import threading
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .machine_code import address_of

_PATIENCE = 2000  # looks for work, a microsecond or two apart, before a helper sleeps
_LINE = 8  # numbers in a cache line


class Team:
    """The thread that launches a kernel, and its helpers."""

    def __init__(self, threads: int) -> None:
        memory = np.zeros(_LINE * (threads + 3), np.int64)
        self._lines = memory[-memory.ctypes.data // memory.itemsize % _LINE :]
        self._lines[:2] = threads, _offer_core()
        self.arguments = ctypes.c_void_p(self._lines.ctypes.data), ctypes.c_void_p(_function(".lead"))
        """A kernel's, after its frame."""
        self.in_use = threading.Lock()
        self.asleep: list[threading.Lock] = []
        self._work = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)(_function(".help"))
        for thread in range(1, threads):
            threading.Thread(target=self._help, args=(thread,), daemon=True).start()

    def wake(self) -> None:
        while self.asleep:
            self.asleep.pop().release()

    def _help(self, thread: int) -> None:
        alarm = threading.Lock()
        alarm.acquire()
        while True:
            self.asleep.append(alarm)
            alarm.acquire()
            self._work(self.arguments[0], thread, _PATIENCE)


team = cache(Team)


def _offer_core() -> Any:
    """The address of the system's function for that."""
    if sys.platform == "win32":
        return ctypes.cast(ctypes.windll.kernel32.SwitchToThread, ctypes.c_void_p).value
    return ctypes.cast(ctypes.CDLL(None).sched_yield, ctypes.c_void_p).value


def _function(ending: str) -> int:
    is_arm = platform.machine().lower() in ("arm64", "aarch64")
    name, kinds, values = ("aarch64.hint", "i32", "i32 1") if is_arm else ("x86.sse2.pause", "", "")
    text = Path(__file__).with_name("team.ll").read_text(encoding="utf-8") + f"declare void @llvm.{name}({kinds})"
    text = text.replace("PAUSE", f"call void @llvm.{name}({values})")
    return address_of(text, lambda name: text.replace("NAME", name), ending)
