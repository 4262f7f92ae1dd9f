"""A scene brought to life: step it, and look inside."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .device import runtime
from .device.extra import ExtraForce, Fields
from .errors import RunError
from .law.family import Floats
from .model.build import build_model
from .output.folder import columns
from .output.snapshot import Snapshot
from .scene.load import Scene, SceneSource, load_scene
from .scene.schema import Dynamic
from .solvers.base import Row, Solver
from .team import Team, world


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
        self._device = runtime.start(arch, precision, threads, self._team())
        self._forces: list[ExtraForce] = []
        self._build(loaded)

    def _build(self, scene: Scene) -> None:
        model = build_model(scene, self._device.lanes, self._team())
        self.scene, keys = model.scene, model.keys.solver
        self._solver: Solver
        if isinstance(keys, Dynamic):
            from .solvers.dynamic import DynamicSolver

            self._solver = DynamicSolver(model, self._device, keys)
        else:
            from .solvers.quasistatic import QuasiStaticSolver

            self._solver = QuasiStaticSolver(model, self._device, keys)
        self._snapshot = Snapshot(self._solver.state)
        self._rows: list[Row] = []
        self._started = False
        self._failure: RunError | None = None
        if self._forces:
            self.fields.kernels.extend(self._forces)

    @staticmethod
    def _team() -> Team:
        return world()

    @property
    def time(self) -> float:
        return self._solver.time

    @property
    def steps(self) -> int:
        """How many have been taken."""
        return self._solver.step

    @property
    def finished(self) -> bool:
        return self._ready().progress == 1

    @property
    def probes(self) -> dict[str, float]:
        """What each probe reads now."""
        solver = self._ready()
        return dict(zip(solver.model.probes, solver.readings.tolist(), strict=False))

    @property
    def history(self) -> dict[str, Floats]:
        """The columns of history.csv, for the steps taken through this object."""
        if self._failure is None:
            self._ready()
        names = columns(self._solver.model)
        return dict(zip(names, np.reshape(self._rows, (-1, len(names))).T, strict=True))

    def step(self, count: int = 1) -> "Simulation":
        """Take `count` steps, or as many as are left."""
        goal = self.steps + count
        while self.steps < goal and not self.finished:
            try:
                self._rows += self._solver.advance(goal - self.steps)
            except RunError as error:
                self._rows += error.rows
                self._failure = error
                raise
        return self

    def run(self) -> "Simulation":
        """Take all the steps that are left."""
        return self.step(2**62)

    def nodes(self) -> dict[str, np.ndarray]:
        """Arrays with one row for each node: `position`, `volume`, `mass`, net `force`, and the VTU files' fields."""
        state = self._ready().state
        fixed = {
            "position": state.model.nodes.position,
            "volume": state.model.nodes.volume,
            "mass": state.model.materials.mass,
        }
        return {name: values.copy() for name, values in fixed.items()} | {
            "force": state.by_node(state.force),
            **self._snapshot.nodes(),
        }

    def bonds(self) -> dict[str, np.ndarray]:
        """Arrays with one row for each bond: its two `nodes`, `length`, `strain`, `stress`, `damage` and more.

        Each history variable is under `history.NAME`, and is NaN for bonds whose law does not have it.
        """
        self._ready()
        return self._snapshot.bonds()

    def mesh(self) -> Any:
        """The present fields, as a PyVista mesh."""
        import pyvista

        self._ready()
        return pyvista.from_meshio(self._snapshot.mesh())

    @property
    def fields(self) -> Fields:
        """`position`, `displacement`, `velocity`, `mass` and `force`, for your own Taichi kernels."""
        state = self._solver.state
        if state.fields is None:
            velocity = state.velocity if isinstance(self.scene.keys.solver, Dynamic) else None
            state.fields = Fields(state.model, state.displacement, velocity, state.real)
        state.fields.refresh()
        return state.fields

    def add_force(self, function: ExtraForce) -> None:
        """Have `function(fields, time)` add to `fields.force`, in newtons, whenever the forces are evaluated."""
        self._forces.append(function)
        self.fields.kernels.append(function)

    def _ready(self) -> Solver:
        """Time zero waits for first use, so that forces can be added before it."""
        if self._failure is not None:
            raise RunError(f"this simulation has failed, at {self._failure}")
        if not self._started:
            self._solver.start()
            self._started = True
            self._rows.append(self._solver.row())
        return self._solver
