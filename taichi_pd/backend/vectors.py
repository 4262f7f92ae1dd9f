"""The few things that a kernel can say about *lanes*, to do several turns of a loop with each instruction.

The kernel is written for one turn. Whatever depends on a `packet` or a `lane_number` then has a value for each lane,
and lanes may take different branches. With one lane, as on a GPU, all of these are ordinary expressions.
"""

from typing import Any

import taichi as ti
from taichi.lang.expr import Expr

from .compile_time import compile_time, item, variable
from .cpu.listening import mark


def _marked(expression: Any, operation: str, lanes: int) -> Any:
    mark(expression.ptr, operation, lanes)
    return expression


def _copy(value: Any) -> Any:
    value = Expr(value)
    return ti.cast(value, value.ptr.get_rvalue_type())


@compile_time
def packet(buffer: Any, start: Any, lanes: int) -> Any:
    """`buffer[start + lane]`, to read or to assign."""
    return _marked(item(buffer, start), "packet", lanes)


@compile_time
def lane_number(lanes: int) -> Any:
    return _marked(Expr(0), "lane_number", lanes)


@compile_time
def any_lane(condition: Any, lanes: int) -> Any:
    """Whether it holds in any of the lanes that have come this way."""
    return _marked(ti.cast(condition, ti.u1), "any_lane", lanes)


@compile_time
def sum_of_lanes(value: Any, lanes: int) -> Any:
    """For this and the next, all the lanes must have come this way."""
    return _marked(_copy(value), "sum_of_lanes", lanes)


@compile_time
def greatest_of_lanes(value: Any, lanes: int) -> Any:
    return _marked(_copy(value), "greatest_of_lanes", lanes)


@compile_time
def fetch_ahead(buffer: Any, start: Any, lanes: int) -> None:
    """Have a `packet` brought into the cache, since it will soon be read. It need not lie within the buffer."""
    if lanes > 1:
        variable(_marked(item(buffer, start), "prefetch", lanes))


@compile_time
def fixed_item(buffer: Any, index: int, lanes: int) -> Any:
    """`buffer[index]`, which the kernel does not change. What follows from such alone is then worked out only once."""
    return _marked(item(buffer, index), "fixed_item", lanes)
