"""The keys of what acts on the bodies, and of what is measured."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ..errors import InputError
from ..inputs.section import Section, given_keys, pick_form, reader, require_one_of
from ..inputs.units import Number, quantity
from .schedules import Control, Cycles, FromFile, Motion, Ramp, Rate, Timed, scheduled
from .shapes import AnyShape, Region, TwoPoints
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


class Constraint(Section):
    """Prescribed displacement. Bonds that end on its nodes stay elastic."""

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

    @model_validator(mode="after")
    def _holds_something(self) -> Self:
        if not given_keys(self, *AXES, "along"):
            raise InputError("holds no axis. Give x, y, z or along.")
        return self

    @property
    def motions(self) -> dict[int, Timed | Cycles | Control]:
        return {AXES.index(axis): getattr(self, axis) for axis in given_keys(self, *AXES)}


class Load(Section):
    """A force on a region. Give one of the five kinds. All but a pressure have one schedule for each axis."""

    on: Region
    """The region."""
    force: Annotated[list[Annotated[Timed | Cycles, scheduled("N")]], PER_AXIS] | None = None
    """The total, in N. It is shared among the nodes by volume."""
    traction: Annotated[list[Annotated[Timed | Cycles, scheduled("Pa")]], PER_AXIS] | None = None
    """In Pa, on the free surface inside the region."""
    body_force: Annotated[list[Annotated[Timed | Cycles, scheduled("N/m^3")]], PER_AXIS] | None = None
    """In N/m³."""
    acceleration: Annotated[list[Annotated[Timed | Cycles, scheduled("m/s^2")]], PER_AXIS] | None = None
    """In m/s², as of gravity."""
    pressure: Annotated[Timed | Cycles, scheduled("Pa")] | None = None
    """In Pa, along the inward normal of the free surface inside the region."""

    @model_validator(mode="after")
    def _of_one_kind(self) -> Self:
        require_one_of(self, *self.kinds())
        return self

    @property
    def kind(self) -> str:
        return given_keys(self, *self.kinds())[0]

    @classmethod
    def kinds(cls) -> list[str]:
        return [key for key in cls.model_fields if key != "on"]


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


class ReactionProbe(Section):
    """The force that a constraint, a load or a rigid body puts on the specimen."""

    reaction: str
    """The name of that constraint, load or rigid body."""
    direction: Direction
    """The component to record."""


class DisplacementProbe(Section):
    """Mean displacement over a region."""

    displacement: Region
    """The region."""
    direction: Direction
    """The component to record."""


class OpeningProbe(Section):
    """Change of distance along the line between two points."""

    opening: TwoPoints
    """Each point reads the nearest node on its own side of any crack."""


_PROBES: dict[str, type[Section]] = {
    "reaction": ReactionProbe,
    "displacement": DisplacementProbe,
    "opening": OpeningProbe,
}
_ProbeForms = ReactionProbe | DisplacementProbe | OpeningProbe
ProbeKeys = Annotated[_ProbeForms, reader(lambda value, context: pick_form(value, _PROBES, context), _ProbeForms)]
