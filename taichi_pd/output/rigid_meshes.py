"""The rigid bodies, as a mesh to draw."""

from itertools import product

import numpy as np

from ..array_types import Floats, Ints
from ..law.tensors import in_space
from ..model.model import Model
from ..scene.shapes import Ball, Box, Polygon, Rod, Shape
from .drawn_mesh import DrawnMesh

_AROUND = 48  # segments of a circle


def rigid_mesh(model: Model, values: Floats) -> DrawnMesh:
    """They are where they started. Its point data are the `displacement` and the number of the `rigid` body."""
    dimension, points, cells, moves = model.keys.model.dimension, [], [], []
    labels: list[int] = []
    for number, body in enumerate(model.boundary.rigid):
        corners, faces = _outline(body.shape) if dimension == 2 else _skin(body.shape)
        cells.append(("polygon" if dimension == 2 else "quad", faces + len(labels)))
        points += list(corners)
        moves += [values[body.first_value :][:dimension]] * len(corners)
        labels += [number] * len(corners)
    data = {"displacement": in_space(np.array(moves)), "rigid": np.array(labels, np.int32)}
    return DrawnMesh(in_space(np.array(points)), cells, data)


def _circle() -> Floats:
    angle = np.linspace(0, 2 * np.pi, _AROUND, endpoint=False)
    return np.column_stack([np.cos(angle), np.sin(angle)])


def _outline(shape: Shape) -> tuple[Floats, Ints]:
    if isinstance(shape, Ball):
        corners = shape.center + shape.radius * _circle()
    elif isinstance(shape, Polygon):
        corners = np.array(shape.polygon)
    else:
        corners = np.column_stack([shape.bounds()[[0, 1, 1, 0], 0], shape.bounds()[[0, 0, 1, 1], 1]])
    return corners, np.arange(len(corners))[None]


def _skin(shape: Shape) -> tuple[Floats, Ints]:
    if isinstance(shape, Box):
        faces = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
        return np.array(list(product(*shape.bounds().T))), np.array(faces)
    if isinstance(shape, Rod):  # both of the others are rings about an axis
        start, axis = np.array(shape.ends[0]), np.subtract(shape.ends[1], shape.ends[0])
        height, radius = np.array([0, 0, 1, 1]), shape.radius * np.array([0, 1, 1, 0])
    else:
        assert isinstance(shape, Ball)
        start, axis, angle = np.array(shape.center), np.array([0, shape.radius, 0]), np.linspace(0, np.pi, _AROUND // 2)
        height, radius = -np.cos(angle), shape.radius * np.sin(angle)
    ring = _circle() @ np.linalg.svd(axis[None])[2][1:]
    points = start + height[:, None, None] * axis + radius[:, None, None] * ring
    index = np.arange(len(height) * _AROUND).reshape(-1, _AROUND)
    beside = np.roll(index, -1, axis=1)
    return points.reshape(-1, 3), np.stack([index[:-1], beside[:-1], beside[1:], index[1:]], axis=-1).reshape(-1, 4)
