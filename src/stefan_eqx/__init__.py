"""stefan-eqx solves direct and inverse Stefan problems.

`read_problem` reads a problem file, `solve` returns its solution with a verdict, and `load` opens a
saved solution. Bad input raises `InputError`, and a solver that fails raises `TrainingError`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stefan_eqx.errors import InputError, TrainingError
    from stefan_eqx.problem.file.reader import read_problem
    from stefan_eqx.solution.solution import load
    from stefan_eqx.solution.solving import solve

__all__ = ["InputError", "TrainingError", "load", "read_problem", "solve"]

# Each name is imported from its module on first use, so that a dry run of the workflow and
# `stefan-eqx check` do not pay for JAX.
_HOMES = {
    "InputError": "errors",
    "TrainingError": "errors",
    "load": "solution.solution",
    "read_problem": "problem.file.reader",
    "solve": "solution.solving",
}


def __getattr__(name: str) -> Any:
    """Import one of the public names and return it."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
