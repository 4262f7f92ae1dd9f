"""Bonds that wear out, cycle by cycle."""

import math
from typing import Annotated

import taichi as ti
from pydantic import Field

from taichi_pd import Family, FractureEnergy, History, Law, Number, Response


class Fatigue(Law):
    """Each rise of strain above an endurance limit uses up some of a bond's life."""

    fracture_energy: FractureEnergy
    """Of a crack that is opened in one pull."""
    endurance: Annotated[Number, Field(gt=0, lt=1)] = 0.3
    """The share of the breaking strain that can be repeated for ever."""
    exponent: Annotated[int, Field(ge=1, le=30)] = 6
    """Basquin's exponent."""

    history = {"wear": 0.0, "level": 0.0, "lost": 0.0}
    written = ("wear",)

    def calibrate(self, family: Family) -> dict[str, float]:
        modulus = family.bond_modulus(self.youngs_modulus)
        breaking = math.sqrt(self.fracture_energy / family.fracture_energy(modulus / 2))
        return {"modulus": modulus, "breaking": breaking, "floor": self.endurance**self.exponent}

    def elastic_range(self) -> tuple[float, float]:
        return -math.inf, self.endurance * self.breaking

    @ti.func
    def stress(self, strain: float, history: History) -> Response:
        # The level runs from 0 at the endurance limit to 1 at the breaking strain. Its rises add up.
        share = ti.max(strain / self.breaking, self.endurance)
        level = ti.max(share**self.exponent - self.floor, 0.0) / (1 - self.floor)
        was_broken = self.damage(history)
        history.wear = ti.min(history.wear + ti.max(level - history.level, 0.0), 1.0)
        history.level = level
        history.lost += (self.damage(history) - was_broken) * self.modulus * ti.min(strain, self.breaking) ** 2 / 2
        return self.stiffness(strain, history) * strain, history

    @ti.func
    def stiffness(self, strain: float, history: History) -> float:
        return self.modulus * ti.select(strain > 0, 1 - self.damage(history), 1.0)

    @ti.func
    def energy(self, strain: float, history: History) -> float:
        return self.stiffness(strain, history) * strain**2 / 2

    @ti.func
    def damage(self, history: History) -> float:
        return ti.select(history.wear >= 1, 1.0, 0.0)

    @ti.func
    def dissipated(self, history: History) -> float:
        return history.lost
