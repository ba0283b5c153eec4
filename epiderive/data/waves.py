"""Where a series' first wave begins and ends."""

import numpy as np

from epiderive.data.series import Series, take, usual_step

_SMOOTHING_DAYS = 15
_FEWEST_CASES = 100  # a few imported cases and a lull are not a wave


def first_wave(series: Series) -> Series:
    """From the first case to the trough after the first peak.

    The peak is passed once the smoothed incidence has halved. The wave ends at the lowest point before the
    incidence doubles again, or two weeks after it has fallen under 2 % of the peak.
    """
    step = usual_step(series.t)
    half = max(1, int(_SMOOTHING_DAYS / step / 2))
    rows = np.arange(len(series))
    low, high = np.maximum(rows - half - 1, 0), np.minimum(rows + half, len(series) - 1)
    total = np.minimum.accumulate(series.cumulative[::-1])[::-1]
    level = (total[high] - total[low]) / np.maximum(series.t[high] - series.t[low], step)
    peak = np.maximum.accumulate(level)
    start = int(np.argmax(total > 0))
    halved = np.flatnonzero((level < peak / 2) & (total >= min(_FEWEST_CASES, total[-1])))
    if not len(halved):
        return take(series, slice(start, None))
    tail, top = level[halved[0] :], peak[halved[0]]
    rising = np.flatnonzero(tail > 2 * np.minimum.accumulate(tail) + 0.05 * top)
    end = int(np.argmin(tail[: rising[0]])) if len(rising) else len(tail)
    for over in np.flatnonzero(tail < 0.02 * top)[:1]:
        end = min(end, over + 2 * half)
    return take(series, slice(start, halved[0] + end + 1))
