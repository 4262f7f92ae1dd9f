"""fields.pvd and its VTU files. On several ranks each writes a piece, and a .pvtu file joins them."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ..team import Team
from .files import replacing, write_text

_VTK_TYPES = {"float64": "Float64", "int32": "Int32", "uint8": "UInt8"}


class Series:
    def __init__(self, folder: Path, team: Team, frames: list[tuple[int, float, str]]) -> None:
        """`frames` are those to keep, as (step, time, file). Files of any other step are removed."""
        self._folder, self._team, self.frames = folder, team, frames
        if team.rank == 0:
            (folder / "fields").mkdir(exist_ok=True)
            self._write_index()
            kept = {Path(file).stem for _, _, file in frames}
            for path in (folder / "fields").glob("step_*"):
                if path.name.split(".")[0] not in kept:
                    path.unlink()
        team.gather(None)

    def has(self, step: int) -> bool:
        return bool(self.frames) and self.frames[-1][0] == step

    def write(self, step: int, time: float, mesh: Any) -> None:
        import meshio

        stem, team = f"step_{step:06d}", self._team
        pieces = [f"{stem}.{rank}.vtu" for rank in range(team.size)] if team.size > 1 else [f"{stem}.vtu"]
        filled = team.gather(len(mesh.cells) > 0)
        if mesh.cells:
            with replacing(self._folder / "fields" / pieces[team.rank]) as draft:
                meshio.vtu.write(draft, mesh)
        team.gather(None)  # every piece is whole before any index names it
        self.frames.append((step, time, f"fields/{stem}.{'pvtu' if team.size > 1 else 'vtu'}"))
        if team.rank == 0:
            if team.size > 1:
                written = [piece for piece, used in zip(pieces, filled, strict=True) if used]
                _write_xml(self._folder / self.frames[-1][2], _joined(mesh, written))
            self._write_index()

    def _write_index(self) -> None:
        root = Element("VTKFile", type="Collection", version="0.1")
        collection = SubElement(root, "Collection")
        for _, time, file in self.frames:
            SubElement(collection, "DataSet", timestep=repr(time), part="0", file=file)
        _write_xml(self._folder / "fields.pvd", root)


def _joined(mesh: Any, pieces: list[str]) -> Element:
    root = Element("VTKFile", type="PUnstructuredGrid", version="0.1")
    grid = SubElement(root, "PUnstructuredGrid", GhostLevel="0")
    for section, arrays in (("PPoints", {"Points": mesh.points}), ("PPointData", mesh.point_data)):
        parent = SubElement(grid, section)
        for name, values in arrays.items():
            width = str(values.shape[1] if values.ndim > 1 else 1)
            SubElement(parent, "PDataArray", type=_VTK_TYPES[values.dtype.name], Name=name, NumberOfComponents=width)
    for piece in pieces:
        SubElement(grid, "Piece", Source=piece)
    return root


def _write_xml(path: Path, root: Element) -> None:
    indent(root)
    write_text(path, '<?xml version="1.0"?>\n' + tostring(root, encoding="unicode") + "\n")
