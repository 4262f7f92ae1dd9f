"""Writes meshes.zip: one tab, meshed in five ways and saved in each format. It needs gmsh and netCDF4.

The tab is 20 by 10, with a half disc at its right end, and in 3D it is 6 thick. Its groups are `left` and `right`,
which meet at x = 12; `base`, at x = 0; and `bar`, a bent line.
"""

import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import gmsh
import meshio
import netCDF4
import numpy as np

TAGS = {"left": 1, "right": 2, "base": 3, "bar": 4}
MESHES = {"plane": (2, 1), "curved-plane": (2, 2), "bricks": (3, 1), "curved-bricks": (3, 2), "curved-tets": (3, 2)}
VARIANTS = {
    ".msh": {},
    "-all.msh": {"SaveAll": 1},
    "-all-binary.msh": {"SaveAll": 1, "Binary": 1},
    "-2.2.msh": {"MshFileVersion": 2.2},
    ".inp": {"SaveGroupsOfNodes": 1},
    ".unv": {"SaveGroupsOfNodes": 1},
    ".key": {"SaveGroupsOfNodes": 1, "SaveGroupsOfElements": -1},
    ".med": {},
    ".vtk": {},
    ".bdf": {"SaveElementTagType": 2},
    "-free.bdf": {"SaveElementTagType": 2, "BdfFieldFormat": 0},
    "-large.bdf": {"SaveElementTagType": 2, "BdfFieldFormat": 2},
}
NETCDF = {
    ".g": "NETCDF3_64BIT_OFFSET",
    ".gen": "NETCDF3_CLASSIC",
    "-cdf5.g": "NETCDF3_64BIT_DATA",
    "-hdf5.e": "NETCDF4",
}
SIDES = {  # in Exodus's order
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)],
    "wedge": [(0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)],
    "hexahedron": [(0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3), (0, 3, 2, 1), (4, 5, 6, 7)],
}
TYPES = {"line": "BAR", "triangle": "TRI", "quad": "QUAD", "tetra": "TETRA", "wedge": "WEDGE", "hexahedron": "HEX"}
ORDER = {15: [*range(9), 12, 13, 14, 9, 10, 11], 20: [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]}


def mesh_the_tab(name):
    (dimension, order), geo = MESHES[name], gmsh.model.geo
    gmsh.model.add(name)
    corners = [(0, 0), (12, 0), (20, 0), (25, 5), (20, 10), (12, 10), (0, 10), (20, 5)]
    a, b, c, d, e, f, g, centre = (geo.addPoint(x, y, 0, 6.5) for x, y in corners)
    joint, base = geo.addLine(b, f), geo.addLine(g, a)
    left = geo.addPlaneSurface([geo.addCurveLoop([geo.addLine(a, b), joint, geo.addLine(f, g), base])])
    rim = [geo.addLine(b, c), geo.addCircleArc(c, centre, d), geo.addCircleArc(d, centre, e), geo.addLine(e, f)]
    right = geo.addPlaneSurface([geo.addCurveLoop([*rim, -joint])])
    if "tets" not in name:
        geo.mesh.setRecombine(2, left)
    if dimension == 3:
        layers = {} if "tets" in name else {"numElements": [2], "recombine": True}
        of_left, of_right = (geo.extrude([(2, face)], 0, 0, 6, **layers) for face in (left, right))
        left, right, base = of_left[1][1], of_right[1][1], of_left[5][1]
    ends = [geo.addPoint(x, y, 2.7 * (dimension == 3), 3) for x, y in [(1, 2.3), (17, 2.3), (21, 6)]]
    bar = [geo.addLine(*ends[:2]), geo.addLine(*ends[1:])]
    geo.synchronize()
    groups = (dimension, [left]), (dimension, [right]), (dimension - 1, [base]), (1, bar)
    for (group, tag), (size, entities) in zip(TAGS.items(), groups, strict=True):
        gmsh.model.addPhysicalGroup(size, entities, tag, group)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)
    gmsh.model.mesh.generate(dimension)
    gmsh.model.mesh.setOrder(order)


def save(path, options):
    before = {key: gmsh.option.getNumber(f"Mesh.{key}") for key in options}
    for key, value in options.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.write(path)
    for key, value in before.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)


def write_exodus(path, netcdf, points, blocks, node_sets, side_sets=(), element_sets=(), attributes=None):
    """A block is a name, a type and its nodes. A set is a name and one list; or two, for the sides."""
    with netCDF4.Dataset(path, "w", format=netcdf) as file:
        file.setncatts({"api_version": np.float32(7), "version": np.float32(7), "title": "tab"})
        file.setncatts({"floating_point_word_size": np.int32(8), "file_size": np.int32(1)})

        def put(name, values, **sizes):
            for dimension in sizes.keys() - file.dimensions.keys():
                file.createDimension(dimension, sizes[dimension])
            values = np.asarray(values)
            variable = file.createVariable(name, "i4" if values.dtype.kind in "iu" else values.dtype, tuple(sizes))
            variable[:] = values
            return variable

        for name, size in (("len_string", 33), ("time_step", None), ("num_dim", points.shape[1])):
            file.createDimension(name, size)
        file.createDimension("num_elem", sum(len(nodes) for *_, nodes in blocks))
        file.createVariable("time_whole", "f8", ("time_step",))
        for axis, values in zip("xyz", points.T, strict=False):
            put(f"coord{axis}", values, num_nodes=len(points))
        lists = ("eb", "num_el_blk", blocks), ("ns", "num_node_sets", node_sets), ("ss", "num_side_sets", side_sets)
        for short, count, items in (*lists, ("els", "num_elem_sets", element_sets)):
            if size := {count: len(items)} if items else None:
                put(f"{short}_status", [1] * len(items), **size)
                put(f"{short}_prop1", 10 * np.arange(1, len(items) + 1), **size).setncattr("name", "ID")
                names = np.array([item[0] for item in items], "S33").view("S1").reshape(-1, 33)
                put(f"{short}_names", names, **size, len_name=33)
        for k, (_, kind, nodes) in enumerate(blocks, 1):
            size = {f"num_el_in_blk{k}": len(nodes)}
            put(f"connect{k}", nodes + 1, **size, **{f"num_nod_per_el{k}": nodes.shape[1]}).elem_type = kind
            if attributes:
                put(f"attrib{k}", np.tile(attributes, (len(nodes), 1)), **size, **{f"num_att_in_blk{k}": 2})
        kinds = (node_sets, "num_nod_ns", ["node_ns"]), (side_sets, "num_side_ss", ["elem_ss", "side_ss"])
        for items, count, names in (*kinds, (element_sets, "num_ele_els", ["elem_els"])):
            for k, (_, *members) in enumerate(items, 1):
                for name, values in zip(names, members, strict=True):
                    put(f"{name}{k}", np.add(values, 1), **{f"{count}{k}": len(values)})


def save_as_exodus(name, dimension):
    mesh, blocks, sides, count = meshio.read(f"{name}.msh", "gmsh"), [], [], 0
    on_base = mesh.points[:, 0] == 0
    for cells, tags in zip(mesh.cells, mesh.cell_data["gmsh:physical"], strict=True):
        group, kind, size = list(TAGS)[tags[0] - 1], cells.type.rstrip("0123456789"), cells.data.shape[1]
        if group != "base":
            nodes = cells.data[:, ORDER.get(size, slice(None))]
            blocks.append((group, f"{TYPES[kind]}{size}", nodes))
            for number, side in enumerate(SIDES.get(kind, ())):
                sides += [(count + cell, number) for cell in np.flatnonzero(on_base[nodes[:, side]].all(axis=1))]
            count += len(nodes)
    of_left = np.flatnonzero(np.concatenate([[group == "left"] * len(nodes) for group, _, nodes in blocks]))
    sets = [("base nodes", np.flatnonzero(on_base))], [("base", *np.transpose(sides))], [("left cells", of_left)]
    for ending, netcdf in NETCDF.items():
        write_exodus(name + ending, netcdf, mesh.points[:, :dimension], blocks, *sets)


def save_spheres():
    """A block of 6 by 5 by 4 particles, as Peridigm has them."""
    points = np.indices((6, 5, 4)).reshape(3, -1).T + 0.5
    blocks = [("", "SPHERE", np.flatnonzero((points[:, 0] > 2) == side)[:, None]) for side in (False, True)]
    top = [("", np.flatnonzero(points[:, 2] > 3))]
    write_exodus("spheres.g", NETCDF[".g"], points, blocks, top, attributes=[0.62, 1.0])


if __name__ == "__main__":
    archive = Path(__file__).resolve().with_name("meshes")
    meshio._mesh.topological_dimension["wedge15"] = 3  # noqa: SLF001
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, (dimension, _) in MESHES.items():
            mesh_the_tab(name)
            for ending, options in VARIANTS.items():
                save(name + ending, options)
            save_as_exodus(name, dimension)
        save_spheres()
        shutil.make_archive(str(archive), "zip")
