"""From a validated scene to its model: nodes, bonds, boundary and probes."""

import math
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from ..errors import InputError, located, warn
from ..inputs.limits import STEPS
from ..law.family import Floats
from ..scene.load import Scene, load_scene
from ..scene.schedules import Ramp
from ..scene.schema import Dynamic, SceneKeys
from ..scene.shapes import Particles
from ..team import Team
from .accuracy import find_inaccuracies
from .bonds import Bonds
from .boundary import Boundary
from .cracks import Cut
from .grid import Grid, fill_lattice
from .lattice import lattice_bonds
from .materials import Materials
from .nodes import Nodes
from .probes import Probe, place_probes
from .regions import Regions
from .size import Size, require_room
from .slips import find_slips
from .solids import Solid, read_solids

SAFETY = 0.85  # of the stable time step


@dataclass(frozen=True, eq=False)
class Model:
    """This rank's share of the model."""

    scene: Scene
    nodes: Nodes
    grid: Grid | None  # None for particles
    materials: Materials
    bonds: Bonds
    boundary: Boundary
    probes: dict[str, Probe]
    node_count: int  # on all ranks
    extent: float  # the longest side of the bounding box
    stable_step: float  # the default
    longest_step: float  # that a scene may ask for
    memory: float  # bytes, at most

    @property
    def keys(self) -> SceneKeys:
        return self.scene.keys

    @property
    def team(self) -> Team:
        return self.nodes.sites.team

    @property
    def time_step(self) -> float:
        """Of a dynamic run."""
        return getattr(self.keys.solver, "time_step", None) or self.stable_step

    def tilt(self) -> Floats:
        """A number for each node that rises evenly across the model, by about 1, and shares no symmetry with it."""
        position, team = self.nodes.position, self.team
        low, high = team.min(position.min(axis=0, initial=np.inf)), team.max(position.max(axis=0, initial=-np.inf))
        return np.asarray(
            ((position - (low + high) / 2) * np.array([1.0, 0.7, 0.4])[: len(low)]).sum(axis=1) / self.extent
        )

    def derived(self) -> dict[str, Any]:
        """The constants that were worked out, by name."""
        materials = {name: _numbers(law.constants) for name, law in self.materials.calibrated.items()}
        loads = zip(self.keys.loads.items(), self.boundary.load_totals, strict=True)
        return {
            "spacing": self.keys.model.spacing,
            "horizon": self.keys.model.rules.horizon,
            "stable_time_step": self.stable_step,
            "materials": materials,
            "traction_areas": {name: float(area) for (name, load), area in loads if load.traction},
        }


def build_model(scene: Scene, lanes: int = 1, team: Team | None = None) -> Model:
    keys, rules, team = scene.keys, scene.keys.model.rules, team or Team()
    with located(file=scene.file):
        irregular = [name for name, body in keys.bodies.items() if isinstance(body.shape, Particles)]
        if irregular and team.size > 1:
            raise InputError("cannot be split among ranks. Run it on one.", f"bodies.{irregular[0]}.shape.particles")
        solids = read_solids(keys)
        size = require_room(keys, solids, team)
        if irregular:
            from .neighbours import gather_particles, neighbour_bonds

            nodes, grid = gather_particles(solids, rules), None
        else:
            nodes, grid = fill_lattice(solids, rules, team)
        count = _count_nodes(nodes, solids)
        regions = Regions(nodes, solids, rules, grid.faces if grid else None)
        materials = Materials(keys, solids, regions)
        boundary = Boundary(keys, regions, materials.mass)
        cuts = {name: Cut(crack, rules.spacing) for name, crack in keys.cracks.items()}
        probes = place_probes(keys, regions, boundary, list(cuts.values()))
        if grid is None:
            bonds = neighbour_bonds(nodes, rules, materials, boundary.held, cuts)
        else:
            bonds = lattice_bonds(nodes, grid, rules, materials, boundary.held, cuts, lanes)
        if not bonds.count:
            raise InputError("leaves no bonds. Make it smaller than the bodies.", "model.spacing")
        low, high = regions.bounds()
        usual_step, longest_step = _time_steps(keys, bonds, materials)
        model = Model(
            scene=scene,
            nodes=nodes,
            grid=grid,
            materials=materials,
            bonds=bonds,
            boundary=boundary,
            probes=probes,
            node_count=count,
            extent=float(np.max(high - low)) + rules.spacing,
            stable_step=usual_step,
            longest_step=longest_step,
            memory=Size(count, size.cells).bytes(keys),
        )
        if model.time_step > longest_step and not rules.paper and not scene.states_formulation:
            return _with_the_papers_weights(model, lanes)
        _check_solver(model)
    for key, problem in chain(
        find_slips(keys, solids, nodes, bonds), find_inaccuracies(keys, solids, nodes, grid, materials)
    ):
        if team.rank == 0:
            warn(scene.file, key, problem)
    return model


def _with_the_papers_weights(model: Model, lanes: int) -> Model:
    """At a long horizon they allow a longer time step. A scene that counts on that still runs."""
    try:
        other = build_model(load_scene(model.scene, {"model.formulation": "paper"}), lanes, model.team)
    except InputError:
        _check_solver(model)
        raise
    if model.team.rank == 0:
        problem = 'is stable only in the "paper" formulation, which is less accurate at edges, so that is used'
        warn(model.scene.file, "solver.time_step", f"{problem}. Make it {model.longest_step:.4g} s or less.")
    return other


def _count_nodes(nodes: Nodes, solids: list[Solid]) -> int:
    counts = nodes.sites.team.sum(np.bincount(nodes.body, minlength=len(solids)))
    for solid, count in zip(solids, counts, strict=True):
        if not count:
            raise InputError(
                "holds no nodes: it misses every cell centre, or later bodies cover it. "
                "Check its size and unit, or make model.spacing smaller.",
                f"bodies.{solid.name}.shape",
            )
    return int(counts.sum())


def _time_steps(keys: SceneKeys, bonds: Bonds, materials: Materials) -> tuple[float, float]:
    """The default step and the longest that is safe. The paper's rule sums a node's stiffness over all directions."""

    def step(stiffness_per_mass: np.ndarray) -> float:
        return SAFETY * math.sqrt(2 / bonds.sites.team.max(stiffness_per_mass.max(initial=0)))

    rules = keys.model.rules
    if rules.paper:
        return (step(bonds.node_stiffness / materials.mass),) * 2
    per_modulus = (rules.weights(rules.stencil) / np.linalg.norm(rules.stencil, axis=1)).sum() / rules.spacing
    bulk = [per_modulus * materials.calibrated[name].modulus / law.density for name, law in keys.materials.items()]
    longest = step(bonds.greatest_stiffness / materials.mass)
    return min(step(np.array(bulk)[materials.material]), longest), longest


def _check_solver(model: Model) -> None:
    solver, boundary = model.keys.solver, model.boundary
    if isinstance(solver, Dynamic):
        if model.time_step > model.longest_step:
            problem = f"is above the stable step, {model.longest_step:.4g} s. Lower it, or leave it out."
            raise InputError(problem, "solver.time_step")
        if solver.end_time and (steps := solver.end_time / model.time_step) > STEPS:
            problem = f"takes {steps:.2g} steps of {model.time_step:.3g} s; the limit is {STEPS:.0e}"
            raise InputError(f'{problem}. Shorten it, or use kind = "quasi-static".', "solver.end_time")
    elif model.keys.loads:
        from .parts import require_held

        corners = [time for schedule in boundary.schedules if isinstance(schedule, Ramp) for time in schedule.time]
        times = np.array([0.0, solver.end_time or 1.0, *corners[:: 1 + len(corners) // 50]])
        require_held(model.keys, model.nodes, model.bonds, boundary, times)


def _numbers(constants: dict[str, Any], prefix: str = "") -> dict[str, float]:
    """The finite numbers among a law's constants, with those of nested records under dotted names."""
    found = {}
    for name, value in constants.items():
        if isinstance(value, float) and math.isfinite(value):
            found[prefix + name] = float(value)
        elif hasattr(value, "__dataclass_fields__"):
            found |= _numbers(vars(value), f"{prefix}{name}.")
    return found
