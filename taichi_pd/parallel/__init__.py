"""All that knows of MPI ranks. The rest of the package reaches it through the names here, which work on one rank too.

`Domain` has the operations on nodes, such as sums and the halo exchange. `Processes` has those on files and machines.
"""

from .boxes import lattice_boxes, lattice_domain, own_box, particle_domain
from .domain import Domain
from .processes import Meeting, Processes, alone, launched

__all__ = [
    "Domain",
    "Meeting",
    "Processes",
    "alone",
    "lattice_boxes",
    "lattice_domain",
    "launched",
    "own_box",
    "particle_domain",
]
