"""A solver's input as lines of text, with the files that it includes, and the numbers on those lines."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ..limits import INCLUDES, MAGNITUDE, MESH_BYTES
from ..section import shown
from ..text import read_text
from .mesh import EXPORT_AGAIN

_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+]\d+$)")


@dataclass
class _File:
    path: Path
    lines: list[str]
    taken: int = 0


class Deck(Iterator[str]):
    def __init__(self, path: Path) -> None:
        self._open = [_File(path, read_text(path, MESH_BYTES).split("\n"))]
        self._includes, self._last = 0, self._open[0]
        self.ends_in_mid_line = bool(self._last.lines[-1].strip())
        self.folders = [path.parent]
        """Where else an included file may be."""

    def __next__(self) -> str:
        while self._open[-1].taken == len(self._open[-1].lines):
            if len(self._open) == 1:
                raise StopIteration
            self._open.pop()
        self._last = file = self._open[-1]
        file.taken += 1
        return file.lines[file.taken - 1]

    def peek(self) -> str:
        """The next line of the present file, if it has one."""
        return "".join(self._last.lines[self._last.taken : self._last.taken + 1])

    @property
    def is_at_end_of_file(self) -> bool:
        return self._last.taken == len(self._last.lines)

    @property
    def is_in_included_file(self) -> bool:
        return len(self._open) > 1

    def leave_file(self) -> None:
        self._open[-1].taken = len(self._open[-1].lines)

    def find(self, name: str) -> tuple[str, Path]:
        """An included file's plain name, and where it is."""
        name = name.strip().strip("\"'").replace("\\", "/")
        found = (_spelled_in_any_case(folder, name) for folder in (self._last.path.parent, *self.folders))
        if not (path := next(filter(None, found), None)):
            raise InputError(f"includes {shown(name)}, which is not there. Put that file beside this one.")
        return name, path

    def include(self, *names: str) -> None:
        """The lines of these files come next."""
        for name in reversed(names):
            name, path = self.find(name)
            if any(file.taken and path.samefile(file.path) for file in self._open):
                raise InputError(f"includes {shown(name)}, and so includes itself. Remove that line.")
            self._includes += 1
            if self._includes > INCLUDES:
                raise InputError(f"includes more than {INCLUDES} files. Join them.")
            try:
                lines = read_text(path, MESH_BYTES).removesuffix("\n").split("\n")
            except InputError as error:
                raise InputError(f"includes {shown(name)}: {error.problem}") from None
            self._open.append(_File(path, lines))

    @contextmanager
    def naming_lines(self) -> Iterator[None]:
        """An error inside is placed at the line that was taken last."""
        try:
            yield
        except InputError as error:
            file = self._last
            place = f"line {file.taken}" + f" of {file.path.name}" * (file is not self._open[0])
            if file is self._open[0] and file.taken == len(file.lines) and self.ends_in_mid_line:
                error.problem += " This is the last line, so the file may be cut short."
            raise InputError(f"{place}: {error.problem}") from None


def cut_short(missing: str) -> InputError:
    """For a format that marks its end."""
    return InputError(f"is cut short: it has no {missing} line. {EXPORT_AGAIN} If it is whole, add that line.")


def _spelled_in_any_case(folder: Path, name: str) -> Path | None:
    """Windows does not mind the case of a name, so files from there may have it wrong."""
    try:
        if (path := folder / name).is_file():
            return path
        return next((each for each in path.parent.iterdir() if each.name.lower() == path.name.lower()), None)
    except (OSError, ValueError):
        return None


def integer(text: str, blank: int | None = None) -> int:
    try:
        return int(text)
    except ValueError:
        if blank is None or text.strip():
            raise InputError(f"has {shown(text.strip())} where a whole number belongs. Correct it.") from None
        return blank


def real(text: str) -> float:
    """As Fortran reads it: 1.5D3 and 1.5+3 are 1500, and a blank is 0."""
    try:
        value = float(text)
    except ValueError:
        try:
            value = float(_BARE_EXPONENT.sub("E", text.strip()).upper().replace("D", "E") or 0)
        except ValueError:
            raise InputError(f"has {shown(text.strip())} where a number belongs. Correct it.") from None
    if not abs(value) <= MAGNITUDE:
        raise InputError(f"has {shown(text.strip())} where a finite number belongs. Correct it.")
    return value


def point(fields: list[str]) -> list[float]:
    """From up to three coordinates."""
    return [*map(real, fields[:3]), 0.0, 0.0, 0.0][:3]


def within(numbers: range, known: Iterable[int], count: int) -> Iterable[int]:
    """The numbers of a range, which may reach far beyond the `count` that are `known`."""
    return numbers if numbers.stop - numbers.start <= count * numbers.step else [n for n in known if n in numbers]
