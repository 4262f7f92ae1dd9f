"""Defining and launching kernels."""

import inspect
import weakref
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, runtime_checkable

import taichi as ti
from taichi.lang import impl
from taichi.lang._ndarray import Ndarray

from ..errors import InputError
from .compile_time import cpu_threads, on_cpu
from .compiler import cpu_settings, entry_point, terse_compiler

if TYPE_CHECKING:
    Static: TypeAlias = Any
    Buffer: TypeAlias = Any
    Vector: TypeAlias = Any
    View: TypeAlias = Any
else:
    Static = ti.template()  # known when the kernel compiles, or passed by reference
    Buffer = ti.types.ndarray()
    Vector = ti.template()
    View = ti.template()  # of a `Bundle`, or of a part of one


@runtime_checkable
class Bundle(Protocol):
    """Several arrays and counts that a kernel takes as one argument."""

    def kernel_arguments(self) -> tuple[Callable[..., Any], Hashable, list[Any]]:
        """A class of view, what is frozen into the kernel, and the arrays and integers. The kernel gets their view."""


def kernel(function: Callable[..., None]) -> Any:
    """Marks a function for `Launch`. Its outermost loops run in parallel, as those of a `ti.kernel` do.

    Annotate each argument as `Static`, `Buffer`, `View`, `int` or `float`.
    """
    body = ti.func(function)
    for argument in body.func.arguments:  # a copy would be made by a serial task of its own
        argument.annotation = Static
    body.settings = {}
    return body


def vector_kernel(function: Callable[..., None]) -> Any:
    """A `kernel` whose short vectors reach LLVM as vectors, so that they are sure to become vector instructions.

    Otherwise Taichi splits them into numbers, which LLVM may or may not pack again. Of vectors it can then compile only
    `+ - * /`, comparisons and `ti.select`. Anything else, even `-x` and `-=`, may end the process. So call only
    laws that ask for `quick_compile`.
    """
    body = kernel(function)
    body.settings["real_matrix_scalarize"] = False
    return body


def reordered(body: Any) -> Any:
    """Lets the compiler reorder a kernel's arithmetic. Taichi still fuses no multiplication with an addition."""
    body.settings["fast_math"] = True
    return body


def taichi_kernel(function: Callable[..., None]) -> Any:
    """`ti.kernel`, for a function annotated `-> None`, which Taichi by itself cannot compile."""
    compiled = ti.kernel(function)
    compiled._primal.return_type = ()
    return compiled


class Launch:
    """A kernel with its leading arguments bound. Call it with the rest, which are numbers.

    Taichi checks each argument in Python at every call, at about 15 µs an array. This checks once.
    """

    def __init__(self, function: Any, *bound: Any) -> None:
        values: list[Any] = []
        kinds: list[str] = []
        recipe: list[tuple[Any, Any, int]] = []
        for place, parameter in enumerate(_parameters(function)):
            value = bound[place] if place < len(bound) else None
            if parameter.annotation in (int, float, Buffer):
                kinds.append("Buffer" if parameter.annotation is Buffer else parameter.annotation.__name__)
                values.append(value)
                recipe.append((_as_passed, None, 1))
            elif parameter.annotation is View:
                assert isinstance(value, Bundle), f"{parameter.name} must be bound to a bundle"
                view, frozen, parts = value.kernel_arguments()
                kinds += ["Buffer" if isinstance(part, Ndarray) else "int" for part in parts]
                values += parts
                recipe.append((view, frozen, len(parts)))
            elif isinstance(value, ti.Field):  # its owner must be able to free it
                recipe.append((_referent, weakref.ref(value), 0))
            else:
                recipe.append((_as_frozen, value, 0))
        self._prepare(((function, tuple(recipe)),), tuple(kinds), values, 0)

    @classmethod
    def joined(cls, launches: Sequence["Launch"], counters: Ndarray) -> "Launch":
        """One that does the work of several, with the CPU's threads as a team. They must be compiled alike."""
        whole = cls.__new__(cls)
        calls, kinds = (sum((getattr(part, name) for part in launches), ()) for name in ("_calls", "_kinds"))
        values = [value for part in launches for value in part._values]
        whole._prepare(calls, (*kinds, "Buffer"), [*values, counters], cpu_threads())
        return whole

    @property
    def free(self) -> int:
        """How many numbers it is called with."""
        return len(self._free)

    def _prepare(self, calls: tuple[Any, ...], kinds: tuple[str, ...], values: list[Any], threads: int) -> None:
        self._calls, self._kinds, self._values, self._threads = calls, kinds, values, threads
        self._free = [(place, kind) for place, kind in enumerate(kinds) if values[place] is None]
        self._runtime, self._compiled = impl.get_runtime(), None
        self._context: Any = None
        self._numbers: Sequence[float | None] = ()  # those that the context holds

    def __call__(self, *numbers: float) -> None:
        require_current(self._runtime)
        if self._compiled is not None:
            return self._launch(numbers)
        program, self._kernel = self._runtime.prog, entry_point(self._calls, self._kinds, self._threads)._primal
        examples = [0 if value is None else value for value in self._values]
        with cpu_settings(self._calls[0][0].settings):  # they matter to the first launch too, which makes machine code
            with terse_compiler():
                self._native = self._kernel.compiled_kernels[self._kernel.ensure_compiled(*examples)]
                self._compiled = program.compile_kernel(program.config(), program.get_device_caps(), self._native)
            self._launch(numbers)

    def _launch(self, numbers: tuple[float, ...]) -> None:
        context = self._context or self._bind()
        for (place, kind), number, before in zip(self._free, numbers, self._numbers, strict=True):
            if number != before:
                _set_number(context, place, kind, number)
        self._numbers = numbers
        self._runtime.prog.launch_kernel(self._compiled, context)

    def _bind(self) -> Any:
        """A launch uses up a context that holds ndarrays. One that holds their addresses can be kept, on a CPU."""
        context, program = self._native.make_launch_context(), self._runtime.prog
        keeps = on_cpu() and not any(getattr(value, "element_shape", ()) for value in self._values)
        for place, (kind, value) in enumerate(zip(self._kinds, self._values, strict=True)):
            if kind == "Buffer" and keeps:
                address, size = (
                    program.get_ndarray_data_ptr_as_int(value.arr),
                    value.arr.element_size() * value.shape[0],
                )
                context.set_arg_external_array_with_shape((place,), address, size, value.shape, 0)
            elif kind == "Buffer":
                context.set_arg_ndarray((place,), value.arr)
            elif value is not None:
                _set_number(context, place, kind, value)
        self._context = context if keeps else None
        self._numbers = [None] * len(self._free)
        return context


def _set_number(context: Any, place: int, kind: str, number: float) -> None:
    if kind == "int":
        context.set_arg_int((place,), int(number))
    else:
        context.set_arg_float((place,), float(number))


def require_current(runtime: Any) -> None:
    if runtime is not impl.get_runtime():
        raise InputError("Taichi was restarted, which frees every simulation. Finish one before changing the back end.")


@cache
def _parameters(function: Any) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())


def _as_passed(_: None, argument: Any) -> Any:
    return argument


def _as_frozen(value: Any) -> Any:
    return value


def _referent(reference: Any) -> Any:
    return reference()
