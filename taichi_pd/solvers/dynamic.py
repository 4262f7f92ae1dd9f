"""Explicit dynamics, by velocity Verlet. Steps are launched in batches, and read back once per batch."""

import math
from typing import Any

import numpy as np

from ..device import motion
from ..device.runtime import Device
from ..device.state import State
from ..law.family import Floats
from ..model.build import Model
from ..scene.schema import Dynamic
from .base import Row, Solver

_BONDS_PER_BATCH = 2e8  # about half a second on a CPU
_STRESS_EVERY = 4  # steps, for laws that read the stress at the nodes. A wave goes about one horizon in that time.
_VECTORS = ("displacement", "velocity", "force", "external")


class DynamicSolver(Solver):
    def __init__(self, model: Model, device: Device, keys: Dynamic) -> None:
        self._batch = int(np.clip(_BONDS_PER_BATCH / model.bonds.count, 4, 200))
        super().__init__(State(model, device, list(model.probes.values()), None, keys.damping, self._batch))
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

    def _run(self, steps: np.ndarray, dt: float) -> list[Row]:
        state, times = self.state, steps * self.model.time_step
        wanted = (steps % self.model.keys.output.history_every == 0) | (steps == self._steps)
        weighed = wanted | (steps == steps[-1])
        values = self.model.boundary.values(times)
        state.prescribe(values)
        for entry, (time, weigh) in enumerate(zip(times.tolist(), weighed.tolist(), strict=True)):
            state.advance(entry, kick=dt / 2, step=dt, rate=1 / dt if dt else 0)
            state.bond_forces(commit=True, weigh=weigh, stress=bool(steps[entry] % _STRESS_EVERY == 0))
            state.balance(entry, dt, weigh, time)
            if weigh:
                state.read_probes(entry)
        self.evaluations += len(steps)

        rows: list[Row] = []
        ledger, readings = self.ledger, state.readings(values)
        for entry, sums in enumerate(state.sums(len(steps)).tolist()):
            step, time = int(steps[entry]), float(times[entry])
            if not math.isfinite(sum(sums)):
                raise self._diverged(step, time, "a force or an energy is not finite", rows)
            ledger.work += sums[motion.WORK]
            ledger.damped += sums[motion.DAMPED]
            ledger.kinetic, self._supplied = sums[motion.KINETIC], max(self._supplied, ledger.initial + ledger.work)
            if step and ledger.kinetic > 10 * self._supplied > 0:
                raise self._diverged(step, time, "the kinetic energy is ten times all that was put in", rows)
            self.step, self.time = step, time
            if weighed[entry]:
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
        arrays = {name: self.state.by_node(getattr(self.state, name)) for name in _VECTORS}
        return super().save()[0] | {"supplied": self._supplied}, arrays

    def restore(self, values: dict[str, Any], arrays: dict[str, Floats]) -> None:
        super().restore(values, arrays)
        self._supplied = values["supplied"]
        for name in _VECTORS:
            getattr(self.state, name).write(self.state.by_slot(arrays[name].T))
        self.state.prescribe(self.model.boundary.values(np.array([self.time])))
        self.state.advance()  # for the neighbours to see it; this stops the held nodes
        self.state.velocity.write(self.state.by_slot(arrays["velocity"].T))
