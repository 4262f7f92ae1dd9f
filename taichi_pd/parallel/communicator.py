"""Messages between ranks. `Communicator` is one rank alone, and `MpiCommunicator` makes the same calls over MPI."""

import os
import time
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError

T = TypeVar("T")
_HALO, _MEETING = range(2)  # tags of messages
_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


class Communicator:
    rank, size = 0, 1
    host, host_rank, host_size = 0, 0, 1  # the lowest rank on this machine; and this one among those there

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        return [value]

    def stack(self, values: ArrayLike) -> NDArray[Any]:
        """As `gather`, for arrays of one shape."""
        return np.asarray(values)[None]

    def count_up(self, counts: NDArray[np.int64]) -> NDArray[np.int64]:
        """The sum over the ranks. That of integers is the same in any order, so no rank needs every part."""
        return counts

    def swap(self, ranks: list[int], outgoing: list[NDArray[Any]], incoming: list[NDArray[Any]]) -> None:
        """Send an array to each of some ranks, and fill one from each."""
        raise NotImplementedError("one rank has no others to swap with")

    def send(self, value: Any, rank: int) -> None:
        raise NotImplementedError("one rank has no other to write to")

    def receive(self, rank: int) -> Any:
        raise NotImplementedError("one rank has no other to hear from")

    def fail(self, status: int, message: str) -> str:
        """Agree on one message for an error. Returns it on the one rank that should print it."""
        return message

    def executor(self) -> Any:
        """A context that gives rank 0 an executor over the other ranks, and gives them None."""
        raise NotImplementedError("one rank has no others to work for it")


class MpiCommunicator(Communicator):
    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError):
            raise InputError('several ranks need mpi4py and an MPI library. Install "taichi-pd[mpi]".') from None
        self._world = MPI.COMM_WORLD.Dup()
        self._alarms = MPI.COMM_WORLD.Dup()  # errors must not be mistaken for a collective that others wait in
        self._anybody = MPI.ANY_SOURCE
        self.rank, self.size = self._world.rank, self._world.size
        if self.size == 1:
            raise InputError("mpi4py sees one rank of the several launched. Use the mpiexec of its own MPI library.")
        host = self._world.Split_type(MPI.COMM_TYPE_SHARED)
        self.host, self.host_rank, self.host_size = host.bcast(self.rank), host.rank, host.size

    def gather(self, value: T) -> list[T]:
        return self._world.allgather(value)

    def stack(self, values: ArrayLike) -> NDArray[Any]:
        own = np.asarray(values, order="C")
        everyone = np.empty((self.size, *own.shape), own.dtype)
        self._world.Allgather(own, everyone)
        return everyone

    def count_up(self, counts: NDArray[np.int64]) -> NDArray[np.int64]:
        totals = np.empty_like(counts)
        self._world.Allreduce(counts, totals)
        return totals

    def swap(self, ranks: list[int], outgoing: list[NDArray[Any]], incoming: list[NDArray[Any]]) -> None:
        requests = [self._world.Irecv(array, rank, _HALO) for rank, array in zip(ranks, incoming, strict=True)]
        requests += [self._world.Isend(array, rank, _HALO) for rank, array in zip(ranks, outgoing, strict=True)]
        for request in requests:
            request.Wait()

    def send(self, value: Any, rank: int) -> None:
        self._world.send(value, rank, _MEETING)

    def receive(self, rank: int) -> Any:
        return self._world.recv(source=rank, tag=_MEETING)

    def fail(self, status: int, message: str) -> str:
        """Most errors reach every rank, and all leave in good order. Otherwise the lowest failed rank aborts."""
        notices = [self._alarms.isend(None, higher) for higher in range(self.rank + 1, self.size)]
        everyone, deadline = self._alarms.Ibarrier(), time.monotonic() + 5
        while not everyone.Test():
            if time.monotonic() > deadline and not self._alarms.iprobe(self._anybody):
                os.write(2, f"rank {self.rank}: {message}\n".encode())
                time.sleep(0.2)  # for the launcher to pass it on
                self._world.Abort(status)
            time.sleep(0.01)
        for lower in range(self.rank):
            self._alarms.recv(source=lower)
        for notice in notices:
            notice.wait()
        return message if self.rank == 0 else ""

    def executor(self) -> Any:
        from mpi4py.futures import MPICommExecutor

        return MPICommExecutor()


def launched_ranks() -> int:
    """How many ranks an MPI launcher started, without loading MPI."""
    sizes = [int(os.environ[name]) for name in _SIZE_VARIABLES if os.environ.get(name, "").isdecimal()]
    return sizes[0] if sizes else 1
