"""Nastran bulk data, in small, large or free fields."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...array_types import Floats
from ...errors import InputError
from ..limits import MESH_BYTES
from ..text import read_text
from .deck import Deck, cut_short, integer, point, within
from .mesh import AXISYMMETRIC, Mesh, warn_left_out
from .numbered import UPRIGHTS_FIRST, NumberedMesh

_SHAPES = {  # the dimension, the number of corners, and that of all nodes
    (1, 2, 2): "CROD CONROD CTUBE CBAR CBEAM",
    (2, 3, 3): "CTRIA3 CTRIAR CPLSTN3 CPLSTS3 CTRMEM CTRIA1 CTRIA2",
    (2, 3, 6): "CTRIA6 CPLSTN6 CPLSTS6",
    (2, 4, 4): "CQUAD4 CQUADR CSHEAR CPLSTN4 CPLSTS4 CQDMEM CQUAD1 CQUAD2",
    (2, 4, 8): "CQUAD8 CQUAD9 CQUAD CPLSTN8 CPLSTS8",
    (3, 4, 10): "CTETRA CTETRA4 CTETRA10 CTETR4 CTET4 CTET10",
    (3, 5, 13): "CPYRAM CPYRA CPYRAM5 CPYRAM13",
    (3, 6, 15): "CPENTA CPENTA6 CPENTA15 CWEDGE CPENTCZ",
    (3, 8, 8): "CHEXA1 CHEXA2 CIHEX1",
    (3, 8, 20): "CHEXA CHEXA8 CHEXA20 CHEX8 CHEX20 CHEXCZ",
}
_ELEMENTS = {card: shape for shape, cards in _SHAPES.items() for card in cards.split()}
_AXISYMMETRIC = re.compile("CTRAX|CQUADX|CTRIAX|CTRIAAX|CTRAPAX|CTRIARG|CTRAPRG|CCONEAX|CQAXI|CTAXI")
# The name of every element starts with a C. These others do too, or are elements with no shape.
_SHAPELESS = re.compile("C(ORD|ON[MVT]|MASS|ELAS|DAMP|BUSH|GAP|VISC|WELD|FAST|END|AERO|HBDY|SET|REEP|LOAD|BARAO)")
_BEGIN = re.compile(r"(?im)^[ \t]*BEGIN[ \t]+BULK")


def read(path: Path) -> Mesh:
    return read_numbered(path).finish()


def read_numbered(path: Path, must_end: bool = True) -> NumberedMesh:
    text = read_text(path, MESH_BYTES)
    if not re.search(r"(?im)^[ \t]*(GRID|INCLUDE|BEGIN[ \t]+BULK|ENDDATA|CEND|\$)", text):
        raise InputError("has no GRID card, so it is no Nastran file. Check the path.")
    deck, reader = Deck(path), _Reader()
    if _BEGIN.search(text):
        next(line for line in deck if _BEGIN.match(line))
    with deck.naming_lines():
        for name, *fields in _cards(deck):
            if name == "ENDDATA":
                break
            reader.take(name, fields)
        else:
            name = ""
    if name != "ENDDATA" and must_end:
        raise cut_short("ENDDATA")
    warn_left_out(path, reader.left_out)
    return reader.finish()


def _cards(deck: Deck) -> Iterator[list[str]]:
    """The name and the fields of each. One is given before the next begins, so that an error names its own line."""
    card: list[str] = []
    for whole in deck:
        line = whole.partition("$")[0].rstrip().expandtabs(8)
        if line.lstrip().upper().startswith("INCLUDE"):
            name = line.strip()[7:]
            while name.count("'") == 1 and (more := next(deck, None)) is not None:
                name += more.strip()
            deck.include(name)
        elif line:
            head, *fields = _fields(line)
            if head and head[0] not in "+*":
                card = [head.upper().rstrip("*_")]
            card += fields
        if card and not _goes_on(deck):
            yield card
            card = []


def _goes_on(deck: Deck) -> bool:
    """Whether the next line continues a card, or says nothing."""
    if deck.is_at_end_of_file:
        return False
    line = deck.peek().partition("$")[0].expandtabs(8)
    return line[:8].lstrip()[:1] in ("", "+", "*", ",")


def _fields(line: str) -> list[str]:
    """The first field, and then all those of data, blank or not."""
    head = line.partition(",")[0] if "," in line else line[:8]
    count = 4 if "*" in head else 8
    if "," not in line:
        return [head.strip(), *(line[start : start + 64 // count].strip() for start in range(8, 72, 64 // count))]
    fields = [field.strip() for field in line.split(",")]
    if len(fields) == count + 2 and not fields[-1][:1].isdigit():
        fields.pop()  # the mark of a continuation
    return fields + [""] * (-(len(fields) - 1) % count if len(fields) > 1 else count)


class _Reader:
    def __init__(self) -> None:
        self._mesh = NumberedMesh()
        self._system_of: dict[int, int | None] = {}  # by node. With None, it is that of GRDSET.
        self._usual_system = 0
        self._systems: dict[int, tuple[str, int, Floats]] = {}  # R, C or S; the system of its points; and those
        self._sets: list[tuple[str, str, list[range]]] = []  # the name; GRID, ELEM or PROP; and the numbers
        self._faces: list[tuple[str, int, set[int]]] = []  # the name, an element, and three of its corners
        self._of_property: dict[int, list[int]] = defaultdict(list)
        self._glued: list[tuple[str, str]] = []  # surfaces
        self.left_out: Counter[str] = Counter()

    def take(self, card: str, fields: list[str]) -> None:
        if card == "GRID":
            self._mesh.add_node(node := integer(fields[0]), point(fields[2:]))
            self._system_of[node] = integer(fields[1]) if fields[1] else None
        elif card in _ELEMENTS:
            self._element(card, fields)
        elif card == "GRDSET":
            self._usual_system = integer(fields[1], 0)
        elif card in ("CORD2R", "CORD2C", "CORD2S"):
            points = np.array([point(fields[start:]) for start in (2, 5, 8)])
            self._systems[integer(fields[0])] = card[-1], integer(fields[1], 0), points
        elif card in ("SET1", "SET3", "SET", "BSURF"):
            self._set(card, fields)
        elif card == "BSURFS":
            numbers = [integer(field) for field in fields[4:] if field]
            for start in range(0, len(numbers), 4):
                self._faces.append((f"surface_{fields[0]}", numbers[start], set(numbers[start + 1 : start + 4])))
        elif card in ("RBE2", "RBAR", "MPC"):
            nodes = {"RBE2": fields[1:2] + fields[3:], "RBAR": fields[1:3], "MPC": fields[1::8] + fields[4::8]}[card]
            self._mesh.linked += [int(node) for node in nodes if node.isdecimal()]
        elif card == "BGSET":
            self._glued += [(f"surface_{a}", f"surface_{b}") for a, b in zip(fields[1::8], fields[2::8], strict=False)]
        elif _AXISYMMETRIC.match(card):
            raise InputError(AXISYMMETRIC)
        elif card.startswith("C") and not _SHAPELESS.match(card):
            self.left_out[card] += 1
        elif card.startswith("="):
            raise InputError("repeats a card with =, which only Nastran can follow. Write each card in full.")

    def finish(self) -> NumberedMesh:
        mesh = self._mesh
        by_system: dict[int, list[int]] = defaultdict(list)
        for node, system in self._system_of.items():
            by_system[self._usual_system if system is None else system].append(node)
        for system, nodes in by_system.items():
            positions = self._in_basic(np.array([mesh.nodes[node] for node in nodes]), system, ())
            mesh.nodes |= zip(nodes, positions.tolist(), strict=True)
        for number, elements in self._of_property.items():
            mesh.element_sets[f"property_{number}"] = mesh.element_sets[f"ref_{number}"] = elements
        for name, kind, ranges in self._sets:
            known: dict[int, object] = {"GRID": mesh.nodes, "ELEM": mesh.elements, "PROP": self._of_property}[kind]  # type: ignore[assignment]
            numbers = [number for each in ranges for number in within(each, known, len(known))]
            if kind == "PROP":
                numbers = [element for number in numbers for element in self._of_property.get(number, ())]
            (mesh.node_sets if kind == "GRID" else mesh.element_sets)[name] += numbers
        for name, element, corners in self._faces:
            sides = mesh.sides_of(element) if element in mesh.elements else []
            if not (found := [side for side in sides if len(corners) == 3 and corners <= set(side)]):
                mesh.unreadable[name] = f"has a face that element {element} does not have. Correct it."
            mesh.side_sets[name] += found
        mesh.ties = [(mesh.nodes_in(first), mesh.nodes_in(second)) for first, second in self._glued]
        return mesh

    def _element(self, card: str, fields: list[str]) -> None:
        """If a node on an edge is left out, they all are."""
        (dimension, corners, most), first = _ELEMENTS[card], 1 if card == "CONROD" else 2
        listed = [*fields[first : first + most], *[""] * most][:most]
        nodes = [integer(field) for field in listed[:corners]] + [integer(field, 0) for field in listed[corners:]]
        nodes = [nodes[place] for place in UPRIGHTS_FIRST.get(most, range(most))] if all(nodes) else nodes[:corners]
        self._mesh.add_element(element := integer(fields[0]), dimension, nodes)
        self._mesh.is_plane_strain |= card.startswith("CPLSTN")
        if first == 2 and fields[1]:
            self._of_property[integer(fields[1])].append(element)

    def _set(self, card: str, fields: list[str]) -> None:
        """A SET1 does not say what it lists. It is mostly nodes, and `element_set_N` is the other reading."""
        name, words = f"{'surface' if card == 'BSURF' else 'set'}_{fields[0]}", [f.upper() for f in fields[1:] if f]
        kind = "ELEM" if card == "BSURF" else "GRID" if card == "SET1" else "".join(words[:1])[:4]
        words = words[1:] if card in ("SET3", "SET") else words
        words = [word for word in words if word not in ("LIST", "SKIN")]
        if kind not in ("GRID", "ELEM", "PROP") or not all(word.isdecimal() or word == "THRU" for word in words):
            self._mesh.unreadable[name] = "is no plain list of nodes, elements or properties. Write it as one."
            return
        ranges: list[range] = []
        for before, word in zip(["", *words], words, strict=False):
            if word != "THRU":
                first = ranges.pop().start if before == "THRU" and ranges else integer(word)
                ranges.append(range(first, integer(word) + 1))
        self._sets.append((name, kind, ranges))
        if card == "SET1":
            self._sets.append((f"element_{name}", "ELEM", ranges))

    def _in_basic(self, coordinates: Floats, system: int, waiting: tuple[int, ...]) -> Floats:
        """`waiting` has the systems that are defined through this one."""
        if system == 0:
            return coordinates
        if system not in self._systems or system in waiting or len(waiting) > 100:
            problem = f"has nodes in the coordinate system {system}, which no CORD2R, CORD2C or CORD2S card defines"
            raise InputError(f"{problem}. Export it with its nodes in the basic system.")
        kind, reference, points = self._systems[system]
        origin, on_z, in_xz = self._in_basic(points, reference, (*waiting, system))
        z = on_z - origin
        y = np.cross(z, in_xz - origin)
        axes = np.array([np.cross(y, z), y, z])
        if not (lengths := np.linalg.norm(axes, axis=1, keepdims=True)).all():
            raise InputError(f"the three points of the coordinate system {system} lie on a line. Correct them.")
        r, theta, phi = coordinates[:, 0], *np.radians(coordinates[:, 1:].T)
        if kind == "C":
            coordinates = np.column_stack([r * np.cos(theta), r * np.sin(theta), coordinates[:, 2]])
        elif kind == "S":
            coordinates = (r * [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]).T
        return np.asarray(origin + coordinates @ (axes / lengths))
