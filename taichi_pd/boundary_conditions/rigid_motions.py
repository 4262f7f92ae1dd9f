"""Whether each part of a model is held against its loads."""

from itertools import combinations

import numpy as np

from ..array_types import Floats, Ints
from ..discretisation.connectivity import find_parts
from ..discretisation.nodes import Nodes
from ..errors import InputError
from ..lanes.table import BondTable
from ..scene.schema import SceneKeys
from .boundary import Boundary


class _Parts:
    """Those that bonds hold together, with the rigid motions of each that no constraint stops."""

    def __init__(self, nodes: Nodes, bonds: BondTable, boundary: Boundary, spacing: float) -> None:
        self._domain, dimension = nodes.domain, nodes.position.shape[1]
        self._count, self.part = count, part = find_parts(bonds)
        everyone = np.arange(len(nodes))
        members = self.sums(np.ones((len(nodes), 1)), everyone)
        arm = nodes.position - (self.sums(nodes.position, everyone) / members)[part]
        self._arm = arm / np.sqrt(self.sums((arm**2).sum(axis=1, keepdims=True), everyone) / members + spacing**2)[part]

        restraint: Floats = np.zeros((count, *[dimension * (dimension + 1) // 2] * 2))
        for hold in (hold for holds in boundary.holds.values() for hold in holds):
            held = np.flatnonzero(hold.chosen)
            motions = np.tensordot(hold.direction, [self.rigid_motions(axis, held) for axis in range(dimension)], 1)
            restraint = restraint + self.sums(motions[:, :, None] * motions[:, None, :], held)
        images = bonds.to_images()
        for axis in nodes.symmetry.axes:
            held = np.unique(images.node[images.signs[:, axis] < 0])
            motions = self.rigid_motions(axis, held)
            restraint = restraint + self.sums(motions[:, :, None] * motions[:, None, :], held)
        stiffness, modes = np.linalg.eigh(restraint)
        self.loose = modes * (stiffness < 1e-11 * np.maximum(stiffness.max(axis=1, keepdims=True), 1))[:, None, :]

    def sums(self, values: Floats, chosen: Ints) -> Floats:
        return self._domain.sum_by(self.part[chosen], self._count, values)

    def rigid_motions(self, axis: int, chosen: Ints) -> Floats:
        """What each translation and rotation does along one axis."""
        arm, dimension = self._arm[chosen], self._arm.shape[1]
        turns = [(axis == b) * arm[:, a] - (axis == a) * arm[:, b] for a, b in combinations(range(dimension), 2)]
        return np.column_stack([np.tile(np.eye(dimension)[axis], (len(chosen), 1)), *turns])


def has_loose_part(scene: SceneKeys, nodes: Nodes, bonds: BondTable, boundary: Boundary) -> bool:
    """Whether the constraints leave any part free to slide or turn."""
    return bool(_Parts(nodes, bonds, boundary, scene.model.spacing).loose.any())


def require_held(scene: SceneKeys, nodes: Nodes, bonds: BondTable, boundary: Boundary, times: Floats) -> None:
    """Refuse loads that work on a rigid motion which no constraint stops: they have no equilibrium."""
    domain, dimension, parts = nodes.domain, scene.model.dimension, _Parts(nodes, bonds, boundary, scene.model.spacing)
    part, loose = parts.part, parts.loose

    def work(force: Floats, axis: int) -> Floats:
        """Of a force along one axis in each rigid motion of each part; and the same with no term cancelling another."""
        on = np.flatnonzero(force)
        terms = force[on, None] * parts.rigid_motions(axis, on)
        return parts.sums(np.stack([terms, np.abs(terms)], axis=1), on)

    names = [*boundary.pressures, *np.repeat(boundary.load_names, dimension)]
    of_pressures = [sum(map(work, load.shape(len(nodes)), range(dimension))) for load in boundary.pressures.values()]
    of_values = np.array([*of_pressures, *(work(shape, a) for shape in boundary.load_shapes for a in range(dimension))])
    values = np.vstack([boundary.values(times), np.arange(len(boundary.keys)) == boundary.steered])
    for row in values[:, boundary.first_pressure :]:
        each, size = np.moveaxis(row[:, None, None, None] * of_values, 2, 0)
        unbalanced = np.linalg.norm(np.einsum("pm,pmk->pk", each.sum(axis=0), loose), axis=1)
        for bad in np.flatnonzero(unbalanced > 1e-6 * np.abs(size).sum(axis=(0, 2))):
            load = names[int(np.argmax(np.abs(each[:, bad] @ loose[bad]).sum(axis=1)))]
            body = list(scene.bodies)[int(domain.max(nodes.body[part == bad], 0))]
            raise InputError(
                f"nothing holds a part of {body} against this load: it would slide or turn freely. "
                'Add a constraint, or use solver.kind = "dynamic".',
                f"loads.{load}",
            )
