"""The force kernel: against neighbour lists, with a plugin law, and on a sparse body."""

import tempfile
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import taichi as ti

from taichi_pd import Simulation
from taichi_pd.device.lanes import as_bond, as_history
from taichi_pd.device.runtime import Array, Buffer, Launch, Static, kernel
from taichi_pd.device.state import State

from .common import GLASS, Figures, in_turns


@kernel
def _plain_forces(
    form: Static, constants: Buffer, position: Buffer, u: Buffer, start: Buffer, neighbour: Buffer, weight: Buffer,
    breakable: Buffer, history: Buffer, force: Buffer, count: int,
) -> None:  # fmt: skip
    """The kernel that one would write first, in 2D, with the same law and trial history."""
    for i in range(count):
        numbers = [constants[k] for k in ti.static(range(form.size))]
        total = ti.Vector([0.0, 0.0])
        for k in range(start[i], start[i + 1]):
            j = neighbour[k]
            vector = ti.Vector([position[2 * j] - position[2 * i], position[2 * j + 1] - position[2 * i + 1]])
            length = vector.norm()
            strain = ti.Vector([u[2 * j] - u[2 * i], u[2 * j + 1] - u[2 * i + 1]]).dot(vector) / length**2
            bond = as_bond(form, numbers, length)
            stress = bond.stress(strain, as_history(form, [history[k]]))[0]
            total += weight[k] * ti.select(breakable[k], stress, bond.modulus * strain) / length * vector
        force[2 * i], force[2 * i + 1] = total[0], total[1]


def _neighbour_lists(simulation: Simulation) -> tuple[Any, Array]:
    """A plain kernel in the simulation's present state, and its output."""
    state = simulation._solver.state
    model, bonds, law = state.model, state.model.bonds, state.model.materials.laws[0]
    node, row = bonds.ends(np.ones(len(bonds.length), bool))
    weight = bonds.stiffness[row, bonds.slot[node] % bonds.lanes] * bonds.length[row] / law.modulus
    reals = [law.numbers, model.nodes.position, state.by_node(state.displacement)]
    lists = np.searchsorted(node, np.arange(len(model.nodes) + 1)), bonds.sites.numbers[bonds.far_cell(node, row)]
    force = Array(2 * len(model.nodes), float)
    launch = Launch(
        _plain_forces,
        law.form,
        *(Array.of(np.asarray(values), float) for values in reals),
        *(Array.of(values, np.int32) for values in lists),
        Array.of(weight, float),
        Array.of(bonds.segment[row] > 0, np.int32),
        Array.of(state.bonds.bond_facts(node, row)[-1], float),
        force,
    )
    return lambda: launch(len(model.nodes)), force


def _stretch(state: State) -> None:
    """So that every block has yielded."""
    state.displacement.write(state.by_slot(1e-3 * state.model.nodes.position.T))
    state.advance()
    state.bond_forces(commit=True)


def against_neighbour_lists() -> Figures:
    simulation = Simulation("notched-beam", threads=1)
    state = simulation._solver.state
    for label, steps in (
        ("before any yield", 1),
        ("at the peak load", 24),
        ("at the end", 175),
        ("every block yielded", 0),
    ):
        simulation.step(steps) if steps else _stretch(state)
        plain, force = _neighbour_lists(simulation)
        theirs, ours = in_turns(plain, state.bond_forces)
        expected = force.read().reshape(-1, 2)
        np.testing.assert_allclose(state.by_node(state.force), expected, atol=1e-8 * np.abs(expected).max())
        rates = [state.model.bonds.count / seconds / 1e6 for seconds in (ours, theirs)]
        share = state.bonds.yielded().mean()
        yield (
            f"{label} ({share:.0%} of nodes in yielded blocks)",
            f"{rates[0]:.0f} against {rates[1]:.0f} million pairs/s: **{theirs / ours:.1f} times**",
        )


def plugin_against_bundled() -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "soft.py"
        template = files("taichi_pd.law").joinpath("template.py.txt").read_text(encoding="utf-8")
        file.write_text(Template(template).substitute(name="soft", title="Soft"), encoding="utf-8")
        laws = None, {"materials.concrete": GLASS | {"law": str(file)}}
        states = [Simulation("notched-beam", law, threads=1)._ready().state for law in laws]
        for state in states:
            _stretch(state)
        bundled, plugin = in_turns(*(state.bond_forces for state in states))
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
    square = simulation(shape={"box": [[0, 0], [round(ring._solver.model.node_count**0.5)] * 2]})
    sparse, dense = in_turns(lambda: ring.step(10), lambda: square.step(10), rounds=15)
    yield (
        "a step of a ring that fills 10% of its box, over that of a square of as many nodes",
        f"**{sparse / dense:.2f}**",
    )
