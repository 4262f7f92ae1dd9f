"""Warnings for loading and probes that will not do what they seem to say."""

import numpy as np

from ..boundary_conditions.boundary import FREE
from ..boundary_conditions.gauges import SectionGauge
from ..discretisation.loaded_surface import surface_in
from ..errors import Warnings
from ..scene.boundary_keys import AXES
from ..scene.probe_keys import ReactionProbe
from ..scene.schedules import Control, Cycles, Ramp, Rate
from ..scene.schema import Dynamic
from ..scene.shapes import Shape
from .model import Model

_BEARABLE_AREA = 0.03


def loading_warnings(model: Model) -> Warnings:
    yield from _of_the_clock(model)
    yield from _sudden_loading(model)
    yield from _idle_loads(model)
    yield from _idle_rigid_bodies(model)
    yield from _missed_patches(model)
    yield from _of_probes(model)


def _end_time(model: Model) -> float:
    solver = model.keys.solver
    return solver.end_time or ((solver.steps or 0) * model.time_step if isinstance(solver, Dynamic) else 1.0)


def _of_the_clock(model: Model) -> Warnings:
    solver, boundary, end = model.keys.solver, model.boundary, _end_time(model)
    schedules = {
        key: schedule.follows if isinstance(schedule, Control) else schedule
        for key, schedule, is_weight in zip(boundary.keys, boundary.schedules, boundary.is_weight, strict=True)
        if not is_weight
    }
    if any(isinstance(schedule, Cycles) for schedule in schedules.values()):  # they decide the end
        return
    ramps = {key: ramp for key, ramp in schedules.items() if isinstance(ramp, Ramp) and np.ptp(ramp.value)}
    changes = {key: np.flatnonzero(np.diff(ramp.value)) for key, ramp in ramps.items()}
    if ramps:
        last, key = max((ramps[key].time[changes[key][-1] + 1], key) for key in ramps)
        first = min(ramps[key].time[changes[key][0] + 1] for key in ramps)
        if not isinstance(solver, Dynamic) and solver.end_time is None and last > 1 + 1e-9:
            problem = f"is not given, so the run ends at time 1, but {key} goes on to time {last:g}"
            yield "solver.end_time", f"{problem}. Set it to {last:g}, or to 1 if that is meant."
        if isinstance(solver, Dynamic) and end < 0.01 * first and not model.keys.initial:
            problem = f"ends the run at {end:.3g} s, but {key} takes until {last:g} s"
            mend = 'In a dynamic run, times are real seconds. Shorten the schedule, or use kind = "quasi-static".'
            yield f"solver.{'end_time' if solver.end_time else 'steps'}", f"{problem}. {mend}"
    for key, schedule in schedules.items():
        is_length = key.startswith(("constraints.", "rigid.")) and ".rotation" not in key
        travel = abs(schedule.rate) * end if is_length and isinstance(schedule, Rate) else 0
        if travel > 0.05 * model.extent and model.keys.units.length < 1 and not solver.has_inertia:
            mend = 'A bare rate is in m/s, whatever the scene\'s unit of length: write one as "0.1 mm/s".'
            yield key, f"moves by {travel * 1e3:.3g} mm in the run. {mend}"


def _sudden_loading(model: Model) -> Warnings:
    """A body that can crack has no path to follow, if its supports are already moved at time zero."""
    boundary, scene = model.boundary, model.keys
    can_yield = model.materials.nonlinear or model.materials.yielding
    if not can_yield or any(initial.displacement for initial in scene.initial.values()):
        return
    is_all = all(isinstance(schedule, float) for schedule in boundary.schedules)
    for key, start in zip(boundary.keys, boundary.values(np.zeros(1))[0], strict=True):
        if start and key.startswith("constraints.") and ".field." not in key and (is_all or scene.solver.has_inertia):
            effect = (
                "sends a shock into the body" if scene.solver.has_inertia else "any peak on the way is not recorded"
            )
            mend = "Raise it from zero, as in { time = [0, 1], value = [0, 0.1] }."
            yield key, f"is applied whole at time zero, and {effect}. {mend}"


def _idle_loads(model: Model) -> Warnings:
    boundary, size = model.boundary, model.keys.model.dimension
    for number, shape in enumerate(boundary.load_shapes):
        for value, axis in enumerate(range(size), boundary.first_load + number * size):
            if boundary.schedules[value] != 0 and not model.domain.any((shape != 0) & (boundary.holder[axis] == FREE)):
                problem = f"acts only on nodes that are held along {AXES[axis]}, so goes straight into the support"
                yield boundary.keys[value], f"{problem}. Move its region, or free that axis."


def _idle_rigid_bodies(model: Model) -> Warnings:
    boundary, scene = model.boundary, model.keys
    acting = [key for key, schedule in zip(boundary.keys, boundary.schedules, strict=True) if schedule != 0]
    if scene.initial or boundary.steered is not None or not all(key.startswith("rigid.") for key in acting):
        return
    moving = [body for body in boundary.rigid if any(key.startswith(f"rigid.{body.name}.") for key in acting)]
    values = boundary.values(np.linspace(0, _end_time(model), 21))
    for body in moving:
        points, path = model.surface_points(), values[:, body.first_value :][:, : scene.model.dimension]
        each = [body.shape.distance(points - moved).min(initial=np.inf) for moved in (0, *path)]
        first, *gaps = model.processes.least(np.array(each))
        if min(gaps) < min(first, scene.model.spacing / 2):  # it may touch between two of those points
            return
    for body in moving[:1]:
        problem = "never pushes on a body, so nothing is loaded"
        yield f"rigid.{body.name}", f"{problem}. Check its place, and the sign of its motion."


def _missed_patches(model: Model) -> Warnings:
    """On the grid, a cell's face is loaded wholly or not at all."""
    regions, areas = model.regions, model.derived()["traction_areas"]
    for name, area in areas.items() if model.grid else ():
        load = model.keys.loads[name]
        if not isinstance(load.on, Shape):
            continue
        whole, trimmed = (surface_in(regions, regions.facets, load.on, None, trim) for trim in (False, True))
        counted, true = (float(model.domain.sum(facets.area)) for facets in (whole, trimmed))
        if abs(counted - area) < 1e-3 * area and true and abs(error := area / true - 1) > _BEARABLE_AREA:
            problem = f"has edges that miss the grid, so the loaded area is {abs(error):.0%} too"
            mend = "Put them on the edges of cells, or give the total as a force."
            yield f"loads.{name}.on", f"{problem} {'large' if error > 0 else 'small'}. {mend}"


def _of_probes(model: Model) -> Warnings:
    boundary, domain = model.boundary, model.domain
    for name, keys in model.keys.probes.items():
        for hold in boundary.holds.get(keys.reaction, ()) if isinstance(keys, ReactionProbe) else ():
            holders = boundary.holder[np.abs(hold.direction).argmax(), hold.chosen]
            other = int(domain.max(holders[holders != hold.value], FREE))
            if other != FREE and hold.direction @ model.probes[name].direction:
                problem = f"leaves out the nodes that {boundary.keys[other]} holds too, since that comes later"
                yield f"probes.{name}", f"{problem}. Part the two regions, or change their order."
        if isinstance(gauge := model.probes[name].gauge, SectionGauge):
            for plate, held in boundary.plates.items():
                if gauge.divides(held.chosen):
                    problem = f"cuts through the plate constraints.{plate}, and cannot see the force inside it"
                    yield f"probes.{name}.section", f"{problem}. Move it clear of the plate."
