"""A scene brought to life: step it, and look inside."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .array_types import Floats
from .backend.device import start
from .engine import Engine
from .errors import InputError
from .kernels.user_forces import ExtraForce, Fields
from .output.folder import columns
from .output.snapshot import Snapshot
from .parallel import launched
from .scene.load import Scene, SceneSource, load_scene

if TYPE_CHECKING:
    from .state import State


class Simulation:
    """A scene in memory. It writes no files; `taichi_pd.run` does. Everything is in SI.

    If you have called `ti.init`, it runs in that. Under MPI, every rank must make the same calls,
    and each gets its own nodes and bonds.
    """

    def __init__(
        self,
        scene: SceneSource,
        overrides: Mapping[str, Any] | None = None,
        *,
        arch: str | None = None,
        precision: str | None = None,
        threads: int | None = None,
    ) -> None:
        loaded = load_scene(scene, overrides)
        self._engine = Engine(loaded, start(arch, precision, threads, launched()), launched())

    @property
    def scene(self) -> Scene:
        return self._engine.model.scene

    @property
    def time(self) -> float:
        return self._engine.solver.time

    @property
    def steps(self) -> int:
        """How many have been taken."""
        return self._engine.solver.step

    @property
    def finished(self) -> bool:
        return self._engine.ready().progress == 1

    @property
    def probes(self) -> dict[str, float]:
        """What each probe reads now."""
        solver = self._engine.ready()
        return dict(zip(solver.model.probes, solver.readings.tolist(), strict=False))

    @property
    def history(self) -> dict[str, Floats]:
        """The columns of history.csv, for the steps taken through this object."""
        if self._engine.failure is None:
            self._engine.ready()
        names = columns(self._engine.model)
        return dict(zip(names, np.reshape(self._engine.rows, (-1, len(names))).T, strict=True))

    def step(self, count: int = 1) -> "Simulation":
        """Take `count` steps, or as many as are left."""
        self._engine.step(count)
        return self

    def run(self) -> "Simulation":
        """Take all the steps that are left."""
        return self.step(2**62)

    def nodes(self) -> dict[str, np.ndarray]:
        """Arrays with one row for each node: `position`, `volume`, `mass`, net `force`, and the VTU files' fields."""
        snapshot, model, system = self._snapshot(), self._engine.model, self._engine.system
        fixed = {"position": model.nodes.position, "volume": model.nodes.volume, "mass": model.materials.mass}
        copies = {name: values.copy() for name, values in fixed.items()}
        return copies | {"force": system.nodes.get(system.force), **snapshot.nodes()}

    def bonds(self) -> dict[str, np.ndarray]:
        """Arrays with one row for each bond: its two `nodes`, `length`, `strain`, `stress`, `damage` and more.

        Each history variable is under `history.NAME`, and is NaN for bonds whose law does not have it.
        """
        return self._snapshot().bonds()

    def mesh(self, part: str | None = None) -> Any:
        """The present fields, as a PyVista mesh. `part` may be "rigid" or "reinforcement"."""
        snapshot = self._snapshot()
        return (snapshot.mesh() if part is None else self._engine.part_mesh(part)).to_pyvista()

    @property
    def state(self) -> "State":
        """The Taichi struct fields `nodes` and `bonds`, which your own kernels can read and write between steps."""
        from .state import State, StateCopies

        self._engine.state = self._engine.state or StateCopies(self._engine.system)
        return State(self._engine.state)

    @property
    def fields(self) -> Fields:
        """`position`, `displacement`, `velocity`, `mass` and `force`, for your own Taichi kernels."""
        self._engine.take_writes()
        return self._engine.fields()

    def add_force(self, function: ExtraForce) -> None:
        """Have `function(fields, time)` add to `fields.force`, in newtons, whenever the forces are evaluated."""
        self._engine.fields().kernels.append(function)

    def _snapshot(self) -> Snapshot:
        self._engine.ready()
        self._engine.take_writes()
        return self._engine.snapshot


def engine_of(simulation: Simulation, overrides: Mapping[str, Any] | None = None) -> Engine:
    """For the rest of the package, and its tests. Given overrides, the simulation starts afresh with them."""
    old = simulation._engine  # noqa: SLF001
    if not overrides:
        return old
    if old.state:
        key, value = next(iter(overrides.items()))
        raise InputError(f"must be stated to resume this run with `state`. Set it to {json.dumps(value)}.", key)
    scene = load_scene(simulation.scene, overrides)
    new = simulation._engine = Engine(scene, old.device, old.model.processes)  # noqa: SLF001
    if old.forces:
        new.fields().kernels.extend(old.forces)
    return new
