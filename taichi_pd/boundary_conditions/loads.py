"""How a load is spread over the nodes."""

from ..array_types import Floats
from ..discretisation.regions import Regions
from ..scene.schema import Load


def load_shape(load: Load, regions: Regions, mass: Floats) -> Floats:
    """The force on each node, for a unit of the load's value."""
    chosen, nodes = regions.select(load.on), regions.nodes
    share = chosen * (mass if load.kind == "acceleration" else nodes.volume)
    if load.kind in ("force", "traction"):
        share /= nodes.domain.sum(share)
    if load.kind == "traction":
        share *= regions.layer_area(chosen)
    return share
