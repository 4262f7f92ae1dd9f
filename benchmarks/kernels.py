"""The force kernel: against neighbour lists, with a plugin law, and on a sparse body."""

import tempfile
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import taichi as ti

from taichi_pd import Simulation
from taichi_pd.backend.arrays import Array
from taichi_pd.backend.compile_time import counted, each
from taichi_pd.backend.launch import Buffer, Launch, Static, kernel
from taichi_pd.kernels.contribution import Evaluation, Memory
from taichi_pd.kernels.postprocessing import bond_results
from taichi_pd.kernels.system import System
from taichi_pd.simulation import engine_of

from .common import GLASS, Figures, in_turns


@kernel
def _plain_forces(
    form: Static, constants: Buffer, position: Buffer, u: Buffer, start: Buffer, neighbour: Buffer, weight: Buffer,
    breakable: Buffer, history: Buffer, force: Buffer, count: int,
) -> None:  # fmt: skip
    """The kernel that one would write first, in 2D, with the same law and trial history."""
    for i in each(counted(0, count, 512)):
        numbers = [constants[k] for k in ti.static(range(form.size))]
        total = ti.Vector([0.0, 0.0])
        for k in range(start[i], start[i + 1]):
            j = neighbour[k]
            vector = ti.Vector([position[2 * j] - position[2 * i], position[2 * j + 1] - position[2 * i + 1]])
            length = vector.norm()
            strain = ti.Vector([u[2 * j] - u[2 * i], u[2 * j + 1] - u[2 * i + 1]]).dot(vector) / length**2
            bond = form.bond(numbers, length)
            stress = bond.stress(strain, form.as_history([history[k]]))[0]
            total += weight[k] * ti.select(breakable[k], stress, bond.modulus * strain) / length * vector
        force[2 * i], force[2 * i + 1] = total[0], total[1]


def _neighbour_lists(simulation: Simulation) -> tuple[Any, Array]:
    """A plain kernel in the simulation's present state, and its output."""
    system = engine_of(simulation).system
    model, ends, law = system.model, system.model.bonds.ends(), system.model.materials.laws[0]
    weight = ends.stiffness * ends.length / law.modulus
    reals = [law.numbers, model.nodes.position, system.nodes.get(system.displacement)]
    lists = np.searchsorted(ends.node, np.arange(len(model.nodes) + 1)), ends.numbers[:, 1]
    force = Array(2 * len(model.nodes), float)
    launch = Launch(
        _plain_forces,
        law.form,
        *(Array.of(np.asarray(values), float) for values in reals),
        *(Array.of(values, np.int32) for values in lists),
        Array.of(weight, float),
        Array.of(ends.law > 0, np.int32),
        Array.of(bond_results(system, ends)[-1], float),
        force,
    )
    return lambda: launch(len(model.nodes)), force


def _stretch(system: System) -> None:
    """So that every block has yielded."""
    system.displacement.write(system.nodes.pack(1e-3 * system.model.nodes.position.T))
    system.advance()
    system.material_forces(Evaluation(Memory.COMMITTED))


def against_neighbour_lists() -> Figures:
    simulation = Simulation("notched-beam", threads=1)
    system = engine_of(simulation).system
    for label, steps in (
        ("before any yield", 1),
        ("at the peak load", 24),
        ("at the end", 175),
        ("every block yielded", 0),
    ):
        simulation.step(steps) if steps else _stretch(system)
        plain, force = _neighbour_lists(simulation)
        theirs, ours = in_turns(plain, system.material_forces)
        expected = force.read().reshape(-1, 2)
        np.testing.assert_allclose(system.nodes.get(system.force), expected, atol=1e-8 * np.abs(expected).max())
        rates = [system.model.bonds.count / seconds / 1e6 for seconds in (ours, theirs)]
        share = system.bonds.has_history().mean()
        yield (
            f"{label} ({share:.0%} of nodes with a history)",
            f"{rates[0]:.0f} against {rates[1]:.0f} million pairs/s: **{theirs / ours:.1f} times**",
        )


def plugin_against_bundled() -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "soft.py"
        template = files("taichi_pd.law").joinpath("template.py.txt").read_text(encoding="utf-8")
        file.write_text(Template(template).substitute(name="soft", title="Soft"), encoding="utf-8")
        laws = None, {"materials.concrete": GLASS | {"law": str(file)}}
        systems = [engine_of(Simulation("notched-beam", law, threads=1)).ready().system for law in laws]
        for system in systems:
            _stretch(system)
        bundled, plugin = in_turns(*(system.material_forces for system in systems))
    yield "the `new-law` template over the blended law, every block yielded", f"**{plugin / bundled:.2f}** of its time"


def ring_against_square() -> Figures:
    def simulation(**body: Any) -> Simulation:
        model = {"dimension": 2, "thickness": 1, "spacing": 1}
        solver = {"kind": "dynamic", "steps": 10**6}
        bodies = {"body": {"material": "glass", **body}}
        return Simulation(
            {"model": model, "materials": {"glass": GLASS}, "bodies": bodies, "solver": solver}, threads=1
        )

    outer, inner = ({"circle": {"center": [0, 0], "radius": radius}} for radius in (600, 560))
    ring = simulation(shape=outer, subtract=[inner])
    square = simulation(shape={"box": [[0, 0], [round(engine_of(ring).model.node_count ** 0.5)] * 2]})
    sparse, dense = in_turns(lambda: ring.step(10), lambda: square.step(10), rounds=15)
    yield (
        "a step of a ring that fills 10% of its box, over that of a square of as many nodes",
        f"**{sparse / dense:.2f}**",
    )
