"""Compiling and launching kernels."""

import contextlib
import inspect
import itertools
import linecache
import re
import weakref
from collections.abc import Callable, Hashable, Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, runtime_checkable

import taichi as ti
from taichi.lang import impl, kernel_impl
from taichi.lang._ndarray import Ndarray
from taichi.lang.ast.ast_transformer_utils import ASTTransformerContext
from taichi.lang.exception import TaichiCompilationError, TaichiRuntimeError

from ..errors import InputError
from .compile_time import compile_time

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

_PACKAGE = Path(__file__).parent.parent
_SERIAL = itertools.count()
_source_lines = cache(kernel_impl.getsourcelines)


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
        self._runtime, self._compiled = impl.get_runtime(), None
        self._bound: list[Any] = []
        kinds: list[str] = []
        recipe: list[tuple[Any, Any, int]] = []
        for place, parameter in enumerate(_parameters(function)):
            value = bound[place] if place < len(bound) else None
            if parameter.annotation in (int, float, Buffer):
                kinds.append("Buffer" if parameter.annotation is Buffer else parameter.annotation.__name__)
                self._bound += bound[place : place + 1]
                recipe.append((_as_passed, None, 1))
            elif parameter.annotation is View:
                assert isinstance(value, Bundle), f"{parameter.name} must be bound to a bundle"
                view, frozen, parts = value.kernel_arguments()
                kinds += ["Buffer" if isinstance(part, Ndarray) else "int" for part in parts]
                self._bound += parts
                recipe.append((view, frozen, len(parts)))
            elif isinstance(value, ti.Field):  # its owner must be able to free it
                recipe.append((_referent, weakref.ref(value), 0))
            else:
                recipe.append((_as_frozen, value, 0))
        self._kernel = _entry_point(function, tuple(recipe), tuple(kinds))._primal
        places = [((index,), kind) for index, kind in enumerate(kinds)]
        given = list(zip(places, self._bound, strict=False))
        self._arrays = [(index, value.arr) for (index, kind), value in given if kind == "Buffer"]
        self._numbers = [(index, kind == "int") for index, kind in places if kind != "Buffer"]
        self._bound_numbers = tuple(value for (_, kind), value in given if kind != "Buffer")

    def __call__(self, *numbers: float) -> None:
        require_current(self._runtime)
        program = self._runtime.prog
        if self._compiled is None:
            with _terse_compiler():
                self._native = self._kernel.compiled_kernels[self._kernel.ensure_compiled(*self._bound, *numbers)]
                self._compiled = program.compile_kernel(program.config(), program.get_device_caps(), self._native)
        context = self._native.make_launch_context()
        for index, array in self._arrays:
            context.set_arg_ndarray(index, array)
        for (index, whole), number in zip(self._numbers, self._bound_numbers + numbers, strict=True):
            if whole:
                context.set_arg_int(index, int(number))
            else:
                context.set_arg_float(index, float(number))
        program.launch_kernel(self._compiled, context)


def require_current(runtime: Any) -> None:
    if runtime is not impl.get_runtime():
        raise InputError("Taichi was restarted, which frees every simulation. Finish one before changing the back end.")


def is_ours(taichi_kernel: Any) -> bool:
    """Whether one of the kernels that Taichi knows of came from this file."""
    return bool(taichi_kernel.func.__module__ == __name__)


@cache
def _parameters(function: Any) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())


def _as_passed(_: None, argument: Any) -> Any:
    return argument


def _as_frozen(value: Any) -> Any:
    return value


def _referent(reference: Any) -> Any:
    return reference()


@cache
def _entry_point(function: Any, recipe: tuple[tuple[Any, Any, int], ...], kinds: tuple[str, ...]) -> Any:
    """A `ti.kernel` that takes plain arrays and numbers, and calls the function with them bundled up again.

    Taichi has no variadic kernels, and reads a kernel's source. So this writes the two lines for it.
    """

    @compile_time
    def bundled(*arguments: Any) -> list[Any]:
        passed = iter(arguments)
        return [make(frozen, *itertools.islice(passed, count)) for make, frozen, count in recipe]

    names = [f"a{index}" for index in range(len(kinds))]
    signature = ", ".join(f"{name}: {kind}" for name, kind in zip(names, kinds, strict=True))
    lines = [f"def {function.__name__}({signature}):\n", f"    body(*bundled({', '.join(names)}))\n"]
    file = f"<kernel {next(_SERIAL)}>"
    linecache.cache[file] = (0, None, lines, file)
    scope = {"__name__": __name__, "Buffer": Buffer, "body": function, "bundled": bundled}
    exec(compile("".join(lines), file, "exec"), scope)
    return ti.kernel(scope[function.__name__])


@contextlib.contextmanager
def _terse_compiler() -> Iterator[None]:
    """Turn a failure to compile a law into one line.

    Taichi also typesets a source excerpt for every node that it compiles, in case of error, and searches a function's
    file at each call of it. Noting only the place, and searching once, more than halves the time to start.
    """

    def place(context: Any, node: Any) -> str:
        line = getattr(node, "lineno", 1) + context.lineno_offset
        return f'File "{context.file}", line {line}, in {context.func.func.__name__}:\n'

    typeset, ASTTransformerContext.get_pos_info = ASTTransformerContext.get_pos_info, place
    kernel_impl.getsourcelines = _source_lines
    try:
        yield
    except (TaichiCompilationError, TaichiRuntimeError) as error:
        places = re.findall(r'File "(.*)", line (\d+), in (\w+):', str(error))
        theirs = [found for found in places if _is_in_a_law(found[0])]
        cause = str(error).strip().splitlines()[-1]
        if theirs:
            file, line, function = theirs[-1]
            raise InputError(f"line {line}, in {function}: {cause}", file=file) from None
        mend = "stress must return (stress, history), and the other bond functions one number each"
        raise InputError(f"a law does not compile ({cause}): {mend}.") from error
    except RuntimeError as error:
        if lacking := re.search(r"Instruction (\w+).* does not 64bits", str(error)):
            raise InputError(
                f"a law uses {lacking[1].lower()}, which Vulkan lacks in f64. Use f32.", "precision"
            ) from None
        raise
    finally:
        ASTTransformerContext.get_pos_info, kernel_impl.getsourcelines = typeset, _source_lines.__wrapped__


def _is_in_a_law(file: str) -> bool:
    return not file.startswith("<kernel") and (
        _PACKAGE not in Path(file).parents or "materials" in Path(file).parts[-2:]
    )
