"""A problem with its numbers taken out, so that all problems of one structure share their compiled functions."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from stefan_eqx.problem.definition import Problem, Value
from stefan_eqx.problem.formula import Formula, Tree
from stefan_eqx.problem.table import Table
from stefan_eqx.problem.unstated import stated_values


class Template:
    """`problem` is equivalent to the one given, but each number and table in its formulas is a constant of its own.

    `Problem.evaluate` takes a name from its points before it looks among the constants, so they can be arguments.
    """

    def __init__(self, source: Problem) -> None:
        self.source = source
        self.numbers: dict[str, float] = {}
        self.tables: dict[str, Table] = {}
        phases = {side: self._part(phase) for side, phase in source.phases.items()}
        front = self._part(source.front)
        boundaries = {wall: self._part(boundary) for wall, boundary in source.boundaries.items()}
        constants: dict[str, Any] = {
            name: Formula(number) for name, number in self.numbers.items()
        } | self.tables
        self.problem = replace(
            source, constants=constants, phases=phases, front=front, boundaries=boundaries
        )
        self.arguments = np.array([*source.domain["x"], *self.numbers.values()])
        self.structure: Hashable = (
            (source.geometry, source.front.liquid, "y" in source.domain, *source.unknown),
            *((key, value) for key, value in stated_values(self.problem) if key[0] != "tables"),
        )

    def _part(self, part: Any) -> Any:
        lifted = {
            name: Formula(self._tree(value))
            for name, value in vars(part).items()
            if isinstance(value, Value)
        }
        return replace(part, **lifted)

    def _tree(self, value: Value) -> Tree:
        if isinstance(value, Table):
            self.tables[name := f"table {len(self.tables)}"] = value
            return name
        return self._lifted(value.tree)

    def _lifted(self, tree: Tree) -> Tree:
        if self._is_number(tree):
            self.numbers[name := f"number {len(self.numbers)}"] = self._number(tree)
            return name
        if not isinstance(tree, tuple):
            return (
                self._tree(self.source.constants[str(tree)])
                if tree in self.source.constants
                else tree
            )
        # A whole power must stay a literal, to have every derivative at the base 0.
        if (
            tree[0] == "^"
            and self._is_number(tree[2])
            and (power := self._number(tree[2])).is_integer()
        ):
            return ("^", self._lifted(tree[1]), power)
        return (tree[0], *map(self._lifted, tree[1:]))

    def _number(self, tree: Tree) -> float:
        return float(self.source.evaluate(Formula(tree), {}))

    def _is_number(self, tree: Tree) -> bool:
        values = [self.source.constants.get(name) for name in Formula(tree).names]
        return all(isinstance(value, Formula) and self._is_number(value.tree) for value in values)
