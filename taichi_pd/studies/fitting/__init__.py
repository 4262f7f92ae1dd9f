"""Adjusting a scene's numbers until its run matches a measured curve."""

import json
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ...array_types import Floats
from ...errors import InputError, RunError, suggest, warn
from ...inputs.tables import read_table
from ...output.files import write_json, write_text
from ...output.folder import claimed
from ...output.plots import measured_columns, plot_fit, save_figure
from ...output.results import Results
from ...scene.identity import as_written
from ...scene.load import Scene, SceneSource, load_scene
from ...scene.schema import ENERGIES
from ..cases import Case, Pool, pool
from .curves import Comparison, Curve
from .optimum import judge, minimise
from .unknowns import Bounds, Unknown, read_unknown

FORMAT = 1  # of fit.json
_LEAN = {"output.fields_every": 0}
_FAR = 30  # curves whose sizes differ by this factor have a wrong unit
_POOR = 0.1  # a misfit


def fit(
    scene: SceneSource,
    measured: str | os.PathLike[str],
    *,
    x: str,
    y: str,
    vary: Iterable[str] | Mapping[str, Bounds],
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    arch: str | None = None,
    precision: str | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Vary some keys until the probe `y`, against the probe `x`, matches the table `measured`.

    `vary` lists dotted keys, each of which may end in `=LOW:HIGH`; or it maps them to a pair of bounds, or to None.
    Returns the contents of fit.json. Under MPI, only the leading process gets them.
    """
    base = load_scene(scene, overrides)
    unknowns = [read_unknown(base, key, bounds) for key, bounds in _bounds_by_key(vary).items()]
    curve, folder = _read_curve(Path(measured), base, (x, y)), Path(output or Path("runs") / f"{base.name}-fit")
    # A law that was given as a class may exist in this process alone.
    here = any(isinstance(material["law"], type) for material in base.data["materials"].values())
    with pool(workers, arch, precision, quiet=True, here=here) as processes:
        if not processes:
            return {}
        with claimed(folder, reuse=True, marks=(".taichi-pd-fit.lock", "fit.json")):
            trials = _Trials(base, unknowns, (x, y), processes, folder, progress)
            result = trials.fit(curve, Path(measured).name)
    for note in result["warnings"]:
        warn(base.file, "fit", note)
    return result


def _bounds_by_key(vary: Iterable[str] | Mapping[str, Bounds]) -> dict[str, Bounds]:
    found: dict[str, Bounds] = dict(vary) if isinstance(vary, Mapping) else {}
    for text in () if isinstance(vary, Mapping) else [vary] if isinstance(vary, str) else vary:
        key, equals, bounds = (part.strip() for part in text.partition("="))
        if key in found:
            raise InputError("is named twice. Name it once.", key)
        if equals and bounds.count(":") != 1:
            raise InputError(f"has the bounds {bounds!r}. Write them as LOW:HIGH.", key)
        low, _, high = bounds.partition(":")
        found[key] = (low.strip(" \"'"), high.strip(" \"'")) if equals else None
    if not found:
        raise InputError("has nothing to vary. Give --vary KEY.", "fit")
    return found


def _read_curve(path: Path, scene: Scene, pair: tuple[str, str]) -> Curve:
    units = {name: probe.unit for name, probe in scene.keys.probes.items()}
    units |= {"time": "s"} | dict.fromkeys(ENERGIES, "J")
    for name, option in zip(pair, ("--x", "--y"), strict=True):
        if name not in units:
            raise InputError(f"the scene has no probe {name!r}. {suggest(name, units)}", option, scene.file)
    x, columns = measured_columns(read_table(path), pair, [units[name] for name in pair], bare_is_si=True)
    if not 1 <= len(columns) <= 2:
        problem = f"has {len(columns)} columns that could be {pair[1]}"
        raise InputError(f"{problem}. Call one so, or keep only the two of a band.", file=str(path))
    if len(x) < 5 or not np.ptp(x) or not np.ptp(columns):
        raise InputError("holds no curve. It needs five rows or more, and both values must change.", file=str(path))
    y = np.mean(columns, axis=0)
    return Curve(x * _sign(x), y * _sign(y), np.abs(columns[0] - y) if len(columns) == 2 else None)


def _sign(values: Floats) -> float:
    """Some machines count down, and so do some probes."""
    return float(np.sign(values[np.argmax(np.abs(values))])) or 1.0


class _Trials:
    """Each is a run folder that is named by its scene. So a fit that is started again finds the same ones done."""

    def __init__(
        self, base: Scene, unknowns: list[Unknown], pair: tuple[str, str], processes: Pool, folder: Path, progress: bool
    ) -> None:
        self._base, self._unknowns, self._pair = base, unknowns, pair
        self._pool, self._folder, self._progress = processes, folder, progress
        self._cases: dict[str, Case] = {}

    def fit(self, measured: Curve, source: str) -> dict[str, Any]:
        start = np.zeros(len(self._unknowns))
        self._say(f"running the scene as it starts: {self._label(start)}")
        (first,) = self._run([start])
        if first.error:
            raise RunError(f"the scene does not run with its starting values: {first.error}")
        comparison = self._comparison(measured, self._curve(first.results), source)

        def residuals(places: Sequence[Floats]) -> list[Floats | None]:
            return [
                None if case.error else comparison.residuals(self._curve(case.results)) for case in self._run(places)
            ]

        def report(place: Floats, misses: Floats) -> None:
            self._say(f"{len(self._cases):3} runs, misfit {_misfit(misses):.2%}: {self._label(place)}")

        optimum = minimise(self._unknowns, residuals, self._pool.workers, report)
        (best,), (errors, notes) = self._run([optimum.place]), judge(self._unknowns, optimum)
        curve, misfit = self._curve(best.results), _misfit(optimum.residuals)
        if (reach := min(comparison.reach, curve.x.max())) < 0.95 * measured.x.max():
            share = f"{reach / measured.x.max():.0%} of the measured {self._pair[0]}"
            notes.append(f"The runs reach only {share}, and the rest was not compared. Load the scene further.")
        if misfit > _POOR:
            notes.append(f"The best curve is still {misfit:.0%} of the peak away. Check the scene, or vary other keys.")
        result = {
            "format": FORMAT,
            "about": "These values are fitted to a curve, and not measured. They are in SI.",
            "measured": source,
            "x": self._pair[0],
            "y": self._pair[1],
            "values": {each.key: each.value(at) for each, at in zip(self._unknowns, optimum.place, strict=True)},
            "uncertainty": errors,
            "bounds": {each.key: [each.low, each.high] for each in self._unknowns},
            "misfit": misfit,
            "inside_band": comparison.share_inside(curve),
            "warnings": [*notes, *best.warnings],
            "runs": len(self._cases),
            "failed_runs": sum(case.error is not None for case in self._cases.values()),
            "best_run": best.results.folder.relative_to(self._folder).as_posix(),
        }
        self._write(result, optimum.place, measured, best.results)
        return result

    def _comparison(self, measured: Curve, first: Curve, source: str) -> Comparison:
        for name, theirs, ours in zip(self._pair, (measured.x, measured.y), (first.x, first.y), strict=True):
            if not theirs.max() / _FAR < ours.max() < theirs.max() * _FAR:
                problem = f"has a greatest {name} of {theirs.max():.3g}, where the scene gives {ours.max():.3g}, in SI"
                raise InputError(f'{problem}. Put the units in the header, as in "cmod (mm)".', file=source)
        comparison = Comparison(measured, first.x.max())
        if len(comparison) < len(self._unknowns) + 3:
            raise InputError("has too few points within the scene's range. Load the scene further.", file=source)
        return comparison

    def _write(self, result: dict[str, Any], place: Floats, measured: Curve, best: Results) -> None:
        scene = as_written(load_scene(self._base, self._settings(place)), self._folder)
        heading = [f"These values are fitted to {json.dumps(result['measured'])}, and not measured:", *result["values"]]
        write_text(self._folder / "scene.toml", "".join(f"# {line}\n" for line in heading) + tomli_w.dumps(scene))
        curve, label = self._curve(best), self._label(place).replace(", ", "\n")
        figure = plot_fit(best, self._pair, (measured.x, measured.y, measured.half_width), (curve.x, curve.y), label)
        save_figure(figure, self._folder / "fit.png")
        write_json(self._folder / "fit.json", result)

    def _run(self, places: Sequence[Floats]) -> list[Case]:
        labels = [self._label(place) for place in places]
        new = {
            label: Case(label, self._base, self._settings(place) | _LEAN)
            for label, place in zip(labels, places, strict=True)
            if label not in self._cases
        }
        self._pool.run(list(new.values()), self._folder / "trials")
        self._cases |= new
        for case in new.values():
            if case.error and len(self._cases) > 1:
                self._say(f"a trial failed, and the fit goes on: {case.label}: {case.error}")
        return [self._cases[label] for label in labels]

    def _curve(self, run: Results) -> Curve:
        x, y = (run.history[name] for name in self._pair)
        return Curve(x * _sign(x), y * _sign(y))

    def _settings(self, place: Floats) -> dict[str, Any]:
        return {each.key: each.written(each.value(at)) for each, at in zip(self._unknowns, place, strict=True)}

    def _label(self, place: Floats) -> str:
        return ", ".join(f"{key.split('.')[-1]} = {value}" for key, value in self._settings(place).items())

    def _say(self, line: str) -> None:
        if self._progress:
            print(line, file=sys.stderr, flush=True)


def _misfit(residuals: Floats) -> float:
    return float(np.sqrt(np.mean(residuals**2)))
