import csv
import io
from unittest.mock import patch

from hypothesis import given
from hypothesis import strategies as st

from epiderive.data.containers import picking

# Names that differ only around the eight-byte words in which they are compared.
NAMES = [
    "",
    "a",
    "abcdefg",
    "abcdefgh",
    "abcdefghi",
    "abcdefghj",
    "abcdefgh" * 2,
    "abcdefgh" * 2 + "i",
    "北京",
    "a,b",
]


@given(
    names=st.lists(st.sampled_from(NAMES), min_size=1, max_size=40),
    place=st.sampled_from(NAMES[1:]),
    column=st.integers(0, 2),
    chunk=st.integers(1, 300),
    has_last_newline=st.booleans(),
)
def test_the_picked_lines_are_those_that_a_csv_reader_would_choose(
    names, place, column, chunk, has_last_newline
):
    rows = [[*[str(index)] * column, name, *["1"] * (2 - column)] for index, name in enumerate(names)]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    data = text.getvalue().encode()[: None if has_last_newline else -1]
    with patch.object(picking, "_CHUNK", chunk):
        lines, numbers = picking.pick_lines(data, ",", [column], [place], top=0)
    expected = [index for index, name in enumerate(names) if name == place or name not in names[:index]]
    assert (numbers - 1).tolist() == expected
    assert list(csv.reader(lines.decode().splitlines())) == [rows[index] for index in expected]
