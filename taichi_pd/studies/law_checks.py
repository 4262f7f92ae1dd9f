"""Testing a law on single bonds, before it meets a solver."""

import os
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..array_types import Floats
from ..backend.device import start_any
from ..errors import located
from ..inputs.section import Context
from ..kernels.single_bond import drive
from ..law.calibrated import calibrate
from ..law.family import Neighbourhood
from ..law.interface import Law, bulk_keys, read_law
from ..law.registry import find_law
from ..scene.load import override

CHECKS = {
    "finite": "nothing is NaN",
    "stiffness": "the stiffness matches the modulus",
    "elastic range": "the declared elastic range is true",
    "dissipation": "dissipation never falls",
    "fracture energy": "the area matches the fracture energy",
}
_CONCRETE = {"youngs_modulus": 30e9, "density": 2400.0, "tensile_strength": 3e6, "fracture_energy": 100.0}
_SWEEP = np.append(0, np.geomspace(1e-10, 10, 40_000))  # strains, to find where a law's features are
_LEG = 4000  # points from one reversal to the next
_AGREE = 0.01


@dataclass(frozen=True)
class LawReport:
    law: str
    failures: dict[str, str]
    """What is wrong, by the name of the check. Empty if the law passes."""
    skipped: dict[str, str]
    strain: Floats
    """The cycles that the longest bond was driven through."""
    stress: Floats
    dissipated: Floats

    def __str__(self) -> str:
        lines = [self.law]
        for check, claim in CHECKS.items():
            why = self.failures.get(check) or self.skipped.get(check)
            verdict = "FAILED" if check in self.failures else "skipped" if why else "ok"
            lines.append(f"  {verdict:8}{claim}" + (f": {why}" if why else ""))
        return "\n".join(lines)

    def plot(self, path: str | os.PathLike[str]) -> None:
        from ..output.plots import literal, new_figure, save_figure

        figure, (left, right) = new_figure(2)
        left.plot(self.strain * 1e3, self.stress / 1e6, lw=1.2)
        left.axhline(0, color="0.6", lw=0.8, zorder=1)
        left.set(xlabel="bond strain (‰)", ylabel="bond stress (MPa)")
        right.plot(self.strain * 1e3, self.dissipated / 1e3, lw=1.2)
        right.set(xlabel="bond strain (‰)", ylabel="work less stored energy (kJ/m³)")
        figure.suptitle(literal(self.law))
        save_figure(figure, Path(path))


def check_law(law: type[Law] | str, parameters: Mapping[str, Any] | None = None, spacing: float = 2e-3) -> LawReport:
    """Drive bonds of a plane-stress lattice through cycles. In a test: `assert not check_law(MyLaw).failures`.

    Parameters that neither `parameters` nor the law's `example` gives are those of a concrete.
    """
    kind = find_law(law)
    with located(file=law if isinstance(law, str) else kind.__name__):
        values = {key: value for key, value in _CONCRETE.items() if key in kind.model_fields} | deepcopy(kind.example)
        for key, value in (parameters or {}).items():
            override(values, key, value)
        return _Trial(read_law(kind, values, Context()), spacing).report()


class _Trial:
    def __init__(self, law: Law, spacing: float) -> None:
        family = Neighbourhood(2, spacing, 3.015 * spacing).family
        self._keys, self._family = law, family.with_poissons_ratio(bulk_keys(law).poissons_ratio)
        self._law, self._device = calibrate(law, family), start_any()
        self._length = self._family.length[np.argsort(self._family.length)[[0, -1]]]  # the shortest and the longest
        self._range = self._law.elastic_range(self._length, np.eye(3)[[0, 0]])
        self._exact = 300 * float(np.finfo(self._device.real).eps) ** 0.75
        self._pulled, self._pushed = (self._drive(np.array([sign * _SWEEP] * 2)) for sign in (1, -1))
        self._cycled = self._drive(np.array([self._cycles(bond) for bond in range(2)]))

    def report(self) -> LawReport:
        failures, skipped = {}, {}
        if problem := self._finite():
            failures["finite"] = problem
            skipped = {check: "the NaN comes first" for check in CHECKS if check != "finite"}
        else:
            checks = {
                "stiffness": self._stiffness,
                "elastic range": self._elastic_range,
                "dissipation": self._dissipation,
            }
            if isinstance(getattr(self._keys, "fracture_energy", None), float):
                checks["fracture energy"] = self._fracture_energy
            else:
                skipped["fracture energy"] = "the law has no fracture_energy"
            failures = {name: problem for name, check in checks.items() if (problem := check())}
        cycles = self._cycled
        curves = cycles["strain"][1], cycles["stress"][1], cycles["work"][1] - cycles["energy"][1]
        return LawReport(type(self._keys).__name__, failures, skipped, *curves)

    def _drive(self, strain: Floats, length: Floats | None = None) -> dict[str, Floats]:
        response = drive(self._law, self._device, self._length if length is None else length, strain)
        stress = response["stress"]
        with np.errstate(all="ignore"):
            work = np.cumsum((stress[:, 1:] + stress[:, :-1]) / 2 * np.diff(strain), axis=1)
        return {"strain": strain, **response, "work": np.pad(work, ((0, 0), (1, 0)))}

    def _landmarks(self, sweep: dict[str, Floats], bond: int) -> tuple[float, float | None]:
        """The strain at the peak, and that at failure if the stress ever dies away."""
        stress = np.abs(np.nan_to_num(sweep["stress"][bond]))
        gone = np.flatnonzero(stress < 1e-3 * np.maximum.accumulate(stress))
        if len(gone):
            return _SWEEP[np.argmax(stress[: gone[0]])], _SWEEP[gone[0]]
        bent = np.flatnonzero(stress < 0.9 * self._law.modulus * _SWEEP)
        return (_SWEEP[bent[0]] if len(bent) else 1e-4), None

    def _cycles(self, bond: int) -> Floats:
        """Four ever wider cycles, the last past failure. A side that stays elastic is entered only a little."""
        (peak, failure), (_, crushing) = self._landmarks(self._pulled, bond), self._landmarks(self._pushed, bond)
        turns = [0.0]
        for share in (0.1, 0.3, 0.6, 1.1):
            turns.append(0.5 * peak + share * (failure or 10 * peak))
            if crushing:
                turns.append(-share * crushing)
                continue
            path = np.concatenate([np.linspace(*ends, _LEG) for ends in pairwise([*turns, -peak])])
            stress = self._drive(path[None], self._length[[bond]])["stress"][0]
            slack = path[-_LEG:][np.argmax(stress[-_LEG:] < 0)]
            turns.append(slack - 0.5 * peak)
        return np.concatenate([np.linspace(*ends, _LEG) for ends in pairwise(turns)])

    def _finite(self) -> str | None:
        for response in (self._pulled, self._pushed, self._cycled):
            for name, values in response.items():
                if len(bad := np.argwhere(~np.isfinite(values))):
                    found = f"{name} is {values[tuple(bad[0])]} at a strain of {response['strain'][tuple(bad[0])]:.4g}"
                    return f"{found}. Look for 0/0, or the root or log of a negative number."
        return None

    def _stiffness(self) -> str | None:
        modulus = self._law.modulus
        slope = self._pulled["stress"][:, 1] / _SWEEP[1]
        if np.abs(slope / modulus - 1).max() > _AGREE:
            return f"stress starts at a slope of {max(slope / modulus, key=lambda x: abs(x - 1)):.4g} times `modulus`."
        ratios = [
            modulus / family.bond_modulus(self._keys.youngs_modulus)
            for family in (self._family, self._family.continuum)
        ]
        if min(abs(ratio - 1) for ratio in ratios) > _AGREE:
            return (
                f"`modulus` gives {ratios[0]:.4g} times youngs_modulus. Use family.bond_modulus(self.youngs_modulus)."
            )
        return None

    def _elastic_range(self) -> str | None:
        """Inside it the law must be linear, and a visit there must leave no trace, since the kernel skips the law."""
        low, high = (0.999 * np.clip(limit, -10, 10)[:, None] for limit in self._range)
        visit = np.interp(np.linspace(0, 8, 2 * _LEG), range(9), [0, 1, 0, -1, 0, 1, 0, -1, 0])
        visit = visit * np.where(visit > 0, high, -low)
        response = self._drive(np.hstack([visit, self._cycled["strain"]]))
        inside, after = np.hsplit(response["stress"], [visit.shape[1]])
        slope = np.divide(inside[:, 20], visit[:, 20], np.full(2, self._law.modulus), where=visit[:, 20] != 0)[:, None]
        limits = f"elastic_range gives {self._range[0][1]:.4g} to {self._range[1][1]:.4g} for the longest bond"
        if len(
            bent := np.argwhere(
                np.abs(inside - slope * visit) > self._exact * slope * (np.abs(visit) + np.minimum(high, -low))
            )
        ):
            return f"{limits}, but stress is no longer linear at a strain of {visit[tuple(bent[0])]:.4g}. Narrow it."
        if np.abs(after - self._cycled["stress"]).max() > self._exact * np.abs(after).max():
            return f"{limits}, but cycles inside that range change the history. Narrow it."
        return None

    def _dissipation(self) -> str | None:
        for bond in range(2):
            strain, work, energy, own = (
                self._cycled[name][bond] for name in ("strain", "work", "energy", "dissipated")
            )
            lost, scale = work - energy, np.abs(work).max()
            if len(fell := np.flatnonzero(np.maximum.accumulate(lost) - lost > 0.2 * _AGREE * scale)):
                going = "rises" if strain[fell[0]] > strain[fell[0] - 1] else "falls"
                return (
                    f"work less `energy` falls as the strain {going} through {strain[fell[0]]:.4g}. "
                    "Either the bond heals, or `energy` is not the area under its unloading line."
                )
            worst = np.argmax(np.abs(own - lost))
            if self._law.form.counts_dissipation and abs(own - lost)[worst] > _AGREE * scale:
                found = f"`dissipated` gives {own[worst]:.4g} J/m³ at a strain of {strain[worst]:.4g}"
                return f"{found}, but work less `energy` is {lost[worst]:.4g}."
        return None

    def _fracture_energy(self) -> str | None:
        if self._landmarks(self._pulled, 1)[1] is None:
            return "the stress never falls to zero, so a crack would take endless work."
        ratios = []
        for family in (self._family, self._family.continuum):
            lengths, which = np.unique(family.length, return_inverse=True)
            work = self._drive(np.tile(_SWEEP, (len(lengths), 1)), lengths)["work"][:, -1]
            ratios.append(family.fracture_energy(work[which]) / self._keys.fracture_energy)
        if min(abs(ratio - 1) for ratio in ratios) > _AGREE:
            return f"a flat crack takes {ratios[0]:.4g} times fracture_energy. Calibrate with family.fracture_energy."
        return None
