"""A formula is differentiated into another formula, which NumPy and JAX evaluate alike."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

from stefan_eqx.problem import Formula, Tree

_TINY = 1e-30
"""The slope of |a| is a / max(|a|, _TINY), which is 0 at a = 0, in float32 too."""


def _erf_slope(a: Tree) -> Tree:
    """Return erf'(a) = 2 exp(-a²) / √π."""
    return ("/", ("*", 2.0, ("exp", ("negate", ("^", a, 2.0)))), ("sqrt", "pi"))


# For each function f of one argument, this table gives f'(a).
_SLOPES: dict[str, Callable[[Tree], Tree]] = {
    "negate": lambda a: ("negate", 1.0),
    "exp": lambda a: ("exp", a),
    "log": lambda a: ("/", 1.0, a),
    "sqrt": lambda a: ("/", 0.5, ("sqrt", a)),
    "sin": lambda a: ("cos", a),
    "cos": lambda a: ("negate", ("sin", a)),
    "tan": lambda a: ("+", 1.0, ("^", ("tan", a), 2.0)),
    "sinh": lambda a: ("cosh", a),
    "cosh": lambda a: ("sinh", a),
    "tanh": lambda a: ("-", 1.0, ("^", ("tanh", a), 2.0)),
    "erf": _erf_slope,
    "erfc": lambda a: ("negate", _erf_slope(a)),
    "exp1": lambda a: ("negate", ("/", ("exp", ("negate", a)), a)),
    "abs": lambda a: ("/", a, ("max", ("abs", a), _TINY)),
}


def derivative(formula: Formula, name: str) -> Formula:
    """Return the partial derivative of `formula` by the variable `name`, not simplified."""
    return Formula(_derivative(formula.tree, name))


def _derivative(tree: Tree, name: str) -> Tree:
    """Return the derivative of an expression's tree by `name`, by the chain rule."""
    if name not in Formula(tree).names:
        return 0.0
    if not isinstance(tree, tuple):
        return 1.0
    operation, a, *rest = tree
    da = _derivative(a, name)
    if operation == "lookup":
        return (
            0.0 if rest[0].is_slope else ("*", ("lookup", a, replace(rest[0], is_slope=True)), da)
        )
    if not rest:
        return ("*", _SLOPES[operation](a), da)
    if len(rest) > 1:
        return _derivative(reduce(lambda left, right: (operation, left, right), rest, a), name)
    b, db = rest[0], _derivative(rest[0], name)
    match operation:
        case "+" | "-":
            return (operation, da, db)
        case "*":
            return ("+", ("*", da, b), ("*", a, db))
        case "/":
            return ("/", ("-", da, ("*", tree, db)), b)
        case "^":
            by_base = ("*", ("*", b, ("^", a, ("-", b, 1.0))), da)
            return by_base if db == 0 else ("+", by_base, ("*", ("*", tree, ("log", a)), db))
    # max(a, b) = (a + b + |a - b|) / 2, and min(a, b) likewise.
    kink = ("*", _SLOPES["abs"](("-", a, b)), ("-", da, db))
    return ("/", ("+" if operation == "max" else "-", ("+", da, db), kink), 2.0)
