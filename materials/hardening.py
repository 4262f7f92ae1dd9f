"""Concrete up to its peak in compression: a blend of plasticity and damage, at the nodes (see docs/theory.md)."""

from dataclasses import dataclass
from typing import Any

import taichi as ti

from taichi_pd import History, Tensor

from .model_code import biaxial_ratio
from .side import larger, smaller

Node: Any = ti.template()

_FRICTION = 10.0  # Hoek and Brown's m, which is fc/ft
_DUCTILITY = 5.0  # the strain at the peak gains this many times as much as the strength does, by Richart's rule
_DILATANCY = 2.0  # the gain of volume over the inelastic shortening, from the peak on
_APEX = 2.0  # of the tensile strength: the surface lies this far out, so that the bonds crack first
_ROUNDING = 0.004  # of von Mises's stress: the radius of the surface's edge, where two side pressures are equal
_SHIFT = 0.6  # from plasticity to damage along the curve. It is fitted to Karsan and Jirsa's unloadings.
_SOFTENING = 0.2  # of its strength, that a prism would lose by going as far beyond its peak as it went up to it
_FOUND, _MOST_TRIES = 1e-6, 50  # a step is found once it changes by this share. Its error is then about the square.


@dataclass(frozen=True)
class Hardening:
    """A node's `hardening` runs from 0 where it first yields to 1 at its peak, and on at that strength."""

    strength: float
    first_yield: float  # over the strength
    inelastic: float  # strain of an unconfined prism at its peak
    unloading_ratio: float  # the plastic share of that
    later_ratio: float  # and of what follows
    friction_in_tension: float
    middle_share: float  # that the middle principal stress has in the confinement
    ductility: float  # what the inelastic strain gains, for each unit that the strength does
    dilates_from: float  # the hardening at which the dilatancy starts to rise. It may be negative.

    @ti.func
    def respond(self, node: Node, strain: Tensor, history: History) -> Any:
        """The deviator returns along itself, so the stress is known by its mean and by von Mises's value."""
        unit, elastic = ti.Matrix.identity(float, 3), strain - history.plastic_strain
        volume = elastic.trace()
        deviator = elastic - volume / 3 * unit
        distortion = larger(ti.sqrt(2 / 3 * (deviator * deviator).sum()), 1e-18)
        mean, shear = node.bulk_modulus * volume, node.shear_modulus * (1 - history.shear_damage)
        mises, lode = 3 * shear * distortion, 2 / 3  # the tension is the mean stress and this share of it, or less
        if history.hardening > 0 or self._load(mean, mises, lode, 0.0) > 1:
            values = node.principal(deviator)[0] * (2 / 3 / distortion)
            apart = (0.5 - self.middle_share) * (values[0] - values[1])
            lode = (values[0] + values[1]) / 2 + ti.sqrt(apart**2 + _ROUNDING**2) - _ROUNDING
            load = self._load(mean, mises, lode, history.hardening)
            if load > 1:
                mean, mises, flow, swelling = self._flow(node, history, volume, distortion, lode)
                history.plastic_strain += flow / distortion * deviator + swelling / 3 * unit
                shear, load = mises / (3 * distortion), 1.0
            if history.peak_reached < 1:  # later, a crushed band would count the pressure that it makes itself
                pressed = _FRICTION * larger(-mean - values[0] * mises, 0.0)
                history.residual = pressed / ti.sqrt(self.strength**2 + pressed**2)
            history.crushing_load = load * (1 + _SOFTENING * (history.peak_reached - 1))
        history.confinement = larger(-mean - lode * mises, 0.0)
        return 2 * shear * deviator + mean * unit, history

    @ti.func
    def is_inside(self, stress: Tensor) -> bool:
        """The first surface, whatever the middle principal stress is."""
        mean = stress.trace() * (1 / 3)
        mises = ti.sqrt(1.5 * larger((stress * stress).sum() - 3 * mean**2, 0.0))
        driving, resisting = self._balance(mean, mises, 2 / 3, 0.0)
        return driving < resisting

    @ti.func
    def energy(self, node: Node, strain: Tensor, history: History) -> float:
        elastic = strain - history.plastic_strain
        squared, volume = (elastic * elastic).sum(), elastic.trace()
        shear = (1 - history.shear_damage) * node.shear_modulus
        return shear * (squared - volume**2 / 3) + node.bulk_modulus / 2 * volume**2

    @ti.func
    def _flow(self, node: Node, history: History, volume: float, distortion: float, lode: float) -> Any:
        """Harden until the stress is back on the surface, and note that in all of the history but the plastic strain.

        How much strain a step of hardening takes follows the confinement at the last commit.
        """
        reached, shear, bulk = history.hardening, 3 * node.shear_modulus, node.bulk_modulus
        gain, pressure = self._gain(history.confinement), history.confinement / self.strength
        confined, set_before = self.ductility * (gain + pressure - 1), self._set(reached)
        swells, swollen = self.inelastic * (gain + 3 * pressure), self._swelling(reached)
        softens = self.inelastic * shear / (gain * self.strength)
        soft = history.shear_damage / (1 - history.shear_damage)  # the compliance that damage adds, over the first
        held = soft * self._share(reached)

        step, mean, mises, flow, swelling, softer = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        low, high, last, at_last, tries = 0.0, 1e30, 0.0, 0.0, 0
        slope = 3 + shear * self.inelastic * (1 + confined) / self.strength  # a guess
        while True:  # the secant method, which falls back on bisection
            swelling = swells * (self._swelling(reached + step) - swollen)
            plastic = self._set(reached + step) - set_before
            flow = smaller(self.inelastic * (plastic + confined * step) + swelling * (1 / 3), distortion)
            softer = larger(soft, (held + softens * (step - plastic)) / self._share(reached + step))
            mean, mises = bulk * (volume - swelling), shear * (distortion - flow) / (1 + softer)
            excess = self._load(mean, mises, lode, reached + step) - 1
            if tries > 1 and (ti.abs(step - last) <= _FOUND * (step + _FOUND) or tries == _MOST_TRIES):
                break
            low, high = ti.select(excess > 0, step, low), ti.select(excess > 0, high, step)
            if step != last:
                slope = larger((at_last - excess) / (step - last), slope / 10)
            last, at_last, onward, tries = step, excess, step + excess / slope, tries + 1
            step = ti.select(low <= onward <= high, onward, (low + high) / 2)

        before = self._share(reached) / self._share(reached + step)  # the stress at the start, over that now
        history.dissipation += (1 + before) / 2 * (mises * flow + mean * swelling)
        history.dissipation += before * mises**2 * (softer - soft) / (2 * shear)
        history.shear_damage, history.hardening = softer / (1 + softer), reached + step
        gain = self._gain(larger(-mean - lode * mises, 0.0))  # what a rising confinement adds puts off the peak
        put_off = larger(gain / history.strength_gain - 1, 0.0) / _SOFTENING
        history.peak_reached = larger(history.peak_reached + step - put_off, 0.0)
        history.strength_gain = larger(gain, history.strength_gain)
        return mean, mises, flow, swelling

    @ti.func
    def _load(self, mean: float, mises: float, lode: float, reached: float) -> float:
        """1 on the loading surface."""
        driving, resisting = self._balance(mean, mises, lode, reached)
        return ti.sqrt(driving / resisting)

    @ti.func
    def _balance(self, mean: float, mises: float, lode: float, reached: float) -> Any:
        tension, share = mean + lode * mises, self._share(reached)
        driving = mises**2 + share**2 * self.strength * self.friction_in_tension * larger(tension, 0.0)
        return driving, share**2 * self.strength * (self.strength + _FRICTION * larger(-tension, 0.0))

    @ti.func
    def _gain(self, confinement: float) -> float:
        """Von Mises's stress at the peak, over the strength."""
        return ti.sqrt(1 + _FRICTION * confinement / self.strength)

    @ti.func
    def _share(self, reached: float) -> float:
        """Of the peak, at which it yields."""
        return 1 - (1 - self.first_yield) * larger(1 - reached, 0.0) ** 3

    @ti.func
    def _set(self, reached: float) -> float:
        """The plastic strain of an unconfined prism, over its inelastic strain at the peak."""
        early = (self.unloading_ratio - self.later_ratio) * (1 - larger(1 - reached, 0.0) ** 2)
        return self.later_ratio * reached + early

    @ti.func
    def _swelling(self, reached: float) -> float:
        """The plastic gain of volume of an unconfined prism, over its inelastic strain at the peak."""
        rising = larger(smaller(reached, 1.0) - self.dilates_from, 0.0)
        return _DILATANCY * (rising**2 * (0.5 / (1 - self.dilates_from)) + larger(reached - 1, 0.0))


def ratio_past_peak(unloading_ratio: float) -> float:
    """A blend starts with more plasticity and ends with more damage. Pure damage and pure plasticity stay so."""
    return unloading_ratio * (1 - _SHIFT * (1 - unloading_ratio))


def fit_hardening(law: Any) -> Hardening:
    keys, modulus = law.compression, law.youngs_modulus
    strength = keys.strength
    inelastic, biaxial = keys.peak_strain - strength / modulus, biaxial_ratio(strength)
    # The mean dilatancy up to the peak, over the last, that brings a prism back to its first volume there.
    mean = min(strength / (3 * law.bulk_modulus) / (_DILATANCY * inelastic), 0.9)
    return Hardening(
        strength=strength,
        first_yield=keys.yield_stress / strength,
        inelastic=inelastic,
        unloading_ratio=keys.unloading_ratio,
        later_ratio=ratio_past_peak(keys.unloading_ratio),
        friction_in_tension=min(_FRICTION, strength / (_APEX * law.tensile_strength)),
        middle_share=(biaxial**2 - 1) / (_FRICTION * biaxial) - _ROUNDING,
        ductility=(_DUCTILITY * keys.peak_strain - strength / modulus) / inelastic,
        dilates_from=1 - 2 * mean if mean < 0.5 else (1 - 2 * mean) / (2 - 2 * mean),
    )
