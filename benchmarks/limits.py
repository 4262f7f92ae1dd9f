"""Where the time of a run goes, and how near each kernel comes to what the machine can do."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import taichi as ti

from taichi_pd import Simulation
from taichi_pd.backend.arrays import Array
from taichi_pd.backend.compile_time import counted, each, filled, load_run, store_run
from taichi_pd.backend.launch import Buffer, Launch, Static, reordered, vector_kernel
from taichi_pd.backend.processor import vector_bytes
from taichi_pd.kernels.bond_forces import BondForces
from taichi_pd.kernels.contribution import Evaluation, Measures, Memory
from taichi_pd.kernels.lbfgs_vectors import Bank
from taichi_pd.simulation import engine_of
from taichi_pd.solvers.preconditioner import Preconditioner

from .common import Figures, cube, in_turns, timed

PARTS = {
    "the forces of springs": (BondForces, "of_springs"),
    "the forces of laws": (BondForces, "of_laws"),
    "making a direction and moving along it": (Bank, "step"),
    "the residual, its products and the coarse solve": (Preconditioner, "respond"),
    "bringing the preconditioner up to date": (Preconditioner, "refresh"),
}


def profile() -> Figures:
    seconds: Counter[str] = Counter()

    def timing(label: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            began, result = time.perf_counter(), method(*arguments, **options)
            seconds[label] += time.perf_counter() - began  # type: ignore[assignment]
            return result

        return call

    Simulation("notched-beam").step(20)  # loads the kernels
    simulation = Simulation("notched-beam")
    with ExitStack() as stack:
        for label, (owner, name) in PARTS.items():
            stack.enter_context(patch.object(owner, name, timing(label, getattr(owner, name))))
        whole = timed(simulation.run)
    yield "solving `notched-beam`", f"{whole:.1f} s, {engine_of(simulation).solver.iterations:,} iterations"
    for label, part in (*((label, seconds[label]) for label in PARTS), ("the rest", whole - seconds.total())):
        yield label, f"{part:.1f} s, {part / whole:.0%}"


@reordered
@vector_kernel
def _multiply_and_add(width: Static, out: Buffer, turns: int, factor: float) -> None:
    """Ten chains that wait for nothing but themselves."""
    for _ in each(counted(0, 1, 1)):
        chains = [load_run(out, k * width, width) for k in ti.static(range(10))]
        for _turn in range(turns):
            for k in ti.static(range(10)):
                chains[k] = chains[k] * factor + filled(0.25, width)
        for k in ti.static(range(10)):
            store_run(out, k * width, width, chains[k])


def rooflines() -> Figures:
    """On one thread. Vector operations are counted in the machine code, and each array as read or written once."""
    cracked = engine_of(Simulation(cube(40, 99), threads=1).step()).system
    yielded = engine_of(Simulation("notched-beam", threads=1)).ready().system
    yielded.displacement.write(yielded.nodes.pack(1e-3 * yielded.model.nodes.position.T))
    yielded.advance()
    yielded.material_forces(Evaluation(Memory.COMMITTED))
    solver: Any = engine_of(Simulation("notched-beam-3d", {"solver.tolerance": 0.01}, threads=1).step()).solver
    minimiser = solver._finder.minimiser  # noqa: SLF001
    bank, preconditioner, nodes = minimiser._bank, minimiser._preconditioner, solver.model.node_count  # noqa: SLF001
    factors = preconditioner.coarse._products._entries.size  # noqa: SLF001

    width, turns, large = vector_bytes() // 8, 500_000, np.ones((2, 2**23))
    arithmetic = (
        "operations",
        20 * width * turns,
        partial(Launch(_multiply_and_add, width, Array(80, float)), turns, 0.5),
    )
    memory = "bytes", 3 * large[0].nbytes, partial(np.add, *large, out=large[0])
    springs, forces = partial(cracked.material_forces, Evaluation(Memory.IGNORED)), yielded.material_forces
    kernels: dict[str, Any] = {
        "springs, 3D": (arithmetic, 18 * 2 * cracked.model.bonds.count, springs),
        "the paper's law, every bond yielded, 2D": (arithmetic, 38 * 2 * yielded.model.bonds.count, forces),
        "moving the nodes, in dynamics": (memory, 8 * 22 * cracked.model.node_count, cracked.advance),
        "adding the loads, in dynamics": (
            memory,
            8 * 25 * cracked.model.node_count,
            partial(cracked.balance, Evaluation(measures=Measures.ENERGY), 0.0),
        ),
        "making a direction": (memory, 260 * nodes, partial(bank.step, [0.0] * 9, 0, 0.0, 0.0)),
        "the residual, its products and the coarse solve": (
            memory,
            200 * nodes + 4 * factors,
            partial(preconditioner.respond, bank.measuring(False), True, 4),
        ),
    }
    for label, ((unit, most, limit), amount, kernel) in kernels.items():
        own, best = in_turns(kernel, limit, rounds=15)
        rate, highest = amount / own / 1e9, most / best / 1e9
        yield label, f"{rate:.1f} of {highest:.1f} billion {unit} a second: **{rate / highest:.0%}**"
