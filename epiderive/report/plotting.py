"""The colours and the axis styles that the figures share."""

from typing import TYPE_CHECKING, Any

from epiderive.core.errors import shortened
from epiderive.report.formats.inline import printable

if TYPE_CHECKING:
    from epiderive.data.series import Series

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = PALETTE = (
    *("#0072B2", "#D55E00", "#009E73"),
    *("#CC79A7", "#E69F00", "#56B4E9"),
)
INK, GREY = "#222222", "#b5b5b5"
DASHES = ("-", "--", "-.", ":")


def label(text: str) -> str:
    """Users' text for a plot. Matplotlib would leave a label that starts with _ out of the legend."""
    return "\u200b" * text.startswith("_") + shortened(printable(text), 60)


def counts_axis(axes: Any, text: str) -> None:
    axes.set_ylabel(label(text))
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")


def log_axis(axes: Any, text: str, side: str = "y") -> None:
    """A logarithmic axis with plain labels, since the style leaves mathematics unparsed."""
    axes.set(**{f"{side}scale": "log", f"{side}label": label(text)})
    axis = getattr(axes, f"{side}axis")
    axis.set_major_formatter(lambda value, _: f"{value:,.0f}" if 1 <= value < 1e9 else f"{value:g}")
    axis.set_minor_formatter(lambda value, _: f"{value:g}" if _within_a_decade(axis) else "")


def _within_a_decade(axis: Any) -> bool:
    low, high = axis.get_view_interval()
    return bool(high < 12 * low)


def time_axis(axes: Any, series: "Series", t: Any) -> Any:
    """Where days t fall on an axis that shows dates if the series has them."""
    import numpy as np

    if series.origin is None:
        axes.set_xlabel("day")
        return t
    return np.datetime64(series.origin) + np.round(np.asarray(t) * 86_400).astype("timedelta64[s]")
