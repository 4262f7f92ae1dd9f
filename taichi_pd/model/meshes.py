"""What was made of each body's mesh: a report for `check`, and warnings."""

import numpy as np

from ..array_types import Floats
from ..discretisation.connectivity import find_parts
from ..errors import Warnings
from ..geometry.solids import Solid
from .model import Model

_BEARABLE_VOLUME = 0.02  # a curved surface leaves about half of this, on a grid that is fine enough
_MOST_LISTED = 10


def mesh_report(model: Model) -> dict[str, str]:
    lines = {}
    for solid, volume in zip(model.regions.solids, _volumes(model), strict=True):
        if mesh := solid.mesh:
            key, cracks = f"bodies.{solid.name}", solid.seams.cracks() if solid.seams else []
            lines[f"{key} volume"] = f"{volume * 1e9:.6g} mm^3 of nodes, {mesh.volume * 1e9:.6g} mm^3 of mesh"
            lines[f"{key} mesh"] = "welded" if solid.body.weld else _parts_and_cracks(solid)
            for number, (bounds, size) in enumerate(cracks[:_MOST_LISTED], 1):
                extent = f"{size * 1e3:.4g} mm long" if bounds.shape[1] == 2 else f"{size * 1e6:.4g} mm^2"
                lines[f"  {solid.name} crack {number}"] = f"{extent}, {_place(bounds)}"
    return lines


def mesh_warnings(model: Model) -> Warnings:
    scene, solids = model.keys, model.regions.solids
    for number, (solid, volume) in enumerate(zip(solids, _volumes(model), strict=True)):
        if not (mesh := solid.mesh):
            continue
        key = f"bodies.{solid.name}"
        if solid.seams and solid.body.weld is None and model.precracks.cut_ends[key]:
            found = f"{_parts_and_cracks(solid)}, the first {_place(solid.seams.cracks()[0][0])}"
            problem = (
                f"is not given, and the mesh has faces that touch with no common nodes, so are not bonded: {found}"
            )
            yield f"{key}.weld", f"{problem}. Set it to true to bond them, or to false if that is meant."
        if mesh.mesh.ties and not (solid.body.subtract or scene.cracks):
            pieces = find_parts(model.bonds)[1][model.nodes.body == number]
            if len(np.unique(model.processes.join(np.unique(pieces))[0])) > mesh.count_parts():
                problem = "has surfaces that are tied, but the grid leaves them apart"
                yield f"{key}.shape", f"{problem}. Close the gap between them, or make model.spacing smaller."
        error = volume / mesh.volume - 1
        if error > _BEARABLE_VOLUME or (error < -_BEARABLE_VOLUME and not _is_cut_back(solid, solids[number + 1 :])):
            problem = f"has nodes with {volume * 1e9:.5g} mm^3, where its mesh has {mesh.volume * 1e9:.5g} mm^3"
            yield f"{key}.shape", f"{problem}. Make model.spacing smaller, or see whether elements overlap."
        if count := mesh.count_left_out(2):
            problem = f"has {count} shell elements among its solids. They have no volume, so were left out"
            yield f"{key}.shape", f"{problem}. Mesh them as solids, or add a body for them."
        if not any(bars.group or bars.mesh for bars in scene.reinforcement.values()) and (
            count := mesh.count_left_out(1)
        ):
            problem = f"has {count} line elements, which were left out"
            yield f"{key}.shape", f"{problem}. If they are bars, name their group in a [reinforcement.NAME]."
        if mesh.mesh.is_plane_strain and scene.model.dimension == 2 and scene.model.plane is None:
            problem = f"is not given, so it is stress, but the mesh of {solid.name} has plane strain elements"
            yield "model.plane", f'{problem}. Set it to "strain", or to "stress" if that is meant.'


def _volumes(model: Model) -> Floats:
    return np.asarray(model.domain.sum_by(model.nodes.body, len(model.regions.solids), model.nodes.volume))


def _is_cut_back(solid: Solid, later: list[Solid]) -> bool:
    """Whether a hole or another body may have taken some of it."""
    low, high = solid.geometry.bounds() + np.array([[0.1], [-0.1]]) * solid.spacing
    others = [other.geometry.bounds() for other in later]
    return bool(solid.body.subtract) or any(np.all((other[0] < high) & (other[1] > low)) for other in others)


def _parts_and_cracks(solid: Solid) -> str:
    assert solid.mesh
    parts, cracks = solid.mesh.count_parts(), len(solid.seams.cracks()) if solid.seams else 0
    return f"{parts} part{'s' * (parts != 1)} and {cracks} crack{'s' * (cracks != 1)}"


def _place(bounds: Floats) -> str:
    low, high = (", ".join(f"{x:.4g}" for x in np.round(corner * 1e3, 9) + 0.0) for corner in bounds)
    return f"between ({low}) and ({high}) mm"
