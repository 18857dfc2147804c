"""Numbers, lists and quantities in words."""

import math
from collections.abc import Iterable, Sequence, Sized

PUBLISHED = "published"
QUANTITIES = {
    "error_u": "error of u",
    "error_s": "error of s",
    "error_melted": "error of the melted thickness",
    "error_wall_u": "error of u at the wall",
    "error_wall_gradient": "error of ∂u/∂x at the wall",
}


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def failures(runs: Sized) -> str:
    """Return what follows a count of verified runs, given those that failed."""
    return f", {len(runs):,} failed" if len(runs) else ""


def cell(measurements: int, noise: float) -> str:
    """A cell of an experiment's grid; nothing where it has no measurements."""
    if not measurements:
        return ""
    return f"M = {measurements}, " + (f"δ = {percent(noise)}" if noise else "no noise")


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def plus_minus(value: float, margin: float) -> str:
    """`value` to as many digits as its margin leaves certain, and one more."""
    digits = (
        2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(margin))
        if value and margin
        else 8
    )
    return f"{value:#.{min(max(digits, 2), 12)}g} ± {margin:.2g}".replace(". ", " ")


def setting(value: object) -> str:
    return (
        ("yes" if value else "no")
        if isinstance(value, bool)
        else "none"
        if value is None
        else str(value)
    )


def seeds(numbers: Sequence[int]) -> str:
    """Of rising seeds."""
    in_a_row = len(numbers) > 3 and numbers[-1] - numbers[0] == len(numbers) - 1
    spelled = f"{numbers[0]} to {numbers[-1]}" if in_a_row else listed(map(str, numbers))
    return f"seed{'s' * (len(numbers) > 1)} {spelled}"


def factor(ratio: float) -> str:
    """Our error over the published one, said the way round that needs no fraction."""
    times = max(ratio, 1 / ratio)
    rounded = float(f"{times:.2g}")
    shown = f"{rounded:,g}" if rounded < 1e6 else f"{rounded / 1e6:,.12g} million"
    return "the same" if shown == "1" else f"{shown}× {'smaller' if ratio < 1 else 'larger'}"
