import pytest
from logger_files import SI, read_log, write_log
from problem_files import refusal

from stefan_eqx import read_problem
from stefan_eqx.readings.units import unit_in_heading


@pytest.mark.parametrize(
    ("quantity", "symbol", "headings"),
    [
        (
            "temperature",
            "°F",
            [
                "Temp, °F (LGR S/N: 1)",
                "TC1 (*F)",
                "TC1 [degF]",
                "AirTempF",
                "temp_f",
                "tmpf",
                "T ºF",
                "T ℉",
            ],
        ),
        (
            "temperature",
            "°F",
            ["TC1_degF", "Air in Fahrenheit", "T (Â°F)", "T (\ufffdF)", "101 (F)", "T (Deg. F)"],
        ),
        ("temperature", "K", ["T / K", "T_K", "A (K)", "kelvin"]),
        (
            "temperature",
            None,
            [
                "F",
                "Probe F",
                "TC1 (Type K)",
                "h (W/m2/K)",
                "h (BTU/h ft2 °F)",
                "Temp",
                "Grad Floor",
            ],
        ),
        (
            "time",
            "min",
            ["t/min", "Time (min)", "minutes", "Elapsed minutes since start", "time_min"],
        ),
        ("time", "ms", ["millis", "Time [ms]", "t_ms"]),
        ("time", None, ["t", "Time", "Date/Time", "timestamp"]),
        ("length", "cm", ["depth_cm", "x (cm)", "Depth, cm", "depth in cm"]),
        ("length", None, ["s", "m", "depth"]),
    ],
)
def test_a_heading_shows_its_unit(quantity, symbol, headings):
    assert {
        heading: getattr(unit_in_heading(heading, quantity), "symbol", None) for heading in headings
    } == dict.fromkeys(headings, symbol)


def test_probes_that_are_lettered_have_no_unit(tmp_path):
    assert list(read_log(tmp_path, "t,Temp E,Temp F\n0,1,2", SI, probes={"Temp F": 0.1}).u) == [2]


def test_columns_and_clocks_are_converted_to_the_problems_units(tmp_path):
    units = {"units": {"length": "mm", "time": "hours", "temperature": "kelvin"}}
    readings = read_log(tmp_path, "x (cm),t (min),u (°F)\n0.1,90,-40", units, probes=None)
    assert [*readings.x, *readings.t, *readings.u] == pytest.approx([1, 1.5, 233.15])
    assert list(read_log(tmp_path, "t,A\n09:00,1\n10:30,2", units).t) == [0, 1.5]


def test_without_units_nothing_is_converted_but_another_unit_draws_a_warning(tmp_path, caplog):
    read_log(tmp_path, "t (s),A (°C)\n0,1")
    assert not caplog.text
    readings = read_log(tmp_path, "t (min),A (°F)\n90,50")
    assert [*readings.t, *readings.u] == [90, 50]
    assert (
        "is in min, and is not converted" in caplog.text
        and "is in °F, and is not converted" in caplog.text
    )


def test_a_stated_unit_overrules_the_heading(tmp_path, caplog):
    assert "kelvin, yet falls below 0" in refusal(write_log(tmp_path, "t,A (K)\n0,-5", SI))
    assert list(read_log(tmp_path, "t,A (K)\n0,-5", SI, unit="°C").u) == [-5]
    assert "seems to be in K" in caplog.text


def test_only_tables_of_temperature_are_converted(tmp_path):
    text = "t,air (°F),h (W/m2/K),snow (cm)\n0,50,7,3\n400000,50,7,3"
    tables = {name: {"file": "log.csv", "column": name} for name in ("air", "h", "snow")}
    problem = read_problem(write_log(tmp_path, text, SI | {"tables": tables, "measurements": None}))
    assert [problem.constants[name].values[0] for name in tables] == pytest.approx([10, 7, 3])


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (SI, {"unit": "min"}, "unit: expected a unit of temperature"),
        (SI, {"time_unit": "weeks"}, "time_unit: expected a unit of time"),
        ({"units": {"time": "°C"}}, {}, "units.time: expected a unit such as"),
        (
            {"units": {"temperature": "°Ré"}},
            {"unit": "K"},
            "units.temperature: a file's column cannot be converted",
        ),
    ],
)
def test_a_unit_that_does_not_fit_is_refused(tmp_path, changes, options, message):
    assert message in refusal(write_log(tmp_path, "t,A\n0,1", changes, **options))


@pytest.mark.parametrize(
    ("cells", "used", "codes"),
    [
        ("1 -999 -999.0 7999 -127 -9.9E+37 2", [1, 2], {-9.9e37: 1, -999: 2, -127: 1, 7999: 1}),
        ("20 -60 -127 -196 -9999", [20, -60, -127, -196], {-9999: 1}),
        ("900 999.9 1500 -127", [900, 999.9, 1500], {-127: 1}),
        ("-88 -88.8 -89", [-88, -89], {-88.8: 1}),
    ],
)
def test_fault_codes_are_missing_where_they_lie_far_off(tmp_path, cells, used, codes):
    text = "\n".join(["t,A", *(f"{time},{cell}" for time, cell in enumerate(cells.split()))])
    readings = read_log(tmp_path, text, missing=-88.8)
    assert (list(readings.u), dict(readings.fault_codes), readings.skipped) == (
        used,
        codes,
        sum(codes.values()),
    )


@pytest.mark.parametrize(
    "cell", ["1.5-", "(1.5)", "−1.5", "–1,5", "- 1.5", "'-1.5", '="-1.5"', "-0.15D+01", "(1.5) °C"]
)
def test_negatives_are_read_as_they_are_written(tmp_path, cell):
    assert list(read_log(tmp_path, f"t;A\n0;{cell}\n1;2").u) == [-1.5, 2]


def test_numbers_that_are_not_understood_draw_a_warning(tmp_path, caplog):
    readings = read_log(tmp_path, "t,A\n0,<-40\n1,5 F\n2,3\n3,4", SI)
    assert (list(readings.u), readings.skipped) == ([3, 4], 2)
    assert "2 cell(s) such as '<-40' are not read" in caplog.text
