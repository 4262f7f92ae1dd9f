"""Small scenes that several tests use. Lengths are in mm."""

import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tomli_w

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
SECOND_TIER = [pytest.mark.slow, pytest.mark.second_tier]  # marks, for one case of a test
COMMAND = [sys.executable, "-m", "taichi_pd"]

ELASTIC = {"law": "elastic", "youngs_modulus": 30e9, "density": 2400}
GLASS = {"law": "brittle", "youngs_modulus": 70e9, "density": 2500, "fracture_energy": 10}
CONCRETE = ELASTIC | {"law": "blended", "tensile_strength": 3e6, "fracture_energy": 100, "unloading_ratio": 0.7}


def block(size, material=ELASTIC, **sections):
    """A box from the origin, at a spacing of 1 mm; in 2D, 10 mm thick."""
    model = {"dimension": len(size), "spacing": 1} | ({"thickness": 10} if len(size) == 2 else {})
    return {
        "units": {"length": "mm"},
        "model": model | sections.pop("model", {}),
        "materials": {"solid": material},
        "bodies": {"block": {"material": "solid", "shape": {"box": [[0] * len(size), list(size)]}}},
        "solver": {"kind": "dynamic", "steps": 1},
    } | sections


def layer(size, start, end):
    """The nodes of a block from x = start to end."""
    return {"box": [[start] + [0] * (len(size) - 1), [end, *size[1:]]]}


def notched(size, material, pull, solver):
    """A block with a notch half way along, clamped at one end and pulled at the other."""
    x, depth, across = size[0] / 2, size[1] / 3, dict.fromkeys("yz"[: len(size) - 1], 0)
    corners = [[x, 0, 0], [x, depth, 0], [x, depth, size[-1]], [x, 0, size[-1]]]
    return block(
        size,
        material,
        cracks={"notch": {"line": [[x, 0], [x, depth]]} if len(size) == 2 else {"polygon": corners}},
        constraints={
            "fixed": {"on": layer(size, 0, 2), "x": 0} | across,
            "grip": {"on": layer(size, size[0] - 2, size[0]), "x": pull} | across,
        },
        solver=solver,
        probes={
            "load": {"reaction": "grip", "direction": [1] + [0] * (len(size) - 1)},
            "cmod": {"opening": [[x - 0.5] + [0.5] * (len(size) - 1), [x + 0.5] + [0.5] * (len(size) - 1)]},
        },
    )


def cracking(size=(40, 24), steps=300, material=GLASS):
    return notched(size, material, {"rate": 0.4}, {"kind": "dynamic", "steps": steps})


def softening(size=(30, 18), steps=10, material=CONCRETE, to=0.03):
    return notched(size, material, {"time": [0, 1], "value": [0, to]}, {"kind": "quasi-static", "steps": steps})


def ramp(end):
    return {"time": [0, 1], "value": [0, end]}


def static(steps=1):
    return {"kind": "quasi-static", "steps": steps}


def as_particles(scene, jitter=0.0):
    """The same scene, with each body's nodes given as particles, and moved at random by up to `jitter`."""
    from taichi_pd import Simulation

    nodes = Simulation(scene).nodes()
    position = nodes["position"] * 1e3 + np.random.default_rng(0).uniform(-jitter, jitter, nodes["position"].shape)
    table = np.column_stack([position, nodes["volume"] * 1e9])
    bodies = {
        name: {key: value for key, value in body.items() if key != "subtract"}
        | {"shape": {"particles": table[nodes["body"] == number]}}
        for number, (name, body) in enumerate(scene["bodies"].items())
    }
    return scene | {"bodies": bodies}


def unaccounted(simulation):
    """The gap in the energy ledger, as a share of the energy supplied."""
    from taichi_pd.simulation import engine_of

    ledger = engine_of(simulation).solver.ledger
    return abs(ledger.gap) / max(ledger.initial + simulation.history["work_external"].max(), ledger.least)


def at_common_times(history, expected, name):
    """A column of each. Two runs have the rows that the scene asks for, but may add different ones where they bend."""
    _, own, theirs = np.intersect1d(history["time"].round(12), expected["time"].round(12), return_indices=True)
    assert own[-1] == len(history["time"]) - 1 and theirs[-1] == len(expected["time"]) - 1 and len(own) > 2
    return history[name][own], expected[name][theirs]


def saved(scene, name="scene.toml"):
    Path(name).write_text(tomli_w.dumps(scene), encoding="utf-8")
    return name


def shell(*arguments, prefix=(), timeout=200, **options):
    """Runs the command line in a process of its own."""
    command = [*prefix, *COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def needs(present, what):
    """CI installs everything, so there a missing tool is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@cache
def has_vulkan():
    import taichi as ti
    from taichi.lang.misc import is_arch_supported

    return is_arch_supported(ti.vulkan)


def mpiexec(count):
    """The start of a command that runs on several ranks."""
    launcher = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    needs(launcher, "mpiexec")
    return launcher, "-n", str(count)
