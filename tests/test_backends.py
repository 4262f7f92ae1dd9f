"""f32 and Vulkan against the CPU in f64. Vulkan runs on whatever driver there is, such as Mesa's software one."""

import gc
import os

import numpy as np
import pytest
import taichi as ti
from specimens import CONCRETE, ELASTIC, GLASS, at_common_times, cracking, has_vulkan, needs, saved, shell, softening
from taichi.lang.misc import is_arch_supported

from benchmarks.launches import per_evaluation
from taichi_pd import InputError, Results, Simulation, load_scene
from taichi_pd.backend.arrays import Array
from taichi_pd.backend.device import Device
from taichi_pd.backend.device_memory import free_device_memory
from taichi_pd.model.build import build_model
from taichi_pd.model.memory import Size
from taichi_pd.simulation import engine_of
from taichi_pd.solvers.equilibrium import Equilibrium
from taichi_pd.solvers.lbfgs import Lbfgs
from taichi_pd.studies.validation.specimens import offset_beam

TWO_SIDED = CONCRETE | {
    "envelope": "exponential",
    "compression": {"strength": 6e6, "fracture_energy": 500, "unloading_ratio": 0.5},
}


def every_law(scene):
    """Stripes of each law, all broken by the same crack."""
    far = scene["bodies"]["block"]["shape"]["box"][1]
    plugin = {"law": "soft.py", "youngs_modulus": 30e9, "density": 2400, "fracture_energy": 10}
    scene["materials"] |= {"glass": GLASS, "plugin": plugin, "steel": ELASTIC}
    scene["interfaces"] = {
        f"{a}-{b}": {"between": [a, b], "material": a}
        for a, b in (("solid", "glass"), ("solid", "plugin"), ("plugin", "glass"))
    }
    for rows, name in zip((6, 3, 1), ("glass", "plugin", "steel"), strict=True):
        scene["bodies"][name] = {"material": name, "shape": {"box": [[0, far[1] - rows, *[0] * (len(far) - 2)], far]}}
    return scene


def agree(history, expected, tolerance):
    for name in ("load", "energy_dissipated"):
        assert expected[name].max() > 0
        np.testing.assert_allclose(
            *at_common_times(history, expected, name), atol=tolerance * expected[name].max(), err_msg=name
        )


CASES = {
    "dynamic, every law": lambda: every_law(cracking((30, 18), 150, CONCRETE)),
    "dynamic, two-sided": lambda: every_law(cracking((30, 18), 150, TWO_SIDED)),
    "quasi-static": lambda: softening((14, 9), 8, to=0.008),
    "quasi-static, 3D, plugin": lambda: softening(
        (10, 6, 3), 6, {"law": "soft.py", "youngs_modulus": 30e9, "density": 2400, "fracture_energy": 30}, 0.003
    ),
}


@pytest.mark.parametrize(
    ("case", "arch", "precision", "tolerance"),
    [
        pytest.param("dynamic, every law", "vulkan", "f64", 1e-5, marks=pytest.mark.second_tier),
        ("dynamic, two-sided", "vulkan", "f64", 1e-5),
        ("quasi-static", "vulkan", "f64", 0.005),
        pytest.param("quasi-static, 3D, plugin", "vulkan", "f64", 0.005, marks=pytest.mark.second_tier),
        ("quasi-static", "vulkan", "f32", 0.01),
        pytest.param("quasi-static", "cpu", "f32", 0.01, marks=pytest.mark.second_tier),
    ],
)
@pytest.mark.slow
def test_back_ends_agree(cli, case, arch, precision, tolerance):
    needs(arch == "cpu" or has_vulkan(), "a Vulkan driver")
    cli("new-law", "soft")
    done = shell(
        "run",
        saved(CASES[case]()),
        "-o",
        "out",
        "--arch",
        arch,
        "--precision",
        precision,
        "--set",
        "output.fields_every=0",
        timeout=900,  # Mesa's software driver takes a fifth of a second for each evaluation, however small
    )
    assert done.returncode == 0, done.stderr
    results, expected = Results("out"), Simulation("scene.toml").run()
    assert (results.summary["arch"], results.summary["precision"]) == (arch, precision)
    agree(results.history, expected.history, tolerance)
    # Not node by node: a crack in a symmetric specimen may take either of two mirrored paths.
    assert results.mesh()["damage"].mean() == pytest.approx(expected.nodes()["damage"].mean(), rel=3 * tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"characteristic_length": 180}, {}], ids=["paper", "calibrated"])
def test_vulkan_takes_the_same_path_where_a_crack_has_a_choice(keys):
    needs(has_vulkan(), "a Vulkan driver")
    file = saved(offset_beam(CONCRETE | {"unloading_ratio": 0.5} | keys, 2.5, 60))
    done = shell("run", file, "-o", "out", "--arch", "vulkan", timeout=2000)
    assert done.returncode == 0, done.stderr
    history, expected = Results("out").history, Simulation(file).run().history
    for name in ("load", "cmod"):
        np.testing.assert_allclose(*at_common_times(history, expected, name), rtol=0, atol=0.005 * expected[name].max())


@pytest.mark.slow
def test_relaxation_converges_in_f32():
    scene, relaxed = softening((14, 9), 2, to=0.001), {"solver.method": "relaxation", "solver.tolerance": 1e-8}
    expected = Simulation(scene).run().history
    agree(
        Simulation(scene, relaxed | {"solver.damping": 5e8, "solver.max_iterations": 5000}, precision="f32")
        .run()
        .history,
        expected,
        0.01,
    )


@pytest.mark.slow
def test_gpu_says_which_it_picked_and_ti_arch_does_not_override():
    needs(has_vulkan(), "a Vulkan driver")
    done = shell("run", saved(cracking(steps=2)), "-o", "out", "--arch", "gpu", env=os.environ | {"TI_ARCH": "x64"})
    arch = Results("out").summary["arch"]
    assert arch != "cpu" and f"({arch}, " in done.stderr


def test_a_missing_back_end_is_an_error(cli):
    missing = next(name for name in ("metal", "cuda") if not is_arch_supported(getattr(ti, name)))
    status, _, errors = cli("run", "small-beam", "--arch", missing)
    assert status == 2 and f"no {missing} device" in errors
    assert cli("run", "small-beam", "--arch", "tpu")[0] == cli("run", "small-beam", "--threads", "0")[0] == 2


def test_a_model_too_large_for_the_gpu_is_refused(monkeypatch):
    """The host has room. This asks the real driver, and needs no kernel."""
    needs(has_vulkan(), "a Vulkan driver")
    free = free_device_memory("vulkan")
    assert 1e8 < free < 1e12
    monkeypatch.setattr("taichi_pd.parallel.Processes.own_memory", lambda _: 1e15)
    side = round((2 * free / (122 * 24)) ** (1 / 3))  # the history alone takes twice that
    with pytest.raises(InputError, match=r"model.spacing: .* on the GPU where .* is free"):
        build_model(load_scene(softening((side,) * 3, 2)), Device("vulkan", "f64", 1))


@pytest.mark.slow
@pytest.mark.parametrize("size", [(60, 40), (80, 60, 48)])
def test_the_estimate_of_a_gpus_memory_is_near_what_it_holds(size):
    needs(has_vulkan(), "a Vulkan driver")
    gc.collect()
    before = [array for array in gc.get_objects() if isinstance(array, Array)]
    model = engine_of(simulation := Simulation(softening(size, 8), arch="vulkan")).model
    arrays = [
        array for array in gc.get_objects() if isinstance(array, Array) and not any(array is old for old in before)
    ]
    held = sum(array.arr.nelement() * array.arr.element_size() for array in arrays)
    estimate = Size(model.node_count, model.domain.cell_count).device_bytes(simulation.scene.keys, 8)
    assert 0.6 < held / estimate < 1.4  # in a small body, many nodes have families of their own


@pytest.mark.slow
def test_an_iteration_on_a_gpu_waits_for_it_once():
    needs(has_vulkan(), "a Vulkan driver")
    launches, read_backs = per_evaluation(Simulation(softening((120, 100), 8), arch="vulkan"), 1)
    assert 6 <= launches <= 17 and read_backs == 1


@pytest.mark.slow
def test_large_patches_are_assembled_whole_on_vulkan():
    needs(has_vulkan(), "a Vulkan driver")
    responses = []
    for arch in ("cpu", "vulkan"):
        system = engine_of(Simulation(softening((20, 16, 12), 8), arch=arch)).system
        force = system.nodes.pack(np.random.default_rng(0).normal(size=(3, len(system.model.nodes)))).ravel()
        responses.append(system.nodes.unpack(Lbfgs(Equilibrium(system, 1e-5)).response(force)))
    np.testing.assert_allclose(*responses, atol=1e-4 * np.abs(responses[0]).max())
