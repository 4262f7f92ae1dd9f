"""Quantities. A string is matched against a small grammar and never evaluated."""

import re
import unicodedata
from functools import cache
from numbers import Real
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationInfo, WithJsonSchema

from ..errors import InputError, suggest
from .limits import MAGNITUDE
from .section import context_of, shown

# Mechanics only. Pint's full registry takes half a second to load, and reads slips such as
# "Nm" or "mil" as units from other trades.
_DEFINITIONS = """
nano- = 1e-9 = n-
micro- = 1e-6 = μ- = u-
milli- = 1e-3 = m-
centi- = 1e-2 = c-
deci- = 1e-1 = d-
kilo- = 1e3 = k-
mega- = 1e6 = M-
giga- = 1e9 = G-
meter = [length] = m = metre
second = [time] = s = sec
gram = [mass] = g
micron = 1e-6 * meter
inch = 0.0254 * meter = in = inches
foot = 12 * inch = ft = feet
minute = 60 * second = min
hour = 3600 * second = h = hr
hertz = 1 / second = Hz
tonne = 1e6 * gram = t
pound = 453.59237 * gram = lb = lbm
newton = 1e3 * gram * meter / second ** 2 = N
kilogram_force = 9.80665 * newton = kgf
pound_force = 9.80665 * pound * meter / second ** 2 = lbf
kip = 1e3 * pound_force
joule = newton * meter = J
pascal = newton / meter ** 2 = Pa
bar = 1e5 * pascal
psi = pound_force / inch ** 2
ksi = 1e3 * psi
psf = pound_force / foot ** 2
ksf = 1e3 * psf
pcf = pound / foot ** 3
newton_meter = newton * meter = Nm
newton_millimeter = 1e-3 * newton_meter = Nmm
radian = 1 = rad = radians
degree = 0.017453292519943295 = deg = degrees
percent = 0.01
kelvin = [temperature] = K = degC
degF = kelvin / 1.8
"""
_PREFIXES = {"u": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9}
_COMMON = {name.lower(): name for name in re.findall(r"\w+", "m mm in s ms kg N kN lbf J Pa kPa MPa GPa psi ksi")}
_QUANTITY = re.compile(r"([-+]?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(.*)", re.DOTALL)
_FACTOR = re.compile(r"([^\W\d_]+)(?:\^?(-?[1-4]))?")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(_DEFINITIONS.strip().splitlines())


@cache
def _parse_unit(text: str) -> Any:
    """Everything after the first slash divides, so "kg/m^3 s" and "kg/(m³·s)" are one unit."""
    plain = unicodedata.normalize("NFKC", text[:80]).replace("−", "-").replace("**", "^").replace("%", "percent")
    plain = plain.replace("°C", "degC").replace("°F", "degF")  # always as differences of temperature
    plain = plain.replace("°", "deg")
    unit = _registry().Quantity(1.0)
    for position, part in enumerate(re.sub(r"\s*\^\s*", "^", plain).split("/")):
        for word in re.findall(r"[^\s*·⋅.()]+", part):
            if word == "1":
                continue
            factor = _FACTOR.fullmatch(word)
            if factor is None or len(text) > 80:
                raise InputError(f'{shown(text)} is not a unit. Write a number and a unit, such as "30 N/mm^2".')
            # Wrong case is forgiven, as in "KN" or "Mpa", unless that spells another unit.
            name = factor[1] if _registry().parse_unit_name(factor[1]) else _COMMON.get(factor[1].lower())
            if name is None:
                raise InputError(f"{shown(factor[1])} is not a known unit. {suggest(factor[1], _COMMON.values())}")
            power = int(factor[2] or 1) * (-1 if position else 1)
            unit = unit * _registry().Quantity(1.0, _registry().get_name(name)) ** power
    return unit


def is_unit(text: str) -> bool:
    try:
        return bool(_parse_unit(text).dimensionality) or text == "%"
    except InputError:
        return False


@cache
def conversion(given: str, wanted: str) -> float:
    """How many `wanted` make one `given`."""
    if given == wanted or (wanted in ("m", "s", "N", "Pa") and given[1:] == wanted and given[0] in _PREFIXES):
        return _PREFIXES[given[0]] if given != wanted else 1.0  # most scenes then never wait for Pint to load
    ratio = _parse_unit(given) / _parse_unit(wanted)
    if ratio.dimensionality and given == "pcf":  # pounds per cubic foot are also a weight
        ratio = _parse_unit("lbf/ft^3") / _parse_unit(wanted)
    if ratio.dimensionality:
        mend = f"Use a unit like {wanted}." if wanted else "Give a plain number."
        raise InputError(f"{shown(given)} is the wrong kind of unit. {mend}")
    return float(f"{ratio.to_root_units().magnitude:.15g}")  # so that mm is 0.001 to the last bit


def in_si(unit: str) -> float:
    """The size of a unit, whatever its kind."""
    root = _parse_unit(unit).to_root_units()
    return float(f"{root.magnitude * 1e-3 ** root.dimensionality['[mass]']:.15g}")  # the root of mass is the gram


def split_quantity(text: str) -> tuple[float, str] | None:
    """Its number and its unit, if it starts with a number."""
    if not (match := _QUANTITY.fullmatch(text.strip().replace("−", "-"))):
        return None
    if re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}", match[1]):
        raise InputError(f"in {shown(text)} the comma may mark thousands or decimals. Use a point, or neither.")
    if match[2] and match[2][0] in "0123456789.,*" and not match[2].startswith("1/"):
        raise InputError(f"{shown(text)} is not one number and a unit. Sums and products are not computed.")
    return float(match[1].replace(",", ".")), match[2]


def to_si(value: object, unit: str, length_unit: float = 1.0) -> float:
    """A bare number, or a string with a unit, in `unit`. Bare lengths are in `length_unit` metres."""
    scale = length_unit if unit == "m" else 1.0
    number: Any = value
    if isinstance(value, str) and (parts := split_quantity(value)):
        number, scale = parts[0], conversion(parts[1], unit) if parts[1] else scale
    elif isinstance(value, bool) or not isinstance(value, Real):
        example = f', or a string such as "2.5 {unit}"' if unit else ""
        raise InputError(f"{shown(value)} is not a quantity. Give a number{example}.")
    if not (abs(number) <= MAGNITUDE and abs(number * scale) <= MAGNITUDE):
        raise InputError(f"{shown(value)} is out of range. Give a finite value, of size {MAGNITUDE:g} at most.")
    return float(number) * scale if abs(number * scale) >= 1 / MAGNITUDE else 0.0


def json_quantity(unit: str) -> WithJsonSchema:
    return WithJsonSchema({"type": ["number", "string"], "unit": unit})


class quantity:
    """Marks a float as a quantity in an SI unit: `Annotated[float, quantity("Pa s")]`."""

    def __init__(self, unit: str) -> None:
        self.unit = unit

    def _convert(self, value: object, info: ValidationInfo) -> float:
        return to_si(value, self.unit, context_of(info).length_unit)

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return BeforeValidator(self._convert).__get_pydantic_core_schema__(source, handler)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        return json_quantity(self.unit).__get_pydantic_json_schema__(schema, handler)


Number = Annotated[float, quantity("")]
Coordinate = Annotated[float, quantity("m")]
Length = Annotated[float, Field(gt=0), quantity("m")]
Duration = Annotated[float, Field(gt=0), quantity("s")]
Stress = Annotated[float, Field(gt=0), quantity("Pa")]
Density = Annotated[float, Field(gt=0), quantity("kg/m^3")]
FractureEnergy = Annotated[float, Field(gt=0), quantity("N/m")]
