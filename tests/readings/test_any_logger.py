"""Readings written in random combinations of what loggers do are read right, or refused."""

import csv
import io
import random
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
from logger_files import SI
from problem_files import write_problem

from stefan_eqx import InputError, read_problem

DEPTHS = {"TC1": 0.02, "TC2": 0.06}
BERLIN = ZoneInfo("Europe/Berlin")
# Mid-month, early in a month, New Year, and the two nights on which Berlin changes its clocks.
STARTS = [
    (2026, 1, 20, 9),
    (2026, 2, 3, 20),
    (2025, 12, 31, 18),
    (2026, 3, 28, 22),
    (2026, 10, 24, 22),
]
DATES = [
    "%Y-%m-%d",
    "%Y.%m.%d",
    "%d.%m.%Y",
    "%d.%m.%y",
    "%m.%d.%y",
    "%d/%m/%y",
    "%m/%d/%y",
    "%m/%d/%Y",
    "%d-%b-%y",
]
TIMES = [
    "%H:%M:%S",
    "%H:%M",
    "%I:%M:%S %p",
    "%I:%M  %p",
    "%H:%M:%S.000",
    "%H:%M:%S:000",
    "%H.%M.%S",
]
SCALES = {"°C": lambda u: u, "°F": lambda u: 1.8 * u + 32, "K": lambda u: u + 273.15}
SCALES["0.01 °C"] = lambda u: 100 * u
CLOCKS = ["numbers", "unix", "offsets", "local", "local", "split", "split", "hhmm", "of day"]
FAULTS = ["", "NAN", "OPEN", "-999", "-9999", "-7999", "9.9E+37", "-88"]
TITLES = [["Site 7", "north face"], ["101", "Site", *"ABC", "47.1", "11.2", "1900", "0.05", "X"]]
NEGATIVES = ["-{}", "−{}", "–{}", "{}-", "({})", "- {}"]


class Logger:
    """The habits of one logger, and what a user who looked at its file would state."""

    def __init__(self, dice):
        self.dice, pick = dice, dice.choice
        self.stated = {}
        self.clock = pick(CLOCKS)
        self.date, self.time = pick(DATES), pick(TIMES[: 6 if self.clock == "split" else 7])
        self.tick = pick(
            [("s", 1), ("ms", 1e-3), ("min", 60), ("h", 3600)][: 2 if self.clock == "unix" else 4]
        )
        self.unit, self.unit_in = (
            pick(list(SCALES)),
            pick(["({})", ", {} (S/N: 1)", "row", "cells", "key"]),
        )
        self.separator, self.mark, self.negative = pick(",;\t"), pick(".,"), pick(NEGATIVES)
        self.fault = pick([*FAULTS, "-127", "-200", "-512.25"])
        if is_whole := self.unit == "0.01 °C":
            # The small codes would be readings here, and -999 is -9.99 °C.
            self.fault, self.unit_in = pick(FAULTS[:3] + FAULTS[4:7]), pick(["({})", "row", "key"])
        self.has_flags = is_whole and dice.random() < 0.5
        self.last_hour = pick(["0", "2400"])
        self.header = pick(["named", "named", "repeated", "none"])
        self.is_workbook = dice.random() < 0.04

    def times(self, moment, start):
        local = moment.astimezone(BERLIN)
        if self.clock in ("numbers", "unix"):
            seconds = moment.timestamp() - start.timestamp() * (self.clock == "numbers")
            return [f"{seconds / self.tick[1]:.7f}".replace(".", self.mark)]
        if self.clock == "of day":
            return [f"{moment:%H:%M:%S}"]
        if self.clock == "hhmm":
            if self.last_hour == "2400" and f"{moment:%H%M}" == "0000":
                return f"{moment - timedelta(days=1):%Y %j} 2400".split()
            return [str(int(part)) for part in f"{moment:%Y %j %H%M}".split()]
        if self.clock == "offsets":
            return [local.isoformat()]
        parts = [local.strftime(self.date), local.strftime(self.time)]
        return parts if self.clock == "split" else [" ".join(parts)]

    def value(self, u):
        if np.isnan(u):
            return self.fault
        if self.has_flags:
            return f"{100 * u:+06.0f},1"
        digits = f"{abs(SCALES[self.unit](u)):.4f}".replace(".", self.mark)
        return (self.negative if SCALES[self.unit](u) < 0 else "{}").format(
            digits
        ) + f" {self.unit}" * (self.unit_in == "cells")

    def write(self, path, start, moments, columns):
        """Write a log, and return what a problem file states of it.

        `columns` holds each probe's readings, or under None a depth and a reading for each row.
        """
        dice, stated = self.dice, {"file": path.name, "missing": [-88] * (self.fault == "-88")}
        headings = {
            "split": ["Date", "Time"],
            "numbers": [f"Time ({self.tick[0]})"],
            "unix": ["timestamp"],
            "hhmm": ["Year", "Day", "HHMM"],
        }.get(self.clock, [dice.choice(["Date Time", "", "Zeit"])])
        headings, first = ["Scan", *headings], len(headings) + 1
        suffix = (
            f" {self.unit_in}".replace(" ,", ",").format(self.unit) if "{}" in self.unit_in else ""
        )
        names = ["depth (cm)", "Temp"] if None in columns else list(columns)
        headings += [
            name if "cm" in name else ("Temp" if self.header == "repeated" else name) + suffix
            for name in names
        ]
        if None in columns:
            self.header = "named"
            cells = [[f"{100 * x:g}", self.value(u)] for x, u in columns[None]]
        else:
            cells = [list(map(self.value, row)) for row in zip(*columns.values(), strict=True)]
        rows = [
            [str(100 + at), *self.times(moment, start), *cells[at]]
            for at, moment in enumerate(moments)
        ]
        rows = rows[:: dice.choice([1, 1, -1])]
        for row in (
            rows[: dice.choice([0, 3])] if self.header != "none" and self.separator != "," else ()
        ):
            row.append("Logger details")
        above = [dice.choice(TITLES), []] * dice.randrange(2)
        if self.header != "none":
            above += [headings] + [
                [""] * (len(headings) - len(names)) + [self.unit] * len(names)
            ] * (self.unit_in == "row")
        rows = above + rows + [[], ["End of file", "OK"]] * dice.randrange(2)
        numbers = [f"column {first + at + 1}" for at in range(len(names))]
        if None in columns:
            stated["columns"] = {"x": "depth", "u": dice.choice(["Temp", numbers[1]])}
        else:
            called = names if self.header == "named" else numbers
            stated["probes"] = {
                name: DEPTHS[probe] for name, probe in zip(called, names, strict=True)
            }
        if self.header == "none" and self.clock in ("numbers", "unix"):
            stated |= {"time": "column 2", "time_unit": self.tick[0]}
        if self.clock == "hhmm":
            stated |= {"time": [f"column {n}" for n in (2, 3, 4)], "time_format": "%Y %j %H%M"}
        if self.unit_in == "key" or (self.header == "none" and self.unit_in != "cells"):
            stated["unit"] = self.unit
        self._save(path, rows)
        return stated

    def _save(self, path, rows):
        if self.is_workbook:
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(
                    [float(c) if re.fullmatch(r"-?\d+(\.\d+)?", c) else c for c in row]
                )
            return book.save(path)
        text = io.StringIO()
        csv.writer(text, delimiter=self.separator).writerows(rows)
        return path.write_bytes(
            text.getvalue().encode(self.dice.choice(["utf-8", "utf-8-sig", "utf-16"]))
        )


def trial(folder, seed):
    """Whether the files were read at once. If not, the refusal's own remedy must read them."""
    dice = random.Random(seed)
    start, step = (
        datetime(*dice.choice(STARTS), tzinfo=UTC),
        dice.choice([600, 1800, 3600, 4 * 3600]),
    )
    t = step * np.arange(24.0)
    moments = [start + timedelta(seconds=seconds) for seconds in t]
    u = {name: np.array([round(dice.uniform(-30, 10), 2) for _ in t]) for name in DEPTHS}
    u["TC2"][dice.sample(range(len(t)), 2)] = np.nan
    logger, form = Logger(dice), dice.choice(["wide", "wide", "long", "apart"])
    if form == "long":
        pairs = [(DEPTHS[name], u[name][at]) for at in range(len(t)) for name in DEPTHS]
        files = [logger.write(folder / "log", start, np.repeat(moments, 2), {None: pairs})]
    else:
        groups = [u] if form == "wide" else [{name: u[name]} for name in DEPTHS]
        files = [
            logger.write(folder / f"log{at}", start, moments, group)
            for at, group in enumerate(groups)
        ]
    remedies = {"time_format": f"{logger.date} {logger.time}", "time_zone": "Europe/Berlin"}
    remedies["decimal"], domain = ".", {"x": [0, 2], "t": [0, t[-1].item()]}
    if logger.clock == "of day":
        domain["start"] = f"{start:%Y-%m-%d %H:%M}"
    for attempt in range(4):
        try:
            path = write_problem(folder, domain=domain, measurements=files, **SI)
            readings = read_problem(path).readings
            break
        except InputError as error:
            [key] = [key for key in remedies if key in str(error)] or [str(error)]
            offered = [
                layout
                for layout in re.findall(r"time_format: '(.*?)'", str(error))
                if logger.date in layout
            ]
            files = [
                file | {key: offered[0] if key == "time_format" else remedies[key]}
                for file in files
            ]
            assert attempt < 3, error
    truth = [
        (x, time, value)
        for name, x in DEPTHS.items()
        for time, value in zip(t, u[name], strict=True)
    ]
    found = np.column_stack([readings.x, readings.t, readings.u])
    np.testing.assert_allclose(
        found, [row for row in truth if not np.isnan(row[2])], atol=1e-3, err_msg=str(seed)
    )
    assert (readings.skipped, readings.outside) == (2, 0)
    return attempt == 0


def test_any_combination_gives_the_same_readings_or_a_refusal_with_a_remedy(tmp_path):
    at_once = [trial(tmp_path, seed) for seed in range(300)]
    assert 0.65 < np.mean(at_once) < 1


def typical_trial(folder, seed):
    """A run of months, each from a year of its own or from none, in any layout and order."""
    dice = random.Random(seed)
    step, first = dice.choice([6, 12, 24]), dice.choice([0, 0, 8, 9, 10])
    months = [(first + at) % 12 + 1 for at in range(dice.choice([6, 9]) if first else 12)]
    years = dict(zip(months, dice.sample(range(1976, 2021), len(months)), strict=True))
    opening = datetime(2001, months[0], 1)
    moments = [opening + timedelta(hours=hours) for hours in range(0, 8760, step)]
    moments = [at for at in moments if at.month in months]
    ends_hours, separator = dice.random() < 0.5, dice.choice(",;\t")
    layout = dice.choice(["%m/%d/%Y %H:%M", "%Y%m%d:%H%M", "%Y %m %d %H", "%d.%m.%Y %H:%M"])
    has_years = bool(first) or dice.random() < 0.6
    if not has_years:
        layout = dice.choice(["%m/%d %H:%M", "%d %b %H", "%m%d%H"])
    zone = dice.choice(["", "", "-07:00", "+09:00"]) * has_years
    u = [round(dice.uniform(-30, 10), 1) for _ in moments]
    rows = []
    for at, value in zip(moments, u, strict=True):
        hour = f"{at.hour + step * ends_hours:02}"
        stamp = at.replace(year=years[at.month]).strftime(layout.replace("%H", hour))
        rows.append(f"{stamp}{f' {zone}' * bool(zone)}{separator}{value}")
    rows = dice.choice([rows, rows[::-1], dice.sample(rows, len(rows))][: 2 + has_years])
    title = separator.join(dice.choice(TITLES))
    (folder / "air.csv").write_text("\n".join([title, f"time{separator}T2m", *rows]))
    table = {"file": "air.csv", "column": "T2m", "time_format": layout + " %z" * bool(zone)}
    start = {}
    if skipped := dice.choice([0, dice.randrange(len(u) - 2)]):
        at = moments[skipped] + timedelta(hours=step * ends_hours)
        start["start"] = f"{at.replace(year=dice.randrange(2020, 2030)):%Y-%m-%d %H:%M}"
        u = u[skipped:] + u[:skipped] * (not first)
    t = step * np.arange(len(u))
    path = write_problem(
        folder,
        domain={"x": [0, 2], "t": [0, t[-1].item()]} | start,
        boundaries={"x_min": {"temperature": table}},
        units={"time": "h", "temperature": "°C"},
    )
    found = read_problem(path).boundaries["x_min"].value({"t": t})
    np.testing.assert_allclose(found, u, atol=1e-9, err_msg=str(seed))


def test_any_typical_year_is_read_as_one(tmp_path):
    for seed in range(40):
        typical_trial(tmp_path, seed)


def labview_trial(folder, seed):
    """Segments of readings with no times, which are counted from each segment's header."""
    dice = random.Random(seed)
    separator, mark = dice.choice([("\t", "."), ("\t", ","), (",", ".")])
    interval, lead = dice.choice([0.001, 0.25, 1, 60]), dice.choice([[], [""]])
    rows, t, u = [["LabVIEW Measurement", ""], ["***End_of_Header***", ""]], [], []
    for segment in range(dice.randint(1, 3)):
        x0, count = interval * (40 * segment + dice.randrange(10)), dice.randint(2, 30)
        readings = [round(dice.uniform(-30, 10), 2) for _ in range(count)]
        rows += [[], ["Channels", "2"], ["X0", *[f"{x0:.10E}"] * 2]]
        rows += [["Delta_X", *[f"{interval:f}"] * 2], ["***End_of_Header***", "", ""]]
        rows += [["X_Value"] * len(lead) + ["Flow", "TC1"]]
        rows += [[*lead, "7.500000", f"{value:f}"] for value in readings]
        t, u = [*t, *(x0 + interval * np.arange(count))], u + readings
    text = dice.choice(["\n", "\r\n"]).join(map(separator.join, rows)).replace(".", mark)
    (folder / "run.lvm").write_bytes(text.encode())
    stated, domain = {"file": "run.lvm", "probes": {"TC1": 0.02}}, {"x": [0, 2]}
    path = write_problem(folder, domain=domain | {"t": [0, 120 * interval]}, measurements=stated)
    readings = read_problem(path).readings
    np.testing.assert_allclose([readings.t, readings.u], [t, u], atol=1e-9, err_msg=str(seed))


def test_any_labview_file_without_times_is_counted_out(tmp_path):
    for seed in range(60):
        labview_trial(tmp_path, seed)
