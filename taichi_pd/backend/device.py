"""Choosing a back end, and starting Taichi on it."""

import contextlib
import io
import os
import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np
import taichi as ti
from taichi._lib import core
from taichi.lang import impl
from taichi.lang.misc import is_arch_supported

from ..errors import InputError, suggest
from ..parallel import Processes, alone
from .arrays import Array

GPUS = ("cuda", "metal", "vulkan")  # best first


@dataclass(frozen=True)
class Device:
    arch: str
    precision: str
    threads: int

    @property
    def real(self) -> type[np.floating[Any]]:
        return np.float64 if self.precision == "f64" else np.float32


_started: "weakref.WeakSet[Any]" = weakref.WeakSet()  # runtimes that `start` began, as opposed to the user


def start(
    arch: str | None = None,
    precision: str | None = None,
    threads: int | None = None,
    processes: Processes | None = None,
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

    processes = processes or alone()
    if arch not in (None, "cpu"):
        processes.choose_gpu()
    arch = _available(arch or "cpu")
    if (arch, precision) == ("metal", "f64"):
        raise InputError("Metal has no f64. Use f32.", "precision")
    wanted = Device(arch, precision or ("f32" if arch == "metal" else "f64"), threads or processes.own_cores())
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
        with contextlib.redirect_stdout(io.StringIO()):  # it prints a banner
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
            Array(1, device.real).clear()  # a driver that lacks this precision fails only at its first kernel
    except RuntimeError as error:
        ti.reset()
        problem = f"{device.arch} does not start in {device.precision} ({str(error)[-200:].strip()})"
        raise InputError(f"{problem}. Try f32, or cpu.", "arch") from None
    finally:
        os.environ.update(overriding)
