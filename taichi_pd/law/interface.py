"""The class that every bond law extends, and what it has in common with a node law."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeVar

import taichi as ti
from pydantic import Field, PrivateAttr

from ..errors import InputError, suggest
from ..inputs.section import Context, Section, SectionT, validate
from ..inputs.units import Density, Number, Stress, quantity
from .family import Family

if TYPE_CHECKING:
    History = Any
    Response = tuple[float, History]
else:  # Taichi reads annotations, and knows neither of those
    History = ti.template()
    Response = None


class BulkKeys(Section):
    """The keys that every material takes, and that need nothing of its law."""

    poissons_ratio: Annotated[Number, Field(ge=0, le=0.45)] | None = None
    """Default: that of pair forces, which is 1/3 in plane stress and otherwise 1/4."""
    thermal_expansion: Annotated[float, quantity("1/K")] | None = None
    """Strain per degree, for `strains.NAME.temperature`."""


class Material(Section):
    """What a scene names under `materials`: a law of either kind, with its keys."""

    youngs_modulus: Stress
    """Young's modulus, E."""
    density: Density
    """Mass per volume."""

    example: ClassVar[dict[str, Any]] = {}
    """Parameters for `test-law` to use, where those of concrete will not do."""

    _bulk: BulkKeys = PrivateAttr(default_factory=BulkKeys)  # not fields, since a law may have its own of those names
    _sources: dict[str, tuple[Any, str, str]] = PrivateAttr(default_factory=dict)

    def derived_keys(self) -> dict[str, tuple[Any, str, str]]:
        """For keys that a scene may leave out because they follow from others: the value in SI, its unit and source.

        Declare each with the default None. A key of a nested table has a dotted name, and `poissons_ratio` may be one.
        """
        return {}

    if TYPE_CHECKING:  # constants exist only on calibrated laws

        def __getattr__(self, name: str) -> Any: ...


class Law(Material):
    """A bond law. Its annotated attributes are its keys in a scene.

    In every method but `calibrate`, `self` is one bond: it has the parameters, the constants that
    `calibrate` returned, and its `length`, `direction`, `position`, `time_step` and `temperature`.
    Stresses and energies are per bond, in Pa.

    Required: `calibrate`, `stress` and `energy`. A law may also give `dissipated(history)`, all that
    a bond has lost so far; without it the ledger books whatever is missing, and so checks nothing.
    And it may give `acts_as_new(history)`: true if a history that has changed is still not worth keeping.
    With `interlock(opening, slip)` and a history variable `parted`, the faces of its cracks bear on each other.
    """

    history: ClassVar[dict[str, float]] = {}
    """The numbers that each bond remembers, and where they start."""
    written: ClassVar[tuple[str, ...]] = ()
    """Those of them to write to the VTU files, as means over each node's bonds."""
    reads_dilatation: ClassVar[bool] = False
    """If true, each of `self.ends` has the `dilatation` of that node: its change of volume, as a strain."""
    quick_compile: ClassVar[bool] = False
    """If true, a CPU compiles it only once a bond needs it. So a run starts sooner, but a fault in it shows later."""

    def calibrate(self, family: Family) -> dict[str, Any]:
        """Bond constants by name. `modulus`, the initial slope of stress against strain, must be one."""
        raise NotImplementedError

    def elastic_range(self) -> tuple[Any, Any]:
        """Least and greatest strain for which a new bond is linear and remembers nothing.

        The law is not called until a bond leaves this range. Plain NumPy: `self.length` is an array.
        """
        return 0.0, 0.0

    def principal_stress_range(self) -> tuple[float, float] | None:
        """For a law that reads the stress around a bond: `elastic_range` holds while either end is within these.

        With it, `stress` can use `self.ends`: a `bond_stress`, `greatest` and `least` for each of the bond's two nodes.
        """
        return None

    def node_history_range(self) -> dict[str, tuple[float, float]]:
        """For a law that reads its nodes' history: `elastic_range` holds while both ends have each within its range.

        With it, each of `self.ends` has a `history` with these variables of the material's node law.
        """
        return {}

    def default_formulation(self) -> str | None:
        """The `model.formulation` that these keys call for, if the scene states none."""
        return None

    def history_variables(self) -> dict[str, float]:
        """Override this where what a bond must remember depends on the parameters."""
        return self.history

    @ti.func
    def damage(self, history: History) -> float:
        """Stiffness lost in tension, from 0 to 1."""
        return 0.0

    @ti.func
    def damage_compression(self, history: History) -> float:
        """Stiffness lost in compression, from 0 to 1."""
        return 0.0

    @ti.func
    def plastic_strain(self, history: History) -> float:
        """The strain at which the bond now carries no stress."""
        return 0.0

    @ti.func
    def plastic_concentration(self, history: History) -> float:
        """Plastic strain as a share of that at failure."""
        return 0.0


MaterialT = TypeVar("MaterialT", bound=Material)


def read_law(kind: type[MaterialT], keys: Mapping[str, Any], context: Context) -> MaterialT:
    """A material, from its law's keys and the `BulkKeys`. If the law has a key of the same name, that is its own."""
    common = [key for key in BulkKeys.model_fields if key not in kind.model_fields]
    for key in keys:
        if key not in kind.model_fields and key not in common:
            raise InputError(f"unknown key. {suggest(key, [*kind.model_fields, *common])}", str(key)[:80])
    law = validate(kind, {key: value for key, value in keys.items() if key not in common}, context)
    bulk, sources = validate(BulkKeys, {key: keys[key] for key in common if key in keys}, context), {}
    with calling(kind, "derived_keys"):
        for key, (value, unit, source) in law.derived_keys().items():
            parts = key.split(".")
            if (given := reduce(getattr, parts, bulk if key in common else law)) is not None:
                value, source = given, "given"
            elif key in common:
                bulk = _with_key(bulk, parts, value)
            else:
                law = _with_key(law, parts, value)
            sources[key] = value, unit, source
    law._bulk, law._sources = bulk, sources  # noqa: SLF001
    return law


def _with_key(table: SectionT, parts: list[str], value: Any) -> SectionT:
    first, *rest = parts
    return table.model_copy(update={first: _with_key(getattr(table, first), rest, value) if rest else value})


def key_sources(law: Material) -> dict[str, tuple[Any, str, str]]:
    """As `Material.derived_keys`, but with the scene's own values where it gives them."""
    return law._sources  # noqa: SLF001


@contextmanager
def calling(law: type, method: str) -> Iterator[None]:
    """A fault in a law's plain Python is bad input."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{law.__name__}.{method} failed: {type(error).__name__}: {error}", "law") from None


def bulk_keys(law: Material) -> BulkKeys:
    return law._bulk  # noqa: SLF001
