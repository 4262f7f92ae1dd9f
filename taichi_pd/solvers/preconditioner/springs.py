"""What holds the nodes besides their bonds, as linear springs for the preconditioner: bars, contact and supports."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ...array_types import Floats, Ints
from ...boundary_conditions.plates import Plate
from ...kernels import contact_forces
from ...kernels.bond_stiffness import StiffnessShares
from ...kernels.system import System
from ...law.tensors import SYMMETRIC
from ...model.model import Model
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
        size, own = basis.shape[1], (self.spring, patches.name[self.node], self.weight[:, None] * basis[self.node])
        spring, owner, moments = system.model.processes.join(*own)
        # How each spring moves with each patch, in order of spring and then of patch.
        keys, moves = _sums_by(spring.astype(np.int64) << 32 | owner, moments)
        spring, name = keys >> 32, keys % 2**32
        first = np.searchsorted(spring, spring)
        count = (np.arange(len(keys)) - first + 1) * np.isin(name, patches.names)
        left = np.repeat(np.arange(len(keys)), count)
        right = first[left] + np.arange(len(left)) - np.repeat(np.cumsum(count) - count, count)
        terms = self.stiffness[spring[left], :, None, None] * (moves[left, :, None] * moves[right, None, :])[:, None]
        pairs, blocks = _sums_by(
            name[left] << 32 | name[right], terms.reshape(len(left), self.stiffness.shape[1] * size**2)
        )
        return pairs >> 32, pairs % 2**32, blocks.reshape(len(pairs), self.stiffness.shape[1], size, size)


def _sums_by(keys: Ints, rows: Floats) -> tuple[Ints, Floats]:
    """The distinct keys in order, and the sum of the rows that have each."""
    distinct, which = np.unique(keys, return_inverse=True)
    return distinct, np.column_stack([np.bincount(which, column, len(distinct)) for column in rows.T])


def _to_ground(model: Model, node: Ints, tensor: Floats) -> Springs:
    """One on each of these nodes."""
    first, each = model.processes.number(len(node))[0], np.arange(len(node))
    return Springs(first + each, node, np.ones(len(node)), *model.processes.join(tensor))


class ImageSprings:
    """The bonds that cross a plane of symmetry hold their nodes to it, for as long as they last."""

    def __init__(self, model: Model, shares: StiffnessShares) -> None:
        bonds, dimension = model.bonds.to_images(), model.keys.model.dimension
        self._model, self._shares, (self._nodes, self._node) = (
            model,
            shares.watch(bonds),
            np.unique(bonds.node, False, True),
        )
        self._across = 2 * bonds.stiffness[:, None] * bonds.direction[:, :dimension] ** 2 * (bonds.signs < 0)

    def now(self) -> Springs:
        tensor = np.zeros((len(self._nodes), len(SYMMETRIC[self._across.shape[1]])))
        for axis, terms in enumerate(self._across.T * np.abs(self._shares())):
            tensor[:, axis] = np.bincount(self._node, terms, len(self._nodes))
        return _to_ground(self._model, self._nodes, tensor)


def plate_springs(model: Model, plate: Plate) -> Springs:
    """Each node is tied to the uniform strain of a few far-flung ones. Those are tied to each other, and supported."""
    dimension, domain = model.keys.model.dimension, model.domain
    own = (
        domain.number[plate.node],
        model.nodes.position[plate.node],
        model.bonds.node_stiffness[plate.node] / dimension,
    )
    number, position, each = model.processes.join(*own)
    corners = [int(np.linalg.norm(position - position.mean(axis=0), axis=1).argmax())]
    left = position - position[corners[0]]
    while (distance := np.linalg.norm(left, axis=1)).max() > 0.01 * model.keys.model.spacing:
        corners.append(int(distance.argmax()))
        left = left - np.outer(left @ left[corners[-1]], left[corners[-1]]) / distance.max() ** 2
    slopes = np.linalg.pinv(position[corners] - position[corners[0]])  # of the corners' weights, along each axis
    slopes[:, 0] -= slopes.sum(axis=1)
    unit, whole, size = np.eye(len(corners)), each.sum(), np.ptp(position, axis=0).max()

    def at(points: Floats) -> Floats:
        return np.asarray(unit[0] + (points - position[corners[0]]) @ slopes)

    struts = [
        (unit[i] - unit[j], position[corners[i]] - position[corners[j]]) for i, j in combinations(range(len(unit)), 2)
    ]
    struts += [
        (at(plate.pivot[:dimension]), way[:dimension]) for way in plate.held[plate.slides] if way[:dimension].any()
    ]
    for axis in plate.held[~plate.slides, 3:].argmax(axis=1):
        across = sorted({0, 1, 2} - {axis})
        if across[1] < dimension:
            along, moved = sorted(across, key=lambda k: -slopes[k] @ position[corners, k])
            struts.append((size * slopes[along], np.eye(dimension)[moved]))
    a, b = np.transpose(SYMMETRIC[dimension])
    weights = np.vstack([-at(position), *(weight for weight, _ in struts)])
    stiffness = np.vstack([np.outer(each, a == b), *(whole * way[a] * way[b] / (way @ way) for _, way in struts)])
    spring = np.append(np.arange(len(number)), np.repeat(np.arange(len(weights)), len(corners)))
    weight, tied = np.append(np.ones(len(number)), weights), np.append(number, np.tile(number[corners], len(weights)))
    stiffness[corners] = 0
    is_own, node = domain.find(tied)
    return Springs(spring[is_own], node, weight[is_own], stiffness)


def springs_of(system: System) -> list[Springs]:
    model, dimension, found = system.model, system.dimension, []
    a, b = np.transpose(SYMMETRIC[dimension])
    if supports := model.boundary.inclined:
        tensor = np.einsum("nka,nkb->nab", supports.direction, supports.direction)[:, a, b]
        found.append(_to_ground(model, supports.node, tensor * model.bonds.node_stiffness[supports.node, None]))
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
