"""Sweeps, and the validation studies that are built on them."""

import csv
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from specimens import COMMAND, ELASTIC, cracking, saved

from taichi_pd import Simulation
from taichi_pd.studies import validation
from taichi_pd.studies.cases import pool
from taichi_pd.studies.sweep import read_cases, split_values
from taichi_pd.studies.validation.strip import griffith_stress


def table(folder="out"):
    with Path(folder, "results.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_values_split_outside_brackets_and_quotes():
    assert split_values('1, 3 MPa,[1, [2, 3]],"a,b",{ x = 1, y = 2 }') == [
        "1",
        "3 MPa",
        "[1, [2, 3]]",
        '"a,b"',
        "{ x = 1, y = 2 }",
    ]


def test_cases_from_a_spreadsheet():
    Path("cases.csv").write_text(
        "My study\r\n\r\na.b;c.d;e\r\n0,5;30 GPa;7\r\n;2,25;trilinear\r\n", encoding="utf-16", newline=""
    )
    assert read_cases(Path("cases.csv")) == [
        {"a.b": "0.5", "c.d": "30 GPa", "e": "7"},
        {"c.d": "2.25", "e": "trilinear"},
    ]


def test_a_grid_with_cases_that_fail(cli):
    Path("crash.py").write_text(
        "import os\nfrom taichi_pd.materials.elastic import Elastic\n"
        "class Crash(Elastic):\n    def calibrate(self, family):\n        os._exit(9)\n"
    )
    scene = saved(cracking(steps=20, material=ELASTIC))
    options = "--vary", "materials.solid.law=elastic,crash.py,=cmd()", "--vary", "constraints.grip.x.rate=-0.2"
    status, _, errors = cli("sweep", scene, *options, "-o", "out", "--workers", "1")
    good, crashed, invalid = table()
    assert status == 1 and "2 of 3 cases" in errors and Path("out/curves.png").exists()
    expected = Simulation(scene, {"constraints.grip.x.rate": -0.2}).run().history["load"]
    assert (good["status"], good["constraints.grip.x.rate"], float(good["load_min"])) == (
        "done",
        "-0.2",
        expected.min(),
    )
    assert "process died" in crashed["error"]
    assert invalid["materials.solid.law"] == "'=cmd()" and "no law" in invalid["error"]
    assert cli("sweep", scene, "--vary", "model.spacin=1,2")[0] == 2


@pytest.mark.slow
def test_a_killed_sweep_computes_only_what_is_left(cli):
    arguments = [
        "sweep",
        saved(cracking(steps=3000)),
        "--vary",
        "materials.solid.fracture_energy=5,10,20",
        "-o",
        "out",
        "--workers",
        "1",
    ]
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True) as process:
        while "done:" not in process.stderr.readline():
            assert process.poll() is None
        process.kill()
        process.stderr.read()  # until its worker has gone too
    time.sleep(0.1)
    done = {
        path: path.stat().st_mtime_ns
        for path in Path("out/cases").glob("*/summary.json")
        if '"done"' in path.read_text()
    }
    status, _, errors = cli(*arguments)
    assert status == 0 and 0 < len(done) < 3 and f"{3 - len(done)} of 3 cases to run" in errors
    assert all(path.stat().st_mtime_ns == written for path, written in done.items())
    assert [row["status"] for row in table()] == ["done"] * 3


def test_griffith_with_free_ends_is_the_handbooks():
    assert griffith_stress(2.5, clamped=False) == pytest.approx(np.sqrt(700 / (np.pi * 2.5)) / 2.83, rel=0.005)
    assert 1.05 < griffith_stress(2, clamped=True) / griffith_stress(2, clamped=False) < 1.3


@pytest.fixture(scope="module")
def worker():
    with pool(1, None, None) as processes:
        yield processes


# Coarse grids cannot meet published figures that depend on the grid. These are the ranges that they do meet.
COARSE = {
    "beam": {"monotonic peak": (2.2, 2.6), "cyclic peak (": (2.2, 2.6)},
    "tension": {"undamaged": (0.85, 1)},  # its steps are a tenth of the strength
    "l-panel": {"peak, L": (7.2, 7.8)},
    "concrete-tension": {"undamaged": (0.85, 1)},  # these two are as for the blended law
    "concrete-l-panel": {"peak, ": (7.2, 7.8)},
    "envelopes": {"peak": (1.15, 1.45)},
    "kalthoff-winkler": {"angle": (55, 75)},
}
# Requirements that docs/validation.md lists as missed. They are reported as expected failures, and never as passes.
MISSED = {
    "reinforced-bending": "slope",
    "concrete-confinement": "strength of the core",
    "nooru-mohamed": "furthest that a measured",
}


@pytest.mark.parametrize("name", validation.STUDIES)
@pytest.mark.slow
def test_coarse_studies(worker, name):
    findings = validation.validate(name, True, Path("out").absolute(), worker)
    assert Path(f"out/{name}.png").exists() and findings
    misses = []
    for finding in findings:
        low, high = next(
            (limits for part, limits in COARSE.get(name, {}).items() if part in finding.name),
            (finding.low, finding.high),
        )
        if not low <= finding.value <= high:
            assert name in MISSED and finding.name.startswith(MISSED[name]), finding
            misses.append(finding)
    if misses:
        pytest.xfail(str(misses))


def test_validate_prints_computed_beside_published(cli):
    status, printed, _ = cli("validate", "branching", "--quick", "--workers", "1")
    assert status == 0 and "| top speed over Rayleigh's" in printed and "below 1" in printed
    assert "Did you mean l-panel?" in cli("validate", "lpanel")[2]
