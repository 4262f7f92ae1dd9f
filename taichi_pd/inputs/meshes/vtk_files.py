"""VTK's own formats, legacy and XML."""

from pathlib import Path

import pyvista as pv

from ...errors import InputError
from .mesh import EXPORT_AGAIN, Mesh, tagged_groups
from .vtk_readers import updated


def read(path: Path) -> Mesh:
    with path.open("rb") as file:
        start = file.read(1000)
        file.seek(max(path.stat().st_size - 1000, 0))
        end = file.read()
    is_xml = b"<VTKFile" in start
    if is_xml and b"</VTKFile>" not in end:
        raise InputError(f"is cut short: it does not end with </VTKFile>. {EXPORT_AGAIN}")
    if not (is_xml or start.lower().startswith(b"# vtk datafile")):
        raise InputError("does not start as a VTK file does. Export it again.")
    found = updated("xml" if is_xml else "legacy", path).GetOutputDataObject(0)
    if found is None or not found.IsA("vtkDataSet") or not found.GetNumberOfCells():
        raise InputError(f"holds no cells, or is cut short. {EXPORT_AGAIN}")
    grid = pv.wrap(found)
    if not isinstance(grid, pv.UnstructuredGrid):
        grid = grid.cast_to_unstructured_grid()
    groups = tagged_groups(dict(grid.cell_data), dict(grid.point_data))
    grid.clear_data()
    return Mesh(grid, groups)
