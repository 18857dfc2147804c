"""What real probes read of a temperature field: from a place that is a little off, late, and with an offset."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_banded

from stefan_eqx.inference.forward import Simulation
from stefan_eqx.inference.unknowns.parameters import Linearised, Parameters
from stefan_eqx.physics.model import Points
from stefan_eqx.problem.definition import Problem
from stefan_eqx.problem.formula import Formula

TRACE = 800  # A probe that lags is followed at this many even times besides its readings', for each's past.
NUDGE = 1e-6  # relative, for differences


@dataclass(frozen=True, kw_only=True)
class SensorError:
    """One normal error that these probes share. Its parameter is its size over `deviation`.

    An error of the `clock` is the time to add to the log's, and one of `lag` adds to the stated lag.
    """

    kind: Literal["offset", "position", "lag", "clock"]
    probes: tuple[int, ...]
    deviation: float


def stated_sensor_errors(problem: Problem) -> list[SensorError]:
    sensors = list(enumerate(problem.readings.sensors if problem.readings else ()))
    offsets = [
        SensorError(kind="offset", probes=(i,), deviation=s.offset_sd)
        for i, s in sensors
        if s.offset_sd
    ]
    return offsets + [
        SensorError(kind="position", probes=(i,), deviation=s.position_sd)
        for i, s in sensors
        if s.position_sd
    ]


class Probes:
    """The probes of a problem with readings. `sizes` holds the parameter of each of `sensor_errors`."""

    def __init__(self, problem: Problem, sensor_errors: Sequence[SensorError]) -> None:
        assert problem.readings is not None
        self.problem, self.sensor_errors, self.readings = problem, sensor_errors, problem.readings
        self.sensors = self.readings.every_sensor
        self.rows = {
            int(i): np.flatnonzero(self.readings.probe == i) for i in np.unique(self.readings.probe)
        }
        self.traced = {i for i in self.rows if self.sensors[i].lag is not None}
        self.traced |= {
            i for flaw in sensor_errors if flaw.kind in ("lag", "clock") for i in flaw.probes
        }
        even = np.linspace(*problem.domain["t"], TRACE)
        own = {i: self.readings.t[rows] for i, rows in self.rows.items()}
        self.times = {i: np.union1d(t, even) if i in self.traced else t for i, t in own.items()}

    def points(self, parameters: Parameters, sizes: Float[np.ndarray, " flaws"]) -> Points:
        """Where the temperature is needed, probe after probe."""
        y = np.zeros(len(self.readings.t)) if self.readings.y is None else self.readings.y
        x = np.concatenate([self._place(i, parameters, sizes)[0] for i in self.rows])
        return {
            "x": np.clip(x, *self.problem.domain["x"]),
            "y": np.concatenate(
                [np.resize(y[rows], len(self.times[i])) for i, rows in self.rows.items()]
            ),
            "t": np.concatenate(list(self.times.values())),
        }

    def read(
        self, simulation: Simulation, parameters: Parameters, sizes: Float[np.ndarray, " flaws"]
    ) -> Linearised:
        """The readings that a simulation at `points` predicts, with derivatives by the parameters and the sizes."""
        # The values are the first column, since all that follows is linear and acts on the derivatives alike.
        found, first = np.zeros((len(self.readings.t), 1 + len(parameters.vector) + len(sizes))), 0
        for i, rows in self.rows.items():
            own, t = slice(first, first := first + len(self.times[i])), self.times[i]
            (x, by_place), gradient = (
                self._place(i, parameters, sizes),
                np.nan_to_num(simulation.gradient[own]),
            )
            # Beyond an end of the domain, the temperature goes on in a straight line.
            u = simulation.temperature.value[own] + gradient * (
                x - np.clip(x, *self.problem.domain["x"])
            )
            slopes = np.pad(simulation.temperature.jacobian[own], ((0, 0), (0, len(sizes))))
            trace = np.column_stack([u, slopes + np.outer(gradient, by_place)])
            if i in self.traced:
                lag, by_lag = self._amount("lag", i, self.sensors[i].lag, parameters, sizes)
                delay, by_delay = self._amount("clock", i, None, parameters, sizes)
                nudge = NUDGE * (t[-1] - t[0]) / TRACE
                later, trace = (
                    lagged(t, trace[:, :1], max(lag, 0) + nudge),
                    lagged(t, trace, max(lag, 0)),
                )
                trace[:, 1:] += (later - trace[:, :1]) / nudge * by_lag
                trace, rate = _interpolated(t, trace, self.readings.t[rows] + delay)
                trace[:, 1:] += np.outer(rate, by_delay)
            offset, by_offset = self._amount("offset", i, None, parameters, sizes)
            found[rows] = trace + np.append(offset, by_offset)
        return Linearised(found[:, 0], found[:, 1:])

    def _place(
        self, probe: int, parameters: Parameters, sizes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        depth = self.sensors[probe].depth
        x, slopes = self._amount("position", probe, depth, parameters, sizes)
        stated = 0.0 if depth is not None else self.readings.x[self.rows[probe]]
        return np.resize(stated + x, len(self.times[probe])), slopes

    def _amount(
        self,
        kind: str,
        probe: int,
        stated: Formula | None,
        parameters: Parameters,
        sizes: np.ndarray,
    ) -> tuple[float, np.ndarray]:
        """The `stated` value plus this probe's sensor_errors of one kind, and its derivatives."""
        by_size = np.array(
            [
                flaw.deviation * (flaw.kind == kind and probe in flaw.probes)
                for flaw in self.sensor_errors
            ]
        )
        value, slopes = 0.0, np.zeros(len(parameters.vector))
        if stated is not None:
            value = self.problem.evaluate(stated, parameters.values)
            for i, nudge in enumerate(NUDGE * np.eye(parameters.constants.size)):
                nudged = parameters.constants(parameters.vector[: len(nudge)] + nudge)
                slopes[i] = (self.problem.evaluate(stated, nudged) - value) / NUDGE
        return float(value + by_size @ sizes), np.append(slopes, by_size)


def lagged(
    t: Float[np.ndarray, " n"], u: Float[np.ndarray, "n m"], lag: float
) -> Float[np.ndarray, "n m"]:
    """The solution of lag y' = u - y from y = u, exact where each column of u is linear between the times."""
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
    """The columns `at` other times, and the first one's rate. Nothing changes before the start; after the end, NaN."""
    after = np.clip(np.searchsorted(t, at), 1, len(t) - 1)
    span, rise = t[after] - t[after - 1], columns[after] - columns[after - 1]
    share = np.where(at > t[-1], np.nan, np.maximum(at - t[after - 1], 0) / span)
    return columns[after - 1] + share[:, None] * rise, rise[:, 0] / span * (at >= t[0])
