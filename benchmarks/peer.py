"""The cracking cube in LAMMPS (`peri/pmb`) and here, on one thread each."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from taichi_pd import Simulation
from taichi_pd.simulation import engine_of

from .common import GLASS, SPACING, SPEED, Figures, cube, timed

_SIDE, _WARM_UP, _STEPS = 40, 10, 40


def against_lammps() -> Figures:
    libraries = os.pathsep.join([str(Path(sys.prefix) / "lib"), os.environ.get("LD_LIBRARY_PATH", "")])  # for MPICH
    environment = os.environ | {"LD_LIBRARY_PATH": libraries, "OMP_NUM_THREADS": "1"}
    rounds = []
    for _ in range(2):
        simulation = Simulation(cube(_SIDE, _WARM_UP + _STEPS), threads=1).step(_WARM_UP)
        seconds, model = timed(simulation.run) / _STEPS, engine_of(simulation).model
        constants = model.time_step, model.materials.calibrated["glass"].constants["critical_strain"]
        command = [sys.executable, "-m", "benchmarks.peer", *map(str, constants)]
        peer = map(float, subprocess.check_output(command, env=environment, text=True).split()[-2:])
        alike = Simulation(cube(_SIDE, _WARM_UP + _STEPS), {"model.strain": "finite", "contact": {}}, threads=1)
        rounds.append((seconds, timed(alike.step(_WARM_UP).run) / _STEPS, simulation.nodes()["damage"].mean(), *peer))
    ours, like_theirs, our_damage, theirs, their_damage = np.median(rounds, axis=0)
    assert min(our_damage, their_damage) > 0.02, "both cubes must crack in two"
    yield "a whole time step here, with energies", f"{ours * 1e3:.1f} ms (mean damage at the end {our_damage:.3f})"
    yield "in LAMMPS", f"{theirs * 1e3:.0f} ms ({their_damage:.3f})"
    yield "ratio", f"**{theirs / ours:.1f} times**"
    yield (
        "with finite strain and contact, as it has",
        f"{like_theirs * 1e3:.0f} ms: **{theirs / like_theirs:.1f} times**",
    )


def _run_lammps(time_step: float, critical_strain: float) -> None:
    from lammps import lammps

    horizon, bulk_modulus = 3.015 * SPACING, 70e9 / 1.5
    peer = lammps(cmdargs=["-screen", "none", "-log", "none"])
    peer.commands_string(f"""
        units si
        boundary s s s
        atom_style peri
        atom_modify map array
        neighbor {SPACING / 2} bin
        lattice sc {SPACING}
        region cube block -0.25 {_SIDE - 0.75} -0.25 {_SIDE - 0.75} -0.25 {_SIDE - 0.75}
        create_box 1 cube
        create_atoms 1 region cube
        pair_style peri/pmb
        pair_coeff * * {18 * bulk_modulus / (3.14159265 * horizon**4)} {horizon} {critical_strain} 0
        set group all density {GLASS["density"]}
        set group all volume {SPACING**3}
        region left block INF {_SIDE / 2 - 0.5} INF INF INF INF
        group left region left
        velocity all set {SPEED} 0 0 units box
        velocity left set {-SPEED} 0 0 units box
        fix move all nve
        compute damage all damage/atom
        compute mean all reduce ave c_damage
        thermo_style custom step c_mean
        timestep {time_step}
        run {_WARM_UP}
    """)
    seconds = timed(lambda: peer.command(f"run {_STEPS} pre no post no")) / _STEPS
    assert peer.get_natoms() == _SIDE**3
    print(seconds, peer.extract_compute("mean", 0, 0))


if __name__ == "__main__":
    _run_lammps(*map(float, sys.argv[1:]))
