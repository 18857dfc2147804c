"""A logger's file is read into a `Log`: columns of numbers, and times as numbers or clock times."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from itertools import product
from pathlib import Path
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float, Int

from stefan_eqx.errors import MOST_LISTED, CellFault, InputError, quote
from stefan_eqx.readings.clock_times import (
    ClockTimes,
    is_clock_time,
    may_be_time,
    read_clock_times,
    read_formatted_times,
)
from stefan_eqx.readings.columns import cell_at, folded, mostly, places_headed
from stefan_eqx.readings.numerals import OVERLOAD, NumberColumn, read_numbers
from stefan_eqx.readings.sheet import HEADER_LINES, Sheet, open_sheets
from stefan_eqx.readings.table_layout import (
    UNIT_LABEL,
    TableLayout,
    find_table,
    find_two_column_table,
)
from stefan_eqx.readings.time_zones import guess_zone, offset_at, to_utc, zone_in_heading
from stefan_eqx.readings.typical_year import as_one_year
from stefan_eqx.readings.units import Quantity, Unit, scaled_unit, unit_in_heading, unit_named

_GARBLED_SHARE = 0.01
"""If more than this share of a column cannot be read, its spelling was not understood."""
# An elapsed time may start with its days, as in "1 day, 2:00:00".
_DAYS_FIRST = re.compile(r"^ ?(\d{1,4})(?: ?d(?:ays?)?,? ?|\.)(\d\d?)(?=:\d\d:\d\d)")
_MINUTES_HEADING = re.compile(r"(?<![:a-z])m(?:m|in)?:s(?:s|ec)?\b", re.IGNORECASE)
_MINUTES_FIRST = re.compile(r"^\s*(\d{1,6})(?=:\d\d(?:[.,]\d+)?\s*$)")


@dataclass(frozen=True)
class Wanted:
    """A caller asks for a column by its name, and says which quantity it measures."""

    name: str | None
    """This is a heading or a number such as "column 2". None means the only one beside the time."""
    quantity: Quantity | None
    is_position: bool = False
    """If true, the column says where a reading was taken, and is no reading itself."""
    is_certain: bool = True
    """If false, it may measure anything, and only a unit of its very own shows the quantity."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """A request says which columns to take from a file, by role, and what its user says of it.

    `time` names the columns that the others depend on, and `axis` is what those measure: a time, or
    a length in a profile. `has_start` says that the problem states its `domain.start`. The other
    fields are the problem file's keys of the same names.
    """

    columns: Mapping[str, Wanted]
    time: Sequence[str] = ()
    axis: Quantity = "time"
    sheet: str | None = None
    time_format: str | None = None
    time_zone: tzinfo | None = None
    decimal: str | None = None
    has_start: bool = False


@dataclass(frozen=True, kw_only=True)
class Column:
    """A column of a log has a value for each row, in the file's own `unit`.

    `values` has NaN for each cell that is counted in `unread`, by its text. Whoever judges the
    values sets `fault_codes`, the count of the `impossible`, and `is_unit_stated`.
    `places` are the file's columns that it comes from, counted from 0; a time may have several.
    `decimal_marks` are the marks that some cell shows to be decimal ones.
    """

    places: Sequence[int]
    heading: str
    wanted: Wanted
    unit: Unit | None
    values: Float[np.ndarray, " rows"]
    unread: Counter[str] = field(default_factory=Counter)
    fault_codes: Mapping[float, int] = field(default_factory=dict)
    impossible: int = 0
    is_unit_stated: bool = False
    decimal_marks: frozenset[str] = frozenset()

    @property
    def is_temperature(self) -> bool:
        """Return whether the column is known to hold temperatures."""
        return self.wanted.quantity == "temperature" and bool(self.wanted.is_certain or self.unit)

    @property
    def name(self) -> str:
        """Return what messages call this column."""
        return column_name([place + 1 for place in self.places], self.heading)


def column_name(numbers: Sequence[int], heading: str) -> str:
    """Return a name such as "column 2 'Temp'" or "columns 1 and 2". `numbers` count from 1."""
    name = f"{'columns' if len(numbers) > 1 else 'column'} {' and '.join(map(str, numbers))}"
    return f"{name} {quote(heading)}" if heading else name


@dataclass(frozen=True, kw_only=True)
class Log:
    """A log holds those rows of a file that have a time or a number, and their `lines` in the file.

    If the times are clock times, `clock` has them. Otherwise they are the numbers in `time`.
    `title` is the text above them.
    """

    sheet: Sheet
    title: str
    separator: str
    lines: Int[np.ndarray, " rows"]
    time: Column
    clock: ClockTimes | None
    columns: Mapping[str, Column]
    warnings: list[str]

    @property
    def fault_codes(self) -> Counter[float]:
        """Return how often each fault code occurs among the readings, positions aside."""
        readings = (column for column in self.columns.values() if not column.wanted.is_position)
        return sum((Counter(column.fault_codes) for column in readings), Counter())


def read_log(path: Path, request: Request) -> Log:
    """Return the requested columns of a text file or a workbook.

    Raise InputError, with the file and the line, if the file is wrong or ambiguous.
    """
    (sheet, layout), *others = _find_tables(open_sheets(path, request.sheet), request)
    warnings = [
        f"the sheet {other.name!r} has these columns too. State sheet to choose"
        for other, _ in others[:1]
    ]
    # An iButton writes its unit in a column of its own.
    unit_places = places_headed(layout.header, ["unit", "units", "einheit"])
    places = list(dict.fromkeys([*layout.time, *layout.places.values(), *unit_places]))
    advice = (
        " If the file has more columns, name the one with the values under the key column"
        if any(wanted.name is None for wanted in request.columns.values())
        else ""
    )
    cells, lines = sheet.cells(
        layout.separator, skip=layout.skip, width=layout.width, places=places, advice=advice
    )
    try:
        time, clock, columns, kept = _parse_cells(cells, layout, request, unit_places, warnings)
    except CellFault as fault:
        raise sheet.fault(str(fault), lines[fault.row]) from None
    except InputError as error:
        raise sheet.fault(str(error)) from None
    return Log(
        sheet=sheet,
        title=layout.title,
        separator=layout.separator,
        lines=lines[kept],
        time=time,
        clock=clock,
        columns=columns,
        warnings=warnings,
    )


def _find_tables(sheets: list[Sheet], request: Request) -> list[tuple[Sheet, TableLayout]]:
    """Return each sheet that has the columns, with its layout. Raise InputError if none has."""
    names = {
        role: wanted.name for role, wanted in request.columns.items() if wanted.name is not None
    }
    found, faults = [], []
    for sheet in sheets:
        try:
            layout = (
                find_table(sheet, names, request.time)
                if names
                else find_two_column_table(sheet, next(iter(request.columns)), request.time)
            )
            found.append((sheet, layout))
        except InputError as fault:
            faults.append(str(fault))
    if not found:
        raise InputError("\n".join(faults[:MOST_LISTED]))
    return found


def _parse_cells(
    cells: Mapping[int, list[str]],
    layout: TableLayout,
    request: Request,
    unit_places: list[int],
    warnings: list[str],
) -> tuple[Column, ClockTimes | None, dict[str, Column], Bool[np.ndarray, " rows"]]:
    """Return the time, its clock times if any, the other columns, and a mask of the rows kept.

    `cells` has the file's columns by place, and `unit_places` are those that hold only units.
    """
    heading = " ".join(filter(None, (cell_at(layout.header, place) for place in layout.time)))
    times = _time_texts([cells[place] for place in layout.time], heading)
    names = {at: column_name([at + 1], cell_at(layout.header, at)) for at in layout.places.values()}
    texts = {name: cells[place] for place, name in names.items()}
    for column, row in product(texts.values(), range(min(HEADER_LINES, len(times)))):
        if not may_be_time(times[row]) and scaled_unit(column[row]):
            column[row] = ""  # In a row of units, "0.1 °C" is no reading.
    is_clock = request.axis == "time" and (
        request.time_format is not None
        or mostly([is_clock_time(cell) for cell in _spread_sample(times) if may_be_time(cell)])
    )
    numbers = read_numbers(
        texts if is_clock else {**texts, "the time": times}, layout.separator, request.decimal
    )
    clock = _zoned_clock_times(times, heading, request, warnings) if is_clock else None
    axis = NumberColumn(clock.times, None) if clock else numbers.pop("the time")

    timed = np.abs(axis.values) < OVERLOAD
    filled = np.any([np.isfinite(column.values) for column in numbers.values()], axis=0)
    end = _end_of_table(cells, layout, timed, filled)
    kept = (timed | filled) & (np.arange(len(times)) < end)
    _require_times(times, np.flatnonzero(kept & ~timed), int(np.sum(kept & filled)), request)

    columns = {}
    for role, place in layout.places.items():
        wanted, parsed = request.columns[role], numbers[names[place]]
        unread_rows = np.flatnonzero(kept & np.isnan(parsed.values))
        unit_cells = [cells[at] for at in unit_places if len(unit_places) == 1 or at == place + 1]
        columns[role] = Column(
            places=[place],
            heading=cell_at(layout.header, place),
            wanted=wanted,
            unit=_column_unit(layout, place, wanted, parsed, unit_cells),
            values=parsed.values[kept],
            unread=Counter(cells[place][row].strip()[:30] for row in unread_rows),
            decimal_marks=parsed.decimal_marks,
        )
        unread = columns[role].unread
        garbled = [text for text in unread if re.search(r"\d", text) and text[0] != "#"]
        if (count := sum(unread[text] for text in garbled)) > _GARBLED_SHARE * kept.sum():
            warnings.append(
                f"in {columns[role].name}, {count:,} cell(s) such as {quote(garbled[0])} "
                "are not read as numbers, and are skipped"
            )

    wanted = Wanted(None, request.axis)
    time = Column(
        places=layout.time,
        heading=heading,
        wanted=wanted,
        unit=None if clock else _column_unit(layout, layout.time[0], wanted, axis, []),
        values=np.where(timed, axis.values, np.nan)[kept],
        decimal_marks=axis.decimal_marks,
    )
    return time, clock and replace(clock, times=time.values), columns, kept


def _time_texts(parts: list[list[str]], heading: str) -> list[str]:
    """Return one text for each row's time, from the columns that hold its `parts`.

    Elapsed times that start with days, or by their `heading` with minutes, are respelled h:mm:ss.
    """
    if len(parts) > 1:
        return [" ".join(cell.strip() or "?" for cell in row) for row in zip(*parts, strict=True)]
    if _MINUTES_HEADING.search(heading):
        return [
            _MINUTES_FIRST.sub(lambda found: "{}:{:02}".format(*divmod(int(found[1]), 60)), cell)
            for cell in parts[0]
        ]
    if any(map(_DAYS_FIRST.match, _spread_sample(parts[0]))):
        return [
            _DAYS_FIRST.sub(lambda found: str(24 * int(found[1]) + int(found[2])), cell)
            for cell in parts[0]
        ]
    return parts[0]


def _spread_sample(cells: list[str]) -> list[str]:
    """Return at most 200 of the cells, evenly spread over the column."""
    return cells[:: len(cells) // 200 + 1]


def _zoned_clock_times(
    times: list[str], heading: str, request: Request, warnings: list[str]
) -> ClockTimes:
    """Return the cells' clock times, in UTC if they have dates and their zone can be told.

    The zone is the first there is of: the cells' own, the one stated in the request, one whose
    daylight saving the times show, and the one in the `heading`.
    """
    clock = (
        read_clock_times(times, may_wrap=request.has_start)
        if request.time_format is None
        else read_formatted_times(times, request.time_format, request.has_start)
    )
    if not clock.dated or clock.is_typical:  # The days of daylight saving depend on the year.
        return clock
    ahead = offset_at(0, clock.zone or UTC)
    if (typical := as_one_year(clock.times + ahead)) is not None:
        warnings.append(
            "its months are from different years, as in a typical year. They are read as one year, "
            "which a table repeats"
        )
        clock = replace(clock, times=typical - ahead, is_typical=True)
    if clock.zone:
        return clock
    headed = zone_in_heading(heading)
    guessed = (
        None
        if request.time_zone
        else guess_zone(clock.times, warnings, trust_gaps=headed is not None)
    )
    if (zone := request.time_zone or guessed or headed) is None:
        return clock
    source: Literal["guessed", "stated"] = "guessed" if guessed else "stated"
    return replace(clock, times=to_utc(clock.times, zone), zone=zone, zone_source=source)


def _end_of_table(
    cells: Mapping[int, list[str]],
    layout: TableLayout,
    timed: Bool[np.ndarray, " rows"],
    filled: Bool[np.ndarray, " rows"],
) -> int:
    """Return the row at which a table with other headings starts, or else the number of rows.

    Joined exports that repeat their header are one table. `timed` marks the rows with a time, and
    `filled` those with a number. Raise CellFault if the other table has rows with both.
    """
    places = [layout.time[0], *layout.places.values()]
    own = [folded(cell_at(layout.header, place)) for place in places]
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
    times: list[str], untimed: Int[np.ndarray, " some"], total: int, request: Request
) -> None:
    """Raise CellFault if too many of the `total` rows with a number have no time that was read.

    `untimed` indexes those. A row of totals or a garbled line is skipped, but many unreadable times
    mean a layout that was not understood.
    """
    garbled = [row for row in untimed if may_be_time(times[row].lstrip("? "))]
    if len(garbled) > _GARBLED_SHARE * total + 1 or len(untimed) == total > 0:
        row = int((garbled or untimed)[0])
        if request.axis != "time":
            raise CellFault(row, f"{quote(times[row])} is not a number")
        if request.time_format is not None:
            raise CellFault(
                row,
                f"the time {quote(times[row])} does not fit "
                f"time_format {quote(request.time_format)}",
            )
        raise CellFault(
            row,
            f"the time {quote(times[row])} is neither a number nor a clock time such as "
            "2026-03-14 09:00:00. Correct it, or state its layout under time_format, "
            "beside the file's name, in the codes of strptime",
        )


def _column_unit(
    layout: TableLayout,
    place: int,
    wanted: Wanted,
    parsed: NumberColumn,
    unit_columns: list[list[str]],
) -> Unit | None:
    """Return the unit of the column at `place`, if the file shows one of the wanted quantity.

    It is the first there is of: the unit in the cells, and those in the heading, in a row of units,
    in the column's legend, in one of the `unit_columns`, and in a note such as "Units: Fahrenheit".
    A scale counts only for whole numbers. Beside others, "0.1 °C" is their resolution.
    """
    if (quantity := wanted.quantity) is None:
        return None
    if (in_cells := parsed.unit) and in_cells.quantity != quantity and wanted.is_certain:
        raise InputError(
            f"column {place + 1} is in {in_cells.symbol}, which is no unit of {quantity}"
        )
    if in_cells:
        return in_cells if in_cells.quantity == quantity else None
    shown = [unit_in_heading(cell_at(layout.header, place), quantity, layout.header)]
    shown += [unit_in_heading(f"({cell_at(row, place)})", quantity) for row in layout.notes]
    name = rf"(?:^|\s){re.escape(cell_at(layout.header, place) or chr(0))}\s*[:=](.*)"
    legends = re.findall(name, layout.title) if quantity == "temperature" else []
    shown += [unit_in_heading(legend, quantity) for legend in legends]
    looks_further = wanted.is_certain and not any(shown)
    for cells in unit_columns if looks_further else ():
        units = {
            text: unit for text in dict.fromkeys(cells) if (unit := unit_named(text, quantity))
        }
        shown += units.values()
        if changes := [text for text, unit in units.items() if unit != next(iter(units.values()))]:
            raise CellFault(
                cells.index(changes[0]),
                f"the unit changes to {units[changes[0]].symbol}. Split the file here",
            )
    for row in layout.notes if looks_further else ():
        # The dash keeps an empty label from being dropped with the empty cells.
        label, *said = filter(str.strip, re.split("[:=\n]", "-" + "\n".join(row)))
        if UNIT_LABEL.search(label) and len(said) == 1:
            shown.append(scaled_unit(said[0], quantity))
    unit = next(filter(None, shown), None)
    return unit.plain if unit and unit.scale != 1 and np.any(parsed.values % 1 > 0) else unit
