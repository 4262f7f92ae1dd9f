"""Starting Taichi, its arrays, and launching kernels. Every use of Taichi's internals is here."""

import contextlib
import ctypes
import glob
import io
import os
import re
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
import taichi as ti
from numpy.typing import NDArray
from taichi._lib import core
from taichi.lang import impl
from taichi.lang._ndarray import Ndarray, ScalarNdarray
from taichi.lang.ast.ast_transformer_utils import ASTTransformerContext
from taichi.lang.enums import Layout
from taichi.lang.exception import TaichiCompilationError, TaichiRuntimeError
from taichi.lang.matrix import make_matrix
from taichi.lang.misc import is_arch_supported

from ..errors import InputError, suggest
from ..team import Team

if TYPE_CHECKING:
    Static: TypeAlias = Any
    Buffer: TypeAlias = Any
    Vector: TypeAlias = Any
else:
    Static = ti.template()  # known when the kernel compiles, or passed by reference
    Buffer = ti.types.ndarray()
    Vector = ti.template()

GPUS = ("cuda", "metal", "vulkan")  # best first
T = TypeVar("T")


@dataclass(frozen=True)
class Device:
    arch: str
    precision: str
    threads: int

    @property
    def real(self) -> type[np.floating[Any]]:
        return np.float64 if self.precision == "f64" else np.float32

    @property
    def lanes(self) -> int:
        """Nodes per vector instruction: 256 bits of them on a CPU."""
        return 32 // np.dtype(self.real).itemsize if self.arch == "cpu" else 1


_started: "weakref.WeakSet[Any]" = weakref.WeakSet()  # runtimes that `start` began, as opposed to the user


def start(
    arch: str | None = None, precision: str | None = None, threads: int | None = None, team: Team | None = None
) -> Device:
    """Make Taichi ready. If the caller has run `ti.init`, theirs is used as it is."""
    for key, value, known in (("arch", arch, ("cpu", "gpu", *GPUS)), ("precision", precision, ("f64", "f32"))):
        if value is not None and value not in known:
            raise InputError(f"{value!r} is unknown. {suggest(value, known)}", key)
    if threads is not None and not 1 <= threads <= 4096:
        raise InputError("is out of range. Give a number from 1 to 4096.", "threads")
    running = _running()
    if running and impl.get_runtime() not in _started:
        arch = running.arch if arch == "gpu" and running.arch != "cpu" else arch
        for key, asked in {"arch": arch, "precision": precision, "threads": threads}.items():
            if asked not in (None, getattr(running, key)):
                raise InputError(f"your own ti.init chose {getattr(running, key)}. Change it there.", key)
        return running

    team = team or Team()
    if arch not in (None, "cpu") and team.host_size > 1:
        _choose_gpu(team.host_rank)
    arch = _available(arch or "cpu")
    if (arch, precision) == ("metal", "f64"):
        raise InputError("Metal has no f64. Use f32.", "precision")
    wanted = Device(arch, precision or ("f32" if arch == "metal" else "f64"), threads or _own_cores(team))
    if wanted != running:
        _initialise(wanted)
    return wanted


def start_any() -> Device:
    """For work that is the same on every back end, and must not disturb a simulation."""
    return _running() or start()


def _running() -> Device | None:
    runtime = impl.get_runtime()
    if runtime.prog is None:
        return None
    arch = core.arch_name(impl.current_cfg().arch)
    precision = "f64" if runtime.default_fp == ti.f64 else "f32"
    return Device("cpu" if arch in ("x64", "arm64") else arch, precision, impl.current_cfg().cpu_max_num_threads)


def _available(arch: str) -> str:
    for name in GPUS if arch == "gpu" else (arch,):
        if is_arch_supported(getattr(ti, name)):
            return name
    missing = "no GPU back end" if arch == "gpu" else f"no {arch} device or driver"
    raise InputError(f"this machine has {missing}. Install a driver, or use cpu.", "arch")


def _initialise(device: Device) -> None:
    overriding = {name: os.environ.pop(name) for name in ("TI_ARCH", "TI_DEFAULT_FP") if name in os.environ}
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # its banner
            ti.init(
                arch=getattr(ti, device.arch),
                default_fp=getattr(ti, device.precision),
                cpu_max_num_threads=device.threads,
                make_cpu_multithreading_loop=False,  # hand out blocks as threads come free: cracks are uneven work
                fast_math=False,
                enable_fallback=False,
                log_level=ti.ERROR,
            )
        _started.add(impl.get_runtime())
        if device.arch == "vulkan":
            _fill(Array(1, device.real), 1.0)
    except RuntimeError as error:
        ti.reset()
        problem = f"{device.arch} does not start in {device.precision} ({str(error)[-200:].strip()})"
        raise InputError(f"{problem}. Try f32, or cpu.", "arch") from None
    finally:
        os.environ.update(overriding)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _own_cores(team: Team) -> int:
    """This rank's share of the cores that the ranks on its host may use."""
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(usable_cores()))
    sharing = sum(host == team.host and bool(cores & own) for host, cores in team.gather((team.host, own)))
    return max(len(own) // sharing, 1)


def _choose_gpu(host_rank: int) -> None:
    """Deal the host's GPUs out to its ranks in turn."""
    listed = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(map(str, range(len(glob.glob("/dev/nvidia[0-9]*"))))))
    if listed:
        os.environ["CUDA_VISIBLE_DEVICES"] = listed.split(",")[host_rank % len(listed.split(","))]
    if count := len(glob.glob("/dev/dri/renderD*")):
        os.environ.setdefault("TI_VISIBLE_DEVICE", str(host_rank % count))


class Array(ScalarNdarray):
    """A flat Taichi ndarray, which the host reads and writes in place where it can.

    Ndarrays, unlike `ti.field`s, are freed with their owner, and one compiled kernel takes any size.
    """

    def __init__(self, size: int, dtype: Any, zeroed: bool = True) -> None:
        Ndarray.__init__(self)
        self.size, self._numpy_type, self._runtime = int(size), np.dtype(dtype), impl.get_runtime()
        self.dtype = self.element_type = getattr(ti, f"{self._numpy_type.kind}{8 * self._numpy_type.itemsize}")
        self.shape = (max(self.size, 1),)
        on_cpu = impl.current_cfg().arch in (ti.x64, ti.arm64)
        # On a CPU, pages that are never written take no memory.
        self.arr = self._runtime.prog.create_ndarray(self.dtype, self.shape, Layout.NULL, zeroed, core.DebugInfo(""))
        self._view = None
        if on_cpu:
            address = self._runtime.prog.get_ndarray_data_ptr_as_int(self.arr)
            memory = (ctypes.c_char * (self.shape[0] * self._numpy_type.itemsize)).from_address(address)
            self._view = np.frombuffer(memory, self._numpy_type)[: self.size]

    @classmethod
    def of(cls, values: NDArray[Any], dtype: Any) -> "Array":
        array = cls(values.size, dtype, zeroed=False)
        array.write(values)
        return array

    def __del__(self) -> None:
        if impl is not None and self._runtime is impl.get_runtime() and self._runtime.prog and self.arr:
            if self._view is None:
                self._runtime.sync()  # Taichi will not free an array while a launch may still use it
            self._runtime.prog.delete_ndarray(self.arr)

    def read(self, part: slice = slice(None)) -> NDArray[Any]:
        """On a CPU this is the memory itself: copy what must outlast the next launch."""
        _require_current(self._runtime)
        if self._view is not None:
            return self._view[part]
        start, stop, _ = part.indices(self.size)
        values = np.empty(stop - start, self._numpy_type)
        if len(values):
            _copy_out(self, values, start)
            self._runtime.sync()
        return values

    def write(self, values: NDArray[Any], start: int = 0) -> None:
        _require_current(self._runtime)
        if start + values.size > self.size:
            raise IndexError(f"{values.size} values at {start} do not fit an array of {self.size}")
        if self._view is not None:
            self._view[start : start + values.size].reshape(values.shape)[...] = values
        elif values.size:
            _copy_in(self, np.ascontiguousarray(values, self._numpy_type).ravel(), start)

    def clear(self) -> None:
        _require_current(self._runtime)
        if self._view is None:
            _fill(self, 0.0)
        else:
            self._view[...] = 0

    def written(self, whole: NDArray[Any]) -> None:
        """Send back what `read` gave, after changing it in place."""
        if self._view is None:
            self.write(whole)


def _require_current(runtime: Any) -> None:
    if runtime is not impl.get_runtime():
        raise InputError("Taichi was restarted, which frees every simulation. Finish one before changing the back end.")


def kernel(function: Callable[..., None]) -> Any:
    """`ti.kernel`, for a function annotated `-> None`, which Taichi by itself cannot compile."""
    compiled = ti.kernel(function)
    compiled._primal.return_type = ()
    return compiled


@kernel
def _copy_in(array: Buffer, values: Buffer, start: int) -> None:
    for i in range(values.shape[0]):
        array[start + i] = values[i]


@kernel
def _copy_out(array: Buffer, values: Buffer, start: int) -> None:
    for i in range(values.shape[0]):
        values[i] = array[start + i]


@kernel
def _fill(array: Buffer, value: float) -> None:
    for i in range(array.shape[0]):
        array[i] = value


class Launch:
    """A kernel with its leading arguments bound. Call it with the rest, which are numbers.

    Taichi checks each argument in Python at every call, at about 15 µs an array. This checks once.
    """

    def __init__(self, function: Any, *bound: Any) -> None:
        bound = tuple(x if isinstance(x, Ndarray) else _first_equal(x) for x in bound)
        self._kernel, self._bound, self._runtime = function._primal, bound, impl.get_runtime()
        passed = [argument.annotation for argument in self._kernel.arguments if argument.annotation is not Static]
        self._arrays = [((i,), array.arr) for i, array in enumerate(x for x in bound if isinstance(x, Ndarray))]
        self._numbers = [((i,), kind is int) for i, kind in enumerate(passed) if i >= len(self._arrays)]
        self._compiled: Any = None

    def __call__(self, *numbers: float) -> None:
        _require_current(self._runtime)
        program = self._runtime.prog
        if self._compiled is None:
            with _terse_compiler():
                self._native = self._kernel.compiled_kernels[self._kernel.ensure_compiled(*self._bound, *numbers)]
                self._compiled = program.compile_kernel(program.config(), program.get_device_caps(), self._native)
        context = self._native.make_launch_context()
        for index, array in self._arrays:
            context.set_arg_ndarray(index, array)
        for (index, whole), number in zip(self._numbers, numbers, strict=True):
            if whole:
                context.set_arg_int(index, int(number))
            else:
                context.set_arg_float(index, float(number))
        program.launch_kernel(self._compiled, context)


@contextlib.contextmanager
def _terse_compiler() -> Iterator[None]:
    """Turn a failure to compile a law into one line.

    Taichi also typesets a source excerpt for every node that it compiles, in case of error. Noting only
    the place halves the time to start.
    """

    def place(context: Any, node: Any) -> str:
        line = getattr(node, "lineno", 1) + context.lineno_offset
        return f'File "{context.file}", line {line}, in {context.func.func.__name__}:\n'

    typeset, ASTTransformerContext.get_pos_info = ASTTransformerContext.get_pos_info, place
    try:
        yield
    except (TaichiCompilationError, TaichiRuntimeError) as error:
        places = re.findall(r'File "(.*)", line (\d+), in (\w+):', str(error))
        theirs = [found for found in places if os.path.dirname(found[0]) != os.path.dirname(__file__)]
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
        ASTTransformerContext.get_pos_info = typeset


@lru_cache(maxsize=None, typed=True)
def _first_equal(value: T) -> T:
    """Taichi keeps a compiled kernel only as long as the very object that it was compiled for."""
    return value


def compile_time(function: Callable[..., T]) -> Callable[..., T]:
    """Marks plain Python that kernels call while they compile, so that Taichi does not warn of it."""
    function._is_wrapped_kernel = True  # type: ignore[attr-defined]
    return function


@compile_time
def item(buffer: Any, index: Any) -> Any:
    """`buffer[index]`, for compile-time Python."""
    return impl.subscript(None, buffer, index)


def tensor(entries: list[Any]) -> Any:
    """A vector or matrix, for compile-time Python, where `ti.Vector` would compare as always true."""
    return make_matrix(entries)
