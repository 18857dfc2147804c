"""Render the report on one solution as a single HTML file that opens offline."""

from stefan_eqx.physics import conditions_of
from stefan_eqx.problem import Problem
from stefan_eqx.problem.overview import overview
from stefan_eqx.report import html, panels, style
from stefan_eqx.report.solution.summary import findings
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


def page(solution: Solution, problem: Problem) -> str:
    """Return the HTML of the solution's report.

    `problem` is the file as it was read, with the exact solution that the solver did not get.
    """
    subject = panels.Subject(solution, truth=problem if problem.exact else None)
    draw = {"front": panels.front, "temperature": panels.temperature, "walls": panels.walls}
    if problem.readings is not None:
        draw["readings"] = panels.readings
    if solution.verdict.diagnostics.get("band_shares"):
        draw["uncertainty"] = panels.uncertainty
    is_on_mesh = solution.verdict.residuals.keys() == _ERRORS.keys()
    # Each picture carries the warning, as it may be copied out of the page.
    warning = "" if solution.verdict.verified else "NOT VERIFIED: do not rely on this solution"
    return html.render(
        "solution.html",
        solution=solution,
        problem=problem,
        findings=findings(solution),
        pictures={
            name: style.picture(style.compose([row(subject)], warning))
            for name, row in draw.items()
        },
        has_regions=subject.has_regions,
        errors=_ERRORS if is_on_mesh else {},
        conditions=[] if is_on_mesh else conditions_of(solution.problem),
        energy={label: solution.verdict.energy[key] for key, label in _ENERGY.items()},
        overview=overview(problem),
    )
