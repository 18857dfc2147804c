"""This module takes a problem's numbers out, so that all of one structure share compiled code."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from stefan_eqx.problem import Formula, Problem, Value, stated_values
from stefan_eqx.solvers.lifting import Lifter


class Template(Lifter):
    """A template restates a problem with each number and table as a named constant of its own.

    `problem` is that equivalent problem. `Problem.evaluate` takes a name from its points before it
    looks among the constants, so these can be arguments of compiled code. `arguments` holds the x
    of both walls and then the `numbers`. Problems of equal `structure` can share that code.
    """

    def __init__(self, source: Problem) -> None:
        super().__init__(source)
        phases = {side: self._lift_fields(phase) for side, phase in source.phases.items()}
        front = self._lift_fields(source.front)
        boundaries = {wall: self._lift_fields(each) for wall, each in source.boundaries.items()}
        constants: dict[str, Any] = {name: Formula(value) for name, value in self.numbers.items()}
        self.problem = replace(
            source,
            constants=constants | self.tables,
            phases=phases,
            front=front,
            boundaries=boundaries,
        )
        self.arguments = np.array([*source.domain["x"], *self.numbers.values()])
        self.structure: Hashable = (
            (source.geometry, source.front.liquid, "y" in source.domain, *source.unknown),
            *((key, value) for key, value in stated_values(self.problem) if key[0] != "tables"),
        )

    def _lift_fields(self, part: Any) -> Any:
        """Return a phase, front or boundary with each of its formulas and tables lifted."""
        lifted = {
            name: Formula(self.lift(value))
            for name, value in vars(part).items()
            if isinstance(value, Value)
        }
        return replace(part, **lifted)
