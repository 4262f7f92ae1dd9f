"""Fitting: the comparison of curves, the search, and whole fits of small scenes."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from specimens import ELASTIC, saved, softening, static

from taichi_pd import InputError, SceneWarning, Simulation, fit, load_scene
from taichi_pd.law.registry import find_law
from taichi_pd.studies.fitting.curves import Comparison, Curve
from taichi_pd.studies.fitting.optimum import judge, minimise
from taichi_pd.studies.fitting.unknowns import Unknown, read_unknown

pytestmark = pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")
MODULUS = "materials.solid.youngs_modulus"


def cycled(height, width, ratio, count=60, random=None):
    """A softening curve with three loops, in closed form. With `random`, it is unevenly sampled, and has 2% noise."""

    def envelope(x):
        return height * x / width * np.exp(1 - x / width)

    def along(start, end):
        return start + (end - start) * (
            np.sort(random.uniform(size=count)) if random else np.arange(1, count + 1) / count
        )

    x, y, start = [[0.0]], [[0.0]], 0
    for turn in (2, 3, 4, 6):
        x.append(along(start, turn))
        y.append(envelope(x[-1]))
        foot, start = ratio * (turn - envelope(turn) * width / (height * np.e)), turn
        for leg in (along(turn, foot), along(foot, turn)) if turn < 6 else ():
            x.append(leg)
            y.append(envelope(turn) * (leg - foot) / (turn - foot))
    x, y = np.concatenate(x), np.concatenate(y)
    return Curve(x, y + random.normal(0, 0.02 * height, len(y))) if random else Curve(x, y)


def searched(starts, residuals, workers=1):
    unknowns = [Unknown(f"key{k}", *start, "", 1.0) for k, start in enumerate(starts)]

    def values(place):
        return [unknown.value(at) for unknown, at in zip(unknowns, place, strict=True)]

    optimum = minimise(unknowns, lambda places: [residuals(*values(place)) for place in places], workers, print)
    return values(optimum.place), *judge(unknowns, optimum)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([0.5, 2]), st.sampled_from([0.5, 2]))
def test_noisy_uneven_loops_give_back_their_numbers(seed, high, wide):
    measured = cycled(3.0, 1.4, 0.6, 200, np.random.default_rng(seed))
    comparison = Comparison(measured, 6)
    assert len(measured.loops) == 3
    starts = [(3 * high, 0.3, 30), (1.4 * wide, 0.14, 14), (0.3, 0.03, 0.99)]
    found, errors, notes = searched(starts, lambda *values: comparison.residuals(cycled(*values, 20)))
    np.testing.assert_allclose(found, [3.0, 1.4, 0.6], rtol=0.03)
    assert not notes and all(0 < error < 0.03 for error in errors.values())


def test_the_uncertainty_is_the_scatter_over_repeated_tests():
    x, fits = np.linspace(0, 1, 60), []
    for seed in range(60):
        y = 2 * x + np.random.default_rng(seed).normal(0, 0.05, len(x))
        (slope,), errors, _ = searched([(1.0, 0.1, 10)], lambda slope, y=y: slope * x - y)
        fits.append((slope, errors["key0"]))
    slopes, errors = np.transpose(fits)
    assert errors.mean() == pytest.approx(slopes.std(), rel=0.25)


@pytest.mark.parametrize("workers", [1, 3])
def test_the_search_goes_round_trials_that_fail(workers):
    x, failed = np.linspace(0, 1, 20), []

    def residuals(value):
        failed.append(1.03 < value < 1.05 or value > 2.2)
        return None if failed[-1] else (value**3 - 8) * x

    assert searched([(1.0, 0.1, 10)], residuals, workers)[0] == pytest.approx([2], rel=0.01) and sum(failed) > 1


def test_twins_idle_keys_and_bounds_are_told_of():
    x, start = np.linspace(0, 1, 20), (1.0, 0.1, 10)
    _, errors, notes = searched([start, start, start, (1.0, 0.5, 2)], lambda a, b, c, d: a * b * x + d - 2 * x - 5)
    assert errors["key2"] is None and len(notes) == 3
    for words in ("cannot tell key0 and key1 apart", "hardly depends on key2", "key3 ended on its upper bound, 2"):
        assert words in " ".join(notes)


def test_a_band_is_matched_where_it_is_narrow():
    x = np.linspace(0, 1, 200)
    band = Curve(x, x + 0.2 * (x > 0.5), np.where(x > 0.5, 0.3, 0.03))
    comparison = Comparison(band, 1)
    (slope,), _, _ = searched([(2.0, 0.2, 20)], lambda slope: comparison.residuals(Curve(x, slope * x)))
    assert comparison.share_inside(Curve(x, slope * x)) == 1
    assert comparison.share_inside(Curve(x, x + 0.1)) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("key", "bounds", "expected", "written"),
    [
        ("materials.concrete.tensile_strength", ("2000 kPa", 6e6), (3.39e6, 2e6, 6e6), "3.39 MPa"),
        ("materials.concrete.fracture_energy", ("0.2 N/mm", "0.4 N/mm"), (214.35, 200, 400), "214.355 N/m"),
        ("materials.concrete.unloading_ratio", None, (0.7, 0.07, 1), 0.7),
        ("cracks.notch.line[1][1]", (10, "2 cm"), (0.015, 0.01, 0.02), 15),
        ("constraints.ram.y.peaks[0]", (-0.09, -0.01), (-6e-5, -9e-5, -1e-5), -0.06),
    ],
)
def test_keys_and_bounds_are_read_as_the_scene_reads_them(key, bounds, expected, written):
    unknown = read_unknown(load_scene("small-beam"), key, bounds)
    np.testing.assert_allclose([unknown.start, unknown.low, unknown.high], expected, rtol=2e-3)
    assert unknown.written(unknown.value(0)) == written


def stiff(modulus="15 GPa", material=ELASTIC):
    scene = softening((16, 10), material=material | {"youngs_modulus": modulus}, to=0.002)
    return scene | {"solver": static(3)}


def measure(scene, header="CMOD (mm);Force (kN)", scale=(1e3, -1e-3)):
    history = Simulation(scene | {"solver": static(12)}).run().history
    np.savetxt(
        "test.csv", np.column_stack([history["cmod"], history["load"]]) * scale, "%.8g", ";", header=header, comments=""
    )
    return "test.csv"


def test_a_fit_writes_its_scene_and_goes_on_where_it_stopped(cli):
    command = (
        "fit",
        saved(stiff()),
        measure(stiff("30 GPa")),
        "--x",
        "cmod",
        "--y",
        "load",
        "--vary",
        MODULUS,
        "-o",
        "out",
    )
    status, printed, progress = cli(*command, "--workers", 1)
    result = json.loads(Path("out/fit.json").read_text())
    assert status == 0 and "fitted" in printed and "misfit" in progress and Path("out/fit.png").exists()
    assert result["values"][MODULUS] == pytest.approx(30e9, rel=0.005) and result["misfit"] < 0.005
    assert load_scene("out/scene.toml").keys.materials["solid"].youngs_modulus == result["values"][MODULUS]
    assert Path("out/scene.toml").read_text().startswith("# These values are fitted")

    def stamps():
        return {path: path.stat().st_mtime_ns for path in Path("out/trials").glob("*/summary.json")}

    before = stamps()
    Path("out/fit.json").unlink()
    assert cli(*command, "--workers", 1)[0] == 0 and stamps() == before
    assert json.loads(Path("out/fit.json").read_text())["values"] == result["values"]


@pytest.mark.slow
def test_a_plugins_key_can_be_fitted_from_python():
    class Scaled(find_law("elastic")):
        factor: float = 1.0

        def calibrate(self, family):
            return {"modulus": family.bond_modulus(self.youngs_modulus * self.factor)}

    scene, table = stiff(material=ELASTIC | {"law": Scaled}), measure(stiff("30 GPa"), "cmod;load", (1, 1))
    with pytest.warns(SceneWarning, match="factor ended on its upper bound, 1.5"):
        result = fit(scene, table, x="cmod", y="load", vary={"materials.solid.factor": (0.5, 1.5)}, output="out")
    assert result["values"]["materials.solid.factor"] == pytest.approx(1.5, rel=0.01)


@pytest.mark.slow
def test_a_script_needs_no_guard_for_its_workers():
    call = f"fit({saved(stiff())!r}, {measure(stiff('30 GPa'))!r}, x='cmod', y='load', vary=[{MODULUS!r}], workers=2)"
    Path("script.py").write_text(f"from taichi_pd import fit\nprint({call}['values'][{MODULUS!r}])\n")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=300)
    assert float(done.stdout) == pytest.approx(30e9, rel=0.005), done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("factors", [(2, 0.5, 0.5), (0.5, 2, 2)])
def test_three_properties_come_back_from_a_noisy_cyclic_curve(factors):
    true = {"tensile_strength": 3e6, "fracture_energy": 90.0, "unloading_ratio": 0.45}
    true = {f"materials.concrete.{key}": value for key, value in true.items()}
    history = Simulation("small-beam", true | {"constraints.ram.y.increment": 0.002}).run().history
    load = history["load"] + np.random.default_rng(1).normal(0, 0.02 * history["load"].max(), len(history["load"]))
    np.savetxt("test.csv", np.column_stack([history["cmod"], load]), delimiter=",", header="cmod,load", comments="")
    start = {key: value * factor for (key, value), factor in zip(true.items(), factors, strict=True)}
    result = fit("small-beam", "test.csv", x="cmod", y="load", vary=list(true), overrides=start, progress=True)
    assert result["values"] == pytest.approx(true, rel=0.03)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vary": ["materials.solid.youngs_modulos"]}, "Did you mean youngs_modulus"),
        ({"vary": ["solver.steps"]}, "solver.steps: is 3, which cannot vary smoothly"),
        ({"vary": ["materials.solid.poissons_ratio"]}, "has no value to start from"),
        ({"vary": ["constraints.fixed.x"]}, "starts from 0"),
        ({"vary": [f"{MODULUS}=1 mm:2 mm"]}, "'mm' is the wrong kind of unit"),
        ({"vary": [f"{MODULUS}=40 GPa:10 GPa"]}, "in the wrong order"),
        ({"vary": [f"{MODULUS}=40 GPa"]}, "Write them as LOW:HIGH"),
        ({"vary": [f"{MODULUS}=soft:hard"]}, "has the bound 'soft'"),
        ({"vary": [MODULUS, MODULUS]}, "is named twice"),
        ({"x": "cmd"}, "no probe 'cmd'. Did you mean cmod"),
        ({}, r"test.csv: has a greatest cmod of 5, .* Put the units in the header"),
    ],
)
def test_a_bad_request_is_refused(changes, message):
    Path("test.csv").write_text("cmod,load\n" + "".join(f"{k},{k}\n" for k in range(6)))
    scene = stiff(material=ELASTIC | {"law": find_law("elastic")})
    with pytest.raises(InputError, match=message):
        fit(scene, "test.csv", **{"x": "cmod", "y": "load", "vary": [MODULUS]} | changes)
