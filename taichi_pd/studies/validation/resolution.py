"""What the numerics do to the answer: grids that are too coarse, the solver's tolerance, and the steps."""

import numpy as np
from matplotlib.figure import Figure

from ...output.plots import new_figure
from . import specimens
from .cohesive_crack import reference_beam, reference_beams
from .report import Cases, Finding, Runs, Study, draw_curves, passed_peak

_BEAMS = [f"bilinear, depth {depth}, notch {notch}" for depth, notch in ((50, 0), (50, 20), (1000, 0), (1000, 400))]


def _coarse_cases(quick: bool) -> Cases:
    rows, cases = reference_beams(), {}
    for name in _BEAMS[1:2] if quick else _BEAMS:
        for nodes in (10,) if quick else (5, 10, 15, 20, 30):
            scene = reference_beam(rows[name], nodes)
            for pad in ("left", "right", "ram"):  # no pad may be narrower than two nodes
                box = np.array(scene["bodies"][pad]["shape"]["box"])
                box[:, 0] = box[:, 0].mean() + np.array([-1, 1]) * max(np.ptp(box[:, 0]) / 2, scene["model"]["spacing"])
                scene["bodies"][pad]["shape"]["box"] = box.tolist()
            if nodes > 5 or rows[name]["depth_mm"] < 1000:  # that grid is refused
                cases[f"{name}; {nodes}"] = (
                    scene,
                    {"constraints.ram.y.value[1]": 1.3 * scene["constraints"]["ram"]["y"]["value"][1]},
                )
    return dict(cases)


def _coarse_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (axes,) = new_figure()
    rows, findings = reference_beams(), []
    series: dict[str, list[tuple[int, float]]] = {}
    for label, run in runs.items():
        name, nodes = label.split("; ")
        ratio = passed_peak(run) / rows[name]["peak_N"]
        findings.append(Finding(f"peak over the reference, {name}, {nodes} nodes", ratio))
        series.setdefault(name.removeprefix("bilinear, "), []).append((int(nodes), ratio))
    for name, points in series.items():
        axes.plot(*np.transpose(points), "o-", lw=1, label=name)
    axes.axhspan(0.95, 1.05, color="0.93", zorder=0)
    axes.set(xlabel="nodes through the depth", ylabel="peak over a cohesive crack's")
    axes.legend(frameon=False, fontsize="small")
    return figure, findings


def _answer_cases(quick: bool) -> Cases:
    cases: Cases = {}
    formulations = {"paper's": ({"characteristic_length": 180}, 1e-4), "calibrated": ({}, 1e-5)}
    for name, (keys, usual) in list(formulations.items())[quick:]:
        for steps in (15,) if quick else (50, 60):
            scene = specimens.offset_beam(
                specimens.CONCRETE | {"unloading_ratio": 0.5} | keys, 5 if quick else 2.5, steps
            )
            cases[f"{name}, {steps} steps"] = scene, {}
            cases[f"{name}, {steps} steps, tight"] = scene, {"solver.tolerance": usual / 100}
    return cases | {f"{steps} steps": (scene, {"solver.steps": steps}) for steps in (20, 200)}


def _answer_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    def gap(one: str, other: str, name: str) -> float:
        """In % of the greatest value, along the straight lines between the rows of the first."""
        drawn, history = runs[one].history, runs[other].history
        return float(
            100
            * np.abs(np.interp(history["time"], drawn["time"], drawn[name]) - history[name]).max()
            / history[name].max()
        )

    figure, (axes,) = new_figure()
    draw_curves(
        axes,
        {label: run for label, run in runs.items() if not label.endswith("tight")},
        title="dotted: a tolerance 100 times tighter",
    )
    findings = [
        Finding(
            "widest gap in load, between 20 and 200 steps (%)",
            gap("20 steps", "200 steps", "load"),
            "at most 2",
            high=2,
        )
    ]
    for label in (label.removesuffix(", tight") for label in runs if label.endswith("tight")):
        tight = runs[f"{label}, tight"].history
        axes.plot(tight["cmod"] * 1e3, tight["load"] / 1e3, ":", color="0.1", lw=1)
        for name in ("load", "cmod"):
            findings.append(
                Finding(
                    f"widest gap in {name}, {label} (%)", gap(label, f"{label}, tight", name), "at most 0.5", high=0.5
                )
            )
    return figure, findings


STUDIES = {"resolution": Study(_coarse_cases, _coarse_report), "one-answer": Study(_answer_cases, _answer_report)}
