"""Writing a function in LLVM's language. A value is one number, or a vector that has one for each lane."""

import contextlib
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np


class Value(NamedTuple):
    text: str
    kind: str  # as Taichi names it, or "ptr"
    varies: bool = False
    constant: float | None = None


def number_type(kind: str) -> str:
    return {"f32": "float", "f64": "double", "ptr": "ptr"}.get(kind) or f"i{kind[1:]}"


def constant(number: float, kind: str) -> Value:
    if kind[0] != "f":
        bits, whole = int(kind[1:]), int(number != 0 if kind == "u1" else number)
        least = -(2 ** (bits - 1)) * (kind[0] == "i")
        whole = (whole - least) % 2**bits + least
        return Value(str(whole), kind, constant=whole)
    with np.errstate(over="ignore"):
        rounded = float(np.float32(number)) if kind == "f32" else float(number)
    return Value(f"0x{struct.pack('>d', rounded).hex()}", kind, constant=rounded)


class Function:
    def __init__(self, lanes: int, declarations: set[str]) -> None:
        """It adds the intrinsics that it calls to the `declarations`."""
        self.lanes, self._declarations, self._names = lanes, declarations, 0
        self._first: list[str] = []
        self._lines: list[str] = []

    def text(self, heading: str) -> str:
        return "\n".join([f"{heading} {{", *self._first, *self._lines, "ret void", "}"])

    def type_of(self, kind: str, varies: bool) -> str:
        return f"<{self.lanes} x {number_type(kind)}>" if varies else number_type(kind)

    def typed(self, value: Value) -> str:
        return f"{self.type_of(value.kind, value.varies)} {value.text}"

    def write(self, line: str) -> None:
        self._lines.append(line)

    def result(self, instruction: str, kind: str, varies: bool = False) -> Value:
        self._names += 1
        self._lines.append(f"%v{self._names} = {instruction}")
        return Value(f"%v{self._names}", kind, varies)

    @contextlib.contextmanager
    def at_its_start(self) -> Iterator[None]:
        """Meanwhile, write what all the rest can use."""
        lines, self._lines = self._lines, self._first
        yield
        self._lines = lines

    def label(self) -> str:
        self._names += 1
        return f"b{self._names}"

    def go(self, to: str, then_write: str) -> None:
        self.write(f"br label %{to}\n{then_write}:")

    def go_if(self, condition: Value, to: str, otherwise: str) -> None:
        """What is written next is at the first label."""
        self.write(f"br i1 {condition.text}, label %{to}, label %{otherwise}\n{to}:")

    @contextlib.contextmanager
    def only_if(self, condition: Value) -> Iterator[None]:
        inside, after = self.label(), self.label()
        self.go_if(condition, inside, after)
        yield
        self.go(after, after)

    def in_each_lane(self, value: Value) -> Value:
        if value.varies:
            return value
        if value.constant is not None:
            return Value(f"splat ({self.typed(value)})", value.kind, True, value.constant)
        vector = self.type_of(value.kind, True)
        first = self.result(f"insertelement {vector} poison, {self.typed(value)}, i32 0", value.kind, True)
        spread = f"shufflevector {self.typed(first)}, {vector} poison, <{self.lanes} x i32> zeroinitializer"
        return self.result(spread, value.kind, True)

    def alike(self, *values: Value) -> list[Value]:
        """All as vectors, if any is one."""
        return list(map(self.in_each_lane, values) if any(value.varies for value in values) else values)

    def apply(self, instruction: str, first: Value, second: Value, kind: str | None = None) -> Value:
        first, second = self.alike(first, second)
        return self.result(f"{instruction} {self.typed(first)}, {second.text}", kind or first.kind, first.varies)

    def select(self, condition: Value, first: Value, second: Value) -> Value:
        values = self.alike(condition, first, second)
        return self.result(f"select {', '.join(map(self.typed, values))}", first.kind, values[0].varies)

    def call(self, intrinsic: str, kind: str, varies: bool, *arguments: Value) -> Value:
        result, types = self.type_of(kind, varies), [self.type_of(each.kind, each.varies) for each in arguments]
        self._declarations.add(f"declare {result} @llvm.{intrinsic}({', '.join(types)})")
        return self.result(f"call {result} @llvm.{intrinsic}({', '.join(map(self.typed, arguments))})", kind, varies)

    def function_of(self, name: str, *values: Value) -> Value:
        """An intrinsic whose arguments and result have one type."""
        first, *others = self.alike(*values)
        return self.call(f"{name}.{self.suffix(first.kind, first.varies)}", first.kind, first.varies, first, *others)

    def suffix(self, kind: str, varies: bool) -> str:
        """That of an intrinsic's name."""
        return f"v{self.lanes}" * varies + kind.replace("u", "i").replace("ptr", "p0")

    def room(self, kind: str, varies: bool, count: int = 1) -> Value:
        """On the stack. LLVM keeps it in registers if it can."""
        with self.at_its_start():
            return self.result(f"alloca [{count} x {self.type_of(kind, varies)}]", "ptr")

    def address(self, start: Value, index: Value, kind: str, varies: bool = False) -> Value:
        """Of one in a row of values of that type."""
        place = f"getelementptr {self.type_of(kind, varies)}, ptr {start.text}, {self.typed(index)}"
        return start if index.constant == 0 else self.result(place, "ptr", index.varies)

    def load(self, address: Value, kind: str, varies: bool) -> Value:
        return self.result(
            f"load {self.type_of(kind, varies)}, ptr {address.text}, align {size_of(kind)}", kind, varies
        )

    def store(self, address: Value, value: Value) -> None:
        self.write(f"store {self.typed(value)}, ptr {address.text}, align {size_of(value.kind)}")

    def prefetch(self, address: Value) -> None:
        self._declarations.add("declare void @llvm.prefetch.p0(ptr, i32, i32, i32)")
        self.write(f"call void @llvm.prefetch.p0(ptr {address.text}, i32 0, i32 3, i32 1)")  # data, to read and keep

    def gather(self, addresses: Value, kind: str, mask: Value) -> Value:
        name, nothing = f"masked.gather.{self.suffix(kind, True)}.{self.suffix('ptr', True)}", constant(0, kind)
        alignment = constant(size_of(kind), "i32")
        return self.call(name, kind, True, addresses, alignment, *map(self.in_each_lane, (mask, nothing)))

    def scatter(self, addresses: Value, value: Value, mask: Value) -> None:
        value, addresses, mask = map(self.in_each_lane, (value, addresses, mask))
        name = f"@llvm.masked.scatter.{self.suffix(value.kind, True)}.{self.suffix('ptr', True)}"
        arguments = value, addresses, constant(size_of(value.kind), "i32"), mask
        types = ", ".join(self.type_of(each.kind, each.varies) for each in arguments)
        self._declarations.add(f"declare void {name}({types})")
        self.write(f"call void {name}({', '.join(map(self.typed, arguments))})")


def size_of(kind: str) -> int:
    return 8 if kind == "ptr" else max(int(kind[1:]) // 8, 1)
