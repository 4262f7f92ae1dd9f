"""A kernel as a tree of statements, once Taichi has inlined its functions and unrolled its static loops."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

KINDS = {"u1", "f32", "f64", *(f"{sign}{bits}" for sign in "iu" for bits in (8, 16, 32, 64))}
"""Taichi's names for the types of number that a program may have."""
ACROSS_LANES = {"any_lane", "sum_of_lanes", "greatest_of_lanes"}  # operations with one result for all lanes
BY_LANE = {"packet", "lane_number"}  # and those whose result differs, whatever they are given
IN_BUFFER = {"item", "packet"}  # operations that give a place in a buffer, which must be in range


@dataclass(eq=False)
class Expression:
    """As in Taichi, it is worked out anew by each statement that uses it.

    Most operations have Taichi's names. The others are `constant`, `number` and `buffer` (the kernel's arguments),
    `variable`, `tensor`, `entry` (of a tensor), `item` (of a buffer), `slice`, and those that concern lanes.
    """

    operation: str
    operands: tuple["Expression", ...]
    detail: Any  # a constant's value, an argument's place, or the number of lanes
    taichis: Any  # its own expression, which knows the type
    number: int

    @property
    def kind(self) -> str:
        return _parsed(self.taichis.get_rvalue_type().to_string())[0]

    @property
    def shape(self) -> tuple[int, ...]:
        return _parsed(self.taichis.get_rvalue_type().to_string())[1]

    @property
    def whole(self) -> "Expression":
        """The tensor of which it is an entry or a slice, or else itself."""
        return self.operands[0].whole if self.operation in ("entry", "slice") else self


@cache
def _parsed(name: str) -> tuple[str, tuple[int, ...]]:
    """From "f64", or "[Tensor (3, 3) f64]"."""
    return re.findall(r"[fiu]\d+", name)[-1], tuple(map(int, re.findall(r"\b\d+", name)))


@dataclass(eq=False)
class Declaration:
    variable: Expression
    value: Expression


@dataclass(eq=False)
class Assignment:
    target: Expression
    value: Expression


@dataclass(eq=False)
class Branch:
    condition: Expression
    then: list["Statement"] = field(default_factory=list)
    otherwise: list["Statement"] = field(default_factory=list)


@dataclass(eq=False)
class Loop:
    counting: tuple[Expression, Expression, Expression] | None  # its index, start and stop. Without, it must `break`.
    chunk: int = 0  # if it is parallel: the turns that a thread takes at a time
    body: list["Statement"] = field(default_factory=list)


@dataclass(eq=False)
class Jump:
    leaves_loop: bool  # `break`, and otherwise `continue`


Statement = Declaration | Assignment | Branch | Loop | Jump


@dataclass(eq=False)
class Program:
    body: list[Statement]
    buffers: dict[int, str]  # the kind of each, by its place among the arguments
    lanes: int
    digest: str  # of all the above


def jumps_in(statements: list[Statement]) -> Iterator[Jump]:
    """Those that concern the loop around these statements."""
    for statement in statements:
        if isinstance(statement, Jump):
            yield statement
        elif isinstance(statement, Branch):
            yield from jumps_in(statement.then + statement.otherwise)
