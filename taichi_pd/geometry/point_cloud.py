"""The user's own particles, as geometry."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..array_types import Floats, Ints, Mask
from ..errors import InputError, within_file
from ..inputs.limits import MAGNITUDE, TABLE_BYTES
from ..inputs.meshes import is_mesh_file, read_mesh
from ..inputs.tables import read_table
from ..inputs.text import require_file
from ..law.family import Neighbourhood

_BLUR = 0.6  # of a particle's size. With less, a jittered cloud would have holes in it.


@dataclass(frozen=True, eq=False)
class PointCloud:
    position: Floats
    volume: Floats
    rules: Neighbourhood
    sets: dict[str, Ints] = field(default_factory=dict)  # of particles
    mesh: Any = None  # the MeshGeometry whose cells these are

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.position)

    @property
    def size(self) -> Floats:
        return cell_size(self.volume, self.rules)

    def bounds(self) -> Floats:
        half = self.size[:, None] / 2
        return np.array([(self.position - half).min(axis=0), (self.position + half).max(axis=0)])

    def contains(self, points: Floats) -> Mask:
        distance, nearest = self.tree.query(points, p=np.inf)
        return np.asarray(distance < 0.7 * self.size[nearest])

    def envelops(self, points: Floats) -> Mask:
        """Inside their mesh; or else inside a smooth surface that holds their volume, where `density` falls to half."""
        return np.asarray(self.mesh.contains(points) if self.mesh else self.density(points) > 0.5)

    @cached_property
    def pitch(self) -> float | None:
        """Their spacing, if they are the cells of a lattice."""
        size = float(self.size[0])
        index = (self.position - self.position.min(axis=0)) / size
        return size if np.ptp(self.size) < 1e-4 * size and np.abs(index - np.rint(index)).max() < 0.01 else None

    @property
    def packing(self) -> float:
        """The share of the space that their volumes claim, where the most crowded tenth of them begins."""
        return float(np.quantile(self.density(self.position[:: 1 + len(self.volume) // 2000]), 0.9))

    def density(self, points: Floats) -> Floats:
        """Of the particles when they are blurred. It is 1 deep inside."""
        count = min(len(self.volume), 2 ** (3 + self.rules.dimension))
        distance, near = self.tree.query(points, k=list(range(1, count + 1)))
        width = _BLUR * self.size[near]
        density = np.exp(-((distance / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * _BLUR) ** self.rules.dimension
        return np.asarray(density.sum(axis=1))

    @property
    def group_names(self) -> list[str]:
        return list(self.mesh.group_names if self.mesh else self.sets)

    def group(self, name: str, points: Floats) -> tuple[Mask, Floats]:
        if self.mesh:
            return self.mesh.group(name, points)
        return np.isin(self.tree.query(points)[1], self.sets[name]), points[:0]

    def lines(self, name: str) -> list[Floats]:
        if not self.mesh:
            raise InputError("is a group of particles, and has no line elements. Name a group of a mesh.")
        return list(self.mesh.lines(name))


def cell_size(volume: Floats, rules: Neighbourhood) -> Floats:
    return (volume / rules.thickness) ** (1 / rules.dimension)


def read_point_cloud(source: Path | NDArray[Any], unit: float, rules: Neighbourhood) -> PointCloud:
    if isinstance(source, np.ndarray):
        return _checked(_from_array(source, unit, rules))
    with within_file(source):
        if source.suffix.lower() == ".npy":
            require_file(source, TABLE_BYTES)
            try:
                array = np.array(np.load(source, mmap_mode="r", allow_pickle=False))
            except (ValueError, OSError, EOFError):
                raise InputError("is not a plain NumPy array. Save it with numpy.save.") from None
            return _checked(_from_array(array, unit, rules))
        return _checked((_from_mesh if is_mesh_file(source) else _from_table)(source, unit, rules))


def _from_mesh(path: Path, unit: float, rules: Neighbourhood) -> PointCloud:
    from .mesh_geometry import MeshGeometry

    mesh = read_mesh(path)
    if mesh.volumes is not None:  # each cell is one node
        columns = dict(zip("xyz", np.array(mesh.grid.points, float)[mesh.connectivity].T * unit, strict=True))
        sets = {
            name: np.union1d(group.cells, np.flatnonzero(np.isin(mesh.connectivity, group.vertices)))
            for name, group in mesh.groups.items()
        }
        return replace(_assemble(columns | {"volume": mesh.volumes * unit**3}, rules), sets=sets)
    geometry = MeshGeometry(mesh, unit, rules)
    if geometry.is_surface:
        raise InputError("is a surface, and has no cells to take centres of. Use mesh = in place of particles =.")
    return PointCloud(*geometry.centroids(), rules, mesh=geometry)


def _usual_columns(width: int, dimension: int) -> dict[str, int]:
    """Columns with no names. Five are Peridigm's."""
    layouts = {3: "x y volume", 4: "x y z volume", 5: "x y z block volume"}
    if width not in layouts or width <= dimension:
        usable = "; or ".join(names for count, names in layouts.items() if count > dimension)
        raise InputError(f"has {width} columns. Give {usable}.")
    return {name: index for index, name in enumerate(layouts[width].split())}


def _from_array(array: NDArray[Any], unit: float, rules: Neighbourhood) -> PointCloud:
    if array.ndim != 2 or array.dtype.kind not in "fiu" or not np.all(np.abs(array) <= MAGNITUDE):
        raise InputError("is not a table of finite numbers. Give one row for each particle.")
    power = {"block": 0, "volume": 3}
    columns = _usual_columns(array.shape[1], rules.dimension)
    return _assemble({name: array[:, i] * unit ** power.get(name, 1) for name, i in columns.items()}, rules)


def _from_table(path: Path, unit: float, rules: Neighbourhood) -> PointCloud:
    table = read_table(path)
    spellings = {"volume": ("vol", "v"), "block": ("block_id", "blockid", "block id")}
    powers = {"x": 1, "y": 1, "z": 1, "volume": 3, "area": 2, "block": 0}
    found = {name: table.find(name, *spellings.get(name, ())) for name in powers}
    columns = {name: index for name, index in found.items() if index is not None}
    if not columns:
        columns = _usual_columns(table.width, rules.dimension)
    values: dict[str, Floats] = {
        name: table.numbers(index, f"m^{powers[name]}" if powers[name] else None, unit ** powers[name])
        for name, index in columns.items()
    }
    if "area" in values and rules.dimension == 2:
        values.setdefault("volume", values["area"] * rules.thickness)
    for name in (*"xyz"[: rules.dimension], "volume"):
        if name not in values:
            raise InputError(f"has no column called {name}. Name one so.")
    return _assemble(values, rules)


def _assemble(columns: dict[str, Floats], rules: Neighbourhood) -> PointCloud:
    if len(columns["x"]) < 2:
        raise InputError("has fewer than two particles. Add more.")
    if rules.dimension == 2 and "z" in columns and np.ptp(columns["z"]) > 1e-6 * rules.spacing:
        raise InputError("has particles at different z. Use model.dimension = 3.")
    block = columns.get("block")
    if block is not None and np.any((block % 1 != 0) | (np.abs(block) > 2**31)):
        raise InputError("has block numbers that are not whole. The columns are x y z block volume.")
    position = np.column_stack([columns[axis] for axis in "xyz"[: rules.dimension]]).astype(float)
    numbers = () if block is None else np.unique(block)
    sets: dict[str, Ints] = {f"block_{int(number)}": np.flatnonzero(block == number) for number in numbers}
    return PointCloud(position, columns["volume"].astype(float), rules, sets)


def _checked(cloud: PointCloud) -> PointCloud:
    if len(empty := np.flatnonzero(~(cloud.volume > 0))):
        raise InputError(f"particle {empty[0] + 1} has no volume. Make every volume positive.")
    if len(np.unique(cloud.position, axis=0)) < len(cloud.position):
        raise InputError("has two particles in one place. Remove one.")
    gap = np.median(cloud.tree.query(cloud.position, k=2)[0][:, 1])
    size = np.median(cloud.size)
    if not 0.6 < size / gap < 3:
        raise InputError(
            f"has particles {gap:.3g} m apart, with the volumes of cells {size:.3g} m wide. "
            "Check the unit; in 2D a volume is area times model.thickness."
        )
    if not 0.5 < size / cloud.rules.spacing < 2:
        raise InputError(f"has particles about {size:.3g} m wide. Check its unit, or set model.spacing to that.")
    return cloud
