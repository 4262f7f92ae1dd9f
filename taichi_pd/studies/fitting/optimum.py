"""Least squares over runs of a scene, and what the curve says of the values that it finds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import least_squares

from ...array_types import Floats
from .unknowns import Unknown

Trials = Callable[[Sequence[Floats]], list[Floats | None]]  # the residuals at each of some places; None if a run failed

_PROBE = 0.04  # of a place, for slopes. A crack advances node by node, so a smaller one would measure that roughness.
_SETTLED = 3e-3  # a step as short as this ends the search
_GAIN = 0.01  # and so does one that takes less than this share off the sum of squares
_STEPS = 30
_ALIKE = 0.995  # the correlation from which two keys cannot be told apart


@dataclass(frozen=True, eq=False)
class Optimum:
    place: Floats
    residuals: Floats
    slopes: Floats  # of the residuals, by place; taken here or at the step before
    settled: bool


class _Settled(Exception):
    pass


def minimise(
    unknowns: list[Unknown], trials: Trials, workers: int, report: Callable[[Floats, Floats], None]
) -> Optimum:
    """The start must be a run that succeeds."""
    low, high = np.array([[unknown.place(end) for end in (unknown.low, unknown.high)] for unknown in unknowns]).T
    place = np.zeros(len(unknowns))
    (first,) = trials([place])
    assert first is not None
    best, slopes = (place, first), None

    def probes(place: Floats, side: int = 1) -> list[Floats]:
        step = np.minimum(_PROBE, (high - low) / 4)
        step = side * np.where(place + step <= high, step, -step)
        return list(np.clip(place + np.diag(step), low, high))

    def residuals(place: Floats) -> Floats:
        nonlocal best
        if slopes is not None and np.abs(place - best[0]).max() < _SETTLED:
            raise _Settled
        found = trials([place, *probes(place)[: workers - 1]])[0]  # idle workers start on the slopes
        if found is None:
            return np.full(len(first), np.nan)  # the optimiser then takes a shorter step
        if (gain := 1 - found @ found / max(float(best[1] @ best[1]), 1e-300)) > 0 and slopes is not None:
            short, best = np.abs(place - best[0]).max() < _PROBE, (place.copy(), found)
            report(*best)
            if gain < _GAIN and short:
                raise _Settled
        return found

    def jacobian(place: Floats) -> Floats:
        nonlocal slopes
        here, *beside = trials([place, *probes(place)])
        assert here is not None
        slopes = np.zeros((len(first), len(place)))
        for k, (probe, found) in enumerate(zip(probes(place), beside, strict=True)):
            if found is None:
                probe = probes(place, -1)[k]
                (found,) = trials([probe])
            if found is not None and probe[k] != place[k]:
                slopes[:, k] = (found - here) / (probe[k] - place[k])
        return slopes

    report(*best)
    try:
        settled = least_squares(residuals, place, jacobian, (low, high), max_nfev=_STEPS, gtol=1e-12).status > 0
    except _Settled:
        settled = True
    return Optimum(*best, jacobian(best[0]) if slopes is None else slopes, settled)


def judge(unknowns: list[Unknown], optimum: Optimum) -> tuple[dict[str, float | None], list[str]]:
    """Each value's standard error, in SI; and what the user must be told."""
    slopes, misses, notes = optimum.slopes, optimum.residuals, []
    sizes = np.linalg.norm(slopes, axis=0)
    felt = sizes > 1e-3 * np.sqrt(len(misses))  # a large change must move the curve by a thousandth of its peak
    unit = slopes * felt / np.maximum(sizes, 1e-300)
    inverse = np.linalg.inv(unit.T @ unit + 1e-10 * np.eye(len(sizes)))
    # Neighbouring misses are alike where the model is at fault, and then count as fewer.
    alike = np.clip(misses[1:] @ misses[:-1] / max(float(misses @ misses), 1e-300), 0, 0.95)
    variance = misses @ misses / max(len(misses) - len(sizes), 1) * (1 + alike) / (1 - alike)
    spread, errors = np.sqrt(variance * np.diag(inverse)) / np.maximum(sizes, 1e-300), {}
    correlation = np.abs(inverse) / np.sqrt(np.outer(np.diag(inverse), np.diag(inverse)))
    for k, unknown in enumerate(unknowns):
        value, key = unknown.value(optimum.place[k]), unknown.key
        errors[key] = float(spread[k] * unknown.per_place(value)) if felt[k] else None
        bound = min(unknown.low, unknown.high, key=lambda end: abs(unknown.place(end) - optimum.place[k]))
        if not felt[k]:
            notes.append(f"The curve hardly depends on {key}, so its value is not determined.")
        elif abs(unknown.place(bound) - optimum.place[k]) < 4 * _SETTLED:
            side = "lower" if bound == unknown.low else "upper"
            notes.append(f"{key} ended on its {side} bound, {unknown.written(bound)}. The best value may lie beyond.")
        elif spread[k] > 0.5 and np.sum(correlation[k] > _ALIKE) == 1:
            notes.append(f"The curve says little about {key}: see its uncertainty.")
    for j, k in combinations(range(len(unknowns)), 2):
        if correlation[j, k] > _ALIKE:
            pair = f"{unknowns[j].key} and {unknowns[k].key}"
            notes.append(f"The curve cannot tell {pair} apart. Measure one of them, and vary the other.")
    if not optimum.settled:
        notes.append(f"The search had not settled after {_STEPS} steps. Fit again, from the scene that it wrote.")
    return errors, notes
