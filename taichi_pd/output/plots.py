"""Curves from runs' histories."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..array_types import Floats
from ..errors import InputError, suggest
from ..inputs.tables import Table
from ..inputs.units import conversion
from .display import engineering
from .results import Results

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")  # Okabe and Ito's
_ENERGIES = {
    "work_external": "external work",
    "energy_elastic": "elastic",
    "energy_dissipated": "dissipated",
    "energy_kinetic": "kinetic",
}


def new_figure(columns: int = 1, rows: int = 1, size: tuple[float, float] = (4.8, 3.6)) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
    return figure, panels


def save_figure(figure: Figure, path: Path) -> None:
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError("is no picture's name. End it with .png, .pdf or .svg.", file=str(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=160)


def literal(text: str) -> str:
    """For a label, where $ would start mathematics and a leading _ would hide it."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def units_of(run: Results) -> dict[str, str]:
    probes = {name: probe["unit"] for name, probe in run.summary["probes"].items()}
    return (
        {"step": "", "time": "s" if run.summary["solver"] == "dynamic" else ""} | probes | dict.fromkeys(_ENERGIES, "J")
    )


def usual_pairs(run: Results) -> list[tuple[str, str]]:
    """Load against each displacement; or, in dynamics or with only one kind of probe, each probe against time."""
    in_order: list[str] = []
    for units in (("N", "m"), ("N m", "rad"), ("Pa", "")):
        loads, moves = (
            [name for name, probe in run.summary["probes"].items() if probe["unit"] == unit] for unit in units
        )
        if loads and moves and run.summary["solver"] != "dynamic":
            return [(move, loads[0]) for move in moves[::-1][:2]]
        in_order += loads + moves
    return [("time", name) for name in in_order[:2]]


def plot_runs(
    runs: Sequence[Results],
    x: str | None = None,
    y: str | None = None,
    measured: Table | None = None,
    labels: Sequence[str] | None = None,
    energies: bool = True,
) -> Figure:
    pairs = usual_pairs(runs[0])
    if x or y:
        usual = pairs[0] if pairs else ("time", "work_external")
        pairs = [(x or usual[0], y or usual[1])]
    if measured is not None:
        if not pairs:
            raise InputError(
                "has no probes to compare with. Name two columns with -x and -y.", file=str(runs[0].folder)
            )
        pairs = sorted(pairs, key=lambda pair: measured.find(pair[0]) is None)[:1]
    for run in runs:
        for name in {name for pair in pairs for name in pair} - set(run.history):
            raise InputError(f"has no column {name!r}. {suggest(name, run.history)}", file=str(run.folder))
    labels = [literal(label) for label in labels or [run.folder.resolve().name for run in runs]]
    energies = energies or not pairs
    figure, panels = new_figure(len(pairs) + energies)
    for axes, pair in zip(panels, pairs, strict=False):
        if len(runs) > len(COLOURS):
            from matplotlib import colormaps

            axes.set_prop_cycle(color=colormaps["viridis"](np.linspace(0, 0.95, len(runs))))
        sizes = [
            _label(set_label, runs, name)
            for set_label, name in zip((axes.set_xlabel, axes.set_ylabel), pair, strict=True)
        ]
        if measured is not None:
            across, curves = measured_columns(measured, pair, [units_of(runs[0])[name] for name in pair])
            _draw_measured(axes, across / sizes[0], [curve / sizes[1] for curve in curves])
        for run, label in zip(runs, labels, strict=True):
            axes.plot(run.history[pair[0]] / sizes[0], run.history[pair[1]] / sizes[1], lw=1.3, label=label)
    if pairs and (1 < len(runs) <= 16 or measured is not None):
        panels[0].legend(frameon=False, fontsize="small")
    if energies:
        _draw_energies(panels[-1], runs)
    return figure


def _label(set_label: Any, runs: Sequence[Results], name: str, title: str | None = None) -> float:
    unit, size = engineering(units_of(runs[0])[name], np.concatenate([run.history[name] for run in runs]))
    title = title or ("CMOD" if name == "cmod" else literal(name).replace("_", " "))
    set_label(f"{title} ({unit})" if unit else title)
    return size


def _draw_energies(axes: Any, runs: Sequence[Results]) -> None:
    across = "time" if runs[0].summary["solver"] == "dynamic" else "step"
    width = _label(axes.set_xlabel, runs, across)
    largest = max(_ENERGIES, key=lambda name: np.abs(runs[0].history[name]).max(initial=0))
    height = _label(axes.set_ylabel, runs, largest, "energy")
    for (name, title), style, colour in zip(_ENERGIES.items(), ("-", "--", "-.", ":"), COLOURS, strict=False):
        if name == "energy_kinetic" and not any(run.history[name].any() for run in runs):
            continue
        for number, run in enumerate(runs):  # one run is told by colour; several by colour, and energies by dashes
            look = {"color": colour} if len(runs) == 1 else {"color": COLOURS[number % len(COLOURS)], "ls": style}
            axes.plot(
                run.history[across] / width, run.history[name] / height, lw=1.3, label=None if number else title, **look
            )
    axes.legend(frameon=False, fontsize="small")


def columns_in(table: Table, unit: str) -> list[int]:
    """The columns whose heading gives a unit of the same kind."""
    found = []
    for index, given in enumerate(table.units):
        try:
            if given and conversion(given, unit):
                found.append(index)
        except InputError:
            continue
    return found


def measured_columns(
    table: Table, pair: tuple[str, str], units: list[str], bare_is_si: bool = False
) -> tuple[Floats, list[Floats]]:
    """In SI. Columns are found by name, then by unit, then by place. Two loads against one displacement are a band."""
    across = table.find(pair[0])
    if across is None:
        candidates = columns_in(table, units[0]) or [0]
        if len(candidates) > 1:
            raise InputError(f"has several columns that could be {pair[0]}. Call one so.", file=table.file)
        across = candidates[0]
    named = table.find(pair[1])
    others = [index for index in columns_in(table, units[1]) or range(table.width) if index != across]
    chosen = others if named is None else [named]
    in_si = bare_is_si or "work_external" in table.names  # a run's history.csv
    if not in_si and not all(table.units[index] for index in (across, *chosen)):
        raise InputError('gives no units. Put them in the header, as in "cmod (mm), load (kN)".', file=table.file)
    return table.numbers(across, units[0] or None), [table.numbers(index, units[1] or None) for index in chosen]


def plot_fit(
    run: Results,
    pair: tuple[str, str],
    measured: tuple[Floats, Floats, Floats | None],
    fitted: tuple[Floats, Floats],
    values: str,
) -> Figure:
    """The third of `measured` is the half width of a band, if it is one."""
    figure, (axes,) = new_figure(size=(6.4, 4.2))
    width, height = _label(axes.set_xlabel, [run], pair[0]), _label(axes.set_ylabel, [run], pair[1])
    x, y, half = measured
    _draw_measured(axes, x / width, [y / height] if half is None else [(y - half) / height, (y + half) / height])
    axes.plot(fitted[0] / width, fitted[1] / height, lw=1.4, label=f"fitted:\n{literal(values)}")
    axes.legend(frameon=False, fontsize="small")
    return figure


def _draw_measured(axes: Any, x: Floats, curves: list[Floats]) -> None:
    if len(curves) == 2:
        axes.fill_between(x, *curves, color="0.82", lw=0, label="measured")
    else:
        for number, curve in enumerate(curves):
            axes.plot(x, curve, color="0.55", lw=1, label=None if number else "measured")
