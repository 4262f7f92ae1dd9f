"""Warnings for scenes that are valid, but probably not what was meant."""

from collections.abc import Iterator

import numpy as np

from ..geometry.solids import Solid
from .model import Model


def input_warnings(model: Model, solids: list[Solid]) -> Iterator[tuple[str, str]]:
    """Each with its key."""
    scene, rules = model.keys, model.keys.model.rules
    if (ratio := rules.horizon / rules.spacing) < 1.999:
        key = "model.horizon" if scene.model.horizon else "model.horizon_ratio"
        yield key, f"is only {ratio:.3g} spacings, so cracks will follow the lattice. About 3 is usual."
    for name, law in scene.materials.items():
        if law.youngs_modulus < 1e6:
            yield f"materials.{name}.youngs_modulus", f'is only {law.youngs_modulus:g} Pa. Give a unit, as in "30 GPa".'
        if law.density < 20:
            yield f"materials.{name}.density", f'is only {law.density:g} kg/m^3. Give a unit, as in "2.5 g/cm^3".'
        for key, value in vars(law).items():
            if key.endswith("strength") and isinstance(value, float) and value < 1e-7 * law.youngs_modulus:
                yield f"materials.{name}.{key}", f'is only {value:g} Pa. Give a unit, as in "3 MPa".'
    for name, bar in scene.reinforcement.items():
        for key, example in (("youngs_modulus", "200 GPa"), ("yield_strength", "500 MPa"), ("prestress", "900 MPa")):
            if 0 < getattr(bar, key) < 1e5:
                yield (
                    f"reinforcement.{name}.{key}",
                    f'is only {getattr(bar, key):g} Pa. Give a unit, as in "{example}".',
                )
    for name in scene.cracks:
        if not model.precracks.cut_ends[f"cracks.{name}"]:
            yield f"cracks.{name}", "cuts no bond. It must reach half a spacing or more into a body."
    for solid in solids:
        for number, hole in enumerate(solid.body.subtract):
            low, high = hole.bounds()
            if np.min(high - low) < rules.spacing:
                key = f"bodies.{solid.name}.subtract[{number}]"
                yield key, "is thinner than a spacing, so may remove nothing. For a slit, use a crack."
    if loose := int(model.domain.sum(model.bonds.node_stiffness == 0)):
        yield "bodies", f"have {loose} nodes with no bond. A finer spacing or a longer horizon would join them."
