"""The keys of what acts on the bodies."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from ..errors import InputError
from ..inputs.section import Context, Section, context_of, given_keys, reader, require_one_of
from ..inputs.units import Number, quantity
from .field_table import FieldTable
from .schedules import Control, Cycles, FromFile, Motion, Ramp, Rate, Timed, read_motion, scheduled
from .shapes import AnyShape, Region
from .values import PER_AXIS, Direction, Point

AXES = "xyz"
Friction = Annotated[Number, Field(ge=0, le=10)]
_ByTheClock = float | str | Ramp | Rate | FromFile


class Along(Section):
    """An inclined roller or ram. The region is free to move across the direction."""

    direction: Direction
    """It need not be of unit length."""
    value: Motion = 0.0
    """A schedule of the displacement along it."""


def _read_rotation(value: Any, context: Context) -> list[Any]:
    """One entry for each axis that there is to turn about."""
    if context.dimension == 3 and value in ("free", 0):
        value = [value] * 3
    if context.dimension == 3 and not (isinstance(value, list) and len(value) == 3):
        raise InputError('needs an entry for each axis in 3D. Write one such as [0, "free", "2 deg"].')
    if context.dimension == 2 and isinstance(value, list):
        raise InputError('is about z alone in 2D. Give one schedule, or "free".')
    entries = value if context.dimension == 3 else [value]
    return [entry if entry == "free" else read_motion(entry, context, "rad") for entry in entries]


_Turn = Literal["free"] | _ByTheClock | Cycles | Control


class Constraint(Section):
    """Prescribed displacement, of each node or of a rigid plate. Bonds that end on its nodes stay elastic."""

    on: Region
    """The region."""
    x: Motion | None = None
    """A schedule; left out, the axis is free."""
    y: Motion | None = None
    """As x."""
    z: Motion | None = None
    """As x."""
    along: Along | None = None
    """A displacement along any direction."""
    field: FieldTable | None = None
    """A displacement that differs from point to point."""
    rotation: Annotated[Any, reader(_read_rotation, _Turn | list[_Turn])] = None
    """Makes the region a rigid plate. It is `"free"` or a schedule in rad; in 3D, a list with one for each axis."""
    about: Point | None = None
    """The plate's pivot, which is the point that x, y, z and along then move. Default: the middle of its volume."""

    @model_validator(mode="after")
    def _holds_something(self) -> Self:
        if not given_keys(self, *AXES, "along", "field", "rotation"):
            raise InputError("holds no axis. Give x, y, z, along, field or rotation.")
        if self.about and not self.rotation:
            raise InputError('is the pivot of a plate. Add rotation = "free" or a schedule, or remove it.', "about")
        require_one_of(self, "field", "rotation", or_none=True)
        require_one_of(self, "field", "along", or_none=True)
        return self

    @property
    def turns(self) -> dict[int, tuple[str, Timed | Cycles | Control]]:
        """By axis, each prescribed rotation with its key."""
        entries = self.rotation or []
        keys = {2: "rotation"} if len(entries) == 1 else {axis: f"rotation[{axis}]" for axis in range(len(entries))}
        return {axis: (keys[axis], entry) for axis, entry in zip(keys, entries, strict=True) if entry != "free"}

    @property
    def motions(self) -> dict[int, Timed | Cycles | Control]:
        return {AXES.index(axis): getattr(self, axis) for axis in given_keys(self, *AXES)}


def check_axis(axis: list[float] | None, info: ValidationInfo) -> None:
    if context_of(info).dimension == 3 and not axis:
        raise InputError("is missing. In 3D, say which axis it is about, as in [1, 0, 0].", "axis")
    if context_of(info).dimension == 2 and axis:
        raise InputError("has no meaning in 2D, where it is z. Remove it.", "axis")


class Load(Section):
    """A force on a region. Give one of the six kinds. The first four have one schedule for each axis."""

    on: Region
    """The region."""
    force: Annotated[list[Annotated[Timed | Cycles, scheduled("N")]], PER_AXIS] | None = None
    """The total, in N. It is divided among the nodes by volume."""
    traction: Annotated[list[Annotated[Timed | Cycles, scheduled("Pa")]], PER_AXIS] | None = None
    """In Pa, on the free surface inside the region."""
    body_force: Annotated[list[Annotated[Timed | Cycles, scheduled("N/m^3")]], PER_AXIS] | None = None
    """In N/m³."""
    acceleration: Annotated[list[Annotated[Timed | Cycles, scheduled("m/s^2")]], PER_AXIS] | None = None
    """In m/s², as of gravity."""
    pressure: Annotated[Timed | Cycles, scheduled("Pa")] | None = None
    """In Pa, along the inward normal of the free surface inside the region."""
    moment: Annotated[Timed | Cycles, scheduled("N m")] | None = None
    """In N m. In 2D it is anticlockwise."""
    axis: Direction | None = None
    """In 3D: that of the moment, by the right-hand rule."""

    @model_validator(mode="after")
    def _of_one_kind(self, info: ValidationInfo) -> Self:
        require_one_of(self, *self.kinds())
        if self.kind == "moment":
            check_axis(self.axis, info)
        elif self.axis:
            raise InputError("is that of a moment. Remove it.", "axis")
        return self

    @property
    def follows_the_body(self) -> bool:
        """Such a load has one value, and under finite strain its forces turn with the body."""
        return self.kind in ("pressure", "moment")

    @property
    def kind(self) -> str:
        return given_keys(self, *self.kinds())[0]

    @classmethod
    def kinds(cls) -> list[str]:
        return [key for key in cls.model_fields if key not in ("on", "axis")]


class Initial(Section):
    """The state at time zero."""

    on: Region
    """The region."""
    velocity: Annotated[list[Annotated[float, quantity("m/s")]], PER_AXIS] | None = None
    """Dynamic runs only."""
    displacement: Point | None = None
    """One length per axis."""

    @model_validator(mode="after")
    def _sets_something(self) -> Self:
        if not given_keys(self, "velocity", "displacement"):
            raise InputError("sets nothing. Give velocity or displacement.")
        return self


class Rigid(Section):
    """A roller, platen or striker. It does not turn or deform, and can only push."""

    shape: AnyShape
    """Where it is at the start."""
    x: Motion = 0.0
    """A schedule of its displacement."""
    y: Motion = 0.0
    """As x."""
    z: Motion | None = None
    """As x."""
    friction: Friction = 0.0
    """Coulomb's coefficient, between it and any body."""


class Contact(Section):
    """With this table, bodies, fragments and the faces of cracks cannot pass through each other."""

    friction: Friction = 0.0
    """Coulomb's coefficient."""


class ImposedStrain(Section):
    """A strain that is the same in every direction, and gives no stress where it is free. Give one of the two."""

    on: Region
    """The region."""
    strain: Annotated[Timed, scheduled("", _ByTheClock)] | None = None
    """A schedule. Shrinkage is negative."""
    temperature: Annotated[Timed, scheduled("K", _ByTheClock)] | None = None
    """A schedule of the change of temperature. Each material's thermal_expansion turns it into a strain."""

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        require_one_of(self, "strain", "temperature")
        if isinstance(getattr(self, self.kind), Cycles):
            raise InputError("cannot follow cycles, which unload to a force. Give time and value.", self.kind)
        return self

    @property
    def kind(self) -> str:
        return given_keys(self, "strain", "temperature")[0]
