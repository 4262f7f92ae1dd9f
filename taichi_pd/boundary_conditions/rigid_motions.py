"""Whether each part of a model is held against its loads."""

from itertools import combinations

import numpy as np

from ..array_types import Floats, Ints
from ..discretisation.connectivity import find_parts
from ..discretisation.nodes import Nodes
from ..errors import InputError
from ..lanes.table import BondTable
from ..scene.schema import SceneKeys
from .boundary import FREE, Boundary


def require_held(scene: SceneKeys, nodes: Nodes, bonds: BondTable, boundary: Boundary, times: Floats) -> None:
    """Refuse loads that work on a rigid motion which no constraint stops: they have no equilibrium."""
    domain, dimension = nodes.domain, scene.model.dimension
    count, part = find_parts(bonds)

    def per_part(values: Floats, chosen: Ints) -> Floats:
        return domain.sum_by(part[chosen], count, values)

    everyone = np.arange(len(nodes))
    members = per_part(np.ones((len(nodes), 1)), everyone)
    arm = nodes.position - (per_part(nodes.position, everyone) / members)[part]
    arm /= np.sqrt(per_part((arm**2).sum(axis=1, keepdims=True), everyone) / members + scene.model.spacing**2)[part]

    def rigid_motions(axis: int, chosen: Ints) -> Floats:
        """What each translation and rotation does along one axis."""
        turns = [
            (axis == b) * arm[chosen, a] - (axis == a) * arm[chosen, b] for a, b in combinations(range(dimension), 2)
        ]
        return np.column_stack([np.tile(np.eye(dimension)[axis], (len(chosen), 1)), *turns])

    restraint: Floats = np.zeros(())
    for axis, holder in enumerate(boundary.holder):
        held = np.flatnonzero(holder != FREE)
        motions = rigid_motions(axis, held)
        restraint = restraint + per_part(motions[:, :, None] * motions[:, None, :], held)
    stiffness, modes = np.linalg.eigh(restraint)
    loose = modes * (stiffness < 1e-11 * np.maximum(stiffness.max(axis=1, keepdims=True), 1))[:, None, :]

    loaded = [(np.flatnonzero(shape), shape[shape != 0][:, None]) for shape in boundary.load_shapes]
    work = np.array([per_part(share * rigid_motions(a, on), on) for on, share in loaded for a in range(dimension)])
    values = np.vstack([boundary.values(times), np.arange(len(boundary.keys)) == boundary.steered])
    for row in values[:, boundary.first_load :]:
        each = row[:, None, None] * work
        unbalanced = np.linalg.norm(np.einsum("pm,pmk->pk", each.sum(axis=0), loose), axis=1)
        for bad in np.flatnonzero(unbalanced > 1e-6 * np.abs(each).sum(axis=(0, 2))):
            load = list(scene.loads)[int(np.argmax(np.abs(each[:, bad] @ loose[bad]).sum(axis=1))) // dimension]
            body = list(scene.bodies)[int(domain.max(nodes.body[part == bad], 0))]
            raise InputError(
                f"nothing holds a part of {body} against this load: it would slide or turn freely. "
                'Add a constraint, or use solver.kind = "dynamic".',
                f"loads.{load}",
            )
