"""What the fib Model Code 2010 says of a concrete with quartzitic aggregate, given its mean cylinder strength in Pa."""

import math

import numpy as np

MPA = 1e6
MARGIN = 8 * MPA  # of the mean strength over the characteristic one
CLASSES = {  # the cube strength of each characteristic cylinder strength, in MPa
    12: 15, 16: 20, 20: 25, 25: 30, 30: 37, 35: 45, 40: 50, 45: 55, 50: 60, 55: 67, 60: 75, 70: 85, 80: 95, 90: 105,
    100: 115, 110: 130, 120: 140,
}  # fmt: skip
_PEAK_STRAINS = 1.9, 2.0, 2.1, 2.2, 2.3, 2.3, 2.4, 2.5, 2.6, 2.6, 2.7, 2.7, 2.8, 2.9, 3.0, 3.0, 3.0  # by class, in ‰
SOFTENING = (0.0, 1.0), (0.2, 0.2), (1.0, 0.0)  # of a crack


def youngs_modulus(strength: float) -> float:
    return 21.5e9 * math.cbrt(strength / (10 * MPA))


def tensile_strength(strength: float) -> float:
    if strength > 50 * MPA + MARGIN:
        return 2.12 * MPA * math.log(1 + strength / (10 * MPA))
    return 0.3 * MPA * math.cbrt((strength - MARGIN) / MPA) ** 2


def fracture_energy(strength: float) -> float:
    return 73 * math.pow(strength / MPA, 0.18)


def peak_strain(strength: float) -> float:
    return 1e-3 * float(np.interp((strength - MARGIN) / MPA, list(CLASSES), _PEAK_STRAINS))


def biaxial_ratio(strength: float) -> float:
    """The strength under two equal pressures, over that under one."""
    return 1.2 - strength / (1000 * MPA)


def interlock_share(strength: float) -> float:
    """C_f. It is 0.35 once cracks pass through the aggregate. Here that comes about between C50 and C70."""
    return float(np.interp((strength - MARGIN) / MPA, [50, 70], [1.0, 0.35]))
