"""Names of places: which mean the same, and which are not single places at all."""

import re

from epiderive.data.cells.words import fold

# As the main publishers spell them. The first of each is the one that the others stand for.
_SYNONYMS = (
    "united states|us|usa|united states of america",
    "united kingdom|uk|the united kingdom",
    "south korea|korea south|republic of korea",
    "north korea|korea north|democratic peoples republic of korea",
    "czechia|czech republic",
    "myanmar|burma",
    "cape verde|cabo verde",
    "congo|congo brazzaville|republic of the congo",
    "democratic republic of congo|congo kinshasa|democratic republic of the congo",
    "cote divoire|ivory coast",
    "vatican|holy see",
    "timor|timor leste|east timor",
    "palestine|west bank and gaza",
    "russia|russian federation",
    "vietnam|viet nam",
    "turkey|turkiye",
    "eswatini|swaziland",
    "north macedonia|macedonia",
    "laos|lao peoples democratic republic",
    "iran|iran islamic republic of",
    "syria|syrian arab republic",
    "tanzania|united republic of tanzania",
    "moldova|republic of moldova",
    "brunei|brunei darussalam",
    "micronesia|micronesia country|micronesia federated states of",
    "faroe islands|faeroe islands",
)
_CANONICAL = {name: line.partition("|")[0] for line in _SYNONYMS for name in line.split("|")}
_AGGREGATE = re.compile(
    r"(world|global|international|totals?|africa|asia|europe|oceania|(north|south|latin) america|americas|european union|eu"
    r"|(high|low|(upper|lower) middle) income( countries)?)( excl .*| \d+)?"
)


def same_place(name: str) -> str:
    """
    >>> same_place("Korea, South") == same_place("south_korea")
    True
    """
    words = " ".join(re.findall(r"\w+", fold(name).replace("'", "")))
    return _CANONICAL.get(words, words)


def is_aggregate(name: str) -> bool:
    return bool(_AGGREGATE.fullmatch(same_place(name)))
