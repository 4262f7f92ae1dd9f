"""Defining and launching kernels."""

import inspect
import time
import weakref
from collections.abc import Callable, Hashable
from functools import cache
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, runtime_checkable

import taichi as ti
from taichi.lang import impl
from taichi.lang._ndarray import Ndarray

from ..errors import InputError
from .compile_time import on_cpu
from .compiler import entry_point, note_compiling, terse_compiler
from .cpu.binding import bind, record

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

_FROM_CACHE = 0.2  # seconds, at most. Taichi does not say whether it found a kernel there.


@runtime_checkable
class Bundle(Protocol):
    """Several arrays and counts that a kernel takes as one argument."""

    def kernel_arguments(self) -> tuple[Callable[..., Any], Hashable, list[Any]]:
        """A class of view, what is frozen into the kernel, and the arrays and integers. The kernel gets their view."""


def kernel(function: Callable[..., None]) -> Any:
    """Marks a function for `Launch`. It takes its parallel loops from `counted`, or from a view.

    Annotate each argument as `Static`, `Buffer`, `View`, `int` or `float`.
    """
    body = ti.func(function)
    for argument in body.func.arguments:  # a copy would be made by a serial task of its own
        argument.annotation = Static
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
        self._kernel = entry_point(function, tuple(recipe), tuple(kinds))._primal
        self.name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._kinds, self._values, self._runtime = kinds, values, impl.get_runtime()
        self._launch: Callable[..., None] | None = None

    def __call__(self, *numbers: float) -> None:
        require_current(self._runtime)
        if self._launch is None:
            with terse_compiler():
                own = bind(self._kernel, self._kinds, self._values) if on_cpu() else None
                self._launch = own or _by_taichi(self._kernel, self._kinds, self._values)
        self._launch(*numbers)

    def can_have_lanes(self) -> bool:
        """Whether a CPU could run such code in several. It cannot if the code uses a field, say, or `print`."""
        with terse_compiler():
            return not record(self._kernel, self._values).unknown


def _by_taichi(kernel: Any, kinds: list[str], values: list[Any]) -> Callable[..., None]:
    program = impl.get_runtime().prog
    checked = kernel.compiled_kernels[kernel.ensure_compiled(*(0 if value is None else value for value in values))]
    began = time.monotonic()
    compiled = program.compile_kernel(program.config(), program.get_device_caps(), checked)
    if time.monotonic() - began > _FROM_CACHE:
        note_compiling()
    bound = [value for value in values if value is not None]

    def launch(*numbers: Any) -> None:
        context = checked.make_launch_context()
        for place, (kind, value) in enumerate(zip(kinds, (*bound, *numbers), strict=True)):
            if kind == "Buffer":
                context.set_arg_ndarray((place,), value.arr)
            elif kind == "int":
                context.set_arg_int((place,), int(value))
            else:
                context.set_arg_float((place,), float(value))
        impl.get_runtime().prog.launch_kernel(compiled, context)

    return launch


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
