"""The Python API, and the examples in the docs."""

import gc
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import jsonschema
import nbclient
import nbformat
import numpy as np
import psutil
import pytest
import taichi as ti
from specimens import CONCRETE, ROOT, block, cracking, layer, softening
from taichi.lang import impl
from taichi_pd.materials.brittle import Brittle

import taichi_pd
from taichi_pd import InputError, Simulation, load_scene, run
from taichi_pd.scene.key_reference import json_schema, key_reference
from taichi_pd.scene.load import bundled_scenes
from taichi_pd.simulation import engine_of

BUNDLED_LAWS = ["blended", "brittle", "concrete", "elastic", "plastic"]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def test_the_public_names_are_those_promised():
    promised = """
        Family FractureEnergy History InputError Law Length NodeLaw Number Response Results RunError SceneWarning
        Section Simulation Stress Tensor check_law fit load_scene quantity run
    """
    assert sorted(taichi_pd.__all__) == promised.split()
    assert all(hasattr(taichi_pd, name) for name in taichi_pd.__all__)


def test_stepping_equals_running():
    scene = cracking(steps=50)
    scene["materials"]["solid"] = scene["materials"]["solid"] | {"law": Brittle}
    stepped = Simulation(scene).step(7).step(1).step(100)
    assert stepped.steps == 50 and stepped.finished
    for name, column in run(scene, "out").history.items():
        np.testing.assert_array_equal(stepped.history[name], column)
    assert load_scene("out/scene.toml").data["materials"]["solid"]["law"] == "brittle"


def test_bonds_and_nodes_agree():
    simulation = Simulation(softening()).step(3)
    nodes, bonds = simulation.nodes(), simulation.bonds()
    vector, moved = (np.diff(nodes[name][bonds["nodes"]], axis=1)[:, 0] for name in ("position", "displacement"))
    np.testing.assert_allclose(bonds["length"], np.linalg.norm(vector, axis=1))
    np.testing.assert_allclose(bonds["strain"], (vector * moved).sum(axis=1) / bonds["length"] ** 2, atol=1e-15)
    modulus = engine_of(simulation).model.materials.calibrated["solid"].modulus
    elastic = bonds["strain"] - bonds["plastic_strain"]
    assert bonds["damage"].max() > 0.3
    np.testing.assert_allclose(
        bonds["stress"], modulus * elastic * np.where(elastic > 0, 1 - bonds["damage"], 1), atol=1
    )
    np.testing.assert_array_equal(simulation.mesh()["damage"], nodes["damage"])


@ti.kernel
def push(position: ti.types.ndarray(), force: ti.types.ndarray(), total: float):
    for i in force:
        if position[i][0] > 0.018:
            force[i][0] += total / 20


@pytest.mark.parametrize(
    "solver", [{"kind": "dynamic", "steps": 40}, {"kind": "quasi-static", "steps": 2, "tolerance": 1e-8}]
)
def test_an_extra_force_acts_as_a_load_does(solver):
    size = (20, 10)
    scene = block(size, constraints={"wall": {"on": layer(size, 0, 2), "x": 0, "y": 0}}, solver=solver)
    simulation = Simulation(scene)
    simulation.add_force(lambda fields, time: push(fields.position, fields.force, 50 * time))
    loaded = Simulation(scene, {"loads.push": {"on": layer(size, 18, 20), "force": [{"rate": 50}, 0]}}).run()
    for name, column in simulation.run().history.items():
        np.testing.assert_allclose(column, loaded.history[name], rtol=1e-6)
    np.testing.assert_array_equal(simulation.fields.displacement.to_numpy(), simulation.nodes()["displacement"])


def test_it_lives_inside_the_users_own_taichi():
    ti.init(arch=ti.cpu)
    try:
        mine = ti.field(float, 3)
        mine[1] = 7
        assert Simulation(cracking()).step(20).history["work_external"][-1] > 0
        assert mine[1] == 7
        with pytest.raises(InputError, match=r"your own ti\.init chose f32"):
            Simulation(cracking(), precision="f64")
        stale = Simulation(cracking())
    finally:
        ti.reset()
    with pytest.raises(InputError, match="Taichi was restarted"):
        stale.step()


@pytest.mark.slow
def test_600_simulations_take_no_more_memory_or_kernels():
    def simulate(numbers):
        for n in numbers:
            make = softening if n % 10 == 0 else cracking
            Simulation(make((10 + n % 5, 7), material=CONCRETE | {"characteristic_length": 50 + n / 10})).step(
                1
            ).nodes()
        gc.collect()
        return psutil.Process().memory_info().rss, impl.get_runtime().get_num_compiled_functions()

    # Some kernels are compiled when a bond first yields, which only the later materials do.
    before, after = simulate(range(0, 600, 12)), simulate(range(600))
    assert after[1] == before[1] and after[0] - before[0] < 15e6


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page):
    Path("example.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    done = subprocess.run([sys.executable, "example.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_readme_example_is_short():
    assert 0 < len(blocks(ROOT / "README.md", "python")[0].splitlines()) <= 12


def test_the_guide_shows_the_example_law_as_it_is():
    assert (
        blocks(ROOT / "docs" / "writing-a-law.md", "python")[0]
        == (ROOT / "examples/fatigue-law/fatigue_law.py").read_text()
    )


def test_commands_in_the_docs_parse():
    import typer

    from taichi_pd.cli import app

    commands = typer.main.get_command(app).commands
    lines = [line for page in PAGES for text in blocks(page, "sh") for line in text.replace("\\\n", " ").splitlines()]
    calls = [
        shlex.split(found[1], comments=True) for line in lines if (found := re.search(r"taichi-pd ([^>&]+)", line))
    ]
    assert len(calls) > 15
    for name, *arguments in calls:
        commands[name].make_context(name, arguments)


def test_the_scene_in_the_docs_runs():
    Path("doc.toml").write_text(blocks(ROOT / "docs" / "scenes.md", "toml")[0], encoding="utf-8")
    assert Simulation("doc.toml").step(2).probes["load"] > 0


def test_the_tutorial_gives_the_peak_that_it_states():
    page = ROOT / "docs" / "tutorial.md"
    Path("beam.toml").write_text("\n".join(blocks(page, "toml")), encoding="utf-8")
    stated = float(re.search(r"peaks at (\S+) kN", page.read_text(encoding="utf-8"))[1])
    load = Simulation("beam.toml").step(25).history["load"] / 1e3
    assert load[-1] < load.max() == pytest.approx(stated, abs=0.1)


def test_links_in_the_docs_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8").lower())
                assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings], (page, anchor)


@pytest.mark.slow
def test_the_notebook_runs():
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", 4)
    nbclient.NotebookClient(notebook, timeout=200).execute()
    assert "amplitude 2e-05 m" in notebook.cells[-1].outputs[-1].text


def test_the_generated_reference_is_current():
    mend = "run `taichi-pd schema` and `taichi-pd schema --markdown` into docs/"
    assert (ROOT / "docs" / "scene-keys.md").read_text(encoding="utf-8") == key_reference(BUNDLED_LAWS) + "\n", mend
    stored = json.loads((ROOT / "docs" / "scene.schema.json").read_text(encoding="utf-8"))
    assert {name: list(form["properties"]) for name, form in stored["$defs"].items()} == {
        name: list(form["properties"]) for name, form in json_schema(BUNDLED_LAWS)["$defs"].items()
    }, mend


def test_the_json_schema_takes_the_bundled_scenes_and_no_misspelt_key():
    validator = jsonschema.Draft202012Validator(
        json.loads((ROOT / "docs" / "scene.schema.json").read_text(encoding="utf-8"))
    )
    for name in bundled_scenes():
        data = load_scene(name).data
        validator.validate(data)
        next(iter(data["materials"].values()))["densty"] = 1
        assert not validator.is_valid(data)
