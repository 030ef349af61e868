"""The same seed gives the traces that the release gave, in both engines."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

HERE = Path(__file__).parent
RELEASE = runpy.run_path(str(HERE / "scenarios.py"))
SIMPY_ONLY = ("own clocks", "a disutility of one's own")
CASES = [
    (name, engine)
    for name in RELEASE["SCENARIOS"]
    for engine in ("simpy", "array")
    if engine == "simpy" or name not in SIMPY_ONLY
]


@pytest.fixture(scope="module")
def released():
    return pd.read_parquet(HERE / "traces.parquet").set_index(["scenario", "column"])["values"]


@pytest.mark.parametrize(("name", "engine"), CASES)
def test_traces_are_as_released(run, released, name, engine):
    result = run(RELEASE["settings_of"](name) | {"engine": engine})
    now = dict(RELEASE["numbers_of"](result))
    assert len(released[name]) > 20
    # A numerical prox turns the last bit, which differs among processors, into about 1e-9.
    tolerance = 1e-7 if "disutility" in name else 1e-9
    for column, then in released[name].items():
        np.testing.assert_allclose(now[column], then, rtol=0, atol=tolerance, err_msg=column)
