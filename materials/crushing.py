"""The envelope on which a bond of `concrete` crushes, once its nodes have passed their peak (see docs/theory.md)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import taichi as ti

from taichi_pd import Family

from .cohesive import DROP, WEAKEST, ahead, behind, softening
from .hardening import ratio_past_peak
from .side import YIELD, Curve, Side, larger, smaller

_KEPT = 0.96  # of its stress, by a bond that starts to crush. With all of it, the concrete around would flow on.
_LEAST_COSINE = 0.3  # a bond across the load crushes as one at this cosine to it does
_NEVER = 1e3  # the strain at failure, since friction is left
_RESIDUAL, _KNOTS = 2, 3  # in a curve: the share that friction keeps, and the strains at the ends of the straight parts


@dataclass(frozen=True)
class CrushedSide(Side):
    """Every bond loses the same share of its own stress, as a band across the load shortens."""

    weakest: float  # the least onset
    all_round: float  # a bond's stress, for a unit of stress in all directions
    along: float  # that of a bond along a unit of uniaxial stress
    across: float
    shortenings: tuple[float, ...]  # of the band, at the ends of the straight parts of its curve
    shares: tuple[float, ...]  # of the cohesion there

    @ti.func
    def cosine(self, bond_stress: float, greatest: float, least: float) -> float:
        """Of the bond's angle to the least principal stress."""
        uniaxial = (self.all_round * greatest - bond_stress) / larger(greatest - least, 1.0)
        return ti.sqrt(smaller(larger((uniaxial - self.across) / (self.along - self.across), _LEAST_COSINE**2), 1.0))

    @ti.func
    def curve(self, onset: float, cosine: float, residual: float, length: float) -> Any:
        start, stretch = onset * (1 + (1 - _KEPT) / DROP), cosine * (1 / length)
        knots = [start + stretch * shortening for shortening in ti.static(self.shortenings)]
        return ti.Vector([onset, _NEVER, residual] + knots)  # noqa: RUF005

    @ti.func
    def cohesion(self, extreme: float, curve: Curve) -> float:
        """The share of it that is left."""
        share = 0.0
        for k in ti.static(range(len(self.shares) - 1)):
            share += (self.shares[k] - self.shares[k + 1]) * ahead(extreme, curve[_KNOTS + k], curve[_KNOTS + k + 1])
        return share

    @ti.func
    def envelope(self, extreme: float, curve: Curve) -> float:
        share = curve[_RESIDUAL] + (1 - curve[_RESIDUAL]) * self.cohesion(extreme, curve)
        return self.modulus * curve[YIELD] * (_KEPT * share + (1 - _KEPT) * ahead(extreme, curve[YIELD], curve[_KNOTS]))

    @ti.func
    def work(self, extreme: float, curve: Curve) -> float:
        onset, area = curve[YIELD], 0.0
        for k in ti.static(range(len(self.shares) - 1)):
            height = self.shares[k] - self.shares[k + 1]
            area += height * behind(extreme, onset, curve[_KNOTS + k], curve[_KNOTS + k + 1])
        area = _KEPT * (area + curve[_RESIDUAL] * (extreme - onset - area))
        return self.modulus * onset * (onset / 2 + area + (1 - _KEPT) * behind(extreme, onset, onset, curve[_KNOTS]))


def fit_crushing(keys: Any, modulus: float, family: Family) -> CrushedSide:
    """`keys` are those of the table `compression`."""
    way, shares = np.transpose(softening(keys.envelope))
    uniaxial = family.bond_stress(1, 0)
    return CrushedSide(
        modulus=modulus,
        unloading_ratio=ratio_past_peak(keys.unloading_ratio),
        weakest=WEAKEST * keys.strength * uniaxial.max() / modulus,
        all_round=family.bond_stress(1, 1)[0],
        along=uniaxial.max(),
        across=uniaxial.min(),
        shortenings=tuple(way * keys.fracture_energy / (_KEPT * keys.strength) / np.trapezoid(shares, way)),
        shares=tuple(shares),
    )
