"""Solve, estimate the error, and refine the mesh until that is small enough."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stefan_eqx.errors import TrainingError
from stefan_eqx.inference.history import History
from stefan_eqx.solvers.enthalpy.accuracy import require_sound
from stefan_eqx.solvers.enthalpy.curves import PADDING
from stefan_eqx.solvers.enthalpy.errors import (
    Checked,
    differences,
    roughness_in_t,
    roughness_in_x,
    sizes_of,
)
from stefan_eqx.solvers.enthalpy.mesh import Mesh
from stefan_eqx.solvers.enthalpy.method import MOST_CELLS, MOST_STEPS, Enthalpy
from stefan_eqx.solvers.enthalpy.sizes import Span
from stefan_eqx.solvers.enthalpy.time_stepping import TimeStepper, Trajectory, Walls

AIM = 0.65  # of the tolerance: what a refinement aims for, so that one is mostly enough
CLOSE_AIM = 0.85  # after a near miss, from which the next error is easier to foresee
ORDER = 1.6  # of the method, as it is seen where fronts come and go
MOST_PARTS = 8  # into which one refinement cuts a cell or a step
MOST_WORK = 1e9  # cells times steps in one run: some minutes
MOST_SPANS = 6  # tries at a range of temperatures that holds the solution


def refined(
    stepper: TimeStepper,
    mesh: Mesh,
    constants: Mapping[str, float],
    walls: Walls | None,
    settings: Enthalpy,
    history: History,
) -> Checked:
    """The first solution that meets the tolerance, or else the finest that the limits allow."""
    stepper, left = replace(stepper, guide=constants), settings.refinements
    while True:
        checked = _checked(stepper, mesh, constants, walls)
        history.add(
            f"{2 * mesh.cells:,} cells, {2 * mesh.steps:,} steps",
            constants,
            physics=max(checked.errors) ** 2,
        )
        require_sound(checked.run.fields, min(checked.errors.temperature, settings.tolerance))
        if max(checked.errors) <= settings.tolerance or checked.run.is_stuck or not left:
            return checked
        stepper, mesh = checked.stepper, _finer(checked, settings.tolerance)
        if (
            2 * mesh.cells > MOST_CELLS
            or 2 * mesh.steps > MOST_STEPS
            or 4 * mesh.cells * mesh.steps > MOST_WORK
        ):
            return checked
        left -= 1
        del checked  # A long run's fields are large.


def _checked(
    stepper: TimeStepper, mesh: Mesh, constants: Mapping[str, float], walls: Walls | None
) -> Checked:
    fine = mesh.halved(stepper.body)

    def run_on(own: Mesh) -> Trajectory:
        if (run := stepper.run(own, constants, walls, in_full=own is fine)) is None:
            raise TrainingError(
                "no time step leaves the initial state: check the walls and sources at the start time"
            )
        return run

    # A run with long steps comes first, and tells whether the curves cover the temperatures.
    for _ in range(MOST_SPANS):
        long_steps = run_on(replace(fine, times=mesh.times))
        if (span := _better_span(stepper.span, long_steps)) is None:
            break
        stepper = replace(stepper, span=span)
    run = run_on(fine)
    sizes = sizes_of(run, stepper.span)
    in_t, in_x = differences(run, long_steps, sizes), differences(long_steps, run_on(mesh), sizes)
    return Checked(
        stepper=stepper,
        mesh=mesh,
        run=run,
        sizes=sizes,
        in_x=in_x,
        in_t=in_t,
        coarser_stray=long_steps.watch.stray,
    )


def _better_span(span: Span, run: Trajectory) -> Span | None:
    """The temperatures that the run reaches, if they leave `span` or fill little of it."""
    reached = Span(float(run.fields.u.values.min()), float(run.fields.u.values.max()))
    slack = PADDING / 2 * span.size
    if reached.low >= span.low - slack and reached.high <= span.high + slack:
        is_at_rest = reached.size < 1e-9 * max(span.size, abs(reached.high))
        return None if reached.size > span.size / 30 or is_at_rest else reached
    return reached


def _finer(checked: Checked, tolerance: float) -> Mesh:
    """Refine the cells, the steps or both. The smaller error keeps what it has, up to half of the allowance."""
    mesh, run, body = checked.mesh, checked.run, checked.stepper.body
    in_x, in_t = max(checked.in_x), max(checked.in_t)
    aim = tolerance * (CLOSE_AIM if max(checked.errors) < 1.5 * tolerance else AIM)
    for_x, for_t = (aim - min(other, aim / 2) for other in (in_t, in_x))
    if in_t > for_t:
        roughness = roughness_in_t(run, mesh, checked.sizes)
        # These parts give the least mean square for their number, if the method is of second order.
        gain = (in_t / for_t) ** (2 / ORDER)
        lengths = np.diff(mesh.times)
        share = roughness**0.4 * lengths**0.2
        total = np.sum(lengths * roughness**2) or 1.0
        parts = share * (np.sum(share) * gain**2 / total) ** 0.25
        parts = np.clip(np.maximum(parts, gain**0.25), 1, MOST_PARTS)
        mesh = mesh.with_steps_cut(body, np.ceil(parts - 0.2).astype(int))
    if in_x > for_x:
        roughness = roughness_in_x(run, checked.sizes)
        gain = (in_x / for_x) ** (2 / ORDER)
        parts = np.sqrt(roughness / max(min(roughness.max() / gain, for_x), 1e-300))
        mesh = mesh.with_cells_cut(
            body, run.fields.constants, np.clip(np.maximum(parts, gain**0.3), 1, MOST_PARTS)
        )
    return mesh
