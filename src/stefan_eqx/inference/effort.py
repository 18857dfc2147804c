"""This module limits the work of all the simulations in a block, however deep they are called.

Work is counted and not timed, so that a result does not depend on the machine.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf

_LEFT = ContextVar("work that is left", default=inf)


class WorkExhausted(Exception):
    """The next simulation would pass the limit of the block that it is in."""


@contextmanager
def limited_work(most: float) -> Iterator[None]:
    """Let the block `spend` at most this much."""
    token = _LEFT.set(most)
    try:
        yield
    finally:
        _LEFT.reset(token)


def spend(work: float) -> None:
    """Count the cells times steps times directions of a simulation, or raise `WorkExhausted`."""
    if work > _LEFT.get():
        raise WorkExhausted
    _LEFT.set(_LEFT.get() - work)
