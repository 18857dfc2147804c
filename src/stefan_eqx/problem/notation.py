"""A formula's tree written out: as text that parses back to it, and as LaTeX that matplotlib can draw too."""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

# A number (never negative), a name, or (operation, *operands).
Tree = float | str | tuple[Any, ...]

_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "negate": 3, "^": 4}
_ATOM = 5
_GREEK = re.compile(
    "alpha|beta|[gG]amma|[dD]elta|epsilon|zeta|eta|[tT]heta|kappa|[lL]ambda|mu|nu|[xX]i|[pP]i|rho|[sS]igma|tau"
    "|[pP]hi|chi|[pP]si|[oO]mega"
)


def as_text(tree: Tree) -> str:
    if not isinstance(tree, tuple):
        return tree if isinstance(tree, str) else repr(tree).removesuffix(".0")
    operation, *operands = tree
    if operation not in _BINDING:
        return f"{operation}({', '.join(map(as_text, operands))})"
    binding = _BINDING[operation]
    if operation == "negate":
        return "-" + _operand(operands[0], binding, as_text)
    if operation == "^":
        return f"{_operand(operands[0], _ATOM, as_text)}^{_operand(operands[1], _BINDING['negate'], as_text)}"
    return f"{_operand(operands[0], binding, as_text)} {operation} {_operand(operands[1], binding + 1, as_text)}"


def as_latex(tree: Tree) -> str:
    if isinstance(tree, str):
        return symbol(tree)
    if not isinstance(tree, tuple):
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", as_text(tree))
    operation, first, *rest = tree
    match operation:
        case "negate":
            return "-" + _factor(first)
        case "+" | "-":
            return f"{as_latex(first)} {operation} {_factor(rest[0])}"
        case "*":
            right = _factor(rest[0])
            joint = r" \cdot " if right[0].isdigit() or right.startswith(r"\frac") else r"\,"
            return _operand(first, _BINDING["*"], as_latex) + joint + right
        case "/":
            return rf"\frac{{{as_latex(first)}}}{{{as_latex(rest[0])}}}"
        case "^":
            base = _operand(first, _ATOM, as_latex)
            if isinstance(first, float) and "^" in base:
                base = rf"\left({base}\right)"
            return f"{{{base}}}^{{{as_latex(rest[0])}}}"
        case "sqrt":
            return rf"\sqrt{{{as_latex(first)}}}"
        case "abs":
            return rf"\left|{as_latex(first)}\right|"
    return rf"\mathrm{{{operation}}}\left({', '.join(map(as_latex, tree[1:]))}\right)"


def symbol(name: str) -> str:
    """A name in LaTeX: trailing digits, or what follows the first underscore, become a subscript."""
    parts = re.fullmatch(r"([^_]+)_(.+)|(\D+)(\d+)", name)
    if parts is None:
        return _word(name)
    stem, subscript = filter(None, parts.groups())
    return f"{_word(stem)}_{{{_word(subscript)}}}"


def _word(word: str) -> str:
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


def _factor(tree: Tree) -> str:
    """What follows a sign: bracketed if it is a sum, or starts with a sign of its own."""
    latex = _operand(tree, _BINDING["*"], as_latex)
    return rf"\left({latex}\right)" if latex.startswith("-") else latex


def _operand(tree: Tree, least_binding: int, write: Callable[[Tree], str]) -> str:
    if not isinstance(tree, tuple) or _BINDING.get(tree[0], _ATOM) >= least_binding:
        return write(tree)
    return f"({write(tree)})" if write is as_text else rf"\left({write(tree)}\right)"
