"""The nodes on the device, and one evaluation of their forces. Solvers are built from these calls."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..law.family import Floats
from ..model.bonds import SPAN
from ..model.boundary import FREE
from ..model.build import Model
from ..model.probes import Probe
from . import motion
from .bonds import DeviceBonds
from .extra import Fields
from .forces import bond_forces
from .runtime import Array, Device, Launch
from .stress import NodalStress

_PIECE = 256  # terms of a probe that one task sums


class State:
    """Vectors hold each component in turn, by slot. Nothing comes back to the host until `sums` or `readings`."""

    def __init__(
        self, model: Model, device: Device, probes: Sequence[Probe], spring: Probe | None, damping: float, batch: int
    ) -> None:
        """`spring` adds a load shaped like that probe. `batch` is how many steps can be recorded between reads."""
        self.model, self.real, self.bonds = model, device.real, DeviceBonds(model, device)
        self.dimension, self.lanes, self.count = self.bonds.form.dimension, model.bonds.lanes, self.bonds.count
        self.size = self.dimension * model.bonds.slots
        boundary, mass, form = model.boundary, model.materials.mass, self.bonds.form

        self.displacement = self.put(boundary.initial["displacement"])
        self.velocity = self.put(boundary.initial["velocity"])
        self.force, self.external = Array(self.size, self.real), Array(self.size, self.real)
        self.mobility = self.put((boundary.holder == FREE) / mass)
        self.fields: Fields | None = None
        self._mass, self._drag = self.put(mass, 1.0), self.put(damping * model.nodes.volume)
        self._energy = Array((2 + form.components * form.reads_stress) * model.bonds.slots, self.real)

        shapes = boundary.load_shapes
        if spring is not None:
            shapes = np.vstack([shapes, np.zeros(len(mass))])
            shapes[-1, spring.node] = spring.direction @ spring.weight
        self._loads, self._shapes = len(shapes), self.put(shapes)
        self.width = boundary.first_load + self.dimension * len(shapes)  # of a row of values
        self._values = Array(batch * self.width, self.real)
        self._record = Array(batch * motion.SUMS * model.bonds.slots // SPAN, self.real)

        vectors = self.displacement, self.velocity, self.force, self.mobility, self._drag
        holder = self.put(boundary.holder, FREE, np.int32)
        blocks = self.bonds.blocks, self.bonds.box
        self._advance = Launch(motion.advance, self.dimension, self.lanes, *blocks, *vectors, holder, self._values)
        self._forces: dict[tuple[bool, bool, bool], Launch] = {}
        self.stress = NodalStress(self.bonds, self._energy) if self.bonds.form.reads_stress else None
        self._balances: dict[tuple[bool, int], Launch] = {}
        self._with_inertia = motion.DYNAMIC if model.keys.solver.kind == "dynamic" else motion.RELAXING
        self._place_probes(probes, batch)

    def put(self, values: np.ndarray, padding: float = 0, dtype: Any = None) -> Array:
        """A device array from values by node, in the last axis."""
        return Array.of(self.by_slot(values, padding), dtype or self.real)

    def by_slot(self, values: np.ndarray, padding: float = 0) -> np.ndarray:
        padded = np.full((*values.shape[:-1], self.model.bonds.slots), padding, values.dtype)
        padded[..., self.model.bonds.slot] = values
        return padded

    def by_node(self, vector: Array) -> Floats:
        """A copy with one row for each node."""
        return np.array(vector.read().reshape(self.dimension, -1)[:, self.model.bonds.slot].T, float, order="C")

    def prescribe(self, values: Floats) -> None:
        """One row of the boundary's values, and the spring's, for each entry of the batch."""
        self._values.write(values)

    def advance(self, entry: int = 0, kick: float = 0, step: float = 0, rate: float = 0) -> None:
        """Free nodes gain velocity for a time `kick` and then move for a time `step`; held nodes go to their values."""
        self._advance(self.bonds.cells, self.count, self.bonds.form.block_width, entry * self.width, kick, step, rate)
        self.bonds.share_edges()

    def bond_forces(
        self, commit: bool = False, weigh: bool = False, linear: bool = False, stress: bool = False
    ) -> None:
        """Unless it is committed, the history that this displacement would give is used and then dropped.

        With `stress`, laws that read the stress at the nodes see this one from now on.
        """
        virial = stress and self.stress is not None
        if self.stress and self._with_inertia != motion.DYNAMIC:  # seldom called for, so one kernel serves both
            weigh = virial = weigh or stress
        variant = commit or weigh, weigh, virial
        if variant not in self._forces:
            arrays = *self.bonds.arrays, self.force, self._energy
            self._forces[variant] = Launch(bond_forces, self.bonds.form, *variant, *arrays)
        self._forces[variant](self.bonds.cells, self.count, commit, linear)
        if stress and self.stress:
            self.stress.update()

    def balance(
        self, entry: int = 0, step: float | None = None, weighed: bool = False, time: float | None = None
    ) -> None:
        """Add the loads and record the sums. A `step` completes that time step; a `time` calls the user's kernels."""
        fields = self.fields if time is not None and self.fields and self.fields.kernels else None
        if fields:
            fields.evaluate(time or 0.0)
        variant = fields is not None, motion.STATIC if step is None else self._with_inertia
        if variant not in self._balances:
            vectors = self.velocity, self.force, self.external, self.mobility, self._mass, self._drag
            loads = self._shapes, self._values, fields.extra if fields else self._shapes
            static = self.dimension, self.lanes, self._loads, *variant
            self._balances[variant] = Launch(motion.balance, *static, *vectors, *loads, self._energy, self._record)
        self._balances[variant](
            self.count, entry * self.width + self.model.boundary.first_load, entry, step or 0, weighed
        )

    def sums(self, entries: int = 1) -> Floats:
        """For each entry, the sums of `motion.balance` over all ranks."""
        each = self.model.bonds.slots // SPAN
        record = self._record.read(slice(entries * motion.SUMS * each)).reshape(entries, motion.SUMS, each)
        return self.model.team.sum(record.sum(axis=2, dtype=float))

    def read_probes(self, entry: int = 0) -> None:
        if len(self._owner):
            self._read_probes(len(self._owner), entry)

    def readings(self, values: Floats) -> Floats:
        """Each probe, for each entry that was read, given the entries' values."""
        pieces = self._readings.read(slice(len(values) * len(self._owner))).reshape(len(values), len(self._owner))
        totals = np.zeros((len(self._of_values), len(values)))
        np.add.at(totals, self._owner, pieces.T)
        loads = (values[:, None, : self._of_values.shape[1]] * self._of_values).sum(axis=2)
        return self.model.team.sum(totals.T) + loads

    def _place_probes(self, probes: Sequence[Probe], batch: int) -> None:
        bonds, indices, start = self.model.bonds, [np.zeros(0, int)], [0]
        weights: list[Floats] = [np.zeros(0)]
        owner: list[int] = []
        for number, probe in enumerate(probes):
            axis, term = np.nonzero(probe.weight)
            indices.append(axis * bonds.slots + bonds.slot[probe.node[term]])
            weights.append(probe.weight[axis, term])
            ends = [start[-1] + min(first + _PIECE, len(term)) for first in range(0, len(term), _PIECE)]
            start, owner = start + ends, owner + [number] * len(ends)
        self._owner = np.array(owner, int)
        self._of_values = np.reshape(
            [probe.of_values for probe in probes], (len(probes), len(self.model.boundary.keys))
        )
        self._readings = Array(batch * len(owner), self.real)
        self._read_probes = Launch(
            motion.read_probes,
            self.displacement,
            self.force,
            Array.of(np.array(start), np.int32),
            Array.of(np.array([probes[number].unit == "N" for number in owner]), np.int32),
            Array.of(np.concatenate(indices), np.int32),
            Array.of(np.concatenate(weights), self.real),
            self._readings,
        )
