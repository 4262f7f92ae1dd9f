"""Damage a region from a kernel of your own before loading it: a concrete beam with a weak patch over its notch."""

from typing import Any

import taichi as ti

import taichi_pd

CENTRE, RADIUS = (0.1, 0.02), 0.008
PAST_STRAIN = 3e-3  # about half way down the softening curve
CHANGES = {
    "materials.concrete.unloading_ratio": 0,  # with plastic strain, the patch would wedge the beam open as well
    "constraints.ram.y": {"time": [0, 1], "value": [0, -0.04]},
    "solver.steps": 10,
}
Field: Any = ti.template()


@ti.kernel
def weaken(nodes: Field, bonds: Field):  # type: ignore[no-untyped-def]  # Taichi cannot compile `-> None`
    for b in bonds:
        middle = (nodes[bonds[b].nodes[0]].position + nodes[bonds[b].nodes[1]].position) / 2
        if (middle - ti.Vector(CENTRE)).norm() < RADIUS:
            bonds[b].stretched = PAST_STRAIN  # the blended law's memory of the greatest strain that a bond has had


def main() -> tuple[taichi_pd.Simulation, taichi_pd.Simulation]:
    sound, damaged = taichi_pd.Simulation("small-beam", CHANGES), taichi_pd.Simulation("small-beam", CHANGES)
    weaken(damaged.state.nodes, damaged.state.bonds)
    return sound.run(), damaged.run()


if __name__ == "__main__":
    for name, beam in zip(("sound", "damaged"), main(), strict=True):
        print(f"peak load of the {name} beam: {beam.history['load'].max():.0f} N")
