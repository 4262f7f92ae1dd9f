"""Driving single bonds along given strain paths, through the law's own compiled functions."""

import numpy as np
import taichi as ti
from numpy.typing import ArrayLike

from ..array_types import Floats
from ..backend.arrays import Array
from ..backend.device import Device
from ..backend.launch import Buffer, Launch, Static, kernel
from ..law.calibrated import CalibratedLaw

RESPONSES = (
    "stress",
    "energy",
    "dissipated",
    "damage",
    "damage_compression",
    "plastic_strain",
    "plastic_concentration",
)
_COLUMNS = 6  # for each path: the bond's length, its `node_stresses` and its direction


@kernel
def _drive(
    form: Static, constants: Buffer, of_paths: Buffer, strain: Buffer, out: Buffer, paths: int, steps: int,
    time_step: float,
) -> None:  # fmt: skip
    for path in range(paths):
        numbers = [constants[k] for k in ti.static(range(form.size))]
        own = [of_paths[path * _COLUMNS + k] for k in ti.static(range(_COLUMNS))]
        values, stress, direction = form.first_history(numbers), 0.0, ti.Vector(own[3:])
        for at in range(path * steps, (path + 1) * steps):
            along, across = stress * own[1], stress * own[2]  # at its nodes. As in a run, they lag by a step.
            seen = [stress + 0.0, ti.max(along, across), ti.min(along, across)]
            offered = {"direction": direction, "position": 0 * direction, "time_step": time_step, "temperature": 0.0}
            bond = form.bond(numbers, own[0], (form.end(seen), form.end(seen)), **offered)
            stress, history = bond.stress(strain[at], form.as_history(values))
            results = [stress, bond.energy(strain[at], history), 0.0, bond.damage(history)]
            if ti.static(form.counts_dissipation):
                results[2] = bond.dissipated(history)
            others = [
                bond.damage_compression(history),
                bond.plastic_strain(history),
                bond.plastic_concentration(history),
            ]
            for k, value in ti.static(enumerate(results + others + form.as_values(history))):
                out[k * paths * steps + at] = value
            for k, value in ti.static(enumerate(form.as_values(history))):
                values[k] = value


def drive(
    law: CalibratedLaw, device: Device, length: Floats, strain: Floats, node_stresses: ArrayLike = (0.0, 0.0),
    direction: ArrayLike = (1.0, 0.0, 0.0), time_step: float = 0.0,
) -> dict[str, Floats]:  # fmt: skip
    """`strain` has one row for each bond length. Gives `RESPONSES` and `history.NAME`, each of that shape.

    `node_stresses` are the two principal stresses around each bond, for a unit of its own.
    """
    names = [*RESPONSES, *(f"history.{name}" for name in law.form.history)]
    of_paths = np.zeros((len(length), _COLUMNS))
    of_paths[:, 0], of_paths[:, 1:3], of_paths[:, 3:] = length, node_stresses, direction
    inputs = [Array.of(np.asarray(values), device.real) for values in (law.numbers, of_paths, strain)]
    out = Array(len(names) * strain.size, device.real)
    Launch(_drive, law.form, *inputs, out)(*strain.shape, time_step)
    return dict(zip(names, out.read().astype(float).reshape(-1, *strain.shape), strict=True))
