"""The two ways in which a bond of the blended law gets its envelopes. Each method takes that `bond`."""

import math
from dataclasses import dataclass
from typing import Any

import taichi as ti

from taichi_pd import Family, History, InputError

from .cohesive import fit_cohesive
from .scaled import ScaledFit
from .side import Curve, larger

Bond: Any = ti.template()


@dataclass(frozen=True)
class CohesiveEnvelopes:
    """Those of a cohesive crack, in plain strain. They follow the stress around a bond until it yields."""

    def calibrate(self, law: Any, family: Family) -> dict[str, Any]:
        modulus, keys = family.bond_modulus(law.youngs_modulus), law.compression
        return {
            "modulus": modulus,
            "uniaxial_strength": law.tensile_strength,
            "pull": fit_cohesive(law, law.tensile_strength, modulus, family, "tensile_strength"),
            "push": keys and fit_cohesive(keys, keys.strength, modulus, family, "compression.strength"),
        }

    def principal_stress_range(self, bond: Any) -> tuple[float, float]:
        return -(bond.push.near_yield if bond.push else math.inf), bond.pull.near_yield

    @ti.pyfunc
    def scale(self, bond: Bond) -> float:
        return 1.0

    @ti.func
    def pulled(self, bond: Bond, history: History) -> Any:
        return bond.pull.curve(history.stretch_onset, history.stretch_level, bond.length)

    @ti.func
    def pushed(self, bond: Bond, history: History) -> Any:
        return bond.push.curve(history.crush_onset, history.crush_level, bond.length)

    @ti.func
    def follow_stress(self, bond: Bond, history: History) -> None:
        a, b = ti.static(bond.ends)
        now = bond.pull.onset(a.bond_stress, a.greatest, b.bond_stress, b.greatest)
        history.stretched, history.stretch_onset, history.stretch_level = _until_yield(
            history.stretched, history.stretch_onset, history.stretch_level, now
        )
        if ti.static(bond.two_sided):
            pressed = bond.push.onset(-a.bond_stress, -a.least, -b.bond_stress, -b.least)
            history.crushed, history.crush_onset, history.crush_level = _until_yield(
                history.crushed, history.crush_onset, history.crush_level, pressed
            )


@ti.func
def _until_yield(extreme: float, onset: float, level: float, now: Curve) -> Any:
    """A bond's onset and level follow the stress around it, until the bond yields. Then they stay.

    One whose extreme was written from outside, before it had an onset, takes the present one.
    """
    yielded = extreme > onset
    stays = yielded & (onset > 0)
    reached = ti.select(stays, extreme, larger(ti.select(yielded, extreme, 0.0), now[0]))
    return reached, ti.select(stays, onset, now[0]), ti.select(stays, level, now[1])


@dataclass(frozen=True)
class ScaledEnvelopes:
    """The paper's. They are the same for every bond, in its scaled strain."""

    def calibrate(self, law: Any, family: Family) -> dict[str, Any]:
        lengths = law.failure_strain, law.characteristic_length
        basis = family.continuum if any(lengths) else family  # the paper's formulas, or this very lattice
        modulus = basis.bond_modulus(law.youngs_modulus)
        fit = ScaledFit(law, law.tensile_strength, modulus, basis)
        if law.failure_strain and law.failure_strain <= fit.peak_strain:
            raise InputError(f"is below the peak strain. Make it more than {fit.peak_strain:.4g}.", "failure_strain")
        given = fit.length_for(law.failure_strain) if law.failure_strain else law.characteristic_length
        length = _checked(fit, given, "characteristic_length") or fit.calibrated_length("tensile_strength")
        constants = {
            "modulus": modulus,
            "tension_length": length,
            "uniaxial_strength": fit.specimen_strength(length, family),
            "pull": fit.side(length),
            "push": None,
        }
        if keys := law.compression:
            fit = ScaledFit(keys, keys.strength, modulus, basis)
            own = _checked(fit, keys.characteristic_length or given, "compression.characteristic_length")
            own = own or fit.calibrated_length("compression.strength")
            constants |= {"push": fit.side(own, length), "compression_length": own}
        return constants

    def principal_stress_range(self, bond: Any) -> None:
        return None

    @ti.pyfunc
    def scale(self, bond: Bond) -> float:
        """√(ξ/L)."""
        return ti.sqrt(bond.length * (1 / bond.tension_length))

    @ti.func
    def pulled(self, bond: Bond, history: History) -> Any:
        return bond.pull.curve(0.0, 0.0, bond.length)

    @ti.func
    def pushed(self, bond: Bond, history: History) -> Any:
        return bond.push.curve(0.0, 0.0, bond.length)

    @ti.func
    def follow_stress(self, bond: Bond, history: History) -> None:
        """They do not depend on it."""


def _checked(fit: ScaledFit, length: float | None, key: str) -> float | None:
    if length is not None and length >= fit.longest:
        raise InputError(f"puts the failure strain below the peak strain. Make it less than {fit.longest:.4g} m.", key)
    return length
