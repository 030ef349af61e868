"""Reading a month of frequency at 1 s, and a table of a million loads, against pandas."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import best_times

from loadside import read_frequency
from loadside.scenarios.readers.files import InputFile
from loadside.scenarios.readers.tables.reading import read_table

ROWS = 31 * 86_400


def write_month(path, day_format, separator, decimal):
    days = pd.date_range("2019-08-01", periods=31).strftime(day_format)
    clock = pd.date_range("2019-08-01", periods=86_400, freq="s").strftime("%H:%M:%S").tolist()
    hertz = 50 + np.random.default_rng(0).normal(0, 0.03, (31, 86_400))
    with path.open("w") as file:
        file.write(f"dtm{separator}f\n")
        for day, values in zip(days, hertz.tolist(), strict=True):
            cells = (f"{value:.3f}".replace(".", decimal) for value in values)
            file.writelines(f"{day} {t}{separator}{f}\n" for t, f in zip(clock, cells, strict=True))


def read_loads(path):
    table = read_table(InputFile.read(path))
    return table.text("load"), table.numbers("max_mw"), table.numbers("q")


def compare(label, ours, pandas):
    seconds = best_times(2, ours=ours, pandas=pandas)
    print(f"{label}: {seconds['ours']:.2f} s, {seconds['ours'] / seconds['pandas']:.2f} × pandas")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for label, day, separator, decimal in (
            ("ISO times", "%Y-%m-%d", ",", "."),
            ("day first, decimal commas", "%d/%m/%Y", ";", ","),
        ):
            write_month(path, day, separator, decimal)
            told = {"sep": separator, "decimal": decimal, "date_format": f"{day} %H:%M:%S"}
            compare(
                f"{ROWS:,} rows, {label} (at most 3 ×)",
                partial(read_frequency, path),
                partial(pd.read_csv, path, parse_dates=["dtm"], **told),
            )
        values = np.random.default_rng(0).uniform(0.1, 3, (10**6, 2)).round(3)
        loads = pd.DataFrame(values, columns=["max_mw", "q"]).rename(index="load {}".format)
        loads.to_csv(path, index_label="load")
        compare("1,000,000 loads", partial(read_loads, path), partial(pd.read_csv, path))
