"""A field of displacement, as a table of points and times."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from ..array_types import Floats
from ..errors import InputError
from ..inputs.section import Section, context_of
from ..inputs.tables import Table, read_table
from .schedules import Ramp
from .values import File, LengthUnit

Column = Literal["time", "x", "y", "z", "ux", "uy", "uz"]
_SPELLINGS = {"time": ("t",), **{f"u{a}": (f"u_{a}", f"d{a}", b) for a, b in zip("xyz", "uvw", strict=True)}}
_LOST = ("", "nan", "-nan", "na", "n/a", "#n/a", "-")  # where the correlation has failed


@dataclass(frozen=True, eq=False)
class Frame:
    time: float
    points: Floats  # with two coordinates, if the table has no z
    displacement: Floats  # by point, and by each of the field's axes


class FieldTable(Section):
    """It is interpolated linearly over the region and in time. If it starts after time 0, it is zero then."""

    file: File
    """A table with a row for each point at each time. Its columns are time, x, y, z, ux, uy and uz; or u, v and w."""
    columns: dict[Column, str | int] = {}
    """Other names for those columns, or their numbers from 1."""
    axes: Annotated[list[Literal["x", "y", "z"]], Field(min_length=1)] | None = None
    """Those to hold. Default: each that the table has a displacement for."""
    unit: LengthUnit | None = None
    """Of lengths whose header names none. Default: the scene's."""

    _held: list[int] = PrivateAttr()
    _frames: list[Frame] = PrivateAttr()

    @model_validator(mode="after")
    def _read(self, info: ValidationInfo) -> Self:
        table, context = read_table(self.file), context_of(info)
        letters = "xyz"[: context.dimension]
        if not set(self.axes or ()) <= set(letters):
            raise InputError("has z, which has no meaning in 2D. Remove it.", "axes")
        moved = list[str](self.axes or ()) or [a for a in letters if self._find(table, f"u{a}") is not None] or ["x"]
        placed = [a for a in letters if a != "z" or self._find(table, "z") is not None]
        self._held = sorted({letters.index(a) for a in moved})
        columns = [self._require(table, name) for name in ("time", *placed, *(f"u{letters[a]}" for a in self._held))]
        table = replace(
            table, rows=[row for row in table.rows if all(row[1][k].lower() not in _LOST for k in columns[1:])]
        )
        if not table.rows:
            raise InputError("has no row with both a place and a displacement. Check its columns.", file=table.file)
        time = table.numbers(columns[0], "s")
        lengths = np.column_stack([table.numbers(k, "m", self.unit or context.length_unit) for k in columns[1:]])
        order = np.argsort(time, kind="stable")
        times, first = np.unique(time[order], return_index=True)
        self._frames = []
        for now, rows in zip(times.tolist(), np.split(order, first[1:]), strict=True):
            points, displacement = np.hsplit(lengths[rows], [len(placed)])
            if len(np.unique(points, axis=0)) < len(np.unique(lengths[rows], axis=0)):
                raise InputError(f"gives a point two displacements at time {now:g}. Remove one.", file=table.file)
            self._frames.append(Frame(now, points, displacement))
        return self

    @property
    def held(self) -> list[int]:
        return self._held

    @property
    def frames(self) -> list[Frame]:
        return self._frames

    def schedules(self) -> Iterator[tuple[str, Ramp]]:
        """Under each axis, the root mean square of its displacement; and under each frame's number, its weight."""
        times = [frame.time for frame in self.frames]
        start = [0.0] * (times[0] > 0)
        sizes = np.sqrt([np.mean(frame.displacement**2, axis=0) for frame in self.frames])
        for axis, size in zip(self.held, sizes.T.tolist(), strict=True):
            yield "xyz"[axis], Ramp.model_construct(time=start + times, value=start + size)
        for number, time in enumerate(times):
            around = (start + times)[max(number + len(start) - 1, 0) : number + len(start) + 2]
            yield f"frames[{number}]", Ramp.model_construct(time=around, value=[float(t == time) for t in around])

    def _find(self, table: Table, name: str) -> int | None:
        given = dict[str, str | int](self.columns.items()).get(name)
        return table.find(name, *_SPELLINGS.get(name, ())) if given is None else table.index(given)

    def _require(self, table: Table, name: str) -> int:
        if (found := self._find(table, name)) is None:
            mend = f'Name one so, or say which it is, as in columns = {{ {name} = "NAME" }}.'
            raise InputError(f"has no column called {name}. {mend}", file=table.file)
        return found
