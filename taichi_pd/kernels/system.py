"""A model on the device, and one evaluation of its forces. Solvers are built from these calls."""

from collections.abc import Sequence

import numpy as np

from ..array_types import Floats
from ..backend.arrays import Array
from ..backend.device import Device
from ..backend.launch import Launch
from ..boundary_conditions.boundary import FREE
from ..boundary_conditions.probes import Probe
from ..errors import located
from ..lanes.bond_storage import BondStorage
from ..lanes.form import BondForm
from ..lanes.node_storage import NodeStorage
from ..model.model import Model
from . import motion
from .bond_forces import VIRIAL, bond_forces
from .nodal_stress import NodalStress
from .readings import Readings
from .user_forces import Fields


class System:
    """Its vectors are packed, as `NodeStorage` says. Nothing comes back to the host until it is asked for."""

    def __init__(
        self, model: Model, device: Device, probes: Sequence[Probe], spring: Probe | None, damping: float, batch: int
    ) -> None:
        """`spring` adds a load shaped like that probe. `batch` is how many steps can be recorded between reads."""
        boundary, mass, form = model.boundary, model.materials.mass, _bond_form(model)
        self.model, self.real, self.dimension = model, device.real, form.dimension
        self.nodes = nodes = NodeStorage(model.bonds, device.real)
        with located(file=model.scene.file):
            self.bonds = BondStorage(model.bonds, nodes, form, model.materials.laws)
        if model.materials.strength is not None:
            self.bonds.share("strength", model.materials.strength[:, None], 1.0)
        self.size = self.dimension * nodes.size

        self.displacement = nodes.put(boundary.initial["displacement"])
        self.velocity = nodes.put(boundary.initial["velocity"])
        self.force, self.external = nodes.zeros(self.dimension), nodes.zeros(self.dimension)
        self.mobility = nodes.put((boundary.holder == FREE) / mass)
        self._mass, self._drag = nodes.put(mass, 1.0), nodes.put(damping * model.nodes.volume)
        self._measures = nodes.zeros(VIRIAL + form.components * form.reads_stress)

        shapes = boundary.load_shapes
        if spring is not None:
            shapes = np.vstack([shapes, np.zeros(len(mass))])
            shapes[-1, spring.node] = spring.direction @ spring.weight
        self._loads, self._shapes = len(shapes), nodes.put(shapes)
        self.width = boundary.first_load + self.dimension * len(shapes)  # of a row of values
        self._values = Array(batch * self.width, self.real)
        self._sums = nodes.partial_sums(batch * motion.SUMS)

        self.fields: Fields | None = None
        self.readings = Readings(probes, nodes, self.displacement, self.force, batch)
        self.stress = NodalStress(model, nodes, self.bonds, self._measures) if form.reads_stress else None
        vectors = self.displacement, self.velocity, self.force, self.mobility, self._drag
        self._holder = nodes.put(boundary.holder, FREE, np.int32)
        self._advance = Launch(motion.advance, self.bonds, *vectors, self._holder, self._values)
        self._forces: dict[tuple[bool, bool, bool], Launch] = {}
        self._balances: dict[tuple[bool, int], Launch] = {}
        self._with_inertia = motion.DYNAMIC if model.keys.solver.has_inertia else motion.RELAXING

    def prescribe(self, values: Floats) -> None:
        """The boundary's values: one row, or one for each entry of the batch. The spring's come last, or are zero."""
        rows = np.zeros((len(values) if values.ndim > 1 else 1, self.width))
        rows[:, : values.shape[-1]] = values
        self._values.write(rows)

    def advance(self, entry: int = 0, kick: float = 0, step: float = 0, rate: float = 0) -> None:
        """Free nodes gain velocity for a time `kick` and then move for a time `step`; held nodes go to their values."""
        self._advance(entry * self.width, kick, step, rate)
        self.bonds.exchange_halo("displacement")

    def place_held_nodes(self) -> None:
        """As `advance` for no time, but the held nodes keep their velocity."""
        vectors = self.displacement, self.nodes.zeros(self.dimension), self.force, self.mobility, self._drag
        Launch(motion.advance, self.bonds, *vectors, self._holder, self._values)(0, 0, 0, 0)
        self.bonds.exchange_halo("displacement")

    def share_displacement(self) -> None:
        """Let the bonds see a displacement that was written, and change nothing else."""
        Launch(motion.share_displacement, self.bonds, self.displacement)()
        self.bonds.exchange_halo("displacement")

    def bond_forces(
        self, commit: bool = False, energy: bool = False, linear: bool = False, stress: bool = False
    ) -> None:
        """Unless it is committed, the history that this displacement would give is used and then dropped.

        With `stress`, laws that read the stress at the nodes see this one from now on.
        """
        virial = stress and self.stress is not None
        if self.stress and self._with_inertia != motion.DYNAMIC:  # seldom called for, so one kernel serves both
            energy = virial = energy or stress
        variant = commit or energy, energy, virial
        if variant not in self._forces:
            self._forces[variant] = Launch(bond_forces, *variant, self.bonds, self.force, self._measures)
        self._forces[variant](commit, linear)
        if stress and self.stress:
            self.stress.update()

    def balance(
        self, entry: int = 0, step: float | None = None, energy: bool = False, time: float | None = None
    ) -> None:
        """Add the loads and record the sums. A `step` completes that time step; a `time` calls the user's kernels."""
        fields = self.fields if time is not None and self.fields and self.fields.kernels else None
        if fields:
            fields.evaluate(time or 0.0)
        variant = fields is not None, motion.STATIC if step is None else self._with_inertia
        if variant not in self._balances:
            vectors = self.velocity, self.force, self.external, self.mobility, self._mass, self._drag
            loads = self._shapes, self._values, fields.extra if fields else self._shapes
            frozen = self.dimension, self._loads, *variant
            outputs = self._measures, self._sums.array
            self._balances[variant] = Launch(motion.balance, *frozen, self.nodes, *vectors, *loads, *outputs)
        self._balances[variant](entry * self.width + self.model.boundary.first_load, entry, step or 0, energy)

    def sums(self, entries: int = 1) -> Floats:
        """For each entry, the sums of `motion.balance` over the whole model."""
        return self._sums.totals(entries * motion.SUMS).reshape(entries, motion.SUMS)

    def kinetic_energy(self) -> float:
        vectors = self.velocity, self.mobility, self._mass
        Launch(motion.kinetic_energy, self.dimension, self.nodes, *vectors, self._sums.array)()
        return float(self._sums.totals(1)[0])


def _bond_form(model: Model) -> BondForm:
    laws, lengths = model.materials.laws, model.bonds.some_lengths()
    return BondForm(
        dimension=model.keys.model.dimension,
        laws=tuple(law.form for law in laws),
        has_scatter=model.materials.strength is not None,
        has_compression_limit=any(np.isfinite(law.elastic_range(lengths)[0]).any() for law in laws),
    )
