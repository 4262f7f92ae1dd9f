"""A kernel's machine code, bound to its arguments."""

import ctypes
import struct
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import taichi as ti
from taichi.lang import impl

from .listening import Recording, recorded
from .machine_code import address_of
from .threads import team
from .translation import SPARE, translate

_Code = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_known: dict[tuple[Any, ...], Any] = {}


def record(kernel: Any, values: Sequence[Any]) -> Recording:
    """Have Taichi read one of its kernels, for arguments like these."""
    kernel.reset()  # or it might know it already
    with recorded() as recording:
        kernel.ensure_compiled(*(0 if value is None else value for value in values))
    return recording


def bind(kernel: Any, kinds: Sequence[str], values: Sequence[Any]) -> Callable[..., None] | None:
    """Something to call with the numbers that are None. There is none if only Taichi can compile the kernel."""
    runtime = impl.get_runtime()
    buffers = {place: value for place, value in enumerate(values) if kinds[place] == "Buffer"}
    addresses = {place: runtime.prog.get_ndarray_data_ptr_as_int(value.arr) for place, value in buffers.items()}
    listed = list(addresses.values())
    repeated = tuple(place for place, address in addresses.items() if listed.count(address) > 1)
    types = *(value.element_type for value in buffers.values()), runtime.default_fp, runtime.default_ip
    key = kernel, repeated, impl.current_cfg().debug, *(dtype.to_string() for dtype in types)
    if key not in _known:
        _known[key] = _machine_code(record(kernel, values), key[1:])
    if _known[key] is None:
        return None

    formats = {"Buffer": "Q", "int": "q", "float": "d" if runtime.default_fp == ti.f64 else "f4x"}
    frame = (ctypes.c_int64 * (SPARE + len(kinds)))()
    free = [place for place, value in enumerate(values) if value is None]
    for place, (kind, value) in enumerate(zip(kinds, values, strict=True)):
        number = addresses[place] if kind == "Buffer" else (int if kind == "int" else float)(value or 0)
        struct.pack_into(formats[kind], frame, 8 * (SPARE + place), number)
    first = len(kinds) - len(free)
    assert free == list(range(first, len(kinds))), "only the last arguments can be left free"
    numbers = struct.Struct("=" + "".join(formats[kind] for kind in kinds[first:]))
    threads = team(impl.current_cfg().cpu_max_num_threads)
    put, run = partial(numbers.pack_into, frame, 8 * (SPARE + first)), partial(_known[key], frame, *threads.arguments)

    def launch(*given: float) -> None:
        with threads.in_use:
            put(*given)
            if threads.asleep:
                threads.wake()
            run()

    return launch


def _machine_code(recording: Recording, variant: tuple[Any, ...]) -> Any:
    if recording.unknown:
        assert recording.lanes == 1, f"a kernel with lanes uses {', '.join(recording.unknown)}"
        return None
    program = recording.program()
    return _Code(address_of(repr((program.digest, variant)), lambda name: translate(program, name, variant[0])))
