"""STL surfaces, as text or binary."""

import re
from pathlib import Path

import numpy as np
from pyvista import CellType

from ...array_types import Floats
from ...errors import InputError
from .deck import Deck, real
from .mesh import EXPORT_AGAIN, Group, Mesh, grid_of

_HEADER = 84  # bytes, which end with the number of triangles
_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])


def read(path: Path) -> Mesh:
    """Each named solid of a text file is a group."""
    data = path.read_bytes()
    solids: dict[str, list[int]] = {}
    count = int.from_bytes(data[_HEADER - 4 : _HEADER], "little")
    if 0 <= len(data) - _HEADER - count * _TRIANGLE.itemsize < _TRIANGLE.itemsize:
        with np.errstate(invalid="ignore"):
            corners = np.frombuffer(data, _TRIANGLE, count, _HEADER)["corners"].reshape(-1, 3).astype(float)
    elif re.search(rb"(?i)facet|vertex", data[:20_000].replace(b"\0", b"")):
        corners, solids = _from_text(Deck(path))
    else:
        size = _HEADER + count * _TRIANGLE.itemsize
        problem = f"it has no facets as text, and {len(data)} bytes where a binary one with its header has {size}"
        raise InputError(f"is cut short, or is no STL file: {problem}. {EXPORT_AGAIN}")
    points, nodes = np.unique(corners + 0.0, axis=0, return_inverse=True)
    count = len(corners) // 3
    grid = grid_of(points, [CellType.TRIANGLE] * count, [3] * count, nodes.ravel())
    return Mesh(grid, {name: Group(np.array(cells, int)) for name, cells in solids.items() if name})


def _from_text(deck: Deck) -> tuple[Floats, dict[str, list[int]]]:
    corners: list[list[float]] = []
    solids: dict[str, list[int]] = {}
    solid, last = "", ""
    with deck.naming_lines():
        for line in filter(str.strip, deck):
            word, *fields = line.split()
            if (last := word.lower()) == "solid":
                solid = " ".join(fields)
            elif last == "vertex":
                if len(fields) != 3:
                    raise InputError(f"has a vertex with {len(fields)} coordinates. Give three.")
                corners.append([real(field.replace(",", ".")) for field in fields])  # some exporters use the locale's
            elif last == "endloop":
                if len(corners) % 3:
                    raise InputError("has a facet that is no triangle. Export it again.")
                solids.setdefault(solid, []).append(len(corners) // 3 - 1)
    if len(corners) % 3 or not corners or (last in ("vertex", "outer", "facet")):
        raise InputError(f"is cut short: it ends in the midst of a facet. {EXPORT_AGAIN}")
    return np.array(corners), solids
