"""The keys of what is measured."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from ..array_types import Floats
from ..errors import InputError
from ..inputs.section import Section, context_of, pick_form, reader, require_one_of
from .boundary_keys import AXES, check_axis
from .shapes import Region, TwoPoints, require_flat
from .values import Direction, Point


class ReactionProbe(Section):
    """The force that a constraint, a load or a rigid body puts on the specimen."""

    unit: ClassVar[str] = "N"
    reaction: str
    """The name of that constraint, load or rigid body."""
    direction: Direction
    """The component to record."""


class DisplacementProbe(Section):
    """Mean displacement over a region."""

    unit: ClassVar[str] = "m"
    displacement: Region
    """The region."""
    direction: Direction
    """The component to record."""


class OpeningProbe(Section):
    """Change of distance along the line between two points."""

    unit: ClassVar[str] = "m"
    opening: TwoPoints
    """Each point reads the nearest node on its own side of any crack."""


class _AboutAnAxis(Section):
    axis: Direction | None = None
    """In 3D: the component to record. In 2D it is anticlockwise."""

    @model_validator(mode="after")
    def _has_an_axis(self, info: ValidationInfo) -> Self:
        check_axis(self.axis, info)
        return self


class RotationProbe(_AboutAnAxis):
    """How far a plate has turned."""

    unit: ClassVar[str] = "rad"
    rotation: str
    """The name of a constraint that has a `rotation`."""


class MomentProbe(_AboutAnAxis):
    """The moment that a plate's support puts on it, about its pivot; or that of a load."""

    unit: ClassVar[str] = "N m"
    moment: str
    """The name of a constraint that has a `rotation`, or of a load that is a `moment`."""


class _OfATensor(Section):
    component: Literal["xx", "yy", "zz", "xy", "yz", "xz"] | None = None
    """The one to record."""
    direction: Direction | None = None
    """In place of that: record the normal component along this."""

    @model_validator(mode="after")
    def _is_one_number(self, info: ValidationInfo) -> Self:
        require_one_of(self, "component", "direction")
        if context_of(info).dimension == 2 and "z" in (self.component or ""):
            raise InputError("is out of the plane. Use xx, yy or xy.", "component")
        return self

    def vectors(self, dimension: int) -> Floats:
        """The two that the tensor is taken between."""
        if self.component:
            return np.eye(dimension)[[AXES.index(letter) for letter in self.component]]
        return np.array([self.direction] * 2)


class StressProbe(_OfATensor):
    """Mean stress over a region. Tension is positive."""

    unit: ClassVar[str] = "Pa"
    stress: Region
    """The region."""


class StrainProbe(_OfATensor):
    """Mean strain over a region, with the opening of cracks in it. A shear strain is half of the change of angle."""

    unit: ClassVar[str] = ""
    strain: Region
    """The region."""


class SectionProbe(Section):
    """The force across a flat cut, which the part ahead of it puts on the part behind. Bars and contact count."""

    unit: ClassVar[str] = "N"
    section: Annotated[list[Point], Field(min_length=2, max_length=1000)]
    """The two ends of a line; or in 3D, the corners of a polygon. Ahead is up the axis that its normal is nearest."""
    direction: Direction | None = None
    """The component to record. Default: the normal one, in which tension is positive."""

    @model_validator(mode="after")
    def _is_flat(self, info: ValidationInfo) -> Self:
        if (len(self.section) == 2) != (context_of(info).dimension == 2):
            raise InputError("needs two points in 2D, and three or more in 3D.", "section")
        require_flat(np.array(self.section), "section")
        return self


class BarStressProbe(Section):
    """The stress of greatest size in some bars, with its sign."""

    unit: ClassVar[str] = "Pa"
    bar_stress: str
    """A name under `reinforcement`."""
    on: Region | None = None
    """Look only at the part of them that is in this region."""


class CrackWidthProbe(Section):
    """The greatest crack width in a region."""

    unit: ClassVar[str] = "m"
    crack_width: Region
    """The region."""


_PROBES: dict[str, type[Section]] = {
    "reaction": ReactionProbe,
    "displacement": DisplacementProbe,
    "opening": OpeningProbe,
    "rotation": RotationProbe,
    "moment": MomentProbe,
    "stress": StressProbe,
    "strain": StrainProbe,
    "section": SectionProbe,
    "bar_stress": BarStressProbe,
    "crack_width": CrackWidthProbe,
}
_OfSupports = ReactionProbe | RotationProbe | MomentProbe
_OfMaterial = StressProbe | StrainProbe | SectionProbe | BarStressProbe | CrackWidthProbe
_ProbeForms = DisplacementProbe | OpeningProbe | _OfSupports | _OfMaterial
ProbeKeys = Annotated[_ProbeForms, reader(lambda value, context: pick_form(value, _PROBES, context), _ProbeForms)]
