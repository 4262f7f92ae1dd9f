"""Whether finer grids converge: notched beams against a cohesive crack, and a brittle double cantilever."""

import numpy as np
from matplotlib.figure import Figure

from ...output.plots import new_figure
from ...output.results import Results
from . import specimens
from .cohesive_crack import reference_beam, reference_beams
from .hillerborg import three_point_bending
from .report import Cases, Finding, Runs, Study, draw_field, near, passed_peak

# By beam: how many times as far as the `cohesive-beams` study it is loaded.
_BEAMS = {"bilinear, depth 100, notch 20": 2, "trilinear, depth 400, notch 160": 2}


def _beam_cases(quick: bool) -> Cases:
    cases: Cases = {}
    for name, further in list(_BEAMS.items())[: 1 if quick else None]:
        row = reference_beams()[name]
        for nodes in (40,) if quick else (40, 80, 120):
            scene, half = reference_beam(row, nodes), row["depth_mm"] / nodes / 2
            scene["constraints"]["ram"]["y"]["value"][1] *= further
            scene["probes"]["cmod"] = {"opening": [[-half, half], [half, half]]}
            cases[f"{name}; {nodes}"] = scene, {"solver.steps": 20}
    return cases


def second_crack(run: Results, least: float = 0.1) -> float:
    """In spacings: the height over which a row of nodes crosses two cracks, more than a horizon apart.

    A crack counts if it is at least this share as wide as the widest in that row.
    """
    mesh, derived = run.mesh(), run.summary["derived"]
    (x, y), width, forked = mesh.points[:, :2].T, np.asarray(mesh["crack_width"]), 0
    row = np.floor(y / derived["spacing"])
    for nodes in (row == each for each in np.unique(row[width > 0.01 * width.max()])):
        cracked = np.sort(x[nodes][width[nodes] > least * width[nodes].max()])
        forked += bool(np.diff(cracked).max(initial=0) > derived["horizon"])
    return forked


def _beam_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    names = list(dict.fromkeys(label.split("; ")[0] for label in runs))
    figure, panels = new_figure(1 + len(runs) // len(names), len(names), (3, 3))
    findings = []
    for name, (curves, *fields) in zip(names, np.reshape(panels, (len(names), -1)), strict=True):
        row = reference_beams()[name]
        reference, own = three_point_bending(row), {key: run for key, run in runs.items() if key.startswith(name)}
        for (label, run), axes in zip(own.items(), fields, strict=True):
            cmod, load, nodes = run.history["cmod"] * 1e3, run.history["load"], label.split("; ")[1]
            gap = 100 * np.abs(load - np.interp(cmod, reference.cmod, reference.load)).max() / reference.load.max()
            findings += [
                Finding(f"widest gap in load, {name}, {nodes} nodes (% of the peak)", gap, "at most 3", high=3),
                Finding(f"length of a second crack, {name}, {nodes} nodes (spacings)", second_crack(run), "0", high=0),
            ]
            curves.plot(cmod, load / 1e3, lw=1, label=f"{nodes} nodes")
            draw_field(axes, run, "damage", f"{nodes} nodes", most=0.7)
            axes.set_xlim(-0.3 * row["depth_mm"], 0.3 * row["depth_mm"])
        curves.plot(reference.cmod, reference.load / 1e3, ":", color="0.1", label="cohesive crack")
        curves.set(xlabel="CMOD (mm)", ylabel="load (kN)", xlim=(0, cmod.max()))
        curves.legend(frameon=False, fontsize="small")
    return figure, findings


def _cantilever_cases(quick: bool) -> Cases:
    return {f"{nodes} nodes": (specimens.double_cantilever(nodes), {}) for nodes in ((16,) if quick else (16, 24, 32))}


def _cantilever_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (axes,) = new_figure()
    findings = []
    for label, run in runs.items():
        expected = specimens.kanninen(1e3 * run.summary["derived"]["spacing"])
        findings.append(near(f"peak over Kanninen's, {label} an arm", passed_peak(run) / expected, 1, 0.05, "required"))
        axes.plot(run.history["opening"] * 1e3, run.history["load"] / expected, lw=1.2, label=label)
    axes.set(xlabel="opening (mm)", ylabel="load over Kanninen's")
    axes.legend(frameon=False, fontsize="small")
    return figure, findings


STUDIES = {
    "refinement": Study(_beam_cases, _beam_report),
    "double-cantilever": Study(_cantilever_cases, _cantilever_report),
}
