"""A PDF, through the TeX that is installed."""

import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

from epiderive.core.errors import InputError

_HOW_TO_GET_TEX = (
    "Install TeX Live (Debian or Ubuntu: apt install texlive-latex-recommended lmodern), MacTeX or MiKTeX, "
    "or write .tex or .html instead."
)


def compile_tex(source: str, figures: Mapping[str, bytes]) -> bytes:
    pdflatex = shutil.which("pdflatex")
    if pdflatex is None:
        raise InputError(f"A PDF needs pdflatex, which is not on the PATH. {_HOW_TO_GET_TEX}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, content in {"report.tex": source.encode(), **figures}.items():
            (folder / file).write_bytes(content)
        command = [pdflatex, "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "report.tex"]
        for _ in range(2):  # the second pass resolves references and the widths of tables
            run = subprocess.run(
                command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL, check=False
            )
            if run.returncode:
                errors = [
                    line for line in run.stdout.decode(errors="replace").splitlines() if line[:1] == "!"
                ]
                raise InputError(f"pdflatex failed: {' '.join(errors[:1])} {_HOW_TO_GET_TEX}")
        return (folder / "report.pdf").read_bytes()
