"""The part of the coarse problem that lies between processes.

Each process eliminates its inner patches by itself. Then the processes meet in pairs, the pairs meet in pairs, and so
on. A patch is eliminated at the first meeting that all who touch it have joined.
"""

from dataclasses import dataclass

import numpy as np

from ...array_types import Floats, Ints
from ...parallel import Meeting, Processes
from .elimination import eliminate


@dataclass(frozen=True, eq=False)
class _Front:
    meeting: Meeting
    places: tuple[Ints, Ints]  # among its unknowns, of the host's and of the guest's
    factor: Floats


class Interfaces:
    def __init__(self, processes: Processes, first_name: int, size: int) -> None:
        """`first_name` is the least that a patch of this process can have. `size` is the number of its unknowns."""
        self._processes, self._first, self._size, self.exist = processes, first_name, size, processes.count > 1
        (self._firsts,) = processes.join(np.array([first_name]))
        self._fronts: list[_Front] = []
        self._names = self._rounds = np.zeros(0, int)
        self.work = 0.0
        """This process's share of the forces times the motions, in the last `solve`."""

    def find(self, touched: Ints) -> Ints:
        """Given the patches that this process has blocks for, gives those of its patches that are common, in order."""
        if self.exist:
            foreign = np.unique(touched[touched < self._first])
            owner = np.searchsorted(self._firsts, foreign, "right") - 1
            names, owner, rounds = self._processes.join(foreign, owner, self._processes.round_of_meeting(owner))
            own = names[self._processes.round_of_meeting(owner) == 0]
            self._names = np.union1d(foreign, own)
            self._rounds, here = np.zeros(len(self._names), int), np.isin(names, self._names)
            np.maximum.at(self._rounds, np.searchsorted(self._names, names[here]), rounds[here])
        return self._names

    def factorise(self, stiffness: Floats) -> None:
        """`stiffness` is what this process leaves on its common patches."""
        names, rounds, self._fronts = self._names, self._rounds, []
        for meeting in self._processes.meetings():
            if not meeting.hosts:
                return meeting.send((names, rounds, stiffness))
            guest = meeting.receive()
            keys, where = np.unique(np.append(rounds, guest[1]) << 32 | np.append(names, guest[0]), return_inverse=True)
            host, other = np.split((where[:, None] * self._size + np.arange(self._size)).ravel(), [len(stiffness)])
            matrix, own = np.zeros([len(keys) * self._size] * 2), int(np.sum(keys >> 32 == meeting.round))
            matrix[np.ix_(host, host)] = stiffness
            matrix[np.ix_(other, other)] += guest[2]
            factor, stiffness = eliminate(matrix, own * self._size)
            self._fronts.append(_Front(meeting, (host, other), factor))
            rounds, names = np.divmod(keys[own:], 2**32)

    def solve(self, force: Floats) -> Floats:
        """From what this process leaves on its common patches, to their motions. Both have a row for each patch."""
        shape, force, halfway = force.shape, force.ravel(), []
        for front in self._fronts:
            gathered, own = np.zeros(len(front.factor)), front.factor.shape[1]
            gathered[front.places[0]] = force
            gathered[front.places[1]] += front.meeting.receive()
            result = front.factor @ gathered[:own]
            halfway.append(result[:own])
            force = result[own:] + gathered[own:]
        motion, last = np.zeros(0), self._processes.meetings()[-1]
        if not last.hosts:
            last.send(force)
            motion = last.receive()
        for front, part in zip(self._fronts[::-1], halfway[::-1], strict=True):
            whole = np.append(np.append(part, motion) @ front.factor, motion)
            front.meeting.send(whole[front.places[1]])
            motion = whole[front.places[0]]
        self.work = sum(float(part @ part) for part in halfway)
        return motion.reshape(shape)
