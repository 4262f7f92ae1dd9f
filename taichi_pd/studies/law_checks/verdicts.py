"""What the checks of a law have found."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...array_types import Floats

AGREE = 0.01


@dataclass(frozen=True)
class LawReport:
    law: str
    failures: dict[str, str]
    """What is wrong, by the name of the check. Empty if the law passes."""
    skipped: dict[str, str]
    strain: Floats
    """The cycles that the longest bond was driven through; or a node, under uniaxial stress."""
    stress: Floats
    dissipated: Floats
    claims: dict[str, str]
    """What each check is of."""
    paths: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)
    """Of a node law: the strain and the stress along each, in the component that it drives."""
    surfaces: dict[str, Floats] = field(default_factory=dict)
    """Of a node law: points of its first yield surface, in the `plane` and along the `meridians`."""

    def __str__(self) -> str:
        lines = [self.law]
        for check, claim in self.claims.items():
            why = self.failures.get(check) or self.skipped.get(check)
            verdict = "FAILED" if check in self.failures else "skipped" if why else "ok"
            lines.append(f"  {verdict:8}{claim}" + (f": {why}" if why else ""))
        return "\n".join(lines)

    def plot(self, path: str | os.PathLike[str]) -> None:
        from ...output.plots import literal, new_figure, save_figure

        figure, panels = new_figure(3, 2) if self.paths else new_figure(2)
        if self.paths:
            self._plot_nodes(panels)
        else:
            _curve(panels[0], self.strain * 1e3, self.stress / 1e6, "bond strain (‰)", "bond stress (MPa)")
            panels[1].plot(self.strain * 1e3, self.dissipated / 1e3, lw=1.2)
            panels[1].set(xlabel="bond strain (‰)", ylabel="work less stored energy (kJ/m³)")
        figure.suptitle(literal(self.law))
        save_figure(figure, Path(path))

    def _plot_nodes(self, panels: list[Any]) -> None:
        for axes, title in zip(panels, ("uniaxial", "shear", "triaxial", "cyclic"), strict=False):
            labels = ("shear angle (‰)", "shear stress (MPa)") if title == "shear" else ("strain (‰)", "stress (MPa)")
            curves = {name: curve for name, curve in self.paths.items() if name.startswith(title)}
            for name, (strain, stress) in curves.items():
                _curve(axes, strain * 1e3, stress / 1e6, *labels, label=name.partition(" ")[2])
            axes.set_title(title)
            if len(curves) > 1:
                axes.legend(frameon=False)
        sections = {
            "plane": ("σxx", "σyy", "in plane stress"),
            "meridians": ("pressure", "σxx − σyy", "with σyy = σzz"),
        }
        for axes, (name, (x, y, title)) in zip(panels[4:], sections.items(), strict=True):
            points = self.surfaces[name] / 1e6
            _curve(axes, points[:, 0], points[:, 1], f"{x} (MPa)", f"{y} (MPa)")
            axes.set_title(f"first yield, {title}" if np.isfinite(self.surfaces[name]).any() else "it does not yield")
        panels[4].set_aspect("equal", "datalim")


def _curve(axes: Any, x: Floats, y: Floats, xlabel: str, ylabel: str, label: str = "") -> None:
    axes.plot(x, y, lw=1.2, label=label)
    axes.axhline(0, color="0.6", lw=0.8, zorder=1)
    axes.set(xlabel=xlabel, ylabel=ylabel)


def make_checks(
    checks: dict[str, Callable[[], str | None]], skipped: dict[str, str]
) -> tuple[dict[str, str], dict[str, str]]:
    """The failures, and what was skipped. Each check gives its problem, and all need that of `finite` to pass."""
    if problem := checks["finite"]():
        return {"finite": problem}, {name: "the NaN comes first" for name in checks if name != "finite"}
    return {name: problem for name, check in checks.items() if name not in skipped and (problem := check())}, skipped


def lost_energy_problem(strain: Floats, work: Floats, energy: Floats, counted: Floats | None) -> str | None:
    """Along one path. `counted` is what the law says that it has dissipated."""
    lost, scale = work - energy, np.abs(work).max()
    if len(fell := np.flatnonzero(np.maximum.accumulate(lost) - lost > 0.2 * AGREE * scale)):
        going = "rises" if strain[fell[0]] > strain[fell[0] - 1] else "falls"
        return (
            f"work less `energy` falls as the strain {going} through {strain[fell[0]]:.4g}. "
            "Either the law makes energy, or `energy` is not what unloading gives back."
        )
    if counted is not None and abs(counted - lost)[worst := np.argmax(np.abs(counted - lost))] > AGREE * scale:
        found = f"`dissipated` gives {counted[worst]:.4g} J/m³ at a strain of {strain[worst]:.4g}"
        return f"{found}, but work less `energy` is {lost[worst]:.4g}."
    return None
