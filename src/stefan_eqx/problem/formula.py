"""This module parses formulas of plain arithmetic, evaluates them, and writes them out.

A formula is parsed into a tree, and its text is never executed.
"""

import ast
import math
import operator
import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, reduce
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from stefan_eqx.errors import InputError, quote, suggest
from stefan_eqx.problem.thresholds import SIZE_LIMITS


@dataclass(frozen=True)
class Lookup:
    """A lookup interpolates a property linearly between strictly rising temperatures `u`.

    Beyond them it keeps its first or last value. One that `is_slope` gives the derivative instead.
    """

    u: tuple[float, ...]
    values: tuple[float, ...]
    is_slope: bool = False

    def __call__(self, u: Any, xp: ModuleType = np) -> Any:
        """Return the value at the temperatures u, computed by the array library `xp`."""
        if not self.is_slope:
            return xp.interp(u, xp.asarray(self.u), xp.asarray(self.values))
        slopes = np.pad(np.diff(self.values) / np.diff(self.u), 1)
        return xp.asarray(slopes)[xp.searchsorted(xp.asarray(self.u), u)]


Tree = float | str | Lookup | tuple[Any, ...]
"""A syntax tree is a number (never negative), a name, or (operation, *operands).

A table over the temperature is ("lookup", "u", Lookup), which no text spells.
"""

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
    "exp1",
    "abs",
    "min",
    "max",
)
RESERVED = frozenset(FUNCTIONS) - {"exp1"}
"""No name may be one of these. Released files may call something of their own exp1."""
NAME = r"[^\W\d]\w{0,39}"

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME})|(?P<sign>\*\*|[-+*/^(),]))"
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
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "negate": 3, "^": 4}
_ATOM = max(_PRECEDENCE.values()) + 1  # A number, a name or a call binds tightest.
_GREEK = re.compile(
    "alpha|beta|[gG]amma|[dD]elta|epsilon|zeta|eta|[tT]heta|kappa|[lL]ambda|mu|nu|[xX]i|[pP]i|rho"
    "|[sS]igma|tau|[pP]hi|chi|[pP]si|[oO]mega"
)


@dataclass(frozen=True)
class Formula:
    """A formula is a parsed expression of numbers and names.

    Two are equal when they differ only in spacing, spare brackets, or the spelling of numbers and
    powers.
    """

    tree: Tree
    written: "Formula | None" = field(default=None, compare=False, repr=False)
    """The formula as its file has it, if that uses names from `formulas`."""
    definitions: Mapping[str, "Formula"] = field(default_factory=dict, compare=False, repr=False)
    """The formulas that those names stand for, as they are written."""

    @cached_property
    def names(self) -> frozenset[str]:
        """Return the names that the formula uses, apart from pi and the functions."""
        return _names(self.tree)

    @property
    def lookup(self) -> Lookup | None:
        """Return the table over the temperature that the whole formula is, if it is one."""
        return self.tree[2] if isinstance(self.tree, tuple) and self.tree[0] == "lookup" else None

    @cached_property
    def text(self) -> str:
        """Return the formula as canonical text, which parses back to it unless it has a table."""
        return _as_text(self.tree)

    @property
    def latex(self) -> str:
        """Return the formula as LaTeX that Matplotlib can draw too."""
        return _as_latex((self.written or self).tree)

    def __call__(self, names: Mapping[str, Any], xp: ModuleType = np) -> Any:
        """Return the value for these values of its names, computed by the array library `xp`.

        Where there is none, it is NaN or infinite, with no warning.
        """
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for index, (step, spent) in enumerate(zip(self._steps, self._spent, strict=True)):
                values[index] = _evaluate(step, values, names, xp)
                for operand in spent:
                    del values[operand]
        return values[index]

    @cached_property
    def _steps(self) -> list[Tree]:
        """Return each distinct subtree once, after its operands and with their indices for them."""
        indices: dict[Tree, int] = {}

        def index(tree: Tree) -> int:
            step = (tree[0], *map(index, tree[1:])) if isinstance(tree, tuple) else tree
            return indices.setdefault(step, len(indices))

        index(self.tree)
        return list(indices)

    @cached_property
    def _spent(self) -> list[set[int]]:
        """Return, for each step, its operands that no later step needs. They may be large."""
        seen: set[int] = set()
        spent = []
        for step in reversed(self._steps):
            spent.append(set(step[1:]) - seen if isinstance(step, tuple) else set())
            seen |= spent[-1]
        return spent[::-1]

    @property
    def operations(self) -> frozenset[str]:
        """Return the operators and functions that the formula uses."""
        return frozenset(step[0] for step in self._steps if isinstance(step, tuple))

    def expanded(self, definitions: Mapping[str, "Formula"]) -> "Formula":
        """Return the formula with each name of the `definitions` written out.

        They must be expanded themselves. Raise an InputError if the result is too large.
        """
        if not (used := [name for name in definitions if name in self.names]):
            return self

        def expand(tree: Tree) -> Tree:
            if isinstance(tree, tuple):
                return (tree[0], *map(expand, tree[1:]))
            return definitions[tree].tree if isinstance(tree, str) and tree in used else tree

        behind: dict[str, Formula] = {}
        for name in used:
            behind |= {**definitions[name].definitions, name: definitions[name]}
        try:
            # Parsing applies the limits under which a saved solution will be read again.
            length = sum(self.text.count(name) * len(definitions[name].text) for name in used)
            if length > 100 * SIZE_LIMITS.formula_characters:
                raise InputError("the formula is far too long")
            tree = parse(_as_text(expand(self.tree))).tree
        except InputError as error:
            cause = str(error).rpartition("arithmetic: ")[2]
            raise InputError(f"with the names from formulas written out, {cause}") from None
        return Formula(tree, self, behind)


def parse(source: str | float) -> Formula:
    """Return the formula that `source` spells, or raise an InputError that says what is wrong."""
    text = str(source).translate(_TYPESET).strip()
    if len(text) > SIZE_LIMITS.formula_characters:
        raise InputError(
            f"the formula is longer than the limit of {SIZE_LIMITS.formula_characters:,} characters"
        )
    try:
        skeleton, leaves = _with_placeholders(text)
        return Formula(_to_tree(ast.parse(skeleton, mode="eval").body, leaves, 0))
    except SyntaxError:
        cause = (
            "its brackets do not match"
            if text.count("(") != text.count(")")
            else "an operand or a * is missing"
        )
    except (RecursionError, MemoryError):
        cause = f"it is nested deeper than the limit of {SIZE_LIMITS.formula_depth}"
    except InputError as error:
        cause = str(error)
    raise InputError(f"{quote(text)} is not plain arithmetic: {cause}")


def _with_placeholders(text: str) -> tuple[str, dict[str, float | str]]:
    """Return the text with placeholders for numbers and names, and what each stands for.

    Python's parser then supplies the grammar alone, and `lambda` is a name like any other.
    """
    parts: list[str] = []
    leaves: dict[str, float | str] = {}
    position = depth = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            raise InputError(f"{quote(text[position:].lstrip()[0])} has no meaning in a formula")
        position = token.end()
        depth += {"(": 1, ")": -1}.get(token["sign"], 0)
        if len(parts) == SIZE_LIMITS.formula_tokens:
            raise InputError(
                f"it has more than the limit of {SIZE_LIMITS.formula_tokens:,} numbers, names "
                "and signs"
            )
        if depth >= SIZE_LIMITS.formula_depth:
            raise RecursionError
        if token["sign"]:
            parts.append(token["sign"].replace("^", "**"))
            continue
        if token["number"] and math.isinf(float(token["number"])):
            raise InputError(f"{quote(token['number'])} is too large a number")
        parts.append(f"_{len(leaves)}")
        leaves[parts[-1]] = token["name"] or float(token["number"])
    return " ".join(parts), leaves


def _to_tree(node: ast.expr, leaves: Mapping[str, float | str], depth: int) -> Tree:
    """Return the Tree of a node of Python's syntax, and refuse all but plain arithmetic.

    `leaves` holds what each placeholder stands for, and `depth` is how deep the node is nested.
    """
    if depth > SIZE_LIMITS.formula_depth:
        raise RecursionError
    match node:
        case ast.Name(id=key):
            if leaves[key] in RESERVED:
                raise InputError(f"{leaves[key]} is a function, and needs an argument in brackets")
            return leaves[key]
        case ast.UnaryOp(op=sign, operand=operand):
            inner = _to_tree(operand, leaves, depth + 1)
            return ("negate", inner) if isinstance(sign, ast.USub) and inner != 0 else inner
        case ast.BinOp(left=left, op=sign, right=right):
            return (
                _SIGNS[type(sign)],
                _to_tree(left, leaves, depth + 1),
                _to_tree(right, leaves, depth + 1),
            )
        case ast.Call(ast.Name(key), arguments, []) if isinstance(name := leaves[key], str):
            if name not in FUNCTIONS:
                raise InputError(
                    f"{quote(name)} is not a function (a product needs *). "
                    f"{suggest(name, FUNCTIONS)}"
                )
            if name in ("min", "max") and len(arguments) < 2:
                raise InputError(f"{name} takes two arguments or more")
            if name not in ("min", "max") and len(arguments) != 1:
                raise InputError(f"{name} takes one argument")
            return (name, *(_to_tree(argument, leaves, depth + 1) for argument in arguments))
        case ast.Tuple(elts=[_, *_]):
            raise InputError(
                "a comma only parts the arguments of min and max; write decimals with a point"
            )
    raise SyntaxError


def _names(tree: Tree) -> frozenset[str]:
    """Return the names at the leaves of a tree, apart from pi."""
    if isinstance(tree, tuple):
        return frozenset().union(*map(_names, tree[1:]))
    return frozenset({tree} - {"pi"}) if isinstance(tree, str) else frozenset()


def _evaluate(
    tree: Tree, earlier: Mapping[int, Any], names: Mapping[str, Any], xp: ModuleType
) -> Any:
    """Return the value of one of a formula's steps, from those of the `earlier` ones."""
    if isinstance(tree, str):
        return math.pi if tree == "pi" else names[tree]
    if not isinstance(tree, tuple):
        return tree
    arguments = [earlier[index] for index in tree[1:]]
    if all(isinstance(argument, int | float) for argument in arguments):
        # NumPy gives NaN where Python would raise. The result is a Python float again, which
        # takes the precision of the arrays that it meets.
        return float(_apply(tree[0], [np.float64(argument) for argument in arguments], np))
    return _apply(tree[0], arguments, xp)


def _apply(operation: str, arguments: list[Any], xp: ModuleType) -> Any:
    """Return the result of one operator or function, computed by the array library `xp`."""
    if operation in _OPERATORS:
        return _OPERATORS[operation](*arguments)
    if operation == "lookup":
        return arguments[1](arguments[0], xp)
    if operation == "^":
        base, power = arguments
        # A whole power has every derivative at the base 0, which JAX finds only when the power
        # is an integer.
        whole = isinstance(power, float) and power.is_integer() and abs(power) < 1000
        return (1.0 * base) ** (int(power) if whole else power)
    if operation in ("min", "max"):
        return reduce(xp.minimum if operation == "min" else xp.maximum, arguments)
    if operation in ("erf", "erfc", "exp1") and not hasattr(xp, operation):
        if operation == "exp1" and xp is not np:
            return _jax_exp1()(*arguments)
        xp = import_module("scipy.special" if xp is np else "jax.scipy.special")
    return getattr(xp, operation)(*arguments)


@cache
def _jax_exp1() -> Callable[[Any], Any]:
    """Return E₁ for JAX with a derivative of its own, since JAX cannot compile the second one."""
    jax = import_module("jax")
    exp1 = jax.custom_jvp(import_module("jax.scipy.special").exp1)
    exp1.defjvps(lambda change, _, x: -change * jax.numpy.exp(-x) / x)
    return exp1


def _as_text(tree: Tree) -> str:
    """Return a tree as text, with only the brackets that it needs."""
    if not isinstance(tree, tuple):
        return tree if isinstance(tree, str) else repr(tree).removesuffix(".0")
    operation, *operands = tree
    if operation == "lookup":
        values = operands[1].values
        return f"a table of {len(values):,} values from {min(values):g} to {max(values):g}"
    if operation not in _PRECEDENCE:
        return f"{operation}({', '.join(map(_as_text, operands))})"
    precedence = _PRECEDENCE[operation]
    if operation == "negate":
        return "-" + _bracketed(operands[0], precedence, _as_text)
    if operation == "^":
        base = _bracketed(operands[0], _ATOM, _as_text)
        return f"{base}^{_bracketed(operands[1], _PRECEDENCE['negate'], _as_text)}"
    left = _bracketed(operands[0], precedence, _as_text)
    return f"{left} {operation} {_bracketed(operands[1], precedence + 1, _as_text)}"


def _as_latex(tree: Tree) -> str:
    """Return a tree as LaTeX."""
    if isinstance(tree, str):
        return _latex_name(tree)
    if not isinstance(tree, tuple):
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", _as_text(tree))
    operation, first, *rest = tree
    match operation:
        case "negate":
            return "-" + _latex_factor(first)
        case "+" | "-":
            return f"{_as_latex(first)} {operation} {_latex_factor(rest[0])}"
        case "*":
            right = _latex_factor(rest[0])
            joint = r" \cdot " if right[0].isdigit() or right.startswith(r"\frac") else r"\,"
            return _bracketed(first, _PRECEDENCE["*"], _as_latex) + joint + right
        case "/":
            return rf"\frac{{{_as_latex(first)}}}{{{_as_latex(rest[0])}}}"
        case "^":
            base = _bracketed(first, _ATOM, _as_latex)
            if isinstance(first, float) and "^" in base:
                base = rf"\left({base}\right)"
            return f"{{{base}}}^{{{_as_latex(rest[0])}}}"
        case "lookup":
            return rf"\mathrm{{table}}({_as_latex(first)})"
        case "sqrt":
            return rf"\sqrt{{{_as_latex(first)}}}"
        case "abs":
            return rf"\left|{_as_latex(first)}\right|"
    return rf"\mathrm{{{operation}}}\left({', '.join(map(_as_latex, tree[1:]))}\right)"


def _latex_name(name: str) -> str:
    """Return a name as LaTeX.

    Trailing digits, or what follows the first underscore, become a subscript.
    """
    parts = re.fullmatch(r"([^_]+)_(.+)|(\D+)(\d+)", name)
    if parts is None:
        return _latex_word(name)
    stem, subscript = filter(None, parts.groups())
    return f"{_latex_word(stem)}_{{{_latex_word(subscript)}}}"


def _latex_word(word: str) -> str:
    """Return a word as LaTeX: a Greek letter as its command, and any other long word upright."""
    if len(word) == 1 and (
        greek := re.fullmatch(r"GREEK (\w+) LETTER (\w+)", unicodedata.name(word, ""))
    ):
        spelled = greek[2].lower().replace("lamda", "lambda")
        spelled = spelled.title() if greek[1] == "CAPITAL" else spelled
        word = spelled if _GREEK.fullmatch(spelled) else word
    if _GREEK.fullmatch(word):
        return "\\" + word
    escaped = word.replace("_", r"\_")
    return escaped if len(word) == 1 or word.isdigit() else rf"\mathrm{{{escaped}}}"


def _latex_factor(tree: Tree) -> str:
    """Return the LaTeX of what follows a sign, in brackets if it is a sum or has its own sign."""
    latex = _bracketed(tree, _PRECEDENCE["*"], _as_latex)
    return rf"\left({latex}\right)" if latex.startswith("-") else latex


def _bracketed(tree: Tree, least_precedence: int, write: Callable[[Tree], str]) -> str:
    """Return `write(tree)`, in brackets if the tree binds less tightly than `least_precedence`."""
    if not isinstance(tree, tuple) or _PRECEDENCE.get(tree[0], _ATOM) >= least_precedence:
        return write(tree)
    return f"({write(tree)})" if write is _as_text else rf"\left({write(tree)}\right)"
