"""Direct and inverse Stefan problems: `read_problem`, `solve` and `load`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stefan_eqx.errors import InputError, TrainingError
    from stefan_eqx.problem.file.reader import read_problem
    from stefan_eqx.solution.solution import load
    from stefan_eqx.solution.solving import solve

__all__ = ["InputError", "TrainingError", "load", "read_problem", "solve"]

# Imported on first use, so that a dry run of the workflow and `stefan-eqx check` do not pay for JAX.
_HOMES = {
    "InputError": "errors",
    "TrainingError": "errors",
    "load": "solution.solution",
    "read_problem": "problem.file.reader",
    "solve": "solution.solving",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
