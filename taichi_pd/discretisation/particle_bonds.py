"""The bonds of irregular particles, from a search for neighbours."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ..array_types import Floats, Ints, Mask
from ..errors import InputError
from ..geometry.cracks import Cut
from ..geometry.point_cloud import PointCloud, cell_size
from ..geometry.solids import Solid
from ..geometry.symmetry import Symmetry
from ..inputs.limits import BONDS_PER_NODE
from ..lanes.packing import Families, pack_lists
from ..lanes.table import BondTable
from ..law.family import ROUNDING, Neighbourhood
from ..parallel import Domain, Processes, alone, particle_domain
from .grid import fill_lattice, needed_cells
from .layers import Layers, contrast_of, contrast_terms
from .material_map import MaterialMap
from .nodes import Nodes, Precracks
from .particle_weights import fitted_factors, lattice_factors, lattice_index
from .regions import Regions
from .stress_fit import stress_fits


def gather_particles(
    solids: list[Solid], rules: Neighbourhood, planes: dict[int, float], processes: Processes
) -> Nodes:
    """This process's share of the nodes of all bodies. Bodies made of shapes or meshes give their lattice nodes."""
    parts = []
    for number, solid in enumerate(solids):
        if isinstance(solid.geometry, PointCloud):
            position, volume = solid.geometry.position, solid.geometry.volume
            kept = solid.spared(position)
        else:
            filled = fill_lattice([solid], rules, planes, alone())[0]
            position, volume, kept = filled.position, filled.volume, np.ones(len(filled), bool)
        for later in solids[number + 1 :] if len(position) else ():
            kept &= ~later.contains(position)
        parts.append((position[kept], volume[kept], np.full(kept.sum(), number, np.int16)))
    position, volume, body = (np.concatenate(columns) for columns in zip(*parts, strict=True))
    every = Domain(np.arange(len(body)), len(body))
    whole = Nodes(position, volume, body, every, Symmetry.of(planes, position, body, solids, every))
    if processes.count == 1 or not len(body):
        return whole
    index = ((position - whole.bounds[0]) / rules.spacing + 0.5).astype(np.int64)
    domain = particle_domain(processes, index, int(rules.horizon / rules.spacing) + 1)
    return whole.within(domain)


def particle_bonds(
    regions: Regions, rules: Neighbourhood, materials: MaterialMap, held: Mask, cuts: dict[str, Cut], groups: Ints
) -> tuple[BondTable, Precracks]:
    """`groups` are the `bond_groups` of the bodies."""
    nodes, domain, whole = regions.nodes, regions.nodes.domain, regions.nodes.whole
    # A bond's weight depends on the families at both of its ends, and on a lattice on the surface around those.
    margin = 2 * rules.horizon + 8 * rules.spacing
    low, high = nodes.position.min(axis=0, initial=np.inf), nodes.position.max(axis=0, initial=-np.inf)
    position, source, signs = nodes.symmetry.with_images(whole.position, margin)
    near = np.flatnonzero(((position > low - margin) & (position < high + margin)).all(axis=1))
    near, index = near if len(near) else np.arange(1), lattice_index(position, whole.volume[source], rules)
    index, number = None if index is None else index[near], source[near]
    found = _weighed(position[near], whole.volume[number], index, rules, groups[whole.body[number]], cuts)

    own = np.flatnonzero(near[found.ends[0]] < len(whole))  # the rest start from images
    is_own, node = domain.find(number[found.ends[0][own]])
    own = own[is_own]
    far_cell, signs = np.searchsorted(domain.numbers, number[found.ends[1][own]]), signs[near[found.ends[1][own]]]
    vector, volume, weight, lost = found.vector[own], found.volume[own], found.weight[own], found.lost[:, own]
    gone = np.asarray(lost.any(axis=0))
    severed, bonded = (np.bincount(node, volume * mask, len(nodes)).astype(float) for mask in (gone, ~gone))

    classes, table = materials.classes(held)
    kind = table[classes[node], domain.spread(classes, -1)[far_cell]]
    modulus = materials.modulus[kind]
    if materials.has_layers:
        ends = np.array([classes[node], domain.spread(classes, -1)[far_cell]])
        mixed = materials.is_mixed = np.bincount(node, ends[0] // 2 != ends[1] // 2, len(nodes)) > 0
        asked = mixed[node] & domain.spread(mixed, False)[far_cell]
        start, end = (
            whole.position[domain.number[node[asked]]],
            nodes.symmetry.reflected(whole.position[domain.numbers[far_cell[asked]]], signs[asked]),
        )
        kind[asked], modulus[asked] = _layers(regions, materials, classes // 2).bonds(
            start, end, ends[:, asked], kind[asked]
        )
        share = weight * (vector**2).sum(axis=1) * ~gone
        terms = contrast_terms(share, modulus, *materials.compliance[ends // 2])
        materials.contrast = contrast_of(np.array([np.bincount(node, term, len(nodes)) for term in terms]))
    materials.require_defined(kind[~gone])
    order = np.lexsort((far_cell, materials.law[kind], node))
    order = order[~gone[order]]
    node, far_cell, kind = node[order], far_cell[order], kind[order]
    vector, volume, weight = vector[order], volume[order], weight[order]
    bonds = Families(
        materials.law[kind], modulus[order] * weight, weight * np.linalg.norm(vector, axis=1), modulus[order]
    )
    fit, nearest = (
        None if rules.paper else partial(stress_fits, rules),
        1.6 * float(cell_size(whole.volume, rules).max()),
    )
    packed = pack_lists(domain, (node, far_cell), vector, volume, signs[order], bonds, materials.laws, fit, nearest)
    return packed, Precracks.of(domain, severed, bonded, dict(zip(cuts, lost.sum(axis=1).tolist(), strict=True)))


def _layers(regions: Regions, materials: MaterialMap, phase: Ints) -> Layers:
    """A point has the material of the nearest particle; or, in a mesh or a shape, that which is truly there."""
    nodes = regions.nodes
    number, phase = nodes.domain.processes.join(nodes.domain.number, phase)
    has_shape = np.array([bool(solid.mesh) or not isinstance(solid.geometry, PointCloud) for solid in regions.solids])
    known = np.where(
        has_shape.all() & ~materials.is_grain[phase], -1, phase
    )  # aggregates have no shape but their nodes
    tree = KDTree(nodes.whole.position[number])
    return Layers(materials, regions, lambda points: tree.query(points)[1], known)


@dataclass(frozen=True, eq=False)
class _Bonds:
    """Each from both of its ends."""

    ends: tuple[Ints, Ints]
    vector: Floats
    volume: Floats  # of the far node, within the horizon
    weight: Floats  # stiffness per modulus
    lost: Mask  # by crack and bond


def _weighed(
    position: Floats, own_volume: Floats, index: Ints | None, rules: Neighbourhood, group: Ints, cuts: dict[str, Cut]
) -> _Bonds:
    """`index` is each particle's place on a lattice, if they form one. Only those of one `group` are bonded."""
    size, tree = cell_size(own_volume, rules), KDTree(position)
    sample = position[:: 1 + len(position) // 2000]
    if (most := tree.query_ball_point(sample, rules.horizon, return_length=True).max()) > BONDS_PER_NODE:
        raise InputError(f"gives {most} bonds on one node; the limit is {BONDS_PER_NODE}. Shrink it.", "model.horizon")
    i, j = tree.query_pairs(rules.horizon * (1 + ROUNDING), output_type="ndarray").T
    kept = rules.joins(np.linalg.norm(position[j] - position[i], axis=1)) & (group[i] == group[j])
    kept &= _stays_inside(size, rules, tree, index, i, j)
    i, j = np.concatenate([i[kept], j[kept]]), np.concatenate([j[kept], i[kept]])
    i, j = np.divmod(np.sort(i * len(position) + j), len(position))
    vector = position[j] - position[i]
    length = np.linalg.norm(vector, axis=1)
    volume = own_volume[j] * rules.partial(length, (size[i] + size[j]) / 2)

    lost = np.zeros((len(cuts), len(i)), bool)
    for by_crack, crack in zip(lost, cuts.values(), strict=True):
        close = np.flatnonzero(crack.near(position, rules.horizon)[i])
        by_crack[close[crack.crosses(position[i[close]], position[j[close]])]] = True
    left, weight = ~lost.any(axis=0), rules.influence(length) * volume * own_volume[i] / length
    if rules.paper:
        family = own_volume + np.bincount(i, volume * left, len(position))
        weight = weight * rules.correction(family[i], family[j])
    elif index is not None:
        weight = rules.weights(index[j] - index[i]) * own_volume[i] / length
        if rules.surface_correction:
            weight[left] *= lattice_factors(
                rules, index - index.min(axis=0), position, i[left], j[left], [*cuts.values()]
            )
    elif rules.surface_correction:
        weight[left] *= fitted_factors(rules, own_volume, i[left], j[left], vector[left], (weight * length)[left])
    return _Bonds((i, j), vector, volume, weight, lost)


def _stays_inside(size: Floats, rules: Neighbourhood, tree: KDTree, index: Ints | None, i: Ints, j: Ints) -> Mask:
    """Particles have no surface, so a bond leaves the material if its middle is far from them all.

    Particles that form a lattice do have one, and follow the lattice's rule.
    """
    position, spacing = tree.data, rules.spacing
    if index is None:
        distance, nearest = tree.query((position[i] + position[j]) / 2)
        return np.asarray(distance < size[nearest])
    steps, which = np.unique(index[j] - index[i], axis=0, return_inverse=True)
    inside = np.ones(len(i), bool)
    for number, step in enumerate(steps):
        bonds = np.flatnonzero(which.ravel() == number)
        for group in needed_cells(step, rules):
            inside[bonds] &= (tree.query(position[i[bonds]] + group[:, None] * spacing)[0] < spacing / 2).any(axis=0)
    return inside
