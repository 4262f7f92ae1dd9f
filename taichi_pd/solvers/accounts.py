"""The work and the energies between two points of a quasi-static path."""

from dataclasses import replace

from ..kernels.system import System
from .point import Account, Point, State


class Accounts:
    def __init__(self, system: System) -> None:
        self._processes = system.model.processes
        self._sees_jumps = system.bonds.form.counts_dissipation

    def booked(self, start: Point, end: Point) -> Point:
        """The end, with its account. What a jump leaves unaccounted for is what it has released."""
        lost = max(self.unaccounted(start, end), 0.0) if end.jumped else self._viscous_work(start, end)
        released = lost if self._sees_jumps else 0.0
        so_far, work = start.account, self.work(start.state, end.state)
        return replace(
            end, account=Account(so_far.work + work, so_far.released + released, so_far.friction + end.friction)
        )

    def _viscous_work(self, start: Point, end: Point) -> float:
        """A point that has not settled is held as if by viscosity, which takes the work of its unbalanced forces."""
        forces = [point.unbalanced for point in (start, end) if not point.settled]
        if not forces:
            return 0.0
        return float(self._processes.add_up(sum(forces) @ (end.state.displacement - start.state.displacement))) / 2

    def unaccounted(self, start: Point, end: Point) -> float:
        taken = end.elastic + end.dissipated - start.elastic - start.dissipated + end.friction
        return self.work(start.state, end.state) - taken

    def work(self, start: State, end: State) -> float:
        """By the trapezium rule."""
        return sum(self.works(start, end, start, end)) / 2

    def works(self, start: State, end: State, *forces: State) -> list[float]:
        """That of the loads and reactions of each of some states, on the way between two others."""
        way, change = end.displacement - start.displacement, (end.values - start.values)[: len(end.reactions)]
        on_nodes = self._processes.add_up([state.external @ way for state in forces])
        return [float(work + state.reactions @ change) for work, state in zip(on_nodes, forces, strict=True)]
