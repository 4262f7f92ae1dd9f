"""Reading a run's folder."""

import io
import os
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..array_types import Floats
from ..errors import InputError, suggest
from .files import read_json

FORMAT = 1  # of the run folder, stamped in summary.json
PARTS = ("rigid", "reinforcement")  # sections of a scene that have meshes of their own


class Results:
    """A run's folder, finished or not. Everything is in SI."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        if not os.path.isfile(self.folder / "summary.json"):
            raise InputError("is not a run's folder: it has no summary.json. Check the path.", file=str(folder))
        self.summary: dict[str, Any] = read_json(self.folder / "summary.json", FORMAT)

    @cached_property
    def history(self) -> dict[str, Floats]:
        """The columns of history.csv, by name."""
        return read_history(self.folder / "history.csv")

    @property
    def times(self) -> list[float]:
        """Of the fields that were written."""
        return [time for time, _ in self._frames]

    @property
    def parts(self) -> list[str]:
        """What the run has to draw besides its nodes."""
        return [part for part in PARTS if self.summary.get(part)]

    def mesh(self, index: int = -1, part: str | None = None, *, whole: bool = False) -> Any:
        """The fields at one of `times`, as a PyVista mesh. `part` may be "rigid" or "reinforcement".

        With `whole`, it has its images in the scene's planes of symmetry.
        """
        import pyvista

        from .whole import with_images

        if part is not None and part not in self.parts:
            raise InputError(f"has no part {part!r}. {suggest(part, self.parts)}", file=str(self.folder))

        if not -len(self._frames) <= index < len(self._frames):
            raise InputError(f"has {len(self._frames)} frames, so none numbered {index}.", file=str(self.folder))
        path = self.folder / self._frames[index][1]
        path = path.with_suffix(f".{part}.vtu") if part else path
        mesh = pyvista.read(path) if path.is_file() else None
        if mesh is None or "displacement" not in mesh.point_data:
            raise InputError("is missing or damaged. Run the scene again.", file=str(path))
        return with_images(mesh, self.summary.get("symmetry", {})) if whole else mesh

    @cached_property
    def _frames(self) -> list[tuple[float, str]]:
        path = self.folder / "fields.pvd"
        try:
            return [(float(x.attrib["timestep"]), x.attrib["file"]) for x in ElementTree.parse(path).iter("DataSet")]
        except (OSError, ElementTree.ParseError, KeyError, ValueError):
            raise InputError("is missing or damaged. Run the scene again.", file=str(path)) from None


def read_history(path: Path) -> dict[str, Floats]:
    try:
        header, _, body = path.read_text(encoding="utf-8").partition("\n")
        names, body = header.split(","), body[: body.rfind("\n") + 1]  # a running job may be in mid-row
        table = np.loadtxt(io.StringIO(body), delimiter=",", ndmin=2) if body else np.zeros((0, len(names)))
        return dict(zip(names, table.T, strict=True))
    except (OSError, ValueError):
        raise InputError("is missing or damaged. Run the scene again.", file=str(path)) from None
