"""Hillerborg's cohesive crack in three-point bending, by finite elements. It uses no code of the solvers.

Half of the beam is meshed with nine-node rectangles, in plane stress, and condensed onto its plane of symmetry. The tip
of the crack is then moved up that plane node by node, as Petersson did, and each place of it gives one load.
Lengths are in mm, forces in N and stresses in MPa.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...array_types import Floats

# A crack's opening over G_F/ft, and its stress over ft.
SOFTENING = {"bilinear": ([0, 2], [1, 0]), "trilinear": ([0, 0.8, 3.6], [1, 1 / 3, 0])}
# Over a quadratic element of unit length: the integrals of N N, N′ N′ and N′ N.
_MASS = np.array([[4, 2, -1], [2, 16, 2], [-1, 2, 4]]) / 30
_STIFFNESS = np.array([[7, -8, 1], [-8, 16, -8], [1, -8, 7]]) / 3
_MIXED = np.array([[-3, -4, 1], [4, 0, -4], [-1, 4, 3]]) / 6


@dataclass(frozen=True)
class Curve:
    load: Floats
    cmod: Floats  # the opening at the soffit


def three_point_bending(beam: dict[str, Any], rows: int = 120, poissons_ratio: float = 1 / 3) -> Curve:
    """`beam` has the keys of cohesive_beams.csv. `rows` of elements lie over the ligament."""
    depth, notch, pad = beam["depth_mm"], beam["notch_mm"], beam["pad_mm"]
    strength, size = beam["tensile_strength_MPa"], (depth - notch) / rows
    y = np.union1d(notch - _graded([0, notch], size, depth / 10), np.linspace(notch, depth, rows + 1)[1:])
    support = beam["span_mm"] / 2 + np.array([-pad, pad]) / 2
    x = _graded([0, pad / 2, *support, beam["length_mm"] / 2], size, depth / 8)
    stiffness = _stiffness(x, y, poissons_ratio) * beam["youngs_modulus_GPa"] * 1e3 * beam["thickness_mm"]

    force = np.zeros((2, 2 * len(x) - 1, 2 * len(y) - 1))  # of a unit load, by axis, column and row
    force[1, :, 0], force[1, :, -1] = _shares(x, *support) / pad / 2, -_shares(x, 0, pad / 2) / pad
    face, per_load = _condensed(stiffness, force.ravel(), force.shape[2])
    area = _shares(y, notch, depth) * beam["thickness_mm"]
    openings, stresses = np.array(SOFTENING[beam["envelope"]])
    softening = openings * beam["fracture_energy_N_per_m"] * 1e-3 / strength, stresses * strength

    opening, points = np.zeros(len(area)), [(0.0, 0.0)]
    for tip in range(np.flatnonzero(area)[0], len(area) - 8):  # the last few nodes are the hinge
        load = _open_up_to(tip, opening, face / 2, per_load, area, *softening)
        points.append((load, opening[0]))
    return Curve(*np.transpose(points))


def _graded(marks: list[float], first: float, largest: float) -> Floats:
    """The edges of elements from 0, which pass through the marks and grow by a quarter each."""
    edges = [0.0]
    for start, end in pairwise(marks):
        own = [start]
        while own[-1] < end:
            own.append(own[-1] + min(first + own[-1] / 4, largest))
        edges += [start + (edge - start) * (end - start) / (own[-1] - start) for edge in own[1:]]
    return np.array(edges)


def _assembled(edges: Floats, element: Floats, power: int) -> Any:
    """Along one axis. Each element's matrix goes as this power of its length."""
    nodes = 2 * np.arange(len(edges) - 1)[:, None] + np.arange(3)
    values = np.diff(edges)[:, None, None] ** power * element
    return sparse.coo_array((values.ravel(), (np.repeat(nodes, 3), np.tile(nodes, 3).ravel()))).tocsr()


def _stiffness(x: Floats, y: Floats, ratio: float) -> Any:
    """For a unit modulus and thickness. On a mesh of rectangles it is a sum of products of matrices along the axes."""
    (mx, kx, cx), (my, ky, cy) = (
        [_assembled(edges, *each) for each in ((_MASS, 1), (_STIFFNESS, -1), (_MIXED, 0))] for edges in (x, y)
    )
    xx, yy, xy, shear = sparse.kron(kx, my), sparse.kron(mx, ky), sparse.kron(cx, cy.T), (1 - ratio) / 2
    coupling = ratio * xy + shear * xy.T
    return sparse.bmat([[xx + shear * yy, coupling], [coupling.T, yy + shear * xx]], format="csc") / (1 - ratio**2)


def _shares(edges: Floats, start: float, end: float) -> Floats:
    """The length that each node along an axis stands for, between two edges."""
    middles, shares = (edges[1:] + edges[:-1]) / 2, np.zeros(2 * len(edges) - 1)
    lengths = np.diff(edges) * (start < middles) * (middles < end)
    for node, weight in enumerate(_MASS.sum(axis=1)):
        shares[node : node + 2 * len(lengths) : 2] += weight * lengths
    return shares


def _condensed(stiffness: Any, force: Floats, count: int) -> tuple[Floats, Floats]:
    """Onto the first `count` unknowns. The last is held, since the force is in balance and needs no support."""
    coupling, inner = stiffness[count:-1, :count], splu(stiffness[count:-1, count:-1], "MMD_AT_PLUS_A", 0)
    carried = coupling.T @ inner.solve(np.column_stack([coupling.toarray(), force[count:-1]]))
    return stiffness[:count, :count].toarray() - carried[:, :-1], force[:count] - carried[:, -1]


def _open_up_to(
    tip: int, opening: Floats, stiffness: Floats, per_load: Floats, area: Floats, openings: Floats, stresses: Floats
) -> float:
    """The load at which this node is at the strength and still closed. Newton's method sets the opening below it."""
    slopes, part = np.append(np.diff(stresses) / np.diff(openings), 0.0), slice(tip + 1)
    for _ in range(50):
        line = np.searchsorted(openings[1:], opening[part])
        matrix = stiffness[part, part] + np.diag(area[part] * slopes[line])
        matrix[:, tip] = -per_load[part]
        *opening[:tip], load = np.linalg.solve(matrix, area[part] * (slopes[line] * openings[line] - stresses[line]))
        if np.array_equal(line, np.searchsorted(openings[1:], opening[part])):
            return float(load)
    raise ArithmeticError("the cohesive crack has found no equilibrium")
