"""view, plot and calibrate."""

import sys
from ctypes.util import find_library
from pathlib import Path

import numpy as np
import pytest
from metals import HARDENING, MODULUS, rod
from PIL import Image
from specimens import cracking, needs, saved

from taichi_pd import Results, Simulation, run
from taichi_pd.inputs.tables import read_table
from taichi_pd.output.plots import plot_runs
from taichi_pd.studies.unloading import find_cycles


@pytest.fixture(scope="module")
def beam(tmp_path_factory):
    return run("small-beam", tmp_path_factory.mktemp("beam"), {"output.fields_every": 20}).folder


@pytest.fixture
def renderer():
    needs(sys.platform != "linux" or find_library("OSMesa"), "libosmesa6")


def colours(path):
    return len(Image.open(path).convert("RGB").getcolors(2**24))


def test_view_saves_a_picture_and_an_animation(cli, beam, renderer):
    assert (
        cli("view", beam, "--save", "a.png")[0]
        == cli("view", beam, "--save", "b.png", "--field", "stress_xx", "--frame", "1")[0]
        == 0
    )
    assert colours("a.png") > 200 and Path("a.png").read_bytes() != Path("b.png").read_bytes()
    assert cli("view", beam, "--save", "c.gif", "--scale", "50")[0] == 0
    assert Image.open("c.gif").n_frames == len(Results(beam).times)
    assert "Did you mean damage?" in cli("view", beam, "--save", "d.png", "--field", "damag")[2]
    assert cli("view", beam, "--save", "d.png", "--frame", "99")[0] == cli("view", beam, "--save", "d.jpg")[0] == 2


def test_view_shows_a_component_of_a_laws_tensor(renderer):
    from taichi_pd.output.view import RunView

    view = RunView(run(rod((30, 16), HARDENING, [0.01]), "bar"), "plastic_strain_zz", None, -1, Path("a.png"))
    assert np.median(view.values(Results("bar").mesh())) == pytest.approx(-(0.01 - 480e6 / MODULUS) / 2, rel=0.05)


@pytest.mark.slow
def test_the_sliders_change_the_picture(beam, renderer):
    from taichi_pd.output.view import RunView

    view = RunView(Results(beam), None, None, -1, Path("unused.png"))
    view.add_controls()
    pictures = [view.plotter.screenshot(return_img=True)]
    for slider, value in zip(view.sliders, (1, 0, 0), strict=True):
        slider.GetRepresentation().SetValue(value)
        slider.InvokeEvent("EndInteractionEvent")
        pictures.append(view.plotter.screenshot(return_img=True))
        assert not np.array_equal(*pictures[-2:])
    assert (view.frame, view.scale, view.field) == (1, 0, view.fields[0])
    view.plotter.close()


@pytest.mark.parametrize("size", [(40, 24), (16, 9, 6)])
def test_view_shows_a_scene_before_it_runs(cli, renderer, size):
    scene = cracking(size) | {"loads": {"weight": {"on": "block", "acceleration": [0, -9.81, 0][: len(size)]}}}
    assert cli("view", saved(scene), "--save", "scene.png")[0] == 0
    assert colours("scene.png") > 50 and not Path("runs").exists()


def test_plot_uses_engineering_units_and_lays_measurements_over(cli, beam):
    Path("test.csv").write_text("Beam 3\nForce;CMOD\nN;µm\n0;0\n1500,5;30\n", "utf-8")
    axes = plot_runs([Results(beam)], measured=read_table(Path("test.csv"))).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("CMOD (mm)", "load (kN)")
    np.testing.assert_allclose(axes.lines[0].get_xydata(), [[0, 0], [0.03, 1.5005]])
    np.testing.assert_allclose(axes.lines[1].get_ydata(), Results(beam).history["load"] / 1e3)
    assert cli("plot", beam, beam, "--measured", "test.csv", "-o", "both.svg")[0] == 0 and Path("both.svg").exists()
    assert "Did you mean deflection?" in cli("plot", beam, "-x", "deflexion")[2]
    Path("bare.csv").write_text("0,0\n1,1\n")
    assert "gives no units" in cli("plot", beam, "--measured", "bare.csv")[2]
    assert "is not a run's folder" in cli("plot", ".")[2]


def test_the_construction_on_an_exact_record():
    """Unloading from (3, 2) to 1.2, where the initial slope of 4 would reach 2.5."""
    cmod = np.interp(np.linspace(0, 5, 251), range(6), [0, 1, 3, 1.2, 3, 4])
    load = np.interp(np.linspace(0, 5, 251), range(6), [0, 4, 2, 0, 2, 1])
    (cycle,) = find_cycles(cmod, load)
    assert (*cycle.start, cycle.ratio) == pytest.approx((3, 2, 1.2 / 2.5))


@pytest.mark.slow
def test_calibrate_gives_back_the_cyclic_beams_ratio(cli):
    results = run("notched-beam-cyclic", "beam", {"output.fields_every": 0})
    assert abs(results.summary["energy"]["imbalance"]) < 0.01
    status, printed, _ = cli("calibrate", "beam/history.csv")
    assert status == 0 and Path("history-unloading.png").exists()
    assert float(printed.split("unloading_ratio = ")[1].split()[0]) == pytest.approx(0.7, abs=0.05)
    cmod, load = results.history["cmod"], results.history["load"]
    for seed in range(20):
        noise = np.random.default_rng(seed).normal(0, 0.01, (2, len(load)))
        cycles = find_cycles(cmod * (1 + noise[0]), load + load.max() * noise[1])
        assert len(cycles) == 5
        assert np.mean([cycle.ratio for cycle in cycles[2:]]) == pytest.approx(0.7, abs=0.05)


def test_calibrate_refuses_a_record_with_no_cycles(cli):
    history = Simulation("small-beam").step(11).history
    np.savetxt("rise.csv", np.column_stack([history["cmod"], history["load"]]))
    assert "has no cycle" in cli("calibrate", "rise.csv")[2]
