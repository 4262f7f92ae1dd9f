"""A node's family of bonds, and the bulk properties that it gives. Laws calibrate against it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..array_types import Floats

ROUNDING = 1e-9  # a node this near the horizon, relatively, is inside it


@dataclass(frozen=True)
class Neighbourhood:
    """The discretisation's rules for how much a neighbour counts."""

    dimension: int
    spacing: float
    horizon: float
    thickness: float = 1.0  # 1 in 3D
    plane_strain: bool = False
    conical: bool = False
    surface_correction: bool = True
    paper: bool = False  # the paper's weights, and not those that keep the lattice isotropic up to its surfaces

    @property
    def cell_volume(self) -> float:
        return self.spacing**self.dimension * self.thickness

    @property
    def ball_volume(self) -> float:
        return np.pi * self.horizon**2 * (self.thickness if self.dimension == 2 else 4 * self.horizon / 3)

    @property
    def pair_poissons_ratio(self) -> float:
        """That of a solid whose forces act only between pairs of nodes."""
        return 1 / 3 if self.dimension == 2 and not self.plane_strain else 1 / 4

    def bulk_gain(self, poissons_ratio: float) -> float:
        """The bulk modulus with this ratio, over that of pair forces with the same shear modulus, less 1."""

        def over_shear(ratio: float) -> float:
            if self.dimension == 3:
                return (1 + ratio) / (1 - 2 * ratio)
            return 1 / (1 - 2 * ratio) if self.plane_strain else (1 + ratio) / (1 - ratio)

        return over_shear(poissons_ratio) / over_shear(self.pair_poissons_ratio) - 1

    @property
    def reach(self) -> int:
        """The horizon in whole cells."""
        return int(self.horizon / self.spacing * (1 + ROUNDING))

    @cached_property
    def stencil(self) -> NDArray[np.int64]:
        """Cell offsets to every neighbour, one row each."""
        side = 2 * self.reach + 1
        offsets = np.indices((side,) * self.dimension).reshape(self.dimension, -1).T - self.reach
        return offsets[self.joins(self.spacing * np.linalg.norm(offsets, axis=1))]

    def joins(self, length: Floats) -> NDArray[np.bool_]:
        # The conical influence is zero at the horizon: a bond there would carry nothing.
        return (length > 0) & (length <= self.horizon * (1 - ROUNDING if self.conical else 1 + ROUNDING))

    def influence(self, length: Floats) -> Floats:
        """The paper's ρ."""
        shape = 1 - length / self.horizon if self.conical else np.ones_like(length)
        return shape / (self.horizon * self.ball_volume)

    def partial(self, length: Floats, size: Floats | float) -> Floats:
        """The share of a neighbour's cell, `size` wide, that is inside the horizon."""
        return np.clip((self.horizon + size / 2 - length) / size, 0, 1)

    def correction(self, own_family: Floats, other_family: Floats) -> Floats:
        """Makes up for what the two nodes' family volumes lack of a whole ball."""
        total = own_family + other_family
        return 2 * self.ball_volume / total if self.surface_correction else np.ones_like(total)

    def weights(self, offsets: NDArray[np.integer[Any]]) -> Floats:
        """ρ times volume, for bonds at these offsets from a node deep inside the lattice."""
        weight = self._paper_weights(offsets)
        return weight if self.paper else weight * np.exp(self._isotropy * _cubic(offsets))

    def stiffness_shares(self, stencil: NDArray[np.integer[Any]]) -> Floats:
        """Each bond's share of the lattice's stiffness. A bond and its reverse count as one."""
        stiffness = self.weights(stencil) * np.linalg.norm(stencil, axis=1)
        return np.asarray(2 * stiffness / stiffness.sum())

    @cached_property
    def stress_per_bond_stress(self) -> float:
        """Deep inside the lattice, where every bond has the same stress."""
        return self.family.traction(1.0)

    def _paper_weights(self, offsets: NDArray[np.integer[Any]]) -> Floats:
        length, every = (self.spacing * np.linalg.norm(steps, axis=1) for steps in (offsets, self.stencil))
        whole = np.asarray(self.cell_volume * (1 + self.partial(every, self.spacing).sum()))
        volume = self.cell_volume * self.partial(length, self.spacing)
        return self.influence(length) * volume * self.correction(whole, whole)

    @cached_property
    def _isotropy(self) -> float:
        """How far to favour the axes over the diagonals, so that the stiffness is the same in every direction."""
        cubic = _cubic(self.stencil)
        stiffness, favour = self._paper_weights(self.stencil) * np.linalg.norm(self.stencil, axis=1), 0.0
        for _ in range(60):  # Newton's method, on a convex function
            weighted = stiffness * np.exp(favour * cubic)
            favour -= weighted @ cubic / (weighted @ cubic**2)
        return float(favour)

    @cached_property
    def family(self) -> "Family":
        """The family of a node deep inside the lattice."""
        length = self.spacing * np.linalg.norm(self.stencil, axis=1)
        # Bonds of one length and one inclination act alike under uniaxial load.
        kinds = np.column_stack([(self.stencil**2).sum(axis=1), np.abs(self.stencil[:, 0])])
        _, first, kind = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
        weight = np.bincount(kind, self.weights(self.stencil)).astype(float)
        return Family(self, length[first], self.spacing * kinds[first, 1] / length[first], weight)

    @cached_property
    def continuum(self) -> "Family":
        """The whole ball, by Gauss quadrature."""
        point, weight = np.polynomial.legendre.leggauss(16)
        point, weight = (point + 1) / 2, weight / 2
        radius = point**2  # makes powers of √ξ polynomials
        shell = self.ball_volume * self.dimension * radius ** (self.dimension - 1) * 2 * point * weight
        cosine = np.cos(np.pi / 2 * point) if self.dimension == 2 else point
        length = np.repeat(self.horizon * radius, len(point))
        volume = np.outer(shell, weight).ravel()
        return Family(self, length, np.tile(cosine, len(point)), self.influence(length) * volume)


def _cubic(offsets: NDArray[np.integer[Any]]) -> Floats:
    """The cubic harmonic of each direction: greatest along the axes, and zero on average."""
    return np.asarray((offsets**4).sum(axis=1) / (offsets**2).sum(axis=1) ** 2 - 3 / (offsets.shape[1] + 2))


@dataclass(frozen=True, eq=False)
class Family:
    """The bonds around one node. `length` holds their lengths; the methods sum over them."""

    _rules: Neighbourhood
    length: Floats
    _cosine: Floats  # of the angle to a lattice axis
    _weight: Floats  # ρ times volume
    _poissons_ratio: float | None = None

    def with_poissons_ratio(self, ratio: float | None) -> "Family":
        return replace(self, _poissons_ratio=ratio)

    @property
    def poissons_ratio(self) -> float:
        """The material's, whether the scene gives it or not."""
        return self._rules.pair_poissons_ratio if self._poissons_ratio is None else self._poissons_ratio

    @property
    def cosine(self) -> Floats:
        """Of each bond's angle to the axis that `bond_stress`, `traction` and `fracture_energy` refer to."""
        return self._cosine

    @property
    def spacing(self) -> float:
        return self._rules.spacing

    @property
    def horizon(self) -> float:
        return self._rules.horizon

    @property
    def continuum(self) -> "Family":
        """The same horizon with no lattice: calibrating against it gives the textbook formulas."""
        return self._rules.continuum.with_poissons_ratio(self._poissons_ratio)

    @property
    def formulation(self) -> str:
        """The scene's `model.formulation`."""
        return "paper" if self._rules.paper else "calibrated"

    def bond_stress(self, along: float, across: float) -> Floats:
        """Each bond's stress in an elastic body that has one stress along a lattice axis, and another across it."""
        share = np.array([self._cosine**2, 1 - self._cosine**2])
        stiffness = share * self._weight * self.length / 2 @ share.T
        return np.asarray(np.linalg.solve(stiffness, [along, across * (self._rules.dimension - 1)]) @ share)

    def traction(self, stress: ArrayLike) -> float:
        """The stress on a plane across that axis, given each bond's."""
        return float(np.sum(self._weight * self.length * self._cosine**2 * np.asarray(stress)) / 2)

    def bond_modulus(self, youngs_modulus: float) -> float:
        """The slope of bond stress against bond strain (the paper's μ̄) that gives this Young's modulus."""
        along, across, moment = self._cosine**2, 1 - self._cosine**2, self._weight * self.length / 2
        free_sides = moment @ along**2 - (moment @ (along * across)) ** 2 / (moment @ across**2)
        poisson = 0.25 if self._rules.plane_strain else 0.0
        shear = (1 + self._rules.pair_poissons_ratio) / (1 + self.poissons_ratio)  # the bonds alone resist shear
        return float(youngs_modulus / (1 - poisson**2) / free_sides * shear)

    def fracture_energy(self, work: ArrayLike) -> float:
        """Energy per area of a flat crack, given each bond's area under its stress-strain curve."""
        return float(np.sum(self._weight * self.length**2 * self._cosine * np.asarray(work)) / 2)

    def strength(self, stress: Callable[[Floats], Floats], first: float, last: float) -> float:
        """Peak stress of a uniformly stretched specimen with free sides.

        `stress` maps bond strains, one column per bond, to their stresses on first loading.
        The peak is sought between the specimen strains `first` and `last`.
        """
        along, across, moment = self._cosine**2, 1 - self._cosine**2, self._weight * self.length / 2
        for _ in range(3):
            axial = np.geomspace(first, last, 40)[:, None]
            low, high = -axial, 0 * axial
            for _ in range(24):  # bisect for the contraction that frees the sides
                lateral = (low + high) / 2
                bonds = stress(axial * along + lateral * across)
                pulled = (bonds @ (moment * across))[:, None] > 0
                low, high = np.where(pulled, low, lateral), np.where(pulled, lateral, high)
            load = bonds @ (moment * along)
            peak = int(np.argmax(load))
            first, last = axial[max(peak - 1, 0), 0], axial[min(peak + 1, len(axial) - 1), 0]
        return float(load[peak])
