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
from ..law.tensors import dyad, stiffness_ratios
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
    rows = np.column_stack([nodes.get(out), multiples, materials.material])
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
    return kind.ravel(), np.stack([fit, gain, moment + moment @ gain], axis=1)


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
    for node in each(nodes.singly(128)):
        totals = [0.0 for _ in ti.static(places)]
        for bond in each(node.bonds()):
            weight, along = bond.stiffness * bond.length**2 * shares_of_ends(bond)[0], dyad_of(bond.direction)
            for k, place in ti.static(enumerate(places)):
                totals[k] += weight * along[place[0]] * along[place[1]]
        for k, total in ti.static(enumerate(totals)):
            node.write(out, k, total)
