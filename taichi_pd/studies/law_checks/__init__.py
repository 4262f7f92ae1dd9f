"""Testing a law on single bonds or nodes, before it meets a solver."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

from ...errors import located
from ...inputs.section import Context
from ...law.combined import calibrate_material, stays_linear
from ...law.family import Neighbourhood
from ...law.interface import Material
from ...law.node_interface import NodeLaw, bond_law_of
from ...law.reading import read_material
from ...law.registry import find_law
from ...scene.load import override
from .of_bonds import BondTrial
from .of_nodes import NodeTrial
from .verdicts import LawReport

_CONCRETE = {"youngs_modulus": 30e9, "density": 2400.0, "tensile_strength": 3e6, "fracture_energy": 100.0}


def check_law(
    law: type[Material] | str, parameters: Mapping[str, Any] | None = None, spacing: float = 2e-3, duration: float = 1.0
) -> LawReport:
    """Drive a law along paths of strain, each for that `duration`. In a test: `assert not check_law(MyLaw).failures`.

    Bonds are those of a plane-stress lattice. Parameters that neither `parameters` nor the law's `example` gives are
    those of a concrete.
    """
    kind, rules = find_law(law), Neighbourhood(2, spacing, 3.015 * spacing)
    with located(file=law if isinstance(law, str) else kind.__name__):
        usual = {key: value for key, value in _CONCRETE.items() if key in kind.model_fields}
        if issubclass(kind, NodeLaw):  # a node law may crack only if it is told to
            usual = {key: value for key, value in usual.items() if kind.model_fields[key].is_required()}
        values = usual | deepcopy(kind.example)
        for key, value in (parameters or {}).items():
            override(values, key, value)
        material = read_material(values | {"law": kind}, Context())
        of_bonds, of_nodes = calibrate_material(material, rules)
        if of_nodes is None:
            return BondTrial(bond_law_of(material), of_bonds, rules.family, duration).report()
        report = NodeTrial(of_nodes, duration).report()
        if stays_linear(of_bonds, rules):
            return report
        bonds = BondTrial(bond_law_of(material, of_nodes.bonds_modulus), of_bonds, rules.family, duration).report()
        return replace(
            report,
            failures=report.failures | {f"bonds: {check}": why for check, why in bonds.failures.items()},
            skipped=report.skipped | {f"bonds: {check}": why for check, why in bonds.skipped.items()},
            claims=report.claims
            | {f"bonds: {check}": f"in its bonds, {claim}" for check, claim in bonds.claims.items()},
        )
