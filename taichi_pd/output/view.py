"""Pictures of a run's fields, with PyVista."""

import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from ..errors import InputError, suggest
from .display import engineering, written
from .results import Results

_COMPONENTS = {
    "displacement": ("x", "y", "z"),
    "velocity": ("x", "y", "z"),
    "stress": ("xx", "yy", "zz", "xy", "yz", "xz"),
}
_UNITS = {"displacement": "m", "velocity": "m/s", "stress": "Pa", "crack_width": "m", "confinement": "Pa"}
_SHARES = ("damage", "damage_compression", "plastic_concentration", "precrack")
_WIDTH = 1400  # pixels


def new_plotter(bounds: np.ndarray, save: Path | None, suffixes: tuple[str, ...]) -> Any:
    """A window shaped to the model; or, to save to, no window."""
    if save is not None and save.suffix.lower() not in suffixes:
        raise InputError(f"cannot be written. End the name with {' or '.join(suffixes)}.", "--save", str(save))
    has_screen = sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if not has_screen:
        from ctypes.util import find_library

        if save is None:
            raise InputError("there is no screen to show it on. Add --save picture.png.", "view")
        if find_library("OSMesa"):
            os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkOSOpenGLRenderWindow")
        elif not find_library("EGL"):
            raise InputError("drawing with no screen needs OSMesa. Install it (Debian: libosmesa6).", "--save")
    size = np.ptp(bounds, axis=0)
    height = 900 if size[2] else int(np.clip(_WIDTH * size[1] / max(size[0], 1e-30) + 260, 520, 1100))
    width = _WIDTH if size[2] else int(np.clip((height - 260) * size[0] / max(size[1], 1e-30) + 100, 800, _WIDTH))
    plotter = pv.Plotter(off_screen=save is not None, window_size=[width, height], theme=pv.themes.DocumentTheme())
    if save is not None:
        save.parent.mkdir(parents=True, exist_ok=True)
        plotter.enable_anti_aliasing("ssaa")
    return plotter


def shading(bounds: np.ndarray) -> dict[str, Any]:
    """Light shows a solid's shape. On a plane model it would only falsify the colours."""
    return {"ambient": 0.3, "diffuse": 0.75} if np.ptp(bounds[:, 2]) else {"lighting": False}


def aim(plotter: Any, bounds: np.ndarray) -> None:
    """Face a plane model squarely, with room for the legend below; see a solid one from above, with y up."""
    size, centre = np.ptp(bounds, axis=0), bounds.mean(axis=0)
    if size[2]:
        plotter.view_vector((0.55, 0.4, 1), viewup=(0, 1, 0))
        plotter.reset_camera(bounds=bounds.T.ravel())
        plotter.camera.zoom(1.25 if size[1] < 0.75 * np.linalg.norm(size) else 0.85)  # a column must fit too
        return
    width, height = plotter.window_size
    per_pixel = max(size[0] / (width - 120), size[1] / (height - 240))
    centre = centre - [0, 35 * per_pixel, 0]
    plotter.enable_parallel_projection()
    plotter.camera_position = [centre + np.array([0, 0, 3 * size.max()]), centre, (0, 1, 0)]
    plotter.camera.parallel_scale = per_pixel * height / 2
    plotter.reset_camera_clipping_range()


def within_sight(points: np.ndarray, specimen: np.ndarray) -> np.ndarray:
    """A floor may be far larger than the specimen, and must not set the size of the picture."""
    margin = 0.3 * np.ptp(specimen, axis=0).max()
    return np.asarray(np.clip(points, specimen.min(axis=0) - margin, specimen.max(axis=0) + margin))


def draw_rigid(plotter: Any, mesh: Any, bounds: np.ndarray) -> None:
    solid = bool(np.ptp(bounds[:, 2]))
    look = {"color": "#6e7681", "opacity": 0.6 if solid else 1, **shading(bounds)}
    plotter.add_mesh(mesh.triangulate(), name="rigid", reset_camera=False, **look)


def draw_bars(plotter: Any, mesh: Any, bounds: np.ndarray) -> None:
    """In front of a plane model. With a state, they are coloured by their stress."""
    mesh = mesh.translate([0, 0, 0 if np.ptp(bounds[:, 2]) else 0.01 * np.ptp(bounds, axis=0).max()])
    look: dict[str, Any] = {"color": "#8B2E16"}
    if "stress" in mesh.cell_data:
        unit, size = engineering("Pa", mesh["stress"])
        most, bar = np.abs(mesh["stress"]).max() / size or 1.0, _scalar_bar(plotter, f"bar stress ({unit})", 0.55, 0.38)
        look = {"scalars": mesh["stress"] / size, "cmap": "coolwarm", "clim": (-most, most), "scalar_bar_args": bar}
    plotter.add_mesh(mesh, name="bars", line_width=7, lighting=False, reset_camera=False, **look)


def _scalar_bar(plotter: Any, title: str, left: float, width: float) -> dict[str, Any]:
    place = {"position_x": left, "position_y": 0.03, "width": width, "height": 60 / plotter.window_size[1]}
    return place | {"title": f"{title}\n", "title_font_size": 20, "label_font_size": 18, "fmt": "%.3g"}


def _components(mesh: Any) -> dict[str, tuple[str, int]]:
    """By name, the field and the column of each. A law's tensor has nine columns, and its list is numbered from 0."""
    found: dict[str, tuple[str, int]] = {}
    for name, values in mesh.point_data.items():
        count = values.shape[1] if values.ndim > 1 else 0
        parts = _COMPONENTS.get(name) or ([a + b for a in "xyz" for b in "xyz"] if count == 9 else range(count))
        found |= {f"{name}_{part}": (name, column) for column, part in enumerate(parts)}
    return {name: place for name, place in found.items() if name not in mesh.point_data}


class RunView:
    def __init__(
        self, run: Results, field: str | None, scale: float | None, frame: int, save: Path | None, whole: bool = False
    ) -> None:
        self._run, self._save, self._mesh = run, save, partial(run.mesh, whole=whole)
        last = self._mesh()
        self.fields = [name for name in last.point_data if name not in ("vtkGhostType", "joins_image")]
        self._components = _components(last)
        self.fields += self._components
        self.field = field or ("damage" if last["damage"].any() else "displacement")
        if self.field not in self.fields:
            raise InputError(f"there is no field {self.field!r}. {suggest(self.field, self.fields)}", "--field")
        run.mesh(frame)  # refuses a frame that is not there
        self.frame = frame % len(run.times)
        moved = np.linalg.norm(last["displacement"], axis=1).max()
        self.scale = float(f"{max(0.02 * last.length / moved, 1):.1g}") if scale is None and moved else scale or 0.0
        ends = np.vstack([last.points, last.points + self.scale * last["displacement"]])
        if "rigid" in run.parts:
            rigid = self._mesh(part="rigid")
            ends = np.vstack([ends, within_sight(rigid.points + self.scale * rigid["displacement"], ends)])
        self._bounds, self._last = np.array([ends.min(axis=0), ends.max(axis=0)]), last
        self.plotter = new_plotter(self._bounds, save, (".png", ".gif"))
        self.draw()
        aim(self.plotter, self._bounds)

    def draw(self) -> None:
        mesh, plotter = self._mesh(self.frame), self.plotter
        # An animation keeps the colours of its last frame.
        values, final = self.values(mesh), self.values(self._last if self._is_animation else mesh)
        whole = self._components[self.field][0] if self.field in self._components else self.field
        unit, size = engineering(_UNITS.get(whole, ""), final)
        signed = self.field in self._components or self.field == "stress"
        most = (np.percentile(np.abs(final), 99.5) if signed else final.max()) / size or 1.0
        limits = (-most, most) if signed else (0, 1) if self.field in _SHARES else (min(final.min() / size, 0), most)
        title = "stress, greatest principal" if self.field == "stress" else self.field.replace("_", " ")
        mesh.points = mesh.points + self.scale * mesh["displacement"]
        for old in list(plotter.scalar_bars.keys()):
            plotter.remove_scalar_bar(old)
        reinforced = "reinforcement" in self._run.parts
        bar = _scalar_bar(
            plotter, f"{title} ({unit})" if unit else title, *((0.07, 0.38) if reinforced else (0.25, 0.5))
        )
        look = {"cmap": "coolwarm" if signed else "viridis", "clim": limits, **shading(self._bounds)}
        look["opacity"] = 0.5 if reinforced and np.ptp(self._bounds[:, 2]) else 1
        plotter.add_mesh(
            mesh, scalars=values / size, name="body", scalar_bar_args=bar, reset_camera=False, point_size=3, **look
        )
        for name in self._run.parts:
            part = self._mesh(self.frame, name)
            part.points = part.points + self.scale * part["displacement"]
            (draw_rigid if name == "rigid" else draw_bars)(plotter, part, self._bounds)
        time = self._run.times[self.frame]
        when = written(time, "s") if self._run.summary["solver"] == "dynamic" else f"{time:.4g}"
        plotter.add_text(
            f"time {when}, displacement × {self.scale:g}",
            name="caption",
            position=(14, plotter.window_size[1] - 36),
            font_size=10,
        )

    def show(self) -> None:
        if self._save is None:
            self.add_controls()
            self.plotter.show(title=self._run.folder.name)
        elif self._is_animation:
            from PIL import Image

            pictures = []
            for self.frame in range(len(self._run.times)):  # noqa: B020
                self.draw()
                self.plotter.render()
                pictures.append(Image.fromarray(self.plotter.screenshot(return_img=True)))
            pictures[0].save(self._save, save_all=True, append_images=pictures[1:], duration=150, loop=0)
        else:
            self.plotter.screenshot(self._save)
        self.plotter.close()

    def add_controls(self) -> None:
        def setting(name: str, convert: Callable[[Any], Any]) -> Callable[[Any], None]:
            def change(value: Any) -> None:
                setattr(self, name, convert(value))
                self.draw()

            return change

        def place(left: float) -> dict[str, Any]:
            return {"pointa": (left, 0.92), "pointb": (left + 0.18, 0.92), "style": "modern"}

        plotter, frames, scales = self.plotter, (0, max(len(self._run.times) - 1, 0.4)), (0, 3 * self.scale + 1)
        self.sliders = [
            plotter.add_slider_widget(
                callback=setting("frame", round), rng=frames, value=self.frame, title="frame", fmt="%.0f", **place(0.3)
            ),
            plotter.add_slider_widget(
                callback=setting("scale", float), rng=scales, value=self.scale, title="scale", fmt="%.0f", **place(0.53)
            ),
            plotter.add_text_slider_widget(
                callback=setting("field", str), data=self.fields, value=self.fields.index(self.field), **place(0.76)
            ),
        ]

    @property
    def _is_animation(self) -> bool:
        return self._save is not None and self._save.suffix.lower() == ".gif"

    def values(self, mesh: Any) -> np.ndarray:
        if self.field == "stress":
            return np.linalg.eigvalsh(mesh["stress"][:, [[0, 3, 5], [3, 1, 4], [5, 4, 2]]])[:, -1]
        if self.field in mesh.point_data:
            values = np.asarray(mesh[self.field], float)
            return values if values.ndim == 1 else np.linalg.norm(values, axis=1)
        name, column = self._components[self.field]
        return np.asarray(mesh[name][:, column])
