"""Starting values for growth curves, taken from the data. Each start is (gain, b, t0) for each wave."""

from itertools import pairwise

import numpy as np

from epiderive.core.results import Floats

_QUARTILES = np.array([0.25, 0.5, 0.75])
_WIDTH = 2 * np.log(3)  # a logistic's interquartile range, in units of b


def _wave(t: Floats, total: Floats, low: int, high: int) -> list[float]:
    """The logistic whose quartiles are those of the cases from row `low` to row `high`."""
    rise = max(total[high] - total[low], 1e-4 * (total[-1] - total[0]))
    early, middle, late = np.interp(total[low] + rise * _QUARTILES, total[low : high + 1], t[low : high + 1])
    return [rise, max(late - early, (t[-1] - t[0]) / len(t) / 2) / _WIDTH, middle]


def one_wave(t: Floats, total: Floats, thorough: bool) -> Floats:
    """As if the wave were whole, or cut before its end or after its start. `total` must not fall."""
    rise, scale, middle = _wave(t, total, 0, len(t) - 1)
    if not thorough:
        shapes = [(1, 0), (1.3, 0.6), (1.6, 1.6), (1.6, 4), (1.4, -1), (1.6, -4)]
        return np.array([(rise, scale * wider, middle + scale * later) for wider, later in shapes])[:, None]
    span = t[-1] - t[0]
    peaks = np.append(t[0] + span * np.linspace(-0.5, 1.5, 13), middle)
    scales = np.append(span * np.geomspace(0.015, 1, 6), scale * np.array([0.3, 1]))
    return np.array([(rise, b, t0) for b in scales for t0 in peaks])[:, None]


def several_waves(t: Floats, total: Floats, waves: int, thorough: bool) -> Floats:
    """Cut the series at its troughs, at equal shares of cases or of time, and at seeded random places."""
    cuts = [_troughs(t, total, waves, width) for width in (0.01, 0.02, 0.04)]
    shares = np.arange(1, waves) / waves
    cuts += [
        np.searchsorted(total, total[0] + shares * (total[-1] - total[0])),
        (shares * len(t)).astype(int),
    ]
    if thorough:
        random = np.random.default_rng(0)
        pool = np.concatenate([_troughs(t, total, waves + 3, 0.015), *cuts])
        cuts += [
            random.choice(np.append(pool, random.integers(len(t), size=waves)), waves - 1, replace=False)
            for _ in range(40)
        ]
    edges = [
        [0, *np.clip(np.sort(rows), 1, len(t) - 2), len(t) - 1] for rows in cuts if len(rows) == waves - 1
    ]
    return np.array([[_wave(t, total, *pair) for pair in pairwise(rows)] for rows in edges])


def _troughs(t: Floats, total: Floats, waves: int, width: float) -> Floats:
    """The rows at the deepest troughs of the smoothed incidence."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    level = np.sqrt(gaussian_filter1d(np.diff(total) / np.diff(t), max(1.0, width * len(t))))
    rows, found = find_peaks(-level, prominence=0)
    return rows[np.argsort(-found["prominences"])[: waves - 1]]
