"""A series of equilibria. History is committed only at each, and the step is cut where the path is rough."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..array_types import Floats
from ..backend.device import Device
from ..boundary_conditions.probes import force_of
from ..errors import RunError
from ..kernels.system import System
from ..model.model import Model
from ..scene.schedules import Control
from ..scene.schema import QuasiStatic
from .equilibrium import OutsideTrustRegion, TooRough, Unconverged
from .loading import Loading, Stage
from .path import PathFinder, Point
from .solver import Row, Solver

_FINEST = 1 / 32  # of a step: a loss of energy that is still there is a real jump
_GIVE_UP = 1 / 256
_ROUGH = 2e-3  # of the work so far: the most that one step may leave unaccounted for
_SURELY = 2  # times that, part of the way through a step
_MISSED = 0.03  # of the greatest load: how far a peak may rise above it, unseen, within a step
_LANDING_STEPS = 30


class QuasiStaticSolver(Solver):
    def __init__(self, model: Model, device: Device, keys: QuasiStatic) -> None:
        boundary, probes = model.boundary, list(model.probes.values())
        steered = None if boundary.steered is None else boundary.schedules[boundary.steered]
        controlled = list(model.probes).index(steered.probe) if isinstance(steered, Control) else None
        spring = None if controlled is None else probes[controlled]
        # The last reading is the force of the steered value, for cycles to land on.
        probes.append(force_of(1.0 * (np.arange(len(boundary.keys)) == boundary.steered), boundary, np.zeros(0)))
        super().__init__(System(model, device, probes, spring, keys.damping, 1))
        self._loading, self._finder = Loading(keys, steered), PathFinder(self.system, keys, controlled, self.surfaces)
        self._landing = max(keys.tolerance, 1e4 * float(np.finfo(device.real).eps))
        self._margin = 0.0  # of the greatest force: an unloading aims this much above its target
        if boundary.steered is not None and boundary.keys[boundary.steered].startswith("rigid."):
            self._landing = self._margin = max(self._landing, 1e-3)  # past a force of zero, it would lift off
        self._blas = ThreadpoolController()  # its idle threads would spin on the kernels' cores
        self._share, self._most_force, self._most_work = 1.0, 0.0, 0.0
        self._before: Point | None = None  # the last point but one, if the path between them was smooth
        self.jumps = 0

    @property
    def progress(self) -> float:
        return self._loading.progress(self._point.stage)

    @property
    def expected_steps(self) -> int:
        return self._loading.expected_steps

    @property
    def iterations(self) -> int:
        return self._finder.minimiser.iterations

    @property
    def values(self) -> Floats:
        return self._point.values

    def start(self) -> None:
        with self._blas.limit(limits=1):
            try:
                self._commit(self._finder.settle(self._loading.first(), self.system.displacement.read().astype(float)))
            except Unconverged as cause:
                raise self._failure(0, 0.0, f"no equilibrium: {cause}. Raise the loads gradually from zero.") from None
        self.ledger.initial = -self.ledger.gap

    def advance(self, most: int) -> list[Row]:
        with self._blas.limit(limits=1):
            try:
                self._take_step()
            except RunError:  # leave the last equilibrium in place, to be looked at
                self.system.displacement.write(self._point.displacement)
                self._finder.measure(self._point.stage, self._point.values)
                raise
        self.step += 1
        self._look_for_overlap()
        return [self.row()] if self.step % self.model.keys.output.history_every == 0 or self.progress == 1 else []

    def _reevaluate(self) -> None:
        """Find the equilibrium again at the present loads, starting from the displacement as it was written."""
        start = replace(self._point, displacement=self.system.displacement.read().astype(float))
        with self._blas.limit(limits=1):
            try:
                self._commit(self._finder.find(start.stage, start, None))
            except Unconverged as cause:
                why = f"no equilibrium after the state was written: {cause}. Write a smaller change, or a lower load."
                raise self._failure(self.step, self.time, why) from None
        self._before = None

    def _take_step(self) -> None:
        last, loading, ledger = self._point, self._loading, self.ledger
        if last.stage.unloading and self._excess(last.stage, last) <= self._landing * self._most_force:
            last = replace(last, stage=loading.landed(last.stage))
        while True:
            stage = loading.after(last.stage, min(self._share, self._share_to_land(last)))
            try:
                if loading.is_lost(stage):
                    raise self._failure(self.step + 1, stage.time, "unloading never reaches unload_to_force. Raise it.")
                can_halve = self._share > _FINEST
                review = partial(self._review, last) if can_halve and not last.stage.unloading else None
                point = self._finder.find(stage, last, self._before, not can_halve, review)
                if last.stage.unloading and self._excess(stage, point) < -self._margin * self._most_force / 2:
                    point = self._land(last, point)
            except (OutsideTrustRegion, TooRough):
                self._share /= 2
                continue
            except Unconverged as cause:
                if self._share <= _GIVE_UP:
                    mend = "If a force has passed the peak load, prescribe a displacement instead."
                    mend += " If a part slides or falls freely, use the dynamic solver." * self.model.keys.has_contact
                    why = f"no equilibrium, even at 1/{1 / _GIVE_UP:.0f} of a step: {cause}. {mend}"
                    raise self._failure(self.step + 1, stage.time, why) from None
                self._share /= 4
                continue
            ledger.least = max(ledger.least, self.least_energy(point.values))
            work, gap, bearable = self._balance(last, point)
            rough = self._is_rough(gap, bearable)
            if not (can_halve and (rough or (work > 0 and self._may_hide_peak(last, point)))):
                break
            self._share /= 2

        jumped = bool(rough and gap > 0)
        ledger.work += float(work)
        ledger.released += float(gap * jumped)
        self.jumps += jumped
        self._before = None if jumped else last
        if abs(gap) < bearable / 4 or not ledger.complete or self._share < _FINEST:
            self._share = min(2 * self._share, 1.0)
        self._commit(point)

    def _balance(self, last: Point, point: Point) -> tuple[float, float, float]:
        """Between two points: the work, how much of it is unaccounted for, and how much may be."""
        moved, ledger = point.displacement - last.displacement, self.ledger
        work = float(self.model.processes.add_up((point.external + last.external) @ moved / 2))
        work += float((point.reactions + last.reactions) @ (point.values - last.values)[: len(last.reactions)] / 2)
        gap = work - (point.elastic + point.dissipated - last.elastic - last.dissipated) - point.friction
        least = max(ledger.least, self.least_energy(point.values))
        return work, gap, _ROUGH * max(self._most_work, ledger.initial + ledger.work + work, point.elastic, least)

    def _is_rough(self, gap: float, bearable: float) -> bool:
        return self.ledger.complete and abs(gap) > bearable > self._finder.problem.rounding_energy

    def _may_hide_peak(self, last: Point, point: Point) -> bool:
        """The energy can miss a sharp one: the work that the step leaves out cancels what the drop releases."""
        if self._before is None or point.load >= last.load or last.stage.time == self._before.stage.time:
            return False
        slope = (last.load - self._before.load) / (last.stage.time - self._before.stage.time)
        highest = last.load + slope * (point.stage.time - last.stage.time)
        return highest > (1 + _MISSED) * self._finder.problem.largest_external > 0

    def _review(self, last: Point, so_far: Point) -> None:
        """The longest searches are those of steps that are then halved, so do not finish one that is sure to be.

        The work of the forces that are still out of balance does not count against it.
        """
        _, gap, bearable = self._balance(last, so_far)
        unbalanced = self.system.force.read() * (self.system.mobility.read() > 0)
        doubt = abs(self.model.processes.add_up(unbalanced @ (so_far.displacement - last.displacement) / 2))
        if self._is_rough(max(abs(gap) - float(doubt), 0) / _SURELY, bearable):
            raise TooRough

    def _excess(self, stage: Stage, point: Point) -> float:
        return self._loading.excess(stage, self._finder.steered_force(point)) - self._margin * self._most_force

    def _share_to_land(self, last: Point) -> float:
        """Of a step, for an unloading that must not overshoot: how far the last two points say that it has to go."""
        before = self._before
        if not (self._margin and last.stage.unloading and before and before.stage.unloading):
            return 1.0
        now, then = self._excess(last.stage, last), self._excess(last.stage, before)
        return max(now / (then - now) * (last.stage.time - before.stage.time), _GIVE_UP) if then > now else 1.0

    def _land(self, above: Point, below: Point) -> Point:
        """The point between two, at which the force is that to unload to. By the Illinois method."""
        stage = below.stage
        ends = [above, below]
        excess = [self._excess(stage, point) for point in ends]
        previous = None
        for _ in range(_LANDING_STEPS):
            low, high = (point.stage.amount for point in ends)
            amount = low + (high - low) * excess[0] / (excess[0] - excess[1])
            point = self._finder.find(replace(stage, amount=amount), ends[1], ends[0])
            miss = self._excess(stage, point)
            if abs(miss) <= (self._landing - self._margin / 2) * self._most_force:
                return point
            side = int(miss < 0)
            excess[1 - side] /= 2 if side == previous else 1
            ends[side], excess[side], previous = point, miss, side
        raise Unconverged("unloading does not land on its force")

    def _commit(self, point: Point) -> None:
        """It must be the last that was measured."""
        if self.surfaces or self.system.bars or self.system.dilatation:
            self._adopt(self._finder.measure(point.stage, point.values, commit=True, moved=False))
        else:
            self.system.commit_bonds()
            self._adopt(point)
        self.ledger.contact += point.friction
        if self.surfaces:
            self.surfaces.commit(point.values)
        problem = self._finder.problem
        problem.largest_external = max(problem.largest_external, problem.external)
        self.evaluations, problem.evaluations = self.evaluations + problem.evaluations, 0
        self._most_force = max(self._most_force, abs(float(point.readings[-1])))
        self._most_work = max(self._most_work, self.ledger.initial + self.ledger.work)

    def _adopt(self, point: Point) -> None:
        self._point, self.time, self.readings = point, point.stage.time, point.readings
        self.ledger.elastic, self.ledger.in_bonds = point.elastic, point.dissipated

    def save(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        points = {"displacement": self._point} | ({"before": self._before} if self._before else {})
        learned, vectors = self._finder.save()
        vectors |= {name: point.displacement for name, point in points.items()}
        own = {
            "learned": learned,
            "points": {name: [asdict(point.stage), point.values.tolist()] for name, point in points.items()},
            "readings_before": self._before and self._before.readings.tolist(),
            "load_before": self._before and self._before.load,
            "peak": self._point.stage.peak,
            "share": self._share,
            "jumps": self.jumps,
            "most": [self._most_force, self._most_work, float(self._finder.problem.largest_external)],
        }
        arrays = {name: self.system.nodes.unpack(vector) for name, vector in vectors.items()}
        return super().save()[0] | own, arrays

    def save_hints(self) -> dict[str, Any]:
        return self._finder.minimiser.save()

    def restore_hints(self, arrays: dict[str, Any]) -> None:
        self._finder.minimiser.restore(arrays)

    def restore(self, values: dict[str, Any], arrays: dict[str, Floats]) -> None:
        super().restore(values, arrays)
        self._share, self.jumps = values["share"], values["jumps"]
        self._most_force, self._most_work, self._finder.problem.largest_external = values["most"]
        vectors = {name: self.system.nodes.pack(array.T).ravel() for name, array in arrays.items()}
        self._finder.restore(values.get("learned", {}), vectors)
        places = {name: (Stage(**stage), np.array(row)) for name, (stage, row) in values["points"].items()}
        self.system.displacement.write(vectors["displacement"])
        self._adopt(self._finder.measure(*places["displacement"], moved=False))
        self.system.bonds.forget_trials()
        if self.surfaces:
            self.surfaces.commit(self._point.values)
        if "before" in places:  # only its place, its displacement, its readings and its load matter
            stage, row = places["before"]
            readings = np.array(values.get("readings_before", self.readings))
            load = values.get("load_before", self._point.load)
            self._before = replace(
                self._point, stage=stage, values=row, displacement=vectors["before"], readings=readings, load=load
            )
