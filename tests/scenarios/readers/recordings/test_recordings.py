import io
import json
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loadside import read_frequency
from loadside.basics.errors import InputError
from loadside.cli.commands import recording
from loadside.scenarios.readers.files import InputFile

HZ = [50.012, 49.987, 49.5, 48.925, 49.25, 50.0]
TIMES = [datetime(2019, 8, 13, 23, 59, 57) + timedelta(seconds=k) for k in range(6)]


def read(text, **options):
    return read_frequency(InputFile("f.csv", text.encode()), **options)


def written(head, row, times=TIMES, hertz=HZ):
    """A file whose rows are `row`, with each sample in every form that the format asks for."""
    lines = [head]
    for k, (t, f) in enumerate(zip(times, hertz, strict=True)):
        epoch = t.replace(tzinfo=UTC).timestamp()
        forms = {"comma": f"{f:.3f}".replace(".", ","), "mhz": f * 1000, "dev": f - 50}
        forms |= {"devm": (f - 50) * 1000, "pu": f / 50, "excel": epoch / 86400 + 25569}
        forms |= {"centi": f * 100, "of_day": epoch % 86400, "ticks": epoch + 62135596800}
        forms |= {"matlab": epoch / 86400 + 719529}
        lines.append(row.format(t=t, f=f, k=k, epoch=epoch, **forms))
    return "\n".join(lines)


def plain(times=TIMES, hertz=HZ):
    return written("time,f", "{t},{f}", times, hertz)


DIALECTS = {
    "NESO": ("dtm,f", "{t:%Y-%m-%d %H:%M:%S} +0100,{f}"),
    "Fingrid": ("Time,Value", "{t}.000,{f}"),
    "two times": ('"startTime";"endTime";"Taajuus"', '"{t:%Y-%m-%dT%X}.000Z";"{t}Z";{f}'),
    "Swissgrid": ("Datum Zeit;A:f_soll_aktiv [Hz]", "Di. {t:%d.%m.%y %X};{f}"),
    "netztransparenz": ("DATE;TIME;FREQUENCY_[HZ]", "{t:%d.%m.%Y;%X};{comma}"),
    "labelled rows": ("", "{t:%Y/%m/%d, %X}, Frequenz:, {f},"),
    "American": ("Timestamp,Frequency,DST Flag", "{t.month}/{t:%d/%Y %I:%M:%S %p},{f},N"),
    "records": ("C,REPORT\nI,FREQ,1,DATETIME,HZ", 'D,FREQ,1,"{t:%Y/%m/%d %X}",{f}'),
    "fourteen digits": ("HDR,SYSTEM FREQUENCY DATA", "FREQ,{t:%Y%m%d%H%M%S},{f}"),
    "month names": ("f,when", "{f},{t:%d-%b-%y %X} CEST"),
    "in words": ("time,f", '"{t:%A, %B %d, %Y %I:%M:%S %p}",{f}'),
    "spaces": ("date time f", "{t}  {f}"),
    "spaces, one heading for two": ("time f", "{t}  {f}"),
    "spaces and decimal commas": ("", "{t:%d.%m.%Y %X} {comma}"),
    "parts": ("", "{t:%Y,%m,%d,%H,%M,%S}.0,{dev:.3f}"),
    "epoch": ("time,f", "{epoch:.0f},{f}"),
    "epoch ms": ("Zeitpunkt;Frequenz", "{epoch:.0f}000;{f}"),
    "Excel days": ("Time,f", "{excel:.6f},{f}"),
    "absolute mHz": ("time,f", "{t},{mhz:.0f}"),
    "deviation in Hz": ("time,df", "{t},{dev:.3f}"),
    "deviation in mHz": ("time,f\n,mHz", "{t},{devm:.0f}"),
    "per unit": ("time,f", "{t},{pu}"),
    "centihertz": ("time,f", "{t},{centi:.1f}"),
    "a set point": ("Time,Scheduled Frequency (Hz),Actual", "{t},50,{f}"),
    "a time error": ("Time error (s),Timestamp,f", "0.00{k},{epoch:.0f},{f}"),
    "AM or PM apart": ("Date,Time,AM/PM,f", "{t:%m/%d/%Y,%I:%M:%S,%p},{f}"),
    "seconds of the day": ("Date,Seconds,f", "{t:%Y-%m-%d},{of_day:.0f},{f}"),
    "HHMMSS": ("Date,Time,f", "{t:%Y%m%d,%H%M%S},{f}"),
    "a date and parts": ("Date,Hour,Minute,Second,f", "{t:%Y-%m-%d,%H,%M,%S},{f}"),
    "spans": ("MTU,f", "{t:%d.%m.%Y %X} - {t:%d.%m.%Y} 23:59:59,{f}"),
    ".NET ticks": ("Timestamp,f", "{ticks:.0f}0000000,{f}"),
    "MATLAB days": ("Time,f", "{matlab:.8f},{f}"),
    "a logger": ("TOA5,site\nTIMESTAMP,RECORD,Freq\nTS,RN,Hz\n,,Smp", "{t},{k},{f}"),
    "records with two times": (
        "C,X,FREQ,1,2,3\nI,FPP,M,1,INTERVAL,MEASURED,FREQ_HZ",
        "D,FPP,M,1,{t:%Y/%m/%d} 00:05:00,{t:%Y/%m/%d %X},{f}",
    ),
    "unit in each cell": ("time,reading", "{t},{f} Hz"),
    "other columns": ("n,time,V,ROCOF (Hz/s),Nominal Hz,Freq", "{k},{t},230.1,0.1,50,{f}"),
}


@pytest.mark.slow
@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("order", [1, -1])
def test_a_dialect_reads_right_in_either_order(dialect, order):
    table = read(written(*DIALECTS[dialect], TIMES[::order], HZ[::order]), nominal_hz=50).table
    assert table.time.dt.tz_localize(None).tolist() == TIMES
    assert table.time_s.tolist() == [0, 1, 2, 3, 4, 5]
    np.testing.assert_allclose(table.frequency_hz, HZ, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("head", "row", "options"),
    [
        ("time,f", "{t:%X},{f}", {}),
        ("time,f", "{t:%I:%M:%S %p},{f}", {}),
        ("time,f", "{t:%M:%S}.0,{f}", {}),
        ("t (ms),f", "{k}000,{f}", {}),
        ("time,f", "{t:%H%M%S},{f}", {}),
        ("# t f", "{k} {f}", {}),
        ("f", "{f}", {"interval_s": 1}),
        ("f", "{comma}", {"interval_s": 1}),
    ],
)
def test_times_without_dates_run_on_through_midnight(head, row, options):
    table = read(written(head, row), **options).table
    assert table.to_dict("list") == {"time_s": [0, 1, 2, 3, 4, 5], "frequency_hz": HZ}


@pytest.mark.parametrize(
    ("text", "time_s"),
    [
        ("Time,f\n03:00-03:01,50\n03:01-03:02,50.1\n03:02-03:03,50\n", [0, 60, 120]),
        ("Time,f\n03:00-05:00,50\n03:01-05:00,50.1\n03:02-05:00,50\n", [0, 60, 120]),
        ("Time,f\n85958,50\n85959,50.1\n90000,50\n90001,50\n", [0, 1, 2, 3]),
        ("Time,f\n0,50\n1,50.1\n2,50\n150,50\nMin,50\n", [0, 1, 2, 150]),
        ("SOC,FRACSEC,f\n1610975040,500000,50\n1610975041,0,50.1\n", [0, 0.5]),
        ("SOC,FRACSEC,f\n1610975040,8388608,50\n1610975041,0,50.1\n", [0, 0.5]),
        ("Hour,Minute,Second,ms,f\n1,2,3,900,50\n1,2,4,0,50.1\n", [0, 0.1]),
        ("Zeit;f\n2A:59:50;50\n2A:59:55;50\n2B:00:00;50", [0, 5, 10]),
    ],
    ids=range(8),
)
def test_odd_clocks_give_the_true_times(text, time_s):
    assert read(text).table.time_s.tolist() == time_s


def test_frames_workbooks_and_parquet_read_like_text():
    frame, book = pd.DataFrame({"f": HZ}, index=pd.DatetimeIndex(TIMES)), io.BytesIO()
    frame.to_excel(book)
    files = [InputFile("f", data) for data in (book.getvalue(), frame.to_parquet())]
    for source in (frame, frame.f, *files):
        pd.testing.assert_frame_equal(read_frequency(source).table, read(plain()).table)


@pytest.mark.parametrize("start", ["2019-03-31 00:30Z", "2019-10-27 00:30Z"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("told", ["offsets", "names", "option", "nothing"])
def test_a_clock_change_neither_loses_nor_adds_an_hour(start, order, told):
    times = pd.date_range(start, periods=120, freq="min").tz_convert("Europe/Berlin")
    hertz = (50 + np.arange(120) / 1000).round(3).tolist()
    row = "{t:%Y-%m-%d %X" + {"offsets": "%z", "names": " %Z"}.get(told, "") + "},{f}"
    text = written("time,f", row, times[::order], hertz[::order])
    got = read(text, timezone="Europe/Berlin" if told == "option" else None)
    assert got.table.time_s.tolist() == list(range(0, 7200, 60))
    assert got.table.frequency_hz.tolist() == hertz
    if told == "nothing":
        assert "clock change" in got.warnings[0]
    else:
        assert (got.table.time == times).all()
        assert not got.warnings


def test_an_hour_lost_on_an_ordinary_night_is_a_gap():
    times = pd.date_range("2019-03-30 01:57", periods=66, freq="min").delete(range(3, 63))
    assert read(plain(times)).gaps.to_numpy().tolist() == [[120, 3780, "no rows"]]


def test_day_or_month_is_asked_only_where_it_matters():
    def slashed(start, step):
        return written("t,f", "{t:%d/%m/%Y %X},{f}", pd.date_range(start, periods=6, freq=step))

    assert read(slashed("2016-03-01", "s")).summary["duration_s"] == 5
    assert read(slashed("2016-03-01 23:59:58", "s")).summary["end"] == "2016-03-02T00:00:03"
    with pytest.raises(InputError, match=r"--day-first.*day_first"):
        read(slashed("2016-03-01", "D"))
    assert read(slashed("2016-03-01", "D"), day_first=True).summary["interval_s"] == 86400
    assert read(slashed("2016-03-01", "s"), day_first=False).summary["start"][:10] == "2016-01-03"


@pytest.mark.parametrize("cell", ["", "N/A", "0", "-999", "9999", "99.99", "Bad Input", "#DIV/0!"])
def test_a_meter_that_gives_nothing_leaves_a_gap(cell):
    got = read(f"t,f\n0,50.01\n1,{cell}\n2,{cell}\n3,{cell}\n4,49.9\n")
    assert (got.summary["missing"], got.summary["min_hz"], got.summary["max_hz"]) == (
        3,
        49.9,
        50.01,
    )
    assert got.gaps.to_numpy().tolist() == [[0, 4, "no readings"]]


def test_among_deviations_zero_is_a_reading_and_a_sentinel_is_not():
    got = read("t,f60 (mHz)\n0,12\n1,0\n2,-999\n3,9999\n4,-20\n")
    np.testing.assert_equal(got.table.frequency_hz.to_numpy(), [60.012, 60, np.nan, np.nan, 59.98])


def test_a_frozen_meter_is_a_gap_but_a_coarse_or_settled_one_is_not():
    def gaps(hertz):
        return read_frequency(pd.DataFrame({"time_s": range(len(hertz)), "f": hertz})).gaps

    live = 50 + np.random.default_rng(0).normal(0, 0.002, 3000).cumsum()
    frozen = np.r_[live[:100], np.full(60, live[99]), live[160:]]
    assert gaps(frozen.round(4)).to_numpy().tolist() == [[99, 160, "frozen meter"]]
    assert gaps(live.round(2)).empty
    assert gaps(np.full(60, 50)).cause.tolist() == ["frozen meter"]
    assert gaps(np.r_[np.full(60, 50), 49.8 + 0.2 * np.exp(-np.arange(300) / 5)].round(3)).empty


@pytest.mark.parametrize(
    ("first", "between"),
    [(80, [np.nan]), (1, [np.nan] * 30), (80, [50.01]), (80, [50.01, 49.99, 50.02])],
)
def test_one_freeze_does_not_hide_the_next(first, between):
    hertz = [49.98, 50.01, 49.99, 50.02] * 15 + [46] * first + between + [46] * 80
    read = read_frequency(pd.DataFrame({"time_s": range(len(hertz)), "f": hertz}))
    assert read.summary["min_hz"] == 49.98
    assert read.table.frequency_hz[read._good].min() == 49.98


@pytest.mark.parametrize("dead_hz", [40, 49.5])
def test_the_value_that_a_dead_meter_shows_is_not_the_lowest(dead_hz):
    hertz = [49.98, 50.01, 49.99, 50.02] * 15 + [dead_hz] * 40
    got = read_frequency(pd.DataFrame({"time_s": range(100), "f": hertz}))
    assert got.summary["min_hz"] == 49.98
    assert got.gaps.to_numpy().tolist() == [[59, 99, "frozen meter"]]
    assert ("over 10% from nominal" in got.warnings[-1]) == (dead_hz == 40)


def test_nor_is_the_value_to_which_it_faded():
    hertz = [49.98, 50.01] * 30 + [48, 46, 44, 42] + [40] * 30
    assert read_frequency(pd.DataFrame({"time_s": range(94), "f": hertz})).summary["min_hz"] == 42


@pytest.mark.parametrize(("step_s", "unit_s"), [(1, 3600), (10, 3600), (60, 3600), (1, 60)])
def test_hours_or_minutes_with_no_heading_are_not_taken_for_seconds_in_silence(step_s, unit_s):
    got = read("".join(f"{k * step_s / unit_s:.5g},{hertz}\n" for k, hertz in enumerate(HZ)))
    assert "has no unit" in got.warnings[0]
    assert "--interval-s" in got.warnings[0]


def test_the_account_names_columns_units_and_encoding():
    got = read("t (ms),df (mHz),Quality\n0,12,ok\n20,-9,bad\n", nominal_hz=50, encoding="cp1252")
    assert got.summary["notes"] == [
        "f.csv (cp1252): used 't (ms)' as time (in ms), 'df (mHz)' as frequency (a deviation in "
        "mHz). Not used: 'Quality'."
    ]


def test_repeated_and_misplaced_rows_are_mended_with_a_warning():
    got = read("t,f\n0,50\n1,50.1\n1,50.1\n3,49.9\n2,50.2\n4,49.8\n4,49.7\n5,50\n")
    np.testing.assert_equal(got.table.frequency_hz.to_numpy(), [50, 50.1, 50.2, 49.9, np.nan, 50])
    assert "out of order, first at line 6" in got.warnings[0]
    assert "merged: 2, first at line 4" in got.warnings[1]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t,A.F,B.F\n0,60,60.1\n1,59.9,60\n", {}, r"--column \(column.*'A.F', 'B.F'"),
        ("t,df\n0,-12\n1,30\n", {}, r"--nominal-hz \(nominal_hz"),
        ("t,df\n0,-2\n1,3\n", {"nominal_hz": 50}, r"--unit \(unit"),
        ("f\n50\n50.1\n", {}, r"--time-column.*--interval-s"),
        ("t,MW\n0,50\n1,51\n", {}, "no column that is plainly frequency"),
        ("t,Voltage\n0,230\n1,231\n", {"nominal_hz": 50}, "no column that is plainly frequency"),
        (plain(), {"nominal_hz": 60}, "around 50 Hz, not 60 Hz"),
        (plain(), {"nominal_hz": float("nan")}, "positive number"),
        (plain(), {"column": "g"}, "no column 'g'"),
        (plain(), {"timezone": "Mars"}, "no time zone 'Mars'"),
        (plain() + "\n2019-08-14 00:0", {}, "line 8"),
        (plain() + "\n2019-02-30 00:00:03,50", {}, "line 8"),
        (plain().replace("49.5", "49.5.1"), {}, "line 4"),
        (written("time,f", "{t:%d.%m.%Y %H:%M},{f}"), {}, "cut off the seconds"),
        ("Time (cycles),f\n0,60\n1,60.1\n", {}, "counts cycles.*--interval-s"),
        ("Time,f\n130400,60\n130500,60.1\n", {}, "seconds or HHMMSS"),
        ("t;f [mHz]\n0;49.998\n1;50.001\n", {"nominal_hz": 50}, "--unit"),
    ],
    ids=range(17),
)
def test_doubt_or_damage_names_the_option_or_the_line(text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("name", "options", "figures"),
    [
        ("neso_2019-08-09_1s.csv", {}, (540, 0, 1, 48.787, 50.225)),
        ("elexon_2019-08-09_15s.csv", {}, (2877, 0, 15, 48.889, 50.246)),
        ("rte_2016-03-01_10s_gaps.txt", {}, (1081, 90, 10, 49.9587, 50.0626)),
        ("pmu_60hz_event_30sps.csv", {"column": "Bus1.F"}, (1891, 0, 1 / 30, 59.770, 60.015)),
        ("pgf_database_mhz_10s.csv", {"nominal_hz": 50}, (4999, 0, 10, 49.9297, 50.1145)),
    ],
)
def test_published_files_give_their_known_figures(shared, name, options, figures):
    summary = read_frequency(shared / "real/frequency" / name, **options).summary
    keys = ("rows", "missing", "interval_s", "min_hz", "max_hz")
    assert [summary[key] for key in keys] == pytest.approx(figures, rel=1e-8)


def test_the_command_prints_a_summary_or_one_json_object(tmp_path, capsys):
    (file := tmp_path / "f.csv").write_text(plain())
    recording(str(file), as_json=True)
    assert json.loads(capsys.readouterr().out)["min_hz"] == 48.925
    recording(str(file))
    assert "48.9250 Hz at 3 s (2019-08-14 00:00:00)" in capsys.readouterr().out


PIECES = st.sampled_from([*'0129:-/.,; \n"TZ+é', "", "e99", "PM", "nan", "9" * 20, "\n\n"])
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "nominal_hz": st.just(50),
        "column": st.integers(1, 3),
        "time_column": st.integers(1, 3),
        "timezone": st.just("Europe/London"),
        "day_first": st.booleans(),
    },
)


@pytest.mark.slow
@settings(max_examples=200)
@given(st.sampled_from(list(DIALECTS)), st.integers(2, 6), OPTIONS, st.data())
def test_any_damage_gives_a_recording_or_our_error(dialect, rows, options, data):
    text = written(*DIALECTS[dialect], TIMES[:rows], HZ[:rows])
    edit = st.tuples(st.integers(0, len(text)), st.integers(0, 3), PIECES)
    for at, length, piece in data.draw(st.lists(edit, max_size=4)):
        text = text[:at] + piece + text[at + length :]
    with suppress(InputError):
        got = read(text, **options)
        json.dumps(got.summary, allow_nan=False)
        assert (np.diff(got.table.time_s) > 0).all()
        assert 40 <= got.summary["min_hz"] <= got.summary["max_hz"] <= 72
