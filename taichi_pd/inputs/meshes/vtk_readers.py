"""Running VTK's readers. They raise nothing: they complain and go on with what they have, or they end the process."""

import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from ...errors import InputError

_COMPLAINT = "complaint: "
_SPHERE_VOLUME = 1  # among the attributes of an Exodus sphere, after its radius


def updated(kind: str, path: Path) -> Any:
    """A reader that has read the file. `kind` is "xml", "legacy" or "exodus"."""
    import pyvista as pv

    if not (cause := "" if kind == "xml" else tried_elsewhere(kind, path)):
        with pv.vtk_verbosity("off"):
            reader, cause = _run(kind, str(path))
    if cause:
        raise InputError(f"is cut short or damaged ({cause}). Export or copy it again.")
    return reader


def tried_elsewhere(kind: str, path: Path) -> str:
    """What goes wrong in another process, if anything. A damaged file can make a reader overwrite any memory."""
    trial = subprocess.run([sys.executable, "-P", "-m", __name__, kind, path], capture_output=True)
    if trial.returncode not in (0, 1):  # 1 is an error of Python's, which this process will then meet too
        return "VTK's reader crashes on it"
    return trial.stdout.decode("ascii", "replace").partition(_COMPLAINT)[2].strip()


def _run(kind: str, path: str) -> tuple[Any, str]:
    """The reader, and its first complaint."""
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    usual, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    try:
        reader = {"xml": _xml, "legacy": _legacy, "exodus": _exodus}[kind](path)
    finally:
        vtkOutputWindow.SetInstance(usual)
    said = window.GetOutput() or ""
    lines = (said.decode("ascii", "replace") if isinstance(said, bytes) else said).strip().splitlines()[1:2]
    return reader, re.sub(r"^\w+ \(\w+\): |( for| in)? file:? .*", "", "".join(lines)).strip(" .!")[:100]


def _xml(path: str) -> Any:
    from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

    reader = vtkXMLGenericDataObjectReader()
    reader.SetFileName(path)
    reader.Update()
    return reader


def _legacy(path: str) -> Any:
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    reader = vtkDataSetReader()
    reader.SetFileName(path)
    reader.ReadAllScalarsOn()
    reader.ReadAllFieldsOn()
    reader.Update()
    return reader


def _exodus(path: str) -> Any:
    from vtkmodules.vtkIOExodus import vtkExodusIIReader

    reader = vtkExodusIIReader()
    reader.SetFileName(path)
    reader.SetApplyDisplacements(False)
    reader.SetSqueezePoints(False)  # so that every block and set numbers the nodes alike
    reader.UpdateInformation()
    for kind in (reader.ELEM_BLOCK, reader.NODE_SET, reader.SIDE_SET):
        for index in range(reader.GetNumberOfObjects(kind)):
            reader.SetObjectStatus(kind, index, 1)
    for index in range(reader.GetNumberOfObjects(reader.ELEM_BLOCK)):
        if reader.GetNumberOfObjectAttributes(reader.ELEM_BLOCK, index) > _SPHERE_VOLUME:
            reader.SetObjectAttributeStatus(reader.ELEM_BLOCK, index, _SPHERE_VOLUME, 1)
    reader.Update()
    return reader


if __name__ == "__main__":
    sys.stdout.buffer.write((_COMPLAINT + _run(*sys.argv[1:])[1]).encode("ascii", "replace"))
