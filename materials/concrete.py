"""Concrete from its strength alone: the blended law, carried on to confinement and to shear across cracks."""

import math
from typing import Annotated, Any, Self

import numpy as np
import taichi as ti
from pydantic import Field, model_validator

from taichi_pd import (
    Family,
    FractureEnergy,
    History,
    InputError,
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

from .concrete_bonds import ConcreteBonds
from .hardening import fit_hardening
from .keys import Compression, Envelope
from .model_code import CLASSES, MARGIN, MPA, SOFTENING, fracture_energy, peak_strain, tensile_strength, youngs_modulus

Share = Annotated[Number, Field(ge=0, le=1)]
_CODE = "fib Model Code 2010"
_WEAKEST, _STRONGEST = 10 * MPA, 130 * MPA
_FINEST, _COARSEST = 1e-3, 0.15  # aggregate
_LEAST_PEAK = 1.02  # of the elastic strain at the strength
_LEFT_AT_PEAK = 0.275  # of the strain, on unloading: Karsan and Jirsa's 0.145 x² + 0.13 x, at x = 1


class InCompression(Section):
    """The curve of an unconfined prism."""

    strength: Stress | None = None
    """Default: `compressive_strength`. Nothing but this curve follows it."""
    yield_stress: Stress | None = None
    """Where the curve starts to bend."""
    peak_strain: Annotated[Number, Field(gt=0)] | None = None
    """The strain at the strength."""
    fracture_energy: FractureEnergy | None = None
    """Energy per area of the prism's section, from the peak on."""
    envelope: Envelope | None = None
    """The shape of softening, as stress against inelastic shortening."""
    unloading_ratio: Share | None = None
    """β: the share of the inelastic strain that is plastic. The rest is damage."""


class Concrete(NodeLaw):
    """Concrete that needs only its strength: cracks with interlock, crushing and confinement."""

    compressive_strength: Stress | None = None
    """The mean cylinder strength, fc."""
    strength_class: str | None = None
    """Such as "C30/37", in place of `compressive_strength`. That is then 8 MPa above the first number."""
    aggregate_size: Length | None = None
    """The greatest. Default: 16 mm."""
    youngs_modulus: Stress | None = None  # type: ignore[assignment]
    """Young's modulus, E."""
    density: Annotated[float, Field(gt=0), quantity("kg/m^3")] | None = None  # type: ignore[assignment]
    """Mass per volume."""
    tensile_strength: Stress | None = None
    """Tensile strength, ft."""
    fracture_energy: FractureEnergy | None = None
    """Energy per area of crack, G_F."""
    envelope: Envelope | None = None
    """The shape of a crack's softening, as in the blended law."""
    unloading_ratio: Share | None = None
    """β of a crack, as in the blended law."""
    yield_stress: Stress | None = None
    """Where hardening starts in tension. Default: the tensile strength, so no hardening."""
    compression: InCompression = InCompression()
    """What to change of the curve in compression."""

    history = {
        "plastic_strain": np.zeros((3, 3)),
        **dict.fromkeys(("hardening", "shear_damage", "confinement", "dissipation"), 0.0),
        **dict.fromkeys(("peak_reached", "crushing_load", "residual"), 0.0),  # for the bonds
        "strength_gain": 1.0,
    }
    example = {"compressive_strength": 38e6}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.compressive_strength and self.strength_class:
            raise InputError("cannot go with compressive_strength. Keep one of them.", "strength_class")
        if not (self.compressive_strength or self.strength_class):
            raise InputError('is missing. Add it, as "38 MPa", or give a strength_class.', "compressive_strength")
        strengths = {"compressive_strength": self._strength(), "compression.strength": self.compression.strength}
        for key, strength in strengths.items():
            if strength and not _WEAKEST <= strength <= _STRONGEST:
                span = f"from {_WEAKEST / MPA:g} to {_STRONGEST / MPA:g} MPa"
                raise InputError(f'is {strength / MPA:g} MPa. Give one {span}, as "38 MPa", or use "blended".', key)
        if self.aggregate_size and not _FINEST <= self.aggregate_size <= _COARSEST:
            problem = f"is {self.aggregate_size * 1e3:g} mm. Give one from {_FINEST * 1e3:g} to {_COARSEST * 1e3:g} mm"
            raise InputError(f'{problem}, as "16 mm".', "aggregate_size")
        self._check_curves({key: value for key, (value, _, _) in self.derived_keys().items()})
        return self

    def _check_curves(self, derived: dict[str, Any]) -> None:
        keys, strength = self.compression, derived["compression.strength"]
        tensile = self.tensile_strength or derived["tensile_strength"]
        limits = {
            "tensile_strength": (tensile, strength / 4, "a quarter of the compressive strength"),
            "yield_stress": (self.yield_stress, tensile, "the tensile strength"),
            "compression.yield_stress": (keys.yield_stress, strength, "the compressive strength"),
        }
        for key, (stress, most, what) in limits.items():
            if stress and stress > most:
                raise InputError(f"is above {what}. Make it at most {most / MPA:.4g} MPa.", key)

    def _strength(self) -> float:
        if self.compressive_strength:
            return self.compressive_strength
        named = {f"C{cylinder}{end}": cylinder for cylinder, cube in CLASSES.items() for end in (f"/{cube}", "")}
        if (name := str(self.strength_class).strip().upper()) not in named:
            choices = ", ".join(list(named)[::2])
            raise InputError(f"is no class of the Model Code. Use one of {choices}.", "strength_class")
        return named[name] * MPA + MARGIN

    def derived_keys(self) -> dict[str, tuple[Any, str, str]]:
        fc, keys = self._strength(), self.compression
        modulus, strength = self.youngs_modulus or youngs_modulus(fc), keys.strength or fc
        # A modulus of the scene's own changes the elastic part of the strain at the peak, and not the rest.
        inelastic = peak_strain(strength) - strength / youngs_modulus(strength)
        peak = keys.peak_strain or strength / modulus + inelastic
        if keys.peak_strain and peak < (least := _LEAST_PEAK * strength / modulus):
            raise InputError(
                f"leaves no room for the curve to bend. Make it at least {least:.3g}.", "compression.peak_strain"
            )
        plastic = min(_LEFT_AT_PEAK * peak / (peak - strength / modulus), 1.0)
        return {
            "compressive_strength": (fc, "Pa", f"{_CODE}, 5.1.4: the class, plus 8 MPa"),
            "aggregate_size": (0.016, "m", "a usual size"),
            "density": (2400.0, "kg/m^3", f"{_CODE}, 5.1.3"),
            "youngs_modulus": (modulus, "Pa", f"{_CODE}, 5.1.7"),
            "poissons_ratio": (0.2, "", f"{_CODE}, 5.1.7"),
            "tensile_strength": (tensile_strength(fc), "Pa", f"{_CODE}, 5.1.5"),
            "fracture_energy": (fracture_energy(fc), "N/m", f"{_CODE}, 5.1.5"),
            "envelope": (SOFTENING, "", f"{_CODE}, 5.1.8"),
            "unloading_ratio": (0.0, "", "the blended law's default"),
            "compression.strength": (strength, "Pa", "compressive_strength"),
            "compression.yield_stress": (0.4 * strength, "Pa", f"{_CODE}, 5.1.7: the elastic range"),
            "compression.peak_strain": (peak, "", f"{_CODE}, 5.1.8"),
            "compression.fracture_energy": (8.8e3 * math.sqrt(strength / MPA), "N/m", "Nakamura and Higai, 2001"),
            "compression.envelope": ("trilinear", "", "chosen by the prisms of Kupfer, Hilsdorf and Rüsch, 1969"),
            "compression.unloading_ratio": (plastic, "", "Karsan and Jirsa, 1969"),
        }

    def calibrate(self, family: Family) -> dict[str, Any]:
        if family.formulation == "paper":
            raise InputError('needs model.formulation = "calibrated". Set that, or use "blended".', "law")
        return {"surface": fit_hardening(self)}

    def bond_law(self) -> Law:
        crushing = {key: value for key, value in vars(self.compression).items() if key in Compression.model_fields}
        keys = {key: value for key, value in vars(self).items() if key in ConcreteBonds.model_fields}
        return ConcreteBonds.model_validate(keys | {"compression": crushing})

    @ti.func
    def stress(self, strain: Tensor, history: History) -> Response:
        return self.surface.respond(self, strain, history)

    @ti.func
    def is_elastic(self, stress: Tensor) -> bool:
        return self.surface.is_inside(stress)

    @ti.func
    def energy(self, strain: Tensor, history: History) -> float:
        return self.surface.energy(self, strain, history)

    @ti.func
    def dissipated(self, history: History) -> float:
        return history.dissipation
