from datetime import UTC, datetime, time

import pandas as pd
import pytest
from pydantic import ValidationError

from loadside import Scenario, simulate
from loadside.basics.errors import InputError
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.recordings import reading as recordings
from loadside.scenarios.schema.from_files import RecordingEvent

CELLS = ["50", "49.9", "49.8", "49.7", "0", "", "49.4", "49.5"]
TIMES = pd.date_range("2019-08-09 23:59:40+01:00", periods=8, freq="10s")


def event(cells=CELLS, times=TIMES, **settings):
    text = "time,f\n" + "".join(f"{t},{f}\n" for t, f in zip(times, cells, strict=True))
    return RecordingEvent(file=InputFile("f.csv", text.encode()), **settings)


@pytest.mark.parametrize(
    ("start", "end"),
    [
        (10, 30),
        (time(23, 59, 50), "0:00:10"),
        ("2019-08-09 23:59:50", datetime(2019, 8, 10, 0, 0, 10)),
        (datetime(2019, 8, 9, 22, 59, 50, tzinfo=UTC), "30"),
    ],
)
def test_a_window_is_seconds_or_times_on_the_files_clock(start, end):
    window = event(start=start, end=end)
    measured, warnings = window.resolve(50, 100)
    assert measured.time_s.tolist() == [0, 10, 20]
    assert measured.frequency_hz.tolist() == [49.9, 49.8, 49.7]
    assert (window.length_s(50), warnings) == (20, [])


def test_a_window_may_start_between_samples():
    measured, _ = event(start="23:59:45", end=20).resolve(50, 100)
    assert measured.time_s.tolist() == [0, 5, 15]
    assert measured.frequency_hz == pytest.approx([49.95, 49.9, 49.8])


def test_a_gap_is_refused_unless_it_may_be_bridged_or_is_never_reached():
    with pytest.raises(InputError, match=r"gap of 30 s from 30 s \(.*00:00:10.*max_gap_s = 30"):
        event(max_gap_s=29).resolve(50, 100)
    measured, warnings = event(max_gap_s=30).resolve(50, 100)
    assert measured.time_s.tolist() == [0, 10, 20, 30, 60, 70]
    assert "interpolated, not measured" in warnings[0]
    assert event().resolve(50, 30)[0].time_s[-1] == 30


def test_a_frozen_meter_is_not_replayed_as_if_it_were_live():
    cells = [50, 49.9, 49.8] + [49.5] * 30 + [49.9, 50]
    with pytest.raises(InputError, match="frozen meter"):
        event(cells, range(35)).resolve(50, 100)
    measured, _ = event(cells, range(35), max_gap_s=30).resolve(50, 100)
    assert measured.time_s.tolist() == [0, 1, 2, 3, 33, 34]


def test_a_meter_that_dies_is_bridged_at_its_last_true_reading():
    measured, _ = event([50, 49.99, 49.98] + [40] * 30, range(33), max_gap_s=30).resolve(50, 100)
    assert measured.frequency_hz.tolist() == [50, 49.99, 49.98, 49.98]


def test_a_gap_that_rounded_times_make_names_the_mend():
    with pytest.raises(InputError, match=r"times repeat.*interval_s"):
        event([50, 50, 49.9, 49.8, 49.7, 49.7], [0, 1, 2, 2, 3, 4]).resolve(50, 100)


def test_the_grid_settles_deviations_and_must_match_hertz():
    measured, _ = event([12, -30], [0, 1]).resolve(60, 100)
    assert measured.frequency_hz.tolist() == [60.012, 59.97]
    with pytest.raises(InputError, match=r"around 50 Hz, not 60 Hz.*grid\.nominal_hz"):
        event().resolve(60, 100)


def test_a_time_that_a_clock_change_repeats_is_not_guessed():
    times = pd.date_range("2019-10-27 00:00Z", periods=8, freq="20min").tz_convert("Europe/London")
    with pytest.raises(InputError, match="shows at both 1200 s"):
        event(times=times, start="01:20").length_s(50)
    assert event(times=times, start="02:00").length_s(50) == 1200


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"start": 30, "end": 10}, "start before end"),
        ({"end": 71}, "runs from 0 s"),
        ({"start": "12:00"}, "runs from 0 s"),
        ({"start": "12:00", "times": range(8)}, "no clock times"),
    ],
)
def test_a_window_outside_the_file_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        event(**settings).length_s(50)


@pytest.mark.parametrize("start", ["noon", -1, float("nan"), True])
def test_a_start_that_is_no_time_is_refused(start):
    with pytest.raises(ValidationError, match="give seconds into the file"):
        event(start=start)


def test_the_file_is_parsed_once(monkeypatch):
    window = event([50.03, 50.02], [0, 1])
    window.length_s(50)
    monkeypatch.delattr(recordings, "read_frequency")
    assert window.resolve(50, 1)[0].frequency_hz.tolist() == [50.03, 50.02]


def test_a_start_outside_the_file_says_how_its_dates_were_read(tmp_path):
    file = tmp_path / "march.csv"
    file.write_text("time,f\n01/03/2016 12:00:00,50.01\n01/03/2016 12:00:01,49.99\n")
    event = {"kind": "recording", "file": str(file), "start": "2016-01-03 12:00:00"}
    with pytest.raises(InputError, match=r"within that\. .* was read day first"):
        simulate(Scenario.load("paper", {"grid.nominal_hz": 50, "events": [event]}))
