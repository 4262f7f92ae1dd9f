"""A material's two laws together: that of its bonds, and that of its nodes if it has one."""

from typing import Any

import numpy as np

from ..array_types import Floats
from ..errors import InputError, located, suggest
from .calibrated import CalibratedLaw, calibrate
from .family import Neighbourhood
from .interface import Material, bulk_keys
from .node_calibrated import CalibratedNodeLaw, calibrate_node_law, in_model
from .node_interface import NodeLaw, bond_law_of, stated_bonds
from .tensors import SYMMETRIC, hooke, isotropic, shear_and_bulk, stiffness_ratios


def calibrate_material(material: Material, rules: Neighbourhood) -> tuple[CalibratedLaw, CalibratedNodeLaw | None]:
    of_nodes = calibrate_node_law(material, rules) if isinstance(material, NodeLaw) else None
    with located("bonds" if stated_bonds(material) else ""):
        of_bonds = calibrate(bond_law_of(material, of_nodes.bonds_modulus if of_nodes else None), rules.family)
        numbers = [name for name, shape in of_nodes.form.history if not shape] if of_nodes else []
        for name in of_bonds.node_history_range:
            if name not in numbers:
                mend = suggest(name, numbers) if numbers else "Give it under `bonds`, in a material whose law has that."
                raise InputError(f"reads `{name}` of its nodes, which have no such number. {mend}", "law")
    return of_bonds, of_nodes


def require_distinct_names(of_bonds: dict[str, CalibratedLaw], of_nodes: dict[str, CalibratedNodeLaw]) -> None:
    """By material. Variables of one name go into one field of the output."""
    first: dict[str, tuple[str, Any]] = {
        name: (key, None) for key, law in of_bonds.items() for name in law.form.written
    }
    for key, law in of_nodes.items():
        for name, shape in law.form.history:
            other, known = first.setdefault(name, (key, shape))
            if known != shape:
                how = "for its bonds" if known is None else "with another shape"
                raise InputError(f"remembers `{name}`, as {other} does {how}. Rename one.", f"materials.{key}.law")


def stays_linear(law: CalibratedLaw, rules: Neighbourhood) -> bool:
    """Whether its bonds are springs at any strain."""
    length = np.linalg.norm(rules.stencil, axis=1)
    limits = law.elastic_range(rules.spacing * length, rules.stencil / length[:, None])
    return bool(np.isinf(limits).all() and np.isinf(law.stress_range).all()) and not law.node_history_range


def elastic_stiffnesses(material: Material, law: CalibratedNodeLaw, rules: Neighbourhood) -> tuple[Floats, Floats]:
    """That which pair forces give the material's bonds, and that which they have with its Poisson's ratio."""
    ratio = rules.family.with_poissons_ratio(bulk_keys(material).poissons_ratio).poissons_ratio
    (shear, bulk), dimension = shear_and_bulk(law.bonds_modulus, ratio), rules.dimension
    pairs = shear * dimension * (dimension + 2) * isotropic(dimension)
    return pairs, in_model(hooke(shear, bulk), rules)


def relative_stiffness(material: Material, law: CalibratedNodeLaw, rules: Neighbourhood) -> Floats:
    """The eigenvalues of a node law's stiffness over that of its bonds alone."""
    return stiffness_ratios(law.stiffness_in(rules), elastic_stiffnesses(material, law, rules)[0])


def require_symmetry(law: CalibratedNodeLaw, mirrored: tuple[int, ...], dimension: int) -> None:
    """`mirrored` are the axes that have a plane of symmetry. A model in 2D takes z to be one."""
    for axis in (*mirrored, *[2] * (dimension == 2)):
        sign = np.array([(-1) ** pair.count(axis) for pair in SYMMETRIC[3]])
        if np.abs(law.stiffness * (1 - np.outer(sign, sign))).max() > 1e-6 * np.abs(law.stiffness).max():
            mend = "Remove model.symmetry." if axis in mirrored else "Model it in 3D."
            raise InputError(f"its stiffness changes when it is mirrored across {'xyz'[axis]}. {mend}", "law")
