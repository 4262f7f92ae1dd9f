"""Testing a node law on single points. Tensors are packed as `tensors.dyad` is."""

import numpy as np

from ...array_types import Floats
from ...backend.device import start_any
from ...kernels.single_node import Answers, SingleNodes
from ...law.node_calibrated import CalibratedNodeLaw
from ...law.tensors import SYMMETRIC, dyad, repeats
from .verdicts import AGREE, LawReport, lost_energy_problem, make_checks

CHECKS = {
    "finite": "nothing is NaN",
    "stiffness": "the first slope is the stated stiffness",
    "repeat": "a second call at the same strain and time changes nothing",
    "dissipation": "dissipation never falls",
    "rotation": "a turned strain gives the turned stress",
}
_OPTIONAL = {"is_elastic": "it is elastic wherever is_elastic says so"}
_STEPS = 1200  # of each path
_NAMES = "xx", "yy", "zz", "xy", "yz", "xz"
_XX, _YY, _ZZ, _XY = np.eye(6)[:4]
_ALL_ROUND = _XX + _YY + _ZZ
_SMALL = 1e-9  # strain, at which a law should still be elastic
_USUAL = 2e-4  # strain, which stands for that at yield if a law has none
_BENT = 1e-3  # of its stress: a law that is this far from linear has yielded
_FURTHEST = 10  # times the strain at yield, that a path goes


class NodeTrial:
    def __init__(self, law: CalibratedNodeLaw, duration: float) -> None:
        self._law, device, self._time_step = law, start_any(), duration / _STEPS
        self._nodes, self._rounding = SingleNodes(law, device), float(np.finfo(device.real).eps)
        self._compliance = np.linalg.inv(law.stiffness)
        ways = np.array([_XX, -_XX, _XY])
        usual = _USUAL / np.linalg.norm(ways @ self._compliance, axis=1)
        found = self._first_yield(ways)
        pull, push, shear = np.where(np.isfinite(found), found, usual)
        self._sides = push * np.array([0.25, 0.5, 1.0])

        # Each path prescribes one component of the strain, and the other five of the stress.
        rising, along = np.linspace(0, 1, _STEPS + 1), self._compliance[0, 0]
        cycles = np.interp(rising, np.linspace(0, 1, 8), [0, 0.25, -0.25, 0.5, -0.5, 1, -1, 0])
        confined = np.minimum(10 * rising, 1)  # the pressure comes first
        squeezed = -confined * (self._compliance[0] @ _ALL_ROUND) / _FURTHEST
        shortening = 2 * along * push * (rising - confined / 10)
        paths = {
            "uniaxial tension": (0, along * pull * rising, 0.0),
            "uniaxial compression": (0, -along * push * rising, 0.0),
            "shear": (3, self._compliance[3, 3] * shear * rising, 0.0),
            **{f"triaxial {side / 1e6:.3g} MPa": (0, side * squeezed - shortening, side) for side in self._sides},
            "cyclic": (0, along * np.where(cycles > 0, pull, push) * cycles / 2, 0.0),
        }
        self._names, self._driven = list(paths), np.array([path[0] for path in paths.values()])
        driven, sides = (np.array([path[k] for path in paths.values()]) for k in (1, 2))
        wanted = -confined[:, None, None] * sides[:, None] * _ALL_ROUND
        self._strain = self._follow(_FURTHEST * driven.T, wanted)
        self._answers = self._replay(self._strain)

    def report(self) -> LawReport:
        skipped = {}
        checks = {
            "finite": self._finite,
            "stiffness": self._stiffness,
            "repeat": self._repeat,
            "dissipation": self._dissipation,
            "rotation": self._rotation,
        }
        stiffness, claims = self._law.stiffness, CHECKS
        if self._law.form.knows_when_elastic:
            checks["is_elastic"], claims = self._is_elastic, CHECKS | _OPTIONAL
        if not np.allclose(stiffness @ _TURN, _TURN @ stiffness, 0, 1e-6 * stiffness.max()):
            skipped["rotation"] = "its stiffness says that it is not isotropic"
        failures, skipped = make_checks(checks, skipped)
        paths = {name: self._along(number) for number, name in enumerate(self._names)}
        lost = (self._work() - self._answers.energy)[:, -1]
        name = self._law.form.record.kind.__name__
        return LawReport(name, failures, skipped, *paths["cyclic"], lost, claims, paths, self._surfaces())

    def _at_once(self, strain: Floats) -> Floats:
        """The stress of a new node."""
        return self._nodes.ask(strain, self._nodes.first_history, 0.0).stress

    def _first_yield(self, ways: Floats) -> Floats:
        """The multiple of each of these stresses at which the law is no longer linear, or NaN if it stays so."""
        per_stress = ways @ self._compliance
        low, high = (strain / np.linalg.norm(per_stress, axis=1) for strain in (_SMALL, 0.5))
        for _ in range(3):
            sizes = np.geomspace(low, high, 60, axis=1)
            miss = self._at_once(sizes[..., None] * per_stress[:, None]) - sizes[..., None] * ways[:, None]
            is_bent = ~(np.linalg.norm(miss, axis=2) < _BENT * sizes * np.linalg.norm(ways, axis=1)[:, None])
            first = np.where(is_bent.any(axis=1), np.maximum(is_bent.argmax(axis=1), 1), 59)
            low, high = np.take_along_axis(sizes, np.column_stack([first - 1, first]), 1).T
        return np.where(is_bent.any(axis=1) & ~is_bent[:, 0], low, np.nan)

    def _surfaces(self) -> dict[str, Floats]:
        """Each reaches to four times the usual size of its points."""
        angle, surfaces = np.linspace(0, 2 * np.pi, 721), {}
        circle = np.column_stack([np.cos(angle), np.sin(angle)])
        for name, axes in (("plane", [_XX, _YY]), ("meridians", [-_ALL_ROUND, _XX - _ALL_ROUND / 3])):
            size = self._first_yield(circle @ axes)
            size[size > 4 * max(self._sides[-1], np.median(np.nan_to_num(size)))] = np.nan
            surfaces[name] = size[:, None] * circle
        return surfaces

    def _follow(self, driven: Floats, wanted: Floats) -> Floats:
        """The strains, by step and path. Newton's method finds the free ones, and goes on from wherever it ends."""
        each, stiffness = np.arange(len(self._driven)), self._law.stiffness
        is_free = np.arange(6) != self._driven[:, None]
        both = is_free[:, :, None] & is_free[:, None]
        strains, history = np.zeros(wanted.shape), self._nodes.first_history
        steps = np.abs(driven).max(axis=0)[:, None] / _STEPS
        nudge = steps * max(1e-4, 3e5 * self._rounding)
        for step in range(1, len(driven)):
            strain = 2 * strains[step - 1] - strains[max(step - 2, 0)]
            strain[each, self._driven] = driven[step]
            for tries in range(12):
                near = strain + nudge * np.eye(7, 6, -1)[:, None]
                answers = self._nodes.ask(near, history, self._time_step)
                miss = np.nan_to_num(answers.stress[0] - wanted[step]) * is_free
                if tries == 11 or (np.abs(miss) <= 0.01 * nudge * stiffness.max()).all():
                    break
                slope = np.nan_to_num((answers.stress[1:] - answers.stress[0]) / nudge).transpose(1, 2, 0)
                matrix = np.where(both, slope + 1e-4 * stiffness, np.eye(6))
                change = (np.linalg.pinv(matrix, 1e-15) @ miss[..., None])[..., 0] * is_free
                strain = strain - change / np.maximum(np.abs(change).max(axis=1, keepdims=True) / (20 * steps), 1)
            strains[step], history = strain, answers.history[0]
        return strains

    def _replay(self, strains: Floats) -> Answers:
        steps = [self._nodes.ask(strains[0], self._nodes.first_history, 0.0)]
        for strain in strains[1:]:
            steps.append(self._nodes.ask(strain, steps[-1].history, self._time_step))
        return Answers(*map(np.array, zip(*(vars(step).values() for step in steps), strict=True)))

    def _along(self, path: int) -> tuple[Floats, Floats]:
        """The driven strain and stress, as an engineer gives them."""
        scale = np.sqrt(repeats(3))[place := self._driven[path]]
        return self._strain[:, path, place] * scale, self._answers.stress[:, path, place] / scale

    def _work(self) -> Floats:
        stress = self._answers.stress
        steps = ((stress[1:] + stress[:-1]) / 2 * np.diff(self._strain, axis=0)).sum(axis=2)
        return np.pad(np.cumsum(steps, axis=0), ((1, 0), (0, 0)))

    def _where(self, step: int, path: int) -> str:
        return f"at a strain of {self._along(path)[0][step]:.4g} on the {self._names[path]} path"

    def _finite(self) -> str | None:
        for name, values in vars(self._answers).items():
            if len(bad := np.argwhere(~np.isfinite(values))):
                mend = "Look for 0/0, as at no strain or a time_step of 0, or the root or log of a negative number."
                return f"{name} is {values[tuple(bad[0])]} {self._where(*bad[0][:2])}. {mend}"
        return None

    def _stiffness(self) -> str | None:
        stated, signs = self._law.stiffness, np.array([1.0, -1.0])[:, None, None]
        slopes = (self._at_once(signs * _SMALL * np.eye(6)) - self._at_once(np.zeros(6))) / (signs * _SMALL)
        miss = np.nan_to_num(np.abs(slopes - stated), nan=np.inf) / np.sqrt(np.outer(*[np.diag(stated)] * 2))
        if miss.max() <= AGREE:
            return None
        side, strain, stress = np.unravel_index(miss.argmax(), miss.shape)
        scale = np.sqrt(repeats(3)[[strain, stress]].prod())
        found = f"stress {_NAMES[stress]} starts at {slopes[side, strain, stress] / scale:.4g} Pa per strain"
        mend = "Use self.elastic_stress, or have stiffness() return the law's own."
        return f"{found} {_NAMES[strain]}, and not {stated[strain, stress] / scale:.4g}. {mend}"

    def _repeat(self) -> str | None:
        first, again = self._answers, self._nodes.ask(self._strain, self._answers.history, 0.0)
        for name in ("stress", "history"):
            before, after = getattr(first, name), getattr(again, name)
            scale = np.abs(before).max(axis=(0, 1) if name == "history" else None, initial=0)
            scale = np.maximum(scale, 1e-6 * np.max(scale, initial=0))
            if len(bad := np.argwhere(~(np.abs(after - before) <= max(1e-5, 1e4 * self._rounding) * scale))):
                return f"its {name} changes {self._where(*bad[0][:2])}. With a time_step of 0 it must not."
        return None

    def _dissipation(self) -> str | None:
        work, answers = self._work(), self._answers
        for path, name in enumerate(self._names):
            counted = answers.dissipated[:, path] if self._law.form.counts_dissipation else None
            energy = answers.energy[:, path] - answers.energy[0, path]
            if problem := lost_energy_problem(self._along(path)[0], work[:, path], energy, counted):
                return f"on the {name} path, {problem}"
        return None

    def _rotation(self) -> str | None:
        stress = self._answers.stress
        miss = np.linalg.norm(self._replay(self._strain @ _TURN.T).stress - stress @ _TURN.T, axis=2)
        if len(bad := np.argwhere(~(miss <= AGREE / 10 * np.linalg.norm(stress, axis=2).max(axis=0)))):
            mend = "If it is meant to have directions, give it a stiffness(). If not, look for a slip in a component."
            return f"it does not {self._where(*bad[0])}. {mend}"
        return None

    def _is_elastic(self) -> str | None:
        elastic = self._strain @ self._law.stiffness
        found = self._nodes.ask(self._strain, self._nodes.first_history, self._time_step).stress
        is_bent = np.linalg.norm(found - elastic, axis=2) > _BENT * np.linalg.norm(elastic, axis=2)
        if len(bad := np.argwhere(is_bent & self._nodes.is_elastic(elastic))):
            return f"a new node is not, {self._where(*bad[0])}. Make is_elastic false there, or remove it."
        return None


def _turn() -> Floats:
    """Of packed tensors, by a rotation that has no axis in common with the coordinates."""
    axes, (a, b) = np.array([[2, 3, 6], [3, -6, 2], [6, 2, -3]]).T / 7, np.transpose(SYMMETRIC[3])
    return np.asarray((dyad(axes[a], axes[b]) * np.sqrt(repeats(3))[:, None]).T)


_TURN = _turn()
