"""The class that every node law extends."""

import inspect
import math
from typing import TYPE_CHECKING, Any, ClassVar

import taichi as ti
from numpy.typing import ArrayLike
from pydantic import PrivateAttr

from ..errors import InputError
from .family import Family
from .interface import Law, Material, bulk_keys, calling
from .principal import principal_axes

if TYPE_CHECKING:
    Tensor = Any
else:  # to Taichi this is no annotation at all, so the matrix is passed as a copy, in the run's precision
    Tensor = inspect.Parameter.empty


class NodeLaw(Material):
    """A law of stress against strain, as a finite-element user material is. Its annotated attributes are its keys.

    In a `ti.func`, `self` is one node. It has the parameters, the constants that `calibrate` returned, its
    `poissons_ratio`, `shear_modulus` and `bulk_modulus`, and its `position`, `time_step` and `temperature`. Tensors are
    3 × 3 in every dimension, in the axes of the undeformed body.

    Required: `stress(strain, history)` and `energy(strain, history)`. A law may also give `dissipated(history)`,
    and `is_elastic(stress)`: true if a node that has never flowed surely bears that stress elastically.
    """

    history: ClassVar[dict[str, Any]] = {}
    """What each node remembers, and where that starts: numbers, lists of numbers or 3 × 3 arrays."""

    _bonds: Law | None = PrivateAttr(default=None)  # that of the scene's `bonds` table

    def calibrate(self, family: Family) -> dict[str, Any]:
        """Constants by name. This is plain Python, and runs once."""
        return {}

    def history_variables(self) -> dict[str, Any]:
        """Override this where what a node must remember depends on the parameters."""
        return self.history

    def stiffness(self) -> ArrayLike | None:
        """The elastic stiffness, if it is not isotropic: 6 × 6, for xx, yy, zz and the shear angles xy, yz, xz."""
        return None

    def bond_law(self) -> Law | None:
        """The law by which the material cracks, unless the scene gives it a `bonds` table."""
        return None

    @ti.func
    def elastic_stress(self, strain: Tensor) -> Tensor:
        """By Hooke's law."""
        stress = ti.Matrix.zero(float, 3, 3)
        if ti.static(self.elastic_constants):
            packed = ti.Vector([strain[0, 0], strain[1, 1], strain[2, 2], strain[0, 1], strain[1, 2], strain[0, 2]])
            xx, yy, zz, xy, yz, xz = ti.Matrix(self.elastic_constants) @ (packed * ti.Vector([1, 1, 1, 2, 2, 2]))
            stress = ti.Matrix([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
        else:
            unit = ti.Matrix.identity(float, 3)
            stress = 2 * self.shear_modulus * (strain - strain.trace() * (1 / 3) * unit)
            stress += self.bulk_modulus * strain.trace() * unit
        return stress

    @ti.func
    def principal(self, tensor: Tensor) -> Any:
        """The principal values of a symmetric tensor, greatest first; and their axes, as the columns of a matrix."""
        return principal_axes(tensor)


class Springs(Law):
    """The bonds of a material that has a node law alone. They never leave their elastic range, so need no more."""

    def calibrate(self, family: Family) -> dict[str, float]:
        return {"modulus": family.bond_modulus(self.youngs_modulus)}

    def elastic_range(self) -> tuple[float, float]:
        return -math.inf, math.inf


def stated_bonds(material: Material) -> Law | None:
    """The law of its `bonds` table."""
    return material._bonds if isinstance(material, NodeLaw) else None  # noqa: SLF001


def with_bonds(law: NodeLaw, bonds: Law) -> NodeLaw:
    law._bonds = bonds  # noqa: SLF001
    return law


def bond_law_of(material: Material, youngs_modulus: float | None = None) -> Law:
    """It has the material's density and `BulkKeys`; and its Young's modulus, unless given another."""
    if isinstance(material, Law):
        return material
    assert isinstance(material, NodeLaw)
    common = {"youngs_modulus": youngs_modulus or material.youngs_modulus, "density": material.density}
    with calling(type(material), "bond_law"):
        law = stated_bonds(material) or material.bond_law() or Springs.model_construct(None, **common)
    if not isinstance(law, Law):
        raise InputError(f"{type(material).__name__}.bond_law must return a Law with its keys, or None.", "law")
    law = law.model_copy(update=common)
    law._bulk = bulk_keys(material)  # noqa: SLF001
    return law
