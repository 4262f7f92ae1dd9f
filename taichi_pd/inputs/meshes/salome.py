"""Salome's MED files."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from ...errors import InputError
from .mesh import EXPORT_AGAIN, Group, Mesh, missing_package, tagged_groups
from .meshio_files import converted, joined, load
from .netcdf import HDF5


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
            meshes = list(file.get("ENS_MAA", ()))
    except (OSError, RuntimeError, KeyError, ValueError) as error:
        raise InputError(f"is {'cut short' if 'truncated' in str(error) else 'damaged'}. {EXPORT_AGAIN}") from None
    if len(meshes) != 1:
        raise InputError(f"holds {len(meshes)} meshes. Export one to each file, or build a compound of them.")

    # Each cell and node is in one family, and a family is in any number of groups.
    mesh = load(path, file_format="med")
    of_cells, of_nodes = (
        joined(mesh.cell_data.get("cell_tags", [])),
        mesh.point_data.get("point_tags", np.zeros(0, int)),
    )
    if len(of_cells) not in (0, sum(map(len, mesh.cells))):
        raise InputError("gives families to only some kinds of element. Export it again from Salome.")
    groups: dict[str, Group] = defaultdict(Group, tagged_groups({"cell_tags": of_cells}, {}))
    for members, tags, families in (("cells", of_cells, mesh.cell_tags), ("vertices", of_nodes, mesh.point_tags)):
        for name in dict.fromkeys(name for names in families.values() for name in names):
            chosen = np.isin(tags, [family for family, names in families.items() if name in names])
            setattr(groups[name], members, np.flatnonzero(chosen))
    return converted(mesh, dict(groups))
