"""The forecast benchmark: weekly Johns Hopkins counts, one to four weeks ahead."""

import numpy as np
from joblib import Parallel, delayed

import epiderive
from benchmarks.measuring import Row, public_data, target
from benchmarks.robustness import countries
from epiderive.data.series import take

LEVELS = np.array([0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975])
WEEKS_SEEN = range(27, 130, 2)
LOGISTIC = {"model": "logistic", "loss": "squares"}


def interval_score(quantiles, count):
    """By its definition, so that none of the scoring is epiderive's own."""
    total = abs(count - quantiles[4]) / 2
    for low, high, alpha in zip(quantiles[:4], quantiles[:4:-1], 2 * LEVELS, strict=False):
        total += alpha / 2 * (high - low) + max(low - count, 0) + max(count - high, 0)
    return total / 4.5


def _weekly(series):
    new = np.maximum(epiderive.read(series, weekly=True).new, 0)
    return epiderive.read((7 * np.arange(len(new)), new), counts="new")


def _scores(series, options):
    """For each forecast: its score, the baseline's, and whether the 90 % band held."""
    new, scores = series.new, []
    for seen in [seen for seen in WEEKS_SEEN if new[seen - 1] >= 100]:
        for steps, row in enumerate(
            epiderive.forecast(take(series, slice(seen)), horizon=4, **options).rows, start=1
        ):
            quantiles, count, changes = (
                list(row["quantiles"].values()),
                new[seen - 1 + steps],
                new[steps:seen] - new[: seen - steps],
            )
            flat = np.maximum(new[seen - 1] + np.quantile(np.append(changes, -changes), LEVELS), 0)
            scores.append(
                (
                    interval_score(quantiles, count),
                    interval_score(flat, count),
                    quantiles[1] <= count <= quantiles[7],
                )
            )
    return np.reshape(scores, (-1, 3))


def _summary(scores):
    scores = [table for table in scores if len(table)]
    relative = np.exp(np.mean([np.log(table[:, 0].sum() / table[:, 1].sum()) for table in scores]))
    return relative, np.concatenate(scores)[:, 2].mean(), len(scores)


def _other_diseases():
    influenza = {"location": "Deutschland", "where": "Altersgruppe=00+"}
    for label, name, options in [
        ("Influenza, Germany, weekly", "formats/germany_rki_influenza_isoweeks_extract.tsv", influenza),
        (
            "Ebola, Sierra Leone, weekly",
            "outbreaks/ebola_sierraleone_2014.csv",
            {"date_column": "date_of_onset", "weekly": True},
        ),
        ("Ebola 1976, daily to 14 days", "outbreaks/ebola_1976.csv", {"horizon": 14}),
        ("Influenza 1918, daily to 14 days", "outbreaks/R0_Germany1918.csv", {"horizon": 14}),
    ]:
        result = epiderive.backtest(public_data(name), **options)
        yield Row(label, f"{result.relative_wis:.3f}; {result.coverage['0.9']:.1%}", "", "`backtest`")


def run() -> list[Row]:
    large = [series.location for series in countries() if series.cumulative[-1] > 500_000]
    rows = []
    for name, measure, most in (("Cases", "confirmed", 0.72), ("Deaths", "deaths", 0.85)):
        weekly = {
            series.location: _weekly(series) for series in countries(measure) if series.location in large
        }
        found = [
            dict(
                zip(
                    weekly,
                    Parallel(-1)(delayed(_scores)(series, options) for series in weekly.values()),
                    strict=True,
                )
            )
            for options in ({}, LOGISTIC)
        ]
        for group, letters in (("all", "AZ"), ("A to L, developed on", "AL"), ("M to Z, held out", "MZ")):
            ours, plain = (
                _summary([table for place, table in scores.items() if letters[0] <= place[0] <= letters[1]])
                for scores in found
            )
            met = target(f"at most {most}; 86 to 94 %", ours[0] <= most and 0.86 <= ours[1] <= 0.94)
            rows.append(
                Row(
                    f"{name}: {group}",
                    *(f"{wis:.3f}; {held:.1%}" for wis, held, _ in (ours, plain)),
                    f"{ours[2]} countries",
                    met,
                )
            )
    return [*rows, *_other_diseases()]
