"""Taichi struct fields that are freed when no one holds them. Taichi itself never frees one, and allows only 512."""

from typing import Any

import taichi as ti
from taichi.lang import impl

from .compiler import is_ours

_abandoned: list[tuple[Any, Any]] = []  # trees that wait to be freed, each with its runtime


class _Tree:
    """The memory of a field. The field and each of its members hold this, so it outlives them all."""

    def __init__(self, tree: Any) -> None:
        self._tree, self._runtime = tree, impl.get_runtime()
        # If it kept Taichi's program past a restart, that would later free its arrays at addresses that new ones have.
        tree.prog = None

    def __del__(self) -> None:
        if _abandoned is not None:  # freeing it here could be in the middle of compiling a kernel
            _abandoned.append((self._tree, self._runtime))


def struct_field(members: dict[str, Any], count: int) -> Any:
    free_abandoned()
    field, builder = ti.Struct.field(members), ti.FieldsBuilder()
    builder.dense(ti.i, max(count, 1)).place(field)
    tree = _Tree(builder.finalize())
    for holder in (field, *field.field_dict.values()):
        holder._tree = tree
        holder._data_oriented = True  # kernels then refer to it weakly
    return field


def is_member_name(name: str) -> bool:
    """Whether a member can have this name. Taichi's fields and structs use some for themselves."""
    taken = {"name", "grad", "dual", "field_dict", "struct_methods", "ptr", *dir(ti.StructField), *dir(ti.Struct)}
    return not name.startswith("_") and name not in taken


def free_abandoned() -> None:
    """Taichi then forgets every compiled kernel, lest one of them use the field. Ours never will, so they are kept."""
    while _abandoned:
        tree, runtime = _abandoned.pop()
        if runtime is not impl.get_runtime():  # a restart has freed it
            continue
        kept = [(known, dict(known.compiled_kernels)) for known in impl.get_runtime().kernels if is_ours(known)]
        tree.prog = runtime.prog
        tree.destroy()
        for known, compiled in kept:
            known.compiled_kernels.update(compiled)
