"""The unloading ratio β of each cycle in a load-CMOD record, by the paper's construction.

A cycle unloads from a point P to x₁ on the CMOD axis. A line through P with the initial stiffness
meets that axis at x₂. Then β = x₁/x₂.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import find_peaks

from ..array_types import Floats
from ..errors import InputError
from ..inputs.tables import Table, read_table
from ..output.plots import columns_in, new_figure

_DEPTH = 0.5  # an unloading must shed this share of the load that it starts from


@dataclass(frozen=True)
class Cycle:
    start: tuple[float, float]  # P, as (CMOD, load)
    residual: float  # x₁
    elastic: float  # x₂

    @property
    def ratio(self) -> float:
        return self.residual / self.elastic


@dataclass(frozen=True)
class Record:
    """In the file's own units, on which β does not depend."""

    cmod: Floats
    load: Floats
    labels: tuple[str, str]
    cycles: list[Cycle]

    def figure(self) -> Figure:
        figure, (left, right) = new_figure(2)
        left.plot(self.cmod, self.load, color="0.6", lw=0.9, label="record")
        for number, cycle in enumerate(self.cycles, 1):
            x, y = cycle.start
            for foot, style, colour, name in (
                (cycle.residual, "-", "#0072B2", "to x₁"),
                (cycle.elastic, "--", "#D55E00", "initial slope, to x₂"),
            ):
                left.plot([x, foot], [y, 0], style, color=colour, lw=1.1, label=name if number == 1 else None)
            left.annotate(str(number), cycle.start, (3, 3), textcoords="offset points")
        left.set(xlabel=self.labels[0], ylabel=self.labels[1])
        left.legend(frameon=False, fontsize="small")
        numbers = range(1, len(self.cycles) + 1)
        right.plot(numbers, [cycle.ratio for cycle in self.cycles], "o-")
        right.set(
            xlabel="cycle",
            ylabel="unloading ratio β = x₁/x₂",
            xticks=numbers[:: 1 + len(numbers) // 15],
            ylim=(0, 1.05),
        )
        return figure


def read_record(path: Path, cmod: str | None = None, load: str | None = None) -> Record:
    table = read_table(path)
    columns = _column(table, cmod, ("cmod", "opening"), "m", 0), _column(table, load, ("load", "force"), "N", 1)
    if columns[0] == columns[1]:
        raise InputError(
            "would give one column for both CMOD and load. Name them with --cmod and --load.", file=table.file
        )
    x, y = (table.numbers(index) for index in columns)
    x, y = (values * (np.sign(values[np.argmax(np.abs(values))]) or 1) for values in (x, y))  # some machines count down
    units = [table.units[index] for index in columns]
    if "work_external" in table.names:  # a run's history.csv
        x, y, units = x * 1e3, y / 1e3, ["mm", "kN"]
    labels = [f"{name} ({unit})" if unit else name for name, unit in zip(("CMOD", "load"), units, strict=True)]
    if not (cycles := find_cycles(x, y)):
        raise InputError(
            "has no cycle that unloads by half or more. Check the columns, with --cmod and --load.", file=table.file
        )
    return Record(x, y, (labels[0].replace("$", ""), labels[1].replace("$", "")), cycles)


def _column(table: Table, given: str | None, names: tuple[str, ...], unit: str, place: int) -> int:
    if given:
        return table.index(given)
    found = table.find(*names)
    candidates = [i for i, name in enumerate(table.names) if names[0] in name.casefold()] or columns_in(table, unit)
    if found is None and len(candidates) != 1 and table.width > 2:
        raise InputError(f"does not say which column is the {names[0]}. Give --{names[0]}.", file=table.file)
    return found if found is not None else candidates[0] if len(candidates) == 1 else place


def noise_of(values: Floats) -> float:
    """The standard deviation, were it white."""
    return float(1.5 * np.median(np.abs(np.diff(values, 3))) / np.sqrt(20)) if len(values) >= 8 else 0.0


def find_troughs(load: Floats) -> tuple[np.ndarray, float]:
    """Where the load has fallen by more than noise could make it; and how much that is."""
    depth = max(8 * noise_of(load), 0.03 * load.max())
    return find_peaks(-np.append(load, load.max()), prominence=depth)[0], depth


def find_cycles(cmod: Floats, load: Floats) -> list[Cycle]:
    """An unloading is a fall of the load during which the crack closes."""
    if len(load) < 8 or load.max() <= 0:
        return []
    troughs = find_troughs(load)[0]
    stiffness, origin = _initial_line(cmod, load, troughs[0] if len(troughs) else len(load))
    cycles = []
    for begin, trough in zip([0, *troughs], troughs, strict=False):
        crest = begin + int(np.argmax(load[begin : trough + 1]))
        # P is the corner between softening and unloading. Adding a share of the load keeps noise from moving it.
        corner = crest + int(np.argmax((cmod + load / stiffness / 2)[crest : trough + 1]))
        top, x, y = load[corner], cmod[corner : trough + 1], load[corner : trough + 1]
        if len(x) < 2 or y[-1] > (1 - _DEPTH) * top or top <= 0:
            continue
        foot = max(2, int(np.sum(y < y[-1] + 0.3 * (top - y[-1]))))  # the branch bends as the crack closes
        residual = float(np.polyfit(y[-foot:], x[-foot:], 1)[1]) if np.ptp(y[-foot:]) else float(x[-1])
        elastic = float(cmod[corner] - top / stiffness)
        if elastic - origin > 0 and residual < cmod[corner]:
            cycles.append(Cycle((float(cmod[corner]), float(top)), residual, elastic))
    return cycles


def _initial_line(cmod: Floats, load: Floats, end: int) -> tuple[float, float]:
    """The stiffness up to 40 % of the first peak, and the CMOD at which that line starts."""
    rising = max(int(np.argmax(load[:end] > 0.4 * load[:end].max())), 3)
    if not np.ptp(load[:rising]):
        return np.inf, 0.0
    compliance, origin = np.polyfit(load[:rising], cmod[:rising], 1)
    return (1 / compliance if compliance > 0 else np.inf), float(origin)
