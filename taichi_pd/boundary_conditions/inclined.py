"""Nodes that are held along a direction other than an axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..array_types import Floats, Ints, Mask
from ..errors import InputError
from ..parallel import Domain


@dataclass(frozen=True)
class Hold:
    """One direction of one constraint."""

    value: int  # among the boundary's
    direction: Floats
    chosen: Mask


@dataclass(frozen=True, eq=False)
class InclinedSupports:
    """Every hold on these nodes is here, those along the axes too. Arrays are by node, and then by its holds."""

    node: Ints
    value: Ints  # -1 where a node has fewer holds than axes
    direction: Floats
    move: Floats  # the displacement that changes one hold's value by 1, and leaves the others and the free axes alone

    @classmethod
    def of(cls, holds: list[Hold], inclined: Mask, keys: list[str], schedules: list[Any], domain: Domain) -> Any:
        node, dimension = np.flatnonzero(inclined), len(holds[0].direction)
        member = np.column_stack([hold.chosen[node] for hold in holds])
        value, direction = np.full((len(node), dimension), -1), np.zeros((len(node), dimension, dimension))
        (combinations,) = domain.processes.join(np.unique(member, axis=0))
        for combination in np.unique(combinations, axis=0):
            kept = independent([holds[k] for k in np.flatnonzero(combination)], keys, schedules)
            alike = (member == combination).all(axis=1)
            value[alike, : len(kept)] = [hold.value for hold in kept]
            direction[alike, : len(kept)] = [hold.direction for hold in kept]
        return cls(node, value, direction, np.linalg.pinv(direction).swapaxes(1, 2))


def independent(holds: list[Hold], keys: list[str], schedules: list[Any]) -> list[Hold]:
    """A hold that follows from the others is dropped if it agrees with them, and refused if it may not."""
    kept: list[Hold] = []
    for hold in holds:
        others = np.reshape([other.direction for other in kept], (-1, len(hold.direction)))
        shares = hold.direction @ np.linalg.pinv(others)
        if np.linalg.norm(shares @ others - hold.direction) > 1e-6:
            kept.append(hold)
            continue
        involved = [other for other, share in zip(kept, shares, strict=True) if abs(share) > 1e-6]
        same = all(schedules[other.value] == schedules[hold.value] for other in involved)
        if not (same and (schedules[hold.value] == 0 or (len(involved) == 1 and shares.sum() > 0))):
            problem = f"moves nodes that {keys[involved[0].value]} moves differently. Part the two regions."
            raise InputError(problem, keys[hold.value])
    return kept
