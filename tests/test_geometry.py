"""Shapes, meshes, particles, scatter and aggregates."""

from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista as pv
from specimens import CONCRETE, DATA, ELASTIC, GLASS, at_common_times, block, layer, softening

from taichi_pd import InputError, Simulation, load_scene
from taichi_pd.model.build import build_model
from taichi_pd.simulation import engine_of


def model_of(shape, dimension, **body):
    scene = block((1,) * dimension)
    scene["bodies"]["block"] |= {"shape": shape, **body}
    return build_model(load_scene(scene))


@pytest.mark.parametrize(
    ("shape", "dimension", "volume"),
    [
        ({"box": [[10.5, 7.5], [0.5, 0.5]]}, 2, 70),  # its faces pass through nodes
        ({"circle": {"center": [3, 1], "radius": 20}}, 2, np.pi * 400),
        ({"polygon": [[0, 0], [60, 0], [30, 10], [0, 43]]}, 2, 945),
        ({"sphere": {"center": [0, 0, 0], "radius": 12}}, 3, np.pi * 12**3 * 4 / 3),
        ({"cylinder": {"ends": [[0, 0, 0], [20, 20, 10]], "radius": 7}}, 3, np.pi * 49 * 30),
    ],
)
def test_shapes_have_their_volumes(shape, dimension, volume):
    assert model_of(shape, dimension).node_count == pytest.approx(volume, rel=0.015)


def test_no_bond_crosses_a_slot():
    scene = block((11, 6))
    scene["bodies"]["block"]["subtract"] = [{"box": [[5, 0], [6, 6]]}]
    simulation = Simulation(scene)
    left = simulation.nodes()["position"][simulation.bonds()["nodes"], 0] < 5e-3
    assert np.array_equal(left[:, 0], left[:, 1])


COARSE_PANEL = {
    "model.spacing": 12.5,
    "model.horizon": 37.7,
    "materials.concrete.characteristic_length": 1200,
    "solver.steps": 13,
}
COARSE_PANEL |= {
    "bodies.ram.shape.box": [[462.5, 237.5], [475, 250]],
    "bodies.base": None,
    "constraints.base.on": {"box": [[0, 0], [250, 12.5]]},
}


@pytest.mark.parametrize("file", ["l-panel.msh", "l-panel.inp"])
def test_the_l_panel_from_a_mesh_is_the_one_from_shapes(file):
    expected = Simulation("l-panel", COARSE_PANEL).run().history["load"]
    from_mesh = {
        "bodies.panel": {"material": "concrete", "shape": {"mesh": DATA / file, "unit": "m"}},
        "constraints.base.on": "footing",
    }
    np.testing.assert_allclose(
        Simulation("l-panel", COARSE_PANEL | from_mesh).run().history["load"], expected, rtol=1e-6
    )


@pytest.mark.parametrize("file", ["l-panel.msh", "l-panel.inp"])
def test_groups_become_materials(file):
    body = {"material": "concrete", "shape": {"mesh": DATA / file, "unit": "m"}, "materials": {"arm": "steel"}}
    model = build_model(load_scene("l-panel", COARSE_PANEL | {"bodies.panel": body, "materials.steel": ELASTIC}))
    panel = model.nodes.body == 0
    np.testing.assert_array_equal(model.materials.material[panel] == 1, model.nodes.position[panel, 0] > 0.25)


@pytest.mark.parametrize("suffix", ["stl", "obj", "vtu"])
def test_closed_surfaces_and_volumes_are_filled(suffix):
    if suffix == "vtu":
        pv.RectilinearGrid([0.0, 4, 8], [0.0, 6], [0.0, 5]).cast_to_unstructured_grid().triangulate().save("part.vtu")
    else:
        skin = pv.Box((0, 8, 0, 6, 0, 5)).triangulate()
        meshio.write_points_cells(f"part.{suffix}", skin.points, [("triangle", skin.regular_faces)])
    np.testing.assert_array_equal(
        model_of({"mesh": f"part.{suffix}"}, 3).nodes.position,
        model_of({"box": [[0, 0, 0], [8, 6, 5]]}, 3).nodes.position,
    )


def test_an_open_surface_is_refused(cli):
    skin = pv.Box((0, 8, 0, 6, 0, 5)).triangulate()
    meshio.write_points_cells("open.stl", skin.points, [("triangle", skin.regular_faces[1:])])
    with pytest.raises(
        InputError, match=r"bodies\.block\.shape\.mesh: .*open\.stl: is an open surface.*3 edges border a hole"
    ):
        model_of({"mesh": "open.stl"}, 3)


@pytest.mark.parametrize("name", ["a.msh", "a.inp", "a.vtu", "a.stl", "a.obj", "a.step"])
@pytest.mark.parametrize("content", [b"", b"not a mesh\n", bytes(range(256))])
def test_what_is_no_mesh_is_refused(name, content, capfd):
    Path(name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        model_of({"mesh": name}, 3)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("form", ["array", "npy", "csv", "peridigm", "centroids"])
def test_particles_from_each_source(form):
    lattice = model_of({"box": [[0, 0, 0], [6, 5, 4]]}, 3)
    xyz = lattice.nodes.position * 1e3
    table, blocks = np.column_stack([xyz, np.ones(len(xyz))]), 1 + (xyz[:, 0] > 2)
    np.save("p.npy", table)
    np.savetxt(
        "p.csv",
        table[:, ::-1] * [1e-3, 0.1, 0.1, 0.1],
        delimiter=";",
        header="Volume (cm³);Z (cm);Y (cm);X (cm)",
        comments="",
        encoding="utf-8",
    )
    np.savetxt("p.txt", np.column_stack([xyz, blocks, table[:, 3]]), header="x y z block_id volume")
    pv.ImageData(dimensions=(7, 6, 5)).cast_to_structured_grid().cast_to_unstructured_grid().save("p.vtu")
    model = model_of(
        {
            "particles": {"array": table, "npy": "p.npy", "csv": "p.csv", "peridigm": "p.txt", "centroids": "p.vtu"}[
                form
            ]
        },
        3,
    )
    assert (model.node_count, model.bonds.count) == (lattice.node_count, lattice.bonds.count)
    assert model.stable_step == pytest.approx(lattice.stable_step, rel=1e-6)
    if form == "peridigm":
        scene = block((1, 1, 1), constraints={"end": {"on": "block_1", "x": 0}})
        scene["bodies"]["block"]["shape"] = {"particles": "p.txt"}
        np.testing.assert_array_equal(build_model(load_scene(scene)).boundary.held, blocks == 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t[[0, 0, 1]], "two particles in one place"),
        (lambda t: t * [1, 1, 0], "has no volume"),
        (lambda t: t * [1, 1, 0.1], "area times"),
    ],
)
def test_faulty_particles_are_refused(change, message):
    table = np.column_stack([np.indices((5, 5)).reshape(2, -1).T, np.full(25, 10.0)])
    with pytest.raises(InputError, match=message):
        model_of({"particles": change(table)}, 2)


@pytest.mark.slow
def test_a_jittered_beam_has_the_lattices_peak():
    monotonic = {"constraints.ram.y": {"time": [0, 1], "value": [0, -0.07]}, "solver.steps": 10}
    lattice = Simulation("small-beam", monotonic)
    nodes, random = lattice.nodes(), np.random.default_rng(1)
    table = np.column_stack([nodes["position"] * 1e3, nodes["volume"] * 1e9])[nodes["body"] == 0]
    table += random.uniform(-1, 1, table.shape) * [0.6, 0.6, 0.1 * table[0, 2]]
    jittered = Simulation("small-beam", monotonic | {"bodies.beam.shape": {"particles": table}}).run()
    assert jittered.history["load"].max() == pytest.approx(lattice.run().history["load"].max(), rel=0.1)
    assert jittered.mesh().area == pytest.approx(0.2 * 0.05, rel=0.1)


def test_scatter_is_seeded_and_has_its_statistics():
    def factors(**scatter):
        return model_of({"box": [[0, 0], [100, 100]]}, 2, scatter={"variation": 0.2, **scatter}).materials.strength

    first = factors(seed=1)
    assert (first.mean(), first.std()) == pytest.approx((1, 0.2), abs=0.006)
    assert np.array_equal(first, factors(seed=1)) and abs(np.corrcoef(first, factors(seed=2))[0, 1]) < 0.05
    assert len(np.unique(factors(size=10))) == 100


@pytest.mark.slow
def test_scatter_scales_strength_and_keeps_the_modulus():
    scatter = {"bodies.block.scatter": {"variation": 0.3, "size": 1000, "seed": 3}}  # one patch covers the body
    factor = engine_of(Simulation(softening(), scatter)).model.materials.strength[0]
    assert abs(factor - 1) > 0.1
    plain = Simulation(softening(to=0.016)).run().history
    scattered = Simulation(softening(to=0.016 * factor), scatter).run().history
    load, unscaled = at_common_times(scattered, plain, "load")
    np.testing.assert_allclose(load, factor * unscaled, atol=1e-3 * load.max())


@pytest.mark.filterwarnings("ignore::taichi_pd.SceneWarning")  # the cut goes through aggregates too
@pytest.mark.parametrize("size", [(90, 60), (26, 24, 22)])
@pytest.mark.slow
def test_aggregates_and_their_interfaces(size):
    scene = block(
        size, GLASS, initial={"part": {"on": layer(size, 0, size[0] / 2), "displacement": [-1] + [0] * (len(size) - 1)}}
    )
    scene["materials"] |= {"stone": ELASTIC, "joint": CONCRETE}
    scene["bodies"]["block"]["aggregates"] = {
        "material": "stone",
        "interface": "joint",
        "fraction": 0.25,
        "diameters": [4, 8],
        "seed": 5,
    }
    simulation = Simulation(scene)
    stone, bonds = simulation.nodes()["material"] == 1, simulation.bonds()
    assert stone.mean() == pytest.approx(0.25, abs=0.02)
    assert np.array_equal(stone, Simulation(scene).nodes()["material"] == 1)
    in_stone, is_joint = stone[bonds["nodes"]].sum(axis=1), ~np.isnan(bonds["history.stretched"])
    assert is_joint[in_stone == 1].all() and not is_joint[in_stone == 0].any()
    assert 0 < is_joint[in_stone == 2].mean() < 0.2  # those between two aggregates
    assert bonds["damage"][is_joint].max() == 1 and not bonds["damage"][(in_stone == 2) & ~is_joint].any()
