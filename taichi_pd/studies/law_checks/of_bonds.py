"""Testing a bond law on single bonds."""

from itertools import pairwise

import numpy as np

from ...array_types import Floats
from ...backend.device import start_any
from ...kernels.single_bond import drive
from ...law.calibrated import CalibratedLaw
from ...law.family import Family
from ...law.interface import Law, bulk_keys
from .verdicts import AGREE, LawReport, lost_energy_problem, make_checks

CHECKS = {
    "finite": "nothing is NaN",
    "stiffness": "the stiffness matches the modulus",
    "elastic range": "the declared elastic range is true",
    "dissipation": "dissipation never falls",
    "fracture energy": "the area matches the fracture energy",
}
_SWEEP = np.append(0, np.geomspace(1e-10, 10, 40_000))  # strains, to find where a law's features are
_LEG = 4000  # points from one reversal to the next


class BondTrial:
    """The shortest bond lies along x, under a stress along x alone. The longest lies along y, under one all round."""

    def __init__(self, keys: Law, law: CalibratedLaw, family: Family, duration: float) -> None:
        self._keys, self._family = keys, family.with_poissons_ratio(bulk_keys(keys).poissons_ratio)
        self._law, self._device, self._time_step = law, start_any(), duration / (8 * _LEG)
        self._length, self._direction = np.sort(family.length)[[0, -1]], np.eye(3)[:2]
        all_round, along = family.bond_stress(1, 1)[0], family.bond_stress(1, 0).max()
        self._node_stresses = np.array([[1 / along, 0], [1 / all_round] * 2])
        low, high = law.elastic_range(self._length, self._direction)
        least, most = np.outer(law.stress_range, [along, all_round]) / law.modulus
        self._range = np.maximum(low, least), np.minimum(high, most)
        self._exact = 300 * float(np.finfo(self._device.real).eps) ** 0.75
        self._pulled, self._pushed = (self._drive(np.array([sign * _SWEEP] * 2), at_once=True) for sign in (1, -1))
        self._cycled = self._drive(np.array([self._cycles(bond) for bond in range(2)]))

    def report(self) -> LawReport:
        checks = {
            "finite": self._finite,
            "stiffness": self._stiffness,
            "elastic range": self._elastic_range,
            "dissipation": self._dissipation,
            "fracture energy": self._fracture_energy,
        }
        skipped = {}
        if not isinstance(getattr(self._keys, "fracture_energy", None), float):
            skipped["fracture energy"] = "the law has no fracture_energy"
        elif self._law.form.node_history or {"direction", "position"} & self._law.form.reads:
            skipped["fracture energy"] = "it depends on where the crack lies, or on the nodes' history"
        failures, skipped = make_checks(checks, skipped)
        cycles = self._cycled
        curves = cycles["strain"][1], cycles["stress"][1], cycles["work"][1] - cycles["energy"][1]
        return LawReport(type(self._keys).__name__, failures, skipped, *curves, CHECKS)

    def _drive(
        self, strain: Floats, bond: int | slice = slice(None), length: Floats | None = None, at_once: bool = False
    ) -> dict[str, Floats]:
        """Each row of strain is for one of the two bonds; or for one `bond`, with those lengths or its own."""
        length = np.atleast_1d(self._length[bond]) if length is None else length
        setting = self._node_stresses[bond], self._direction[bond], 0.0 if at_once else self._time_step
        response = drive(self._law, self._device, length, strain, *setting)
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
            stress = self._drive(path[None], bond)["stress"][0]
            slack = path[-_LEG:][np.argmax(stress[-_LEG:] < 0)]
            turns.append(slack - 0.5 * peak)
        return np.concatenate([np.linspace(*ends, _LEG) for ends in pairwise(turns)])

    def _finite(self) -> str | None:
        for response in (self._pulled, self._pushed, self._cycled):
            for name, values in response.items():
                if len(bad := np.argwhere(~np.isfinite(values))):
                    found = f"{name} is {values[tuple(bad[0])]} at a strain of {response['strain'][tuple(bad[0])]:.4g}"
                    return f"{found}. Look for 0/0, as at a time_step of 0, or the root or log of a negative number."
        return None

    def _stiffness(self) -> str | None:
        modulus = self._law.modulus
        slope = self._pulled["stress"][:, 1] / _SWEEP[1]
        if "direction" in self._law.form.reads:  # `modulus` is then that of the stiffest direction
            slope = np.maximum(slope, modulus)
        if np.abs(slope / modulus - 1).max() > AGREE:
            return f"stress starts at a slope of {max(slope / modulus, key=lambda x: abs(x - 1)):.4g} times `modulus`."
        ratios = [
            modulus / family.bond_modulus(self._keys.youngs_modulus)
            for family in (self._family, self._family.continuum)
        ]
        if min(abs(ratio - 1) for ratio in ratios) > AGREE:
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
        allowed = self._exact * slope * (np.abs(visit) + np.minimum(high, -low))
        if len(bent := np.argwhere(np.abs(inside - slope * visit) > allowed)):
            return f"{limits}, but stress is no longer linear at a strain of {visit[tuple(bent[0])]:.4g}. Narrow it."
        if np.abs(after - self._cycled["stress"]).max() > self._exact * np.abs(after).max():
            return f"{limits}, but cycles inside that range change the history. Narrow it."
        return None

    def _dissipation(self) -> str | None:
        for bond in range(2):
            strain, work, energy, own = (
                self._cycled[name][bond] for name in ("strain", "work", "energy", "dissipated")
            )
            if problem := lost_energy_problem(strain, work, energy, own if self._law.form.counts_dissipation else None):
                return problem
        return None

    def _fracture_energy(self) -> str | None:
        if self._landmarks(self._pulled, 1)[1] is None:
            return "the stress never falls to zero, so a crack would take endless work."
        ratios = []
        for family in (self._family, self._family.continuum):
            lengths, which = np.unique(family.length, return_inverse=True)
            work = self._drive(np.tile(_SWEEP, (len(lengths), 1)), 1, lengths, at_once=True)["work"][:, -1]
            ratios.append(family.fracture_energy(work[which]) / self._keys.fracture_energy)
        if min(abs(ratio - 1) for ratio in ratios) > AGREE:
            return f"a flat crack takes {ratios[0]:.4g} times fracture_energy. Calibrate with family.fracture_energy."
        return None
