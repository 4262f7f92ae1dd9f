"""What hangs together, and whether each part is held against its loads."""

from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..errors import InputError
from ..law.family import Floats
from ..scene.schema import SceneKeys
from .bonds import Bonds
from .boundary import FREE, Boundary
from .nodes import Ints, Nodes


def components(count: int, first: Ints, second: Ints) -> tuple[int, Ints]:
    """How many connected pieces a graph has, and the piece of each vertex."""
    if count == 0:
        return 0, np.zeros(0, int)
    graph = coo_array((np.ones(len(first), np.int8), (first, second)), shape=(count, count))
    return connected_components(graph.astype(bool), directed=False)


def find_parts(bonds: Bonds) -> tuple[int, Ints]:
    """Each rank finds its own pieces; then all join those that bonds link across the cuts."""
    sites, team = bonds.sites, bonds.sites.team
    node, row = bonds.pairs(bonds.touching)
    far_cell = bonds.far_cell(node, row)
    far = sites.numbers[far_cell] - sites.first
    own = far < len(sites.cell)
    count, piece = components(len(sites.cell), node[own], far[own])
    counts = team.gather(count)
    piece = piece + sum(counts[: team.rank])
    links = np.unique(np.column_stack([piece[node[~own]], sites.spread(piece, -1)[far_cell[~own]]]), axis=0)
    count, part = components(sum(counts), *np.concatenate(team.gather(links)).T)
    return count, part[piece]


def require_held(scene: SceneKeys, nodes: Nodes, bonds: Bonds, boundary: Boundary, times: Floats) -> None:
    """Refuse loads that work on a rigid motion which no constraint stops: they have no equilibrium."""
    team, dimension = nodes.sites.team, scene.model.dimension
    count, part = find_parts(bonds)

    def per_part(values: Floats, chosen: Ints) -> Floats:
        totals = np.zeros((count, *values.shape[1:]))
        np.add.at(totals, part[chosen], values)
        return team.sum(totals)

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
            body = list(scene.bodies)[int(team.max(nodes.body[part == bad].max(initial=0)))]
            raise InputError(
                f"nothing holds a part of {body} against this load: it would slide or turn freely. "
                'Add a constraint, or use solver.kind = "dynamic".',
                f"loads.{load}",
            )
