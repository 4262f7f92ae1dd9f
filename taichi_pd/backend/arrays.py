"""Arrays on the device."""

import contextlib
import ctypes
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import taichi as ti
from numpy.typing import NDArray
from taichi._lib import core
from taichi.lang import impl
from taichi.lang._ndarray import Ndarray, ScalarNdarray
from taichi.lang.enums import Layout

from .compile_time import on_cpu
from .launch import Buffer, require_current, taichi_kernel


class Array(ScalarNdarray):
    """A flat Taichi ndarray, which the host reads and writes in place where it can.

    Ndarrays, unlike `ti.field`s, are freed with their owner, and one compiled kernel takes any size.
    """

    def __init__(self, size: int, dtype: Any, zeroed: bool = True) -> None:
        Ndarray.__init__(self)
        self.size, self._numpy_type, self._runtime = int(size), np.dtype(dtype), impl.get_runtime()
        self.dtype = self.element_type = getattr(ti, f"{self._numpy_type.kind}{8 * self._numpy_type.itemsize}")
        self.shape = (max(self.size, 1),)
        # On a CPU, pages that are never written take no memory.
        self.arr = self._runtime.prog.create_ndarray(self.dtype, self.shape, Layout.NULL, zeroed, core.DebugInfo(""))
        self._view = None
        self._fetched: tuple[int, NDArray[Any]] | None = None  # by `read_at_once`: where it starts, and the values
        if on_cpu():
            address = self._runtime.prog.get_ndarray_data_ptr_as_int(self.arr)
            memory = (ctypes.c_char * (self.shape[0] * self._numpy_type.itemsize)).from_address(address)
            self._view = np.frombuffer(memory, self._numpy_type)[: self.size]

    @classmethod
    def of(cls, values: NDArray[Any], dtype: Any) -> "Array":
        array = cls(values.size, dtype, zeroed=False)
        array.write(values)
        return array

    def __del__(self) -> None:
        if impl is not None and self._runtime is impl.get_runtime() and self._runtime.prog and self.arr:
            if self._view is None:
                self._runtime.sync()  # Taichi will not free an array while a launch may still use it
            self._runtime.prog.delete_ndarray(self.arr)

    def read(self, part: slice = slice(None)) -> NDArray[Any]:
        """On a CPU this is the memory itself: copy what must outlast the next launch."""
        require_current(self._runtime)
        if self._view is not None:
            return self._view[part]
        start, stop, _ = part.indices(self.size)
        if self._fetched:
            return self._fetched[1][start - self._fetched[0] : stop - self._fetched[0]]
        values = np.empty(stop - start, self._numpy_type)
        if len(values):
            _copy_out(self, values, start)
            self._runtime.sync()
        return values

    def write(self, values: NDArray[Any], start: int = 0) -> None:
        require_current(self._runtime)
        if start + values.size > self.size:
            raise IndexError(f"{values.size} values at {start} do not fit an array of {self.size}")
        if self._view is not None:
            self._view[start : start + values.size].reshape(values.shape)[...] = values
        elif values.size:
            _copy_in(self, np.ascontiguousarray(values, self._numpy_type).ravel(), start)

    def take(self, places: NDArray[Any]) -> NDArray[Any]:
        if self._view is not None:
            return self.read()[places]
        values = np.empty(len(places), self._numpy_type)
        if len(places):
            _take(self, places.astype(np.int32), values)
            self._runtime.sync()
        return values

    def put(self, places: NDArray[Any], values: NDArray[Any]) -> None:
        if self._view is not None:
            self.read()[places] = values
        elif len(places):
            _put(self, places.astype(np.int32), np.ascontiguousarray(values, self._numpy_type))

    def clear(self) -> None:
        require_current(self._runtime)
        if self._view is None:
            _fill(self, 0.0)
        else:
            self._view[...] = 0

    def copy_from(self, other: "Array", source: int, target: int, count: int) -> None:
        if self._view is None:
            _copy(other, self, int(source), int(target), int(count))
        else:
            self._view[target : target + count] = other.read(slice(source, source + count))

    def written(self, whole: NDArray[Any]) -> None:
        """Send back what `read` gave, after changing it in place."""
        if self._view is None:
            self.write(whole)


@contextlib.contextmanager
def read_at_once(parts: list[tuple[Array, slice]]) -> Iterator[None]:
    """Fetch these parts of arrays from a GPU with one wait, for the calls of `read` inside. They have one type."""
    spans = [(array, *part.indices(array.size)[:2]) for array, part in parts]
    ends = np.cumsum([0, *(stop - start for _, start, stop in spans)])
    together = _room_for(impl.get_runtime(), 2 ** int(ends[-1]).bit_length(), spans[0][0]._numpy_type)
    for (array, start, stop), at in zip(spans, ends, strict=False):
        together.copy_from(array, start, at, stop - start)
    for (array, start, _), values in zip(spans, np.split(together.read(slice(ends[-1])), ends[1:]), strict=False):
        array._fetched = start, values
    try:
        yield
    finally:
        for array, _, _ in spans:
            array._fetched = None


@lru_cache(1)
def _room_for(runtime: Any, size: int, dtype: Any) -> Array:
    return Array(size, dtype, zeroed=False)


@taichi_kernel
def _copy_in(array: Buffer, values: Buffer, start: int) -> None:
    for i in range(values.shape[0]):
        array[start + i] = values[i]


@taichi_kernel
def _copy_out(array: Buffer, values: Buffer, start: int) -> None:
    for i in range(values.shape[0]):
        values[i] = array[start + i]


@taichi_kernel
def _take(array: Buffer, places: Buffer, values: Buffer) -> None:
    for i in range(places.shape[0]):
        values[i] = array[places[i]]


@taichi_kernel
def _put(array: Buffer, places: Buffer, values: Buffer) -> None:
    for i in range(places.shape[0]):
        array[places[i]] = values[i]


@taichi_kernel
def _copy(source: Buffer, target: Buffer, start: int, to: int, count: int) -> None:
    for i in range(count):
        target[to + i] = source[start + i]


@taichi_kernel
def _fill(array: Buffer, value: float) -> None:
    for i in range(array.shape[0]):
        array[i] = value
