"""fields.pvd and its VTU files. With several processes each writes a piece, and a .pvtu file joins them."""

from itertools import compress
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from ..parallel import Processes
from .drawn_mesh import DrawnMesh
from .files import replacing, write_text
from .vtu import vtk_type, write_vtu


class Series:
    def __init__(
        self, folder: Path, processes: Processes, frames: list[tuple[int, float, str]], parts: list[str]
    ) -> None:
        """`frames` are those to keep, as (step, time, file). Files of any other step are removed.

        Each of `parts` is a further series, such as that of the rigid bodies, whose mesh every process has whole.
        """
        self._folder, self._processes, self.frames, self._parts = folder, processes, frames, parts
        if processes.leads:
            (folder / "fields").mkdir(exist_ok=True)
            self._write_index()
            kept = {Path(file).stem for _, _, file in frames}
            for path in (folder / "fields").glob("step_*"):
                if path.name.split(".")[0] not in kept:
                    path.unlink()
        processes.wait()

    def has(self, step: int) -> bool:
        return bool(self.frames) and self.frames[-1][0] == step

    def write(self, step: int, time: float, mesh: DrawnMesh, parts: dict[str, DrawnMesh]) -> None:
        stem, processes = f"step_{step:06d}", self._processes
        whole = processes.count == 1
        own, pieces = (f"{stem}.vtu", []) if whole else processes.piece_names(stem, ".vtu")
        if mesh.cells:
            with replacing(self._folder / "fields" / own) as draft:
                write_vtu(draft, mesh)
        (filled,) = processes.join(np.array([bool(mesh.cells)]))  # so every piece is whole before any index names it
        self.frames.append((step, time, f"fields/{stem}.{'vtu' if whole else 'pvtu'}"))
        if processes.leads:
            for name, part in parts.items():
                with replacing(self._folder / "fields" / f"{stem}.{name}.vtu") as draft:
                    write_vtu(draft, part)
            if not whole:
                _write_xml(self._folder / self.frames[-1][2], _joined(mesh, list(compress(pieces, filled))))
            self._write_index()

    def _write_index(self) -> None:
        for name in [*self._parts, "fields"]:  # the main index comes last, so that it names no step that another lacks
            root = Element("VTKFile", type="Collection", version="0.1")
            collection = SubElement(root, "Collection")
            for _, time, file in self.frames:
                own = file if name == "fields" else f"{file.rpartition('.')[0]}.{name}.vtu"
                SubElement(collection, "DataSet", timestep=repr(time), part="0", file=own)
            _write_xml(self._folder / f"{name}.pvd", root)


def _joined(mesh: DrawnMesh, pieces: list[str]) -> Element:
    root = Element("VTKFile", type="PUnstructuredGrid", version="0.1")
    grid = SubElement(root, "PUnstructuredGrid", GhostLevel="0")
    for section, arrays in (("PPoints", {"Points": mesh.points}), ("PPointData", mesh.point_data)):
        parent = SubElement(grid, section)
        for name, values in arrays.items():
            width = str(values.shape[1] if values.ndim > 1 else 1)
            SubElement(parent, "PDataArray", type=vtk_type(values), Name=name, NumberOfComponents=width)
    for piece in pieces:
        SubElement(grid, "Piece", Source=piece)
    return root


def _write_xml(path: Path, root: Element) -> None:
    indent(root)
    write_text(path, '<?xml version="1.0"?>\n' + tostring(root, encoding="unicode") + "\n")
