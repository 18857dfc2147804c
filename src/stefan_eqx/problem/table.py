"""This module defines values that are given as tables, over time or over x."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar

import numpy as np


@dataclass(frozen=True, eq=False)
class Table:
    """A table interpolates linearly between values at strictly rising times.

    It stands wherever a formula of t does, and has the same members.
    """

    times: np.ndarray
    values: np.ndarray

    names: ClassVar[frozenset[str]] = frozenset({"t"})
    latex: ClassVar[str] = r"\mathrm{table}(t)"

    @property
    def text(self) -> str:
        """Return the words that stand for the table in a message."""
        return (
            f"a table of {len(self.times):,} values "
            f"from {self.values.min():g} to {self.values.max():g}"
        )

    def __call__(self, names: Mapping[str, Any], xp: ModuleType = np) -> Any:
        """Return the value at `names["t"]`, computed by the array library `xp`."""
        return xp.interp(names["t"], xp.asarray(self.times), xp.asarray(self.values))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    def _content(self) -> tuple[bytes, bytes]:
        return self.times.tobytes(), self.values.tobytes()


@dataclass(frozen=True)
class Profile:
    """A profile interpolates an initial temperature linearly between strictly rising x."""

    x: tuple[float, ...]
    values: tuple[float, ...]

    names: ClassVar[frozenset[str]] = frozenset({"x"})

    @property
    def text(self) -> str:
        """Return the words that stand for the profile in a message."""
        return (
            f"a profile of {len(self.x):,} values from {min(self.values):g} to {max(self.values):g}"
        )

    def __call__(self, names: Mapping[str, Any], xp: ModuleType = np) -> Any:
        """Return the value at `names["x"]`, computed by the array library `xp`."""
        return xp.interp(names["x"], xp.asarray(self.x), xp.asarray(self.values))
