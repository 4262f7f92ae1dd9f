"""A round slab on a ring of supports, which a column punches through."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...errors import InputError
from ...inputs.units import Length
from .member import CONE_FALL, MM, PAD, STEEL, Keys, Ratio, Reinforced, box, disc, quarter, to_failure

_TRAVEL = 0.04  # of the ring's radius
_CRACKED = 0.06  # of that travel. Before it, the load falls only at the first flexural cracks.
_SHAPES = {"k": "round", "q": "square"}  # as German tables have them


def _shape_name(value: Any) -> Any:
    return _SHAPES.get(text := str(value).strip().lower(), text)


class Slab(Reinforced):
    """A quarter of a round slab, which a steel column punches. Its `load` is a quarter of the column's."""

    depth: Length
    """The slab's thickness."""
    effective_depth: Length
    """The mean of the two ways."""
    support_diameter: Length
    """Of the ring."""
    column_size: Length
    """Its diameter or its side."""
    column_shape: Annotated[Literal["round", "square"], BeforeValidator(_shape_name)] = "square"
    """Default: square."""
    steel_ratio: Annotated[Ratio, Field(gt=0)]
    """Each way: the bars' area, over their spacing times the effective depth."""
    bar_spacing: Length | None = None
    """Default: 0.6 of the effective depth."""
    nodes: Annotated[int, Field(ge=4, le=400)] = 6
    """Through the depth. Default: 6."""

    symbols: ClassVar[dict[str, str]] = Reinforced.symbols | {
        "h": "depth",
        "d": "effective_depth",
        "support_size": "support_diameter",
        "c": "column_size",
        "c1": "column_size",
        "column_shape_code": "column_shape",
        "rho": "steel_ratio",
        "rho_l": "steel_ratio",
        "s": "bar_spacing",
    }
    parts: ClassVar[int] = 4

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if self.depth <= self.effective_depth:
            raise InputError("must be more than the effective depth. Raise it.", "depth")
        if self.support_diameter < 1.5 * self.column_size + self.depth:
            raise InputError("leaves no slab between the ring and the column. Raise it.", "support_diameter")
        if self.bar_spacing and self.bar_spacing > self.support_diameter / 2:
            raise InputError("is more than the ring's radius. Lower it.", "bar_spacing")
        return self

    def variables(self) -> dict[str, float]:
        return {
            "effective depth (mm)": self.effective_depth / MM,
            "a/d": (self.support_diameter - self.column_size) / (2 * self.effective_depth),
            "steel ratio (%)": 100 * self.steel_ratio,
            "fc (MPa)": self.compressive_strength / 1e6,
        }

    def _sections(self) -> Keys:
        depth, effective, ring = self.depth / MM, self.effective_depth / MM, self.support_diameter / MM / 2
        spacing, half = depth / self.nodes, self.column_size / MM / 2
        rim, top = ring + max(effective / 2, 2 * spacing), depth + 2 * spacing
        square = box("steel", [0, 0, depth], [half, half, top])
        step = self.bar_spacing / MM if self.bar_spacing else 0.6 * effective
        steel = {"diameter": math.sqrt(4 / math.pi * self.steel_ratio * effective * step)} | self._steel()

        def bars(x: int, y: int) -> Keys:
            """They run that way."""
            start = [y * step / 2, x * step / 2, depth - effective]
            repeat = {"step": [y * step, x * step, 0], "times": max(int(ring / step), 1)}
            return {"line": [start, [start[0] + x * rim, start[1] + y * rim, start[2]]], "repeat": repeat} | steel

        return {
            "model": {"dimension": 3, "spacing": spacing, "symmetry": {"x": 0, "y": 0}},
            "materials": {"concrete": self._concrete(), "steel": STEEL, "pad": PAD},
            "bodies": {
                "slab": quarter("concrete", disc(rim, 0, depth)),
                "column": quarter("steel", disc(half, depth, top)) if self.column_shape == "round" else square,
                "ring": quarter("pad", disc(ring + spacing, -spacing, 0), disc(ring - spacing, -2 * spacing, spacing)),
            },
            "reinforcement": {"along x": bars(1, 0), "along y": bars(0, 1)},
            "constraints": {
                "ring": {"on": "ring", "z": 0},
                "ram": {
                    "on": {"box": [[0, 0, top - spacing], [half + spacing, half + spacing, top]]},
                    "z": {"time": [0, 1], "value": [0, -_TRAVEL * ring]},
                },
            },
            "solver": to_failure(40, CONE_FALL, after=_CRACKED),
            "probes": {
                "load": {"reaction": "ram", "direction": [0, 0, -1]},
                "deflection": {"displacement": {"point": [0, 0, depth]}, "direction": [0, 0, -1]},
            },
        }
