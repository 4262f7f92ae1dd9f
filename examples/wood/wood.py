"""Wood: orthotropic at its nodes, with bonds that split between its growth rings."""

import math
from typing import Annotated, Any

import numpy as np
import taichi as ti

from taichi_pd import (
    Family,
    FractureEnergy,
    History,
    Law,
    Length,
    NodeLaw,
    Number,
    Response,
    Section,
    Stress,
    Tensor,
    quantity,
)


class Grain(Section):
    """The keys that both laws have."""

    grain_angle: Annotated[float, quantity("rad")]
    """From x, anticlockwise. The grain lies in the x-y plane."""
    ring_width: Length
    """Between the weak planes along the grain. One passes through the origin. Make it more than a horizon."""
    splitting_strength: Stress
    fracture_energy: FractureEnergy
    """Of a split."""


class Wood(Grain, NodeLaw):
    """Every direction across the grain is alike. `youngs_modulus` is that along it."""

    modulus_across: Stress
    shear_modulus_along: Stress
    poissons_ratio_along: Number = 0.4
    """The contraction across the grain, over the strain along it."""

    example = {"youngs_modulus": 12e9, "modulus_across": 0.8e9, "shear_modulus_along": 0.7e9, "grain_angle": "30 deg"}
    example |= {"ring_width": 0.01, "splitting_strength": 3e6, "fracture_energy": 300}

    def stiffness(self) -> np.ndarray:
        along, across, ratio = 1 / self.youngs_modulus, 1 / self.modulus_across, self.poissons_ratio
        compliance = np.diag([along, across, across, *[1 / self.shear_modulus_along] * 3])
        compliance[0, 1:3] = compliance[1:3, 0] = -self.poissons_ratio_along * along
        compliance[1, 2] = compliance[2, 1] = -ratio * across
        compliance[4, 4] = 2 * (1 + ratio) * across
        c, s = math.cos(self.grain_angle), math.sin(self.grain_angle)
        turn = np.eye(6)  # of strains, into the axes of the grain
        in_plane = [[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]]
        turn[np.ix_([0, 1, 3], [0, 1, 3])], turn[4:, 4:] = in_plane, [[c, -s], [s, c]]
        return turn.T @ np.linalg.inv(compliance) @ turn

    def bond_law(self) -> Law:
        return Splits(**{key: getattr(self, key) for key in Splits.model_fields})

    @ti.func
    def stress(self, strain: Tensor, history: History) -> Response:
        return self.elastic_stress(strain), history

    @ti.func
    def energy(self, strain: Tensor, history: History) -> float:
        return (self.elastic_stress(strain) * strain).sum() / 2

    @ti.func
    def dissipated(self, history: History) -> float:
        return 0.0


class Splits(Grain, Law):
    """Linear softening, in the bonds that cross a weak plane."""

    history = {"reached": 0.0}

    def calibrate(self, family: Family) -> dict[str, Any]:
        """All fail at one elongation. The family's axis stands for the normal of the planes."""
        modulus, factors = family.bond_modulus(self.youngs_modulus), strength_factor(family.cosine)
        weakest = self.splitting_strength / family.traction(factors)
        elongation = self.fracture_energy / family.fracture_energy(weakest * factors / (2 * family.length))
        normal = -math.sin(self.grain_angle), math.cos(self.grain_angle), 0.0
        return {"modulus": modulus, "normal": normal, "weakest": weakest / modulus, "elongation": elongation}

    def elastic_range(self) -> tuple[float, float]:
        return -self.weakest, self.weakest

    @ti.func
    def cosine(self) -> float:
        return ti.abs(self.direction.dot(ti.Vector(self.normal)))

    @ti.func
    def is_weak(self) -> bool:
        rings = self.position.dot(ti.Vector(self.normal)) / self.ring_width
        return ti.abs(rings - ti.round(rings)) * self.ring_width < self.cosine() * self.length / 2

    @ti.func
    def peak_and_failure(self) -> Any:
        peak = self.weakest * strength_factor(self.cosine())
        return peak, ti.max(self.elongation / self.length, 2 * peak)

    @ti.func
    def damage(self, history: History) -> float:
        peak, failure = self.peak_and_failure()
        reached = ti.min(ti.max(history.reached, peak), failure)
        return 1 - peak * (failure - reached) / (reached * (failure - peak))

    @ti.func
    def damage_compression(self, history: History) -> float:
        """A bond that lies flat is shortened by sliding, and a steep one only when the split closes."""
        return ti.select(self.cosine() < 0.75, self.damage(history), 0.0)

    @ti.func
    def stress(self, strain: float, history: History) -> Response:
        size = ti.select(self.cosine() < 0.75, ti.abs(strain), strain)
        history.reached = ti.select(self.is_weak(), ti.max(history.reached, size), 0.0)
        damage = ti.select(strain > 0, self.damage(history), self.damage_compression(history))
        return self.modulus * (1 - damage) * strain, history

    @ti.func
    def energy(self, strain: float, history: History) -> float:
        return self.stress(strain, history)[0] * strain / 2

    @ti.func
    def dissipated(self, history: History) -> float:
        peak, failure = self.peak_and_failure()
        return self.modulus * peak * ti.min(history.reached, failure) * self.damage(history) / 2


@ti.pyfunc
def strength_factor(cosine: float) -> float:
    """By the cosine with the planes' normal. Steep bonds carry the tension across them, and flat ones the fibres'."""
    return 1 + 2 * cosine**2 + 20 * (1 - cosine**2) ** 12
