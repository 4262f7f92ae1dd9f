"""A mesh's line elements, joined end to end into the polylines of bars."""

from collections import defaultdict
from itertools import combinations, pairwise

import numpy as np
from pyvista import CellType

from ..array_types import Floats
from ..errors import InputError, suggest
from ..inputs.meshes.mesh import Mesh
from ..inputs.section import shown
from ..law.family import Neighbourhood

_STRAIGHT = 0.02  # spacings. A node that lies this near to the line between two others is no corner.
_GOES_ON = np.cos(np.radians(45))  # at a junction, a bar bends by less


def polylines(mesh: Mesh, group: str | None, unit: float, rules: Neighbourhood) -> list[Floats]:
    """Those of one group, or of the whole mesh. They do not depend on how it is numbered or how finely it is cut."""
    if group is not None and group not in mesh.groups:
        raise InputError(f"has no group {shown(group)}. {suggest(group, mesh.groups)}")
    cells = np.arange(len(mesh.dimensions)) if group is None else mesh.group(group).cells
    points, segments = np.array(mesh.grid.points, float) * unit, set()
    for cell in cells[mesh.dimensions[cells] == 1]:
        nodes = mesh.nodes_of(cell).tolist()
        if mesh.grid.celltypes[cell] not in (CellType.LINE, CellType.POLY_LINE):  # its two ends come first
            nodes = [nodes[0], *nodes[2:], nodes[1]]
        segments |= {(min(pair), max(pair)) for pair in pairwise(nodes) if np.ptp(points[list(pair)], axis=0).any()}
    if not segments:
        with_lines = [name for name, each in mesh.groups.items() if np.any(mesh.dimensions[each.cells] == 1)]
        mend = f"These have some: {', '.join(with_lines[:20])}." if with_lines else "Mesh the bars as trusses or beams."
        raise InputError(f"has no line elements{f' in the group {group}' if group else ''}. {mend}")
    tolerance = _STRAIGHT * rules.spacing
    if rules.dimension == 2 and np.ptp(points[np.ravel(list(segments)), 2]) > tolerance:
        raise InputError("has line elements that are not flat in the x-y plane. Use model.dimension = 3.")
    points = points[:, : rules.dimension]
    lines = [_simplified(_from_its_start(points[chain], tolerance), tolerance) for chain in _chains(points, segments)]
    return sorted(lines, key=lambda line: np.rint(line / tolerance).tolist())


def _chains(points: Floats, segments: set[tuple[int, int]]) -> list[list[int]]:
    """The nodes of each bar. A closed one ends with its first."""
    neighbours = defaultdict(list)
    for a, b in sorted(segments):
        neighbours[a].append(b)
        neighbours[b].append(a)
    onward = {}  # by the last node and the present one
    for node, others in neighbours.items():
        for a, b in _pairs(points, node, others):
            onward[a, node], onward[b, node] = b, a
    steps = [(node, other) for node, others in neighbours.items() for other in others]
    chains, left = [], set(segments)
    for first, second in sorted(steps, key=lambda step: step[::-1] in onward):  # free ends come before loops
        chain, step = [first], (first, second)
        while (min(step), max(step)) in left:
            left.remove((min(step), max(step)))
            chain.append(step[1])
            step = step[1], onward.get(step, step[0])
        if len(chain) > 1:
            chains.append(chain)
    return chains


def _pairs(points: Floats, node: int, others: list[int]) -> list[tuple[int, int]]:
    """Which neighbours of a node are on one bar: the straightest pairs, and then the last two if two are left."""
    arms = points[others] - points[node]
    arms = dict(zip(others, arms / np.linalg.norm(arms, axis=1, keepdims=True), strict=True))
    pairs, left = [], set(others)
    for a, b in sorted(combinations(others, 2), key=lambda pair: arms[pair[0]] @ arms[pair[1]]):
        if {a, b} <= left and (len(left) == 2 or -arms[a] @ arms[b] > _GOES_ON):
            pairs.append((a, b))
            left -= {a, b}
    return pairs


def _from_its_start(line: Floats, tolerance: float) -> Floats:
    """It starts at its lower end. A closed one starts at its lowest point, which is a corner."""
    if np.array_equal(line[0], line[-1]):
        line = np.roll(line[:-1], -np.argmin(line[:-1] @ [1, 0.1, 0.01][: line.shape[1]]), axis=0)
        line = np.vstack([line, line[:1]])
    return min(line, line[::-1], key=lambda way: np.rint(_simplified(way, tolerance) / tolerance).tolist())


def _simplified(line: Floats, tolerance: float) -> Floats:
    """Its corners, by the method of Douglas and Peucker."""
    kept, spans = {0, len(line) - 1}, [(0, len(line) - 1)]
    while spans:
        first, last = spans.pop()
        chord, arms = line[last] - line[first], line[first:last] - line[first]
        along = np.clip(arms @ chord / max(chord @ chord, 1e-300), 0, 1)
        distance = np.linalg.norm(arms - along[:, None] * chord, axis=1)
        if distance.max() > tolerance:
            kept.add(corner := first + int(np.argmax(distance > distance.max() - 1e-6 * tolerance)))
            spans += [(first, corner), (corner, last)]
    return line[sorted(kept)]
