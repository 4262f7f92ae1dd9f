"""Fast cracks: branching in glass, and Kalthoff and Winkler's steel plate."""

import numpy as np
from matplotlib.figure import Figure

from ...output.plots import new_figure
from .report import NO_FIELDS, Cases, Finding, Runs, Study, draw_field, points_over

_CRACKED = 0.3  # damage: a flat crack gives the nodes beside it about 0.4
_RAYLEIGH = 0.9194 * (72e9 / (2 * (1 + 1 / 3) * 2440)) ** 0.5  # m/s, in a thin plate with ν = 1/3


def _branching_cases(quick: bool) -> Cases:
    return {"plate": ("crack-branching", {"model.spacing": 0.5} if quick else {})}


def _branching_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (field, curve) = new_figure(2, size=(5.2, 2.8))
    run = runs["plate"]
    figure.colorbar(draw_field(field, run, "damage", most=0.6), label="damage D", shrink=0.8)
    cracks = [points_over(run, "damage", _CRACKED, frame) for frame in range(len(run.times))]
    tip, times = np.array([crack[:, 0].max(initial=50) for crack in cracks]), np.array(run.times)
    speed = (tip[2:] - tip[:-2]) / (times[2:] - times[:-2]) / 1e3
    curve.plot(times[1:-1] * 1e6, speed, "o-", label="crack tip, along x")
    curve.axhline(_RAYLEIGH, color="0.4", lw=1, ls=":", label="Rayleigh speed")
    curve.set(xlabel="time (µs)", ylabel="speed (m/s)")
    curve.legend(frameon=False, fontsize="small", loc="lower right")
    x, y = cracks[-1].T
    ends = y[x > x.max() - 3]
    return figure, [
        Finding("gap between the branches' tips (mm)", 2 * np.abs(ends).min(), "it branches", 4),
        Finding("branching point, x (mm)", x[np.abs(y) < 0.6].max(initial=50)),
        Finding("asymmetry of the tips (mm)", abs(ends.max() + ends.min()), "symmetric", high=1),
        Finding("top speed over Rayleigh's", speed.max() / _RAYLEIGH, "below 1", high=1),
        Finding("energy imbalance (%)", 100 * run.summary["energy"]["imbalance"], "0 ± 1", -1, 1),
    ]


def _plate_cases(quick: bool) -> Cases:
    return {"plate": ("kalthoff-winkler", NO_FIELDS | ({"model.spacing": 1} if quick else {}))}


def _plate_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (axes,) = new_figure(size=(4, 5))
    figure.colorbar(draw_field(axes, runs["plate"], "damage", most=0.6), label="damage D", shrink=0.7)
    findings = []
    for name, side in (("upper", 1), ("lower", -1)):
        x, y = (points_over(runs["plate"], "damage", _CRACKED) * [1, side] - [50, 25]).T
        leaving = (y > 2) & (np.hypot(x, y) > 10) & (np.hypot(x, y) < 40)
        angle = np.median(np.degrees(np.arctan2(y, x))[leaving]) if leaving.any() else np.nan
        findings.append(
            Finding(f"{name} crack's angle, 10 to 40 mm out (°)", float(angle), "about 70; 60 to 75", 60, 75)
        )
    return figure, findings


STUDIES = {
    "branching": Study(_branching_cases, _branching_report),
    "kalthoff-winkler": Study(_plate_cases, _plate_report),
}
