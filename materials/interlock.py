"""Aggregate interlock, by Walraven and Reinhardt's formulas (see docs/theory.md). Those are in mm and MPa."""

from dataclasses import dataclass
from typing import Any

import taichi as ti

from .model_code import MPA, interlock_share

_MM = 1e-3
_CUBE = 1.25  # strength, over the cylinder's
_FINEST = 0.03  # mm. The formulas grow without end as a crack closes, so a finer one counts as about this wide.
_STEEPEST = 4.0  # slip over opening, beyond which the shear no longer rises. The bonds bear by then.
_NEWTON = 5  # steps


@ti.func
def _power(log: ti.f32, exponent: ti.f32) -> float:
    """Of the number that has this logarithm. Vulkan has no powers in f64."""
    return ti.exp(exponent * log)


@dataclass(frozen=True)
class Interlock:
    cube: float  # the strength, in MPa
    scale: float  # Pa for each MPa of the formulas
    sticking: float  # the stiffness of friction until it slides, which is that of the finest crack

    @ti.func
    def respond(self, opening: float, slip: float) -> Any:
        """As `Law.interlock`.

        The energy is the work that the pressure would do if the crack opened until it is gone. That gives a part of the
        shear, and the rest is friction. So no path gains energy.
        """
        wide, s = ti.max(opening / _MM, 0.0), slip / _MM
        w = ti.sqrt(ti.sqrt(wide**4 + _FINEST**4 + (s / _STEEPEST) ** 4))
        log = ti.log(ti.cast(w, ti.f32))
        whole = (1.8 * _power(log, -0.8) + (0.234 * _power(log, -0.707) - 0.2) * self.cube) * s - self.cube / 30
        per_slip, change, integral = self._pressure(log)
        pressure, energy, shear = ti.max(per_slip * s - self.cube / 20, 0.0), 0.0, 0.0
        if pressure > 0:
            free = log  # of the opening at which the pressure is gone
            for _ in range(_NEWTON):
                per_slip, change, further = self._pressure(free)
                free -= ti.cast((per_slip - self.cube / (20 * s)) / change, ti.f32)
            further = self._pressure(free)[2]
            energy = (further - integral) * s - self.cube / 20 * (ti.exp(free) - w)
            shear = further - integral - pressure * (s / (_STEEPEST * w)) ** 3 / _STEEPEST
        pressure, friction = pressure * (wide / w) ** 3, ti.max(whole - shear, 0.0)
        return (
            self.scale * _MM * energy,
            self.scale * pressure,
            self.scale * shear,
            self.scale * friction,
            self.sticking,
        )

    @ti.func
    def _pressure(self, log: ti.f32) -> Any:
        """For each mm of slip, given the log of the opening; its slope against that; and its integral over w."""
        first, second, third = 1.35 * _power(log, -0.63), 0.191 * self.cube * _power(log, -0.552), 0.15 * self.cube
        integral = (first / 0.37 + second / 0.448 - third) * ti.exp(log)
        return first + second - third, -0.63 * first - 0.552 * second, integral


def fit_interlock(strength: float, aggregate_size: float) -> Interlock:
    def capacity(size: float) -> float:
        """Vecchio and Collins's, at an opening of 0.5 mm."""
        return 1 / (0.31 + 24 * 0.5 / (16 + size))

    roughness = interlock_share(strength) * capacity(aggregate_size / _MM) / capacity(16)
    cube, scale = _CUBE * strength / MPA, MPA * roughness
    return Interlock(cube, scale, scale / _MM * (1.8 * _FINEST**-0.8 + (0.234 * _FINEST**-0.707 - 0.2) * cube))
