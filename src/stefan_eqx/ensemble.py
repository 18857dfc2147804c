"""An ensemble carries a posterior to anything that can be read off a solution.

Its members are solutions at the posterior's mean, and a step from there along each column of the
covariance's factor. An output's change per standard deviation along a column is a finite
difference of members, and its variance is the sum of their squares.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from stefan_eqx.physics import Model, Points, WholeBody


class EnsembleThresholds(NamedTuple):
    """These numbers limit an ensemble's size, and say where its members lie."""

    leading: int = 8
    """Of very many directions, those that move the front most are kept as they are."""
    sampled: int = 32
    """The others are replaced by this many random mixtures. The standard deviation that they give
    an output is then off by 1 / √(2 · 32) = 12% in the mean square at worst."""
    tangent_step: float = 1e-5
    """The length of a step in scaled coefficients over which a model is as good as linear."""


ENSEMBLE = EnsembleThresholds()


class Outcome(NamedTuple):
    """This is a model, with its unknown constants and the x of any wall that ended it."""

    model: Model
    constants: Mapping[str, float]
    wall_reached: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Member:
    """A member lies `step` standard deviations from the mean, along the `direction` so numbered."""

    make: Callable[[], Outcome]
    """A function that returns its solution. Most saved members are never asked for."""
    direction: int = -1
    step: float = 0.0

    @cached_property
    def outcome(self) -> Outcome:
        """The member's solution."""
        return self.make()

    @staticmethod
    def of(outcome: Outcome, direction: int = -1, step: float = 0.0) -> "Member":
        """Return the member that has this solution."""
        return Member(make=lambda: outcome, direction=direction, step=float(step))


@dataclass(frozen=True, eq=False, kw_only=True)
class Ensemble:
    """These are the `members`, by direction, of which the first is at the mean."""

    members: Sequence[Member]
    front_directions: Sequence[int] = ()
    """The directions that the posterior's own coefficients of the front leave out."""
    mesh_errors: Mapping[str, float] = field(default_factory=dict)
    """The standard deviations that a mesh adds to any "temperature", and to any "length"."""

    def deviation(
        self, read: Callable[[Outcome], np.ndarray], directions: Sequence[int] | None = None
    ) -> np.ndarray:
        """Return the standard deviation of what is `read` off a member, from these `directions`.

        Where one of a direction's two members has no value, the difference is one-sided.
        """
        centre = np.asarray(read(self.members[0].outcome))
        variance = np.zeros(centre.shape)
        for direction, own in groupby(self.members[1:], key=lambda member: member.direction):
            if directions is not None and direction not in directions:
                continue
            slopes = [(read(each.outcome) - centre) / each.step for each in own]
            count = np.isfinite(slopes).sum(axis=0)
            total = np.nan_to_num(slopes, nan=0, posinf=0, neginf=0).sum(axis=0)
            variance += (total / np.maximum(count, 1)) ** 2
        return np.sqrt(variance)

    def front_deviation(self, model: Model, points: Points) -> np.ndarray:
        """Return the standard deviation that the first front has beyond its own coefficients."""
        error = np.full(len(points["t"]), self.mesh_errors.get("length", 0.0))
        if not self.front_directions:
            return error
        fronts = model.fronts(points["t"]) if isinstance(model, WholeBody) else None

        def front(member: Outcome) -> np.ndarray:
            """Return the member's front that stands for the model's first."""
            at = {**points, "t": np.minimum(points["t"], member.model.breaks[-1])}
            first = member.model.front(at).value
            if fronts is None or not isinstance(member.model, WholeBody):
                return first
            others = member.model.fronts(at["t"])
            has_none = np.isnan(fronts[:, 0] + others[:, 0])
            return np.where(has_none, first, matched_fronts(fronts, others)[:, 0])

        return np.hypot(self.deviation(front, self.front_directions), error)


def matched_fronts(
    fronts: Float[np.ndarray, "*times n"], others: Float[np.ndarray, "*times m"]
) -> Float[np.ndarray, "*times n"]:
    """Return for each of the `fronts` the same one among the `others`, or NaN if they lack it.

    Fronts come and go, so their order does not tell. Two match if each is the other's nearest.
    """
    apart = np.nan_to_num(np.abs(fronts[..., None] - others[..., None, :]), nan=np.inf)
    nearest = apart.argmin(axis=-1)
    is_mutual = np.take_along_axis(apart.argmin(axis=-2), nearest, -1) == np.arange(apart.shape[-2])
    return np.where(
        is_mutual & np.isfinite(fronts), np.take_along_axis(others, nearest, -1), np.nan
    )


def few_directions(
    factor: Float[np.ndarray, "variables rank"], front: Float[np.ndarray, "points rank"]
) -> Float[np.ndarray, "variables few"]:
    """Return a factor with few columns, whose covariance is that of `factor` in the mean.

    `front` is how the front moves along each of the given columns.
    """
    rank = factor.shape[1]
    if rank <= ENSEMBLE.leading + ENSEMBLE.sampled:
        return factor
    leading = np.linalg.svd(np.nan_to_num(front), full_matrices=False)[2][: ENSEMBLE.leading].T
    mixtures = np.random.default_rng(0).standard_normal((rank, ENSEMBLE.sampled))
    columns = factor @ np.linalg.qr(np.hstack([leading, mixtures])).Q
    columns[:, leading.shape[1] :] *= np.sqrt((rank - leading.shape[1]) / ENSEMBLE.sampled)
    return columns


def tangent_members(
    moved: Callable[[np.ndarray], Outcome],
    directions: Float[np.ndarray, "variables few"],
    first: int = 0,
) -> Iterator[Member]:
    """Yield a member very near the mean for each direction, which are numbered from `first`.

    `moved` returns the solution after a step in the scaled variables.
    """
    for index, direction in enumerate(directions.T, first):
        if length := np.linalg.norm(direction):
            step = ENSEMBLE.tangent_step / length
            yield Member.of(moved(step * direction), index, step)


def tangent_ensemble(
    moved: Callable[[np.ndarray], Outcome],
    factor: Float[np.ndarray, "variables rank"],
    front: Float[np.ndarray, "points rank"],
) -> Ensemble:
    """Return the ensemble of a posterior that is over a model's own coefficients."""
    centre = Member.of(moved(np.zeros(len(factor))))
    return Ensemble(members=[centre, *tangent_members(moved, few_directions(factor, front))])
