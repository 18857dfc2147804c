"""What the verdict needs of a run: its estimated errors, its heat balance, and how it ended."""

from collections.abc import Iterator, Mapping

import numpy as np

from stefan_eqx.checks import Check, Code
from stefan_eqx.problem.validation import require_sound_layer, require_sound_phase
from stefan_eqx.result import Accuracy
from stefan_eqx.solvers.enthalpy.body import Body
from stefan_eqx.solvers.enthalpy.errors import Checked
from stefan_eqx.solvers.enthalpy.model import Fields
from stefan_eqx.solvers.enthalpy.time_stepping import Trajectory
from stefan_eqx.verification.melting import passing_the_melting_point

LOOKS = 129  # temperatures at which each node's properties are checked
STRAY = (
    1e-3  # of the error that is allowed in the melted thickness: a second front so thin is rounding
)
_LABELS = {
    "temperature": "temperature",
    "melted": "melted thickness",
    "wall_heat": "heat through the walls",
}


def mesh_accuracy(checked: Checked, tolerance: float, *, is_fitted: bool) -> Accuracy:
    """Return a run's accuracy, from its differences to runs on coarser meshes.

    Finite volumes have no pointwise residuals, so these estimated errors stand in their place.
    """
    checks = [
        Check(
            Code.MESH_ERROR,
            error,
            tolerance,
            f"The mesh is too coarse: with {2 * checked.mesh.cells:,} cells and "
            f"{2 * checked.mesh.steps:,} steps, the error of the {_LABELS[name]} is put at "
            f"{error:.1e} of its range; {tolerance:.1g} is allowed.",
            name,
        )
        for name, error in checked.errors._asdict().items()
    ]
    return Accuracy(
        residuals={check.subject: check.value for check in checks},
        tolerance=tolerance,
        # A run that got stuck has failed for that, and no finer mesh would help.
        checks=[] if checked.run.is_stuck else checks,
        melting=list(_melting_checks(checked, tolerance, is_fitted)),
        energy=_energy(checked.run),
        temperature_range=checked.sizes.temperature,
        front_range=checked.sizes.melted,
    )


def unfinished(run: Trajectory) -> Iterator[Check]:
    """Yield a failed check if the run got stuck, or if its front ran off the grid at an open end."""
    problem, end, wall = run.fields.body.problem, run.fields.times[-1], run.watch.wall
    amount, (low, high) = problem.units.amount, problem.domain["x"]
    if run.is_stuck:
        u = run.fields.u.at(np.arange(len(run.fields.grid.x)), end)
        yield Check.failure(
            Code.COMPLETION,
            f"No time step leads beyond t = {amount('t', end)}, where u spans {u.min():.4g} to "
            f"{amount('u', u.max(), '.4g')}. The temperature may run away there, or a source or a "
            "wall's flux may have no value.",
        )
    if wall is not None and not low <= wall <= high and (wall or problem.geometry == "slab"):
        message = f"The front goes far past the open end, to x = {amount('x', wall)}."
        yield Check.failure(Code.COMPLETION, message)


def is_possible(body: Body, constants: Mapping[str, float]) -> bool:
    """Whether values that a fit tries leave each thickness and each constant property positive."""
    problem, borders = body.problem, body.borders(constants)
    for layer, low, high in zip(body.layers, borders, borders[1:], strict=False):
        phases = filter(None, (layer.solid, layer.liquid))
        values = [
            each
            for phase in phases
            for each in (phase.conductivity, phase.heat_capacity, phase.diffusivity)
        ]
        at = {**constants, "x": np.linspace(low, high, 19)[1:-1]}
        plain = [
            value
            for value in (*values, layer.latent_heat)
            if value and "u" not in problem.variables(value)
        ]
        if not (low < high and all(np.all(problem.evaluate(value, at) > 0) for value in plain)):
            return False
        if layer.contact_resistance and problem.evaluate(layer.contact_resistance, at) < 0:
            return False
    return True


def require_sound(fields: Fields, error: float) -> None:
    """Raise a Fault for a property that makes no sense at a temperature that is reached by more than the `error`."""
    problem, (low, high) = fields.body.problem, fields.u.extremes()
    slack = np.minimum(error * np.ptp(fields.u.values), (high - low) / 2)
    u = np.linspace(low + slack, high - slack, LOOKS)
    for index in range(len(problem.layers)):
        own = fields.grid.layer == index
        require_sound_layer(
            problem, index, {**fields.constants, "x": fields.grid.centres[own]}, u[:, own]
        )
    for index, (side, phase) in enumerate(sorted(problem.phases.items())):
        above = u - problem.evaluate(problem.front.temperature, fields.constants)
        present = above > 0 if side == problem.front.liquid else above < 0
        require_sound_phase(
            problem,
            ("phases", index),
            phase,
            {**fields.constants, "x": fields.grid.centres},
            u,
            present,
        )


def _melting_checks(checked: Checked, tolerance: float, is_fitted: bool) -> Iterator[Check]:
    """Check that a lone phase does not pass its melting point, since it has no other to turn into.

    The value is the greatest thickness that changed its phase away from the front.
    """
    watch, body = checked.run.watch, checked.stepper.body
    if body.passive is None:
        return
    # A step's overshoot shrinks quickly with its length, and a real thaw does not.
    may_be_error = is_fitted or checked.coarser_stray > 2 * watch.stray
    limit, message = tolerance * checked.sizes.melted * (1 if may_be_error else STRAY), ""
    if first := next((each for each in watch.strays if each.thickness > limit), None):
        amount = body.problem.units.amount
        message = (
            f"{passing_the_melting_point(not body.passive)} at x = {amount('x', first.x, '.4g')}, "
            f"from about t = {amount('t', first.t)}. A second front must form: state both phases, "
            "or layers."
        )
    yield Check(Code.SECOND_FRONT, watch.stray, limit, message)


def _energy(run: Trajectory) -> dict[str, float]:
    """Per unit area of a slab, and per unit length of a cylinder."""
    angle = {"slab": 1.0, "cylinder": 2 * np.pi, "sphere": 4 * np.pi}[
        run.fields.body.problem.geometry
    ]
    walls, sources = run.heat[-1, :2].sum(), run.heat[-1, 2]
    turnover = (np.abs(np.diff(run.heat, axis=0)).sum() + np.abs(run.stored).sum()) / 2
    heats = {
        "walls": walls,
        "sources": sources,
        "front": 0,
        "stored": run.stored.sum() - run.latent.sum(),
        "latent": run.latent.sum(),
    }
    imbalance = abs(walls + sources - run.stored.sum()) / max(turnover, run.least_heat)
    return {name: float(angle * heat) for name, heat in heats.items()} | {
        "imbalance": float(imbalance)
    }
