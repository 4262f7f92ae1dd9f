"""What the two solvers have in common."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ..array_types import Floats
from ..contact.overlap import OverlapWatch
from ..errors import RunError
from ..kernels.gauge_readings import attach_gauges
from ..kernels.system import System
from .ledger import Ledger

if TYPE_CHECKING:
    from .moving_surfaces import MovingSurfaces

Row = list[float]  # of history.csv


class Solver:
    def __init__(self, system: System) -> None:
        self.system, self.model = system, system.model
        attach_gauges(system)
        self.step, self.time, self.evaluations = 0, 0.0, 0
        self.ledger = Ledger(system.bonds.form.counts_dissipation)
        self.readings: Floats = np.zeros(len(self.model.probes))
        self.is_unstable = False
        self.surfaces: MovingSurfaces | None = None
        keys = self.model.keys
        if keys.has_contact or (keys.is_finite and self.model.boundary.followers):
            from . import moving_surfaces  # SciPy is slow to load

            self.surfaces = moving_surfaces.MovingSurfaces(system)
        self._overlap = OverlapWatch(self.model)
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
        """Compile the user's laws now, rather than at the first step. Nothing is changed that a step would not set."""
        self.system.compile_laws()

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

    @property
    def values(self) -> Floats:
        """The boundary's, now."""
        raise NotImplementedError

    def row(self) -> Row:
        numbers = [self.time, *self.readings[: len(self.model.probes)], *self.ledger.columns()]
        mark = [] if self.model.keys.solver.has_inertia else [int(self.is_unstable)]
        return [self.step, *map(float, numbers), *mark]  # a NumPy number would be written with the name of its type

    def save(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """Plain values, and arrays with a row for each node."""
        values = {"step": self.step, "time": self.time, "evaluations": self.evaluations}
        return values | {"ledger": asdict(self.ledger), "readings": self.readings.tolist()}, {}

    def restore(self, values: dict[str, Any], arrays: dict[str, Floats]) -> None:
        self.step, self.time, self.evaluations = values["step"], values["time"], values["evaluations"]
        self.written = set()
        self.ledger, self.readings = Ledger(**values["ledger"]), np.array(values["readings"])

    def save_hints(self) -> dict[str, Any]:
        """Arrays that a resumed run needs to get the same bits, and does without on other processes or back ends."""
        return {}

    def restore_hints(self, arrays: dict[str, Any]) -> None:
        """They may be missing."""

    def _look_for_overlap(self) -> None:
        if not self._overlap.done:
            self._overlap.look(
                self.system.nodes.by_component(self.system.displacement.read()).T, self.system.bonds.has_history()
            )

    def _failure(self, step: int, time: float, why: str, rows: Sequence[Row] = ()) -> RunError:
        return RunError(f"step {step} (time {time:.6g}): {why}", rows)
