"""`severity`: the case fatality rate, plain and adjusted for the delay to death, and the crude mortality rate."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, chdtri, xlog1py, xlogy

from epiderive.core import arguments
from epiderive.core.errors import InputError
from epiderive.core.results import Array, Estimate, Floats, Result, plain_data
from epiderive.data.lookups import Populations
from epiderive.data.options import PlaceOptions
from epiderive.data.pairs import cases_and_deaths
from epiderive.data.series import Series, require_counts, time_at
from epiderive.numeric.estimating.delays import Gamma, daily, gamma

_RATES = ("cfr", "adjusted_cfr", "cmr")


@dataclass(frozen=True)
class Place:
    """Rates are fractions, and None where they were not asked for. `through_time` has a column per name."""

    location: str | None
    start: Any
    end: Any
    cases: float
    deaths: float
    population: float | None
    cfr: Estimate
    adjusted_cfr: Estimate | None
    cmr: Estimate | None
    through_time: Mapping[str, Array]
    _t: Floats
    _cases: Series
    _deaths: Series


@dataclass(frozen=True, kw_only=True, eq=False)
class Severity(Result):
    """`rows` has each place. The three rates here are those of the first."""

    _document = "severity"
    level: float
    delay: Gamma | None
    cfr: Estimate
    adjusted_cfr: Estimate | None
    cmr: Estimate | None
    rows: tuple[Place, ...]

    def _table(self) -> list[dict[str, Any]]:
        tables = [(place.location, plain_data(place.through_time)) for place in self.rows]
        return [
            {"location": name, **dict(zip(table, row, strict=True))}
            for name, table in tables
            for row in zip(*table.values(), strict=True)
        ]


def severity(
    series: Any = None,
    *,
    deaths: Any = None,
    deaths_column: str | None = None,
    location: str | Iterable[str] | None = None,
    population: float | None = None,
    populations: Any = None,
    delay_mean: float | None = None,
    delay_sd: float | None = None,
    level: float = 0.95,
    **reading: Unpack[PlaceOptions],
) -> Severity:
    """The fatality of one place or several. Deaths come from the same source, or from `deaths`.

    >>> round(severity().cfr.value, 4)
    0.0301
    """
    level, places = arguments.fraction("--level", level), arguments.several(location)
    delay = (
        None
        if delay_mean is None and delay_sd is None
        else gamma(delay_mean, delay_sd, ("--delay-mean", "--delay-sd"))
    )
    if population is not None and (len(places) > 1 or populations is not None):
        raise InputError("--population is for one place. For several, give a table with --populations.")
    sizes = Populations(populations)
    rows, notes = [], []
    for cases, dead in cases_and_deaths(series, deaths, deaths_column, places, reading):
        size = (
            sizes.of(cases) if population is None else arguments.number("--population", population, above=0)
        )
        rows.append(_place(cases, dead, size, delay, level))
        remarks = dict.fromkeys(
            [
                *cases.notes,
                *(f"Deaths: {note}" for note in dead.notes if note not in cases.notes),
                *_explanations(rows[-1]),
            ]
        )
        notes += [f"{cases.location}: {remark}" if len(places) > 1 else remark for remark in remarks]
    return Severity(
        level=level,
        delay=delay,
        rows=tuple(rows),
        notes=tuple(notes),
        **{name: getattr(rows[0], name) for name in _RATES},
    )


def exact_share(part: Any, whole: Any, level: float) -> Floats:
    """The share with Clopper and Pearson's interval, as three rows. NaN where the part exceeds the whole."""
    part, whole = np.broadcast_arrays(np.asarray(part, dtype=float), whole)
    with np.errstate(all="ignore"):
        lower = np.where(part > 0, betaincinv(part, whole - part + 1, (1 - level) / 2), 0)
        upper = np.where(part < whole, betaincinv(part + 1, whole - part, (1 + level) / 2), 1)
        return np.where((whole > 0) & (part >= 0) & (part <= whole), [part / whole, lower, upper], np.nan)


def _likelihood_share(part: float, whole: float, level: float) -> Estimate:
    """The share with its binomial profile interval, which needs no whole number of trials."""
    if not 0 <= part <= whole or whole == 0:
        return Estimate(None)
    best = part / whole

    def excess(share: float) -> float:
        deviance = (
            xlogy(part, best)
            - xlogy(part, share)
            + xlog1py(whole - part, -best)
            - xlog1py(whole - part, -share)
        )
        return 2 * deviance - chdtri(1, 1 - level)

    return Estimate(
        best,
        *(
            brentq(excess, best, edge, xtol=1e-15) if excess(edge) > 0 else round(edge)
            for edge in (1e-300, 1 - 1e-16)
        ),
    )


def _totals(series: Series, t: Floats, shift: float) -> Floats:
    """Since the start of the window, as last reported on each day."""
    require_counts(series)
    before = 0 if np.isnan(series._starts[0]) else series.cumulative[0] - series.new[0]
    return np.append(0, series.cumulative - before)[np.searchsorted(series.t + shift, t, side="right")]


def _place(
    cases: Series, deaths: Series, population: float | None, delay: Gamma | None, level: float
) -> Place:
    if (cases._origin is None) != (deaths._origin is None):
        raise InputError("The cases and the deaths must both have dates, or both have day numbers.")
    shift = (deaths._origin - cases._origin).days if cases._origin and deaths._origin else 0
    t = np.union1d(cases.t, deaths.t + shift)
    last = min(cases.t[-1], deaths.t[-1] + shift)
    if last < max(cases.t[0], deaths.t[0] + shift):
        raise InputError("The cases and the deaths have no time in common.")
    t = t[(t >= cases.t[0]) & (t <= last)]
    ill, dead = _totals(cases, t, 0), _totals(deaths, t, shift)
    if ill[-1] <= 0:
        raise InputError(
            f"There are no cases{f' in {cases.location}' if cases.location else ''} in this window, so no fatality rate."
        )
    shares = exact_share(dead, ill, level)
    columns = {
        "time": time_at(cases, t),
        "cases": ill,
        "deaths": dead,
        **dict(zip(("cfr", "lower", "upper"), shares, strict=True)),
    }
    adjusted = None
    if delay is not None:
        known = _known_outcomes(cases, t, delay)
        columns |= {"known_outcomes": known, "adjusted_cfr": exact_share(dead, known, level)[0]}
        adjusted = _likelihood_share(dead[-1], known[-1], level)
    mortality = None if population is None else Estimate(*exact_share(dead[-1], population, level))
    start, end = columns["time"][[0, -1]].tolist()
    rates = Estimate(*shares[:, -1]), adjusted, mortality
    return Place(cases.location, start, end, ill[-1], dead[-1], population, *rates, columns, t, cases, deaths)


def _known_outcomes(cases: Series, t: Floats, delay: Gamma) -> Floats:
    """The cases that have had time to die, had they been going to (Nishiura's correction)."""
    days = daily(cases)
    resolved = np.cumsum(
        np.convolve(days.counts * days.reported, delay.densities()[: len(days.counts)])[: len(days.counts)]
    )
    return np.interp(t, days.first + np.arange(len(resolved)), resolved)


def _explanations(place: Place) -> Iterator[str]:
    if place.cfr.value is None:
        yield (
            f"There are more deaths ({place.deaths:,.10g}) than cases ({place.cases:,.10g}), so no fatality rate is given. "
            "Check the columns, and whether the deaths are of cases from before the window."
        )
    elif place.adjusted_cfr and place.adjusted_cfr.value is None:
        yield (
            f"The deaths ({place.deaths:,.10g}) exceed the {place.through_time['known_outcomes'][-1]:,.1f} cases "
            "whose outcome should be known by now, so no adjusted rate is given. "
            "The delay may be too long, or cases under-reported."
        )
    gapped = [
        bool((series._starts[1:] > series.t[:-1] + 1e-9).any()) for series in (place._cases, place._deaths)
    ]
    if gapped[0] != gapped[1]:
        which, bias = ("cases", "high") if gapped[0] else ("deaths", "low")
        yield f"Only the {which} have days that no report covers, so the fatality rates are too {bias}."
    if place.cmr is None:
        yield "There is no crude mortality rate without a population. Give --population or --populations."
    elif place.cmr.value is None:
        yield "There are more deaths than people, so no mortality rate is given. Check the population."
