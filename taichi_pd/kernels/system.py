"""A model on the device, and one evaluation of its forces. Solvers are built from these calls."""

from collections.abc import Callable, Sequence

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
from .bar_forces import BarForces
from .bond_forces import VIRIAL, BondForces
from .bond_relaxation import BondRelaxation
from .boundary_values import BoundaryValues
from .contact_forces import ContactForces, LinkTable
from .contribution import SUMS, Contribution, Evaluation, Memory
from .crack_faces import CrackFaces
from .imposed_strain import ImposedStrains
from .inclined_supports import Inclined
from .load_forces import LoadForces
from .nodal_stress import NodalStress
from .node_strains import NodeStrains
from .plate_motion import Plates
from .readings import Readings
from .support_forces import Support
from .surroundings import Surroundings

_Movers = tuple[Launch, list[Callable[[int, float, float], None]]]  # of all the nodes, and of those of each support


class System:
    """Its vectors are packed, as `NodeStorage` says. Nothing comes back to the host until it is asked for."""

    def __init__(
        self, model: Model, device: Device, probes: Sequence[Probe], spring: Probe | None, damping: float, batch: int
    ) -> None:
        """`spring` adds a load shaped like that probe. `batch` is how many steps can be recorded between reads."""
        boundary, mass, form = model.boundary, model.materials.mass, _bond_form(model)
        self.model, self.real, self.dimension, self.batch = model, device.real, form.dimension, batch
        self.nodes = nodes = NodeStorage(model.bonds, device.real)
        with located(file=model.scene.file):
            self.bonds = bonds = BondStorage(model.bonds, nodes, form, model.materials.laws)
        if model.materials.strength is not None:
            bonds.publish("strength", model.materials.strength[:, None], 1.0)
        if form.channels["position"]:
            bonds.publish("position", model.nodes.position)
        self.size = self.dimension * nodes.size

        self.displacement = nodes.put(boundary.initial["displacement"])
        self.velocity = nodes.put(boundary.initial["velocity"])
        self.force, self.external = nodes.zeros(self.dimension), nodes.zeros(self.dimension)
        self.mobility = nodes.put((boundary.holder == FREE) / mass)
        self._mass, self._drag = nodes.put(mass, 1.0), nodes.put(damping * model.nodes.volume)
        self._measures = measures = nodes.zeros(VIRIAL + form.components * form.reads_stress)
        self._sums = nodes.partial_sums(batch * motion.SUMS)
        self.values = values = BoundaryValues(boundary, nodes, spring is not None, batch)
        self.probes = Readings(probes, nodes, self.displacement, self.force, batch)

        strains = NodeStrains(model, nodes, bonds, self.force)
        self.node_laws = strains.laws
        self.bond_forces = BondForces(bonds, self.force, measures, strains.excess, model.keys.solver.has_inertia)
        self._of_material: list[Contribution] = [strains, self.bond_forces]
        self._of_material += [BondRelaxation(bonds, strains.laws, measures)] if strains.laws else []
        faces = CrackFaces(model, nodes, bonds, self.force, measures) if form.interlocks else None
        self._of_material += [faces] if faces else []
        stress = NodalStress(model, nodes, bonds, measures) if form.reads_stress else None
        self.surroundings = Surroundings(nodes, bonds, stress, strains, faces)

        self.loads = LoadForces(model, nodes, values, spring)
        self._imposed = ImposedStrains(model, nodes, bonds, values, measures, batch) if form.has_imposed else None
        self.bars = None
        if model.reinforcement:
            self.bars = BarForces(model, nodes, values, self.displacement, self.force, batch)
        self.contact: ContactForces | None = None  # while anything is near enough to touch
        kinds = [Inclined] * bool(boundary.inclined) + [Plates] * bool(boundary.plates)
        self.supports: list[Support] = [
            kind(model, nodes, bonds, batch, self.loads, values, self.force) for kind in kinds
        ]
        self.has_reactions = bool(self.supports or boundary.rigid or boundary.followers or form.has_imposed)

        self._moving = self._movers(self.velocity)
        self._balances: dict[tuple[bool, int], Launch] = {}

    def set_links(self, table: LinkTable) -> None:
        arrays = self.values, self.displacement, self.force
        self.contact = ContactForces(table, self.model, self.nodes, *arrays, self.batch) if len(table) else None

    @property
    def sees_time(self) -> bool:
        """Whether the forces may change while the boundary's values do not."""
        return self.loads.has_user_forces or self.bonds.form.any_law_reads("time_step")

    def is_intact(self) -> bool:
        """Whether every bond was still a spring at the last evaluation, and every node elastic."""
        has_flowed = self.node_laws is not None and self.node_laws.has_flowed()
        return not self.model.processes.greatest(self.bonds.has_any_history() or has_flowed)

    def forget_trials(self) -> None:
        """As if no evaluation had been made since the last commit."""
        self.bonds.forget_trials()
        if self.node_laws:
            self.node_laws.forget_trials()

    def compile_laws(self) -> None:
        """So that a fault in one shows now. The forces must be evaluated anew after this."""
        if self.node_laws:
            self.node_laws.respond(Evaluation(Memory.IGNORED))
        self.bond_forces.compile_laws()

    def advance(self, entry: int = 0, kick: float = 0, step: float = 0, rate: float = 0) -> None:
        """Free nodes gain velocity for a time `kick` and then move for a time `step`; held nodes go to their values."""
        self._move(self._moving, entry, kick, step, rate)

    def place_held_nodes(self) -> None:
        """As `advance` for no time, but the held nodes keep their velocity."""
        self._move(self._movers(self.nodes.zeros(self.dimension)), 0, 0, 0, 0)

    def finish_move(self) -> None:
        """After a kernel has moved and published the free nodes, with the boundary's values as they were."""
        for hold in self._moving[1]:
            hold(0, 0, 0)
        self.bonds.exchange_halo("displacement")

    def publish_displacement(self) -> None:
        """Let the bonds see a displacement that was written, and change nothing else."""
        Launch(motion.publish_displacement, self.bonds, self.displacement)()
        self.bonds.exchange_halo("displacement")

    def _movers(self, velocity: Array) -> _Movers:
        vectors = self.displacement, velocity, self.force, self.mobility, self._drag
        advance = Launch(motion.advance, self.bonds, *vectors, self.values.holder, self.values.array)
        return advance, [support.holding(self.displacement, velocity, self.values.array) for support in self.supports]

    def _move(self, movers: _Movers, entry: int, kick: float, step: float, rate: float) -> None:
        movers[0](self.values.first(entry), kick, step, rate)
        for hold in movers[1]:
            hold(self.values.first(entry), step, rate)
        self.bonds.exchange_halo("displacement")
        if self._imposed:
            self._imposed.impose(entry)

    def _others(self) -> list[Contribution]:
        return [part for part in (self.loads, self._imposed, self.bars, self.contact, *self.supports) if part]

    def material_forces(self, evaluation: Evaluation = Evaluation()) -> None:  # noqa: B008  # it is frozen
        """Those of the bonds, with all that their nodes add."""
        for part in self._of_material:
            part.add_forces(evaluation)

    def other_forces(self, evaluation: Evaluation) -> None:
        """Add the rest to them, but for the loads."""
        for part in self._others():
            part.add_forces(evaluation)

    def balance(self, evaluation: Evaluation, step: float | None = None) -> None:
        """Add the other forces and the loads, and record the sums. A `step` completes that time step."""
        self.other_forces(evaluation)
        moving = motion.DYNAMIC if self.model.keys.solver.has_inertia else motion.RELAXING
        variant = self.loads.applies_user_forces(evaluation), motion.STATIC if step is None else moving
        if variant not in self._balances:
            loading, loads = self.loads.loading(variant[0])
            vectors = self.velocity, self.force, self.external, self.mobility, self._mass, self._drag
            arrays = *vectors, *loads, self._measures, self._sums.array
            self._balances[variant] = Launch(motion.balance, loading, variant[1], self.nodes, *arrays)
        entry = evaluation.entry
        self._balances[variant](self.values.first_load(entry), entry, step or 0, evaluation.takes_energy)

    def evaluate(self, evaluation: Evaluation, step: float | None = None) -> None:
        self.material_forces(evaluation)
        self.balance(evaluation, step)

    def pull(self, probe: int, direction: Floats, stiffness: float, target: float) -> None:
        """Set the spring's load, which draws that probe towards the target."""
        values = self.values
        self.probes.pull(probe, stiffness, target, values.rows[0], values.array, direction, values.first_of_fields)

    def sums(self, entries: int = 1) -> Floats:
        """For each entry: the `contribution.SUMS` over the whole model."""
        sums = self.other_sums(entries)
        sums[:, : motion.SUMS] += self._sums.totals(entries * motion.SUMS).reshape(entries, motion.SUMS)
        return sums

    def other_sums(self, entries: int = 1) -> Floats:
        """The part of them that `other_forces` leaves."""
        sums = np.zeros((entries, SUMS))
        for part in self._others():
            part.add_sums(sums)
        return sums

    def records(self) -> list[tuple[Array, slice]]:
        """What `other_sums` reads from the device."""
        return [(part.record, slice(None)) for part in self._others() if part.record is not None]

    def reactions(self, entries: int = 1) -> Floats:
        """For each entry, those of `Boundary.reaction_count`."""
        reactions = np.zeros((entries, self.model.boundary.reaction_count))
        for part in self._others():
            part.add_reactions(reactions)
        return reactions

    def readings(self, values: Floats) -> Floats:
        """Each probe, for each entry at which `probes.take` was called, given those entries' values."""
        return self.probes.collect(values, self.reactions(len(values)) if self.has_reactions else None)

    def kinetic_energy(self) -> float:
        vectors = self.velocity, self.mobility, self._mass
        Launch(motion.kinetic_energy, self.dimension, self.nodes, *vectors, self._sums.array)()
        return float(self._sums.totals(1)[0])


def _bond_form(model: Model) -> BondForm:
    laws, bonds = model.materials.laws, model.bonds.some_bonds()
    return BondForm(
        dimension=model.keys.model.dimension,
        laws=tuple(law.form for law in laws),
        has_scatter=model.materials.strength is not None,
        has_compression_limit=any(np.isfinite(law.elastic_range(*bonds)[0]).any() for law in laws),
        finite=model.keys.is_finite,
        has_poisson=model.materials.bulk_gain is not None,
        has_imposed=bool(model.keys.strains),
        mirrored=model.nodes.symmetry.axes,
        node_laws=tuple(law.form for law in model.materials.node_laws.values()),
        has_plain_nodes=model.materials.has_plain_nodes,
    )
