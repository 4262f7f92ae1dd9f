"""The keys of one side, tension or compression, of the blended law."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, model_validator

from taichi_pd import FractureEnergy, InputError, Length, Number, Section, Stress

Points = tuple[tuple[Number, Number], ...]

# Softening, as (share of the way from peak to failure, share of the strength).
SOFTENING: dict[str, Points] = {
    "bilinear": ((0.0, 1.0), (1.0, 0.0)),
    "trilinear": ((0.0, 1.0), (2 / 9, 1 / 3), (1.0, 0.0)),  # Petersson's kink
}
DECAY = 5.0  # the exponential envelope falls as exp(-5 x), lowered to end at zero
HARDENING = 0.5  # slope from yield to peak, as a share of the elastic one


def _read_envelope(value: Any) -> str | Points:
    if isinstance(value, str) and value in (*SOFTENING, "exponential"):
        return value
    if not isinstance(value, list | tuple) or not 2 <= len(value) <= 32:
        raise InputError('use "bilinear", "trilinear", "exponential", or a table of 2 to 32 points.')
    points = TypeAdapter(Points).validate_python(value)
    way, share = np.transpose(points)
    if points[0] != (0, 1) or share[-1] != 0 or min(np.diff(way)) <= 0 or max(np.diff(share)) > 0 or share[-2] == 0:
        raise InputError("a table is [strain past the peak, stress / strength]: let it fall from [0, 1] to [x, 0].")
    return tuple((float(x / way[-1]), float(y)) for x, y in zip(way, share, strict=True))


Envelope = Annotated[
    str | Points,
    PlainValidator(_read_envelope, json_schema_input_type=Literal["bilinear", "trilinear", "exponential"] | Points),
]


class SideKeys(Section):
    """The keys that tension and compression both have."""

    fracture_energy: FractureEnergy
    """Energy per area of crack, G_c."""
    unloading_ratio: Annotated[Number, Field(ge=0, le=1)] = 0.0
    """β: 0 unloads to the origin (pure damage), 1 at the elastic slope (pure plasticity)."""
    yield_stress: Stress | None = None
    """Where hardening starts. Default: the strength, so no hardening."""
    envelope: Envelope = "bilinear"
    """The shape of softening: a name, or points [strain past the peak, stress / strength] from [0, 1] to [1, 0]."""
    characteristic_length: Length | None = None
    """L. With it, the paper's formulas apply; without, the envelope is a crack's stress against its opening."""


class Compression(SideKeys):
    """Damage and plasticity in compression."""

    strength: Stress
    """Compressive strength, as a positive number."""

    @model_validator(mode="after")
    def _yields_first(self) -> Self:
        check_yield(self, self.strength)
        return self


def check_yield(keys: SideKeys, strength: float) -> None:
    if keys.yield_stress is not None and keys.yield_stress > strength:
        raise InputError(f"is above the strength. Make it at most {strength:g} Pa.", "yield_stress")
