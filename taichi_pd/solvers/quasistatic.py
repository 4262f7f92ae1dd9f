"""The rows of a quasi-static run. Each is an equilibrium beside the path, which goes on as if it had not been found."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..array_types import Floats, Ints
from ..backend.device import Device
from ..boundary_conditions.probes import force_of
from ..errors import RunError
from ..kernels.system import System
from ..model.model import Model
from ..scene.schedules import Control
from ..scene.schema import QuasiStatic
from .equilibrium import Collapse, Unconverged
from .finder import Finder
from .loading import Loading, Stage
from .path import Increment, Path
from .point import Point
from .preconditioner import Stiffness
from .recording import Extremes, Stretch
from .solver import Row, Solver
from .stored_path import begin_from_earlier_format, restored, stored

_IMBALANCE = 0.01  # of the energy supplied. The manual asks users to check for the same share.


class QuasiStaticSolver(Solver):
    def __init__(self, model: Model, device: Device, keys: QuasiStatic) -> None:
        boundary, probes = model.boundary, list(model.probes.values())
        steered = None if boundary.steered is None else boundary.schedules[boundary.steered]
        controlled = list(model.probes).index(steered.probe) if isinstance(steered, Control) else None
        spring = None if controlled is None else probes[controlled]
        # The last reading is the force of the steered value, for cycles to land on.
        probes.append(force_of(1.0 * boundary.is_steered, boundary, np.zeros(0)))
        super().__init__(System(model, device, probes, spring, keys.damping, 1))
        self._keys, self._loading = keys, Loading(keys, boundary.schedules, boundary.steered)
        self._finder = Finder(self.system, keys, controlled, self.surfaces)
        self._path = Path(self._finder, self._loading, keys)
        self._ahead: Increment | None = None  # found, and not yet committed
        self._stopped_by: list[Any] | None = None  # the keys of `solver.stop`, once they have ended the run
        self._blas = ThreadpoolController()  # its idle threads would spin on the kernels' cores

    @property
    def progress(self) -> float:
        return 1.0 if self._stopped_by else self._loading.progress(self._row.stage)

    @property
    def expected_steps(self) -> int:
        return self._loading.expected_steps

    @property
    def iterations(self) -> int:
        return self._finder.minimiser.iterations

    @property
    def values(self) -> Floats:
        return self._row.state.values

    def start(self) -> None:
        with self._blas.limit(limits=1):
            try:
                self._path.start()
            except Unconverged as cause:
                mend = cause.mend or "Raise the loads gradually from zero."
                raise self._failure(0, 0.0, f"no equilibrium: {cause}. {mend}") from None
        self._extremes = Extremes.of(self._path.last.end, self.model)
        self._show(self._path.last.end)
        self.ledger.initial = -self.ledger.gap

    def advance(self, most: int) -> list[Row]:
        with self._blas.limit(limits=1):
            try:
                self._show(self._next_row())
            except Unconverged as cause:
                raise self._failed(cause) from None
        self.step += 1
        self._look_for_overlap()
        if (stop := self._keys.stop) and self._has_fallen(self._row):
            self._stopped_by = [stop.probe, stop.below]
        if self.progress == 1:
            self._warn_of_end()
        return [self.row()] if self.step % self.model.keys.output.history_every == 0 or self.progress == 1 else []

    def _warn_of_end(self) -> None:
        warn, file, ledger = self.model.processes.warn, self.model.scene.file, self.ledger
        if not (self._row.settled or self._stopped_by):
            problem = "the run ends while the body is still unstable, so the forces of its last row are not in balance"
            warn(file, "solver", f"{problem}. Load it a little further.")
        supplied = ledger.supplied(max(self._path.last.most_energy, ledger.work))
        has_yielded = ledger.complete and ledger.in_bonds > 0  # until then, the work may be nothing but rounding
        if self._row.settled and has_yielded and abs(ledger.gap) > _IMBALANCE * supplied > 0:
            problem = f"the energies miss their balance by {abs(ledger.gap) / supplied:.1%} of what was put in"
            mend = "Lower solver.accuracy, and check any law of your own with test-law"
            warn(file, "solver", f"{problem}, so the results may be out by as much or more. {mend}.")

    def _next_row(self) -> Point:
        path, loading, stretch = self._path, self._loading, Stretch(self._row, self.model)
        wanted = loading.next_row(self.time)
        # The paper commits at every step. And a user's force or law may change with time in any way.
        commits_rows = self.model.keys.model.rules.paper or self.system.sees_time
        if commits_rows and self._ahead and loading.is_later(self._ahead.end.stage.time, self.time):
            self._ahead = None
        while True:
            self._extremes = self._extremes.including(Extremes.of(path.last.end, self.model))
            latest = self.time if loading.is_later(self.time, path.last.end.stage.time) else wanted
            ahead, is_present = self._ahead or path.next(latest if commits_rows else math.inf), self._ahead is None
            self._ahead, start, end = ahead, path.last.end.stage, ahead.end.stage
            is_new = loading.is_later(end.time, self.time)
            if stretch.must_end(ahead, wanted, self._extremes):
                return path.beside(ahead, start)
            if loading.is_later(end.time, wanted):
                return path.beside(ahead, loading.after(loading.onward(start, end), wanted - start.time))
            if is_new and not ahead.is_row and (not loading.is_later(wanted, end.time) or self._has_fallen(ahead.end)):
                return path.beside(ahead, end)
            path.commit(ahead, is_present)
            self._ahead = None
            if is_new and ahead.is_row:
                return ahead.end
            if is_new:
                stretch.add(ahead)

    def _has_fallen(self, point: Point) -> bool:
        if (stop := self._keys.stop) is None or point.stage.time < stop.after:
            return False
        probe = list(self.model.probes).index(stop.probe)
        return self._extremes.has_fallen(Extremes.of(point, self.model), probe, stop.below)

    def _show(self, point: Point) -> None:
        self._row, self.time, self.readings = point, point.stage.time, point.state.readings
        self.is_unstable = point.jumped or not point.settled
        ledger, problem, account = self.ledger, self._finder.problem, point.account
        ledger.elastic, ledger.in_bonds = point.elastic, point.dissipated
        ledger.work, ledger.released, ledger.contact = account.work, account.released, account.friction
        ledger.least = max(ledger.least, self.model.least_energy(point.state.values))
        self.evaluations, problem.evaluations = self.evaluations + problem.evaluations, 0

    def _failed(self, cause: Unconverged) -> RunError:
        """It leaves the last equilibrium in place to be looked at, and records it."""
        last, boundary, rows = self._path.last.end, self.model.boundary, []
        point = self._path.last_in_balance()
        if self._loading.is_later(last.stage.time, self.time):
            self.step += 1
            self._show(point)
            rows.append(self.row())
        why = f"no equilibrium: {cause.why}. {cause.mend}".strip()
        if isinstance(cause, Collapse):
            forces = zip(boundary.keys, (last.state.values * boundary.totals).tolist(), strict=True)
            each = (
                f"{force:.4g} {'N m' if key.endswith('.moment') else 'N'} of {key}" for key, force in forces if force
            )
            carried = " and ".join(each) or "no load"
            why = f"no equilibrium was found beyond this point: the body carried {carried}, and under more {cause.why}."
            why += " To follow it past its peak, prescribe a displacement instead."
            why += " If a part slides or falls freely, use the dynamic solver." * self.model.keys.has_contact
        return self._failure(self.step, self.time, why, rows)

    def _reevaluate(self) -> None:
        """Find the equilibrium again at the present loads, starting from the displacement as it was written."""
        path, row, gap = self._path, self._row, self.ledger.gap
        guess = replace(row.state, displacement=self.system.displacement.read().astype(float))
        with self._blas.limit(limits=1):
            try:
                path.settle(row.stage, guess)
            except Unconverged as cause:
                why = f"no equilibrium after the state was written: {cause}. Write a smaller change, or a lower load."
                raise self._failure(self.step, self.time, why) from None
        self._ahead, end = None, path.last.end
        self._show(end)
        path.rebook(replace(end.account, work=end.account.work + gap - self.ledger.gap))
        self._show(path.last.end)

    def save(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        arrays: dict[str, Floats] = {}
        records = {"path": self._path.last, "row": self._row, "extremes": self._extremes}
        own = {name: stored(record, name, self.system, arrays) for name, record in records.items()}
        return super().save()[0] | own | {"peak": self._row.stage.peak, "stopped_by": self._stopped_by}, arrays

    def save_hints(self) -> dict[str, Any]:
        stiffness = self._path.last.hints.experience.stiffness
        return stiffness.save() | {"layout": self._layout()} if stiffness else {}

    def _layout(self) -> Ints:
        """The hints are packed, and another back end or precision packs them differently."""
        return np.append(self.system.nodes.places(), [self.system.nodes.blocks, np.dtype(self.system.real).itemsize])

    def restore_hints(self, arrays: dict[str, Any]) -> None:
        if np.array_equal(arrays.get("layout", ()), self._layout()):
            last = self._path.last
            experience = replace(last.hints.experience, stiffness=Stiffness.restored(arrays))
            self._path.last = replace(last, hints=replace(last.hints, experience=experience))

    def restore(self, values: dict[str, Any], arrays: dict[str, Floats]) -> None:
        super().restore(values, arrays)
        path, finder, stop = self._path, self._finder, self._keys.stop
        if "points" in values:
            stage, of_boundary = values["points"]["displacement"]
            finder.place(self.system.nodes.pack(arrays["displacement"].T).ravel(), np.array(of_boundary))
            begin_from_earlier_format(path, finder.measure(Stage(**stage), np.array(of_boundary)), values)
            row, self._extremes = path.last.end, Extremes.of(path.last.end, self.model)
        else:
            last, row, self._extremes = (
                restored(values[key], self.system, arrays) for key in ("path", "row", "extremes")
            )
            path.last = replace(last, steps=replace(last.steps, accuracy=path.first_steps.accuracy))
        is_same = stop is not None and values.get("stopped_by") == [stop.probe, stop.below]
        self._ahead, self._stopped_by = None, values["stopped_by"] if is_same else None
        finder.committed_at = path.last.end.stage.time
        if self.surfaces:
            finder.put_back(path.last.end, None, self.surfaces.links)
            self.surfaces.commit(path.last.end.state.values)
        finder.evaluate(row.stage, row.state)
        finder.problem.evaluations = 0
        self._show(row)
