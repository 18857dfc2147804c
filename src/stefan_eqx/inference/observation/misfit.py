"""All that was observed of a problem, and by how much a simulation misses it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from stefan_eqx.inference.forward import Forward, Simulation
from stefan_eqx.inference.observation.probes import NUDGE, Probes, SensorError
from stefan_eqx.inference.unknowns.parameters import Linearised, Parameters
from stefan_eqx.physics.conditions import front_samples
from stefan_eqx.physics.model import Points

FRONT_READING, POSITION, FINAL = -1, -2, -3
"""The sources of observations other than the probes, which count from 0."""
LOOKS = 17  # times at which the front is asked for besides, to judge its band


@dataclass(frozen=True, eq=False, kw_only=True)
class Misfit:
    """A simulation less the observations, of which the readings of temperature come first.

    Residuals are in scale, and weighted so that each has the noise of a single reading. They are NaN after the
    solution's end. Derivatives are by the parameters and then by the flaws' sizes.
    """

    simulation: Simulation
    residual: Float[np.ndarray, " n"]
    jacobian: Float[np.ndarray, "n size"]
    source: Int[np.ndarray, " n"]
    stated_noise: Float[np.ndarray, " n"]
    """In scale; 0 where none is stated."""
    front: Linearised
    """At even times, by the parameters."""


class Observations:
    def __init__(self, forward: Forward, sensor_errors: Sequence[SensorError]) -> None:
        self.forward, self.sensor_errors, problem = forward, sensor_errors, forward.problem
        self.probes = Probes(problem, sensor_errors) if problem.readings is not None else None
        times, y = np.linspace(*problem.domain["t"], LOOKS), np.mean(problem.domain.get("y", 0))
        self.fronts: list[Points] = [{"t": times, "y": np.full(LOOKS, y)}, front_samples(problem)]
        if (ruler := problem.front_readings) is not None:
            self.fronts.append({"t": ruler.t, "y": 0 * ruler.t if ruler.y is None else ruler.y})

    def misfit(
        self, parameters: Parameters, sizes: Float[np.ndarray, " flaws"], near: Simulation | None
    ) -> Misfit | None:
        problem, scales = self.forward.problem, self.forward.scales
        probes = (
            self.probes.points(parameters, sizes)
            if self.probes
            else dict.fromkeys("xyt", np.zeros(0))
        )
        fronts = {axis: np.concatenate([points[axis] for points in self.fronts]) for axis in "yt"}
        if (simulation := self.forward.simulate(parameters, probes, fronts, near)) is None:
            return None
        ends = np.cumsum([len(points["t"]) for points in self.fronts])
        looks, position, ruler, *_ = map(
            Linearised, *(np.split(part, ends) for part in simulation.front)
        )
        parts: list[tuple[np.ndarray, ...]] = []

        def add(
            source: int | np.ndarray,
            miss: Linearised,
            scale: float,
            noise: np.ndarray | float = 0.0,
        ) -> None:
            padding = len(parameters.vector) + len(sizes) - miss.jacobian.shape[1]
            jacobian, ones = (
                np.pad(miss.jacobian, ((0, 0), (0, padding))),
                np.ones(len(miss.value), int),
            )
            parts.append(
                (miss.value / scale, jacobian / scale, source * ones, noise * ones / scale)
            )

        if self.probes:
            readings, (u, slopes) = (
                self.probes.readings,
                self.probes.read(simulation, parameters, sizes),
            )
            weight, noise = (
                np.sqrt(readings.count),
                np.array([s.noise or 0.0 for s in readings.every_sensor]),
            )
            miss = Linearised((u - readings.u) * weight, slopes * weight[:, None])
            add(readings.probe, miss, scales.temperature, noise[readings.probe])
        if (measured := problem.front_readings) is not None:
            add(
                FRONT_READING,
                ruler._replace(value=ruler.value - measured.s),
                scales.travel,
                np.nan_to_num(measured.noise),
            )
        add(POSITION, self._less_stated(position, parameters), scales.travel)
        if simulation.final is not None:
            add(FINAL, simulation.final, scales.temperature)
        residual, jacobian, source, noise = map(np.concatenate, zip(*parts, strict=True))
        if not np.isfinite(jacobian[np.isfinite(residual)]).all():
            return None
        return Misfit(
            simulation=simulation,
            residual=residual,
            jacobian=jacobian,
            source=source,
            stated_noise=noise,
            front=looks,
        )

    def _less_stated(self, front: Linearised, parameters: Parameters) -> Linearised:
        """The stated position may itself depend on unknown constants."""
        problem, count = self.forward.problem, parameters.constants.size
        if problem.front.position is None:
            return front
        stated, *nudged = (
            problem.evaluate(
                problem.front.position, {**self.fronts[1], **parameters.constants(vector)}
            )
            for vector in parameters.vector[:count] + NUDGE * np.eye(count + 1, count, -1)
        )
        jacobian = front.jacobian.copy()
        for column, moved in enumerate(nudged):
            jacobian[:, column] -= (moved - stated) / NUDGE
        return Linearised(front.value - stated, jacobian)
