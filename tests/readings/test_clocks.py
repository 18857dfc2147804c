import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from logger_files import DOMAIN, read_log, write_log
from problem_files import refusal

from stefan_eqx import read_problem


def log(*times, heading="t"):
    return "\n".join([f"{heading};A", *(f"{time};{at}" for at, time in enumerate(times))])


def times_read(folder, text, start=None, **options):
    readings = read_log(folder, text, {"domain": DOMAIN | {"start": start}}, **options)
    return [time for _, time in sorted(zip(readings.u, readings.t, strict=True))]


def shown(zone, first, step, count):
    """What a clock in `zone` shows, at even steps from a time in UTC."""
    moments = (datetime(*first, tzinfo=UTC) + timedelta(seconds=step * at) for at in range(count))
    return [f"{moment.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M:%S}" for moment in moments]


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("12/31/99 11:59:00 PM", "01/01/00 12:00:00 AM", 60),
        ("31/12/24 23:59", "01/01/25 00:00", 60),
        ("02.13.25 23:59", "02.14.25 00:00", 60),
        ("02.03.25 23:59", "03.03.25 00:00", 60),
        ("14.3.2026 9.59.00", "14.3.2026 10.00.00", 60),
        ("Sat, 14 Mar 2026 11:59 a.m.", "Sat, 14 Mar 2026 12:00 p.m.", 60),
        ("2026-03-14 23:59", "2026-03-14 24:00", 60),
        ("2026-03-14 09:00:00:250", "2026-03-14 09:00:01:000", 0.75),
        ("2026-11-01 01:59 EDT", "2026-11-01 01:00 EST", 60),
        ("1773478800", "1773478860.5", 60.5),
        ("1773478800000", "1773478860250", 60.25),
        ("23:59:00", "24:00:00", 60),
        ("23:59:00", "1 day, 0:00:00", 60),
        ("0.23:59:00", "1.00:00:00.5", 60.5),
    ],
)
def test_a_clock_is_read(tmp_path, first, second, seconds):
    assert times_read(tmp_path, log(first, second)) == [0, seconds]


def test_a_heading_may_say_that_minutes_come_first(tmp_path):
    assert times_read(tmp_path, log("00:10", "75:10.5", heading="Time (mm:ss)")) == [0, 4500.5]


def test_pm_counts_beside_the_code_for_24_hours(tmp_path):
    text = log("03/04/26 11:00 AM", "03/04/26 01:00 PM")
    assert times_read(tmp_path, text, time_format="%d/%m/%y %H:%M %p") == [0, 7200]


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["02/03/25 11:00:00 PM", "02/04/25 01:00:00 AM"], 7200),
        (["2/3/2025 23:00:00:250", "2/4/2025 01:00:00:750"], 7200.5),
        (["03-02-2025T23:00+01:00", "04-02-2025T01:00+01:00"], 7200),
        (["03/02/2025 23:00", "04/02/2025"], 3600),
        (["02.03.25 23:00:00.5", "02.04.25 01:00:00"], 7199.5),
        (["26/03/14 23:00", "26/03/15 01:00"], 7200),
        (["26.03.14 23:00", "26.03.15 01:00"], 7200),
        (["Mon 02/03/25 23:00", "Tue 02/04/25 01:00"], 7200),
        (["00:01,5", "01:02,5"], 61),
    ],
)
def test_the_format_that_a_refusal_offers_first_reads_the_file(tmp_path, cells, seconds):
    offered = re.search("time_format: '(.*?)'", refusal(write_log(tmp_path, log(*cells))))[1]
    assert times_read(tmp_path, log(*cells), time_format=offered) == [0, seconds]


@pytest.mark.parametrize("step", [600, 1800, 3600])
@pytest.mark.parametrize(
    ("zone", "first"),
    [
        ("Europe/Berlin", (2026, 10, 24, 22)),
        ("America/Denver", (2026, 11, 1, 5)),
        ("Australia/Sydney", (2026, 4, 4, 13)),
    ],
)
def test_the_repeated_hour_is_unfolded(tmp_path, caplog, zone, first, step):
    cells = shown(zone, first, step, 6 * 3600 // step)
    assert times_read(tmp_path, log(*cells)) == list(range(0, 6 * 3600, step))
    assert "daylight saving" in caplog.text
    if cells != sorted(cells):
        assert "does not tell the two apart" in refusal(write_log(tmp_path, log(*sorted(cells))))


def test_a_clock_that_goes_back_or_stalls_draws_a_warning(tmp_path, caplog):
    cells = shown("UTC", (2026, 6, 1, 0), 600, 20)
    read_log(tmp_path, log(*cells, *cells[14:]))
    assert "its clock goes back on line 22" in caplog.text
    read_log(tmp_path, log(0, 1200, 0, 1200))
    assert "4 rows have only 2 different time(s)" in caplog.text


def test_the_skipped_hour_must_be_told_from_a_gap(tmp_path):
    text = log(*shown("Europe/Berlin", (2026, 3, 29, 0), 1800, 4))
    assert "line 4: the clock jumps by an hour on 2026-03-29" in refusal(write_log(tmp_path, text))
    assert times_read(tmp_path, text, time_zone="Europe/Berlin") == [0, 1800, 3600, 5400]
    assert times_read(tmp_path, text, time_zone="UTC") == [0, 1800, 7200, 9000]


@pytest.mark.parametrize("first", [(2026, 3, 29, 0), (2026, 10, 25, 0)])
def test_a_clock_that_never_changes_is_left_alone(tmp_path, caplog, first):
    cells = shown("UTC", first, 1800, 14)
    cells[4:6] = cells[5], cells[4]
    assert sorted(times_read(tmp_path, log(*cells))) == list(range(0, 14 * 1800, 1800))
    assert "repeats an hour" not in caplog.text


@pytest.mark.parametrize(
    ("text", "start", "options"),
    [
        (log("2026-03-14 09:05"), "2026-03-14 09:00:00", {}),
        (log("2026-03-14T09:05+01:00"), "2026-03-14 09:00", {}),
        (log("2026-03-14T09:05+01:00"), "2026-03-14T08:00Z", {}),
        (log("2026-03-14 03:05", heading="Date Time, GMT-05:00"), "2026-03-14 09:00+01:00", {}),
        (log("2026-03-29 03:04"), "2026-03-29 01:59", {"time_zone": "Europe/Berlin"}),
        (log("1773479100"), "2026-03-14 10:00+01:00", {}),
        (log("09:05:00"), "2026-03-14 09:00", {}),
        (log("2026-03-14 09:05"), "09:00", {}),
        (log("300"), "2026-03-14 09:00", {}),
    ],
)
def test_clock_times_count_from_the_stated_start(tmp_path, text, start, options):
    assert times_read(tmp_path, text, start, **options) == [300]


def test_unix_times_keep_their_place_on_an_axis_of_unix_time(tmp_path):
    domain = {"domain": DOMAIN | {"t": [1773478800, 1773478900]}}
    for text in log(1773478830, 1773478860), log(1773478830000, 1773478860000):
        assert list(read_log(tmp_path, text, domain).t) == [1773478830, 1773478860]


@pytest.mark.parametrize(
    ("first", "second", "warns"),
    [
        (log("2026-03-14 09:05"), log("14.03.2026 09:00"), False),
        (log("09:05:00"), log("09:00:00"), False),
        (log("2026-03-14 10:05", heading="Time (GMT+2)"), log("2026-03-14T08:00Z"), False),
        (log("2026-03-14 09:05", heading="Time, GMT-05:00"), log("2026-03-14 09:00"), True),
    ],
)
def test_files_share_a_clock_that_starts_at_the_earliest_of_all(
    tmp_path, caplog, first, second, warns
):
    (tmp_path / "b.csv").write_text(second)
    files = [{"file": "log.csv", "probes": {"A": 0.1}}, {"file": "b.csv", "probes": {"A": 0.2}}]
    for listed in files, files[::-1]:
        assert list(
            read_problem(write_log(tmp_path, first, {"measurements": listed})).readings.t
        ) == [300, 0]
    assert ("time_zone" in caplog.text) == warns


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            log(*(f"2026-03-14 {hour}:30" for hour in (11, 12, 1, 2))),
            {},
            "line 4: '2026-03-14 1:30' follows 12",
        ),
        (log("2026-03-29 02:30"), {"time_zone": "Europe/Berlin"}, "skip this time"),
        (
            log("2026-03-29 02:30"),
            {"time_zone": "Berlin"},
            "time_zone: 'Berlin' is not a time zone",
        ),
        (log("31.12 23:00", "01.01 01:00"), {"time_format": "%d.%m %H:%M"}, "in another year"),
        (log(2026031409, 2026031410), {}, "state time_format"),
        (log(2603140930, 2603141000), {}, "state time_format"),
        (log("59:30", "00:30"), {"time_format": "%M:%S"}, "in another hour"),
        (
            log(0),
            {"changes": {"domain": DOMAIN | {"start": "03/04/2026"}}},
            "domain.start: expected a date",
        ),
    ],
)
def test_a_clock_that_could_be_misread_is_refused(tmp_path, text, options, message):
    assert message in refusal(write_log(tmp_path, text, **options))
