"""Shapes, and the regions made of them."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ..array_types import Floats, Mask
from ..errors import InputError
from ..inputs.section import Context, Section, pick_form, reader
from ..inputs.units import Length
from .values import File, LengthUnit, Point, read_path

TwoPoints = Annotated[list[Point], Field(min_length=2, max_length=2)]
Outline = Annotated[list[Point], Field(min_length=3, max_length=10_000)]


def inside_polygon(corners: Floats, points: Floats) -> Mask:
    """The even-odd rule, in the plane."""
    x, y = points.T
    inside = np.zeros(len(points), bool)
    for (x0, y0), (x1, y1) in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        if y0 != y1:
            inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return inside


def require_flat(corners: Floats, key: str) -> None:
    """For a polygon in space. A line in a plane only needs a length."""
    dimension, extents = corners.shape[1], np.linalg.svd(corners - corners.mean(axis=0), compute_uv=False)
    if extents[dimension - 2] <= 1e-9 * np.abs(corners).max():
        raise InputError("has no size. Move its points apart.", key)
    if dimension == 3 and extents[2] > 1e-4 * extents[0]:
        raise InputError("is not flat. Split it into flat polygons.", key)


class Shape(Section):
    dimensions: ClassVar[tuple[int, ...]] = (2, 3)

    def bounds(self) -> Floats:
        """Lowest and highest corner."""
        raise NotImplementedError

    def contains(self, points: Floats) -> Mask:
        raise NotImplementedError

    def distance(self, points: Floats) -> Floats:
        """From its surface. It is negative inside."""
        raise NotImplementedError


def _distance_from_box(beyond: Floats) -> Floats:
    """Given how far each point is beyond the sides, along each axis."""
    return np.asarray(np.linalg.norm(np.maximum(beyond, 0), axis=1) + np.minimum(beyond.max(axis=1), 0))


class Box(Shape):
    """A rectangle or a brick."""

    box: TwoPoints
    """Two opposite corners."""

    def bounds(self) -> Floats:
        return np.sort(self.box, axis=0)

    def contains(self, points: Floats) -> Mask:
        low, high = self.bounds()
        return np.asarray(np.all((points >= low) & (points <= high), axis=1))

    def distance(self, points: Floats) -> Floats:
        low, high = self.bounds()
        return _distance_from_box(np.maximum(low - points, points - high))


class Ball(Shape):
    """The size and place of a circle or a sphere."""

    center: Point
    """Its centre."""
    radius: Length
    """Its radius."""

    def bounds(self) -> Floats:
        return np.add(self.center, [[-self.radius], [self.radius]])

    def contains(self, points: Floats) -> Mask:
        return np.linalg.norm(points - self.center, axis=1) <= self.radius

    def distance(self, points: Floats) -> Floats:
        return np.asarray(np.linalg.norm(points - self.center, axis=1) - self.radius)


class Circle(Section):
    """A disc, in 2D."""

    dimensions: ClassVar[tuple[int, ...]] = (2,)
    circle: Ball
    """Its centre and radius."""


class Sphere(Section):
    """A ball, in 3D."""

    dimensions: ClassVar[tuple[int, ...]] = (3,)
    sphere: Ball
    """Its centre and radius."""


class Polygon(Shape):
    """A polygon, in 2D."""

    dimensions = (2,)
    polygon: Outline
    """Its corners, in order."""

    def bounds(self) -> Floats:
        return np.array([np.min(self.polygon, axis=0), np.max(self.polygon, axis=0)])

    def contains(self, points: Floats) -> Mask:
        return inside_polygon(np.array(self.polygon), points)

    def distance(self, points: Floats) -> Floats:
        corners, nearest = np.array(self.polygon), np.full(len(points), np.inf)
        for start, edge in zip(corners, np.roll(corners, -1, axis=0) - corners, strict=True):
            along = np.clip((points - start) @ edge / max(edge @ edge, 1e-300), 0, 1)
            nearest = np.minimum(nearest, np.linalg.norm(points - start - along[:, None] * edge, axis=1))
        return np.where(self.contains(points), -nearest, nearest)


class Rod(Shape):
    """The size and place of a cylinder."""

    ends: TwoPoints
    """The centres of its two end faces."""
    radius: Length
    """Its radius."""

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.ends[0] == self.ends[1]:
            raise InputError("are the same point. Move one.", "ends")
        return self

    def bounds(self) -> Floats:
        axis = np.subtract(self.ends[1], self.ends[0])
        rim = self.radius * np.sqrt(np.maximum(1 - axis**2 / (axis @ axis), 0))
        return np.sort(self.ends, axis=0) + np.array([-rim, rim])

    def contains(self, points: Floats) -> Mask:
        axis, arm = np.subtract(self.ends[1], self.ends[0]), points - self.ends[0]
        along = arm @ axis / (axis @ axis)
        return (along >= 0) & (along <= 1) & (np.linalg.norm(arm - along[:, None] * axis, axis=1) <= self.radius)

    def distance(self, points: Floats) -> Floats:
        axis, arm = np.subtract(self.ends[1], self.ends[0]), points - self.ends[0]
        length = np.linalg.norm(axis)
        along = arm @ axis / length
        radial = np.linalg.norm(arm - along[:, None] * axis / length, axis=1)
        return _distance_from_box(np.column_stack([radial - self.radius, np.maximum(-along, along - length)]))


class Cylinder(Section):
    """A circular cylinder, in 3D."""

    dimensions: ClassVar[tuple[int, ...]] = (3,)
    cylinder: Rod
    """Its ends and radius."""


class MeshFile(Section):
    """A mesh, filled with lattice nodes."""

    mesh: File
    """Gmsh, Abaqus, Exodus, VTK, Nastran, MED, I-DEAS or LS-DYNA; or a closed STL or OBJ surface."""
    unit: LengthUnit | None = None
    """The file's length unit. Default: the scene's."""
    group: str | None = None
    """Fill only this group of it, such as one of the meshes of a MED file."""


def _read_particles(value: Any, context: Context) -> Any:
    return value if isinstance(value, np.ndarray) else read_path(value, context)


class Particles(Section):
    """The user's own nodes."""

    particles: Annotated[Any, reader(_read_particles, str)]
    """A table, a .npy file or an array of x, y, (z,) volume; Peridigm's text format; or a mesh, for its cells."""
    unit: LengthUnit | None = None
    """The file's length unit. Default: the scene's."""


class Nearest(Section):
    """The one node nearest to a point: a pin."""

    point: Point
    """The point."""


_SHAPES: dict[str, Any] = {"box": Box, "circle": Circle, "polygon": Polygon, "sphere": Sphere, "cylinder": Cylinder}
_ShapeForms = Box | Circle | Polygon | Sphere | Cylinder


def _read_shape(value: Any, context: Context, **others: type[Section]) -> Any:
    for key, form in _SHAPES.items():
        if isinstance(value, dict) and key in value and context.dimension not in form.dimensions:
            usable = [name for name, other in _SHAPES.items() if context.dimension in other.dimensions]
            raise InputError(f"is no shape in {context.dimension}D. Use one of: {', '.join(usable)}.", key)
    shape = pick_form(value, _SHAPES | others, context)
    if isinstance(shape, Circle | Sphere | Cylinder):  # these only name the shape inside them
        return next(iter(vars(shape).values()))
    return shape


def _read_region(value: Any, context: Context) -> Any:
    return value if isinstance(value, str) else _read_shape(value, context, point=Nearest)


def _read_body_shape(value: Any, context: Context) -> Any:
    return _read_shape(value, context, mesh=MeshFile, particles=Particles)


AnyShape = Annotated[Shape, reader(_read_shape, _ShapeForms)]
Region = Annotated[str | Shape | Nearest, reader(_read_region, str | _ShapeForms | Nearest)]
BodyShape = Annotated[Shape | MeshFile | Particles, reader(_read_body_shape, _ShapeForms | MeshFile | Particles)]
