"""Formulas are differentiated in forward mode in NumPy, by arithmetic on truncated Taylor series.

This module serves as the array library `xp` of a formula or a chart, whose coordinates are then
`TaylorSeries`. Nothing is compiled, which matters where every problem brings formulas of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from stefan_eqx.physics.calculus import derivative
from stefan_eqx.problem import Formula
from stefan_eqx.problem.formula import FUNCTIONS

Stack = Float[np.ndarray, "entries ... points"]
"""A stack holds a value, its first derivatives and its second ones, along a first axis."""


class Orders(NamedTuple):
    """These say which derivatives follow the value in a stack.

    The `first` ones are along some directions. Each of the `second` is a sum over pairs of the
    first ones, by their places in the stack, as the Laplacian is the sum over (1, 1) and (2, 2).
    """

    first: int = 0
    second: tuple[tuple[tuple[int, int], ...], ...] = ()

    @property
    def size(self) -> int:
        """The number of a stack's entries."""
        return 1 + self.first + len(self.second)

    @property
    def pairs(self) -> list[tuple[int, int, int]]:
        """Each second derivative's place in the stack, with each of its pairs in turn."""
        seconds = enumerate(self.second, start=1 + self.first)
        return [(place, *pair) for place, pairs in seconds for pair in pairs]


@dataclass(frozen=True, eq=False)
class TaylorSeries:
    """A series is a function's `stack` at some points. Arithmetic on it follows the chain rule."""

    stack: Stack
    orders: Orders

    __array_ufunc__ = None  # NumPy's arrays then leave their operators to this class.

    def lifted(self, other: Any) -> "TaylorSeries":
        """Return `other` as a series like this one. A plain number or array is a constant."""
        if isinstance(other, TaylorSeries):
            return other
        stack = np.zeros_like(self.stack)
        stack[0] = other
        return TaylorSeries(stack, self.orders)

    def chained(self, value: Any, slope: Any, curvature: Any) -> "TaylorSeries":
        """Return the series of f(self), given f, f' and f'' at its values."""
        stack = slope * self.stack
        stack[0] = value
        for place, a, b in self.orders.pairs:
            stack[place] += curvature * self.stack[a] * self.stack[b]
        return TaylorSeries(stack, self.orders)

    def __add__(self, other: Any) -> "TaylorSeries":
        return TaylorSeries(self.stack + self.lifted(other).stack, self.orders)

    def __mul__(self, other: Any) -> "TaylorSeries":
        if not isinstance(other, TaylorSeries):
            return TaylorSeries(self.stack * other, self.orders)
        left, right = self.stack, other.stack
        stack = left[0] * right
        stack[1:] += left[1:] * right[0]
        for place, a, b in self.orders.pairs:
            stack[place] += left[a] * right[b] + left[b] * right[a]
        return TaylorSeries(stack, self.orders)

    def __pow__(self, power: Any) -> "TaylorSeries":
        if isinstance(power, TaylorSeries):
            return function("exp", power * function("log", self))
        base, factors = self.stack[0], (1, power, power * (power - 1))
        # A whole power's derivatives end, and must not be 0 times infinity at the base 0.
        return self.chained(*(f * base ** (power - n) if f else 0 for n, f in enumerate(factors)))

    def __rpow__(self, base: Any) -> "TaylorSeries":
        return function("exp", self * np.log(base))

    def __neg__(self) -> "TaylorSeries":
        return self * -1.0

    def __sub__(self, other: Any) -> "TaylorSeries":
        return self + -other

    def __rsub__(self, other: Any) -> "TaylorSeries":
        return -self + other

    def __truediv__(self, other: Any) -> "TaylorSeries":
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> "TaylorSeries":
        return self**-1.0 * other

    __radd__, __rmul__ = __add__, __mul__


def variable(values: np.ndarray, slopes: list[Any], orders: Orders) -> TaylorSeries:
    """Return the series of a coordinate, with its `slopes` along each of the directions."""
    stack = np.zeros((orders.size, len(values)))
    for place, entry in enumerate([values, *slopes]):
        stack[place] = entry
    return TaylorSeries(stack, orders)


def function(name: str, argument: TaylorSeries) -> TaylorSeries:
    """Return the series of one of the functions that a formula may have."""
    return argument.chained(*(each({"a": argument.stack[0]}) for each in _derivatives(name)))


@cache
def _derivatives(name: str) -> tuple[Formula, Formula, Formula]:
    """Return a function of `a`, with its first and second derivatives."""
    value = Formula((name, "a"))
    slope = derivative(value, "a")
    return value, slope, derivative(slope, "a")


def arcsinh(argument: TaylorSeries) -> TaylorSeries:
    """Return the series of the inverse hyperbolic sine."""
    value = argument.stack[0]
    slope = 1 / np.sqrt(1 + value**2)
    return argument.chained(np.arcsinh(value), slope, -value * slope**3)


def maximum(first: Any, second: Any) -> Any:
    """Return the series of the larger argument at each point."""
    if not isinstance(like := first if isinstance(first, TaylorSeries) else second, TaylorSeries):
        return max(first, second)
    left, right = like.lifted(first).stack, like.lifted(second).stack
    return TaylorSeries(np.where(left[0] > right[0], left, right), like.orders)


def minimum(first: Any, second: Any) -> Any:
    """Return the series of the smaller argument at each point."""
    return -maximum(-first, -second)


def __getattr__(name: str) -> Callable[[TaylorSeries], TaylorSeries]:
    """Return one of the functions that a formula may have, as an array library would."""
    if name not in FUNCTIONS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return partial(function, name)
