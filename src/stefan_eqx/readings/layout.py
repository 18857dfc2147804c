"""Finding the table in a sheet: its separator, its header, and the columns that are asked for."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from stefan_eqx.errors import InputError, quote, suggest
from stefan_eqx.readings.clock import parts_shown
from stefan_eqx.readings.headings import match, place_numbered
from stefan_eqx.readings.limits import SHEET_PREAMBLE
from stefan_eqx.readings.numerals import is_number
from stefan_eqx.readings.sheet import Sheet, is_pair, may_be_time
from stefan_eqx.readings.time_columns import (
    USUAL_TIMES,
    Row,
    cell_at,
    completed,
    heads_time,
    parts_in,
)
from stefan_eqx.readings.units import unit_named

UNIT = re.compile("unit|einheit", re.IGNORECASE)
_TAIL = re.compile(r"°[CF]|GMT ?[-+]")
_TIME = "\ntime"  # a role that no caller's can equal
_SAMPLE = 30  # rows that are looked at to tell what a column holds
_CANDIDATES = 10  # rows under each separator that are tried as the header
_HEADER_ROWS = 4  # Campbell's loggers write names, units and statistics, under a title.


@dataclass(frozen=True, kw_only=True)
class TableLayout:
    """Where a table lies. Its rows follow the first `skip` lines. `notes` are rows that may hold its units.

    `time` has the places of the columns that together hold the time, and `places` that of each role.
    """

    separator: str
    skip: int
    width: int
    header: Row
    notes: list[Row]
    time: list[int]
    places: dict[str, int]


def find_table(sheet: Sheet, wanted: Mapping[str, str], time: Sequence[str]) -> TableLayout:
    """The table with a column for each role of `wanted`, by its heading or its number. `time` may be left empty."""
    names = {**wanted, **{f"{_TIME}{at}": name for at, name in enumerate(time)}}
    numbered = {
        role: place for role, name in names.items() if (place := place_numbered(name)) is not None
    }
    # "Column 2" may be a heading too, and then need not be the second.
    if numbered and (headed := [found for found in _headers(sheet, names, {}) if found.has_time]):
        return _layout(sheet, max(headed, key=_rank), wanted)
    if len(numbered) == len(names):
        return _layout(sheet, _unheaded(sheet, numbered), wanted)
    if not (headed := list(_headers(sheet, names, numbered))):
        raise _not_found(
            sheet, {role: name for role, name in names.items() if role not in numbered}
        )
    return _layout(sheet, max(headed, key=_rank), wanted)


def find_pair(sheet: Sheet, role: str, time: Sequence[str]) -> TableLayout:
    """The table of a file that has just a time and a value: time first, unless a heading or a clock shows otherwise."""

    def is_data(row: Row) -> bool:
        cells = [cell for cell in row[:3] if not any(parts_shown(cell))]
        return is_pair(row) or (
            0 < len(cells) < len(row[:3]) and is_number(cells[0]) and may_be_time(row[0])
        )

    data = {
        sep: [at for at, row in enumerate(sheet.head(sep)) if is_data(row)]
        for sep in sheet.separators
    }
    separator = max(data, key=lambda separator: len(data[separator]))
    if not data[separator]:
        cause = "expected rows with two columns, time and value, but found none"
        raise sheet.fault(
            f"{cause}. If there are more, name the one with the values under the key column"
        )
    rows, skip = sheet.head(separator), data[separator][0]
    sample = [rows[at] for at in data[separator][:_SAMPLE]]
    if time:
        places = find_table(sheet, {}, time).time
    elif any(parts_in(sample, 1)) and not any(parts_in(sample, 0)):
        places = [1]
    else:
        places = [
            int(
                any(
                    len(row) > 1 and heads_time(row[1]) and not heads_time(row[0])
                    for row in rows[:skip]
                )
            )
        ]
    header, notes = _header_above(rows, skip, 2)
    places = completed(places, header, sample)
    value = min(set(range(len(places) + 1)) - set(places))
    if (width := len(places) + 1) <= max(places):
        raise sheet.fault(
            "it has several columns beside the time. Name the one with the values under the key column"
        )
    return TableLayout(
        separator=separator,
        skip=skip,
        width=width,
        header=header,
        notes=notes,
        time=places,
        places={role: value},
    )


@dataclass(frozen=True, kw_only=True)
class _Candidate:
    """A way to read the head. `data` indexes the rows from `skip` on that have a time and a number."""

    separator: str
    skip: int
    header: Row
    notes: list[Row]
    found: dict[str, list[int]]
    data: list[int]

    @property
    def has_time(self) -> bool:
        return any(role.startswith(_TIME) for role in self.found)


def _rank(candidate: _Candidate) -> tuple[bool, bool, int, int]:
    """Notes above a table may name its columns too. The header is the last such row before the first data."""
    first = candidate.data[0] if candidate.data else 0
    return bool(candidate.data), candidate.has_time, -first, candidate.skip * bool(candidate.data)


def _headers(
    sheet: Sheet, names: Mapping[str, str], numbered: Mapping[str, int]
) -> Iterator[_Candidate]:
    roles = {role: [name] for role, name in names.items() if role not in numbered}
    usual = {} if any(role.startswith(_TIME) for role in names) else {_TIME: USUAL_TIMES}
    for separator in sheet.separators:
        rows, tried = sheet.head(separator), 0
        for at, cells in enumerate(rows):
            row = _rejoined(cells, rows[at + 1 : at + _SAMPLE]) if separator == "," else cells
            if (
                len(row) < 2
                or tried == _CANDIDATES
                or not roles.keys() <= (found := match(row, roles | usual)).keys()
            ):
                continue
            found |= {role: [place] for role, place in numbered.items()}
            data, tried = list(islice(_data(rows, at + 1, found), _SAMPLE)), tried + 1
            notes = _notes(rows, at, min([*data, at + _HEADER_ROWS]))
            candidate = _Candidate(
                separator=separator, skip=at + 1, header=row, notes=notes, found=found, data=data
            )
            below = (
                cell_at(row, found[role][0])
                for row in rows[at + 1 : at + _SAMPLE]
                for role in roles
            )
            if data or candidate.has_time or any(map(is_number, below)):
                yield candidate
            if (
                data
                and candidate.has_time
                and data[0] <= at + _HEADER_ROWS
                and not any(map(is_number, row))
            ):
                return


def _rejoined(header: Row, below: list[Row]) -> Row:
    """A header whose "Temp, °C" lost its quotes is wider than its rows, and would put names over the wrong columns."""
    joined: Row = []
    for cell in header:
        joined += [f"{joined.pop()}, {cell}"] if joined and _TAIL.match(cell) else [cell]
    return joined if len(joined) < len(header) > max(map(len, below), default=0) else header


def _unheaded(sheet: Sheet, numbered: Mapping[str, int]) -> _Candidate:
    found = {role: [place] for role, place in numbered.items()}
    options = []
    for separator in sheet.separators:
        rows, own = sheet.head(separator), found
        if not any(role.startswith(_TIME) for role in found):
            whole = (
                row
                for row in rows
                if cell_at(row, max(numbered.values())) and not any(_clocks_in(row))
            )
            headed = (match(row, {_TIME: USUAL_TIMES}) for row in whole)
            own = found | next(
                (time for time in headed if time and time[_TIME][0] not in numbered.values()), {}
            )
        options.append((list(_data(rows, 0, own)), separator, own))
    data, separator, found = max(options, key=lambda option: len(option[0]))
    if not data:
        listed = ", ".join(f"column {place + 1}" for place in sorted(numbered.values()))
        raise sheet.fault(
            f"none of its first {SHEET_PREAMBLE} lines has a time and a number in {listed}. Columns count from 1, "
            "and one that holds the time as a number must be named, as in time: column 1"
        )
    rows = sheet.head(separator)
    # Notes such as "Started, 2026-03-14 09:00, 4" are narrower than the table. Rows with no reading yet are not.
    width = min(len(rows[at]) for at in data[len(data) // 2 :])
    data = [at for at in data if len(rows[at]) >= width]
    skip = data[0]
    while skip and _is_alike(rows[skip - 1], rows[data[0]]):
        skip -= 1
    header, notes = _header_above(rows, skip, width)
    return _Candidate(
        separator=separator, skip=skip, header=header, notes=notes, found=found, data=data[:_SAMPLE]
    )


def _clocks_in(row: Row) -> list[bool]:
    return [any(parts_shown(cell)) for cell in row]


def _is_alike(row: Row, model: Row) -> bool:
    """Whether a row starts as the model does, and has its clock times in the same places or else is as long."""
    clocks = _clocks_in(row)
    is_shaped = any(clocks) or (len(row) == len(model) and is_number(row[0]))
    return (
        is_shaped
        and clocks == _clocks_in(model)[: len(row)]
        and may_be_time(row[0]) == may_be_time(model[0])
    )


def _data(rows: list[Row], start: int, found: Mapping[str, list[int]]) -> Iterator[int]:
    times = [places[0] for role, places in found.items() if role.startswith(_TIME)]
    values = [places[0] for role, places in found.items() if not role.startswith(_TIME)]
    for at, row in enumerate(rows[start:], start):
        is_timed = may_be_time(cell_at(row, times[0])) if times else any(_clocks_in(row))
        if is_timed and (
            not values or any(is_number(row[place]) for place in values if place < len(row))
        ):
            yield at


def _header_above(rows: list[Row], skip: int, width: int) -> tuple[Row, list[Row]]:
    """The row above the data that names most columns, and the notes around it."""
    above = [at for at in range(skip) if any(rows[at])][-_HEADER_ROWS:]
    names = {
        at: {cell for cell in rows[at] if cell and not unit_named(cell)}
        for at in above
        if len(rows[at]) >= width
    }
    at = max(names, key=lambda at: (len(names[at]), at), default=skip)
    return rows[at] if at < skip else [], _notes(rows, at, skip)


def _notes(rows: list[Row], header: int, data: int) -> list[Row]:
    """The rows that may give units: those under the header, and those above it that say so or have no label."""
    above = [
        row
        for at, row in enumerate(rows[:header])
        if row and (UNIT.search(row[0]) or (at + 1, row[0]) == (header, ""))
    ]
    # A thermocouple of type K does not read in kelvin.
    return [
        row for row in rows[header + 1 : data] + above[::-1] if row and "typ" not in row[0].lower()
    ]


def _layout(sheet: Sheet, table: _Candidate, wanted: Mapping[str, str]) -> TableLayout:
    rows, header, found = sheet.head(table.separator), table.header, dict(table.found)
    line = table.skip if header else None
    sample = [rows[at] for at in table.data] or rows[table.skip : table.skip + _SAMPLE]
    width = len(header) or max(map(len, sample))
    if _TIME not in found and not table.has_time:
        found[_TIME] = _clock_column(sheet, table, sample)
    elif _TIME in found and not any(heads_time(cell_at(header, place)) for place in found[_TIME]):
        found[_TIME] = _clock_column(sheet, table, sample, otherwise=found[_TIME])
    taken = [places[0] for places in found.values()]
    for places in found.values():
        if len(places) > 1:
            alike = " and ".join(
                f"{quote(cell_at(header, place))} (column {place + 1})" for place in places[:2]
            )
            raise sheet.fault(
                f"{alike} could both be meant. Name one exactly, or as column {places[0] + 1}", line
            )
        if taken.count(places[0]) > 1:
            raise sheet.fault(
                f"column {places[0] + 1} ({quote(cell_at(header, places[0]))}) is asked for twice",
                line,
            )
        if places[0] >= width:
            raise sheet.fault(f"there is no column {places[0] + 1}: the table has {width}", line)
    time = [places[0] for role, places in found.items() if role not in wanted]
    time = [
        place for place in completed(time, header, sample) if place in time or place not in taken
    ] or time
    if max(time) >= width:
        raise sheet.fault(f"its rows have more cells than the {width} headings", line)
    return TableLayout(
        separator=table.separator,
        skip=table.skip,
        width=width,
        header=header,
        notes=table.notes,
        time=time,
        places={role: found[role][0] for role in wanted},
    )


def _clock_column(
    sheet: Sheet, table: _Candidate, sample: list[Row], otherwise: list[int] | None = None
) -> list[int]:
    """The only column that holds clock times. A date and a time of day that complete each other count as one."""
    clocks = [
        place for place in range(max(map(len, sample), default=0)) if any(parts_in(sample, place))
    ]
    if clocks and set(clocks) <= set(completed(clocks[:1], table.header, sample)):
        return clocks[:1]
    if otherwise:
        return otherwise
    cause = "no column is headed t, time or timestamp, and "
    if clocks:
        cause += f"columns {' and '.join(str(place + 1) for place in clocks[:5])} hold clock times"
    else:
        cause += "none holds clock times that can be read"
    free = [place for place in range(len(table.header)) if [place] not in table.found.values()]
    example = cell_at(table.header, place := (clocks or free or [0])[0])
    remedy = (
        f"Name the time column, as in time: {quote(example) if example else f'column {place + 1}'}"
    )
    raise sheet.fault(f"{cause}. {remedy}", table.skip if table.header else None)


def _not_found(sheet: Sheet, names: Mapping[str, str]) -> InputError:
    """Name a missing column, in the row that looks most like the header."""
    nearest: tuple[tuple[int, int], int, Row, dict[str, list[int]]] = (0, 0), 0, [], {}
    for separator in [separator for separator in sheet.separators if separator != " "] or [" "]:
        for line, row in enumerate(sheet.head(separator), start=1):
            words = sum(cell[:1].isalpha() for cell in row)
            found = match(row, {role: [name] for role, name in names.items()}) if words else {}
            if len(found) < len(names) and (len(found), words) > nearest[0]:
                nearest = (len(found), words), line, row, found
    _, line, row, found = nearest
    if not row:
        cause = f"no row of column names is among its first {SHEET_PREAMBLE} lines, or no separator parts them"
        return sheet.fault(f"{cause}. A column can be named by its number too, as in column 2")
    absent = next(name for role, name in names.items() if role not in found)
    others = [cell for at, cell in enumerate(row) if cell and [at] not in found.values()]
    return sheet.fault(
        f"there is no column {quote(absent)}. {suggest(absent, others) if others else ''}".strip(),
        line,
    )
