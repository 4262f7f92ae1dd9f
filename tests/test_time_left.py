"""The progress bar's estimate."""

import numpy as np
import pytest

from taichi_pd.output.time_left import TimeLeft
from taichi_pd.scene.schedules import Ramp
from taichi_pd.scene.schema import QuasiStatic
from taichi_pd.solvers.loading import Loading, Stage


def estimates(is_steady, seconds, progress):
    estimate = TimeLeft(is_steady)
    return np.array([estimate.after(*report) for report in zip(seconds, progress, strict=True)], float)


@pytest.mark.parametrize(("is_steady", "power"), [(True, 1), (False, 0.5)])
@pytest.mark.parametrize("resumed_at", [0.01, 0.6])
def test_a_steady_run_is_foretold_exactly(is_steady, power, resumed_at):
    progress = np.linspace(resumed_at, 1, 50)
    seconds = 1e4 + 90 * progress**power
    left = estimates(is_steady, seconds, progress)
    assert np.isnan(left[0]) and left[1:] == pytest.approx(seconds[-1] - seconds[1:])


def test_a_slow_start_is_forgotten():
    progress = np.linspace(0.01, 1, 100)
    seconds = 10 * progress + 500 * np.minimum(progress, 0.07)
    assert estimates(True, seconds, progress)[32:] == pytest.approx((seconds[-1] - seconds)[32:])


@pytest.mark.parametrize("end_time", [4, 3])
def test_the_way_is_the_clock_unless_a_schedule_swings(end_time):
    def way(*schedules):
        loading = Loading(QuasiStatic.model_construct(end_time=end_time), schedules, None)
        return np.array([loading.progress(Stage(time)) for time in range(end_time + 1)])

    weight = Ramp.model_construct(time=[0, 0.1], value=[0, 5])
    sway = Ramp.model_construct(time=[0, 1, 2, 3, 4], value=[0, 1, -1, 8, -8])
    assert way(weight) == pytest.approx(np.linspace(0, 1, end_time + 1))
    travel = np.array([0, 1, 3, 12, 28])[: end_time + 1] / 8 + way(weight)
    assert way(weight, sway) == pytest.approx(travel / travel[-1])


def test_a_run_that_may_stop_at_its_failure_gives_only_a_bound(cli):
    for stop, is_bound in (([], False), (["--set", 'solver.stop={ probe = "load", below = 0.5 }'], True)):
        status, _, errors = cli("run", "small-beam", "--overwrite", *stop)
        assert status == 0 and " left" in errors and ("at most" in errors) == is_bound
