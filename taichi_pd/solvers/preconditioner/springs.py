"""What holds the nodes besides their bonds, as linear springs for the preconditioner: bars, contact and supports."""

from dataclasses import dataclass

import numpy as np

from ...array_types import Floats, Ints
from ...kernels import contact_forces
from ...kernels.system import System
from ...law.tensors import SYMMETRIC
from .patch_map import PatchMap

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

    def on_patches(self, system: System, patches: PatchMap, basis: Floats) -> tuple[Ints, Ints, Floats]:
        """The names and values of the blocks between each of this process's patches and those up to it."""
        from scipy.sparse import csr_array, diags_array  # slow to load

        size, own = basis.shape[1], (self.spring, patches.name[self.node], self.weight[:, None] * basis[self.node])
        spring, owner, moments = system.model.processes.join(*own)
        names, owner = np.unique(owner, return_inverse=True)
        count, is_own = len(names), np.isin(names, patches.names)
        places = np.repeat(spring, size), (owner[:, None] * size + np.arange(size)).ravel()
        moves = csr_array((moments.ravel(), places), shape=(len(self.stiffness), count * size))
        products = [(moves.T @ diags_array(component) @ moves).tocoo() for component in self.stiffness.T]
        component = np.repeat(np.arange(len(products)), [product.nnz for product in products])
        row, column, value = (np.concatenate([getattr(p, name) for p in products]) for name in ("row", "col", "data"))
        lower = (row // size >= column // size) & is_own[row // size]
        (left, p), (right, q) = np.divmod(row[lower], size), np.divmod(column[lower], size)
        pairs, which = np.unique(left.astype(np.int64) * count + right, return_inverse=True)
        blocks = np.zeros((len(pairs), len(products), size, size))
        blocks[which, component[lower], p, q] = value[lower]
        return names[pairs // count], names[pairs % count], blocks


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
        (own, node), along = model.domain.find(terms.col), bars.direction[:, a] * bars.direction[:, b]
        found.append(Springs(terms.row[own], node, terms.data[own], k[:, None] * along))
    if system.contact:
        table, (own, node) = system.contact.table, model.domain.find(system.contact.table.number)
        k, closed, limit, restraint = table.numbers[
            :, [contact_forces.STIFFNESS, contact_forces.CLOSED, contact_forces.LIMIT, contact_forces.RESTRAINT]
        ].T
        normal = table.numbers[:, contact_forces.NORMAL :][:, :dimension]
        slipping = np.linalg.norm(table.memory[:, :dimension], axis=1) > 0.99 * limit
        sideways = restraint + k * np.where(limit > 0, np.where(slipping, _SLIDING, 1), 1e-6 * closed)
        along = normal[:, a] * normal[:, b]
        stiffness = (k * closed)[:, None] * along + sideways[:, None] * ((a == b) - along)
        found.append(Springs(table.link[own], node, table.weight[own], stiffness))
    return found
