"""Which nodes a region names."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ..array_types import Floats, Mask
from ..errors import InputError, suggest
from ..geometry.cracks import Cut
from ..geometry.solids import NUDGE, Solid, nudged
from ..inputs.section import shown
from ..law.family import Neighbourhood
from ..scene.shapes import Nearest, Shape
from .facets import Facets, find_facets
from .grid import Grid
from .nodes import Nodes


class Regions:
    def __init__(
        self, nodes: Nodes, solids: list[Solid], rules: Neighbourhood, grid: Grid | None, cracks: Sequence[Cut]
    ) -> None:
        self._faces = grid.faces if grid and rules.surface_correction else None
        self.nodes, self._domain, self.solids, self.rules = nodes, nodes.domain, solids, rules
        self.grid, self.cracks, self.spacing, self.horizon = grid, cracks, rules.spacing, rules.horizon

    @cached_property
    def facets(self) -> Facets:
        """The whole free surface."""
        return find_facets(self.solids, self.nodes, self.grid, self.rules, self.cracks)

    def holds_nodes(self, region: str | Shape | Nearest) -> bool:
        return not isinstance(region, Shape) or self._domain.any(self.inside(region))

    def select(self, region: str | Shape | Nearest) -> Mask:
        if isinstance(region, str):
            chosen = self._named(region)
        elif isinstance(region, Nearest):
            chosen = self.nearest(region.point)
        else:
            chosen = self.inside(region)
        if not self._domain.any(chosen):
            low, high = (", ".join(f"{x:.4g}" for x in corner) for corner in self.nodes.bounds)
            raise InputError(
                f"holds no nodes. They lie at cell centres {self.rules.spacing:g} m apart, "
                f"from ({low}) to ({high}) m: move or widen the region."
            )
        return chosen

    def nearest(self, point: Sequence[float], cuts: Sequence[Cut] = ()) -> Mask:
        """The nearest node that no crack parts from the point. Of equally near ones, the first."""
        distance = np.linalg.norm(self.nodes.position - point, axis=1)
        close = np.flatnonzero(distance <= self.rules.horizon)
        for cut in cuts:
            close = close[~cut.crosses(np.tile(point, (len(close), 1)), self.nodes.position[close])]
        rounded = np.full(len(distance), np.inf)
        rounded[close] = np.rint(distance[close] / (NUDGE * self.rules.spacing))
        chosen = self._domain.first_least(rounded)
        if not self._domain.any(chosen):
            raise InputError(f"is {self._domain.min(distance):.3g} m from any node. Move it onto a body.")
        return chosen

    def group(self, body: int, name: str) -> Mask:
        """The nodes in a group's cells, and the layer nearest to its faces, edges and vertices."""
        chosen, samples = self.group_parts(body, name)
        own = np.flatnonzero(self.nodes.body == body)
        if len(samples):
            from scipy.spatial import KDTree

            samples, position = nudged(samples, self.spacing), self.nodes.position[own]
            distance, nearest = KDTree(position).query(samples, [*range(1, 9)] if self.solids[body].seams else [1])
            for column, node in zip(distance.T, nearest.T, strict=True):
                close = np.flatnonzero(column <= self.rules.horizon)
                column[close[self.across_seams(samples[close], position[node[close]])]] = np.inf
            distance, nearest = distance.min(axis=1), nearest[np.arange(len(samples)), distance.argmin(axis=1)]
            mine = (distance == self._domain.processes.least(distance)) & (distance <= self.rules.horizon)
            chosen[own[nearest[mine]]] = True
        return chosen

    def across_seams(self, start: Floats, end: Floats) -> Mask:
        """A mesh's group lies on one face of the mesh's own cracks."""
        crossed = [solid.seams.crosses(start, end) for solid in self.solids if solid.seams]
        return np.asarray(np.any([np.zeros(len(start), bool), *crossed], axis=0))

    def lines(self, name: str) -> list[Floats]:
        """The polylines that the line elements of a group make."""
        if not (found := self.find_group(name)):
            raise InputError("is the name of a body. Name a group of line elements in its mesh.")
        geometry: Any = self.solids[found[0]].geometry
        return list(geometry.lines(found[1]))

    def group_parts(self, body: int, name: str) -> tuple[Mask, Floats]:
        """The nodes in a group's cells; and points close together on its faces, edges and vertices."""
        geometry: Any = self.solids[body].geometry
        if name not in (known := getattr(geometry, "group_names", [])):
            raise InputError(f"the body has no group {shown(name)}. {suggest(name, known)}")
        chosen = self.nodes.body == body
        chosen[chosen], samples = geometry.group(name, self.nodes.position[chosen])
        return chosen, samples

    def flat_layer(self, layer: Mask) -> tuple[float, Floats] | None:
        """The area and normal of some nodes, if they are a flat layer at a surface. The area is volume over depth."""
        spacing, position = self.rules.spacing, self.nodes.position[layer]
        weight = self.nodes.volume[layer] if self._faces is None else np.full(len(position), self.rules.cell_volume)
        volume = float(self._domain.sum(weight))
        if self.grid is None:  # particles have a size of their own
            spacing = (volume / self._domain.sum(layer) / self.rules.thickness) ** (1 / self.rules.dimension)
        centre = self._domain.sum(weight[:, None] * position) / volume
        spread = self._domain.sum(np.einsum("n,na,nb->nab", weight, position - centre, position - centre)) / volume
        spread[np.abs(spread) < NUDGE * spacing**2] = 0  # keeps the axes of a square patch on the lattice's
        variance, axes = np.linalg.eigh(spread)
        extent = np.sqrt(12 * np.abs(variance) + spacing**2)  # exact for whole rows of cells
        is_compact = volume > 0.75 * extent.prod() * self.rules.thickness
        for depth, normal in zip(extent, axes.T, strict=True):
            aligned, height = np.abs(normal).max() > 1 - NUDGE, (position - centre) @ normal
            beyond = [side * normal * (depth / 2 + spacing) for side in (1, -1)]
            if is_compact:
                is_face = self._is_solid(centre + beyond[0], spacing) != self._is_solid(centre + beyond[1], spacing)
            elif is_face := (aligned or not self.grid) and depth < min(1.1 * self.horizon, extent.max() / 3):
                # The end of a tube or of an I-beam has one section all through, which goes on behind it.
                layers = round(depth / spacing)
                outer = self._domain.sum(weight[height > (layers / 2 - 1) * spacing]) * layers / volume
                shares = [self._share_in_solid(position - np.outer(height, normal) + step) for step in beyond]
                is_face = abs(outer - 1) < 0.05 and np.ptp(shares) > 0.9
            if is_face:
                # A sloping layer is ragged, so the product of its sides is nearer the truth than its volume.
                if aligned and self._faces:  # the cells at its rim may be wider or narrower than a spacing
                    widths = self._faces.extents(*self.nodes.position.shape)[layer].sum(axis=2, dtype=float)
                    volume = float(self._domain.sum(weight * widths[:, np.abs(normal) < 0.5].prod(axis=1)))
                return float((volume if aligned else extent.prod() * self.rules.thickness) / depth), normal
        return None

    def _share_in_solid(self, points: Floats) -> float:
        inside = np.any([solid.contains(self.nodes.symmetry.folded(points)) for solid in self.solids], axis=0)
        return float(self._domain.sum(inside) / self._domain.sum(np.ones(len(points))))

    def _is_solid(self, point: Floats, spacing: float) -> bool:
        return self._domain.any(
            np.linalg.norm(self.nodes.position - self.nodes.symmetry.folded(point), axis=1) < spacing
        )

    def inside(self, shape: Shape) -> Mask:
        """Nodes on the boundary count."""
        margin, position = NUDGE * self.rules.spacing, self.nodes.position
        low, high = shape.bounds()
        close = np.flatnonzero(np.all((position >= low - margin) & (position <= high + margin), axis=1))
        chosen = np.zeros(len(position), bool)
        chosen[close] = shape.contains(np.clip(position[close], low, high))
        close = close[~chosen[close]]
        for corner in product((-margin, margin), repeat=len(low)):
            chosen[close] |= shape.contains(position[close] + corner)
        return chosen

    def _named(self, name: str) -> Mask:
        if found := self.find_group(name):
            if (mesh := self.solids[found[0]].mesh) and mesh.is_ambiguous(found[1]):
                problem = (
                    f"has a set of elements and another of nodes that are both called {found[1]}, and both are used"
                )
                mend = f'Write "{name}.elements" or "{name}.nodes".'
                self._domain.processes.warn("", f"bodies.{self.solids[found[0]].name}.shape", f"{problem}. {mend}")
            return self.group(*found)
        return np.asarray(self.nodes.body == [solid.name for solid in self.solids].index(name))

    def find_group(self, name: str) -> tuple[int, str] | None:
        """The body and the group that a name stands for; or None, if it is the name of a body."""
        bodies = [solid.name for solid in self.solids]
        if name in bodies:
            return None
        groups = [
            (i, group) for i, solid in enumerate(self.solids) for group in getattr(solid.geometry, "group_names", [])
        ]
        matches = [(body, group) for body, group in groups if name in (group, f"{bodies[body]}.{group}")]
        if len(matches) > 1:
            raise InputError(f'several bodies have that group. Say whose, as "{bodies[matches[0][0]]}.{name}".')
        if not matches:
            raise InputError(
                f"there is no body or group {shown(name)}. {suggest(name, bodies + [g for _, g in groups])}"
            )
        return matches[0]
