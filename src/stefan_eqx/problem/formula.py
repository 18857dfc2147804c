"""Formulas: plain arithmetic, parsed into a tree and never executed."""

import ast
import math
import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from stefan_eqx.errors import InputError, quote, suggest
from stefan_eqx.problem.limits import FORMULA_CHARACTERS, FORMULA_DEPTH, FORMULA_TOKENS
from stefan_eqx.problem.notation import Tree, as_latex, as_text

FUNCTIONS = (
    "exp",
    "log",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "erf",
    "erfc",
    "abs",
    "min",
    "max",
)
NAME = r"[^\W\d]\w{0,39}"

_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})|(?P<sign>\*\*|[-+*/^(),]))"
)
_TYPESET = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*"})
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_OPERATORS: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negate": operator.neg,
}


@dataclass(frozen=True)
class Formula:
    """Two formulas are equal when they differ only in spacing, spare brackets or the spelling of numbers and powers."""

    tree: Tree

    @cached_property
    def names(self) -> frozenset[str]:
        return _names(self.tree)

    @cached_property
    def text(self) -> str:
        return as_text(self.tree)

    @property
    def latex(self) -> str:
        return as_latex(self.tree)

    def __call__(self, names: Mapping[str, Any], xp: ModuleType = np) -> Any:
        """The value in the array library `xp`: NaN or infinite, with no warning, where there is none."""
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, names, xp)


def parse(source: str | float) -> Formula:
    text = str(source).translate(_TYPESET).strip()
    if len(text) > FORMULA_CHARACTERS:
        raise InputError(
            f"the formula is longer than the limit of {FORMULA_CHARACTERS:,} characters"
        )
    try:
        skeleton, leaves = _skeleton(text)
        return Formula(_convert(ast.parse(skeleton, mode="eval").body, leaves, 0))
    except SyntaxError:
        cause = (
            "its brackets do not match"
            if text.count("(") != text.count(")")
            else "an operand or a * is missing"
        )
    except (RecursionError, MemoryError):
        cause = f"it is nested deeper than the limit of {FORMULA_DEPTH}"
    except InputError as error:
        cause = str(error)
    raise InputError(f"{quote(text)} is not plain arithmetic: {cause}")


def _skeleton(text: str) -> tuple[str, dict[str, float | str]]:
    """Replace numbers and names by placeholders: Python then supplies the grammar alone, and `lambda` is a name."""
    parts: list[str] = []
    leaves: dict[str, float | str] = {}
    position = depth = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            raise InputError(f"{quote(text[position:].lstrip()[0])} has no meaning in a formula")
        position = token.end()
        depth += {"(": 1, ")": -1}.get(token["sign"], 0)
        if len(parts) == FORMULA_TOKENS:
            raise InputError(
                f"it has more than the limit of {FORMULA_TOKENS:,} numbers, names and signs"
            )
        if depth >= FORMULA_DEPTH:
            raise RecursionError
        if token["sign"]:
            parts.append(token["sign"].replace("^", "**"))
            continue
        if token["number"] and math.isinf(float(token["number"])):
            raise InputError(f"{quote(token['number'])} is too large a number")
        parts.append(f"_{len(leaves)}")
        leaves[parts[-1]] = token["name"] or float(token["number"])
    return " ".join(parts), leaves


def _convert(node: ast.expr, leaves: Mapping[str, float | str], depth: int) -> Tree:
    if depth > FORMULA_DEPTH:
        raise RecursionError
    match node:
        case ast.Name(id=key):
            if leaves[key] in FUNCTIONS:
                raise InputError(f"{leaves[key]} is a function, and needs an argument in brackets")
            return leaves[key]
        case ast.UnaryOp(op=sign, operand=operand):
            inner = _convert(operand, leaves, depth + 1)
            return ("negate", inner) if isinstance(sign, ast.USub) and inner != 0 else inner
        case ast.BinOp(left=left, op=sign, right=right):
            return (
                _SIGNS[type(sign)],
                _convert(left, leaves, depth + 1),
                _convert(right, leaves, depth + 1),
            )
        case ast.Call(func=ast.Name(id=key), args=arguments, keywords=[]) if isinstance(
            name := leaves[key], str
        ):
            if name not in FUNCTIONS:
                raise InputError(
                    f"{quote(name)} is not a function (a product needs *). {suggest(name, FUNCTIONS)}"
                )
            if name in ("min", "max") and len(arguments) < 2:
                raise InputError(f"{name} takes two arguments or more")
            if name not in ("min", "max") and len(arguments) != 1:
                raise InputError(f"{name} takes one argument")
            return (name, *(_convert(argument, leaves, depth + 1) for argument in arguments))
        case ast.Tuple(elts=[_, *_]):
            raise InputError(
                "a comma only parts the arguments of min and max; write decimals with a point"
            )
    raise SyntaxError


def _names(tree: Tree) -> frozenset[str]:
    if isinstance(tree, tuple):
        return frozenset().union(*map(_names, tree[1:]))
    return frozenset({tree} - {"pi"}) if isinstance(tree, str) else frozenset()


def _evaluate(tree: Tree, names: Mapping[str, Any], xp: ModuleType) -> Any:
    if isinstance(tree, str):
        return math.pi if tree == "pi" else names[tree]
    if not isinstance(tree, tuple):
        return tree
    arguments = [_evaluate(branch, names, xp) for branch in tree[1:]]
    if all(isinstance(argument, int | float) for argument in arguments):
        # A Python float takes the precision of the arrays that it meets; NumPy gives NaN where Python would raise.
        return float(_apply(tree[0], [np.float64(argument) for argument in arguments], np))
    return _apply(tree[0], arguments, xp)


def _apply(operation: str, arguments: list[Any], xp: ModuleType) -> Any:
    if operation in _OPERATORS:
        return _OPERATORS[operation](*arguments)
    if operation == "^":
        base, power = arguments
        # A whole power has every derivative at the base 0, which JAX finds only when the power is an integer.
        whole = isinstance(power, float) and power.is_integer() and abs(power) < 1000
        return (1.0 * base) ** (int(power) if whole else power)
    if operation in ("min", "max"):
        return reduce(xp.minimum if operation == "min" else xp.maximum, arguments)
    if operation in ("erf", "erfc"):
        xp = import_module("scipy.special" if xp is np else "jax.scipy.special")
    return getattr(xp, operation)(*arguments)
