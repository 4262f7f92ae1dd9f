"""What a run writes, and what it leaves alone."""

import json
import shutil
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista as pv
from specimens import DATA, block, cracking, layer, saved, shell, softening

import taichi_pd
from taichi_pd import Results, Simulation, run
from taichi_pd.output.drawn_mesh import DrawnMesh
from taichi_pd.output.history_picture import HistoryPicture
from taichi_pd.output.vtu import write_vtu

FIELDS = {
    "displacement",
    "velocity",
    "damage",
    "damage_compression",
    "plastic_concentration",
    "stress",
    "precrack",
    "body",
}


def test_the_small_scene_writes_the_promised_folder(cli):
    status, printed, progress = cli("run", "small-beam")
    folder = Path("runs/small-beam")
    assert status == 0 and "results: runs" in printed and "100% step" in progress and "load" in progress
    header = (folder / "history.csv").read_text().splitlines()[0]
    assert (
        header
        == "step,time,load,deflection,cmod,work_external,energy_kinetic,energy_elastic,energy_dissipated,unstable"
    )
    summary, history = json.loads((folder / "summary.json").read_text()), Results(folder).history
    assert (summary["status"], summary["nodes"], summary["arch"], summary["precision"]) == ("done", 1612, "cpu", "f64")
    assert summary["probes"]["load"] == {"min": history["load"].min(), "max": history["load"].max(), "unit": "N"}
    assert summary["force_evaluations"] > summary["steps"] == len(history["step"]) - 1
    assert abs(summary["energy"]["imbalance"]) < 0.01
    assert (folder / "history.png").stat().st_size > 10_000

    reader = pv.get_reader(folder / "fields.pvd")
    reader.set_active_time_value(reader.time_values[-1])
    mesh = reader.read()[0]
    assert len(reader.time_values) > 10 and reader.time_values[-1] == history["time"][-1]
    assert mesh.n_points == 1612 and set(mesh.point_data) >= FIELDS and mesh["displacement"].shape == (1612, 3)
    assert mesh["displacement"][mesh["body"] == 3, 1] == pytest.approx(-0.2e-3)
    assert mesh["plastic_concentration"].max() == 1
    # The notch, and then the crack, are gaps between the cells. The crack may step from one column to the next.
    centres = [frame.cell_centers().points for frame in (Results(folder).mesh(0), mesh)]
    in_rows = [np.unique(xy[(xy[:, 1] > 0) & (xy[:, 1] < 0.05), 1].round(6), return_counts=True)[1] for xy in centres]
    cells_across = [np.sum(counts == 79) for counts in in_rows]
    # Linear softening ends at an opening of 2 G_F/ft, and the crack's faces are nearly straight up to its hinge.
    assert cells_across[0] == 13 and cells_across[1] == pytest.approx(19 * 68.5e-6 / history["cmod"][-1], abs=1.5)


@pytest.mark.slow
def test_the_written_scene_runs_again_from_anywhere():
    Path("pull.csv").write_text("0,0\n1,0.01\n")
    table = np.column_stack([np.indices((30, 18)).reshape(2, -1).T + 0.5, np.full(540, 10.0)])
    overrides = {
        "constraints.grip.x": {"file": "pull.csv"},
        "solver.steps": 2,
        "bodies.block.shape": {"particles": table},
    }
    first = run(saved(softening()), "deep/first", overrides)
    np.testing.assert_array_equal(run("deep/first/scene.toml", "second").history["load"], first.history["load"])


def test_output_intervals():
    results = run(cracking(steps=25), "out", {"output": {"history_every": 10, "fields_every": 20}})
    assert results.history["step"].tolist() == [0, 10, 20, 25]
    assert results.times == results.history["time"][[0, 2, 3]].tolist()
    assert len(run(cracking(steps=25), "last", {"output.fields_every": 0}).times) == 1


def test_nothing_is_overwritten_unasked(cli):
    scene = saved(cracking(steps=5))
    assert cli("run", scene, "-o", "out")[0] == 0
    Path("out/notes.txt").write_text("mine")
    before = Path("out/history.csv").read_bytes()
    status, _, errors = cli("run", scene, "-o", "out", "--set", "solver.steps=3")
    assert status == 2 and "--overwrite" in errors and Path("out/history.csv").read_bytes() == before
    assert cli("run", scene, "-o", "out", "--overwrite", "--set", "solver.stps=3")[0] == 2
    assert Path("out/history.csv").read_bytes() == before
    assert cli("run", scene, "-o", "out", "--overwrite", "--set", "solver.steps=3")[0] == 0
    assert Results("out").summary["steps"] == 3 and len(list(Path("out/fields").iterdir())) == 4
    assert Path("out/notes.txt").read_text() == "mine"
    assert "holds other files" in cli("run", scene, "-o", ".", "--overwrite")[2]
    assert cli("run", scene, "-o", scene)[0] == 2


@pytest.mark.parametrize(
    ("stress", "why"),
    [
        ("100 * self.modulus * strain", "kinetic energy is ten times"),
        ("self.modulus * strain + ti.log(1e-4 - strain)", "not finite"),
    ],
)
def test_a_diverging_run_stops_and_keeps_what_it_wrote(cli, stress, why):
    Path("wild.py").write_text(f"""
import taichi as ti
from taichi_pd import Law
class Wild(Law):
    def calibrate(self, family):
        return {{"modulus": family.bond_modulus(self.youngs_modulus)}}
    @ti.func
    def stress(self, strain, history):
        return ti.select(strain > 5e-5, {stress}, self.modulus * strain), history
    @ti.func
    def energy(self, strain, history):
        return self.modulus * strain**2 / 2
""")
    status, _, errors = cli(
        "run",
        saved(cracking(steps=2000, material={"law": "wild.py", "youngs_modulus": 70e9, "density": 2500})),
        "-o",
        "out",
    )
    results = Results("out")
    assert status == 1 and why in errors and f"step {len(results.history['step'])} " in errors
    assert results.summary["status"] == "failed" and len(results.history["step"]) > 2
    assert all(np.isfinite(column).all() for column in results.history.values()) and results.mesh(0).n_points


def test_a_failed_quasi_static_run_keeps_its_last_equilibrium(cli):
    scene = softening((14, 9)) | {"loads": {"grip": {"on": layer((14, 9), 12, 14), "force": [{"rate": 600}, 0]}}}
    del scene["constraints"]["grip"]
    status, _, errors = cli("run", saved(scene), "-o", "out")
    assert status == 1 and "no equilibrium" in errors
    assert Results("out").times[-1] == Results("out").history["time"][-1]


def test_check_prints_the_model_and_runs_nothing(cli):
    status, printed, _ = cli("check", "notched-beam")
    lines = dict(line.strip().split("  ", 1) for line in printed.splitlines())
    assert status == 0 and not Path("runs").exists()
    assert lines["nodes"].strip() == "26,598" and {"bonds", "memory", "time step"} <= set(lines)
    assert float(lines["concrete.uniaxial_strength"]) == pytest.approx(0.93 * 3.39e6, rel=0.005)


def test_list_and_new(cli):
    assert all(name in cli("list")[1] for name in ("notched-beam-cyclic", "blended", "brittle", "elastic"))
    assert cli("new", "l-panel")[0] == 0 and taichi_pd.load_scene("l-panel.toml").name == "l-panel"
    assert "exists already" in cli("new", "l-panel")[2]


def test_importing_is_silent_and_light():
    import subprocess
    import sys

    code = (
        "import sys, taichi_pd, taichi_pd.cli; assert not {'taichi', 'numpy'} & set(sys.modules); taichi_pd.Simulation"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert shell("--version").stdout == f"taichi-pd {taichi_pd.__version__}\n"


def test_names_in_any_script_survive():
    scene = block((6, 6), probes={"Öffnung 1-a": {"displacement": layer((6, 6), 0, 2), "direction": [1, 0]}})
    assert "Öffnung 1-a" in run(scene, "a <b> & 'c'").history


RESUMED_BY_THE_FIRST_RELEASE = {  # the last loads, when it is given the same folders and the same further steps
    "dynamic": [260.606516, 320.472945, 321.478783, 261.958078],
    "quasi-static": [135.025800, 126.061752, 117.102798, 108.140683],
}


@pytest.mark.parametrize("kind", ["dynamic", "quasi-static"])
def test_format_1_folders_open_and_resume(kind):
    """These folders were written by the first release. Never regenerate them."""
    shutil.copytree(DATA / f"format-1-{kind}", "old")
    old = Results("old")
    assert old.summary["status"] == "done" and old.mesh()["damage"].max() > 0.1
    longer = (
        {"solver.steps": 2 * old.summary["steps"]} if kind == "dynamic" else {"solver.steps": 8, "solver.end_time": 2}
    )
    stored = old.history
    scene = (
        Simulation("old/scene.toml", longer) if kind == "dynamic" else taichi_pd.load_scene("old/scene.toml", longer)
    )
    with pytest.warns(taichi_pd.SceneWarning, match='began in the "paper" formulation'):
        resumed = run(scene, "old", resume=True).history
    np.testing.assert_array_equal(resumed["load"][: len(stored["load"])], stored["load"])
    np.testing.assert_allclose(resumed["load"][-4:], RESUMED_BY_THE_FIRST_RELEASE[kind], rtol=1e-4)  # the solver's
    assert taichi_pd.load_scene("old/scene.toml").data["model"]["formulation"] == "paper"
    assert run("old/scene.toml", "old", resume=True).summary["steps"] == resumed["step"][-1]


def test_brittle_bonds_that_began_by_snapping_go_on_so():
    """Never regenerate this folder either. Its crack is running. The loads are those of its own release."""
    shutil.copytree(DATA / "format-3-brittle", "old")
    shutil.copy("old/scene.toml", "own.toml")
    for steps in (100, 120):
        with pytest.warns(taichi_pd.SceneWarning) as caught:
            load = run("own.toml", "old", {"solver.steps": steps}, resume=True).history["load"]
        assert any("began with bonds that snap" in str(warning.message) for warning in caught)
    np.testing.assert_allclose(load[-4:], [1040.879576, -3.177881, -1033.263473, -787.620044], atol=1e-4)
    assert taichi_pd.load_scene("old/scene.toml").data["materials"]["solid"]["snaps"] is True


def test_a_format_2_checkpoint_resumes():
    """Never regenerate this folder either."""
    shutil.copytree(DATA / "format-2-quasi-static", "old")
    longer = {"solver.steps": 6, "solver.end_time": 1.5, "constraints.grip.x": {"rate": 8e-6}}
    assert Results("old").history["energy_dissipated"][-1] > 0
    resumed = run("old/scene.toml", "old", longer, resume=True).history
    np.testing.assert_allclose(resumed["load"][-2:], [151.7192, 146.2598], rtol=1e-3)  # as its release goes on


@pytest.mark.parametrize("count", [1, 2**14, 40_000])  # the second fills whole blocks of compressed bytes
def test_vtk_and_meshio_read_back_what_was_written(count):
    random, odd = np.random.default_rng(count), 'a "<&>" é'
    cells = [("triangle", random.integers(0, count, (count, 3))), ("vertex", np.arange(count)[:, None])]
    at_points = {
        odd: random.normal(size=count),
        "tensor": random.normal(size=(count, 6)),
        "flag": np.ones(count, np.uint8),
    }
    mesh = DrawnMesh(random.normal(size=(count, 3)), cells, at_points, {"kind": np.repeat([3, 4], count)})
    write_vtu(Path("mesh.vtu"), mesh)
    grid, again = pv.read("mesh.vtu"), meshio.read("mesh.vtu")
    for name, values in at_points.items():
        assert np.array_equal(grid.point_data[name], values) and np.array_equal(again.point_data[name], values)
    assert np.array_equal(grid.points, mesh.points) and np.array_equal(grid.cells_dict[5], cells[0][1])
    assert np.array_equal(grid.cell_data["kind"], np.repeat([3, 4], count))


@pytest.mark.parametrize("helper_works", [True, False])
def test_the_picture_is_the_same_whether_or_not_a_helper_process_draws_it(monkeypatch, helper_works):
    folder = Path(shutil.copytree(Path(__file__).parent / "data" / "format-1-dynamic", "run"))
    HistoryPicture(folder).draw()
    expected = (folder / "history.png").read_bytes()
    (folder / "history.png").unlink()
    with monkeypatch.context() as patch:
        patch.setattr("taichi_pd.output.history_picture._WAIT", 0)
        patch.delitem(sys.modules, "matplotlib.figure")
        if helper_works:
            monkeypatch.setattr("taichi_pd.output.history_picture._draw", None)  # so this process cannot
        else:
            patch.setenv("PYTHONHOME", "nowhere")
        picture = HistoryPicture(folder)
        picture.prepare()
    picture.draw()
    picture.close()
    assert (folder / "history.png").read_bytes() == expected
