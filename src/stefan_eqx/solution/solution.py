"""This module defines a solved problem, whose fields can be evaluated, saved and loaded."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from operator import methodcaller
from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from stefan_eqx import storage
from stefan_eqx.checks import Check, Code, Verdict
from stefan_eqx.ensemble import Ensemble, Outcome, matched_fronts
from stefan_eqx.errors import InputError
from stefan_eqx.physics import (
    Model,
    Points,
    WholeBody,
    ZeroSet,
    conductivity,
    gauss_rule,
    level_of,
    share_behind,
    value_at,
)
from stefan_eqx.posterior import Z95, Estimate, Posterior, QuantityEstimate, point_estimates
from stefan_eqx.problem import Problem, front_limits
from stefan_eqx.problem.serialisation import from_json, to_json
from stefan_eqx.solution import ownership
from stefan_eqx.solution.saved_posterior import saved_posterior, stored_posterior
from stefan_eqx.solvers.methods import EVERY_METHOD
from stefan_eqx.solvers.networks.factories import load_factory, with_options

EDGE = 1e-9
"""The domain's edges have this relative slack, for coordinates that were rounded on the way."""
DIMENSIONS = {1: "one dimension", 2: "two dimensions", 3: "three dimensions"}
Coordinate = ArrayLike | None
Band = tuple[np.ndarray, np.ndarray]


@runtime_checkable
class Sampled(Protocol):
    """Such a model was handed the temperature everywhere, whichever phase its front puts there."""

    def sampled_temperature(self, points: Points) -> np.ndarray:
        """Return the temperature at these points."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A solution is a solved problem, as `solve` and `load` return it.

    The methods take coordinates in the problem's own units, which broadcast as in NumPy. Results
    are NaN outside the domain, and temperatures are NaN after `end_time`.
    """

    problem: Problem
    """The problem that was solved, without its exact solution."""
    method: str
    """The name of the method that solved it."""
    seed: int
    """The seed of the run."""
    settings: Mapping[str, Any]
    """All the method's settings, with the defaults filled in."""
    versions: Mapping[str, str]
    """The versions of this package and of the libraries that made the solution."""
    unknown: Mapping[str, Estimate]
    """The estimate of each unknown constant, by name."""
    noise: float | None
    """The standard deviation of the readings' noise, stated or estimated, if there are readings."""
    history: Mapping[str, np.ndarray]
    """Columns that record the run, among them `step` and `loss`."""
    verdict: Verdict
    """The checks that were made, and whether the solution passed them all."""
    _model: Model
    _wall_reached: float | None
    choice: str | None = None
    """Why the method was chosen, where none was asked for."""
    _posterior: Posterior | None = None
    quantities: Mapping[str, QuantityEstimate] = field(default_factory=dict)
    """The estimate of each of the problem's `quantities`, by name."""

    def __repr__(self) -> str:
        status = "verified" if self.verdict.verified else "NOT verified"
        status = status if self.verdict.is_checked else "not checked"
        return f"<Solution of {self.problem.title!r} by {self.method}, {status}>"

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
        """The trained Equinox modules, or None if the method trains no network."""
        return getattr(self._model, "networks", None)

    @property
    def _parameter_count(self) -> int | None:
        """The count of the networks' weights, or of what an outside solver says that it fitted."""
        if self.networks is None:
            return getattr(self._model, "parameters", None)
        import equinox as eqx  # Other solutions load without JAX.
        import jax

        # A network's chart is fixed, and only its core is trained.
        parts = jax.tree.leaves(self.networks, is_leaf=lambda part: hasattr(part, "core"))
        leaves = jax.tree.leaves([getattr(part, "core", part) for part in parts])
        return sum(leaf.size for leaf in leaves if eqx.is_inexact_array(leaf))

    def front(self, *, t: ArrayLike, y: Coordinate = None, z: Coordinate = None) -> np.ndarray:
        """Return the front's position along x. It stays where it is once it has reached a wall.

        Of several fronts it is the first. For layers or a level set it is NaN where there is none.
        """
        if self.problem.level_set:
            return self.fronts(t=t, y=y, z=z)[..., 0]
        points, valid = self._points(t=t, y=y, z=z, until=self._front_end)
        position = self._model.front(points).value
        if self._wall_reached is not None and y is None:
            position = np.where(points["t"] >= self.end_time, self._wall_reached, position)
        return _scatter(position, valid)

    def fronts(self, *, t: ArrayLike, y: Coordinate = None, z: Coordinate = None) -> np.ndarray:
        """Return every x at which the liquid fraction crosses 1/2.

        They rise along a last axis, which is padded with NaN.
        """
        points, valid = self._points(t=t, y=y, z=z, until=self._front_end)
        if self.problem.level_set:
            return _scatter(self._zero_set.along_x(points), valid)
        if isinstance(self._model, WholeBody):
            return _scatter(self._model.fronts(points["t"]), valid)
        return self.front(t=t, y=y)[..., None]

    def melted(self, *, t: ArrayLike, y: Coordinate = None, z: Coordinate = None) -> np.ndarray:
        """Return the integral of the liquid fraction over x, with no weight for the geometry.

        For a level set, leave y and z out to get the liquid's whole area or volume. It is NaN where
        the front has no latent heat.
        """
        if self.problem.level_set and (side := self.problem.front.liquid) is not None:
            across = {} if y is None and z is None else {"y": y, "z": z}
            points, valid = self._points(t=t, **across, until=self.end_time)
            return _scatter(self._zero_set.content(side, points), valid)
        points, valid = self._points(t=t, y=y, z=z, until=self._front_end)
        if isinstance(self._model, WholeBody):
            return _scatter(self._model.melted(points["t"]), valid)
        low, high = self.problem.domain["x"]
        s = np.clip(self.front(t=t, y=y), low, high)
        return {0: s - low, 1: high - s, None: s * np.nan}[self.problem.front.liquid]

    def liquid_share(self, *, t: ArrayLike) -> np.ndarray:
        """Return the liquid's share of the volume that can melt, weighted for the geometry.

        It is NaN where nothing has a latent heat.
        """
        problem = self.problem
        points, valid = self._points(t=t, until=self._front_end)
        if not problem.can_melt:
            return np.full(valid.shape, np.nan)
        if isinstance(self._model, WholeBody):
            return _scatter(self._model.liquid_share(points["t"]), valid)
        if problem.level_set:
            return self.melted(t=t) / np.prod([np.ptp(problem.domain[a]) for a in problem.space])
        if "y" not in problem.domain:
            return share_behind(problem, self.front(t=t))[0]
        shares, weights = gauss_rule(8, 4)
        y = np.interp(shares, (0, 1), problem.domain["y"])
        return share_behind(problem, self.front(t=np.asarray(t)[..., None], y=y))[0] @ weights

    def liquid_fraction(
        self, *, x: ArrayLike, t: ArrayLike, y: Coordinate = None, z: Coordinate = None
    ) -> np.ndarray:
        """Return the share of the material that is liquid, from 0 to 1.

        It is 0 in a layer that never melts, and NaN where the front has no latent heat.
        """
        return self._field("liquid_fraction", x=x, t=t, y=y, z=z)

    def front_band(self, *, t: ArrayLike, y: Coordinate = None) -> Band | None:
        """Return the low and high edges of the front's pointwise 95% band, within the walls.

        It is None where nothing was inferred, or the method gives no band.
        """
        if self.problem.level_set:
            raise InputError("this front is a level set, whose band is level_set_band")
        points, valid = self._points(t=t, y=y, until=self._front_end)
        if self._posterior is None or not self._posterior.has_front:
            return None
        half_width = _scatter(self._posterior.front_half_width(self._model, points), valid)
        centre, (low, high) = self.front(t=t, y=y), front_limits(self.problem)
        return (
            np.maximum(centre - half_width, np.minimum(centre, low)),
            np.minimum(centre + half_width, np.maximum(centre, high)),
        )

    def fronts_band(self, *, t: ArrayLike, y: Coordinate = None) -> Band | None:
        """Return the low and high edges of each front's band, in the shape of `fronts`.

        It is None where `front_band` is.
        """
        if (first := self.front_band(t=t, y=y)) is None:
            return None
        fronts = self.fronts(t=t, y=y)
        deviation = np.full(fronts.shape, np.nan)
        if fronts.shape[-1] > 1 and self._ensemble is not None:
            moved = self._deviation(lambda member: matched_fronts(fronts, member.fronts(t=t)))
            deviation = np.hypot(moved, self._ensemble.mesh_errors.get("length", 0))
        low, high = np.clip(_about(fronts, deviation), *front_limits(self.problem))
        low[..., 0], high[..., 0] = np.where(np.isnan(fronts[..., 0]), np.nan, first)
        return low, high

    def level_set(
        self, *, x: ArrayLike, t: ArrayLike, y: Coordinate = None, z: Coordinate = None
    ) -> np.ndarray:
        """Return the distance from the front, which is negative in the first phase.

        It is infinite once the front has vanished. A front that ends on a wall is taken to go on
        smoothly beyond it.
        """
        points, valid = self._points(x=x, t=t, y=y, z=z, until=self.end_time)
        return _scatter(self._zero_set.distance(points), valid)

    def level_set_band(
        self, *, x: ArrayLike, t: ArrayLike, y: Coordinate = None, z: Coordinate = None
    ) -> Band | None:
        """Return the low and high edges of the pointwise 95% band of `level_set`.

        The front's band is where they differ in sign. It is None where `front_band` would be.
        """
        points, valid = self._points(x=x, t=t, y=y, z=z, until=self.end_time)
        if self._posterior is None or not self._posterior.has_front:
            return None
        feet, distance = self._zero_set.feet(points)
        half_width = self._posterior.front_half_width(self._model, feet)
        if not self.problem.level_set:  # A graph's band is along x.
            half_width = half_width / level_of(self._model, feet).slope
        return _scatter(distance - half_width, valid), _scatter(distance + half_width, valid)

    def contours(self, *, t: float) -> list[np.ndarray]:
        """Return an array of x and y along each piece of a front in two dimensions, at one time.

        A closed piece ends with its first point. Any other ends on the walls.
        """
        if len(self.problem.space) != 2:
            raise InputError("contours needs a problem in two dimensions: use level_set or fronts")
        if np.ndim(t) or not (at := self._points(t=t, until=self.end_time))[1]:
            start = self.problem.domain["t"][0]
            raise InputError(f"contours takes one time from {start:g} to {self.end_time:g}")
        return self._zero_set.outlines(float(at[0]["t"][0]))

    def temperature(
        self, *, x: ArrayLike, t: ArrayLike, y: Coordinate = None, z: Coordinate = None
    ) -> np.ndarray:
        """Return the temperature of the phase that the predicted front puts at each point."""
        return self._field("temperature", x=x, t=t, y=y, z=z)

    def gradient(
        self, *, x: ArrayLike, t: ArrayLike, y: Coordinate = None, z: Coordinate = None
    ) -> np.ndarray:
        """Return the temperature's derivative along x."""
        return self._field("gradient", x=x, t=t, y=y, z=z)

    def heat_flux(
        self, *, x: ArrayLike, t: ArrayLike, y: Coordinate = None, z: Coordinate = None
    ) -> np.ndarray:
        """Return the heat flux towards high x: minus the conductivity times the gradient."""
        return self._field("heat_flux", x=x, t=t, y=y, z=z)

    def temperature_band(
        self, *, x: ArrayLike, t: ArrayLike, y: Coordinate = None, z: Coordinate = None
    ) -> Band | None:
        """Return the low and high edges of the true temperature's pointwise 95% band.

        A sensor's own errors are not in it. It is None where nothing is uncertain, the method gives
        no band, or the solution was saved in format 1 or 2.
        """
        if self._posterior is None or self._ensemble is None:
            return None
        read = methodcaller("temperature", x=x, t=t, y=y, z=z)
        local_error = self._posterior.local_temperature_error
        return _about(read(self), np.hypot(self._deviation(read), local_error))

    def heat_flux_band(
        self, *, x: ArrayLike, t: ArrayLike, y: Coordinate = None, z: Coordinate = None
    ) -> Band | None:
        """Return the edges of the heat flux's pointwise 95% band, or None as `temperature_band`."""
        read = methodcaller("heat_flux", x=x, t=t, y=y, z=z)
        return None if self._ensemble is None else _about(read(self), self._deviation(read))

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the files that `stefan_eqx.load` reads, in place of a solution saved there before.

        Args:
            folder: The folder, which is made if need be.
            overwrite: Whether to write the files whatever the folder holds.

        Raises:
            InputError: A file of the same name is no part of a saved solution, or the folder has
                the tables and the report of another solution. Nothing is written then.
        """
        folder, stored = Path(folder), self._stored()
        if not overwrite:
            if views := ownership.views_of_solution(folder):
                # The files stay as they are, so that `stefan-eqx solve` still knows them.
                with suppress(InputError):
                    if stored.is_same_solution(load(folder)._stored()):
                        return
                raise InputError(
                    f"{folder}: save would mix this solution with the {', '.join(views)} of "
                    "another. Nothing was touched. Choose another folder"
                )
            vouched = ownership.of_saved_solution(folder)
            ownership.own_files(folder, storage.FILES, vouched, f"{folder}: save")
        storage.write(stored, folder)

    def _stored(self) -> storage.Stored:
        """Return the contents of the saved files."""
        posterior, of_posterior = (
            stored_posterior(self._posterior) if self._posterior else (None, {})
        )
        arrays = self._model.arrays() | of_posterior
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
            "quantities": {name: each.plain() for name, each in self.quantities.items()},
            "posterior": posterior,
            "problem": to_json(self.problem),
        }
        return storage.Stored(description=description, arrays=arrays, history=self.history)

    @property
    def _ensemble(self) -> Ensemble | None:
        """The solutions about this one from which its bands follow, if it has any."""
        return self._posterior.ensemble if self._posterior else None

    def _deviation(self, read: Callable[["Solution"], np.ndarray]) -> np.ndarray:
        """Return the ensemble's standard deviation of what is `read` off a solution, or 0."""

        def of_member(member: Outcome) -> np.ndarray:
            unknown = point_estimates(member.constants)
            own: dict[str, Any] = {"_model": member.model, "_wall_reached": member.wall_reached}
            return read(replace(self, unknown=unknown, _posterior=None, **own))

        return np.zeros(()) if self._ensemble is None else self._ensemble.deviation(of_member)

    @property
    def _front_end(self) -> float:
        """The last time at which the front is known. One that has reached a wall stays there."""
        return self.end_time if self._wall_reached is None else self.problem.domain["t"][1]

    @cached_property
    def _zero_set(self) -> ZeroSet:
        """The front, as the zero set of the model's level set."""
        if isinstance(self._model, WholeBody):
            raise InputError(f"{self.method} follows no level set: use fronts or liquid_fraction")
        return ZeroSet(self.problem, lambda at: level_of(self._model, at).value, self.end_time)

    def _points(self, until: float, **given: Coordinate) -> tuple[Points, np.ndarray]:
        """Return the points that lie in the domain up to a time, flat, and their mask."""
        for axis, value in given.items():
            if (value is None) == (axis in self.problem.domain):
                remedy = f"pass {axis}=" if value is None else f"leave {axis}= out"
                raise InputError(
                    f"this problem has {DIMENSIONS[len(self.problem.space)]}: {remedy}"
                )
        stated = {a: np.asarray(value, float) for a, value in given.items() if value is not None}
        arrays = dict(zip(stated, np.broadcast_arrays(*stated.values()), strict=True))
        valid = np.ones(arrays["t"].shape, bool)
        for axis, values in arrays.items():
            low, high = self.problem.domain[axis]
            slack = EDGE * (high - low)
            valid &= (values >= low - slack) & (values <= (until if axis == "t" else high) + slack)
        limits = {**self.problem.domain, "t": (self.problem.domain["t"][0], self.end_time)}
        return {
            axis: np.clip(values[valid], *limits[axis]) for axis, values in arrays.items()
        }, valid

    def _field(self, quantity: str, **given: Coordinate) -> np.ndarray:
        """Return the temperature, gradient, heat_flux or liquid_fraction, from any model."""
        problem, constants = self.problem, {name: e.value for name, e in self.unknown.items()}
        points, valid = self._points(**given, until=self.end_time)
        if isinstance(self._model, WholeBody):
            return _scatter(self._model.field(quantity, points), valid)
        if isinstance(self._model, Sampled) and quantity == "temperature":
            return _scatter(self._model.sampled_temperature(points), valid)
        beyond = level_of(self._model, points).value
        if quantity == "liquid_fraction":
            return _scatter(
                {0: beyond < 0, 1: beyond > 0, None: beyond * np.nan}[problem.front.liquid], valid
            )
        found = np.zeros_like(beyond)
        if quantity == "temperature":
            found += value_at(problem, problem.front.temperature, {**points, **constants})
        # A point on the front belongs to a phase that conducts, and so has that phase's flux.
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

    Args:
        folder: The folder, in any released format.
        network: The factory of your own network, if the run trained one. Nothing that a saved
            solution names is ever run.

    Raises:
        InputError: The folder holds no solution, or a damaged one.
        TrainingError: The run's training failed. The message gives the cause.
    """
    with storage.opened(folder) as stored:
        content = stored.description
        problem = from_json(content["problem"])
        unknown = {name: Estimate(**estimate) for name, estimate in content["unknown"].items()}
        restore = partial(restorer(content["model"], content["settings"], network), problem)
        posterior = content["posterior"]
        return Solution(
            problem=problem,
            unknown=unknown,
            history=stored.history,
            verdict=_saved_verdict(content["verdict"]),
            _model=restore({name: each.value for name, each in unknown.items()}, stored.arrays),
            _wall_reached=content["wall_reached"],
            _posterior=posterior and saved_posterior(posterior, stored.arrays, restore),
            quantities={
                name: QuantityEstimate.from_plain(each)
                for name, each in content.get("quantities", {}).items()
            },
            choice=content["choice"],
            **{key: content[key] for key in ("method", "seed", "settings", "versions", "noise")},
        )


def restorer(
    kind: str, settings: Mapping[str, Any], network: Callable[..., Any] | str | None
) -> Callable[[Problem, Mapping[str, float], Mapping[str, np.ndarray]], Model]:
    """Return the function that makes a model of this kind from its problem, constants and arrays.

    `network` is the factory of the user's own network, which gets the options in the `settings`.
    """
    restore = resolve_name({each.model: each.restore for each in EVERY_METHOD.values()}[kind])
    if network is not None and settings.get("network") and settings.get("options"):
        function = load_factory(network) if isinstance(network, str) else network
        network = with_options(function, settings["options"], settings["network"])
    return partial(restore, network=network) if settings.get("network") else restore


def _saved_verdict(saved: Mapping[str, Any]) -> Verdict:
    """Return the verdict that `Solution.save` described. Its reasons follow from its checks."""
    return Verdict(
        checks=tuple(Check(**each | {"code": Code(each["code"])}) for each in saved["checks"]),
        notes=tuple(saved["notes"]),
        **{key: saved[key] for key in ("residuals", "tolerance", "energy", "diagnostics")},
    )


def _about(centre: np.ndarray, deviation: np.ndarray) -> Band:
    """Return the edges of the 95% band about these values."""
    return centre - Z95 * deviation, centre + Z95 * deviation


def _scatter(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return an array with the values at the places that are `valid`, and NaN at the others."""
    full = np.full(valid.shape + values.shape[1:], np.nan)
    full[valid] = values
    return full
