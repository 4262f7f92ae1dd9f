"""What a validation study is made of, and the drawing that they have in common."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...output.results import Results
from ...scene.load import SceneSource

Cases = dict[str, tuple[SceneSource, Mapping[str, Any]]]  # by label: a scene and its overrides
Runs = dict[str, Results]
NO_FIELDS = {"output.fields_every": 0}


@dataclass(frozen=True)
class Finding:
    name: str
    value: float
    published: str = ""
    low: float = -np.inf  # the range that counts as agreement
    high: float = np.inf

    @property
    def verdict(self) -> str:
        if np.isinf([self.low, self.high]).all():
            return ""
        return "ok" if self.low <= self.value <= self.high else "MISS"


def near(name: str, value: float, published: float, share: float, source: str) -> Finding:
    return Finding(
        name, value, f"{published:.4g} ± {100 * share:g}% ({source})", published * (1 - share), published * (1 + share)
    )


@dataclass(frozen=True)
class Study:
    cases: Callable[[bool], Cases]  # given whether to be quick
    report: Callable[[Runs], tuple[Figure, list[Finding]]]


def peak(run: Results) -> float:
    """In kN."""
    return float(run.history["load"].max() / 1e3)


def passed_peak(run: Results) -> float:
    """In N. It is NaN, which meets no requirement, if the load is still rising at the end."""
    load = run.history["load"]
    return float(load.max() if load[-1] < load.max() else np.nan)


def draw_curves(axes: Any, runs: Runs, across: str = "cmod", title: str = "") -> None:
    for label, run in runs.items():
        axes.plot(run.history[across] * 1e3, run.history["load"] / 1e3, lw=1.3, label=label)
    axes.set(xlabel=f"{'CMOD' if across == 'cmod' else across} (mm)", ylabel="load (kN)")
    axes.set_title(title, fontsize="medium")
    axes.locator_params(axis="x", nbins=5)
    if len(runs) > 1:
        axes.legend(frameon=False, fontsize="small")


def draw_field(axes: Any, run: Results, field: str, title: str = "", frame: int = -1, most: float = 1.0) -> Any:
    """A field of a 2D lattice, each node a filled square, with the pre-cracks in white."""
    mesh, spacing = run.mesh(frame), run.summary["derived"]["spacing"]
    index = np.floor(mesh.points[:, :2] / spacing).astype(int)
    low, high = index.min(axis=0), index.max(axis=0) + 1
    picture = np.full(high - low, np.nan)
    notch = mesh["precrack"] > 0.8 * max(mesh["precrack"].max(), 1e-9)
    picture[tuple((index - low).T)] = np.where(notch, np.nan, mesh[field])
    extent = 1e3 * spacing * np.array([low[0], high[0], low[1], high[1]])
    image = axes.imshow(picture.T, origin="lower", extent=extent, vmin=0, vmax=most, interpolation="nearest")
    axes.grid(False)
    axes.set(xlabel="x (mm)", ylabel="y (mm)")
    axes.set_title(title, fontsize="medium")
    return image


def points_over(run: Results, field: str, least: float, frame: int = -1) -> np.ndarray:
    """Where a field is above `least`, in mm."""
    mesh = run.mesh(frame)
    return np.asarray(mesh.points[mesh[field] > least, :2] * 1e3)
