"""What a solver tells its caller while it works, and what it hands over in the end."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stefan_eqx.physics.model import Model

Z95 = 1.959963984540054
UNDETERMINED = "The observations do not determine"  # begins each reason of that kind


@dataclass(frozen=True)
class Estimate:
    """`low` and `high` bound a 95% interval, where the method gives one."""

    value: float
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class Verdict:
    """What verification found. `reasons` says why it failed; `notes` holds what else a reader should know."""

    verified: bool
    residuals: Mapping[str, float]
    tolerance: float
    energy: Mapping[str, float]
    reasons: tuple[str, ...]
    notes: tuple[str, ...]
    needs_second_front: bool = False
    """Whether a phase passes its melting point, which a model of one front cannot follow."""
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    """Of a fit: `band_shares` and, with readings, their `residuals`, `spikes` and the probes' `flaws`."""


@dataclass(frozen=True)
class Progress:
    stage: str
    fraction: float | None
    loss: float | None


Report = Callable[[Progress], None]


@dataclass(frozen=True, eq=False)
class Fit:
    """A model with all that was estimated beside it. `objections` are the solver's reasons not to verify it."""

    model: Model
    unknown: Mapping[str, Estimate]
    history: Mapping[str, np.ndarray] = field(default_factory=dict)
    noise: float | None = None
    wall_reached: float | None = None
    objections: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    """What the shared fit found besides, as plain data. A fit that has any has judged its own readings."""
    verdict: Verdict | None = None

    @property
    def constants(self) -> dict[str, float]:
        return {name: estimate.value for name, estimate in self.unknown.items()}
