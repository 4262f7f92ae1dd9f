"""Taichi's operations on numbers, in LLVM's instructions."""

import math

from .llvm_text import Function, Value, constant

LIBRARY_FUNCTIONS = {"exp", "log", "sin", "cos", "tan", "asin", "acos", "tanh", "atan2"}
"""LLVM calls the C library for these, lane by lane."""
_ROUNDINGS = {"floor", "ceil", "round"}
_COMPARISONS = {f"cmp_{name}" for name in ("lt", "le", "gt", "ge", "eq", "ne")}
_ON_BITS = {"bit_and": "and", "bit_or": "or", "bit_xor": "xor", "bit_shl": "shl", "bit_shr": "lshr", "bit_sar": "ashr"}
OPERATIONS = (
    *LIBRARY_FUNCTIONS, *_ROUNDINGS, *_COMPARISONS, *_ON_BITS, "add", "sub", "mul", "truediv", "floordiv", "pow",
    "min", "max", "sqrt", "neg", "abs", "rsqrt", "bit_not", "logic_not", "logical_and", "logical_or", "select",
)  # fmt: skip
_MOST_FACTORS = 32  # a power with a greater exponent is not multiplied out


def operate(code: Function, operation: str, operands: list[Value], kind: str) -> Value:
    """`kind` is that of the result."""
    if operation in _COMPARISONS:
        return _compare(code, operation.removeprefix("cmp_"), *operands)
    if operation == "logic_not":
        return cast(code, negation(code, cast(code, operands[0], "u1")), kind)
    if operation == "select":
        condition, *choices = operands
        return code.select(cast(code, condition, "u1"), *(cast(code, choice, kind) for choice in choices))
    if operation == "pow":
        return _power(code, cast(code, operands[0], kind), operands[1])
    values = [cast(code, operand, kind) for operand in operands]
    return _of_reals(code, operation, values) if kind[0] == "f" else _of_integers(code, operation, values)


def _of_reals(code: Function, operation: str, values: list[Value]) -> Value:
    first, last = values[0], values[-1]
    match operation:
        case "add" | "sub" | "mul":
            return code.apply(f"f{operation}", first, last)
        case "truediv":
            return code.apply("fdiv", first, last)
        case "floordiv":
            return code.function_of("floor", code.apply("fdiv", first, last))
        case "min" | "max":
            return code.function_of(f"{operation}num", *values)
        case "neg":
            return code.result(f"fneg {code.typed(first)}", first.kind, first.varies)
        case "abs":
            return code.function_of("fabs", first)
        case "rsqrt":
            return code.apply("fdiv", constant(1, first.kind), code.function_of("sqrt", first))
    return code.function_of(operation, *values)


def _of_integers(code: Function, operation: str, values: list[Value]) -> Value:
    first, last, kind = values[0], values[-1], values[0].kind
    is_signed = kind[0] == "i"
    match operation:
        case "add" | "sub" | "mul":  # with `nsw` LLVM may take a constant out of an index, and add it to the address
            return code.apply(operation + " nsw" * (is_signed and not first.varies and not last.varies), first, last)
        case "floordiv":
            return _floor_division(code, first, last)
        case "min" | "max":
            return code.function_of(("s" if is_signed else "u") + operation, first, last)
        case "neg":
            return code.apply("sub", constant(0, kind), first)
        case "abs":
            return code.function_of("smax", first, code.apply("sub", constant(0, kind), first)) if is_signed else first
        case "bit_not":
            return code.apply("xor", first, constant(-1, kind))
        case "logical_and":
            return code.select(cast(code, first, "u1"), last, first)
        case "logical_or":
            return code.select(cast(code, first, "u1"), first, last)
    if operation in _ROUNDINGS:
        return first
    return code.apply("lshr" if operation == "bit_sar" and not is_signed else _ON_BITS[operation], first, last)


def _floor_division(code: Function, dividend: Value, divisor: Value) -> Value:
    """A lane that takes no part may divide by zero, which must not end the process."""
    kind, zero = dividend.kind, constant(0, dividend.kind)
    if divisor.constant and divisor.constant > 0 and (bits := math.log2(divisor.constant)).is_integer():
        return _of_integers(code, "bit_sar", [dividend, constant(bits, kind)])
    divisor = code.select(cast(code, divisor, "u1"), divisor, constant(1, kind))
    if kind[0] == "u":
        return code.apply("udiv", dividend, divisor)
    rest = code.apply("srem", dividend, divisor)
    signs_differ = _compare(code, "lt", code.apply("xor", rest, divisor), zero)
    rounded_up = code.apply("and", signs_differ, cast(code, rest, "u1"))
    return code.apply("sub", code.apply("sdiv", dividend, divisor), cast(code, rounded_up, kind))


def _power(code: Function, base: Value, exponent: Value) -> Value:
    count, kind = exponent.constant, base.kind
    if count is None or abs(count) > _MOST_FACTORS or count != int(count) or (count < 0 and kind[0] != "f"):
        real = kind if kind[0] == "f" else "f64"
        power = code.function_of("pow", cast(code, base, real), cast(code, exponent, real))
        return cast(code, power, kind)
    if count < 0:
        return code.apply("fdiv", constant(1, kind), _power(code, base, constant(-count, "i32")))
    if count < 2:
        return base if count else constant(1, kind)
    half = _power(code, base, constant(count // 2, "i32"))
    square = operate(code, "mul", [half, half], kind)
    return operate(code, "mul", [square, base], kind) if count % 2 else square


def _compare(code: Function, how: str, first: Value, second: Value) -> Value:
    kind = max(first.kind, second.kind, key=lambda kind: (kind[0] == "f", int(kind[1:]), kind[0] == "u"))
    if kind[0] == "f":
        test = f"fcmp o{how}"  # as in Taichi, even `!=` is false for NaN
    else:
        test = f"icmp {how}" if how in ("eq", "ne") else f"icmp {'s' if kind[0] == 'i' else 'u'}{how}"
    return code.apply(test, cast(code, first, kind), cast(code, second, kind), "u1")


def negation(code: Function, truth: Value) -> Value:
    return code.apply("xor", truth, constant(1, "u1"))


def cast(code: Function, value: Value, kind: str) -> Value:
    was = value.kind
    if kind == was:
        return value
    if value.constant is not None and math.isfinite(value.constant):
        return constant(value.constant, kind)
    if kind == "u1":
        return _compare(code, "ne", value, constant(0, was))
    widening = int(kind[1:]) - int(was[1:])
    if was[0] == "f" and kind[0] == "f":
        how = "fpext" if widening > 0 else "fptrunc"
    elif was[0] == "f":
        how = "fptosi" if kind[0] == "i" else "fptoui"
    elif kind[0] == "f":
        how = "sitofp" if was[0] == "i" else "uitofp"
    else:
        how = "trunc" if widening < 0 else "bitcast" if widening == 0 else "sext" if was[0] == "i" else "zext"
    result = convert(code, how, value, kind)
    # LLVM may assume anything of a number that does not fit, and a lane that takes no part can have one.
    return code.result(f"freeze {code.typed(result)}", kind, value.varies) if how.startswith("fpto") else result


def convert(code: Function, how: str, value: Value, kind: str) -> Value:
    return code.result(f"{how} {code.typed(value)} to {code.type_of(kind, value.varies)}", kind, value.varies)


def any_lane(code: Function, truth: Value) -> Value:
    if not truth.varies:
        return truth
    bits = code.result(f"bitcast {code.typed(truth)} to i{code.lanes}", f"u{code.lanes}")
    return code.result(f"icmp ne {code.typed(bits)}, 0", "u1")


def across_lanes(code: Function, operation: str, value: Value) -> Value:
    """Of all the lanes, by halves, which fixes the order of a sum."""
    value, half = code.in_each_lane(value), code.lanes // 2
    while half:
        order = ", ".join(f"i32 {lane ^ half}" for lane in range(code.lanes))
        swap = f"shufflevector {code.typed(value)}, {code.typed(value)}, <{code.lanes} x i32> <{order}>"
        value, half = operate(code, operation, [value, code.result(swap, value.kind, True)], value.kind), half // 2
    return code.result(f"extractelement {code.typed(value)}, i32 0", value.kind)
