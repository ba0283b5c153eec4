"""One location from a large long file, against pandas reading the same file."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import epiderive
from benchmarks.measuring import Row, at_most, medians, peak_megabytes

DAYS = 1500


def generate(path: Path, megabytes: int, extra_columns: int) -> Path:
    random = np.random.default_rng(0)
    new = random.poisson(800, DAYS)
    columns = {
        "date": pd.date_range("2020-01-01", periods=DAYS),
        "new_cases": new,
        "total_cases": new.cumsum(),
    }
    columns |= {f"rate_{index}": random.random(DAYS).round(3) for index in range(extra_columns)}
    header, *rows = pd.DataFrame(columns).to_csv(index=False).splitlines()
    with path.open("w") as file:
        file.write(f"location,{header}\n")
        for place in range(10**6):
            file.writelines(f"Place {place},{row}\n" for row in rows)
            if file.tell() > megabytes * 1e6:
                break
    return path


def run() -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for extra in (0, 30):
            small, large = (generate(Path(folder) / f"{size}.csv", size, extra) for size in (10, 100))
            read = partial(epiderive.read, location="Place 20")
            works = partial(read, large), partial(pd.read_csv, large), partial(read, small)
            ours, peer, tenth = medians(*works, repeats=21)
            scripts = "epiderive.read(sys.argv[1], location='Place 20')", "pandas.read_csv(sys.argv[1])"
            commands = [f"import sys, {script.partition('.')[0]}; {script}" for script in scripts]
            memory = [peak_megabytes(sys.executable, "-c", command, str(large)) for command in commands]
            shape = f"{4 + extra} columns"
            rows += [
                at_most(f"Time, {shape}", ours, peer, 1.5),
                at_most(f"Peak memory, {shape}", *memory, 1.5, "{:.0f} MB".format),
                at_most(f"100 MB against our own 10 MB, {shape}", ours, tenth, 12),
            ]
    return rows
