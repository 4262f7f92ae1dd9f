"""A column against its test, and anchors against the mean of many. Loads are in kN, and lengths in mm."""

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import cumulative_trapezoid

from ...array_types import Floats
from ...output.plots import new_figure
from ...output.results import Results
from ..members import Anchor
from .report import NO_FIELDS, Cases, Finding, Runs, Study, draw_curves, draw_field, near, passed_peak

# By cycle: the greatest load each way, and the work. They are worked out from the PEER database's record.
_MEASURED = (
    (197, 182, 3310),
    (191, 168, 2500),
    (200, 186, 10170),
    (189, 185, 9420),
    (194, 182, 17360),
    (183, 172, 16140),
    (186, 175, 26140),
    (179, 163, 23310),
)
_ANCHORS = {"100 deep": (100, 33), "250 deep": (250, 33), "60 deep": (60, 55)}  # the embedment, and fc in MPa
_CUBE = 1.18  # the strength of a 200 mm cube, over that of a cylinder


def cycles(displacement: Floats, load: Floats) -> Floats:
    """As in `_MEASURED`. A cycle ends where the displacement rises through zero, or at the last row."""
    work, swayed = cumulative_trapezoid(load, displacement, initial=0), np.minimum.accumulate(displacement) < -1
    ends = np.flatnonzero(swayed[:-2] & (displacement[:-2] < 0) & (displacement[1:-1] >= 0)) + 1
    done = [0, *(np.interp(0, displacement[end - 1 : end + 1], work[end - 1 : end + 1]) for end in ends), work[-1]]
    return np.column_stack([[(part.max(), -part.min()) for part in np.split(load, ends)], np.diff(done)])


def _column_cases(quick: bool) -> Cases:
    first = {"solver.end_time": 23 / 12, "solver.steps": 77} if quick else {}  # to where the second cycle ends
    return {"column": ("cyclic-column", NO_FIELDS | first)}


def _column_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (loops, field) = new_figure(2, size=(4.6, 4))
    history, findings = runs["column"].history, []
    draw_curves(loops, runs, "displacement")
    draw_field(field, runs["column"], "damage", "damage at the end")
    found = cycles(history["displacement"] * 1e3, history["load"] / 1e3)
    for cycle, (ours, theirs) in enumerate(zip(found, _MEASURED, strict=False), 1):
        findings += [
            near(f"peak, cycle {cycle} (kN)", ours[0], theirs[0], 0.12, "measured"),
            near(f"peak the other way, cycle {cycle} (kN)", ours[1], theirs[1], 0.12, "measured"),
            near(f"energy, cycle {cycle} (kJ)", ours[2] / 1e3, theirs[2] / 1e3, 0.3, "measured"),
        ]
    return figure, findings


def _anchor_cases(quick: bool) -> Cases:
    chosen = list(_ANCHORS.items())[: 1 if quick else None]
    return {label: (Anchor.read({"hef": deep, "fc": fc * 1e6}).scene(), NO_FIELDS) for label, (deep, fc) in chosen}


def _section(run: Results) -> tuple[Floats, Floats, Floats]:
    """On the plane that halves the quarter: the radius, the height and the width of the cracks, of its nodes."""
    mesh = run.mesh(-1)
    x, y, z = mesh.points.T * 1e3
    chosen = (np.abs(x - y) < 1e-3) & (z < 0)
    return np.hypot(x, y)[chosen], z[chosen], mesh["crack_width"][chosen] * 1e3


def _anchor_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (curves, *sections) = new_figure(1 + len(runs), size=(3.6, 3.2))
    draw_curves(curves, runs, "displacement", "a quarter of the load")
    findings = []
    for (label, run), axes in zip(runs.items(), sections, strict=True):
        (deep, fc), (radius, height, width) = _ANCHORS[label], _section(run)
        axes.scatter(radius, height, 60, width, marker="s")
        axes.set(xlabel="radius (mm)", ylabel="z (mm)", aspect="equal")
        axes.set_title(f"crack widths, {label}", fontsize="medium")
        expected, load = 15.5e-3 * np.sqrt(_CUBE * fc) * deep**1.5, Anchor.parts * passed_peak(run) / 1e3
        reach = radius[width > width.max() / 5].max() / deep
        findings += [
            near(f"greatest load, {label} (kN)", load, expected, 0.2, "15.5 √fcc h^1.5"),
            Finding(f"radius of the wide cracks over the embedment, {label}", reach, "a cone: over 1", low=1),
        ]
    return figure, findings


STUDIES = {"cyclic-column": Study(_column_cases, _column_report), "headed-anchor": Study(_anchor_cases, _anchor_report)}
