"""Writing a law: the template, the checks, the errors, and the installed example."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from specimens import ROOT, cracking, shell, softening

from taichi_pd import InputError, Results, SceneWarning, Simulation, check_law
from taichi_pd.backend import device
from taichi_pd.kernels.single_bond import drive
from taichi_pd.law.calibrated import calibrate
from taichi_pd.law.family import Neighbourhood
from taichi_pd.law.registry import find_law
from taichi_pd.simulation import engine_of

EXAMPLE = ROOT / "examples" / "fatigue-law"
SOFT = {"law": "soft.py:Soft", "youngs_modulus": 30e9, "density": 2400, "fracture_energy": 10}


@pytest.fixture
def template(cli):
    assert cli("new-law", "soft")[0] == 0
    return Path("soft.py").read_text()


def test_the_template_is_short_and_passes(cli, template):
    assert len(template.splitlines()) <= 40
    status, printed, _ = cli("test-law", "soft.py")
    assert status == 0 and printed.count(" ok ") == 5 and Path("Soft-law.png").exists()
    assert "exists already" in cli("new-law", "soft")[2]
    assert cli("new-law", "../x")[0] == 2


@pytest.mark.parametrize("size", [(30, 18), pytest.param((16, 9, 6), marks=pytest.mark.slow)])
@pytest.mark.parametrize("make", [cracking, softening])
def test_the_template_runs_in_both_dimensions_and_solvers(template, make, size):
    simulation = Simulation(make(size, material=SOFT, **({"to": 0.012} if make is softening else {}))).run()
    ledger, mesh = engine_of(simulation).solver.ledger, simulation.mesh()
    assert ledger.in_bonds > 0.1 * ledger.work and abs(ledger.gap) < 0.01 * ledger.work
    assert mesh["stretch"].max() > 0 and np.nanmax(simulation.bonds()["history.stretch"]) >= mesh["stretch"].max()


def test_a_run_whose_energies_do_not_balance_says_so(template, recwarn):
    Simulation(softening(material=SOFT, to=0.012)).run()
    assert not [warning for warning in recwarn if "balance" in str(warning.message)]
    Path("soft.py").write_text(template.replace("self.damage(history) / 2", "self.damage(history)"))
    with pytest.warns(SceneWarning, match=r"the energies miss their balance by \d+"):
        Simulation(softening(material=SOFT, to=0.012)).run()


def test_a_law_that_does_not_count_dissipation_has_it_from_the_balance(template):
    Path("soft.py").write_text(template[: template.index("    @ti.func\n    def dissipated")])
    inferred = Simulation(cracking(material=SOFT)).run().history["energy_dissipated"]
    Path("soft.py").write_text(template)
    counted = Simulation(cracking(material=SOFT)).run().history["energy_dissipated"]
    np.testing.assert_allclose(inferred, counted, atol=0.02 * counted.max())


@pytest.mark.parametrize(
    ("law", "parameters"),
    [
        ("elastic", {}),
        ("brittle", {}),
        ("blended", {}),
        (
            "blended",
            {
                "characteristic_length": 0.15,
                "compression": {"strength": 9e6, "fracture_energy": 1e3, "unloading_ratio": 0.5},
            },
        ),
        (str(EXAMPLE / "fatigue_law.py"), {}),
    ],
)
def test_the_bundled_laws_pass(law, parameters):
    assert check_law(law, parameters).failures == {}


@pytest.mark.parametrize(
    ("check", "right", "wrong"),
    [
        ("stiffness", "family.bond_modulus(self.youngs_modulus)", "self.youngs_modulus"),
        ("dissipation", "history.stretch = ti.max(history.stretch, strain)", "history.stretch = strain"),
        ("fracture energy", "modulus * self.ductility / 2", "modulus * self.ductility"),
        ("elastic range", '-float("inf"), self.peak', '-float("inf"), 2 * self.peak'),
        ("finite", "[0] * strain / 2", "[0] * ti.sqrt(strain) ** 2 / 2"),
    ],
)
def test_each_check_catches_its_fault(cli, template, check, right, wrong):
    assert right in template
    Path("soft.py").write_text(template.replace(right, wrong))
    assert list(check_law("soft.py").failures) == [check]
    status, printed, _ = cli("test-law", "soft.py")
    assert status == 1 and printed.count("FAILED") == 1


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("def energy(", "def energie(", "Soft lacks energy(self, strain, history)"),
        ("    @ti.func\n    def stress", "    def stress", "Soft.stress is plain Python. Put @ti.func above it."),
        ("def damage(self, history: History)", "def damage(self)", "Soft.damage has the wrong arguments"),
        (
            "ti.max(history.stretch, strain)",
            "ti.max(history.strech, strain)",
            "soft.py: line 30, in stress: AttributeError",
        ),
        (
            "self.modulus * strain *",
            "self.modulos * strain *",
            "line 32, in stress: AttributeError: 'Soft' object has no attribute 'modulos'",
        ),
        (", 1.0), history\n", ", 1.0)\n", "stress must return (stress, history)"),
        ('{"modulus": modulus, ', "{", "must return a dict with a positive `modulus`"),
        ("** 0.5", "** half", "Soft.calibrate failed: NameError"),
        ("class Soft(Law):", "class Soft(Law)", "line 7: SyntaxError"),
        ('written = ("stretch",)', 'written = ("strain",)', "Soft.written has 'strain'"),
        (
            "import taichi as ti",
            "from __future__ import annotations\nimport taichi as ti",
            "Remove `from __future__ import annotations`",
        ),
    ],
)
def test_a_faulty_law_is_told_what_is_wrong_in_one_line(cli, template, right, wrong, message):
    assert right in template
    Path("soft.py").write_text(template.replace(right, wrong))
    status, _, errors = cli("test-law", "soft.py")
    assert status == 2 and message in errors and errors.count("\n") == 1


def test_a_law_that_does_not_compile_leaves_taichi_usable(template):
    Path("soft.py").write_text(template.replace("self.modulus * strain *", "self.modulos * strain *"))
    with pytest.raises(InputError, match="modulos"):
        Simulation(cracking(material=SOFT)).step()
    assert Simulation(cracking()).step().steps == 1


def test_fatigue_life_follows_basquin():
    law = find_law(str(EXAMPLE / "fatigue_law.py"))(youngs_modulus=3e9, density=1, fracture_energy=100)
    law = calibrate(law, Neighbourhood(2, 1e-3, 3e-3).family)
    shares = np.array([0.29, 0.5, 0.7])
    strain = law.constants["breaking"] * shares[:, None] * np.tile([1, 0], 100)
    lives = (drive(law, device.start(), np.full(3, 1e-3), strain)["damage"][:, ::2] == 0).sum(axis=1)
    assert lives.tolist() == [100, *np.floor((1 - 0.3**6) / (shares[1:] ** 6 - 0.3**6))]


@pytest.mark.slow
def test_the_example_installs_and_runs_by_name():
    shutil.copytree(EXAMPLE, "source")
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        "site",
        "./source",
    ]
    subprocess.run(install, check=True, capture_output=True)
    done = shell("run", "source/plate.toml", "-o", "out", env=os.environ | {"PYTHONPATH": str(Path("site").absolute())})
    assert done.returncode == 0, done.stderr
    results = Results("out")
    load = results.history["load"]
    peaks = load[np.flatnonzero(np.diff(np.sign(np.diff(load, append=0))) < 0) + 1]
    assert peaks[-1] < 0.9 * peaks[0] and results.mesh()["wear"].max() > 0.3
