"""The speed of a forecast, of a comparison, and of work on two processes."""

import warnings

import pandas as pd

import epiderive
from benchmarks.fitting import lmfit_on_mauritius
from benchmarks.measuring import ANALYZE, Row, at_most, faster, medians, process, public_data
from benchmarks.outbreaks import lmfit_logistic

END = "2020-06-30"


def _lmfit_loop(path):
    table = pd.read_csv(path).groupby("Country/Region").sum(numeric_only=True).loc[:, "1/22/20":"6/30/20"]
    t = pd.RangeIndex(table.shape[1]).to_numpy(dtype=float)
    with warnings.catch_warnings(action="ignore"):
        return [
            lmfit_logistic(t, row, (row[-1], 10, t[row >= row[-1] / 2][0]))
            for row in table.to_numpy(dtype=float)
            if row.any()
        ]


def run() -> list[Row]:
    path = public_data("jhu/time_series_covid19_confirmed_global.csv")
    weeks = epiderive.read(path, location="Italy", weekly=True, end="2022-12-10")
    forecast = medians(lambda: epiderive.forecast(weeks, horizon=4).rows, lmfit_on_mauritius(), repeats=51)
    compare = medians(
        lambda: epiderive.compare(path, loss="squares", end=END), lambda: _lmfit_loop(path), repeats=3
    )
    backtest = (
        ANALYZE,
        "backtest",
        str(path),
        "--location=Italy",
        "--end=2020-12-31",
        "--history=50",
        "--model=logistic",
    )
    jobs = medians(process(*backtest, "--jobs=2"), process(*backtest, "--jobs=1"), repeats=1)
    return [
        at_most(f"A forecast on {len(weeks)} weeks, against one lmfit fit", *forecast, 10),
        faster("`compare` by squares, against an lmfit loop", *compare, 1),
        faster("A backtest on two jobs, against one", *jobs, 1.6),
    ]
