"""Plain Python that runs while a kernel compiles, and writes part of it."""

import contextlib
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
_outer_loops: list[tuple[Any, Any]] = []  # see `outer_loops_by`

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
    if chunk and (writer := _outer_loop_writer()):
        yield from writer(start, stop, chunk)
        return
    if chunk and cpu_threads() == 1:
        ti.loop_config(serialize=True)  # or Taichi would hand the loop to another thread, and wait for it
    elif chunk:
        ti.loop_config(block_dim=chunk if on_cpu() else min(max(chunk, 32), 128))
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
    if not (writer := _outer_loop_writer()):
        ti.loop_config(serialize=True)
    with outer_loops_by(writer or (lambda first, last, _: counted(first, last))):
        yield from counted(start, stop)


@loop
def repeated_while(condition: Any) -> Iterator[None]:
    builder = _builder()
    builder.begin_frontend_while(condition.ptr, _NOWHERE)
    yield None
    builder.pop_scope()


@contextlib.contextmanager
def outer_loops_by(writer: Callable[[Any, Any, int], Iterator[Any]]) -> Iterator[None]:
    """Meanwhile `counted` leaves its parallel loops to another generator."""
    _outer_loops.append(entry := (impl.get_runtime().compiling_callable, writer))
    try:
        yield
    finally:
        _outer_loops.remove(entry)


def _outer_loop_writer() -> Any:
    """Only one for the kernel at hand: a compilation that was interrupted may not have taken its own away yet."""
    return next((writer for of, writer in _outer_loops[::-1] if of is impl.get_runtime().compiling_callable), None)


def cpu_threads() -> int:
    """0 on a GPU."""
    return int(impl.current_cfg().cpu_max_num_threads) if on_cpu() else 0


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
def load_run(buffer: Any, start: Any, count: int) -> Any:
    """`count` items as a vector, or one as a number. Floats of less precision become the kernel's own."""
    loaded = _run(buffer, start, count)
    if loaded[0].get_rvalue_type() == ti.f32 != impl.get_runtime().default_fp:
        loaded = [_checked(core.value_cast(entry, ti.f64)) for entry in loaded]
    if count == 1:
        return Expr(loaded[0])
    return Expr(_builder().make_matrix_expr([count], loaded[0].get_rvalue_type(), loaded, _NOWHERE))


@compile_time
def store_run(buffer: Any, start: Any, count: int, value: Any) -> None:
    """The reverse of `load_run`.

    After any store, LLVM reads anew where the buffer lies, and so cannot join the stores into one. Loading the same
    items first makes Taichi find all the addresses beforehand. Only LLVM sees that the loads are of no use.
    """
    builder, start, value = _builder(), variable(start), variable(value)
    targets = _run(buffer, start, count)
    if count > 1:
        value = variable(ti.select(start | 1 == 0, load_run(buffer, start, count), value))
    for target, entry in zip(targets, _run(value, 0, count) if count > 1 else [value.ptr], strict=True):
        builder.expr_assign(target, _checked(core.value_cast(entry, target.get_rvalue_type())), _NOWHERE)


def entries_of(vector: Any, count: int) -> list[Any]:
    """Those of a variable. With a `count` of 1 it is a number, here and below."""
    return [Expr(entry) for entry in _run(vector, 0, count)] if count > 1 else [vector]


@compile_time
def filled(value: Any, count: int) -> Any:
    if count == 1:
        return value
    entry = Expr(value).ptr
    return Expr(_builder().make_matrix_expr([count], entry.get_rvalue_type(), [entry] * count, _NOWHERE))


def _run(buffer: Any, start: Any, count: int) -> list[Any]:
    """As `item` for each, but cheaper. Much of a kernel is these, and each run builds it anew."""
    builder, entries = _builder(), []
    first = None if isinstance(start, int) else variable(start).ptr
    for k in range(count):
        index, group = _checked(core.make_const_expr_int(ti.i32, start + k if first is None else k)), core.ExprGroup()
        group.push_back(index if first is None else _checked(core.expr_add(first, index)))
        entries.append(_checked(builder.expr_subscript(buffer.ptr, group, _NOWHERE)))
    return entries


def _checked(expression: Any) -> Any:
    expression.type_check(impl.get_runtime().prog.config())
    return expression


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
