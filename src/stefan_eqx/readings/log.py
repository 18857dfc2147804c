"""A logger's file, read: its columns as numbers, and its times as numbers or as a clock."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, Int

from stefan_eqx.errors import InputError, quote
from stefan_eqx.readings import zones
from stefan_eqx.readings.clock import Clock, parts_shown, read_clock, read_formatted
from stefan_eqx.readings.fault_codes import OVERLOAD, without_codes
from stefan_eqx.readings.faults import CellFault
from stefan_eqx.readings.headings import folded, match
from stefan_eqx.readings.layout import UNIT, TableLayout, find_pair, find_table
from stefan_eqx.readings.numerals import Numbers, read_numbers
from stefan_eqx.readings.sheet import Sheet, may_be_time, open_sheets
from stefan_eqx.readings.units import Quantity, Unit, unit_in_heading, unit_named

_AXIS = "\naxis"  # a role that no caller's can equal
_GARBLED = (
    1 / 100
)  # More cells than this that cannot be read are a spelling that was not understood.
_DAYS_FIRST = re.compile(
    r"^ ?(\d{1,4})(?: ?d(?:ays?)?,? ?|\.)(\d\d?)(?=:\d\d:\d\d)"
)  # elapsed: 1 day, 2:00:00
_MINUTES_FIRST = re.compile(r"(?<![:a-z])m(?:m|in)?:s(?:s|ec)?\b", re.IGNORECASE)


@dataclass(frozen=True)
class Wanted:
    """A column by its heading or number, or with no `name` the only one beside the time; and what it measures."""

    name: str | None
    quantity: Quantity | None
    is_position: bool = False  # It says where a reading was taken, and is no reading itself.
    is_certain: bool = True  # If not, it may measure anything else, and only a unit of its very own shows that it does.


@dataclass(frozen=True, kw_only=True)
class Request:
    """What to take from a file, and what its user says of it. `axis` is what the `time` column measures."""

    columns: Mapping[str, Wanted]
    time: Sequence[str] = ()
    axis: Quantity = "time"
    sheet: str | None = None
    time_format: str | None = None
    time_zone: tzinfo | None = None
    decimal: str | None = None
    missing: Sequence[float] = ()


@dataclass(frozen=True, kw_only=True)
class Column:
    """`values` has NaN for each cell that is in `unread`, by its text, or in `fault_codes`. `places` count from 0."""

    places: Sequence[int]
    heading: str
    wanted: Wanted
    unit: Unit | None
    values: Float[np.ndarray, " rows"]
    unread: Counter[str] = field(default_factory=Counter)
    fault_codes: Mapping[float, int] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return column_name([place + 1 for place in self.places], self.heading)


def column_name(numbers: Sequence[int], heading: str) -> str:
    return (
        f"column{'s' * (len(numbers) > 1)} {' and '.join(map(str, numbers))}"
        + f" {quote(heading)}" * bool(heading)
    )


@dataclass(frozen=True, kw_only=True)
class Log:
    """The rows that hold a time or a number. With a `clock`, the values of `time` are its times."""

    sheet: Sheet
    separator: str
    lines: Int[np.ndarray, " rows"]
    time: Column
    clock: Clock | None
    columns: Mapping[str, Column]
    warnings: list[str]

    @property
    def fault_codes(self) -> Counter[float]:
        readings = (column for column in self.columns.values() if not column.wanted.is_position)
        return sum((Counter(column.fault_codes) for column in readings), Counter())


def read_log(path: Path, request: Request) -> Log:
    warnings: list[str] = []
    sheet, layout = _find(open_sheets(path, request.sheet), request, warnings)
    # An iButton writes its unit in a column of its own.
    beside = match(layout.header, {"": ["unit", "units", "einheit"]}).get("", [])
    places = list(dict.fromkeys([*layout.time, *layout.places.values(), *beside]))
    is_pair = any(wanted.name is None for wanted in request.columns.values())
    advice = (
        " If the file has more columns, name the one with the values under the key column" * is_pair
    )
    cells, lines = sheet.cells(
        layout.separator, skip=layout.skip, width=layout.width, places=places, advice=advice
    )
    try:
        time, clock, columns, kept = _parse(cells, layout, request, beside, warnings)
    except CellFault as fault:
        raise sheet.fault(str(fault), lines[fault.row]) from None
    except InputError as error:
        raise sheet.fault(str(error)) from None
    return Log(
        sheet=sheet,
        separator=layout.separator,
        lines=lines[kept],
        time=time,
        clock=clock,
        columns=columns,
        warnings=warnings,
    )


def _find(sheets: list[Sheet], request: Request, warnings: list[str]) -> tuple[Sheet, TableLayout]:
    """The first sheet that has the columns."""
    names = {
        role: wanted.name for role, wanted in request.columns.items() if wanted.name is not None
    }
    found, faults = [], []
    for sheet in sheets:
        try:
            if names:
                found.append((sheet, find_table(sheet, names, request.time)))
            else:
                found.append((sheet, find_pair(sheet, next(iter(request.columns)), request.time)))
        except InputError as fault:
            faults.append(str(fault))
    if not found:
        raise InputError("\n".join(faults[:5]))
    if len(found) > 1:
        warnings.append(
            f"the sheet {found[1][0].name!r} has these columns too. State sheet to choose"
        )
    return found[0]


def _parse(
    cells: Mapping[int, list[str]],
    layout: TableLayout,
    request: Request,
    beside: list[int],
    warnings: list[str],
) -> tuple[Column, Clock | None, dict[str, Column], Bool[np.ndarray, " rows"]]:
    """The time, its clock, the other columns, and which rows they keep."""
    heading = " ".join(filter(None, (_heading(layout, place) for place in layout.time)))
    times = _joined([cells[place] for place in layout.time], heading)
    texts = {role: cells[place] for role, place in layout.places.items()}
    is_clock = request.axis == "time" and (request.time_format is not None or _is_clock(times))
    numbers = read_numbers(
        texts if is_clock else {**texts, _AXIS: times}, layout.separator, request.decimal
    )
    clock = _clock(times, heading, request, warnings) if is_clock else None
    axis = Numbers(clock.times, None) if clock else numbers.pop(_AXIS)
    timed = np.abs(axis.values) < OVERLOAD
    filled = np.any([np.isfinite(column.values) for column in numbers.values()], axis=0)
    end = _end_of_table(cells, layout, timed, filled)
    kept = (timed | filled) & (np.arange(len(times)) < end)
    _require_times(times, np.flatnonzero(kept & ~timed), int(np.sum(kept & filled)), request)
    columns = {}
    for role, place in layout.places.items():
        wanted = request.columns[role]
        values, codes = without_codes(
            numbers[role].values[kept], () if wanted.is_position else request.missing
        )
        unread = Counter(
            texts[role][row].strip()[:30]
            for row in np.flatnonzero(kept & np.isnan(numbers[role].values))
        )
        units = [cells[at] for at in beside if len(beside) == 1 or at == place + 1]
        unit = _unit(layout, place, wanted, numbers[role].unit, units)
        columns[role] = Column(
            places=[place],
            heading=_heading(layout, place),
            wanted=wanted,
            unit=unit,
            values=values,
            unread=unread,
            fault_codes=codes,
        )
        garbled = Counter(
            {
                text: count
                for text, count in unread.items()
                if re.search(r"\d", text) and text[0] != "#"
            }
        )
        if garbled.total() > _GARBLED * len(values):
            cause = f"{garbled.total():,} cell(s) such as {quote(next(iter(garbled)))} are not read as numbers"
            warnings.append(f"in {columns[role].name}, {cause}, and are skipped")
    wanted = Wanted(None, request.axis)
    unit = None if clock else _unit(layout, layout.time[0], wanted, axis.unit, [])
    time = Column(
        places=layout.time,
        heading=heading,
        wanted=wanted,
        unit=unit,
        values=np.where(timed, axis.values, np.nan)[kept],
    )
    return time, clock and replace(clock, times=time.values), columns, kept


def _heading(layout: TableLayout, place: int) -> str:
    return layout.header[place] if place < len(layout.header) else ""


def _joined(parts: list[list[str]], heading: str) -> list[str]:
    """One text for each row's time."""
    if len(parts) > 1:
        return [" ".join(cell.strip() or "?" for cell in row) for row in zip(*parts, strict=True)]
    if _MINUTES_FIRST.search(heading):
        minutes = re.compile(r"^\s*(\d{1,6})(?=:\d\d(?:[.,]\d+)?\s*$)")
        return [
            minutes.sub(lambda found: "{}:{:02}".format(*divmod(int(found[1]), 60)), cell)
            for cell in parts[0]
        ]
    if any(map(_DAYS_FIRST.match, _sample(parts[0]))):
        return [
            _DAYS_FIRST.sub(lambda found: str(24 * int(found[1]) + int(found[2])), cell)
            for cell in parts[0]
        ]
    return parts[0]


def _sample(cells: list[str]) -> list[str]:
    return cells[:: len(cells) // 200 + 1]


def _is_clock(times: list[str]) -> bool:
    sample = [cell for cell in _sample(times) if may_be_time(cell)]
    return 2 * sum(any(parts_shown(cell)) for cell in sample) > len(sample)


def _clock(times: list[str], heading: str, request: Request, warnings: list[str]) -> Clock:
    clock = (
        read_clock(times)
        if request.time_format is None
        else read_formatted(times, request.time_format)
    )
    if not clock.dated or clock.zone:
        return clock
    headed = zones.zone_in_heading(heading)
    guessed = (
        None
        if request.time_zone
        else zones.zone_shown(clock.times, warnings, trust_gaps=headed is not None)
    )
    if (zone := request.time_zone or guessed or headed) is None:
        return clock
    times_in_utc = zones.to_utc(clock.times, zone)
    return Clock(
        times=times_in_utc, dated=True, zone=zone, zone_source="guessed" if guessed else "stated"
    )


def _end_of_table(
    cells: Mapping[int, list[str]],
    layout: TableLayout,
    timed: Bool[np.ndarray, " rows"],
    filled: Bool[np.ndarray, " rows"],
) -> int:
    """The row at which a table with other headings starts. Joined exports that repeat their header are one table."""
    places = [layout.time[0], *layout.places.values()]
    own = [folded(_heading(layout, place)) for place in places]
    known = {folded(heading) for heading in layout.header if heading}
    first = int(timed.argmax()) if timed.any() else len(timed)
    for row in first + np.flatnonzero(~timed[first:]):
        texts = [folded(cells[place][row]) for place in places]
        if (
            texts != own
            and known.intersection(text for text in texts if not text[:1].isdigit())
            and all(texts)
        ):
            if (timed & filled)[row:].any():
                raise CellFault(
                    int(row), "a table with other headings starts here. Put it in a file of its own"
                )
            return int(row)
    return len(timed)


def _require_times(
    times: list[str], untimed: Int[np.ndarray, " some"], rows: int, request: Request
) -> None:
    """A row of totals or a garbled line is skipped. Many unreadable times are a layout that was not understood."""
    garbled = [row for row in untimed if may_be_time(times[row].lstrip("? "))]
    if len(garbled) > _GARBLED * rows + 1 or len(untimed) == rows > 0:
        row = int((garbled or untimed)[0])
        if request.axis != "time":
            raise CellFault(row, f"{quote(times[row])} is not a number")
        if request.time_format is not None:
            raise CellFault(
                row,
                f"the time {quote(times[row])} does not fit time_format {quote(request.time_format)}",
            )
        raise CellFault(
            row,
            f"the time {quote(times[row])} is neither a number nor a clock time such as 2026-03-14 09:00:00. "
            "Correct it, or state its layout under time_format, beside the file's name, in the codes of strptime",
        )


def _unit(
    layout: TableLayout, place: int, wanted: Wanted, in_cells: Unit | None, beside: list[list[str]]
) -> Unit | None:
    """The unit that a column's cells show; or else its heading, a row of units, a column of units, or a note."""
    if (quantity := wanted.quantity) is None:
        return None
    if in_cells and in_cells.quantity != quantity and wanted.is_certain:
        raise InputError(
            f"column {place + 1} is in {in_cells.symbol}, which is no unit of {quantity}"
        )
    if in_cells:
        return in_cells if in_cells.quantity == quantity else None
    shown = [unit_in_heading(_heading(layout, place), quantity, layout.header)]
    shown += [
        unit_in_heading(f"({row[place]})", quantity) for row in layout.notes if place < len(row)
    ]
    if any(shown) or not wanted.is_certain:
        return next(filter(None, shown), None)
    for cells in beside:
        units = {
            text: unit for text in dict.fromkeys(cells) if (unit := unit_named(text, quantity))
        }
        shown += units.values()
        if other := next(
            (text for text, unit in units.items() if unit != next(iter(units.values()))), None
        ):
            raise CellFault(
                cells.index(other),
                f"the unit changes to {units[other].symbol}. Split the file here",
            )
    for row in layout.notes:  # "Units: Fahrenheit"
        label, *said = filter(str.strip, re.split("[:=\n]", "\n".join(["-" + row[0], *row[1:]])))
        shown += [unit_named(said[0], quantity)] if UNIT.search(label) and len(said) == 1 else []
    return next(filter(None, shown), None)
