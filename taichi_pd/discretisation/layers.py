"""Bonds that pass through several materials. Along such a bond the materials are springs in series."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..array_types import Floats, Ints
from ..geometry.solids import nudged
from ..hashing import hash_rows
from .material_map import Contrast, MaterialMap
from .regions import Regions

_HALVINGS = 8  # of half a spacing or so, in finding where the material changes
_NOTICEABLE = 0.25  # spacings. A bond that grazes less of a third material keeps its law.
_MOST_STRETCH = 4  # only a bond that lies almost along the boundary comes to this, and it carries little
_AT_ONCE = 100_000  # bonds


class Layers:
    """The boundaries are the true ones, and not those between the cells."""

    def __init__(self, materials: MaterialMap, regions: Regions, locate: Callable[[Floats], Ints], known: Ints) -> None:
        """`locate` gives an index into `known` for each point. That has its phase, or −1 to ask the bodies."""
        self._materials, self._regions, self._locate, self._known = materials, regions, locate, known
        self._count = len(materials.compliance)

    def bonds(
        self, start: Floats, end: Floats, classes: Ints, kind: Ints, shifted: list[Floats] | None = None
    ) -> tuple[Ints, Floats]:
        """The kind and the modulus of each. `classes` are those of both ends, and `kind` is what they alone give.

        `shifted` has the `shifts` of both ends, if those are known.
        """
        shifted = shifted or [self.shifts(start, classes[0] // 2), self.shifts(end, classes[1] // 2)]
        materials, found = self._materials, [(kind[:0], np.zeros(0))]
        table = materials.classes(np.zeros(len(materials.material), bool))[1]
        for first in range(0, len(kind), _AT_ONCE):
            part = slice(first, first + _AT_ONCE)
            own, far = classes[:, part]
            shifts = shifted[0][part], shifted[1][part]
            share, each = self._shares(start[part] + shifts[0], end[part] + shifts[1]), np.arange(len(own))
            share *= table[own[:, None], 2 * np.arange(self._count)] > 0  # to it, what is not bonded is empty space
            share[each, own // 2] += 1e-12
            share[each, far // 2] += 1e-12
            # A bond may cut a corner through empty space, as beside a pad. It must be no stiffer for that.
            empty = (1 - share.sum(axis=1)) * np.where(share > 0, materials.compliance, 0).max(axis=1)
            series = 1 / (share @ materials.compliance + empty) / _stretch(end[part] - start[part], *shifts)

            # A bond that steps over a thin layer must not outlast those that end in it.
            share[:, materials.is_grain] = share[each, own // 2] = share[each, far // 2] = 0
            length = share.max(axis=1) * np.linalg.norm(end[part] - start[part], axis=1)
            kinds = np.array([table[ends, 2 * share.argmax(axis=1)] for ends in (own, far)])
            priority = (materials.law[kinds] > 0) * len(materials.law) + kinds
            through = np.take_along_axis(kinds, priority.argmax(axis=0)[None], 0)[0]
            through = np.where((own | far) % 2, kind[part], through)  # the bonds of held nodes stay elastic
            new = np.where(
                (length > _NOTICEABLE * self._regions.spacing) & (materials.law[through] >= 0), through, kind[part]
            )
            # Rounding must not set a bond apart from its like, since equal families are stored once.
            differs = materials.is_in_series[new] & ~np.isclose(series, materials.modulus[new], 1e-9, 0)
            found.append((new, np.where(differs, series, materials.modulus[new])))
        kinds, moduli = map(np.concatenate, zip(*found, strict=True))
        return kinds, moduli

    def extents(self, points: Floats, phase: Ints) -> Floats:
        """By point, axis and side: how many spacings its own phase goes on for, if another comes within one."""
        unit = np.eye(points.shape[1])[:, None] * [[-1], [1]]
        if len(points) * 2 * len(unit) > _AT_ONCE:
            return np.concatenate(list(map(self.extents, np.array_split(points, 2), np.array_split(phase, 2))))
        start = np.repeat(points, 2 * len(unit), axis=0)
        share = self._shares(start, (points[:, None, None] + self._regions.spacing * unit).reshape(start.shape))
        own = share[np.arange(len(start)), np.repeat(phase, 2 * len(unit))]
        return np.where(share.sum(axis=1) > own, np.maximum(own, 1e-3), np.inf).reshape(*points.shape, 2)

    def shifts(self, points: Floats, phase: Ints) -> Floats:
        """From each node to the point that it stands for, which is half a spacing clear of a stiffer material.

        Otherwise its bonds on that side would be far stiffer than the rest, and would take all of the strain that
        Poisson's ratio adds.
        """
        shifts, materials = np.zeros(points.shape), self._materials
        if not (asked := materials.has_added_strain[phase]).any():
            return shifts
        _, first, each = np.unique(hash_rows(points[asked].view(np.int64)), True, True)
        points, phase, spacing = points[asked][first], phase[asked][first], self._regions.spacing
        extents = self.extents(points, phase)
        clear = np.nan_to_num(extents.mean(axis=2), posinf=0.5)  # in a thin layer, it goes to the middle
        lacking = np.maximum(clear - extents[..., 0], 0) - np.maximum(clear - extents[..., 1], 0)
        lacking *= np.abs(lacking) > 0.5**_HALVINGS / 4  # less is only the error in finding the boundary
        normal = np.where(lacking > 0, 1 / extents[..., 0], 0) - np.where(lacking < 0, 1 / extents[..., 1], 0)
        normal /= np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), 1e-9)
        other = self._phase_at(points - 0.6 * spacing * normal)
        contrast = np.where(other < 0, 0, np.maximum(1 - materials.compliance[other] / materials.compliance[phase], 0))
        shifts[asked] = (normal * (spacing * contrast * (lacking * normal).max(axis=1))[:, None])[each.ravel()]
        return shifts

    def _shares(self, start: Floats, end: Floats) -> Floats:
        """Of each bond's length, by phase. Both of its ends get the same answer."""

        def phase(bond: Any, along: Any) -> Ints:
            along = np.reshape(along, (-1, 1))
            return self._phase_at((1 - along) * start[bond] + along * end[bond])

        count = 2 ** int(np.ceil(np.log2(2 * self._regions.horizon / self._regions.spacing)))
        phases, width = np.array([phase(slice(None), k / count) for k in range(count + 1)]), 1 / count
        bond, low = np.tile(np.arange(len(start)), count), np.repeat(np.arange(count) / count, len(start))
        left, right, shares = phases[:-1].ravel(), phases[1:].ravel(), np.zeros(len(start) * (self._count + 1))
        for halving in range(_HALVINGS + 1):
            done = (left == right) | (halving == _HALVINGS)
            for ends in (left, right):
                shares += np.bincount(bond[done] * (self._count + 1) + ends[done] + 1, None, len(shares)) * width / 2
            bond, low, left, right, width = bond[~done], low[~done], left[~done], right[~done], width / 2
            middle = phase(bond, low + width)
            bond, low = np.tile(bond, 2), np.append(low, low + width)
            left, right = np.append(left, middle), np.append(middle, right)
        return shares.reshape(len(start), self._count + 1)[:, 1:]

    def _phase_at(self, points: Floats) -> Ints:
        """It is −1 outside every body."""
        points = self._regions.nodes.symmetry.folded(points)
        phase = self._known[self._locate(nudged(points, self._regions.spacing))]
        if (asked := phase < 0).any():
            phase[asked] = self._materials.phase_at(points[asked])
        return np.asarray(phase)


def _stretch(vector: Floats, own: Floats, far: Floats) -> Floats:
    """How much more of the boundary's normal a bond spans, once its ends are shifted."""
    change = far - own
    span = np.einsum("ba,ba->b", vector, change)
    return np.clip(
        1 + np.divide((change**2).sum(axis=1), span, np.zeros(len(span)), where=span != 0),
        1 / _MOST_STRETCH,
        _MOST_STRETCH,
    )


def contrast_terms(weight: Floats, modulus: Floats, own: Floats, far: Floats) -> Floats:
    """What bonds add to their nodes' sums, from the compliances of the materials at their two ends."""
    return np.array([weight, weight * modulus * own, weight * modulus * (own + far) / 2])


def contrast_of(sums: Floats) -> Contrast:
    """From the `contrast_terms`, summed by node."""
    return Contrast(*np.divide(sums[1:], sums[0], np.ones(sums[1:].shape), where=sums[0] > 0))
