"""The law `concrete` in compression: prisms, stress from the sides, passive confinement, and cycles."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...array_types import Floats
from ...output.plots import new_figure
from ...output.results import Results
from .material_tests import (
    COVER,
    area,
    bearing_block,
    biaxial,
    concrete,
    jacketed_cylinder,
    modulus_of,
    prism,
    tied_prism,
    with_side_stress,
)
from .report import Cases, Finding, Runs, Study, near, passed_peak

PEAK_STRAINS = {20: 1.9e-3, 30: 2.14e-3, 60: 2.6e-3, 100: 2.92e-3}  # by mean strength, in the Model Code's table
_PLATE, _QUARTER = (300, 100), (200, 40, 40)
_CRUSHED = 2.0  # mm, up to which curves of softening are compared


def _strain(run: Results, length: float) -> Floats:
    return np.asarray(run.history["shortening"] / (length * 1e-3 - run.summary["derived"]["spacing"]))


def _stress(run: Results, size: tuple[int, ...]) -> Floats:
    return np.asarray(run.history["load"] / area(size))


def _finish(axes: Any, xlabel: str, ylabel: str) -> None:
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.legend(frameon=False, fontsize="x-small")


# Strength, size and spacing. The first of each dimension is the one that the others' softening is compared with.
_PEAKING = [(strength, size, 10.0) for size in (_PLATE, _QUARTER) for strength in PEAK_STRAINS]
_SOFTENING = [
    *[(30, (length, 100), 10.0) for length in (300, 150, 600)],
    *[(30, _PLATE, spacing) for spacing in (5.0, 20.0)],
    *[(30, (length, 40, 40), 10.0) for length in (200, 120, 320)],
    (30, (200, 40, 40), 20 / 3),
]
_PRISMS = {f"fc {fc}, {' × '.join(map(str, size))}, h {h:.2g}": (fc, size, h) for fc, size, h in _PEAKING + _SOFTENING}


def _prism_cases(quick: bool) -> Cases:
    cases: Cases = {}
    for label, (strength, size, spacing) in _PRISMS.items():
        if not quick or (size in (_PLATE, (150, 100)) and spacing == 10 and strength in (30, 100)):
            peak, softens = PEAK_STRAINS[strength], (strength, size, spacing) in _SOFTENING
            strains = [0.8 * peak, 1.2 * peak] + [peak + _CRUSHED / size[0]] * softens
            cases[label] = prism(size, spacing, concrete(strength), strains), {}
    return cases


def _prism_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (left, right) = new_figure(2)
    findings = []
    first: dict[int, tuple[str, float]] = {}
    for label, run in runs.items():
        strength, size, _ = case = _PRISMS[label]
        stress, strain = _stress(run, size), _strain(run, size[0])
        top = int(np.argmax(stress))
        if case in _PEAKING:
            left.plot(1e3 * strain, stress, "-" if len(size) == 2 else "--", lw=1, label=label)
            findings += [
                near(f"peak, {label} (fc)", passed_peak(run) / area(size) / strength, 1, 0.03, "stated"),
                near(f"strain there, {label} (‰)", 1e3 * strain[top], 1e3 * PEAK_STRAINS[strength], 0.1, "Model Code"),
                Finding(f"sideways over axial, {label}", run.history["sideways"][top] / strain[top], "0.5 or so", 0.45),
            ]
        if case in _SOFTENING:
            beyond = ((strain - stress / modulus_of(strength)) * size[0])[top:]
            beyond, stress = np.maximum.accumulate(beyond - beyond[0]), stress[top:]
            right.plot(beyond, stress, "-" if len(size) == 2 else "--", lw=1, label=label)
            mean = np.interp(np.linspace(0, _CRUSHED, 201), beyond, stress).mean()
            name = f"mean stress over {_CRUSHED:g} mm of crushing, {label} (MPa)"
            known = first.setdefault(len(size), (label, mean))
            findings.append(Finding(name, mean) if known[0] == label else near(name, mean, known[1], 0.15, known[0]))
    left.set_xlim(0, 4)
    _finish(left, "strain (‰)", "stress (MPa)")
    _finish(right, "inelastic shortening past the peak (mm)", "stress (MPa)")
    return figure, findings


# Imran and Pantazopoulou (1996), fc = 47.4 MPa: by side pressure, the strength in MPa and the strain at it in ‰.
IMRAN = {2.15: (57.7, 4.3), 4.3: (67.3, 6.8), 8.6: (85.1, 14.5), 17.2: (120.4, 25.1), 30.1: (162.0, 37.5)}
# Kupfer, Hilsdorf and Rüsch (1969), fc = 32 MPa: the strength in MPa, by the ratio of the two stresses.
KUPFER = {0.52: 39.6, 1.0: 37.1}
_SQUARE, _PULL = (200, 200), 1.25  # the second is in MPa: half of the tensile strength


def _multiaxial_cases(quick: bool) -> Cases:
    cases: Cases = {}
    for pressure in [8.6] if quick else IMRAN:
        strains = [0.6 * pressure / modulus_of(47.4), 3.3e-3 * (1 + 20 * pressure / 47.4)]
        cases[f"side pressure {pressure}"] = (
            with_side_stress(prism(_QUARTER, 10, concrete(47.4), strains), -pressure),
            {},
        )
    for ratio, (strain, across) in zip(KUPFER, [(4.5e-3, -1.0e-3), (3.5e-3, 3.5e-3)], strict=True):
        cases[f"biaxial {ratio}"] = biaxial(_SQUARE[0], 10, concrete(32), strain, across), {}
    cases["sideways tension"] = with_side_stress(prism(_PLATE, 10, concrete(32), [0, 2.2e-3]), _PULL), {}
    return cases


def _multiaxial_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (left, right) = new_figure(2)
    findings, least = [], 1e3 * PEAK_STRAINS[60]
    for label, run in runs.items():
        size = _QUARTER if "pressure" in label else _SQUARE if "biaxial" in label else _PLATE
        stress, strain, peak = _stress(run, size), 1e3 * _strain(run, size[0]), passed_peak(run) / area(size)
        (left if size == _QUARTER else right).plot(strain, stress, lw=1.3, label=label)
        if size == _QUARTER:
            strength, at_peak = IMRAN[float(label.split()[-1])]
            left.plot(at_peak, strength, "k+")
            findings += [
                near(f"strength, {label} (MPa)", peak, strength, 0.08, "Imran"),
                Finding(f"strain there, {label} (‰)", strain[stress.argmax()], f"{at_peak} (Imran); it grows", least),
            ]
            least = strain[stress.argmax()]
        elif "biaxial" in label:
            ratio = (run.history["side_load"] / area(size))[stress.argmax()] / peak
            findings.append(
                near(f"ratio of the stresses there, {label}", ratio, float(label.split()[-1]), 0.2, "Kupfer")
            )
            findings.append(near(f"strength, {label} (MPa)", peak, KUPFER[float(label.split()[-1])], 0.05, "Kupfer"))
        else:
            findings.append(Finding("strength under a sideways tension of ft/2 (fc)", peak / 32, "below 1", high=0.95))
    for axes in (left, right):
        _finish(axes, "axial strain (‰)", "axial stress (MPa)")
    return figure, findings


def model_code_strength(strength: float, pressure: Any) -> Any:
    """Of confined concrete."""
    return strength * (1 + 3.5 * (pressure / strength) ** 0.75)


_JACKETS, _RUPTURE = (500, 1500), 0.008  # pressure over hoop strain in MPa, and the hoop strain that is looked at
_TIED, _PITCH, _TIE_STRENGTH = (520, 100, 100), 40, 400
_TIES = 6, 10  # diameters


def _confinement_cases(quick: bool) -> Cases:
    cases: Cases = {}
    for stiffness in _JACKETS[quick:]:
        cases[f"jacket {stiffness}"] = jacketed_cylinder(50, 12.5 if quick else 10, concrete(30), stiffness, 0.016), {}
    for spacing, diameter in product((20,) if quick else (20, 10), _TIES[quick:]):
        tie = {"diameter": diameter, "yield_strength": _TIE_STRENGTH * 1e6}
        cases[f"ties {diameter} at h {spacing}"] = tied_prism(_TIED, spacing, concrete(30), tie, _PITCH, 0.008), {}
    cases["bearing"] = bearing_block(50, 25 if quick else 50 / 3, concrete(30), 0.8), {}
    return cases


def _confinement_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (left, right) = new_figure(2)
    findings = []
    for label, run in runs.items():
        history, kind = run.history, label.split()[0]
        if kind == "jacket":
            stress, hoop = history["load"] / (np.pi / 4 * 50**2), history["sideways"]
            left.plot(1e3 * _strain(run, 250), stress, lw=1.3, label=label)
            reached = np.interp(_RUPTURE, np.maximum.accumulate(hoop), stress, right=np.nan)
            expected = model_code_strength(30, int(label.split()[1]) * _RUPTURE)
            findings.append(
                near(f"stress at a hoop strain of 8‰, {label} (MPa)", reached, expected, 0.15, "Model Code")
            )
        elif kind == "ties":
            left.plot(1e3 * _strain(run, _TIED[0]), _stress(run, _TIED), lw=1.3, label=label)
            core, tie = 2 * (_TIED[1] - COVER), np.pi / 4 * int(label.split()[1]) ** 2
            pressure = 2 * tie * _TIE_STRENGTH / (core * _PITCH) * (1 - _PITCH / core) ** 2 / 3  # a third is confined
            share = (core / 2 / _TIED[1]) ** 2
            reached = (_stress(run, _TIED).max() - 30 * (1 - share)) / share
            expected = model_code_strength(30, pressure)
            findings.append(near(f"strength of the core, {label} (MPa)", reached, expected, 0.15, "Model Code"))
        else:
            right.plot(1e3 * history["shortening"], history["load"] / 50**2 / 30, lw=1.3, label=label)
            findings.append(Finding("bearing stress (fc)", history["load"].max() / 50**2 / 30, "at least 2", 2))
    _finish(left, "axial strain (‰)", "axial stress (MPa)")
    _finish(right, "settlement (mm)", "bearing stress over fc")
    return figure, findings


_CYCLED, _TURNS = (200, 100), (0.5, 1.0, 1.5, 1.9)  # the second are in strains at the peak
_CYCLED_STRENGTH, _CYCLED_PEAK = 27.6, 2.09e-3


def karsan_jirsa(turn: float) -> float:
    """The strain that is left on unloading from `turn`. Both are over the strain at the peak."""
    return 0.145 * turn**2 + 0.13 * turn


def _cycle_cases(quick: bool) -> Cases:
    spacing, material = 20 if quick else 10, concrete(_CYCLED_STRENGTH)
    cycles, stroke = prism(_CYCLED, 10, material, [0]), _CYCLED_PEAK * (_CYCLED[0] - 10)
    peaks = [-turn * stroke for turn in (*_TURNS, 2)]
    cycles["constraints"]["ram"]["x"] = {"peaks": peaks, "increment": stroke / 10, "unload_to_force": 0}
    cycles["solver"] = {"kind": "quasi-static", "accuracy": cycles["solver"]["accuracy"]}
    return {
        "cycles": (cycles, {}),
        "cracked, then closed": (prism(_CYCLED, spacing, material, [-2e-3, 0, 0.3e-3], 10), {}),
        "crushed, then pulled": (prism(_CYCLED, spacing, material, [0.03, -0.002], 60), {}),
    }


def _cycle_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, panels = new_figure(3, size=(3.8, 3.4))
    curves = {label: (_strain(run, _CYCLED[0]), _stress(run, _CYCLED)) for label, run in runs.items()}
    for axes, (label, (strain, stress)) in zip(panels, curves.items(), strict=True):
        axes.plot(1e3 * strain, stress, lw=1.3)
        axes.set(xlabel="shortening strain (‰)", ylabel="stress (MPa)", title=label)
    strain, stress = curves["cycles"]
    lows = np.flatnonzero((np.diff(strain)[:-1] < 0) & (np.diff(strain)[1:] > 0)) + 1
    findings = [
        near(f"strain left from {turn:g} of the peak's", strain[low] / _CYCLED_PEAK, karsan_jirsa(turn), 0.2, "Karsan")
        for turn, low in zip(_TURNS, lows, strict=True)
    ]
    strain, stress = curves["cracked, then closed"]
    slope, tensile = stress[-1] / strain[-1] / modulus_of(_CYCLED_STRENGTH), 0.3 * (_CYCLED_STRENGTH - 8) ** (2 / 3)
    left = -curves["crushed, then pulled"][1].min() / tensile
    return figure, [
        *findings,
        near("stiffness once the crack has closed (E)", slope, 1, 0.05, "intact"),
        Finding("tensile strength after crushing (ft)", left, "nearly none", high=0.2),
    ]


STUDIES = {
    "concrete-prisms": Study(_prism_cases, _prism_report),
    "concrete-multiaxial": Study(_multiaxial_cases, _multiaxial_report),
    "concrete-confinement": Study(_confinement_cases, _confinement_report),
    "concrete-cycles": Study(_cycle_cases, _cycle_report),
}
