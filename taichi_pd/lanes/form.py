"""What is frozen into the kernels that loop over bonds. Models of one form use the same compiled kernels."""

from dataclasses import dataclass
from functools import cached_property

from ..backend.compile_time import CompileTimeObject
from ..law.calibrated import LawForm
from ..law.node_calibrated import NodeLawForm
from ..law.tensors import SYMMETRIC

# A crack just beside a plane of symmetry would have its image as a twin, where the whole specimen has one crack. So
# nodes near a plane publish a bond stress that is this much greater, which delays their bonds, but for those across it.
BESIDE_PLANE = 1.02
# Of the channel `relaxing`, for the increment at hand: the share by which bonds relax, the flow that it comes from,
# and the node's mean stress.
SHARE, FLOW, MEAN_STRESS = range(3)
RELAXED_WIDTH = 4  # numbers that a bond keeps for its node laws. kernels/added_strain.py says what they are.
UNKEPT, KEPT, FLOWING = range(3)
"""A node's bonds keep none of those; or they do, but no node of theirs has flowed yet; or one may have."""
RELAXED_START, RELAXING, MIXED, RELAXED_COLUMNS = range(4)  # of each block, in a `RelaxedStorage`


@dataclass(frozen=True)
class BondForm(CompileTimeObject):
    dimension: int
    laws: tuple[LawForm, ...]
    has_scatter: bool  # nodes have strength factors
    has_compression_limit: bool  # some law leaves its elastic range in compression too
    finite: bool = False  # stretch and direction are those of the deformed bond
    has_poisson: bool = False  # nodes add a strain that gives a Poisson's ratio of the scene's own
    has_imposed: bool = False  # the scene imposes strains
    mirrored: tuple[int, ...] = ()  # the axes that have a plane of symmetry
    node_laws: tuple[NodeLawForm, ...] = ()
    has_plain_nodes: bool = True  # some have no node law

    def any_law_reads(self, name: str) -> bool:
        return any(name in law.reads for laws in (self.laws, self.node_laws) for law in laws)

    @property
    def reads_temperature(self) -> bool:
        """Without imposed strains it is zero everywhere."""
        return self.has_imposed and self.any_law_reads("temperature")

    @property
    def node_history(self) -> tuple[str, ...]:
        """The variables of node laws that bond laws read."""
        return tuple(dict.fromkeys(name for law in self.laws for name in law.node_history))

    @property
    def is_mixed(self) -> bool:
        """Whether a bond may join a node that has a law to one that has none."""
        return bool(self.node_laws) and self.has_plain_nodes

    @property
    def adds_strain(self) -> bool:
        """Whether a bond's law may see another strain than the bond's own."""
        return self.has_imposed or self.added_components > 0

    @property
    def added_components(self) -> int:
        """Of the strain that nodes add to their bonds. Poisson's ratio alone needs only the same in all directions."""
        return self.components if self.node_laws else int(self.has_poisson)

    @property
    def counts_dissipation(self) -> bool:
        return all(law.counts_dissipation for laws in (self.laws, self.node_laws) for law in laws)

    @property
    def reads_stress(self) -> bool:
        return any(law.reads_stress for law in self.laws)

    @property
    def interlocks(self) -> bool:
        return any(law.interlocks for law in self.laws)

    @property
    def reads_dilatation(self) -> bool:
        return any(law.reads_dilatation for law in self.laws)

    @property
    def components(self) -> int:
        """Of a symmetric tensor."""
        return len(SYMMETRIC[self.dimension])

    @cached_property
    def channels(self) -> dict[str, range]:
        """The values that a node publishes for its neighbours, each with a number for each of its components.

        The stress is the tensor of bond stress, then the greatest and the least principal stress, and then 1 if either
        is outside some law's `principal_stress_range`. The nodes' history likewise ends with 1 if it is outside
        some `node_history_range`. kernels/crack_faces.py explains `bearing` and `crack`, and
        kernels/added_strain.py those from `added` on.
        """
        sizes = {
            "displacement": self.dimension,
            "strength": int(self.has_scatter),
            "stress": (self.components + 3) * self.reads_stress,
            "imposed": int(self.has_imposed),
            "dilatation": int(self.reads_dilatation),
            "position": self.dimension * self.any_law_reads("position"),
            "temperature": int(self.reads_temperature),
            "node_history": len(self.node_history) + bool(self.node_history),
            "bearing": self.dimension * self.interlocks,
            "crack": (self.dimension + 1) * self.interlocks,
            "slip": (self.dimension + 1) * self.interlocks,
            "added": self.added_components,
            "settled": self.added_components * bool(self.laws),
            "relaxing": 3 * bool(self.node_laws),
            "modulus": int(self.is_mixed),
        }
        channels, first = {}, 0
        for name, size in sizes.items():
            channels[name], first = range(first, first + size), first + size
        return channels

    @property
    def history_width(self) -> int:
        return max((len(law.history) for law in self.laws), default=0)

    @property
    def written(self) -> tuple[str, ...]:
        """The history variables that go to the VTU files."""
        return tuple(dict.fromkeys(name for law in self.laws for name in law.written))
