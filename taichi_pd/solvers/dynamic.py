"""Explicit dynamics, by velocity Verlet. Steps are launched in batches, and read back once per batch."""

import math
from typing import Any

import numpy as np

from ..array_types import Floats
from ..backend.device import Device
from ..kernels import motion
from ..kernels.system import System
from ..model.model import Model
from ..scene.schema import Dynamic
from .solver import Row, Solver

_BONDS_PER_BATCH = 2e8  # about half a second on a CPU
_STRESS_EVERY = 4  # steps, for laws that read the stress at the nodes. A wave goes about one horizon in that time.
_VECTORS = ("displacement", "velocity", "force", "external")


class DynamicSolver(Solver):
    def __init__(self, model: Model, device: Device, keys: Dynamic) -> None:
        self._batch = int(np.clip(_BONDS_PER_BATCH / model.bonds.count, 4, 200))
        super().__init__(System(model, device, list(model.probes.values()), None, keys.damping, self._batch))
        self._steps = keys.steps or math.ceil((keys.end_time or 0) / model.time_step * (1 - 1e-12))
        self._supplied = 0.0  # the most energy that the body has been given

    @property
    def progress(self) -> float:
        return min(self.step / self._steps, 1.0)

    @property
    def expected_steps(self) -> int:
        return self._steps

    def start(self) -> None:
        self._run(np.array([0]), 0.0)
        self.ledger.initial = self._supplied = -self.ledger.gap

    def advance(self, most: int) -> list[Row]:
        count = min(most, self._batch, self._steps - self.step)
        return self._run(self.step + 1 + np.arange(count), self.model.time_step)

    def _reevaluate(self) -> None:
        system, ledger, before = self.system, self.ledger, self.ledger.gap
        if self.written != {"velocity"}:
            values = self.model.boundary.values(np.array([self.time]))
            system.prescribe(values)
            system.place_held_nodes()
            system.bond_forces(commit=True, energy=True, stress=True)
            system.balance(step=0.0, energy=True, time=self.time)
            system.readings.take()
            self.evaluations += 1
            ledger.elastic, ledger.in_bonds = system.sums()[0, [motion.STORED, motion.DISSIPATED]].tolist()
            self.readings = system.readings.collect(values)[0]
        ledger.kinetic = system.kinetic_energy()
        self._supplied += max(before - ledger.gap, 0)

    def _run(self, steps: np.ndarray, dt: float) -> list[Row]:
        system, times = self.system, steps * self.model.time_step
        wanted = (steps % self.model.keys.output.history_every == 0) | (steps == self._steps)
        measured = wanted | (steps == steps[-1])
        values = self.model.boundary.values(times)
        system.prescribe(values)
        for entry, (time, measure) in enumerate(zip(times.tolist(), measured.tolist(), strict=True)):
            system.advance(entry, kick=dt / 2, step=dt, rate=1 / dt if dt else 0)
            system.bond_forces(commit=True, energy=measure, stress=bool(steps[entry] % _STRESS_EVERY == 0))
            system.balance(entry, dt, measure, time)
            if measure:
                system.readings.take(entry)
        self.evaluations += len(steps)

        rows: list[Row] = []
        ledger, readings = self.ledger, system.readings.collect(values)
        for entry, sums in enumerate(system.sums(len(steps)).tolist()):
            step, time = int(steps[entry]), float(times[entry])
            if not math.isfinite(sum(sums)):
                raise self._diverged(step, time, "a force or an energy is not finite", rows)
            ledger.work += sums[motion.WORK]
            ledger.damped += sums[motion.DAMPED]
            ledger.kinetic, self._supplied = sums[motion.KINETIC], max(self._supplied, ledger.initial + ledger.work)
            if step and ledger.kinetic > 10 * self._supplied > 0:
                raise self._diverged(step, time, "the kinetic energy is ten times all that was put in", rows)
            self.step, self.time = step, time
            if measured[entry]:
                ledger.elastic, ledger.in_bonds, self.readings = (
                    sums[motion.STORED],
                    sums[motion.DISSIPATED],
                    readings[entry],
                )
            if wanted[entry]:
                rows.append(self.row())
        return rows

    def _diverged(self, step: int, time: float, sign: str, rows: list[Row]) -> Exception:
        mend = "Lower solver.time_step, and check any law of your own with test-law."
        return self._failure(step, time, f"the run diverged: {sign}. {mend}", rows)

    def save(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        arrays = {name: self.system.nodes.get(getattr(self.system, name)) for name in _VECTORS}
        return super().save()[0] | {"supplied": self._supplied}, arrays

    def restore(self, values: dict[str, Any], arrays: dict[str, Floats]) -> None:
        super().restore(values, arrays)
        self._supplied = values["supplied"]
        for name in _VECTORS:
            getattr(self.system, name).write(self.system.nodes.pack(arrays[name].T))
        self.system.prescribe(self.model.boundary.values(np.array([self.time])))
        self.system.place_held_nodes()
