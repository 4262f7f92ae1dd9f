"""Von Mises plasticity, with linear hardening."""

from typing import Annotated, Self

import numpy as np
import taichi as ti
from pydantic import Field, model_validator

from taichi_pd import (
    Family,
    FractureEnergy,
    History,
    InputError,
    Law,
    NodeLaw,
    Number,
    Response,
    Stress,
    Tensor,
    quantity,
)

from .ductile import Ductile


class Plastic(NodeLaw):
    """A metal that yields by von Mises's criterion, and may tear once it has flowed far enough."""

    yield_strength: Stress
    """The stress at which a bar yields."""
    hardening_modulus: Annotated[float, Field(ge=0), quantity("Pa")] = 0.0
    """The slope of a bar's stress against its strain, after it yields."""
    kinematic_share: Annotated[Number, Field(ge=0, le=1)] = 0.0
    """The share of the hardening that moves the yield surface. The rest widens it."""
    failure_strain: Annotated[Number, Field(gt=0)] | None = None
    """The equivalent plastic strain at which it starts to tear. Default: it never does."""
    fracture_energy: FractureEnergy | None = None
    """Energy per area of crack, from there on."""

    history = {"plastic_strain": np.zeros((3, 3)), "equivalent_plastic_strain": 0.0}
    example = {"youngs_modulus": 200e9, "density": 7850.0, "yield_strength": 400e6, "hardening_modulus": 10e9}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.hardening_modulus >= self.youngs_modulus:
            raise InputError("is the slope after yield. Make it less than youngs_modulus.", "hardening_modulus")
        if (self.failure_strain is None) != (self.fracture_energy is None):
            given, other = ("failure_strain", "fracture_energy")[:: 1 if self.failure_strain else -1]
            raise InputError(f"is missing, and {given} needs it. Add it, or remove that.", other)
        return self

    @property
    def _plastic_modulus(self) -> float:
        """The slope of stress against plastic strain."""
        return self.youngs_modulus * self.hardening_modulus / (self.youngs_modulus - self.hardening_modulus)

    def calibrate(self, family: Family) -> dict[str, float]:
        kinematic = self.kinematic_share * self._plastic_modulus
        return {"kinematic": kinematic, "isotropic": self._plastic_modulus - kinematic}

    def bond_law(self) -> Law | None:
        if self.failure_strain is None or self.fracture_energy is None:
            return None
        return Ductile(
            youngs_modulus=self.youngs_modulus,
            density=self.density,
            failure_strain=self.failure_strain,
            fracture_energy=self.fracture_energy,
            strength=self.yield_strength + self._plastic_modulus * self.failure_strain,
        )

    @ti.func
    def stress(self, strain: Tensor, history: History) -> Response:
        """By radial return."""
        trial = self.elastic_stress(strain - history.plastic_strain)
        relative = trial - trial.trace() / 3 * ti.Matrix.identity(float, 3)
        relative -= 2 / 3 * self.kinematic * history.plastic_strain
        mises = ti.sqrt(1.5 * (relative * relative).sum())
        excess = mises - self.yield_strength - self.isotropic * history.equivalent_plastic_strain
        if excess > 0:
            flow = excess / (3 * self.shear_modulus + self.isotropic + self.kinematic)
            history.plastic_strain += 1.5 * flow / mises * relative
            history.equivalent_plastic_strain += flow
            trial -= 3 * self.shear_modulus * flow / mises * relative
        return trial, history

    @ti.func
    def energy(self, strain: Tensor, history: History) -> float:
        """The back stress stores some, which it gives back when the flow reverses."""
        elastic, plastic = strain - history.plastic_strain, history.plastic_strain
        return (self.elastic_stress(elastic) * elastic).sum() / 2 + self.kinematic / 3 * (plastic * plastic).sum()

    @ti.func
    def dissipated(self, history: History) -> float:
        flow = history.equivalent_plastic_strain
        return (self.yield_strength + self.isotropic * flow / 2) * flow
