"""The speed of a forecast, of a comparison, and of work on two processes."""

import warnings
from concurrent.futures import ThreadPoolExecutor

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


def _both_at_once(work):
    with ThreadPoolExecutor(2) as pool:
        return [future.result() for future in [pool.submit(work), pool.submit(work)]]


def run() -> list[Row]:
    path = public_data("jhu/time_series_covid19_confirmed_global.csv")
    weeks = epiderive.read(path, location="Italy", weekly=True, end="2022-12-10")
    forecast = medians(lambda: epiderive.forecast(weeks, horizon=4).rows, lmfit_on_mauritius(), repeats=51)
    compare = medians(
        lambda: epiderive.compare(path, loss="squares", end=END), lambda: _lmfit_loop(path), repeats=3
    )
    backtest = ANALYZE, "backtest", str(path), "--location=Italy", "--end=2020-12-31", "--history=50"
    one, two = (process(*backtest, "--model=logistic", f"--jobs={jobs}") for jobs in (1, 2))
    shared, alone, side_by_side = medians(two, one, lambda: _both_at_once(one), repeats=1)
    return [
        at_most(f"A forecast on {len(weeks)} weeks, against one lmfit fit", *forecast, 10),
        faster("`compare` by squares, against an lmfit loop", *compare, 1),
        faster("A backtest on two jobs, against one", shared, alone, 1.6),
        Row(
            "The machine's own gain: two such runs of one job at once",
            figure=f"{2 * alone / side_by_side:.3g} ×",
        ),
    ]
