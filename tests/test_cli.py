import subprocess
import sys

import pytest
import typer

import epiderive
from epiderive.cli.commands import app

COMMANDS = list(typer.main.get_command(app).commands)


def test_the_main_job_fits_one_screen(analyze):
    run = analyze("verify", "--a", 335, "--b", 4.2)
    assert (run.status, run.err) == (0, "")
    assert len(run.out.splitlines()) <= 24
    assert "t0 = 14.3, population = 1,220,000, initial = 3, days = 41" in run.out


def test_json_is_the_result_as_a_dict(analyze):
    assert analyze("verify", "--a", 335, "--b", 4.2, "--json").json == epiderive.verify(335, 4.2).to_dict()


def test_a_failed_check_is_status_1(analyze, monkeypatch):
    monkeypatch.setattr("epiderive.numeric.verifying.closed_form.ODE_TOLERANCE", 1e-30)
    run = analyze("verify", "--a", 335, "--b", 4.2)
    assert run.status == 1
    assert "FAILED" in run.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("verify --a nan --b 1", "--a must be a finite number"),
        ("derive -o x.doc", "End it in one of"),
        ("derive -o nowhere/x.tex", "does not exist"),
        ("derive logistic -o x.png", "no figure"),
        ("derive --fragment", "-o FILE.tex"),
        ("derive --set a", "NAME=VALUE"),
    ],
)
def test_bad_input_is_status_2(analyze, arguments, message):
    run = analyze(*arguments.split())
    assert (run.status, run.out) == (2, "")
    assert message in run.err


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example(analyze, name):
    assert f"Example: analyze {name}" in analyze(name, "--help").out


def test_version(analyze):
    assert analyze("--version").out == f"epiderive {epiderive.__version__}\n"


def test_help_loads_no_heavy_library():
    script = "import sys, epiderive.cli; print({'numpy', 'sympy', 'pandas', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"
