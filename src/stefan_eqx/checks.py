"""This module defines the outcome of verification: checks, and the verdict that lists them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

LARGEST = 1e30
"""This stands for NaN and infinity, which must fail every check and which JSON cannot hold."""


class Code(StrEnum):
    """A code says what a check examines. Programs branch on it, and never on a message."""

    RESIDUAL = "residual"
    """An equation or a condition holds on points that the solver never saw."""
    MESH_ERROR = "mesh_error"
    """The error that is estimated from coarser meshes is small."""
    HEAT_BALANCE = "heat_balance"
    """The heat that enters the body is the heat that it stores."""
    FRONT_IN_DOMAIN = "front_in_domain"
    """The front stays between the walls."""
    FRONT_PIECES = "front_pieces"
    """Every piece of a level set's phases comes from one that was there just before."""
    UNSTATED_WALL = "unstated_wall"
    """No conducting phase comes to touch a wall that has no condition."""
    SECOND_FRONT = "second_front"
    """No phase passes its melting point, where a further front would form."""
    COMPLETION = "completion"
    """The solution reaches the end of the domain's time, or a proper end at a wall."""
    CONVERGENCE = "convergence"
    """The fit to the observations converged."""
    MISFIT = "misfit"
    """The observations are met as closely as their noise allows."""
    MISFIT_PATTERN = "misfit_pattern"
    """The residuals of the readings have no large systematic part."""
    RIVAL_MODEL = "rival_model"
    """No altered problem, such as one whose probes lag, explains the misfit decisively better."""
    FORECAST = "forecast"
    """The bands hold most of the readings that were held out of the fit."""
    SPIKES = "spikes"
    """Few readings had to be left out as spikes."""
    PRIOR = "prior"
    """A constant or a sensor error is consistent with its stated prior."""
    BOUND = "bound"
    """The observations push no unknown past a bound, such as the sign of its guess."""
    DETERMINACY = "determinacy"
    """The posterior of a constant, the front or the temperature is narrow enough to be of use."""
    PROBE_COUNT = "probe_count"
    """There are at least as many records in time as unknown boundary conditions need."""
    RECORD_LENGTH = "record_length"
    """The readings go on until near the end, where a boundary condition is unknown."""
    NOT_CHECKED = "not_checked"
    """The answer has no residuals that could be judged, as when a solver hands in arrays."""
    UNSPECIFIED = "unspecified"
    """A failure from a solution of format 1 or 2, which kept only the message."""


@dataclass(frozen=True)
class Check:
    """A check is one test of a solution, which passes if `value` is at most `limit`."""

    code: Code
    value: float
    limit: float
    message: str = ""
    """Why the check failed and what to do about it. A check that passed has no message."""
    subject: str = ""
    """The condition, constant or probe that was examined, where one code serves several."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", finite(self.value))
        # A limit is NaN or infinite only if the solution is, and then nothing may pass.
        object.__setattr__(
            self, "limit", float(self.limit) if np.isfinite(self.limit) else -LARGEST
        )
        object.__setattr__(self, "message", "" if self.passed else self.message)

    @staticmethod
    def failure(code: Code, message: str) -> "Check":
        """Return a failed check for a fault that has no size. Its value is 1 and its limit 0."""
        return Check(code, 1, 0, message)

    @property
    def passed(self) -> bool:
        """Whether the value is within the limit."""
        return self.value <= self.limit


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """A verdict lists the checks of a solution, which is verified if none of them failed."""

    verified: bool = field(init=False)
    """Whether every check passed."""
    checks: tuple[Check, ...]
    """The checks, passed and failed, with the likeliest causes of a failure first."""
    residuals: Mapping[str, float]
    """The relative residual of each condition or, for `enthalpy`, each estimated error."""
    tolerance: float
    """The largest residual, and the largest imbalance of heat, that passes."""
    energy: Mapping[str, float]
    """The terms of the heat balance, and their relative `imbalance`."""
    reasons: tuple[str, ...] = field(init=False)
    """The messages of the checks that failed."""
    notes: tuple[str, ...] = ()
    """What else a reader should know, though it is no failure."""
    needs_second_front: bool = field(init=False)
    """Whether a phase passes its melting point, which a model of one front cannot follow."""
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    """A fit's `band_shares`; its readings' `residuals`, `spikes` and sensor errors, `flaws`.

    `held_out` has the share of those readings that the bands held.
    """

    def __post_init__(self) -> None:
        messages = dict.fromkeys(check.message for check in self.checks if check.message)
        object.__setattr__(self, "verified", not self.failed)
        object.__setattr__(self, "reasons", tuple(messages))
        object.__setattr__(self, "needs_second_front", Code.SECOND_FRONT in self.failed)

    @property
    def is_checked(self) -> bool:
        """Whether the solution could be checked at all. One that could not is not verified."""
        return Code.NOT_CHECKED not in self.failed

    @property
    def failed(self) -> frozenset[Code]:
        """The codes of the checks that failed."""
        return frozenset(check.code for check in self.checks if not check.passed)


def finite(number: float) -> float:
    """Return the number as a finite float, with `LARGEST` in place of NaN and infinity."""
    return float(np.nan_to_num(number, nan=LARGEST, posinf=LARGEST, neginf=-LARGEST))


NOT_CHECKED = Check.failure(
    Code.NOT_CHECKED, "The answer is values on a grid, which have no residuals to check."
)
"""A solver whose fit has this check gets no other."""
