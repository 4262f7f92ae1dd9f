"""Finding the equilibrium at a stage of the loading, from a good first guess."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..array_types import Floats
from ..kernels import motion
from ..kernels.system import FRICTION, System
from ..scene.schema import QuasiStatic
from .control import ProbeControl, SecantEstimates
from .equilibrium import Equilibrium, OutsideTrustRegion, Unconverged
from .guess import ElasticGuess, multiple
from .lbfgs import Lbfgs
from .loading import Stage
from .relaxation import Relaxation

# From a symmetric guess the minimiser would keep to a symmetric crack, even where that is unstable.
_LOPSIDED = 2.5e-3
_SETTLED = 2e-3  # of the loads: if finding the surfaces anew upsets the equilibrium by less, that was the last time
_ROUNDS = 25
_NUDGE = 5e-3  # of the elastic energy


@dataclass(frozen=True, eq=False)
class Point:
    """An equilibrium. Vectors are packed."""

    stage: Stage
    values: Floats  # of the boundary
    displacement: Floats
    external: Floats
    readings: Floats
    elastic: float
    dissipated: float
    reactions: Floats  # those that do work by themselves
    friction: float  # taken since the last commit
    load: float = 0.0  # the norm of the loads and reactions


class PathFinder:
    def __init__(self, system: System, keys: QuasiStatic, controlled: int | None, surfaces: Any) -> None:
        """`controlled` is the probe that the steered value must make follow its schedule, if any."""
        self.system, self.problem = system, Equilibrium(system, keys.tolerance)
        self.minimiser = (Relaxation if keys.method == "relaxation" else Lbfgs)(self.problem)
        self._limit = keys.max_iterations or self.minimiser.default_iterations
        self._boundary, self._elastic = system.model.boundary, ElasticGuess(self.problem, self.minimiser)
        self._steered = np.arange(len(self._boundary.keys)) == self._boundary.steered
        self._lopsided = np.tile(system.nodes.pack(1 + _LOPSIDED * system.model.imperfection()), system.dimension)
        self._control, self._surfaces, self._spacing = None, surfaces, system.model.keys.model.spacing
        if controlled is not None:
            self._control = ProbeControl(self.problem, self._elastic, controlled, int(np.argmax(self._steered)))

    def settle(self, stage: Stage, guess: Floats) -> Point:
        """The equilibrium at the first stage."""
        zero = np.zeros(len(self._steered))
        return self.find(stage, Point(Stage(), zero, guess, guess, zero, 0.0, 0.0, zero, 0.0), None)

    def find(
        self,
        stage: Stage,
        base: Point,
        other: Point | None,
        allow_jump: bool = True,
        review: Callable[[Point], None] | None = None,
    ) -> Point:
        """The equilibrium at `stage`, with trial history. Without `allow_jump`, it must lie near the first guess.

        A long search may show `review` where it has got to, so that it can be given up.
        """
        self.minimiser.forget()
        values, change, extrapolated = self._predict(stage, base, other)
        if base.dissipated > 0 and not self.system.stress:  # laws that read the stress have an imperfection already
            change = change * self._lopsided
        guess = base.displacement + change
        moved, largest = self.system.model.processes.greatest([np.abs(change).max(), np.abs(guess).max()])
        for body in self._boundary.rigid:
            moved = max(moved, *np.abs(values - base.values)[body.first_value :][: self.system.dimension])
        reach = max(moved, 0.02 * largest) or np.inf

        def solve(start: Floats) -> None:
            if self._control:
                minimise = partial(self.minimiser.solve, reach, self._limit)
                self._control.follow(start, values, stage.time, stage.amount, minimise, allow_jump)
            else:
                self.problem.pose(start, values, stage.time)
                trust_radius = np.inf if allow_jump or not moved else max(10 * moved, 0.3 * largest)
                look = (lambda: review(self.measure(stage, values))) if review and not self._surfaces else None
                self.minimiser.solve(reach, self._limit, trust_radius, look)

        if self._surfaces:
            self._follow_surfaces(solve, guess, values, stage.time, extrapolated, allow_jump)
        else:
            self._predict_stress(guess, values)
            solve(guess + self._nudge(guess, values, base))
        return self.measure(stage, values)

    def _nudge(self, guess: Floats, values: Floats, base: Point) -> Floats | float:
        """Under finite strain, a push along the body's softest modes. Without it a straight column would stay so."""
        system, model = self.system, self.system.model
        if not (model.keys.is_finite and isinstance(self.minimiser, Lbfgs) and base.elastic > 0 >= base.dissipated):
            return 0.0
        self._place(guess, values)
        uneven = model.nodes.volume * (1 + np.outer([1.0, -1.3, 1.7][: system.dimension], model.imperfection()))
        force = system.nodes.pack(uneven * ~model.boundary.held).ravel()
        mode = self.minimiser.response(force)
        largest, (energy,) = model.processes.greatest_and_sums(np.abs(mode).max(), [force @ mode / 2])
        scale = np.sqrt(_NUDGE * base.elastic / energy) if energy > 0 else 0.0
        return scale * mode if scale * largest < 0.02 * model.extent else 0.0  # or else some part is loose

    def _follow_surfaces(
        self, solve: Callable[[Floats], None], guess: Floats, values: Floats, time: float, good: bool, allow_jump: bool
    ) -> None:
        """Solve with the surfaces' normals and the limits of friction fixed, find them anew, and repeat."""
        problem = self.problem

        def upset_by_update(stick: bool) -> float:
            if not allow_jump and self._surfaces.may_pass_through(guess, values):
                raise OutsideTrustRegion
            self._place(guess, values)
            self._surfaces.update(values, stick)
            problem.pose(guess, values, time)
            return problem.unbalanced / (problem.scale or 1)

        # A guess that is far from the balance, as where a gap has just closed, would show the laws a false stress.
        if predicted := upset_by_update(stick=not good) < 0.5:
            self._predict_stress(guess, values)
        drifts, settled = 0, max(_SETTLED, 2 * problem.tolerance)  # a solve leaves that much by itself
        for _ in range(_ROUNDS):
            solve(guess)
            start, guess = guess, self.system.displacement.read().astype(float)
            drifts += bool(self.system.model.processes.greatest(np.abs(guess - start).max()) > self._spacing / 2)
            if drifts > 2:
                break
            if not predicted:
                self._predict_stress(guess, values)
            predicted = True
            if upset_by_update(stick=False) <= settled or problem.unbalanced <= problem.rounding_force:
                solve(guess)
                return
            self.minimiser.forget()
        raise Unconverged("the surfaces move on each time that their contacts and pressures are found anew")

    def _place(self, displacement: Floats, values: Floats) -> None:
        self.system.displacement.write(displacement)
        self.system.prescribe(values)
        self.system.advance()

    def _predict_stress(self, guess: Floats, values: Floats) -> None:
        """Laws see the nodes' stress, and their added strain, as at the first guess. So a step has one energy."""
        system = self.system
        if system.stress or system.bonds.form.channels["settled"]:
            self._place(guess, values)
            # The stress and the laws depend on each other. Starting from the elastic stress yields no bond needlessly.
            for linear in (True, False, False):
                system.bond_forces(linear=linear, stress=True)
                self.problem.evaluations += 1

    def measure(self, stage: Stage, values: Floats, commit: bool = False, moved: bool = True) -> Point:
        """The present displacement as a point, with no spring."""
        system = self.system
        system.prescribe(values)
        system.advance()
        system.bond_forces(commit=commit, energy=True, moved=moved)
        system.balance(energy=True, time=stage.time, commit=commit)
        system.probes.take()
        self.problem.evaluations += 1
        sums = system.sums()[0]
        if not np.isfinite(sums).all():
            raise Unconverged("an energy is not finite")
        displacement, external = (vector.read().astype(float) for vector in (system.displacement, system.external))
        elastic, dissipated, friction = sums[[motion.STORED, motion.DISSIPATED, FRICTION]].tolist()
        readings, reactions = system.readings(values[None])[0], system.reactions()[0, : self._boundary.first_pressure]
        load = float(np.sqrt(sums[motion.EXTERNAL]))
        return Point(stage, values, displacement, external, readings, elastic, dissipated, reactions, friction, load)

    def steered_force(self, point: Point) -> float:
        """The force of the steered value, counted positive where it would raise its schedule's amount."""
        return float(point.readings[-1] * (np.sign(self._control.gain) if self._control else 1))

    def save(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """What it has learned of the body: plain values, and packed vectors."""
        values: dict[str, Any] = {}
        vectors = {}
        if self._elastic.last:
            values["elastic"], vectors["elastic"] = self._elastic.last[0].tolist(), self._elastic.last[1]
        if self._control:
            estimates = self._control.estimates
            values["control"] = [estimates.gain, estimates.slope]
            vectors |= {} if estimates.response is None else {"response": estimates.response}
        return values, vectors

    def restore(self, values: dict[str, Any], vectors: dict[str, Floats]) -> None:
        if "elastic" in values:
            self._elastic.last = np.array(values["elastic"]), vectors["elastic"]
        if self._control and "control" in values:
            self._control.estimates = SecantEstimates(
                values["control"][0], values["control"][1], vectors.get("response")
            )

    def _predict(self, stage: Stage, base: Point, other: Point | None) -> tuple[Floats, Floats, bool]:
        """The values at `stage`, the move from `base`, and whether that is along the line through `other`."""

        def from_base(values: Floats, stage: Stage) -> Floats:
            """In what the scene fixes: under probe control, that is the probe and not the constraint."""
            return np.where(self._steered, stage.amount - base.stage.amount, values - base.values)

        values = np.where(self._steered, stage.amount, self._boundary.values(np.array([stage.time]))[0])
        wanted = from_base(values, stage)
        if other is not None and (share := multiple(wanted, from_base(other.values, other.stage))) is not None:
            if self._control:
                values = np.where(self._steered, base.values + share * (other.values - base.values), values)
            return values, share * (other.displacement - base.displacement), True
        if self._surfaces:  # what touches may have changed since the last elastic guess
            self._place(base.displacement, base.values)
            self._surfaces.update(base.values, stick=True)
            self._elastic.last = None
        if self._control:
            values = np.where(self._steered, base.values + wanted / self._control.gain, values)
        return values, self._elastic.change(values - base.values), False
