"""A solved problem: its fields in the problem's own units, and how far they can be trusted."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from os import PathLike
from pkgutil import resolve_name
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from stefan_eqx.errors import InputError
from stefan_eqx.physics.material import conductivity
from stefan_eqx.physics.model import Model, Points
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.serialisation import from_json, to_json
from stefan_eqx.problem.unstated import front_limits
from stefan_eqx.result import Z95, Estimate, Verdict
from stefan_eqx.solution import storage
from stefan_eqx.solvers.methods import METHODS

# Relative slack at the domain's edges, for coordinates that went through arithmetic or a text file.
EDGE = 1e-9


@runtime_checkable
class WholeBody(Protocol):
    """A model that holds the fields of the whole body, and so any number of fronts."""

    def field(self, quantity: str, points: Points) -> np.ndarray: ...

    def fronts(self, t: np.ndarray) -> np.ndarray: ...

    def melted(self, t: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """Arguments broadcast as in NumPy. Results are NaN outside the domain, and temperatures after `end_time`."""

    problem: Problem
    method: str
    seed: int
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    unknown: Mapping[str, Estimate]
    noise: float | None
    history: Mapping[str, np.ndarray]
    verdict: Verdict
    _model: Model
    _wall_reached: float | None
    choice: str | None = None
    """Why the method was chosen, where none was asked for."""

    def __repr__(self) -> str:
        return f"<Solution of {self.problem.title!r} by {self.method}, {'' if self.verdict.verified else 'NOT '}verified>"

    @property
    def end_time(self) -> float:
        """The end of the domain, unless the front reached a wall before."""
        return float(self._model.breaks[-1])

    @property
    def reached_wall(self) -> bool:
        """Whether the front ended the solution, by reaching a wall."""
        return self._wall_reached is not None

    @property
    def networks(self) -> Any:
        """The trained Equinox modules, as a `Networks`. None for a method that trains no network."""
        return getattr(self._model, "networks", None)

    def front(self, *, t: ArrayLike, y: ArrayLike | None = None) -> np.ndarray:
        """The front's position. It stays where it is once it has reached a wall.

        Of several fronts it is the first. For layers it is NaN while there is none.
        """
        points, valid = self._points(t=t, y=y, until=self._front_end)
        position = self._model.front(points).value
        if self._wall_reached is not None and y is None:
            position = np.where(points["t"] >= self.end_time, self._wall_reached, position)
        return _scatter(position, valid)

    def fronts(self, *, t: ArrayLike, y: ArrayLike | None = None) -> np.ndarray:
        """Where the liquid fraction crosses 1/2: by rising x along a last axis, which is padded with NaN."""
        if not isinstance(self._model, WholeBody):
            return self.front(t=t, y=y)[..., None]
        points, valid = self._points(t=t, y=y, until=self._front_end)
        return _scatter(self._model.fronts(points["t"]), valid)

    def melted(self, *, t: ArrayLike, y: ArrayLike | None = None) -> np.ndarray:
        """The integral of the liquid fraction over x, with no weight for the geometry. NaN without a latent heat."""
        if isinstance(self._model, WholeBody):
            points, valid = self._points(t=t, y=y, until=self._front_end)
            return _scatter(self._model.melted(points["t"]), valid)
        low, high = self.problem.domain["x"]
        s = np.clip(self.front(t=t, y=y), low, high)
        return {0: s - low, 1: high - s, None: s * np.nan}[self.problem.front.liquid]

    def liquid_fraction(
        self, *, x: ArrayLike, t: ArrayLike, y: ArrayLike | None = None
    ) -> np.ndarray:
        """From 0 to 1. It is 0 in a layer that never melts, and NaN where a front has no latent heat."""
        return self._field("liquid_fraction", x, t, y)

    def front_band(
        self, *, t: ArrayLike, y: ArrayLike | None = None
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The front's pointwise 95% band, or None where nothing was inferred or the method gives no band."""
        points, valid = self._points(t=t, y=y, until=self._front_end)
        deviation = self._model.front_deviation(points)
        if deviation is None:
            return None
        centre, half = self.front(t=t, y=y), Z95 * _scatter(deviation, valid)
        low, high = front_limits(self.problem)
        return np.maximum(centre - half, np.minimum(centre, low)), np.minimum(
            centre + half, np.maximum(centre, high)
        )

    def temperature(self, *, x: ArrayLike, t: ArrayLike, y: ArrayLike | None = None) -> np.ndarray:
        """The temperature of the phase that the predicted front puts at each point."""
        return self._field("temperature", x, t, y)

    def gradient(self, *, x: ArrayLike, t: ArrayLike, y: ArrayLike | None = None) -> np.ndarray:
        """The temperature's derivative along x."""
        return self._field("gradient", x, t, y)

    def heat_flux(self, *, x: ArrayLike, t: ArrayLike, y: ArrayLike | None = None) -> np.ndarray:
        """The heat flux towards high x: -conductivity times the gradient."""
        return self._field("heat_flux", x, t, y)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the files that `stefan_eqx.load` reads."""
        description = {
            "model": self._model.kind,
            "method": self.method,
            "choice": self.choice,
            "seed": self.seed,
            "settings": dict(self.settings),
            "versions": dict(self.versions),
            "wall_reached": self._wall_reached,
            "noise": self.noise,
            "unknown": {name: asdict(estimate) for name, estimate in self.unknown.items()},
            "verdict": asdict(self.verdict),
            "problem": to_json(self.problem),
        }
        storage.write(
            storage.Stored(
                description=description, arrays=self._model.arrays(), history=self.history
            ),
            folder,
        )

    @property
    def _front_end(self) -> float:
        return self.end_time if self._wall_reached is None else self.problem.domain["t"][1]

    def _points(self, until: float, **given: ArrayLike | None) -> tuple[Points, np.ndarray]:
        """The points that lie in the domain, flat, and the mask that picked them."""
        if (given["y"] is None) == ("y" in self.problem.domain):
            remedy = (
                "two dimensions: pass y=" if given["y"] is None else "one dimension: leave y= out"
            )
            raise InputError(f"this problem has {remedy}")
        axes = [axis for axis in given if given[axis] is not None]
        arrays = dict(
            zip(
                axes, np.broadcast_arrays(*(np.asarray(given[a], float) for a in axes)), strict=True
            )
        )
        valid = np.ones(arrays["t"].shape, bool)
        for axis, values in arrays.items():
            low, high = self.problem.domain[axis]
            slack = EDGE * (high - low)
            valid &= (values >= low - slack) & (values <= (until if axis == "t" else high) + slack)
        limits = {**self.problem.domain, "t": (self.problem.domain["t"][0], self.end_time)}
        return {
            axis: np.clip(values[valid], *limits[axis]) for axis, values in arrays.items()
        }, valid

    def _field(self, quantity: str, x: ArrayLike, t: ArrayLike, y: ArrayLike | None) -> np.ndarray:
        problem, constants = (
            self.problem,
            {name: estimate.value for name, estimate in self.unknown.items()},
        )
        points, valid = self._points(x=x, t=t, y=y, until=self.end_time)
        if isinstance(self._model, WholeBody):
            return _scatter(self._model.field(quantity, points), valid)
        beyond = points["x"] - self._model.front(points).value
        if quantity == "liquid_fraction":
            return _scatter(
                {0: beyond < 0, 1: beyond > 0, None: beyond * np.nan}[problem.front.liquid], valid
            )
        found = np.zeros_like(beyond)
        if quantity == "temperature":
            found += problem.evaluate(problem.front.temperature, {**points, **constants})
        # A point on the front belongs to a phase that conducts, so that the flux there is that phase's.
        slack = EDGE * np.ptp(problem.domain["x"])
        for side in sorted(problem.phases, reverse=True):
            own = beyond >= -slack if side else beyond <= slack
            needs = frozenset(() if quantity == "temperature" else "x")
            at = {axis: values[own] for axis, values in points.items()}
            jet = self._model.temperature(side, at, needs)
            state = problem.with_temperature(at | constants, jet.value)
            factor = -conductivity(problem, side, state) if quantity == "heat_flux" else 1.0
            found[own] = jet.value if quantity == "temperature" else factor * jet.x
        return _scatter(found, valid)


def load(
    folder: str | PathLike[str], *, network: Callable[..., Any] | str | None = None
) -> Solution:
    """Open a run's folder, or the `--out` of `stefan-eqx solve`.

    A run that trained a network of your own needs its factory as `network`: nothing that a saved solution names is
    ever run. A run whose training failed holds no solution, and raises a TrainingError with the cause.
    """
    with storage.opened(folder) as stored:
        content = stored.description
        problem = from_json(content["problem"])
        unknown = {name: Estimate(**estimate) for name, estimate in content["unknown"].items()}
        restore = resolve_name(
            {method.model: method.restore for method in METHODS.values()}[content["model"]]
        )
        if content["settings"].get("network"):
            restore = partial(restore, network=network)
        verdict = content["verdict"] | {
            key: tuple(content["verdict"][key]) for key in ("reasons", "notes")
        }
        return Solution(
            problem=problem,
            unknown=unknown,
            history=stored.history,
            verdict=Verdict(**verdict),
            _model=restore(
                problem, {name: each.value for name, each in unknown.items()}, stored.arrays
            ),
            _wall_reached=content["wall_reached"],
            choice=content.get("choice"),
            **{key: content[key] for key in ("method", "seed", "settings", "versions", "noise")},
        )


def _scatter(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    full = np.full(valid.shape + values.shape[1:], np.nan)
    full[valid] = values
    return full
