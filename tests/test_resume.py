"""Runs that are killed, interrupted, extended, or out of disk."""

import errno
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from specimens import COMMAND, CONCRETE, cracking, notched, saved, softening

from taichi_pd import InputError, Results, RunError, Simulation, run
from taichi_pd.output import checkpoint
from taichi_pd.simulation import engine_of

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
OFTEN = {"output": {"checkpoint_every": 0.02, "fields_every": 7}}
STATIC = {"kind": "quasi-static"}
CYCLE = {"time": [0, 0.3, 0.5, 1], "value": [0, 0.014, 0.006, 0.03]}
CYCLED = notched((30, 18), CONCRETE, CYCLE, {"kind": "quasi-static", "steps": 100})


def started(scene, *options):
    return subprocess.Popen(
        [*COMMAND, "run", scene, "-o", "out", "--threads", "1", *options], stderr=subprocess.PIPE, text=True
    )


def wait_for_rows(process, count):
    history, deadline = Path("out/history.csv"), time.monotonic() + 100
    while not history.exists() or history.read_bytes().count(b"\n") < count:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.003)


@pytest.mark.parametrize("kills", [pytest.param(3, marks=pytest.mark.second_tier), 10])
@pytest.mark.parametrize(
    "scene",
    [cracking(steps=900), CYCLED],
    ids=["dynamic", "static"],
)
@pytest.mark.slow
def test_killed_at_random_moments(scene, kills):
    whole, random = Simulation(scene).run().history, np.random.default_rng(kills)
    file, rows = saved(scene | OFTEN), len(whole["step"])
    for share in np.linspace(0.05, 0.75, kills):
        with started(file, "--resume") as process:
            wait_for_rows(process, share * rows)
            time.sleep(random.uniform(0, 0.03))
            process.kill()
        assert Results("out").summary["status"] == "running" and Results("out").mesh().n_points
    results = run(file, "out", resume=True)
    history, rows = results.history, results.summary["steps"] + 1
    assert history["step"].tolist() == list(range(rows)) and np.diff(history["time"]).min() > 0
    for name, column in whole.items():
        np.testing.assert_array_equal(history[name], column, name)
    assert results.times == results.history["time"][sorted({*range(0, rows, 7), rows - 1})].tolist()
    assert all(results.mesh(frame).n_points for frame in range(len(results.times)))
    assert len(list(Path("out/fields").iterdir())) == len(results.times)


@pytest.mark.parametrize(
    "scene",
    [
        pytest.param(
            notched(
                (20, 15), CONCRETE, {"probe": "cmod", "follows": {"peaks": [0.006, 0.01], "increment": 0.002}}, STATIC
            ),
            marks=pytest.mark.slow,
        ),
        cracking((20, 15), 150, CONCRETE),
    ],
    ids=["probe control", "dynamic concrete"],
)
def test_a_checkpoint_holds_all_that_the_next_step_needs(scene):
    whole, stopped = Simulation(scene).run(), Simulation(scene)
    for _ in range(3):
        checkpoint.save(Path(), engine_of(stopped.step(whole.steps // 4)).solver, {})
        resumed = Simulation(scene)
        checkpoint.restore(Path(), engine_of(resumed).solver)
        engine_of(resumed).started = True
        for name, column in resumed.run().history.items():
            np.testing.assert_array_equal(column, whole.history[name][stopped.steps + 1 :], name)
    assert stopped.history["energy_dissipated"][-1] > 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_checkpoint_and_the_folder_is_locked_until_then(number):
    file = saved(cracking(steps=10**7) | {"output": {"fields_every": 0}})
    with started(file) as process:
        wait_for_rows(process, 10)
        with pytest.raises(InputError, match="in use by another run"):
            run(file, "out", resume=True)
        process.send_signal(number)
        assert process.wait(60) == 1 and "Go on with --resume" in process.stderr.read()
    summary = Results("out").summary
    assert summary["status"] == "interrupted"
    more = run(file, "out", {"solver.steps": summary["steps"] + 5}, resume=True)
    assert more.history["step"].tolist() == list(range(summary["steps"] + 6))


def test_the_loading_may_be_extended():
    scene = notched((30, 18), CONCRETE, {"peaks": [0.012, 0.02], "increment": 0.002}, {"kind": "quasi-static"})
    more = {"constraints.grip.x.peaks": [0.012, 0.02, 0.03]}
    run(scene, "out")
    extended, whole = run(scene, "out", more, resume=True).history, Simulation(scene, more).run().history
    np.testing.assert_array_equal(extended["load"], whole["load"])


@pytest.mark.slow
def test_a_checkpoint_moves_between_lane_widths(monkeypatch):
    monkeypatch.setattr("taichi_pd.lanes.packing.vector_bytes", lambda: 32)  # so that f32 has twice the lanes
    run(cracking(steps=150), "out")
    resumed = run(cracking(steps=200), "out", precision="f32", resume=True).history
    whole = Simulation(cracking(steps=200)).run().history
    assert whole["energy_dissipated"][150] > 0
    np.testing.assert_allclose(resumed["energy_dissipated"], whole["energy_dissipated"], rtol=1e-3)


def test_a_changed_model_is_refused():
    steps = run(softening(steps=2), "out").summary["steps"]
    before = Path("out/history.csv").read_bytes()
    for key, value in {
        "materials.solid.tensile_strength": 4e6,
        "model.spacing": 0.9,
        "cracks.notch.line": [[15, 0], [15, 7]],
        "constraints.grip.x": {"rate": 1e-4},
    }.items():
        with pytest.raises(InputError, match=f"{key}: differs from the checkpoint"):
            run(softening(steps=2), "out", {key: value}, resume=True)
    assert Path("out/history.csv").read_bytes() == before
    assert (
        run(softening(steps=2), "out", {"materials.solid.tensile_strength": "3 N/mm^2"}, resume=True).summary["steps"]
        == steps
    )


def test_a_damaged_or_newer_checkpoint_is_refused():
    run(cracking(steps=5), "out")
    piece = next(Path("out/checkpoint").glob("*.npz"))
    piece.write_bytes(piece.read_bytes()[:500])
    with pytest.raises(InputError, match="is damaged"):
        run(cracking(steps=9), "out", resume=True)
    Path("out/checkpoint/manifest.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match="newer release"):
        run(cracking(steps=9), "out", resume=True)


def test_a_full_disk_leaves_the_last_checkpoint_whole(monkeypatch):
    def half_written(file, **arrays):
        file.write(b"PK half")
        raise OSError(errno.ENOSPC, "No space left on device")

    run(cracking(steps=100), "out")
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint.np, "savez", half_written)
        with pytest.raises(RunError, match="No space left"):
            run(cracking(steps=200), "out", resume=True)
    assert len(list(Path("out/checkpoint").iterdir())) == 2
    resumed = run(cracking(steps=200), "out", resume=True).history
    np.testing.assert_array_equal(resumed["load"], Simulation(cracking(steps=200)).run().history["load"])
