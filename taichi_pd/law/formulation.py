"""Which formulation a material calls for, in a scene that states none."""

import math

from ..errors import InputError
from .calibrated import calibrate
from .family import Neighbourhood
from .interface import Law, Material, bulk_keys
from .node_interface import bond_law_of


def key_of_the_paper(law: Material) -> str | None:
    """One with which the blended law selects that formulation, if this is a bond law that says nothing of it."""
    if not isinstance(law, Law) or type(law).default_formulation is not Law.default_formulation:
        return None
    parts, keys = (law, getattr(law, "compression", None)), ("characteristic_length", "failure_strain")
    return next((key for key in keys for part in parts if getattr(part, key, None)), None)


def calls_for_paper(law: Material, rules: Neighbourhood) -> bool:
    """Released scenes count on it for a plugin that has such a key, and takes its modulus by the paper's formula."""
    if not key_of_the_paper(law):
        return bond_law_of(law).default_formulation() == "paper"
    try:
        modulus = calibrate(bond_law_of(law), rules.family).modulus
    except InputError:  # it is raised again, with its place, when the model is built
        return False
    continuum = rules.family.with_poissons_ratio(bulk_keys(law).poissons_ratio).continuum
    return math.isclose(modulus, continuum.bond_modulus(law.youngs_modulus), rel_tol=1e-6)
