"""Whole commands, against importing the libraries that they need."""

import sys

from benchmarks.measuring import ANALYZE, Row, at_most, medians, process


def run() -> list[Row]:
    imports, verify, derive, usage, reproduce = medians(
        process(sys.executable, "-c", "import sympy, scipy.integrate, scipy.optimize"),
        process(ANALYZE, "verify", "--a", "335", "--b", "4.2"),
        process(ANALYZE, "derive"),
        process(ANALYZE, "--help"),
        process(ANALYZE, "reproduce"),
        repeats=5,
    )
    return [
        at_most("`analyze verify`", verify, imports, 2.5),
        at_most("`analyze derive`", derive, imports, 2.5),
        at_most("`analyze --help`", usage, imports, 0.5),
        at_most("`analyze reproduce`, against `analyze verify`", reproduce, verify, 4),
    ]
