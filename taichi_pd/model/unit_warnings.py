"""Warnings for numbers of such a size that their unit is probably not the one that was meant."""

from typing import Any

import numpy as np

from ..errors import Warnings
from ..law.interface import bulk_keys
from ..law.node_interface import NodeLaw, stated_bonds
from ..scene.reinforcement_keys import BondSlip
from ..scene.schedules import greatest_size
from ..scene.schema import SceneKeys

_DENSEST = 22_600.0  # kg/m³, of any element


def unit_warnings(scene: SceneKeys) -> Warnings:
    yield from _of_materials(scene)
    yield from _of_bars(scene)
    yield from _of_schedules(scene)
    model, unit = scene.model, scene.units.length
    if model.thickness and model.thickness < min(unit, 0.05 * model.spacing) and unit < 1:
        yield "model.thickness", f"is only {model.thickness * 1e3:.3g} mm. A bare length is in the scene's unit."
    slowest = min(np.sqrt(law.youngs_modulus / law.density) for law in scene.materials.values())
    for name, initial in scene.initial.items():
        if (speed := np.linalg.norm(initial.velocity or 0)) > slowest / 2:
            yield (
                f"initial.{name}.velocity",
                f"is {speed:g} m/s, and sound goes at {slowest:.3g}. A bare speed is in m/s.",
            )


def _too_small(key: str, stress: float, example: str) -> tuple[str, str]:
    return key, f'is only {stress:g} Pa. Give a unit, as in "{example}".'


def _of_materials(scene: SceneKeys) -> Warnings:
    for name, law in scene.materials.items():
        key = f"materials.{name}"
        if law.youngs_modulus < 1e6:
            yield _too_small(f"{key}.youngs_modulus", law.youngs_modulus, "30 GPa")
        if law.density < 20:
            yield f"{key}.density", f'is only {law.density:g} kg/m^3. Give a unit, as in "2.5 g/cm^3".'
        if _DENSEST < law.density < 1e5:
            yield f"{key}.density", f"is {law.density:g} kg/m^3. It is a mass per volume, and not a weight."
        if abs(expansion := bulk_keys(law).thermal_expansion or 0) > 1e-3:
            yield f"{key}.thermal_expansion", f"is {expansion:g} per degree. That of concrete is about 1e-5."
        parts: dict[str, Any] = {key: law, f"{key}.compression": getattr(law, "compression", None)}
        parts[f"{key}.bonds"] = stated_bonds(law)
        for prefix, part in parts.items():
            for own, value in vars(part).items() if part else ():
                if own.endswith("strength") and isinstance(value, float) and value < 1e-7 * law.youngs_modulus:
                    yield _too_small(f"{prefix}.{own}", value, "3 MPa")
                if own == "fracture_energy" and isinstance(value, float) and value < 0.5:
                    yield f"{prefix}.{own}", f'is only {value:g} N/m. Give a unit, as in "0.1 N/mm".'


def _of_bars(scene: SceneKeys) -> Warnings:
    for name, bar in scene.reinforcement.items():
        key = f"reinforcement.{name}"
        stresses = {"youngs_modulus": "200 GPa", "yield_strength": "500 MPa", "prestress": "900 MPa"}
        for own, example in (stresses | {"hardening_modulus": "2 GPa"}).items():
            if 0 < getattr(bar, own) < (1e6 if own == "youngs_modulus" else 1e5):
                yield _too_small(f"{key}.{own}", getattr(bar, own), example)
        for own in ("compressive_strength", "strength") if isinstance(bar.bond, BondSlip) else ():
            if 0 < (getattr(bar.bond, own) or 0) < 1e4:
                yield _too_small(f"{key}.bond.{own}", getattr(bar.bond, own), "30 MPa")
        if bar.diameter and bar.diameter < 0.01 * scene.model.spacing and bar.diameter < 1e-4:
            yield f"{key}.diameter", f"is only {bar.diameter * 1e3:.3g} mm. A bare length is in the scene's unit."
        if bar.repeat and bar.repeat.times > 1 and (step := np.linalg.norm(bar.repeat.step)) < 0.99 * bar.width:
            yield f"{key}.repeat.step", f"is only {step * 1e3:.3g} mm, so the copies overlap. Check its unit."
    if scene.reinforcement and scene.model.dimension == 2 and scene.model.thickness is None:
        yield "model.thickness", "is not given, so the bars are those of each metre. Give the member's width."


def _of_schedules(scene: SceneKeys) -> Warnings:
    softest = min(law.youngs_modulus for law in scene.materials.values())
    can_crack = any(hasattr(law, "fracture_energy") or isinstance(law, NodeLaw) for law in scene.materials.values())
    sizes = {key: greatest_size(schedule) for key, schedule in scene.schedules()}
    for name, load in scene.loads.items():
        key = f"loads.{name}.{load.kind}"
        size = max(size for own, size in sizes.items() if own.split("[")[0] == key)
        if load.kind in ("pressure", "traction") and can_crack and 0 < size < 1e-8 * softest:
            yield _too_small(key, size, "2 MPa")
        if load.kind == "acceleration" and 9700 < size < 9900:
            yield key, f"is {size:g} m/s^2. A bare number is in SI, whatever the scene's unit of length."
    for key, size in sizes.items():
        section, own = key.split(".")[0], key.split(".")[-1].split("[")[0]
        if section == "strains" and own == "strain" and size > 0.02:
            yield key, f"reaches {size:g}. Give a plain ratio, such as -4e-4 for a shrinkage of 0.04%."
        if own == "rotation" and size > 0.3 and not scene.is_finite:
            mend = 'A bare angle is in rad: write "2 deg". For so large a turn, set model.strain = "finite".'
            yield key, f"reaches {np.degrees(size):.3g}°. {mend}"
