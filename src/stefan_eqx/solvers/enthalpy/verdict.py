"""Whether a run can be trusted: by its estimated errors, its heat balance, and what its problem can represent."""

from collections.abc import Iterator, Mapping

import numpy as np

from stefan_eqx.problem.validation import require_sound_layer, require_sound_phase
from stefan_eqx.result import Fit, Verdict
from stefan_eqx.solvers.enthalpy.body import Body
from stefan_eqx.solvers.enthalpy.errors import Checked
from stefan_eqx.solvers.enthalpy.model import Fields
from stefan_eqx.solvers.enthalpy.time_stepping import Trajectory

LOOKS = 129  # temperatures at which each node's properties are checked
STRAY = (
    1e-3  # of the error that is allowed in the melted thickness: a second front so thin is rounding
)
WORST = 1e30
_LABELS = {
    "temperature": "temperature",
    "melted": "melted thickness",
    "wall_heat": "heat through the walls",
}


def verdict_on(checked: Checked, fit: Fit, tolerance: float) -> Verdict:
    run = checked.run
    errors = {
        name: float(np.nan_to_num(error, nan=WORST, posinf=WORST))
        for name, error in checked.errors._asdict().items()
    }
    energy, melting = (
        _energy(run),
        list(_melting(checked, tolerance, is_fitted=bool(fit.diagnostics))),
    )
    reasons = [*melting, *fit.objections, *unfinished(run)]
    for name, error in errors.items():
        if error > tolerance and not run.is_stuck:
            reasons.append(
                f"The mesh is too coarse: with {2 * checked.mesh.cells:,} cells and {2 * checked.mesh.steps:,} steps, "
                f"the error of the {_LABELS[name]} is put at {error:.1e} of its range; {tolerance:.1g} is allowed."
            )
    if not energy["imbalance"] <= tolerance:
        reasons.append(
            f"The heat balance is off by {energy['imbalance']:.1e} of the turnover; {tolerance:.1g} is allowed."
        )
    return Verdict(
        verified=not reasons,
        residuals=errors,
        tolerance=tolerance,
        energy=energy,
        reasons=tuple(dict.fromkeys(reasons)),
        notes=fit.notes,
        needs_second_front=bool(melting),
        diagnostics=fit.diagnostics,
    )


def unfinished(run: Trajectory) -> Iterator[str]:
    problem = run.fields.body.problem
    if run.is_stuck:
        u = run.fields.u.at(np.arange(len(run.fields.grid.x)), run.fields.times[-1])
        yield (
            f"No time step leads beyond t = {problem.units.amount('t', run.fields.times[-1])}, where u spans "
            f"{u.min():.4g} to {problem.units.amount('u', u.max(), '.4g')}. The temperature may run away there, or "
            "a source or a wall's flux may have no value."
        )
    low, high = problem.domain["x"]
    if (
        run.watch.wall is not None
        and not low <= run.watch.wall <= high
        and (run.watch.wall or problem.geometry == "slab")
    ):
        yield f"The front goes far past the open end, to x = {problem.units.amount('x', run.watch.wall)}."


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


def _melting(checked: Checked, tolerance: float, is_fitted: bool) -> Iterator[str]:
    """A lone phase must not pass its melting point, since nothing is stated of what it would turn into."""
    watch, body = checked.run.watch, checked.marcher.body
    allowed = tolerance * checked.sizes.melted
    # A step's overshoot shrinks quickly with its length, and a real thaw does not.
    is_doubtful = is_fitted or checked.coarser_stray > 2 * watch.stray
    if body.passive is None or watch.stray <= (
        least := allowed if is_doubtful else STRAY * allowed
    ):
        return
    first, amount = (
        next(each for each in watch.strays if each.thickness > least),
        body.problem.units.amount,
    )
    what = (
        "solid would melt, as it rises above"
        if body.passive
        else "liquid would freeze, as it falls below"
    )
    yield (
        f"The {what} its melting point at x = {amount('x', first.x, '.4g')}, from about t = {amount('t', first.t)}. "
        "A second front must form: state both phases, or layers."
    )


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
