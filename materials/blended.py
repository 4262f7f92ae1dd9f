"""The blended damage-plasticity law of Bromley and Lipton, J. Mech. Phys. Solids 216 (2026) 106771."""

import math
from typing import Annotated, Any, Literal, Self

import taichi as ti
from pydantic import Field, model_validator

from taichi_pd import Family, History, InputError, Law, Number, Response, Stress

from .envelopes import CohesiveEnvelopes, ScaledEnvelopes
from .keys import Compression, SideKeys, check_yield
from .side import YIELD, larger


class Blended(SideKeys, Law):
    """Softening that is part damage and part plasticity, for concrete under cyclic load."""

    tensile_strength: Stress
    """Tensile strength, σ^C."""
    failure_strain: Annotated[Number, Field(gt=0)] | None = None
    """Scaled strain at failure, r^F, in place of the characteristic length."""
    reversal: Literal["paper", "bounded"] = "paper"
    """`paper` takes extremes on total strain, and overshoots on reversal; `bounded` never exceeds a strength."""
    compression: Compression | None = None
    """Without it, compression is elastic."""

    example = {"unloading_ratio": 0.7}
    quick_compile = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_yield(self, self.tensile_strength)
        if self.failure_strain and self.characteristic_length:
            raise InputError("cannot go with characteristic_length. Keep one of them.", "failure_strain")
        return self

    @property
    def _gives_length(self) -> bool:
        own = self.compression and self.compression.characteristic_length
        return bool(self.failure_strain or self.characteristic_length or own)

    def default_formulation(self) -> str | None:
        return "paper" if self._gives_length else None

    def history_variables(self) -> dict[str, float]:
        """Each side's extreme strain, and that at which it yields. An overshoot's dissipation depends on the path."""
        names = ["stretched"]
        if self.compression:
            names += ["crushed", "overshoot"] if self.reversal == "paper" else ["crushed"]
        if not self._gives_length:
            names += ["stretch_onset", "stretch_level"] + ["crush_onset", "crush_level"] * bool(self.compression)
        return dict.fromkeys(names, 0.0)

    def calibrate(self, family: Family) -> dict[str, Any]:
        """The two sides, `pull` and `push`; and the `envelopes` that give each bond its curves on them.

        `cohesive` tells a subclass which kind those are.
        """
        is_cohesive = family.formulation == "calibrated" and not self._gives_length
        envelopes = CohesiveEnvelopes() if is_cohesive else ScaledEnvelopes()
        flags = {"two_sided": self.compression is not None, "bounded": self.reversal == "bounded"}
        return envelopes.calibrate(self, family) | {"envelopes": envelopes, "cohesive": is_cohesive} | flags

    def elastic_range(self) -> tuple[Any, Any]:
        scale = self.envelopes.scale(self)
        return -(self.push.yield_strain if self.push else math.inf) / scale, self.pull.yield_strain / scale

    def principal_stress_range(self) -> tuple[float, float] | None:
        return self.envelopes.principal_stress_range(self)

    @ti.func
    def scale(self) -> float:
        """The envelopes' strain r, over the bond's."""
        return self.envelopes.scale(self)

    @ti.func
    def pulled(self, history: History) -> Any:
        """This bond's envelope in tension."""
        return self.envelopes.pulled(self, history)

    @ti.func
    def pushed(self, history: History) -> Any:
        return self.envelopes.pushed(self, history)

    @ti.func
    def stress(self, strain: float, history: History) -> Response:
        self.envelopes.follow_stress(self, history)
        scale, pulled = self.scale(), self.pulled(history)
        r = scale * strain
        if ti.static(not self.two_sided):
            history.stretched = self.pull.clamp(larger(history.stretched, r), pulled)
        else:
            pushed = self.pushed(history)
            stretched, crushed = self.pull.clamp(history.stretched, pulled), self.push.clamp(history.crushed, pushed)
            opened, closed = self.pull.state(stretched, pulled)[1], self.push.state(crushed, pushed)[1]
            history.stretched = self.pull.clamp(larger(stretched, r + closed if ti.static(self.bounded) else r), pulled)
            history.crushed = self.push.clamp(larger(crushed, opened - r if ti.static(self.bounded) else -r), pushed)
            if ti.static(not self.bounded):
                history.overshoot += self.pull.overshoot(stretched, history.stretched, closed, pulled)
                history.overshoot += self.push.overshoot(crushed, history.crushed, opened, pushed)
        phase, elastic = self.unloading_line(r, history)
        return self.modulus / scale * phase * elastic, history

    @ti.func
    def acts_as_new(self, history: History) -> bool:
        new = history.stretched <= self.pulled(history)[YIELD]
        if ti.static(self.two_sided):
            new &= history.crushed <= self.pushed(history)[YIELD]
        return new

    @ti.func
    def unloading_line(self, r: float, history: History) -> Any:
        """The elastic strain, which is r less both plastic strains, and γ from the side that its sign names."""
        in_tension, opened, _ = self.pull.state(history.stretched, self.pulled(history))
        in_compression, closed = 1.0, 0.0
        if ti.static(self.two_sided):
            in_compression, closed, _ = self.push.state(history.crushed, self.pushed(history))
        elastic = r - opened + closed
        return ti.select(elastic > 0, in_tension, in_compression), elastic

    @ti.func
    def energy(self, strain: float, history: History) -> float:
        scale = self.scale()
        phase, elastic = self.unloading_line(scale * strain, history)
        return self.modulus / (2 * scale**2) * phase * elastic**2

    @ti.func
    def dissipated(self, history: History) -> float:
        lost = self.pull.dissipated(history.stretched, self.pulled(history))
        if ti.static(self.two_sided):
            lost += self.push.dissipated(history.crushed, self.pushed(history))
            if ti.static(not self.bounded):
                lost += history.overshoot
        return lost * (1 / self.scale() ** 2)

    @ti.func
    def damage(self, history: History) -> float:
        return self.pull.damage(history.stretched, self.pulled(history))

    @ti.func
    def damage_compression(self, history: History) -> float:
        damage = 0.0
        if ti.static(self.two_sided):
            damage = self.push.damage(history.crushed, self.pushed(history))
        return damage

    @ti.func
    def plastic_strain(self, history: History) -> float:
        return ti.select(self.acts_as_new(history), 0.0, -self.unloading_line(0.0, history)[1] / self.scale())

    @ti.func
    def plastic_concentration(self, history: History) -> float:
        return self.pull.concentration(history.stretched, self.pulled(history))
