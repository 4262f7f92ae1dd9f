"""Taichi's compiler: the kernel that it is handed, and its messages."""

import contextlib
import itertools
import linecache
import re
import textwrap
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import taichi as ti
from taichi.lang import kernel_impl
from taichi.lang.ast.ast_transformer_utils import ASTTransformerContext
from taichi.lang.exception import TaichiCompilationError, TaichiRuntimeError

from ..errors import InputError
from .compile_time import compile_time

Recipe = tuple[tuple[Callable[..., Any], Any, int], ...]
"""For each argument of a function: what makes it, from a frozen value and so many of the kernel's plain arguments."""

_PACKAGE = Path(__file__).parent.parent
_listeners: list[Callable[[], None]] = []
_SERIAL = itertools.count()
_taichis_source_lines = kernel_impl.getsourcelines
_NO_WRAPPING = SimpleNamespace(
    dedent=textwrap.dedent, fill=lambda line, tabsize, width: line.expandtabs(tabsize).rstrip()
)


@cache
def entry_point(function: Any, recipe: Recipe, kinds: tuple[str, ...]) -> Any:
    """A `ti.kernel` that takes plain arrays and numbers, and calls a function with them bundled up again.

    Taichi has no variadic kernels, and reads a kernel's source. So this writes the two lines for it.
    """

    @compile_time
    def bundled(*arguments: Any) -> list[Any]:
        passed = iter(arguments)
        return [make(frozen, *itertools.islice(passed, count)) for make, frozen, count in recipe]

    names, title = [f"a{index}" for index in range(len(kinds))], function.__name__
    signature = ", ".join(f"{name}: {kind}" for name, kind in zip(names, kinds, strict=True))
    lines = [f"def {title}({signature}):\n", f"    body(*bundled({', '.join(names)}))\n"]
    file = f"<kernel {next(_SERIAL)}>"
    linecache.cache[file] = (0, None, lines, file)
    scope = {"__name__": __name__, "Buffer": ti.types.ndarray(), "bundled": bundled, "body": function}
    exec(compile("".join(lines), file, "exec"), scope)
    return ti.kernel(scope[title])


def is_ours(taichi_kernel: Any) -> bool:
    """Whether one of the kernels that Taichi knows of came from `entry_point`."""
    return bool(taichi_kernel.func.__module__ == __name__)


@contextlib.contextmanager
def on_compiling(listener: Callable[[], None]) -> Iterator[None]:
    """Meanwhile it is called for each kernel that is not in the cache."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def note_compiling() -> None:
    for listener in _listeners:
        listener()


@contextlib.contextmanager
def terse_compiler() -> Iterator[None]:
    """Turn a failure to compile a law into one line.

    Taichi also typesets a source excerpt for every node that it compiles, in case of error, and searches and wraps a
    function's source at each call of it. Noting only the place, and searching once, more than halves the time to start.
    """

    def place(context: Any, node: Any) -> str:
        line = getattr(node, "lineno", 1) + context.lineno_offset
        return f'File "{context.file}", line {line}, in {context.func.func.__name__}:\n'

    typeset, ASTTransformerContext.get_pos_info = ASTTransformerContext.get_pos_info, place
    kernel_impl.getsourcelines, kernel_impl.textwrap = _source_lines, _NO_WRAPPING
    try:
        yield
    except (TaichiCompilationError, TaichiRuntimeError) as error:
        places = re.findall(r'File "(.*)", line (\d+), in (\w+):', str(error))
        theirs = [found for found in places if _is_in_a_law(found[0])]
        cause = str(error).strip().splitlines()[-1]
        if theirs:
            file, line, function = theirs[-1]
            raise InputError(f"line {line}, in {function}: {cause}", file=file) from None
        mend = "stress must return (stress, history), where a node law's stress is 3 × 3, and the others one number"
        raise InputError(f"a law does not compile ({cause}): {mend}.") from error
    except RuntimeError as error:
        if lacking := re.search(r"Instruction (\w+).* does not 64bits", str(error)):
            raise InputError(
                f"a law uses {lacking[1].lower()}, which Vulkan lacks in f64. Use f32.", "precision"
            ) from None
        raise
    finally:
        ASTTransformerContext.get_pos_info = typeset
        kernel_impl.getsourcelines, kernel_impl.textwrap = _taichis_source_lines, textwrap


@cache
def _source_lines(function: Any) -> tuple[list[str], int]:
    """As `inspect.getsourcelines`. For our own functions, which are formatted alike, it need not read them to do so."""
    code = function.__code__
    if _is_in_a_law(code.co_filename):
        return _taichis_source_lines(function)
    lines, last = linecache.getlines(code.co_filename), max(end or 0 for _, end, _, _ in code.co_positions())
    margin = " " * (len(lines[code.co_firstlineno - 1]) - len(lines[code.co_firstlineno - 1].lstrip()) + 1)
    while last < len(lines) and lines[last].startswith(margin):
        last += 1
    return lines[code.co_firstlineno - 1 : last], code.co_firstlineno


def _is_in_a_law(file: str) -> bool:
    return not file.startswith("<kernel") and (
        _PACKAGE not in Path(file).parents or "materials" in Path(file).parts[-2:]
    )
