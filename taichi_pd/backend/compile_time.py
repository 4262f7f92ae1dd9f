"""Plain Python that runs while a kernel compiles, and writes part of it."""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import taichi as ti
from taichi._lib import core
from taichi.lang import impl
from taichi.lang.expr import Expr
from taichi.lang.matrix import make_matrix

T = TypeVar("T")
_NOWHERE = core.DebugInfo("")

each: Any = ti.static
"""`for x in each(...)` runs one of our loops. The compiler goes through the body once, and the device many times."""


class CompileTimeObject:
    """A kernel can give one of these a name, and Taichi leaves it as it is."""

    _data_oriented = True


def compile_time(function: Callable[..., T]) -> Callable[..., T]:
    """Marks plain Python that kernels call while they compile, so that Taichi does not warn of it."""
    function._is_wrapped_kernel = True  # type: ignore[attr-defined]
    return function


def loop(generator: Callable[..., Iterator[Any]]) -> Callable[..., Any]:
    """Marks a generator for `each`. It yields once from inside `counted`, and the kernel's loop body goes there."""

    @functools.wraps(generator)
    def started(*arguments: Any, **options: Any) -> Any:
        return map(lambda value: value, generator(*arguments, **options))  # noqa: C417  # Taichi takes no generator

    return compile_time(started)


@loop
def counted(start: Any, stop: Any, chunk: int = 0) -> Iterator[Any]:
    """A loop over integers. With a `chunk`, a power of two, it is parallel: a thread takes so many turns at a time.

    A kernel's outermost loops must have one, and no others may, but for those just inside `one_by_one`.
    """
    if chunk:
        ti.loop_config(block_dim=chunk if on_cpu() else min(max(chunk, 64), 128))
    builder = _builder()
    index, ends = Expr(builder.make_id_expr("")), [ti.cast(Expr(end), ti.i32) for end in (start, stop)]
    builder.begin_frontend_range_for(index.ptr, ends[0].ptr, ends[1].ptr, _NOWHERE)
    yield index
    builder.end_frontend_range_for()


@loop
def one_by_one(start: Any, stop: Any) -> Iterator[Any]:
    """A serial loop around parallel ones. A GPU has no such thing, and takes only the first turn."""
    if not on_cpu():
        yield start
        return
    ti.loop_config(serialize=True)
    yield from counted(start, stop)


def on_cpu() -> bool:
    return bool(impl.current_cfg().arch in (ti.x64, ti.arm64))


@compile_time
def item(buffer: Any, index: Any) -> Any:
    """`buffer[index]`."""
    return impl.subscript(None, buffer, index)


@compile_time
def entry_of(value: Any, index: tuple[int, ...]) -> Any:
    """Of a vector or a matrix; or the number itself, with no index."""
    return impl.subscript(None, value, *map(int, index)) if index else value


@compile_time
def loaded(place: Any) -> Any:
    """The value of an `item`. Floats of less precision become the kernel's own."""
    return ti.cast(place, float) if place.ptr.get_rvalue_type() == ti.f32 else place


@compile_time
def store(place: Any, value: Any) -> None:
    """The reverse of `loaded`."""
    assign(place, ti.cast(value, place.ptr.get_rvalue_type()))


def _builder() -> Any:
    return impl.get_runtime().compiling_callable.ast_builder()


@compile_time
def assign(target: Any, value: Any) -> None:
    """`target = value`, where the target is an `item` or a variable."""
    target._assign(value)


def variable(value: Any) -> Any:
    """Work out a value, or a list of them, here and once. A bare expression is worked out wherever it is used."""
    return impl.expr_init(value)


@compile_time
def dot(first: list[Any], second: list[Any]) -> Any:
    """Of two lists, whose entries may be short vectors of lanes."""
    return functools.reduce(operator.add, (a * b for a, b in zip(first, second, strict=True)))


@compile_time
def tensor(entries: list[Any]) -> Any:
    """A vector or matrix. Here `ti.Vector` would compare as always true."""
    return make_matrix(entries)
