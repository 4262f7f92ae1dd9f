"""One side, tension or compression, of the blended law: its keys, its envelope and its calibration.

Strains here are the paper's scaled strain r = √(ξ/L) S, and positive on either side.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
import taichi as ti
from pydantic import Field, PlainValidator, TypeAdapter, model_validator

from taichi_pd import Family, FractureEnergy, InputError, Length, Number, Section, Stress

Points = tuple[tuple[Number, Number], ...]

# Softening, as (share of the way from peak to failure, share of the strength).
_SOFTENING: dict[str, Points] = {
    "bilinear": ((0.0, 1.0), (1.0, 0.0)),
    "trilinear": ((0.0, 1.0), (2 / 9, 1 / 3), (1.0, 0.0)),  # Petersson's kink
}
_DECAY = 5.0  # the exponential envelope falls as exp(-5 x), lowered to end at zero
_HARDENING = 0.5  # slope from yield to peak, as a share of the elastic one


def _read_envelope(value: Any) -> str | Points:
    if isinstance(value, str) and value in (*_SOFTENING, "exponential"):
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
    """The keys that tension and compression share."""

    fracture_energy: FractureEnergy
    """Energy per area of crack, G_c."""
    unloading_ratio: Annotated[Number, Field(ge=0, le=1)] = 0.0
    """β: 0 unloads to the origin (pure damage), 1 at the elastic slope (pure plasticity)."""
    yield_stress: Stress | None = None
    """Where hardening starts. Default: the strength, so no hardening."""
    envelope: Envelope = "bilinear"
    """The shape of softening: a name, or points [strain past the peak, stress / strength] from [0, 1] to [1, 0]."""
    characteristic_length: Length | None = None
    """L. With it, the paper's formulas apply; without, the lattice is calibrated to the strength."""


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


@ti.pyfunc
def _expm1(x: float) -> float:
    """eˣ − 1 to twelve digits, for x up to _DECAY. Unlike `ti.exp` it vectorises, and runs in f64 on Vulkan."""
    grown = 0.0
    for order in ti.static(range(8, 0, -1)):
        grown = x * (1 / (64 * order)) * (1 + grown)
    for _ in ti.static(range(6)):
        grown = grown * (2 + grown)
    return grown


@dataclass(frozen=True)
class Side:
    """The envelope g′, and what follows from the extreme strain m reached on it."""

    modulus: float
    unloading_ratio: float
    strength: float
    yield_strain: float
    peak_strain: float
    failure_strain: float
    area: float  # the paper's g, under the whole envelope
    hinges: tuple[tuple[float, float], ...]  # (knot, slope): the straight parts sum as slope · max(knot − m, 0)
    tail: tuple[float, float] | None  # (height, rate) of an exponential part

    @ti.pyfunc
    def envelope(self, extreme: float) -> float:
        """g′(m), for m from yield to failure. Runs in kernels and on NumPy arrays."""
        stress = 0.0
        for knot, slope in ti.static(self.hinges):
            stress += slope * ti.max(knot - extreme, 0.0)
        if ti.static(self.tail):
            height, rate = self.tail  # type: ignore[misc]  # ti.static hides the test for None
            stress += height * _expm1(rate * (self.failure_strain - ti.max(extreme, self.peak_strain)))
        return stress

    @ti.func
    def clamp(self, extreme: float) -> float:
        return ti.min(ti.max(extreme, self.yield_strain), self.failure_strain)

    @ti.func
    def state(self, extreme: float) -> Any:
        """The phase field γ and the plastic strain P."""
        recoverable = self.envelope(extreme) * (1 / self.modulus)
        lost = ti.max(extreme - recoverable, 0.0)
        # m − P, written so that it cannot cancel. It is 0 only at failure with β = 1, where γ is 0.
        elastic = recoverable + (1 - self.unloading_ratio) * lost
        return recoverable / ti.max(elastic, 1e-30), self.unloading_ratio * lost

    @ti.func
    def damage(self, extreme: float) -> float:
        return ti.select(extreme > self.yield_strain, 1 - self.state(extreme)[0], 0.0)

    @ti.func
    def dissipated(self, extreme: float) -> float:
        """Work done along the envelope, less what unloading gives back."""
        ahead = 0.0
        for knot, slope in ti.static(self.hinges):
            ahead += slope * ti.max(knot - extreme, 0.0) ** 2 / 2
        if ti.static(self.tail):
            height, rate = self.tail  # type: ignore[misc]
            way = self.failure_strain - ti.max(extreme, self.peak_strain)
            ahead += height * (_expm1(rate * way) / rate - way)
            ahead += self.strength * ti.max(self.peak_strain - extreme, 0.0)
        _, plastic = self.state(extreme)
        lost = self.area - ahead - self.envelope(extreme) * (extreme - plastic) / 2
        return ti.select(extreme > self.yield_strain, lost, 0.0)

    @ti.func
    def overshoot(self, start: float, end: float, shift: float) -> float:
        """Further dissipation from `start` to `end`, when the other side's plastic strain adds `shift`."""
        middle, half = (ti.sqrt(end) + ti.sqrt(start)) / 2, (ti.sqrt(end) - ti.sqrt(start)) / 2
        integral = 0.0  # of γ dm, by Gauss's rule in √m, since γ falls about as 1/m
        for point, weight in ti.static(((-(0.6**0.5), 5 / 9), (0.0, 8 / 9), (0.6**0.5, 5 / 9))):
            root = middle + half * point
            integral += 2 * half * weight * root * self.state(root**2)[0]
        drop = self.state(start)[0] - self.state(end)[0]
        work = shift * (self.modulus * integral + self.envelope(start) - self.envelope(end))
        return ti.max(work + self.modulus * shift**2 * drop / 2, 0.0)


@dataclass(frozen=True)
class SideFit:
    """Fits a Side to measured properties on a family of bonds."""

    keys: SideKeys
    strength: float
    modulus: float
    family: Family

    @property
    def _yield_stress(self) -> float:
        return self.keys.yield_stress or self.strength

    @property
    def peak_strain(self) -> float:
        return (self._yield_stress + (self.strength - self._yield_stress) / _HARDENING) / self.modulus

    @property
    def _area_to_peak(self) -> float:
        yield_strain = self._yield_stress / self.modulus
        hardening = (self._yield_stress + self.strength) * (self.peak_strain - yield_strain)
        return (self._yield_stress * yield_strain + hardening) / 2

    @property
    def _points(self) -> Points | None:
        envelope = self.keys.envelope
        return _SOFTENING.get(envelope) if isinstance(envelope, str) else envelope

    @property
    def _fullness(self) -> float:
        """Area under the softening branch, as a share of strength times width."""
        if self._points is None:
            return 1 / _DECAY - 1 / math.expm1(_DECAY)
        way, share = np.transpose(self._points)
        return float(np.trapezoid(share, way))

    @property
    def _length_times_area(self) -> float:
        """L g, which the fracture energy fixes: a bond's work to failure is L g / ξ."""
        return self.keys.fracture_energy / self.family.fracture_energy(1 / self.family.length)

    @property
    def longest(self) -> float:
        """The L at which failure comes at the peak."""
        return self._length_times_area / self._area_to_peak

    def length_for(self, failure_strain: float) -> float:
        softening = self._fullness * self.strength * (failure_strain - self.peak_strain)
        return self._length_times_area / (self._area_to_peak + softening)

    def side(self, length: float, scaled_by: float | None = None) -> Side:
        """The side for L = `length`, in strains scaled by another length if one is given."""
        scale = math.sqrt(length / (scaled_by or length))
        area = self._length_times_area / length
        strength, peak = scale * self.strength, scale * self.peak_strain
        width = scale * (area - self._area_to_peak) / (self._fullness * self.strength)
        failure = float(f"{peak + width:.13g}")  # so that a stated failure strain is met to the last bit
        hinges, tail = [], None
        rising = _HARDENING * self.modulus if self._yield_stress < self.strength else None
        if self._points is None:
            tail = (strength / math.expm1(_DECAY), _DECAY / width)
            hinges = [] if rising is None else [(peak, -rising)]
        else:
            way, share = np.transpose(self._points)
            slopes = [rising or 0.0, *(strength / width * np.diff(share) / np.diff(way)), 0.0]
            hinges = list(zip(failure - width * (1 - way), np.diff(slopes), strict=True))[0 if rising else 1 :]
        return Side(
            modulus=self.modulus,
            unloading_ratio=self.keys.unloading_ratio,
            strength=strength,
            yield_strain=scale * self._yield_stress / self.modulus,
            peak_strain=peak,
            failure_strain=failure,
            area=scale**2 * area,
            hinges=tuple(hinges),
            tail=tail,
        )

    def specimen_strength(self, length: float, lattice: Family) -> float:
        """The uniaxial strength of `lattice` with L = `length`, the other side staying elastic."""
        side, scale = self.side(length), np.sqrt(lattice.length / length)

        def stress(strain: Any) -> Any:
            r = strain * scale
            on_envelope = side.envelope(np.clip(r, side.yield_strain, side.failure_strain))
            return np.where(r < side.yield_strain, side.modulus * r, on_envelope) / scale

        return lattice.strength(stress, side.yield_strain / scale.max(), 2 * side.failure_strain / scale.min())

    def calibrated_length(self, key: str) -> float:
        """The least L that gives the lattice the stated strength."""
        length = self.family.horizon
        for _ in range(200):  # strength grows no faster than √L, so this closes in from below
            if length >= self.longest:
                break
            ratio = self.strength / self.specimen_strength(length, self.family)
            if abs(ratio - 1) < 1e-5:
                return length
            length *= ratio**2
        best = max(self.specimen_strength(self.longest * x, self.family) for x in np.geomspace(0.05, 0.999, 16))
        spacing = 0.9 * self.family.spacing * min(best / self.strength, 1) ** 2  # the best goes as 1/√spacing
        raise InputError(
            f"the grid is too coarse: with this fracture energy it reaches {best / 1e6:.3g} MPa at most. "
            f"Make model.spacing {spacing * 1e3:.2g} mm or less, at the same horizon ratio.",
            key,
        )
