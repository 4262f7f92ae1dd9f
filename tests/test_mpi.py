"""Several ranks against one."""

from pathlib import Path

import numpy as np
import pytest
from specimens import CONCRETE, ELASTIC, GLASS, at_common_times, block, cracking, layer, mpiexec, saved, shell

from taichi_pd import Results, Simulation, load_scene, run
from taichi_pd.model.build import build_model
from taichi_pd.parallel import Processes
from taichi_pd.parallel.boxes import cut_into_boxes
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
        pytest.param(3, (50, 14), marks=pytest.mark.slow),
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


@pytest.mark.parametrize("ranks", [pytest.param(2, marks=pytest.mark.second_tier), 3, 4])
@pytest.mark.parametrize("scene", ["small-beam", "notched-beam-cyclic"])
@pytest.mark.slow
def test_the_cyclic_beam_agrees(ranks, scene):
    shorter = {"constraints.ram.y": {"peaks": [-0.02, -0.03], "increment": 0.01}} if scene == "small-beam" else {}
    settings = ["--set", "constraints.ram.y={ peaks = [-0.02, -0.03], increment = 0.01 }"] * bool(shorter)
    done = on_ranks(ranks, "run", scene, "-o", "out", "--set", "output.fields_every=0", *settings)
    assert done.returncode == 0, done.stderr
    one, many = Simulation(scene, shorter).run().history, Results("out").history
    for name in ("load", "cmod", "energy_dissipated"):
        np.testing.assert_allclose(*at_common_times(many, one, name), atol=2e-3 * one[name].max(), err_msg=name)


def boxes_of(filled, ranks):
    """As if rank 0 had counted every cell, and the others none."""
    communicator = Communicator()
    communicator.size = ranks

    def per_plane(box):
        part = filled[tuple(map(slice, *box))]
        return [np.moveaxis(part, axis, 0).reshape(part.shape[axis], -1).sum(axis=1) for axis in range(part.ndim)]

    return cut_into_boxes(Processes(communicator), np.array(filled.shape), per_plane)


@pytest.mark.parametrize("ranks", [3, 4, 6, 7])
def test_ranks_share_the_nodes_evenly(ranks):
    index = build_model(load_scene("l-panel")).grid.index
    filled = np.zeros(np.ptp(index, axis=0) + 1, bool)
    filled[tuple((index - index.min(axis=0)).T)] = True
    shares = [filled[tuple(map(slice, *box))].sum() for box in boxes_of(filled, ranks)]
    assert sum(shares) == filled.sum() and max(shares) < 1.05 * min(shares)


@pytest.mark.parametrize(
    ("shape", "ranks", "sides"),
    [((64, 64, 64), 64, (16, 16, 16)), ((400, 40), 4, (100, 40)), ((80, 80, 10), 16, (20, 20, 10))],
)
def test_a_cut_goes_where_it_is_smallest(shape, ranks, sides):
    boxes = boxes_of(np.ones(shape, bool), ranks)
    assert np.all(boxes[:, 1] - boxes[:, 0] == sides) and len(np.unique(boxes, axis=0)) == ranks


def agree(scene, ranks, tolerance, earlier=None):
    """The run on several ranks goes on from an `earlier` one on one, if that is given."""
    one = run(scene, "one")
    if earlier:
        run(scene, "many", earlier)
    done = on_ranks(ranks, "run", scene, "-o", "many", "--resume")
    assert done.returncode == 0, done.stderr
    many = Results("many")
    assert many.summary["bonds"] == one.summary["bonds"]
    for name, column in one.history.items():
        bound = tolerance * np.abs(column).max()
        np.testing.assert_allclose(many.history[name], column, rtol=0, atol=bound, err_msg=name)
    whole, pieces = one.mesh(), many.mesh()
    for name in ("displacement", "damage"):
        bound = tolerance * np.abs(whole[name]).max()
        np.testing.assert_allclose(in_order(pieces, name), in_order(whole, name), rtol=0, atol=bound, err_msg=name)
    return one, many


@pytest.mark.parametrize(("size", "ranks", "jitter"), [((30, 14), 2, 0.2), ((40, 38), 4, 0), ((14, 12, 6), 3, 0.2)])
@pytest.mark.slow
def test_particles_agree(size, ranks, jitter):
    scene, cells = splitting(size), np.indices(size).reshape(len(size), -1).T + 0.5
    random = np.random.default_rng(1)
    position = random.permutation(cells + random.uniform(-jitter, jitter, cells.shape))
    np.save("p.npy", np.column_stack([position, np.full(len(cells), 10.0 if len(size) == 2 else 1.0)]))
    scene["bodies"]["block"]["shape"] = {"particles": "p.npy"}
    one, many = agree(saved(scene), ranks, 1e-9, {"solver.steps": 60})
    assert one.mesh()["damage"].max() > 0.3
    if jitter:  # a lattice can be cut into triangles in many ways
        assert np.sum(many.mesh().celltypes != 1) == pytest.approx(np.sum(one.mesh().celltypes != 1), rel=0.002)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "ranks"), [((30, 29), 4), ((14, 14, 13), 8)])
def test_boxes_that_meet_at_corners_agree(size, ranks):
    scene = saved(splitting(size))
    one, many = agree(scene, ranks, 1e-10, {"solver.steps": 60})
    assert np.sum(many.mesh().celltypes != 1) == np.sum(one.mesh().celltypes != 1)
    further = [run(scene, name, {"solver.steps": 130}, resume=True).history["pull"] for name in ("one", "many")]
    np.testing.assert_allclose(*further, atol=1e-9 * further[0].max())


@pytest.mark.parametrize(
    ("size", "ranks"),
    [
        pytest.param((60, 58), 3),
        pytest.param((60, 58), 5, marks=pytest.mark.slow),
        pytest.param((24, 22, 20), 4, marks=pytest.mark.slow),
    ],
)
def test_the_coarse_problem_is_solved_across_ranks(size, ranks):
    """A wrong coarse solution would only slow the iterations, so they are counted."""
    rest = [0] * (len(size) - 2)
    ends = {"base": {"on": layer(size, 0, 1), **dict.fromkeys("xyz"[: len(size)], 0)}}
    ends["tip"] = {"on": layer(size, size[0] - 1, size[0]), "y": {"rate": 1e-5}}
    probes = {"load": {"reaction": "tip", "direction": [0, 1, *rest]}}
    solver = {"kind": "quasi-static", "steps": 1, "tolerance": 1e-9}
    one, many = agree(saved(block(size, ELASTIC, constraints=ends, probes=probes, solver=solver)), ranks, 1e-6)
    assert many.summary["force_evaluations"] < 1.1 * one.summary["force_evaluations"]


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
