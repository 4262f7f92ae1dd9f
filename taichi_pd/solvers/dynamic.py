"""Explicit dynamics, by velocity Verlet. Steps are launched in batches, and read back once per batch."""

import math
from typing import Any

import numpy as np

from ..array_types import Floats
from ..backend.device import Device
from ..kernels.contribution import (
    DAMPED,
    DISSIPATED,
    FRICTION,
    KINETIC,
    STORED,
    UNSETTLED,
    WORK,
    Evaluation,
    Measures,
    Memory,
)
from ..kernels.system import System
from ..model.model import Model
from ..scene.schema import Dynamic
from .solver import Row, Solver

_BONDS_PER_BATCH = 2e8  # about half a second on a CPU
_STRESS_EVERY = 4  # steps, for laws that read the stress at the nodes. A wave goes about one horizon in that time.
_LAG = 2  # steps, before the ledger can be judged: the work of a new load lags by one
_MEND = "Lower solver.time_step, and check any law of your own with test-law."
_MEASURES = (Measures.NONE, Measures.VIRIAL), (Measures.ENERGY, Measures.BOTH)
_VECTORS = ("displacement", "velocity", "force", "external")


class DynamicSolver(Solver):
    def __init__(self, model: Model, device: Device, keys: Dynamic) -> None:
        self._batch = int(np.clip(_BONDS_PER_BATCH / model.bonds.count, 4, 200))
        super().__init__(System(model, device, list(model.probes.values()), None, keys.damping, self._batch))
        self._steps = keys.steps or math.ceil((keys.end_time or 0) / model.time_step * (1 - 1e-12))
        self._supplied = 0.0  # the most energy that the body has been given
        self._reactions: Floats = np.zeros(model.boundary.first_follower)  # at the last step, of those that do work
        self._update_at, self._interval = 0, 2  # of the surfaces: the step of their next update, and the wait for it
        self._look_at = 0
        self._of_rates = np.zeros((2, *[len(model.boundary.keys)] * 2))
        for support in self.system.supports:  # `balance` counts the motion that they prescribe, and the ledger must not
            drag = keys.damping * model.nodes.volume * model.time_step
            slowed = (model.materials.mass / (model.materials.mass + drag / 2)) ** 2
            self._of_rates += [support.quadratic_form(slowed * weight) for weight in (model.materials.mass / 2, drag)]

    @property
    def progress(self) -> float:
        return min(self.step / self._steps, 1.0)

    @property
    def expected_steps(self) -> int:
        return self._steps

    @property
    def values(self) -> Floats:
        return np.asarray(self.model.boundary.values(np.array([self.time]))[0])

    def start(self) -> None:
        if self.surfaces:
            self.system.values.prescribe(self.values)
            self.system.place_held_nodes()
            self._update_surfaces()
        self._run(np.array([0]), 0.0)
        self.ledger.initial = self._supplied = -self.ledger.gap

    def advance(self, most: int) -> list[Row]:
        count = min(most, self._batch, self._steps - self.step)
        if self.surfaces:
            if self.step >= self._update_at:
                self._update_surfaces()
            count = min(count, self._update_at - self.step)
        if not self._overlap.done:
            count = min(count, max(self._look_at - self.step, 1))
        rows = self._run(self.step + 1 + np.arange(count), self.model.time_step)
        if not self._overlap.done and (self.step >= self._look_at or self.progress == 1):
            self._look_for_overlap()
            self._look_at = self.step + self._overlap.steps_until_next(self.step)
        if self.progress == 1:
            self._look_for_gain()
        return rows

    def _look_for_gain(self) -> None:
        """Damping or flow can keep a step that is too long from ever blowing up.

        The energy of a stable run swings too, by up to a quarter after a blow on one layer of nodes.
        """
        gained = -self.ledger.gap
        if self.step > _LAG and gained > self._supplied > 0:
            problem = f"the run ends with {1 + gained / self._supplied:.2g} times the energy that was put in"
            self.model.processes.warn(self.model.scene.file, "solver", f"{problem}, so it is wrong. {_MEND}")

    def _update_surfaces(self) -> None:
        assert self.surfaces
        self.surfaces.commit(self.values)
        lost = self.surfaces.update(self.values, gently=self._update_at > 0)
        if self._update_at:
            self.ledger.contact += lost
            self.ledger.elastic -= lost
        self._interval = self.surfaces.steps_until_update(self.step, self._interval)
        self._update_at = self.step + self._interval

    def _changes(self, steps: np.ndarray) -> Floats:
        """Of the boundary's values, over each of these steps."""
        now, before = (
            self.model.boundary.values(at * self.model.time_step) for at in (steps, np.maximum(steps - 1, 0))
        )
        return now - before

    def _prescribed_energies(self, changes: Floats) -> Floats:
        """By step: the kinetic energy of the motion that `supports` prescribe, and what damping takes of it."""
        return np.asarray(np.einsum("sk,ekl,sl->se", changes, self._of_rates, changes) / self.model.time_step**2)

    def _reevaluate(self) -> None:
        system, ledger, before = self.system, self.ledger, self.ledger.gap
        if self.written != {"velocity"}:
            values = self.model.boundary.values(np.array([self.time]))
            system.values.prescribe(values)
            system.place_held_nodes()
            system.bonds.set_clock(0.0, is_uncommitted=False)
            evaluation = Evaluation(Memory.COMMITTED, Measures.BOTH, self.time)
            system.material_forces(evaluation)
            system.surroundings.catch_up(stress=True)
            if self.surfaces:
                self._update_surfaces()
            system.balance(evaluation, step=0.0)
            self._reactions = system.reactions()[0, : len(self._reactions)]
            system.probes.take()
            self.evaluations += 1
            ledger.elastic, ledger.in_bonds = system.sums()[0, [STORED, DISSIPATED]].tolist()
            self.readings = system.readings(values)[0]
        ledger.kinetic = system.kinetic_energy() - self._prescribed_energies(self._changes(np.array([self.step])))[0, 0]
        self._supplied += max(before - ledger.gap, 0)

    def _run(self, steps: np.ndarray, dt: float) -> list[Row]:
        system, times = self.system, steps * self.model.time_step
        wanted = (steps % self.model.keys.output.history_every == 0) | (steps == self._steps)
        measured = wanted | (steps == steps[-1])
        values = self.model.boundary.values(times)
        system.values.prescribe(values)
        system.bonds.set_clock(dt, is_uncommitted=False)
        for entry, (time, measure) in enumerate(zip(times.tolist(), measured.tolist(), strict=True)):
            system.advance(entry, kick=dt / 2, step=dt, rate=1 / dt if dt else 0)
            stress = bool(steps[entry] % _STRESS_EVERY == 0)
            system.evaluate(Evaluation(Memory.COMMITTED, _MEASURES[measure][stress], time, entry), dt)
            system.surroundings.catch_up(stress)
            if measure:
                system.probes.take(entry)
        self.evaluations += len(steps)

        rows: list[Row] = []
        ledger, readings, totals = self.ledger, system.readings(values), system.sums(len(steps))
        if system.has_reactions:
            changes, count = self._changes(steps), len(self._reactions)
            reactions = np.vstack([self._reactions, system.reactions(len(steps))[:, :count]])
            totals[:, WORK] += ((reactions[1:] + reactions[:-1]) / 2 * changes[:, :count]).sum(axis=1)
            totals[:, [KINETIC, DAMPED]] -= self._prescribed_energies(changes)
            self._reactions = reactions[-1]
        for entry, sums in enumerate(totals.tolist()):
            step, time = int(steps[entry]), float(times[entry])
            if not math.isfinite(sum(sums)):
                raise self._diverged(step, time, "a force or an energy is not finite", rows)
            if sums[UNSETTLED]:
                raise self._diverged(step, time, "no slips were found at which the bars are in balance", rows)
            ledger.work += sums[WORK]
            ledger.damped += sums[DAMPED]
            ledger.contact += sums[FRICTION]
            ledger.kinetic, self._supplied = sums[KINETIC], max(self._supplied, ledger.initial + ledger.work)
            if step > _LAG and ledger.kinetic > 10 * self._supplied > 0:
                raise self._diverged(step, time, "the kinetic energy is ten times all that was put in", rows)
            self.step, self.time = step, time
            if measured[entry]:
                ledger.elastic, ledger.in_bonds, self.readings = (
                    sums[STORED],
                    sums[DISSIPATED],
                    readings[entry],
                )
            if wanted[entry]:
                rows.append(self.row())
        return rows

    def _diverged(self, step: int, time: float, sign: str, rows: list[Row]) -> Exception:
        return self._failure(step, time, f"the run diverged: {sign}. {_MEND}", rows)

    def save(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        arrays = {name: self.system.nodes.get(getattr(self.system, name)) for name in _VECTORS}
        own: dict[str, Any] = {"supplied": self._supplied}
        if self.system.has_reactions or self.surfaces:
            own |= {"reactions": self._reactions.tolist(), "surfaces": [self._update_at, self._interval]}
        return super().save()[0] | own, arrays

    def restore(self, values: dict[str, Any], arrays: dict[str, Floats]) -> None:
        super().restore(values, arrays)
        self._supplied = values["supplied"]
        if "reactions" in values:
            self._reactions, (self._update_at, self._interval) = np.array(values["reactions"]), values["surfaces"]
        for name in _VECTORS:
            getattr(self.system, name).write(self.system.nodes.pack(arrays[name].T))
        self.system.values.prescribe(self.model.boundary.values(np.array([self.time])))
        self.system.place_held_nodes()
