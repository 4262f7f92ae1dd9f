"""Linear algebra for one node. Only the loops of 2D are unrolled, since matrices of 6 × 6 would be slow to compile."""

from collections.abc import Iterator
from typing import Any

import taichi as ti

from ..backend.compile_time import counted, each, loop
from ..backend.launch import Static, Vector

_UNROLLED = 4  # turns, at most


@loop
def turns(count: int) -> Iterator[Any]:
    """For `each`."""
    yield from range(count) if count <= _UNROLLED else counted(0, count)


@ti.func
def times(array: Static, first: int, given: Vector) -> Any:
    """The square matrix that starts there, times a vector."""
    vector = given
    product = 0 * vector
    for a in each(turns(vector.n)):
        for b in ti.static(range(vector.n)):
            product[a] += array[first + a * vector.n + b] * vector[b]
    return product


@ti.func
def solved(system: Vector) -> Any:
    """The last column is the right-hand side. It may be overwritten."""
    size = ti.static(system.n)
    solution = ti.Vector.zero(float, size)
    if ti.static(size <= _UNROLLED):  # noqa: SIM108  # or Taichi would compile both
        solution = system[:, :size].inverse() @ system[:, size]
    else:
        solution = _eliminated(system)
    return solution


@ti.func
def _eliminated(system: Vector) -> Any:
    """By Gauss and Jordan's method."""
    size = ti.static(system.n)
    for k in range(size):
        pivot = k
        for row in range(k + 1, size):
            pivot = ti.select(ti.abs(system[row, k]) > ti.abs(system[pivot, k]), row, pivot)
        scale = 1 / system[pivot, k]
        for column in range(size + 1):
            value = system[pivot, column] * scale
            system[pivot, column] = system[k, column]
            system[k, column] = value
        for row in range(size):
            factor = ti.select(row == k, 0.0, system[row, k])
            for column in range(size + 1):
                system[row, column] -= factor * system[k, column]
    return ti.Vector([system[row, size] for row in ti.static(range(size))])
