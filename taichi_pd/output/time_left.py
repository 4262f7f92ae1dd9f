"""How long a run will still take."""

from collections import deque


class TimeLeft:
    """From the way so far, less its first quarter, in which a run compiles its laws and has not yet cracked.

    A *steady* run costs about the same all the way: one in dynamics, or one whose bars keep opening new cracks.
    In any other the increments lengthen once the first cracks have formed, and the time grows about as the way's root.
    """

    def __init__(self, is_steady: bool) -> None:
        self._power = 1.0 if is_steady else 0.5
        self._reports: deque[tuple[float, float]] = deque()

    def after(self, seconds: float, progress: float) -> float | None:
        """Note that the run had come so far by then. The first report gives no estimate."""
        reports = self._reports
        reports.append((seconds, progress))
        while len(reports) > 2 and reports[1][1] <= progress / 4:
            reports.popleft()
        began, start = reports[0]
        if progress <= start:
            return None
        now, then = progress**self._power, start**self._power
        return float((seconds - began) * (1 - now) / (now - then))
