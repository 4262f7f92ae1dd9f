"""A drawn mesh with its images in the planes of symmetry."""

from typing import Any

import numpy as np
import pyvista as pv

from ..array_types import Ints

_BRIDGES = {2: pv.CellType.QUAD, 3: pv.CellType.WEDGE, 4: pv.CellType.HEXAHEDRON}  # by the corners of a face
_STRESS = np.array([(0, 0), (1, 1), (2, 2), (0, 1), (1, 2), (0, 2)])


def with_images(mesh: Any, planes: dict[str, float]) -> Any:
    for letter, place in planes.items():
        mesh = _doubled(mesh, "xyz".index(letter), place)
    return mesh


def _doubled(mesh: Any, axis: int, place: float) -> Any:
    """Cells bridge the plane wherever the nodes beside it are still joined to their images."""
    signs, count = np.where(np.arange(3) == axis, -1, 1), mesh.n_points
    cells = {kind: [own, own + count] for kind, own in mesh.cells_dict.items()}
    for face in (
        _faces_on(mesh, np.asarray(mesh["joins_image"]) >> axis & 1 > 0) if "joins_image" in mesh.point_data else ()
    ):
        image = face[:, ::-1] if face.shape[1] == 2 else face
        cells.setdefault(_BRIDGES[face.shape[1]], []).append(np.hstack([face, image + count]))
    points = np.vstack([mesh.points, mesh.points * signs + (1 - signs) * place])
    whole = pv.UnstructuredGrid({kind: np.vstack(parts) for kind, parts in cells.items()}, points)
    factors = {"displacement": signs, "velocity": signs, "stress": signs[_STRESS].prod(axis=1)}
    for name, values in mesh.point_data.items():
        factor = factors.get(name, np.outer(signs, signs).ravel() if values.shape[1:] == (9,) else 1)  # a law's tensor
        whole.point_data[name] = np.concatenate([values, values * factor])
    for name, values in mesh.cell_data.items() if "joins_image" not in mesh.point_data else ():
        whole.cell_data[name] = np.concatenate([values, values])
    return whole


def _faces_on(mesh: Any, chosen: np.ndarray) -> list[Ints]:
    """The faces, or in a plane the edges, that have only chosen corners. There is one array for each kind of cell."""
    found = []
    for kind, cells in mesh.cells_dict.items():
        example = pv.UnstructuredGrid({kind: np.arange(cells.shape[1])[None]}, mesh.points[cells[0]]).get_cell(0)
        if sides := [side.point_ids for side in example.faces or example.edges]:
            faces = cells[chosen[cells].any(axis=1)][:, sides].reshape(-1, len(sides[0]))
            found.append(faces[chosen[faces].all(axis=1)])
    return found
