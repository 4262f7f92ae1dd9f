"""From a validated scene to its model."""

from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from ..backend.device import Device
from ..boundary_conditions.boundary import Boundary
from ..boundary_conditions.on_bars import free_strains, gripped_points
from ..boundary_conditions.probes import place_probes
from ..discretisation.closed_ties import confinement
from ..discretisation.grid import fill_lattice
from ..discretisation.lattice_bonds import lattice_bonds
from ..discretisation.material_map import MaterialMap
from ..discretisation.nodes import Nodes
from ..discretisation.regions import Regions
from ..errors import InputError, located
from ..geometry.cracks import CrackSurface, Cut
from ..geometry.solids import Solid, bond_groups, read_solids
from ..geometry.symmetry import MirroredCut, Symmetry
from ..inputs.limits import STEPS
from ..parallel import Processes, alone
from ..scene.load import Scene, load_scene
from ..scene.schedules import Ramp
from ..scene.schema import Dynamic, SceneKeys
from ..scene.shapes import Particles
from .accuracy_warnings import accuracy_warnings
from .loading_warnings import loading_warnings
from .material_warnings import material_warnings
from .memory import Size, require_room
from .meshes import mesh_warnings
from .model import Model, PlacedBars
from .shape_warnings import shape_warnings
from .symmetry_warnings import symmetry_warnings
from .time_step import time_steps
from .unit_warnings import unit_warnings


def build_model(scene: Scene, device: Device | None = None, processes: Processes | None = None) -> Model:
    """The bonds are laid out for `device`, or else for a CPU."""
    keys, rules, processes = scene.keys, scene.keys.model.rules, processes or alone()
    for key, problem in unit_warnings(keys):  # they may explain an error below
        processes.warn(scene.file, key, problem)
    with located(file=scene.file):
        irregular = any(isinstance(body.shape, Particles) for body in keys.bodies.values())
        solids, planes = read_solids(keys), keys.model.symmetry.by_axis
        size = require_room(keys, solids, processes, device)
        if irregular:
            from ..discretisation.particle_bonds import gather_particles, particle_bonds

            nodes, grid = gather_particles(solids, rules, planes, processes), None
        else:
            nodes, grid = fill_lattice(solids, rules, planes, processes)
        _require_nodes(nodes, solids)
        cracks = _cuts(keys, solids, nodes.symmetry)
        regions = Regions(nodes, solids, rules, grid, list(cracks.values()))
        materials = MaterialMap(keys, solids, regions)
        bars = reinforcement = None
        if keys.reinforcement:
            from ..discretisation.bars import place_bars  # SciPy is slow to load
            from ..discretisation.embedment import embed

            bars = place_bars(keys, solids, regions)
            materials.mass = materials.mass + bars.mass_on_nodes()
        boundary = Boundary(keys, regions, materials)
        if bars:
            embedment = embed(bars, materials, gripped_points(bars, boundary))
            reinforcement = PlacedBars(bars, embedment, free_strains(bars, keys, regions), confinement(keys, nodes))
        probes = place_probes(keys, regions, boundary, bars)
        if grid is None:
            bonds, precracks = particle_bonds(regions, rules, materials, boundary.held, cracks, bond_groups(solids))
        else:
            bonds, precracks = lattice_bonds(regions, grid, rules, materials, boundary.held, cracks, device)
        if not bonds.count:
            raise InputError("leaves no bonds. Make it smaller than the bodies.", "model.spacing")
        of_bars = reinforcement.bars.stiffness_on_nodes(reinforcement.embedment.sideways) if reinforcement else None
        usual_step, longest_step = time_steps(keys, bonds, materials, of_bars)
        model = Model(
            scene=scene,
            nodes=nodes,
            grid=grid,
            materials=materials,
            bonds=bonds,
            precracks=precracks,
            reinforcement=reinforcement,
            regions=regions,
            boundary=boundary,
            probes=probes,
            extent=float(np.ptp(nodes.bounds, axis=0).max()) + rules.spacing,
            stable_step=usual_step,
            longest_step=longest_step,
            memory=Size(nodes.domain.node_count, size.cells).bytes(keys),
        )
        if model.time_step > longest_step and (earlier := _as_in_earlier_releases(model, device)):
            return earlier
        _check_solver(model)
        _check_rigid_bodies(model)
    of_accuracy = accuracy_warnings(keys, solids, nodes, grid, materials, model.boundary.held_along)
    checks = material_warnings, shape_warnings, mesh_warnings, symmetry_warnings, loading_warnings
    for key, problem in chain(*(check(model) for check in checks), of_accuracy):
        processes.warn(scene.file, key, problem)
    return model


def _cuts(keys: SceneKeys, solids: list[Solid], symmetry: Symmetry) -> dict[str, Cut]:
    """Each under the key that it comes from."""
    cuts: dict[str, Cut] = {
        f"cracks.{name}": CrackSurface(crack, keys.model.spacing) for name, crack in keys.cracks.items()
    }
    cuts |= {f"bodies.{solid.name}": solid.seams for solid in solids if solid.seams}
    return {key: MirroredCut(cut, symmetry) for key, cut in cuts.items()} if symmetry else cuts


def _as_in_earlier_releases(model: Model, device: Device | None) -> Model | None:
    """Trusses allow a longer time step, and so do the paper's weights. A scene that counts on that still runs."""
    bars = (name for name, bar in model.keys.reinforcement.items() if bar.truss is None and bar.bond == "perfect")
    choices: list[tuple[dict[str, Any], str]] = []
    if trusses := {f"reinforcement.{name}.truss": True for name in bars}:
        choices.append((trusses, "with bars that are trusses, which give no dowel action, so those are used"))
    if not model.keys.model.rules.paper and not model.scene.states_formulation:
        problem = 'in the "paper" formulation, which is less accurate at edges, so that is used'
        choices.append(({"model.formulation": "paper"}, problem))
    for keys, problem in choices[:1]:  # the model that it leads to tries the next
        with suppress(InputError):
            other = build_model(load_scene(model.scene, keys), device, model.processes)
            mend = f"Make it {model.longest_step:.4g} s or less."
            model.processes.warn(model.scene.file, "solver.time_step", f"is stable only {problem}. {mend}")
            return other
    return None


def _require_nodes(nodes: Nodes, solids: list[Solid]) -> None:
    for solid, count in zip(solids, nodes.domain.sum_by(nodes.body, len(solids)), strict=True):
        if not count:
            raise InputError(
                "holds no nodes: it misses every cell centre, or later bodies cover it. "
                "Check its size and unit, or make model.spacing smaller.",
                f"bodies.{solid.name}.shape",
            )


def _check_rigid_bodies(model: Model) -> None:
    spacing, start = model.keys.model.spacing, model.boundary.values(np.zeros(1))[0]
    for body in model.boundary.rigid:
        moved = start[body.first_value :][: model.keys.model.dimension]
        points = np.vstack([model.nodes.position, model.surface_points()])
        overlap, key = -model.domain.min(body.shape.distance(points - moved)), f"rigid.{body.name}.shape"
        if overlap > 0.5 * spacing:
            raise InputError(f"starts {overlap * 1e3:.3g} mm inside a body. Move it, so that it only touches.", key)
        if overlap > 1e-4 * spacing:
            problem = f"starts {overlap * 1e3:.3g} mm inside a body, and so pushes from the start"
            model.processes.warn(model.scene.file, key, f"{problem}. Move it, unless that is meant.")


def _check_solver(model: Model) -> None:
    solver, boundary = model.keys.solver, model.boundary
    if isinstance(solver, Dynamic):
        if model.time_step > model.longest_step:
            problem = f"is above the stable step, {model.longest_step:.4g} s. Lower it, or leave it out."
            raise InputError(problem, "solver.time_step")
        if solver.end_time and (steps := solver.end_time / model.time_step) > STEPS:
            problem = f"takes {steps:.2g} steps of {model.time_step:.3g} s; the limit is {STEPS:.0e}"
            raise InputError(f'{problem}. Shorten it, or use kind = "quasi-static".', "solver.end_time")
    elif model.keys.loads and not (model.keys.has_contact or model.reinforcement):  # these hold parts too
        from ..boundary_conditions.rigid_motions import require_held

        corners = [time for schedule in boundary.schedules if isinstance(schedule, Ramp) for time in schedule.time]
        times = np.array([0.0, solver.end_time or 1.0, *corners[:: 1 + len(corners) // 50]])
        require_held(model.keys, model.nodes, model.bonds, boundary, times)
