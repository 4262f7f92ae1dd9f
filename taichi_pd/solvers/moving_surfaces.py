"""Keeping contact, and pressures and moments under finite strain, up to date with where the surfaces are.

Between two updates every link has a fixed normal and fixed weights, so its force follows from a potential.
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..array_types import Floats
from ..boundary_conditions.loads import Moment, Pressure
from ..contact.search import Links, body_links, image_links, rigid_links, softened
from ..contact.surface import Surface, across, curvatures, fracture_facets, turned
from ..discretisation.facets import Facets
from ..hashing import mix
from ..kernels import contact_forces
from ..kernels.bond_stiffness import closing_shares
from ..kernels.contact_forces import LinkTable
from ..kernels.postprocessing import BROKEN, DAMAGE, bond_results, deformation_gradients
from ..kernels.system import System
from ..lanes.table import BondList
from ..model.time_step import contact_allowance

_TYPICAL_OVERLAP = 1e-5  # spacings. A link with a gap as small as this is half closed, for a first guess.
_RESTRAINT = 0.1  # of the normal force for each spacing: keeps a part with no friction from drifting within one solve
_STICKS = 1e20
_FOUND, _ROUNDING = 1e-10, 1e-14  # how well a facet's place is known: in spacings, and of the greatest coordinate


class MovingSurfaces:
    def __init__(self, system: System) -> None:
        self._system, self._model = system, system.model
        self.spacing, self._at_rest = self._model.keys.model.spacing, not self._model.keys.solver.has_inertia
        self._facets = self._model.regions.facets if self._model.keys.has_contact else None
        self._curvature = np.zeros(0) if self._facets is None else curvatures(self._model, self._facets)
        still = np.zeros(len(self._model.boundary.keys))
        self._earlier: tuple[Floats, Floats] = system.nodes.get(system.displacement), still
        self._committed: LinkTable | None = None

    @property
    def links(self) -> tuple[Any, Any]:
        """All that `update` sets, to be put back later."""
        return self._system.contact, self._system.loads.follower_shapes if self._model.boundary.followers else None

    @links.setter
    def links(self, links: tuple[Any, Any]) -> None:
        self._system.contact, follower_shapes = links
        if follower_shapes is not None:
            self._system.loads.set_followers(follower_shapes)

    def commit(self, values: Floats) -> None:
        """The present state is one to keep. Friction goes on from here, and cracks that have opened get their faces."""
        system, model = self._system, self._model
        self._earlier = system.nodes.get(system.displacement), values.copy()
        self._committed = self._present_table()
        if self._facets is not None:
            self._facets = Facets.join([model.regions.facets, fracture_facets(model, self._parted())])

    def _present_table(self) -> LinkTable | None:
        contact = self._system.contact
        return replace(contact.table, memory=contact.memory()) if contact else None

    def _parted(self) -> BondList:
        """The broken bonds between immediate neighbours, but for those that still keep their two nodes apart."""
        system, model, displacement = self._system, self._model, self._earlier[0]
        near = model.bonds.ends(np.flatnonzero(system.bonds.has_history()), False, model.bonds.near)
        broken = near[bond_results(system, near)[DAMAGE] >= BROKEN]
        moved = model.domain.in_cells(displacement, broken.far_cell) * broken.signs - displacement[broken.node]
        resists = system.bonds.evaluate(closing_shares, 1, broken)[0] > 0.5
        return broken[~resists | (np.linalg.norm(moved, axis=1) > 0.3 * self.spacing)]

    def update(self, values: Floats, stick: bool = False, gently: bool = False) -> float:
        """For the system's present displacement. With `stick`, a link that is closed cannot slip.

        `gently` is for dynamics, just after a commit: no link may gain energy. Returns what the links have lost.
        """
        system, model = self._system, self._model
        if model.keys.is_finite and model.boundary.followers:
            system.loads.set_followers(np.array([self._followed(load) for load in model.boundary.followers.values()]))
        if self._facets is None:
            return 0.0
        surface = self._place(system.nodes.get(system.displacement), model.keys.is_finite)
        links = self._links(surface, values, self.spacing)
        links = softened(links, surface, surface.modulus * contact_allowance(model.keys.model.rules))
        table = self._tabulate(surface, links, values, stick, gently)
        system.set_links(table)
        return (self._committed.energy() if self._committed else 0.0) - table.energy()

    def may_pass_through(self, displacement: Floats, values: Floats) -> bool:
        """Whether surfaces near each other move so far, since the last commit, that contact could be missed."""
        (before, earlier_values), dimension = self._earlier, self._system.dimension
        rigid = [(values - earlier_values)[body.first_value :][:dimension] for body in self._model.boundary.rigid]
        travel = self._span(self._system.nodes.unpack(displacement) - before, rigid)
        if self._facets is None or travel < 0.5 * self.spacing:
            return False
        links = self._links(self._place(before, False), earlier_values, min(travel, 8 * self.spacing))
        return travel > 8 * self.spacing or len(links) > 0

    def steps_until_update(self, step: int, last_interval: int) -> int:
        """In dynamics: as many as keep surfaces that are near each other from sliding by a tenth of a spacing."""
        system, model, longest = self._system, self._model, min(2 * last_interval, 64)
        moves = np.diff(model.boundary.values((step + np.arange(longest + 1)) * model.time_step), axis=0)
        rigid = [move[body.first_value :][: system.dimension] for body in model.boundary.rigid for move in moves]
        per_step = self._span(system.nodes.get(system.velocity) * model.time_step, rigid)
        allowed = (0.1 if system.contact or model.boundary.followers else 0.4) * self.spacing
        return max(int(allowed / max(per_step, allowed / longest)), 1)

    def save(self) -> tuple[dict[str, Floats], dict[str, Any]]:
        """Arrays by node, and arrays that every process has whole."""
        system, by_node, whole = self._system, {}, {}
        if self._model.boundary.followers:
            by_node["pressures"] = system.loads.follower_shapes.reshape(-1, len(self._model.nodes)).T
        table = self._committed  # the links of a quasi-static row are not those that its path goes on from
        if not self._at_rest:
            table = self._present_table()
        if table:
            whole = {f"links_{field.name}": getattr(table, field.name) for field in fields(table)}
        return by_node, whole

    def restore(self, arrays: dict[str, Any]) -> None:
        """Takes what `save` gave out of the dict."""
        system = self._system
        if "pressures" in arrays:
            system.loads.set_followers(
                np.ascontiguousarray(arrays.pop("pressures").T).reshape(system.loads.follower_shapes.shape)
            )
        system.contact = None
        if "links_key" in arrays:
            system.set_links(LinkTable(*(arrays.pop(f"links_{field.name}") for field in fields(LinkTable))))

    def _span(self, of_nodes: Floats, others: Sequence[Floats]) -> float:
        """The greatest difference between any two of these vectors, or a little more."""
        domain = self._model.domain
        ends = np.array([domain.max(of_nodes), domain.min(of_nodes), *others])
        return float(
            np.linalg.norm(np.ptp(np.vstack([ends * signs for signs in self._model.nodes.symmetry.signs]), axis=0))
        )

    def _followed(self, load: Pressure | Moment) -> Floats:
        count, system = len(self._model.nodes), self._system
        if isinstance(load, Moment):
            return load.shape(count, system.nodes.get(system.displacement))
        return load.shape(count, turned(self._gradients(load.facets), load.facets.face))

    def _gradients(self, facets: Facets) -> Floats:
        nodes, which = np.unique(facets.node, return_inverse=True)
        return deformation_gradients(self._system, nodes)[which]

    def _place(self, displacement: Floats, turn: bool) -> Surface:
        assert self._facets is not None
        gradients = self._gradients(self._facets) if turn else None
        curvature = np.pad(self._curvature, (0, len(self._facets) - len(self._curvature)))  # fractures come last
        return Surface.place(self._model, self._facets, curvature, displacement, self._earlier[0], gradients)

    def _links(self, surface: Surface, values: Floats, reach: float) -> Links:
        keys, spacing, parts = self._model.keys, self.spacing, []
        if keys.contact is not None:
            parts.append(body_links(surface, keys.contact.friction, reach, spacing))
            symmetry = self._model.nodes.symmetry
            parts += [image_links(surface, symmetry, axis, reach, spacing, keys.is_finite) for axis in symmetry.axes]
        for body in self._model.boundary.rigid:
            moved = values[body.first_value :][: keys.model.dimension]
            parts.append(rigid_links(surface, body, moved, reach, spacing, keys.is_finite, self._at_rest))
        return Links.join(parts)

    def _tabulate(self, surface: Surface, links: Links, values: Floats, stick: bool, gently: bool) -> LinkTable:
        def motion(displacement: Floats, values: Floats) -> Floats:
            of_partner = np.append(values, 0.0)[np.where(rigid, links.partner[:, None] + np.arange(dimension), -1)]
            return np.asarray(links.terms @ displacement - of_partner)

        dimension, rigid, spacing = self._system.dimension, links.partner[:, None] >= 0, self.spacing
        key, gap = mix(surface.key[links.facet], (links.partner + 1).astype(np.uint64)), links.gap
        # Surfaces that were drawn to touch must not press on each other by the rounding of their coordinates.
        gap = np.where(np.abs(gap) > _FOUND * spacing + _ROUNDING * np.abs(self._model.nodes.bounds).max(), gap, 0.0)
        stretch, pressed = np.zeros((len(links), dimension)), np.zeros(len(links))
        if old := self._committed:
            _, now, then = np.intersect1d(key, old.key, return_indices=True)
            ratio = np.sqrt(old.numbers[then, contact_forces.STIFFNESS] / np.maximum(links.stiffness[now], 1e-300))
            stretch[now] = across(old.memory[then, :dimension], links.normal[now]) * np.minimum(ratio, 1)[:, None]
            pressed[now] = old.overlap()[then] * ratio
        if gently:  # a small error in placing a facet is far more than its elastic overlap, and would be an explosion
            gap = np.maximum(gap, -pressed)

        overlap, closed = np.maximum(-gap, 0), 1 / (1 + np.maximum(gap, 0) / (_TYPICAL_OVERLAP * spacing))
        numbers = np.zeros((len(links), contact_forces.NORMAL))
        numbers[:, contact_forces.GAP], numbers[:, contact_forces.STIFFNESS] = gap, links.stiffness
        numbers[:, contact_forces.FRICTION], numbers[:, contact_forces.CLOSED] = links.friction, closed
        numbers[:, contact_forces.LIMIT] = links.friction * (np.where(closed > 0.5, _STICKS, 0) if stick else overlap)
        numbers[:, contact_forces.RESTRAINT] = self._at_rest * _RESTRAINT * links.stiffness * overlap / spacing
        terms = links.terms.tocoo()
        return LinkTable(
            key=key,
            link=terms.row,
            number=surface.number[terms.col],
            weight=terms.data,
            partner=links.partner,
            numbers=np.hstack([numbers, links.normal, motion(surface.displacement, values)]),
            memory=np.hstack([stretch, motion(surface.earlier, self._earlier[1])]),
        )
