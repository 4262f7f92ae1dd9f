"""Driving single bonds along given strain paths, through the law's own compiled functions."""

import numpy as np
import taichi as ti

from ..law.calibrated import CalibratedLaw
from ..law.family import Floats
from .lanes import as_bond, as_history, as_values, first_history
from .runtime import Array, Buffer, Device, Launch, Static, kernel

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
        bond, values = as_bond(form, numbers, length[path]), first_history(form, numbers)
        for at in range(path * steps, (path + 1) * steps):
            stress, history = bond.stress(strain[at], as_history(form, values))
            results = [stress, bond.energy(strain[at], history), 0.0, bond.damage(history)]
            if ti.static(form.counts_dissipation):
                results[2] = bond.dissipated(history)
            others = [
                bond.damage_compression(history),
                bond.plastic_strain(history),
                bond.plastic_concentration(history),
            ]
            for k, value in ti.static(enumerate(results + others + as_values(form, history))):
                out[k * paths * steps + at] = value
            for k, value in ti.static(enumerate(as_values(form, history))):
                values[k] = value


def drive(law: CalibratedLaw, device: Device, length: Floats, strain: Floats) -> dict[str, Floats]:
    """`strain` has one row for each bond length. Gives `RESPONSES` and `history.NAME`, each of that shape."""
    names = [*RESPONSES, *(f"history.{name}" for name in law.form.history)]
    inputs = [Array.of(np.asarray(values), device.real) for values in (law.numbers, length, strain)]
    out = Array(len(names) * strain.size, device.real)
    Launch(_drive, law.form, *inputs, out)(*strain.shape)
    return dict(zip(names, out.read().astype(float).reshape(-1, *strain.shape), strict=True))
