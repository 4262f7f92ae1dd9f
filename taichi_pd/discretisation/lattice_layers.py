"""The bonds of a lattice that pass through several materials. Those that see the same are traced only once."""

from dataclasses import replace
from itertools import product

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..hashing import hash_rows, mix
from ..scene.shapes import Box
from .grid import Grid
from .layers import Layers, contrast_of, contrast_terms
from .material_map import Contrast, MaterialMap
from .regions import Regions

_INSET = 0.4999  # from a node to the points that tell whether a boundary cuts its cell, in spacings
_SIGHT = 3  # cells beyond its horizon, in which a boundary may still shift the end of a node's bond


def through_layers(
    regions: Regions, grid: Grid, stencil: Ints, materials: MaterialMap, held: Mask, kind: Ints
) -> tuple[Ints, Floats]:
    """The nodes that are near another material, and the modulus of each of their bonds. It also mends their `kind`."""
    nodes, domain, spacing = regions.nodes, regions.nodes.domain, regions.spacing
    if not materials.has_layers:
        return np.zeros(0, int), np.zeros((len(stencil), 0))
    classes = materials.classes(held)[0]
    phase, everywhere = classes // 2, grid.cells.spread(classes, -1)

    def locate(points: Floats) -> Ints:
        return grid.cell_at(np.floor((points - nodes.symmetry.origin) / spacing).astype(np.int64))

    def centres(index: Ints) -> Floats:
        return np.asarray(nodes.symmetry.origin + (index + 0.5) * spacing)

    materials.is_mixed |= _sees_another(grid, phase, stencil)
    mixed, is_mixed = np.flatnonzero(materials.is_mixed), grid.cells.spread(materials.is_mixed, False)
    host, is_grain = phase.copy(), materials.is_grain[phase]
    host[is_grain] = materials.phase_at(nodes.position[is_grain])
    around = np.array(list(product((-1, 0, 1), repeat=stencil.shape[1])))
    border = np.flatnonzero(_sees_another(grid, host, around) & ~is_grain)
    inner = centres(grid.index[border, None] + _INSET * around)
    is_cut = materials.phase_at(inner.reshape(-1, inner.shape[2])).reshape(inner.shape[:2]) != phase[border, None]
    own_known = phase.copy()
    own_known[border[is_cut.any(axis=1)]] = -1
    layers = Layers(materials, regions, locate, np.append(domain.spread(own_known, -1), -1))
    own_shifts = np.zeros(nodes.position.shape)
    own_shifts[border] = layers.shifts(centres(grid.index[border]), phase[border])
    shifts, known = grid.cells.spread(own_shifts, 0, lambda signs: own_shifts * signs), grid.cells.spread(own_known, -1)
    is_shifted, has_grains = np.count_nonzero(shifts, axis=1) > 0, materials.is_grain.any()

    moduli, view = materials.modulus[kind[:, mixed]], _views(regions, centres(grid.index[mixed]), domain.cell[mixed])
    for k, step in enumerate(stencil):
        chosen = np.flatnonzero((kind[k, mixed] > 0) & is_mixed[domain.cell[mixed] + step @ grid.strides])
        node = mixed[chosen]
        ends = domain.cell[node] + [[0], [step @ grid.strides]]
        path = known[ends[0] + (_cells_touched(step) @ grid.strides)[:, None]]
        shifted = is_shifted[ends].any(axis=0)  # so that it may meet a grain beside its path
        shapes = np.where(shifted & has_grains, ~ends[0], view[chosen] * (shifted | (path < 0).any(axis=0)))
        _, first, each = np.unique(hash_rows(np.vstack([shapes, everywhere[ends], path]).T), True, True)
        index, ends = grid.index[node[first]], ends[:, first]
        found = layers.bonds(
            centres(index), centres(index + step), everywhere[ends], kind[k, node[first]], [*shifts[ends]]
        )
        kind[k, node], moduli[k, chosen] = (values[each] for values in found)

    materials.contrast = _contrast(regions, grid, stencil, materials, layers, mixed, kind[:, mixed], moduli, phase)
    return mixed, moduli


def _sees_another(grid: Grid, phase: Ints, steps: Ints) -> Mask:
    found, everywhere = np.zeros(len(phase), bool), grid.cells.spread(phase, -1)
    for offset in steps @ grid.strides:
        found |= ((other := everywhere[grid.cells.cell + offset]) >= 0) & (other != phase)
    return found


def _cells_touched(step: Ints) -> Ints:
    """By a bond, even at a corner."""
    points = np.linspace(0, step, 2 * np.lcm.reduce(np.abs(step[step != 0])) + 1)  # with each crossing of a face
    corners = np.array(list(product((-0.01, 0.01), repeat=len(step))))
    return np.unique(np.rint(points[:, None] + corners).reshape(-1, len(step)).astype(int), axis=0)


def _views(regions: Regions, position: Floats, cell: Ints) -> Ints:
    """A number that is the same for two nodes only if the bodies lie alike around them. Only plain boxes can tell."""
    sight, spacing = regions.rules.reach + _SIGHT, regions.spacing

    def seen(distance: Floats) -> Ints:
        return np.rint(np.clip(distance / spacing, -sight, sight) * 1e9).astype(np.int64)

    view = hash_rows(seen(regions.nodes.symmetry.height(position)))
    for solid in regions.solids:
        low, high = (seen(corner - position) for corner in solid.geometry.bounds())
        is_near = ((low < sight * 1e9) & (high > -sight * 1e9)).all(axis=1)
        is_plain = isinstance(solid.geometry, Box) and not solid.body.subtract
        view = mix(view, is_near * hash_rows(np.hstack([low, high]) if is_plain else cell[:, None] + 1))
    return view.view(np.int64)


def _contrast(
    regions: Regions, grid: Grid, stencil: Ints, materials: MaterialMap, layers: Layers, mixed: Ints, kind: Ints,
    moduli: Floats, phase: Ints,
) -> Contrast:  # fmt: skip
    """`kind` and `moduli` are those of the `mixed` nodes' bonds."""
    count, weights = len(phase), regions.rules.stiffness_shares(stencil)
    compliance, own = grid.cells.spread(materials.compliance[phase], 0.0), materials.compliance[phase[mixed]]
    border = np.flatnonzero(_sees_another(grid, phase, stencil[np.abs(stencil).sum(axis=1) == 1])[mixed])
    extents = layers.extents(regions.nodes.position[mixed[border]], phase[mixed[border]])
    sums, volume = np.zeros((3, count)), np.ones(count)
    for step, weight, kinds, modulus in zip(stencil, weights, kind, moduli, strict=True):
        far = compliance[grid.cells.cell[mixed] + step @ grid.strides]
        sums[:, mixed] += contrast_terms(weight * (kinds > 0), modulus, own, far)
        if np.abs(step).sum() == 1:
            beside = (materials.is_in_series[kinds] & (own != far))[border]
            extent = extents[beside, np.abs(step).argmax(), int(step.sum() > 0)]
            volume[mixed[border[beside]]] += np.minimum(extent, 1) - 0.5
    return replace(contrast_of(sums), volume=np.maximum(volume, 0))
