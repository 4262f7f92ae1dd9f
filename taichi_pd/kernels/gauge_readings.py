"""Reading the probes that look inside the material. A kernel finds a number for each part, and another reduces them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import taichi as ti

from ..array_types import Floats, Ints
from ..backend.arrays import Array
from ..backend.compile_time import counted, each
from ..backend.launch import Buffer, Launch, Static, View, kernel
from ..boundary_conditions.gauges import BarGauge, RegionGauge, SectionGauge
from ..law.tensors import SYMMETRIC
from .postprocessing import NEAREST, STRESS, crack_width, examine, openings_of
from .system import System
from .weighted_sums import vector_at

_PIECE = 256  # terms that one task reduces


def attach_gauges(system: System) -> None:
    for number, probe in enumerate(system.model.probes.values()):
        if isinstance(gauge := probe.gauge, RegionGauge):
            system.probes.gauges[number] = _of_region(system, gauge)
        elif isinstance(gauge, SectionGauge):
            system.probes.gauges[number] = _Section(system, gauge)
        elif isinstance(gauge, BarGauge):
            assert system.bars
            system.probes.gauges[number] = _Reduction(system, *system.bars.stresses(gauge.segments), 1.0, greatest=True)


class _Reduction:
    """The sum of some weighted entries of an array, over all processes; or the one of greatest size."""

    def __init__(
        self, system: System, source: Array, place: Ints, weight: Floats | float, greatest: bool = False,
        prepare: Callable[[], None] = lambda: None,
    ) -> None:  # fmt: skip
        self._pieces, self._greatest, self._prepare = len(place) // _PIECE + 1, greatest, prepare
        self._record, self._processes = Array(system.batch * self._pieces, system.real), system.model.processes
        terms = Array.of(place, np.int32), Array.of(weight * np.ones(len(place)), system.real)
        self._launch = Launch(_reduce, source, *terms, self._record, len(place), self._pieces, int(greatest))

    def take(self, entry: int) -> None:
        self._prepare()
        self._launch(entry)

    def collect(self, entries: int) -> Floats:
        pieces = self._record.read(slice(entries * self._pieces)).reshape(entries, -1).astype(float)
        if not self._greatest:
            return self._processes.add_up(pieces.sum(axis=1))
        high, low = self._processes.greatest(pieces.max(axis=1)), self._processes.least(pieces.min(axis=1))
        return np.where(high >= -low, high, low)


def _of_region(system: System, gauge: RegionGauge) -> _Reduction:
    model, count, near = system.model, len(gauge.node), NEAREST * system.model.keys.model.spacing
    is_width, out = gauge.quantity == "crack_width", Array(count, system.real)
    near = near if is_width else max(near, model.bonds.near)
    tensors = np.zeros(1) if is_width else gauge.tensors(model.nodes, model.bonds, near)
    arrays = Array.of(system.nodes.places(gauge.node), np.int32), Array.of(tensors, system.real), out
    launch = Launch(_at_nodes, gauge.quantity, system.bonds, *arrays, count, near)
    return _Reduction(system, out, np.arange(count), 1.0, is_width, launch)


class _Section:
    def __init__(self, system: System, gauge: SectionGauge) -> None:
        self._system, self._gauge, self._contact = system, gauge, None
        ends, vectors = gauge.on_bonds(system.model.bonds)
        out = Array(len(ends), system.real)
        launch = Launch(_in_bonds, system.bonds.listed(ends), Array.of(vectors, system.real), out)
        self._lasting = self._parts = [_Reduction(system, out, np.arange(len(ends)), 1.0, prepare=launch)]
        if system.bars and system.model.reinforcement:
            self._lasting.append(self._dot(system.bars.push, gauge.on_bars(system.model.reinforcement.bars)))

    def take(self, entry: int) -> None:
        if (contact := self._system.contact) is not self._contact:
            self._contact, self._parts = contact, list(self._lasting)  # type: ignore[assignment]
            if contact:
                table = contact.table
                weights = self._gauge.on_links(table.link, table.number, table.weight, len(table))
                self._parts.append(self._dot(contact.push, weights * (table.partner[:, None] < 0)))
        for part in self._parts:
            part.take(entry)

    def collect(self, entries: int) -> Any:
        return sum(part.collect(entries) for part in self._parts)

    def _dot(self, source: Array, weights: Floats) -> _Reduction:
        return _Reduction(self._system, source, np.flatnonzero(weights), weights[weights != 0])


@kernel
def _reduce(
    source: Buffer, place: Buffer, weight: Buffer, record: Buffer, count: int, pieces: int, greatest: int, entry: int
) -> None:
    for piece in each(counted(0, pieces, 32)):
        total, largest = 0.0, 0.0
        for k in range(piece * _PIECE, ti.min((piece + 1) * _PIECE, count)):
            term = weight[k] * source[place[k]]
            total, largest = total + term, ti.select(ti.abs(term) > ti.abs(largest), term, largest)
        record[entry * pieces + piece] = ti.select(greatest, largest, total)


@kernel
def _at_nodes(
    quantity: Static, nodes: View, place: Buffer, tensors: Buffer, out: Buffer, count: int, near: float
) -> None:
    pairs = ti.static(SYMMETRIC[nodes.form.dimension])
    for i in each(counted(0, count, 64)):
        node, total, openings = nodes.at(place[i]), 0.0, ti.Vector([0.0, 0.0])
        if ti.static(quantity == "crack_width"):
            if node.status:
                for bond in each(node.bonds()):
                    if bond.stiffness > 0:
                        openings = ti.max(openings, openings_of(bond, examine(bond, True)[0], near))
            total = crack_width(openings)
        else:
            for bond in each(node.bonds()):
                if bond.stiffness > 0:
                    weight = 0.0
                    for k, pair in ti.static(enumerate(pairs)):
                        weight += (
                            tensors[i * nodes.form.components + k] * bond.direction[pair[0]] * bond.direction[pair[1]]
                        )
                    if ti.static(quantity == "stress"):
                        total += weight * bond.stiffness * bond.length**2 * examine(bond, True)[0][STRESS] / 2
                    elif bond.length <= near:
                        total += weight * bond.volume * bond.elongation / bond.length
        out[i] = total


@kernel
def _in_bonds(listed: View, vectors: Buffer, out: Buffer) -> None:
    dimension = ti.static(listed.form.dimension)
    for k, bond in each(listed.bonds()):
        tension = bond.stiffness * bond.length * examine(bond, True)[0][STRESS]
        out[k] = tension * vector_at(vectors, k * dimension, dimension).dot(ti.Vector(bond.pull))
