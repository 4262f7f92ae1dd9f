"""A scene with its model and its solver. `Simulation` and `run` are both built on this."""

from typing import TYPE_CHECKING

from .backend.device import Device
from .errors import InputError, RunError, suggest
from .kernels.user_forces import ExtraForce, Fields
from .model.build import build_model
from .output.bar_meshes import bar_mesh
from .output.drawn_mesh import DrawnMesh
from .output.results import PARTS
from .output.rigid_meshes import rigid_mesh
from .output.snapshot import Snapshot
from .parallel import Processes
from .scene.load import Scene
from .scene.schema import Dynamic
from .solvers import make_solver
from .solvers.solver import Row, Solver

if TYPE_CHECKING:
    from .state import StateCopies


class Engine:
    def __init__(self, scene: Scene, device: Device, processes: Processes) -> None:
        self.device, self.model = device, build_model(scene, device, processes)
        self.solver = make_solver(self.model, device)
        self.system, self.snapshot = self.solver.system, Snapshot(self.solver.system)
        self.rows: list[Row] = []  # of the steps that were taken through `step`
        self.started = False
        self.has_run = False  # into a folder, which then holds the rows
        self.failure: RunError | None = None
        self.state: StateCopies | None = None  # until the user asks for it

    def ready(self) -> Solver:
        """Time zero waits for first use, so that forces can be added and the state written before it."""
        if self.failure is not None:
            raise RunError(f"this simulation has failed, at {self.failure}")
        if not self.started:
            self.solver.compile()
            self.take_writes()
            self.solver.start()
            self.solver.written = set()
            self.started = True
            self.rows.append(self.solver.row())
            self.show_state()
        return self.solver

    def step(self, count: int) -> None:
        solver, goal = self.solver, self.solver.step + count
        if count <= 0:
            return
        self.ready()
        self.take_writes()
        try:
            solver.absorb_writes()
            while solver.step < goal and solver.progress < 1:
                self.rows += solver.advance(goal - solver.step)
        except RunError as error:
            self.rows += error.rows
            self.failure = error
            raise
        finally:
            self.show_state()

    def take_writes(self) -> None:
        """Hand the solver whatever the user has written into `state`."""
        if self.state:
            self.solver.written |= self.state.take_writes()

    def show_state(self) -> None:
        if self.state:
            self.state.refresh()

    @property
    def parts(self) -> list[str]:
        """What the scene has to draw besides its nodes."""
        return [part for part in PARTS if getattr(self.model.keys, part)]

    def part_mesh(self, part: str) -> DrawnMesh:
        """That of one of the `parts`."""
        if part not in self.parts:
            raise InputError(f"has no part {part!r}. {suggest(part, self.parts)}", file=self.model.scene.file)
        if part == "rigid":
            return rigid_mesh(self.model, self.solver.values)
        assert self.system.bars
        return bar_mesh(self.model, self.system.bars.motion(), self.system.bars.memory(committed=False))

    def fields(self) -> Fields:
        system = self.system
        if system.loads.fields is None:
            velocity = system.velocity if isinstance(self.model.keys.solver, Dynamic) else None
            system.loads.fields = Fields(self.model, system.nodes, system.displacement, velocity)
        system.loads.fields.refresh()
        return system.loads.fields

    @property
    def forces(self) -> list[ExtraForce]:
        """The user's own."""
        return self.system.loads.fields.kernels if self.system.loads.fields else []
