"""What an optimiser tells its caller while it works, and what it hands over in the end."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from stefan_eqx.model.jet import Model
from stefan_eqx.model.solution import Estimate, Verdict


@dataclass(frozen=True)
class Progress:
    stage: str
    fraction: float | None
    loss: float | None


Report = Callable[[Progress], None]


@dataclass(frozen=True, eq=False)
class Fit:
    """`doubts` are the optimiser's own reasons why this must not count as verified."""

    model: Model
    unknown: Mapping[str, Estimate]
    history: Mapping[str, np.ndarray] = field(default_factory=dict)
    noise: float | None = None
    wall_reached: float | None = None
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    verdict: Verdict | None = None

    @property
    def constants(self) -> dict[str, float]:
        return {name: estimate.value for name, estimate in self.unknown.items()}
