"""A simply supported beam of rectangular section, in three-point or four-point bending."""

import math
from functools import cached_property
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from ...errors import InputError
from ...inputs.section import require_one_of
from ...inputs.units import Length
from .member import FALL, MM, PAD, Area, Keys, Ratio, Reinforced, Strength, box, to_failure

_BAR_PITCH, _THICKEST = 75 * MM, 30 * MM  # of the bars that are assumed: across the width, and before another layer
_TRAVEL = 0.025  # of the shear span
_CRACKED = 0.055  # of that travel. Before it, the load falls only at the first flexural cracks.


class Beam(Reinforced):
    """Half of a simply supported beam, in plane stress. Its `load` is the shear force."""

    width: Length
    """Of the section."""
    effective_depth: Length
    """From the top to the middle of the main bars."""
    depth: Length | None = None
    """Default: enough for the bars and a cover of 30 mm, or of a twentieth of the effective depth."""
    shear_span: Length
    """From the middle of a support to that of the nearest load."""
    span: Length | None = None
    """With twice the shear span, there is one load. Default: two, with the effective depth between their plates."""
    steel_area: Area | None = None
    """Of the main bars."""
    steel_ratio: Annotated[Ratio, Field(gt=0)] | None = None
    """In its place: that area, over the width times the effective depth."""
    bar_diameter: Length | None = None
    """Default: that of a bar at every 75 mm of the width and at least two, in layers if they would be over 30 mm."""
    stirrup_ratio: Ratio = 0.0
    """Their area, over the width times their spacing."""
    stirrup_spacing: Length | None = None
    """Default: a quarter of the depth."""
    stirrup_strength: Strength = 0.0
    """At yield. Default: that of the main bars."""
    web_ratio: Ratio = 0.0
    """Likewise, of horizontal bars in the web. They lie in three layers."""
    web_strength: Strength = 0.0
    """At yield. Default: that of the main bars."""
    load_plate: Length | None = None
    """Its length along the beam. Default: 0.3 of the effective depth."""
    support_plate: Length | None = None
    """Likewise."""

    symbols: ClassVar[dict[str, str]] = Reinforced.symbols | {
        "b": "width",
        "d": "effective_depth",
        "h": "depth",
        "a": "shear_span",
        "As": "steel_area",
        "rho": "steel_ratio",
        "rho_l": "steel_ratio",
        "bar": "bar_diameter",
        "rho_v": "stirrup_ratio",
        "s": "stirrup_spacing",
        "fyv": "stirrup_strength",
        "rho_h": "web_ratio",
        "fyh": "web_strength",
        "top_plate": "load_plate",
        "bottom_plate": "support_plate",
    }

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        require_one_of(self, "steel_area", "steel_ratio")
        if self.depth and self.depth <= self.effective_depth:
            raise InputError("must be more than the effective depth. Raise it.", "depth")
        if self.span and self.span < 2 * self.shear_span * (1 - 1e-9):
            raise InputError("is less than twice the shear span. Raise it.", "span")
        if self._area > 0.12 * self.width * self.effective_depth:
            raise InputError("is over 12% of the section. Check its unit, and that of the section.", "steel_area")
        return self

    @property
    def _area(self) -> float:
        return self.steel_area or (self.steel_ratio or 0) * self.width * self.effective_depth

    @cached_property
    def _layers(self) -> tuple[int, int, float]:
        """How many there are, the bars in each, and their diameter."""
        if self.bar_diameter:
            count = max(round(self._area / (math.pi / 4 * self.bar_diameter**2)), 1)
            layers = math.ceil(count / max(int(self.width / (2.5 * self.bar_diameter)), 1))
            each = math.ceil(count / layers)
        else:
            each = max(int(self.width / _BAR_PITCH + 1e-9), 2)
            layers = math.ceil(self._area / each / (math.pi / 4 * _THICKEST**2))
        return layers, each, math.sqrt(4 / math.pi * self._area / (layers * each))

    @property
    def _depth(self) -> float:
        layers, _, diameter = self._layers
        return self.depth or self.effective_depth + max(30 * MM, self.effective_depth / 20) + (layers - 0.5) * diameter

    def variables(self) -> dict[str, float]:
        return {
            "effective depth (mm)": self.effective_depth / MM,
            "a/d": self.shear_span / self.effective_depth,
            "steel ratio (%)": 100 * self._area / (self.width * self.effective_depth),
            "fc (MPa)": self.compressive_strength / 1e6,
        }

    def _sections(self) -> Keys:
        depth, effective, arm = self._depth / MM, self.effective_depth / MM, self.shear_span / MM
        spacing = depth / self.nodes

        def on_grid(length: float) -> float:
            return spacing * round(length / spacing)

        top, bottom = (
            max(on_grid(plate / MM if plate else 0.3 * effective), 2 * spacing)
            for plate in (self.load_plate, self.support_plate)
        )
        ram = max(self.span / MM / 2 - arm, 0.0) if self.span else on_grid(effective / 2) + top / 2
        is_central, support, thick = ram < spacing / 2, ram + arm, 2 * spacing
        above, below = max(on_grid(ram - top / 2), 0.0), on_grid(support - bottom / 2)
        length = below + bottom + on_grid(0.6 * effective)
        lowered = {"y": {"time": [0, 1], "value": [0, -_TRAVEL * arm]}}
        turning = {} if is_central else {"rotation": "free", "about": [ram, depth + thick / 2]}
        return {
            "model": {"dimension": 2, "thickness": self.width / MM, "spacing": spacing, "symmetry": {"x": 0}},
            "materials": {"concrete": self._concrete(), "pad": PAD},
            "bodies": {
                "beam": box("concrete", [0, 0], [length, depth]),
                "ram": box("pad", [above, depth], [max(on_grid(ram + top / 2), above + spacing), depth + thick]),
                "support": box("pad", [below, -thick], [below + bottom, 0]),
            },
            "reinforcement": self._bars(length - spacing / 2, spacing),
            "constraints": {
                "support": {"on": "support", "y": 0, "rotation": "free", "about": [support, -thick / 2]},
                "ram": {"on": "ram"} | lowered | turning,
            },
            "solver": to_failure(50, FALL, after=_CRACKED),
            "probes": {
                "load": {"reaction": "ram", "direction": [0, -1]},
                "deflection": {"displacement": {"point": [0, depth / 2]}, "direction": [0, -1]},
            },
        }

    def _bars(self, length: float, spacing: float) -> Keys:
        depth, effective, width = self._depth / MM, self.effective_depth / MM, self.width / MM
        layers, count, diameter = *self._layers[:2], self._layers[2] / MM
        pitch = max(min(2 * diameter, 2 * (depth - effective - diameter) / max(layers - 1, 1)), 0.0)

        def along(height: float, step: float, times: int) -> Keys:
            line = {"line": [[0, height], [length, height]]}
            return line | ({"repeat": {"step": [0, step], "times": times}} if times > 1 else {})

        def two_legs(area: float, strength: float) -> Keys:
            return {"diameter": math.sqrt(2 / math.pi * area), "count": 2} | self._steel(strength)

        if not pitch:  # the drawing leaves no room for layers
            layers, count = 1, layers * count
        lowest = depth - effective - (layers - 1) * pitch / 2
        bars = {"main": along(lowest, pitch, layers) | {"diameter": diameter, "count": count} | self._steel()}
        if self.stirrup_ratio:
            step, cover = self.stirrup_spacing / MM if self.stirrup_spacing else depth / 4, min(spacing, lowest)
            bars["stirrups"] = {
                "line": [[step / 2, cover], [step / 2, depth - cover]],
                "repeat": {"step": [step, 0], "times": max(int(length / step), 1)},
                "closed": True,
            } | two_legs(self.stirrup_ratio * width * step, self.stirrup_strength)
        if self.web_ratio:
            area = self.web_ratio * width * effective / 3
            bars["web"] = along(depth - 0.75 * effective, effective / 4, 3) | two_legs(area, self.web_strength)
        return bars
