"""What L-BFGS has learned of the energy's curvature, and the direction that follows from it.

Iteration i starts at the residual rᵢ, to which the preconditioner responds with zᵢ, and goes tᵢ times its direction dᵢ.
Its move is sᵢ = tᵢdᵢ, and the gradient changes by yᵢ = rᵢ − rᵢ₊₁. The method needs no more of those vectors than the
products d·r and z·r, so this file has none of them. It uses lists, since NumPy is slow on a handful of numbers.
"""

from dataclasses import dataclass
from operator import mul

from ..kernels.lbfgs_vectors import Products


@dataclass
class _Iteration:
    place: int  # in the bank
    slopes: list[float]  # d·r, for its own residual and each later one
    works: list[float]  # z·r, likewise
    step: float = 0.0

    def move_times_change(self, later: int) -> float:
        """s·y, with the y of this iteration or of one so many later."""
        return self.step * (self.slopes[later] - self.slopes[later + 1])


class Curvature:
    def __init__(self, memory: int) -> None:
        self._memory, self._work = memory, 0.0  # z·r at the present residual
        self._past: list[_Iteration] = []  # oldest first

    @property
    def places(self) -> int:
        """How many of the bank's are in use."""
        return len(self._past)

    def clear(self) -> None:
        self._past = []

    def depart(self, slope: float) -> int:
        """Begin an iteration, with a direction that has this product with the residual. Returns its place."""
        place = self._past.pop(0).place if self.places == self._memory else self.places
        self._past.append(_Iteration(place, [slope], [self._work]))
        return place

    def arrive(self, found: Products, step: float) -> None:
        """End it, at the residual that `found` is of."""
        self._work = found.response
        for past in self._past:
            past.slopes.append(found.bank[2 * past.place])
            past.works.append(found.bank[2 * past.place + 1])
        self._past[-1].step = step

    def restart(self, found: Products) -> None:
        """The loads have changed, so the last iteration's change of gradient is lost. The others still hold."""
        self._work = found.response
        for past in self._past:
            past.slopes[-1], past.works[-1] = found.bank[2 * past.place : 2 * past.place + 2]
        if self._past:
            self._past[-1].step = 0.0

    def direction(self) -> tuple[float, list[float]]:
        """Its product with the residual, and the weights that `Bank.step` takes. This is the two-loop recursion."""
        past, now = self._past, self.places
        works = [[*(past[j].works[i - j] for j in range(i)), *own.works] for i, own in enumerate(past)]
        works.append([*(each.works[-1] for each in past), self._work])
        convex = [i for i in range(now) if past[i].move_times_change(0) > 0]

        first, of_responses, of_directions = [0.0] * now, [0.0] * now + [1.0], [0.0] * now
        for i in reversed(convex):
            taken = sum(first[j] * past[i].move_times_change(j - i) for j in range(i + 1, now))
            first[i] = (past[i].step * past[i].slopes[-1] - taken) / past[i].move_times_change(0)
            of_responses[i] -= first[i]
            of_responses[i + 1] += first[i]
        for i in convex:
            along = sum(map(mul, of_responses, works[i])) - sum(map(mul, of_responses, works[i + 1]))
            along += sum(of_directions[j] * (past[j].slopes[i - j] - past[j].slopes[i - j + 1]) for j in range(i))
            of_directions[i] = past[i].step * (first[i] - along / past[i].move_times_change(0))

        slope = sum(map(mul, of_responses, works[now])) + sum(
            map(mul, of_directions, (each.slopes[-1] for each in past))
        )
        weights = [1.0] + [0.0] * 2 * now
        if not slope > 0:  # rounding has misled it
            for each in past:
                each.step = 0.0
            return self._work, weights
        weights[0] = of_responses[now]
        for each, *pair in zip(past, of_directions, of_responses, strict=False):
            weights[1 + 2 * each.place : 3 + 2 * each.place] = pair
        return slope, weights
