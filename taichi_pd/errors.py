"""What goes wrong, in the user's terms."""

import difflib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. Reads as `file: dotted.key: problem and mend`; the command line exits with 2."""

    def __init__(self, problem: str, key: str = "", file: str = "") -> None:
        super().__init__(problem)
        self.problem, self.key, self.file = problem, key, file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.problem) if part)


class RunError(RuntimeError):
    """A run that could not go on; the command line exits with 1."""

    def __init__(self, why: str, rows: Sequence[list[float]] = ()) -> None:
        super().__init__(why)
        self.rows = rows  # of history, found good before the failure but not yet handed over


class SceneWarning(UserWarning):
    """Something allowed that is probably a mistake."""


@contextmanager
def located(key: str = "", file: str = "") -> Iterator[None]:
    """Place any InputError raised inside under `key`, in `file`."""
    try:
        yield
    except InputError as error:
        error.key = ".".join(part for part in (key, error.key) if part)
        error.file = error.file or file
        raise


@contextmanager
def within_file(path: object) -> Iterator[None]:
    """For a file that a scene names: its name joins the problem, and leaves the front free for the scene's."""
    try:
        yield
    except InputError as error:
        error.problem, error.file = f"{error.file or path}: {error.problem}", ""
        raise


Warnings = Iterator[tuple[str, str]]  # each a key and a problem


def warn(file: str, key: str, problem: str) -> None:
    warnings.warn(str(InputError(problem, key, file)), SceneWarning, stacklevel=2)


def suggest(word: object, known: Iterable[str]) -> str:
    """The mend for a name that is not among `known`."""
    choices = list(known)
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(word)[:80].lower(), by_lower, n=1)
    if close:
        return f"Did you mean {by_lower[close[0]]}?"
    return f"Choose from: {', '.join(choices[:40])}." if choices else "None is defined."
