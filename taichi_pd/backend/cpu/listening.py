"""Listening while Taichi reads a kernel.

Its Python half hands each expression and statement to its C++ half, which checks the types and gives nothing back.
So this stands between the two, and notes down the same program.
"""

import contextlib
import hashlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from taichi._lib import core
from taichi.lang import impl

from .arithmetic import OPERATIONS
from .program import KINDS, Assignment, Branch, Declaration, Expression, Jump, Loop, Program, Statement

_UPDATES = "add", "sub", "mul", "min", "max", "bit_and", "bit_or", "bit_xor"  # Taichi takes `+=` for an atomic one
_active: list["Recording"] = []


class Recording:
    """Its methods have the names of Taichi's. Each gets that one's result, followed by its arguments."""

    def __init__(self) -> None:
        self.lanes, self.unknown = 1, set[str]()
        """The second has what the kernel uses and a `Program` cannot hold, such as a field or `print`."""
        self._blocks: list[list[Statement]] = [[]]  # those that are open
        self._sides: list[list[Statement]] = []  # of branches, that are still to come
        self._expressions: dict[int, Expression] = {}  # by the identity of Taichi's, which they keep alive
        self._groups: dict[int, list[Any]] = {}
        self._buffers: dict[int, str] = {}
        self._log: list[tuple[Any, ...]] = []
        self._chunk = 0

    def program(self) -> Program:
        digest = hashlib.sha256(repr(self._log).encode()).hexdigest()
        return Program(self._blocks[0], self._buffers, self.lanes, digest)

    def mark(self, taichis: Any, operation: str, lanes: int) -> None:
        """Have an expression stand for one of the operations that concern lanes, with the same operands."""
        assert self.lanes in (1, lanes), "a kernel has one number of lanes"
        self.lanes = lanes
        self._expression(taichis, operation, self._of(taichis).operands, lanes)

    def _of(self, taichis: Any) -> Expression:
        if id(taichis) not in self._expressions:
            self.unknown.add("a field, or a function that is built into Taichi")
            self._expression(taichis, "unknown")
        return self._expressions[id(taichis)]

    def _expression(self, taichis: Any, operation: str, operands: Sequence[Expression] = (), detail: Any = None) -> Any:
        self._expressions[id(taichis)] = made = self._unnamed(taichis, operation, operands, detail)
        return made

    def _unnamed(self, taichis: Any, operation: str, operands: Sequence[Expression] = (), detail: Any = None) -> Any:
        self._log.append((operation, detail, *[operand.number for operand in operands]))
        return Expression(operation, tuple(operands), detail, taichis, len(self._log))

    def _add(self, statement: Statement, *parts: Expression) -> None:
        self._log.append((type(statement).__name__, *[part.number for part in parts]))
        self._blocks[-1].append(statement)

    def _open(self, block: list[Statement], *details: Any) -> None:
        self._log.append(("{", *details))
        self._blocks.append(block)

    def _kind(self, dtype: Any) -> str:
        if (kind := str(dtype.to_string())) not in KINDS:
            self.unknown.add(kind)
        self._log.append((kind,))
        return kind

    def operation(self, name: str, result: Any, *operands: Any) -> None:
        self._expression(result, name, [self._of(operand) for operand in operands])

    def conversion(self, name: str, result: Any, value: Any, dtype: Any) -> None:
        self._expression(result, name, [self._of(value)], self._kind(dtype))

    def constant(self, result: Any, dtype: Any, value: Any) -> None:
        self._expression(result, "constant", detail=(float if self._kind(dtype)[0] == "f" else int)(value))

    def make_arg_load_expr(self, result: Any, place: Any, dtype: Any, *_: Any, **__: Any) -> None:
        self._kind(dtype)
        self._expression(result, "number", detail=place[0])

    def make_external_tensor_expr(self, result: Any, dtype: Any, _: int, place: Any, *__: Any) -> None:
        self._buffers[place[0]] = self._kind(dtype)
        self._expression(result, "buffer", detail=place[0])

    def push_back(self, _: None, group: Any, index: Any) -> None:
        self._groups.setdefault(id(group), [group]).append(self._of(index))

    def _indices(self, group: Any) -> list[Expression]:
        return self._groups.get(id(group), [group])[1:]

    def expr_subscript(self, result: Any, _: Any, whole: Any, group: Any, *__: Any) -> None:
        of = self._of(whole)
        self._expression(result, "item" if of.operation == "buffer" else "entry", [of, *self._indices(group)])

    def subscript_with_multiple_indices(self, result: Any, whole: Any, groups: Any, shape: Any, *_: Any) -> None:
        of = self._of(whole)
        entries = [self._unnamed(None, "entry", [of, *self._indices(group)]) for group in groups]
        self._expression(result, "slice", [of, *entries], tuple(shape))

    def make_matrix_expr(self, result: Any, _: Any, shape: Any, dtype: Any, entries: Any, *__: Any) -> None:
        self._expression(result, "tensor", [self._of(entry) for entry in entries], (*shape, self._kind(dtype)))

    def expand_exprs(self, results: Any, _: Any, wholes: Any) -> None:
        (whole,) = wholes
        if (of := self._of(whole)).operation != "variable":
            of, value = self._unnamed(whole, "variable"), of
            self._add(Declaration(of, value), of, value)
        for result, place in zip(results, np.ndindex(*whole.get_shape() or ()), strict=False):
            self._expression(result, "entry", [of, *(self._unnamed(None, "place", detail=k) for k in place)])

    def make_id_expr(self, result: Any, *_: Any) -> None:
        self._expression(result, "variable")

    def expr_var(self, result: Any, _: Any, initial: Any, *__: Any) -> None:
        variable, value = self._expression(result, "variable"), self._of(initial)
        if not value.operation.startswith("atomic_"):
            self._add(Declaration(variable, value), variable, value)
            return
        target = value.operands[0]
        if target.whole.operation != "variable":
            self.unknown.add("an atomic operation")
        updated = self._unnamed(target.taichis, value.operation.removeprefix("atomic_"), value.operands)
        self._add(Declaration(variable, target), variable, target)
        self._add(Assignment(target, updated), target, updated)

    def expr_assign(self, _: None, __: Any, target: Any, value: Any, *___: Any) -> None:
        parts = self._of(target), self._of(value)
        self._add(Assignment(*parts), *parts)

    def begin_frontend_if(self, _: None, __: Any, condition: Any, *___: Any) -> None:
        self._add(branch := Branch(self._of(condition)), branch.condition)
        self._sides += branch.otherwise, branch.then

    def begin_frontend_if_true(self, *_: Any) -> None:
        self._open(self._sides.pop())

    begin_frontend_if_false = begin_frontend_if_true  # Taichi begins both, even if one is empty

    def block_dim(self, _: None, __: Any, chunk: int) -> None:
        self._chunk = chunk

    def parallelize(self, *_: Any) -> None:
        """Here a loop is serial unless it has a chunk."""

    strictly_serialize = parallelize

    def create_assert_stmt(self, *_: Any) -> None:
        if impl.current_cfg().debug:  # otherwise Taichi drops it too
            self.unknown.add("assert")

    def begin_frontend_range_for(self, _: None, __: Any, index: Any, start: Any, stop: Any, *___: Any) -> None:
        counting = self._of(index), self._of(start), self._of(stop)
        loop, self._chunk = Loop(counting, self._chunk), 0
        self._add(loop, *counting)
        self._open(loop.body, loop.chunk)

    def begin_frontend_while(self, *_: Any) -> None:
        """Taichi puts the condition into the body."""
        self._add(loop := Loop(None))
        self._open(loop.body)

    def insert_break_stmt(self, *_: Any) -> None:
        self._log.append(("break",))
        self._add(Jump(leaves_loop=True))

    def insert_continue_stmt(self, *_: Any) -> None:
        self._add(Jump(leaves_loop=False))

    def pop_scope(self, *_: Any) -> None:
        self._log.append(("}",))
        self._blocks.pop()

    end_frontend_range_for = pop_scope


def mark(taichis: Any, operation: str, lanes: int) -> None:
    """As `Recording.mark`. With one lane, the expression is right as Taichi has it."""
    if lanes > 1:
        _active[-1].mark(taichis, operation, lanes)


@contextlib.contextmanager
def recorded() -> Iterator[Recording]:
    recording = Recording()
    originals = [(owner, name, vars(owner)[name], listener) for owner, name, listener in _listeners(recording)]
    _active.append(recording)
    try:
        for owner, name, original, listener in originals:
            setattr(owner, name, _heard(getattr(original, "__func__", original), listener))
        yield recording
    finally:
        for owner, name, original, _ in originals:
            setattr(owner, name, original)
        _active.pop()


def _listeners(recording: Recording) -> Iterator[tuple[Any, str, Callable[..., None]]]:
    for name in (*OPERATIONS, "ifte", *(f"atomic_{update}" for update in _UPDATES)):
        yield core, f"expr_{name}", partial(recording.operation, name)
    for name in ("value_cast", "bits_cast"):
        yield core, name, partial(recording.conversion, name)
    for kind in ("bool", "int", "fp"):
        yield core, f"make_const_expr_{kind}", recording.constant
    for name in ("make_arg_load_expr", "make_external_tensor_expr", "subscript_with_multiple_indices"):
        yield core, name, getattr(recording, name)
    yield core.ExprGroup, "push_back", recording.push_back
    for name in vars(core.ASTBuilder):
        if not name.startswith("_"):
            yield core.ASTBuilder, name, getattr(recording, name, partial(_refuse, recording, name))


def _refuse(recording: Recording, name: str, *_: Any) -> None:
    recording.unknown.add(name)


def _heard(original: Callable[..., Any], listener: Callable[..., None]) -> Callable[..., Any]:
    def both(*arguments: Any, **options: Any) -> Any:
        result = original(*arguments, **options)
        listener(result, *arguments, **options)
        return result

    return both
