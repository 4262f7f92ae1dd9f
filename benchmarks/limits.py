"""How near the kernels of large models come to what the machine can do."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import taichi as ti

from taichi_pd import Simulation
from taichi_pd.backend import device
from taichi_pd.backend.arrays import Array
from taichi_pd.backend.compile_time import counted, each, loaded, store
from taichi_pd.backend.launch import Buffer, Launch, Static, kernel
from taichi_pd.backend.processor import vector_bytes
from taichi_pd.backend.vectors import packet
from taichi_pd.kernels.contribution import Evaluation, Measures, Memory
from taichi_pd.simulation import engine_of

from .common import Figures, cube, in_turns

_CHAINS, _TURNS = 10, 500_000


@kernel
def _multiply_and_add(width: Static, out: Buffer, turns: int, factor: float) -> None:
    """Chains that wait for nothing but themselves."""
    for _ in each(counted(0, 1, 1)):
        chains = [loaded(packet(out, k * width, width)) for k in ti.static(range(_CHAINS))]
        for _turn in range(turns):
            for k in ti.static(range(_CHAINS)):
                chains[k] = chains[k] * factor + 0.25
        for k in ti.static(range(_CHAINS)):
            store(packet(out, k * width, width), chains[k])


def _pure_arithmetic() -> tuple[int, Callable[[], None]]:
    """So many operations, and something that does them."""
    width = vector_bytes() // 8
    return 2 * _CHAINS * width * _TURNS, partial(
        Launch(_multiply_and_add, width, Array(_CHAINS * width, float)), _TURNS, 0.5
    )


def most_operations() -> float:
    """In a second, on one thread."""
    device.start(threads=1)
    operations, action = _pure_arithmetic()
    return operations / in_turns(action)[0]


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

    def residual() -> None:
        bank.measure(False, True, 4)
        preconditioner.respond()

    arithmetic, large = ("operations", *_pure_arithmetic()), np.ones((2, 2**23))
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
        "the residual, its products and the coarse solve": (memory, 200 * nodes + 4 * factors, residual),
    }
    for label, ((unit, most, limit), amount, action) in kernels.items():
        own, best = in_turns(action, limit, rounds=15)
        rate, highest = amount / own / 1e9, most / best / 1e9
        yield label, f"{rate:.1f} of {highest:.1f} billion {unit} a second: **{rate / highest:.0%}**"
