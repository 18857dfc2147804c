"""This module is the observation operator, which turns a simulation into residuals.

It predicts what real probes read: at a place a little off, late, and with an offset. These sensor
errors are nuisance parameters of the fit. An array of `sensor_parameters` holds the size of each,
over its prior standard deviation.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg import solve_banded

from stefan_eqx.inference.evidence import EVIDENCE, Vector
from stefan_eqx.inference.forward import Forward, Simulation
from stefan_eqx.inference.unknowns.parameters import Linearised, Parameters
from stefan_eqx.physics import Points, front_samples, share_behind
from stefan_eqx.problem import Problem, Readings

FRONT_READING, SHARE_READING, FRONT_POSITION, FINAL_TEMPERATURE = -1, -2, -3, -4
"""The sources of observations other than the probes, which count from 0."""
BAND_TIMES = 17
"""The number of even times at which the front is also evaluated, to judge its band."""
TRACE_TIMES = 800
"""A probe that lags remembers its past, so it is also followed at this many even times."""


@dataclass(frozen=True, kw_only=True)
class SensorError:
    """This is one normal error that these `probes` share, with its prior standard `deviation`.

    An error of the `clock` is the time to add to the log's. One of `lag` adds to the stated lag.
    """

    kind: Literal["offset", "position", "lag", "clock"]
    probes: tuple[int, ...]
    deviation: float


def stated_sensor_errors(problem: Problem) -> list[SensorError]:
    """Return an error for each `offset_sd` that the problem states, and for each `position_sd`."""
    return [
        SensorError(kind=kind, probes=(probe,), deviation=deviation)
        for kind in ("offset", "position")
        for probe, sensor in enumerate(problem.readings.sensors if problem.readings else ())
        if (deviation := sensor.offset_sd if kind == "offset" else sensor.position_sd)
    ]


@dataclass(frozen=True, eq=False, kw_only=True)
class Misfit:
    """This is a simulation less the observations, of which the probes' readings come first."""

    simulation: Simulation
    residual: Float[np.ndarray, " n"]
    """The scaled residuals, each weighted to have the noise of a single reading. They are NaN
    after the solution's end."""
    jacobian: Float[np.ndarray, "n size"]
    """Their derivatives by the parameters, and then by the sensor parameters."""
    source: Int[np.ndarray, " n"]
    """The number of each observation's probe, or one of the negative sources above."""
    stated_noise: Float[np.ndarray, " n"]
    """Each observation's scaled noise, or 0 where none is stated."""
    front: Linearised
    """The front at `BAND_TIMES` even times, with its derivatives by the parameters."""


class Observations:
    """This is the map from parameters to residuals: a `forward` solver, and the probes' model.

    `front_points` holds where the front is needed: at even times, where the problem states its
    position, and at any readings of it and of the liquid share.
    """

    def __init__(self, forward: Forward, sensor_errors: list[SensorError]) -> None:
        self.forward, self.sensor_errors, problem = forward, sensor_errors, forward.problem
        self.probes = Probes(problem, problem.readings, sensor_errors) if problem.readings else None
        t, y = np.linspace(*problem.domain["t"], BAND_TIMES), np.mean(problem.domain.get("y", 0))
        self.front_points: list[Points] = [
            {"t": t, "y": np.full_like(t, y)},
            front_samples(problem),
        ]
        for read in problem.melt_readings:
            self.front_points.append({"t": read.t, "y": 0 * read.t if read.y is None else read.y})

    def misfit(
        self, parameters: Parameters, sensor_parameters: np.ndarray, near: Simulation | None
    ) -> Misfit | None:
        """Simulate with these parameters, starting from `near`, and return the residuals.

        Return None if there is no solution, or if its derivatives are not finite.
        """
        problem, scales, probes = self.forward.problem, self.forward.scales, self.probes
        points = (
            probes.points(parameters, sensor_parameters)
            if probes
            else dict.fromkeys("xyt", np.zeros(0))
        )
        fronts = {axis: np.concatenate([p[axis] for p in self.front_points]) for axis in "yt"}
        if (simulation := self.forward.simulate(parameters, points, fronts, near)) is None:
            return None
        ends = np.cumsum([len(each["t"]) for each in self.front_points])
        values, jacobians = (np.split(part, ends) for part in simulation.front)
        at_even_times, at_stated, *at_readings, _ = map(Linearised, values, jacobians)
        parts: list[tuple[np.ndarray, ...]] = []

        def add(
            source: int | np.ndarray,
            residual: np.ndarray,
            jacobian: np.ndarray,
            scale: float,
            noise: np.ndarray | float = 0.0,
        ) -> None:
            """Append one kind of observation to `parts`, divided by its `scale`."""
            padding = len(parameters.vector) + len(sensor_parameters) - jacobian.shape[1]
            jacobian, ones = np.pad(jacobian, ((0, 0), (0, padding))), np.ones(len(residual), int)
            parts.append((residual / scale, jacobian / scale, source * ones, noise * ones / scale))

        if probes:
            readings, weight = probes.readings, np.sqrt(probes.readings.count)
            u, slopes = probes.predict(simulation, parameters, sensor_parameters)
            noise = np.array([sensor.noise or 0.0 for sensor in probes.sensors])[readings.probe]
            add(
                readings.probe,
                (u - readings.u) * weight,
                slopes * weight[:, None],
                scales.temperature,
                noise,
            )
        if (read := problem.front_readings) is not None:
            residual, noise = at_readings[0].value - read.s, np.nan_to_num(read.noise)
            add(FRONT_READING, residual, at_readings[0].jacobian, scales.travel, noise)
        if (read := problem.share_readings) is not None:
            share, slopes = simulation.share or _share(problem, simulation, at_readings[-1])
            add(SHARE_READING, share - read.s, slopes, 1.0, np.nan_to_num(read.noise))
        # The stated position may itself depend on unknown constants.
        s, slopes = parameters.evaluate(problem, problem.front.position, self.front_points[1])
        add(FRONT_POSITION, at_stated.value - s, at_stated.jacobian - slopes, scales.travel)
        if simulation.final is not None:
            add(FINAL_TEMPERATURE, *simulation.final, scales.temperature)
        residual, jacobian, source, noise = map(np.concatenate, zip(*parts, strict=True))
        if not np.isfinite(jacobian[np.isfinite(residual)]).all():
            return None
        return Misfit(
            simulation=simulation,
            residual=residual,
            jacobian=jacobian,
            source=source,
            stated_noise=noise,
            front=at_even_times,
        )


def _share(problem: Problem, simulation: Simulation, front: Linearised) -> Linearised:
    """Return the liquid share where the front is here. One that has reached a wall stays there."""
    is_there = np.isnan(front.value) & (simulation.wall_reached is not None)
    share, slope = share_behind(
        problem, np.where(is_there, simulation.wall_reached or 0, front.value)
    )
    return Linearised(share, np.where(is_there[:, None], 0, slope[:, None] * front.jacobian))


class Probes:
    """This is the model of the probes of a problem that has readings.

    For each probe, `rows` holds the indices of its readings, and `times` when its temperature is
    needed. The `traced` probes are those that may lag, or have a wrong clock.
    """

    def __init__(
        self, problem: Problem, readings: Readings, sensor_errors: list[SensorError]
    ) -> None:
        self.problem, self.sensor_errors, self.readings = problem, sensor_errors, readings
        self.sensors, probe = readings.sensor_by_probe, readings.probe
        self.rows = {int(i): np.flatnonzero(probe == i) for i in np.unique(probe)}
        delayed = {i for e in sensor_errors if e.kind in ("lag", "clock") for i in e.probes}
        self.traced = {i for i in self.rows if i in delayed or self.sensors[i].lag is not None}
        even = np.linspace(*problem.domain["t"], TRACE_TIMES)
        own = {i: self.readings.t[rows] for i, rows in self.rows.items()}
        self.times = {i: np.union1d(t, even) if i in self.traced else t for i, t in own.items()}

    def points(self, parameters: Parameters, sensor_parameters: Vector) -> Points:
        """Return the x, y and t at which the temperature is needed, probe after probe."""
        y = np.zeros(len(self.readings.t)) if self.readings.y is None else self.readings.y
        x = np.concatenate([self._position(i, parameters, sensor_parameters)[0] for i in self.rows])
        return {
            "x": np.clip(x, *self.problem.domain["x"]),
            "y": np.concatenate(
                [np.resize(y[rows], len(self.times[i])) for i, rows in self.rows.items()]
            ),
            "t": np.concatenate(list(self.times.values())),
        }

    def predict(
        self, simulation: Simulation, parameters: Parameters, sensor_parameters: Vector
    ) -> Linearised:
        """Return the readings that a simulation at `points` predicts.

        Their derivatives are by the parameters, and then by the sensor parameters.
        """
        # The values are the first column of a trace, and their derivatives the others, since all
        # that follows is linear and acts on them alike.
        width, end = 1 + len(parameters.vector) + len(sensor_parameters), 0
        predicted = np.zeros((len(self.readings.t), width))
        for i, rows in self.rows.items():
            t = self.times[i]
            own, end = slice(end, end + len(t)), end + len(t)
            x, x_slopes = self._position(i, parameters, sensor_parameters)
            gradient = np.nan_to_num(simulation.gradient[own])
            # Beyond an end of the domain, the temperature goes on in a straight line.
            beyond = x - np.clip(x, *self.problem.domain["x"])
            u = simulation.temperature.value[own] + gradient * beyond
            slopes = np.pad(
                simulation.temperature.jacobian[own], [(0, 0), (0, len(sensor_parameters))]
            )
            trace = np.column_stack([u, slopes + np.outer(gradient, x_slopes)])
            if i in self.traced:
                lag, lag_slopes = self._total("lag", i, parameters, sensor_parameters)
                nudge = EVIDENCE.nudge * (t[-1] - t[0]) / TRACE_TIMES
                slower = lagged(t, trace[:, :1], max(lag, 0) + nudge)
                trace = lagged(t, trace, max(lag, 0))
                trace[:, 1:] += (slower - trace[:, :1]) / nudge * lag_slopes
                delay, delay_slopes = self._total("clock", i, parameters, sensor_parameters)
                trace, rate = _interpolated(t, trace, self.readings.t[rows] + delay)
                trace[:, 1:] += np.outer(rate, delay_slopes)
            offset, offset_slopes = self._total("offset", i, parameters, sensor_parameters)
            predicted[rows] = trace + np.append(offset, offset_slopes)
        return Linearised(predicted[:, 0], predicted[:, 1:])

    def _position(
        self, probe: int, parameters: Parameters, sensor_parameters: Vector
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a probe's x at each of its times, and the derivatives that they share."""
        x, slopes = self._total("position", probe, parameters, sensor_parameters)
        logged = self.readings.x[self.rows[probe]] if self.sensors[probe].depth is None else 0.0
        return np.resize(logged + x, len(self.times[probe])), slopes

    def _total(
        self, kind: str, probe: int, parameters: Parameters, sensor_parameters: Vector
    ) -> tuple[float, np.ndarray]:
        """Return the sum of a probe's errors of one `kind`, and its derivatives.

        The sum includes the formula of the probe's lag or depth, where the problem states one.
        """
        formulas = {"lag": self.sensors[probe].lag, "position": self.sensors[probe].depth}
        value, slopes = parameters.evaluate(self.problem, formulas.get(kind), {})
        deviations = np.array(
            [e.deviation * (e.kind == kind and probe in e.probes) for e in self.sensor_errors]
        )
        return float(value + deviations @ sensor_parameters), np.append(slopes, deviations)


def lagged(
    t: Float[np.ndarray, " n"], u: Float[np.ndarray, "n m"], lag: float
) -> Float[np.ndarray, "n m"]:
    """Return the solution y of lag y' = u - y that starts from y = u, for each column of `u`.

    It is exact where u is linear between the times.
    """
    if lag == 0:
        return u.copy()
    steps = np.diff(t) / lag
    rises = np.vstack(
        [np.zeros_like(u[:1]), np.diff(u, axis=0) * (np.expm1(-steps) / steps)[:, None]]
    )
    bands = np.array([np.ones(len(t)), np.append(-np.exp(-steps), 0)])
    # A solution may end early, and its NaNs must not spread to the times before.
    return u + solve_banded((1, 0), bands, np.nan_to_num(rises), check_finite=False)


def _interpolated(
    t: np.ndarray, columns: np.ndarray, at: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `columns` interpolated linearly from `t` to `at`, and the first one's rate.

    They are constant before the first time, and NaN after the last.
    """
    after = np.clip(np.searchsorted(t, at), 1, len(t) - 1)
    span, rise = t[after] - t[after - 1], columns[after] - columns[after - 1]
    share = np.where(at > t[-1], np.nan, np.maximum(at - t[after - 1], 0) / span)
    return columns[after - 1] + share[:, None] * rise, rise[:, 0] / span * (at >= t[0])
