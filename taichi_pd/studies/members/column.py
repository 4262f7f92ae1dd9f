"""A tied column of rectangular section, as a cantilever on a footing."""

import math
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from ...errors import InputError
from ...inputs.units import Length, Number
from .member import FALL, MM, Force, Keys, Reinforced, Strength, box, in_mpa

_DRIFT = 0.06  # of the height, with no cycles
_ANCHORAGE = 25  # diameters of bar in the footing
_PRESSED = 0.1  # the time by which the axial load is on. Each cycle takes one unit.
_IN_CYCLES = 0.05  # the solver's accuracy. A hinge that has yielded both ways has no single crack to follow.
_FOOTING = {"law": "elastic", "youngs_modulus": "30 GPa", "poissons_ratio": 0.2, "density": "2400 kg/m^3"}
_Bars = Annotated[int, Field(ge=2, le=50)]


class Column(Reinforced):
    """A column on a footing, in plane stress. It is pushed sideways at its top, under a dead load."""

    width: Length
    """Of the section, across the push."""
    depth: Length
    """Of the section, along the push."""
    height: Length
    """From the footing to the line of the push."""
    axial_load: Force = 0.0
    """It presses, and stays upright."""
    bar_diameter: Length
    """Of the main bars."""
    bars_across: _Bars = 2
    """In each of the two faces that the push is normal to, with the corners."""
    bars_along: _Bars = 2
    """In each of the other two, with the corners."""
    cover: Length = 25 * MM
    """To the outside of the ties. Default: 25 mm."""
    tie_diameter: Length
    """Of the ties."""
    tie_spacing: Length
    """All the way up."""
    tie_legs: Annotated[Number, Field(ge=2, le=50)] = 2
    """Each way. A leg at 45° counts as 0.7."""
    tie_strength: Strength = 0.0
    """At yield. Default: that of the main bars."""
    peaks: Annotated[list[Length], Field(max_length=200)] = []
    """The displacement of each cycle, which goes both ways. Default: one push, to 6% of the height."""
    nodes: Annotated[int, Field(ge=4, le=400)] = 20
    """Through the depth. Default: 20."""

    symbols: ClassVar[dict[str, str]] = Reinforced.symbols | {
        "b": "width",
        "h": "depth",
        "L": "height",
        "P": "axial_load",
        "bar": "bar_diameter",
        "s": "tie_spacing",
        "fyt": "tie_strength",
    }

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if 2 * (self.cover + self.tie_diameter + self.bar_diameter) > min(self.width, self.depth):
            raise InputError("leaves no room for the bars. Check it, and their diameters.", "cover")
        if self.tie_spacing > self.height:
            raise InputError("is more than the height. Lower it.", "tie_spacing")
        return self

    def variables(self) -> dict[str, float]:
        section, bars = self.width * self.depth, 2 * (self.bars_across + self.bars_along - 2)
        return {
            "depth (mm)": self.depth / MM,
            "height over depth": self.height / self.depth,
            "steel ratio (%)": 100 * bars * math.pi / 4 * self.bar_diameter**2 / section,
            "fc (MPa)": self.compressive_strength / 1e6,
            "axial load over fc Ag": self.axial_load / (self.compressive_strength * section),
        }

    def _sections(self) -> Keys:
        depth, height = self.depth / MM, self.height / MM
        spacing = depth / self.nodes
        ledge, deep = 3 * spacing, spacing * math.ceil(_ANCHORAGE * self.bar_diameter / MM / spacing)
        head = {"box": [[0, height - spacing], [depth, height + spacing]]}
        turns, end = [way * peak / MM for peak in self.peaks for way in (1, -1)], len(self.peaks) or 1
        times = [_PRESSED, *(0.25 + turn / 2 for turn in range(len(turns))), end]
        sideways = {"time": times, "value": [0, *turns, 0 if turns else _DRIFT * height]}
        pressing = {"time": [0, _PRESSED], "value": [0, f"{-self.axial_load / 1e3:.6g} kN"]}
        ends = {"accuracy": _IN_CYCLES} if turns else {"stop": {"probe": "load", "below": FALL}}
        return {
            "model": {"dimension": 2, "thickness": self.width / MM, "spacing": spacing, "strain": "finite"},
            "materials": {"concrete": self._concrete(), "footing": _FOOTING},
            "interfaces": {"joint": {"between": ["concrete", "footing"], "material": "concrete"}},
            "bodies": {
                "footing": box("footing", [-ledge, -deep], [depth + ledge, 0]),
                "column": box("concrete", [0, 0], [depth, height + spacing]),
            },
            "reinforcement": self._bars(-deep + 1.5 * spacing, height + spacing / 2),
            "constraints": {
                "base": {"on": {"box": [[-ledge, -deep], [depth + ledge, spacing - deep]]}, "x": 0, "y": 0},
                "ram": {"on": head, "x": sideways, "rotation": "free", "about": [depth / 2, height]},
            },
            "solver": {"kind": "quasi-static", "end_time": end, "steps": 40 * end, "tolerance": 1e-3} | ends,
            "probes": {
                "load": {"reaction": "ram", "direction": [1, 0]},
                "displacement": {"displacement": head, "direction": [1, 0]},
            },
        } | ({"loads": {"axial": {"on": head, "force": [0, pressing]}}} if self.axial_load else {})

    def _bars(self, bottom: float, top: float) -> Keys:
        depth, step, tie = self.depth / MM, self.tie_spacing / MM, (self.cover + self.tie_diameter / 2) / MM
        edge = tie + (self.tie_diameter + self.bar_diameter) / 2 / MM
        bond = {"compressive_strength": in_mpa(self.compressive_strength), "anchored": True}  # the footing has none

        def upright(first: float, apart: float, times: int, count: int) -> Keys:
            place = {"line": [[first, bottom], [first, top]], "repeat": {"step": [apart, 0], "times": times}}
            return place | {"diameter": self.bar_diameter / MM, "count": count, "bond": bond} | self._steel()

        apart = (depth - 2 * edge) / (self.bars_along - 1)
        bars = {"faces": upright(edge, depth - 2 * edge, 2, self.bars_across)}
        if self.bars_along > 2:
            bars["sides"] = upright(edge + apart, apart, self.bars_along - 2, 2)
        legs = round(self.tie_legs)
        bars["ties"] = {
            "line": [[tie, step / 2], [depth - tie, step / 2]],
            "repeat": {"step": [0, step], "times": int(top / step)},
            "diameter": self.tie_diameter / MM * math.sqrt(self.tie_legs / legs),
            "count": legs,
            "closed": {"width": self.width / MM - 2 * tie, "legs": legs},
        } | self._steel(self.tie_strength)
        return bars
