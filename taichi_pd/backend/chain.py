"""Launches that follow each other with nothing in between."""

from itertools import islice

import numpy as np

from .arrays import Array
from .compile_time import cpu_threads
from .launch import Launch
from .team import COUNTERS


class Chain:
    """Call it with the numbers of all of them. On several CPU threads they are one launch (see team.py).

    Their parallel loops must all be ours, and they must do nothing outside those.
    """

    def __init__(self, *launches: Launch) -> None:
        self._launches, self._counters = list(launches), None
        if cpu_threads() > 1:
            self._counters = Array(COUNTERS, np.int32)
            self._launches = [Launch.joined(launches, self._counters)]

    def __call__(self, *numbers: float) -> None:
        if self._counters:
            self._counters.clear()
        rest = iter(numbers)
        for launch in self._launches:
            launch(*islice(rest, launch.free))
