"""The cost model of docs/clusters.md: its constants, a check of it on two ranks, and what it says of many."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from taichi_pd import Simulation
from taichi_pd.kernels.contribution import Evaluation, Memory
from taichi_pd.parallel import Processes, launched
from taichi_pd.parallel.boxes import cut_into_boxes
from taichi_pd.parallel.communicator import Communicator
from taichi_pd.simulation import engine_of
from taichi_pd.solvers.preconditioner.elimination import eliminate
from taichi_pd.solvers.preconditioner.patch_map import patches_along

from .common import Figures, in_turns
from .scaling import in_a_process

_REACH, _UNKNOWNS = 3, 12  # cells in a horizon, and unknowns of a patch
_BEAM = np.array([140, 40, 40])  # the cells of `notched-beam-3d`
_LATENCY, _BANDWIDTH = 3e-6, 1e9  # assumed for a network: seconds for a message, and bytes a second for each rank


@dataclass(frozen=True)
class Constants:
    """In seconds."""

    node: float  # its share of an iteration
    message: float
    halo_cell: float
    entry: float  # of a common front, in a solve
    operation: float  # in a factorisation


def predict(shape: np.ndarray, ranks: int, cost: Constants) -> dict[str, float]:
    """For a solid block of cells: the seconds of an iteration's parts and of one factorisation, on the slowest path."""
    communicator = Communicator()
    communicator.size = ranks
    boxes = cut_into_boxes(
        Processes(communicator), shape, lambda box: [np.full(n, np.prod(box[1] - box[0]) // n) for n in box[1] - box[0]]
    )
    sides = boxes[:, 1] - boxes[:, 0]
    seen = np.minimum(boxes[:, 1] + _REACH, shape) - np.maximum(boxes[:, 0] - _REACH, 0)
    neighbours = ((1 + (boxes[:, 0] > 0) + (boxes[:, 1] < shape)).prod(axis=1) - 1).max()
    width = shape / patches_along(shape, _REACH, shape.prod(), 61 * shape.prod() / ranks)
    entries, operations, rounds = 0.0, 0.0, (ranks - 1).bit_length()
    for size in 2 ** np.arange(1, rounds + 1):
        joined = np.stack([boxes[::size, 0], boxes[size - 1 :: size, 1]], axis=1)
        patches = np.ceil((joined[:, 1] - joined[:, 0]) / width)
        faces, cut = _UNKNOWNS * patches.prod(axis=1, keepdims=True) / patches, boxes[size // 2, 0].argmax()
        own, others = faces[0, cut], (faces * (1 * (joined[:, 0] > 0) + (joined[:, 1] < shape))).sum(axis=1).max()
        entries, operations = entries + 2 * own * (own + others), operations + own * (own + 2 * others) ** 2
    return {
        "work": cost.node * sides.prod(axis=1).max(),
        "halo": cost.halo_cell * (seen.prod(axis=1) - sides.prod(axis=1)).max() + cost.message * neighbours,
        "common": cost.entry * entries + 3 * rounds * cost.message,
        "factorisation": cost.operation * operations,
        "width": width.max() / _REACH,
    }


def _on_these_ranks() -> None:
    solver: Any = engine_of(Simulation("notched-beam-3d", {"solver.tolerance": 0.01}, threads=1).step()).solver
    minimiser, system = solver._finder.minimiser, solver.system  # noqa: SLF001

    def iteration() -> None:
        minimiser._bank.step([0.0] * 9, 0, 0.0, 0.0)  # noqa: SLF001
        system.finish_move()
        system.material_forces(Evaluation(Memory.IGNORED))
        minimiser._measure(True)  # noqa: SLF001

    def often(action: Callable[[], object]) -> None:
        for _ in range(10):
            action()

    with threadpool_limits(1):
        exchanges = partial(system.bonds.exchange_halo, "displacement"), partial(launched().add_up, 0.0)
        whole, halo, message = in_turns(iteration, *(partial(often, each) for each in exchanges), rounds=25)
    if launched().leads:
        print(json.dumps({"iteration": whole, "halo": halo / 10, "message": message / 10}))


def cost_model() -> Figures:
    one, two = (in_a_process(__name__, ranks=count) for count in (1, 2))
    front = np.random.default_rng(0).normal(size=(1500, 1500))
    front = front @ front.T + 1500 * np.eye(1500)
    with threadpool_limits(1):
        solve, factorise = in_turns(partial(np.dot, front, front[0]), partial(eliminate, front, 500), rounds=5)
    halo_cell = (two["halo"] - two["message"]) / (_REACH * _BEAM[1:].prod())
    here = Constants(
        one["iteration"] / _BEAM.prod(), two["message"], halo_cell, solve / 1500**2, factorise / 500 / 2500**2
    )
    yield "constants, in ns", ", ".join(f"{name} {value * 1e9:.3g}" for name, value in vars(here).items())
    expected = sum(predict(_BEAM, 2, here)[part] for part in ("work", "halo", "common"))
    yield "an iteration on one rank", f"{one['iteration'] * 1e3:.1f} ms"
    yield "on two, measured and predicted", f"{two['iteration'] * 1e3:.1f} and {expected * 1e3:.1f} ms"
    network = Constants(here.node, here.message + _LATENCY, halo_cell + 24 / _BANDWIDTH, here.entry, here.operation)
    for ranks in (64, 1024):
        for label, shape in (("cube", [1, 1, 1]), ("beam", [4, 1, 1])):
            cells = np.rint(np.multiply(shape, (250_000 * ranks / np.prod(shape)) ** (1 / 3))).astype(int)
            parts = predict(cells, ranks, network)
            times = ", ".join(
                f"{name} {parts[name] * 1e3:.3g} ms" for name in ("work", "halo", "common", "factorisation")
            )
            yield f"{ranks} ranks of 250,000 nodes, a {label}", f"{times}; patches {parts['width']:.1f} horizons wide"


if __name__ == "__main__":
    _on_these_ranks()
