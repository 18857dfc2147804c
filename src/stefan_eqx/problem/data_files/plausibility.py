"""This module questions what was parsed from a data file, whatever its layout.

What is impossible is left out and counted. What is ambiguous is refused, with the key that settles
it. What is only unlikely draws a warning. Temperatures are compared in the problem's own unit, so
those of a scaled problem lie far within every limit.
"""

from dataclasses import dataclass, replace

import numpy as np

from stefan_eqx.problem.definition import Problem, Table
from stefan_eqx.problem.formula import Formula
from stefan_eqx.problem.unstated import stated_values
from stefan_eqx.readings.log import Column, Log
from stefan_eqx.readings.numerals import OVERLOAD
from stefan_eqx.readings.time_zones import CLOCK_EVIDENCE, DAY, as_text
from stefan_eqx.readings.timeline import spelled_dates
from stefan_eqx.readings.units import CELSIUS, KELVIN, Unit, unit_in_heading


@dataclass(frozen=True)
class Plausibility:
    """These numbers tell a reading from a fault, and a log from a misread one."""

    usual_codes: tuple[float, ...] = (
        *(-999, -9999, -99999, 9999, 99999),  # data archives
        *(-99.9, -99.99, -999.9, -999.99, -9999.9, 999.9, 9999.9),  # data archives
        *(-6999, 6999, -7999, 7999),  # Campbell
        *(-888.88, -888.9),  # HOBO
        *(-32768, 32767, -3276.8, 3276.7),  # the ends of 16 bits
    )
    """Common loggers and archives write these where they have no reading."""
    sensor_codes: tuple[float, ...] = (-127, -196.6)
    """A DS18B20 writes these, in °C and in °F. In a column of tenths they are readings."""
    temperature_codes: tuple[float, ...] = (-200, -273, -273.15)
    """TOMST writes the first, and the others were 0 K. A flux, or a table that is written by hand,
    may well mean them."""
    lone_codes: tuple[float, ...] = (99.9, 999, 999.99, -99)
    """Weather files and buoys write these. They are ordinary temperatures too, so they count only
    beside a measured series."""
    nearness: float = 0.25
    """A code is a reading if other values come within this share of it: liquid nitrogen passes
    -127."""
    by_hand: int = 10
    """A table of fewer different values was most likely written by hand, and means what it says."""
    cryogenic: float = 150
    """A column in K that stays below this is more likely in °C, from a type K thermocouple."""
    everyday: float = 60
    """Weather stays within this many degrees of the melting point of ice."""
    far: float = 100
    """Temperatures are questioned beyond a gap of this many degrees from the problem's own..."""
    far_factor: float = 5
    """...if that gap is this many times the range on the problem's side of it."""
    long_gap: float = 10
    """A gap in a regular table is long if it takes the place of this many rows."""
    gap_share: float = 0.1
    """A table of dates is refused if such a gap takes this share of the duration."""
    uneven_share: float = 0.1
    """A log runs evenly if less than this share of its steps differ from the usual one."""
    jump: float = 360 * DAY
    """A clock jumps if it leaves out this much time..."""
    jump_factor: float = 100
    """...and that is this many of its usual steps."""


PLAUSIBILITY = Plausibility()
_IF_PLAIN_NUMBERS = "If not, state time_unit, and the problem's own unit of time under units"


def without_faults(
    log: Log, column: Column, missing: list[float], own_unit: Unit | None, is_table: bool
) -> Column:
    """Return the column with NaN for its fault codes and for temperatures below absolute zero.

    `missing` has the logger's own codes, and `own_unit` is the problem's unit of temperature.
    """
    values, unit, limits = column.values, column.unit or own_unit, PLAUSIBILITY
    codes = [*limits.usual_codes]
    if not (unit and unit.scale != 1):
        codes += limits.sensor_codes
        if column.is_temperature and not (is_table and _is_by_hand(values)):
            codes += limits.temperature_codes
        if column.is_temperature and _is_measured(values):
            codes += limits.lone_codes
    is_certain, is_usual = (
        np.isin(values, missing) | (np.abs(values) >= OVERLOAD),
        np.isin(values, codes),
    )
    others = values[np.isfinite(values) & ~is_certain & ~is_usual]
    reach = limits.nearness * np.abs(values)
    lowest, highest = others.min(initial=np.inf), others.max(initial=-np.inf)
    is_code = is_certain | (is_usual & ((values < lowest - reach) | (values > highest + reach)))
    found, counts = np.unique(values[is_code], return_counts=True)
    values = np.where(is_code, np.nan, values)
    is_impossible = np.zeros(len(values), bool)
    # With no unit in the problem, a heading's K may be no unit, and nothing rests on it.
    if unit and column.is_temperature and (own_unit or unit != KELVIN):
        is_impossible = _below_absolute_zero(
            log, replace(column, values=values), unit, unit != own_unit
        )
    return replace(
        column,
        values=np.where(is_impossible, np.nan, values),
        fault_codes=dict(zip(found.tolist(), counts.tolist(), strict=True)),
        impossible=int(is_impossible.sum()),
    )


def _below_absolute_zero(log: Log, column: Column, unit: Unit, is_converted: bool) -> np.ndarray:
    """Return which values lie below absolute zero, and refuse them if the unit is to blame."""
    kelvin = unit.to(KELVIN, column.values)
    is_below = kelvin < 0
    is_very_cold = unit == KELVIN and not (kelvin > PLAUSIBILITY.cryogenic).any()
    if not is_below.any():
        if is_very_cold and is_converted:
            log.warnings.append(
                f"{column.name} is read as kelvin, and is very cold. If K is no unit, state unit"
            )
        return is_below
    line = log.lines[is_below.argmax()]
    if is_very_cold:
        raise log.sheet.fault(
            f"{column.name} seems to be in kelvin, yet falls below 0. If it is in °C, or K is a "
            "thermocouple's type, state unit: °C",
            line,
        )
    if is_below.sum() > (kelvin >= 0).sum() and not _is_by_hand(kelvin[is_below]):
        raise log.sheet.fault(
            f"{column.name} is mostly below absolute zero in {unit.symbol}. State its true unit, "
            "such as unit: 0.01 °C",
            line,
        )
    log.warnings.append(
        f"in {column.name}, {is_below.sum():,} value(s) lie below absolute zero and are skipped, "
        f"the first on line {line}"
    )
    return is_below


def stated_temperatures(problem: Problem) -> np.ndarray:
    """Return samples of the temperatures that a problem states by formulas, at its guesses."""
    shares = np.linspace(0, 1, 9)
    at = {axis: np.interp(shares, (0, 1), problem.domain.get(axis, (0, 0))) for axis in "xyzt"}
    tables = {name for name, value in problem.constants.items() if isinstance(value, Table)}
    found = np.zeros(0)
    for key, value in stated_values(problem):
        is_state = key[0] == "phases" and key[-1] in ("initial", "final")
        is_melting = "melting" in key and key[-1] != "liquid_fraction"
        is_temperature = is_state or is_melting or key[-1] in ("temperature", "ambient")
        if is_temperature and isinstance(value, Formula) and not value.names & tables:
            with np.errstate(all="ignore"):
                found = np.append(found, problem.evaluate(value, at | {"curvature": 0}))
    return np.unique(found[np.isfinite(found)])


def question_range(
    log: Log,
    column: Column,
    values: np.ndarray,
    stated: np.ndarray,
    unit: Unit | None,
    is_table: bool,
) -> None:
    """Compare a column's `values` with the problem's `stated` temperatures, both in its `unit`.

    Raise an InputError if another unit explains them, or if a table seems to hold a fault code,
    unless the problem file states the column's unit.
    """
    known = values[np.isfinite(values)]
    if not (known.size and stated.size):
        return
    if column.unit is None:
        _question_title(log, column)
    is_measured = not is_table or _is_measured(known)
    headed = unit_in_heading(column.heading, "temperature")
    # Beside numbers with decimals, a heading's scale was taken for their resolution.
    has_unused_scale = bool(headed and headed.scale != 1 and headed != column.unit)
    suspected = _other_unit(known, stated, unit, has_unused_scale)
    if suspected and not column.is_unit_stated:
        other, own, is_likely = suspected
        name = "kelvin" if other == KELVIN.symbol else other
        cause = (
            f"{column.name} runs from {known.min():g} to {known.max():g}, and the problem's own "
            f"temperatures from {stated[0]:g} to {stated[-1]:g}. If it is in {name}, state "
            f"unit: {other} beside the file's name. If it is right as it stands, state unit: {own}"
        ) + f". Both need units: {{temperature: {own}}}" * (unit is None)
        shows_unit = column.unit and (unit or column.unit == CELSIUS) and not has_unused_scale
        if is_likely and is_measured and not shows_unit:
            raise log.sheet.fault(cause)
        log.warnings.append(cause)
        return
    far = _beyond_a_gap(values, stated)
    if is_measured and far.any() and not (column.is_unit_stated and far.sum() == known.size):
        cause = (
            f"in {column.name}, {far.sum():,} value(s) lie far from all other temperatures of "
            f"the problem, the first on line {log.lines[far.argmax()]}. If it is a fault code, "
            f"state missing: [{column.values[far.argmax()]:g}]"
        )
        # A fit finds a wild reading and leaves it out, but a table is obeyed.
        if is_table and np.ptp(values[far]) == 0 and not column.is_unit_stated:
            own = (column.unit or unit or CELSIUS).symbol
            raise log.sheet.fault(f"{cause}. If it is right, state unit: {own}")
        log.warnings.append(cause)


def _question_title(log: Log, column: Column) -> None:
    """Question a column that shows no unit, if the text above its table mentions an unusual one.

    A scale is refused beside whole numbers, and any other unit draws a warning.
    """
    mentioned = (unit_in_heading(line, "temperature") for line in log.title.splitlines())
    for unit in sorted(set(filter(None, mentioned)) - {CELSIUS}, key=lambda unit: unit.symbol):
        cause = (
            f"{column.name} shows no unit, but the text above it mentions {unit.symbol}. State the "
            f"column's own beside the file's name, such as unit: {unit.symbol}"
        )
        if unit.scale != 1 and not np.any(column.values % 1 > 0):
            raise log.sheet.fault(cause)
        if unit.scale == 1 and not column.heading:
            log.warnings.append(cause)


def _other_unit(
    values: np.ndarray, stated: np.ndarray, unit: Unit | None, has_unused_scale: bool
) -> tuple[str, str, bool] | None:
    """Return a unit in which the values would be everyday temperatures, and the problem's own.

    The third item says whether that unit is likely, or only possible. Return None if the values
    are everyday ones already, or if the `stated` ones are not.
    """
    everyday, ends = PLAUSIBILITY.everyday, np.quantile(values, (0.05, 0.95))
    for own, other in (CELSIUS, KELVIN), (KELVIN, CELSIUS):
        both = np.append(own.to(CELSIUS, stated), other.to(CELSIUS, ends))
        if unit in (None, own) and np.abs(both).max() < everyday:
            return other.symbol, own.symbol, True
    size, own_size = np.abs(ends).max(), np.abs(stated).max()
    is_large = size > max(everyday, PLAUSIBILITY.far_factor * own_size) and own_size < everyday
    if unit in (None, CELSIUS) and is_large and _is_measured(values):
        is_likely = has_unused_scale or not np.any(values % 1)
        # An experiment may well be very hot or very cold, but seldom is it both.
        if is_likely or (ends[0] < -everyday and ends[1] > everyday):
            return ("0.1 °C" if size < 10 * everyday else "0.01 °C"), CELSIUS.symbol, is_likely
    return None


def _beyond_a_gap(values: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """Return which values a wide gap parts from the stated ones and from all that lie near."""
    rising = np.unique(np.concatenate([values[np.isfinite(values)], stated]))
    wide = np.flatnonzero(np.diff(rising) > PLAUSIBILITY.far)
    low = rising[wide + 1][rising[wide + 1] <= stated[0]].max(initial=rising[0])
    high = rising[wide][rising[wide] >= stated[-1]].min(initial=rising[-1])
    reach = PLAUSIBILITY.far_factor * (high - low)
    return (values < low - reach) | (values > high + reach)


def question_clock(log: Log, has_start: bool) -> None:
    """Warn of a clock that jumps by years, and refuse it if a few stray rows would set t = 0."""
    if not (log.clock and log.clock.dated):
        return
    times = log.clock.times
    if np.fmax.reduce(times, initial=np.nan) - log.clock.earliest <= PLAUSIBILITY.jump:
        return
    rising = np.unique(times[np.isfinite(times)])
    steps = np.diff(rising)
    if steps.size and steps.max() > max(
        PLAUSIBILITY.jump, PLAUSIBILITY.jump_factor * np.median(steps)
    ):
        before, after = rising[steps.argmax() :][:2]
        cause = f"its clock jumps from {as_text(before)} to {as_text(after)}"
        line = log.lines[np.argmax(times == after)]
        if not has_start and 2 * np.sum(times <= before) < np.sum(times > before):
            raise log.sheet.fault(
                f"{cause}, as if it had not been set. Under domain, state which is the start of t, "
                f"as in start: {as_text(after)}",
                line,
            )
        log.warnings.append(f"{cause}, on line {line}")


def question_numbers_as_times(log: Log) -> None:
    """Refuse times that are whole numbers with no unit, if they seem to spell clock times.

    Times of day run evenly only when 1000 follows 959, or they start again after each day.
    """
    numbers = log.time.values[np.isfinite(log.time.values)]
    if log.clock or log.time.unit or np.any(numbers % 1) or np.any(numbers % 100 >= 60):
        return
    distinct = np.unique(numbers)
    if not _is_measured(distinct):
        return
    if layout := spelled_dates(distinct):
        raise log.sheet.fault(
            f"the numbers in {log.time.name} seem to be dates. If so, state time_format: "
            f"'{layout}'. {_IF_PLAIN_NUMBERS}"
        )
    if distinct[0] < 0 or distinct[-1] > 240_000:
        return
    fields = (len(f"{distinct[-1]:.0f}") + 1) // 2
    as_clock = sum(distinct // 100**at % 100 * 60**at for at in range(fields))
    # A table that is written by hand may end with one long step.
    steps = np.diff([as_clock, distinct])[:, :-1]
    uneven_as_clock, uneven = np.mean(steps != np.median(steps, axis=1, keepdims=True), axis=1)
    hours = as_clock / 60 ** (fields - 1)
    is_daily = (
        23 <= np.ptp(hours) < 24
        and hours[-1] <= 24
        and np.sum(np.abs(np.diff(numbers)) == np.ptp(distinct)) > 1
        # With a row for each reading, the times may start again for each probe.
        and not any(column.wanted.is_position for column in log.columns.values())
    )
    if is_daily or uneven_as_clock < min(uneven, PLAUSIBILITY.uneven_share):
        raise log.sheet.fault(
            f"the numbers in {log.time.name} seem to be times of day. If so, state time_format: "
            f"'{'%H%M%S'[: 2 * fields]}', and list any columns of the date with it under time. "
            + _IF_PLAIN_NUMBERS
        )


def question_order(log: Log, t: np.ndarray) -> None:
    """Warn of times that repeat or go back, and refuse dates that lack their time of day.

    In a file with a row for each time, these show that a part of the clock is missing or changed.
    """
    rows = np.flatnonzero(np.isfinite(t))
    distinct = np.count_nonzero(np.diff(np.sort(t[rows]))) + 1
    if distinct <= len(rows) / 2:
        cause = f"its {len(rows):,} rows have only {distinct:,} different time(s)"
        at_midnight = log.clock and log.clock.dated and not np.any(log.time.values[rows] % DAY)
        if at_midnight and distinct < len(rows) / 2:
            raise log.sheet.fault(
                f"{cause}, all at midnight. List the columns of the date and the time of day "
                "under time, and their layout under time_format"
            )
        log.warnings.append(
            f"{cause}. Is a part of the time in another column, or are there several probes in one?"
        )
    # Rows that step back more often are in no order, which is no error.
    steps = np.diff(t[rows])
    if log.clock and 0 < np.sum(steps < 0) <= np.sum(steps > 0) / CLOCK_EVIDENCE.forward_steps:
        line = log.lines[rows[np.argmax(steps < 0) + 1]]
        log.warnings.append(
            f"its clock goes back on line {line}. If for daylight saving, state time_zone"
        )


def question_gaps(
    log: Log, times: np.ndarray, span: tuple[float, float], longest_gap: float | None
) -> None:
    """Question the longest gap within the `span` that a table's rising `times` would bridge.

    A table whose rows are not regular is taken to be drawn by straight lines on purpose.
    """
    steps = np.diff(times)
    within = np.where(np.diff(np.clip(times, *span)) > 0, steps, 0)
    gap, usual = within.max(initial=0), np.median(steps)
    if longest_gap is None:
        is_regular = np.mean(np.abs(steps - usual) < usual / 2) > 1 / 2
        is_regular &= len(steps) > 2 * PLAUSIBILITY.by_hand
        if not (is_regular and gap > PLAUSIBILITY.long_gap * usual):
            return
    elif gap <= longest_gap * (1 + 1e-9):
        return
    start, end = times[within.argmax() :][:2]
    cause = (
        f"it has no value between t = {start:.10g} and {end:.10g}, where a straight line would "
        f"stand in. Fill the gap, or accept it by longest_gap: {gap:.10g} beside the file's name"
    )
    is_long = np.diff(np.clip([start, end], *span))[0] > PLAUSIBILITY.gap_share * np.ptp(span)
    if longest_gap is not None or (log.clock and is_long):
        raise log.sheet.fault(cause)
    log.warnings.append(cause)


def _is_measured(values: np.ndarray) -> bool:
    """Tell whether there are as many different values as a measured series has."""
    return len(np.unique(values[np.isfinite(values)])) >= PLAUSIBILITY.by_hand


def _is_by_hand(values: np.ndarray) -> bool:
    """Tell whether there are several different values, but too few for a measured series."""
    return len(np.unique(values[np.isfinite(values)])) > 1 and not _is_measured(values)
