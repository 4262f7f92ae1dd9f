"""The bonds of a lattice: one stencil, in lanes, with alike blocks sharing their rows."""

import numpy as np

from ..law.family import Floats, Neighbourhood
from ..scene.shapes import Mask
from .bonds import Bonds, Rows, segment_starts
from .cracks import Cut
from .grid import Grid, needed_cells
from .hashing import mix
from .materials import Materials
from .nodes import Ints, Nodes
from .stress_fit import stress_fits
from .surfaces import SurfaceWeights

_BONDS_AT_ONCE = 2_000_000


class _FamilyWeights:
    """The paper's surface correction, from the volumes of the families at both ends, in the form of SurfaceWeights."""

    def __init__(self, rules: Neighbourhood, offset: Ints, family: Floats) -> None:
        self._rules, self._offset, self._family = rules, offset, family
        self.shared = np.unique(family, return_inverse=True)[1].astype(np.uint64)
        self.own = np.zeros(1, np.uint64)

    def factors(self, cell: Ints, bond: Ints) -> Floats:
        return self._rules.correction(self._family[cell], self._family[cell + self._offset[bond]])


def lattice_bonds(
    nodes: Nodes, grid: Grid, rules: Neighbourhood, materials: Materials, held: Mask, cuts: dict[str, Cut], lanes: int
) -> Bonds:
    sites = nodes.sites
    stencil = rules.stencil[np.argsort(rules.stencil @ grid.strides)]
    offset, vector = stencil @ grid.strides, stencil * rules.spacing
    length = np.linalg.norm(vector, axis=1)
    volume = rules.cell_volume * rules.partial(length, rules.spacing)

    kind, severed, cut = _bond_kinds(nodes, grid, rules, stencil, volume, materials.classes(held), cuts)
    bonded = np.zeros(len(nodes))
    for kinds, share in zip(kind, volume, strict=True):
        bonded += share * (kinds > 0)
    weights: _FamilyWeights | SurfaceWeights
    if grid.faces and rules.surface_correction:
        extents = grid.faces.extents(*nodes.position.shape)
        weights = SurfaceWeights(
            rules, stencil, grid.strides, sites, kind > 0, nodes.position, extents, [*cuts.values()]
        )
    else:
        weights = _FamilyWeights(rules, offset, sites.spread(bonded + rules.cell_volume, 1.0))

    lane = grid.along % lanes
    place, block = np.unique(sites.cell - lane, return_inverse=True)
    node_at = np.full((len(place), lanes), -1)
    node_at[block, lane] = np.arange(len(nodes))
    _, example, pattern = np.unique(_signatures(kind, offset, weights, sites.cell, node_at), True, True)
    by_first_use = np.argsort(example)  # so that rows lie in memory in the order that they are read
    example, pattern = example[by_first_use], np.argsort(by_first_use)[pattern]

    parts, counts, fits = [], [], []
    weight = (rules.influence(length) * volume if rules.paper else rules.weights(stencil)) * rules.cell_volume / length
    for blocks in np.array_split(example, 1 + len(example) * len(offset) * lanes // _BONDS_AT_ONCE):
        node = node_at[blocks]
        kinds = (kind[:, node] * (node >= 0)).transpose(1, 0, 2)  # by pattern, offset and lane
        materials.require_defined(kinds.ravel())
        follows = materials.segment[kinds][:, None] == np.arange(1 + len(materials.laws))[:, None, None]
        used = follows.any(axis=-1)
        p, segment, k = np.nonzero(used)
        cell = place[blocks[p], None] + np.arange(lanes)
        correction = weights.factors(cell, k[:, None])
        stiffness = follows[p, segment, k] * materials.modulus[kinds[p, k]] * weight[k, None] * correction
        if not rules.paper:
            area = follows[p, segment, k] * (weight * length)[k, None] * correction
            fits.append(stress_fits(p, len(blocks), vector[k], area, rules))
        parts.append(Rows.tabulate(offset[k], vector[k], volume[k], stiffness, segment, materials.laws))
        counts.append(used.sum(axis=-1))
    return Bonds(
        lanes=lanes,
        sites=sites,
        slot=block * lanes + lane,
        place=place,
        pattern=pattern,
        start=segment_starts(np.concatenate(counts)),
        rows=Rows.join(parts),
        stress_fit=np.concatenate(fits) if fits else None,
        precrack=severed / np.maximum(severed + bonded, 1e-300),
        cut=cut,
        near=1.01 * rules.spacing,
        touching=1.01 * rules.spacing,
    )


def _bond_kinds(
    nodes: Nodes,
    grid: Grid,
    rules: Neighbourhood,
    stencil: Ints,
    volume: Floats,
    classes: tuple[Ints, Ints],
    cuts: dict[str, Cut],
) -> tuple[Ints, Floats, dict[str, int]]:
    """The kind of bond at each offset of each node; the volume that cracks cut from each; and the cuts by crack."""
    (own, table), cell = classes, nodes.sites.cell
    everywhere = nodes.sites.spread(own, len(table) - 1)
    filled = everywhere < len(table) - 1
    rim = np.flatnonzero(~_eroded(filled.reshape(grid.shape), rules.reach).ravel()[cell])
    rim_cell, row = cell[rim], own.astype(np.int32) * len(table)
    near = {name: np.flatnonzero(cut.near(nodes.position, rules.horizon)) for name, cut in cuts.items()}
    kind = np.empty((len(stencil), len(nodes)), table.dtype)
    severed, counts = np.zeros(len(nodes)), dict.fromkeys(cuts, 0)
    for kinds, step, share in zip(kind, stencil, volume, strict=True):
        kinds[:] = table.ravel().take(row + everywhere.take(cell + step @ grid.strides))
        for group in needed_cells(step, rules):  # a bond must stay in the material
            kinds[rim[~filled[rim_cell + (group @ grid.strides)[:, None]].any(axis=0)]] = 0
        lost = []
        for name, close in near.items():
            close = close[kinds[close] > 0]
            lost.append(
                close[cuts[name].crosses(nodes.position[close], (grid.index[close] + step + 0.5) * rules.spacing)]
            )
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


def _signatures(
    kind: Ints, offset: Ints, weights: _FamilyWeights | SurfaceWeights, cell: Ints, node_at: Ints
) -> np.ndarray:
    """A hash of all that decides a block's rows: the kinds of its bonds, and what their weights come from.

    Among a million distinct blocks, the chance that any two share a hash is 3 in 10⁸.
    """
    shared = weights.shared << np.uint64(16)
    of_node = np.zeros(len(cell) + 1, np.uint64)  # the extra one stands for an empty lane
    for start in range(0, len(cell), 2**15):  # in pieces that stay in the cache
        piece = slice(start, min(start + 2**15, len(cell)))
        state = shared[cell[piece]] + np.uint64(1)
        for kinds, step in zip(kind[:, piece], offset, strict=True):
            state = mix(state, shared.take(cell[piece] + step) * (kinds > 0) + kinds)
        of_node[piece] = state
    of_node[:-1] = mix(of_node[:-1], weights.own)
    of_block = np.zeros(len(node_at), np.uint64)
    for lane in node_at.T:
        of_block = mix(of_block, of_node[lane])
    return of_block
