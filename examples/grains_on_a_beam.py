"""A particle loop of your own, coupled both ways to a peridynamic body: steel shot strikes a free glass beam.

Each push on a node goes back into its grain with the opposite sign, so the two together keep their momentum.
"""

from typing import Any

import numpy as np
import taichi as ti

import taichi_pd

SPACING, TIME_STEP, STEPS = 1e-3, 1e-7, 400
GRAINS, RADIUS, MASS, SPEED = 12, 1.5e-3, 5e-4, 30.0
STIFFNESS = 1e8  # of a contact between a grain and a node, in N/m

SCENE = {
    "model": {"dimension": 2, "thickness": "10 mm", "spacing": SPACING},
    "materials": {"glass": {"law": "brittle", "youngs_modulus": "70 GPa", "density": 2500, "fracture_energy": 100}},
    "bodies": {"beam": {"material": "glass", "shape": {"box": [[0, 0], [0.08, 0.016]]}}},
    "solver": {"kind": "dynamic", "time_step": TIME_STEP, "steps": STEPS},
}
Field: Any = ti.template()


@ti.kernel
def collide(nodes: Field, grains: Field):  # type: ignore[no-untyped-def]  # Taichi cannot compile `-> None`
    for g, i in ti.ndrange(grains.shape[0], nodes.shape[0]):
        apart = nodes[i].position + nodes[i].displacement - grains[g].position
        overlap = RADIUS + SPACING / 2 - apart.norm()
        if overlap > 0:
            impulse = STIFFNESS * overlap * TIME_STEP * apart.normalized()
            nodes[i].velocity += impulse / nodes[i].mass
            grains[g].velocity -= impulse / MASS
    for g in grains:
        grains[g].position += TIME_STEP * grains[g].velocity


def momenta(nodes: Any, grains: Any) -> np.ndarray:
    """Of the beam and of the grains."""
    return np.array([nodes.mass.to_numpy() @ nodes.velocity.to_numpy(), MASS * grains.velocity.to_numpy().sum(axis=0)])


def main() -> tuple[np.ndarray, np.ndarray, taichi_pd.Simulation]:
    beam = taichi_pd.Simulation(SCENE)  # this starts Taichi, unless you have
    nodes = beam.state.nodes
    grains = ti.Struct.field({"position": ti.math.vec2, "velocity": ti.math.vec2}, shape=GRAINS)
    heights = np.random.default_rng(0).uniform(0, 4e-4, GRAINS)
    grains.position.from_numpy(np.column_stack([np.linspace(0.02, 0.06, GRAINS), 0.016 + RADIUS + heights]))
    grains.velocity.fill([0.1 * SPEED, -SPEED])

    before = momenta(nodes, grains)
    while not beam.finished:
        collide(nodes, grains)
        beam.step()
    return before, momenta(nodes, grains), beam


if __name__ == "__main__":
    first, last, _ = main()
    print(f"momentum (kg m/s) at first: beam {first[0]}, grains {first[1]}, together {first.sum(axis=0)}")
    print(f"momentum (kg m/s) at last:  beam {last[0]}, grains {last[1]}, together {last.sum(axis=0)}")
