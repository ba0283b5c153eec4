"""The `analyze` command: flags in, one API call, one document out."""

import gc
import re
import sys

from epiderive.cli.commands import app


def main() -> None:
    gc.set_threshold(200_000)  # loading SymPy and SciPy makes many objects and no garbage
    app(_with_offset_value(sys.argv[1:]), prog_name="analyze")


def _with_offset_value(words: list[str]) -> list[str]:
    """Let --offset stand alone or take a number. Typer has no option whose value is optional."""
    return [
        "--offset=auto"
        if word == "--offset" and not re.fullmatch(r"auto|[-+]?[\d.]+(e[-+]?\d+)?", following)
        else word
        for word, following in zip(words, [*words[1:], ""], strict=False)
    ]
