"""A problem in plain words: what it gives, what is left to infer, and its readings."""

from collections.abc import Mapping

import numpy as np

from stefan_eqx.problem.definition import Boundary, Problem, Value
from stefan_eqx.problem.formula import Formula
from stefan_eqx.problem.gaps import LABELS, missing, starts_empty, unknowns_in
from stefan_eqx.problem.measurements import Readings

Lines = list[tuple[str, str]]


def overview(problem: Problem) -> dict[str, Lines]:
    """Labelled lines of text under the headings Given, Inferred and, where there are any, Readings."""
    sections = {"Given": _given(problem), "Inferred": _inferred(problem)}
    if problem.readings is not None:
        sections["Readings"] = _readings(problem.readings)
    return sections


def omissions(readings: Readings) -> Lines:
    """What the file holds and the fit does not use."""
    lines = []
    if readings.skipped:
        lines.append(("skipped", f"{readings.skipped:,} with a blank, NaN or text in place of a number or time"))
    if readings.outside:
        lines.append(("left out", f"{readings.outside:,} outside the time span of the domain"))
    return lines


def _given(problem: Problem) -> Lines:
    lines = [("domain", f"{problem.geometry}, {_spans(problem.domain)}")]
    if problem.constants:
        lines.append(
            ("constants", "; ".join(f"{name} = {_shown(problem, v)}" for name, v in problem.constants.items()))
        )
    lines += [(f"{name}-x side", _side(problem, side)) for side, name in enumerate(("low", "high"))]
    lines.append(("front", _stated(problem, problem.front)))
    lines += [(f"{wall} wall", _boundary(problem, boundary)) for wall, boundary in problem.boundaries.items()]
    if problem.exact is not None:
        lines.append(("exact solution", "for comparison alone; the solver never sees it"))
    return lines


def _spans(spans: Mapping[str, tuple[float, float]]) -> str:
    return ", ".join("{} from {:.10g} to {:.10g}".format(name, *spans[name]) for name in "xytu" if name in spans)


def _side(problem: Problem, side: int) -> str:
    liquid = problem.front.liquid
    state = "" if liquid is None else "liquid; " if liquid == side else "solid; "
    if side not in problem.phases:
        return f"{state}stays at the front's temperature"
    return state + _stated(problem, problem.phases[side]) + "; starts from nothing" * starts_empty(problem, side)


def _stated(problem: Problem, part: object) -> str:
    values = {name: value for name, value in vars(part).items() if isinstance(value, Value)}
    return "; ".join(f"{name} = {_shown(problem, value)}" for name, value in values.items())


def _boundary(problem: Problem, boundary: Boundary) -> str:
    value = _shown(problem, boundary.value)
    if boundary.coefficient is not None:
        return f"convection; coefficient = {_shown(problem, boundary.coefficient)}; ambient = {value}"
    return f"{boundary.kind} = {value}" + " (into the material)" * (boundary.kind == "heat_flux")


def _shown(problem: Problem, value: Value) -> str:
    """The formula, and what it comes to where that is one known number."""
    if not isinstance(value, Formula) or value.names & problem.domain.keys() or unknowns_in(problem, value):
        return value.text
    number = problem.evaluate(value, {})
    is_plain = value.text == repr(number).removesuffix(".0")
    return value.text if is_plain else f"{value.text} = {number:.7g}"


def _inferred(problem: Problem) -> Lines:
    lines = [("solution", "the temperature" if problem.front.position else "the temperature and the front")]
    lines += [("not stated", LABELS[gap]) for gap in missing(problem)]
    return lines + [("unknown", f"{name}, from the guess {guess:g}") for name, guess in problem.unknown.items()]


def _readings(readings: Readings) -> Lines:
    count, entries = int(readings.count.sum()), len(readings.count)
    lines = [("count", f"{count:,}" + f", averaged in {entries:,} bins" * (entries < count)), *omissions(readings)]
    lines.append(("range", _spans(readings.ranges or {})))
    for index, name in enumerate(readings.probes):
        lines.append((name, _probe(readings, np.flatnonzero(readings.probe == index))))
    return [*lines, ("noise", "to be estimated" if readings.noise is None else f"{readings.noise:g}")]


def _probe(readings: Readings, own: np.ndarray) -> str:
    if not own.size:
        return "no readings: the column holds no number within the time span"
    place = f"x = {readings.x[own[0]]:g}" + ("" if readings.y is None else f", y = {readings.y[own[0]]:g}")
    u = "u" if readings.count[own].max() == 1 else "mean u of a bin"
    return f"{readings.count[own].sum():,} at {place}; {u} from {readings.u[own].min():g} to {readings.u[own].max():g}"
