"""Pick the lines about a few places out of a large text file, without parsing the others."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from epiderive.core.results import Array
from epiderive.data.cells.words import fold

_CHUNK = 1 << 18
_LONGEST_NAME = 256
_NEWLINE, _QUOTE = b'\n"'


def pick_lines(
    data: bytes, delimiter: str, columns: Sequence[int], places: Collection[str], top: int
) -> tuple[bytes, Array] | None:
    """The `top` lines, each line that names a place in one of `columns`, and one line for each other name.

    Returns them with their numbers, or None if the file's lines are not its rows.
    """
    wanted = {fold(place) for place in places}
    verdicts: list[dict[bytes, bool]] = [{} for _ in columns]
    lines, numbers, done = [], [], 0
    for chunk in _chunks(data):
        octets = np.frombuffer(chunk + bytes(_LONGEST_NAME), np.uint8)
        if (marks := _separators(octets, ord(delimiter), _QUOTE in chunk)) is None:
            return None
        ends = np.flatnonzero(octets[marks] == _NEWLINE)
        befores = np.append(0, ends[:-1])
        keep = done + np.arange(len(ends)) < top
        for column, known in zip(columns, verdicts, strict=True):
            before = np.minimum(befores + column, ends - 1)
            keep |= _worth_keeping(_cells(octets, marks[before] + 1, marks[before + 1]), known, wanted)
        kept = np.flatnonzero(keep)
        lines += [
            chunk[start + 1 : end + 1]
            for start, end in zip(marks[befores[kept]], marks[ends[kept]], strict=True)
        ]
        numbers.append(done + kept + 1)
        done += len(ends)
    return (b"".join(lines), np.concatenate(numbers)) if done > top else None


def _chunks(data: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(data):
        end = data.find(b"\n", start + _CHUNK) + 1 or len(data)
        yield data[start:end] + b"\n" * (data[end - 1] != _NEWLINE)
        start = end


def _separators(octets: Array, delimiter: int, has_quotes: bool) -> Array | None:
    """The positions of the delimiters and line ends outside quotation marks, after a first one at −1."""
    is_end = octets == _NEWLINE
    is_mark = is_end | (octets == delimiter)
    if has_quotes:
        quoted = np.logical_xor.accumulate(octets == _QUOTE)
        if (quoted & is_end).any():
            return None
        is_mark &= ~quoted
    return np.append(-1, np.flatnonzero(is_mark))


def _cells(octets: Array, starts: Array, stops: Array) -> Array:
    width = int(np.clip((stops - starts).max(), 1, _LONGEST_NAME))
    windows = np.lib.stride_tricks.sliding_window_view(octets, width)[starts]
    return (windows * (np.arange(width) < (stops - starts)[:, None])).view(f"S{width}")[:, 0]


def _worth_keeping(cells: Array, known: dict[bytes, bool], wanted: Collection[str]) -> Array:
    """Which cells name a wanted place, or are the first of their name. `known` remembers each name."""
    runs = np.flatnonzero(np.append(True, cells[1:] != cells[:-1]))
    names, firsts = cells[runs].tolist(), []
    for name in set(names) - known.keys():
        text = name.decode(errors="ignore").strip().strip('"').replace('""', '"')
        known[name] = fold(text) in wanted or "\ufffd" in text
        firsts.append(runs[names.index(name)] if len(known) < 10_000 else 0)
    keep = np.repeat(np.fromiter(map(known.__getitem__, names), bool), np.diff(runs, append=len(cells)))
    keep[firsts] = True
    return keep
