"""This module describes a problem in plain words: what is given, inferred and measured."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stefan_eqx.problem.data_files.summaries import ColumnSummary, FileSummary
from stefan_eqx.problem.definition import Boundary, LevelSet, Problem, Profile, Value, borders
from stefan_eqx.problem.formula import Formula
from stefan_eqx.problem.measurements import FrontReadings, HeldOut, Readings, Units
from stefan_eqx.problem.quantities import in_words
from stefan_eqx.problem.unstated import (
    UNSTATED_LABELS,
    starts_empty,
    stated_values,
    unknowns_in,
    unstated_functions,
)
from stefan_eqx.readings.log import column_name

Lines = list[tuple[str, str]]


def overview(problem: Problem) -> dict[str, Lines]:
    """Return labelled lines under the headings Given and Inferred, and under others that apply."""
    sections = {"Given": _given(problem), "Inferred": _inferred(problem)}
    if problem.readings is not None:
        sections["Readings"] = _readings(problem.readings, problem.units)
    for heading, read, unit in (
        ("Readings of the front", problem.front_readings, problem.units.length),
        ("Readings of the liquid share", problem.share_readings, None),
    ):
        if read is not None:
            sections[heading] = _front_readings(read, replace(problem.units, length=unit))
    if problem.held_out is not None:
        sections["Held out, to test the forecast"] = _held_out(problem.held_out, problem.units)
    if problem.quantities:
        sections["Quantities"] = [(q.name, in_words(q, problem)) for q in problem.quantities]
    return sections


def omissions(readings: Readings) -> Lines:
    """Return a labelled line that counts each kind of reading which no fit uses.

    The kinds are unreadable cells, fault codes, spikes, readings that thinning drops, and those
    outside the time span.
    """
    unread = readings.skipped - sum(count for _, count in readings.fault_codes)
    kinds = [
        (
            "skipped",
            unread,
            "with a blank, NaN, text or an impossible value in place of a number or time",
        ),
        *(("skipped", n, f"with the fault code {code:g}") for code, n in readings.fault_codes),
        ("left out", len(readings.spikes), "from the bins, for lying far from their neighbours"),
        ("left out", sum(readings.thinned), "by thinning, where a mean would blur the log"),
        ("left out", readings.outside, "outside the time span of the domain"),
    ]
    return [(label, f"{count:,} {reason}") for label, count, reason in kinds if count]


def _given(problem: Problem) -> Lines:
    """Return a labelled line for each part that the problem states."""
    lines = [("domain", f"{problem.geometry}, {_spans(problem.domain, problem.units)}")]
    if problem.constants:
        lines.append(("constants", "; ".join(_equations(problem, problem.constants))))
    formulas = (value for _, value in stated_values(problem) if isinstance(value, Formula))
    if named := {name: each for value in formulas for name, each in value.definitions.items()}:
        lines.append(("formulas", "; ".join(_equations(problem, named))))
    if problem.layers:
        lines += _layers(problem)
    else:
        names = ("negative", "positive") if problem.level_set else ("low-x", "high-x")
        lines += [(f"{name} side", _side(problem, side)) for side, name in enumerate(names)]
        lines.append(("front", "; ".join(_equations(problem, vars(problem.front)))))
    lines += [
        (f"{end} end", "open: the body goes on, and a front may pass") for end in problem.open_ends
    ]
    lines += [
        (f"{wall} wall", _boundary(problem, boundary))
        for wall, boundary in problem.boundaries.items()
    ]
    if problem.exact is not None:
        lines.append(("exact solution", "for comparison alone; the solver never sees it"))
    return lines


def _spans(spans: Mapping[str, tuple[float, float]], units: Units) -> str:
    """Return the ranges of some variables, such as "x from 0 to 2 m, t from 0 to 60 s"."""
    names = [name for name in "xyztsu" if name in spans]
    return ", ".join(
        f"{n} from {spans[n][0]:.10g} to {units.amount(n, spans[n][1], '.10g')}" for n in names
    )


def _side(problem: Problem, side: int) -> str:
    """Return a description of the phase on one side of the front."""
    liquid = problem.front.liquid
    state = "" if liquid is None else "liquid; " if liquid == side else "solid; "
    if side not in problem.phases:
        return f"{state}stays at the front's temperature"
    stated = "; ".join(_equations(problem, vars(problem.phases[side])))
    return state + stated + ("; starts from nothing" if starts_empty(problem, side) else "")


def _layers(problem: Problem) -> Lines:
    """Return a line for each layer, and one for the initial state that they share."""
    lines, edges = [], borders(problem)
    for index, layer in enumerate(problem.layers):
        parts = [f"x from {edges[index]:.10g} to {edges[index + 1]:.10g}"]
        if layer.liquid is None:
            parts += ["never melts", *_equations(problem, vars(layer.solid))]
        else:
            if layer.freezing_curve is not None:
                parts.append(f"liquid fraction = {layer.freezing_curve.text}")
            else:
                verb = "melts at " if len(layer.melting) == 1 else "melts from "
                parts.append(verb + " to ".join(_shown(problem, end) for end in layer.melting))
            parts += [
                f"{name}: {', '.join(_equations(problem, vars(state)))}"
                for name, state in (("solid", layer.solid), ("liquid", layer.liquid))
            ]
        others = {
            name: getattr(layer, name) for name in ("latent_heat", "contact_resistance", "source")
        }
        parts += _equations(problem, others)
        parts += [f"initial {each}" for each in _equations(problem, vars(layer.initial))]
        lines.append((layer.name, "; ".join(parts)))
    start = _equations(problem, vars(problem.initial))
    return [*lines, ("initial", "; ".join(start))] if start else lines


def _equations(problem: Problem, values: Mapping[str, object]) -> list[str]:
    """Return "name = value" for each of `values` that is a formula, a table or a profile."""
    return [
        f"{name} = {_shown(problem, value)}"
        for name, value in values.items()
        if isinstance(value, Value | Profile)
    ]


def _boundary(problem: Problem, boundary: Boundary) -> str:
    """Return a description of a wall's condition."""
    if boundary.coefficient is not None:
        values = {
            "coefficient": boundary.coefficient,
            "ambient": boundary.value,
            "heat_flux": boundary.heat_flux,
        }
        return "; ".join(["convection", *_equations(problem, values)])
    direction = " (into the material)" if boundary.kind == "heat_flux" else ""
    return f"{boundary.kind} = {_shown(problem, boundary.value)}{direction}"


def _shown(problem: Problem, value: Value | Profile) -> str:
    """Return the text of a value, and what it comes to where that is one known number."""
    if not isinstance(value, Formula):
        return value.text
    text = (value.written or value).text
    if problem.variables(value) or unknowns_in(problem, value):
        return f"the zero set of {text}" if isinstance(value, LevelSet) else text
    number = problem.evaluate(value, {})
    return text if text == repr(number).removesuffix(".0") else f"{text} = {number:.7g}"


def _inferred(problem: Problem) -> Lines:
    """Return a labelled line for each function and constant that a solver must find."""
    fronts = (
        " and every front" if problem.layers else "" if problem.front.position else " and the front"
    )
    lines = [("solution", f"the temperature{fronts}")]
    lines += [("not stated", UNSTATED_LABELS[gap]) for gap in unstated_functions(problem)]
    for name, value in problem.unknown.items():
        start = f"the guess {value:g}"
        if name in problem.priors:
            start = f"a normal prior of mean {value:g} and sd {problem.priors[name]:g}"
        if (joint := problem.joint_prior) and name in joint.names:
            start = (
                f"its posterior in {joint.folder}: {value:g}, with sd {problem.priors[name]:.2g}"
            )
        lines.append(("unknown", f"{name}, from {start}"))
    return lines


def _readings(readings: Readings, units: Units) -> Lines:
    """Return labelled lines on the number, range, probes and noise of temperature readings."""
    count, entries = readings.total(), len(readings.count)
    lines = [
        ("count", f"{count:,}" + f", condensed to {entries:,} bins" * (entries < count)),
        *omissions(readings),
        ("range", _spans(readings.ranges or {}, units)),
    ]
    lines += [(name, _probe(readings, index, units)) for index, name in enumerate(readings.probes)]
    if len({sensor.noise for sensor in readings.sensor_by_probe}) == 1:
        lines.append(("noise", _noise(readings.noise, "u", units)))
    return lines


def _noise(noise: float | None, quantity: str, units: Units) -> str:
    return "to be estimated" if noise is None else units.amount(quantity, noise)


def _probe(readings: Readings, index: int, units: Units) -> str:
    """Return a description of one probe's readings, position and stated errors."""
    own, sensor = np.flatnonzero(readings.probe == index), readings.sensor_by_probe[index]
    if not own.size:
        return "no readings: the column holds no number within the time span"
    x = units.amount("x", readings.x[own[0]])
    place = f"x = {x}" if sensor.depth is None else f"x = {sensor.depth.text}, guessed at {x}"
    for axis, values in ("y", readings.y), ("z", readings.z):
        place += "" if values is None else f", {axis} = {units.amount(axis, values[own[0]])}"
    u = "u" if readings.count[own].max() == 1 else "mean u of a bin"
    parts = [
        f"{readings.total(index):,} at {place}",
        f"{u} from {readings.u[own].min():g} to {units.amount('u', readings.u[own].max())}",
    ]
    if any(other.noise != sensor.noise for other in readings.sensor_by_probe):
        parts.append(f"noise {_noise(sensor.noise, 'u', units)}")
    deviations = [("offset", "u", sensor.offset_sd), ("position", "x", sensor.position_sd)]
    parts += [f"{name} sd {units.amount(quantity, sd)}" for name, quantity, sd in deviations if sd]
    if sensor.lag is not None:
        parts.append(
            f"lag {sensor.lag.text if sensor.lag.names else units.amount('t', sensor.lag({}))}"
        )
    return "; ".join(parts)


def _front_readings(readings: FrontReadings, units: Units) -> Lines:
    """Return labelled lines on the number, range and noise of the front readings."""
    spans = {"t": (readings.t.min(), readings.t.max()), "s": (readings.s.min(), readings.s.max())}
    noises = [
        _noise(None if np.isnan(noise) else noise, "s", units)
        for noise in np.unique(readings.noise)
    ]
    return [
        ("count", f"{len(readings.t):,}"),
        ("range", _spans(spans, units)),
        ("noise", ", ".join(noises)),
    ]


def _held_out(held_out: HeldOut, units: Units) -> Lines:
    """Return a labelled line on the number and the times of each kind of reading."""
    spans = {kind: {"t": (read.t.min(), read.t.max())} for kind, read in held_out.by_kind.items()}
    return [(kind, f"{n:,}, {_spans(spans[kind], units)}") for kind, n in held_out.counts.items()]


def describe_file(summary: FileSummary, units: Units) -> Lines:
    """Return labelled lines on where the table lies in a data file, and on each column."""
    where = (
        f"on sheet {summary.sheet!r}, rows"
        if summary.sheet
        else f"parted by {summary.separator}, on lines"
    )
    lines = [("table", f"{summary.rows:,} rows {where} {summary.lines[0]} to {summary.lines[1]}")]
    if summary.earliest:
        lines.append(("earliest row", summary.earliest))
    return lines + [(column.role, _column(column, units)) for column in summary.columns]


def _column(column: ColumnSummary, units: Units) -> str:
    """Return a description of one column's unit, range and skipped cells."""
    parts = [column_name(column.columns, column.heading)]
    if column.converted_to:
        parts.append(f"converted from {column.unit} to {column.converted_to}")
    assumed = getattr(units, column.quantity) if column.quantity else None
    unit = column.converted_to or column.unit or assumed or ""
    span = (
        f", from {column.range[0]:.10g} to {column.range[1]:.10g} {unit}".rstrip()
        if column.range
        else ""
    )
    parts.append(f"{column.used:,} used{span}")
    if column.skipped:
        parts.append(
            "not used: " + ", ".join(f"{count:,} × {why}" for why, count in column.skipped.items())
        )
    return "; ".join(parts)
