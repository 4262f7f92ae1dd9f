"""Asking a node law about single points, through its own compiled functions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats, Mask
from ..backend.arrays import Array
from ..backend.compile_time import compile_time, item, tensor, variable
from ..backend.device import Device
from ..backend.launch import Buffer, Launch, Static, kernel
from ..law.node_calibrated import CalibratedNodeLaw
from .node_response import as_packed, as_tensor


@dataclass(frozen=True, eq=False)
class Answers:
    """Each has the leading axes of the question. Tensors are packed as `tensors.dyad` is."""

    stress: Floats
    energy: Floats
    dissipated: Floats
    history: Floats


class SingleNodes:
    def __init__(self, law: CalibratedNodeLaw, device: Device) -> None:
        self._form, self._real, self._numbers = law.form, device.real, Array.of(np.array(law.numbers), device.real)
        self.first_history = np.hstack([np.zeros(0), *(values.ravel() for values in law.first_history.values())])

    def ask(self, strain: Floats, history: Floats, time_step: float) -> Answers:
        shape, size = strain.shape[:-1], self._form.history_size
        rows = np.concatenate([strain, np.zeros((*shape, 2)), np.broadcast_to(history, (*shape, size))], axis=-1)
        table = Array.of(rows, self._real)
        Launch(_ask, self._form, self._numbers, table)(rows.size // (8 + size), time_step)
        rows = table.read().astype(float).reshape(rows.shape)
        return Answers(rows[..., :6], rows[..., 6], rows[..., 7], rows[..., 8:])

    def is_elastic(self, stress: Floats) -> Mask:
        """What a law that `knows_when_elastic` says."""
        table = Array.of(stress, self._real)
        Launch(_ask_if_elastic, self._form, self._numbers, table)(stress.size // 6)
        return np.asarray(table.read().reshape(stress.shape)[..., 0] != 0)


@compile_time
def _node(form: Any, constants: Any, time_step: Any) -> Any:
    numbers = variable([item(constants, k) for k in range(form.size)])
    return form.node(numbers, position=variable(tensor([0.0, 0.0, 0.0])), time_step=time_step, temperature=0.0)


@kernel
def _ask_if_elastic(form: Static, constants: Buffer, table: Buffer, count: int) -> None:
    for row in range(count):
        stress = as_tensor(ti.Vector([table[6 * row + k] for k in ti.static(range(6))]))
        table[6 * row] = ti.select(_node(form, constants, 0.0).is_elastic(stress), 1.0, 0.0)


@kernel
def _ask(form: Static, constants: Buffer, table: Buffer, count: int, time_step: float) -> None:
    for row in range(count):
        first, law = row * (8 + form.history_size), _node(form, constants, time_step)
        strain = as_tensor(ti.Vector([table[first + k] for k in ti.static(range(6))]))
        past = [table[first + 8 + k] for k in ti.static(range(form.history_size))]
        stress, history = law.stress(strain, form.as_history(past))
        packed = as_packed(stress)
        for k in ti.static(range(6)):
            table[first + k] = packed[k]
        table[first + 6] = law.energy(strain, history)
        if ti.static(form.counts_dissipation):
            table[first + 7] = law.dissipated(history)
        for k, value in ti.static(enumerate(form.as_values(history))):
            table[first + 8 + k] = value
