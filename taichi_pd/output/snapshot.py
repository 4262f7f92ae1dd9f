"""The state of a simulation as arrays by node, arrays by bond, and a mesh."""

from functools import cached_property

import numpy as np

from ..array_types import Floats
from ..kernels.postprocessing import BOND_RESULTS, BROKEN, DAMAGE, bond_results, deformation_gradients, node_results
from ..kernels.system import System
from ..law.tensors import SYMMETRIC, in_space
from ..scene.schema import Dynamic
from .cells import Cells
from .drawn_mesh import DrawnMesh

_LARGE_ROTATION = 0.1  # rad; the linearised strain is then wrong by 0.5 %


class Snapshot:
    def __init__(self, system: System) -> None:
        self._system, self._model, self._warned = system, system.model, False

    def nodes(self) -> dict[str, np.ndarray]:
        """Stress is in ParaView's order: xx, yy, zz, xy, yz, xz."""
        system, model = self._system, self._model
        results = node_results(system)
        if system.dimension == 2:
            xx, yy, xy = results["stress"].T
            zz = self._stress_across(xx + yy) if model.keys.model.rules.plane_strain else 0 * xx
            results["stress"] = np.column_stack([xx, yy, zz, xy, 0 * xy, 0 * xy])
        if laws := system.node_laws:
            results["stress"] = np.where(laws.has_law[:, None], laws.stress(), results["stress"])
            results |= laws.history()
        if model.keys.is_finite:
            del results["rotation"]
            results["stress"] = _turned(results["stress"], deformation_gradients(system, np.arange(len(model.nodes))))
        else:
            self._check_rotation(results.pop("rotation"))
        moving = isinstance(model.keys.solver, Dynamic)
        return {
            "displacement": system.nodes.get(system.displacement),
            "velocity": system.nodes.get(system.velocity) if moving else np.zeros_like(model.nodes.position),
            **results,
            "precrack": model.precracks.share.copy(),
            "body": model.nodes.body.astype(np.int32),
            "material": model.materials.material.astype(np.int32),
        }

    def bonds(self) -> dict[str, np.ndarray]:
        model, bonds = self._model, self._model.bonds.pairs()
        results, follows = bond_results(self._system, bonds), bonds.law
        arrays = {"nodes": bonds.numbers, "length": bonds.length, **dict(zip(BOND_RESULTS, results, strict=False))}
        arrays["stress"] = arrays["stress"] * bonds.modulus
        if model.nodes.symmetry:
            arrays["signs"] = bonds.signs
        for number, law in enumerate(model.materials.laws, 1):
            for name, values in zip(law.form.history, results[len(BOND_RESULTS) :], strict=False):
                known = arrays.setdefault(f"history.{name}", np.full(len(bonds), np.nan))
                known[follows == number] = values[follows == number]
        return arrays

    def mesh(self) -> DrawnMesh:
        """It has one point for each node."""
        cells, model = self._cells, self._model
        intact, asked = np.ones(len(cells.edges), bool), self._system.bonds.has_history()[cells.edges.node]
        intact[asked] = bond_results(self._system, cells.edges[asked])[DAMAGE] < BROKEN
        data = {"position": model.nodes.position, **self.nodes()}
        if model.nodes.symmetry:
            data["joins_image"] = cells.joins_image(intact)
        for name in ("position", "displacement", "velocity"):
            data[name] = in_space(data[name])
        data = {name: own.reshape(len(own), 9) if own.ndim > 2 else own for name, own in data.items()}
        data = {name: model.domain.with_ghosts(own, cells.ghosts) for name, own in data.items()}
        if model.processes.count > 1:
            data["vtkGhostType"] = (np.arange(len(data["body"])) >= len(model.nodes)).astype(np.uint8)
        return DrawnMesh(data.pop("position"), cells.between(intact), data)

    def _stress_across(self, trace: Floats) -> Floats:
        """That which keeps plane strain plane, from the sum of the other two normal stresses."""
        materials, stress = self._model.materials, trace * self._model.materials.poissons_ratio
        if self._model.keys.strains:
            free = self._system.bonds.published("imposed")[:, 0] / (1 + materials.poissons_ratio)
            stress -= materials.by_node(lambda law: law.youngs_modulus) * free
        return stress

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self._model)

    def _check_rotation(self, rotation: Floats) -> None:
        model, worst = self._model, self._model.domain.max(rotation, 0)
        if worst > _LARGE_ROTATION and not self._warned:
            self._warned = True
            problem = f"intact material has turned by {np.degrees(worst):.0f}°, and the strain is linearised"
            mend = 'results there are not to be trusted. Check the loads, or set model.strain = "finite".'
            model.processes.warn(model.scene.file, "solver", f"{problem}: {mend}")


def _turned(stress: Floats, gradient: Floats) -> Floats:
    """Packed stresses, from the axes of the undeformed material to those of space."""
    left, _, right = np.linalg.svd(gradient)
    (a, b), size = np.transpose(SYMMETRIC[3]), gradient.shape[1]
    tensor, rotation = np.zeros((len(stress), 3, 3)), np.tile(np.eye(3), (len(stress), 1, 1))
    rotation[:, :size, :size] = left @ right
    tensor[:, a, b] = tensor[:, b, a] = stress
    return np.asarray((rotation @ tensor @ rotation.swapaxes(1, 2))[:, a, b])
