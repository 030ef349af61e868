"""Made-up recordings of frequency, for the benchmarks that replay one."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def wandering_frequency(folder, seconds):
    """Write a reading for each second, wandering by about 30 mHz round 60 Hz. Return the file."""
    kicks = np.random.default_rng(0).standard_normal(seconds + 1)
    table = pd.DataFrame(
        {
            "time": pd.date_range("2024-01-01", periods=seconds + 1, freq="s"),
            "frequency_hz": (60 + lfilter([0.004], [1, -0.99], kicks)).round(3),
        }
    )
    file = Path(folder) / f"{seconds}.csv"
    table.to_csv(file, index=False)
    return file
