"""Working out expressions and storing their values, for the lanes that take part."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from .arithmetic import across_lanes, any_lane, cast, convert, negation, operate
from .llvm_text import Function, Value, constant
from .program import ACROSS_LANES, BY_LANE, IN_BUFFER, Expression, Program

ALL = constant(1, "u1")
"""The mask with which every lane takes part."""
_SHORT_CIRCUITS = {"logical_and", "logical_or", "ifte"}


@dataclass(frozen=True)
class Stored:
    """A variable that changes, or a tensor whose entry is picked as the kernel runs."""

    address: Value
    kind: str
    shape: tuple[int, ...]
    varies: bool
    mask: Value  # where it was declared. No other lane will read it.


@dataclass(frozen=True)
class _Place:
    """One number of a `Stored`. If lanes pick different ones, each choice has the condition for it."""

    of: Stored
    choices: list[tuple[Value, Value]]


class Expressions:
    """The value of an expression is a list, which has a tensor's entries row by row."""

    def __init__(self, code: Function, program: Program, outer: Callable[[Expression], list[Value]]) -> None:
        """`outer` gives the kernel's numbers, and variables that were declared outside this function."""
        self.code, self.mask, self._buffers, self._outer = code, ALL, program.buffers, outer
        self.variables: dict[Expression, list[Value] | Stored] = {}
        self._known: dict[Expression, list[Value]] = {}

    def evaluate(self, expression: Expression) -> list[Value]:
        """For a new statement."""
        self._known = {}
        return self._value(expression)

    def truth(self, expression: Expression) -> Value:
        return cast(self.code, self.evaluate(expression)[0], "u1")

    def among_mask(self, condition: Value, mask: Value | None = None) -> Value:
        mask = mask or self.mask
        if ALL in (mask, condition):
            return condition if mask is ALL else mask
        return self.code.select(mask, condition, constant(0, "u1"))

    @contextlib.contextmanager
    def where(self, condition: Value, may_skip: bool = True) -> Iterator[None]:
        """Meanwhile only those lanes take part for which it holds. Unless `may_skip`, that may be none."""
        code, before, known = self.code, self.mask, self._known
        self.mask, self._known = self.among_mask(condition) if condition.varies else before, dict(known)
        with contextlib.ExitStack() as stack:
            if may_skip or not condition.varies:
                stack.enter_context(code.only_if(any_lane(code, self.mask) if condition.varies else condition))
            yield
        self.mask, self._known = before, known

    def keep(self, values: list[Value], shape: tuple[int, ...], varies: bool) -> Stored:
        code, kind = self.code, values[0].kind
        stored = Stored(code.room(kind, varies, len(values)), kind, shape, varies, self.mask)
        for place, value in zip(self._places_in(stored), values, strict=True):
            self._write(place, value)
        return stored

    def read(self, stored: Stored) -> list[Value]:
        return list(map(self._read, self._places_in(stored)))

    def write(self, stored: Stored, value: Value) -> None:
        self._write(self._places_in(stored)[0], value)

    def assign(self, target: Expression, values: list[Value]) -> None:
        """The values must be those that were last evaluated."""
        if target.operation in IN_BUFFER:
            self._write_buffer(target, values[0])
            return
        places = self._places(target)
        for place, value in zip(places, values * (len(places) // len(values)), strict=True):
            self._write(place, value)

    def _value(self, expression: Expression) -> list[Value]:
        if expression not in self._known:
            values = self._work_out(expression)
            self._known[expression] = values
        return self._known[expression]

    def _work_out(self, expression: Expression) -> list[Value]:
        code, operands = self.code, expression.operands
        match expression.operation:
            case "constant":
                return [constant(expression.detail, expression.kind)]
            case "place":
                return [constant(expression.detail, "i32")]
            case "variable" | "number":
                variable = self.variables.get(expression) or self._outer(expression)
                return self.read(variable) if isinstance(variable, Stored) else variable
            case "entry":
                return [self._entry(expression)]
            case "slice":
                return list(map(self._entry, operands[1:]))
            case "tensor":
                return [cast(code, value, expression.detail[-1]) for each in operands for value in self._value(each)]
            case "item" | "packet":
                return [self._read_buffer(expression)]
            case "prefetch":
                address, kind = self._in_buffer(expression)
                code.prefetch(address)
                return [constant(0, kind)]
            case "fixed_item":
                with code.at_its_start():
                    return [self._read_buffer(expression)]
            case "value_cast":
                return [cast(code, value, expression.detail) for value in self._value(operands[0])]
            case "bits_cast":
                return [convert(code, "bitcast", value, expression.detail) for value in self._value(operands[0])]
            case "lane_number":
                return [self._lane_numbers()]
            case "any_lane":
                return [any_lane(code, self.among_mask(cast(code, self._value(operands[0])[0], "u1")))]
            case "sum_of_lanes" | "greatest_of_lanes":
                assert self.mask is ALL, "every lane must take part"
                operation = "add" if expression.operation == "sum_of_lanes" else "max"
                return [across_lanes(code, operation, self._value(operands[0])[0])]
        if expression.operation in _SHORT_CIRCUITS and any(map(_reads_buffer, operands[1:])):
            return [self._short_circuit(expression)]
        kind = expression.kind
        if expression.operation in ("add", "sub") and kind[0] == "f":
            is_product = [each.operation == "mul" and each.kind == kind for each in operands]
            if sum(is_product) == 1:  # with two, which is fused would matter, and the ends of a bond would differ
                return self._fused(expression, is_product.index(True))
        operation = "select" if expression.operation == "ifte" else expression.operation
        return [operate(code, operation, values, kind) for values in self._entry_by_entry(*operands)]

    def _entry_by_entry(self, *operands: Expression) -> Iterator[list[Value]]:
        lists = list(map(self._value, operands))
        for k in range(max(map(len, lists))):
            yield [values[k % len(values)] for values in lists]

    def _fused(self, total: Expression, product: int) -> list[Value]:
        """A sum of which that operand is a product, with one rounding.

        Only what is written as one expression is fused. So a law gives the same bits in every kernel.
        """
        code, kind, results = self.code, total.kind, []
        for values in self._entry_by_entry(*total.operands[product].operands, total.operands[1 - product]):
            terms = [cast(code, value, kind) for value in values]
            if total.operation == "sub":
                terms[2 - 2 * product] = operate(code, "neg", [terms[2 - 2 * product]], kind)
            results.append(code.function_of("fmuladd", *terms))
        return results

    def _short_circuit(self, expression: Expression) -> Value:
        """The first operand may be what keeps an index of the others in range."""
        code, kind, (first, *others) = self.code, expression.kind, expression.operands
        value = self._value(first)[0]
        holds, varies = cast(code, value, "u1"), value.varies or any(map(self._may_vary, others))
        conditions = [holds, negation(code, holds)][expression.operation == "logical_or" :]
        result = self.keep([cast(code, value, kind)], (), varies)
        for condition, other in zip(conditions, others, strict=False):
            with self.where(condition):
                self.write(result, self._value(other)[0])
        return self.read(result)[0]

    def _may_vary(self, expression: Expression) -> bool:
        if expression.operation == "variable":
            variable = self.variables.get(expression, [])
            return variable.varies if isinstance(variable, Stored) else any(value.varies for value in variable)
        if expression.operation in BY_LANE | ACROSS_LANES:
            return expression.operation in BY_LANE
        return any(map(self._may_vary, expression.operands))

    def _lane_numbers(self) -> Value:
        return Value(f"<{', '.join(f'i32 {lane}' for lane in range(self.code.lanes))}>", "i32", True)

    def _indices(self, entry: Expression) -> list[Value]:
        return [cast(self.code, index, "i32") for each in entry.operands[1:] for index in self._value(each)]

    def _entry(self, entry: Expression) -> Value:
        of, indices = entry.operands[0], self._indices(entry)
        if not isinstance(stored := self.variables.get(of), Stored):
            values, shape = self._value(of), of.shape
            if all(index.constant is not None for index in indices):
                return values[_flattened(indices, shape)]
            stored = self.keep(values, shape, any(value.varies for value in values))
        return self._read(self._place(stored, indices))

    def _places(self, target: Expression) -> list[_Place]:
        if target.operation == "slice":
            return [place for entry in target.operands[1:] for place in self._places(entry)]
        if target.operation == "entry" and target.operands[0].operation == "slice":
            return [self._places(target.operands[0])[_flattened(self._indices(target), target.operands[0].shape)]]
        stored = self.variables[target.whole]
        assert isinstance(stored, Stored)
        return [self._place(stored, self._indices(target))] if target.operands else self._places_in(stored)

    def _places_in(self, stored: Stored) -> list[_Place]:
        places = (constant(k, "i32") for k in range(math.prod(stored.shape)))
        return [
            _Place(stored, [(ALL, self.code.address(stored.address, k, stored.kind, stored.varies))]) for k in places
        ]

    def _place(self, stored: Stored, indices: list[Value]) -> _Place:
        code, choices = self.code, []
        options = [
            [constant(k, "i32") for k in range(size)] if index.varies else [index]
            for index, size in zip(indices, stored.shape, strict=True)
        ]
        for choice in product(*options):
            condition, address = ALL, stored.address
            for axis, (index, chosen) in enumerate(zip(indices, choice, strict=True)):
                if index.varies:
                    condition = self.among_mask(operate(code, "cmp_eq", [index, chosen], "u1"), condition)
                stride = math.prod(stored.shape[axis + 1 :])
                if chosen.constant is None:
                    step = code.apply("mul", chosen, constant(stride, "i32"))
                else:
                    step = constant(chosen.constant * stride, "i32")
                address = code.address(address, step, stored.kind, stored.varies)
            choices.append((condition, address))
        return _Place(stored, choices)

    def _read(self, place: _Place) -> Value:
        (_, first), *others = place.choices
        value = self.code.load(first, place.of.kind, place.of.varies)
        for condition, address in others:
            value = self.code.select(condition, self.code.load(address, place.of.kind, place.of.varies), value)
        return value

    def _write(self, place: _Place, value: Value) -> None:
        stored, value = place.of, cast(self.code, value, place.of.kind)
        if not stored.varies:
            assert not value.varies
            self.code.store(place.choices[0][1], value)
            return
        for condition, address in place.choices:
            self._store(address, value, condition if self.mask is stored.mask else self.among_mask(condition))

    def _store(self, address: Value, value: Value, mask: Value) -> None:
        """A vector, of which the other lanes stay as they are."""
        if mask is not ALL:
            value = self.code.select(mask, value, self.code.load(address, value.kind, True))
        self.code.store(address, self.code.in_each_lane(value))

    def _in_buffer(self, expression: Expression) -> tuple[Value, str]:
        """The address, or one for each lane; and the kind of number there."""
        buffer, index = expression.operands
        address, kind = Value(f"%buffer{buffer.detail}", "ptr"), self._buffers[buffer.detail]
        if (whole := self._value(index)[0]).varies:
            offset = self._lane_numbers() if expression.operation == "packet" else constant(0, "i32")
            return self.code.address(address, self.code.apply("add", whole, offset), kind), kind
        for term in reversed(_terms(index)):  # a loop then finds the address of what does not change in it only once
            address = self.code.address(address, self._value(term)[0], kind)
        return address, kind

    def _read_buffer(self, expression: Expression) -> Value:
        address, kind = self._in_buffer(expression)
        if address.varies:
            return self.code.gather(address, kind, self.mask)
        return self.code.load(address, kind, expression.operation == "packet")

    def _write_buffer(self, target: Expression, value: Value) -> None:
        code, (address, kind) = self.code, self._in_buffer(target)
        value = cast(code, value, kind)
        if address.varies:
            code.scatter(address, value, self.mask)
        elif target.operation == "packet":
            self._store(address, value, self.mask)
        else:
            assert not value.varies, "lanes write different values to one place"
            code.store(address, value)


def _flattened(indices: list[Value], shape: tuple[int, ...]) -> int:
    """Of constants. One that is out of range can only be in a branch that is never taken."""
    return int(np.ravel_multi_index([int(index.text) for index in indices], shape, mode="clip"))


def _terms(index: Expression) -> list[Expression]:
    return [term for each in index.operands for term in _terms(each)] if index.operation == "add" else [index]


def _reads_buffer(expression: Expression) -> bool:
    return expression.operation in IN_BUFFER or any(map(_reads_buffer, expression.operands))
