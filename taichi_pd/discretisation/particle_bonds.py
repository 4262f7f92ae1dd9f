"""The bonds of irregular particles, from a search for neighbours."""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ..array_types import Ints, Mask
from ..errors import InputError
from ..geometry.cracks import CrackSurface
from ..geometry.point_cloud import PointCloud, cell_size
from ..geometry.solids import Solid
from ..inputs.limits import BONDS_PER_NODE
from ..lanes.packing import Families, pack_lists
from ..lanes.table import BondTable
from ..law.family import ROUNDING, Neighbourhood
from ..parallel import Domain, alone
from .grid import fill_lattice, needed_cells
from .material_map import MaterialMap
from .nodes import Nodes, Precracks
from .particle_weights import fitted_factors, lattice_factors, lattice_index
from .stress_fit import stress_fits


def gather_particles(solids: list[Solid], rules: Neighbourhood) -> Nodes:
    """The nodes of all bodies in one list. Bodies made of shapes or meshes give their lattice nodes."""
    parts = []
    for number, solid in enumerate(solids):
        if isinstance(solid.geometry, PointCloud):
            position, volume = solid.geometry.position, solid.geometry.volume
            kept = solid.spared(position)
        else:
            filled = fill_lattice([solid], rules, alone())[0]
            position, volume, kept = filled.position, filled.volume, np.ones(len(filled), bool)
        for later in solids[number + 1 :] if len(position) else ():
            kept &= ~later.contains(position)
        parts.append((position[kept], volume[kept], np.full(kept.sum(), number, np.int16)))
    position, volume, body = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    return Nodes(position, volume, body, Domain(np.arange(len(body)), len(body)))


def particle_bonds(
    nodes: Nodes, rules: Neighbourhood, materials: MaterialMap, held: Mask, cuts: dict[str, CrackSurface]
) -> tuple[BondTable, Precracks]:
    position, size, tree = nodes.position, cell_size(nodes.volume, rules), KDTree(nodes.position)
    sample = position[:: 1 + len(nodes) // 2000]
    if (most := tree.query_ball_point(sample, rules.horizon, return_length=True).max()) > BONDS_PER_NODE:
        raise InputError(f"gives {most} bonds on one node; the limit is {BONDS_PER_NODE}. Shrink it.", "model.horizon")
    i, j = tree.query_pairs(rules.horizon * (1 + ROUNDING), output_type="ndarray").T
    index = lattice_index(nodes, rules)
    kept = rules.joins(np.linalg.norm(position[j] - position[i], axis=1))
    if materials.group is not None:
        kept &= materials.group[i] == materials.group[j]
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
    order = np.lexsort((j, materials.law[kind], i))
    i, j, kind, length, volume = (column[order[~lost[order]]] for column in (i, j, kind, length, volume))
    vector, weight = position[j] - position[i], rules.influence(length) * volume * nodes.volume[i] / length
    if rules.paper:
        weight = weight * rules.correction(family[i], family[j])
    elif index is not None:
        weight = rules.weights(index[j] - index[i]) * nodes.volume[i] / length
        weight *= lattice_factors(rules, index, position, i, j, [*cuts.values()]) if rules.surface_correction else 1
    elif rules.surface_correction:
        weight *= fitted_factors(rules, nodes.volume, i, j, vector, weight * length)
    bonds = Families(materials.law[kind], materials.modulus[kind] * weight, weight * length)
    fit = None if rules.paper else partial(stress_fits, rules)
    packed = pack_lists(nodes.domain, (i, j), vector, volume, bonds, materials.laws, fit, 1.6 * float(size.max()))
    return packed, Precracks.of(nodes.domain, severed.astype(float), bonded.astype(float), cut)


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
