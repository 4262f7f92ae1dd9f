"""Concrete against a cohesive crack: beams with and without a notch, direct tension, and a beam turned on the grid."""

import csv
from functools import partial
from importlib.resources import files
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...output.plots import new_figure
from . import specimens
from .material_tests import as_concrete
from .report import Cases, Finding, Runs, Study, draw_curves, draw_field, near, passed_peak
from .specimens import CONCRETE, MODULUS, STRENGTH, TOUGHNESS

_POISSON = {f"materials.{name}.poissons_ratio": 0.2 for name in ("solid", "pad")}


def reference_beams() -> dict[str, dict[str, Any]]:
    """Peak loads of Hillerborg's cohesive crack, from plane-stress finite elements. The keys end in their units."""
    text = files(__package__).joinpath("cohesive_beams.csv").read_text(encoding="utf-8")
    return {
        f"{row['envelope']}, depth {row['depth_mm']}, notch {row['notch_mm']}": {
            key: value if key == "envelope" else float(value) for key, value in row.items()
        }
        for row in csv.DictReader(text.splitlines())
    }


def reference_beam(row: dict[str, Any], nodes: int) -> dict[str, Any]:
    """The scene of one row, loaded to a little past its peak."""
    modulus, strength = row["youngs_modulus_GPa"] * 1e9, row["tensile_strength_MPa"] * 1e6
    depth, span, notch, toughness = row["depth_mm"], row["span_mm"], row["notch_mm"], row["fracture_energy_N_per_m"]
    material = CONCRETE | {"youngs_modulus": modulus, "tensile_strength": strength, "fracture_energy": toughness}
    cracking = strength / modulus * span**2 / (6 * depth)  # the deflection at which an unnotched beam starts to crack
    ductility = modulus * toughness / strength**2 * 1e3 / depth * (0.6 if row["envelope"] == "trilinear" else 1)
    end = cracking * ((1.1 if notch else 2.3) + (2.7 if notch else 2.1) * ductility**0.5) * (1 + nodes / 600)
    size = row["length_mm"], depth, row["thickness_mm"]
    return specimens.beam(size, span, notch, row["pad_mm"], material | {"envelope": row["envelope"]}, nodes, end)


def _beam_cases(quick: bool, overrides: dict[str, Any] | None = None, grids: tuple[int, ...] = (40, 100)) -> Cases:
    rows = list(reference_beams().items())
    return {
        f"{label}; {nodes}": (reference_beam(row, nodes), overrides or {})
        for nodes in ((20,) if quick else grids)
        for label, row in (rows[15:17] if quick else rows)
    }


def _beam_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, panels = new_figure(2)
    rows, findings = reference_beams(), []
    series: dict[tuple[str, float, str], list[tuple[float, float]]] = {}
    for label, run in runs.items():
        name, nodes = label.split("; ")
        row = rows[name]
        ratio = passed_peak(run) / row["peak_N"]
        findings.append(near(f"peak over the reference, {name}, {nodes} nodes", ratio, 1, 0.05, "cohesive crack"))
        series.setdefault((row["envelope"], row["notch_mm"] / row["depth_mm"], nodes), []).append(
            (row["depth_mm"], ratio)
        )
    for (envelope, notch, nodes), points in series.items():
        axes, style = panels[int(envelope == "bilinear")], "o-" if nodes == "100" else "s--"
        label = f"notch {notch:g}, {nodes} nodes"
        axes.semilogx(*np.transpose(points), style, color=f"C{round(5 * notch)}", lw=1, ms=4, label=label)
        axes.set(xlabel="depth (mm)", ylabel="peak over a cohesive crack's", title=envelope, ylim=(0.9, 1.07))
        axes.legend(frameon=False, fontsize="x-small", ncols=2, loc="lower center")
    for axes in panels:
        axes.axhspan(0.95, 1.05, color="0.93", zorder=0)
    return figure, findings


_BARS: dict[str, tuple[tuple[int, ...], str]] = {
    "50 long": ((50, 30), "bilinear"),
    "200 long": ((200, 30), "bilinear"),
    "50 long, trilinear": ((50, 30), "trilinear"),
    "50 long, exponential": ((50, 30), "exponential"),
    "28 long, in 3D": ((28, 12, 12), "bilinear"),
}
_ROUNDING = 1e-12  # of G_F. A node law books that much while it is elastic.
_ELASTIC_LIMIT, _OPENING = STRENGTH / MODULUS, TOUGHNESS / STRENGTH
# A crack's stress over the strength, against its opening over G_F/ft.
_CURVES = {
    "bilinear": lambda w: np.interp(w, [0, 2], [1, 0]),
    "trilinear": lambda w: np.interp(w, [0, 0.8, 3.6], [1, 1 / 3, 0]),
    "exponential": lambda w: np.exp(-w),
}


def _tension_cases(quick: bool) -> Cases:
    cases: Cases = {}
    for label, (size, envelope) in list(_BARS.items())[: 1 if quick else None]:
        opening = 1e3 * _OPENING * {"bilinear": 3, "trilinear": 5, "exponential": 6}[envelope]
        material = CONCRETE | {"envelope": envelope}
        cases[label] = (
            specimens.bar(
                size, material, 1.3 * _ELASTIC_LIMIT, 13 if quick else 104 if len(size) == 2 else 65, opening
            ),
            {},
        )
    return cases


def _tension_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (left, right) = new_figure(2)
    findings = []
    for label, run in runs.items():
        (size, envelope), history = _BARS[label], run.history
        stress, gauge = history["load"] / specimens.section(size) / STRENGTH, (size[0] - 5) * 1e-3 * _ELASTIC_LIMIT
        strain, top = history["extension"] / gauge, int(np.argmax(stress))
        opening = ((strain - stress * strain[1] / stress[1]) * gauge / _OPENING)[top:]
        left.plot(strain, stress, lw=1.3, label=label)
        right.plot(opening, stress[top:], lw=1.3)
        lost = history["energy_dissipated"] / specimens.section(size) / TOUGHNESS
        miss = np.abs(stress[top:] - _CURVES[envelope](opening)).max()
        findings += [
            Finding(f"undamaged up to, {label} (ft)", stress[np.abs(lost) < _ROUNDING].max(), "at least 0.9", 0.9),
            near(f"peak, {label} (ft)", stress[top], 1, 0.05, "stated"),
            Finding(f"strain at the peak, {label} (ft/E)", strain[top], "below 1.3", high=1.29),
            near(f"energy lost, {label} (G_F)", lost[-1], 1, 0.15, "stated"),
            Finding(f"widest gap from the stated curve, {label} (ft)", miss),
        ]
    for curve in _CURVES.values():
        right.plot(np.linspace(0, 5, 101), curve(np.linspace(0, 5, 101)), ":", color="0.3", lw=1)
    left.set(xlabel="strain over ft/E", ylabel="stress over ft", xlim=(0, 2))
    left.legend(frameon=False, fontsize="small")
    right.set(xlabel="opening over G_F/ft", ylabel="stress over ft", xlim=(0, 5), title="dotted: as stated")
    return figure, findings


def _turned_cases(quick: bool) -> Cases:
    angles = (0, 30) if quick else (0, 10, 22.5, 30, 45)
    spacing, stroke = (5, 1.8) if quick else (2.5, 1.2)  # a coarse grid makes the turned pads softer
    return {f"{angle}°": (specimens.turned_beam(angle, spacing, stroke), {}) for angle in angles}


def _turned_report(runs: Runs) -> tuple[Figure, list[Finding]]:
    figure, (left, right) = new_figure(2)
    draw_curves(left, runs)
    figure.colorbar(draw_field(right, runs["30°"], "damage"), label="damage D")
    straight, findings = passed_peak(runs["0°"]), []
    for label, run in list(runs.items())[1:]:
        findings.append(near(f"peak at {label} over that at 0°", passed_peak(run) / straight, 1, 0.03, "required"))
    return figure, findings


STUDIES = {
    "cohesive-beams": Study(_beam_cases, _beam_report),
    "cohesive-beams-poisson": Study(partial(_beam_cases, overrides=_POISSON), _beam_report),
    "tension": Study(_tension_cases, _tension_report),
    "concrete-beams": Study(as_concrete(partial(_beam_cases, grids=(40,))), _beam_report),
    "concrete-tension": Study(as_concrete(_tension_cases), _tension_report),
    "turned": Study(_turned_cases, _turned_report),
}
