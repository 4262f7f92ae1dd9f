"""Elastic answers at edges: bending, stress at a surface, thin bars, and sides that miss the grid."""

import numpy as np
from matplotlib.figure import Figure

from ...output.plots import new_figure
from ...output.results import Results
from . import specimens
from .report import Cases, Finding, Runs, Study, near

_BARS = {"3 deep": (40, 3), "2 square": (24, 2, 2), "9 square": (36, 9, 9)}
_OFF_GRID = 20.9, 21.1  # deep, at a spacing of 2


def _cases(quick: bool) -> Cases:
    scenes = {
        f"cantilever, {n} nodes deep": specimens.cantilever(160, 16, 16 / n) for n in (4, 8, 16, 32)[: 4 - 2 * quick]
    }
    scenes["plate"] = specimens.plate((40, 20) if quick else (120, 60))
    scenes |= {f"bar, {name}": specimens.plate(size) for name, size in list(_BARS.items())[: 1 if quick else None]}
    for depth in _OFF_GRID:
        scenes[f"bar, {depth} deep"] = specimens.plate((100, depth), 2)
        scenes[f"cantilever, {depth} deep"] = specimens.cantilever(160, depth, 2)
    scenes |= {f"bar at {angle}°": specimens.turned_bar(160, 32, angle) for angle in (10, 22.5, 30, 45)[3 * quick :]}
    return {label: (scene, {}) for label, scene in scenes.items()}


def _strain(run: Results, angle: float = 0.0) -> float:
    """Along a bar, in its middle two fifths."""
    mesh, along = run.mesh(), np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle)), 0])
    x = mesh.points @ along
    middle = np.abs(x - x.mean()) < 0.2 * np.ptp(x)
    return float(np.polyfit(x[middle], mesh["displacement"][middle] @ along, 1)[0])


def _report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (left, right) = new_figure(2)
    findings = []
    refined: dict[float, float] = {}
    for label, run in runs.items():
        if label.startswith("cantilever"):
            number, counted = float(label.split()[1]), "nodes" in label
            ratio = run.history["deflection"][-1] / specimens.timoshenko(160, 16 if counted else number)
            name, allowed = f"deflection over Timoshenko's, {label}", 0.015 if counted and number >= 32 else 0.03
            findings.append(Finding(name, ratio) if number < 8 else near(name, ratio, 1, allowed, "theory"))
            refined |= {number: ratio} if counted else {}
        elif label.startswith("bar"):
            angle = float(label[7:-1]) if label.endswith("°") else 0.0
            stress = run.history["load"][-1] / specimens.section((160, 32)) if angle else 1e6
            modulus = stress / _strain(run, angle) / specimens.MODULUS
            findings.append(near(f"modulus over E, {label}", modulus, 1, 0.02 if angle else 0.03, "theory"))
    left.semilogx(list(refined), list(refined.values()), "o-", base=2)
    left.axhline(1, color="0.4", lw=1, ls=":")
    left.set(xlabel="nodes through the depth", ylabel="deflection over Timoshenko's")

    plate = runs["plate"].mesh()
    (x, y), stress = plate.points[:, :2].T * 1e3, plate["stress"] / 1e6
    for name, column in (("loaded end", x.min()), ("middle", x[np.argmin(np.abs(x - x.mean()))])):
        right.plot(y[x == column], stress[x == column, 0], ".-", lw=1, label=name)
    right.set(xlabel="y (mm)", ylabel="stress along the load (MPa)", ylim=(0.9, 1.1))
    right.legend(frameon=False, fontsize="small")
    return figure, [
        *findings,
        near("least stress at any node of the plate (MPa)", stress[:, 0].min(), 1, 0.05, "theory"),
        near("greatest stress at any node of the plate (MPa)", stress[:, 0].max(), 1, 0.05, "theory"),
        Finding("greatest stress across the load, at a loaded corner (MPa)", np.abs(stress[:, 1]).max()),
    ]


STUDIES = {"elasticity": Study(_cases, _report)}
