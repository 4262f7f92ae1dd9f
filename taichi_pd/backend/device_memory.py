"""How much memory a GPU has free. Taichi does not say, so this asks the driver."""

import ctypes
import os
import sys
from ctypes import POINTER, Structure, byref, c_size_t, c_uint32, c_uint64, c_void_p
from typing import Any

_DISCRETE, _INTEGRATED, _DEVICE_LOCAL = 2, 1, 1
_VULKAN_1_1 = 1 << 22 | 1 << 12


def free_device_memory(arch: str) -> float | None:
    """In bytes. None where the arrays live in the host's memory, as with Metal, or if the driver does not tell."""
    try:
        return _cuda() if arch == "cuda" else _vulkan() if arch == "vulkan" else None
    except (OSError, AttributeError):
        return None


def _cuda() -> float | None:
    """Of the device on which Taichi has made its context."""
    driver, free, total = (
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"),
        c_size_t(),
        c_size_t(),
    )
    return None if driver.cuMemGetInfo_v2(byref(free), byref(total)) else float(free.value)


def _record(kind: int, *members: tuple[str, Any]) -> Any:
    """One of Vulkan's structures, which all begin alike."""
    fields = [("kind", c_uint32), ("next", c_void_p), *members]
    return type("Record", (Structure,), {"_fields_": fields})(kind)


class _Heap(Structure):
    _fields_ = [("size", c_uint64), ("flags", c_uint32)]


def _vulkan() -> float | None:
    driver, instance = ctypes.CDLL("vulkan-1.dll" if sys.platform == "win32" else "libvulkan.so.1"), c_void_p()
    application = _record(0, ("names_and_versions", c_void_p * 3), ("engine_version", c_uint32), ("api", c_uint32))
    request = _record(1, ("flags", c_uint32), ("application", POINTER(type(application))), ("rest", c_void_p * 4))
    application.api, request.application = _VULKAN_1_1, ctypes.pointer(application)
    if driver.vkCreateInstance(byref(request), None, byref(instance)):
        return None
    try:
        devices, count = (c_void_p * 64)(), c_uint32(64)
        driver.vkEnumeratePhysicalDevices(instance, byref(count), devices)
        device = _taichis_choice(driver, [c_void_p(address) for address in devices[: count.value]])
        return None if device is None else _free_on(driver, device)
    finally:
        driver.vkDestroyInstance(instance, None)


def _taichis_choice(driver: Any, devices: list[c_void_p]) -> c_void_p | None:
    asked = os.environ.get("TI_VISIBLE_DEVICE", "")
    if asked.isdecimal() and int(asked) < len(devices):
        return devices[int(asked)]
    return max(
        devices,
        key=lambda device: (_kind(driver, device) == _DISCRETE, _kind(driver, device) == _INTEGRATED),
        default=None,
    )


def _kind(driver: Any, device: c_void_p) -> int:
    properties = (c_uint32 * 512)()
    driver.vkGetPhysicalDeviceProperties(device, properties)
    return int(properties[4])


def _free_on(driver: Any, device: c_void_p) -> float | None:
    """A driver that keeps no budget leaves it at zero, and then the whole heap counts."""
    budget = _record(1000237000, ("allowed", c_uint64 * 16), ("used", c_uint64 * 16))
    memory = _record(1000059006, ("types", c_uint32 * 65), ("count", c_uint32), ("heaps", _Heap * 16))
    memory.next = ctypes.addressof(budget)
    driver.vkGetPhysicalDeviceMemoryProperties2(device, byref(memory))
    shares_the_hosts = _kind(driver, device) != _DISCRETE
    own = [k for k in range(memory.count) if shares_the_hosts or memory.heaps[k].flags & _DEVICE_LOCAL]
    return max((float((budget.allowed[k] or memory.heaps[k].size) - budget.used[k]) for k in own), default=None)
