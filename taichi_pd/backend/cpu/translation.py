"""From a program to LLVM's language.

Where lanes disagree on a branch, both sides run, each for a *mask* of the lanes. A side that no lane takes is skipped.
A loop goes on until every lane has left it.

A kernel takes its *frame*: 8 bytes for each argument, and some spare ones, in which it hands values to a parallel loop.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

from .arithmetic import LIBRARY_FUNCTIONS, any_lane, negation, operate
from .expressions import ALL, Expressions, Stored
from .llvm_text import Function, Value, constant
from .program import IN_BUFFER, Assignment, Branch, Declaration, Expression, Jump, Loop, Program, Statement, jumps_in
from .variation import Variation

SPARE = 32  # places at the start of a frame. The arguments follow.
_FRAME = Value("%frame", "ptr")
_WORTH_SKIPPING = 24  # operations. A shorter side costs less than a branch that the CPU may guess wrong.
_COSTS = {"truediv": 8, "sqrt": 12, **dict.fromkeys(("variable", "constant", "place", "entry"), 0.0)}
_COSTS |= dict.fromkeys((*IN_BUFFER, *LIBRARY_FUNCTIONS), math.inf)


def translate(program: Program, name: str, repeated: Collection[int]) -> str:
    """A module with `void name(frame, team, in_parallel)`. Only the `repeated` buffers may overlap."""
    module = _Module(program, repeated)
    body = _Body(module, None)
    body.run(program.body)
    kernel = module.function(body, name, "ptr %team, ptr %in_parallel", is_public=True)
    return "\n".join([*module.parts, kernel, *sorted(module.declarations)])


class _Module:
    def __init__(self, program: Program, repeated: Collection[int]) -> None:
        self.program, self.variation, self._repeated = program, Variation(program), repeated
        self.parts: list[str] = []
        self.declarations: set[str] = set()
        self.spare_used = 0

    def function(self, body: "_Body", name: str, others: str, is_public: bool = False) -> str:
        """It takes the frame and the `others`. LLVM learns that buffers do not overlap only from an inner one."""
        places, outer = self.program.buffers, Function(1, self.declarations)
        buffers = [f"ptr {'noalias ' * (place not in self._repeated)}%buffer{place}" for place in places]
        inner = f"define internal void @{name}.body({', '.join(['ptr %frame', others, *buffers])}) nounwind noinline"
        passed = [outer.typed(outer.load(_in_frame(outer, SPARE + place), "ptr", False)) for place in places]
        outer.write(f"call void @{name}.body({', '.join(['ptr %frame', others, *passed])})")
        heading = f"define {'internal ' * (not is_public)}void @{name}(ptr %frame, {others}) nounwind"
        return f"{body.code.text(inner)}\n{outer.text(heading)}"


def _in_frame(code: Function, place: int) -> Value:
    return code.address(_FRAME, constant(place, "i32"), "i64")


@dataclass(frozen=True)
class _Exits:
    """Of the loop at hand. If its lanes may part, a jump takes lanes out of the masks, and goes nowhere."""

    next_turn: str
    end: str
    in_loop: Stored | None = None
    in_turn: Stored | None = None


class _Body:
    """Of the kernel itself, or of a parallel loop in that `outer` one."""

    def __init__(self, module: _Module, outer: "_Body | None") -> None:
        self._module, self._outer, self._variation = module, outer, module.variation
        self.code = Function(module.program.lanes, module.declarations)
        self.values = Expressions(self.code, module.program, self._from_frame)
        self._exits: list[_Exits] = []

    def _from_frame(self, expression: Expression) -> list[Value]:
        """An argument, or a variable of the outer body."""
        code, module = self.code, self._module
        if expression.operation == "number":
            places = [(SPARE + expression.detail, expression.kind)]
        else:
            assert self._outer
            places = []
            for value in self._outer.values.evaluate(expression):
                assert module.spare_used < SPARE and not value.varies
                self._outer.code.store(_in_frame(self._outer.code, module.spare_used), value)
                places.append((module.spare_used, value.kind))
                module.spare_used += 1
        with code.at_its_start():
            values = [code.load(_in_frame(code, place), kind, False) for place, kind in places]
        self.values.variables[expression] = values
        return values

    def run(self, statements: list[Statement]) -> None:
        for done, statement in enumerate(statements, 1):
            match statement:
                case Declaration(variable, value):
                    self._declare(variable, self.values.evaluate(value))
                case Assignment(target, value):
                    self.values.assign(target, self.values.evaluate(value))
                case Branch():
                    self._branch(statement)
                case Loop() if statement.chunk and not self._outer:
                    self._parallel_loop(statement)
                case Loop():
                    self._loop(statement)
                case Jump():
                    self._jump(statement)
            if self._exits and (in_turn := self._exits[-1].in_turn) and any(jumps_in([statement])):
                with self.values.where(self.values.read(in_turn)[0]):
                    self.run(statements[done:])
                return

    def _declare(self, variable: Expression, values: list[Value]) -> None:
        if variable in self._variation.assigned:
            self.values.variables[variable] = self.values.keep(
                values, variable.shape, variable in self._variation.varying
            )
        else:
            self.values.variables[variable] = values

    def _branch(self, branch: Branch) -> None:
        holds = self.values.truth(branch.condition)
        for condition, side in ((holds, branch.then), (negation(self.code, holds), branch.otherwise)):
            if side:
                with self.values.where(condition, may_skip=condition.varies and _cost(side) > _WORTH_SKIPPING):
                    self.run(side)

    def _parallel_loop(self, loop: Loop) -> None:
        assert loop.counting
        index, *ends = loop.counting
        start, stop = (self.values.evaluate(end)[0] for end in ends)
        inner, name = _Body(self._module, self), f"loop{len(self._module.parts)}"
        inner.repeat(loop, (index, Value("%start", "i32"), Value("%stop", "i32")))
        self._module.parts.append(self._module.function(inner, name, "i32 %start, i32 %stop"))
        turns = f"i32 {start.text}, i32 {stop.text}, i32 {loop.chunk}"
        self.code.write(f"call void %in_parallel(ptr %team, ptr @{name}, ptr %frame, {turns})")

    def _loop(self, loop: Loop) -> None:
        if loop.counting:
            index, start, stop = loop.counting
            self.repeat(loop, (index, self.values.evaluate(start)[0], self.values.evaluate(stop)[0]))
        else:
            self.repeat(loop, None)

    def repeat(self, loop: Loop, counting: tuple[Expression, Value, Value] | None) -> None:
        code, values, around = self.code, self.values, self.values.mask
        test, turn, next_turn, end = (code.label() for _ in range(4))
        parts = loop in self._variation.varying
        in_loop = values.keep([around], (), True) if parts else None
        counter = values.keep([counting[1]], (), counting[1].varies) if counting else None
        code.go(test, test)
        goes_on = values.read(in_loop)[0] if in_loop else ALL
        if counting and counter:
            (count,) = values.variables[counting[0]] = values.read(counter)
            goes_on = values.among_mask(operate(code, "cmp_lt", [count, counting[2]], "u1"), goes_on)
        code.go_if(any_lane(code, goes_on), turn, end)
        in_turn = None
        if in_loop:
            values.write(in_loop, goes_on)
            values.mask, in_turn = goes_on, values.keep([goes_on], (), True)
        self._exits.append(_Exits(next_turn, end, in_loop, in_turn))
        self.run(loop.body)
        self._exits.pop()
        code.go(next_turn, next_turn)
        values.mask = around
        if counter:
            values.write(counter, operate(code, "add", [count, constant(1, "i32")], "i32"))
        code.go(test, end)

    def _jump(self, jump: Jump) -> None:
        exits = self._exits[-1]
        if exits.in_loop and exits.in_turn:
            for mask in (exits.in_turn, exits.in_loop)[: 1 + jump.leaves_loop]:
                self.values.write(mask, constant(0, "u1"))
        else:
            self.code.go(exits.end if jump.leaves_loop else exits.next_turn, self.code.label())


def _cost(statements: list[Statement]) -> float:
    """Roughly, in operations. It has no bound if they cannot run with no lane, as when they use a buffer."""
    total = 0.0
    for statement in statements:
        match statement:
            case Declaration(_, value):
                total += _cost_of(value)
            case Assignment(target, value):
                total += 1 + _cost_of(target) + _cost_of(value)
            case Branch(condition, then, otherwise):
                total += _cost_of(condition) + _cost(then + otherwise)
            case Loop():
                return math.inf
        if total > _WORTH_SKIPPING:
            break
    return total


def _cost_of(expression: Expression) -> float:
    if expression.operation == "entry" and any(
        each.operation not in ("constant", "place") for each in expression.operands[1:]
    ):
        return math.inf  # the condition may be what keeps the index in range
    return _COSTS.get(expression.operation, 1) + sum(map(_cost_of, expression.operands))
