"""Render the report on one solution as a single HTML file that opens offline."""

import base64
import io

from stefan_eqx.checks import Code
from stefan_eqx.physics import conditions_of
from stefan_eqx.problem import Problem
from stefan_eqx.problem.overview import overview
from stefan_eqx.report import html, panels, style
from stefan_eqx.report.solution.summary import findings, quantity_lines
from stefan_eqx.solution.solution import Solution

_ENERGY = {
    "walls": "in through the walls",
    "sources": "released by sources",
    "front": "in at the front",
    "stored": "stored as a change of temperature",
    "latent": "taken up as latent heat",
}
_ERRORS = {
    "temperature": "the temperature, at the worst x",
    "melted": "the melted thickness",
    "wall_heat": "the heat that has crossed a wall",
}
FRAME_MILLISECONDS, LAST_FRAME_MILLISECONDS = 120, 1200


def animation(solution: Solution) -> bytes:
    """Return a GIF of a level set's temperature and front."""
    first, *others = panels.film(panels.Subject(solution), _warning(solution))
    durations = [*[FRAME_MILLISECONDS] * len(others), LAST_FRAME_MILLISECONDS]
    gif = io.BytesIO()
    first.save(gif, "GIF", save_all=True, append_images=others, duration=durations, loop=0)
    return gif.getvalue()


def _warning(solution: Solution) -> str:
    """Return each picture's mark if it is not verified, as it may be copied out of the page."""
    return "" if solution.verdict.verified else "NOT VERIFIED: do not rely on this solution"


def page(solution: Solution, problem: Problem, film: bytes = b"") -> str:
    """Return the HTML of the solution's report, with its `animation` if that is given as `film`.

    `problem` is the file as it was read, with the exact solution that the solver did not get.
    """
    subject = panels.Subject(solution, truth=problem if problem.exact else None)
    draw = {"quantities": panels.quantities} if problem.quantities else {}
    if problem.held_out is not None:
        draw["forecast"] = panels.forecast
    draw |= {"front": panels.front, "temperature": panels.temperature}
    if not problem.level_set:
        draw["walls"] = panels.walls
    if problem.readings is not None:
        draw["readings"] = panels.readings
    if problem.share_readings is not None:
        draw["share"] = panels.liquid_share
    if solution.verdict.diagnostics.get("band_shares"):
        draw["uncertainty"] = panels.uncertainty
    is_on_mesh = solution.verdict.residuals.keys() == _ERRORS.keys()
    return html.render(
        "solution.html",
        solution=solution,
        problem=problem,
        quantities=quantity_lines(solution),
        findings=findings(solution),
        pictures={
            name: style.picture(
                style.compose([panels.in_own_terms(row(subject), subject)], _warning(solution))
            )
            for name, row in draw.items()
        },
        film=base64.b64encode(film).decode(),
        has_regions=subject.has_regions,
        errors=_ERRORS if is_on_mesh else {},
        conditions=[] if is_on_mesh else conditions_of(solution.problem),
        limits={c.subject: c.limit for c in solution.verdict.checks if c.code == Code.RESIDUAL},
        energy={label: solution.verdict.energy[key] for key, label in _ENERGY.items()},
        overview=overview(problem),
    )
