"""The weighted interval score, coverage, and the flat baseline that scores are relative to."""

import numpy as np

from epiderive.core.results import Floats
from epiderive.numeric.forecasting.forecast import LEVELS

BANDS = {"0.5": (3, 5), "0.8": (2, 6), "0.9": (1, 7), "0.95": (0, 8)}  # the columns of their ends


def weighted_interval_score(quantiles: Floats, observed: Floats) -> Floats:
    """Twice the mean pinball loss, which is the same thing."""
    excess = quantiles - observed[..., None]
    return 2 * (((excess > 0) - LEVELS) * excess).mean(axis=-1)


def coverage(quantiles: Floats, observed: Floats) -> dict[str, float]:
    return {
        band: float(((quantiles[..., low] <= observed) & (observed <= quantiles[..., high])).mean())
        for band, (low, high) in BANDS.items()
    }


def baseline(counts: Floats, horizon: int) -> Floats:
    """The last count, plus the quantiles of all past changes over each horizon and of their negatives."""
    rows = []
    for steps in range(1, horizon + 1):
        changes = counts[steps:] - counts[:-steps] if steps < len(counts) else np.zeros(1)
        rows.append(np.quantile(np.concatenate([changes, -changes]), LEVELS))
    return np.maximum(counts[-1] + np.array(rows), 0)
