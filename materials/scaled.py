"""The paper's envelope, and its calibration.

Strains here are the scaled strain r = √(ξ/L) S, in which every bond has the same envelope.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import taichi as ti

from taichi_pd import Family, InputError

from .keys import DECAY, HARDENING, SOFTENING, Points, SideKeys
from .side import Curve, Side


@ti.pyfunc
def _expm1(x: float) -> float:
    """eˣ − 1 to twelve digits, for x up to DECAY. Unlike `ti.exp` it vectorises, and runs in f64 on Vulkan."""
    grown = 0.0
    for order in ti.static(range(8, 0, -1)):
        grown = x * (1 / (64 * order)) * (1 + grown)
    for _ in ti.static(range(6)):
        grown = grown * (2 + grown)
    return grown


@dataclass(frozen=True)
class ScaledSide(Side):
    """The envelope g′."""

    strength: float
    yield_strain: float
    peak_strain: float
    failure_strain: float
    area: float  # the paper's g, under the whole envelope
    hinges: tuple[tuple[float, float], ...]  # (knot, slope): the straight parts sum as slope · max(knot − m, 0)
    tail: tuple[float, float] | None  # (height, rate) of an exponential part

    @ti.pyfunc
    def stress_at(self, extreme: float) -> float:
        """g′(m), for m from yield to failure. Runs in kernels and on NumPy arrays."""
        stress = 0.0
        for knot, slope in ti.static(self.hinges):
            stress += slope * ti.max(knot - extreme, 0.0)
        if ti.static(self.tail):
            height, rate = self.tail  # type: ignore[misc]  # ti.static hides the test for None
            stress += height * _expm1(rate * (self.failure_strain - ti.max(extreme, self.peak_strain)))
        return stress

    @ti.func
    def curve(self, onset: float, level: float, length: float) -> Any:
        return ti.Vector([self.yield_strain, self.failure_strain])

    @ti.func
    def envelope(self, extreme: float, curve: Curve) -> float:
        return self.stress_at(extreme)

    @ti.func
    def work(self, extreme: float, curve: Curve) -> float:
        ahead = 0.0
        for knot, slope in ti.static(self.hinges):
            ahead += slope * ti.max(knot - extreme, 0.0) ** 2 / 2
        if ti.static(self.tail):
            height, rate = self.tail  # type: ignore[misc]
            way = self.failure_strain - ti.max(extreme, self.peak_strain)
            ahead += height * (_expm1(rate * way) / rate - way)
            ahead += self.strength * ti.max(self.peak_strain - extreme, 0.0)
        return self.area - ahead


@dataclass(frozen=True)
class ScaledFit:
    """Fits a ScaledSide to measured properties on a family of bonds."""

    keys: SideKeys
    strength: float
    modulus: float
    family: Family

    @property
    def _yield_stress(self) -> float:
        return self.keys.yield_stress or self.strength

    @property
    def peak_strain(self) -> float:
        return (self._yield_stress + (self.strength - self._yield_stress) / HARDENING) / self.modulus

    @property
    def _area_to_peak(self) -> float:
        yield_strain = self._yield_stress / self.modulus
        hardening = (self._yield_stress + self.strength) * (self.peak_strain - yield_strain)
        return (self._yield_stress * yield_strain + hardening) / 2

    @property
    def _points(self) -> Points | None:
        envelope = self.keys.envelope
        return SOFTENING.get(envelope) if isinstance(envelope, str) else envelope

    @property
    def _fullness(self) -> float:
        """Area under the softening branch, as a share of strength times width."""
        if self._points is None:
            return 1 / DECAY - 1 / math.expm1(DECAY)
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

    def side(self, length: float, scaled_by: float | None = None) -> ScaledSide:
        """The side for L = `length`, in strains scaled by another length if one is given."""
        scale = math.sqrt(length / (scaled_by or length))
        area = self._length_times_area / length
        strength, peak = scale * self.strength, scale * self.peak_strain
        width = scale * (area - self._area_to_peak) / (self._fullness * self.strength)
        failure = float(f"{peak + width:.13g}")  # so that a stated failure strain is met to the last bit
        hinges, tail = [], None
        rising = HARDENING * self.modulus if self._yield_stress < self.strength else None
        if self._points is None:
            tail = (strength / math.expm1(DECAY), DECAY / width)
            hinges = [] if rising is None else [(peak, -rising)]
        else:
            way, share = np.transpose(self._points)
            slopes = [rising or 0.0, *(strength / width * np.diff(share) / np.diff(way)), 0.0]
            hinges = list(zip(failure - width * (1 - way), np.diff(slopes), strict=True))[0 if rising else 1 :]
        return ScaledSide(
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
            on_envelope = side.stress_at(np.clip(r, side.yield_strain, side.failure_strain))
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
