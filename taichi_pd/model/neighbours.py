"""The bonds of irregular particles: neighbour lists, as one pattern of one lane for each node."""

import numpy as np
from scipy.spatial import KDTree

from ..errors import InputError
from ..inputs.limits import BONDS_PER_NODE
from ..law.family import ROUNDING, Neighbourhood
from ..scene.shapes import Mask
from ..team import Team
from .bonds import Bonds, Rows, segment_starts
from .clouds import Cloud, cell_size
from .cracks import Cut
from .grid import fill_lattice, needed_cells
from .materials import Materials
from .nodes import Ints, Nodes, Sites
from .particle_weights import fitted_factors, lattice_factors, lattice_index
from .solids import Solid
from .stress_fit import stress_fits


def gather_particles(solids: list[Solid], rules: Neighbourhood) -> Nodes:
    """The nodes of all bodies in one list. Bodies made of shapes or meshes give their lattice nodes."""
    parts = []
    for number, solid in enumerate(solids):
        if isinstance(solid.geometry, Cloud):
            position, volume = solid.geometry.position, solid.geometry.volume
            kept = solid.spared(position)
        else:
            filled = fill_lattice([solid], rules, Team())[0]
            position, volume, kept = filled.position, filled.volume, np.ones(len(filled), bool)
        for later in solids[number + 1 :] if len(position) else ():
            kept &= ~later.contains(position)
        parts.append((position[kept], volume[kept], np.full(kept.sum(), number, np.int16)))
    position, volume, body = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    return Nodes(position, volume, body, Sites(np.arange(len(body)), len(body), 0, Team()))


def neighbour_bonds(
    nodes: Nodes, rules: Neighbourhood, materials: Materials, held: Mask, cuts: dict[str, Cut]
) -> Bonds:
    position, size, tree = nodes.position, cell_size(nodes.volume, rules), KDTree(nodes.position)
    sample = position[:: 1 + len(nodes) // 2000]
    if (most := tree.query_ball_point(sample, rules.horizon, return_length=True).max()) > BONDS_PER_NODE:
        raise InputError(f"gives {most} bonds on one node; the limit is {BONDS_PER_NODE}. Shrink it.", "model.horizon")
    i, j = tree.query_pairs(rules.horizon * (1 + ROUNDING), output_type="ndarray").T
    index = lattice_index(nodes, rules)
    kept = rules.joins(np.linalg.norm(position[j] - position[i], axis=1))
    kept &= _stays_inside(nodes, rules, tree, index, i, j)
    i, j = np.concatenate([i[kept], j[kept]]), np.concatenate([j[kept], i[kept]])
    length = np.linalg.norm(position[j] - position[i], axis=1)
    volume = nodes.volume[j] * rules.partial(length, (size[i] + size[j]) / 2)

    lost, cut = np.zeros(len(i), bool), {}
    for name, crack in cuts.items():
        close = np.flatnonzero(crack.near(position, rules.horizon)[i])
        close = close[crack.crosses(position[i[close]], position[j[close]])]
        lost[close], cut[name] = True, len(close)
    severed, bonded = (np.bincount(i, volume * mask, len(nodes)) for mask in (lost, ~lost))
    family = nodes.volume + bonded

    classes, table = materials.classes(held)
    kind = table[classes[i], classes[j]]
    materials.require_defined(kind[~lost])
    order = np.lexsort((j, materials.segment[kind], i))
    i, j, kind, length, volume = (column[order[~lost[order]]] for column in (i, j, kind, length, volume))
    segment, segments = materials.segment[kind], 1 + len(materials.laws)
    vector, weight = position[j] - position[i], rules.influence(length) * volume * nodes.volume[i] / length
    if rules.paper:
        weight = weight * rules.correction(family[i], family[j])
    elif index is not None:
        weight = rules.weights(index[j] - index[i]) * nodes.volume[i] / length
        weight *= lattice_factors(rules, index, position, i, j, [*cuts.values()]) if rules.surface_correction else 1
    elif rules.surface_correction:
        weight *= fitted_factors(rules, nodes.volume, i, j, vector, weight * length)
    stiffness = (materials.modulus[kind] * weight)[:, None]
    each = np.arange(len(nodes))
    return Bonds(
        lanes=1,
        sites=nodes.sites,
        slot=each,
        place=each,
        pattern=each,
        start=segment_starts(
            np.bincount(i * segments + segment, minlength=len(nodes) * segments).reshape(-1, segments)
        ),
        rows=Rows.tabulate(j - i, vector, volume, stiffness, segment, materials.laws),
        stress_fit=None if rules.paper else stress_fits(i, len(nodes), vector, (weight * length)[:, None], rules),
        precrack=severed / np.maximum(severed + bonded, 1e-300),
        cut=cut,
        near=1.6 * float(size.max()),
        touching=np.inf,
    )


def _stays_inside(nodes: Nodes, rules: Neighbourhood, tree: KDTree, index: Ints | None, i: Ints, j: Ints) -> Mask:
    """Particles have no surface, so a bond leaves the material if its middle is far from them all.

    Particles that form a lattice do have one, and follow the lattice's rule.
    """
    position, spacing = nodes.position, rules.spacing
    if index is None:
        distance, nearest = tree.query((position[i] + position[j]) / 2)
        return np.asarray(distance < cell_size(nodes.volume, rules)[nearest])
    steps, which = np.unique(index[j] - index[i], axis=0, return_inverse=True)
    inside = np.ones(len(i), bool)
    for number, step in enumerate(steps):
        bonds = np.flatnonzero(which.ravel() == number)
        for group in needed_cells(step, rules):
            inside[bonds] &= (tree.query(position[i[bonds]] + group[:, None] * spacing)[0] < spacing / 2).any(axis=0)
    return inside
