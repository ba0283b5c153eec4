"""The examples in the README and the docs, run as a reader would run them."""

import doctest
import inspect
import re
import shlex
from pathlib import Path

import pytest

import epiderive

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def save_example_files(page, folder):
    """A block that follows "`name`:" is a file that the examples use."""
    for name, content in re.findall(
        r"`([\w-]+\.\w+)`:\n\n```\w+\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S
    ):
        (folder / name).write_text(content)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.name)
def test_commands(page, analyze, tmp_path):
    save_example_files(page, tmp_path)
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        run = analyze(*arguments)
        assert (program, run.status) == ("analyze", 1 if "# exit status 1" in line else 0), (
            f"{line}\n{run.err}"
        )
        assert "--json" in arguments or max(map(len, run.out.splitlines())) <= 80


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_python_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_example_files(page, tmp_path)
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks(page, "pycon")), {}, page.name, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples).failed == 0
    for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link


def test_the_readme_shows_real_output(analyze):
    def without_errors(text):  # their last digits depend on the machine
        return re.sub(r"\d\.\de-\d\d", "", text)

    (shown,) = blocks(ROOT / "README.md", "text")
    assert without_errors(shown) == without_errors(analyze("verify", "--a", 335, "--b", 4.2).out)


def test_the_python_reference_has_every_public_name_and_keyword():
    page = (ROOT / "docs" / "python.md").read_text()
    for name in epiderive.__all__:
        (line, *_) = [line for line in page.splitlines() if line.startswith(f"| `{name}")]
        if inspect.isfunction(function := getattr(epiderive, name)):
            documented = line + page.partition("**Fit keywords**")[2].partition("\n\n")[0] * (
                "fit keywords" in line
            )
            assert [word for word in inspect.signature(function).parameters if word not in documented] == []
