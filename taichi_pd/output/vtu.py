"""Writing a mesh as VTU. meshio can too, but it compresses so hard that frames slow a run down."""

import zlib
from base64 import b64encode
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from .drawn_mesh import DrawnMesh

_CELL_TYPES = {"vertex": 1, "line": 3, "triangle": 5, "polygon": 7, "quad": 9, "tetra": 10, "hexahedron": 12}
_BLOCK = 2**17  # bytes that are compressed together
_OPENING = (
    b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian"'
    b' compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n<Piece NumberOfPoints="%d" NumberOfCells="%d">\n'
)


def vtk_type(values: np.ndarray) -> str:
    return {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.dtype.itemsize)


class VtuWriter:
    """From one frame to the next the points stay the same, and often the cells. It compresses those only once."""

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads
        self._kept: dict[tuple[str, str], tuple[np.ndarray, bytes]] = {}

    def write(self, path: Path, mesh: DrawnMesh) -> None:
        with path.open("wb") as file, ThreadPoolExecutor(self._threads) as pool:
            counts = len(mesh.points), sum(len(cells) for _, cells in mesh.cells)
            file.write(_OPENING % counts)
            for section, arrays in _sections(mesh).items():
                if arrays:
                    file.write(f"<{section}>\n".encode())
                    file.writelines(self._element(section, name, values, pool) for name, values in arrays.items())
                    file.write(f"</{section}>\n".encode())
            file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")

    def _element(self, section: str, name: str, values: np.ndarray, pool: Executor) -> bytes:
        if values.dtype.kind == "f" and section != "Points":
            return _data_array(name, values, zlib.Z_RLE, pool)  # computed floats hardly repeat, but for runs of zeros
        kept = self._kept.get((section, name))
        if kept is None or not np.array_equal(kept[0], values):
            kept = self._kept[section, name] = values.copy(), _data_array(name, values, zlib.Z_DEFAULT_STRATEGY, pool)
        return kept[1]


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


def _data_array(name: str, values: np.ndarray, strategy: int, pool: Executor) -> bytes:
    width = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    raw = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
    blocks = list(pool.map(partial(_compressed, strategy), np.split(raw, range(_BLOCK, len(raw), _BLOCK))))
    header = [len(blocks), _BLOCK, len(raw) - (len(blocks) - 1) * _BLOCK, *map(len, blocks)]
    tag = f'<DataArray type="{vtk_type(values)}" Name={quoteattr(name)}{width} format="binary">\n'.encode()
    return tag + b64encode(np.array(header, "<u4").tobytes()) + b64encode(b"".join(blocks)) + b"\n</DataArray>\n"


def _compressed(strategy: int, block: np.ndarray) -> bytes:
    compressor = zlib.compressobj(1, strategy=strategy)
    return compressor.compress(block.data) + compressor.flush()
