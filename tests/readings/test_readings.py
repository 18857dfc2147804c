"""A log is read as it was meant however it was saved, or else refused with its cause."""

import csv
import io
import json
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from logger_files import DOMAIN, read_log, write_log
from problem_files import SEEDED, refusal

from stefan_eqx import InputError, read_problem
from stefan_eqx.problem.data_files.binning import MOST_ENTRIES
from stefan_eqx.problem.serialisation import to_json
from stefan_eqx.readings import decoding, sheet

CLOCKS = [
    "{:%Y-%m-%d %H:%M:%S}",
    "{:%Y-%m-%dT%H:%M:%S}.000Z",
    "{:%d.%m.%Y %H:%M:%S}",
    "{:%d.%m.%y, %H:%M:%S}",
    "{:%d/%m/%Y %H:%M:%S}",
    "{:%m/%d/%Y %I:%M:%S %p}",
    "{:%d %b %Y %H:%M:%S}",
]


@st.composite
def saved_logs(draw):
    """Draw readings by time and probe, None where the probe failed, and a file that holds them."""
    value = st.integers(-8_999, 89_999).map(lambda hundredths: hundredths / 100)
    truth = {0: (1.5, 2.0)} | draw(
        st.dictionaries(st.integers(1, 400_000), st.tuples(value | st.none(), value))
    )
    separator, mark = draw(st.sampled_from(",;\t")), draw(st.sampled_from(".,"))
    clock, broken = (
        draw(st.sampled_from([None, *CLOCKS])),
        st.sampled_from(["", "NaN", "OPEN", "#N/A", "inf", "1_0"]),
    )
    spell = draw(
        st.sampled_from(
            [str, str.upper, str.lower, " {} ".format, lambda name: name.replace(" ", "")]
        )
    )
    rows = [
        [clock.format(datetime(2026, 3, 30, 22) + timedelta(seconds=time)) if clock else str(time)]
        + [draw(broken) if u is None else str(u).replace(".", mark) for u in readings]
        for time, readings in truth.items()
    ]
    rows = draw(st.permutations(rows + [["", "", ""]] * draw(st.integers(0, 2))))
    rows = (
        [[spell(name) for name in ("Time", "TC 1", "Tiefe ä")]]
        + [["s", "°C", "°C"]] * draw(st.booleans())
        + rows
    )
    order, text = draw(st.permutations(range(3))), io.StringIO(newline="")
    writer = csv.writer(
        text, delimiter=separator, lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"]))
    )
    writer.writerows([["Run 7, 14.03.2026; 20 °C"], []] * draw(st.booleans()))
    writer.writerows([row[column] for column in order] for row in rows)
    return truth, text.getvalue().encode(
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    )


@settings(SEEDED, max_examples=150)
@given(saved_logs())
def test_a_log_reads_the_same_however_it_was_saved(tmp_path, log):
    truth, saved = log
    readings = read_log(tmp_path, saved, time="Time", probes={"Tiefe ä": 0.2, "TC 1": 0.1})
    cells = [
        (x, time, truth[time][probe])
        for probe, x in enumerate((0.1, 0.2))
        for time in sorted(truth)
    ]
    assert list(zip(readings.x, readings.t, readings.u, strict=True)) == [
        c for c in cells if c[2] is not None
    ]
    assert (readings.skipped, readings.probes) == (
        sum(c[2] is None for c in cells),
        ("TC 1", "Tiefe ä"),
    )


@settings(SEEDED, max_examples=150)
@given(
    saved_logs(),
    st.integers(0, 200),
    st.integers(0, 5),
    st.binary(max_size=3) | st.sampled_from([b'"', b":", b"."]),
)
def test_a_damaged_log_is_read_or_refused(tmp_path, log, start, length, patch):
    try:
        readings = read_log(
            tmp_path, log[1][:start] + patch + log[1][start + length :], probes={"TC 1": 0.1}
        )
    except InputError as error:
        assert "log.csv" in str(error)
    else:
        assert (
            np.isfinite(readings.u).all() and 0 <= readings.t.min() <= readings.t.max() <= 400_000
        )


@pytest.mark.parametrize(
    ("text", "options", "times"),
    [
        ("t,A\n2026-03-29T01:30+01:00,1\n2026-03-29T03:30+02:00,2", {}, [0, 3600]),
        ("t,A\n12/04/2026 09:00,1\n13/04/2026 09:00,2", {}, [0, 86400]),
        ("t,A\n04/12/2026 12:30 AM,1\n04/13/2026 12:30 PM,2", {}, [0, 129600]),
        (
            "t,A\n03/04/2026 09:00,1\n04/04/2026 09:00,2",
            {"time_format": "%d/%m/%Y %H:%M"},
            [0, 86400],
        ),
        ("t,A\n20260314 0900,1\nnow,\n20260314 0901,2", {"time_format": "%Y%m%d %H%M"}, [0, 60]),
        ("Date,Time,A\n14.03.2026,23:59:00,1\n15.03.2026,00:01:00,2", {}, [0, 120]),
        ("Date,Time,A\n14.03.2026,23:59:00,1\n15.03.2026,00:01:00,2", {"time": "Date"}, [0, 120]),
        ("t;A\n09:00:01,5;2\n09:00:00;1", {}, [0, 1.5]),
        (
            "t,A\n2026-03-14 09:00,\n2026-03-14 09:01,1\n2026-03-14 09:02,2\n2026-03-1",
            {},
            [60, 120],
        ),
        ("Time (s),A [°C]\n0,1 °C\n# door opened, 5 s, 3\n7,2 °C,,\n", {}, [0, 7]),
        ('"t","A"  \n"0","1"  \n"7","2" ', {}, [0, 7]),
        ("t,T\n0,1\n7,2", {"probes": {"T": 0.1}}, [0, 7]),
        ("t;A\n999;1\n1.200;2", {"decimal": ","}, [999, 1200]),
        ("t;A\n1,125;1\n1,250;2", {}, [1.125, 1.25]),
        ('t,A\n"1,200",1\n"1,300.5",2', {}, [1200, 1300.5]),
        ("t;A\n1 200;1\n1.300,5;2", {}, [1200, 1300.5]),
    ],
)
def test_times_are_read_as_meant(tmp_path, text, options, times):
    readings = read_log(tmp_path, text, **options)
    assert (list(readings.t), list(readings.u)) == (times, [1, 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "t,A\n03/04/2026 09:00,1\n03/04/2026 09:01,2",
            "line 2: '03/04/2026' could have its day or its month first",
        ),
        ("t,A\n03/04/2026 09:00:00,1", "time_format: '%d/%m/%Y %H:%M:%S'"),
        ("t,A\n13/04/2026,1\n04/14/2026,2", "line 3: '04/14/2026' has its month first"),
        ("t,A\n26/03/14,1\n26/03/15,2", "year first or last"),
        ("t,A\n23:59:00,1\n00:01:00,2", "line 3: '00:01:00' may be on another day"),
        ("t,A\n00:01.5,1\n00:02.5,2", "minutes and seconds"),
        ("t,A\n2026-03-14 09:00Z,1\n2026-03-14 09:01,2", "line 3: this time has no UTC offset"),
        ("t,A\n9h00,1\n9h01,2", "line 2: the time '9h00' is neither a number nor a clock time"),
        ("t;A\n999;1,5\n1.200;2,5", "line 3: in 1.200, the '.' could mark decimals or thousands"),
        ('t,A\n0,"1,200"', "decimal: ','"),
        (
            "t,A\n0,1,5\n1,2,5",
            "line 2: this row has 3 cells where 2 columns are expected. Decimal commas",
        ),
        ('t,A,note\n0,1,"open\n1,2,\n', "a quote is not closed"),
        ("A title\nTime;AA\n0;1", "line 2: there is no column 'A'. Did you mean 'AA'?"),
        ("t,A\n0,1\n1;2.5\n", "line 3: this row is not separated by ','"),
        ("t,A,A\n0,1,2", "could both be meant"),
        ("0,1\n1,2", "no row of column names"),
        ("t,A\n", "no row under the column names"),
        ("t,A\n500000,1\n500060,2", "only 0 of 2 readings are within domain.t"),
        ("", "the file is empty"),
        (b"PK\x03\x04", "damaged"),
        ("t,A" + ",b" * 2000, "limit of 1,000 columns"),
        ("t,A" + "\n" * 5_000_001, "limit of 5,000,000 rows"),
    ],
    ids=lambda text: repr(text[:30]),
)
def test_what_is_ambiguous_or_wrong_is_refused(tmp_path, text, message):
    assert message in refusal(write_log(tmp_path, text))


def test_too_many_cells_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sheet, "LIMITS", decoding.FileLimits(cells=5))
    assert "limit of 5 cells" in refusal(write_log(tmp_path, "t,A\n0,1\n1,2\n2,3\n"))


def test_every_reading_is_used_or_counted(tmp_path):
    text = "x,t,u\n0.1,0,1\n#DIV/0!,1,2\n0.1,2,\n0.2,3,4\n0.1,500000,5\n0.1,mean,3\n"
    readings = read_log(tmp_path, text, probes=None, noise=0)
    assert (list(readings.u), readings.skipped, readings.outside, readings.noise) == (
        [1, 4],
        3,
        1,
        0,
    )


def test_readings_that_fill_next_to_none_of_the_span_get_a_warning(tmp_path, caplog):
    read_log(tmp_path, "t,A\n0,1\n300000,2")
    assert not caplog.text
    read_log(tmp_path, "t,A\n0,1\n5000,2")
    assert "same unit" in caplog.text


def test_a_reading_outside_the_domain_is_refused(tmp_path):
    assert "line 3: x = 25 is outside domain.x" in refusal(
        write_log(tmp_path, "x,t,u\n1,0,1\n25,1,2", probes=None)
    )


def test_clock_times_start_at_the_domains_start_and_tables_share_the_clock(tmp_path):
    (tmp_path / "air.csv").write_text("2026-03-14 08:00,0\n2026-03-14 10:00,7200\n")
    changes = {
        "domain": {"x": [0, 2], "t": [100, 200]},
        "boundaries": {"x_min": {"temperature": {"file": "air.csv"}}},
    }
    problem = read_problem(
        write_log(tmp_path, "t,A\n2026-03-14 09:01,2\n2026-03-14 09:00,1", changes)
    )
    assert list(problem.readings.t) == [100, 160]
    assert problem.evaluate(problem.boundaries["x_min"].value, {"t": 160}) == 3660


@pytest.mark.parametrize("layout", ["probes", "few positions", "scattered", "plane"])
def test_a_long_log_is_binned_with_its_weights_whatever_its_order(tmp_path, layout):
    random, count = np.random.default_rng(0), 12_000
    t = np.append(random.uniform(0, 1e5, count - 3000), random.uniform(3e5, 4e5, 3000))
    x = (
        random.choice([0.1, 0.3, 0.7], count)
        if layout == "few positions"
        else random.uniform(0, 2, count)
    )
    x, y = (
        np.full(count, 0.1) if layout == "probes" else x,
        random.uniform(0, 1, count) * (layout == "plane"),
    )
    u = 3 * x + 5 * y + t / 1e5
    options = {"probes": {"u": 0.1} if layout == "probes" else None}
    changes = {"domain": DOMAIN | {"y": [0, 1]}} if layout == "plane" else {}

    def read(order):
        rows = (",".join(map(repr, row)) for row in np.column_stack([x, y, t, u])[order].tolist())
        return read_problem(write_log(tmp_path, "\n".join(["x,y,t,u", *rows]), changes, **options))

    problem = read(np.arange(count))
    assert json.dumps(to_json(read(random.permutation(count)))) == json.dumps(to_json(problem))
    binned = problem.readings
    assert MOST_ENTRIES / 4 < len(binned.u) <= MOST_ENTRIES and binned.total() == count
    if layout in ("probes", "few positions"):
        assert binned.count.sum() == count, "a straight log loses nothing"
    assert binned.u == pytest.approx(
        3 * binned.x + 5 * (binned.y if layout == "plane" else 0) + binned.t / 1e5
    )
    assert not np.any((binned.t > 1e5) & (binned.t < 3e5))
    assert binned.ranges["u"] == (u.min(), u.max())
    if layout in ("probes", "few positions"):
        assert set(binned.x) == set(x)
