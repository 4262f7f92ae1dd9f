"""LS-DYNA keyword files, in fixed, long or comma-separated fields."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import accumulate, chain, islice, pairwise
from pathlib import Path

from ...errors import InputError, within_file
from ..section import shown
from . import nastran
from .deck import Deck, cut_short, integer, point, within
from .mesh import AXISYMMETRIC, Mesh, warn_left_out
from .numbered import UPRIGHTS_FIRST, Key, NumberedMesh

_DIMENSIONS = {"SOLID": 3, "TSHELL": 3, "SHELL": 2, "BEAM": 1}
_EXTRA_CARDS = {  # that an option adds to each element
    "SOLID": {"ORTHO": 2, "DOF": 1, "TET4TOTET10": 0, "H8TOH20": 0, "H8TOH27": 0, "H20": 0, "P15": 0},
    "TSHELL": {"BETA": 1},
    "SHELL": {"THICKNESS": 1, "BETA": 1, "MCID": 1, "OFFSET": 1, "DOF": 1},
    "BEAM": dict.fromkeys(("THICKNESS", "SECTION", "SCALAR", "PID", "OFFSET", "ORIENTATION", "WARPAGE", "ELBOW"), 1),
}
_MOVING = re.compile("INCLUDE_(AUTO_OFFSET|TRANSFORM)|NODE_TRANSFORM|PART_(MOVE|DUPLICATE)")
_SHAPELESS = re.compile("ELEMENT_(MASS|INERTIA|DISCRETE$|DISCRETE_LCO|SEATBELT|PLOTEL|DIRECT_MATRIX)")
_TIED = re.compile("CONTACT_(?!2D).*TIE(D|BREAK)(?!.*MPP)")
_SIDES_OF_CONTACT = {0: "segment_set", 1: "shell_set", 2: "part_set", 3: "part", 4: "node_set"}  # by type
_PLANE_STRAIN, _AXISYMMETRIC = 13, (14, 15)  # formulations of a shell
_SET = re.compile(r"SET_(NODE|SOLID|TSHELL|SHELL|BEAM|PART|SEGMENT)(_.*)?")


def read(path: Path) -> Mesh:
    deck = Deck(path)
    reader = _Reader(deck)
    with deck.naming_lines():
        ended = reader.read()
    if not reader.has_keywords:
        raise InputError("has no keyword such as *NODE, so it is no LS-DYNA keyword file. Check the path.")
    if not ended:
        raise cut_short("*END")
    warn_left_out(path, reader.left_out)
    return reader.finish()


class _Reader:
    """An element's key is its family, such as SOLID, and its number."""

    def __init__(self, deck: Deck) -> None:
        self._deck, self._mesh, self.has_keywords = deck, NumberedMesh(), False
        self._usual_form = self._form = "-"  # of the fields: - is standard, % has 10 columns for 8, and + has 20
        self._from_gmsh = "created by Gmsh" in deck.peek()  # it names its sets in comments
        self._comment = ""
        self._parts: dict[int, list[Key]] = defaultdict(list)
        self._titles: list[tuple[str, str]] = []  # and the name of what has each
        self._sets: list[tuple[str, str, bool, list[range]]] = []  # the name, the family, whether it adds sets
        self._ties: list[tuple[str, str]] = []  # the names of sets
        self.left_out: Counter[str] = Counter()

    def read(self) -> bool:
        """Returns whether it reached *END."""
        for line in self._deck:
            if not line.startswith("*"):
                continue
            keyword, rest = re.findall(r"\*(\w*)(.*)", line.upper())[0]
            self.has_keywords, self._form = True, rest.strip() if rest.strip() in ("+", "-", "%") else self._usual_form
            family, *options = keyword.split("_")[1:] or [""]
            if keyword == "END":
                if not self._deck.is_in_included_file:
                    return True
                self._deck.leave_file()
            elif keyword == "KEYWORD":
                rest = rest.replace(" ", "")
                self._usual_form = "+" if re.search("LONG=[YK]", rest) else "%" if "I10=Y" in rest else self._usual_form
            elif _MOVING.match(keyword):
                raise InputError(f"*{keyword} moves or renumbers the mesh. Save it from LS-PrePost as one flat file.")
            elif keyword.startswith("INCLUDE"):
                self._include(keyword)
            elif keyword in ("NODE", "NODE_MERGE"):
                for card in filter(str.strip, self._cards()):
                    number, *position = self._fields(card, (8, 16, 16, 16))
                    self._mesh.add_node(integer(number), point(position))
                    self._mesh.linked += [integer(number)] * (keyword == "NODE_MERGE")
            elif keyword.startswith("ELEMENT_") and family in _DIMENSIONS:
                self._elements(family, options)
            elif keyword.startswith("ELEMENT_") and not _SHAPELESS.match(keyword):
                self.left_out[f"lines of *{keyword}"] += sum(map(bool, map(str.strip, self._cards())))
            elif keyword in ("SECTION_SHELL", "SECTION_SHELL_TITLE"):
                self._section(self._first_numbers("TITLE" in options, 2)[1])
            elif _TIED.match(keyword):
                a, b, *types = self._first_numbers(bool({"ID", "TITLE"} & set(options)), 4)
                self._ties.append((f"{_SIDES_OF_CONTACT.get(types[0])}_{a}", f"{_SIDES_OF_CONTACT.get(types[1])}_{b}"))
            elif keyword in ("CONSTRAINED_NODE_SET", "CONSTRAINED_NODE_SET_ID"):
                self._ties.append((name := f"node_set_{self._first_numbers('ID' in options, 1)[0]}", name))
            elif re.fullmatch("PART(_(CONTACT|INERTIA|COMPOSITE|PRINT|REPOSITION).*)?", keyword):
                self._part_titles(keyword == "PART")
            elif match := _SET.fullmatch(keyword):
                self._set(match[1], set(options))
        return False

    def finish(self) -> Mesh:
        mesh = self._mesh
        mesh.element_sets |= {f"part_{number}": elements for number, elements in self._parts.items()}
        for name, family, adds, ranges in sorted(self._sets, key=lambda each: each[2]):
            sets = mesh.node_sets if family == "NODE" else mesh.element_sets
            if adds:
                added = [f"{family.lower()}_set_{number}" for each in ranges for number in each]
                sets[name] += [key for other in dict.fromkeys(added) for key in sets.get(other, ())]
                if any(other not in sets or other in mesh.unreadable for other in added):
                    mesh.unreadable[name] = "adds a set that is missing, or that cannot be read. List its members."
                continue
            known: Collection[int] = mesh.nodes if family == "NODE" else self._parts
            if family in _DIMENSIONS:
                known = [number for of, number in mesh.elements if of == family]
            for number in (number for each in ranges for number in within(each, known, len(known))):
                if family == "PART":
                    sets[name] += self._parts.get(number, ())
                else:
                    sets[name].append(number if family == "NODE" else (family, number))
        for name in list(mesh.node_sets) if self._from_gmsh else ():
            mesh.element_sets[name] = self._spanned(set(mesh.node_sets[name]))
        mesh.ties += [(mesh.nodes_in(first), mesh.nodes_in(second)) for first, second in self._ties]
        for title, name in self._titles:
            for members in (mesh.element_sets, mesh.node_sets, mesh.side_sets):
                if name in members and title != name:
                    members[title] += members[name]
            if name in mesh.unreadable:
                mesh.unreadable[title] = mesh.unreadable[name]
        return mesh.finish()

    def _spanned(self, nodes: set[Key]) -> list[Key]:
        """Gmsh writes a group only as its nodes. It is the parts that those cover, of the greatest dimension."""
        elements = self._mesh.elements
        parts = [part for part in self._parts.values() if all(nodes.issuperset(elements[key][1]) for key in part)]
        top = max((elements[part[0]][0] for part in parts), default=0)
        return [key for part in parts for key in part if elements[key][0] == top]

    def _cards(self) -> Iterator[str]:
        """The lines up to the next keyword."""
        self._comment = ""
        while not (self._deck.is_at_end_of_file or self._deck.peek().startswith("*")):
            line = next(self._deck)
            if line.startswith("$"):
                self._comment = line.lstrip("$#").strip()
            else:
                yield line

    def _fields(self, card: str, widths: Sequence[int]) -> list[str]:
        if "," in card:
            return [*card.split(","), *[""] * len(widths)][: max(len(widths), card.rstrip(" ,").count(",") + 1)]
        widths = [20 if self._form == "+" else max(width, 10) if self._form == "%" else width for width in widths]
        return [card[start:end] for start, end in pairwise(accumulate(widths, initial=0))]

    def _numbers(self, card: str, width: int, count: int) -> list[int]:
        return [integer(field, 0) for field in self._fields(card, [width] * count)[:count]]

    def _include(self, keyword: str) -> None:
        names = [name for name in "\n".join(map(str.strip, self._cards())).replace(" +\n", "").split("\n") if name]
        if keyword == "INCLUDE":
            self._deck.include(*names)
        elif keyword.startswith("INCLUDE_PATH"):
            self._deck.folders += [self._deck.folders[0] / name.replace("\\", "/") for name in names]
        elif keyword == "INCLUDE_NASTRAN" and names:
            self._add_nastran(self._deck.find(names[0])[1])
        else:
            self.left_out[f"*{keyword}"] += 1

    def _add_nastran(self, path: Path) -> None:
        """Its properties are parts."""
        with within_file(path.name):
            other = nastran.read_numbered(path, must_end=False)
        family = {3: "SOLID", 2: "SHELL", 1: "BEAM"}
        for number, position in other.nodes.items():
            self._mesh.add_node(number, position)
        for number, (dimension, nodes) in other.elements.items():
            self._mesh.add_element((family[dimension], number), dimension, nodes)
        for name, numbers in other.element_sets.items():
            if name.startswith("property_"):
                self._parts[int(name[9:])] += [(family[other.elements[number][0]], number) for number in numbers]
        self._mesh.ties += other.ties
        self._mesh.linked += other.linked

    def _first_numbers(self, has_heading: bool, count: int) -> list[int]:
        """Of a keyword's first card. A field that holds a label or a parameter counts as 0."""
        card = next(islice(self._cards(), int(has_heading), None), "")
        return [int(field) if field.strip().isdecimal() else 0 for field in self._fields(card, [10] * count)[:count]]

    def _section(self, formulation: int) -> None:
        if formulation in _AXISYMMETRIC:
            raise InputError(AXISYMMETRIC)
        self._mesh.is_plane_strain |= formulation == _PLANE_STRAIN

    def _elements(self, family: str, options: list[str]) -> None:
        if unknown := [option for option in options if option not in _EXTRA_CARDS[family]]:
            raise InputError(f"has elements with the option {shown(unknown[0])}. Write them as *ELEMENT_{family}.")
        extra = 0 if self._from_gmsh else sum(_EXTRA_CARDS[family][option] for option in options)
        has_thickness = family == "SHELL" and bool({"THICKNESS", "BETA", "MCID"} & set(options))
        cards = self._cards()
        for card in filter(str.strip, cards):
            if family == "SOLID":
                element, part, *nodes = self._solid(card, cards, 20 if "H20" in options else 15 * ("P15" in options))
                nodes = [nodes[place] for place in UPRIGHTS_FIRST[15]] if len(nodes) == 15 else nodes
                if self._from_gmsh:  # it repeats the nodes of a wedge as LS-DYNA does, but does not reorder them
                    nodes = list(dict.fromkeys(nodes))
            else:
                element, part, *nodes = self._numbers(card, 8, 4 if family == "BEAM" else 10)
                if self._from_gmsh and "ELBOW" in options:  # it has the middle node second, and the far end last
                    nodes.insert(1, integer(card.rpartition(",")[2]))
                if family == "SHELL" and (nodes[2] == nodes[3] or not nodes[3]):  # a triangle
                    nodes = nodes[:3] + [node for node in dict.fromkeys(nodes[4:]) if node not in nodes[:3]]
                nodes = [node for node in nodes if node]
            self._mesh.add_element((family, element), _DIMENSIONS[family], nodes)
            self._parts[part].append((family, element))
            for _ in range(extra + (has_thickness and len(nodes) > 4)):
                next(cards, None)

    def _solid(self, card: str, cards: Iterator[str], least: int) -> list[int]:
        """Its number, its part and its nodes. Those may go on in further cards."""
        numbers: list[int] = []
        for each in chain([card], cards):
            numbers += filter(None, (integer(field, 0) for field in self._fields(each, [8] * 10)))
            if len(numbers) > max(2, least + 1) and not (self._from_gmsh and each.rstrip().endswith(",")):
                return numbers
        raise InputError("has a solid element with too few nodes. Correct it.")

    def _part_titles(self, has_several: bool) -> None:
        cards = self._cards()
        for title in cards:
            number = self._fields(next(cards, ""), [10])[0].strip()
            if title.strip() and number.isdecimal():
                self._titles.append((title.strip(), f"part_{integer(number)}"))
            if not has_several:
                break

    def _set(self, family: str, options: set[str]) -> None:
        cards = self._cards()
        title = next(cards, "").strip() if "TITLE" in options else ""
        number = self._fields(next(cards, ""), [10])[0].strip()
        name = f"{family.lower()}_set_{number}"
        if title := title or self._comment * self._from_gmsh:
            self._titles.append((title, name))
        options -= {"TITLE", "LIST", "COLLECT"}
        if options - {"GENERATE", "ADD"} or (family == "SEGMENT" and options):
            self._mesh.unreadable[name] = f"is defined by a rule ({'_'.join(sorted(options))}). List its members."
        elif family == "SEGMENT":
            segments = ([node for node in self._numbers(card, 10, 4) if node] for card in cards)
            self._mesh.side_sets[name] += filter(None, segments)
        else:
            numbers = [number for card in cards for number in self._numbers(card, 10, 8) if number]
            ends = (numbers[::2], numbers[1::2]) if "GENERATE" in options else (numbers, numbers)
            ranges = [range(first, last + 1) for first, last in zip(*ends, strict=False)]
            self._sets.append((name, family, "ADD" in options, ranges))
