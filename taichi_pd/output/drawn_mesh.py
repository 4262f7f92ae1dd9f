"""A mesh to write or to draw. A run makes these without loading VTK or meshio."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..array_types import Floats, Ints


@dataclass(frozen=True, eq=False)
class DrawnMesh:
    points: Floats  # with three coordinates
    cells: list[tuple[str, Ints]]  # in blocks of one kind, named as meshio names them
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray] = field(default_factory=dict)

    def to_pyvista(self) -> Any:
        import meshio
        import pyvista

        grid = pyvista.from_meshio(meshio.Mesh(self.points, self.cells, self.point_data))
        grid.cell_data.update(self.cell_data)
        return grid
