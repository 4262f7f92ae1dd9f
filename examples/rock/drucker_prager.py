"""Rock that is stronger under pressure: Drucker and Prager's cone, with no hardening."""

import math
from typing import Annotated

import numpy as np
import taichi as ti
from pydantic import Field

from taichi_pd import Family, History, InputError, NodeLaw, Response, Stress, Tensor, quantity

Angle = Annotated[float, Field(ge=0, lt=math.pi / 2), quantity("rad")]


class DruckerPrager(NodeLaw):
    """The cone meets Mohr and Coulomb's criterion in triaxial compression."""

    cohesion: Stress
    friction_angle: Angle
    dilation_angle: Angle
    """At most the friction angle. With that, the flow is associated."""

    history = {"plastic_strain": np.zeros((3, 3)), "lost": 0.0}
    example = {"cohesion": 10e6, "friction_angle": "30 deg", "dilation_angle": "15 deg"}

    def calibrate(self, family: Family) -> dict[str, float]:
        """It yields where mises + friction * mean stress = strength."""
        if self.dilation_angle > self.friction_angle:
            raise InputError("is more than friction_angle, so the rock would make energy. Lower it.", "dilation_angle")
        friction, dilation = (6 * math.sin(a) / (3 - math.sin(a)) for a in (self.friction_angle, self.dilation_angle))
        strength = 6 * self.cohesion * math.cos(self.friction_angle) / (3 - math.sin(self.friction_angle))
        return {"friction": friction, "dilation": dilation, "strength": strength}

    @ti.func
    def stress(self, strain: Tensor, history: History) -> Response:
        unit, stress = ti.Matrix.identity(float, 3), self.elastic_stress(strain - history.plastic_strain)
        mean = stress.trace() / 3
        deviator = stress - mean * unit
        mises = ti.sqrt(1.5 * (deviator * deviator).sum())
        excess = mises + self.friction * mean - self.strength
        if excess > 0:
            flow = excess / (3 * self.shear_modulus + self.friction * self.dilation * self.bulk_modulus)
            kept = ti.max(mises - 3 * self.shear_modulus * flow, 0.0)  # nothing, at the tip of the cone
            new_mean = mean - self.dilation * self.bulk_modulus * flow
            if kept == 0:
                new_mean = self.strength / self.friction
            share = kept / ti.max(mises, 1e-30)
            change = (1 - share) * deviator / (2 * self.shear_modulus)
            change += (mean - new_mean) / (3 * self.bulk_modulus) * unit
            stress = share * deviator + new_mean * unit
            history.plastic_strain += change
            history.lost += (stress * change).sum()
        return stress, history

    @ti.func
    def energy(self, strain: Tensor, history: History) -> float:
        elastic = strain - history.plastic_strain
        return (self.elastic_stress(elastic) * elastic).sum() / 2

    @ti.func
    def dissipated(self, history: History) -> float:
        return history.lost
