"""Rows of a CSV file as a time and numbers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stefan_eqx.errors import InputError, quote
from stefan_eqx.readings.clock import SECOND, parts_shown, read_clock, read_formatted
from stefan_eqx.readings.faults import CellFault
from stefan_eqx.readings.numerals import read_numbers
from stefan_eqx.readings.sheet import Columns

# A logger may write the date and the time of day apart; whichever is named, the other completes it.
COMPANIONS = {"date": ["date", "datum"], "time of day": ["time", "zeit", "uhrzeit"]}


@dataclass(frozen=True)
class Records:
    """The rows that hold a time or a number, with NaN for a cell that holds none."""

    t: np.ndarray
    numbers: dict[str, np.ndarray]
    lines: np.ndarray


class Timeline:
    """Puts clock times on a problem's time axis. Files with dates share one origin: the first such file's."""

    def __init__(self, start: float) -> None:
        self.start = start
        self.origin: float | None = None

    def read(self, path: Path, columns: Columns, time_format: str | None, decimal: str | None) -> Records:
        cells = dict(columns.cells)
        times = _whole_times(cells.pop("time"), cells.pop("date", None), cells.pop("time of day", None))
        on_clock = time_format is not None or _is_clock(times)
        try:
            numbers = read_numbers(cells if on_clock else {**cells, "time": times}, columns.separator, decimal)
            t = self._placed(times, time_format) if on_clock else numbers.pop("time")
            filled = np.any([np.isfinite(column) for column in numbers.values()], axis=0)
            _require_times(times, np.flatnonzero(filled & np.isnan(t)), int(filled.sum()), time_format)
        except CellFault as fault:
            raise InputError(f"{path}, line {columns.lines[fault.row]}: {fault}") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        kept = filled | np.isfinite(t)
        return Records(t[kept], {name: column[kept] for name, column in numbers.items()}, columns.lines[kept])

    def _placed(self, times: list[str], layout: str | None) -> np.ndarray:
        clock, dated = read_clock(times) if layout is None else read_formatted(times, layout)
        if np.isnan(clock).all():
            return clock
        origin = float(np.nanmin(clock))
        if dated:
            origin = self.origin = origin if self.origin is None else self.origin
        return self.start + (clock - origin) / SECOND


def _sample(cells: list[str]) -> list[str]:
    return cells[:: len(cells) // 200 + 1]


def _is_clock(times: list[str]) -> bool:
    with_digits = [cell for cell in _sample(times) if any(map(str.isdigit, cell))]
    return 2 * sum(any(parts_shown([cell])) for cell in with_digits) > len(with_digits)


def _whole_times(times: list[str], dates: list[str] | None, times_of_day: list[str] | None) -> list[str]:
    dates, times_of_day = dates or times, times_of_day or times
    if parts_shown(_sample(dates)) != (True, False) or parts_shown(_sample(times_of_day)) != (False, True):
        return times
    return [f"{day.strip()} {time.strip() or '?'}" for day, time in zip(dates, times_of_day, strict=True)]


def _require_times(times: list[str], untimed: np.ndarray, rows: int, layout: str | None) -> None:
    """A row of totals or a garbled line is skipped. Many unreadable times are a layout that was not understood."""
    garbled = [row for row in untimed if any(map(str.isdigit, times[row]))]
    if len(garbled) > rows / 100 + 1 or len(untimed) == rows > 0:
        row = int((garbled or untimed)[0])
        if layout is not None:
            raise CellFault(row, f"the time {quote(times[row])} does not fit time_format {quote(layout)}")
        raise CellFault(
            row,
            f"the time {quote(times[row])} is neither a number nor a clock time such as 2026-03-14 09:00:00. "
            "Correct it, or state its layout beside the file's name, such as time_format: '%Y%m%d %H%M%S'",
        )
