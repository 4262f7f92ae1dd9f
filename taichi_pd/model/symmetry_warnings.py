"""Warnings for what is not as symmetric as the scene says, and for constraints that stand for a plane of symmetry."""

import re

import numpy as np

from ..array_types import Mask
from ..errors import Warnings
from ..scene.boundary_keys import AXES
from .model import Model

_LIGAMENT = 0.4  # of a body's section. A bearing is narrower.


def symmetry_warnings(model: Model) -> Warnings:
    yield from _constraints_as_planes(model)
    images = model.bonds.to_images()
    for axis in model.nodes.symmetry.axes:
        across = images[(images.signs[:, axis] < 0) & (images.offset == 0) & (images.length <= model.bonds.near)]
        beside = np.isin(np.arange(len(model.nodes)), across.node)
        if not model.domain.any(beside) and model.keys.contact is None:
            yield f"model.symmetry.{AXES[axis]}", "touches no body, so holds nothing. Move it onto the body's side."
        yield from _across_the_plane(model, axis, beside)
    if model.reinforcement:
        bars = model.reinforcement.bars
        for ends, inner in ((bars.start[:-1], bars.start[:-1] + 1), (bars.start[1:] - 1, bars.start[1:] - 2)):
            own, next_one = (model.nodes.symmetry.height(bars.position[points]) for points in (ends, inner))
            short = (own > model.nodes.symmetry.margin) & (own < model.keys.model.spacing) & (next_one > 1.5 * own)
            for kind in np.unique(bars.kind[ends[short.any(axis=1)]]):
                problem = "ends just short of a plane of symmetry, so is not joined to its image. Take it to the plane."
                yield f"reinforcement.{list(model.keys.reinforcement)[kind]}", problem


def _across_the_plane(model: Model, axis: int, beside: Mask) -> Warnings:
    """`beside` has the nodes that are bonded to their own images."""
    boundary, letter = model.boundary, AXES[axis]
    problem = f"acts across the plane of model.symmetry.{letter}, so its image acts the other way. Model the whole."
    for number in range(len(boundary.load_names)):
        value = boundary.first_load + number * model.keys.model.dimension + axis
        if boundary.schedules[value] != 0 and model.domain.any(beside & (boundary.load_shapes[number] != 0)):
            yield boundary.keys[value], problem
    for hold in (hold for holds in boundary.holds.values() for hold in holds):
        if hold.direction[axis] and boundary.schedules[hold.value] != 0 and model.domain.any(beside & hold.chosen):
            yield boundary.keys[hold.value], problem
    for body in boundary.rigid:
        low, high = body.shape.bounds()[:, axis] - model.nodes.symmetry.origin[axis]
        if low < 0 < high and boundary.schedules[body.first_value + axis] != 0:
            yield boundary.keys[body.first_value + axis], problem
    if model.domain.any(beside & (boundary.initial["velocity"][axis] != 0)):
        yield "initial", problem


def _constraints_as_planes(model: Model) -> Warnings:
    """Such a constraint holds one face of a body, along its normal alone."""
    materials, boundary, domain = model.materials, model.boundary, model.domain
    cracks = np.array([name in materials.nonlinear for name in model.keys.materials])[materials.material]
    for name, (hold, *others) in (
        (name, holds) for name, holds in boundary.holds.items() if name not in boundary.plates
    ):
        axis = int(np.abs(hold.direction).argmax())
        if others or abs(hold.direction[axis]) < 1 or boundary.schedules[hold.value] != 0:
            continue
        if domain.any(hold.chosen & cracks) and _is_a_section(model, name, hold.chosen & cracks, axis):
            place = domain.sum(model.nodes.position[hold.chosen, axis]) / domain.sum(hold.chosen)
            low, high = (end(model.nodes.position[cracks, axis]) for end in (domain.min, domain.max))
            half = model.keys.model.spacing / 2
            place = round((low - half if place < (low + high) / 2 else high + half) / model.keys.units.length, 9) + 0.0
            problem = (
                "seems to stand for a plane of symmetry. Its nodes cannot crack, so a crack near it will be too strong"
            )
            yield f"constraints.{name}", f"{problem}. Replace it with model.symmetry = {{ {AXES[axis]} = {place:g} }}."


def _is_a_section(model: Model, name: str, held: Mask, axis: int) -> bool:
    """And not a bearing, or the grip at one end of a bar that is loaded along its length."""
    domain, rules, boundary = model.domain, model.keys.model.rules, model.boundary
    body = np.isin(model.nodes.body, np.flatnonzero(domain.sum_by(model.nodes.body[held], len(model.keys.bodies))))
    place = model.nodes.position[:, axis]
    (first, last), (low, high) = ((domain.min(place[chosen]), domain.max(place[chosen])) for chosen in (held, body))
    depth = min(last - low, high - first)
    if depth > 2 * rules.horizon:
        return False
    if re.search("(?i)symm|sym(?![a-z])|mirror", name):
        return True
    from_face = np.abs(place - (low if last - low < high - first else high)) / rules.spacing
    layers = domain.sum_by((from_face[body] + 0.5).astype(int), int((high - low) / rules.spacing) + 2)
    share = domain.sum(held & (from_face < 0.5)) / np.median(layers[layers > 0])
    acting = [key for key, schedule in zip(boundary.keys, boundary.schedules, strict=True) if schedule != 0]
    sideways = any("rotation" in key or key.endswith(".moment") for key in acting) or any(
        key.endswith((f".{AXES[other]}", f"[{other}]")) for key in acting for other in {0, 1, 2} - {axis}
    )
    return bool(share > _LIGAMENT and (sideways or share < 0.95))
