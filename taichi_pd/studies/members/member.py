"""What all members have in common. Their keys are in SI, and the scenes that they give are in mm."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import tomli_w
from pydantic import AfterValidator, Field

from ...errors import InputError, suggest
from ...inputs.section import Context, Section, validate
from ...inputs.units import Length, Number, quantity
from ...scene.schema import FORMAT

Keys = dict[str, Any]
MM = 1e-3
# A plate is bedded on plaster or board. Bonded steel would keep a crack from passing under it.
PAD = {"law": "elastic", "youngs_modulus": "2 GPa", "density": "1000 kg/m^3"}
STEEL = {"law": "elastic", "youngs_modulus": "200 GPa", "poissons_ratio": 0.3, "density": "7850 kg/m^3"}
FALL = 0.7  # of the greatest load: a member has failed once it carries no more than this
CONE_FALL = 0.85  # likewise where a cone comes out, since no arch can take over


def _needs_unit(least: float, most: float, example: str) -> AfterValidator:
    def check(value: float) -> float:
        if value and not least <= value <= most:
            raise InputError(f'is {value:g} in SI, which no member has. Give its unit, as in "{example}".')
        return value

    return AfterValidator(check)


Strength = Annotated[float, Field(ge=0), quantity("Pa"), _needs_unit(1e6, 1e10, "500 MPa")]
Force = Annotated[float, Field(ge=0), quantity("N"), _needs_unit(1e3, 1e12, "750 kN")]
Area = Annotated[float, Field(gt=0), quantity("m^2"), _needs_unit(0, 0.5, "1250 mm^2")]
Ratio = Annotated[Number, Field(ge=0), _needs_unit(0, 0.12, "1.5 %")]


class Member(Section):
    compressive_strength: Annotated[Strength, Field(ge=10e6, le=130e6)]
    """The concrete's mean cylinder strength."""
    aggregate_size: Length | None = None
    """The greatest. Default: 16 mm."""
    nodes: Annotated[int, Field(ge=4, le=400)] = 24
    """Through the depth. Default: 24."""

    symbols: ClassVar[dict[str, str]] = {
        "fc": "compressive_strength",
        "fcm": "compressive_strength",
        "dg": "aggregate_size",
    }
    """The field's short names for keys, as tables of tests have them."""
    parts: ClassVar[int] = 1
    """The measured strength is this many times the scene's `load`."""

    @classmethod
    def key_of(cls, name: str) -> str | None:
        known = cls.symbols | {key: key for key in cls.model_fields}
        return known.get(name) or {symbol.casefold(): key for symbol, key in known.items()}.get(name.casefold())

    @classmethod
    def read(cls, values: Mapping[str, Any]) -> Self:
        """By keys or their symbols. A bare length is in mm."""
        keys: Keys = {}
        for name, value in values.items():
            if (key := cls.key_of(name)) is None:
                raise InputError(f"unknown key. {suggest(name, cls.model_fields)}", name[:80])
            if key in keys:
                raise InputError(f"gives {key} a second time. Keep one of them.", name)
            keys[key] = value
        return validate(cls, keys, Context(length_unit=MM))

    @classmethod
    def reference(cls) -> str:
        """Its keys, with their symbols. Those that it needs come first."""
        lines = [(cls.__doc__ or "").strip(), ""]
        for key, field in sorted(cls.model_fields.items(), key=lambda item: not item[1].is_required()):
            names = ", ".join([key, *(symbol for symbol, own in cls.symbols.items() if own == key)])
            lines.append(f"  {names:36}{'Needed. ' * field.is_required()}{field.description}")
        return "\n".join(lines)

    def scene(self) -> Keys:
        return {"format": FORMAT, "units": {"length": "mm"}} | _rounded(self._sections())

    def as_text(self) -> str:
        """Its scene, with each list on one line."""
        text = re.sub(r"(?<=\[)\n *|,\n *(?=\])", "", tomli_w.dumps(self.scene()))
        return f"# {(self.__doc__ or '').splitlines()[0]}\n" + re.sub(r",\n +", ", ", text)

    def variables(self) -> dict[str, float]:
        """By label: those against which a table's results are plotted."""
        raise NotImplementedError

    def _sections(self) -> Keys:
        raise NotImplementedError

    def _concrete(self) -> Keys:
        keys: Keys = {"law": "concrete", "compressive_strength": in_mpa(self.compressive_strength)}
        return keys | ({"aggregate_size": self.aggregate_size / MM} if self.aggregate_size else {})


class Reinforced(Member):
    yield_strength: Annotated[Strength, Field(gt=0)] = 550e6
    """Of the main bars. Default: 550 MPa, the mean of a usual grade."""
    ultimate_strength: Strength | None = None
    """Of the main bars. Default: 1.2 times their yield strength."""

    symbols: ClassVar[dict[str, str]] = Member.symbols | {"fy": "yield_strength", "fu": "ultimate_strength"}

    def _steel(self, yield_strength: float | None = None) -> Keys:
        """With no strength, that of the main bars."""
        strength = yield_strength or self.yield_strength
        ultimate = (None if yield_strength else self.ultimate_strength) or 1.2 * strength
        return {"youngs_modulus": "200 GPa", "yield_strength": in_mpa(strength), "ultimate_strength": in_mpa(ultimate)}


def to_failure(steps: int, fall: float, **stop: float) -> Keys:
    """The solver's keys. The run ends once its `load` has fallen to that share of the greatest."""
    ends = {"probe": "load", "below": fall} | stop
    return {"kind": "quasi-static", "steps": steps, "tolerance": 1e-3, "stop": ends}


def in_mpa(stress: float) -> str:
    return f"{stress / 1e6:.6g} MPa"


def box(material: str, low: list[float], high: list[float]) -> Keys:
    return {"material": material, "shape": {"box": [low, high]}}


def disc(radius: float, low: float, high: float) -> Keys:
    """About the z axis, between two heights."""
    return {"cylinder": {"ends": [[0, 0, low], [0, 0, high]], "radius": radius}}


def quarter(material: str, of_disc: Keys, *holes: Keys) -> Keys:
    """A body that is the part of a `disc` at positive x and y."""
    (_, _, low), (_, _, high) = of_disc["cylinder"]["ends"]
    far = of_disc["cylinder"]["radius"] + high - low
    images = [{"box": [[-far, -far, low - far], [x, y, high + far]]} for x, y in ((0, far), (far, 0))]
    return {"material": material, "shape": of_disc, "subtract": [*holes, *images]}


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.7g}") if isinstance(value, float) else value
