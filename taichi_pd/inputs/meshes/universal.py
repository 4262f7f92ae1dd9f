"""I-DEAS universal files, as Salome, Gmsh and NX write them."""

from collections.abc import Iterator
from pathlib import Path

from ...errors import InputError
from .deck import Deck, integer, point
from .mesh import AXISYMMETRIC, EXPORT_AGAIN, Mesh
from .numbered import NumberedMesh

_BEAMS, _SOLIDS, _SHAPELESS = range(1, 40), range(111, 120), range(121, 200)  # of element descriptors
_PYRAMID, _PLANE_STRAIN, _AXISYMMETRIC = 312, range(51, 60), range(81, 90)
_NODE, _ELEMENT = 7, 8  # in a group
_FIELDS_OF_MEMBER = {2429: 2, 2430: 2, 2432: 2, 2435: 4, 2452: 4, 2467: 4, 2477: 4}  # by dataset of groups
_TO_VTK = {  # by dimension and number of nodes. The file goes round an element, with corners and edges in turn.
    (1, 3): (0, 2, 1),
    (2, 6): (0, 2, 4, 1, 3, 5),
    (2, 8): (0, 2, 4, 6, 1, 3, 5, 7),
    (2, 9): (0, 2, 4, 6, 1, 3, 5, 7, 8),
    (3, 10): (0, 2, 4, 9, 1, 3, 5, 6, 7, 8),
    (3, 13): (0, 2, 4, 6, 12, 1, 3, 5, 7, 8, 9, 10, 11),
    (3, 15): (0, 2, 4, 9, 11, 13, 1, 3, 5, 10, 12, 14, 6, 7, 8),
    (3, 20): (0, 2, 4, 6, 12, 14, 16, 18, 1, 3, 5, 7, 13, 15, 17, 19, 8, 9, 10, 11),
}


def read(path: Path) -> Mesh:
    deck, mesh, seen = Deck(path), NumberedMesh(), set()
    with deck.naming_lines():
        for line in deck:
            if line.strip() == "-1":
                lines = _dataset(deck)
                seen.add(number := integer(next(lines, "")[:6].removesuffix("b")))
                if number in (781, 2411):
                    _nodes(lines, mesh)
                elif number in (780, 2412):
                    _elements(lines, mesh, is_old=number == 780)
                elif number in _FIELDS_OF_MEMBER:
                    _groups(lines, mesh, _FIELDS_OF_MEMBER[number])
                for _ in lines:
                    pass
            elif line.strip() and seen:
                raise InputError(f"has text outside any dataset. {EXPORT_AGAIN}")
    if not seen:
        raise InputError("has no dataset between two lines of -1, so it is no universal file. Check the path.")
    if not mesh.elements:
        raise InputError(f"has no elements (dataset 2412), so it holds no mesh or is cut short. {EXPORT_AGAIN}")
    return mesh.finish()


def _dataset(deck: Deck) -> Iterator[str]:
    for line in deck:
        if line.strip() == "-1" and len(line.rstrip()) <= 6:
            return
        if deck.is_at_end_of_file:
            break
        yield line
    raise InputError(f"the file is cut short: its last dataset does not end. {EXPORT_AGAIN}")


def _numbers(lines: Iterator[str], count: int, start: str = "") -> list[int]:
    """From as many lines as it takes."""
    fields = start.split()
    while len(fields) < count and (line := next(lines, None)) is not None:
        fields += line.split()
    if len(fields) != count:
        raise InputError(f"has {len(fields)} numbers where {count} belong. Correct it.")
    return [integer(field) for field in fields]


def _nodes(lines: Iterator[str], mesh: NumberedMesh) -> None:
    for line in filter(str.strip, lines):
        node, fields = _numbers(lines, 4, line)[0], next(lines, "").split()
        if len(fields) not in (2, 3):
            raise InputError(f"node {node} has {len(fields)} coordinates. Correct it.")
        mesh.add_node(node, point(fields))


def _elements(lines: Iterator[str], mesh: NumberedMesh, is_old: bool) -> None:
    for line in filter(str.strip, lines):
        element, descriptor, *_, count = _numbers(lines, 8 if is_old else 6, line)
        if descriptor in _BEAMS:
            next(lines, None)  # its orientation and sections
        nodes = _numbers(lines, count)
        if descriptor in _SHAPELESS:
            continue
        if descriptor in _AXISYMMETRIC:
            raise InputError(AXISYMMETRIC)
        mesh.is_plane_strain |= descriptor in _PLANE_STRAIN
        if descriptor > _SOLIDS.stop and descriptor != _PYRAMID:
            raise InputError(f"has elements of the type {descriptor}, whose shape is not known. Use a standard type.")
        dimension = 1 if descriptor in _BEAMS else 3 if descriptor >= 101 else 2
        mesh.add_element(element, dimension, [nodes[k] for k in _TO_VTK.get((dimension, count), range(count))])


def _groups(lines: Iterator[str], mesh: NumberedMesh, width: int) -> None:
    for line in filter(str.strip, lines):
        number, *_, count = _numbers(lines, 8, line)
        name = next(lines, "").strip() or f"group_{number}"
        members = _numbers(lines, count * width)
        for kind, member in zip(members[::width], members[1::width], strict=True):
            if kind in (_NODE, _ELEMENT):
                (mesh.node_sets if kind == _NODE else mesh.element_sets)[name].append(member)
