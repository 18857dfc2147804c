"""The head of a sheet is searched for its table: the separator, the header and the wanted columns.

A place is a column's index from 0. A role is the caller's key for a column that it asks for.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from stefan_eqx.errors import MOST_LISTED, InputError, quote, suggest
from stefan_eqx.readings.clock_times import is_clock_time, may_be_time
from stefan_eqx.readings.columns import (
    TIME_HEADINGS,
    CellRow,
    cell_at,
    clock_parts,
    complete_time_columns,
    is_time_heading,
    match_headings,
    mostly,
    numbered_place,
    places_headed,
)
from stefan_eqx.readings.decoding import LIMITS
from stefan_eqx.readings.numerals import is_number
from stefan_eqx.readings.sheet import HEADER_LINES, Sheet, starts_with_time_and_number
from stefan_eqx.readings.units import unit_named

UNIT_LABEL = re.compile("unit|einheit", re.IGNORECASE)
TIME_ROLE = "\ntime"
"""The roles of the time's columns start with this, which no role of a caller's can."""
_SAMPLE_ROWS = 30
"""To bound the search, only this many rows are tried as the header, or show what a column holds."""
_HEADING_TAIL = re.compile(r"°[CF]|GMT ?[-+]")


@dataclass(frozen=True, kw_only=True)
class _TableHead:
    """A table's rows follow the first `skip` lines. `notes` are rows that may hold its units."""

    separator: str
    skip: int
    header: CellRow
    notes: list[CellRow]


@dataclass(frozen=True, kw_only=True)
class TableLayout(_TableHead):
    """A layout says where a table of `width` columns lies in a sheet.

    `time` has the places of the columns that together hold the time, and `places` has the place of
    each role. `title` is the text above the table.
    """

    title: str
    width: int
    time: list[int]
    places: dict[str, int]


@dataclass(frozen=True, kw_only=True)
class _TrialLayout(_TableHead):
    """A trial layout is one way to read the sheet's head, which may prove wrong or ambiguous.

    `found` has all places that fit each role, and `data` indexes the rows from `skip` on that have
    a time and a number.
    """

    found: dict[str, list[int]]
    data: list[int]


def find_table(sheet: Sheet, wanted: Mapping[str, str], time: Sequence[str]) -> TableLayout:
    """Return the layout of the table that has a column for each role of `wanted`.

    `wanted` and `time` name columns by their heading, or as in "column 2". If `time` is empty, the
    time is found by its usual headings, or by its cells.
    """
    names = {**wanted, **{f"{TIME_ROLE}{at}": name for at, name in enumerate(time)}}
    numbered = {
        role: place for role, name in names.items() if (place := numbered_place(name)) is not None
    }
    # "Column 2" may be a heading too, and then need not be the second.
    as_headings = _trials_by_heading(sheet, names, {}) if numbered else ()
    trials = [trial for trial in as_headings if _has_time(trial.found)]
    if not trials and len(numbered) == len(names):
        trials = [_trial_by_number(sheet, numbered)]
    if not (trials := trials or list(_trials_by_heading(sheet, names, numbered))):
        raise _missing_column(sheet, {role: names[role] for role in names if role not in numbered})
    return _checked_layout(sheet, max(trials, key=_rank), wanted)


def find_two_column_table(sheet: Sheet, role: str, time: Sequence[str]) -> TableLayout:
    """Return the layout of a table that has just a time, and a value for `role`.

    The time comes first, unless `time` names it, or a heading or a clock time shows otherwise.
    """

    def is_data(row: CellRow) -> bool:
        # The value may follow a date and a time of day.
        opening = row[:3]
        others = [cell for cell in opening if not is_clock_time(cell)]
        return starts_with_time_and_number(row) or (
            0 < len(others) < len(opening) and is_number(others[0]) and may_be_time(row[0])
        )

    data = {
        separator: [at for at, row in enumerate(sheet.head(separator)) if is_data(row)]
        for separator in sheet.separators
    }
    separator = max(data, key=lambda separator: len(data[separator]))
    if not data[separator]:
        raise sheet.fault(
            "expected rows with two columns, time and value, but found none. "
            "If there are more, name the one with the values under the key column"
        )
    rows = sheet.head(separator)
    # A title may start with two numbers, but is no row of a table of clock times.
    is_clocked = [any(map(is_clock_time, rows[at])) for at in data[separator]]
    skip = data[separator][is_clocked.index(True) if mostly(is_clocked) else 0]
    sample = [rows[at] for at in data[separator] if at >= skip][:_SAMPLE_ROWS]
    is_time_second = (any(clock_parts(sample, 1)) and not any(clock_parts(sample, 0))) or any(
        len(row) > 1 and is_time_heading(row[1]) and not is_time_heading(row[0])
        for row in rows[:skip]
    )
    places = find_table(sheet, {}, time).time if time else [int(is_time_second)]
    header, notes = _header_above(rows, skip, 2, separator)
    places = complete_time_columns(places, header, sample)
    if (width := len(places) + 1) <= max(places):
        raise sheet.fault(
            "it has several columns beside the time. "
            "Name the one with the values under the key column"
        )
    return TableLayout(
        title=sheet.text_above(skip),
        separator=separator,
        skip=skip,
        width=width,
        header=header,
        notes=notes,
        time=places,
        places={role: min(set(range(width)) - set(places))},
    )


def _has_time(roles: Iterable[str]) -> bool:
    return any(role.startswith(TIME_ROLE) for role in roles)


def _rank(trial: _TrialLayout) -> tuple[bool, bool, int, int]:
    """Return a key that is largest for the likeliest layout: one with data and with a time.

    Notes above a table may name its columns too. The header is the last such row before the data.
    """
    first = trial.data[0] if trial.data else 0
    return bool(trial.data), _has_time(trial.found), -first, trial.skip if trial.data else 0


def _trials_by_heading(
    sheet: Sheet, names: Mapping[str, str], numbered: Mapping[str, int]
) -> Iterator[_TrialLayout]:
    """Yield a layout for each row that has all `names`, up to one that is clearly the header.

    The roles in `numbered` have their places already, and need no heading.
    """
    roles = {role: [name] for role, name in names.items() if role not in numbered}
    usual = {} if _has_time(names) else {TIME_ROLE: TIME_HEADINGS}
    for separator in sheet.separators:
        rows, tried = sheet.head(separator), 0
        for at, cells in enumerate(rows):
            below = rows[at + 1 : at + _SAMPLE_ROWS]
            header = _rejoin_headings(cells, below) if separator == "," else cells
            if (
                len(header) < 2
                or tried == _SAMPLE_ROWS
                or not roles.keys() <= (found := match_headings(header, roles | usual)).keys()
            ):
                continue
            tried += 1
            found |= {role: [place] for role, place in numbered.items()}
            data = list(islice(_data_rows(rows, at + 1, found), _SAMPLE_ROWS))
            values = (cell_at(row, found[role][0]) for row in below for role in roles)
            if data or _has_time(found) or any(map(is_number, values)):
                yield _TrialLayout(
                    separator=separator,
                    skip=at + 1,
                    header=header,
                    notes=_unit_rows(rows, at, min([*data, at + HEADER_LINES])),
                    found=found,
                    data=data,
                )
            has_data_next = bool(data) and data[0] <= at + HEADER_LINES
            if has_data_next and _has_time(found) and not any(map(is_number, header)):
                return


def _rejoin_headings(header: CellRow, below: list[CellRow]) -> CellRow:
    """Return the header with headings such as "Temp, °C" joined again, if they lost their quotes.

    Such a header is wider than the rows `below`, and would put names over the wrong columns.
    """
    joined: CellRow = []
    for cell in header:
        joined.append(f"{joined.pop()}, {cell}" if joined and _HEADING_TAIL.match(cell) else cell)
    return joined if len(joined) < len(header) > max(map(len, below), default=0) else header


def _trial_by_number(sheet: Sheet, numbered: Mapping[str, int]) -> _TrialLayout:
    """Return the layout of a table whose columns are all named by number. It needs no header."""
    options = []
    for separator in sheet.separators:
        rows, found = sheet.head(separator), {role: [place] for role, place in numbered.items()}
        if not _has_time(found):
            headed = (
                places_headed(row, TIME_HEADINGS)
                for row in rows
                if cell_at(row, max(numbered.values())) and not any(map(is_clock_time, row))
            )
            found |= next(
                ({TIME_ROLE: time} for time in headed if time and time[0] not in numbered.values()),
                {},
            )
        options.append((list(_data_rows(rows, 0, found)), separator, rows, found))
    data, separator, rows, found = max(options, key=lambda option: len(option[0]))
    if not data:
        listed = ", ".join(f"column {place + 1}" for place in sorted(numbered.values()))
        raise sheet.fault(
            f"none of its first {LIMITS.head_lines} lines has a time and a number in {listed}. "
            "Columns count from 1, and one that holds the time as a number must be named, "
            "as in time: column 1"
        )
    # A title may have a time and a number too. But it is narrower than the later rows, or wider and
    # has words where they have none.
    usual = min((rows[at] for at in data[len(data) // 2 :]), key=len)
    data = [at for at in data if _agrees(rows[at], usual)][:_SAMPLE_ROWS]
    skip = data[0]
    while skip and _is_shaped_like(rows[skip - 1], rows[data[0]]):
        skip -= 1
    header, notes = _header_above(rows, skip, len(usual), separator)
    return _TrialLayout(
        separator=separator, skip=skip, header=header, notes=notes, found=found, data=data
    )


def _agrees(row: CellRow, usual: CellRow) -> bool:
    """Return whether a row has the `usual` one's width, or that row's numbers and more cells."""
    words = (a[:1].isalpha() and may_be_time(b) for a, b in zip(row, usual, strict=False))
    return len(row) == len(usual) or (len(row) > len(usual) and not any(words))


def _is_shaped_like(row: CellRow, data_row: CellRow) -> bool:
    """Return whether `row` starts as `data_row` does, and has its clock times in the same places.

    A row with no clock time must be as long, and start with a number.
    """
    clocks = list(map(is_clock_time, row))
    return (
        (any(clocks) or (len(row) == len(data_row) and is_number(row[0])))
        and clocks == list(map(is_clock_time, data_row[: len(row)]))
        and may_be_time(row[0]) == may_be_time(data_row[0])
    )


def _data_rows(rows: list[CellRow], start: int, found: Mapping[str, list[int]]) -> Iterator[int]:
    """Yield the index of each row from `start` on that has a time and a number at `found`."""
    times = [places[0] for role, places in found.items() if role.startswith(TIME_ROLE)]
    values = [places[0] for role, places in found.items() if not role.startswith(TIME_ROLE)]
    for at, row in enumerate(rows[start:], start):
        is_timed = may_be_time(cell_at(row, times[0])) if times else any(map(is_clock_time, row))
        if is_timed and (not values or any(is_number(cell_at(row, place)) for place in values)):
            yield at


def _header_above(
    rows: list[CellRow], skip: int, width: int, separator: str
) -> tuple[CellRow, list[CellRow]]:
    """Return the row before `skip` that names most columns, and the rows that may give units.

    A header has `width` cells. It may have more if cells can be empty, as they cannot between
    spaces, and no narrower row parts it from the table. It is empty if there is no such row.
    """
    above = [at for at in range(skip) if any(rows[at])][-HEADER_LINES:]
    narrow = max((at for at in above if len(rows[at]) < width), default=-1)
    names = {
        at: {cell for cell in rows[at] if cell and not unit_named(cell)}
        for at in above
        if len(rows[at]) == width or (len(rows[at]) > width and separator != " " and at > narrow)
    }
    at = max(
        names,
        key=lambda at: (len(rows[at]) == width == len(names[at]), len(names[at]), at),
        default=skip,
    )
    return rows[at] if at < skip else [], _unit_rows(rows, at, skip)


def _unit_rows(rows: list[CellRow], header_at: int, data_at: int) -> list[CellRow]:
    """Return the rows that may give units, the likeliest first.

    They are those between the header and the data, those above the header that are labelled as
    units, and the one just above it if that has no label.
    """
    above = [
        row
        for at, row in enumerate(rows[:header_at])
        if row and (UNIT_LABEL.search(row[0]) or (at + 1 == header_at and not row[0]))
    ]
    # A row of types is left out: a thermocouple of type K does not read in kelvin.
    return [
        row
        for row in rows[header_at + 1 : data_at] + above[::-1]
        if row and "typ" not in row[0].lower()
    ]


def _checked_layout(sheet: Sheet, trial: _TrialLayout, wanted: Mapping[str, str]) -> TableLayout:
    """Return the trial as a layout, with all of the time's columns.

    Raise InputError if a column is ambiguous, asked for twice, or beyond the table's width.
    """
    rows, header, found = sheet.head(trial.separator), trial.header, dict(trial.found)
    line = trial.skip if header else None
    sample = [rows[at] for at in trial.data] or rows[trial.skip :][:_SAMPLE_ROWS]
    width = len(header) or max(map(len, sample))
    if not _has_time(found) or (
        TIME_ROLE in found
        and not any(is_time_heading(cell_at(header, place)) for place in found[TIME_ROLE])
    ):
        found[TIME_ROLE] = _clock_column(sheet, trial, sample)
    taken = [places[0] for places in found.values()]
    for place, *others in found.values():
        heading = quote(cell_at(header, place))
        if others:
            raise sheet.fault(
                f"{heading} (column {place + 1}) and {quote(cell_at(header, others[0]))} "
                f"(column {others[0] + 1}) could both be meant. "
                f"Name one exactly, or as column {place + 1}",
                line,
            )
        if taken.count(place) > 1:
            raise sheet.fault(f"column {place + 1} ({heading}) is asked for twice", line)
        if place >= width:
            raise sheet.fault(f"there is no column {place + 1}: the table has {width}", line)
    time = [places[0] for role, places in found.items() if role not in wanted]
    completed = complete_time_columns(time, header, sample)
    time = [place for place in completed if place in time or place not in taken] or time
    if max(time) >= width:
        raise sheet.fault(f"its rows have more cells than the {width} headings", line)
    return TableLayout(
        title=sheet.text_above(trial.skip),
        separator=trial.separator,
        skip=trial.skip,
        width=width,
        header=header,
        notes=trial.notes,
        time=time,
        places={role: found[role][0] for role in wanted},
    )


def _clock_column(sheet: Sheet, trial: _TrialLayout, sample: list[CellRow]) -> list[int]:
    """Return the place of the only column that holds clock times, in a list.

    A date and a time of day that complete each other count as one. If there is no single such
    column, return the places that the trial found for the time, or else raise InputError.
    """
    width = max(map(len, sample), default=0)
    clocks = [place for place in range(width) if any(clock_parts(sample, place))]
    if clocks and set(clocks) <= set(complete_time_columns(clocks[:1], trial.header, sample)):
        return clocks[:1]
    if TIME_ROLE in trial.found:
        return trial.found[TIME_ROLE]
    cause = (
        f"columns {' and '.join(str(place + 1) for place in clocks[:MOST_LISTED])} hold clock times"
        if clocks
        else "none holds clock times that can be read"
    )
    free = [place for place in range(len(trial.header)) if [place] not in trial.found.values()]
    # A station's number stays the same from row to row, and a time does not.
    example = max(
        clocks or free or [0], key=lambda at: len({cell_at(row, at) for row in sample}) > 1
    )
    heading = cell_at(trial.header, example)
    raise sheet.fault(
        f"no column is headed t, time or timestamp, and {cause}. Name the time column, "
        f"as in time: {quote(heading) if heading else f'column {example + 1}'}",
        trial.skip if trial.header else None,
    )


def _missing_column(sheet: Sheet, names: Mapping[str, str]) -> InputError:
    """Return the error that names a missing column, in the row that looks most like the header."""
    best_score, nearest = (0, 0), None
    for separator in [separator for separator in sheet.separators if separator != " "] or [" "]:
        for line, row in enumerate(sheet.head(separator), start=1):
            words = sum(cell[:1].isalpha() for cell in row)
            found = match_headings(row, {role: [names[role]] for role in names}) if words else {}
            if len(found) < len(names) and (len(found), words) > best_score:
                best_score, nearest = (len(found), words), (line, row, found)
    if nearest is None:
        return sheet.fault(
            f"no row of column names is among its first {LIMITS.head_lines} lines, or no "
            "separator parts them. A column can be named by its number too, as in column 2"
        )
    line, row, found = nearest
    absent = next(name for role, name in names.items() if role not in found)
    others = [cell for at, cell in enumerate(row) if cell and [at] not in found.values()]
    return sheet.fault(
        f"there is no column {quote(absent)}. {suggest(absent, others) if others else ''}".strip(),
        line,
    )
