"""Run the benchmarks, and rewrite their tables in docs/benchmarks.md."""

import re
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.measuring import Row, Unavailable, machine

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
TABLE = r"(<!-- {} -->\n).*?(<!-- end -->)"


def markdown(rows: list[Row]) -> str:
    lines = ["| Measure | epiderive | Peer | Figure | Target |", "|:--|--:|--:|--:|:--|"]
    lines += [f"| {row.measure} | {row.ours} | {row.peer} | {row.figure} | {row.target} |" for row in rows]
    return "\n".join([*lines, "", machine(), ""])


def main(names: list[str]) -> None:
    for name in names or re.findall(r"<!-- (?!end)(\w+) -->", PAGE.read_text()):
        try:
            table = markdown(import_module(f"benchmarks.{name}").run())
        except Unavailable as reason:
            print(f"{name}: left as it was, because {reason}")
            continue
        print(table)
        page = re.sub(
            TABLE.format(name), lambda m, table=table: m[1] + table + m[2], PAGE.read_text(), flags=re.S
        )
        PAGE.write_text(page)


if __name__ == "__main__":
    main(sys.argv[1:])
