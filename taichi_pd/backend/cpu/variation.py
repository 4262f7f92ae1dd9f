"""Which variables may differ from lane to lane, and which loops some lanes may leave before others."""

from collections import defaultdict

from .program import ACROSS_LANES, BY_LANE, Assignment, Branch, Declaration, Expression, Loop, Program, Statement

Cause = Expression | Loop


class Variation:
    def __init__(self, program: Program) -> None:
        self.assigned: set[Expression] = set()
        """The variables that change after they are declared."""
        self._affects: dict[Cause, list[Cause]] = defaultdict(list)
        self._depth: dict[Expression, int] = {}  # of each declaration, in branches and loops
        self._seen: set[Expression] = set()
        self._follow(program.body, [])
        self.varying: set[Cause] = set()
        waiting: list[Cause] = [expression for expression in self._seen if expression.operation in BY_LANE]
        while waiting:
            if (cause := waiting.pop()) not in self.varying:
                self.varying.add(cause)
                waiting += self._affects[cause]

    def _follow(self, statements: list[Statement], around: list[Cause]) -> None:
        """`around` has the conditions and the loops that the statements are in, outermost first."""
        for statement in statements:
            if isinstance(statement, Declaration):
                self._depth[statement.variable] = len(around)
                self._link([statement.value], statement.variable)
            elif isinstance(statement, Assignment):
                if (whole := statement.target.whole).operation == "variable":
                    self.assigned.add(whole)
                    self._link([statement.value, statement.target, *around[self._depth[whole] :]], whole)
            elif isinstance(statement, Branch):
                self._follow(statement.then + statement.otherwise, [*around, statement.condition])
            elif isinstance(statement, Loop):
                if statement.counting:
                    index, start, stop = statement.counting
                    self._link([start], index)
                    self._link([start, stop], statement)
                self._follow(statement.body, [*around, statement])
            else:
                innermost = max(depth for depth, cause in enumerate(around) if isinstance(cause, Loop))
                self._link(around[innermost + 1 :], around[innermost])

    def _link(self, causes: list[Cause], effect: Cause) -> None:
        for cause in causes:
            self._affects[cause].append(effect)
            if isinstance(cause, Expression) and cause not in self._seen:
                self._seen.add(cause)
                if cause.operation not in ACROSS_LANES:
                    self._link(list(cause.operands), cause)
