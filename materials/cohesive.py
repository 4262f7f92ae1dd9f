"""The envelope of a cohesive crack, and its calibration (see docs/theory.md).

Bonds stay elastic until the principal stress around them reaches the strength. Each then has a stress of its own,
by its direction, and together they carry the strength across the plane that is about to crack. From there each loses
its stress as the traction-separation curve says, so the crack does too.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import taichi as ti

from taichi_pd import Family, InputError

from .keys import DECAY, HARDENING, SOFTENING, Points, SideKeys
from .side import YIELD, Curve, Side, larger, smaller

# A lattice at its strength is almost perfectly plastic, and would yield all over. So bonds yield a little above the
# strength and soon lose that excess, which lets the first crack unload its surroundings.
_EXCESS, _SHORTFALL = 0.02, 0.025
DROP = 1 / 6  # the slope at which they lose it, as a share of the elastic one
WEAKEST = 0.05  # of the stress in a bond along the load. Those across it are given this much.
_NEAR, _THERE = 0.85, 0.97  # of the yield stress: between these, a bond's level goes from the common one to its own
_SEGMENTS = 6  # straight lines that stand for the exponential curve
_STEEPEST = 0.8  # of the way to a bond that snaps back
# In a curve: the stress kept after the drop, the drop's height and width, and the strains at the peak and the knots.
_KEPT, _HEIGHT, _WIDTH, _PEAK = range(2, 6)


@dataclass(frozen=True)
class CohesiveSide(Side):
    """A bond's curve depends on its length, and on the strain at which it yields, its *onset*."""

    yield_stress: float  # the principal stress at which bonds yield
    yield_strain: float  # their onset under that stress in all directions
    weakest: float  # the least onset
    hardening: float  # peak stress over yield stress
    lead_kept: float  # the share that a bond's own level has, of its onset's lead over the common level
    strongest: float  # the most stress that a bond keeps after the drop
    common: float  # the stress that all keep at the common level
    inclination: tuple[float, float]  # a + b · (what it keeps above that) is its elongation over the crack's opening
    openings: tuple[float, ...]  # of the crack, at the ends of the straight parts of its curve
    shares: tuple[float, ...]  # of the strength there, after a first 1
    hardens: bool

    @property
    def near_yield(self) -> float:
        return _NEAR * self.yield_stress

    @property
    def highest_level(self) -> float:
        """That at which a bond keeps the `strongest` stress."""
        return self.strongest * (1 + _EXCESS) / (self.modulus * self.hardening)

    @ti.func
    def onset(self, bond_stress: float, principal: float, far_bond_stress: float, far_principal: float) -> Any:
        """The onset, and the *level*: the strain whose stress the bond goes on to carry across a crack.

        The onset is the strain that the bond would have if the stress at its ends rose equally all round, until it
        yields. Where the material reaches its strength as a whole, the level is the same. At the tip of a crack the
        bonds yield one by one, under stresses that differ, so there all get the same level.
        """
        stress = (bond_stress + far_bond_stress) * (0.5 / self.modulus)
        load = (principal + far_principal) * (0.5 / self.yield_stress)
        extra = (stress - load * self.yield_strain) / larger(load, 1.0)
        near = (smaller(principal, far_principal) * (1 / self.yield_stress) - _NEAR) * (1 / (_THERE - _NEAR))
        own = larger(self.yield_strain + extra, self.weakest)
        lead = own - self.yield_strain
        level = self.yield_strain + smaller(lead, self.lead_kept * lead) * smaller(larger(near, 0.0), 1.0)
        return larger(own, level), level

    @ti.pyfunc
    def landmarks(self, onset: float, level: float) -> Any:
        """The peak's strain and stress, the stress kept after the drop, and the strain that the drop takes."""
        peak = self.modulus * self.hardening * onset
        kept = ti.min(self.modulus * self.hardening / (1 + _EXCESS) * level, self.strongest)
        return onset * (1 + (self.hardening - 1) / HARDENING), peak, kept, (peak - kept) * (1 / (DROP * self.modulus))

    @ti.func
    def curve(self, onset: float, level: float, length: float) -> Any:
        start, peak, kept, width = self.landmarks(onset, level)
        share = self.inclination[0] + self.inclination[1] * larger(kept - self.common, 0.0)
        stretch, recovered = share * (1 / length), kept * (1 / self.modulus)
        knots = [
            start + stretch * w - recovered * (1 - self.shares[k + 1]) for k, w in ti.static(enumerate(self.openings))
        ]
        return ti.Vector([onset, larger(knots[-1], start + width), kept, peak - kept, width, start] + knots)  # noqa: RUF005

    @ti.func
    def envelope(self, extreme: float, curve: Curve) -> float:
        share = 0.0
        for k in ti.static(range(len(self.openings))):
            share += (self.shares[k] - self.shares[k + 1]) * ahead(extreme, curve[_PEAK + k], curve[_PEAK + k + 1])
        stress = curve[_KEPT] * share + curve[_HEIGHT] * ahead(extreme, curve[_PEAK], curve[_PEAK] + curve[_WIDTH])
        if ti.static(self.hardens):
            stress -= HARDENING * self.modulus * larger(curve[_PEAK] - extreme, 0.0)
        return stress

    @ti.func
    def work(self, extreme: float, curve: Curve) -> float:
        rising = smaller(extreme, curve[_PEAK]) - curve[YIELD]
        work = self.modulus * (curve[YIELD] * (curve[YIELD] / 2 + rising) + HARDENING / 2 * rising**2)
        work += curve[_HEIGHT] * behind(extreme, curve[_PEAK], curve[_PEAK], curve[_PEAK] + curve[_WIDTH])
        for k in ti.static(range(len(self.openings))):
            height = curve[_KEPT] * (self.shares[k] - self.shares[k + 1])
            work += height * behind(extreme, curve[_PEAK], curve[_PEAK + k], curve[_PEAK + k + 1])
        return work


@ti.func
def ahead(strain: float, start: float, end: float) -> float:
    """A ramp that falls from 1 at `start` to 0 at `end`."""
    return smaller(larger(end - strain, 0.0) / (end - start), 1.0)


@ti.func
def behind(strain: float, origin: float, start: float, end: float) -> float:
    """The area under that ramp, from `origin` up to `strain`."""
    along = smaller(larger(strain, start), end) - start
    return smaller(larger(strain, origin), start) - origin + along * (1 - along / (2 * (end - start)))


def fit_cohesive(keys: SideKeys, strength: float, modulus: float, family: Family, key: str) -> CohesiveSide:
    """The side whose flat crack carries `strength` at first, and takes the fracture energy to open."""
    finer = 1.0
    while not (side := _fit(keys, strength, keys.fracture_energy * finer, modulus, family)):
        finer *= 1.1  # a finer grid acts as a tougher material does
    if finer > 1:
        raise InputError(
            "the grid is too coarse: at this strength, a bond stores more than the fracture energy lets it lose. "
            f"Make model.spacing {0.95e3 * family.spacing / finer:.2g} mm or less, at the same horizon ratio.",
            key,
        )
    return side


def uniaxial_stresses(family: Family) -> np.ndarray:
    """Those at which its bonds yield, for a unit of stress along the axis."""
    along = family.bond_stress(1, 0)
    return np.asarray(np.maximum(along, WEAKEST * along.max()))


def _fit(keys: SideKeys, strength: float, toughness: float, modulus: float, family: Family) -> CohesiveSide | None:
    peak = (1 + _EXCESS) * strength
    yield_stress = keys.yield_stress if keys.yield_stress and keys.yield_stress < strength else peak
    uniaxial, all_round = uniaxial_stresses(family), family.bond_stress(1, 1)
    lead = np.maximum(uniaxial - all_round, 0)
    lead_kept = 1 - (family.traction(uniaxial) - 1 + _SHORTFALL) / family.traction(lead)
    levels = uniaxial - (1 - lead_kept) * lead
    way, shares = np.transpose(softening(keys.envelope))
    openings = way * toughness / strength / np.trapezoid(shares, way)
    side = CohesiveSide(
        modulus=modulus,
        unloading_ratio=keys.unloading_ratio,
        yield_stress=yield_stress,
        yield_strain=yield_stress * all_round[0] / modulus,
        weakest=yield_stress * uniaxial.min() / modulus,
        hardening=peak / yield_stress,
        lead_kept=lead_kept,
        strongest=strength * levels.max(),
        common=strength * all_round[0],
        inclination=(1.0, 0.0),
        openings=tuple(openings[1:]),
        shares=tuple(shares),
        hardens=yield_stress < peak,
    )

    # The inclination must give the fracture energy both under uniaxial stress and under equal stress all round.
    matrix, wanted, mean_opening = [], [], toughness / strength
    for stress, level in ((uniaxial, levels), (all_round, all_round)):
        onset = yield_stress * stress / modulus
        start, top, held, width = side.landmarks(onset, yield_stress * level / modulus)
        rising = modulus * onset**2 + (modulus * onset + top) * (start - onset)
        besides = (rising + (top - held) * width - held**2 / modulus) / 2
        work = mean_opening * held / family.length
        matrix.append([family.fracture_energy(work), family.fracture_energy(work * np.maximum(held - side.common, 0))])
        wanted.append(toughness - family.fracture_energy(besides))
    first, second = np.linalg.solve(matrix, wanted)

    # The elastic strain that a bond gives back as it softens must not outrun its opening.
    stresses = np.array([side.common, side.strongest])
    inclination = first + second * (stresses - side.common)
    least = (stresses / modulus * family.length.max() / _STEEPEST / inclination).max()  # opening, for each whole share
    straight = 2 * mean_opening * (1 - shares)
    if inclination.min() <= 0 or least > straight[-1]:
        return None
    spare, spare_if_straight = (np.diff(w) + least * np.diff(shares) for w in (openings, straight))
    blend = np.max(-spare[spare < 0] / (spare_if_straight - spare)[spare < 0], initial=0.0)
    return replace(side, inclination=(first, second), openings=tuple((openings + blend * (straight - openings))[1:]))


def softening(envelope: str | Points) -> Points:
    if envelope != "exponential":
        return SOFTENING[envelope] if isinstance(envelope, str) else envelope
    root = np.linspace(1, math.exp(-DECAY / 2), _SEGMENTS + 1)  # even steps in it make all chords equally close
    share = (root**2 - root[-1] ** 2) / (1 - root[-1] ** 2)
    return tuple(zip(-2 / DECAY * np.log(root), share, strict=True))
