"""Whether each part of a model is held against its loads."""

import numpy as np

from ..array_types import Floats, Ints
from ..discretisation.connectivity import components, find_parts
from ..discretisation.nodes import Nodes
from ..errors import InputError
from ..lanes.table import BondTable
from ..law.tensors import in_space
from ..scene.schema import SceneKeys
from ..scene.shapes import Particles
from .boundary import Boundary
from .plates import rigid_fields

_AREA_ERROR = 0.01  # of all the loads on a part. Those on two faces of particles may fail to balance by this much.
_MOTIONS = {2: [0, 1, 5], 3: list(range(6))}  # those of a plate's that there are


class _Parts:
    """Those that bonds hold together, with the rigid motions of each that no constraint stops."""

    def __init__(self, nodes: Nodes, bonds: BondTable, boundary: Boundary, spacing: float) -> None:
        self._domain, dimension = nodes.domain, nodes.position.shape[1]
        count, part = find_parts(bonds)
        for plate in boundary.plates.values():  # it joins those that it lies on
            under = np.flatnonzero(self._domain.sum_by(part[plate.chosen], count))
            count, joined = components(count, under[1:], under[:-1])
            part = joined[part]
        self._count, self.part = count, part
        everyone = np.arange(len(nodes))
        members = self.sums(np.ones((len(nodes), 1)), everyone)
        centre = self.sums(nodes.position, everyone) / members
        arm = nodes.position - centre[part]
        size = np.sqrt(self.sums((arm**2).sum(axis=1, keepdims=True), everyone) / members + spacing**2)
        self._arm = arm / size[part]

        restraint: Floats = np.zeros((count, *[dimension * (dimension + 1) // 2] * 2))
        for hold in (hold for name, holds in boundary.holds.items() if name not in boundary.plates for hold in holds):
            held = np.flatnonzero(hold.chosen)
            motions = np.tensordot(hold.direction, [self.rigid_motions(axis, held) for axis in range(dimension)], 1)
            restraint = restraint + self.sums(motions[:, :, None] * motions[:, None, :], held)
        for plate in boundary.plates.values():
            own = int(self._domain.max(part[plate.chosen], 0))
            of_plate = np.eye(6)
            of_plate[:3] = rigid_fields((plate.pivot - in_space(centre[own]))[None] / size[own])[0]
            stopped = plate.held @ of_plate[:, _MOTIONS[dimension]]
            restraint[own] += stopped.T @ stopped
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
        return rigid_fields(in_space(self._arm[chosen]))[:, axis, _MOTIONS[self._arm.shape[1]]]

    def relief(self, work: Floats, volume: Floats) -> Floats:
        """By axis and node: body forces that undo the `work` of a load in each part's loose motions."""
        everyone = np.arange(len(volume))
        motions = np.array([self.rigid_motions(axis, everyone) for axis in range(self._arm.shape[1])])
        inertia = self.sums(np.einsum("n,anm,ank->nmk", volume, motions, motions), everyone)
        mobility = (
            self.loose @ np.linalg.pinv(self.loose.swapaxes(1, 2) @ inertia @ self.loose) @ self.loose.swapaxes(1, 2)
        )
        return np.asarray(-np.einsum("n,anm,nm->an", volume, motions, (mobility @ work[..., None])[self.part, :, 0]))


def has_loose_part(scene: SceneKeys, nodes: Nodes, bonds: BondTable, boundary: Boundary) -> bool:
    """Whether the constraints leave any part free to slide or turn."""
    return bool(_Parts(nodes, bonds, boundary, scene.model.spacing).loose.any())


def require_held(scene: SceneKeys, nodes: Nodes, bonds: BondTable, boundary: Boundary, times: Floats) -> None:
    """Refuse loads that work on a rigid motion which no constraint stops: they have no equilibrium.

    The areas of particles are not exact, so what little their loads lack of balance is spread over the part.
    """
    domain, dimension, parts = nodes.domain, scene.model.dimension, _Parts(nodes, bonds, boundary, scene.model.spacing)
    part, loose = parts.part, parts.loose

    def work(force: Floats, axis: int) -> Floats:
        """Of a force along one axis in each rigid motion of each part; and the same with no term cancelling another."""
        on = np.flatnonzero(force)
        terms = force[on, None] * parts.rigid_motions(axis, on)
        return parts.sums(np.stack([terms, np.abs(terms)], axis=1), on)

    names = [*boundary.followers, *np.repeat(boundary.load_names, dimension)]
    of_pressures = [sum(map(work, load.shape(len(nodes)), range(dimension))) for load in boundary.followers.values()]
    of_values = np.array([*of_pressures, *(work(shape, a) for shape in boundary.load_shapes for a in range(dimension))])
    values = np.vstack([boundary.values(times), np.arange(len(boundary.keys)) == boundary.steered])
    on_areas = any(load.kind in ("traction", "pressure") for load in scene.loads.values())
    on_particles = any(isinstance(body.shape, Particles) for body in scene.bodies.values())
    allowed, is_balanced = _AREA_ERROR if on_areas and on_particles else 1e-6, True
    for row in values[:, boundary.first_follower :]:
        each, size = np.moveaxis(row[:, None, None, None] * of_values, 2, 0)
        unbalanced = np.linalg.norm(np.einsum("pm,pmk->pk", each.sum(axis=0), loose), axis=1)
        scale = np.abs(size).sum(axis=(0, 2))
        is_balanced &= bool(np.all(unbalanced <= 1e-6 * scale))
        for bad in np.flatnonzero(unbalanced > allowed * scale):
            load = names[int(np.argmax(np.abs(each[:, bad] @ loose[bad]).sum(axis=1)))]
            body = list(scene.bodies)[int(domain.max(nodes.body[part == bad], 0))]
            raise InputError(
                f"nothing holds a part of {body} against this load: it would slide or turn freely. "
                'Add a constraint, or use solver.kind = "dynamic".',
                f"loads.{load}",
            )
    for value, done in enumerate(() if is_balanced else of_values[:, :, 0], boundary.first_follower):
        if boundary.schedules[value] != 0:
            boundary.skin_shapes[value] = parts.relief(done, nodes.volume)
