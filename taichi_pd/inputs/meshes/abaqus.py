"""Abaqus and CalculiX input files, flat or as an assembly of parts."""

import re
from collections import Counter
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ...array_types import Floats
from ...errors import InputError, warn
from ..section import shown
from .abaqus_scope import Scope
from .deck import Deck, integer, point, real
from .mesh import AXISYMMETRIC, EXPORT_AGAIN, Group, Mesh

Options = dict[str, str]
TakeLine = Callable[[list[str]], None] | None

_ELEMENTS = {  # the first digits in an element's name count its nodes
    3: r"(?:C|DC|DCC|AC|EC|EMC|COH|Q)3D(\d+)|SC(\d)|CSS(\d)",
    2: r"(?:CP[SE]G?|(?:DC|DCC|AC|COH)2D|(?:M|R|SFM)3D|D?S|STRI)(\d)",
    1: r"(?:T[23]D|R2D|RB[23]D|DC1D)(\d)",
}
_BEAM = re.compile(r"(?:B|PIPE)[23]([123])")  # the digit is its order
_AXISYMMETRIC = re.compile(r"[A-Z]+AXA?\d")
_SHAPELESS = re.compile("MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP|D?GAP|HEATCAP|JOINT|CIN")
_GENERATING = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT"}
_FIELD = re.compile(r'((?:"[^"]*"|[^,])*),?')
_STRAY_NODES = 0.05  # of all: more than reference points would explain


def read(path: Path) -> Mesh:
    deck = Deck(path)
    reader = _Reader(deck)
    with deck.naming_lines():
        reader.read()
    return reader.finish(path)


class _Reader:
    """A keyword's method is given its options. It returns something to call with each of its lines of data."""

    def __init__(self, deck: Deck) -> None:
        self._deck, self._keyword = deck, ""
        self._scope = self._model = Scope()
        self._is_plane_strain = False
        self._parts: dict[str, Scope] = {}
        self._instances: list[str] = []
        self._unclosed: list[str] = []
        self._spellings: list[str] = []  # of the sets
        self._placing: list[list[float]] = []  # the lines of the present instance
        self._system: list[float] = []  # the points of the present *System
        self._element: list[str] = []  # one whose nodes go on in the next line
        self._keywords: dict[str, Callable[[Options], TakeLine]] = {
            "PART": self._part,
            "ASSEMBLY": lambda _: self._unclosed.append("Assembly"),
            "INSTANCE": self._instance,
            **{f"END{block.upper()}": partial(self._end, block) for block in ("Part", "Assembly", "Instance")},
            "SYSTEM": self._local_system,
            "NODE": self._nodes,
            "ELEMENT": self._elements,
            "NSET": partial(self._set, "NSET"),
            "ELSET": partial(self._set, "ELSET"),
            "SURFACE": self._surface,
            "TIE": self._tie,
            "CONTACTPAIR": lambda options: self._tie(options) if "TIED" in options else None,
            "MPC": lambda _: lambda fields: self._scope.links.extend(fields[1:]),
            "EQUATION": lambda _: lambda fields: self._scope.links.extend(fields[:-2:3]),
        }

    def read(self) -> None:
        take: TakeLine = None
        for line in map(str.strip, self._deck):
            if not line or line.startswith("**"):
                continue
            if not line.startswith("*"):
                if take:
                    take(_fields(line))
                continue
            keyword, options = self._keyword_line(line)
            if keyword != "INCLUDE":
                if self._element:
                    raise InputError(f"element {self._element[0]}, above, has too few nodes for its type. Correct it.")
                if keyword in _GENERATING:
                    problem = f"*{keyword} makes the mesh by a rule, which only Abaqus can follow"
                    raise InputError(f"{problem}. Import the file into Abaqus/CAE, and write it from there.")
                self._keyword, take = keyword, self._keywords.get(keyword, lambda _: None)(options)
                self._spellings += [options[kind] for kind in ("NSET", "ELSET") if take and kind in options]
            if keyword == "INCLUDE" or (take and "INPUT" in options):
                self._deck.include(_required(options, "INPUT"))

    def finish(self, path: Path) -> Mesh:
        if self._element or self._unclosed:
            where = f"before *End {self._unclosed[-1]}" if self._unclosed else "in the midst of an element"
            raise InputError(f"is cut short: it ends {where}. {EXPORT_AGAIN}")
        if not self._keyword:
            raise InputError("has no keyword such as *Node, so it is no Abaqus file. Check the path.")
        if self._parts and not self._instances and not self._model.mesh.elements:
            if len(self._parts) > 1:
                raise InputError(
                    f"has several parts, and no assembly to place them. It may be cut short. {EXPORT_AGAIN}"
                )
            (self._model,) = self._parts.values()
        mesh = self._model.finished()
        if self._keyword == "NODE" and not mesh.elements:
            raise InputError(f"has nodes and no elements, so it may be cut short. {EXPORT_AGAIN}")
        if self._keyword == "ELEMENT":
            self._doubt_its_end(path, mesh.unused_nodes(), len(mesh.nodes))
        mesh.is_plane_strain = self._is_plane_strain
        finished = mesh.finish(has_sets_of_faces=True)
        self._add_other_names(finished.groups)
        return replace(finished, instance=np.unique([owner for owner, _ in mesh.elements], return_inverse=True)[1])

    def _doubt_its_end(self, path: Path, unused: int, nodes: int) -> None:
        """A flat file does not mark it."""
        signs = [f"{unused} nodes that none of them uses"] * bool(unused)
        signs += ["no end to its last line"] * self._deck.ends_in_mid_line
        problem = f"ends among its elements, with {' and '.join(signs)}"
        if len(signs) == 2:
            raise InputError(f"is cut short: it {problem}. {EXPORT_AGAIN} If it is whole, end that line.")
        if self._deck.ends_in_mid_line or unused > _STRAY_NODES * nodes:
            warn(str(path), "", f"{problem}, so it may be cut short. Check the body with: taichi-pd view")

    def _add_other_names(self, groups: dict[str, Group]) -> None:
        """A part's set also goes by its own name, if that can mean nothing else. Any set goes by each spelling."""
        counts = Counter(name for _, name in self._model.placed_sets)
        for instance, name in self._model.placed_sets:
            for short in (name, f"{name}.elements") if counts[name] == 1 else ():
                if f"{instance}.{short}" in groups:
                    groups.setdefault(short, groups[f"{instance}.{short}"])
        by_capitals = {name.upper(): group for name, group in groups.items()}
        for name in self._spellings:
            if name.upper() in by_capitals:
                groups.setdefault(name, by_capitals[name.upper()])

    def _keyword_line(self, line: str) -> tuple[str, Options]:
        keyword, *settings = _fields(line[1:]) or [""]
        keyword = "".join(keyword.upper().split())
        while keyword in self._keywords and line.endswith(",") and "=" in (line := self._deck.peek().strip()):
            if line.startswith("*"):
                break
            settings += _fields(next(self._deck).strip())
        pairs = (setting.partition("=") for setting in settings)
        return keyword, {"".join(key.upper().split()): value.strip() for key, _, value in pairs}

    def _part(self, options: Options) -> None:
        self._unclosed.append("Part")
        self._scope = self._parts[_required(options, "NAME").upper()] = Scope()

    def _instance(self, options: Options) -> TakeLine:
        name, part = _required(options, "NAME"), _required(options, "PART")
        if part.upper() not in self._parts:
            raise InputError(f"the instance {name} is of a part {shown(part)}, which is not above it. Include that.")
        if name.upper() in map(str.upper, self._instances):
            raise InputError(f"there are two instances called {name}. Rename one.")
        self._unclosed.append("Instance")
        self._instances.append(name)
        self._scope, self._placing = deepcopy(self._parts[part.upper()]), []
        return lambda fields: self._placing.append(list(map(real, fields)))

    def _end(self, block: str, _: Options) -> None:
        if self._unclosed[-1:] != [block]:
            raise InputError(f"*End {block} has no *{block} to end. Correct it.")
        self._unclosed.pop()
        if block == "Instance":
            self._model.place(self._instances[-1], self._scope, partial(_placed, self._placing))
        self._scope, self._system = self._model, []

    def _local_system(self, _: Options) -> TakeLine:
        self._system = []
        return lambda fields: self._system.extend(map(real, fields + [""] * (-len(fields) % 3)))

    def _nodes(self, options: Options) -> TakeLine:
        if options.get("SYSTEM", "R").upper() != "R":
            raise InputError("has nodes in cylindrical or spherical coordinates. Write them in rectangular ones.")
        mesh, frame = self._scope.mesh, _frame(self._system) if self._system else None
        members = self._scope.members("NSET", options["NSET"]) if options.get("NSET") else []

        def take(fields: list[str]) -> None:
            key, position = ("", integer(fields[0])), point(fields[1:])
            mesh.add_node(key, position if frame is None else (frame[0] + position @ frame[1:]).tolist())
            members.append(key)

        return take

    def _elements(self, options: Options) -> TakeLine:
        members = self._scope.members("ELSET", options["ELSET"]) if options.get("ELSET") else []
        if _SHAPELESS.match(name := _required(options, "TYPE").upper()):
            return None
        scope, (dimension, count) = self._scope, _shape(name)
        self._is_plane_strain |= name.startswith("CPE")

        def take(fields: list[str]) -> None:
            self._element += fields
            if len(self._element) > count:
                key, *nodes = (scope.key(field) for field in self._element[: count + 1])
                self._element = []
                scope.mesh.add_element(
                    key, dimension, [nodes[k] for k in (0, 2, 1)] if (dimension, count) == (1, 3) else nodes
                )
                members.append(key)

        return take

    def _set(self, kind: str, options: Options) -> TakeLine:
        scope, instance = self._scope, options.get("INSTANCE", "")
        members = scope.members(kind, _required(options, kind))
        if kind == "NSET" and options.get("ELSET"):
            members += scope.nodes_of(scope.named("ELSET", options["ELSET"], instance))

        def take(fields: list[str]) -> None:
            if "GENERATE" in options:
                members.extend(scope.generated(kind, fields, instance))
            else:
                members.extend([key for field in fields if field for key in scope.named(kind, field, instance)])

        return take

    def _tie(self, _: Options) -> TakeLine:
        ties = self._scope.ties
        return lambda fields: ties.append((fields[0], fields[:2][-1]))

    def _surface(self, options: Options) -> TakeLine:
        name, kind = _required(options, "NAME"), options.get("TYPE", "ELEMENT").upper()
        if kind not in ("ELEMENT", "NODE") or {"COMBINE", "CROP"} & options.keys():
            self._scope.mesh.unreadable[name] = "is an analytical or a combined surface. Use one of elements or nodes."
            return None
        surfaces = self._scope.surfaces
        return lambda fields: surfaces.append((name, fields[0], "NODE" if kind == "NODE" else "".join(fields[1:2])))


def _fields(line: str) -> list[str]:
    """A comma at the end starts no field."""
    fields = [field.replace('"', "") for field in _FIELD.findall(line)] if '"' in line else line.split(",")
    while len(fields) > 1 and not fields[-1].strip():
        fields.pop()
    return [field.strip() for field in fields]


def _required(options: Options, key: str) -> str:
    if not options.get(key):
        raise InputError(f"the keyword lacks its {key}=. Add that.")
    return options[key]


def _shape(name: str) -> tuple[int, int]:
    """An element type's dimension and its number of nodes."""
    if _AXISYMMETRIC.match(name):
        raise InputError(AXISYMMETRIC)
    if beam := _BEAM.match(name):
        return 1, 3 if beam[1] == "2" else 2
    for dimension, pattern in _ELEMENTS.items():
        if match := re.match(pattern, name):
            return dimension, integer(match[match.lastindex or 0])
    raise InputError(f"has elements of the type {shown(name)}, whose shape is not known. Give them a standard type.")


def _placed(lines: list[list[float]], positions: Floats) -> Floats:
    """An instance is moved, and then turned about the line through two points."""
    for numbers in lines:
        if len(numbers) <= 3:
            positions = positions + [*numbers, 0, 0][:3]
            continue
        if len(numbers) != 7 or (numbers[:3] == numbers[3:6] and numbers[6]):
            raise InputError("the instance above is not turned by two different points and an angle. Correct it.")
        if numbers[6]:
            from scipy.spatial.transform import Rotation

            start, axis = np.array(numbers[:3]), _unit(np.subtract(numbers[3:6], numbers[:3]))
            positions = start + Rotation.from_rotvec(numbers[6] * axis, degrees=True).apply(positions - start)
    return positions


def _frame(numbers: list[float]) -> Floats:
    """The origin and the axes of a *System, from its origin, a point on its x axis and one in its x-y plane."""
    origin, *others = np.reshape(numbers, (-1, 3))
    if not others:
        return np.vstack([origin, np.eye(3)])
    x = others[0] - origin
    z = _unit(np.cross(x, others[1] - origin)) if len(others) > 1 else np.array([0.0, 0, 1])
    y = _unit(np.cross(z, x))
    return np.array([origin, np.cross(y, z), y, z])


def _unit(vector: Floats) -> Floats:
    if not (length := np.linalg.norm(vector)):
        raise InputError("the points above give no direction. Move them apart.")
    return np.asarray(vector / length)
