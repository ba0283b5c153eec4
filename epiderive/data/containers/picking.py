"""Pick the lines about a few places out of a large text file, without parsing the others."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from epiderive.core.results import Array
from epiderive.data.cells.words import fold

_CHUNK = 1 << 19
_LONGEST_NAME = 256
_FIRST_BYTES = np.array([256**count - 1 for count in range(9)], "<u8")  # masks of a word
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
        octets = np.frombuffer(chunk, np.uint8)
        if (marks := _separators(octets, ord(delimiter), _QUOTE in chunk)) is None:
            return None
        breaks = np.flatnonzero(octets.take(marks) == _NEWLINE)
        befores, ends = breaks[:-1], breaks[1:]
        keep = done + np.arange(len(ends)) < top
        for column, known in zip(columns, verdicts, strict=True):
            before = np.minimum(befores + column, ends - 1)
            runs, names = _runs(octets, marks[before] + 1, marks[1:][before])
            keep |= _worth_keeping(runs, names, len(ends), known, wanted)
        kept = np.flatnonzero(keep)
        lines += [
            chunk[start + 1 : end + 1]
            for start, end in zip(marks[befores[kept]].tolist(), marks[ends[kept]].tolist(), strict=True)
        ]
        numbers.append(done + kept + 1)
        done += len(ends)
    return (b"".join(lines), np.concatenate(numbers)) if done > top else None


def _chunks(data: bytes) -> Iterator[bytes]:
    """Whole lines, with a line end on both sides, and room to read past the last cell."""
    start, view = 0, memoryview(data)
    while start < len(data):
        end = data.find(b"\n", start + _CHUNK) + 1 or len(data)
        yield b"".join([b"\n", view[start:end], b"\n" * (data[end - 1] != _NEWLINE), bytes(_LONGEST_NAME)])
        start = end


def _separators(octets: Array, delimiter: int, has_quotes: bool) -> Array | None:
    """The positions of the delimiters and line ends outside quotation marks."""
    is_end = octets == _NEWLINE
    is_mark = is_end | (octets == delimiter)
    if has_quotes:
        quoted = np.logical_xor.accumulate(octets == _QUOTE)
        if (quoted & is_end).any():
            return None
        is_mark &= ~quoted
    return np.flatnonzero(is_mark)


def _runs(octets: Array, starts: Array, stops: Array) -> tuple[Array, list[bytes]]:
    """The rows on which a column's cell changes, and those cells. Eight bytes are compared at a time."""
    words = np.ndarray(len(octets) - 7, "<u8", octets.data, strides=1)
    lengths = stops - starts
    parts = [
        words[offset:][starts] & _FIRST_BYTES.take(lengths - offset, mode="clip")
        for offset in range(0, min(max(lengths.max(), 1), _LONGEST_NAME), 8)
    ]
    changes = np.logical_or.reduce([part[1:] != part[:-1] for part in parts])
    runs = np.flatnonzero(np.append(True, changes))
    cells = np.stack([part[runs] for part in parts], axis=1, dtype="<u8")
    return runs, cells.view(f"S{8 * len(parts)}")[:, 0].tolist()


def _worth_keeping(
    runs: Array, names: list[bytes], rows: int, known: dict[bytes, bool], wanted: Collection[str]
) -> Array:
    """Which rows name a wanted place, or are the first of their name. `known` remembers each name."""
    firsts = []
    for name in set(names) - known.keys():
        text = name.decode(errors="ignore").strip().strip('"').replace('""', '"')
        known[name] = fold(text) in wanted or "\ufffd" in text
        firsts.append(runs[names.index(name)] if len(known) < 10_000 else 0)
    keep = np.repeat(np.fromiter(map(known.__getitem__, names), bool), np.diff(runs, append=rows))
    keep[firsts] = True
    return keep
