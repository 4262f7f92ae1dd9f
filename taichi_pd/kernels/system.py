"""A model on the device, and one evaluation of its forces. Solvers are built from these calls."""

from collections.abc import Callable, Sequence
from typing import Any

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
from . import bar_forces, motion
from .bond_forces import VIRIAL, BondForces
from .contact_forces import AT_REST, DISSIPATED, FORCE, GUESSING, MOVING, SQUARES, STORED, ContactForces, LinkTable
from .eigenstrain import Dilatation, ImposedStrains
from .inclined_supports import Inclined
from .nodal_stress import NodalStress
from .plate_motion import Plates
from .readings import Readings
from .user_forces import Fields

FRICTION, UNSETTLED = motion.SUMS, motion.SUMS + 1  # further sums
_OF_BARS = np.zeros((bar_forces.REACTIONS, UNSETTLED + 1))  # which sums each column of their record adds to
_OF_BARS[bar_forces.STORED, motion.STORED] = _OF_BARS[bar_forces.DISSIPATED, motion.DISSIPATED] = 1
_OF_BARS[bar_forces.UNSETTLED, [motion.UNBALANCED, UNSETTLED]] = 1
_LAGGED = ("stress", "dilatation", "poisson")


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
        self._first_of_fields = boundary.first_load + self.dimension * len(shapes)
        holder, self.width = boundary.holder.copy(), self._first_of_fields  # of a row of values
        for field in boundary.fields:  # each of its nodes gets values of its own
            holder[field.axis, field.node] = self.width + np.arange(len(field.node))
            self.width += len(field.node)
        self._values, self.batch = Array(batch * self.width, self.real), batch
        self._prescribed = np.zeros((1, self.width))
        self._sums = nodes.partial_sums(batch * motion.SUMS)

        vectors = [*range(boundary.first_follower, boundary.first_load), *boundary.skin_shapes]
        self._vector_values = tuple(value - boundary.first_load for value in vectors)
        self._vectors = nodes.zeros(self.dimension * len(vectors))
        for place, shape in enumerate(boundary.skin_shapes.values(), len(boundary.followers)):
            self._vectors.write(nodes.pack(shape), place * self.size)
        self._resultants = np.zeros((len(boundary.followers), self.dimension))
        if boundary.followers:
            self.set_followers(np.array([load.shape(len(mass)) for load in boundary.followers.values()]))

        self.fields: Fields | None = None
        self.probes = Readings(probes, nodes, self.displacement, self.force, batch)
        self.stress = NodalStress(model, nodes, self.bonds, self._measures) if form.reads_stress else None
        self.dilatation = Dilatation(model, nodes, self.bonds) if form.has_poisson or form.reads_dilatation else None
        self.supports: list[Inclined | Plates] = (
            [Inclined(model, nodes, self.bonds, batch)] if boundary.inclined else []
        )
        """They hold nodes that the main kernels take to be free."""
        self._plates = Plates(model, nodes, self.bonds, batch) if boundary.plates else None
        self.supports += [self._plates] if self._plates else []
        self.contact: ContactForces | None = None  # while anything is near enough to touch
        self.bars, self._prestressed = None, False
        if model.reinforcement:
            self.bars = bar_forces.BarForces(model, nodes, [self.displacement, self.force, self._values], batch)
        self._strains = None
        if form.has_imposed:
            self._strains = ImposedStrains(model, nodes, self.bonds, self._values, self._measures, batch)
        self.has_reactions = bool(self.supports or boundary.rigid or boundary.followers or form.has_imposed)

        self._holder = nodes.put(holder, FREE, np.int32)
        self._move, self._holds = self._moving(self.velocity)
        self._forces = BondForces(self.bonds, self.force, self._measures)
        self._balances: dict[tuple[bool, int], Launch] = {}
        self._reactions: dict[bool, list[Callable[[int, int], None]]] = {}
        self._with_inertia = motion.DYNAMIC if model.keys.solver.has_inertia else motion.RELAXING

    def prescribe(self, values: Floats) -> None:
        """The boundary's values: one row, or one for each entry of the batch. The spring's may follow them."""
        self._prescribed = np.zeros((len(values) if values.ndim > 1 else 1, self.width))
        self._prescribed[:, : values.shape[-1]] = values
        if fields := self.model.boundary.fields:
            of_nodes = [self._prescribed[:, field.weights] @ field.displacement for field in fields]
            self._prescribed[:, self._first_of_fields :] = np.hstack(of_nodes)
        self._values.write(self._prescribed)

    def set_followers(self, shapes: Floats) -> None:
        """The force of a unit of each pressure, by axis and node."""
        self.follower_shapes, self._resultants = shapes, self.model.domain.sum(shapes, axis=2)
        self._vectors.write(self.nodes.pack(shapes))

    def set_links(self, table: LinkTable) -> None:
        arrays = [self.displacement, self.force, self._values]
        self.contact = ContactForces(table, self.model.domain, self.nodes, arrays, self.batch) if len(table) else None

    def advance(self, entry: int = 0, kick: float = 0, step: float = 0, rate: float = 0) -> None:
        """Free nodes gain velocity for a time `kick` and then move for a time `step`; held nodes go to their values."""
        self._move(entry * self.width, kick, step, rate)

    def place_held_nodes(self) -> None:
        """As `advance` for no time, but the held nodes keep their velocity."""
        move, _ = self._moving(self.nodes.zeros(self.dimension))
        move(0, 0, 0, 0)

    def _moving(self, velocity: Array) -> tuple[Callable[[int, float, float, float], None], list[Any]]:
        """What `advance` calls; and the part of that which holds the nodes of the `supports`."""
        vectors = self.displacement, velocity, self.force, self.mobility, self._drag
        advance = Launch(motion.advance, self.bonds, *vectors, self._holder, self._values)
        holds = [support.holding(self.displacement, velocity, self._values) for support in self.supports]
        bonds, strains, first_strain = self.bonds, self._strains, self.model.boundary.first_strain

        def move(first_value: int, kick: float, step: float, rate: float) -> None:
            advance(first_value, kick, step, rate)
            for hold in holds:
                hold(first_value, step, rate)
            bonds.exchange_halo("displacement")
            if strains:
                strains.impose(first_value + first_strain)

        return move, holds

    def finish_move(self) -> None:
        """After a kernel has moved and shared the free nodes, with the boundary's values as they were."""
        for hold in self._holds:
            hold(0, 0, 0)
        self.bonds.exchange_halo("displacement")

    def share_displacement(self) -> None:
        """Let the bonds see a displacement that was written, and change nothing else."""
        Launch(motion.share_displacement, self.bonds, self.displacement)()
        self.bonds.exchange_halo("displacement")

    def bond_forces(
        self, commit: bool = False, energy: bool = False, linear: bool = False, virial: bool = False, moved: bool = True
    ) -> None:
        """Unless it is committed, the history that this displacement would give is used and then dropped.

        With `linear`, every bond is a new and unbreakable spring. Unless the nodes have `moved`, their dilatation is
        kept.
        """
        if self.dilatation and moved:
            self.dilatation.update(linear)
        virial = virial and self.stress is not None
        if self._forces.of_springs(energy, virial, linear):
            if self.stress and self._with_inertia != motion.DYNAMIC:  # seldom called for, so one kernel serves both
                energy = virial = energy or virial
            self._forces.of_laws(energy, virial, commit)

    def catch_up(self, stress: bool) -> None:
        """Have the laws see the added strain of the last evaluation; and its `stress`, if it took the virial."""
        if self.dilatation:
            self.dilatation.settle()
        if stress and self.stress:
            self.stress.update()

    def surroundings(self) -> Floats:
        """What the laws could see of the nodes after the last evaluation: the virial, and then the added strain.

        It is one packed vector, which is linear in the displacement while the body is elastic.
        """
        parts = [self.stress.virial()] if self.stress else []
        if self.bonds.form.channels["settled"]:
            parts.append(self.nodes.pack(self.bonds.shared("poisson")[:, 0]))
        return np.concatenate([np.zeros(0), *parts])

    def show_laws(self, surroundings: Floats) -> None:
        """Have the laws see these from now on, wherever the nodes go. So a search has one energy to minimise."""
        if self.stress:
            self.stress.update_from(surroundings[: self.bonds.form.components * self.nodes.size])
        if self.bonds.form.channels["settled"]:
            self.bonds.share("settled", self.nodes.unpack(surroundings[-self.nodes.size :]))

    def put_dilatation_back(self, surroundings: Floats) -> None:
        """As the evaluation that gave these left it. The displacement must be that one's too."""
        if self.dilatation:
            self.dilatation.update(linear=True)
        if self.bonds.form.channels["settled"]:
            self.bonds.share("poisson", self.nodes.unpack(surroundings[-self.nodes.size :]))

    def commit_bonds(self) -> None:
        """After an evaluation with `energy`, this is quicker than one with `commit`. It settles no dilatation."""
        self._forces.commit_last(self.stress is not None)

    def compile_laws(self) -> None:
        """The forces must be evaluated anew after this."""
        if self._forces.always_asks:
            self._forces.of_laws(True, self.stress is not None, False)

    def balance(
        self,
        entry: int = 0,
        step: float | None = None,
        energy: bool = False,
        time: float | None = None,
        commit: bool = False,
    ) -> None:
        """Add the other forces and the loads to the bonds' forces, and record the sums.

        A `step` completes that time step. `time` and `commit` are as for `add_other_forces`.
        """
        self.add_other_forces(entry, time, commit)
        variant = self.has_user_forces(time), motion.STATIC if step is None else self._with_inertia
        if variant not in self._balances:
            loading, loads = self.loading(variant[0])
            vectors = self.velocity, self.force, self.external, self.mobility, self._mass, self._drag
            outputs = self._measures, self._sums.array
            self._balances[variant] = Launch(
                motion.balance, loading, variant[1], self.nodes, *vectors, *loads, *outputs
            )
        self._balances[variant](entry * self.width + self.model.boundary.first_load, entry, step or 0, energy)

    def has_user_forces(self, time: float | None) -> bool:
        return time is not None and bool(self.fields and self.fields.kernels)

    def loading(self, with_user_forces: bool) -> tuple[motion.Loading, tuple[Array, ...]]:
        """What `motion.applied_load` needs."""
        extra = self.fields.extra if self.fields and with_user_forces else self._shapes
        loading = motion.Loading(self.dimension, self._loads, self._vector_values, with_user_forces)
        return loading, (self._shapes, self._vectors, self._values, extra)

    def add_other_forces(self, entry: int = 0, time: float | None = None, commit: bool = False) -> None:
        """Those of bars, contact and the `supports`; and work out the user's own, which count among the loads.

        With no `time` this is part of a first guess, which leaves out the user's own forces, and takes bars and contact
        to be linear. `commit` keeps their history.
        """
        with_user_forces = self.has_user_forces(time)
        if self.fields and with_user_forces:
            self.fields.evaluate(time or 0.0)
        if self._strains:
            self._strains.record(entry)
        if self.bars:
            self.bars.apply(entry, entry * self.width + self.model.boundary.first_strain, time is None, commit)
            self._prestressed = time is not None
        if self.contact:
            mode = MOVING if self._with_inertia == motion.DYNAMIC else GUESSING if time is None else AT_REST
            self.contact.apply(entry, entry * self.width, mode, commit)
        if with_user_forces not in self._reactions:
            loading, loads = self.loading(with_user_forces)
            self._reactions[with_user_forces] = [each.reacting(loading, self.force, loads) for each in self.supports]
        for react in self._reactions[with_user_forces]:
            react(entry * self.width + self.model.boundary.first_load, entry)

    def pull(self, probe: int, direction: Floats, stiffness: float, target: float) -> None:
        """Set the spring's load, which draws that probe towards the target."""
        self.probes.pull(probe, stiffness, target, self._prescribed[0], self._values, direction, self._first_of_fields)

    def sums(self, entries: int = 1) -> Floats:
        """For each entry: the sums of `motion.balance` over the whole model, with `other_sums` added."""
        sums = self.other_sums(entries)
        sums[:, :FRICTION] += self._sums.totals(entries * motion.SUMS).reshape(entries, motion.SUMS)
        return sums

    def records(self) -> list[tuple[Array, slice]]:
        """What `other_sums` reads from the device."""
        return [(part.record, slice(None)) for part in (self.bars, self.contact, *self.supports) if part]

    def other_sums(self, entries: int = 1) -> Floats:
        """For each entry: what `add_other_forces` adds to the sums of `motion.balance`, and two more sums.

        They are what friction has just taken, and the squared force that the bars' slips could not balance.
        """
        sums = np.zeros((entries, UNSETTLED + 1))
        if self.bars:
            sums += self.bars.recorded(entries)[:, : bar_forces.REACTIONS] @ _OF_BARS
            sums[:, motion.EXTERNAL] += self.bars.squared_prestress * self._prestressed
        if self.contact:
            of_links = self.contact.recorded(entries)[1].sum(axis=1)
            sums[:, [motion.STORED, FRICTION, motion.EXTERNAL]] += of_links[:, [STORED, DISSIPATED, SQUARES]]
        for support in self.supports:
            sums[:, motion.EXTERNAL] += support.reactions(entries)[1]
        if self._strains:
            values = self._prescribed[:entries, self.model.boundary.first_strain :][:, : self._strains.count]
            sums[:, motion.EXTERNAL] += values**2 @ self._strains.squared_forces
        return sums

    def reactions(self, entries: int = 1) -> Floats:
        """For each entry, those of `Boundary.reaction_count`."""
        boundary = self.model.boundary
        reactions = np.zeros((entries, boundary.reaction_count))
        for support in self.supports:
            reactions[:, : len(boundary.keys)] += support.reactions(entries)[0]
        if self._plates:
            reactions[:, boundary.first_of_plates :] = self._plates.moments_and_rotations(entries)
        if self.contact:
            partners, recorded = self.contact.recorded(entries)
            for first in (body.first_value for body in boundary.rigid):
                reactions[:, first : first + self.dimension] = recorded[:, partners == first, FORCE:].sum(axis=1)
        if self._strains:
            reactions[:, boundary.first_strain : boundary.first_follower] = self._strains.reactions(entries)
        if self._strains and self.bars:
            of_bars = self.bars.recorded(entries)[:, bar_forces.REACTIONS :]
            reactions[:, boundary.first_strain : boundary.first_follower] += of_bars
        pressures = self._prescribed[:entries, boundary.first_follower : boundary.first_load, None]
        resultants = (pressures * self._resultants).reshape(entries, self._resultants.size)
        reactions[:, len(boundary.keys) : boundary.first_of_plates] = resultants
        return reactions

    def readings(self, values: Floats) -> Floats:
        """Each probe, for each entry at which `probes.take` was called, given those entries' values."""
        return self.probes.collect(values, self.reactions(len(values)) if self.has_reactions else None)

    def lagged(self) -> dict[str, Floats]:
        """By node: what the next evaluation of the forces takes over from the last. A checkpoint must hold it."""
        return {name: self.bonds.shared(name) for name in _LAGGED if self.bonds.form.channels[name]}

    def restore_lagged(self, arrays: dict[str, Floats]) -> None:
        """Takes those of `lagged` out of the dict."""
        for name in _LAGGED:
            if self.bonds.form.channels[name]:
                self.bonds.share(name, arrays.pop(name))
        if self.dilatation:
            self.dilatation.settle()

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
        finite=model.keys.is_finite,
        has_poisson=model.materials.bulk_gain is not None,
        has_imposed=bool(model.keys.strains),
        mirrored=model.nodes.symmetry.axes,
    )
