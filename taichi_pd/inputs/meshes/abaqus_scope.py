"""The nodes, elements and sets of an Abaqus part, or of the whole model."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from ...array_types import Floats
from ...errors import InputError
from ..section import shown
from .deck import integer, within
from .numbered import Key, NumberedMesh


class Scope:
    """A key is the name of an instance, in capitals, and a number. The scope's own have no instance.

    A `kind` of set is NSET or ELSET. Abaqus does not mind the case of a name, so a set keeps its first spelling.
    """

    def __init__(self) -> None:
        self.mesh = NumberedMesh()
        self.surfaces: list[tuple[str, str, str]] = []
        """Lines that wait for the sets below them: a surface, an element or a set, and a face or NODE."""
        self.ties: list[tuple[str, str]] = []
        """Pairs of surfaces. They wait too."""
        self.links: list[str] = []
        """The nodes and sets of equations and multi-point constraints."""
        self.placed_sets: list[tuple[str, str]] = []
        """The instance, and its part's name for the set."""
        self._spelling: dict[str, str] = {}
        self._instances: dict[str, list[Key]] = {}  # their elements

    def members(self, kind: str, name: str) -> list[Key]:
        """A set, to add to."""
        return self._sets(kind)[self._spelled(name)]

    def key(self, text: str, instance: str = "") -> Key:
        owner, _, number = text.rpartition(".")
        return (owner or instance).upper(), integer(number)

    def named(self, kind: str, text: str, instance: str = "") -> list[Key]:
        """What a number or a set's name stands for."""
        for name in (f"{instance}.{text}", text) if not text.isdecimal() else ():
            if (spelled := self._spelling.get(name.upper())) in self._sets(kind):
                return list(dict.fromkeys(self._sets(kind)[spelled or ""]))
        if not text.rpartition(".")[2].isdecimal():
            raise InputError(f"uses a set {shown(text)} that is not defined. Define it first.")
        return [self.key(text, instance)]

    def generated(self, kind: str, fields: list[str], instance: str) -> list[Key]:
        """From the first, the last and the step."""
        first, last, step = (
            integer(field, blank) for field, blank in zip([*fields, "", ""], (None, None, 1), strict=False)
        )
        known, owner = self.mesh.nodes if kind == "NSET" else self.mesh.elements, instance.upper()
        numbers = (number for of, number in known if of == owner)
        return [(owner, number) for number in within(range(first, last + 1, max(step, 1)), numbers, 10**6)]

    def nodes_of(self, elements: Iterable[Key]) -> list[Key]:
        return [node for key in elements if key in self.mesh.elements for node in self.mesh.elements[key][1]]

    def place(self, instance: str, part: "Scope", move: Callable[[Floats], Floats]) -> None:
        """Its sets are called `instance.set`, and all its elements `instance`."""
        source, mesh, owner = part.finished(), self.mesh, instance.upper()

        def own(keys: Iterable[Key]) -> list[Key]:
            return [(owner, number) for _, number in keys]

        positions = move(np.array(list(source.nodes.values())).reshape(-1, 3))
        mesh.nodes |= zip(own(source.nodes), positions.tolist(), strict=True)
        for key, (dimension, nodes) in zip(own(source.elements), source.elements.values(), strict=True):
            mesh.elements[key] = dimension, own(nodes)
        self._instances[instance] = own(source.elements)
        mesh.ties += [(own(first), own(second)) for first, second in source.ties]
        mesh.linked += own(source.linked)
        for name in dict.fromkeys([*source.node_sets, *source.element_sets, *source.side_sets, *source.unreadable]):
            self.placed_sets.append((instance, name))
            long = self._spelled(f"{instance}.{name}")
            for theirs, ours in ((source.node_sets, mesh.node_sets), (source.element_sets, mesh.element_sets)):
                if name in theirs:
                    ours[long] += own(theirs[name])
            if name in source.side_sets:
                mesh.side_sets[long] += map(own, source.side_sets[name])
            if name in source.unreadable:
                mesh.unreadable[long] = source.unreadable[name]

    def finished(self) -> NumberedMesh:
        """With its surfaces and its instances among the sets."""
        uses: Counter[frozenset[Key]] = Counter()
        for surface, text, face in self.surfaces:
            name = self._spelled(surface)
            try:
                if face == "NODE":
                    self.mesh.node_sets[name] += self.named("NSET", text)
                    continue
                if not face and not uses:
                    uses.update(frozenset(side) for key in self.mesh.elements for side in self.mesh.sides_of(key))
                elements = [key for key in self.named("ELSET", text) if key in self.mesh.elements]
                self.mesh.side_sets[name] += [side for key in elements for side in self._sides(key, face.upper(), uses)]
            except InputError as error:
                self.mesh.unreadable[name] = error.problem
        self.mesh.ties += [(self._nodes_in(first), self._nodes_in(second)) for first, second in self.ties]
        for text in self.links:
            with suppress(InputError):  # what is not joined is reported as a crack
                self.mesh.linked += self.named("NSET", text)
        self.surfaces, self.ties, self.links = [], [], []
        for instance, elements in self._instances.items():
            if instance.upper() not in self._spelling:
                self.mesh.element_sets[instance] = elements
        return self.mesh

    def _nodes_in(self, surface: str) -> list[Key]:
        name = self._spelled(surface)
        return [node for side in self.mesh.side_sets.get(name, ()) for node in side] or self.mesh.nodes_in(name)

    def _sides(self, element: Key, face: str, uses: Counter[frozenset[Key]]) -> list[list[Key]]:
        """With no `face`, those that no other element has."""
        sides, (dimension, nodes) = self.mesh.sides_of(element), self.mesh.elements[element]
        if dimension < 3 and face in ("SPOS", "SNEG"):
            return [list(nodes[: len(sides) or 2])]
        if not face:
            return [side for side in sides if uses[frozenset(side)] == 1]
        for number, side in enumerate(sides, 1):
            if face in (f"S{number}", f"E{number}"):
                return [side]
        raise InputError(f"uses a face {shown(face)} that element {element[1]} does not have. Correct it.")

    def _sets(self, kind: str) -> dict[str, list[Key]]:
        return self.mesh.node_sets if kind == "NSET" else self.mesh.element_sets

    def _spelled(self, name: str) -> str:
        return self._spelling.setdefault(name.upper(), name)
