"""The material of each node, and the law of each bond."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..errors import InputError, located
from ..geometry.solids import Solid, bond_groups
from ..law.calibrated import CalibratedLaw, calibrate
from ..law.interface import Law, bulk_keys
from ..scene.schema import SceneKeys
from .regions import Regions

NO_BOND, UNDEFINED, LINEAR = -2, -1, 0  # in place of a law; the nonlinear ones count from 1


@dataclass(frozen=True)
class _Phase:
    """Nodes that bond alike: of one material and, in aggregates, of one colour."""

    material: str
    grain: tuple[str, int] | None = None  # body, colour
    group: int = 0  # only nodes of the same group are bonded


class MaterialMap:
    """Every bond has a kind: a number for its modulus and for the law that it follows."""

    def __init__(self, scene: SceneKeys, solids: list[Solid], regions: Regions) -> None:
        self._scene, nodes, family = scene, regions.nodes, scene.model.rules.family
        self.calibrated: dict[str, CalibratedLaw] = {}
        linear = set()
        for name, law in scene.materials.items():
            with located(f"materials.{name}"):
                self.calibrated[name] = calibrate(law, family)
                if np.isinf(self.calibrated[name].elastic_range(family.length)).all():
                    linear.add(name)

        self._phases = [_Phase(name) for name in scene.materials]
        self._phase, self._groups = np.zeros(len(nodes), np.int16), bond_groups(solids)
        self.group = self._groups[nodes.body] if self._groups.any() else None
        """Of each node, if any body is not bonded to the others."""
        self.strength = np.ones(len(nodes)) if any(solid.body.scatter for solid in solids) else None
        for number, solid in enumerate(solids):
            with located(f"bodies.{solid.name}"):
                self._assign(number, solid, regions)
        names = list(scene.materials)
        self.material = np.array([names.index(phase.material) for phase in self._phases], np.int16)[self._phase]
        self.mass = self.by_node(lambda law: law.density) * nodes.volume

        present = nodes.domain.sum_by(self._phase, len(self._phases)) > 0
        self.nonlinear: list[str] = []  # the materials whose laws some bond follows
        self._kinds: list[tuple[float, int, str]] = [(0.0, NO_BOND, "")]
        self._kind = np.zeros((len(self._phases), 2, len(self._phases), 2), np.int64)  # by phase and by being held
        for a, b in combinations_with_replacement(np.flatnonzero(present), 2):
            if self._phases[a].group != self._phases[b].group:
                continue
            modulus, number, pair = self._join(self._phases[a], self._phases[b], linear)
            self._kind[a, :, b, :] = self._kind[b, :, a, :] = self._number((modulus, LINEAR, ""))
            self._kind[a, 0, b, 0] = self._kind[b, 0, a, 0] = self._number((modulus, number, pair))
        self.modulus: Floats = np.array([kind[0] for kind in self._kinds])
        self.law: Ints = np.array([kind[1] for kind in self._kinds], np.int8)

    @property
    def laws(self) -> list[CalibratedLaw]:
        """Those that `law` numbers from 1."""
        return [self.calibrated[name] for name in self.nonlinear]

    def by_node(self, value: Callable[[Law], float]) -> Floats:
        """A property of each node's material."""
        return np.array([value(law) for law in self._scene.materials.values()], float)[self.material]

    @property
    def poissons_ratio(self) -> Floats:
        default = self._scene.model.rules.pair_poissons_ratio
        return self.by_node(lambda law: default if (ratio := bulk_keys(law).poissons_ratio) is None else ratio)

    @cached_property
    def bulk_gain(self) -> Floats | None:
        """Of each node, as `Neighbourhood.bulk_gain`; or None, if pair forces give every material its ratio."""
        rules = self._scene.model.rules

        def gain(law: Law) -> float:
            ratio = bulk_keys(law).poissons_ratio
            return 0.0 if ratio is None else rules.bulk_gain(ratio)

        return self.by_node(gain) if any(map(gain, self._scene.materials.values())) else None

    def classes(self, held: Mask) -> tuple[Ints, Ints]:
        """A class for each node, and the kind of bond between any two classes. Class -1 is empty space."""
        count = 2 * len(self._phases)
        table = np.pad(self._kind.reshape(count, count), (0, 1)).astype(np.min_scalar_type(len(self._kinds)))
        return 2 * self._phase + held, table

    def require_defined(self, kinds: Ints) -> None:
        if len(undefined := kinds[self.law[kinds] == UNDEFINED]):
            pair = self._kinds[undefined[0]][2]
            mend = f'Add [interfaces.NAME] with between = [{pair}] and material = "..."'
            raise InputError(f"two materials touch, and neither is elastic. {mend}.", "interfaces")

    def _assign(self, number: int, solid: Solid, regions: Regions) -> None:
        body, nodes, rules = solid.body, regions.nodes, self._scene.model.rules
        own = np.flatnonzero(nodes.body == number)
        self._phase[own] = self._phase_number(body.material, number)
        for group, material in body.materials.items():
            with located(f"materials.{group}"):
                self._phase[regions.group_of_cells(number, group)] = self._phase_number(material, number)
        if body.scatter and self.strength is not None:
            from .mesostructure import strength_factors

            self.strength[own] = strength_factors(body.scatter, nodes.position[own], rules.spacing)
        if body.aggregates:
            from .mesostructure import aggregate_colours

            with located("aggregates"):
                colour = aggregate_colours(body.aggregates, solid, nodes.position[own], rules)
            self._phase[own[colour > 0]] = len(self._phases) - 1 + colour[colour > 0]
            colours = range(int(nodes.domain.max(colour, 0)))
            bonded_as = int(self._groups[number])
            self._phases += [_Phase(body.aggregates.material, (solid.name, index), bonded_as) for index in colours]

    def _phase_number(self, material: str, body: int) -> int:
        if (phase := _Phase(material, group=int(self._groups[body]))) not in self._phases:
            self._phases.append(phase)
        return self._phases.index(phase)

    def _join(self, a: _Phase, b: _Phase, linear: set[str]) -> tuple[float, int, str]:
        name = self._bond_material(a, b)
        if name is None:
            in_series = 2 / (1 / self.calibrated[a.material].modulus + 1 / self.calibrated[b.material].modulus)
            return (
                in_series,
                LINEAR if linear & {a.material, b.material} else UNDEFINED,
                f'"{a.material}", "{b.material}"',
            )
        if name not in linear and name not in self.nonlinear:
            self.nonlinear.append(name)
        return self.calibrated[name].modulus, LINEAR if name in linear else 1 + self.nonlinear.index(name), ""

    def _bond_material(self, a: _Phase, b: _Phase) -> str | None:
        if a != b and (grain := a.grain or b.grain):
            host = self._scene.bodies[grain[0]]
            if host.aggregates and host.aggregates.interface:
                return host.aggregates.interface
            if a.grain and b.grain:
                return host.material
        for interface in self._scene.interfaces.values():
            if sorted(interface.between) == sorted((a.material, b.material)):
                return interface.material
        return a.material if a.material == b.material else None

    def _number(self, kind: tuple[float, int, str]) -> int:
        if kind not in self._kinds:
            self._kinds.append(kind)
        return self._kinds.index(kind)
