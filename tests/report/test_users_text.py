"""Names from users' files stay text in every format."""

import csv
import json
import re
from xml.etree import ElementTree

import pytest

from epiderive.data import mauritius
from epiderive.symbolic.models.model import text_of

NAME = r"=1+1 \input{x} & 50% $_ <script> [red] |#^~ 中"
COLUMN = "=1+1 total <script> [red] \\input{x} & $_"
FORMATS = ("tex", "md", "html", "csv", "json", "svg")
DATA = ("cases.csv", "--column", COLUMN, "--counts", "cumulative")
ONE = (*DATA, "--location", NAME)


@pytest.fixture(autouse=True)
def files(tmp_path):
    with (tmp_path / "cases.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["day", "country", COLUMN, "total deaths", "population"])
        for place in (NAME, "_other\x1b[31m"):
            writer.writerows(
                [day, place, *pair, 10**6]
                for day, pair in enumerate(zip(*mauritius.COUNTS.values(), strict=True))
            )
    (tmp_path / "model.toml").write_text(
        text_of("seiqr-mauritius").replace('"SEIQR with a falling reproduction number"', f"'{NAME}'"),
        encoding="utf-8",
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ("read", *ONE),
        ("fit", *ONE),
        ("r0", *ONE, "--mean", 4, "--sd", 2),
        ("rt", *ONE, "--mean", 4, "--sd", 2),
        ("severity", *ONE, "--location", "_other\x1b[31m"),
        ("forecast", *ONE, "--holdout", 0.2),
        ("backtest", *ONE),
        ("compare", *DATA),
        ("derive", "--model", "model.toml"),
        ("simulate", "--model", "model.toml"),
        ("scan", *ONE, "--model", "model.toml", "--grid", "s=4:8:5"),
    ],
    ids=lambda arguments: arguments[0],
)
def test_every_command_in_every_format(arguments, analyze, tmp_path, compile_tex):
    run = analyze(*arguments, *(f"--output=out.{extension}" for extension in FORMATS))
    assert run.status == 0, run.err
    text = {extension: (tmp_path / f"out.{extension}").read_text(encoding="utf-8") for extension in FORMATS}
    assert "[red]" in run.out
    assert "\x1b" not in run.out + run.err
    assert max(map(len, run.out.splitlines())) <= 80
    assert "<script" not in text["html"] + text["md"]
    assert "&lt;script&gt;" in text["html"]
    assert r"\input{" not in text["tex"]
    assert not any(cell.startswith("=") for row in csv.reader(text["csv"].splitlines()) for cell in row)
    assert not any(re.search("script$", node.tag) for node in ElementTree.fromstring(text["svg"]).iter())
    assert isinstance(json.loads(text["json"], parse_constant=pytest.fail)["notes"], list)
    compile_tex(tmp_path / "out.tex")
