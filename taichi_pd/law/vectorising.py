"""Whether a CPU can run a law for several bonds or nodes at once. Not if the law reads a field, say, or prints."""

from functools import lru_cache
from typing import Any

import taichi as ti

from ..backend.arrays import Array
from ..backend.compile_time import counted, each
from ..backend.launch import Buffer, Launch, Static, kernel
from ..errors import InputError
from .calibrated import LawForm
from .node_calibrated import NodeLawForm


@lru_cache
def can_be_vectorised(form: LawForm | NodeLawForm) -> bool:
    """To find out, Taichi must read it. That is spared the bundled laws, and so is left to their tests."""
    if form.record.kind.__module__.startswith("taichi_pd."):
        return True
    try:
        return reads_as_plain_arithmetic(form)
    except InputError:  # that is told when a run first needs the law
        return True


def reads_as_plain_arithmetic(form: LawForm | NodeLawForm) -> bool:
    calls = _call_bond_law if isinstance(form, LawForm) else _call_node_law
    return Launch(calls, form, Array(1, "f4")).can_have_lanes()


@ti.func
def _surroundings(number: float) -> Any:
    vector = ti.Vector([number, number, number])
    return {"direction": vector, "position": vector, "time_step": number, "temperature": number}


@kernel
def _call_bond_law(form: Static, given: Buffer) -> None:
    for _ in each(counted(0, 1, 1)):
        number = ti.cast(given[0], float)
        end, offered = form.end([number] * ti.static(4 + len(form.node_history))), _surroundings(number)
        law = form.bond([number] * form.size, number, (end, end), crack=[number] * 4, **offered)
        _stress, history = law.stress(number, form.as_history([number] * ti.static(len(form.history))))
        law.energy(number, history)
        law.damage(history)
        law.damage_compression(history)
        law.plastic_strain(history)
        law.plastic_concentration(history)
        if ti.static(form.counts_dissipation):
            law.dissipated(history)
        if ti.static(form.knows_when_new):
            law.acts_as_new(history)
        if ti.static(form.interlocks):
            law.interlock(number, number)


@kernel
def _call_node_law(form: Static, given: Buffer) -> None:
    for _ in each(counted(0, 1, 1)):
        number = ti.cast(given[0], float)
        law, tensor = form.node([number] * form.size, **_surroundings(number)), ti.Matrix([[number] * 3] * 3)
        _stress, history = law.stress(tensor, form.as_history([number] * form.history_size))
        law.energy(tensor, history)
        if ti.static(form.counts_dissipation):
            law.dissipated(history)
        if ti.static(form.knows_when_elastic):
            law.is_elastic(law.elastic_stress(tensor))
