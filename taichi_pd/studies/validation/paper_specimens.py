"""The other concrete specimens: offset notches, the L-panel, the size effect, envelopes and load reversal."""

import numpy as np
from matplotlib.figure import Figure

from ...output.plots import new_figure
from .material_tests import concrete
from .report import NO_FIELDS, Cases, Finding, Runs, Study, draw_curves, draw_field, near, peak, points_over

_OFFSETS = (0, 25, 50, 76)


def _offset_cases(quick: bool) -> Cases:
    coarse = {"model.spacing": 2, "model.horizon": 6, "constraints.ram.y.follows": {"peaks": [0.2], "increment": 0.02}}
    return {
        f"{x} mm off centre": (f"offset-notch-{x}", NO_FIELDS | (coarse if quick else {}))
        for x in _OFFSETS[:: 1 + quick]
    }


def _offset_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, panels = new_figure(len(runs), 2, (3.4, 2.7))
    findings, lower = [], 0.0
    for (label, run), curve, field in zip(runs.items(), panels, panels[len(runs) :], strict=False):
        draw_curves(curve, {label: run}, title=label)
        image = draw_field(field, run, "plastic_concentration")
        field.set(xlim=(70, 200), ylim=(0, 80))
        crack, notch = points_over(run, "plastic_concentration", 0.3), 165 - int(label.split()[0])
        lean = crack[crack[:, 1] > crack[:, 1].max() - 5, 0].mean() - notch
        findings.append(
            Finding(f"peak, {label} (kN)", peak(run), "rises with the offset" * (lower > 0), lower or -np.inf)
        )
        limits = ("none", -2, 2) if notch == 165 else ("towards the load", 2, 165 - notch)
        findings.append(Finding(f"crack tip's lean, {label} (mm)", lean, *limits))
        lower = peak(run)
    figure.colorbar(image, ax=panels[len(runs) :], label="Z", shrink=0.8)
    return figure, findings


def _panel_cases(quick: bool) -> Cases:
    coarse = {
        "model.spacing": 5,
        "model.horizon": 15.075,
        "materials.concrete.characteristic_length": 500,
        "solver.steps": 26,
    }
    if quick:
        return {"L = 500 mm": ("l-panel", NO_FIELDS | coarse)}
    return {
        "L = 250 mm, as in the paper": ("l-panel", NO_FIELDS),
        "calibrated on the lattice": ("l-panel", NO_FIELDS | {"materials.concrete.characteristic_length": None}),
    }


def _concrete_panel_cases(quick: bool) -> Cases:
    """With the bundled scene's properties in tension, and Winkler's compressive strength."""
    material = concrete(31, youngs_modulus=18e9, tensile_strength=2.7e6, fracture_energy=90, envelope="bilinear")
    spacing = 10 if quick else 5
    grid = {"model.spacing": spacing, "model.horizon": 3.015 * spacing, "solver.steps": 26}
    return {"concrete": ("l-panel", NO_FIELDS | grid | {"materials.concrete": material})}


def _panel_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (left, right) = new_figure(2)
    draw_curves(left, runs, "displacement")
    first = next(iter(runs.values()))
    figure.colorbar(draw_field(right, first, "damage"), label="damage D")
    findings = [
        Finding(f"peak, {label} (kN)", peak(run), "6.7 to 7.6 (Winkler)", 6.7, 7.6) for label, run in runs.items()
    ]
    at_peak = first.history["displacement"][np.argmax(first.history["load"])] * 1e3
    crack = points_over(first, "plastic_concentration", 0.5)
    horizon = 1e3 * first.summary["derived"]["horizon"]  # over less, the tip may be one end of a single bond
    rise = crack[crack[:, 0] < crack[:, 0].min() + horizon, 1].mean() - 250
    return figure, [
        *findings,
        Finding("displacement at the peak (mm)", at_peak, "0.20 (Winkler)"),
        Finding("crack's length to the left (mm)", 250 - crack[:, 0].min()),
        Finding("crack's rise above the corner (mm)", rise, "it rises, then levels off", 0),
    ]


def _size_cases(quick: bool) -> Cases:
    coarse = {
        "model.spacing": 4,
        "model.horizon": 12.06,
        "materials.concrete.characteristic_length": 320,
        "solver.steps": 20,
    }
    return {
        f"D = {depth} mm": (f"size-effect-{depth}", NO_FIELDS | (coarse if quick else {}))
        for depth in (80, 160, 320)[: 3 - quick]
    }


def _size_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (left, right) = new_figure(2)
    draw_curves(left, runs)
    depth, load = np.array([(int(label.split()[2]), peak(run)) for label, run in runs.items()]).T
    stress = 1.5 * load * 1e3 * 2.5 * depth / (50 * (0.75 * depth) ** 2)
    right.plot(depth, stress, "o-")
    right.set(xlabel="depth (mm)", ylabel="ligament stress at the peak (MPa)", xticks=depth)
    findings = [
        near(f"peak, {label} (kN)", value, other, 0.03, "a separate program")
        for label, value, other in zip(runs, load, (3.58, 5.96), strict=False)
    ]
    for label, value, larger in zip(runs, stress, [np.inf, *stress], strict=False):
        findings.append(
            Finding(f"ligament stress, {label} (MPa)", value, "falls with size" * bool(larger < np.inf), high=larger)
        )
    return figure, findings


def _envelope_cases(quick: bool) -> Cases:
    coarse = {"model.spacing": 2.5, "solver.steps": 20} if quick else {}
    names = ("bilinear", "trilinear", "exponential")
    return {name: ("half-notched-beam", NO_FIELDS | coarse | {"materials.concrete.envelope": name}) for name in names}


def _envelope_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (axes,) = new_figure()
    draw_curves(axes, runs)
    return figure, [
        Finding(f"peak, {label} (kN)", peak(run), "0.93 to 1.11 (Grégoire)", 0.93, 1.11) for label, run in runs.items()
    ]


def _reversal_cases(quick: bool) -> Cases:
    return {
        "prism": (
            "tension-compression",
            NO_FIELDS | ({"model.spacing": 4, "constraints.grip.y.increment": 0.01} if quick else {}),
        )
    }


def _reversal_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (curve, left, right) = new_figure(3, size=(3.8, 3.6))
    run = runs["prism"]
    draw_curves(curve, runs, "extension")
    draw_field(left, run, "damage", "damage in tension")
    figure.colorbar(draw_field(right, run, "damage_compression", "damage in compression"), ax=[left, right])
    fields = ("damage", "damage_compression")
    findings = [Finding(f"greatest {field}", run.mesh()[field].max(), "above 0", 0.05) for field in fields]
    return figure, [
        *findings,
        Finding("energy imbalance (%)", 100 * run.summary["energy"]["imbalance"], "0 ± 1", -1, 1),
    ]


STUDIES = {
    "offset-notch": Study(_offset_cases, _offset_report),
    "l-panel": Study(_panel_cases, _panel_report),
    "concrete-l-panel": Study(_concrete_panel_cases, _panel_report),
    "size-effect": Study(_size_cases, _size_report),
    "envelopes": Study(_envelope_cases, _envelope_report),
    "reversal": Study(_reversal_cases, _reversal_report),
}
