"""The package, installed away from the checkout."""

import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from specimens import ROOT

from taichi_pd import Results

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("source", [pytest.param("wheel", marks=pytest.mark.second_tier), "git"])
def test_the_readmes_beams_run_from_a_fresh_install(source):
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", target], check=True)
        target = next(Path().glob("*.whl"))
        assert {name.split("/")[0].split("-")[0] for name in zipfile.ZipFile(target).namelist()} == {"taichi_pd"}
    subprocess.run([sys.executable, "-m", "venv", "env"], check=True)
    subprocess.run(["env/bin/pip", "install", "-q", "--only-binary", ":all:", target], check=True)
    subprocess.run(["env/bin/taichi-pd", "run", "notched-beam-cyclic"], check=True, timeout=300)
    subprocess.run(["env/bin/taichi-pd", "run", "shear-beam"], check=True, timeout=300)
    subprocess.run(["env/bin/taichi-pd", "new-law", "mine"], check=True)
    results = Results("runs/notched-beam-cyclic")
    assert results.summary["probes"]["load"]["max"] == pytest.approx(3150, rel=0.02)
    assert results.mesh().n_points == 26598
    load = Results("runs/shear-beam").history["load"]
    assert load.max() == pytest.approx(60e3, rel=0.1) and (load < 0.9 * np.maximum.accumulate(load)).any()
