"""The bonds of a metal that tears (see docs/theory.md)."""

import math

import taichi as ti

from taichi_pd import Family, FractureEnergy, History, InputError, Law, Number, Response, Stress

from .cohesive import uniaxial_stresses

_CARRIED = 0.97  # of the stress that it had, by a new crack. With all of it, the metal around would flow on.


class Ductile(Law):
    """Springs, until either node has flowed too far. Each then lets go of its stress, as a crack across it opens."""

    failure_strain: Number
    fracture_energy: FractureEnergy
    strength: Stress
    """Of a bar, at the failure strain."""

    history = {"onset": 0.0, "failure": 0.0, "reached": 0.0}
    quick_compile = True

    def calibrate(self, family: Family) -> dict[str, float]:
        modulus, uniaxial = family.bond_modulus(self.youngs_modulus), uniaxial_stresses(family)
        level = _CARRIED / family.traction(uniaxial)
        # Each bond fails at one elongation, which is this over the greatest principal stress around it.
        per_reach = family.fracture_energy(level * uniaxial / (2 * family.length))
        # That elongation must be twice the one at which the longest bond along the load begins to soften.
        reach = self.fracture_energy / per_reach
        least = 2 * per_reach * self.strength**2 * level * uniaxial.max() * family.horizon / modulus
        if self.fracture_energy < least:
            raise InputError(
                "the grid is too coarse: a bond stores more than the fracture energy lets it lose. "
                f"Make model.spacing {0.95e3 * family.spacing * self.fracture_energy / least:.2g} mm or less.",
                "fracture_energy",
            )
        return {"modulus": modulus, "level": level, "weakest": uniaxial.min(), "reach": reach}

    def elastic_range(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def principal_stress_range(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def node_history_range(self) -> dict[str, tuple[float, float]]:
        return {"equivalent_plastic_strain": (-math.inf, self.failure_strain)}

    @ti.func
    def stress(self, strain: float, history: History) -> Response:
        a, b = ti.static(self.ends)
        flow = ti.max(a.history.equivalent_plastic_strain, b.history.equivalent_plastic_strain)
        principal = ti.max((a.greatest + b.greatest) / 2, self.strength / 2)
        onset = self.level * ti.max((a.bond_stress + b.bond_stress) / 2, self.weakest * principal) / self.modulus
        starts = (history.onset == 0) & (flow > self.failure_strain) & (strain > onset)
        history.onset = ti.select(starts, onset, history.onset)
        history.failure = ti.select(
            starts, ti.max(self.reach / (principal * self.length), 1.5 * onset), history.failure
        )
        history.reached = ti.select(history.onset > 0, ti.max(history.reached, strain), 0.0)
        return self._slope(strain, history) * strain, history

    @ti.func
    def _slope(self, strain: float, history: History) -> float:
        return self.modulus * ti.select(strain > 0, 1 - self.damage(history), 1.0)

    @ti.func
    def damage(self, history: History) -> float:
        left = history.onset * ti.max(history.failure - history.reached, 0.0)
        return ti.select(
            history.onset > 0, 1 - left / (history.reached * (history.failure - history.onset) + 1e-30), 0.0
        )

    @ti.func
    def energy(self, strain: float, history: History) -> float:
        return self._slope(strain, history) * strain**2 / 2

    @ti.func
    def dissipated(self, history: History) -> float:
        return self.modulus * history.onset * ti.min(history.reached, history.failure) * self.damage(history) / 2
