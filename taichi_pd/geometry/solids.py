"""The space that each body fills."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..errors import located, within_file
from ..inputs.meshes import read_mesh
from ..scene.schema import Body, SceneKeys
from ..scene.shapes import MeshFile, Particles, Shape

if TYPE_CHECKING:
    from .mesh_geometry import MeshGeometry
    from .seams import Seams

NUDGE = 1e-6  # of a spacing: settles which side of a boundary a node exactly on it is


def nudged(points: Floats, spacing: float) -> Floats:
    """Moved a hair, in a direction that no boundary is likely to follow."""
    return points + NUDGE * spacing * np.array([1.0, 0.7, 0.4])[: points.shape[-1]]


class Geometry(Protocol):
    def bounds(self) -> Floats: ...

    def contains(self, points: Floats) -> Mask: ...


@dataclass(frozen=True)
class Solid:
    name: str
    body: Body
    geometry: Geometry  # a Shape, a MeshGeometry or a PointCloud
    spacing: float

    @property
    def mesh(self) -> "MeshGeometry | None":
        """That which it fills, or whose cells are its particles."""
        geometry: Any = self.geometry
        return geometry if isinstance(self.body.shape, MeshFile) else getattr(geometry, "mesh", None)

    @property
    def is_rough(self) -> bool:
        """Whether it is of irregular particles, whose true surface is not known."""
        return isinstance(self.body.shape, Particles) and not (self.mesh or getattr(self.geometry, "pitch", None))

    @property
    def seams(self) -> "Seams | None":
        """The cracks of its mesh, if it has any."""
        return (self.mesh.seams or None) if self.mesh and not self.body.weld else None

    def cells_called(self, group: str) -> str:
        """Where a name stands both for elements and for nodes, that of the elements."""
        return f"{group}.elements" if f"{group}.elements" in getattr(self.geometry, "group_names", []) else group

    def contains(self, points: Floats) -> Mask:
        """Half open, so that a box keeps its volume when its faces pass through nodes."""
        points = nudged(points, self.spacing)
        return self.geometry.contains(points) & self.spared(points)

    def encloses(self, points: Floats) -> Mask:
        """As `contains`, but with its surface exactly in place, and smooth around particles."""
        low, high = self.geometry.bounds()
        found = np.all((points >= low - self.spacing) & (points <= high + self.spacing), axis=1)
        if found.any():
            inside = getattr(self.geometry, "envelops", self.geometry.contains)
            found[found] = inside(points[found]) & self.spared(points[found])
        return np.asarray(found)

    def spared(self, points: Floats) -> Mask:
        kept = np.ones(len(points), bool)
        for hole in self.body.subtract:
            kept &= ~hole.contains(points)
        return kept

    def expected_nodes(self) -> float:
        if (particles := getattr(self.geometry, "position", None)) is not None:
            return len(particles)
        return self.volume(2000) / self.spacing ** self.geometry.bounds().shape[1]

    def volume(self, samples: int) -> float:
        """An estimate by sampling; an area in 2D."""
        low, high = self.geometry.bounds()
        points = np.random.default_rng(0).uniform(low, high, (samples, len(low)))
        return float(np.prod(high - low) * self.contains(points).mean())


def bond_groups(solids: list[Solid]) -> Ints:
    """A number for each body. Bodies with the same number are bonded where they touch."""
    return np.array([0 if solid.body.bonded else 1 + number for number, solid in enumerate(solids)], np.int16)


def read_solids(scene: SceneKeys) -> list[Solid]:
    solids = []
    for name, body in scene.bodies.items():
        shape = body.shape
        geometry: Geometry
        if isinstance(shape, Shape):
            geometry = shape
        elif isinstance(shape, MeshFile):
            from .mesh_geometry import MeshGeometry

            with located(f"bodies.{name}.shape.mesh"), within_file(shape.mesh):
                unit = shape.unit or scene.units.length
                geometry = MeshGeometry(read_mesh(shape.mesh), unit, scene.model.rules, shape.group)
        else:
            from .point_cloud import read_point_cloud

            assert isinstance(shape, Particles)
            with located(f"bodies.{name}.shape.particles"):
                geometry = read_point_cloud(shape.particles, shape.unit or scene.units.length, scene.model.rules)
        solids.append(Solid(name, body, geometry, scene.model.spacing))
    return solids
