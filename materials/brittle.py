"""Brittle fracture at a critical strain."""

import math

import taichi as ti

from taichi_pd import Family, FractureEnergy, History, Law, Response


class Brittle(Law):
    """Bonds that break at one critical strain, and then resist only compression."""

    fracture_energy: FractureEnergy
    """Energy per area of crack, G_c."""

    history = {"broken": 0.0}

    def calibrate(self, family: Family) -> dict[str, float]:
        modulus = family.bond_modulus(self.youngs_modulus)
        # A bond that breaks at strain S has taken the work μ̄ S²/2.
        critical_strain = math.sqrt(self.fracture_energy / family.fracture_energy(modulus / 2))
        return {"modulus": modulus, "critical_strain": critical_strain}

    def elastic_range(self) -> tuple[float, float]:
        return -math.inf, self.critical_strain

    @ti.func
    def stress(self, strain: float, history: History) -> Response:
        history.broken = ti.select(strain > self.critical_strain, 1.0, history.broken)
        return self.modulus * strain * ti.select(strain > 0, 1 - history.broken, 1.0), history

    @ti.func
    def energy(self, strain: float, history: History) -> float:
        return self.modulus * strain**2 / 2 * ti.select(strain > 0, 1 - history.broken, 1.0)

    @ti.func
    def dissipated(self, history: History) -> float:
        return history.broken * self.modulus * self.critical_strain**2 / 2

    @ti.func
    def damage(self, history: History) -> float:
        return history.broken
