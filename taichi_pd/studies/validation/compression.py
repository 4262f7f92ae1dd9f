"""Concrete in compression: prisms, biaxial stress, and a split disc."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...output.plots import new_figure
from . import specimens
from .material_tests import as_concrete
from .report import Cases, Finding, Runs, Study, draw_curves, draw_field, near, passed_peak, peak
from .specimens import MODULUS, STRENGTH

_PRISM, _CUBOID, _SQUARE = (60, 30), (22, 10, 10), 30
_KUPFER = {0.5: 39.6 / 32, 1.0: 37.1 / 32}  # strength over the uniaxial one, by the ratio of the stresses


def _cases(quick: bool) -> Cases:
    cases: Cases = {}
    steps = 12 if quick else 24
    for size, ratio in (
        [(_PRISM, 10)] if quick else [(_PRISM, 5), (_PRISM, 10), (_PRISM, 15), (_CUBOID, 5), (_CUBOID, 15)]
    ):
        scene = specimens.bar(size, specimens.crushing(ratio), -1.2 * ratio * STRENGTH / MODULUS, steps)
        cases[f"fc/ft = {ratio}, {len(size)}D"] = scene, {}
    for share in () if quick else _KUPFER:
        scene = specimens.biaxial(_SQUARE, specimens.crushing(10), share, 12 * STRENGTH / MODULUS, steps)
        cases[f"fc/ft = 10, stress ratio {share}"] = scene, {}
    return cases


def _report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (axes,) = new_figure()
    findings = []
    for label, run in runs.items():
        strength, kind = int(label.split()[2].rstrip(",")) * STRENGTH, label.split()[-1]
        size = {"2D": _PRISM, "3D": _CUBOID}.get(kind, (_SQUARE, _SQUARE))
        stress, name = (
            run.history["load"] / specimens.section(size) / strength,
            f"strength over the stated one, {label}",
        )
        axes.plot(1.2 * run.history["time"], stress, lw=1.3, label=label)
        if kind.endswith("D"):
            findings.append(near(name, passed_peak(run) / specimens.section(size) / strength, 1, 0.05, "stated"))
        else:  # a square has no peak: it levels off, and still rises slowly at the end
            name = f"greatest stress over the stated strength, {label}"
            findings.append(Finding(name, stress.max(), f"{_KUPFER[float(kind)]:.2f} measured by Kupfer"))
    axes.set(xlabel="strain over fc/E", ylabel="stress over fc")
    axes.legend(frameon=False, fontsize="small")
    return figure, findings


def _splitting_cases(quick: bool, stroke: float = 0.08, **strips: float) -> Cases:
    spacings, steps = ((4,), 15) if quick else ((2, 1), 60)
    return {f"h = {h} mm": (specimens.split_disc(h, stroke, steps, **strips), {}) for h in spacings}


def _strip_cases(quick: bool) -> Cases:
    """A laboratory's strips are of hardboard."""
    strips = {"steel": _splitting_cases(quick), "hardboard": _splitting_cases(quick, 0.24, strip_modulus=4e9)}
    return {f"{name}, {label}": case for name, cases in strips.items() for label, case in cases.items()}


def _splitting_report(runs: Runs, *required: Any) -> tuple[Figure, list[Finding]]:
    figure, (left, right) = new_figure(2)
    draw_curves(left, runs)
    figure.colorbar(draw_field(right, list(runs.values())[-1], "damage"), label="damage D")
    findings, per_newton = [], 2 / (np.pi * 0.1 * 0.01 * STRENGTH)
    for label, run in runs.items():
        load = run.history["load"]
        falls = np.append(np.diff(load) < 0, True)  # the halves go on to carry more, as two columns
        findings.append(
            Finding(f"splitting strength at the first peak, {label} (ft)", load[falls.argmax()] * per_newton, *required)
        )
        findings.append(Finding(f"the same from the greatest load, {label} (ft)", 1e3 * peak(run) * per_newton))
    return figure, findings


STUDIES = {
    "compression": Study(_cases, _report),
    "splitting": Study(_splitting_cases, _splitting_report),
    "concrete-splitting": Study(
        as_concrete(_strip_cases), lambda runs: _splitting_report(runs, "1.0 to 1.15", 1, 1.15)
    ),
}
