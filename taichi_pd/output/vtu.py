"""Writing a mesh as VTU. meshio can too, but it compresses so hard that frames slow a run down."""

import zlib
from base64 import b64encode
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO
from xml.sax.saxutils import quoteattr

import numpy as np

_CELL_TYPES = {"vertex": 1, "line": 3, "triangle": 5, "polygon": 7, "quad": 9, "tetra": 10, "hexahedron": 12}
_BLOCK = 2**17  # bytes that are compressed together


def vtk_type(values: np.ndarray) -> str:
    return {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.dtype.itemsize)


def write_vtu(path: Path, mesh: Any, threads: int = 1) -> None:
    """`mesh` is a meshio mesh, with three coordinates for each point."""
    corners = np.concatenate([np.full(len(block), block.data.shape[1]) for block in mesh.cells])
    types = np.concatenate([np.full(len(block), _CELL_TYPES[block.type], np.uint8) for block in mesh.cells])
    connectivity = np.concatenate([block.data.ravel() for block in mesh.cells])
    sections = {
        "Points": {"Points": mesh.points},
        "Cells": {"connectivity": connectivity, "offsets": np.cumsum(corners), "types": types},
        "PointData": mesh.point_data,
        "CellData": {name: np.concatenate(blocks) for name, blocks in mesh.cell_data.items()},
    }
    with path.open("wb") as file, ThreadPoolExecutor(threads) as pool:
        file.write(
            b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian"'
            b' compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
            b'<Piece NumberOfPoints="%d" NumberOfCells="%d">\n' % (len(mesh.points), len(types))
        )
        for section, arrays in sections.items():
            if arrays:
                file.write(f"<{section}>\n".encode())
                for name, values in arrays.items():
                    _write_array(file, name, values, pool)
                file.write(f"</{section}>\n".encode())
        file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _write_array(file: BinaryIO, name: str, values: np.ndarray, pool: Executor) -> None:
    width = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    raw = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    # Computed floats hardly repeat, but for runs of zeros. Looking for those alone is faster.
    strategy = zlib.Z_RLE if values.dtype.kind == "f" and name != "Points" else zlib.Z_DEFAULT_STRATEGY
    blocks = list(pool.map(partial(_compressed, strategy), np.split(raw, range(_BLOCK, len(raw), _BLOCK))))
    header = [len(blocks), _BLOCK, len(raw) - (len(blocks) - 1) * _BLOCK, *map(len, blocks)]
    file.write(f'<DataArray type="{vtk_type(values)}" Name={quoteattr(name)}{width} format="binary">\n'.encode())
    file.writelines([b64encode(np.array(header, "<u4").tobytes()), b64encode(b"".join(blocks)), b"\n</DataArray>\n"])


def _compressed(strategy: int, block: np.ndarray) -> bytes:
    compressor = zlib.compressobj(1, strategy=strategy)
    return compressor.compress(block.data) + compressor.flush()
