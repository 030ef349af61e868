from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loadside.basics.errors import InputError
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.series import imbalance_in, series_table
from loadside.scenarios.schema.file_events import SeriesEvent


def read_imbalance(source, columns):
    return imbalance_in(series_table(source, columns), columns)


def file(text):
    return InputFile("s.csv", text.encode())


@pytest.mark.parametrize(
    ("source", "columns"),
    [
        (file("time_s,change_mw\n0,0\n30,-1.5\n"), {}),
        (file("Change (kW);Time (min)\n0;0\n−1500;0,5\n"), {}),
        (file("ms,Loss [W]\n0,0\n30000,-1.5e6\n"), {"time_s": "ms", "change_mw": "loss"}),
        (file("time,change_mw\n2021-01-01 23:59:45,0\n2021-01-02 00:00:15,-1.5\n"), {}),
        (pd.DataFrame({"time_s": [0, 30], "change_mw": [0, -1.5]}), {}),
    ],
)
def test_a_series_takes_its_units_from_its_headings(source, columns):
    np.testing.assert_allclose(read_imbalance(source, columns), [[0, 30], [0, -1.5]])


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("time_s,P\n0,1\n", {}, r"set columns\.change_mw to one of 'time_s', 'P'"),
        ("time_s,change_mw\n0,1\n", {"power": "P"}, "no key 'power'"),
        ("time_s,Change (%)\n0,1\n", {}, "not in W, kW or MW"),
        ("time_s,change_mw\n5,1\n4,2\n", {}, "line 3: time goes back"),
        ("time_s,change_mw\n-5,1\n4,2\n", {}, "line 2: 'time_s' is -5"),
        ("time_s,change_mw\n0,1\n4,\n", {}, "line 3: 'change_mw' is empty"),
    ],
)
def test_a_bad_series_names_the_key_or_the_line(text, columns, message):
    with pytest.raises(InputError, match=message):
        read_imbalance(file(text), columns)


def test_the_event_shifts_the_series_and_warns_if_the_run_misses_it():
    event = SeriesEvent(file=file("time_s,change_mw\n0,0\n5,-2\n"), at_s=20)
    imbalance, warnings = event.resolve(50, 100)
    assert (imbalance.time_s.tolist(), imbalance.change_mw.tolist()) == ([20, 25], [0, -2])
    assert not warnings
    assert "does nothing" in event.resolve(50, 10)[1][0]


@given(st.text('0123,,\n\n.-e" ', max_size=30))
def test_any_rows_give_a_series_or_our_error(rows):
    with suppress(InputError):
        time_s, change_mw = read_imbalance(file("time_s,change_mw\n0,0\n" + rows), {})
        assert np.isfinite([time_s, change_mw]).all()
        assert (np.diff(time_s) >= 0).all()
