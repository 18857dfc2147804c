"""Weather services and loggers have clocks of their own."""

import random
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
from logger_files import DOMAIN, SI, read_log, write_log
from problem_files import refusal, write_problem

from stefan_eqx import read_problem

YEARS = [2000, 2004, 2004, 1991, 1987, 2005, 1996, 1996, 2003, 1994, 2001, 1999]
HOURS = np.arange(0, 8760, 6)
EPW_HEAD = ["LOCATION,Nowhere,XX,,TMY,1,47.0,-95.0,-6.0,400", "DESIGN CONDITIONS,0"]
EPW_HEAD += ["COMMENTS 1,a,b,c,d,e,f,g,h,i,j", "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31"]
# Each has its head, the spelling of a row, the keys that read it, and the hour of its first row.
TYPICAL = {
    "tmy3": (
        ['1,"NOWHERE",XX,-6.0,47.0', "Date (MM/DD/YYYY),Time (HH:MM),Dry-bulb (C)"],
        "{at:%m/%d}/{year},{end:02}:00,{u}",
        {"column": "Dry-bulb"},
        6,
    ),
    "pvgis": (
        ["Latitude (decimal degrees): 47.000", "month,year", "1,2000", "time(UTC),T2m,RH"],
        "{year}{at:%m%d:%H%M},{u},80",
        {"column": "T2m", "time_format": "%Y%m%d:%H%M"},
        0,
    ),
    "offsets": (
        ["time,temp_air"],
        "{year}-{at:%m-%d %H:%M}-07:00,{u}",
        {},
        0,
    ),
    "epw": (
        EPW_HEAD,
        "{year},{at.month},{at.day},{end},60,?9?9,{u},-3.0,80",
        {"column": "column 7", "time_format": "%Y %m %d %H"}
        | {"time": [f"column {n}" for n in (1, 2, 3, 4)]},
        6,
    ),
}


def air(hours):
    return np.round(-10 * np.cos(2 * np.pi * hours / 8760) + 3 * np.sin(np.pi * hours / 12 + 1), 3)


def typical_year(folder, form, domain, keep=lambda rows: rows):
    head, spelling, keys, first = TYPICAL[form]
    rows = []
    for hour in HOURS.tolist():
        at = datetime(2001, 1, 1) + timedelta(hours=hour)
        fields = {"at": at, "year": YEARS[at.month - 1], "end": at.hour + 6}
        rows.append(spelling.format(u=air(hour + first), **fields))
    (folder / "air.csv").write_text("\n".join(head + keep(rows)))
    wall = {"x_min": {"temperature": {"file": "air.csv"} | keys}}
    units = {"time": "h", "temperature": "°C"}
    return write_problem(folder, domain={"x": [0, 2]} | domain, boundaries=wall, units=units)


def wall_at(path, t):
    return read_problem(path).boundaries["x_min"].value({"t": t})


@pytest.mark.parametrize("form", TYPICAL)
@pytest.mark.parametrize("is_shuffled", [False, True])
def test_a_typical_year_is_one_year(tmp_path, caplog, form, is_shuffled):
    def order(rows):
        return random.Random(0).sample(rows, len(rows)) if is_shuffled else rows

    found = wall_at(typical_year(tmp_path, form, {"t": [0, 8760]}, order), HOURS)
    assert found == pytest.approx(air(HOURS + TYPICAL[form][-1]))
    assert "read as one year" in caplog.text and len(caplog.records) == 1


@pytest.mark.parametrize("form", TYPICAL)
def test_a_typical_year_goes_by_the_starts_date_and_repeats(tmp_path, form):
    path, t = typical_year(tmp_path, form, {"t": [0, 17520], "start": "2026-10-01"}), 2 * HOURS
    assert wall_at(path, t) == pytest.approx(air(t + 273 * 24))


def test_a_typical_winter_begins_in_autumn(tmp_path):
    path = typical_year(tmp_path, "pvgis", {"t": [0, 4000]}, lambda rows: rows[1092:] + rows[:360])
    assert wall_at(path, HOURS[:600]) == pytest.approx(air(HOURS[:600] + 273 * 24))


def test_a_typical_year_may_lack_some_days(tmp_path):
    path = typical_year(tmp_path, "pvgis", {"t": [0, 8760]}, lambda rows: rows[:120] + rows[129:])
    assert wall_at(path, HOURS[129:]) == pytest.approx(air(HOURS[129:]))


def without_years(folder, layout, hours, domain, **changes):
    moments = (datetime(2001, 1, 1) + timedelta(hours=hour) for hour in hours.tolist())
    rows = (f"{at:{layout}},{u}" for at, u in zip(moments, air(hours), strict=True))
    (folder / "air.csv").write_text("\n".join(["time,T", *rows]))
    wall = {"x_min": {"temperature": {"file": "air.csv", "time_format": layout}}}
    units = {"time": "h", "temperature": "°C"}
    return write_problem(
        folder, domain={"x": [0, 2]} | domain, boundaries=wall, units=units, **changes
    )


@pytest.mark.parametrize("layout", ["%m-%dT%H:%M", "%d %b %H:%M", "%j %H%M"])
def test_a_year_of_dates_with_no_year_goes_by_the_start_or_the_readings(tmp_path, layout):
    path = without_years(tmp_path, layout, HOURS, {"t": [0, 8760], "start": "2026-10-01"})
    assert wall_at(path, HOURS) == pytest.approx(air(HOURS + 273 * 24))
    (tmp_path / "log.csv").write_text("t,A\n2026-10-01 00:00,1\n2027-09-01 00:00,1")
    readings = {"file": "log.csv", "probes": {"A": 0.1}}
    path = without_years(tmp_path, layout, HOURS, {"t": [0, 8760]}, measurements=readings)
    assert wall_at(path, HOURS) == pytest.approx(air(HOURS + 273 * 24))


def test_months_alone_go_by_the_start(tmp_path):
    hours = 24 * np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
    path = without_years(tmp_path, "%m", hours, {"t": [0, 8760], "start": "2026-10-01"})
    assert wall_at(path, (hours - hours[9]) % 8760) == pytest.approx(air(hours))


def test_a_part_of_a_year_is_not_repeated(tmp_path):
    path = without_years(tmp_path, "%m-%d %H", HOURS[:8], {"t": [0, 100], "start": "2026-01-01"})
    assert "covers t = 0 to 42 h" in refusal(path)


@pytest.mark.parametrize("layout", ["%d.%m. %H:%M", "%j %H:%M"])
@pytest.mark.parametrize("wait", [-1, 0, 1, 4])
@pytest.mark.parametrize(
    "start", ["2026-03-14", "2024-02-27", "2024-03-14", "2025-02-27", "2024-12-28", "2026-12-28"]
)
def test_readings_with_no_year_are_put_in_that_of_the_start(tmp_path, layout, wait, start):
    hours = 24 * wait + np.arange(0, 72, 6)
    moments = (datetime.fromisoformat(start) + timedelta(hours=hour) for hour in hours.tolist())
    text = "\n".join(["t,A", *(f"{at:{layout}},1" for at in moments)])
    domain = DOMAIN | {"start": start, "t": [0, 7e5]}
    readings = read_log(tmp_path, text, {"domain": domain}, time_format=layout)
    assert list(readings.t / 3600) == list(hours[hours >= 0])


@pytest.mark.parametrize("years", [1, 2])
def test_readings_with_no_year_find_theirs_in_a_table_that_has_only_one(tmp_path, years):
    days = (datetime(2025, 7, 1) + timedelta(days=day) for day in range(365 * years))
    (tmp_path / "air.csv").write_text("\n".join(f"{at:%Y-%m-%d},{at.day}" for at in days))
    wall = {"boundaries": {"x_min": {"temperature": {"file": "air.csv"}}}}
    path = write_log(tmp_path, "t,A\n03-14,1\n03-16,1", wall, time_format="%m-%d")
    if years == 1:
        assert wall_at(path, np.array([0, 86400])) == pytest.approx([14, 15])
    else:
        assert "state the start" in refusal(path)


def test_visits_in_different_years_are_no_typical_year(tmp_path):
    text = "t,A\n2020-01-20,1\n2021-02-15,2\n2022-03-14,3"
    readings = read_log(tmp_path, text, {"domain": DOMAIN | {"t": [0, 7e7]}})
    assert list(readings.t / 86400) == [0, 392, 784]


def even_log(start, minutes):
    moments = (start + timedelta(minutes=minutes * i) for i in range(20))
    return "\n".join(["t,A", *(f"{each},1" for each in moments)])


@pytest.mark.parametrize("start", [datetime(2026, 10, 25, 0, 30), datetime(2026, 3, 29, 0, 30)])
@pytest.mark.parametrize(
    ("zone", "minutes"), [("CET", 10), ("Europe/Berlin", 30), ("CET", 60), ("CET", 240)]
)
def test_a_log_that_ignores_its_zones_daylight_saving_is_refused(tmp_path, start, zone, minutes):
    text = even_log(start, minutes)
    assert "time_zone: '+01:00'" in refusal(write_log(tmp_path, text, time_zone=zone))
    assert set(np.diff(read_log(tmp_path, text, time_zone="+01:00").t)) == {60 * minutes}


@pytest.mark.parametrize(
    ("cells", "layout", "hours"),
    [
        ("2022,40,20 2022,40,130 2022,40,2400 2022,41,5", "%Y %j %H%M", [0, 7 / 6, 71 / 3, 23.75]),
        ("-,1112022,5 -,2112022,5", "- %d%m%Y %H", [0, 24]),
        ("2022,-,92330 2022,-,100030", "%Y - %j%H%M", [0, 1]),
        ("-,-,23 -,-,24", "- - %H", [0, 1]),
        ("22,10130,23 22,10130,24 22,10131,1", "%S %y%m%d %H", [0, 1, 2]),
        ("2022,209,235000 2022,210,0 2022,210,1000", "%Y %m%d %H%M%S", [0, 1 / 6, 1 / 3]),
    ],
)
def test_fields_may_lack_their_zeros_and_a_day_may_end_at_24(tmp_path, cells, layout, hours):
    text = "\n".join(["a,b,c,A", *(f"{row},1" for row in cells.split())])
    readings = read_log(tmp_path, text, time=["a", "b", "c"], time_format=layout)
    assert readings.t / 3600 == pytest.approx(hours)


@pytest.mark.parametrize(
    ("times", "start", "hours"),
    [
        ("22:00 23:00 00:00 09:00 20:00 03:00", "2026-01-15 21:00", [1, 2, 3, 12, 23, 30]),
        ("01:00 00:00 23:00", "2026-01-15 23:00", [0, 1, 2]),
        ("00:30 01:30", "2026-01-15 23:30", [1, 2]),
        ("09:00 10:00", "2026-01-15 08:00", [1, 2]),
        ("23:00 01:00", "23:00", [0, 2]),
    ],
)
def test_times_of_day_count_from_the_start_and_may_pass_midnight(tmp_path, times, start, hours):
    text = "\n".join(["t,A", *(f"{each},1" for each in times.split())])
    assert list(read_log(tmp_path, text, {"domain": DOMAIN | {"start": start}}).t / 3600) == hours


@pytest.mark.parametrize(("layout", "count"), [("%H:%M", 60), ("%I:%M %p", 20)])
def test_times_of_day_that_begin_at_midnight_are_no_stopwatchs(tmp_path, caplog, layout, count):
    text = "\n".join(["t,A", *(f"{time(hour % 24):{layout}},{hour}" for hour in range(count))])
    readings = read_log(tmp_path, text, {"domain": DOMAIN | {"start": "2026-01-15 08:00"}})
    assert list(readings.t / 3600) == list(readings.u - 8) and not caplog.text


@pytest.mark.parametrize(
    ("hours", "warning"), [(range(24), "taken to have elapsed"), (range(1, 60), "first day")]
)
def test_times_of_day_that_could_be_placed_otherwise_draw_a_warning(
    tmp_path, caplog, hours, warning
):
    text = "\n".join(["t,A", *(f"{hour % 24}:00,1" for hour in hours)])
    read_log(tmp_path, text, {"domain": DOMAIN | {"start": "2026-01-15 23:00"}})
    assert warning in caplog.text


def test_a_stated_layout_does_not_hide_a_clock_of_twelve_hours(tmp_path):
    text = "\n".join(["t,A", *(f"2026-03-14 {hour}:30,1" for hour in (11, 12, 1, 2))])
    assert "Add AM and PM" in refusal(write_log(tmp_path, text, time_format="%Y-%m-%d %H:%M"))


def test_times_of_day_in_no_order_are_refused_even_with_a_start(tmp_path):
    text = "t,A\n22:00,1\n02:00,1\n23:00,1\n01:00,1"
    assert "Add the date" in refusal(
        write_log(tmp_path, text, {"domain": DOMAIN | {"start": "22:00"}})
    )


@pytest.mark.parametrize("is_dated", [False, True])
def test_a_workbooks_time_may_be_24_hours(tmp_path, is_dated):
    book = openpyxl.Workbook()
    book.active.append(["Date"] * is_dated + ["Time", "A"])
    for row, days in enumerate([0.5, 0.75, 1.0] + [1.25] * (not is_dated), start=2):
        book.active.append([datetime.combine(datetime(2026, 1, 20), time())] * is_dated + [days, 1])
        book.active.cell(row, 1 + is_dated).number_format = "h:mm:ss"
    book.save(tmp_path / "book.xlsx")
    readings = read_log(tmp_path, (tmp_path / "book.xlsx").read_bytes())
    assert list(readings.t / 3600) == [0, 6, 12, 18][: 4 - is_dated]


def labview(header, lead, segments=(2,), mark="."):
    lines = ["LabVIEW Measurement\t", "X_Columns\tNo", "Time\t09:00:00.1", "***End_of_Header***\t"]
    for x0 in segments:
        lines += [
            "",
            "Channels\t2\t",
            "Time\t09:00:00.1\t09:00:00.1\t",
            "Y_Unit_Label\tDeg F\tDeg F\t",
        ]
        lines += [
            f"X0\t{x0}.0E+0\t{x0}.0E+0\t",
            "Delta_X\t0.500\t0.500\t",
            "***End_of_Header***\t\t\t",
        ]
        lines += [header, *(f"{lead}{u}\t7.0" for u in ("33.8", "35.6", "NaN", "37.4"))]
    return "\n".join(lines).replace(".", mark)


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize(("header", "lead"), [("X_Value\tA\tB\tComment", "\t"), ("A\tB", "")])
def test_labviews_times_are_counted_from_its_header(tmp_path, header, lead, mark):
    readings = read_log(tmp_path, labview(header, lead, (2, 4), mark))
    assert list(readings.t) == [2, 2.5, 3.5, 4, 4.5, 5.5]
    assert "X0 and Delta_X" in refusal(write_log(tmp_path, labview(header, lead, (2, 2), mark)))
    converted = read_log(tmp_path, labview(header, lead, mark=mark), SI)
    assert converted.u == pytest.approx([1, 2, 3])


def test_labviews_own_column_of_times_is_kept(tmp_path):
    text = labview("X_Value\tA\tB", "\t").replace("\n\t33", "\n7\t33").replace("\n\t35", "\n9\t35")
    assert list(read_log(tmp_path, text.partition("\n\tNaN")[0]).t) == [7, 9]


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("title", ["7 Site north 47.1 11.2 1900", "Site 7 a b c d e f", "a b"])
def test_no_title_sets_the_width_of_a_table_or_enters_it(tmp_path, title, separator):
    text = f"{title}\n0 a 1 2.5\n60 a 1 3.5\n120 a 1 4.5".replace(" ", separator)
    readings = read_log(tmp_path, text, time="column 1", probes={"column 4": 0.1})
    assert (list(readings.t), list(readings.u)) == ([0, 60, 120], [2.5, 3.5, 4.5])


def test_a_title_of_numbers_does_not_enter_a_table_of_clock_times(tmp_path):
    rows = [f"2026-01-15 0{hour}:00,{32 + 9 * hour}" for hour in range(4)]
    (tmp_path / "air.csv").write_text("\n".join(["7,2026", "1,2,3,4", "time,T (°F)", *rows]))
    wall = {"x_min": {"temperature": {"file": "air.csv"}}}
    path = write_problem(tmp_path, domain=DOMAIN | {"t": [0, 10800]}, boundaries=wall, **SI)
    assert wall_at(path, 3600 * np.arange(4)) == pytest.approx([0, 5, 10, 15])


def test_each_refusal_of_dates_that_are_spelled_as_numbers_names_the_next_key(tmp_path):
    text = "STATION;DATUM;A\n3668;2026011523;1\n3668;2026011524;2"
    assert "time: 'DATUM'" in refusal(write_log(tmp_path, text))
    assert "time_format" in refusal(write_log(tmp_path, text, time="DATUM"))
    assert list(read_log(tmp_path, text, time="DATUM", time_format="%Y%m%d%H").t) == [0, 3600]
