"""The matrices that take a node from its bonds to its strain, and from its stress back to them (see docs/theory.md)."""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np
import taichi as ti

from ..array_types import Floats, Ints
from ..backend.compile_time import compile_time, each
from ..backend.launch import Buffer, Launch, View, kernel
from ..hashing import hash_rows
from ..lanes.bond_storage import BondStorage
from ..lanes.node_storage import NodeStorage
from ..law.combined import elastic_stiffnesses
from ..law.family import Neighbourhood
from ..law.tensors import dyad, shear_and_bulk, stiffness_ratios
from ..model.model import Model
from .added_strain import dyad_of, shares_of_ends

FIT, GAIN, STIFFNESS, MATRICES = range(4)
"""Strain from the sums; the added strain for an elastic strain; and the node's stiffness times its volume."""
_UNSEEN = 1e-4  # of a node's greatest moment. Its bonds say nothing of a strain with less, as across a single layer.


@compile_time
@cache
def triangle(size: int) -> tuple[tuple[int, ...], ...]:
    """The places of a symmetric matrix that are stored."""
    return tuple(combinations_with_replacement(range(size), 2))


def strain_fits(model: Model, nodes: NodeStorage, bonds: BondStorage, multiples: Floats) -> tuple[Ints, Floats]:
    """The kind of each node, and the `MATRICES` of each kind. `multiples` are those that give Poisson's ratio."""
    size, rules, materials = bonds.form.components, model.keys.model.rules, model.materials
    out = nodes.zeros(len(triangle(size)))
    Launch(_moments, bonds, out)()
    skin = _skins(model)
    rows = np.column_stack([nodes.get(out), skin, multiples, materials.material])
    _, example, kind = np.unique(hash_rows(rows.view(np.int64)), True, True)
    moment, (a, b) = np.zeros((len(example), size, size)), np.transpose(triangle(size))
    moment[:, a, b] = moment[:, b, a] = rows[example, : len(a)]

    values, axes = np.linalg.eigh(moment)
    is_seen = values > _UNSEEN * values[:, -1:]
    root, inverse_root = (
        axes * (np.where(is_seen, values, 1.0) ** power * is_seen)[:, None] @ axes.swapaxes(1, 2)
        for power in (0.5, -0.5)
    )
    unit, fit = dyad(np.eye(rules.dimension)).sum(axis=0), inverse_root @ inverse_root
    all_round = moment @ unit
    gain = unit[:, None] * (all_round * (multiples[example] / np.maximum(all_round @ unit, 1e-300))[:, None])[:, None]
    for number, (name, material) in enumerate(model.keys.materials.items()):
        if (law := materials.node_laws.get(name)) is None:
            continue
        pairs, isotropic = elastic_stiffnesses(material, law, rules)
        if not np.allclose(own := law.stiffness_in(rules), isotropic, 0, 1e-9 * isotropic.max()):
            chosen = materials.material[example] == number
            wanted = gain[chosen] + np.linalg.solve(pairs, own - isotropic)
            gain[chosen] = _conservative(wanted, root[chosen], inverse_root[chosen], stiffness_ratios(own, pairs))
        elif skin.size:
            chosen, ratio = materials.material[example] == number, materials.poissons_ratios[name]
            surplus = np.zeros((chosen.sum(), size, size))
            surplus[:, a, b] = surplus[:, b, a] = skin[example[chosen]] * _skin_surplus(ratio, rules)
            gain[chosen] -= fit[chosen] @ surplus * shear_and_bulk(law.bonds_modulus, ratio)[0]
    return kind.ravel(), np.stack([fit, gain, moment + moment @ gain], axis=1)


def _skins(model: Model) -> Floats:
    """By node: the volume of its skin times P⊗P, where P projects on the surface. Only in 3D has it any columns."""
    rules, count = model.keys.model.rules, len(model.nodes)
    if rules.dimension == 2 or model.grid is None or rules.paper or not rules.surface_correction:
        return np.zeros((count, 0))
    facets = model.regions.facets
    volume = facets.area * np.einsum("fa,fa->f", facets.offset, facets.normal).clip(0, rules.spacing / 2)
    faces = np.bincount(facets.node, facets.is_square, count)[facets.node]
    volume *= facets.is_square & (faces < 2)  # that of an edge or a staircase is mostly rods, which have no such fault
    along = dyad(np.eye(3)).sum(axis=0) - dyad(facets.normal)
    return np.column_stack(
        [np.bincount(facets.node, volume * along[:, a] * along[:, b], count) for a, b in triangle(6)]
    )


def _skin_surplus(ratio: float, rules: Neighbourhood) -> float:
    """How much stiffer the skin is against a change of area than the material is, over the shear modulus.

    A membrane of pair forces has a Poisson's ratio of 1/3. So it would stretch a compressed prism sideways.
    """
    added = rules.bulk_gain(ratio) / 3 * (1 - 2 * ratio) / (1 - ratio)  # for a unit change of area
    return 2 * (1 + 2 * added) - (1 + ratio) / (1 - ratio)


def _conservative(gain: Floats, root: Floats, inverse_root: Floats, relative: Floats) -> Floats:
    """The nearest gain that has an energy, and makes the node no softer or stiffer than its material can be.

    The two differ only where the bonds are not isotropic, as at a surface.
    """
    scaled = root @ gain @ inverse_root
    values, axes = np.linalg.eigh((scaled + scaled.swapaxes(1, 2)) / 2)
    values = np.clip(values, relative.min() / 2 - 1, relative.max() - 1)
    return np.asarray(inverse_root @ (axes * values[:, None] @ axes.swapaxes(1, 2)) @ root)


@kernel
def _moments(nodes: View, out: Buffer) -> None:
    places = ti.static(triangle(nodes.form.components))
    for node in each(nodes.all(32)):
        totals = [0.0 for _ in ti.static(places)]
        for bond in each(node.bonds()):
            weight, along = bond.stiffness * bond.length**2 * shares_of_ends(bond)[0], dyad_of(bond.direction)
            for k, place in ti.static(enumerate(places)):
                totals[k] += weight * along[place[0]] * along[place[1]]
        for k, total in ti.static(enumerate(totals)):
            node.write(out, k, total)
