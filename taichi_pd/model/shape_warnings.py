"""Warnings for shapes that the grid does not show as they were drawn."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import BaseModel

from ..array_types import Floats, Ints
from ..errors import Warnings
from ..geometry.solids import Solid, bond_groups
from ..scene.shapes import Polygon
from .model import Model

_TOUCHING = 0.02  # spacings. A narrower gap is taken for rounding.
_OVERFULL = 1.45  # a lattice that is jittered to this `packing` is about 4% too soft
_MOST_SAMPLES = 60  # along one side
_MOST_CORNERS = 1000


def shape_warnings(model: Model) -> Warnings:
    scene, spacing = model.keys, model.keys.model.spacing
    for name in scene.cracks:
        if not model.precracks.cut_ends[f"cracks.{name}"]:
            yield f"cracks.{name}", "cuts no bond. It must reach half a spacing or more into a body."
    for solid in model.regions.solids:
        key, (first, last) = f"bodies.{solid.name}", solid.geometry.bounds()
        yield from _bridged_gaps(model, solid, f"{key}.shape", solid.geometry)
        if not solid.mesh and (packing := getattr(solid.geometry, "packing", 1)) > _OVERFULL:
            problem = f"has volumes that in places claim {packing:.2g} times the space, so its stiffness will be wrong"
            mend = "Place the particles evenly, and check their volumes: in 2D each is area times model.thickness."
            yield f"{key}.shape.particles", f"{problem}. {mend}"
        for number, hole in enumerate(solid.body.subtract):
            low, high = hole.bounds()
            if np.any((high <= first) | (low >= last)):
                yield f"{key}.subtract[{number}]", "lies outside the body. Check its place and its unit."
            elif np.min(high - low) < spacing:
                problem = "is thinner than a spacing, so may remove nothing. For a slit, use a crack."
                yield f"{key}.subtract[{number}]", problem
            else:
                yield from _bridged_gaps(model, solid, f"{key}.subtract[{number}]", hole)
    for key, corners in _outlines(scene, ""):
        if len(corners) <= _MOST_CORNERS and _crosses_itself(np.array(corners)):
            yield key, "has sides that cross. Give its corners in order around it."
    if loose := int(model.domain.sum(model.bonds.node_stiffness == 0)):
        yield "bodies", f"have {loose} nodes with no bond. A finer spacing or a longer horizon would join them."


def _bridged_gaps(model: Model, solid: Solid, key: str, shape: Any) -> Warnings:
    """The grid sees a gap only if a cell's centre lies in it."""
    regions, spacing = model.regions, solid.spacing
    if not model.grid or solid.body.weld or (solid.mesh and (solid.mesh.mesh.ties or len(regions.solids) == 1)):
        return
    points, normal, size = _on_sides(shape, spacing)
    beside = [_group_at(regions.solids, points + side * _TOUCHING * spacing * normal) for side in (1, -1)]
    free = (beside[0] < 0) != (beside[1] < 0)
    points = points + np.where(beside[0] < 0, 1, -1)[:, None] * _TOUCHING * spacing * normal  # just outside
    points, size, group = points[free], size[free], np.maximum(*beside)[free]
    across = np.eye(points.shape[1])[np.abs(normal[free]).argmax(axis=1)]
    start = points - across * ((points - model.nodes.symmetry.origin - spacing / 2) % spacing)
    end = start + spacing * across
    bridged = (_group_at(regions.solids, start) == group) & (_group_at(regions.solids, end) == group)
    for crack in regions.cracks if bridged.any() else ():
        bridged &= ~crack.crosses(start, end)
    if size[bridged].sum() > (2 * regions.horizon) ** (points.shape[1] - 1):  # more than a sharp corner has
        place = ", ".join(f"{x * 1e3:.3g}" for x in points[bridged][bridged.sum() // 2])
        problem = f"leaves a gap at ({place}) mm that is narrower than a spacing, so the grid bonds across it"
        yield key, f"{problem}. Close the gap; or to keep it, add a crack or set bonded = false."


def _group_at(solids: list[Solid], points: Floats) -> Ints:
    """The `bond_groups` of the bodies there, or −1."""
    found = np.full(len(points), -1)
    for solid, group in zip(solids, bond_groups(solids), strict=True):
        low, high = solid.geometry.bounds()
        if (near := np.all((points > low - solid.spacing) & (points < high + solid.spacing), axis=1)).any():
            found[np.flatnonzero(near)[solid.contains(points[near])]] = group
    return found


def _on_sides(shape: Any, spacing: float) -> tuple[Floats, Floats, Floats]:
    """Points on a polygon or else on the bounding box, with their normals and the size that each stands for."""
    if isinstance(shape, Polygon):
        corners = np.array(shape.polygon)
        sides = [(start, edge[None]) for start, edge in zip(corners, np.roll(corners, -1, 0) - corners, strict=True)]
    else:
        low, high = shape.bounds()
        edges = np.diag(high - low)
        sides = [(low + k * edge, np.delete(edges, axis, 0)) for axis, edge in enumerate(edges) for k in (0, 1)]
    parts = []
    for start, edges in sides:
        lengths = np.linalg.norm(edges, axis=1)
        counts = np.clip(np.ceil(lengths / spacing), 1, _MOST_SAMPLES).astype(int)
        points = start + ((np.indices(counts).reshape(len(counts), -1).T + 0.5) / counts) @ edges
        normal = np.tile(np.linalg.svd(edges)[2][-1], (len(points), 1))
        parts.append((points, normal, np.full(len(points), lengths.prod() / len(points))))
    points, normal, size = map(np.concatenate, zip(*parts, strict=True))
    return points, normal, size


def _outlines(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    """The corners of each polygon in a part of the scene, with its key."""
    if isinstance(value, list):
        for number, item in enumerate(value if value and isinstance(value[0], BaseModel) else ()):
            yield from _outlines(item, f"{key}[{number}]")
    elif isinstance(value, dict | BaseModel):
        for name, item in dict(value).items():
            if name in ("polygon", "section") and isinstance(item, list):
                yield f"{key}.{name}"[1:], item
            else:
                yield from _outlines(item, f"{key}.{name}")


def _crosses_itself(corners: Floats) -> bool:
    corners = corners - corners.mean(axis=0)
    flat = corners @ np.linalg.svd(corners, full_matrices=False)[2][:2].T @ [1, 1j]
    edge = np.roll(flat, -1) - flat
    left = (edge.conj()[:, None] * (flat - flat[:, None])).imag  # by side and corner
    left[np.abs(left) < 1e-9 * np.abs(flat).max() ** 2] = 0
    parted = left * np.roll(left, -1, axis=1) < 0
    return bool((parted & parted.T).any())
