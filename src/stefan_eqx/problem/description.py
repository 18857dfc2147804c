"""A problem in plain words: what it gives, what is left to infer, and its readings."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from stefan_eqx.problem.data_files.account import Account, ColumnAccount
from stefan_eqx.problem.definition import Boundary, Problem, Value
from stefan_eqx.problem.formula import Formula
from stefan_eqx.problem.layers import described
from stefan_eqx.problem.measurements import FrontReadings, Readings, Units
from stefan_eqx.problem.unstated import (
    UNSTATED_LABELS,
    starts_empty,
    unknowns_in,
    unstated_functions,
)
from stefan_eqx.readings.log import column_name

Lines = list[tuple[str, str]]


def overview(problem: Problem) -> dict[str, Lines]:
    """Labelled lines of text under the headings Given, Inferred and, where there are any, Readings."""
    sections = {"Given": _given(problem), "Inferred": _inferred(problem)}
    if problem.readings is not None:
        sections["Readings"] = _readings(problem.readings, problem.units)
    if problem.front_readings is not None:
        sections["Readings of the front"] = _front_readings(problem.front_readings, problem.units)
    return sections


def omissions(readings: Readings) -> Lines:
    """What the file holds and the fit does not use."""
    lines = []
    if unread := readings.skipped - sum(count for _, count in readings.fault_codes):
        lines.append(
            ("skipped", f"{unread:,} with a blank, NaN or text in place of a number or time")
        )
    lines += [
        ("skipped", f"{count:,} with the fault code {code:g}")
        for code, count in readings.fault_codes
    ]
    if readings.spikes:
        lines.append(
            (
                "left out",
                f"{len(readings.spikes):,} from the bins, for lying far from their neighbours",
            )
        )
    if readings.outside:
        lines.append(("left out", f"{readings.outside:,} outside the time span of the domain"))
    return lines


def _given(problem: Problem) -> Lines:
    lines = [("domain", f"{problem.geometry}, {_spans(problem.domain, problem.units)}")]
    if problem.constants:
        lines.append(
            (
                "constants",
                "; ".join(
                    f"{name} = {_shown(problem, v)}" for name, v in problem.constants.items()
                ),
            )
        )
    if problem.layers:
        lines += described(problem, partial(_shown, problem))
    else:
        lines += [
            (f"{name}-x side", _side(problem, side)) for side, name in enumerate(("low", "high"))
        ]
        lines.append(("front", _stated(problem, problem.front)))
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
    names = [name for name in "xytsu" if name in spans]
    return ", ".join(
        f"{n} from {spans[n][0]:.10g} to {units.amount(n, spans[n][1], '.10g')}" for n in names
    )


def _side(problem: Problem, side: int) -> str:
    liquid = problem.front.liquid
    state = "" if liquid is None else "liquid; " if liquid == side else "solid; "
    if side not in problem.phases:
        return f"{state}stays at the front's temperature"
    return (
        state
        + _stated(problem, problem.phases[side])
        + "; starts from nothing" * starts_empty(problem, side)
    )


def _stated(problem: Problem, part: object) -> str:
    values = {name: value for name, value in vars(part).items() if isinstance(value, Value)}
    return "; ".join(f"{name} = {_shown(problem, value)}" for name, value in values.items())


def _boundary(problem: Problem, boundary: Boundary) -> str:
    value = _shown(problem, boundary.value)
    if boundary.coefficient is not None:
        flux = f"; heat_flux = {_shown(problem, boundary.heat_flux)}" if boundary.heat_flux else ""
        return f"convection; coefficient = {_shown(problem, boundary.coefficient)}; ambient = {value}{flux}"
    return f"{boundary.kind} = {value}" + " (into the material)" * (boundary.kind == "heat_flux")


def _shown(problem: Problem, value: Value) -> str:
    """The formula, and what it comes to where that is one known number."""
    if not isinstance(value, Formula) or problem.variables(value) or unknowns_in(problem, value):
        return value.text
    number = problem.evaluate(value, {})
    is_plain = value.text == repr(number).removesuffix(".0")
    return value.text if is_plain else f"{value.text} = {number:.7g}"


def _inferred(problem: Problem) -> Lines:
    fronts = (
        " and every front" if problem.layers else "" if problem.front.position else " and the front"
    )
    lines = [("solution", f"the temperature{fronts}")]
    lines += [("not stated", UNSTATED_LABELS[gap]) for gap in unstated_functions(problem)]
    for name, value in problem.unknown.items():
        prior = (
            name in problem.priors
            and f"from a normal prior of mean {value:g} and sd {problem.priors[name]:g}"
        )
        lines.append(("unknown", f"{name}, {prior or f'from the guess {value:g}'}"))
    return lines


def _readings(readings: Readings, units: Units) -> Lines:
    count, entries = int(readings.count.sum()), len(readings.count)
    lines = [
        ("count", f"{count:,}" + f", averaged in {entries:,} bins" * (entries < count)),
        *omissions(readings),
    ]
    lines.append(("range", _spans(readings.ranges or {}, units)))
    lines += [(name, _probe(readings, index, units)) for index, name in enumerate(readings.probes)]
    if len({sensor.noise for sensor in readings.every_sensor}) == 1:
        lines.append(("noise", _noise(readings.noise, "u", units)))
    return lines


def _noise(noise: float | None, quantity: str, units: Units) -> str:
    return "to be estimated" if noise is None else units.amount(quantity, noise)


def _probe(readings: Readings, index: int, units: Units) -> str:
    own, sensor = np.flatnonzero(readings.probe == index), readings.every_sensor[index]
    if not own.size:
        return "no readings: the column holds no number within the time span"
    x = units.amount("x", readings.x[own[0]])
    place = f"x = {x}" if sensor.depth is None else f"x = {sensor.depth.text}, guessed at {x}"
    place += "" if readings.y is None else f", y = {units.amount('y', readings.y[own[0]])}"
    u = "u" if readings.count[own].max() == 1 else "mean u of a bin"
    parts = [f"{readings.count[own].sum():,} at {place}"]
    parts.append(
        f"{u} from {readings.u[own].min():g} to {units.amount('u', readings.u[own].max())}"
    )
    if any(other.noise != sensor.noise for other in readings.every_sensor):
        parts.append(f"noise {_noise(sensor.noise, 'u', units)}")
    doubts = {"offset sd": ("u", sensor.offset_sd), "position sd": ("x", sensor.position_sd)}
    parts += [f"{name} {units.amount(*doubt)}" for name, doubt in doubts.items() if doubt[1]]
    if sensor.lag is not None:
        parts.append(
            f"lag {sensor.lag.text if sensor.lag.names else units.amount('t', sensor.lag({}))}"
        )
    return "; ".join(parts)


def _front_readings(readings: FrontReadings, units: Units) -> Lines:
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


def understood(account: Account, units: Units) -> Lines:
    """What was made of one file: where its table lies, and each column's role, range and skipped cells."""
    where = (
        f"on sheet {account.sheet!r}, rows"
        if account.sheet
        else f"parted by {account.separator}, on lines"
    )
    lines = [("table", f"{account.rows:,} rows {where} {account.lines[0]} to {account.lines[1]}")]
    if account.earliest:
        lines.append(("earliest row", account.earliest))
    return lines + [(column.role, _column(column, units)) for column in account.columns]


def _column(column: ColumnAccount, units: Units) -> str:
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
