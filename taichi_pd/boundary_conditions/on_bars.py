"""What constraints and temperatures do to reinforcing bars."""

from typing import TYPE_CHECKING

import numpy as np

from ..array_types import Floats, Mask
from ..discretisation.regions import Regions
from ..errors import InputError
from ..scene.schema import SceneKeys
from .boundary import Boundary

if TYPE_CHECKING:
    from ..discretisation.bars import Bars


def gripped_points(bars: "Bars", boundary: Boundary) -> Mask:
    """Those in a region that a constraint holds along the bar, or in a plate. They cannot slip, so a grip pulls it."""
    held = np.zeros(len(bars))
    for hold in (hold for holds in boundary.holds.values() for hold in holds):
        held += bars.of_nearest(hold.chosen) * (bars.direction @ hold.direction) ** 2
    for plate in boundary.plates.values():
        held += bars.of_nearest(plate.chosen)
    return np.asarray(held > 0.49)


def free_strains(bars: "Bars", scene: SceneKeys, regions: Regions) -> Floats:
    """By point and imposed strain: what a unit of its value gives the segment. Steel warms, but does not shrink."""
    strains = np.zeros((len(bars), len(scene.strains)))
    for column, (name, strain) in zip(strains.T, scene.strains.items(), strict=True):
        if strain.kind == "temperature":
            inside = bars.of_nearest(regions.select(strain.on))
            for kind, (bar, keys) in enumerate(scene.reinforcement.items()):
                if keys.thermal_expansion is None and inside[bars.kind == kind].any():
                    problem = f"needs reinforcement.{bar}.thermal_expansion. Add it, even if it is 0."
                    raise InputError(problem, f"strains.{name}.temperature")
            column[:] = (inside + np.roll(inside, -1)) / 2 * bars.each("thermal_expansion")
    return strains
