"""One side, tension or compression, of the blended law: what follows from the extreme strain m on its envelope.

Strains are positive on either side.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import taichi as ti

if TYPE_CHECKING:
    Curve = Any
else:
    Curve = ti.template()  # one bond's envelope, as a vector
YIELD, FAILURE = range(2)  # the strains that it starts with. Whatever else a subclass needs follows them.


@ti.func
def larger(a: float, b: float) -> float:
    """One instruction, where `ti.max` takes three to look after NaN."""
    return ti.select(a > b, a, b)


@ti.func
def smaller(a: float, b: float) -> float:
    return ti.select(a < b, a, b)


@dataclass(frozen=True)
class Side:
    """A subclass gives the envelope. Unloading is the same for all."""

    modulus: float
    unloading_ratio: float

    def envelope(self, extreme: float, curve: Curve) -> float:
        """The stress g′(m), for m from yield to failure."""
        raise NotImplementedError

    def work(self, extreme: float, curve: Curve) -> float:
        """The area under the envelope, up to m."""
        raise NotImplementedError

    @ti.func
    def clamp(self, extreme: float, curve: Curve) -> float:
        return smaller(larger(extreme, curve[YIELD]), curve[FAILURE])

    @ti.func
    def state(self, extreme: float, curve: Curve) -> Any:
        """The phase field γ, the plastic strain P, and the strain that unloading at the first slope would recover."""
        recoverable = self.envelope(extreme, curve) * (1 / self.modulus)
        lost = larger(extreme - recoverable, 0.0)
        # m − P, written so that it cannot cancel. It is 0 only at failure with β = 1, where γ is 0.
        elastic = recoverable + (1 - self.unloading_ratio) * lost
        return recoverable / larger(elastic, 1e-30), self.unloading_ratio * lost, recoverable

    @ti.func
    def damage(self, extreme: float, curve: Curve) -> float:
        return ti.select(extreme > curve[YIELD], 1 - self.state(extreme, curve)[0], 0.0)

    @ti.func
    def concentration(self, extreme: float, curve: Curve) -> float:
        """Z, in a form that holds for β = 0 too."""
        return ti.select(extreme > curve[YIELD], (extreme - self.state(extreme, curve)[2]) / curve[FAILURE], 0.0)

    @ti.func
    def dissipated(self, extreme: float, curve: Curve) -> float:
        """Work done along the envelope, less what unloading gives back."""
        _, plastic, recoverable = self.state(extreme, curve)
        lost = self.work(extreme, curve) - self.modulus * recoverable * (extreme - plastic) / 2
        return ti.select(extreme > curve[YIELD], lost, 0.0)

    @ti.func
    def overshoot(self, start: float, end: float, shift: float, curve: Curve) -> float:
        """Further dissipation from `start` to `end`, when the other side's plastic strain adds `shift`."""
        middle, half = (ti.sqrt(end) + ti.sqrt(start)) / 2, (ti.sqrt(end) - ti.sqrt(start)) / 2
        integral = 0.0  # of γ dm, by Gauss's rule in √m, since γ falls about as 1/m
        for point, weight in ti.static(((-(0.6**0.5), 5 / 9), (0.0, 8 / 9), (0.6**0.5, 5 / 9))):
            root = middle + half * point
            integral += 2 * half * weight * root * self.state(root**2, curve)[0]
        before, after = self.state(start, curve), self.state(end, curve)
        work = shift * self.modulus * (integral + before[2] - after[2])
        return larger(work + self.modulus * shift**2 * (before[0] - after[0]) / 2, 0.0)
