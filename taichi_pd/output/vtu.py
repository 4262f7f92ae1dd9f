"""Writing a mesh as VTU. meshio can too, but it compresses so hard that frames slow a run down. So would zlib."""

from base64 import b64encode
from pathlib import Path
from typing import BinaryIO
from xml.sax.saxutils import quoteattr

import numpy as np
from isal import isal_zlib

from .drawn_mesh import DrawnMesh

_CELL_TYPES = {"vertex": 1, "line": 3, "triangle": 5, "polygon": 7, "quad": 9, "tetra": 10, "hexahedron": 12}
_BLOCK = 2**17  # bytes that are compressed together
_OPENING = (
    b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian"'
    b' compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n<Piece NumberOfPoints="%d" NumberOfCells="%d">\n'
)


def vtk_type(values: np.ndarray) -> str:
    return {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.dtype.itemsize)


def write_vtu(path: Path, mesh: DrawnMesh) -> None:
    with path.open("wb") as file:
        file.write(_OPENING % (len(mesh.points), sum(len(cells) for _, cells in mesh.cells)))
        for section, arrays in _sections(mesh).items():
            if arrays:
                file.write(f"<{section}>\n".encode())
                for name, values in arrays.items():
                    _write_array(file, name, values)
                file.write(f"</{section}>\n".encode())
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _sections(mesh: DrawnMesh) -> dict[str, dict[str, np.ndarray]]:
    corners = np.concatenate([np.full(len(cells), cells.shape[1]) for _, cells in mesh.cells])
    types = np.concatenate([np.full(len(cells), _CELL_TYPES[kind], np.uint8) for kind, cells in mesh.cells])
    connectivity = np.concatenate([cells.ravel() for _, cells in mesh.cells])
    return {
        "Points": {"Points": mesh.points},
        "Cells": {"connectivity": connectivity, "offsets": np.cumsum(corners), "types": types},
        "PointData": mesh.point_data,
        "CellData": mesh.cell_data,
    }


def _write_array(file: BinaryIO, name: str, values: np.ndarray) -> None:
    width = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    raw = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    blocks = [isal_zlib.compress(block.data, 1) for block in np.split(raw, range(_BLOCK, len(raw), _BLOCK))]
    header = [len(blocks), _BLOCK, len(raw) - (len(blocks) - 1) * _BLOCK, *map(len, blocks)]
    file.write(f'<DataArray type="{vtk_type(values)}" Name={quoteattr(name)}{width} format="binary">\n'.encode())
    file.writelines([b64encode(np.array(header, "<u4").tobytes()), b64encode(b"".join(blocks)), b"\n</DataArray>\n"])
