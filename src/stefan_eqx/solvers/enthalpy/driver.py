"""This module solves a problem on a mesh that is fine enough, and fits whatever is unknown.

`EnthalpyForward` offers the method to the fit, with derivatives by the fit's parameters. The time
steps are differentiated in forward mode. Only the arrays that they start from, which NumPy builds
once from the constants, are differenced.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from stefan_eqx.ensemble import Outcome
from stefan_eqx.errors import Fault, TrainingError
from stefan_eqx.inference.assessment.conclusions import conclude
from stefan_eqx.inference.assessment.discrepancy import systematic_residual
from stefan_eqx.inference.assessment.propagation import solved_ensemble
from stefan_eqx.inference.effort import spend
from stefan_eqx.inference.forward import Simulation
from stefan_eqx.inference.history import History
from stefan_eqx.inference.search.fit import fit, needs_fit
from stefan_eqx.inference.search.gauss_newton import Optimum
from stefan_eqx.inference.unknowns.parameters import Linearised, Parameters
from stefan_eqx.physics import Model, Points, Scales
from stefan_eqx.problem import Problem, unstated_functions
from stefan_eqx.result import Fit, Report
from stefan_eqx.solvers.checkpoint import Checkpoint
from stefan_eqx.solvers.enthalpy.body import Body, scales_within, stated_range
from stefan_eqx.solvers.enthalpy.error_control import (
    RunWithErrors,
    completion_failures,
    mesh_accuracy,
    solve_to_tolerance,
)
from stefan_eqx.solvers.enthalpy.medium import Medium, NodeStates
from stefan_eqx.solvers.enthalpy.mesh import SpaceTimeMesh, first_mesh, locate
from stefan_eqx.solvers.enthalpy.method import Enthalpy
from stefan_eqx.solvers.enthalpy.model import Fields, crossings, edge_stencil, front_position
from stefan_eqx.solvers.enthalpy.sdirk import advance_tangents, compiled
from stefan_eqx.solvers.enthalpy.thresholds import REFINEMENT, STEPPING
from stefan_eqx.solvers.enthalpy.time_stepping import TimeStepper
from stefan_eqx.solvers.enthalpy.uncertainty import mesh_bias, with_bias, with_mesh_errors

COMPLEX_STEP = 1e-30
"""The imaginary step h by which a front is differentiated: f'(x) = Im f(x + i h) / h."""
StepSlopes = Float[np.ndarray, "steps parameters"]


def train(
    problem: Problem, settings: Enthalpy, seed: int, checkpoint: Checkpoint, report: Report
) -> Fit:
    """Solve a problem by the enthalpy method, and fit its unknowns if it has any.

    Nothing is random, and nothing is kept in the checkpoint.
    """
    with np.errstate(all="ignore"):  # Formulas are evaluated beyond where they apply.
        history = History(_until_last_observation(problem), report)
        if needs_fit(problem):
            found = _fit_and_refine(history.problem, settings, history)
            solved, result = _concluded(problem, found, settings, history)
        else:
            stepper, mesh = _first_discretisation(problem, settings)
            solved = solve_to_tolerance(
                stepper,
                mesh,
                constants={},
                walls=None,
                tolerance=settings.tolerance,
                refinements=settings.refinements,
                history=history,
            )
            result = Fit(solved.run.fields, history=history.columns())
        return replace(
            result,
            wall_reached=solved.run.monitor.wall,
            checks=[*result.checks, *completion_failures(solved.run)],
            accuracy=mesh_accuracy(solved, settings.tolerance, is_fitted=needs_fit(problem)),
        )


def _until_last_observation(problem: Problem) -> Problem:
    """Return the problem without the time after its last observation, on which no fit depends.

    It keeps that time if it is short, or if a wall is unknown then.
    """
    observed = [each.t.max() for each in (problem.readings, *problem.melt_readings) if each]
    (start, end), last = problem.domain["t"], float(max(observed, default=np.inf))
    if unstated_functions(problem) or not 0 < last - start < REFINEMENT.observed * (end - start):
        return problem
    return replace(problem, domain={**problem.domain, "t": (start, last)})


def _first_discretisation(
    problem: Problem, settings: Enthalpy
) -> tuple[TimeStepper, SpaceTimeMesh]:
    """Return the time stepper and the mesh from which refinement starts, at the guesses."""
    body, guesses = Body(problem), problem.unknown
    stepper = TimeStepper(
        body=body,
        u_range=stated_range(body, guesses),
        knot_constants=guesses,
        resolution=STEPPING.storage_error * settings.tolerance,
    )
    middle = stepper.u_range.middle
    return stepper, first_mesh(body, guesses, middle, settings.cells, settings.time_steps)


class RefinedFit(NamedTuple):
    """This is a fit on a mesh that suffices, with what tells the bias that the mesh leaves."""

    optimum: Optimum
    solved: RunWithErrors
    """The run at the optimum, with its errors."""
    rough: Mapping[str, float]
    """The constants that were fitted on the first, rough mesh."""
    error_ratio: float
    """The error of the last fit's mesh, over that of the rough one."""


def _fit_and_refine(problem: Problem, settings: Enthalpy, history: History) -> RefinedFit:
    """Fit on a rough mesh, refine that for the estimate, and fit again, until the mesh suffices."""
    stepper, mesh = _first_discretisation(problem, settings)
    stepper = replace(stepper, repeats=STEPPING.runs_of_a_fit)

    def refine(
        previous: RunWithErrors | None,
        parameters: Parameters,
        tolerances: float,
        most: int = settings.refinements,
    ) -> RunWithErrors:
        """Refine the previous mesh, or the first, `most` times towards so many tolerances."""
        return solve_to_tolerance(
            previous.stepper if previous else stepper,
            previous.mesh if previous else mesh,
            parameters.values,
            parameters.wall,
            tolerance=tolerances * settings.tolerance,
            refinements=min(most, settings.refinements),
            history=history,
        )

    def fit_on(solved: RunWithErrors, start: Optimum | None) -> Optimum:
        """Return the optimum on the mesh of this run, or raise a TrainingError if there is none."""
        error = max(solved.errors.temperature, solved.errors.melted, STEPPING.newton_tolerance)
        # For a method of second order, the estimated error is three times the real one.
        forward = EnthalpyForward(
            stepper=solved.stepper, mesh=solved.mesh.halved(stepper.body), accuracy=error / 3
        )
        steps = settings.steps
        if start is not None:
            allowed = REFINEMENT.refit_work / _step_work(solved, start)
            steps = min(steps, max(int(allowed), REFINEMENT.fewest_steps))
        if (optimum := fit(forward, history, steps=steps, start=start)) is None:
            raise TrainingError(
                "there is no solution at or near the guesses: try others under unknown"
            )
        return optimum

    scales = EnthalpyForward(stepper=stepper, mesh=mesh, accuracy=0).scales
    guesses = Parameters.guessed(stepper.body.problem, scales)
    solved = refine(None, guesses, REFINEMENT.rough_fit, most=1)
    rough = optimum = fit_on(solved, None)
    solved = refine(solved, rough.parameters, 1, most=0)
    if rough.is_exhausted:  # A finer mesh would only make the same steps slower.
        return RefinedFit(rough, solved, rough.parameters.values, error_ratio=1.0)
    rough_error = max(solved.errors)
    # Many readings can tell a constant better than the tolerance, so a cheap fit gets a finer mesh.
    work = _step_work(solved, rough)
    affordable = work * rough_error / settings.tolerance / REFINEMENT.cheap_work
    # But no mesh need be far better than the model, where that causes the misfit.
    if problem.readings is not None and rough.is_patterned:
        beyond_mesh = systematic_residual(rough) - rough.forward.accuracy
        affordable = max(affordable, beyond_mesh / settings.tolerance)
    aim = float(np.clip(affordable, REFINEMENT.cheap_fit, REFINEMENT.costly_fit))
    solved = refine(solved, rough.parameters, aim)
    for _ in range(REFINEMENT.most_fits):
        optimum, fitted_on = fit_on(solved, optimum), solved
        solved = refine(solved, optimum.parameters, 2 * aim)
        has_same_range = solved.stepper.u_range == fitted_on.stepper.u_range
        if optimum.is_exhausted or (solved.mesh is fitted_on.mesh and has_same_range):
            break
    error_ratio = max(fitted_on.errors) / (rough_error or 1)
    return RefinedFit(optimum, solved, rough.parameters.values, error_ratio)


def _step_work(solved: RunWithErrors, optimum: Optimum) -> int:
    """Return the work of one step of this fit on the run's mesh: a solve and its derivatives."""
    return solved.mesh.work * (1 + len(optimum.parameters.vector))


def _concluded(
    problem: Problem, found: RefinedFit, settings: Enthalpy, history: History
) -> tuple[RunWithErrors, Fit]:
    """Return the last run, which spans the whole `problem`, and the fit with its posterior."""
    solved, (stepper, mesh) = found.solved, (found.solved.stepper, found.solved.mesh)
    result, optimum = conclude(
        found.optimum, history, lambda other, own: _fit_and_refine(other, settings, own).optimum
    )
    parameters = optimum.parameters
    if (last := mesh.times[-1]) < problem.domain["t"][1]:
        whole, first = _first_discretisation(problem, settings)
        stepper = replace(whole, compiled_sizes=stepper.compiled_sizes)
        mesh = replace(mesh, times=np.append(mesh.times, first.times[first.times > last]))
    if (
        mesh is not solved.mesh
        or optimum is not found.optimum
        or max(solved.errors) > settings.tolerance
    ):
        solved = solve_to_tolerance(
            stepper,
            mesh,
            parameters.values,
            parameters.wall,
            tolerance=settings.tolerance,
            refinements=settings.refinements,
            history=history,
        )
    assert isinstance(result.model, Fields)
    band_times = result.model.band_times if parameters.functions.size else None
    result = replace(result, model=replace(solved.run.fields, band_times=band_times))
    if result.posterior is None or not (len(parameters.vector) or result.posterior.discrepancy):
        return solved, replace(result, posterior=None)
    fitted = found.optimum.parameters.values
    bias = mesh_bias(parameters.constants, fitted, found.rough, found.error_ratio)
    result = replace(result, posterior=with_bias(result.posterior, optimum, bias))
    return solved, _with_ensemble(result, parameters, solved, history)


def _with_ensemble(
    result: Fit, parameters: Parameters, solved: RunWithErrors, history: History
) -> Fit:
    """Return the fit with an ensemble. That of a costly run is on its coarser mesh."""
    assert result.posterior is not None
    mesh = solved.mesh.halved(solved.stepper.body)
    forward = EnthalpyForward(stepper=solved.stepper, mesh=mesh, accuracy=0)
    centre = Outcome(solved.run.fields, parameters.values, solved.run.monitor.wall)
    if solved.mesh.work > REFINEMENT.member_work:
        coarser = replace(forward, mesh=solved.mesh)
        if (outcome := coarser.run(parameters, centre.model)) is not None:
            forward, centre = coarser, outcome
    ensemble, checks = solved_ensemble(
        result.posterior, forward, parameters, centre, history, least_step=REFINEMENT.member_step
    )
    ensemble = with_mesh_errors(ensemble, solved, parameters.constants.size)
    posterior = replace(result.posterior, ensemble=ensemble)
    return replace(result, posterior=posterior, checks=[*result.checks, *checks])


class Directions(NamedTuple):
    """These are the derivatives of a run's inputs by the parameters in `columns`.

    Each array has a first axis for those parameters. In `medium`, None stands for 0.
    """

    columns: slice
    medium: Any
    state: NodeStates
    x: Float[np.ndarray, "directions nodes"]


class TangentBlock(NamedTuple):
    """These are consecutive states of a run, from the one with the index `first`.

    The first axis holds the values, and then their derivatives along the `directions`.
    """

    directions: Directions
    first: int
    u: Float[np.ndarray, "1+directions steps nodes"]
    fraction: Float[np.ndarray, "1+directions steps nodes"]


@dataclass(frozen=True, eq=False, kw_only=True)
class EnthalpyForward:
    """This is the enthalpy method on one fixed mesh, as the `Forward` solver that a fit calls."""

    stepper: TimeStepper
    mesh: SpaceTimeMesh
    accuracy: float

    @property
    def problem(self) -> Problem:
        """The problem that is solved."""
        return self.stepper.body.problem

    @cached_property
    def scales(self) -> Scales:
        """The scales of the problem alone, which stay the same when the mesh is refined."""
        body, guesses = self.stepper.body, self.problem.unknown
        return scales_within(body, guesses, stated_range(body, guesses))

    def with_problem(self, problem: Problem) -> "EnthalpyForward":
        """Return the same solver for another problem."""
        # The curves' knots stay where they are, unless a constant is new to them.
        constants = {**problem.unknown, **self.stepper.knot_constants}
        stepper = replace(self.stepper, body=Body(problem), knot_constants=constants)
        return replace(self, stepper=stepper)

    def run(self, parameters: Parameters, near: Model) -> Outcome | None:
        """Solve with no derivatives, as `Forward.run` describes. No first guess is needed."""
        if not self.stepper.body.admits(parameters.values):
            return None
        run = self.stepper.run(self.mesh, parameters.values, parameters.wall)
        if run is None or run.is_stuck:
            return None
        return Outcome(run.fields, parameters.values, run.monitor.wall)

    def simulate(
        self, parameters: Parameters, probes: Points, front_points: Points, near: Simulation | None
    ) -> Simulation | None:
        """Return the temperatures and the front at these points, or None if there is no solution.

        Time stepping needs no first guess, so `near` is not used.
        """
        if not self.stepper.body.admits(parameters.values):
            return None
        spend(self.mesh.work * (1 + len(parameters.vector)))
        run = self.stepper.run(self.mesh, parameters.values, parameters.wall)
        if run is None:
            return None
        fields, times = run.fields, run.fields.times
        try:
            fields.require_sound_properties(self.accuracy)
            u, front_slopes, share_slopes = self._sensitivities(parameters, fields, probes)
        except (Fault, FloatingPointError):
            return None

        def until_the_end(values: np.ndarray, points: Points) -> np.ndarray:
            """Return the values, with NaN at points after the run's end."""
            return np.where(points["t"] <= times[-1], values, np.nan)

        stride = 1 + front_slopes.size // STEPPING.largest_array
        saved = np.unique([*range(0, len(times), stride), len(times) - 1])
        front = fields.front({"t": np.minimum(front_points["t"], times[-1])}).value
        slopes = _interpolated(front_points["t"], times, front_slopes)
        share = None
        if (read := self.problem.share_readings) is not None and not self.problem.open_ends:
            # All stays as it is once a front has reached a wall.
            values = fields.liquid_share(np.minimum(read.t, times[-1]))
            share = Linearised(
                until_the_end(values, {"t": read.t}) if run.is_stuck else values,
                _interpolated(read.t, times, share_slopes) * (read.t <= times[-1])[:, None],
            )
        return Simulation(
            model=replace(fields, band_times=times[saved]),
            temperature=u._replace(value=until_the_end(u.value, probes)),
            gradient=until_the_end(fields.field("gradient", probes), probes),
            front=Linearised(until_the_end(front, front_points), slopes),
            share=share,
            front_coefficients=lambda: Linearised(
                fields.front({"t": times[saved]}).value, front_slopes[saved]
            ),
            wall_reached=run.monitor.wall,
            failures=list(completion_failures(run)),
        )

    def _sensitivities(
        self, parameters: Parameters, fields: Fields, probes: Points
    ) -> tuple[Linearised, StepSlopes, StepSlopes]:
        """Return the probes' temperatures with their derivatives, and two more kinds of those.

        They are the front's and the liquid share's, at each step.
        """
        count = len(parameters.vector)
        cells, x_shares = locate(fields.grid.x, probes["x"])
        steps, t_shares = locate(fields.times, probes["t"])
        u = fields.field("temperature", probes)
        slopes = np.zeros((len(u), count))
        front_slopes, share_slopes = np.zeros((2, len(fields.times), count))
        for block in self._tangent_blocks(parameters, fields):
            columns, node_slopes = block.directions.columns, block.directions.x
            used = len(range(count)[columns])  # The last group of directions is padded.
            end = block.first + block.u.shape[1]
            inside = np.flatnonzero((steps >= block.first) & (steps < end - 1))
            row, later = steps[inside] - block.first, t_shares[inside]
            cell, share = cells[inside], x_shares[inside]
            left, right = (
                (1 - later) * block.u[:, row, node] + later * block.u[:, row + 1, node]
                for node in (cell, cell + 1)
            )
            at_probes = left + share * (right - left)
            # Where a thickness is unknown, the nodes slide past a probe.
            slide = (1 - share) * node_slopes[:, cell] + share * node_slopes[:, cell + 1]
            at_probes[1:] -= slide * (right[0] - left[0]) / np.diff(fields.grid.x)[cell]
            u[inside], slopes[inside, columns] = at_probes[0], at_probes[1 : used + 1].T
            front_slopes[block.first : end, columns] = _front_slopes(fields, block)[:used].T
            in_share = block.fraction[1 : used + 1] @ fields.meltable_shares
            share_slopes[block.first : end, columns] = in_share.T
        return Linearised(u, slopes), front_slopes, share_slopes

    def _tangent_blocks(self, parameters: Parameters, fields: Fields) -> Iterator[TangentBlock]:
        """Yield a run's states and their derivatives, a block of time steps at a time.

        The steps are taken again for each group of parameters. Each block starts with the last
        state of the one before. Raise a FloatingPointError if a step fails.
        """
        body, nodes, block = self.stepper.body, len(fields.grid.x), STEPPING.tangent_block
        # Compiling takes longer than a few directions do, so constants alone get a size that a
        # refinement may keep.
        roomy = STEPPING.fewest_nodes + block * (not self.stepper.is_long(self.mesh.steps))
        size = max(nodes + -nodes % block, 0 if body.unknown_walls else roomy)

        def inputs_at(vector: np.ndarray) -> tuple:
            """Return the layout, medium, initial state and nodes' x for a vector of parameters."""
            constants = {name: float(value) for name, value in parameters.constants(vector).items()}
            grid = self.mesh.grid(body, constants)
            return *self.stepper.padded_inputs(grid, constants, size), grid.x

        layout, medium, start, _ = inputs_at(parameters.vector)
        # These steps have been taken once, and must not fail now by a difference in rounding.
        layout = layout._replace(iterations=4 * layout.iterations)
        layout, device_medium = jax.device_put((layout, medium))
        for directions in _direction_groups(parameters, inputs_at, medium, start, nodes):
            state, tangent = start, directions.state
            medium_slopes = jax.device_put(directions.medium)
            is_for_walls = directions.columns.start >= parameters.constants.size
            for first in range(0, len(fields.times) - 1, block):
                times = fields.times[first : first + block + 1]
                self.stepper.report_time("differentiating the time steps", times[0])
                forcing, lengths = self.stepper.forcing(times, parameters.wall, block)
                forcing_slopes = dict.fromkeys(forcing) | {
                    f"wall {wall}": _wall_slopes(parameters, wall, forcing["t"], directions.columns)
                    for wall in body.unknown_walls
                    if is_for_walls
                }
                before = [
                    np.vstack([value, slope])[:, None]
                    for value, slope in zip(state[1:], tangent[1:], strict=True)
                ]
                (state, records), (tangent, *slopes), count = compiled(advance_tangents)(
                    body.laws,
                    layout,
                    (device_medium, state, forcing),
                    (medium_slopes, tangent, forcing_slopes),
                    lengths,
                )
                if (done := int(count)) < np.count_nonzero(lengths):
                    raise FloatingPointError("a step that was taken before has failed")
                after = (
                    np.vstack([np.asarray(value)[None], slope])[:, :done]
                    for value, slope in zip(records, slopes, strict=False)
                )
                states = (np.hstack(pair)[..., :nodes] for pair in zip(before, after, strict=True))
                yield TangentBlock(directions, first, *states)


def _interpolated(t: np.ndarray, times: np.ndarray, slopes: StepSlopes) -> np.ndarray:
    """Return the derivatives at each of the steps' `times`, interpolated linearly to t."""
    columns = [np.interp(t, times, column) for column in slopes.T]
    return np.reshape(columns, (len(columns), len(t))).T


def _wall_slopes(parameters: Parameters, wall: str, t: np.ndarray, columns: slice) -> np.ndarray:
    """Return a wall temperature's derivatives by these parameters, padded to a whole group."""
    slopes = parameters.wall(wall, t.ravel()).jacobian[:, columns].T
    padding = STEPPING.tangent_directions - len(slopes)
    return np.pad(slopes, ((0, padding), (0, 0))).reshape(-1, *t.shape)


def _front_slopes(fields: Fields, block: TangentBlock) -> Float[np.ndarray, "directions steps"]:
    """Return the first front's derivatives by a complex step, and 0 where there is no front."""
    fronts = crossings(fields.grid, fields.melts, block.fraction[0])
    rows, nodes = np.arange(len(fronts.edge)), edge_stencil(fronts.edge[:, 0], len(fields.grid.x))
    x = [fields.grid.x[node] + COMPLEX_STEP * 1j * block.directions.x[:, node] for node in nodes]
    fractions = [
        block.fraction[0, rows, node] + COMPLEX_STEP * 1j * block.fraction[1:, rows, node]
        for node in nodes[1:-1]
    ]
    slopes = front_position(x, fractions).imag / COMPLEX_STEP
    return np.where(np.isfinite(fronts.position[:, 0]), slopes, 0)


def _direction_groups(
    parameters: Parameters,
    inputs_at: Callable[[np.ndarray], tuple],
    medium: Medium,
    start: NodeStates,
    nodes: int,
) -> Iterator[Directions]:
    """Yield the directions of all the constants, and then of the walls' coefficients in groups.

    A wall's coefficients act through the forcing alone, and change none of these inputs.
    """
    step, group = STEPPING.difference_step, STEPPING.tangent_directions

    def central_difference(direction: np.ndarray) -> tuple:
        """Return the derivatives of the medium, the initial state and the nodes' x."""
        above, below = (inputs_at(parameters.vector + h * direction)[1:] for h in (step, -step))
        return jax.tree.map(lambda high, low: (high - low) / (2 * step), above, below)

    if constants := parameters.constants.size:
        slopes = map(central_difference, np.eye(constants, len(parameters.vector)))
        changes, state, x = jax.tree.map(lambda *rows: np.array(rows), *slopes)
        changes = jax.tree.map(lambda change: change if change.any() else None, changes)
        yield Directions(slice(0, constants), changes, state, x)
    for first in range(constants, len(parameters.vector), group):
        yield Directions(
            columns=slice(first, first + group),
            medium=jax.tree.map(lambda _: None, medium),
            state=jax.tree.map(lambda values: np.zeros((group, len(values))), start),
            x=np.zeros((group, nodes)),
        )
