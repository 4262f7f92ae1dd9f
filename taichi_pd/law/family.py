"""A node's family of bonds, and the bulk properties that it gives. Laws calibrate against it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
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

    @property
    def cell_volume(self) -> float:
        return self.spacing**self.dimension * self.thickness

    @property
    def ball_volume(self) -> float:
        return np.pi * self.horizon**2 * (self.thickness if self.dimension == 2 else 4 * self.horizon / 3)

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

    @cached_property
    def family(self) -> "Family":
        """The family of a node deep inside the lattice."""
        length = self.spacing * np.linalg.norm(self.stencil, axis=1)
        volume = self.cell_volume * self.partial(length, self.spacing)
        whole = np.asarray(self.cell_volume + volume.sum())
        weight = self.influence(length) * volume * self.correction(whole, whole)
        # Bonds of one length and one inclination act alike under uniaxial load.
        kinds = np.column_stack([(self.stencil**2).sum(axis=1), np.abs(self.stencil[:, 0])])
        _, first, count = np.unique(kinds, axis=0, return_index=True, return_counts=True)
        return Family(self, length[first], self.spacing * kinds[first, 1] / length[first], weight[first] * count)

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


@dataclass(frozen=True, eq=False)
class Family:
    """The bonds around one node. `length` holds their lengths; the methods sum over them."""

    _rules: Neighbourhood
    length: Floats
    _cosine: Floats  # of the angle to a lattice axis
    _weight: Floats  # ρ times volume

    @property
    def spacing(self) -> float:
        return self._rules.spacing

    @property
    def horizon(self) -> float:
        return self._rules.horizon

    @property
    def continuum(self) -> "Family":
        """The same horizon with no lattice: calibrating against it gives the textbook formulas."""
        return self._rules.continuum

    def bond_modulus(self, youngs_modulus: float) -> float:
        """The slope of bond stress against bond strain (the paper's μ̄) that gives this Young's modulus."""
        along, across, moment = self._cosine**2, 1 - self._cosine**2, self._weight * self.length / 2
        free_sides = moment @ along**2 - (moment @ (along * across)) ** 2 / (moment @ across**2)
        poisson = 0.25 if self._rules.plane_strain else 0.0
        return float(youngs_modulus / (1 - poisson**2) / free_sides)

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
