"""python -m benchmarks [NAME...] prints the tables of docs/performance.md. Leave the machine idle meanwhile."""

import platform
import sys
from pathlib import Path

import taichi_pd
from taichi_pd.device.runtime import usable_cores

from . import kernels, peer, scaling, solvers

BENCHMARKS = {
    "kernel": kernels.against_neighbour_lists,
    "plugin": kernels.plugin_against_bundled,
    "sparse": kernels.ring_against_square,
    "lammps": peer.against_lammps,
    "threads": scaling.threads,
    "size": scaling.size,
    "ranks": scaling.ranks,
    "start": scaling.start_up,
    "grid": solvers.finer_grid,
    "formulation": solvers.calibrated_against_paper,
    "backends": solvers.back_ends,
    "beam-3d": solvers.beam_3d,
    "relaxation": solvers.against_relaxation,
}


def processor() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line.split(":")[1] for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    )
    return names[0].strip() if names else platform.processor()


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"no benchmark {unknown.pop()}. Choose from: {', '.join(BENCHMARKS)}")
    print(
        f"{processor()}, {usable_cores()} cores; Python {platform.python_version()}, taichi-pd {taichi_pd.__version__}"
    )
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n| {name} | |\n| --- | --- |", flush=True)
        for label, figure in BENCHMARKS[name]():
            print(f"| {label} | {figure} |", flush=True)
