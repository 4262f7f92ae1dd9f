"""Reinforced concrete: a tie, beams in bending against section analysis, and Leonhardt and Walther's beam in shear."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import find_peaks

from ...array_types import Floats
from ...output.plots import new_figure
from ...output.results import Results
from .report import NO_FIELDS, Cases, Finding, Runs, Study, draw_field, near
from .specimens import CONCRETE, ELASTIC, MODULUS, STRENGTH, Keys

_STEEL_MODULUS, _YIELD, _CRUSHING = 200e9, 500e6, 30e6
_STEEL = {"youngs_modulus": _STEEL_MODULUS, "yield_strength": _YIELD}
_RIBBED = {"compressive_strength": _CRUSHING}


def _member(size: tuple[float, float, float], spacing: float, concrete: Keys, steps: int, **sections: Any) -> Keys:
    return {
        "units": {"length": "mm"},
        "model": {"dimension": 2, "thickness": size[2], "spacing": spacing, "symmetry": sections.pop("symmetry", {})},
        "materials": {"concrete": concrete, "plate": ELASTIC | {"youngs_modulus": _STEEL_MODULUS}},
        "bodies": {"member": {"material": "concrete", "shape": {"box": [[0, 0], size[:2]]}}}
        | sections.pop("plates", {}),
        "solver": {"kind": "quasi-static", "steps": steps},
        "output": {"fields_every": 0},
    } | sections


def _draw_cracks(axes: Any, run: Results, title: str) -> None:
    draw_field(axes, run, "crack_width", title, most=0.5 * float(run.mesh()["crack_width"].max()))


def crack_places(run: Results, height: float, frame: int = -1) -> Floats:
    """In mm: where cracks at least 0.03 mm wide cross the row of nodes that is nearest to a height."""
    mesh = run.mesh(frame)
    away = np.abs(mesh.points[:, 1] * 1e3 - height - 1e-3)
    row = np.flatnonzero(away < away.min() + 1e-6)
    row = row[np.argsort(mesh.points[row, 0])]
    return np.asarray(mesh.points[row[find_peaks(mesh["crack_width"][row], prominence=3e-5)[0]], 0] * 1e3)


_TIE, _TIE_BAR = (800.0, 100.0, 100.0), 16.0


def tie(spacing: float, bond: Any, length: float = _TIE[0]) -> Keys:
    """A prism with one bar along its middle. It is pulled by its ends, until the bar has yielded."""
    depth, ends = _TIE[1], [0, 0.8e-4 * length, 4e-3 * length]
    return _member(
        (length, *_TIE[1:]),
        spacing,
        CONCRETE,
        42,
        reinforcement={
            "bar": {"line": [[0, depth / 2], [length, depth / 2]], "diameter": _TIE_BAR, "bond": bond} | _STEEL
        },
        constraints={
            "fixed": {"on": {"box": [[0, 0], [spacing, depth]]}, "x": 0},
            "pin": {"on": {"point": [0, depth / 2]}, "y": 0},
            "grip": {
                "on": {"box": [[length - spacing, 0], [length, depth]]},
                "x": {"time": [0, 1 / 21, 1], "value": ends},
            },
        },
        probes={
            "load": {"reaction": "grip", "direction": [1, 0]},
            "extension": {"opening": [[0, depth / 2], [length, depth / 2]]},
        },
    )


def _tie_cases(quick: bool) -> Cases:
    if quick:
        return {"bond-slip": (tie(20, _RIBBED), {})}
    return {"perfect bond": (tie(10, "perfect"), {}), "bond-slip": (tie(10, _RIBBED), {})}


def _tie_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (curves, *fields) = new_figure(1, 1 + len(runs), (7, 2.4))
    area, findings = np.pi / 4 * (_TIE_BAR * 1e-3) ** 2, []
    whole = MODULUS * _TIE[1] * _TIE[2] * 1e-6 + _STEEL_MODULUS * area
    for (label, run), axes in zip(runs.items(), fields, strict=True):
        load, strain = (
            run.history["load"],
            run.history["extension"] / (_TIE[0] * 1e-3 - run.summary["derived"]["spacing"]),
        )
        curves.plot(strain * 1e3, load / 1e3, lw=1.3, label=label)
        _draw_cracks(axes, run, label)
        places = np.sort(np.append(crack_places(run, 0), crack_places(run, _TIE[1])))
        cracks = int(np.sum(np.diff(places, prepend=-np.inf) > _TIE[1] / 2))  # one through both faces counts once
        stiffening = (np.interp(1e-3, strain, load) - _STEEL_MODULUS * area * 1e-3) / (
            STRENGTH * _TIE[1] * _TIE[2] * 1e-6
        )
        findings += [
            near(f"uncracked stiffness over EcAc + EsAs, {label}", load[1] / strain[1] / whole, 1, 0.03, "required"),
            Finding(f"separate cracks, {label}", cracks, "at least 3", 3),
            Finding(
                f"concrete's share at a strain of 0.1%, {label} (ft Ac)",
                stiffening,
                "above 0.1; codes take 0.4 to 0.6",
                0.1,
                1,
            ),
            near(f"last load over As fy, {label}", load[-1] / (area * _YIELD), 1, 0.02, "required"),
        ]
    curves.plot([0, 2.5, 4], np.array([0, 1, 1]) * area * _YIELD / 1e3, ":", color="0.3", label="the bare bar")
    curves.set(xlabel="mean strain (‰)", ylabel="load (kN)")
    curves.legend(frameon=False, fontsize="small")
    return figure, findings


# By label: the depth, the width, the depth to the bars, their diameter and count, the shear span, and two spacings.
_SECTIONS = {
    "200 deep": (200, 150, 170, 10, 2, 720, (40 / 3, 10)),
    "450 deep": (450, 250, 403, 16, 3, 1800, (30, 22.5)),
}


def bending_beam(label: str, spacing: float) -> Keys:
    """Half of a beam in four-point bending, from its middle. The moment is constant for two depths.

    The deeper beam has stirrups in its shear span.
    """
    depth, width, effective, diameter, count, arm, _ = _SECTIONS[label]
    ram, support = 2 * depth, 2 * depth + arm
    yielding = _YIELD / _STEEL_MODULUS / (0.75 * effective) * (arm**2 / 3 + arm * ram)  # the ram's travel, roughly

    def plate(x: float, y: float) -> Keys:
        return {"material": "plate", "shape": {"box": [[x - 0.2 * depth, y], [x + 0.2 * depth, y + 0.1 * depth]]}}

    bars = {
        "line": [[0, depth - effective], [support + depth, depth - effective]],
        "diameter": diameter,
        "count": count,
    }
    stirrups = {"line": [[ram, 25], [ram, depth - 25]], "diameter": 8, "count": 2}
    stirrups["repeat"] = {"step": [arm / 10, 0], "times": 12}
    return _member(
        (support + depth, depth, width),
        spacing,
        CONCRETE,
        28,
        symmetry={"x": 0},
        plates={"support": plate(support, -0.1 * depth), "ram": plate(ram, depth)},
        reinforcement={"bars": bars | _STEEL} | ({"stirrups": stirrups | _STEEL} if depth > 200 else {}),
        constraints={
            "support": {"on": "support", "y": 0, "rotation": "free"},
            "ram": {"on": "ram", "y": {"time": [0, 1], "value": [0, -1.4 * yielding]}, "rotation": "free"},
        },
        probes={
            "load": {"reaction": "ram", "direction": [0, -1]},
            "deflection": {"displacement": {"point": [0, 0]}, "direction": [0, -1]},
        },
    )


def _bending_cases(quick: bool) -> Cases:
    loose = {"solver.tolerance": 1e-4}
    cases: Cases = {
        f"{name}; h = {h:.3g}": (bending_beam(name, h), loose)
        for name, section in _SECTIONS.items()
        for h in section[-1]
    }
    slipping = bending_beam("200 deep", 40 / 3), loose | {"reinforcement.bars.bond": _RIBBED}
    return ({} if quick else cases) | {"200 deep; h = 13.3; bond-slip": slipping}


def _section_analysis(label: str) -> tuple[float, float]:
    """The load per deflection of the beam with its section cracked all along, and the load at the ultimate moment."""
    depth, width, effective, diameter, count, arm = np.array(_SECTIONS[label][:-1]) * [1e-3, 1e-3, 1e-3, 1e-3, 1, 1e-3]
    area = count * np.pi / 4 * diameter**2
    ratio = _STEEL_MODULUS / MODULUS * area / (width * effective)
    neutral = effective * (np.sqrt(ratio**2 + 2 * ratio) - ratio)
    rigidity = _STEEL_MODULUS * area * (effective - neutral) * (effective - neutral / 3)
    moment = area * _YIELD * (effective - area * _YIELD / (0.85 * _CRUSHING * width) / 2)  # by Whitney's stress block
    return 24 * rigidity / (arm * (3 * (2 * arm + 4 * depth) ** 2 - 4 * arm**2)), moment / arm


def _bending_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (curves, *fields) = new_figure(1, 1 + len(runs), (7, 2.1))
    findings = []
    for (label, run), axes in zip(runs.items(), fields, strict=True):
        stiffness, ultimate = _section_analysis(label.split("; ")[0])
        load, deflection = run.history["load"] / ultimate, run.history["deflection"] * stiffness / ultimate
        curves.plot(deflection, load, lw=1.2, label=label)
        _draw_cracks(axes, run, label)
        cracked = (np.maximum.accumulate(load) > 0.5) & (np.maximum.accumulate(load) < 0.9)
        findings += [
            near(
                f"slope over the cracked section's, {label}",
                np.polyfit(deflection[cracked], load[cracked], 1)[0],
                1,
                0.1,
                "required",
            ),
            Finding(f"secant at 0.9 of the ultimate load, over it, {label}", 0.9 / deflection[np.argmax(load > 0.9)]),
            near(f"greatest moment over the ultimate one, {label}", load.max(), 1, 0.05, "required"),
            Finding(f"flexural cracks in half of the beam, {label}", len(crack_places(run, 0)), "at least 4", 4),
        ]
    curves.plot([0, 1, 1.5], [0, 1, 1], ":", color="0.3", label="section analysis")
    curves.set(xlabel="deflection, over the cracked beam's at its ultimate load", ylabel="load over ultimate")
    curves.legend(frameon=False, fontsize="x-small", ncols=2)
    return figure, findings


_MEASURED_PEAK = 60e3  # at each load point
_STIRRUPS = {"line": [[60, 20], [60, 300]], "diameter": 10, "count": 2, "repeat": {"step": [100, 0], "times": 12}}


def _shear_cases(quick: bool) -> Cases:
    def grid(spacing: float) -> dict[str, Any]:
        return NO_FIELDS | {"model.spacing": spacing}

    if quick:
        return {"h = 20": ("shear-beam", grid(20) | {"solver.steps": 14})}
    further = {"reinforcement.stirrups": _STIRRUPS | _STEEL, "constraints.ram.y.value": [0, -12]}
    return {f"h = {h:.3g}": ("shear-beam", grid(h)) for h in (10, 20 / 3)} | {
        "stirrups": ("shear-beam", grid(10) | further)
    }


def _shear_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (curves, *fields) = new_figure(1, 1 + len(runs), (7, 2.4))
    findings = []
    for (label, run), axes in zip(runs.items(), fields, strict=True):
        load, steel = run.history["load"], np.abs(run.mesh(part="reinforcement")["stress"])
        curves.plot(run.history["deflection"] * 1e3, load / 1e3, lw=1.3, label=label)
        _draw_cracks(axes, run, label)
        if label == "stirrups":
            area, kind = np.pi / 2 * 0.026**2, run.mesh(part="reinforcement")["reinforcement"]
            crushing = area * _YIELD * (0.27 - area * _YIELD / (0.85 * 28.5e6 * 0.19) / 2) / 0.81e3
            most = area * _YIELD * 0.27 / 0.81e3  # with the whole depth as the lever arm
            known = f"in bending, {crushing:.0f} if the concrete can crush, and at most {most:.0f}"
            findings += [
                Finding("greatest load with stirrups (kN)", load.max() / 1e3, known, crushing, most),
                Finding(
                    "main bars' greatest stress, with stirrups (fy)",
                    steel[kind == 0].max() / _YIELD,
                    "they yield",
                    0.99,
                ),
            ]
            continue
        fallen = load < 0.9 * np.maximum.accumulate(load)
        peak = load[: np.argmax(fallen)].max() if fallen.any() else np.nan
        findings += [
            near(f"load at failure, {label} (kN)", peak / 1e3, _MEASURED_PEAK / 1e3, 0.1, "Leonhardt and Walther"),
            Finding(f"the widest crack's slope, {label} (°)", _crack_slope(run), "diagonal: 20 to 65", 20, 65),
            Finding(f"bars' greatest stress, {label} (fy)", steel.max() / _YIELD, "they stay elastic", high=0.99),
        ]
    curves.set(xlabel="deflection (mm)", ylabel="each load (kN)")
    curves.legend(frameon=False, fontsize="small")
    return figure, findings


def _crack_slope(run: Results) -> float:
    """Of the line through the widest place in each row of nodes, in the middle half of the depth."""
    mesh = run.mesh()
    (x, y), width = mesh.points[:, :2].T, mesh["crack_width"]
    rows = np.unique(y[(y > 0.08) & (y < 0.24)])
    return float(
        np.degrees(np.arctan2(1, abs(np.polyfit(rows, [x[np.argmax(width * (y == row))] for row in rows], 1)[0])))
    )


STUDIES = {
    "reinforced-tie": Study(_tie_cases, _tie_report),
    "reinforced-bending": Study(_bending_cases, _bending_report),
    "reinforced-shear": Study(_shear_cases, _shear_report),
}
