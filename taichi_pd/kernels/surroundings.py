"""What laws see of the nodes around them. It lags, so that a search has one energy to minimise."""

import numpy as np

from ..array_types import Floats
from ..lanes.bond_storage import BondStorage
from ..lanes.node_storage import NodeStorage
from .contribution import Evaluation, Memory
from .crack_faces import CrackFaces
from .nodal_stress import NodalStress
from .node_strains import NodeStrains

_LAGGED = {"stress": "stress", "dilatation": "dilatation", "poisson": "added"}  # channels, by their stored names


class Surroundings:
    """As one packed vector they are the virial, the added strain, and what node laws have `present`.

    That vector is linear in the displacement while the body is elastic, so a guess can carry it on.
    """

    def __init__(
        self,
        nodes: NodeStorage,
        bonds: BondStorage,
        stress: NodalStress | None,
        strains: NodeStrains,
        faces: CrackFaces | None,
    ) -> None:
        self._faces = faces
        self._nodes, self._bonds, self._stress, self._strains, self._laws = nodes, bonds, stress, strains, strains.laws
        self._settles = bool(bonds.form.channels["settled"])
        sizes = bonds.form.components * bool(stress), len(bonds.form.channels["settled"])
        self._ends = np.cumsum(sizes) * nodes.size

    def last(self) -> Floats:
        """Those of the last evaluation, which must have taken the virial."""
        parts = [self._stress.virial()] if self._stress else []
        parts += [self._nodes.pack(self._bonds.published("added").T).ravel()] if self._settles else []
        parts += [self._laws.present.read()] if self._laws else []
        return np.concatenate([np.zeros(0), *parts])

    def with_last_history(self, surroundings: Floats) -> Floats:
        """These, but with the node history of the last evaluation."""
        assert self._laws
        first = self._laws.layout.present.history.start * self._nodes.size
        return np.append(surroundings[: self._ends[-1] + first], self._laws.present.read(slice(first, None)))

    def show(self, surroundings: Floats, time_step: float) -> None:
        """Have the laws see these from now on, wherever the nodes go, and this time since the last commit."""
        virial, added, present = np.split(surroundings, self._ends)
        self._bonds.set_clock(time_step, is_uncommitted=True)
        if self._stress:
            self._stress.update_from(virial)
        if self._settles:
            self._bonds.publish("settled", self._nodes.unpack(added))
        if self._laws:
            self._laws.expect(present)

    def put_back(self, surroundings: Floats) -> None:
        """The nodes' strains, as the evaluation that gave these left them. The displacement must be that one's too."""
        _, added, present = np.split(surroundings, self._ends)
        self._strains.add_forces(Evaluation(Memory.IGNORED))
        if self._laws:
            self._laws.present.write(present)
        if self._settles:
            self._bonds.publish("added", self._nodes.unpack(added))

    def catch_up(self, stress: bool) -> None:
        """In dynamics: have the laws see those of the last evaluation; with its `stress`, if it took the virial."""
        if self._settles:
            self._bonds.copy_published("added", "settled")
        if stress and self._stress:
            self._stress.update()
        if self._laws:
            self._laws.expect()

    def lagged(self) -> dict[str, Floats]:
        """By node: what the next evaluation of the forces takes over from the last. A checkpoint must hold it."""
        channels = self._bonds.form.channels
        own = {name: self._bonds.published(channel) for name, channel in _LAGGED.items() if channels[channel]}
        for part in (self._laws, self._faces):
            own |= part.lagged() if part else {}
        return own

    def restore_lagged(self, arrays: dict[str, Floats]) -> None:
        """Takes those of `lagged` out of the dict."""
        for name, channel in _LAGGED.items():
            if self._bonds.form.channels[channel]:
                self._bonds.publish(channel, arrays.pop(name))
        for part in (self._laws, self._faces):
            if part:
                part.restore_lagged(arrays)
        self.catch_up(stress=False)
