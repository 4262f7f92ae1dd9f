"""In a scene with no contact: a warning when bodies, or the faces of a crack, pass through each other."""

from functools import cached_property
from typing import Any

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..discretisation.facets import crack_facets
from ..discretisation.grid import exposed_faces
from ..model.model import Model

_NOTICEABLE = 0.05  # an overlap of faces counts from this share of the greatest motion so far
_APART, _CLOSE = 1.8, 0.7  # spacings: nodes that were so far apart, and come so close, have passed a surface


class OverlapWatch:
    def __init__(self, model: Model) -> None:
        self._model, self._spacing = model, model.keys.model.spacing
        self._motion = 0.0
        self._last: Floats | float = 0.0  # the displacement at the last search
        self.done = model.keys.contact is not None

    def look(self, displacement: Floats, cracked: Mask) -> None:
        """`cracked` has the nodes that may have come to lie on a new surface."""
        domain = self._model.domain
        self._motion = max(self._motion, self._span(displacement))
        if self._model.regions.cracks and self._crack_overlap(displacement) > _NOTICEABLE * self._motion > 0:
            self._warn("the faces of a crack pass through each other")
        elif (
            self._model.materials.group is not None
            and self._joint_overlap(displacement) > _NOTICEABLE * self._motion > 0
        ):
            self._warn("bodies that are not bonded pass through each other")
        elif (
            self._motion > (_APART - _CLOSE) * self._spacing
            and self._span(displacement - self._last) > 0.25 * self._spacing
        ):
            from scipy.spatial import KDTree

            self._last, outer = displacement, self._outermost | cracked
            position = self._model.nodes.position[outer]
            start, now = domain.processes.join(position, position + displacement[outer])
            i, j = KDTree(now).query_pairs(_CLOSE * self._spacing, output_type="ndarray").T
            if np.any(np.linalg.norm(start[i] - start[j], axis=1) > _APART * self._spacing):
                self._warn("bodies or fragments pass through each other")

    def steps_until_next(self, step: int) -> int:
        """In dynamics: soon enough that bodies which keep their mean speed cannot cross unseen."""
        return int(np.clip(step * self._spacing / max(self._motion, 1e-9 * self._spacing), 4, min(8 * step, 200)))

    def _warn(self, problem: str) -> None:
        self.done = True
        mend = "Add an empty [contact] table to the scene, and they will push on each other instead"
        self._model.processes.warn(self._model.scene.file, "contact", f"is missing, and {problem}. {mend}.")

    def _span(self, displacement: Floats) -> float:
        domain = self._model.domain
        return float(np.linalg.norm(domain.max(displacement) - domain.min(displacement)))

    @cached_property
    def _outermost(self) -> Mask:
        model = self._model
        if model.grid is None:
            return np.ones(len(model.nodes), bool)
        return np.asarray(
            exposed_faces(model.grid.cells, model.grid.strides).any(axis=(1, 2)) | (model.precracks.share > 0)
        )

    def _crack_overlap(self, displacement: Floats) -> float:
        if self._model.grid is None:
            return max(self._joint_overlap(displacement), self._image_overlap(displacement))
        node, far, normal = self._across_cracks
        closing = displacement[node] - self._model.grid.cells.spread(displacement, 0, displacement.__mul__)[far]
        return float(self._model.domain.max(np.einsum("na,na->n", closing, normal), 0))

    @cached_property
    def _across_cracks(self) -> tuple[Ints, Ints, Floats]:
        """On a lattice these need no search: each node beside a crack, the cell across it, and the normal."""
        model = self._model
        assert model.grid
        joined = ~exposed_faces(model.grid.cells, model.grid.strides)
        facets = crack_facets(model.nodes.position, joined, model.keys.model.rules, model.regions.cracks)
        far = model.domain.cell[facets.node] + np.sign(facets.face).astype(int) @ model.grid.strides
        return facets.node, far, facets.normal

    def _image_overlap(self, displacement: Floats) -> float:
        """Of the faces of a crack on a plane of symmetry."""
        nodes, facets = self._model.nodes, self._model.regions.facets
        on_plane = nodes.symmetry.height(nodes.position[facets.node] + facets.offset) < 0.1 * self._spacing
        return float(nodes.domain.max((-2 * displacement[facets.node] * nodes.symmetry.side)[on_plane], 0))

    def _joint_overlap(self, displacement: Floats) -> float:
        node, links = self._joints
        (moved,) = self._model.processes.join(displacement[node])
        return float(-(links.gap + np.einsum("na,na->n", links.terms @ moved, links.normal)).min(initial=0))

    @cached_property
    def _joints(self) -> tuple[Ints, Any]:
        """The facets' nodes, and the links that contact would make at the start."""
        from .search import body_links
        from .surface import Surface, curvatures

        model, still = self._model, np.zeros_like(self._model.nodes.position)
        facets = model.regions.facets
        surface = Surface.place(model, facets, curvatures(model, facets), still, still)
        return facets.node, body_links(surface, 0.0, self._spacing, self._spacing)
