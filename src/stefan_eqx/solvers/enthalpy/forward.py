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
from stefan_eqx.solvers.enthalpy.body import Body
from stefan_eqx.solvers.enthalpy.mesh import Mesh
from stefan_eqx.solvers.enthalpy.model import Fields
from stefan_eqx.solvers.enthalpy.sensitivity import sensitivities, walls_of
from stefan_eqx.solvers.enthalpy.sizes import scales_within, stated_span
from stefan_eqx.solvers.enthalpy.time_stepping import TimeStepper
from stefan_eqx.solvers.enthalpy.verdict import is_possible, require_sound, unfinished


@dataclass(frozen=True, eq=False, kw_only=True)
class EnthalpyForward:
    marcher: TimeStepper
    mesh: Mesh
    accuracy: float

    @property
    def problem(self) -> Problem:
        return self.marcher.body.problem

    @cached_property
    def scales(self) -> Scales:
        """From the problem alone, so that they stay the same when the mesh is refined."""
        body = self.marcher.body
        return scales_within(body, self.problem.unknown, stated_span(body, self.problem.unknown))

    def restated(self, problem: Problem) -> "EnthalpyForward":
        body = Body(problem)
        # The curves stay where they are, unless a constant is new to them.
        return replace(
            self,
            marcher=replace(
                self.marcher, body=body, guide={**problem.unknown, **self.marcher.guide}
            ),
        )

    def simulate(
        self, parameters: Parameters, probes: Points, ruler: Points, near: Simulation | None
    ) -> Simulation | None:
        if not is_possible(self.marcher.body, parameters.values):
            return None
        if (run := self.marcher.run(self.mesh, parameters.values, walls_of(parameters))) is None:
            return None
        fields = run.fields
        try:
            require_sound(fields, self.accuracy)
            temperature, front_slopes = sensitivities(
                self.marcher, self.mesh, parameters, fields, probes
            )
        except (Fault, FloatingPointError):
            return None

        def with_band(factor: np.ndarray) -> Fields:
            return (
                replace(fields, deviation=np.linalg.norm(front_slopes @ factor, axis=1))
                if factor.size
                else fields
            )

        def until_the_end(values: np.ndarray, points: Points) -> np.ndarray:
            return np.where(points["t"] <= fields.times[-1], values, np.nan)

        slopes = np.array(
            [np.interp(ruler["t"], fields.times, column) for column in front_slopes.T]
        )
        front = fields.front({"t": np.minimum(ruler["t"], fields.times[-1])}).value
        return Simulation(
            model=fields,
            temperature=temperature._replace(value=until_the_end(temperature.value, probes)),
            gradient=until_the_end(fields.field("gradient", probes), probes),
            front=Linearised(
                until_the_end(front, ruler), slopes.reshape(len(slopes), len(front)).T
            ),
            with_band=with_band,
            wall_reached=run.watch.wall,
            objections=list(unfinished(run)),
        )
