"""Cutting the model into one box for each rank. A box is its lowest cell, and one past its highest."""

from collections.abc import Callable

import numpy as np

from ..array_types import Ints, Mask
from ..errors import InputError
from .domain import Border, Domain
from .processes import Processes


def cut_into_boxes(processes: Processes, shape: Ints, per_plane: Callable[[Ints], list[Ints]]) -> Ints:
    """The box of each rank, with about as many nodes in each.

    It halves the ranks again and again, as `Processes.meetings` joins them. Each cut goes across the axis at which it
    passes the fewest nodes. `per_plane(box)` counts the nodes in each plane of a box, along each axis. It may count
    only some on each rank, as long as each is counted once.
    """
    boxes = np.tile([0 * shape, shape], (processes.count, 1, 1))
    for power in reversed(range((processes.count - 1).bit_length())):
        half = 2**power
        firsts = range(0, processes.count - half, 2 * half)
        counts = processes.communicator.count_up(np.concatenate([np.concatenate(per_plane(boxes[k])) for k in firsts]))
        for first in firsts:
            low, high = boxes[first]
            *along, counts = np.split(counts, np.cumsum(high - low))
            if max(map(len, along)) < 2:
                raise InputError(f"is too coarse for {processes.count} ranks. Use fewer.", "model.spacing")
            share = half / min(2 * half, processes.count - first)
            _, axis, plane = min(_cut(nodes, share, axis) for axis, nodes in enumerate(along) if len(nodes) > 1)
            boxes[first : first + half, 1, axis] = boxes[first + half : first + 2 * half, 0, axis] = low[axis] + plane
    return boxes


def _cut(nodes: Ints, share: float, axis: int) -> tuple[float, int, int]:
    """What it costs to leave this share of the nodes below a plane; the axis; and the plane."""
    below = np.cumsum(nodes)[:-1]
    last = int(np.argmin(np.abs(below - share * nodes.sum())))
    return float(nodes[last] + nodes[last + 1] + abs(below[last] - share * nodes.sum()) / 2), axis, last + 1


def lattice_boxes(processes: Processes, shape: Ints, filled_in: Callable[[Ints], Mask]) -> Ints:
    """`filled_in(box)` says which of a box's cells have a node. Each rank asks it about an equal share of them."""
    if processes.count == 1:
        return np.array([[0 * shape, shape]])
    looked_at = np.array([0 * shape, shape])
    looked_at[:, 0] = shape[0] * (processes.communicator.rank + np.arange(2)) // processes.count
    filled = filled_in(looked_at)

    def per_plane(box: Ints) -> list[Ints]:
        counts = [np.zeros(length, np.int64) for length in box[1] - box[0]]
        if (both := _overlap(box, looked_at)) is not None:
            part = filled[_slices(both - looked_at[0])]
            for axis, within in enumerate(_slices(both - box[0])):
                counts[axis][within] = part.sum(axis=tuple(np.delete(np.arange(len(shape)), axis)))
        return counts

    return cut_into_boxes(processes, shape, per_plane)


def own_box(processes: Processes, boxes: Ints) -> Ints:
    return np.asarray(boxes[processes.communicator.rank])


def lattice_domain(processes: Processes, boxes: Ints, filled: Mask, margins: Ints, reach: int) -> Domain:
    """`filled` is of this rank's box. The cells go beyond it by the `margins`, before and after, of `reach` or more."""
    own, place, shape = own_box(processes, boxes), np.argwhere(filled), tuple(filled.shape + margins.sum(axis=0))
    cell, count = np.ravel_multi_index(tuple((place + margins[0]).T), shape), int(np.prod(shape))
    if processes.count == 1:
        return Domain(cell, count, processes)

    def cells_in(box: Ints) -> Ints:
        return np.ravel_multi_index(np.ix_(*map(np.arange, *(box - own[0] + margins[0]))), shape).ravel()

    borders = tuple(
        Border(rank, cells_in(sent), cells_in(got)) for rank, sent, got in _borders(processes, boxes, reach)
    )

    # Nodes are numbered along each line of the whole lattice in turn, and a line may pass through several boxes.
    per_line = filled.sum(axis=-1)
    whole, before = np.zeros((2, *boxes[:, 1, :-1].max(axis=0)), np.int64)
    for box, counts in zip(boxes, processes.communicator.gather(per_line), strict=True):
        whole[_slices(box[:, :-1])] += counts
        before[_slices(box[:, :-1])] += counts * (box[0, -1] < own[0, -1])
    first = (np.cumsum(whole).reshape(whole.shape) - whole + before)[_slices(own[:, :-1])].ravel()
    skipped = first - np.cumsum(per_line) + per_line.ravel()
    return Domain(cell, count, processes, np.arange(len(cell)) + np.repeat(skipped, per_line.ravel()), borders)


def particle_domain(processes: Processes, index: Ints, reach: int) -> Domain:
    """Every rank has the `index` of every particle: its cell in a lattice. A bond spans `reach` of those at most."""
    looked_at = index[processes.communicator.rank :: processes.count]

    def inside(box: Ints, places: Ints) -> Mask:
        return np.asarray(((places >= box[0]) & (places < box[1])).all(axis=1))

    def per_plane(box: Ints) -> list[Ints]:
        chosen = looked_at[inside(box, looked_at)] - box[0]
        return [np.bincount(column, minlength=length) for column, length in zip(chosen.T, box[1] - box[0], strict=True)]

    boxes = cut_into_boxes(processes, index.max(axis=0) + 1, per_plane)
    seen = np.flatnonzero(inside(_grown(own_box(processes, boxes), reach), index))  # these are the cells
    borders = tuple(
        Border(rank, *(np.flatnonzero(inside(box, index[seen])) for box in both))
        for rank, *both in _borders(processes, boxes, reach)
    )
    cell = np.flatnonzero(inside(own_box(processes, boxes), index[seen]))
    return Domain(cell, len(seen), processes, seen[cell], borders)


def _borders(processes: Processes, boxes: Ints, reach: int) -> list[tuple[int, Ints, Ints]]:
    """For each rank within reach: the part of this rank's box that it sees, and the part of its box that this sees."""
    own, found = own_box(processes, boxes), []
    for rank, box in enumerate(boxes):
        sent, got = _overlap(own, _grown(box, reach)), _overlap(box, _grown(own, reach))
        if sent is not None and got is not None and rank != processes.communicator.rank:
            found.append((rank, sent, got))
    return found


def _grown(box: Ints, reach: int) -> Ints:
    return np.asarray(box + np.array([[-reach], [reach]]))


def _overlap(first: Ints, second: Ints) -> Ints | None:
    both = np.array([np.maximum(first[0], second[0]), np.minimum(first[1], second[1])])
    return both if np.all(both[0] < both[1]) else None


def _slices(box: Ints) -> tuple[slice, ...]:
    return tuple(map(slice, *box))
