"""The processes that share one run: what they agree on, who writes, and how they share out their machines."""

import glob
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, warn
from .communicator import Communicator, MpiCommunicator, launched_ranks

T = TypeVar("T")


@dataclass(frozen=True)
class Meeting:
    """Between this process and one other."""

    _communicator: Communicator
    _other: int
    round: int  # from 1
    hosts: bool

    def send(self, value: Any) -> None:
        self._communicator.send(value, self._other)

    def receive(self) -> Any:
        return self._communicator.receive(self._other)


class Processes:
    """Every process must make the same calls, in the same order. Each gets the same answer, to the last bit."""

    def __init__(self, communicator: Communicator) -> None:
        self.communicator = communicator
        self.count = communicator.size
        self.leads = communicator.rank == 0
        """True on one process. That one prints, and writes the files of which there is one copy."""

    def add_up(self, part: ArrayLike) -> NDArray[Any]:
        """The sum of an array of which each process has worked out its own part."""
        return self.communicator.stack(part).sum(axis=0)

    def greatest(self, part: ArrayLike) -> NDArray[Any]:
        return self.communicator.stack(part).max(axis=0)

    def least(self, part: ArrayLike) -> NDArray[Any]:
        return self.communicator.stack(part).min(axis=0)

    def greatest_and_sums(self, candidate: float, terms: list[float]) -> tuple[float, list[float]]:
        """`greatest` and `add_up`, for the cost of one message."""
        if self.count == 1:  # each iteration comes here, and NumPy is slow on a handful of numbers
            return float(candidate), terms
        everyone = self.communicator.stack([candidate, *terms])
        return float(everyone[:, 0].max()), everyone[:, 1:].sum(axis=0).tolist()

    def meetings(self) -> list["Meeting"]:
        """In a knock-out tournament: those that this process hosts, and then that in which it is the guest.

        Neighbours in space meet first, since the domains are cut in the reverse order.
        """
        own, found = self.communicator.rank, []
        for number in range(1, (self.count - 1).bit_length() + 1):
            other = own ^ 1 << number - 1
            if other < self.count:
                found.append(Meeting(self.communicator, other, number, own < other))
            if other < own:
                break
        return found

    def round_of_meeting(self, others: NDArray[Any]) -> NDArray[Any]:
        """In which the side of this process meets that of each other one, counted as in `join`. For itself it is 0."""
        return np.frexp(others ^ self.communicator.rank)[1].astype(np.int64)

    def join(self, *arrays: NDArray[Any]) -> list[NDArray[Any]]:
        """Each array, with the rows of all the processes one after another."""
        return [np.concatenate(parts) for parts in zip(*self.communicator.gather(arrays), strict=True)]

    def number(self, count: int) -> tuple[int, int]:
        """Number some things of which this process has `count`. Returns the number of its first, and the total."""
        counts = self.communicator.gather(count)
        return sum(counts[: self.communicator.rank]), sum(counts)

    def agree(self, value: T) -> T:
        """The value that the leading process has."""
        return self.communicator.gather(value)[0]

    def wait(self) -> None:
        """Return when every process has come this far."""
        self.communicator.gather(None)

    def once(self, action: Callable[[], T]) -> T | None:
        """Have the leading process do something while the others wait. If it refuses its input, they all do."""
        result = refusal = None
        if self.leads:
            try:
                result = action()
            except InputError as error:
                refusal = error.problem, error.key, error.file
        if refusal := self.agree(refusal):
            raise InputError(*refusal)
        return result

    def warn(self, file: str, key: str, problem: str) -> None:
        if self.leads:
            warn(file, key, problem)

    def fail(self, status: int, message: str) -> str:
        """Agree on one message for an error. Returns it on the one process that should print it."""
        return self.communicator.fail(status, message)

    def piece_names(self, stem: str, suffix: str) -> tuple[str, list[str]]:
        """For a file that is written in one piece by each process: the name of its own piece, and those of all."""
        names = [f"{stem}.{rank}{suffix}" for rank in range(self.count)]
        return names[self.communicator.rank], names

    def workers(self) -> Any:
        """A context that gives the leading process an executor over the others, and gives them None."""
        return self.communicator.executor()

    def own_cores(self) -> int:
        """This process's share of the cores that those on its machine may use."""
        own, host = _usable_cores(), self.communicator.host
        rivals = sum(other == host and bool(cores & own) for other, cores in self.communicator.gather((host, own)))
        return max(len(own) // rivals, 1)

    def own_memory(self) -> float:
        """The free bytes that every process can count on."""
        import psutil

        return float(self.least(psutil.virtual_memory().available / self.communicator.host_size))

    def choose_gpu(self) -> None:
        """Deal a machine's GPUs out to its processes in turn."""
        if self.communicator.host_size == 1:
            return
        turn, present = self.communicator.host_rank, range(len(glob.glob("/dev/nvidia[0-9]*")))
        if listed := os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(map(str, present))):
            os.environ["CUDA_VISIBLE_DEVICES"] = listed.split(",")[turn % len(listed.split(","))]
        if count := len(glob.glob("/dev/dri/renderD*")):
            os.environ.setdefault("TI_VISIBLE_DEVICE", str(turn % count))


def _usable_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def alone() -> Processes:
    """This process by itself, even if it is one of several that were launched together."""
    return Processes(Communicator())


@cache
def launched() -> Processes:
    """All the processes that `mpiexec` or its like started; otherwise this one."""
    return Processes(MpiCommunicator()) if launched_ranks() > 1 else alone()
