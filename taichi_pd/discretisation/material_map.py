"""The material of each node, and the law of each bond."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..errors import InputError, located
from ..geometry.solids import Solid, bond_groups
from ..law.calibrated import CalibratedLaw
from ..law.combined import (
    calibrate_material,
    relative_stiffness,
    require_distinct_names,
    require_symmetry,
    stays_linear,
)
from ..law.interface import Material, bulk_keys
from ..law.node_calibrated import CalibratedNodeLaw
from ..scene.schema import SceneKeys
from .regions import Regions

NO_BOND, UNDEFINED, LINEAR = -2, -1, 0  # in place of a law; the nonlinear ones count from 1


@dataclass(frozen=True)
class _Phase:
    """Nodes that bond alike: of one material and, in aggregates, of one colour."""

    material: str
    grain: tuple[str, int] | None = None  # body, colour
    group: int = 0  # only nodes of the same group are bonded


@dataclass(frozen=True)
class _Kind:
    modulus: float
    law: int
    pair: str = ""  # of materials, for a message
    is_named: bool = False  # whether the scene gives it a third material


@dataclass(frozen=True, eq=False)
class Contrast:
    """By node: how its bonds differ from those that its own material would give it. Poisson's ratio must know."""

    stiffness: Floats | float = 1.0  # of its bonds, over that
    claim: Floats | float = 1.0  # the same, with each bond's energy divided between its ends as their compliances are
    volume: Floats | float = 1.0  # of its material around it, over its own volume


class MaterialMap:
    """Every bond has a kind: a number for its modulus and for the law that it follows."""

    def __init__(self, scene: SceneKeys, solids: list[Solid], regions: Regions) -> None:
        self._solids = solids
        self._scene, nodes, rules = scene, regions.nodes, scene.model.rules
        self.calibrated: dict[str, CalibratedLaw] = {}
        self.node_laws: dict[str, CalibratedNodeLaw] = {}  # of the materials that have one, and that a body names
        self.linear: set[str] = set()  # the materials whose bonds never yield
        for name, law in scene.materials.items():
            with located(f"materials.{name}"):
                self.calibrated[name], of_nodes = calibrate_material(law, rules)
                if of_nodes:
                    require_symmetry(of_nodes, tuple(scene.model.symmetry.by_axis), rules.dimension)
                    self.node_laws[name] = of_nodes
                if stays_linear(self.calibrated[name], rules):
                    self.linear.add(name)

        self.empty_groups: list[tuple[str, str]] = []  # those of a body that have a material, but no nodes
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
        used = {self._phases[k].material for k in np.flatnonzero(present)}
        drawn = {phase.material for phase in self._phases}  # their bond laws are compiled, and may read their nodes
        self.node_laws = {name: law for name, law in self.node_laws.items() if name in drawn}
        require_distinct_names(self.calibrated, self.node_laws)
        self.has_plain_nodes = bool(used - set(self.node_laws))
        """Whether some nodes have no node law."""
        self.nonlinear: list[str] = []  # the materials whose laws some bond follows
        self._kinds: list[_Kind] = [_Kind(0.0, NO_BOND)]
        self._kind = np.zeros((len(self._phases), 2, len(self._phases), 2), np.int64)  # by phase and by being held
        for a, b in combinations_with_replacement(np.flatnonzero(present), 2):
            if self._phases[a].group != self._phases[b].group:
                continue
            kind = self._join(self._phases[a], self._phases[b])
            self._kind[a, :, b, :] = self._kind[b, :, a, :] = self._number(replace(kind, law=LINEAR, pair=""))
            self._kind[a, 0, b, 0] = self._kind[b, 0, a, 0] = self._number(kind)
        self.modulus: Floats = np.array([kind.modulus for kind in self._kinds])
        self.law: Ints = np.array([kind.law for kind in self._kinds], np.int8)
        self.is_in_series: Mask = np.array([kind.law == LINEAR and not kind.is_named for kind in self._kinds])
        """By kind: whether a bond takes its modulus from the materials that it passes through."""
        self.compliance: Floats = np.array([1 / self.calibrated[phase.material].modulus for phase in self._phases])
        self.is_grain: Mask = np.array([phase.grain is not None for phase in self._phases])
        self.has_added_strain: Mask = np.array([self._gain(scene.materials[p.material]) != 0 for p in self._phases])
        self.contrast = Contrast()
        """The discretisation sets it, once it has found the bonds."""
        self.is_mixed: Mask = np.zeros(len(nodes), bool)
        """Likewise, by node: whether another material is within its horizon."""
        self.has_layers = len(used) > 1 and not rules.paper

    @property
    def laws(self) -> list[CalibratedLaw]:
        """Those that `law` numbers from 1."""
        return [self.calibrated[name] for name in self.nonlinear]

    @property
    def yielding(self) -> list[str]:
        """The materials whose node laws have a history, and do not creep."""
        return [name for name, law in self.node_laws.items() if law.form.history and "time_step" not in law.form.reads]

    def by_node(self, value: Callable[[Material], float]) -> Floats:
        """A property of each node's material."""
        return np.array([value(law) for law in self._scene.materials.values()], float)[self.material]

    @property
    def poissons_ratios(self) -> dict[str, float]:
        """By material: that which its bonds have."""
        stated = {name: bulk_keys(law).poissons_ratio for name, law in self._scene.materials.items()}
        default = self._scene.model.rules.pair_poissons_ratio
        return {name: default if ratio is None else ratio for name, ratio in stated.items()}

    @property
    def poissons_ratio(self) -> Floats:
        """By node."""
        return np.array(list(self.poissons_ratios.values()))[self.material]

    @cached_property
    def bulk_gain(self) -> Floats | None:
        """Of each node, as `Neighbourhood.bulk_gain`; or None, if pair forces give every material its ratio."""
        return self.by_node(self._gain) if self.has_added_strain.any() else None

    @property
    def stiffening(self) -> Floats | float:
        """By node: the most that its added strain raises the stiffness of its bonds, as a share of that."""
        rules, gains = self._scene.model.rules, []
        for name, law in self._scene.materials.items():
            own = self.node_laws.get(name)
            gains.append(self._gain(law) if own is None else relative_stiffness(law, own, rules).max() - 1)
        return np.maximum(gains, 0)[self.material] if max(gains) > 0 else 0.0

    def _gain(self, law: Material) -> float:
        ratio = bulk_keys(law).poissons_ratio
        return 0.0 if ratio is None else self._scene.model.rules.bulk_gain(ratio)

    def classes(self, held: Mask) -> tuple[Ints, Ints]:
        """A class for each node, and the kind of bond between any two classes. Class -1 is empty space."""
        count = 2 * len(self._phases)
        table = np.pad(self._kind.reshape(count, count), (0, 1)).astype(np.min_scalar_type(len(self._kinds)))
        return 2 * self._phase + held, table

    def phase_at(self, points: Floats) -> Ints:
        """From the bodies' own shapes, but with no aggregates. It is −1 outside them all."""
        phase, columns = np.full(len(points), -1), np.ascontiguousarray(points.T)
        for number, solid in reversed(list(enumerate(self._solids))):
            is_near = phase < 0
            for column, low, high in zip(columns, *solid.geometry.bounds(), strict=True):
                is_near &= (column > low - solid.spacing) & (column < high + solid.spacing)
            inside = np.flatnonzero(is_near)
            inside = inside[solid.contains(points[inside])] if len(inside) else inside
            phase[inside] = self._phase_number(solid.body.material, number)
            for group, material in solid.body.materials.items() if len(inside) else ():
                chosen = solid.geometry.group(solid.cells_called(group), points[inside])[0]  # type: ignore[attr-defined]
                phase[inside[chosen]] = self._phase_number(material, number)
        return phase

    def require_defined(self, kinds: Ints) -> None:
        if len(undefined := kinds[self.law[kinds] == UNDEFINED]):
            pair = self._kinds[undefined[0]].pair
            mend = f'Add [interfaces.NAME] with between = [{pair}] and material = "..."'
            raise InputError(f"two materials touch, and neither is elastic. {mend}.", "interfaces")

    def _assign(self, number: int, solid: Solid, regions: Regions) -> None:
        body, nodes, rules = solid.body, regions.nodes, self._scene.model.rules
        own = np.flatnonzero(nodes.body == number)
        self._phase[own] = self._phase_number(body.material, number)
        for group, material in body.materials.items():
            with located(f"materials.{group}"):
                chosen = regions.group(number, solid.cells_called(group))
            self._phase[chosen] = self._phase_number(material, number)
            if not nodes.domain.any(chosen):
                self.empty_groups.append((solid.name, group))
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

    def _join(self, a: _Phase, b: _Phase) -> _Kind:
        name, linear = self._bond_material(a, b), self.linear
        if name is None:
            in_series = 2 / (1 / self.calibrated[a.material].modulus + 1 / self.calibrated[b.material].modulus)
            law = LINEAR if linear & {a.material, b.material} else UNDEFINED
            return _Kind(in_series, law, f'"{a.material}", "{b.material}"')
        if name not in linear and name not in self.nonlinear:
            self.nonlinear.append(name)
        law = LINEAR if name in linear else 1 + self.nonlinear.index(name)
        return _Kind(self.calibrated[name].modulus, law, is_named=name not in (a.material, b.material))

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

    def _number(self, kind: _Kind) -> int:
        if kind not in self._kinds:
            self._kinds.append(kind)
        return self._kinds.index(kind)
