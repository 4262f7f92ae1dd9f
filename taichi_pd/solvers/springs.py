"""What holds the nodes besides their bonds, as linear springs for the preconditioner: bars, contact and supports."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..array_types import Floats, Ints
from ..kernels import contact_forces
from ..kernels.system import System
from ..law.tensors import SYMMETRIC

_SLIDING = 0.02  # of its stiffness is left to a tangential spring that has slipped
_FLOWING = 0.1  # and to steel that has just yielded


@dataclass(frozen=True, eq=False)
class Springs:
    """Each acts on a weighted sum of displacements. This process has the terms of its own nodes."""

    spring: Ints  # of each term
    node: Ints
    weight: Floats
    stiffness: Floats  # of every spring in the model, as a packed symmetric tensor

    def on_nodes(self, count: int) -> Floats:
        """What they add to each node's own stiffness, by component."""
        terms = self.weight**2 * self.stiffness[self.spring].T
        return np.array([np.bincount(self.node, component, count) for component in terms], float)

    def on_patches(self, system: System, patch: Ints, basis: Floats, count: int) -> tuple[Ints, Ints, Floats]:
        """The blocks between each patch and those from it on, given each node's patch in the whole model."""
        size, own = basis.shape[1], (self.spring, patch[self.node], self.weight[:, None] * basis[self.node])
        spring, owner, moments = system.model.processes.join(*own)
        places = np.repeat(spring, size), (owner[:, None] * size + np.arange(size)).ravel()
        moves = csr_array((moments.ravel(), places), shape=(len(self.stiffness), count * size))
        products = [(moves.T @ diags_array(component) @ moves).tocoo() for component in self.stiffness.T]
        component = np.repeat(np.arange(len(products)), [product.nnz for product in products])
        row, column, value = (np.concatenate([getattr(p, name) for p in products]) for name in ("row", "col", "data"))
        upper = row // size <= column // size
        (left, p), (right, q) = np.divmod(row[upper], size), np.divmod(column[upper], size)
        pairs, which = np.unique(left.astype(np.int64) * count + right, return_inverse=True)
        blocks = np.zeros((len(pairs), len(products), size, size))
        blocks[which, component[upper], p, q] = value[upper]
        return pairs // count, pairs % count, blocks


def springs_of(system: System) -> list[Springs]:
    model, dimension, found = system.model, system.dimension, []
    a, b = np.transpose(SYMMETRIC[dimension])
    if supports := model.boundary.inclined:
        tensor = np.einsum("nka,nkb->nab", supports.direction, supports.direction)[:, a, b]
        (stiffness,) = model.processes.join(tensor * model.bonds.node_stiffness[supports.node, None])
        first, each = model.processes.number(len(tensor))[0], np.arange(len(tensor))
        found.append(Springs(first + each, supports.node, np.ones(len(each)), stiffness))
    if system.bars and model.reinforcement:
        bars = model.reinforcement.bars
        terms, k = bars.stretching.tocoo(), bars.stiffness * np.where(system.bars.memory()["flow"] > 0, _FLOWING, 1)
        own, along = model.domain.owns(terms.col), bars.direction[:, a] * bars.direction[:, b]
        found.append(Springs(terms.row[own], terms.col[own] - model.domain.first, terms.data[own], k[:, None] * along))
    if system.contact:
        table, own = system.contact.table, model.domain.owns(system.contact.table.number)
        k, closed, limit, restraint = table.numbers[
            :, [contact_forces.STIFFNESS, contact_forces.CLOSED, contact_forces.LIMIT, contact_forces.RESTRAINT]
        ].T
        normal = table.numbers[:, contact_forces.NORMAL :][:, :dimension]
        slipping = np.linalg.norm(table.memory[:, :dimension], axis=1) > 0.99 * limit
        sideways = restraint + k * np.where(limit > 0, np.where(slipping, _SLIDING, 1), 1e-6 * closed)
        along = normal[:, a] * normal[:, b]
        stiffness = (k * closed)[:, None] * along + sideways[:, None] * ((a == b) - along)
        found.append(Springs(table.link[own], table.number[own] - model.domain.first, table.weight[own], stiffness))
    return found
