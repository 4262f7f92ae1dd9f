"""Several ranks against one."""

from pathlib import Path

import numpy as np
import pytest
from specimens import CONCRETE, ELASTIC, GLASS, block, cracking, layer, mpiexec, saved, shell

from taichi_pd import Results, Simulation, load_scene, run
from taichi_pd.model.build import build_model
from taichi_pd.parallel import Processes, own_planes
from taichi_pd.parallel.communicator import Communicator


def on_ranks(count, *arguments):
    return shell(*arguments, prefix=mpiexec(count), timeout=280)


def splitting(size):
    """Ranks cut across x, and this crack runs along x through every cut."""
    rest, far = [0] * (len(size) - 2), list(size[2:])
    middle = size[1] / 2
    crack = (
        {"polygon": [[0, middle, 0], [6, middle, 0], [6, middle, *far], [0, middle, *far]]}
        if far
        else {"line": [[0, middle], [6, middle]]}
    )
    scene = block(
        size,
        GLASS,
        cracks={"notch": crack},
        constraints={"base": {"on": {"box": [[0, 0, *rest], [size[0], 1, *far]]}, "y": {"rate": -0.3}}},
        loads={"top": {"on": {"box": [[0, size[1] - 2, *rest], list(size)]}, "traction": [0, {"rate": 2e12}, *rest]}},
        solver={"kind": "dynamic", "steps": 120},
        probes={
            "pull": {"reaction": "base", "direction": [0, -1, *rest]},
            "mean": {"displacement": "block", "direction": [0, 1, *rest]},
        },
        output={"fields_every": 60},
    )
    scene["bodies"]["block"]["scatter"] = {"variation": 0.05}
    return scene


def in_order(mesh, name):
    own = mesh["vtkGhostType"] == 0 if "vtkGhostType" in mesh.point_data else slice(None)
    return mesh[name][own][np.lexsort(mesh.points[own].T)]


@pytest.mark.parametrize(
    ("ranks", "size"),
    [
        pytest.param(1, (50, 14), marks=pytest.mark.slow),
        pytest.param(2, (24, 12, 6), marks=pytest.mark.slow),
        (3, (50, 14)),
        pytest.param(4, (50, 14), marks=pytest.mark.slow),
    ],
)
def test_dynamics_agree_and_resume_on_other_ranks(ranks, size):
    scene = saved(splitting(size))
    one = run(scene, "one")
    run(scene, "many", {"solver.steps": 60})
    done = on_ranks(ranks, "run", scene, "-o", "many", "--resume")
    assert done.returncode == 0 and done.stdout.count("results:") == 1, done.stderr
    many = Results("many")
    assert many.summary["ranks"] == ranks and many.summary["bonds"] == one.summary["bonds"]
    for name, column in one.history.items():
        np.testing.assert_allclose(many.history[name], column, rtol=0, atol=1e-10 * np.abs(column).max(), err_msg=name)
    whole, pieces = one.mesh(), many.mesh()
    assert whole.points[whole["damage"] > 0.3, 0].max() > 0.8e-3 * size[0]
    assert np.sum(pieces.celltypes != 1) == np.sum(whole.celltypes != 1)  # no seams; type 1 is a lone vertex
    for name in ("displacement", "damage", "stress"):
        np.testing.assert_allclose(
            in_order(pieces, name), in_order(whole, name), rtol=0, atol=1e-10 * np.abs(whole[name]).max()
        )
    further = run(scene, "many", {"solver.steps": 140}, resume=True).history["pull"]
    np.testing.assert_allclose(
        further, Simulation(scene, {"solver.steps": 140}).run().history["pull"], atol=1e-9 * further.max()
    )


@pytest.mark.parametrize("ranks", [2, 3, 4])
@pytest.mark.parametrize("scene", ["small-beam", "notched-beam-cyclic"])
@pytest.mark.slow
def test_the_cyclic_beam_agrees(ranks, scene):
    shorter = {"constraints.ram.y": {"peaks": [-0.02, -0.03], "increment": 0.01}} if scene == "small-beam" else {}
    settings = ["--set", "constraints.ram.y={ peaks = [-0.02, -0.03], increment = 0.01 }"] * bool(shorter)
    done = on_ranks(ranks, "run", scene, "-o", "out", "--set", "output.fields_every=0", *settings)
    assert done.returncode == 0, done.stderr
    one, many = Simulation(scene, shorter).run().history, Results("out").history
    for name in ("load", "cmod", "energy_dissipated"):
        np.testing.assert_allclose(many[name], one[name], atol=2e-3 * one[name].max(), err_msg=name)


def test_ranks_share_the_nodes_evenly():
    height = build_model(load_scene("l-panel")).grid.index[:, 1]
    per_plane, shares = np.bincount(height - height.min()), []
    for rank in range(4):
        communicator = Communicator()
        communicator.rank, communicator.size, communicator.gather = rank, 4, lambda _: [(per_plane,)]
        shares.append(per_plane[own_planes(Processes(communicator), len(per_plane), 3, lambda *_: None)].sum())
    assert sum(shares) == per_plane.sum() and max(shares) < 1.03 * min(shares)


def test_what_cannot_be_split_is_refused_once():
    np.save("p.npy", np.column_stack([np.indices((9, 9)).reshape(2, -1).T, np.full(81, 10.0)]))
    done = on_ranks(2, "run", saved(block((9, 9))), "--set", "bodies.block.shape={ particles = 'p.npy' }")
    assert done.returncode == 2 and done.stderr.count("bodies.block.shape.particles: cannot be split") == 1


def test_an_error_on_one_rank_ends_all_with_one_message():
    scene = cracking((60, 10))
    scene["materials"] |= {"concrete": CONCRETE, "steel": ELASTIC}
    scene["bodies"]["patch"] = {"material": "concrete", "shape": layer((60, 10), 50, 54)}  # only the last rank meets it
    done = on_ranks(2, "run", saved(scene))
    assert done.returncode == 2 and done.stderr.count("two materials touch") == 1 and "Traceback" not in done.stderr


@pytest.mark.slow
def test_a_sweep_on_ranks():
    done = on_ranks(
        3, "sweep", saved(cracking(steps=20)), "--vary", "materials.solid.fracture_energy=5,10,20", "-o", "out"
    )
    assert done.returncode == 0, done.stderr
    assert Path("out/results.csv").read_text().count(",done,") == 3
    assert all(Results(case).summary["ranks"] == 1 for case in Path("out/cases").iterdir())
