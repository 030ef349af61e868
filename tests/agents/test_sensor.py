"""The meter's low-pass filter."""

import numpy as np
import pytest
from scipy.signal import lfilter

EARLY_LOSS = {"duration_s": 10, "events.0.at_s": 1, "events.1.at_s": 5, "controller.rho": "auto"}


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_the_low_pass_is_a_first_order_filter_of_the_noisy_reading(run, engine):
    idle = EARLY_LOSS | {"fleet.capacity_mw": 0, "fleet.count": 3, "engine": engine}
    raw, smooth = (
        run(idle | {"sensor.filter_s": filter_s}).loads.query("load == 1").measured_hz - 60
        for filter_s in (0, 0.3)
    )
    pole = np.exp(-0.1 / 0.3)
    assert smooth.to_numpy() == pytest.approx(lfilter([1 - pole], [1, -pole], raw), abs=1e-12)


def test_auto_gains_count_the_filter_as_lag(run):
    def rho(overrides):
        return run(EARLY_LOSS | overrides).summary.controller["rho"]

    assert rho({"sensor.filter_s": 0.3}) == pytest.approx(rho({"fleet.classes": [{"lag_s": 0.3}]}))
    assert rho({"sensor.filter_s": 0.3}) < rho({}) / 3
