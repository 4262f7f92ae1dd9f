import pytest
from hypothesis import HealthCheck, settings

from taichi_pd.cli import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def one_thread_unless_asked():
    """The tests run side by side already."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("taichi_pd.parallel.Processes.own_cores", lambda processes: 1)
        yield


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process. Gives its status, output and errors."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert "Traceback" not in printed.err, printed.err
        return stop.value.code or 0, printed.out, printed.err

    return run
