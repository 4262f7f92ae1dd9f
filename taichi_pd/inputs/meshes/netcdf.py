"""What VTK's reader leaves undone: it reads zeros beyond the end of a netCDF file, and it fails on element sets."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...array_types import Ints
from ...errors import InputError
from .mesh import EXPORT_AGAIN, missing_package

HDF5 = b"\x89HDF"
_TYPES = dict(enumerate(["i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"], 1))


@dataclass(frozen=True)
class _Variable:
    dtype: np.dtype
    count: int
    start: int


class NetCdf:
    """Classic, or the HDF5 that netCDF-4 is."""

    def __init__(self, path: Path) -> None:
        self._path, self._variables, size = path, None, path.stat().st_size
        with path.open("rb") as file:
            start = file.read(60)
            self.is_cdf5 = start.startswith(b"CDF\5")
            if start.startswith(HDF5):
                at = {b"\0": 40, b"\1": 44}.get(start[8:9], 28)  # its end, in each version of its superblock
                end: float = int.from_bytes(start[at : at + 8], "little") if len(start) == 60 else math.inf
            elif start[:4] in (b"CDF\1", b"CDF\2", b"CDF\5"):
                file.seek(0)
                try:
                    self._variables = _read_header(file, size)
                    end = max((v.start + v.count * v.dtype.itemsize for v in self._variables.values()), default=0)
                except (EOFError, KeyError, IndexError):
                    end = math.inf
            else:
                raise InputError("is not a netCDF file, so it is no Exodus file. Export it again.")
        if end > size:
            raise InputError(f"is cut short, or its header is damaged. {EXPORT_AGAIN}")

    def integers(self, name: str) -> Ints:
        """There are none, if it has no such variable."""
        if self._variables is None:
            try:
                import h5py
            except ImportError:
                raise missing_package("h5py") from None
            with h5py.File(self._path, "r") as file:
                return np.array(file.get(name, ()), int)
        if not (variable := self._variables.get(name)) or variable.dtype.kind != "i":
            return np.zeros(0, int)
        return np.fromfile(self._path, variable.dtype, variable.count, offset=variable.start).astype(int)


def _read_header(file: BinaryIO, size: int) -> dict[str, _Variable]:
    """The variables that do not change with time."""
    version = file.read(4)[3:]
    count_bytes, offset_bytes = 8 if version == b"\5" else 4, 4 if version == b"\1" else 8

    def number(width: int = count_bytes) -> int:
        if len(data := file.read(width)) < width:
            raise EOFError
        return int.from_bytes(data, "big")

    def padded(item_bytes: int = 1) -> bytes:
        """A count, and so many items, in whole words."""
        if (length := number() * item_bytes) > size:
            raise EOFError
        return file.read(length + -length % 4)[:length]

    def named_items() -> range:
        number(4)  # the kind of list
        return range(min(number(), size))

    def skip_attributes() -> None:
        for _ in named_items():
            padded()
            padded(np.dtype(_TYPES[number(4)]).itemsize)

    number()  # of records
    lengths, variables = [(padded(), number())[1] for _ in named_items()], {}
    skip_attributes()
    for _ in named_items():
        name, shape = padded().decode("latin-1"), [lengths[number()] for _ in range(min(number(), 32))]
        skip_attributes()
        dtype, _, start = np.dtype(f">{_TYPES[number(4)]}"), number(), number(offset_bytes)
        if 0 not in shape:
            variables[name] = _Variable(dtype, math.prod(shape), start)
    return variables
