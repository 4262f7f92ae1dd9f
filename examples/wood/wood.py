"""Wood: orthotropic at its nodes, with bonds that let it split along the grain."""

import math
from typing import Annotated, Any

import numpy as np
import taichi as ti

from taichi_pd import Family, FractureEnergy, History, Law, NodeLaw, Number, Response, Stress, Tensor, quantity

Angle = Annotated[float, quantity("rad")]


class Wood(NodeLaw):
    """The grain lies in the x-y plane, and every direction across it is alike. `youngs_modulus` is that across it."""

    grain_angle: Angle
    """From x, anticlockwise."""
    modulus_along: Stress
    shear_modulus_along: Stress
    poissons_ratio_along: Number = 0.4
    """The contraction across the grain, over the strain along it."""
    strength_across: Stress
    shear_strength: Stress
    fracture_energy: FractureEnergy
    """Of a split."""

    history = {"splitting": 0.0}
    example = {"youngs_modulus": 0.8e9, "grain_angle": "30 deg", "modulus_along": 12e9, "shear_modulus_along": 0.7e9}
    example |= {"strength_across": 3e6, "shear_strength": 8e6, "fracture_energy": 300}

    def calibrate(self, family: Family) -> dict[str, Any]:
        return {"grain": (math.cos(self.grain_angle), math.sin(self.grain_angle), 0.0)}

    def stiffness(self) -> np.ndarray:
        across, along, ratio = 1 / self.youngs_modulus, 1 / self.modulus_along, self.poissons_ratio
        compliance = np.diag([along, across, across, *[1 / self.shear_modulus_along] * 3])
        compliance[0, 1:3] = compliance[1:3, 0] = -self.poissons_ratio_along * along
        compliance[1, 2], compliance[2, 1], compliance[4, 4] = -ratio * across, -ratio * across, 2 * (1 + ratio) * across
        c, s, _ = self.grain
        turn = np.eye(6)  # of stresses, into the axes of the grain
        turn[np.ix_([0, 1, 3], [0, 1, 3])] = [[c * c, s * s, 2 * c * s], [s * s, c * c, -2 * c * s], [-c * s, c * s, c * c - s * s]]
        turn[4:, 4:] = [[c, -s], [s, c]]
        return np.linalg.inv(turn.T @ compliance @ turn)

    def bond_law(self) -> Law:
        return Splits(**{key: getattr(self, key) for key in Splits.model_fields})

    @ti.func
    def stress(self, strain: Tensor, history: History) -> Response:
        """It stays elastic. `splitting` tells its bonds how near it is to a split."""
        stress, grain = self.elastic_stress(strain), ti.Vector(self.grain)
        normal = ti.Vector([-grain[1], grain[0], 0.0])
        tension, shear = ti.max(normal.dot(stress @ normal), 0.0), grain.dot(stress @ normal)
        history.splitting = ti.sqrt((tension / self.strength_across) ** 2 + (shear / self.shear_strength) ** 2)
        return stress, history

    @ti.func
    def energy(self, strain: Tensor, history: History) -> float:
        return (self.elastic_stress(strain) * strain).sum() / 2

    @ti.func
    def dissipated(self, history: History) -> float:
        return 0.0


class Splits(Law):
    """Once either node would split, a bond softens from a strength that depends on its angle to the grain."""

    grain_angle: Angle
    strength_across: Stress
    fracture_energy: FractureEnergy

    history = {"reached": 0.0}

    def calibrate(self, family: Family) -> dict[str, Any]:
        """Each bond's strength is a share of the greatest, and each fails at the same elongation."""
        share = _share(family.cosine**2)
        strength = self.strength_across / family.traction(share)
        elongation = self.fracture_energy / family.fracture_energy(strength * share / (2 * family.length))
        grain, modulus = (math.cos(self.grain_angle), math.sin(self.grain_angle), 0.0), family.bond_modulus(self.youngs_modulus)
        return {"modulus": modulus, "grain": grain, "peak": strength / modulus, "elongation": elongation}

    def elastic_range(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def node_history_range(self) -> dict[str, tuple[float, float]]:
        return {"splitting": (-math.inf, 1.0)}

    @ti.func
    def ends_of_softening(self) -> Any:
        peak = self.peak * _share(1 - self.direction.dot(ti.Vector(self.grain)) ** 2)
        return peak, ti.max(self.elongation / self.length, 2 * peak)

    @ti.func
    def stress(self, strain: float, history: History) -> Response:
        splits = ti.max(self.ends[0].history.splitting, self.ends[1].history.splitting) > 1
        grows = (history.reached > 0) | (splits & (strain > self.ends_of_softening()[0]))
        history.reached = ti.select(grows, ti.max(history.reached, strain), 0.0)
        return self.modulus * strain * ti.select(strain > 0, 1 - self.damage(history), 1.0), history

    @ti.func
    def damage(self, history: History) -> float:
        peak, failure = self.ends_of_softening()
        reached = ti.min(ti.max(history.reached, peak), failure)
        return 1 - peak * (failure - reached) / (reached * (failure - peak))

    @ti.func
    def energy(self, strain: float, history: History) -> float:
        return self.modulus * strain**2 / 2 * ti.select(strain > 0, 1 - self.damage(history), 1.0)

    @ti.func
    def dissipated(self, history: History) -> float:
        peak, failure = self.ends_of_softening()
        return self.modulus * peak * ti.min(history.reached, failure) * self.damage(history) / 2


@ti.pyfunc
def _share(across: float) -> float:
    """From the squared sine of a bond's angle to the grain. Those along it are fibres, and stronger."""
    return across + FIB * (1 - across) ** 4
import os
FIB=float(os.environ.get("FIB",2))
