"""Chen and Liu's beam: its curves, the paper's convergence study, and independence of the horizon."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...output.plots import new_figure
from .report import NO_FIELDS, Cases, Finding, Runs, Study, draw_curves, draw_field, near, peak

_CALIBRATED = {"materials.concrete.characteristic_length": None}


def _grid(horizon: float, ratio: float) -> dict[str, Any]:
    """The beam on another lattice. Its pads are 8 mm wide, or 10 where cells are 2.5 mm or more."""
    spacing = horizon / ratio
    half = 5 if spacing >= 2.5 else 4
    pads = {"left_pad": (50, -8, 0), "right_pad": (658, -8, 0), "ram": (354, 150, 158)}
    boxes = {f"bodies.{name}.shape.box": [[x - half, low], [x + half, high]] for name, (x, low, high) in pads.items()}
    return boxes | {"model.spacing": spacing, "model.horizon": horizon}


def _short(horizon: float, ratio: float, steps: int) -> dict[str, Any]:
    return _grid(horizon, ratio) | NO_FIELDS | {"constraints.ram.y.value": [0, -0.2], "solver.steps": steps}


def _beam_cases(quick: bool) -> Cases:
    coarse = _grid(15, 3) if quick else {}
    return {
        "monotonic": (
            "notched-beam",
            coarse | NO_FIELDS | {"constraints.ram.y.value": [0, -0.4], "solver.steps": 40 if quick else 100},
        ),
        "cyclic": (
            "notched-beam-cyclic",
            coarse | ({"constraints.ram.y.increment": 0.02, "output.fields_every": 4} if quick else {}),
        ),
    }


def _beam_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, panels = new_figure(3, 2, (4.2, 3.1))
    cyclic, stages = runs["cyclic"], [panels[index] for index in (1, 2, 4, 5)]
    draw_curves(panels[0], {"monotonic": runs["monotonic"]}, title="monotonic")
    draw_curves(panels[3], {"cyclic": cyclic}, title="cyclic")
    history = cyclic.history
    rows = np.searchsorted(history["time"], cyclic.times)
    for axes, letter, deflection in zip(stages, "ABCD", (0.08e-3, 0.125e-3, 0.19e-3, 0.399e-3), strict=True):
        frame = int(np.argmax(history["deflection"][rows] >= deflection))
        point = history["cmod"][rows[frame]] * 1e3, history["load"][rows[frame]] / 1e3
        panels[3].plot(*point, "o", color="#D55E00")
        panels[3].annotate(letter, point, (4, 4), textcoords="offset points")
        image = draw_field(axes, cyclic, "plastic_concentration", letter, frame)
        axes.set(xlim=(254, 454), ylim=(0, 160))
    figure.colorbar(image, ax=stages, label="plastic concentration Z", shrink=0.7)
    return figure, [
        near("monotonic peak (kN)", peak(runs["monotonic"]), 3.143, 0.02, "a separate program"),
        near("cyclic peak (kN)", peak(cyclic), 3.151, 0.02, "a separate program"),
        Finding("cyclic peak over the measured one", peak(cyclic) / 3.4, "3.4 kN measured by Chen and Liu"),
        Finding("cyclic energy imbalance (%)", 100 * cyclic.summary["energy"]["imbalance"], "0 ± 1", -1, 1),
    ]


def _label(horizon: float, ratio: float) -> str:
    return f"ε = {horizon} mm, m = {ratio}"


def _convergence_cases(quick: bool) -> Cases:
    grids = [(12, 3), (12, 4), (16, 4)] if quick else [(6, 8), (6, 6), (4, 4), (6, 4), (8, 4), (10, 4), (6, 3), (6, 2)]
    return {_label(*grid): ("notched-beam", _short(*grid, 16 if quick else 40)) for grid in grids}


def _convergence_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (left, right) = new_figure(2)
    horizon = next(iter(runs)).split(",")[0]
    by_ratio = {label: runs[label] for label in sorted(runs) if label.startswith(horizon + ",")}
    draw_curves(left, by_ratio, title="m-convergence")
    draw_curves(
        right, {label: run for label, run in runs.items() if label.endswith("m = 4")}, title="ε-convergence, L = 150 mm"
    )
    paper = {_label(10, 4): 2.8, _label(4, 4): 3.5}
    findings = [
        near(f"peak, {label} (kN)", peak(run), paper[label], 0.03, "paper")
        if label in paper
        else Finding(f"peak, {label} (kN)", peak(run))
        for label, run in runs.items()
    ]
    coarser, finest = (run.history for run in list(by_ratio.values())[-2:])
    gap = np.interp(finest["cmod"], coarser["cmod"], coarser["load"]) - finest["load"]
    findings.append(
        Finding(
            "widest gap between the two finest m (% of peak)",
            100 * np.abs(gap).max() / finest["load"].max(),
            "at most 3",
            high=3,
        )
    )
    return figure, findings


def _horizon_cases(quick: bool) -> Cases:
    horizons = (12, 16) if quick else (4, 6, 8, 10)
    return {_label(h, 4): ("notched-beam", _short(h, 4, 16 if quick else 40) | _CALIBRATED) for h in horizons}


def _horizon_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (axes,) = new_figure()
    draw_curves(axes, runs, title="calibrated on the lattice")
    peaks = {label: peak(run) for label, run in runs.items()}
    spread = 100 * (max(peaks.values()) / min(peaks.values()) - 1)
    findings = [Finding(f"peak, {label} (kN)", value, "3.4 measured") for label, value in peaks.items()]
    return figure, [*findings, Finding("highest peak over lowest (%)", spread, "at most 4; 25 in the paper", high=4)]


STUDIES = {
    "beam": Study(_beam_cases, _beam_report),
    "convergence": Study(_convergence_cases, _convergence_report),
    "horizon": Study(_horizon_cases, _horizon_report),
}
