"""The edge-notched glass strip: strength for short notches, Griffith for long ones."""

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import quad

from ...output.plots import new_figure
from .report import NO_FIELDS, Cases, Finding, Runs, Study, near

_MODULUS, _STRENGTH, _TOUGHNESS = 70e3, 40.0, 0.01  # MPa, MPa, N/mm
_LENGTH, _WIDTH, _THICKNESS = 25.0, 5.0, 0.25
_PAPER = {"model.spacing": 0.15, "materials.glass.characteristic_length": 12.5}


def _shape_factors(depth: float) -> tuple[float, float]:
    """F in K = σ √(πa) F, for tension and for bending, where `depth` is a over the width (Tada's fits)."""
    angle = np.pi * depth / 2
    common, rest = np.sqrt(np.tan(angle) / angle) / np.cos(angle), 1 - np.sin(angle)
    return common * (0.752 + 2.02 * depth + 0.37 * rest**3), common * (0.923 + 0.199 * rest**4)


def griffith_stress(notch: float, clamped: bool) -> float:
    """In MPa. Clamps take up the rotation that the notch would give, and their moment closes it a little."""
    tension, bending = _shape_factors(notch / _WIDTH)

    def compliance(kind: int) -> float:
        return float(quad(lambda x: np.pi * x * _shape_factors(x)[kind] * _shape_factors(x)[1], 0, notch / _WIDTH)[0])

    closing = compliance(0) / (compliance(1) + _LENGTH / (6 * _WIDTH)) if clamped else 0.0
    return float(np.sqrt(_MODULUS * _TOUGHNESS / (np.pi * notch)) / (tension - closing * bending))


def _cases(quick: bool) -> Cases:
    series: dict[str, dict[str, float]] = {"calibrated": {}}
    series |= {} if quick else {"paper's settings": _PAPER}
    cases: Cases = {}
    for name, settings in series.items():
        for notch in (2,) if quick else (0, 0.025, 0.1, 0.5, 1, 1.5, 1.75, 2):
            stress = 1.25 * _STRENGTH if notch < 0.2 else 1.5 * griffith_stress(notch, True)
            crack = {"cracks.notch.line": [[0, 0], [0, notch]]} if notch else {"cracks": None}
            pull = {"constraints.right.x.value": [0, round(stress / _MODULUS * _LENGTH * 1.2, 5)]}
            cases[f"{name}, a = {notch}"] = "notched-strip", NO_FIELDS | settings | crack | pull
    return cases


def _report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (axes,) = new_figure(size=(5.6, 4))
    findings: list[Finding] = []
    curves: dict[str, list[tuple[float, float]]] = {}
    for label, run in runs.items():
        name, notch = label.split(", a = ")[0], float(label.split("= ")[1])
        spacing = run.summary["derived"]["spacing"] * 1e3
        stress = run.history["load"].max() / (round(_WIDTH / spacing) * spacing * _THICKNESS)
        curves.setdefault(name, []).append((notch, stress))
        title = f"failure stress, {label} mm (MPa)"
        if notch == 0:
            findings.append(near(title, stress, _STRENGTH, 0.1, "strength"))
        elif notch >= 1:
            findings.append(near(title, stress, griffith_stress(notch, True), 0.15, "Griffith, clamped"))
        else:
            findings.append(Finding(title, stress))
    for name, points in curves.items():
        axes.plot(*np.transpose(points), "o", label=name, clip_on=False)
    notches = np.linspace(0.08, 2.1, 60)
    axes.axhline(_STRENGTH, color="0.4", lw=1, ls=":", label="strength")
    for clamped, style, name in ((True, "-", "clamped ends"), (False, "--", "free ends")):
        axes.plot(
            notches, [griffith_stress(a, clamped) for a in notches], style, color="0.4", lw=1, label=f"Griffith, {name}"
        )
    axes.set(xlabel="notch length (mm)", ylabel="failure stress (MPa)", xlim=(0, 2.1), ylim=(0, 46))
    axes.legend(frameon=False, fontsize="small", loc="center right")
    return figure, findings


STUDIES = {"strip": Study(_cases, _report)}
