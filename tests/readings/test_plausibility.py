"""What is impossible is left out, what is ambiguous is refused, and its remedy then works."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from logger_files import DOMAIN, SI, read_log, write_log
from problem_files import FRONT, LIQUID, refusal, write_problem

from stefan_eqx import read_problem
from stefan_eqx.problem.file.reader import read_with_summaries

WEATHER = np.round(-5 + 8 * np.sin(np.arange(101) / 3), 1)


def column(values, heading="A", step=4000):
    return "\n".join([f"t,{heading}", *(f"{step * i},{u:g}" for i, u in enumerate(values))])


def as_table(folder, text, changes=SI, is_named=False, **keys):
    (folder / "air.csv").write_text(text, encoding="utf-8")
    table = {"file": "air.csv"} | keys
    stated = {"tables": {"air": table}} if is_named else {}
    stated["boundaries"] = {"x_min": {"temperature": "air" if is_named else table}}
    return write_problem(folder, domain=DOMAIN, **stated, **changes)


def as_readings(folder, text, changes=SI, **keys):
    return write_log(folder, text, changes, **keys)


def as_named_table(folder, text, changes=SI, **keys):
    return as_table(folder, text, changes, is_named=True, **keys)


def values_in(path):
    problem = read_problem(path)
    return problem.readings.u if problem.readings else problem.boundaries["x_min"].value.values


ANY_USE = pytest.mark.parametrize("use", [as_readings, as_table, as_named_table])


@ANY_USE
@pytest.mark.parametrize(
    ("fault", "reason"),
    [(code, f"fault code {code}") for code in (-200, -273.15, 99.9, 999, 999.99, -99)]
    + [(-311.7, "below absolute zero")],
)
def test_an_impossible_temperature_is_left_out_and_counted(tmp_path, use, fault, reason):
    is_faulty = np.isin(np.arange(101), [7, 8, 50])
    path = use(tmp_path, column(np.where(is_faulty, fault, WEATHER)))
    assert list(values_in(path)) == list(WEATHER[~is_faulty])
    [summary] = read_with_summaries(path)[1]
    assert summary.columns[1].skipped == {reason: 3}


def test_a_column_that_is_wholly_a_fault_code_gives_no_reading(tmp_path, caplog):
    text = "t,A,B\n" + "\n".join(f"{4000 * i},{u},-200" for i, u in enumerate(WEATHER))
    readings = read_log(tmp_path, text, SI, probes={"A": 0.1, "B": 0.2})
    assert list(readings.u) == list(WEATHER) and dict(readings.fault_codes) == {-200: 101}
    assert "'B' has no reading" in caplog.text


def test_what_only_looks_like_a_code_is_kept(tmp_path):
    assert list(values_in(as_table(tmp_path, "0,1\n1,-200\n400000,-200"))) == [1, -200, -200]
    for bath in [99.9] * 12, [20, 99.9], [*range(20, 90, 5), 99.9]:
        assert list(values_in(as_readings(tmp_path, column(bath, step=20_000)))) == bath
    nitrogen = np.round(np.linspace(0, -200, 101))
    assert list(values_in(as_readings(tmp_path, column(nitrogen, "A (°C)")))) == list(nitrogen)
    tenths = column([10, -200, -127, -9999], "A (0.1 °C)")
    assert values_in(as_readings(tmp_path, tenths)) == pytest.approx([1, -20, -12.7])
    (tmp_path / "q.csv").write_text(column(np.where(WEATHER > 2, -200, WEATHER)))
    wall = {"x_min": {"heat_flux": {"file": "q.csv"}}}
    assert values_in(write_problem(tmp_path, domain=DOMAIN, boundaries=wall)).min() == -200


@ANY_USE
@pytest.mark.parametrize(
    ("written", "unit"),
    [(WEATHER + 273.15, "K"), (10 * WEATHER, "0.1 °C"), (100 * WEATHER, "0.01 °C")],
)
def test_another_unit_is_refused_with_the_key_that_settles_it(tmp_path, use, written, unit):
    text = column(written)
    assert f"unit: {unit}" in refusal(use(tmp_path, text))
    assert values_in(use(tmp_path, text, unit=unit)) == pytest.approx(WEATHER)
    if written.min() > -273:
        assert values_in(use(tmp_path, text, unit="°C")) == pytest.approx(written)


@ANY_USE
@pytest.mark.parametrize("shift", [0, 20])
def test_celsius_in_a_problem_in_kelvin_is_refused(tmp_path, use, shift):
    stated = {"phases": [LIQUID | {"initial": 275}], "front": FRONT | {"temperature": 273.15}}
    stated |= {"boundaries": {"x_min": {"temperature": 280}}} if use is as_readings else {}
    path = use(tmp_path, column(WEATHER + shift), stated | {"units": {"temperature": "K"}})
    assert "unit: °C" in refusal(path)


@ANY_USE
def test_a_wild_value_draws_a_warning_and_plain_weather_none(tmp_path, use, caplog):
    values_in(use(tmp_path, column(WEATHER)))
    values_in(use(tmp_path, column(np.round(2 * WEATHER))))
    assert not caplog.text
    values_in(use(tmp_path, column(np.where(np.arange(101) == 9, 850, WEATHER)), unit="°C"))
    assert "line 11" in caplog.text and "missing: [850]" in caplog.text


@pytest.mark.parametrize("use", [as_table, as_named_table])
def test_a_table_with_one_wild_value_is_refused_until_that_is_settled(tmp_path, use):
    is_wild = np.isin(np.arange(101), [9, 40])
    text = column(np.where(is_wild, 850, WEATHER))
    assert "missing: [850]. If it is right, state unit: °C" in refusal(use(tmp_path, text))
    assert list(values_in(use(tmp_path, text, missing=[850]))) == list(WEATHER[~is_wild])
    stepped = np.where(np.arange(101) > 50, 850 + WEATHER, WEATHER)
    assert values_in(use(tmp_path, column(stepped))) == pytest.approx(stepped)


@pytest.mark.parametrize(
    ("heading", "note", "values"),
    [
        ("A (0.1 °C)", "", [3.5, -11]),
        ("A [1/10 degC]", "", [3.5, -11]),
        ("A (°C x 10)", "", [3.5, -11]),
        ("A (°C x 0.1)", "", [3.5, -11]),
        ("A [10^-1 °C]", "", [3.5, -11]),
        ("A [10⁻¹ °C]", "", [3.5, -11]),
        ("A (tenths of degrees C)", "", [3.5, -11]),
        ('"A (0,1 °C)"', "", [3.5, -11]),
        ("A", "24-28 A : mean temperature in 0.1 &#176;C\n", [3.5, -11]),
        ("A", "# A = Temperatuur (in 0.1 graden Celsius) op 1.50 m\n", [3.5, -11]),
        ("A", "Units: 0.1 °C\n", [3.5, -11]),
        ("A (°C)", "B : in 0.1 °C\n", [35, -110]),
        ("A (top of ice)", "A : temperature of ice\n", [35, -110]),
        ("A (0.1 m) (°C)", "", [35, -110]),
        ("A (°C ±0.1 °C)", "", [35, -110]),
    ],
)
@pytest.mark.parametrize("changes", [SI, {}])
def test_a_scale_is_taken_from_the_heading_or_its_legend(tmp_path, heading, note, values, changes):
    readings = read_log(tmp_path, note + column([35, -110], heading), changes)
    assert readings.u == pytest.approx(values)


def test_a_scale_beside_decimals_is_their_resolution(tmp_path):
    assert list(read_log(tmp_path, column([3.5, -11], "A (0.1 °C)"), SI).u) == [3.5, -11]


@ANY_USE
def test_tenths_that_were_averaged_are_questioned(tmp_path, use, caplog):
    means = WEATHER + 5.025
    text = column(10 * means, "A (0.1 °C)")
    assert "unit: 0.1 °C" in refusal(use(tmp_path, text))
    assert values_in(use(tmp_path, text, unit="0.1 °C")) == pytest.approx(means)
    assert not caplog.text
    # A test of thermal cycling has such a range too.
    assert values_in(use(tmp_path, column(10 * means))) == pytest.approx(10 * means)
    assert "unit: 0.1 °C" in caplog.text


@pytest.mark.parametrize("layout", ["%Y%m%d", "%y%m%d", "%y%m%d%H"])
def test_dates_without_hyphens_are_not_taken_for_numbers(tmp_path, layout):
    days = (datetime(2026, 1, 10) + timedelta(days=day) for day in range(40))
    text = "\n".join(["t,A", *(f"{at:{layout}},1" for at in days)])
    year = SI | {"domain": DOMAIN | {"t": [0, 3e7]}}
    assert f"time_format: '{layout}'" in refusal(write_log(tmp_path, text, year))
    assert list(read_log(tmp_path, text, year, time_format=layout).t / 86400) == list(range(40))
    assert read_log(tmp_path, text, year, time_unit="s").t[0] == int(text.split()[1][:-2])


@ANY_USE
def test_a_midnight_under_the_wrong_date_draws_a_warning(tmp_path, use, caplog):
    hours = (datetime(2026, 1, 10) + timedelta(hours=hour) for hour in range(1, 140))
    values_in(use(tmp_path, dated(f"{at - timedelta(hours=1):%F} {at:%R}" for at in hours)))
    assert "goes back on line 25" in caplog.text


def test_a_table_may_repeat_its_rows_but_not_lack_its_hours(tmp_path, caplog):
    rows = [f"2026-01-{day},{-day}" for day in range(10, 20)]
    assert len(values_in(as_table(tmp_path, "\n".join(3 * rows)))) == 10 and not caplog.text
    days = [f"2026-01-{day}" for day in range(10, 20) for _ in range(4)]
    assert "all at midnight" in refusal(as_table(tmp_path, dated(days)))


@pytest.mark.parametrize(
    "cells",
    [
        ["-0042,1", "+0013,5", "+9999,9", "+0000,A"],
        ["-42,1", "13,1", "9999,9", "0,1", "1,1", "2,1", "3,1"],
    ],
)
def test_a_flag_after_a_comma_is_not_taken_for_decimals(tmp_path, cells):
    text = "\n".join(["t,A", *(f'{i},"{cell}"' for i, cell in enumerate(cells))])
    assert "column 2 'A'" in refusal(write_log(tmp_path, text))
    readings = read_log(tmp_path, text, decimal=".", unit="0.1 °C")
    assert readings.u[:3] == pytest.approx([-4.2, 1.3, 0]) and readings.skipped == 1


def test_flags_of_two_kinds_are_seen_between_any_separators(tmp_path):
    cells = [f"{round(10 * u):+05},{'15'[i % 2]}" for i, u in enumerate(WEATHER)]
    text = "\n".join(["t\tA", *(f"{4000 * i}\t{cell}" for i, cell in enumerate(cells))])
    assert "quality flag" in refusal(write_log(tmp_path, text))
    assert read_log(tmp_path, text, decimal=".", unit="0.1 °C").u == pytest.approx(WEATHER)
    decimals = text.replace(",1", ",3", 20).replace(",5", ",8", 20)
    assert read_log(tmp_path, decimals, SI, unit="°C").u[0] == -50.3


@pytest.mark.parametrize(
    ("layout", "step", "count"), [("%H%M", 600, 14), ("%H%M%S", 10, 40), ("%H%M", 3600, 70)]
)
def test_times_of_day_without_colons_are_not_taken_for_numbers(tmp_path, layout, step, count):
    moments = [datetime(2026, 1, 10, 9) + timedelta(seconds=step * i) for i in range(count)]
    text = "\n".join(["date,time,A", *(f"{at:%F},{int(at.strftime(layout))},1" for at in moments)])
    assert f"time_format: '{layout}'" in refusal(write_log(tmp_path, text))
    readings = read_log(tmp_path, text, time=["date", "time"], time_format=f"%Y-%m-%d {layout}")
    assert list(readings.t) == list(range(0, step * count, step))
    assert read_log(tmp_path, text, SI, time_unit="s").t.max() in (1110, 90630, 2300)


@pytest.mark.parametrize(
    "times",
    [[*range(0, 60, 5), 100], [*range(0, 60, 10), *range(100, 500, 50)], range(0, 2400, 100)],
)
def test_round_numbers_are_no_times_of_day(tmp_path, times):
    text = "\n".join(["t,A", *(f"{each},1" for each in times)])
    assert list(read_log(tmp_path, text).t) == list(times)


def test_a_day_may_be_repeated_for_each_probe_or_trial(tmp_path):
    rows = [f"{hour},{x},1" for x in (0.1, 0.2, 0.3) for hour in range(24)]
    assert len(read_log(tmp_path, "\n".join(["t,x,u", *rows]), probes=None).t) == 72
    trials = [f"{hour},1" for hour in range(25)] * 3
    assert len(read_log(tmp_path, "\n".join(["t,A", *trials])).t) == 75


def dated(moments):
    return "\n".join(["t,A", *(f"{each},{WEATHER[i % 101]}" for i, each in enumerate(moments))])


HOURS = [datetime(2026, 1, 10) + timedelta(hours=i) for i in range(113)]


def test_a_clock_that_was_not_yet_set_does_not_start_the_time(tmp_path, caplog):
    text = dated([datetime(2000, 1, 1), datetime(2000, 1, 1, 1), *HOURS])
    assert "start: 2026-01-10 00:00:00" in refusal(write_log(tmp_path, text))
    readings = read_log(tmp_path, text, {"domain": DOMAIN | {"start": "2026-01-10 00:00:00"}})
    assert (len(readings.t), readings.outside) == (112, 3) and "jumps from 2000" in caplog.text


def test_a_table_is_not_bridged_over_a_long_gap_in_silence(tmp_path, caplog):
    text = dated(HOURS[:30] + HOURS[60:])
    assert "longest_gap: 111600" in refusal(as_table(tmp_path, text))
    assert len(values_in(as_table(tmp_path, text, longest_gap=111600))) == 83 and not caplog.text
    assert "no value between" in refusal(as_table(tmp_path, text, longest_gap=7200))
    values_in(as_table(tmp_path, dated(HOURS[:30] + HOURS[40:])))
    assert "no value between t = 104400 and 144000" in caplog.text


def test_a_unit_that_is_only_mentioned_above_the_table_is_questioned(tmp_path, caplog):
    text = "All temperatures are in tenths of a degree Celsius\n" + column([35, -11], step=300_000)
    assert "unit: 0.1 °C" in refusal(write_log(tmp_path, text))
    assert list(read_log(tmp_path, text, SI, unit="°C").u) == [35, -11] and not caplog.text
    text = "Time (s) Temp (°F)\n0 33.8\n400000 35.6"
    read_log(tmp_path, text, SI, time="column 1", probes={"column 2": 0.1})
    assert "mentions °F" in caplog.text


def test_a_table_that_ends_in_faults_is_not_blamed_on_its_times(tmp_path):
    assert "have no value" in refusal(as_table(tmp_path, column([*WEATHER[:-1], -9999])))
    assert "time_unit" in refusal(as_table(tmp_path, column(WEATHER[:-1])))
