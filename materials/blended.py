"""The blended damage-plasticity law of Bromley and Lipton, J. Mech. Phys. Solids 216 (2026) 106771."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
import taichi as ti
from pydantic import Field, model_validator

from taichi_pd import Family, History, InputError, Law, Number, Response, Stress

from .envelope import Compression, SideFit, SideKeys, check_yield


class Blended(SideKeys, Law):
    """Softening that is part damage and part plasticity, for concrete under cyclic load."""

    tensile_strength: Stress
    """Tensile strength, σ^C."""
    failure_strain: Annotated[Number, Field(gt=0)] | None = None
    """Scaled strain at failure, r^F, in place of the characteristic length."""
    reversal: Literal["paper", "bounded"] = "paper"
    """`paper` takes extremes on total strain, and overshoots on reversal; `bounded` never exceeds a strength."""
    compression: Compression | None = None
    """Without it, compression is elastic."""

    example = {"unloading_ratio": 0.7}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_yield(self, self.tensile_strength)
        if self.failure_strain and self.characteristic_length:
            raise InputError("cannot go with characteristic_length. Keep one of them.", "failure_strain")
        return self

    def history_variables(self) -> dict[str, float]:
        """Each side's extreme scaled strain. The dissipation of an overshoot depends on the path, so is summed."""
        names = ["stretched"]
        if self.compression:
            names += ["crushed", "overshoot"] if self.reversal == "paper" else ["crushed"]
        return dict.fromkeys(names, 0.0)

    def calibrate(self, family: Family) -> dict[str, Any]:
        lengths = self.failure_strain, self.characteristic_length
        basis = family.continuum if any(lengths) else family  # the paper's formulas, or this very lattice
        modulus = basis.bond_modulus(self.youngs_modulus)
        fit = SideFit(self, self.tensile_strength, modulus, basis)
        if self.failure_strain and self.failure_strain <= fit.peak_strain:
            raise InputError(f"is below the peak strain. Make it more than {fit.peak_strain:.4g}.", "failure_strain")
        given = fit.length_for(self.failure_strain) if self.failure_strain else self.characteristic_length
        length = _checked(fit, given, "characteristic_length") or fit.calibrated_length("tensile_strength")
        constants = {
            "modulus": modulus,
            "tension_length": length,
            "uniaxial_strength": fit.specimen_strength(length, family),
            "pull": fit.side(length),
            "push": None,
            "two_sided": self.compression is not None,
            "bounded": self.reversal == "bounded",
        }
        if keys := self.compression:
            fit = SideFit(keys, keys.strength, modulus, basis)
            own = _checked(fit, keys.characteristic_length or given, "compression.characteristic_length")
            own = own or fit.calibrated_length("compression.strength")
            constants |= {"push": fit.side(own, length), "compression_length": own}
        return constants

    def elastic_range(self) -> tuple[Any, Any]:
        scale = np.sqrt(self.length / self.tension_length)
        return -(self.push.yield_strain if self.push else math.inf) / scale, self.pull.yield_strain / scale

    @ti.func
    def scale(self) -> float:
        """√(ξ/L), which turns strain into the scaled strain r."""
        return ti.sqrt(self.length * (1 / self.tension_length))

    @ti.func
    def stress(self, strain: float, history: History) -> Response:
        scale = self.scale()
        r = scale * strain
        if ti.static(not self.two_sided):
            history.stretched = self.pull.clamp(ti.max(history.stretched, r))
        else:
            stretched, crushed = self.pull.clamp(history.stretched), self.push.clamp(history.crushed)
            opened, closed = self.pull.state(stretched)[1], self.push.state(crushed)[1]
            history.stretched = self.pull.clamp(ti.max(stretched, r + closed if ti.static(self.bounded) else r))
            history.crushed = self.push.clamp(ti.max(crushed, opened - r if ti.static(self.bounded) else -r))
            if ti.static(not self.bounded):
                history.overshoot += self.pull.overshoot(stretched, history.stretched, closed)
                history.overshoot += self.push.overshoot(crushed, history.crushed, opened)
        phase, elastic = self.unloading_line(r, history)
        return self.modulus / scale * phase * elastic, history

    @ti.func
    def unloading_line(self, r: float, history: History) -> Any:
        """The elastic strain, which is r less both plastic strains, and γ from the side that its sign names."""
        in_tension, opened = self.pull.state(history.stretched)
        in_compression, closed = 1.0, 0.0
        if ti.static(self.two_sided):
            in_compression, closed = self.push.state(history.crushed)
        elastic = r - opened + closed
        return ti.select(elastic > 0, in_tension, in_compression), elastic

    @ti.func
    def energy(self, strain: float, history: History) -> float:
        scale = self.scale()
        phase, elastic = self.unloading_line(scale * strain, history)
        return self.modulus / (2 * scale**2) * phase * elastic**2

    @ti.func
    def dissipated(self, history: History) -> float:
        lost = self.pull.dissipated(history.stretched)
        if ti.static(self.two_sided):
            lost += self.push.dissipated(history.crushed)
            if ti.static(not self.bounded):
                lost += history.overshoot
        return lost * (self.tension_length / self.length)

    @ti.func
    def damage(self, history: History) -> float:
        return self.pull.damage(history.stretched)

    @ti.func
    def damage_compression(self, history: History) -> float:
        damage = 0.0
        if ti.static(self.two_sided):
            damage = self.push.damage(history.crushed)
        return damage

    @ti.func
    def plastic_strain(self, history: History) -> float:
        return -self.unloading_line(0.0, history)[1] / self.scale()

    @ti.func
    def plastic_concentration(self, history: History) -> float:
        """Z, in a form that holds for β = 0 too."""
        lost = history.stretched - self.pull.envelope(history.stretched) / self.modulus
        return ti.select(history.stretched > self.pull.yield_strain, lost / self.pull.failure_strain, 0.0)


def _checked(fit: SideFit, length: float | None, key: str) -> float | None:
    if length is not None and length >= fit.longest:
        raise InputError(f"puts the failure strain below the peak strain. Make it less than {fit.longest:.4g} m.", key)
    return length
