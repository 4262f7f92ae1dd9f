"""A mesh as a solver's input lists it: nodes and elements under their own numbers, and sets of those."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
from pyvista import CellType

from ...array_types import Ints
from ...errors import InputError
from .mesh import Group, Mesh, grid_of

Key = Any  # a number, or a tuple that ends with one

KINDS = {
    1: {2: CellType.LINE, 3: CellType.QUADRATIC_EDGE},
    2: {
        3: CellType.TRIANGLE,
        4: CellType.QUAD,
        6: CellType.QUADRATIC_TRIANGLE,
        8: CellType.QUADRATIC_QUAD,
        9: CellType.BIQUADRATIC_QUAD,
    },
    3: {
        4: CellType.TETRA,
        5: CellType.PYRAMID,
        6: CellType.WEDGE,
        8: CellType.HEXAHEDRON,
        10: CellType.QUADRATIC_TETRA,
        13: CellType.QUADRATIC_PYRAMID,
        15: CellType.QUADRATIC_WEDGE,
        20: CellType.QUADRATIC_HEXAHEDRON,
    },
}
"""By dimension, and by number of nodes."""

UPRIGHTS_FIRST = {15: [*range(9), 12, 13, 14, 9, 10, 11], 20: [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]}
"""To VTK's order, from one that has the nodes on a solid's upright edges before those on its top."""

_FACES: dict[int, list[tuple[int, ...]]] = {
    4: [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    5: [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
    6: [(0, 1, 2), (3, 5, 4), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    8: [(0, 1, 2, 3), (4, 7, 6, 5), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}
_WITHOUT_CENTRES = {18: 15, 27: 20}  # each program has its own order for the nodes in the middles of faces
_CORNERS = {10: 4, 13: 5, 15: 6, 20: 8}
# A brick with repeated nodes stands for a simpler solid. By the first place of each of its nodes: the places to keep.
_COLLAPSED: dict[tuple[int, ...], Sequence[int]] = {
    (0, 1, 2, 3, 4, 4, 6, 6): (0, 1, 4, 3, 2, 6),
    (0, 1, 2, 2, 4, 5, 6, 6): (0, 1, 2, 4, 5, 6),
    (0, 1, 2, 3, 4, 4, 4, 4): (0, 1, 2, 3, 4),
}


class NumberedMesh:
    def __init__(self) -> None:
        self.nodes: dict[Key, Sequence[float]] = {}
        self.elements: dict[Key, tuple[int, Sequence[Key]]] = {}
        """The dimension of each, and its nodes in VTK's order."""
        self.node_sets: dict[str, list[Key]] = defaultdict(list)
        self.element_sets: dict[str, list[Key]] = defaultdict(list)
        self.side_sets: dict[str, list[Sequence[Key]]] = defaultdict(list)
        """The corners of each side."""
        self.unreadable: dict[str, str] = {}
        """The sets that cannot be used, with the reason."""
        self.ties: list[tuple[list[Key], list[Key]]] = []
        """The nodes of two surfaces that are joined."""
        self.linked: list[Key] = []
        """Nodes that equations or rigid links join to others."""
        self.is_plane_strain = False

    def add_node(self, key: Key, position: Sequence[float]) -> None:
        if self.nodes.setdefault(key, position) != position:
            raise InputError(f"node {_shown(key)} is listed twice, in different places. Renumber the nodes.")

    def add_element(self, key: Key, dimension: int, nodes: Sequence[Key]) -> None:
        nodes = nodes[: _WITHOUT_CENTRES.get(len(nodes))] if dimension == 3 else nodes
        if len(nodes) not in KINDS[dimension]:
            raise InputError(f"element {_shown(key)} has {len(nodes)} nodes. Remesh at first or second order.")
        if self.elements.setdefault(key, (dimension, nodes)) != (dimension, nodes):
            raise InputError(f"element {_shown(key)} is listed twice, with different nodes. Renumber the elements.")

    def sides_of(self, element: Key) -> list[list[Key]]:
        """The corners of a solid's faces, or of a plane element's edges. They are in Abaqus's order."""
        dimension, nodes = self.elements[element]
        if dimension == 3:
            return [[nodes[place] for place in face] for face in _FACES[_CORNERS.get(len(nodes), len(nodes))]]
        corners = 0 if dimension == 1 else 3 if len(nodes) in (3, 6) else 4
        return [[nodes[place], nodes[(place + 1) % corners]] for place in range(corners)]

    def unused_nodes(self) -> int:
        return len(self.nodes.keys() - chain.from_iterable(nodes for _, nodes in self.elements.values()))

    def nodes_in(self, name: str) -> list[Key]:
        """Those of a set of any kind."""
        elements = (self.elements[key][1] for key in self.element_sets.get(name, ()) if key in self.elements)
        return [*self.node_sets.get(name, ()), *chain(*self.side_sets.get(name, ()), *elements)]

    def finish(self, has_sets_of_faces: bool = False) -> Mesh:
        """A set may list what is not here, such as springs and masses. That is left out of it.

        With `has_sets_of_faces`, the file may give those as Abaqus/CAE does.
        """
        node_at, cell_at = ({key: place for place, key in enumerate(of)} for of in (self.nodes, self.elements))

        def vertices(keys: Iterable[Key]) -> Ints:
            return np.array([node_at[key] for key in keys if key in node_at], int)

        cells = [(dimension, _simplest(dimension, nodes)) for dimension, nodes in self.elements.values()]
        try:
            connectivity = np.array([node_at[node] for _, nodes in cells for node in nodes], int)
            groups: dict[str, Group] = defaultdict(Group)
            for name, sides in self.side_sets.items():
                groups[name].sides = [np.array([node_at[node] for node in dict.fromkeys(side)]) for side in sides]
        except KeyError as error:
            problem = f"uses node {_shown(error.args[0])}, and does not list it"
            raise InputError(f"{problem}. If another file has the nodes, include that.") from None
        for name in dict.fromkeys([*self.element_sets, *self.node_sets]):
            nodes = {node for node in self.node_sets.get(name, ()) if node in self.nodes}
            elements = [key for key in dict.fromkeys(self.element_sets.get(name, ())) if key in self.elements]
            if nodes and nodes == {node for key in elements for node in self.elements[key][1]}:
                nodes = set()  # for a set of cells, programs also write all their nodes
            elif has_sets_of_faces and self._only_touch(elements, nodes):
                groups[f"{name}.elements"].cells, elements = np.array([cell_at[key] for key in elements], int), []
            groups[name].cells = np.array([cell_at[key] for key in elements], int)
            groups[name].vertices = vertices(nodes)
        for name, problem in self.unreadable.items():
            groups[name].problem = problem
        kinds, counts = [KINDS[dimension][len(nodes)] for dimension, nodes in cells], [len(each) for _, each in cells]
        points = np.array(list(self.nodes.values()), float).reshape(-1, 3)
        ties = [(vertices(a), vertices(b)) for a, b in [*self.ties, (self.linked, self.linked)] if a and b]
        grid = grid_of(points, kinds, counts, connectivity)
        return Mesh(grid, dict(groups), ties=ties, is_plane_strain=self.is_plane_strain)

    def _only_touch(self, elements: list[Key], nodes: set[Key]) -> bool:
        """For a set of faces or edges, Abaqus/CAE writes their nodes, and the cells that have those faces or edges."""
        common = [nodes.intersection(self.elements[key][1]) for key in elements]
        return bool(nodes) and nodes == set().union(*common) and all(len(each) > 1 for each in common)


def _simplest(dimension: int, nodes: Sequence[Key]) -> Sequence[Key]:
    """VTK may miss the points inside a cell that has a node twice."""
    if len(nodes) != 2**dimension or len(distinct := dict.fromkeys(nodes)) == len(nodes):
        return nodes
    if len(distinct) == dimension + 1:
        return list(distinct)
    return [nodes[place] for place in _COLLAPSED.get(tuple(map(nodes.index, nodes)), range(len(nodes)))]


def _shown(key: Hashable) -> str:
    return " ".join(str(part) for part in key if part != "") if isinstance(key, tuple) else str(key)
