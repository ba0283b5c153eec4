"""The analyses of Sayed Hassen (2023) that need a publisher's file. Each raises NeedsData without one."""

from functools import cached_property
from typing import Any

import numpy as np

import epiderive
from epiderive.core.errors import InputError
from epiderive.papers import tables
from epiderive.papers.claims import NeedsData

WHERE = "from Our World in Data (total_cases.csv, total_deaths.csv) or Johns Hopkins CSSE (the global time series)"
# The paper gives no t = 0 for the second wave. This window was found by search.
SECOND_WAVE = {"start": "2021-04-22", "end": "2022-07-01"}
OFFSET, END_OF_JUNE = 1204, "2022-06-30"
CFR_PLACES = ("Mauritius", "United States", "United Kingdom", "India", "Fiji")


class Downloads:
    def __init__(self, cases: Any, deaths: Any, populations: Any) -> None:
        if cases is None and (deaths is not None or populations is not None):
            raise InputError("--deaths and --populations go with --cases.")
        if any(isinstance(source, str) and source == "-" for source in (cases, deaths)):
            raise InputError("reproduce reads its files more than once, so it cannot take standard input.")
        self._cases, self._deaths, self._populations = cases, deaths, populations
        self.given = cases is not None
        # A file that cannot be read at all is an error, and not a verdict.
        self._mauritius = epiderive.read(cases, location="Mauritius") if self.given else None
        if deaths is not None:
            epiderive.severity(cases, deaths=deaths, location="Mauritius")

    @property
    def mauritius(self) -> Any:
        if self._mauritius is None:
            raise NeedsData(f"Give --cases and --deaths, {WHERE}.")
        return self._mauritius

    def until(self, end: str) -> Any:
        if self.mauritius.time[-1] < np.datetime64(end):
            raise NeedsData(f"The file ends before {end}. Give a later download, {WHERE}.")
        return self.mauritius

    @cached_property
    def first_wave(self) -> Any:
        """Fifty days from the first case, since publishers date it differently. Without a file, the bundled counts."""
        if not self.given:
            return epiderive.read()
        first = self.mauritius.time[np.argmax(self.mauritius.cumulative > 0)]
        return epiderive.read(self.mauritius, start=first, end=first + 49)

    @cached_property
    def second_wave(self) -> Any:
        return epiderive.read(
            self.until(SECOND_WAVE["end"]), start=SECOND_WAVE["start"], end=SECOND_WAVE["end"]
        )

    @cached_property
    def second_fit(self) -> Any:
        return epiderive.fit(self.second_wave, loss="squares", offset=OFFSET)

    @cached_property
    def second_intervals(self) -> Any:
        return epiderive.fit(self.second_wave, level=0.9)

    @cached_property
    def fatality(self) -> Any:
        return self._severity("Mauritius")

    @cached_property
    def fatalities(self) -> Any:
        return self._severity(CFR_PLACES)

    def _severity(self, location: Any) -> Any:
        self.until(END_OF_JUNE)
        return epiderive.severity(self._cases, deaths=self._deaths, location=location, end=END_OF_JUNE)

    @cached_property
    def comparison(self) -> Any:
        """The paper lists no countries. Without a table of populations, these are the nine of its Table 2."""
        self.until("2020-06-30")
        nine = {name: people for name, (_, people, _) in tables.MORTALITY.items()}
        chosen: Any = (
            {"location": list(nine), "populations": nine}
            if self._populations is None
            else {"populations": self._populations}
        )
        return epiderive.compare(self._cases, loss="squares", end="2020-06-30", **chosen)
