"""Prints the tables of docs/performance.md. Leave the machine idle meanwhile."""

import argparse
import platform
from functools import partial
from pathlib import Path
from typing import Any

import taichi_pd
from taichi_pd.parallel import alone

from . import (
    cluster,
    constants,
    earlier,
    features,
    kernels,
    launches,
    limits,
    peer,
    profiles,
    scaling,
    scenes,
    solvers,
    threads,
)

BENCHMARKS: dict[str, Any] = {
    "kernel": kernels.against_neighbour_lists,
    "plugin": kernels.plugin_against_bundled,
    "sparse": kernels.ring_against_square,
    "lammps": peer.against_lammps,
    "threads": threads.second_core,
    "size": scaling.size,
    "ranks": scaling.ranks,
    "whole-2d": partial(scaling.whole_runs, 2),
    "whole-3d": partial(scaling.whole_runs, 3),
    "cluster": cluster.cost_model,
    "launches": launches.on_vulkan,
    "profile": partial(profiles.profile, "plain"),
    "profile-reinforced": partial(profiles.profile, "reinforced"),
    "scenes": scenes.times_and_estimates,
    "members": partial(scenes.times_and_estimates, members=True),
    "limits": limits.rooflines,
    "grid": solvers.finer_grid,
    "formulation": solvers.calibrated_against_paper,
    "concrete": solvers.concrete_against_blended,
    "features": features.costs,
    "contact": features.contact_growth,
    "backends": solvers.back_ends,
    "constants": constants.halved_and_doubled,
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
    against = f"Time this checkout beside an earlier commit. The names are then {', '.join(earlier.GROUPS)}."
    parser.add_argument("--against", metavar="COMMIT", help=f"{against} Default: steps.")
    arguments = parser.parse_args()
    known = earlier.GROUPS if arguments.against else BENCHMARKS
    if unknown := set(arguments.names) - set(known):
        parser.error(f"no benchmark {unknown.pop()}. Choose from: {', '.join(known)}")
    if arguments.against:
        chosen: dict[str, Any] = {
            "against": partial(earlier.against_commit, arguments.against, arguments.names or ["steps"])
        }
    else:
        chosen = {name: BENCHMARKS[name] for name in arguments.names or BENCHMARKS}
    versions = f"Python {platform.python_version()}, taichi-pd {taichi_pd.__version__}"
    print(f"{processor()}, {alone().own_cores()} cores; {versions}")
    for name, benchmark in chosen.items():
        print(f"\n| {name} | |\n| --- | --- |", flush=True)
        for label, figure in benchmark():
            print(f"| {label} | {figure} |", flush=True)
