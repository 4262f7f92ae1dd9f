"""All that knows of MPI ranks. The rest of the package reaches it through the names here, which work on one rank too.

`Domain` has the operations on nodes, such as sums and the halo exchange. `Processes` has those on files and machines.
"""

from .domain import Domain
from .processes import Processes, alone, launched
from .slabs import own_planes

__all__ = ["Domain", "Processes", "alone", "launched", "own_planes"]
