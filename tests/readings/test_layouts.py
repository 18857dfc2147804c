import io
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pytest
from logger_files import SI, read_log, write_log
from problem_files import refusal

from stefan_eqx import read_problem
from stefan_eqx.readings import decoding

AT, LATER = "2026-03-14 09:00:00", "2026-03-14 09:01:00"
LAYOUTS = {
    "campbell": (
        f'"TOA5","T1","CR1000"\n"TIMESTAMP","RECORD","T1"\n"TS","RN","Deg F"\n"","","Avg"\n'
        f'"{AT}",0,33.8\n"{LATER}",1,35.6',
        {"probes": {"T1": 0.1}},
    ),
    "benchlink, whose notes name the channels too": (
        "Name:,demo\nAcquisition Date:,3/14/2026 8:59:00\n"
        "Channel,Name,Function\n101,,Temp (Type K)\n"
        "Scan,Time,101 <ice> (C),Alarm 101\n"
        "1,3/14/2026 09:00:00:250,1,0\n2,3/14/2026 09:01:00:250,2,0",
        {"probes": {"101": 0.1}},
    ),
    "labview": (
        "LabVIEW Measurement\t\nDate\t2026/03/14\nTime\t09:00:00,5\n"
        "Y_Unit_Label\tKelvin\nX0\t0,0E+0\nDelta_X\t60\n"
        "***End_of_Header***\t\nX_Value\tA\tComment\n0,000000\t274,150000\n60,000000\t275,150000",
        {"time": "X_Value"},
    ),
    "ibutton": (f"Part: DS1922L\n\nDate/Time,Unit,A\n{AT},F,33.8\n{LATER},F,35.6", {}),
    "tomst, with decimal commas": (
        "0;14.03.2026 09:00;4;1,0;5,5;0\n1;14.03.2026 09:01;4;2,0;5,5;0",
        {"probes": {"column 4": 0.1}},
    ),
    "numbers alone": ("0 7 1\n60 7 2", {"probes": {"column 3": 0.1}, "time": "column 1"}),
    "a number under a header": (
        f"Run,5,6\nWhen,T (°F),T (°C)\n{AT},33.8,0\n{LATER},35.6,0",
        {"probes": {"column 2": 1}},
    ),
    "a heading like a number of a column": (
        "t,Column3,Column2\n0,9,1\n60,9,2",
        {"probes": {"column 2": 0.1}},
    ),
    "depths as headings": (f",0.1,0.2\n{AT},1,0.1\n{LATER},2,0.1", {"probes": {"0.10": 0.1}}),
    "T is no time": (f"When,T,A\n{AT},5,1\n{LATER},6,2", {}),
    "headings on two lines": ('"Time\n(min)","A\n(°F)"\n0,33.8\n1,35.6', {}),
    "time before date": (
        "a;b;A\n23:59:30;14.03.2026;1\n00:00:30;15.03.2026;2",
        {"time": ["a", "b"]},
    ),
    "AM and PM apart": ("Date Time Half A\n3/14/2026 12:59:30 PM 1\n3/14/2026 1:00:30 PM 2", {}),
    "a column for each field": (
        "Y,D,HM,A\n2026,73,2359,1\n2026,74,0000,2",
        {"time": ["Y", "D", "HM"], "time_format": "%Y %j %H%M"},
    ),
    "the time, and then its parts": (
        "Date/Time,Day,Time,A\n2026-03-14 23:59,14,23:59,1\n2026-03-15 00:00,15,00:00,2",
        {},
    ),
    "a note on units": (
        "Temperature units: Fahrenheit\nTime unit,min\n\nt,B,A\n0,0,33.8\n1,0,35.6",
        {},
    ),
    "a thermocouple's type": ("Type,K\nt,A\nType,K\n0,1\n60,2", {}),
    "notes above no header": (
        f"Time,08:59:00,\n7,{AT},1\n8,{LATER},2,0\n",
        {"probes": {"column 3": 0.1}},
    ),
    "a spreadsheet's days": ("t,A\n46095.375,1\n46095.3756944444,2", {}),
    "headings that lost their quotes": (f"Time, GMT-05:00,A, °C,B, °C\n{AT},1,5\n{LATER},2,6", {}),
    "joined exports": (f"Time,A,B\n{AT},1,8\nTime,A,B\n{LATER},2,9", {}),
    "a table of events below": (
        f"Time,A\n{AT},1\n{LATER},2\n\nTime,Event\n2026-03-01 08:00:00,armed",
        {},
    ),
    "a footer": ("t;A\n0;1\n60;2\nBattery;good;3,1;V\nExported by the logger", {}),
    "units in the cells": ("t,A\n0 min,33.8°F\n1 min,35.6 °F", {}),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_is_read(tmp_path, name):
    readings = read_log(tmp_path, LAYOUTS[name][0], SI, **LAYOUTS[name][1])
    assert (list(readings.t), list(readings.u)) == ([0, 60], pytest.approx([1, 2]))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,A,B\n0,1,8\nt,B,A\n1,9,2", {}, "line 3: a table with other headings"),
        ("t,A (°C)\n0,1\nt,A (°F)\n1,35", {}, "line 3: a table with other headings"),
        ('t,A,note\n"1",0,5.5,"x"\n"2",60,6.5,"y"', {}, "4 cells where 3"),
        ("t,A,note\n0,1,5,door open", {}, "Decimal commas"),
        ("t;A;B\n14.03.2026;09:00;1;2", {}, "4 cells where 3"),
        (
            f"UTC,Local,A\n{AT},{LATER},1",
            {},
            "columns 1 and 2 hold clock times. Name the time column",
        ),
        (
            "Date,Hour,A\n" + "".join(f"2026-03-14,{hour},1\n" for hour in range(3)),
            {},
            "all at midnight",
        ),
        ("sec,A\n0,1", {}, "as in time: 'sec'"),
        (f"{AT},1", {"probes": {"column 2": 0.1, "column 5": 0.2}}, "there is no column 5"),
        (f"Date,Unit,A\n{AT},C,1\n{LATER},F,35", {}, "line 3: the unit changes to °F"),
        ("t,A\n0,1 °C\n1,35 °F", {}, "line 3: this cell is in °F"),
        ("t,A\n0,1", {"sheet": "Data"}, "has no sheets"),
    ],
    ids=lambda text: repr(text)[:30],
)
def test_a_layout_that_could_be_misread_is_refused(tmp_path, text, options, message):
    assert message in refusal(write_log(tmp_path, text, **options))


def test_a_cell_that_is_absurdly_long_or_large_is_skipped(tmp_path):
    readings = read_log(tmp_path, "t (h),A\n0,1\n1e308,2\n1,3" + " " * 100_000 + "x\n2,4", SI)
    assert (list(readings.u), readings.skipped) == ([1, 4], 2)


def test_with_no_header_the_first_rows_count_though_they_hold_no_reading(tmp_path):
    assert read_log(tmp_path, "0,NAN\n5,1", probes={"column 2": 0.1}, time="column 1").skipped == 1
    assert list(read_log(tmp_path, f"{AT},NAN\n{LATER},1", probes={"column 2": 0.1}).t) == [60]


def saved(**sheets):
    book, raw = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(raw)
    return raw.getvalue()


@pytest.mark.parametrize(
    "times",
    [
        [[datetime(2026, 3, 13, 23, 59)], [datetime(2026, 3, 14)]],
        [[datetime(2026, 3, 13), time(23, 59)], [datetime(2026, 3, 14), time(0, 0)]],
        [[timedelta(hours=23, minutes=59)], [timedelta(hours=24)]],
    ],
)
def test_a_workbook_is_read_from_the_sheet_with_the_columns(tmp_path, times):
    rows = [
        [],
        [None, *["Date", "Time"][-len(times[0]) :], 0.1],
        [None, *times[0], 1.125],
        [None, *times[1], "#N/A"],
    ]
    raw = saved(Notes=[["A", "probe in the ice"]], Data=[*rows, [None, *times[1], "2,5"]])
    readings = read_log(tmp_path, raw, probes={"0.1": 0.1}, decimal=",")
    assert (list(readings.t), list(readings.u), readings.skipped) == ([0, 60], [1.125, 2.5], 1)


def test_a_sheet_is_chosen_by_its_name(tmp_path, caplog):
    raw = saved(First=[["t", "A"], [0, 1]], Second=[["t", "A"], [0, 2]])
    assert list(read_log(tmp_path, raw, sheet="second").u) == [2] and not caplog.text
    assert (
        list(read_log(tmp_path, raw).u) == [1] and "'Second' has these columns too" in caplog.text
    )
    assert "Did you mean 'Second'?" in refusal(write_log(tmp_path, raw, sheet="Secnod"))


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "LIMITS", decoding.FileLimits(size=2_000_000))
    raw = io.BytesIO(saved(Data=[["t", "A"], [0, 1]]))
    with zipfile.ZipFile(raw, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", b" " * 3_000_000)
    assert "unpacks to 3 MB, over the limit of 2 MB" in refusal(write_log(tmp_path, raw.getvalue()))
    understated = raw.getvalue().replace(
        (3_000_000).to_bytes(4, "little"), (3_000).to_bytes(4, "little")
    )
    assert "damaged" in refusal(write_log(tmp_path, understated))


def test_a_workbook_with_a_cell_in_the_far_corner_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ALL90000"] = 1
    book.save(raw := io.BytesIO())
    assert "limit of 750 MB" in refusal(write_log(tmp_path, raw.getvalue()))


@pytest.mark.parametrize(
    ("text", "table"),
    [
        (
            f"Date/Time,Temp (°F),Temp Flag,Sky\n{AT},33.8,,Clear\n{LATER},35.6,,Fog",
            {"column": "Temp"},
        ),
        ("id,minutes,air\n7,0,1\n8,0.5,-9999\n9,1,2", {"column": "column 3", "time": "minutes"}),
        ("14.03.2026;09:00;274,15\n14.03.2026;09:01;275,15", {"unit": "K"}),
        ("Site 7,north face\nt/min,Temp F\n0,33.8\n1,35.6", {}),
        (f"1,{AT}\n2,{LATER}", {}),
        ("air,when\n1,0\n2,1", {"time": "when", "time_unit": "min"}),
    ],
)
def test_a_table_is_one_column_of_any_file(tmp_path, text, table):
    wall = {
        "boundaries": {"x_min": {"temperature": {"file": "log.csv", **table}}},
        "measurements": None,
    }
    problem = read_problem(
        write_log(tmp_path, text, SI | wall | {"domain": {"x": [0, 2], "t": [0, 60]}})
    )
    found = problem.boundaries["x_min"].value
    assert (list(found.times), list(found.values)) == ([0, 60], pytest.approx([1, 2]))


def test_a_wide_table_asks_for_its_column(tmp_path):
    wall = {"boundaries": {"x_min": {"temperature": {"file": "log.csv"}}}, "measurements": None}
    assert "under the key column" in refusal(
        write_log(tmp_path, "t;rain;air\n0;0;1\n400000;0;2", wall)
    )
    wall["boundaries"]["x_min"]["temperature"]["time"] = "t"
    assert "under the key column" in refusal(
        write_log(tmp_path, "rain;air;t\n0;1;0\n0;2;400000", wall)
    )
