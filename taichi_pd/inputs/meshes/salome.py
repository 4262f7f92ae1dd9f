"""Salome's MED files. meshio reads neither all their kinds of element, nor several meshes."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from pyvista import CellType

from ...array_types import Ints
from ...errors import InputError
from .mesh import EXPORT_AGAIN, Group, Mesh, grid_of, missing_package, tagged_groups
from .netcdf import HDF5
from .numbered import KINDS

_KINDS = {  # the dimension, and how many nodes are used. Those in the middles of a solid's faces are not.
    **{"PO1": (0, 1), "SE2": (1, 2), "SE3": (1, 3), "SE4": (1, 2)},
    **{"TR3": (2, 3), "TR6": (2, 6), "TR7": (2, 6), "QU4": (2, 4), "QU8": (2, 8), "QU9": (2, 9)},
    **{"TE4": (3, 4), "T10": (3, 10), "PY5": (3, 5), "P13": (3, 13), "PE6": (3, 6), "P15": (3, 15), "P18": (3, 15)},
    **{"HE8": (3, 8), "H20": (3, 20), "H27": (3, 20)},
}


def read(path: Path) -> Mesh:
    with path.open("rb") as file:
        if file.read(4) != HDF5:
            raise InputError("is not an HDF5 file, so it is no MED file. Export it again.")
    try:
        import h5py
    except ImportError:
        raise missing_package("h5py") from None
    try:
        with h5py.File(path, "r") as file:
            meshes = {name.strip(): _one_mesh(file, name) for name in file.get("ENS_MAA", ())}
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError, AttributeError, MemoryError) as error:
        raise InputError(f"is {'cut short' if 'truncated' in str(error) else 'damaged'}. {EXPORT_AGAIN}") from None
    if not meshes:
        raise InputError("holds no mesh. Export it again with its mesh.")
    return next(iter(meshes.values())) if len(meshes) == 1 else _together(meshes)


def _one_mesh(file: Any, name: str) -> Mesh:
    mesh = file["ENS_MAA"][name]
    size, mesh = int(mesh.attrs["ESP"]), mesh if "NOE" in mesh else mesh[min(mesh)]  # of its first time step
    points, blocks, kinds, of_cells = mesh["NOE"]["COO"][()].reshape(size, -1).T, [], [], [np.zeros(0, int)]
    for kind, cells in mesh.get("MAI", {}).items():
        if kind not in _KINDS:
            raise InputError(f"has elements of the kind {kind}, which cannot be used. Remesh it with no polygons.")
        dimension, used = _KINDS[kind]
        blocks.append(cells["NOD"][()].reshape(-1, cells["NOD"].attrs["NBR"]).T[:, :used] - 1)
        kinds += [KINDS[dimension][used] if dimension else CellType.VERTEX] * len(blocks[-1])
        of_cells.append(_family_of_each(cells, len(blocks[-1])))
    counts = [block.shape[1] for block in blocks for _ in range(len(block))]
    grid = grid_of(points, kinds, counts, np.concatenate([np.zeros(0, int), *map(np.ravel, blocks)]))

    # Each cell and node is in one family, and a family is in any number of groups.
    tags = {"cells": np.concatenate(of_cells), "vertices": _family_of_each(mesh["NOE"], len(points))}
    groups: dict[str, Group] = defaultdict(Group, tagged_groups({"cell_tags": tags["cells"]}, {}))
    listed = mesh["FAS"] if "FAS" in mesh else file.get("FAS", {}).get(name, {})
    for members, key in (("cells", "ELEME"), ("vertices", "NOEUD")):
        for group, families in _families_by_group(listed.get(key, {})).items():
            setattr(groups[group], members, np.flatnonzero(np.isin(tags[members], families)))
    return Mesh(grid, dict(groups))


def _family_of_each(entities: Any, count: int) -> Ints:
    return np.asarray(entities["FAM"][()], int).reshape(count) if "FAM" in entities else np.zeros(count, int)


def _families_by_group(families: Any) -> dict[str, list[int]]:
    found = defaultdict(list)
    for family in families.values():
        for letters in family["GRO"]["NOM"][()] if "GRO" in family else ():
            found[letters.tobytes().partition(b"\0")[0].decode(errors="replace").strip()].append(family.attrs["NUM"])
    return found


def _together(meshes: dict[str, Mesh]) -> Mesh:
    """Each mesh is a group. Its own groups are called `mesh.group`; and `group` stands for those of all meshes."""
    parts, groups = list(meshes.values()), defaultdict[str, Group](Group)
    first_cell, first_vertex = np.cumsum([(0, 0), *((part.grid.n_cells, part.grid.n_points) for part in parts)], 0).T
    for (name, mesh), cell, vertex in zip(meshes.items(), first_cell, first_vertex, strict=False):
        for own, group in mesh.groups.items():
            groups[f"{name}.{own}"] = Group(group.cells + cell, group.vertices + vertex)
            groups[own] = groups[own].joined(groups[f"{name}.{own}"])
    groups |= {name: Group(np.arange(*first_cell[k : k + 2])) for k, name in enumerate(meshes)}
    grid = grid_of(
        np.vstack([part.grid.points for part in parts]),
        np.concatenate([part.grid.celltypes for part in parts]),
        np.concatenate([np.diff(part.first) for part in parts]),
        np.concatenate([part.connectivity + vertex for part, vertex in zip(parts, first_vertex, strict=False)]),
    )
    return Mesh(grid, dict(groups), instance=np.repeat(np.arange(len(parts)), np.diff(first_cell)))
