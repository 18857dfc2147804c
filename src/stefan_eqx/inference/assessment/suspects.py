"""What may be wrong with a problem whose readings it does not fit, and the problem with that left free."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stefan_eqx.inference.forward import Forward
from stefan_eqx.inference.observation.misfit import Observations
from stefan_eqx.inference.observation.probes import SensorError
from stefan_eqx.inference.search.gauss_newton import Iterate, Optimum
from stefan_eqx.inference.unknowns.constants import Constants
from stefan_eqx.physics.scales import Scales
from stefan_eqx.problem.definition import Phase, Problem
from stefan_eqx.problem.formula import Formula, parse
from stefan_eqx.problem.unstated import unknowns_in

# How large each suspect may be, at one standard deviation.
OFFSET, POSITION, DELAY, PROPERTY = (
    0.05,
    0.05,
    0.03,
    0.2,
)  # of the temperature scale, the depth, the duration, itself
MOST_PROBES = 12  # that are suspected one by one


@dataclass(frozen=True, kw_only=True)
class Property:
    """A stated property of the phase on `side`, or with None of the front or of all layers."""

    key: str
    side: int | None = None
    varies: bool = False
    """Whether it is suspected of changing with the temperature, and not of being off throughout."""

    @property
    def name(self) -> str:
        """That of the unknown share by which it is off. No file can have it."""
        return f"share {self.key} {self.side} {self.varies}"


Suspect = tuple[SensorError, ...] | Property


def suspects_of(forward: Forward) -> Iterator[Suspect]:
    problem, scales = forward.problem, forward.scales
    assert problem.readings is not None
    probes = tuple(np.unique(problem.readings.probe).tolist())
    for flaw in (
        SensorError(kind="offset", probes=probes, deviation=OFFSET * scales.temperature),
        SensorError(
            kind="position", probes=probes, deviation=POSITION * min(scales.depth, scales.travel)
        ),
    ):
        each = tuple(replace(flaw, probes=(probe,)) for probe in probes)
        yield (flaw,)
        if 1 < len(probes) <= MOST_PROBES:
            yield from (each, *((one,) for one in each))
    delay = SensorError(
        kind="lag", probes=probes, deviation=DELAY * float(np.ptp(problem.domain["t"]))
    )
    yield from ((delay,), (replace(delay, kind="clock"),))
    if problem.layers:
        yield from (Property(key=key) for key in ("conductivity", "heat_capacity", "latent_heat"))
    elif problem.front.latent_heat is not None and not unknowns_in(
        problem, problem.front.latent_heat
    ):
        yield Property(key="latent_heat")
    for side, phase in problem.phases.items():
        for key in "conductivity", "heat_capacity" if phase.heat_capacity else "diffusivity":
            if not unknowns_in(problem, getattr(phase, key)):
                yield Property(key=key, side=side)
            if "u" in problem.with_temperature({}, 0):
                yield Property(key=key, side=side, varies=True)


def freed(optimum: Optimum, suspects: Sequence[Suspect]) -> Iterate | None:
    """The optimum, with parameters for these suspects besides. They start at 0."""
    observations = optimum.iterate.observations
    forward, problem = observations.forward, observations.forward.problem
    sensor_errors = [
        *dict.fromkeys(flaw for each in suspects if isinstance(each, tuple) for flaw in each)
    ]
    for suspect in suspects:
        problem = (
            _doubting(problem, suspect, forward.scales)
            if isinstance(suspect, Property)
            else problem
        )
    if problem is not forward.problem:
        forward = forward.restated(problem)
    parameters = optimum.parameters.expressed_in(
        Constants(problem, forward.scales), optimum.parameters.functions
    )
    sizes = np.append(optimum.iterate.sizes, np.zeros(len(sensor_errors)))
    return Iterate.at(
        Observations(forward, [*observations.sensor_errors, *sensor_errors]),
        parameters,
        sizes,
        optimum.simulation,
    )


def _doubting(problem: Problem, suspect: Property, scales: Scales) -> Problem:
    # Bounded, so that a solver's trial temperatures cannot make the factor overflow.
    course = parse(
        f"tanh((u - ({scales.melting_point})) / {scales.temperature})" if suspect.varies else 1
    )

    def scaled(part: Any) -> Any:
        if (value := getattr(part, suspect.key, None)) is None:
            return part
        return replace(
            part,
            **{suspect.key: Formula(("*", ("exp", ("*", suspect.name, course.tree)), value.tree))},
        )

    phases: dict[int, Phase] = {
        s: scaled(each) if s == suspect.side else each for s, each in problem.phases.items()
    }
    return replace(
        problem,
        unknown={**problem.unknown, suspect.name: 0.0},
        priors={**problem.priors, suspect.name: PROPERTY},
        phases=phases,
        front=scaled(problem.front),
        layers=tuple(
            replace(scaled(each), solid=scaled(each.solid), liquid=scaled(each.liquid))
            for each in problem.layers
        ),
    )
