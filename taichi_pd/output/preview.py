"""A picture of a scene before it is run: bodies, notches, constraints, loads and probes."""

from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from ..boundary_conditions.gauges import RegionGauge, SectionGauge
from ..boundary_conditions.loads import Moment
from ..law.tensors import in_space
from ..model.model import Model
from ..scene.probe_keys import OpeningProbe, ReactionProbe
from .bar_meshes import bar_mesh
from .cells import Cells
from .drawn_mesh import DrawnMesh
from .rigid_meshes import rigid_mesh
from .view import aim, draw_bars, draw_rigid, new_plotter, shading, within_sight
from .whole import with_images

_MATERIALS = ("#d9d4c7", "#8fa3b0", "#c9a66b", "#a3b899", "#b59ab5", "#7f7f7f")
_COLOURS = {"crack": "#000000", "constraint": "#0072B2", "load": "#D55E00", "probe": "#007F5F"}


def preview(model: Model, save: Path | None, whole: bool = False) -> None:
    position, planes = in_space(model.nodes.position), model.keys.model.symmetry.model_dump(exclude_none=True)
    rigid = rigid_mesh(model, np.zeros(len(model.boundary.keys))).to_pyvista() if model.boundary.rigid else None
    seen = position if rigid is None else np.vstack([position, within_sight(rigid.points, position)])
    if whole:
        seen = with_images(pv.PolyData(seen).cast_to_unstructured_grid(), planes).points
    bounds = np.array([seen.min(axis=0), seen.max(axis=0)])
    margin = 0.05 * model.extent * np.array([1, 1, 0])
    plotter, solid = new_plotter(bounds, save, (".png",)), model.keys.model.dimension == 3
    lift = np.array([0, 0, 0 if solid else 0.01 * model.extent])  # keeps marks in front of a plane body

    body = DrawnMesh(position, Cells(model).between(), {"material": model.materials.material}).to_pyvista()
    colours = [_MATERIALS[index % len(_MATERIALS)] for index in range(len(model.keys.materials))]
    tints = np.array([pv.Color(colour).int_rgb for colour in colours], np.uint8)[model.materials.material]
    plotter.add_mesh(body, scalars=tints, rgb=True, opacity=0.55 if solid else 1, **shading(bounds))

    if whole and planes:
        plotter.add_mesh(with_images(body, planes).translate(-lift), color=colours[0], opacity=0.35, **shading(bounds))

    labels: dict[tuple[float, ...], list[tuple[str, str]]] = {}

    def mark(kind: str, text: str, points: np.ndarray, size: int = 0) -> None:
        if size:
            plotter.add_points(points + lift * size, color=_COLOURS[kind], point_size=size, lighting=False)
        place = np.round(points.mean(axis=0) / (0.06 * model.extent))  # marks that nearly coincide get one label
        labels.setdefault(tuple(place), []).append((kind, text))
        anchors.setdefault(tuple(place), points.mean(axis=0))

    anchors: dict[tuple[float, ...], np.ndarray] = {}
    for letter, place in planes.items():
        outline = bounds + np.array([-margin, margin]) + lift
        outline[:, "xyz".index(letter)] = place
        plotter.add_mesh(pv.Box(outline.T.ravel()).outline(), color=_COLOURS["constraint"], line_width=2)
        mark("constraint", f"symmetry: {letter}", outline[1:])
    for name, crack in model.keys.cracks.items():
        corners = in_space(np.array(crack.line or crack.polygon))
        plotter.add_mesh(pv.lines_from_points(corners + lift, close=solid), color=_COLOURS["crack"], line_width=4)
        mark("crack", name, corners)
    if model.reinforcement:
        draw_bars(plotter, bar_mesh(model).to_pyvista(), bounds)
        bars = model.reinforcement.bars
        for number, name in enumerate(model.keys.reinforcement):
            points = in_space(bars.position[bars.kind == number])
            mark("crack", name, points[len(points) // 4][None])
    boundary = model.boundary
    for name, holds in boundary.holds.items():
        plate, axes = boundary.plates.get(name), [boundary.keys[hold.value].split(".")[2] for hold in holds]
        states = ["fixed" if boundary.schedules[hold.value] == 0 else "moved" for hold in holds]
        said = ["plate"] * bool(plate) + list(dict.fromkeys(map(" ".join, zip(axes, states, strict=True))))
        mark("constraint", f"{name}: {', '.join(said)}", position[(plate or holds[0]).chosen], 4 if plate else 8)
        if plate:
            plotter.add_points(plate.pivot[None] + 12 * lift, color="black", point_size=9, lighting=False)
    for number, name in enumerate(boundary.load_names):
        loaded, kind = position[boundary.load_shapes[number] != 0], model.keys.loads[name].kind
        mark("load", f"{name}: {kind.replace('_', ' ')}", loaded, 6 if len(loaded) < len(position) / 4 else 0)
        _draw_arrows(plotter, model, number, loaded + lift)
    for name, pressure in boundary.followers.items():
        if isinstance(pressure, Moment):
            mark("load", f"{name}: moment", position[pressure.node], 6)
            continue
        points, normal = (
            position[pressure.facets.node] + in_space(pressure.facets.offset),
            in_space(pressure.facets.normal),
        )
        mark("load", f"{name}: pressure", points, 4)
        spaced = np.unique(np.floor(points / (0.07 * model.extent)), axis=0, return_index=True)[1]
        arrows = -0.04 * model.extent * normal[spaced]
        plotter.add_arrows(points[spaced] - arrows + lift, arrows, color=_COLOURS["load"], lighting=False)
    for (name, strain), shape in zip(model.keys.strains.items(), boundary.strain_shapes, strict=True):
        if shape.any():
            mark("load", f"{name}: {strain.kind}", position[shape != 0], 3 if np.mean(shape != 0) < 0.5 else 0)
    if rigid is not None:
        draw_rigid(plotter, rigid, bounds)
        for number, name in enumerate(model.keys.rigid):
            mark("constraint", f"{name}: rigid", within_sight(rigid.points[rigid["rigid"] == number], position))
    for (name, keys), probe in zip(model.keys.probes.items(), model.probes.values(), strict=True):
        if len(probe.node):
            size = 0 if isinstance(keys, ReactionProbe) else 10 if isinstance(keys, OpeningProbe) else 3
            mark("probe", f"probe {name}", position[probe.node], size)
        elif isinstance(probe.gauge, RegionGauge):
            mark("probe", f"probe {name}", position[probe.gauge.node], 3 * (len(probe.gauge.node) < len(position) / 4))
        elif isinstance(probe.gauge, SectionGauge):
            corners = in_space(probe.gauge.corners)
            plotter.add_mesh(pv.lines_from_points(corners + lift, close=solid), color=_COLOURS["probe"], line_width=3)
            mark("probe", f"probe {name}", corners)

    aim(plotter, bounds + np.array([-margin, margin]))
    _write_labels(plotter, [(anchors[place], lines) for place, lines in labels.items()], bounds.mean(axis=0))
    for row, (name, colour) in enumerate(zip(model.keys.materials, colours, strict=True)):
        swatch = plotter.add_text("oo", position=(14, 12 + 28 * row), font_size=9, color=colour).prop
        swatch.background_color, swatch.background_opacity = colour, 1.0
        plotter.add_text(name, position=(46, 12 + 28 * row), font_size=9)
    plotter.add_text(
        f"{model.scene.name}: {model.node_count:,} nodes", position=(14, plotter.window_size[1] - 36), font_size=10
    )
    if save is None:
        plotter.show(title=model.scene.name)
    else:
        plotter.screenshot(save)
    plotter.close()


def _draw_arrows(plotter: Any, model: Model, number: int, points: np.ndarray) -> None:
    """Along the load, at the time when it is greatest."""
    boundary, dimension = model.boundary, model.keys.model.dimension
    first = boundary.first_load + number * dimension
    end = model.keys.solver.end_time or (
        model.time_step * (model.keys.solver.steps or 1) if model.keys.solver.has_inertia else 1
    )
    values = boundary.values(np.linspace(0, end, 100))
    if peaks := getattr(boundary.schedules[boundary.steered or 0], "peaks", None):
        values[:, boundary.steered] = peaks[0]
    vectors = in_space(values[:, first : first + dimension])
    if (strongest := vectors[np.argmax(np.linalg.norm(vectors, axis=1))]).any():
        _, spaced = np.unique(np.floor(points / (0.1 * model.extent)), axis=0, return_index=True)
        arrows = np.tile(0.05 * model.extent * strongest / np.linalg.norm(strongest), (len(spaced), 1))
        plotter.add_arrows(points[spaced], arrows, color=_COLOURS["load"], lighting=False)


def _write_labels(plotter: Any, labels: list[tuple[np.ndarray, list[tuple[str, str]]]], centre: np.ndarray) -> None:
    for anchor, lines in labels:
        below = anchor[1] < centre[1]
        padded = ["", *(text for _, text in lines)][:: 1 if below else -1]  # the blank line keeps it off the mark
        plotter.add_point_labels(
            [anchor],
            ["\n".join(f"   {text}   " for text in padded)],
            text_color=_COLOURS[lines[0][0]],
            font_size=17,
            bold=False,
            shape=None,
            show_points=False,
            always_visible=True,
            justification_horizontal="right" if anchor[0] > centre[0] + 0.25 * abs(plotter.length) else "left",
            justification_vertical="top" if below else "bottom",
        )
