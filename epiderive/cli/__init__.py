"""The `analyze` command: flags in, one API call, one document out."""

import gc

from epiderive.cli.commands import app


def main() -> None:
    gc.set_threshold(200_000)  # loading SymPy and SciPy makes many objects and no garbage
    app(prog_name="analyze")
