"""The law `concrete` in shear: cracks that slide, and Nooru-Mohamed's specimen."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...array_types import Floats
from ...output.plots import new_figure
from ...output.results import Results
from .material_tests import LAYER, concrete, modulus_of, nooru_mohamed, sheared_crack
from .report import Cases, Finding, Runs, Study, draw_curves, draw_field, peak

_STRENGTH, _NODES = 30, 40  # the second is along the crack
_MODULUS = modulus_of(_STRENGTH)
_SLIP = 1.5  # of the opening
_OTHERS = {"aggregate 8 mm": concrete(_STRENGTH, aggregate_size=8), "fc 100": concrete(100)}


def walraven(opening: Any, slip: Any, strength: float) -> tuple[Floats, Floats]:
    """Walraven and Reinhardt's shear and pressure, in mm and MPa."""
    cube = 1.25 * strength
    shear = -cube / 30 + (1.8 * opening**-0.8 + (0.234 * opening**-0.707 - 0.2) * cube) * slip
    pressure = -cube / 20 + (1.35 * opening**-0.63 + (0.191 * opening**-0.552 - 0.15) * cube) * slip
    return np.maximum(shear, 0), np.maximum(pressure, 0)


def _crack(spacing: float, angle: float, opening: float, material: Any, slips: tuple[float, ...] = (_SLIP,)) -> Any:
    path = [[slip * opening, opening] for slip in (0, *slips)]
    return sheared_crack(_NODES * spacing, spacing, angle, material, path), {}


def _cases(quick: bool) -> Cases:
    cracks = [(h, angle, w) for h in (2, 5) for angle in (0, 22.5, 45) for w in (0.1, 0.2, 0.5, 1)]
    cases = {
        f"h {h}, {angle}°, w {w}": _crack(h, angle, w, concrete(_STRENGTH))
        for h, angle, w in ([(5, 0, 0.5), (5, 45, 1)] if quick else cracks)
    }
    cases |= {label: _crack(5, 0, 0.5, material) for label, material in _OTHERS.items()}
    return cases | {"cycles": _crack(5, 0 if quick else 22.5, 0.5, concrete(_STRENGTH), (1, 0, -1, 0, 1, 0, -1, 0))}


def tractions(run: Results) -> tuple[Floats, Floats, Floats]:
    """The time, the shear and the pressure, from when the crack is open."""
    history, area = run.history, _NODES * run.summary["derived"]["spacing"] * 1e5
    is_open = history["time"] >= 1
    return history["time"][is_open], history["shear"][is_open] / area, history["pressure"][is_open] / area


def _report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (left, middle, right) = new_figure(3, size=(3.8, 3.6))
    findings, usual = [], tractions(runs["h 5, 0°, w 0.5"])[1].max()
    for label, run in runs.items():
        time, shear, pressure = tractions(run)
        if label == "cycles":
            right.plot(np.interp(time, range(1, 10), [0, *[0.5, 0, -0.5, 0] * 2]), shear, lw=1)
            work = np.interp([1, 5, 9], run.history["time"], run.history["work_external"])
            findings += [
                Finding(f"work of cycle {k} (J)", done, "positive", 0) for k, done in enumerate(np.diff(work), 1)
            ]
        elif label in _OTHERS:
            findings.append(
                Finding(f"greatest shear, {label}, over the usual", shear.max() / usual, "below 1", high=0.95)
            )
        else:
            spacing, opening = float(label.split(",")[0][2:]), float(label.split()[-1])
            # The crack has the grips' motion, less what the layer between them takes elastically.
            slip = (time - 1) * _SLIP * opening - shear * LAYER * spacing * 2.4 / _MODULUS
            expected = walraven(opening + pressure * LAYER * spacing / _MODULUS, slip, _STRENGTH)
            for axes, name, found, wanted in zip(
                (left, middle), ("shear", "pressure"), (shear, pressure), expected, strict=True
            ):
                colour = f"C{[0.1, 0.2, 0.5, 1].index(opening)}"
                axes.plot(slip, found, color=colour, lw=0.8)
                axes.plot(slip, wanted, "k:", lw=0.8)
                miss = (np.abs(found - wanted) / np.maximum(0.3 * wanted, 0.5)).max()
                findings.append(Finding(f"{name}'s worst miss, {label}", miss, "1 is 30% or 0.5 MPa", high=1))
    for axes, name in ((left, "shear"), (middle, "pressure"), (right, "shear")):
        axes.set(xlabel="slip (mm)", ylabel=f"{name} (MPa)")
    left.set_title("dotted: Walraven and Reinhardt", fontsize="medium")
    return figure, findings


# The two cracks of Nooru-Mohamed's (1992) test 4a run about straight between these points.
_MEASURED = np.vstack([np.linspace([25, -3], [140, -12], 24), np.linspace([175, 2], [30, 10], 30)])
_VISIBLE = 25e-6  # m, the least width that counts as a crack


def _nooru_cases(quick: bool) -> Cases:
    return {f"h = {h} mm": (nooru_mohamed(h, 0.06 if quick else 0.4), {}) for h in ((2.5,) if quick else (2.5, 1.25))}


def _nooru_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (left, right) = new_figure(2)
    draw_curves(left, runs, "lift")
    figure.colorbar(draw_field(right, list(runs.values())[-1], "damage"), label="damage D")
    findings = []
    for label, run in runs.items():
        mesh = run.mesh()
        distance = np.linalg.norm(1e3 * mesh.points[mesh["crack_width"] > _VISIBLE, None, :2] - _MEASURED, axis=2)
        findings.append(Finding(f"peak, {label} (kN)", peak(run)))
        for axis, (one, other) in enumerate([("measured", "computed"), ("computed", "measured")]):
            name = f"furthest that a {one} crack is from a {other} one, {label} (mm)"
            findings.append(Finding(name, distance.min(axis=axis).max(), "10", high=10))
    return figure, findings


STUDIES = {"concrete-interlock": Study(_cases, _report), "nooru-mohamed": Study(_nooru_cases, _nooru_report)}
