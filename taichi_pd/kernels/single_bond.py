"""Driving single bonds along given strain paths, through the law's own compiled functions."""

import numpy as np
import taichi as ti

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


@kernel
def _drive(
    form: Static, constants: Buffer, length: Buffer, strain: Buffer, out: Buffer, paths: int, steps: int
) -> None:
    for path in range(paths):
        numbers = [constants[k] for k in ti.static(range(form.size))]
        bond, values = form.bond(numbers, length[path]), form.first_history(numbers)
        for at in range(path * steps, (path + 1) * steps):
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


def drive(law: CalibratedLaw, device: Device, length: Floats, strain: Floats) -> dict[str, Floats]:
    """`strain` has one row for each bond length. Gives `RESPONSES` and `history.NAME`, each of that shape."""
    names = [*RESPONSES, *(f"history.{name}" for name in law.form.history)]
    inputs = [Array.of(np.asarray(values), device.real) for values in (law.numbers, length, strain)]
    out = Array(len(names) * strain.size, device.real)
    Launch(_drive, law.form, *inputs, out)(*strain.shape)
    return dict(zip(names, out.read().astype(float).reshape(-1, *strain.shape), strict=True))
