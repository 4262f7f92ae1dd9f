"""The progress bar's estimate."""

import numpy as np
import pytest

from taichi_pd.output.time_left import TimeLeft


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
    seconds = 10 * progress + 500 * np.minimum(progress, 0.15)
    assert estimates(True, seconds, progress)[32:] == pytest.approx((seconds[-1] - seconds)[32:])


def test_a_run_that_may_stop_at_its_failure_gives_only_a_bound(cli):
    for stop, is_bound in (([], False), (["--set", 'solver.stop={ probe = "load", below = 0.5 }'], True)):
        status, _, errors = cli("run", "small-beam", "--overwrite", *stop)
        assert status == 0 and " left" in errors and ("at most" in errors) == is_bound
