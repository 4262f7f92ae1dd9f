"""The bonds of a lattice, where every node has the same stencil but for those that are missing."""

from functools import partial

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..backend.device import Device
from ..geometry.cracks import Cut
from ..hashing import mix
from ..lanes.packing import Families, Stencil, lanes_for, pack_lattice
from ..lanes.table import BondTable
from ..law.family import Neighbourhood
from .grid import Grid, needed_cells
from .images import FoldedStencil
from .lattice_layers import through_layers
from .material_map import NO_BOND, MaterialMap
from .nodes import Nodes, Precracks
from .regions import Regions
from .stress_fit import stress_fits
from .surface_weights import SurfaceWeights


class _FamilyWeights:
    """The paper's surface correction, from the volumes of the families at both ends, in the form of SurfaceWeights."""

    def __init__(self, rules: Neighbourhood, offset: Ints, family: Floats) -> None:
        self._rules, self._offset, self._family = rules, offset, family
        self.of_cells = np.unique(family, return_inverse=True)[1].astype(np.uint64)
        self.own = np.zeros(1, np.uint64)

    def factors(self, cell: Ints, bond: Ints) -> Floats:
        return self._rules.correction(self._family[cell], self._family[cell + self._offset[bond]])


def lattice_bonds(
    regions: Regions,
    grid: Grid,
    rules: Neighbourhood,
    materials: MaterialMap,
    held: Mask,
    cuts: dict[str, Cut],
    device: Device | None,
) -> tuple[BondTable, Precracks]:
    nodes, domain = regions.nodes, regions.nodes.domain
    stencil = rules.stencil[np.argsort(rules.stencil @ grid.strides)]
    offset, vector = stencil @ grid.strides, stencil * rules.spacing
    length = np.linalg.norm(vector, axis=1)
    volume = rules.cell_volume * rules.partial(length, rules.spacing)

    kind, severed, cut = _bond_kinds(nodes, grid, rules, stencil, volume, materials, held, cuts)
    mixed, moduli = through_layers(regions, grid, stencil, materials, held, kind)
    bonded = np.zeros(len(nodes))
    for kinds, share in zip(kind, volume, strict=True):
        bonded += share * (kinds > 0)
    weights: _FamilyWeights | SurfaceWeights
    if grid.faces and rules.surface_correction:
        extents = grid.faces.extents(*nodes.position.shape)
        weights = SurfaceWeights(
            rules, stencil, grid.strides, grid.cells, kind > 0, nodes.position, extents, [*cuts.values()]
        )
    else:
        weights = _FamilyWeights(rules, offset, grid.cells.spread(bonded + rules.cell_volume, 1.0))

    weight = (rules.influence(length) * volume if rules.paper else rules.weights(stencil)) * rules.cell_volume / length

    def describe(chosen: Ints) -> Families:
        kinds = kind[:, chosen].T
        materials.require_defined(kinds.ravel())
        correction = weights.factors(domain.cell[chosen, None], np.arange(len(offset)))
        modulus, is_mixed = materials.modulus[kinds], np.isin(chosen, mixed)
        modulus[is_mixed] = moduli[:, np.searchsorted(mixed, chosen[is_mixed])].T
        stiffness = modulus * weight * correction
        law, area = materials.law[kinds], weight * length * correction
        if not nodes.symmetry:
            return Families(law, stiffness, area, modulus)
        law = np.where(folded.applies(grid.index[chosen]), law[:, folded.bond], NO_BOND)
        return Families(law, *(values[:, folded.bond] for values in (stiffness, area, modulus)))

    folded, signature = FoldedStencil(stencil, nodes.symmetry), _signatures(kind, offset, weights, domain.cell)
    for row in moduli:
        signature[mixed] = mix(signature[mixed], row.view(np.uint64))
    for depth in folded.depths(grid.index).T if nodes.symmetry else ():
        signature = mix(signature, depth.astype(np.uint64))
    fit = None if rules.paper else partial(stress_fits, rules)
    bonds = Stencil(folded.step @ grid.strides, vector[folded.bond], volume[folded.bond], folded.signs)
    lanes = lanes_for(device, [*materials.laws, *materials.node_laws.values()])
    table = pack_lattice(lanes, domain, grid.along, bonds, signature, describe, materials.laws, fit)
    return table, Precracks.of(domain, severed, bonded, cut)


def _bond_kinds(
    nodes: Nodes,
    grid: Grid,
    rules: Neighbourhood,
    stencil: Ints,
    volume: Floats,
    materials: MaterialMap,
    held: Mask,
    cuts: dict[str, Cut],
) -> tuple[Ints, Floats, dict[str, int]]:
    """The kind of bond at each offset of each node; the volume that cracks cut from each; and the cuts by crack."""
    (own, table), cell = materials.classes(held), nodes.domain.cell
    everywhere = grid.cells.spread(own, len(table) - 1)
    group = np.zeros(len(nodes), np.int16) if materials.group is None else materials.group
    filling = grid.cells.spread(group, -1)  # to a node, a body that it is not bonded to is as empty space
    deep = np.zeros(grid.shape, bool)
    for label in np.flatnonzero(np.bincount(group)):
        deep |= _eroded(filling.reshape(grid.shape) == label, rules.reach)
    rim = np.flatnonzero(~deep.ravel()[cell])
    rim_cell, rim_group, in_table = cell[rim], group[rim], own.astype(np.int32) * len(table)
    near = {name: np.flatnonzero(cut.near(nodes.position, rules.horizon)) for name, cut in cuts.items()}
    kind = np.empty((len(stencil), len(nodes)), table.dtype)
    severed, counts = np.zeros(len(nodes)), dict.fromkeys(cuts, 0)
    for kinds, step, share in zip(kind, stencil, volume, strict=True):
        kinds[:] = table.ravel().take(in_table + everywhere.take(cell + step @ grid.strides))
        for cells in needed_cells(step, rules):  # a bond must stay in the material
            kinds[rim[(filling[rim_cell + (cells @ grid.strides)[:, None]] != rim_group).all(axis=0)]] = 0
        lost = []
        for name, close in near.items():
            close = close[kinds[close] > 0]
            far = nodes.symmetry.origin + (grid.index[close] + step + 0.5) * rules.spacing
            lost.append(close[cuts[name].crosses(nodes.position[close], far)])
            counts[name] += len(lost[-1])
        if lost:
            gone = np.concatenate(lost)
            kinds[gone] = 0
            severed[gone] += share
    return kind, severed, counts


def _eroded(filled: Mask, reach: int) -> Mask:
    """Cells with no empty cell within `reach` along every axis."""
    for axis in range(filled.ndim):
        for _ in range(reach):
            filled = filled & np.roll(filled, 1, axis) & np.roll(filled, -1, axis)
    return filled


def _signatures(kind: Ints, offset: Ints, weights: _FamilyWeights | SurfaceWeights, cell: Ints) -> np.ndarray:
    """A hash of all that decides a node's family: the kinds of its bonds, and what their weights come from."""
    of_cells, signature = weights.of_cells << np.uint64(16), np.zeros(len(cell), np.uint64)
    for start in range(0, len(cell), 2**15):  # in pieces that stay in the cache
        piece = slice(start, start + 2**15)
        state = of_cells[cell[piece]] + np.uint64(1)
        for kinds, step in zip(kind[:, piece], offset, strict=True):
            state = mix(state, of_cells.take(cell[piece] + step) * (kinds > 0) + kinds)
        signature[piece] = state
    return mix(signature, weights.own)
