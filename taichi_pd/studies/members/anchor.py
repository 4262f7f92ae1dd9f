"""A cast-in headed anchor in plain concrete, far from any edge."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from ...errors import InputError
from ...inputs.units import Length
from .member import CONE_FALL, MM, PAD, STEEL, Keys, Member, box, disc, quarter, to_failure

# These are shares of the embedment.
_TRAVEL = 0.015
_HEAD = 0.35  # its diameter
_RING, _RIM, _THICKNESS = 2.0, 2.5, 2.0  # the ring's clear radius, and the block's size
_SHANK = {  # it has no bond to speak of, and does not yield
    "youngs_modulus": "200 GPa",
    "yield_strength": "5 GPa",
    "bond": {"strength": "0.01 MPa", "anchored": True},
}


class Anchor(Member):
    """A quarter of a plain block, out of which a headed anchor is pulled. Its `load` is a quarter of the anchor's."""

    embedment: Length
    """From the surface to the head."""
    head_diameter: Length | None = None
    """Default: 0.35 of the embedment. The shank's is 0.6 of it."""
    nodes: Annotated[int, Field(ge=6, le=400)] = 8
    """Along the embedment. Default: 8."""

    symbols: ClassVar[dict[str, str]] = Member.symbols | {"hef": "embedment", "dh": "head_diameter"}
    parts: ClassVar[int] = 4

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if self._head > self.embedment:
            raise InputError("is more than the embedment. Lower it.", "head_diameter")
        if self._head < 2 * self.embedment / self.nodes:
            raise InputError("are too few to show the head. Raise them, so that it is two spacings wide.", "nodes")
        return self

    @property
    def _head(self) -> float:
        return self.head_diameter or _HEAD * self.embedment

    def variables(self) -> dict[str, float]:
        return {"embedment (mm)": self.embedment / MM, "fc (MPa)": self.compressive_strength / 1e6}

    def _sections(self) -> Keys:
        deep, radius = self.embedment / MM, self._head / MM / 2
        spacing, rim = deep / self.nodes, _RIM * deep
        shank = {"line": [[0, 0, spacing / 2 - deep], [0, 0, 5 * spacing]], "diameter": 1.2 * radius}
        return {
            "model": {"dimension": 3, "spacing": spacing, "symmetry": {"x": 0, "y": 0}},
            "materials": {"concrete": self._concrete(), "steel": STEEL, "pad": PAD},
            "interfaces": {"bearing": {"between": ["concrete", "steel"], "material": "concrete"}},
            "bodies": {
                "block": quarter("concrete", disc(rim, -_THICKNESS * deep, 0)),
                "head": quarter("steel", disc(radius, -deep, spacing - deep)),  # the cone starts from its lower edge
                "ring": quarter("pad", disc(rim, 0, spacing), disc(_RING * deep, -spacing, 2 * spacing)),
                "grip": box("steel", [0, 0, 4 * spacing], [2 * spacing, 2 * spacing, 6 * spacing]),
            },
            "reinforcement": {"shank": shank | _SHANK},
            "constraints": {
                "ring": {"on": "ring", "z": 0},
                "ram": {"on": "grip", "z": {"time": [0, 1], "value": [0, _TRAVEL * deep]}},
            },
            "solver": to_failure(40, CONE_FALL),
            "probes": {
                "load": {"reaction": "ram", "direction": [0, 0, 1]},
                "displacement": {"displacement": "head", "direction": [0, 0, 1]},
            },
        }
