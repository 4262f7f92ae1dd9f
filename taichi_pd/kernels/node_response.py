"""Asking a node law for its stress. In plane stress that is a search for the strain through the thickness."""

import math
from typing import Any

import numpy as np
import taichi as ti

from ..backend.compile_time import compile_time, entry_of, tensor, variable
from ..backend.launch import Static, Vector
from ..law.node_calibrated import ACROSS
from ..law.tensors import SYMMETRIC

_MOST_TRIES = 60
_SOFTEST = 1e-4  # of the elastic slope, that the search takes a law to have


def search_tolerance(real: Any) -> float:
    """Of the stress through the thickness, as a share of what the whole strain would give if it were elastic."""
    return max(1e-11, 4 * float(np.finfo(real).eps))


@compile_time
def as_tensor(packed: Any) -> Any:
    """From a vector that is packed as `tensors.dyad` is."""

    def entry(a: int, b: int) -> Any:
        return entry_of(packed, (SYMMETRIC[3].index((min(a, b), max(a, b))),)) * (1.0 if a == b else math.sqrt(0.5))

    return tensor([[entry(a, b) for b in range(3)] for a in range(3)])


@compile_time
def as_packed(matrix: Any) -> Any:
    matrix = variable(matrix)
    pairs = [(entry_of(matrix, (a, b)), entry_of(matrix, (b, a)), a == b) for a, b in SYMMETRIC[3]]
    return tensor([one if is_normal else (one + other) * math.sqrt(0.5) for one, other, is_normal in pairs])


@ti.func
def stress_at(law: Static, form: Static, strain: Vector, past: Static, slope: float, tolerance: Static) -> Any:
    """The packed stress and the new history's numbers, from those of the past.

    With a `tolerance` it changes the strain through the thickness until there is no stress there. The elastic `slope`
    starts the secant method, which falls back on bisection. If that finds nothing, the stress is NaN.
    """
    stress, now = ti.Vector.zero(float, 6), [value for value in ti.static(past)]  # noqa: C416  # Taichi's only copy
    elastic, low, high, before, missed, tries = slope, -1e30, 1e30, 0.0, 0.0, 0
    while True:
        answer, history = law.stress(as_tensor(strain), form.as_history(past))
        stress = as_packed(answer)
        for k, value in ti.static(enumerate(form.as_values(history))):
            now[k] = value
        if ti.static(not tolerance):
            break
        else:
            at, miss, near = strain[ACROSS], stress[ACROSS], tolerance * ti.abs(strain).max()
            low, high = ti.select(miss < 0, at, low), ti.select(miss > 0, at, high)
            if not (ti.abs(miss) > near * elastic and high - low > near):
                break
            if tries == _MOST_TRIES:
                stress *= math.nan
                break
            if tries:
                slope = ti.max((miss - missed) / (at - before), slope / 4, _SOFTEST * elastic)
            before, missed, tries, onward = at, miss, tries + 1, at - miss / slope
            is_stuck = high - low < 1 and tries > 8 and tries % 2
            strain[ACROSS] = ti.select(low < onward < high and not is_stuck, onward, (low + high) / 2)
    return stress, now
