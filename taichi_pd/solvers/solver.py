"""What the two solvers share."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ..array_types import Floats
from ..errors import RunError
from ..kernels.system import System
from .ledger import Ledger

Row = list[float]  # of history.csv


class Solver:
    def __init__(self, system: System) -> None:
        self.system, self.model = system, system.model
        self.step, self.time, self.evaluations = 0, 0.0, 0
        self.ledger = Ledger(all(law.counts_dissipation for law in system.bonds.form.laws))
        self.readings: Floats = np.zeros(len(self.model.probes))
        self.written: set[str] = set()
        """Which of `displacement`, `velocity` and `history` the user has changed since the last step."""

    @property
    def progress(self) -> float:
        """From 0 to 1, which it reaches only at the end."""
        raise NotImplementedError

    @property
    def expected_steps(self) -> int:
        raise NotImplementedError

    @property
    def iterations(self) -> int:
        """Spent on finding equilibria."""
        return 0

    def compile(self) -> None:
        """Compile the laws now, rather than at the first step. Nothing is changed that a step would not set."""
        self.system.bond_forces(energy=True, linear=True)

    def start(self) -> None:
        """Find the state at time zero."""
        raise NotImplementedError

    def advance(self, most: int) -> list[Row]:
        """Take from one to `most` steps. Returns the rows that `output.history_every` asks for."""
        raise NotImplementedError

    def absorb_writes(self) -> None:
        """Catch up with what is `written`. The energy that it has added or taken counts as external work."""
        if self.written:
            gap = self.ledger.gap
            self._reevaluate()
            self.ledger.work += gap - self.ledger.gap
            self.written = set()

    def _reevaluate(self) -> None:
        """Bring the forces, the readings and the ledger's energies up to date, and take no time over it."""
        raise NotImplementedError

    def row(self) -> Row:
        return [self.step, self.time, *self.readings[: len(self.model.probes)].tolist(), *self.ledger.columns()]

    def save(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """Plain values, and arrays with a row for each node."""
        values = {"step": self.step, "time": self.time, "evaluations": self.evaluations}
        return values | {"ledger": asdict(self.ledger), "readings": self.readings.tolist()}, {}

    def restore(self, values: dict[str, Any], arrays: dict[str, Floats]) -> None:
        self.step, self.time, self.evaluations = values["step"], values["time"], values["evaluations"]
        self.written = set()
        self.ledger, self.readings = Ledger(**values["ledger"]), np.array(values["readings"])

    def _failure(self, step: int, time: float, why: str, rows: Sequence[Row] = ()) -> RunError:
        return RunError(f"step {step} (time {time:.6g}): {why}", rows)
