"""Plain Python that runs while a kernel compiles, and writes part of it."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import taichi as ti
from taichi._lib import core
from taichi.lang import impl
from taichi.lang.expr import Expr
from taichi.lang.matrix import make_matrix

T = TypeVar("T")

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
    """A loop over integers. The outermost one of a kernel is parallel: a CPU thread takes `chunk` turns at a time."""
    if chunk:
        ti.loop_config(block_dim=chunk if on_cpu() else min(max(chunk, 32), 128))
    builder = impl.get_runtime().compiling_callable.ast_builder()
    index, ends = Expr(builder.make_id_expr("")), [ti.cast(Expr(end), ti.i32) for end in (start, stop)]
    builder.begin_frontend_range_for(index.ptr, ends[0].ptr, ends[1].ptr, core.DebugInfo(""))
    yield index
    builder.end_frontend_range_for()


def on_cpu() -> bool:
    return bool(impl.current_cfg().arch in (ti.x64, ti.arm64))


@compile_time
def item(buffer: Any, index: Any) -> Any:
    """`buffer[index]`."""
    return impl.subscript(None, buffer, index)


@compile_time
def assign(target: Any, value: Any) -> None:
    """`target = value`, where the target is an `item` or a variable."""
    target._assign(value)


def variable(value: Any) -> Any:
    """Work out a value, or a list of them, here and once. A bare expression is worked out wherever it is used."""
    return impl.expr_init(value)


def tensor(entries: list[Any]) -> Any:
    """A vector or matrix. Here `ti.Vector` would compare as always true."""
    return make_matrix(entries)
