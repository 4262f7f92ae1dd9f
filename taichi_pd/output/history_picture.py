"""history.png. Loading Matplotlib takes longer than many steps do, so a helper process does it while they are taken."""

import contextlib
import io
import subprocess
import sys
import time
from pathlib import Path

from .results import Results

_DRAWN = b"drawn"
_WAIT = 1.0  # seconds of stepping, before which a run may be too short to gain


class HistoryPicture:
    def __init__(self, folder: Path) -> None:
        self._folder, self._first_step = folder, 0.0
        self._helper: subprocess.Popen[bytes] | None = None
        self._wants_helper = "matplotlib.figure" not in sys.modules

    def prepare(self) -> None:
        """Call it after each step, if there is a core to spare."""
        self._first_step = self._first_step or time.monotonic()
        if self._wants_helper and time.monotonic() - self._first_step >= _WAIT:
            self._wants_helper = False
            command, pipe = [sys.executable, "-P", "-m", __name__, str(self._folder)], subprocess.PIPE
            with contextlib.suppress(OSError):
                self._helper = subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)

    def draw(self) -> None:
        """If the helper fails, this process tries, and so meets the error itself."""
        if self._helper and self._helper.stdin and self._helper.stdout:
            with contextlib.suppress(OSError):
                self._helper.stdin.write(b"draw\n")
                if _DRAWN in map(bytes.strip, self._helper.stdout):
                    return
        _draw(self._folder)

    def close(self) -> None:
        if self._helper:
            with self._helper:
                self._helper.kill()


def _draw(folder: Path) -> None:
    from .plots import plot_runs, save_figure

    save_figure(plot_runs([Results(folder)]), folder / "history.png")


if __name__ == "__main__":
    from .plots import new_figure

    new_figure(size=(1, 1))[0].savefig(io.BytesIO())  # loads the fonts and the renderer
    if sys.stdin.readline():  # nothing comes if the run is killed
        _draw(Path(sys.argv[1]))
        print(_DRAWN.decode(), flush=True)
