"""Linear elasticity."""

import math

import taichi as ti

from taichi_pd import Family, History, Law, Response


class Elastic(Law):
    """Bonds that never yield or break."""

    def calibrate(self, family: Family) -> dict[str, float]:
        return {"modulus": family.bond_modulus(self.youngs_modulus)}

    def elastic_range(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @ti.func
    def stress(self, strain: float, history: History) -> Response:
        return self.modulus * strain, history

    @ti.func
    def energy(self, strain: float, history: History) -> float:
        return self.modulus * strain**2 / 2

    @ti.func
    def dissipated(self, history: History) -> float:
        return 0.0
