"""The enthalpy method as the shared fit sees it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stefan_eqx.errors import Fault
from stefan_eqx.inference.forward import Simulation
from stefan_eqx.inference.unknowns.parameters import Linearised, Parameters
from stefan_eqx.physics.model import Points
from stefan_eqx.physics.scales import Scales
from stefan_eqx.problem.definition import Problem
from stefan_eqx.solvers.enthalpy.accuracy import is_possible, require_sound, unfinished
from stefan_eqx.solvers.enthalpy.body import Body
from stefan_eqx.solvers.enthalpy.mesh import Mesh
from stefan_eqx.solvers.enthalpy.sensitivity import sensitivities, walls_of
from stefan_eqx.solvers.enthalpy.sizes import scales_within, stated_span
from stefan_eqx.solvers.enthalpy.time_stepping import TimeStepper

LARGEST_FACTOR = 2**21
"""The most numbers that a saved posterior spends on the front. A longer run skips steps."""


@dataclass(frozen=True, eq=False, kw_only=True)
class EnthalpyForward:
    stepper: TimeStepper
    mesh: Mesh
    accuracy: float

    @property
    def problem(self) -> Problem:
        return self.stepper.body.problem

    @cached_property
    def scales(self) -> Scales:
        """From the problem alone, so that they stay the same when the mesh is refined."""
        body = self.stepper.body
        return scales_within(body, self.problem.unknown, stated_span(body, self.problem.unknown))

    def restated(self, problem: Problem) -> "EnthalpyForward":
        body = Body(problem)
        # The curves stay where they are, unless a constant is new to them.
        return replace(
            self,
            stepper=replace(
                self.stepper, body=body, guide={**problem.unknown, **self.stepper.guide}
            ),
        )

    def simulate(
        self, parameters: Parameters, probes: Points, ruler: Points, near: Simulation | None
    ) -> Simulation | None:
        if not is_possible(self.stepper.body, parameters.values):
            return None
        if (run := self.stepper.run(self.mesh, parameters.values, walls_of(parameters))) is None:
            return None
        fields = run.fields
        try:
            require_sound(fields, self.accuracy)
            temperature, front_slopes = sensitivities(
                self.stepper, self.mesh, parameters, fields, probes
            )
        except (Fault, FloatingPointError):
            return None

        stride = 1 + front_slopes.size // LARGEST_FACTOR
        knots = np.unique([*range(0, len(fields.times), stride), len(fields.times) - 1])

        def front_coefficients() -> Linearised:
            return Linearised(fields.front({"t": fields.times[knots]}).value, front_slopes[knots])

        def until_the_end(values: np.ndarray, points: Points) -> np.ndarray:
            return np.where(points["t"] <= fields.times[-1], values, np.nan)

        slopes = np.array(
            [np.interp(ruler["t"], fields.times, column) for column in front_slopes.T]
        )
        front = fields.front({"t": np.minimum(ruler["t"], fields.times[-1])}).value
        return Simulation(
            model=replace(fields, band_times=fields.times[knots]),
            temperature=temperature._replace(value=until_the_end(temperature.value, probes)),
            gradient=until_the_end(fields.field("gradient", probes), probes),
            front=Linearised(
                until_the_end(front, ruler), slopes.reshape(len(slopes), len(front)).T
            ),
            front_coefficients=front_coefficients,
            wall_reached=run.watch.wall,
            failures=list(unfinished(run)),
        )
