"""The state of a simulation as arrays by node, arrays by bond, and a mesh."""

from functools import cached_property
from typing import Any

import numpy as np

from ..device import survey
from ..device.state import State
from ..errors import warn
from ..law.family import Floats
from ..scene.schema import Dynamic
from .cells import Cells

_BROKEN = 1 - 1e-6
_LARGE_ROTATION = 0.1  # rad; the linearised strain is then wrong by 0.5 %


class Snapshot:
    def __init__(self, state: State) -> None:
        self._state, self._model, self._warned = state, state.model, False

    def nodes(self) -> dict[str, np.ndarray]:
        """Stress is in ParaView's order: xx, yy, zz, xy, yz, xz."""
        state, model = self._state, self._model
        facts = state.bonds.node_facts()
        self._check_rotation(facts.pop("rotation"))
        if state.dimension == 2:
            xx, yy, xy = facts["stress"].T
            zz = (xx + yy) / 4 * model.keys.model.rules.plane_strain
            facts["stress"] = np.column_stack([xx, yy, zz, xy, 0 * xy, 0 * xy])
        moving = isinstance(model.keys.solver, Dynamic)
        return {
            "displacement": state.by_node(state.displacement),
            "velocity": state.by_node(state.velocity) if moving else np.zeros_like(model.nodes.position),
            **facts,
            "precrack": model.bonds.precrack.copy(),
            "body": model.nodes.body.astype(np.int32),
            "material": model.materials.material.astype(np.int32),
        }

    def bonds(self) -> dict[str, np.ndarray]:
        bonds, laws = self._model.bonds, self._model.materials.laws
        node, row = bonds.pairs()
        facts, segment = self._state.bonds.bond_facts(node, row), bonds.segment[row]
        pair = np.column_stack([node + bonds.sites.first, bonds.sites.numbers[bonds.far_cell(node, row)]])
        arrays = {"nodes": pair, "length": bonds.length[row], **dict(zip(survey.BOND_FACTS, facts, strict=False))}
        classes, kinds = self._model.materials.classes(self._model.boundary.held)
        kind = kinds[classes[node], bonds.sites.spread(classes, -1)[bonds.far_cell(node, row)]]
        arrays["stress"] = arrays["stress"] * self._model.materials.modulus[kind]
        for number, law in enumerate(laws, 1):
            for name, values in zip(law.form.history, facts[len(survey.BOND_FACTS) :], strict=False):
                known = arrays.setdefault(f"history.{name}", np.full(len(node), np.nan))
                known[segment == number] = values[segment == number]
        return arrays

    def mesh(self) -> Any:
        """A meshio mesh, with one point for each node."""
        import meshio

        cells, sites = self._cells, self._model.bonds.sites
        intact, asked = np.ones(len(cells.node), bool), np.flatnonzero(self._state.bonds.yielded()[cells.node])
        intact[asked] = self._state.bonds.bond_facts(cells.node[asked], cells.row[asked])[survey.DAMAGE] < _BROKEN
        data = {"position": self._model.nodes.position, **self.nodes()}
        for name in ("position", "displacement", "velocity"):
            data[name] = in_space(data[name])
        if sites.team.size > 1:
            data = {name: np.concatenate([own, sites.spread(own, 0)[cells.ghosts]]) for name, own in data.items()}
            data["vtkGhostType"] = (np.arange(len(data["body"])) >= len(sites.cell)).astype(np.uint8)
        return meshio.Mesh(data.pop("position"), cells.between(intact), point_data=data)

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self._model)

    def _check_rotation(self, rotation: Floats) -> None:
        worst = self._model.team.max(rotation.max(initial=0))
        if worst > _LARGE_ROTATION and not self._warned and self._model.team.rank == 0:
            self._warned = True
            problem = f"intact material has turned by {np.degrees(worst):.0f}°, and the strain is linearised"
            warn(self._model.scene.file, "solver", f"{problem}: results there are not to be trusted. Check the loads.")


def in_space(vectors: Floats) -> Floats:
    """With three components."""
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))
