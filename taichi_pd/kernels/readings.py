"""Reading the probes on the device."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..array_types import Floats
from ..backend.arrays import Array
from ..backend.compile_time import counted, each
from ..backend.launch import Buffer, Launch, kernel
from ..boundary_conditions.probes import Probe
from ..lanes.node_storage import NodeStorage

_PIECE = 256  # terms of a probe that one task sums


class Readings:
    """Room for the readings of a batch of steps. Each step of the batch is an *entry*."""

    def __init__(
        self, probes: Sequence[Probe], nodes: NodeStorage, displacement: Array, force: Array, batch: int
    ) -> None:
        places, start = [np.zeros(0, int)], [0]
        weights: list[Floats] = [np.zeros(0)]
        owner: list[int] = []  # the probe that each piece belongs to
        for number, probe in enumerate(probes):
            axis, term = np.nonzero(probe.weight)
            places.append(nodes.places(probe.node[term], axis))
            weights.append(probe.weight[axis, term])
            ends = [start[-1] + min(first + _PIECE, len(term)) for first in range(0, len(term), _PIECE)]
            start, owner = start + ends, owner + [number] * len(ends)
        self._owner, self._processes = np.array(owner, int), nodes.processes
        self._of_values = np.array([probe.of_values for probe in probes]) if probes else np.zeros((0, 0))
        self._of_reactions = {k: probe.of_reactions for k, probe in enumerate(probes) if probe.of_reactions is not None}
        self._record = Array(batch * len(owner), nodes.real)
        self._real = nodes.real
        self.gauges: dict[int, Any] = {}
        """By probe, for those that are no sums over nodes. Each has a `take` and a `collect` of its own."""
        self._pulls: dict[int, Launch] = {}
        self._launch = Launch(
            _read_pieces,
            displacement,
            force,
            Array.of(np.array(start), np.int32),
            Array.of(np.array([probes[number].unit == "N" for number in owner]), np.int32),
            Array.of(np.concatenate(places), np.int32),
            Array.of(np.concatenate(weights), nodes.real),
            self._record,
            len(owner),
        )

    def take(self, entry: int = 0) -> None:
        if len(self._owner):
            self._launch(entry)
        for gauge in self.gauges.values():
            gauge.take(entry)

    def pull(
        self, probe: int, stiffness: float, target: float, row: Floats, values: Array, direction: Floats, end: int
    ) -> None:
        """Set the `values` that come before `end` to the force of a spring on a probe. `row` is what the others are."""
        if len(self._owner):
            self._launch(0)
        pieces = np.searchsorted(self._owner, [probe, probe + 1])
        if probe not in self._pulls:
            arrays = self._record, values, Array.of(direction, self._real)
            self._pulls[probe] = Launch(_pull, *arrays, len(direction), end - len(direction), *pieces)
        rest = float(row[: self._of_values.shape[1]] @ self._of_values[probe])
        if self._processes.count > 1:
            own = self._record.read(slice(*pieces)).sum(dtype=float)
            rest += float(self._processes.add_up(own) - own)
        self._pulls[probe](stiffness, target - rest)

    def collect(self, values: Floats, reactions: Floats | None) -> Floats:
        """Each probe, for each entry that was taken, given the boundary's values and reactions at those entries."""
        pieces = self._record.read(slice(len(values) * len(self._owner))).reshape(len(values), len(self._owner))
        totals = np.zeros((len(self._of_values), len(values)))
        np.add.at(totals, self._owner, pieces.T)
        loads = (values[:, None, : self._of_values.shape[1]] * self._of_values).sum(axis=2)
        if reactions is not None:
            for number, weights in self._of_reactions.items():
                loads[:, number] += (reactions * weights).sum(axis=1)
        for number, gauge in self.gauges.items():
            loads[:, number] += gauge.collect(len(values))
        return self._processes.add_up(totals.T) + loads


@kernel
def _read_pieces(
    displacement: Buffer, force: Buffer,
    start: Buffer,  # of each piece of a probe, in `place` and `weight`
    of_force: Buffer, place: Buffer, weight: Buffer, record: Buffer,
    pieces: int, entry: int,
) -> None:  # fmt: skip
    for piece in each(counted(0, pieces, 32)):
        total = 0.0
        for k in range(start[piece], start[piece + 1]):
            total += weight[k] * (force[place[k]] if of_force[piece] else displacement[place[k]])
        record[entry * pieces + piece] = total


@kernel
def _pull(
    record: Buffer,
    values: Buffer,
    direction: Buffer,
    axes: int,
    place: int,
    first: int,
    last: int,
    stiffness: float,
    target: float,
) -> None:
    for axis in each(counted(0, axes, 4)):
        reading = 0.0
        for piece in range(first, last):
            reading += record[piece]
        values[place + axis] = stiffness * (target - reading) * direction[axis]
