"""Prints the tables of docs/performance.md. Leave the machine idle meanwhile."""

import argparse
import platform
from functools import partial
from pathlib import Path

import taichi_pd
from taichi_pd.parallel import alone

from . import earlier, features, kernels, peer, scaling, solvers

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
    "features": features.costs,
    "contact": features.contact_growth,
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
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"Default: all. They are {', '.join(BENCHMARKS)}.")
    parser.add_argument("--against", metavar="COMMIT", help="Time this checkout beside an earlier commit.")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"no benchmark {unknown.pop()}. Choose from: {', '.join(BENCHMARKS)}")
    chosen = {name: BENCHMARKS[name] for name in arguments.names or (() if arguments.against else BENCHMARKS)}
    if arguments.against:
        chosen["against"] = partial(earlier.against_commit, arguments.against)
    versions = f"Python {platform.python_version()}, taichi-pd {taichi_pd.__version__}"
    print(f"{processor()}, {alone().own_cores()} cores; {versions}")
    for name, benchmark in chosen.items():
        print(f"\n| {name} | |\n| --- | --- |", flush=True)
        for label, figure in benchmark():
            print(f"| {label} | {figure} |", flush=True)
