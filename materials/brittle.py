"""Brittle fracture at a critical strain."""

import math

import taichi as ti

from taichi_pd import Family, FractureEnergy, History, Law, Response

from .side import larger

_FALL = 1.5
"""The slope at which a calibrated bond lets go, over that at which it took up its load."""


class Brittle(Law):
    """Bonds that break at one strain, and then resist only compression."""

    fracture_energy: FractureEnergy
    """Energy per area of crack, G_c."""
    snaps: bool | None = None
    """Whether a bond lets go at once, at the critical strain. Default: only in the paper's formulation."""

    history = {"broken": 0.0}
    quick_compile = True

    def calibrate(self, family: Family) -> dict[str, float]:
        """A bond that snaps at strain S has taken the work μ̄ S²/2. That is the paper's formulation.

        But the bonds around it then spring back and lose energy too, so that a crack takes a third more than G_c. So
        a calibrated bond lets go along a slope, with the same work.
        """
        modulus = family.bond_modulus(self.youngs_modulus)
        snaps = family.formulation == "paper" if self.snaps is None else self.snaps
        critical = math.sqrt(self.fracture_energy / family.fracture_energy(modulus / 2))
        spread = 1.0 if snaps else math.sqrt(1 + 1 / _FALL)
        peak, failure = critical / spread, critical * spread
        return {"modulus": modulus, "critical_strain": critical, "peak_strain": peak, "failure_strain": failure}

    def elastic_range(self) -> tuple[float, float]:
        return -math.inf, self.peak_strain

    @ti.func
    def stress(self, strain: float, history: History) -> Response:
        history.broken = ti.select(strain > self.failure_strain, 1.0, history.broken)
        eased = strain - (1 + _FALL) * larger(strain - self.peak_strain, 0.0)
        return self.modulus * eased * ti.select(strain > 0, 1 - history.broken, 1.0), history

    @ti.func
    def energy(self, strain: float, history: History) -> float:
        squares = strain**2 - (1 + _FALL) * larger(strain - self.peak_strain, 0.0) ** 2
        return self.modulus * squares / 2 * ti.select(strain > 0, 1 - history.broken, 1.0)

    @ti.func
    def dissipated(self, history: History) -> float:
        return history.broken * self.modulus * self.critical_strain**2 / 2

    @ti.func
    def damage(self, history: History) -> float:
        return history.broken
