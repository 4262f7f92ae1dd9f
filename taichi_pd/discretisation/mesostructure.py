"""Seeded randomness: scattered strength and aggregates. Neither depends on how the model is split."""

import math
from collections import defaultdict
from itertools import product

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree

from ..array_types import Floats, Ints
from ..errors import InputError
from ..geometry.solids import NUDGE, Solid
from ..hashing import mix
from ..inputs.limits import AGGREGATES
from ..law.family import Neighbourhood
from ..scene.schema import Aggregates, Scatter

_ATTEMPTS = 20_000  # to place one aggregate


def strength_factors(scatter: Scatter, position: Floats, spacing: float) -> Floats:
    """Weibull factors with a mean of 1, drawn from a hash of the patch that each node is in."""
    state = np.full(len(position), scatter.seed, np.uint64)
    for patch in np.floor(position / max(scatter.size or spacing, NUDGE * spacing) + NUDGE).astype(np.int64).T:
        state = mix(state, patch.astype(np.uint64))
    uniform = ((mix(state, 1) >> np.uint64(11)) + 0.5) / 2**53
    power = brentq(lambda p: math.gamma(1 + 2 * p) / math.gamma(1 + p) ** 2 - 1 - scatter.variation**2, 0, 1)
    return np.asarray((-np.log(uniform)) ** power / math.gamma(1 + power))


def aggregate_colours(grains: Aggregates, solid: Solid, position: Floats, rules: Neighbourhood) -> Ints:
    """0 for a node outside the aggregates. Two aggregates that a bond could join have different colours."""
    centres, radii = place_aggregates(grains, solid, rules)
    nodes, others = KDTree(position), KDTree(centres)
    colours, node_colour = np.zeros(len(radii), int), np.zeros(len(position), int)
    for grain, (centre, radius) in enumerate(zip(centres, radii, strict=True)):
        close = np.array(others.query_ball_point(centre, radius + radii[0] + rules.horizon))
        close = close[np.linalg.norm(centres[close] - centre, axis=1) <= radius + radii[close] + rules.horizon]
        colours[grain] = min(set(range(1, len(close) + 1)) - set(colours[close]))
        node_colour[nodes.query_ball_point(centre, radius)] = colours[grain]
    return node_colour


def place_aggregates(grains: Aggregates, solid: Solid, rules: Neighbourhood) -> tuple[Floats, Floats]:
    """Largest first, each at the first random place where it is inside the body and clear of the others."""
    random = np.random.default_rng(grains.seed)
    radii = _graded_radii(grains, solid.volume(200_000), rules)
    low, high = solid.geometry.bounds()
    around = np.array(list(product((-1, 0, 1), repeat=rules.dimension)))
    rim = np.array(list(product((-2, -1, 0, 1, 2), repeat=rules.dimension)), float)
    rim /= np.maximum(np.linalg.norm(rim, axis=1, keepdims=True), 1)
    bins: dict[tuple[int, ...], list[int]] = defaultdict(list)
    centres, width = np.zeros((len(radii), rules.dimension)), 2.1 * radii[0]
    for grain, radius in enumerate(radii):
        for _ in range(_ATTEMPTS if np.all(high - low > 2 * radius) else 0):
            centre = random.uniform(low + radius, high - radius)
            home = (centre // width).astype(int)
            close = bins[tuple(home)]
            clear = np.all(np.linalg.norm(centres[close] - centre, axis=1) > 1.05 * (radii[close] + radius))
            if clear and solid.contains(centre + radius * rim).all():
                break
        else:
            share = grains.fraction * np.sum(radii[:grain] ** rules.dimension) / np.sum(radii**rules.dimension)
            raise InputError(f"is more than fits: {share:.2f} went in. Lower it, or use smaller diameters.", "fraction")
        centres[grain] = centre
        for neighbour in home + around:
            bins[tuple(neighbour)].append(grain)
    return centres, radii


def _graded_radii(grains: Aggregates, body_volume: float, rules: Neighbourhood) -> Floats:
    """On Fuller's curve the volume that passes a sieve grows as the root of its size."""
    least, most = sorted(grains.diameters)
    if least < 2 * rules.spacing:
        raise InputError(f"go below two spacings. Make the least {2 * rules.spacing:g} m or more.", "diameters")
    unit_ball, wanted = np.pi / (2 * rules.dimension), grains.fraction * body_volume
    diameters, filled = [], 0.0
    while True:
        diameter = (math.sqrt(most) - filled / max(wanted, 1e-300) * (math.sqrt(most) - math.sqrt(least))) ** 2
        volume = unit_ball * diameter**rules.dimension
        if filled + volume / 2 > wanted:
            break
        diameters.append(diameter)
        filled += volume
        if len(diameters) > AGGREGATES:
            raise InputError(f"make more than {AGGREGATES} aggregates. Raise the least.", "diameters")
    if not diameters:
        raise InputError("are too large for the body. Lower the greatest.", "diameters")
    return np.array(diameters) / 2
